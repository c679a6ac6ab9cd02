"""What to tell a user whose pulsars have noise values that an ensemble leaves off."""

from collections.abc import Collection
from dataclasses import replace

from ..errors import InputError, listing, quietly, warn
from ..mixing import ModelTerm, PreparedSimulation
from ..noise import dictionary_keys
from ..noise.origins import values_of
from ..signals.base import Signal
from ..signals.ecorr import Ecorr
from ..signals.records import WHITE_NOISE

TURN_ON = {
    "white": "white='noisedict' (--white noisedict)",
    "red": "red='periodic' (--red periodic)",
}


def report_defaults(simulation: PreparedSimulation, arguments: Collection[str]) -> None:
    """Warn if those of `white` and `red` that were not given leave out the pulsars' own noise."""
    if not arguments or not any(values_of(psr).without_filled() for psr in simulation.ideal_psrs):
        return
    off = {
        _argument(part.prepared.signal)
        for part in _parts_that_are_off(simulation)
        if part.prepared.signal.name != WHITE_NOISE or _has_white_values(simulation, part)
    }
    if names := [name for name in arguments if name in off]:
        on = " and ".join(TURN_ON[name] for name in names)
        none = " and ".join(f"{name}='none'" for name in names)
        warn(
            "The pulsars have noise values, but an ensemble leaves out that noise unless it is "
            f"asked for. Pass {on} to draw it as mock_array does, or {none} to leave it out."
        )


def parameters_that_are_off(simulation: PreparedSimulation) -> dict[str, str]:
    """The parameters that the pulsars' noise values would add, each with its argument."""
    return {
        name: _argument(part.prepared.signal)
        for part in _parts_that_are_off(simulation)
        for name in (*part.names.values(), *(part.keys or {}).values())
    }


def refusal(asked: str, arguments: Collection[str]) -> InputError:
    remedy = listing(TURN_ON[name] for name in sorted(set(arguments)))
    return InputError(
        f"{asked!r} belongs to the pulsars' noise, which is off in this ensemble. To turn it on, "
        f"pass {remedy}."
    )


def _parts_that_are_off(simulation: PreparedSimulation) -> list[ModelTerm]:
    recipe = replace(simulation.recipe, white="noisedict", red="periodic", post_fit=False)
    try:
        with quietly():
            noisy = PreparedSimulation(simulation.ideal_psrs, [], recipe)
    except InputError:  # values that are not used need not be sound
        return []
    drawn = {(index, p.prepared.signal.name) for p in simulation.terms for index in p.pulsars}
    return [
        part for part in noisy.terms if (part.pulsars[0], part.prepared.signal.name) not in drawn
    ]


def _argument(signal: Signal) -> str:
    return "white" if signal.name == WHITE_NOISE or isinstance(signal, Ecorr) else "red"


def _has_white_values(simulation: PreparedSimulation, part: ModelTerm) -> bool:
    psr = simulation.ideal_psrs[part.pulsars[0]]
    given = values_of(psr).without_filled()
    return bool(dictionary_keys.white_terms(psr.name, dictionary_keys.backends_of(psr), given))
