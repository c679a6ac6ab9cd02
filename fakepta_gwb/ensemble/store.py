"""The Zarr store of an ensemble. See docs/files.md.

Data that were never written read as NaN, and a chunk's `done` flag is written after its data and
their checksums. Stores of formats 1 and 2 have no such checksums.
"""

import contextlib
import hashlib
import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import FileFormatError, InputError, MissingFileError, require
from ..io import plain
from ..io.atomic import is_unfinished, new_file
from ..io.paths import PathLike, checksum, real_path
from ..pulsars.pulsar import Pulsar
from . import identity

FORMAT = "fakepta_gwb ensemble"
FORMAT_VERSION = 3
PULSAR_FOLDER = "pulsars"
GROWING = ("realisation", "chunk")  # an array that starts with one of these has a file a chunk
CHECKSUM = "checksum"  # the array of the CRC-32 of each chunk's files
_DONE = b"\x01"


class DamagedStoreError(FileFormatError):
    """A store has lost something that only the run's own inputs can restore."""


class StoreChangedError(InputError):
    """The store at a path is no longer the one that was opened there."""


class Store:
    """An existing store, with its `settings`. A `staged` one does not have its final name yet."""

    def __init__(self, path: PathLike, *, staged: bool = False) -> None:
        self.path = real_path(path)
        if not self.path.exists():
            raise MissingFileError(f"{path} does not exist.")
        self._heading = _bytes_of(self.path / ".zattrs")
        if not _is_marked(self._heading) or (is_unfinished(self.path) and not staged):
            raise FileFormatError(f"{path} is no ensemble of fakepta_gwb.")
        attributes = json.loads(self._heading)
        if attributes["format_version"] > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {attributes['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade fakepta_gwb."
            )
        self.settings: dict[str, Any] = plain.decode(json.loads(attributes["settings"]))
        self.checksums: dict[str, str] = json.loads(attributes.get("checksums", "{}"))
        self.count: int = self.settings["count"]
        self.chunk_size: int = self.settings["chunk_size"]
        self.chunks = math.ceil(self.count / self.chunk_size)
        self._successor: Store | None = None

    @cached_property
    def arrays(self) -> dict[str, Any]:
        zarr = require("zarr", "ensemble")
        try:
            return dict(zarr.open_group(self.path, mode="r", zarr_format=2).arrays())
        except (ValueError, KeyError, TypeError) as error:
            raise self.damaged("its metadata are unreadable") from error

    @cached_property
    def chunked(self) -> list[str]:
        """The arrays that have a file for each chunk."""
        return [name for name in self.arrays if self.dimension(name) in GROWING]

    @cached_property
    def checked(self) -> list[str]:
        """The arrays whose chunks have checksums, in the order of those."""
        return checked_arrays(self.chunked) if CHECKSUM in self.arrays else []

    def dimension(self, name: str) -> str:
        """The name of an array's first axis."""
        return self.arrays[name].attrs.get("_ARRAY_DIMENSIONS", [""])[0]

    def rows(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.count))

    def size_of(self, chunks: Iterable[int]) -> int:
        return sum(rows.stop - rows.start for rows in map(self.rows, chunks))

    def chunks_of(self, start: int, stop: int) -> range:
        return range(start // self.chunk_size, math.ceil(stop / self.chunk_size))

    def file(self, name: str, chunk: int) -> Path:
        before, after, _ = self._files[name]
        return Path(f"{before}{chunk}{after}")

    def is_whole(self, name: str, chunk: int) -> bool:
        """Whether this file is there at its full size, which is fixed, as nothing is compressed."""
        before, after, size = self._files[name]
        try:
            return os.stat(f"{before}{chunk}{after}").st_size == size
        except (FileNotFoundError, NotADirectoryError):
            return False

    def is_finished(self, chunk: int) -> bool:
        whole = self.is_whole("done", chunk) and all(self.is_whole(n, chunk) for n in self.chunked)
        return whole and _bytes_of(self.file("done", chunk)) == _DONE

    def is_sound(self, chunk: int) -> bool:
        """Whether the chunk is finished and has not changed since. This reads all its files."""
        return self.is_finished(chunk) and all(
            self._is_as_written(name, chunk, _bytes_of(self.file(name, chunk)))
            for name in self.checked
        )

    def unfinished(self, chunks: range) -> list[int]:
        """Chunks that are not flagged as done, or whose files have been lost or cut since."""
        return [chunk for chunk in chunks if not self.is_finished(chunk)]

    def unflag(self, chunk: int) -> None:
        """Mark a chunk as not done, before it is drawn again."""
        self.check_unchanged(chunk)
        self.file("done", chunk).unlink(missing_ok=True)

    def flagged(self) -> Iterator[int]:
        """The chunks that have a flag, in any order. Those never begun cost no time."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path / "done") as entries:
            numbers = (int(entry.name) for entry in entries if entry.name.isdecimal())
            yield from (chunk for chunk in numbers if chunk < self.chunks)

    def read(self, name: str, rows: slice = slice(None), *, verify: bool = True) -> Floats:
        """Rows of an array. Zarr would make up the values of a file that is lost.

        Without `verify`, checksums are passed over, for a caller that compares the values itself.
        """
        array = self.arrays[name]
        start, stop, _ = rows.indices(array.shape[0])
        step = array.chunks[0]
        chunks = range(start // step, math.ceil(stop / step))
        for chunk in chunks:
            if not self.is_whole(name, chunk):
                lost = self.file(name, chunk).relative_to(self.path)
                raise self.damaged(f"{lost} is missing or cut off")
        if verify and name not in self.chunked:
            self.check_files(name)
        if not verify or name not in self.checked:
            return array[rows]

        out = np.empty((stop - start, *array.shape[1:]), array.dtype)
        for chunk in chunks:
            offset = chunk * step
            first = max(start, offset)
            last = min(stop, offset + step)
            data = self._checked_bytes(name, chunk)
            chunk_rows = np.frombuffer(data, array.dtype).reshape(array.chunks)
            out[first - start : last - start] = chunk_rows[first - offset : last - offset]
        return out

    def check_files(self, folder: str) -> None:
        """Compare a fixed array, or the pulsars' folder, with the SHA-256 of each of its files."""
        for name, expected in self.checksums.items():
            if name.startswith(f"{folder}/") and checksum(self.path / name) != expected:
                raise self.damaged(f"{name} is missing or has changed")

    def write_chunk(self, chunk: int, values: Mapping[str, Any]) -> None:
        """Write each array's rows of one chunk, then the checksums, and last its flag."""
        sums = self.write_rows(chunk, values)
        if self.checked:
            for name in set(self.checked) - sums.keys():  # these were written beforehand
                sums[name] = zlib.crc32(_bytes_of(self.file(name, chunk)))
            self.write_rows(chunk, {CHECKSUM: [[sums[name] for name in self.checked]]})
        self.write_rows(chunk, {"done": np.ones(1)})

    def write_rows(self, chunk: int, values: Mapping[str, Any]) -> dict[str, int]:
        """Returns the checksum of each file."""
        sums = {}
        for name, rows in values.items():
            array = self.arrays[name]
            padded = np.ascontiguousarray(rows, array.dtype)
            if padded.shape != array.chunks:
                padded = np.full(array.chunks, np.nan, array.dtype)
                padded[: len(rows)] = rows
            self.put(self.file(name, chunk), padded.data, chunk)
            sums[name] = zlib.crc32(padded.data)
        return sums

    def put(self, file: Path, data: bytes | memoryview, chunk: int | None = None) -> None:
        """Write a file of this store, and never of another that has taken its path.

        Zarr's own writer would make a deleted store's folders again. Here the check comes between
        writing and renaming: a store that arrives after it lacks the file to rename.
        """
        try:
            with new_file(file) as staging:
                staging.write_bytes(data)
                self.check_unchanged(chunk)
        except FileNotFoundError:
            self.check_unchanged(chunk)
            raise

    def current(self) -> "Store":
        """This store as it is now, which may be longer. It is an error if another has its path."""
        heading = _bytes_of(self.path / ".zattrs")
        if heading == self._heading:
            return self
        if self._successor is None or self._successor._heading != heading:
            now = Store(self.path) if _is_marked(heading) else None
            if now is None or identity.differences(self.settings, now.settings, now.read):
                raise StoreChangedError(
                    f"{self.path} was deleted, or started again with other settings, while in use."
                )
            self._successor = now
        return self._successor

    def check_unchanged(self, chunk: int | None = None) -> None:
        """Refuse to go on if the count has changed, unless that leaves `chunk` as it was."""
        now = self.current()
        if now.count != self.count and (chunk is None or now.rows(chunk) != self.rows(chunk)):
            raise StoreChangedError(
                f"{self.path} was extended meanwhile. Resume it with a count of {now.count}."
            )

    def damaged(self, cause: str) -> DamagedStoreError:
        return DamagedStoreError(
            f"{self.path} is damaged: {cause}. Run the ensemble again, with its inputs, to mend it."
        )

    def _checked_bytes(self, name: str, chunk: int) -> bytes:
        data = _bytes_of(self.file(name, chunk))
        is_done = _bytes_of(self.file("done", chunk)) == _DONE
        if is_done and not self._is_as_written(name, chunk, data):
            changed = self.file(name, chunk).relative_to(self.path)
            raise self.damaged(f"{changed} does not match its checksum")
        return data

    def _is_as_written(self, name: str, chunk: int, data: bytes) -> bool:
        if not self.is_whole(CHECKSUM, chunk):
            return False
        sums = np.frombuffer(_bytes_of(self.file(CHECKSUM, chunk)), self.arrays[CHECKSUM].dtype)
        return bool(sums[self.checked.index(name)] == zlib.crc32(data))

    @cached_property
    def _files(self) -> dict[str, tuple[str, str, int]]:
        """What stands before and after the chunk's number in each array's paths, and the size."""
        return {
            name: (
                f"{self.path / name}{os.sep}",
                ".0" * (array.ndim - 1),
                math.prod(array.chunks) * array.dtype.itemsize,
            )
            for name, array in self.arrays.items()
        }


def checked_arrays(chunked: Iterable[str]) -> list[str]:
    return sorted(set(chunked) - {"done", CHECKSUM})


def is_store(path: Path) -> bool:
    return _is_marked(_bytes_of(path / ".zattrs")) and not is_unfinished(path)


def _is_marked(heading: bytes) -> bool:
    try:
        return json.loads(heading).get("format") == FORMAT
    except (ValueError, AttributeError, RecursionError):
        return False


def _bytes_of(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return b""


def fingerprint(psrs: Sequence[Pulsar]) -> str:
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
