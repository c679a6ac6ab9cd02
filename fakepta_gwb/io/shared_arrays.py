"""Large arrays that the pulsars of a folder have in common, such as a sky map, stored once."""

import hashlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileFormatError, warn
from ..signals.population import COLUMNS

SHARED_FILE = "shared_arrays.npz"

_SHARED_FIELDS = ("hmap", "f_psd", "custom_psd", *COLUMNS)
_NESTED = "signal"  # a description, which for a population lists its binaries
_LARGE = 256  # numbers


class SharedArrays:
    """The side file of one folder. Records refer to its arrays by a digest of their contents."""

    def __init__(self, folder: Path) -> None:
        self._path, self._arrays = folder / SHARED_FILE, dict[str, Any]()

    def set_aside(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """The record, with a reference in the place of each large array."""
        result = dict(record)
        for field in _SHARED_FIELDS:
            if isinstance(array := record.get(field), np.ndarray) and array.size > _LARGE:
                digest = hashlib.sha256(array.tobytes()).hexdigest()[:32]
                self._arrays[digest], result[field] = array, {"shared": digest}
        if isinstance(inner := record.get(_NESTED), dict) and inner.get("kind") == "Population":
            result[_NESTED] = self.set_aside(inner)
        return result

    def write(self) -> None:
        if self._arrays:
            np.savez(self._path, **self._arrays)

    def put_back(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """The inverse of `set_aside`. The delays can be rebuilt without these arrays."""
        result = dict(record)
        for field in _SHARED_FIELDS:
            if isinstance(record.get(field), dict) and list(record[field]) == ["shared"]:
                result[field] = self._read(record[field]["shared"])
        if isinstance(inner := record.get(_NESTED), dict) and inner.get("kind") == "Population":
            restored = self.put_back(inner)
            is_whole = all(restored[key] is not None for key in COLUMNS if key in restored)
            result[_NESTED] = restored if is_whole else None
        return result

    def _read(self, digest: str) -> Any:
        if digest not in self._arrays:
            try:
                with np.load(self._path, allow_pickle=False) as file:
                    self._arrays[digest] = file[digest]
            except (FileNotFoundError, KeyError):
                self._arrays[digest] = None
                warn(
                    f"{self._path} is missing, or another mock's. The residuals are whole, but "
                    "the record lacks its sky map, its table of the spectrum or its binaries."
                )
            except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
                raise FileFormatError(f"{self._path} is damaged ({error}).") from error
        return self._arrays[digest]
