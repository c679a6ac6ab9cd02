"""The terms of a mock: the user's signals and the dictionary's noise, prepared for the TOAs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..signals.base import Signal, pulsar_names
from ..signals.prepared_signal import PreparedSignal, VariedValues
from ..signals.records import TIMING_FIT, WHITE_NOISE
from ..signals.selection import check_part
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas

Signals = Signal | Iterable[Signal] | None


@dataclass(frozen=True, eq=False)
class ModelTerm:
    """One prepared signal, with its place in the array.

    A background is one term for the whole array. Most other signals have a term in each pulsar.

    Attributes:
        signal: The signal.
        prepared: What draws it.
        pulsars: The indices in the array of the pulsars that it is drawn for.
        keys: The noise dictionary's key for each parameter. None for a signal that the user listed.
    """

    signal: Signal
    prepared: PreparedSignal
    pulsars: list[int]
    keys: Mapping[str, str] | None = None

    @cached_property
    def names(self) -> dict[str, str]:
        """enterprise's name for each of the signal's parameters."""
        return self.prepared.names

    def own_values(self, values: VariedValues) -> dict[str, Floats]:
        """Pick this term's values out of those of the whole mock, and give them its short names."""
        return {key: values[name] for key, name in self.names.items() if name in values}


def signal_list(signals: Signals) -> list[Signal]:
    """The signals as a list, whether the user gave none, one or several."""
    if signals is None:
        return []
    if isinstance(signals, Iterable) and not isinstance(signals, str | Mapping):
        return [_checked_signal(signal) for signal in signals]
    return [_checked_signal(signals)]


def pulsars_with(signal: Signal, psr_indices: Mapping[str, int]) -> list[int]:
    """The indices of the pulsars that have the signal. `psr_indices` has each by its name."""
    names = pulsar_names(signal.pulsars)
    is_false_white_noise = signal.name == WHITE_NOISE and not signal.is_noise
    if signal.name == TIMING_FIT or is_false_white_noise:
        raise InputError(f"A signal cannot have the name {signal.name!r}; choose another.")
    if names is None:
        return list(psr_indices.values())
    try:
        known_names = {_checks.choice("pulsar", name, psr_indices) for name in names}
    except InputError as error:
        raise InputError(f"{signal.name} is for a pulsar that the array lacks. {error}") from None
    return sorted(psr_indices[name] for name in known_names)


def terms_for(
    signal: Signal,
    psrs: Sequence[Toas],
    psr_indices: Mapping[str, int],
    options: SimulationOptions,
    keys: Mapping[str, str] | None = None,
) -> list[ModelTerm]:
    """Prepare a signal for the pulsars that have it."""
    check_part(signal, psrs)
    terms = []
    for prepared in signal.prepare(psrs, options):
        pulsars = [psr_indices[psr.name] for psr in prepared.psrs]
        terms.append(ModelTerm(signal, prepared, pulsars, keys))
    return terms


def check_record_names(terms: Sequence[ModelTerm], psrs: Sequence[Toas]) -> None:
    """A mock keeps one record under each name, so a second would take the first one's place."""
    owners: dict[tuple[int, str], Signal] = {}
    for term in terms:
        for psr_index, name in product(term.pulsars, term.prepared.record_names):
            owner = owners.setdefault((psr_index, name), term.signal)
            if owner is not term.signal:
                raise InputError(
                    f"The signals {owner.name!r} and {term.signal.name!r} would both be recorded "
                    f"as {name!r} in {psrs[psr_index].name}. Rename one."
                )


def parameters_of(terms: Sequence[ModelTerm]) -> dict[str, float]:
    """The value of every parameter, under enterprise's name."""
    parameters: dict[str, float] = {}
    for term in terms:
        for key, name in term.names.items():
            value = term.prepared.params[key]
            if parameters.setdefault(name, value) != value:
                raise InputError(f"Two signals give {name} different values. Rename one.")
    return parameters


def _checked_signal(item: object) -> Signal:
    if not isinstance(item, Signal):
        raise InputError(
            f"Give a Background, another signal or a list of them, not {_checks.shown(item)}."
        )
    for switch in ("per_pulsar", "shared", "is_noise"):
        _checks.switch(f"{switch} of {type(item).__name__}", getattr(item, switch))
    return item
