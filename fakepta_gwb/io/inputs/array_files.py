"""Read named arrays of numbers from NumPy's .npz files and from HDF5 files.

Only the arrays that are asked for are read.
"""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.npyio import NpzFile

from ... import limits
from ..._checks import Floats
from ...errors import FileFormatError, MissingDependencyError

if TYPE_CHECKING:
    import h5py

_ZIP_SIGNATURE = b"PK\x03\x04"  # an .npz file is a zip archive
_HDF5_SIGNATURE = b"\x89HDF"
_DAMAGED_FILE_ERRORS = (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error)


def is_array_file(path: Path) -> bool:
    """Whether the file starts as an .npz or an HDF5 file does."""
    return _signature(path) in (_ZIP_SIGNATURE, _HDF5_SIGNATURE)


class ArrayFile:
    """An open .npz or HDF5 file.

    Attributes:
        path: Where the file is.
        keys: The names of the arrays in it.
    """

    def __init__(self, path: Path, opened: "NpzFile | h5py.File") -> None:
        self.path = path
        self.keys = set(opened)
        self._opened = opened

    def error(self, cause: str) -> FileFormatError:
        """The error to raise for a fault in this file."""
        return FileFormatError(f"{self.path}: {cause}")

    def dimensions(self, key: str) -> int:
        """The number of axes of an array."""
        return len(self._stored_array(key).shape)

    def read(self, key: str, dimensions: int, sample: int | None = None) -> Floats:
        """Read an array as floats.

        Args:
            key: The array's name.
            dimensions: How many axes the result must have.
            sample: Which model to take from a combined library, whose arrays have a further axis
                in front. None allows no such axis.
        """
        array = self._stored_array(key)
        if array.dtype.kind not in "fiu":
            raise self.error(f"{key} holds no numbers.")

        n_axes = len(array.shape)
        index: int | tuple[()] = ()  # the whole array
        if sample is not None and n_axes == dimensions + 1:
            if sample >= array.shape[0]:
                raise self.error(f"there is no sample {sample}; they are 0 to {len(array) - 1}.")
            index = sample
        elif n_axes != dimensions:
            raise self.error(f"{key} has the shape {array.shape}; it needs {dimensions} axes.")
        elif sample:
            raise self.error(f"there is no sample {sample}: this is no combined library.")

        result_shape = array.shape[n_axes - dimensions :]
        self._check_size(key, 8 * math.prod(result_shape))
        try:
            return np.asarray(array[index], float)
        except _DAMAGED_FILE_ERRORS as error:
            raise self.error(f"{key} is damaged ({error}).") from error

    def attribute(self, name: str) -> object:
        """An attribute of an HDF5 file, or None if it has no such attribute."""
        return getattr(self._opened, "attrs", {}).get(name)

    def texts(self, key: str) -> np.ndarray:
        """Read a list of texts from an HDF5 file."""
        dataset = self._stored_array(key)
        self._check_size(key, 4 * dataset.dtype.itemsize * math.prod(dataset.shape))
        try:
            return np.atleast_1d(dataset.asstr("utf-8")[()]).astype(str)  # type: ignore[union-attr]
        except (*_DAMAGED_FILE_ERRORS, TypeError) as error:
            raise self.error(f"{key} is damaged, or holds no text ({error}).") from error

    def members(self, group: str) -> dict[str, dict[str, object]]:
        """The attributes of each member of an HDF5 group, by name. An absent group has none."""
        if not self._is_in_this_file(group):
            return {}
        members = self._opened[group]
        names = [name for name in members if self._is_in_this_file(f"{group}/{name}")]
        return {name: dict(members[name].attrs) for name in names}

    def _is_in_this_file(self, key: str) -> bool:
        """Whether an HDF5 key exists and is no link, which might lead to another file."""
        link = self._opened.get(key, getlink=True)  # type: ignore[call-overload]
        return type(link).__name__ == "HardLink"

    def _stored_array(self, key: str) -> "np.ndarray | h5py.Dataset":
        """An array in its stored type. That of an HDF5 file stays on disk until it is indexed."""
        if isinstance(self._opened, NpzFile):
            return self._npz_array(self._opened, key)
        return self._hdf5_dataset(self._opened, key)

    def _npz_array(self, archive: NpzFile, key: str) -> np.ndarray:
        try:
            member = archive.zip.getinfo(f"{key}.npy")  # type: ignore[union-attr]
            self._check_size(key, member.file_size)
            return np.asarray(archive[key])
        except limits.LimitError:
            raise
        except (*_DAMAGED_FILE_ERRORS, MemoryError) as error:
            raise self.error(f"{key} is damaged, or is no array of numbers.") from error

    def _hdf5_dataset(self, hdf5: "h5py.File", key: str) -> "h5py.Dataset":
        dataset = hdf5[key] if self._is_in_this_file(key) else None
        if dataset is None or not hasattr(dataset, "dtype"):
            raise self.error(f"{key} is a link or a group; it must be an array in this file.")
        if dataset.is_virtual or dataset.external:
            raise self.error(f"{key} is kept in other files; it must be an array in this one.")
        return dataset

    def _check_size(self, key: str, n_bytes: int) -> None:
        limits.check_memory(f"{key} of {self.path}", 2 * n_bytes, "Save a part of it.")


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """Open an .npz or HDF5 file for the length of a `with` block. Nothing is unpickled."""
    try:
        if _signature(path) == _ZIP_SIGNATURE:
            opened = NpzFile(path.open("rb"), own_fid=True, allow_pickle=False)
        else:
            opened = _import_h5py(path).File(path, "r")
    except _DAMAGED_FILE_ERRORS as error:
        raise FileFormatError(f"{path} is damaged ({error}).") from error
    with opened:
        yield ArrayFile(path, opened)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _import_h5py(path: Path) -> ModuleType:
    try:
        import h5py
    except ImportError as error:
        raise MissingDependencyError(
            f"{path} is HDF5, which needs the 'hdf5' extra, or: pip install h5py"
        ) from error
    return h5py
