"""What a store holds before anything is drawn. See docs/files.md."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Floats
from .._version import __version__
from ..errors import require
from ..io import plain
from ..io.folders import write_array
from ..io.paths import checksum
from ..pulsars.pulsar import Pulsar
from .outputs import Arrays
from .store import CHECKSUM, FORMAT, FORMAT_VERSION, GROWING, PULSAR_FOLDER, checked_arrays
from .stored_options import options_in


@dataclass(frozen=True)
class StoreLayout:
    """All that it takes to make a store, or to make good what one has lost."""

    settings: dict[str, Any]
    psrs: list[Pulsar]
    arrays: Arrays  # those of the output, and any others
    sizes: dict[str, int]  # of dimensions that no fixed values give
    listed: dict[str, Floats]  # parameter values that were given one by one
    notes: dict[str, str]  # texts to keep, by file name


def write_empty_store(layout: StoreLayout, folder: Path) -> None:

    zarr = require("zarr", "ensemble")
    settings, psrs = layout.settings, layout.psrs
    count, chunk_size, bins = settings["count"], settings["chunk_size"], settings["bins"]
    chunks = -(-count // chunk_size)
    sizes = {"realisation": count, "chunk": chunks, "pulsar": len(psrs), "bin": bins, "xyz": 3}
    sizes |= {"toa": sum(len(psr.toas) for psr in psrs), "angle": settings["angular_bins"]}
    sizes |= layout.sizes
    for dims, _, values in layout.arrays.values():
        sizes |= {} if values is None else dict(zip(dims, values.shape, strict=True))
    steps = sizes | {"realisation": chunk_size, "chunk": 1}
    # Format 2 is the one in which consolidated metadata, which xarray looks for, is standard.
    group = zarr.open_group(folder, mode="w", zarr_format=2)
    fixed = [PULSAR_FOLDER]

    def add(name: str, dims: list[str], units: str, values: Any = None, dtype: Any = "f8") -> None:
        array = group.create_array(
            name,
            shape=[sizes[dim] for dim in dims],
            chunks=[steps[dim] for dim in dims],
            dtype=dtype if values is None else values.dtype,
            fill_value=None if values is not None else np.nan if dtype == "f8" else 0,
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": dims} | ({"unit": units} if units else {}),
            config={"write_empty_chunks": True},
        )
        if values is not None:
            array[...] = values
            if dims[0] not in GROWING:
                fixed.append(name)

    add("done", ["chunk"], "", dtype="i1")
    add("pulsar", ["pulsar"], "", np.array([psr.name for psr in psrs]))
    add("position", ["pulsar", "xyz"], "1", np.array([psr.pos for psr in psrs]))
    for name in settings["parameters"]:
        add(name, ["realisation"], "1", layout.listed.get(name))
    for name, (dims, unit, values) in layout.arrays.items():
        add(name, dims, unit, values)
    has_checksums = options_in(settings).old_release is None  # an old store keeps its format
    if has_checksums:
        drawn = [name for name, (dims, *_) in layout.arrays.items() if dims[0] in GROWING]
        checked = checked_arrays([*drawn, *settings["parameters"]])
        sizes["checked"] = steps["checked"] = len(checked)
        add("checked", ["checked"], "", np.array(checked))
        add(CHECKSUM, ["chunk", "checked"], "")
    (folder / PULSAR_FOLDER).mkdir()
    write_array(psrs, folder / PULSAR_FOLDER)
    files = sorted(file for name in fixed for file in (folder / name).glob("[!.]*"))
    group.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION if has_checksums else 2,
        version=__version__,
        seed=str(settings["seed"]),
        coefficients="measured from residuals" if settings["measured"] else "of the whole window",
        settings=json.dumps(plain.encode(settings)),
        checksums=json.dumps({f.relative_to(folder).as_posix(): checksum(f) for f in files}),
    )
    _consolidate(folder)
    for name, text in layout.notes.items():
        (folder / name).write_text(text, "utf-8")


def _consolidate(folder: Path) -> None:
    files = [*sorted(folder.glob(".z*")), *sorted(folder.glob("*/.z*"))]
    metadata = {f.relative_to(folder).as_posix(): json.loads(f.read_bytes()) for f in files}
    # xarray reads this copy, and masks a fill value: every 0 would be NaN, which counts as true.
    metadata["done/.zarray"]["fill_value"] = None
    summary = {"metadata": metadata, "zarr_consolidated_format": 1}
    (folder / ".zmetadata").write_text(json.dumps(summary), "ascii")
