"""What to tell a user whose pulsars have noise values that an ensemble leaves off."""

from collections.abc import Collection
from dataclasses import replace

from ..errors import InputError, listing, quietly, warn
from ..noise import dictionary_keys
from ..noise.origins import values_of
from ..signals.base import Signal
from ..signals.ecorr import Ecorr
from ..signals.records import WHITE_NOISE
from ..simulation.model_terms import ModelTerm
from ..simulation.prepared_simulation import PreparedSimulation

TURN_ON = {
    "white": "white='noisedict' (--white noisedict)",
    "red": "red='periodic' (--red periodic)",
}


def report_defaults(simulation: PreparedSimulation, arguments: Collection[str]) -> None:
    """Warn if those of `white` and `red` that were not given leave out the pulsars' own noise."""
    if not arguments or not any(values_of(psr).without_filled() for psr in simulation.ideal_psrs):
        return
    off = {
        _argument(term.signal)
        for term in _terms_that_are_off(simulation)
        if term.signal.name != WHITE_NOISE or _has_white_values(simulation, term)
    }
    names = [name for name in arguments if name in off]
    if names:
        on = " and ".join(TURN_ON[name] for name in names)
        none = " and ".join(f"{name}='none'" for name in names)
        warn(
            "The pulsars have noise values, but an ensemble leaves out that noise unless it is "
            f"asked for. Pass {on} to draw it as mock_array does, or {none} to leave it out."
        )


def parameters_that_are_off(simulation: PreparedSimulation) -> dict[str, str]:
    """The parameters that the pulsars' noise values would add, each with its argument."""
    return {
        name: _argument(term.signal)
        for term in _terms_that_are_off(simulation)
        for name in (*term.names.values(), *(term.keys or {}).values())
    }


def refusal(asked: str, arguments: Collection[str]) -> InputError:
    remedy = listing(TURN_ON[name] for name in sorted(set(arguments)))
    return InputError(
        f"{asked!r} belongs to the pulsars' noise, which is off in this ensemble. To turn it on, "
        f"pass {remedy}."
    )


def _terms_that_are_off(simulation: PreparedSimulation) -> list[ModelTerm]:
    if simulation.options.keep_residuals:
        return []
    simulation_options = replace(
        simulation.options, white="noisedict", red="periodic", post_fit=False
    )
    try:
        with quietly():
            noisy = PreparedSimulation(simulation.ideal_psrs, [], simulation_options)
    except InputError:  # values that are not used need not be sound
        return []
    drawn = {(index, term.signal.name) for term in simulation.terms for index in term.pulsars}
    terms = [term for term in noisy.terms if term.pulsars[0] not in simulation.with_own_model]
    return [term for term in terms if (term.pulsars[0], term.signal.name) not in drawn]


def _argument(signal: Signal) -> str:
    return "white" if signal.name == WHITE_NOISE or isinstance(signal, Ecorr) else "red"


def _has_white_values(simulation: PreparedSimulation, term: ModelTerm) -> bool:
    psr = simulation.ideal_psrs[term.pulsars[0]]
    given = values_of(psr).without_filled()
    return bool(dictionary_keys.white_terms(psr.name, dictionary_keys.backends_of(psr), given))
