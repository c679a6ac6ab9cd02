"""Which signals a pulsar has. Likelihoods, statistics and par files all follow these rules.

1. A recorded signal counts as it was injected, whatever the noise dictionary says of it.
2. A mock holds nothing else: its residuals are the sum of its recorded signals.
3. Any other pulsar, real or still empty, also has each term of its noise dictionary that is not
   recorded. Noise that `keep_residuals` added counts beside the dictionary's term of its name,
   which is then called `real_<name>`.
4. Every analysis needs white noise. If none is recorded, that of the noise dictionary is used.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import warn
from ..model.parameters import replaced
from ..noise import dictionary, dictionary_keys, published_keys
from ..noise.conventions import Conventions
from ..noise.origins import NoiseValues, values_of, values_of_all
from ..protocols import PulsarLike
from ..sampling.observations import pulsar_list
from ..sampling.seeds import Seed
from ..signals.field_record import FieldRecord
from ..signals.prepared_signal import Injection
from ..signals.records import WHITE_NOISE, DelayRecord, Record
from ..signals.toas import Toas
from ..signals.white import WhiteRecord
from . import injection, state
from .copying import apply_noisedict, copy_pulsar
from .pulsar import Pulsar
from .settling import settled
from .unused_values import report_unused


@dataclass(frozen=True, eq=False)
class KnownSignals:
    """The signals of one pulsar.

    Attributes:
        psr: The pulsar, with its noise values in enterprise's conventions. It is a copy, except
            that `known_signals_of` may give the original.
        white: Its white noise.
        others: Its other signals, by name.
        from_dictionary: A draw of each of those that comes from the noise dictionary.
        assumed: The names of the signals that an analysis assumes, but the residuals lack.
    """

    psr: Pulsar
    white: WhiteRecord
    others: dict[str, Record]
    from_dictionary: dict[str, Injection]
    assumed: set[str]

    @property
    def records(self) -> dict[str, Record]:
        """The record of every signal by name, with the white noise first."""
        return {WHITE_NOISE: self.white} | self.others

    def delay(self, name: str) -> Floats:
        """The signal's delay in seconds: as it was injected, or else one draw of it."""
        if name in self.from_dictionary:
            return self.from_dictionary[name].delay
        return state.delay(self.psr, name)

    def mean(self, name: str) -> tuple[Floats, Floats]:
        """The part of a signal that is not random: its delay, and its wideband DMs."""
        record = self.records[name]
        zeros = np.zeros(len(self.psr.toas))
        if not isinstance(record, DelayRecord):
            return zeros, zeros

        delay = record.mean if record.random else self.delay(name)
        dm = record.dm_mean if record.random else self.dm(name)
        if delay is None:
            delay = zeros
        if dm is None:
            dm = zeros
        return delay, dm

    def dm(self, name: str) -> Floats | None:
        """What the signal adds to the wideband DM measurements in pc/cm^3, if anything."""
        if name in self.from_dictionary:
            return self.from_dictionary[name].dm
        return state.dms(self.psr).get(name)


def known_signals(
    psrs: Iterable[PulsarLike],
    conventions: Conventions = "auto",
    noisedict: Mapping[str, Any] | None = None,
) -> Iterator[KnownSignals]:
    """Yield the signals of each pulsar, with a copy of it that shares the large arrays.

    A `noisedict` is the user's explicit choice, so its values come even before the records.
    """
    copies = [copy_pulsar(psr, share=True) for psr in pulsar_list(psrs)]
    if noisedict is None:
        with_dictionary = [psr for psr in copies if _needs_dictionary(psr)]
        user_values = None
    else:
        with_dictionary = copies
        user_values = dictionary_keys.as_given_to(copies, noisedict)
        apply_noisedict(copies, user_values, report=False)

    with settled(with_dictionary, conventions):
        if with_dictionary:
            values = _uninjected_values(with_dictionary) if user_values is None else user_values
            report_unused(with_dictionary, values, whole_terms=True)

    for psr in copies:
        if psr in with_dictionary:
            yield _signals_with_dictionary(psr, overrule=user_values is not None)
        else:
            yield _recorded_signals(psr)


def known_signals_of(psr: Pulsar) -> KnownSignals:
    """The signals of one pulsar, for a caller that changes nothing. A mock is then not copied."""
    if _needs_dictionary(psr):
        return next(known_signals([psr]))
    return _recorded_signals(psr)


def _recorded_signals(psr: Pulsar) -> KnownSignals:
    assumed = set() if state.has_white_noise(psr) else {WHITE_NOISE}
    return KnownSignals(psr, white_noise(psr), state.records(psr), {}, assumed)


def real_name(name: str) -> str:
    """The name of the dictionary's term, when `keep_residuals` has added noise of its name."""
    return f"real_{name}"


def is_mock(psr: PulsarLike) -> bool:
    """Whether signals were injected, and the residuals hold nothing else."""
    was_injected = state.has_white_noise(psr) or state.names(psr, everything=False)
    return bool(was_injected) and not injection.has_unrecorded_part(psr)


def _needs_dictionary(psr: Pulsar) -> bool:
    """Whether the pulsar may have noise that only its dictionary describes."""
    # `is_mock` rebuilds every signal. That is not worth it if all the noise is on record anyway.
    if state.has_white_noise(psr) and not _unrecorded_keys(psr):
        return False
    return not is_mock(psr)


def _unrecorded_keys(psr: Pulsar) -> set[str]:
    """The dictionary's keys, less those of the white noise and of the signals on record."""
    keys = {key for key in psr.noisedict if not _is_white_key(str(key))}
    for name in state.names(psr):
        if state.is_extra_noise(psr, name):
            continue
        keys -= set(state.owned_keys(psr, name))
        if name in dictionary_keys.PROCESSES:
            keys -= {key for key, _ in dictionary_keys.process_keys(psr.name, name)}
            keys -= {f"{psr.name}_{end}" for end in dictionary_keys.PROCESSES[name].bin_keys}
    return keys - {psr.name}


def _is_white_key(key: str) -> bool:
    return key.endswith(dictionary_keys.WHITE_ENDINGS) and not published_keys.is_ecorr_term(key)


def white_noise(psr: PulsarLike, *, overrule: bool = False) -> WhiteRecord:
    """The white noise that was injected, or else that of the noise dictionary.

    The dictionary's has ECORR if the user's values include one. `overrule` chooses it in any case.
    """
    recorded = state.white(psr)
    if state.has_white_noise(psr) and not overrule:
        return recorded
    has_ecorr = dictionary_keys.has_own_ecorr(psr.name, recorded.backends, values_of(psr))
    return WhiteRecord(backends=recorded.backends, ecorr=has_ecorr)


def _signals_with_dictionary(psr: Pulsar, overrule: bool) -> KnownSignals:
    """The recorded signals and the dictionary's terms. With `overrule`, the terms come first."""
    toas = Toas(psr)
    values = values_of(psr)
    records = state.records(psr)
    reading = dictionary.other_terms(toas, values)
    for warning in reading.warnings + dictionary.white_term(toas, values).warnings:
        warn(warning)

    drawn = {}
    for term in reading.terms:
        signal = term.signal
        if state.is_extra_noise(psr, signal.name):
            signal = replaced(signal, {"name": real_name(signal.name)})
        name = signal.name
        came_with_record = set(term.keys.values()) <= set(state.owned_keys(psr, name))
        if name in records and (came_with_record or not overrule):
            continue
        if name in records and _has_values_of(records[name], term.keys, values):
            continue  # the record also knows the bins and the method, which values do not give
        prepared = signal.prepare_alone(toas)
        (drawn[name],) = prepared.injections_with_dms(Seed(0), {})
        records[name] = drawn[name].record

    is_empty = not state.names(psr) and not injection.has_unrecorded_part(psr)
    assumed = {WHITE_NOISE, *drawn} if is_empty else set()
    return KnownSignals(psr, white_noise(psr, overrule=overrule), records, drawn, assumed)


def _uninjected_values(psrs: list[Pulsar]) -> NoiseValues:
    """The pulsars' noise values, less those that came with an injected signal."""
    values = values_of_all(psrs)
    for psr in psrs:
        for name in state.names(psr):
            for key in state.owned_keys(psr, name):
                values.pop(key, None)
    return values


def _has_values_of(record: Record, keys: Mapping[str, str], values: NoiseValues) -> bool:
    """Whether the values under these keys are those that the process was injected with."""
    if not isinstance(record, FieldRecord) or "log10_A" not in record.params:
        return False
    injected = {"idx": record.idx, **record.params, "log10_A": record.reference_amplitude()}
    return all(
        np.array_equal(injected.get(name, np.nan), values[key]) for name, key in keys.items()
    )
