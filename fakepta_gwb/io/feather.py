"""One pulsar as a Feather file that enterprise and discovery read. See docs/files.md."""

import json
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import limits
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

FORMAT_VERSION = 3

_OWN_KEY = "fakepta_gwb"
_NEEDED = ("toas", "toaerrs", "residuals", "freqs", "backend_flags")
_METADATA = ("name", "dm", "dmx", "pdist", "_pdist", "pos", "phi", "theta", "fitpars", "setpars")
_STATE = ("custom_model", "tm_pars", "Tspan", "nepochs", "real_rms")
_SHAPES = {"Mmat": (0,), "sunssb": (6,), "pos_t": (3,), "planetssb": (9, 6)}


def write_pulsar(psr: Pulsar, path: Path, index: int, shared: SharedArrays) -> dict[str, Any]:
    """Write the file, and return the noise dictionary as it stands there."""
    import pyarrow
    import pyarrow.feather

    recorded, of_signals = state.split(psr, shared.set_aside)
    columns = _columns(psr, of_signals)
    order = np.argsort(psr.toas, kind="stable")
    in_memory = values_of(psr)
    noisedict = saved_values(psr)
    refer_amplitudes(psr, noisedict)
    wideband_values.complete(psr, noisedict)
    metadata = dict(getattr(psr, "extra_metadata", {}))
    metadata |= {key: getattr(psr, key, None) for key in _METADATA}
    metadata["pdist"] = distance(psr.pdist)
    metadata["_pdist"] = metadata["pdist"]
    metadata["setpars"] = metadata["setpars"] or []
    metadata = plain.encode(metadata | {"noisedict": noisedict}, tag_arrays=False)
    metadata[_OWN_KEY] = plain.encode(
        {key: getattr(psr, key) for key in _STATE}
        | recorded
        | {
            "format_version": FORMAT_VERSION,
            "index": index,
            "defaults": {
                key: value
                for key, value in in_memory.items()
                if in_memory.is_filled(key) and key.endswith("ecorr") and noisedict[key] != value
            },
        }
        | {origin: [k for k in noisedict if noisedict.origin(k) == origin] for origin in NOTED}
    )
    table = pyarrow.Table.from_pydict(
        {name: values[order] for name, values in columns.items()},
        metadata={"json": json.dumps(metadata)},
    )
    with path.open("wb") as file:
        pyarrow.feather.write_feather(table, file)
    return metadata["noisedict"]


def read_pulsar(path: Path, shared: SharedArrays | None) -> tuple[Pulsar, int | None]:
    """The pulsar, and its place in the array if this package wrote the file.

    Without `shared`, its records keep their references to the folder's shared arrays.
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


def _columns(psr: Pulsar, of_signals: dict[str, Any]) -> dict[str, Any]:
    size = len(psr.toas)
    columns = {name: getattr(psr, name) for name in _NEEDED}
    columns["stoas"] = getattr(psr, "stoas", psr.toas)
    columns["telescope"] = getattr(psr, "telescope", np.full(size, ""))
    for name, least in _SHAPES.items():
        values = getattr(psr, name)
        missing = [(0, max(0, n - has)) for n, has in zip(least, values.shape[1:], strict=True)]
        values = np.pad(values, [(0, 0), *missing], constant_values=np.nan)
        for place in np.ndindex(values.shape[1:]):
            columns["_".join([name, *map(str, place)])] = values[:, *place]
    flags = {"pta": np.full(size, PLACEHOLDER_PTA), "f": psr.backend_flags} | psr.flags
    columns |= {f"flags_{name}": np.asarray(values) for name, values in flags.items()}
    columns |= of_signals
    columns |= getattr(psr, "extra_columns", {})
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
    return columns


def _pulsar_from(table: Any, shared: SharedArrays | None) -> tuple[Pulsar, int | None]:
    missing = [name for name in (*_NEEDED, "Mmat_0") if name not in table.column_names]
    if missing or b"json" not in (table.schema.metadata or {}):
        raise InputError(
            f"this Feather file is no pulsar: it lacks {', '.join(missing) or 'the json metadata'}."
        )
    metadata = json.loads(table.schema.metadata[b"json"])
    own = plain.decode(metadata.pop(_OWN_KEY, {}))
    if own.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(
            f"it has format version {own['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fakepta_gwb."
        )
    columns = {name: table[name].to_numpy() for name in table.column_names}
    fields = {key: columns.pop(key) for key in (*_NEEDED, "stoas", "telescope") if key in columns}
    fields |= {name: _gather(columns, name, len(least)) for name, least in _SHAPES.items()}
    flags = {key: columns.pop(key) for key in list(columns) if key.startswith("flags_")}
    fields["flags"] = {
        key.removeprefix("flags_"): values.astype(str) if values.dtype == object else values
        for key, values in flags.items()
    }
    fields |= state.joined(own, columns, shared.put_back if shared else dict)
    fields |= {key: value for key in _METADATA if (value := metadata.pop(key, None)) is not None}
    noisedict = NoiseValues(metadata.pop("noisedict", None))
    noisedict |= own.get("defaults", {})
    for origin in NOTED:
        for key in own.get(origin, []):
            noisedict.put(key, noisedict[key], origin)
    fields |= {key: own[key] for key in _STATE if key in own}
    source = SimpleNamespace(
        **fields, noisedict=noisedict, extra_columns=columns, extra_metadata=metadata
    )
    psr = copy_pulsar(source)
    if own and own.get("format_version", 1) < 3:
        old_wideband.record_dms(psr)
    return psr, own.get("index")


def _gather(columns: dict[str, Any], name: str, depth: int) -> Any:
    """Take the columns `name_i` or `name_i_j` out of `columns`, as one array in numeric order."""
    pattern = re.compile(name + r"_(\d+)" * depth)
    places = {
        tuple(map(int, match.groups())): key for key in columns if (match := pattern.fullmatch(key))
    }
    if not places:
        return None
    shape = tuple(np.max(list(places), axis=0) + 1)
    if np.prod(shape, dtype=float) != len(places):
        raise InputError(f"some of its {name} columns are missing.")
    stacked = np.column_stack([columns.pop(places[place]) for place in np.ndindex(shape)])
    return stacked.reshape(-1, *shape)
