"""The Zarr store of an ensemble. See docs/files.md.

Data that were never written read as NaN, and a chunk's `done` flag is written after its data.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import FileFormatError, MissingFileError, require
from ..io import plain
from ..io.atomic import is_unfinished, new_folder
from ..io.folders import write_array
from ..io.paths import PathLike, user_path

FORMAT_VERSION = 1
PULSAR_FOLDER = "pulsars"
OWN_STATISTICS = {"alpha_variance": "s^2", "beta_variance": "s^2", "cross_fourier": "1"}
PAIR_STATISTICS = ("alpha_alpha", "beta_beta", "alpha_beta")


class Store:
    """An existing store, with its `settings`."""

    def __init__(self, path: PathLike, mode: str = "r") -> None:
        self.path = user_path(path).resolve()
        if not self.path.exists():
            raise MissingFileError(f"{path} does not exist.")
        if not is_store(self.path):
            raise FileFormatError(f"{path} is no ensemble of fakepta_gwb.")
        zarr = require("zarr", "ensemble")
        self._group = zarr.open_group(self.path, mode=mode, zarr_format=2)
        attributes = self._group.attrs
        if attributes["format_version"] > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {attributes['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade fakepta_gwb."
            )
        self.settings: dict[str, Any] = plain.decode(json.loads(attributes["settings"]))
        self.count, self.chunk_size = self.settings["count"], self.settings["chunk_size"]
        self.chunks = -(-self.count // self.chunk_size)

    def __getitem__(self, name: str) -> Any:
        # A chunk of zeros is data too; left unwritten, it would read as NaN.
        return self._group[name].with_config({"write_empty_chunks": True})

    def rows(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.count))

    def chunks_of(self, start: int, stop: int) -> range:
        return range(start // self.chunk_size, -(-stop // self.chunk_size))

    def unfinished(self, chunks: range) -> list[int]:
        """Chunks that are not flagged as done, or whose files have been lost since."""
        flags = self["done"][chunks.start : chunks.stop]
        return [
            chunk
            for chunk, flag in zip(chunks, flags, strict=True)
            if flag != 1 or not all(os.path.exists(f"{a}{chunk}{b}") for a, b in self._chunk_files)
        ]

    @cached_property
    def _chunk_files(self) -> list[tuple[str, str]]:
        """What stands before and after the chunk's number in the path of each of its files."""
        return [
            (f"{self.path / name}{os.sep}", ".0" * (array.ndim - 1))
            for name, array in self._group.arrays()
            if array.attrs["_ARRAY_DIMENSIONS"][0] in ("realisation", "chunk")
        ]


def is_store(path: Path) -> bool:
    try:
        marked = json.loads((path / ".zattrs").read_bytes()).get("format") == "fakepta_gwb ensemble"
    except (OSError, ValueError, AttributeError):
        return False
    return marked and not is_unfinished(path)


def create(
    path: PathLike,
    settings: dict[str, Any],
    psrs: Sequence[Any],
    T: float,
    given: dict[str, Floats],
    files: dict[str, str],
) -> None:
    """Make an empty store. `given` holds listed parameter values, and `files` texts to keep."""
    from .. import __version__

    zarr = require("zarr", "ensemble")
    count, chunk_size, bins = settings["count"], settings["chunk_size"], settings["bins"]
    chunks = -(-count // chunk_size)
    sizes = {"realisation": count, "chunk": chunks, "pulsar": len(psrs), "bin": bins, "xyz": 3}
    sizes |= {"toa": sum(len(psr.toas) for psr in psrs), "angle": settings["angular_bins"]}
    steps = sizes | {"realisation": chunk_size, "chunk": 1}
    with new_folder(path) as folder:
        # Format 2 is the one in which consolidated metadata, which xarray looks for, is standard.
        group = zarr.open_group(folder, mode="w", zarr_format=2)
        group.attrs.update(
            format="fakepta_gwb ensemble",
            format_version=FORMAT_VERSION,
            version=__version__,
            seed=str(settings["seed"]),
            coefficients="measured from residuals"
            if settings["measured"]
            else "of the whole window",
            settings=json.dumps(plain.encode(settings)),
        )

        def add(
            name: str, dims: list[str], units: str, values: Any = None, dtype: Any = "f8"
        ) -> None:
            array = group.create_array(
                name,
                shape=[sizes[dim] for dim in dims],
                chunks=[steps[dim] for dim in dims],
                dtype=dtype if values is None else values.dtype,
                fill_value=np.nan if values is None and dtype == "f8" else None,
                compressors=None,
                attributes={"_ARRAY_DIMENSIONS": dims} | ({"unit": units} if units else {}),
                config={"write_empty_chunks": True},
            )
            if values is not None:
                array[...] = values

        add("done", ["chunk"], "", dtype="i1")
        add("pulsar", ["pulsar"], "", np.array([psr.name for psr in psrs]))
        add("position", ["pulsar", "xyz"], "1", np.array([psr.pos for psr in psrs]))
        for name in settings["parameters"]:
            add(name, ["realisation"], "1", given.get(name))
        if settings["output"] == "residuals":
            add("toas", ["toa"], "s", np.concatenate([np.sort(psr.toas) for psr in psrs]))
            owners = np.repeat(np.arange(len(psrs)), [len(psr.toas) for psr in psrs])
            add("pulsar_index", ["toa"], "", owners)
            add("residuals", ["realisation", "toa"], "s")
        else:
            add("bin", ["bin"], "", np.arange(1, bins + 1))
            add("frequency", ["bin"], "Hz", np.arange(1, bins + 1) / T)
        if settings["output"] == "coefficients":
            for name in ("alpha", "beta"):
                add(name, ["realisation", "pulsar", "bin"], "s")
        if settings["output"] == "statistics":
            add("chunk_count", ["chunk"], "")
            for name, units in (OWN_STATISTICS | dict.fromkeys(PAIR_STATISTICS, "s^2")).items():
                dims = ["chunk", "bin", *(["angle"] if name in PAIR_STATISTICS else [])]
                add(f"{name}_mean", dims, units)
                add(f"{name}_std", dims, units)
        zarr.consolidate_metadata(folder, zarr_format=2)
        (folder / PULSAR_FOLDER).mkdir()
        write_array(list(psrs), folder / PULSAR_FOLDER)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")


def fingerprint(psrs: Sequence[Any]) -> str:
    """A digest of everything about the pulsars that shapes a realisation."""
    digest = hashlib.sha256()
    for psr in psrs:
        labels = [psr.name, psr.noisedict, psr.custom_model, psr.pdist, psr.Tspan]
        digest.update(json.dumps(plain.encode(labels, tag_arrays=False), sort_keys=True).encode())
        digest.update(psr.toas.tobytes() + "\0".join(psr.backend_flags.tolist()).encode())
        for values in (psr.toaerrs, psr.freqs, psr.pos, psr.Mmat):
            # Single precision, since sines differ in the last digit between a cluster's machines.
            digest.update(np.asarray(values, np.float32).tobytes())
    return digest.hexdigest()
