"""The values that a user gives to a simulation's parameters, checked before anything is drawn."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError, listing
from ..signals.prepared_signal import VariedValues
from .prepared_simulation import PreparedSimulation


def checked_values(
    simulation: PreparedSimulation, given: Mapping[str, ArrayLike] | None, n: int
) -> dict[str, Floats]:
    """`n` usable values for each parameter that is given, under its name in `parameters`."""
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise InputError(f"parameters must map names to values, not {_checks.shown(given)}.")
    values: dict[str, Floats] = {}
    for spelling in given.keys():  # noqa: SIM118, as a pandas Series iterates over its values
        name = parameter_named(simulation, spelling)
        value = given[spelling]
        if name in values:
            raise InputError(f"parameters gives {name} twice, once as {spelling}.")
        stays_off = isinstance(value, float) and value == simulation.parameters[name] == -np.inf
        if not stays_off:
            values[name] = _checks.one_each(name, value, n, "realisations")
    if n:
        check_values(simulation, values)
    return values


def parameter_named(simulation: PreparedSimulation, spelling: str) -> str:
    """The name of the parameter that is meant. Its key in the noise dictionary also serves."""
    if spelling in simulation.parameters:
        return str(spelling)
    for term in simulation.terms:
        for key, dictionary_key in (term.keys or {}).items():
            if dictionary_key == spelling and key in term.names:
                return term.names[key]
    raise InputError(
        f"No parameter is named {_checks.shown(spelling)}."
        f"{_checks.suggestion(spelling, simulation.parameters)} "
        f"There are: {listing(simulation.parameters, 8) or 'none'}."
    )


def check_values(simulation: PreparedSimulation, values: VariedValues) -> None:
    """Refuse values that the signals could not have been made with."""
    for term in simulation.terms:
        own_values = term.own_values(values)
        if own_values:
            term.prepared.check(own_values)
