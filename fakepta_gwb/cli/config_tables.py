"""The `[[signal]]` and `[vary]` tables of a config file.

A table's `kind` names one of a fixed set of classes, and its other keys are that class's arguments.
No code from the file is ever run.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import _checks
from .. import signals as public_signals
from .._checks import shown
from ..ensemble.priors import Normal, Uniform, scipy_family
from ..errors import FakeptaGWBError, InputError
from ..model.finite_distance import FiniteDistance
from ..model.skies import KinematicDipole, PointSources, Sky
from ..model.sky_map import SkyMap
from ..signals.base import Signal
from ..signals.registry import KINDS
from .value_readers import number

_Made = TypeVar("_Made")

_SKIES: dict[str, Callable[..., Sky]] = {
    "FiniteDistance": FiniteDistance,
    "KinematicDipole": KinematicDipole,
    "PointSources": PointSources,
    "SkyMap": SkyMap,
}
_PRIORS = {"Uniform": Uniform, "Normal": Normal}
# The values of these keys stay text, even where they look like numbers.
_TEXT_KEYS = ("kind", "name", "pulsars", "backend", "group", "spectrum", "flag", "value")


def signals(name: str, value: object) -> list[dict[str, Any]]:
    """Check that each `[[signal]]` table makes a signal, and return the tables as written."""
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise InputError(f"{name} is a list of tables: start each with [[signal]].")
    for table in value:
        make_signal(table)
    return value


def priors(name: str, value: object) -> dict[str, Any]:
    """Check that each line of `[vary]` gives a prior or values, and return the table as written."""
    if not isinstance(value, dict):
        raise InputError(f"{name} is a table: put [vary] above its lines.")
    _check_keys(name, value)
    for parameter, description in value.items():
        make_prior(parameter, description)
    return value


def make_signal(table: dict[str, Any]) -> Signal:
    """The signal that one `[[signal]]` table describes."""
    _check_keys("A signal", table)
    arguments = {key: _argument(key, value) for key, value in table.items()}

    classes = {name: kind for name, kind in KINDS.items() if name in public_signals.__all__}
    class_name = _checks.choice("kind of signal", arguments.pop("kind", None), classes)
    signal_class = classes[class_name]
    if isinstance(arguments.get("orf"), dict):
        arguments["orf"] = _make_sky(arguments["orf"])

    def restore(**values: Any) -> Signal:
        return signal_class.restore(values)

    return _construct(restore, arguments, signal_class.__name__)


def make_prior(name: str, description: object) -> object:
    """What one line of `[vary]` gives its parameter: a number, an array or a distribution."""
    if isinstance(description, list):
        return np.array([number(name, item) for item in description])
    if not isinstance(description, dict):
        return number(name, description)

    _check_keys(name, description)
    arguments = {}
    for key, value in description.items():
        if key != "kind":
            arguments[key] = number(f"{key} of {name}", value)

    kind = description.get("kind")
    family = None
    if isinstance(kind, str):
        family = scipy_family(kind) or _PRIORS.get(kind)
    if family is None:
        raise InputError(
            f"The prior of {name} has the kind {shown(kind)}. Give Uniform, Normal or a name from "
            'scipy.stats, as in { kind = "Uniform", low = 2, high = 5 }.'
        )
    return _construct(family, arguments, str(kind))


def _make_sky(table: dict[str, Any]) -> Sky:
    arguments = dict(table)
    kind = _checks.choice("kind of sky", arguments.pop("kind", None), _SKIES)
    return _construct(_SKIES[kind], arguments, kind)


def _check_keys(name: str, table: dict[str, Any]) -> None:
    for key in table:
        if not key.isprintable():
            raise InputError(f"{name} has the key {shown(key)}, which names nothing.")


def _argument(key: str, value: object) -> Any:
    """A signal's argument: text such as "13/3" as its number, and anything else as it is."""
    if key in _TEXT_KEYS or not isinstance(value, str):
        return value
    looks_numeric = value.strip().startswith(tuple("+-.0123456789"))
    return number(key, value) if looks_numeric else value


def _construct(make: Callable[..., _Made], arguments: dict[str, Any], kind: str) -> _Made:
    """Call `make`, and turn Python's own complaints about the arguments into an `InputError`."""
    try:
        return make(**arguments)
    except FakeptaGWBError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        # A TypeError starts with the function's name, as in "__init__() got an unexpected ...".
        cause = str(error).rpartition("() ")[2][:200]
        raise InputError(f"{kind} cannot be made from these values: {cause}.") from None
