"""Which parameters the keys of `vary` stand for. A key is a name, or a pattern with `*` in it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from .. import _checks
from ..errors import InputError, listing, warn
from ..noise.dictionary import NAMED_PROCESSES
from ..simulation.given_values import parameter_named
from ..simulation.prepared_simulation import PreparedSimulation
from . import noise_switches


@dataclass(frozen=True)
class Request:
    """The prior or the values that the user gave for one parameter.

    Parameters that one pattern matches are drawn independently, even from the same chain.
    """

    value: object
    from_pattern: bool = False


def requests_of(
    simulation: PreparedSimulation, vary: Mapping[str, object] | None
) -> dict[str, Request]:
    """The request for each parameter, in the order of their names. A name beats a pattern."""
    if vary is None:
        return {}
    if not isinstance(vary, Mapping):
        raise InputError(f"vary must map names to priors or values, not {_checks.shown(vary)}.")
    by_name: dict[str, Request] = {}
    by_pattern: dict[str, Request] = {}
    for key, value in vary.items():
        is_pattern = "*" in str(key) and key not in simulation.parameters
        names = _matching(simulation, key) if is_pattern else [_named(simulation, key)]
        requests = by_pattern if is_pattern else by_name
        for name in names:
            if name in requests:
                raise InputError(f"vary gives {name} twice, the second time as {key!r}.")
            requests[name] = Request(value, is_pattern)
    return dict(sorted((by_pattern | by_name).items()))


def _matching(simulation: PreparedSimulation, pattern: str) -> list[str]:
    expression = _expression(pattern)
    names = [name for name in simulation.parameters if expression.fullmatch(name)]
    if names:
        _report_partial_match(simulation, pattern, names)
        return names
    switched_off = noise_switches.parameters_that_are_off(simulation)
    switches = [switch for name, switch in switched_off.items() if expression.fullmatch(name)]
    if switches:
        raise noise_switches.refusal(pattern, switches)
    raise InputError(f"No parameter matches {_checks.shown(pattern)}.{_hint(simulation, pattern)}")


def _expression(pattern: str) -> re.Pattern[str]:
    first, *middle, last = map(re.escape, pattern.split("*"))
    # Atomic groups keep a pattern with many stars from backtracking.
    groups = "".join(f"(?>.*?{text})" for text in middle)
    return re.compile(f"{first}{groups}.*{last}", re.S)


def _named(simulation: PreparedSimulation, name: str) -> str:
    try:
        return parameter_named(simulation, name)
    except InputError:
        switch = noise_switches.parameters_that_are_off(simulation).get(name)
        if switch is None:
            raise
    raise noise_switches.refusal(name, [switch])


def _hint(simulation: PreparedSimulation, pattern: str) -> str:
    """A pattern for a like parameter of each pulsar, never one that would match a background's."""
    for name, kind in NAMED_PROCESSES.items():
        if f"{name}_" in pattern and all(term.signal.name != name for term in simulation.terms):
            return f" No pulsar has {name}. {_give_to_all(kind.__name__)}"
    general = {
        "*" + name.removeprefix(term.prepared.psrs[0].name)
        for term in simulation.terms
        if term.signal.per_pulsar
        for name in term.names.values()
    }
    return _checks.suggestion(pattern, sorted(general))


def _report_partial_match(simulation: PreparedSimulation, pattern: str, names: list[str]) -> None:
    """Warn if a pattern for all pulsars finds its red, DM or chromatic noise in only some."""
    if not pattern.startswith("*"):
        return
    matched = set(names)
    psr_count = len(simulation.ideal_psrs)
    for name, kind in NAMED_PROCESSES.items():
        terms = [term for term in simulation.terms if term.signal.name == name]
        varied = [term for term in terms if not matched.isdisjoint(term.names.values())]
        if varied and len(terms) < psr_count:
            holders = listing((term.prepared.psrs[0].name for term in varied), 4)
            warn(
                f"{pattern!r} matches the {name} of {len(varied)} of {psr_count} pulsars "
                f"({holders}); the others have none. {_give_to_all(kind.__name__)}"
            )


def _give_to_all(kind: str) -> str:
    return f"To give it to all, add signals.{kind}(log10_A=..., gamma=...) to the signals."
