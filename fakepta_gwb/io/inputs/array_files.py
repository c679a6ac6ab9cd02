"""Named arrays of numbers from NumPy's .npz and from HDF5. Only what is asked for is read."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ..._checks import Floats
from ...errors import FileFormatError, MissingDependencyError

_ZIP, _HDF5 = b"PK\x03\x04", b"\x89HDF"
_DAMAGE = (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error)


def is_array_file(path: Path) -> bool:
    return _signature(path) in (_ZIP, _HDF5)


class ArrayFile:
    def __init__(self, path: Path, opened: Any) -> None:
        self.path, self._opened, self.keys = path, opened, set(opened)

    def error(self, cause: str) -> FileFormatError:
        return FileFormatError(f"{self.path}: {cause}")

    def dimensions(self, key: str) -> int:
        return len(self._unread(key).shape)

    def read(self, key: str, dimensions: int, sample: int | None = None) -> Floats:
        """An array of so many dimensions. A `sample` indexes one more, if the array has that."""
        array = self._unread(key)
        if array.dtype.kind not in "fiu":
            raise self.error(f"{key} holds no numbers.")
        if sample is not None and len(array.shape) == dimensions + 1:
            if sample >= array.shape[0]:
                raise self.error(f"there is no sample {sample}; they are 0 to {len(array) - 1}.")
            index: Any = sample
        elif len(array.shape) != dimensions:
            raise self.error(f"{key} has the shape {array.shape}; it needs {dimensions} axes.")
        elif sample:
            raise self.error(f"there is no sample {sample}: this is no combined library.")
        else:
            index = ()
        self._check_size(key, 8 * math.prod(array.shape[len(array.shape) - dimensions :]))
        try:
            return np.asarray(array[index], float)
        except _DAMAGE as error:
            raise self.error(f"{key} is damaged ({error}).") from error

    def _unread(self, key: str) -> Any:
        if isinstance(self._opened, np.lib.npyio.NpzFile):
            try:
                self._check_size(key, self._opened.zip.getinfo(f"{key}.npy").file_size)  # type: ignore[union-attr]
                return np.asarray(self._opened[key])
            except (*_DAMAGE, MemoryError) as error:
                if isinstance(error, limits.LimitError):
                    raise
                raise self.error(f"{key} is damaged, or is no array of numbers.") from error
        is_linked = type(self._opened.get(key, getlink=True)).__name__ != "HardLink"
        if is_linked or not hasattr(item := self._opened[key], "dtype"):
            raise self.error(f"{key} is a link or a group; it must be an array in this file.")
        if item.is_virtual or item.external:
            raise self.error(f"{key} is kept in other files; it must be an array in this one.")
        return item

    def _check_size(self, key: str, size: int) -> None:
        limits.check_memory(f"{key} of {self.path}", 2 * size, "Save a part of it.")


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    try:
        if _signature(path) == _ZIP:
            opened = np.lib.npyio.NpzFile(path.open("rb"), own_fid=True, allow_pickle=False)
        else:
            opened = _h5py(path).File(path, "r")
    except _DAMAGE as error:
        raise FileFormatError(f"{path} is damaged ({error}).") from error
    with opened:
        yield ArrayFile(path, opened)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _h5py(path: Path) -> Any:
    try:
        import h5py
    except ImportError as error:
        raise MissingDependencyError(f"{path} is HDF5, which needs: pip install h5py") from error
    return h5py
