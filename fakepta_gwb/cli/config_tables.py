"""The `[[signal]]` and `[vary]` tables of a config file. `kind` names a class; nothing is run."""

from typing import Any

import numpy as np

from .. import _checks
from .. import signals as library
from .._checks import shown
from ..ensemble import priors as distributions
from ..errors import FakeptaGWBError, InputError
from ..model.finite_distance import FiniteDistance
from ..model.skies import KinematicDipole, PointSources
from ..model.sky_map import SkyMap
from ..signals.base import Signal
from ..signals.registry import KINDS
from .value_readers import number

_SKIES = {kind.__name__: kind for kind in (FiniteDistance, KinematicDipole, PointSources, SkyMap)}
_PRIORS = {"Uniform": distributions.Uniform, "Normal": distributions.Normal}
_TEXT_KEYS = ("kind", "name", "pulsars", "backend", "group", "spectrum", "flag", "value")


def signals(name: str, value: Any) -> list[dict[str, Any]]:
    """The tables as they were written, once each is known to make a signal."""
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise InputError(f"{name} is a list of tables: start each with [[signal]].")
    for table in value:
        make_signal(table)
    return value


def priors(name: str, value: Any) -> dict[str, Any]:
    """The table as it was written, once each entry is known to be a prior or values."""
    if not isinstance(value, dict):
        raise InputError(f"{name} is a table: put [vary] above its lines.")
    _check_keys(name, value)
    for parameter, given in value.items():
        make_prior(parameter, given)
    return value


def make_signal(table: dict[str, Any]) -> Signal:
    _check_keys("A signal", table)
    arguments = {key: v if key in _TEXT_KEYS else _numeric(key, v) for key, v in table.items()}
    kinds = {name: kind for name, kind in KINDS.items() if name in library.__all__}
    kind = kinds[_checks.choice("kind of signal", arguments.pop("kind", None), kinds)]
    if isinstance(sky := arguments.get("orf"), dict):
        sky = dict(sky)
        arguments["orf"] = _built(
            _SKIES[_checks.choice("kind of sky", sky.pop("kind", None), _SKIES)], sky
        )
    return _built(lambda **given: kind.restore(given), arguments, kind.__name__)


def make_prior(name: str, given: Any) -> Any:
    if not isinstance(given, dict):
        items = given if isinstance(given, list) else [given]
        return (
            np.array([number(name, item) for item in items])
            if items is given
            else number(name, given)
        )
    _check_keys(name, given)
    arguments = {key: number(f"{key} of {name}", v) for key, v in given.items() if key != "kind"}
    kind = given.get("kind")
    family = distributions.scipy_family(kind) if isinstance(kind, str) else None
    if family is None and (not isinstance(kind, str) or kind not in _PRIORS):
        raise InputError(
            f"The prior of {name} has the kind {shown(kind)}. Give Uniform, Normal or a name from "
            'scipy.stats, as in { kind = "Uniform", low = 2, high = 5 }.'
        )
    return _built(family or _PRIORS[str(kind)], arguments, str(kind))


def _check_keys(name: str, table: dict[str, Any]) -> None:
    if odd := [key for key in table if not key.isprintable()]:
        raise InputError(f"{name} has the key {_checks.shown(odd[0])}, which names nothing.")


def _numeric(key: str, value: Any) -> Any:
    """Text such as "13/3" as its number, and anything else as it is."""
    if isinstance(value, str) and value.strip()[:1] in tuple("+-.0123456789"):
        return number(key, value)
    return value


def _built(make: Any, arguments: dict[str, Any], kind: str | None = None) -> Any:
    try:
        return make(**arguments)
    except FakeptaGWBError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = str(error).rpartition("() ")[2][:200]
        raise InputError(
            f"{kind or make.__name__} cannot be made from these values: {cause}."
        ) from None
