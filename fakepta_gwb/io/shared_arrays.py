"""Store the large arrays that a folder's pulsars have in common, such as a sky map, only once."""

import hashlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import FileFormatError, warn
from ..signals.population import COLUMNS

SHARED_FILE = "shared_arrays.npz"

_SHARED_FIELDS = ("hmap", "f_psd", "custom_psd", *COLUMNS)
_SIGNAL_FIELD = "signal"  # the signal's description, which for a population lists its binaries
_LARGEST_UNSHARED = 256  # an array with more numbers than this goes into the shared file


class SharedArrays:
    """The file `shared_arrays.npz` of one folder.

    A signal's record refers to an array in it as {"shared": digest}, where the digest is a hash of
    the array's contents.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / SHARED_FILE
        self._arrays: dict[str, Any] = {}  # by digest; None for an array that was not found

    def set_aside(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a record, with a reference instead of each large array. `write` saves the arrays."""
        result = dict(record)
        for field in _SHARED_FIELDS:
            array = record.get(field)
            if isinstance(array, np.ndarray) and array.size > _LARGEST_UNSHARED:
                digest = hashlib.sha256(array.tobytes()).hexdigest()[:32]
                self._arrays[digest] = array
                result[field] = {"shared": digest}

        if _is_population(record):
            result[_SIGNAL_FIELD] = self.set_aside(record[_SIGNAL_FIELD])
        return result

    def write(self) -> None:
        """Write the file, if any array was set aside."""
        if self._arrays:
            np.savez(self._path, **self._arrays)

    def put_back(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a record, with each reference replaced by its array.

        A missing array becomes None with only a warning: the delays can be rebuilt without it.
        """
        result = dict(record)
        for field in _SHARED_FIELDS:
            value = record.get(field)
            if isinstance(value, dict) and list(value) == ["shared"]:
                result[field] = self._read(value["shared"])

        if _is_population(record):
            population = self.put_back(record[_SIGNAL_FIELD])
            is_whole = all(population[key] is not None for key in COLUMNS if key in population)
            result[_SIGNAL_FIELD] = population if is_whole else None
        return result

    def _read(self, digest: str) -> Floats | None:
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


def _is_population(record: Mapping[str, Any]) -> bool:
    description = record.get(_SIGNAL_FIELD)
    return isinstance(description, dict) and description.get("kind") == "Population"
