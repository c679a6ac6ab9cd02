"""What a store holds before anything is drawn. See docs/files.md."""

import json
import math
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
    """Write the metadata, the pulsars and every array whose values are known from the start."""
    settings = layout.settings
    writer = _ArrayWriter(layout, folder)
    writer.add("done", ["chunk"], "", dtype="i1")
    writer.add("pulsar", ["pulsar"], "", np.array([psr.name for psr in layout.psrs]))
    writer.add("position", ["pulsar", "xyz"], "1", np.array([psr.pos for psr in layout.psrs]))
    for name in settings["parameters"]:
        writer.add(name, ["realisation"], "1", layout.listed.get(name))
    for name, (dims, unit, values) in layout.arrays.items():
        writer.add(name, dims, unit, values)
    has_checksums = options_in(settings).old_release is None  # an old store keeps its format
    if has_checksums:
        writer.add("checked", ["checked"], "", np.array(_checked_names(layout)))
        writer.add(CHECKSUM, ["chunk", "checked"], "")

    (folder / PULSAR_FOLDER).mkdir()
    write_array(layout.psrs, folder / PULSAR_FOLDER)
    writer.group.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION if has_checksums else 2,
        version=__version__,
        seed=str(settings["seed"]),
        coefficients="measured from residuals" if settings["measured"] else "of the whole window",
        settings=json.dumps(plain.encode(settings)),
        checksums=json.dumps(_checksums(folder, [PULSAR_FOLDER, *writer.fixed_arrays])),
    )
    _consolidate(folder)
    for name, text in layout.notes.items():
        (folder / name).write_text(text, "utf-8")


class _ArrayWriter:
    """Creates the arrays of a Zarr group, whose shapes follow from the names of their axes."""

    def __init__(self, layout: StoreLayout, folder: Path) -> None:
        zarr = require("zarr", "ensemble")
        # Format 2 is the one in which consolidated metadata, which xarray looks for, is standard.
        self.group = zarr.open_group(folder, mode="w", zarr_format=2)
        self.fixed_arrays: list[str] = []
        self._sizes = _dimension_sizes(layout)
        self._chunk_sizes = self._sizes | {"realisation": layout.settings["chunk_size"], "chunk": 1}

    def add(
        self,
        name: str,
        dims: list[str],
        unit: str,
        values: np.ndarray | None = None,
        dtype: str = "f8",
    ) -> None:
        """Add an array with these `values`, or else an empty one of that `dtype`."""
        attributes: dict[str, object] = {"_ARRAY_DIMENSIONS": dims}
        if unit:
            attributes["unit"] = unit
        unwritten = np.nan if dtype == "f8" else 0
        array = self.group.create_array(
            name,
            shape=[self._sizes[dim] for dim in dims],
            chunks=[self._chunk_sizes[dim] for dim in dims],
            dtype=dtype if values is None else values.dtype,
            fill_value=unwritten if values is None else None,
            compressors=None,
            attributes=attributes,
            config={"write_empty_chunks": True},
        )
        if values is not None:
            array[...] = values
            if dims[0] not in GROWING:
                self.fixed_arrays.append(name)


def _dimension_sizes(layout: StoreLayout) -> dict[str, int]:
    settings = layout.settings
    sizes = {
        "realisation": settings["count"],
        "chunk": math.ceil(settings["count"] / settings["chunk_size"]),
        "pulsar": len(layout.psrs),
        "toa": sum(len(psr.toas) for psr in layout.psrs),
        "bin": settings["bins"],
        "angle": settings["angular_bins"],
        "xyz": 3,
        "checked": len(_checked_names(layout)),
    }
    sizes |= layout.sizes
    for dims, _, values in layout.arrays.values():
        if values is not None:
            sizes.update(zip(dims, values.shape, strict=True))
    return sizes


def _checked_names(layout: StoreLayout) -> list[str]:
    """The arrays whose chunks get checksums."""
    growing = [name for name, (dims, *_) in layout.arrays.items() if dims[0] in GROWING]
    return checked_arrays([*growing, *layout.settings["parameters"]])


def _checksums(folder: Path, subfolders: list[str]) -> dict[str, str | None]:
    files = sorted(file for name in subfolders for file in (folder / name).glob("[!.]*"))
    return {file.relative_to(folder).as_posix(): checksum(file) for file in files}


def _consolidate(folder: Path) -> None:
    files = [*sorted(folder.glob(".z*")), *sorted(folder.glob("*/.z*"))]
    metadata = {f.relative_to(folder).as_posix(): json.loads(f.read_bytes()) for f in files}
    # xarray reads this copy, and masks a fill value: every 0 would be NaN, which counts as true.
    metadata["done/.zarray"]["fill_value"] = None
    summary = {"metadata": metadata, "zarr_consolidated_format": 1}
    (folder / ".zmetadata").write_text(json.dumps(summary), "ascii")
