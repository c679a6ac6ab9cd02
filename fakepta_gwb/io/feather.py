"""Write and read one pulsar as a Feather file, in the layout of enterprise and discovery.

Whatever has a value for each TOA is a column, and the rest is JSON in the file's metadata. The
format is described in docs/files.md.
"""

import json
import re
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from .._checks import Floats
from ..errors import FileFormatError, InputError, LimitError
from ..noise.origins import NOTED, NoiseValues, values_of
from ..pulsars import old_wideband, state, wideband_values
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..pulsars.saved_values import refer_amplitudes
from ..pulsars.waveforms import distance
from ..pulsars.white_injection import PLACEHOLDER_PTA, saved_values
from . import plain
from .shared_arrays import SharedArrays

if TYPE_CHECKING:
    import pyarrow

FORMAT_VERSION = 3

_Columns = dict[str, np.ndarray]

_PACKAGE_KEY = "fakepta_gwb"  # the part of the metadata that only this package reads
_REQUIRED_COLUMNS = ("toas", "toaerrs", "residuals", "freqs", "backend_flags")
_ENTERPRISE_ATTRIBUTES = (
    "name",
    "dm",
    "dmx",
    "pdist",
    "_pdist",
    "pos",
    "phi",
    "theta",
    "fitpars",
    "setpars",
)
_PACKAGE_ATTRIBUTES = ("custom_model", "tm_pars", "Tspan", "nepochs", "real_rms")
# Arrays with several numbers for each TOA, and the smallest shape that one TOA's part is given.
_ROW_SHAPES = {"Mmat": (0,), "sunssb": (6,), "pos_t": (3,), "planetssb": (9, 6)}


def write_pulsar(psr: Pulsar, path: Path, index: int, shared: SharedArrays) -> dict[str, Any]:
    """Write a pulsar's file, with its rows in time order.

    Args:
        psr: The pulsar.
        path: The file to write.
        index: The pulsar's position in its array, so that loading restores the order.
        shared: Takes the large arrays that the pulsars of the folder have in common.

    Returns:
        The noise dictionary as it was written.
    """
    import pyarrow
    import pyarrow.feather

    signal_metadata, signal_columns = state.split(psr, shared.set_aside)
    columns = _columns(psr, signal_columns)
    order = np.argsort(psr.toas, kind="stable")

    in_memory = values_of(psr)
    noisedict = saved_values(psr)
    refer_amplitudes(psr, noisedict)
    wideband_values.complete(psr, noisedict)

    metadata = _enterprise_metadata(psr, noisedict)
    package_metadata = {key: getattr(psr, key) for key in _PACKAGE_ATTRIBUTES}
    package_metadata |= signal_metadata
    package_metadata["format_version"] = FORMAT_VERSION
    package_metadata["index"] = index
    package_metadata["defaults"] = _default_ecorrs(in_memory, noisedict)
    for origin in NOTED:
        package_metadata[origin] = [key for key in noisedict if noisedict.origin(key) == origin]
    metadata[_PACKAGE_KEY] = plain.encode(package_metadata)

    table = pyarrow.Table.from_pydict(
        {name: values[order] for name, values in columns.items()},
        metadata={"json": json.dumps(metadata)},
    )
    with path.open("wb") as file:
        pyarrow.feather.write_feather(table, file)
    return metadata["noisedict"]


def read_pulsar(path: Path, shared: SharedArrays | None) -> tuple[Pulsar, int | None]:
    """Read a pulsar's file.

    Args:
        path: The file.
        shared: The folder's shared arrays. With None, the records of the signals keep their
            references to those arrays.

    Returns:
        The pulsar, and its position in the array. That is None if another package wrote the file.
    """
    import pyarrow
    import pyarrow.feather

    limits.check(f"The size of {path} in bytes", path.stat().st_size, limits.MAX_FEATHER_BYTES)
    try:
        with path.open("rb") as file:
            table = pyarrow.feather.read_table(pyarrow.BufferReader(file.read()))
        table.validate(full=True)
    except PermissionError:
        raise
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise FileFormatError(
            f"{path} is cut off, damaged or no Feather file ({error}). Copy or write it again."
        ) from error
    try:
        return _pulsar_from(table, shared)
    except LimitError as error:
        raise LimitError(f"{path}: {error}") from error
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FileFormatError(f"{path} has damaged pulsar metadata ({error!r}).") from error


def name_in_feather(path: Path) -> str:
    """The name of a file's pulsar, which is read without its columns."""
    import pyarrow

    try:
        with path.open("rb") as file:
            metadata = pyarrow.ipc.open_file(file).schema.metadata
        return str(json.loads(metadata[b"json"])["name"])
    except (pyarrow.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise FileFormatError(f"{path} is damaged, or holds no pulsar.") from error


def _enterprise_metadata(psr: Pulsar, noisedict: NoiseValues) -> dict[str, Any]:
    """The metadata that enterprise and discovery read, in JSON's types."""
    metadata = dict(getattr(psr, "extra_metadata", {}))
    metadata |= {key: getattr(psr, key, None) for key in _ENTERPRISE_ATTRIBUTES}
    metadata["pdist"] = distance(psr.pdist)
    metadata["_pdist"] = metadata["pdist"]
    metadata["setpars"] = metadata["setpars"] or []
    metadata["noisedict"] = noisedict
    return plain.encode(metadata, tag_arrays=False)


def _default_ecorrs(in_memory: NoiseValues, saved: NoiseValues) -> dict[str, Any]:
    """The ECORRs that were filled in by default but are saved differently, to restore on load."""
    return {
        key: value
        for key, value in in_memory.items()
        if in_memory.is_filled(key) and key.endswith("ecorr") and saved[key] != value
    }


def _columns(psr: Pulsar, signal_columns: _Columns) -> _Columns:
    """All the columns of the file, in the pulsar's order of TOAs."""
    size = len(psr.toas)
    columns = {name: getattr(psr, name) for name in _REQUIRED_COLUMNS}
    columns["stoas"] = getattr(psr, "stoas", psr.toas)
    columns["telescope"] = getattr(psr, "telescope", np.full(size, ""))
    for name, row_shape in _ROW_SHAPES.items():
        columns |= _split_into_columns(name, getattr(psr, name), row_shape)

    flags = {"pta": np.full(size, PLACEHOLDER_PTA), "f": psr.backend_flags} | psr.flags
    columns |= {f"flags_{name}": np.asarray(values) for name, values in flags.items()}
    columns |= signal_columns
    columns |= getattr(psr, "extra_columns", {})
    _check_columns(psr, columns)
    return columns


def _split_into_columns(name: str, values: Floats, row_shape: tuple[int, ...]) -> _Columns:
    """Split an array into the columns `name_i` or `name_i_j`, padded with NaN up to `row_shape`."""
    padding = [(0, 0)]
    for wanted, length in zip(row_shape, values.shape[1:], strict=True):
        padding.append((0, max(0, wanted - length)))
    padded = np.pad(values, padding, constant_values=np.nan)

    columns = {}
    for indices in np.ndindex(padded.shape[1:]):
        column_name = "_".join([name, *map(str, indices)])
        columns[column_name] = padded[:, *indices]
    return columns


def _check_columns(psr: Pulsar, columns: _Columns) -> None:
    size = len(psr.toas)
    for name, values in columns.items():
        if np.shape(values) != (size,):
            raise InputError(
                f"{psr.name}: {name} has shape {np.shape(values)} for {size} TOAs. If you cut the "
                "TOAs, cut every array that has a row for each, those in psr.flags too."
            )
    if not np.isfinite(psr.residuals).all():
        raise InputError(f"The residuals of {psr.name} hold NaN or infinity.")
    if not psr.Mmat.shape[1]:
        raise InputError(f"{psr.name} has a design matrix with no column, which no reader loads.")


def _pulsar_from(table: "pyarrow.Table", shared: SharedArrays | None) -> tuple[Pulsar, int | None]:
    metadata = _read_metadata(table)
    package_metadata = plain.decode(metadata.pop(_PACKAGE_KEY, {}))
    version = package_metadata.get("format_version", 1)
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fakepta_gwb."
        )

    # Each step removes the columns and metadata that it knows. The pulsar keeps the rest as extras.
    columns = {name: table[name].to_numpy() for name in table.column_names}
    attributes = _pop_observations(columns)
    attributes |= state.joined(package_metadata, columns, shared.put_back if shared else dict)
    for key in _ENTERPRISE_ATTRIBUTES:
        value = metadata.pop(key, None)
        if value is not None:
            attributes[key] = value
    noisedict = _restored_noise(metadata.pop("noisedict", None), package_metadata)
    for key in _PACKAGE_ATTRIBUTES:
        if key in package_metadata:
            attributes[key] = package_metadata[key]

    source = SimpleNamespace(
        **attributes, noisedict=noisedict, extra_columns=columns, extra_metadata=metadata
    )
    psr = copy_pulsar(source)
    if package_metadata and version < 3:
        old_wideband.record_dms(psr)
    return psr, package_metadata.get("index")


def _read_metadata(table: "pyarrow.Table") -> dict[str, Any]:
    """Check that the table holds a pulsar, and return its JSON metadata."""
    missing = [name for name in (*_REQUIRED_COLUMNS, "Mmat_0") if name not in table.column_names]
    if missing or b"json" not in (table.schema.metadata or {}):
        raise InputError(
            f"this Feather file is no pulsar: it lacks {', '.join(missing) or 'the json metadata'}."
        )
    return json.loads(table.schema.metadata[b"json"])


def _restored_noise(saved: dict[str, Any] | None, package_metadata: dict[str, Any]) -> NoiseValues:
    """The saved noise values, with the default ECORRs and the origin of each value put back."""
    noisedict = NoiseValues(saved)
    noisedict |= package_metadata.get("defaults", {})
    for origin in NOTED:
        for key in package_metadata.get(origin, []):
            noisedict.put(key, noisedict[key], origin)
    return noisedict


def _pop_observations(columns: _Columns) -> dict[str, Any]:
    """Remove enterprise's columns from `columns`, and return them as a pulsar's attributes."""
    attributes: dict[str, Any] = {}
    for name in (*_REQUIRED_COLUMNS, "stoas", "telescope"):
        if name in columns:
            attributes[name] = columns.pop(name)
    for name, row_shape in _ROW_SHAPES.items():
        attributes[name] = _pop_array(columns, name, len(row_shape))

    flags = {}
    for name in list(columns):
        if name.startswith("flags_"):
            values = columns.pop(name)
            if values.dtype == object:
                values = values.astype(str)
            flags[name.removeprefix("flags_")] = values
    attributes["flags"] = flags
    return attributes


def _pop_array(columns: _Columns, name: str, n_indices: int) -> Floats | None:
    """Remove the columns `name_i` or `name_i_j`, and join them into one array in numeric order."""
    pattern = re.compile(name + r"_(\d+)" * n_indices)
    names_by_indices = {}
    for column_name in columns:
        match = pattern.fullmatch(column_name)
        if match:
            indices = tuple(map(int, match.groups()))
            names_by_indices[indices] = column_name
    if not names_by_indices:
        return None

    row_shape = tuple(np.max(list(names_by_indices), axis=0) + 1)
    if np.prod(row_shape, dtype=float) != len(names_by_indices):
        raise InputError(f"some of its {name} columns are missing.")
    in_order = [columns.pop(names_by_indices[indices]) for indices in np.ndindex(row_shape)]
    return np.column_stack(in_order).reshape(-1, *row_shape)
