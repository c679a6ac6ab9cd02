"""Read a pulsar from one of NANOGrav's HDF5 files, whose format is called "derivative_file".

Such a file holds what enterprise computed from a par and a tim file. Its dataset README describes
all the others.
"""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import FileFormatError, InputError, LimitError
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..signals.selection import backends_from_flags
from .inputs.array_files import ArrayFile, open_arrays

SUFFIXES = (".hdf5", ".h5")

_FORMAT_NAME = "derivative_file"
# For each attribute that has a row for each TOA, its dataset and the number of its axes.
_REQUIRED_ROWS = {
    "toas": ("TOAs in seconds", 1),
    "toaerrs": ("TOA uncertainties", 1),
    "residuals": ("Residuals", 1),
    "freqs": ("Radio frequencies", 1),
    "Mmat": ("Design matrix", 2),
}
_OPTIONAL_ROWS = {
    "stoas": ("Raw TOAs in seconds", 1),
    "pos_t": ("Pulsar sky position as a function of time", 2),
    "sunssb": ("Sun positions", 2),
    "planetssb": ("Planet positions", 3),
}
_POSITION = "Pulsar sky position"
_NAME_LISTS = {"fitpars": "Fit parameters", "setpars": "Set parameters"}


def name_in_hdf5(path: Path) -> str:
    """The name of a file's pulsar, which is read without the rest."""
    with open_arrays(path) as file:
        _check_format(file)
        return _name(file)


def read_hdf5_pulsar(path: Path) -> Pulsar:
    """Read a pulsar, and put its TOAs in time order. The file holds no noise values."""
    with open_arrays(path) as file:
        _check_format(file)
        try:
            return copy_pulsar(SimpleNamespace(**_rows(file), **_values(file)))
        except (FileFormatError, LimitError):
            raise
        except InputError as error:
            raise file.error(str(error)) from error
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise file.error(f"it is damaged ({error}). Copy it again.") from error


def _check_format(file: ArrayFile) -> None:
    if file.attribute("format_name") not in (_FORMAT_NAME, _FORMAT_NAME.encode()):
        raise file.error(f"this is no pulsar, as its attribute format_name is not {_FORMAT_NAME}.")
    needed = ["Name", _POSITION, *(key for key, _ in _REQUIRED_ROWS.values())]
    missing = [key for key in needed if key not in file.keys]
    if missing:
        raise file.error(f"it lacks {', '.join(map(repr, missing))}.")


def _name(file: ArrayFile) -> str:
    return "".join(file.texts("Name"))


def _rows(file: ArrayFile) -> dict[str, Any]:
    """The attributes that have a row for each TOA, in time order."""
    arrays = {}
    for name, (key, dimensions) in (_REQUIRED_ROWS | _OPTIONAL_ROWS).items():
        if key in file.keys:
            arrays[name] = file.read(key, dimensions)
    if "Telescope names" in file.keys:
        arrays["telescope"] = file.texts("Telescope names")
    flags = {flag: file.texts(f"Flags/{flag}") for flag in file.members("Flags")}

    size = len(arrays["toas"])
    for name, values in [*arrays.items(), *flags.items()]:
        if len(values) != size:
            raise file.error(f"{name} has {len(values)} rows for {size} TOAs.")

    order = np.argsort(arrays["toas"], kind="stable")
    rows: dict[str, Any] = {name: values[order] for name, values in arrays.items()}
    rows["flags"] = {flag: values[order] for flag, values in flags.items()}
    rows["backend_flags"] = backends_from_flags(rows["flags"], size)
    return rows


def _values(file: ArrayFile) -> dict[str, Any]:
    """The attributes that belong to the pulsar as a whole."""
    values: dict[str, Any] = {"name": _name(file), "pos": file.read(_POSITION, 1)}
    if "DM" in file.keys:
        values["dm"] = float(file.read("DM", 0))
    if "Estimated distance" in file.keys:
        values["pdist"] = tuple(file.read("Estimated distance", 1).tolist())
    for name, key in _NAME_LISTS.items():
        if key in file.keys:
            values[name] = file.texts(key).tolist()

    windows = {}
    for name, window in file.members("DMX").items():
        windows[name] = {key: np.asarray(value).item() for key, value in window.items()}
    values["dmx"] = windows or None
    return values
