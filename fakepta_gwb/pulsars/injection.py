"""Adding signals to pulsars, rebuilding them and taking them out again.

These functions also work on the pulsars of other packages.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError, listing, warn
from ..noise.origins import NoiseValues, values_of
from ..protocols import Located, PulsarLike
from ..signals.prepared_signal import Injection
from ..signals.records import TIMING_FIT, DelayRecord, Record
from . import state, wideband


def current_residuals(psr: PulsarLike) -> Floats:
    """The pulsar's residuals, after checking that they can really be replaced."""
    declared = getattr(type(psr), "residuals", None)
    is_read_only = isinstance(declared, property) and declared.fset is None
    if is_read_only or not hasattr(psr, "__dict__"):
        raise InputError(
            f"The residuals of {psr.name} cannot be changed, as for any pulsar made from par and "
            "tim files. Inject into copy_array(psrs) instead."
        )
    residuals = _checks.floats(f"The residuals of {psr.name}", getattr(psr, "residuals", ()))
    if residuals.shape != np.shape(psr.toas):
        raise InputError(
            f"{psr.name} has residuals of shape {residuals.shape} for {len(psr.toas)} TOAs."
        )
    return residuals


def replace(psrs: Sequence[PulsarLike], injections: Sequence[Injection]) -> None:
    """Add each injection to its pulsar, replacing any earlier signal of that name.

    Everything is checked before any pulsar is changed.
    """
    by_name = {psr.name: psr for psr in psrs}
    changes = []
    with_earlier_signal = []
    maybe_unrecorded = []
    for injected in injections:
        psr = by_name[injected.pulsar]
        residuals = current_residuals(psr)
        is_repeated = injected.name in state.names(psr)
        if is_repeated:
            _check_same_kind(psr, injected)

        # If the user has zeroed the residuals, the earlier signal is no longer in them.
        if is_repeated and residuals.any():
            with_earlier_signal.append(psr)
            changes.append(injected.delay - state.delay(psr, injected.name))
        else:
            changes.append(injected.delay)
            if _is_listed_background(psr, injected) and residuals.any():
                maybe_unrecorded.append(psr.name)

    signal_names = list(dict.fromkeys(injected.name for injected in injections))
    _report_stale_fit(with_earlier_signal, signal_names)
    if maybe_unrecorded:
        warn(
            f"{listing(maybe_unrecorded)} may already hold {injections[0].name}, with no record to "
            "take it out by. The new one adds to it. Read a mock with load_array to replace its "
            "signals."
        )

    for injected, change in zip(injections, changes, strict=True):
        _apply(by_name[injected.pulsar], injected, change)


def add_to_data(psr: PulsarLike, injected: Injection) -> None:
    """Add an injection on top of the pulsar's data, whose own noise values stay as they are."""
    is_noise = injected.record.is_noise
    values = {} if is_noise else _new_values(psr, injected)
    _apply(psr, dataclasses.replace(injected, values=values), injected.delay)
    if is_noise:
        state.note_extra_noise(psr, injected.name)


def _new_values(psr: PulsarLike, injected: Injection) -> dict[str, Any]:
    noisedict = getattr(psr, "noisedict", None) or ()
    return {key: value for key, value in injected.values.items() if key not in noisedict}


def _check_same_kind(psr: PulsarLike, injected: Injection) -> None:
    """Refuse to replace the pulsar's signal of that name by one of another kind."""
    has_record = injected.name in state.names(psr, everything=False)
    if not has_record or type(state.record(psr, injected.name)) is not type(injected.record):
        raise InputError(f"A signal of another kind already has the name {injected.name!r}.")


def _is_listed_background(psr: PulsarLike, injected: Injection) -> bool:
    """Whether this is a common signal whose parameters are in the noise dictionary already."""
    noisedict = getattr(psr, "noisedict", None) or ()
    is_listed = not injected.values.keys().isdisjoint(noisedict)
    return injected.record.is_common and is_listed


def _apply(psr: PulsarLike, injected: Injection, change: Floats) -> None:
    """Add `change` to the residuals, and record the injection that it comes from."""
    psr.residuals = psr.residuals + change
    state.put(psr, injected.name, injected.record, injected.delay, injected.values)
    if injected.dm is not None:
        state.put_dm(psr, injected.name, injected.dm)


def accumulate(
    psr: PulsarLike,
    name: str,
    delay: Floats,
    record: Record | None = None,
    dm: Floats | None = None,
) -> None:
    """Add a delay, and its part of the wideband DMs, to any that is already there under `name`."""
    residuals = current_residuals(psr)
    earlier_delay = state.delay(psr, name) if name in state.names(psr) else 0.0
    total = delay + earlier_delay
    psr.residuals = residuals + delay
    state.put(psr, name, record, total, {})
    if dm is not None:
        state.put_dm(psr, name, dm + state.dms(psr).get(name, 0.0))


def add_call(
    psr: PulsarLike,
    name: str,
    delay: Floats,
    arguments: Mapping[str, Any],
    dm: Floats | None = None,
) -> None:
    """Add a delay as fakepta does: calls of one name add up, and each one's arguments are kept."""
    earlier = state.records(psr).get(name, DelayRecord(calls=()))
    if not isinstance(earlier, DelayRecord) or earlier.calls is None:
        raise InputError(f"{psr.name} already has a signal of another kind named {name!r}.")
    accumulate(psr, name, delay, DelayRecord(calls=(*earlier.calls, arguments)), dm)


def rebuild(
    psr: PulsarLike, signals: Iterable[str] | str | None, freqf: float = REFERENCE_MHZ
) -> Floats:
    """The summed delay of the named signals; by default, of all but white noise and the fit."""
    delays = (state.delay(psr, name, freqf) for name in _checked_names(psr, signals))
    return sum(delays, np.zeros(len(psr.toas)))


def remove(psr: PulsarLike, signals: Iterable[str] | str | None, freqf: float) -> None:
    """Subtract the named signals from the residuals, and drop their records."""
    signals = _checked_names(psr, signals)
    residuals = current_residuals(psr) - rebuild(psr, signals, freqf)
    _report_stale_fit([psr], signals)
    psr.residuals = residuals
    for name in signals:
        state.forget(psr, name)


def clear(psr: PulsarLike) -> None:
    """Zero the residuals, drop every record, and set any wideband DMs to the model's."""
    psr.residuals = np.zeros(len(psr.toas))
    for name in state.names(psr):
        state.forget(psr, name)
    wideband.make_ideal(psr)


def renamed_values(psr: Located, name: str) -> NoiseValues:
    """The pulsar's noise values with its new `name` in their keys.

    The keys that its records list are renamed too, in place.
    """
    old_prefix = f"{psr.name}_"
    new_prefix = f"{name}_"

    def renamed(key: str) -> str:
        if not str(key).startswith(old_prefix):
            return name if key == psr.name else key
        # The new name may begin with the old one, as "A_2" does with "A".
        has_new_name = new_prefix.startswith(old_prefix) and key.startswith(new_prefix)
        return key if has_new_name else new_prefix + key.removeprefix(old_prefix)

    for signal in state.names(psr, everything=False):
        state.set_owned_keys(psr, signal, map(renamed, state.owned_keys(psr, signal)))

    old_values = values_of(psr)
    new_values = NoiseValues()
    for key in old_values:
        new_values.take(old_values, key, renamed(key))
    for key in old_values:
        if renamed(key) == key:  # a value that already had the new name takes precedence
            new_values.take(old_values, key)
    return new_values


def unrecorded_part(psr: PulsarLike) -> Floats | None:
    """The residuals less the recorded signals, such as real data; None if only rounding is left."""
    delays = [state.delay(psr, name) for name in state.names(psr) if state.can_rebuild(psr, name)]
    largest = max(np.abs(values).max() for values in [psr.residuals, *delays])
    remainder = psr.residuals - sum(delays)
    rounding = 1e-8 * largest + 1e-14
    return remainder if np.abs(remainder).max() > rounding else None


def has_unrecorded_part(psr: PulsarLike) -> bool:
    """Whether the residuals hold anything besides the recorded signals, as real data do."""
    return unrecorded_part(psr) is not None


def real_residuals(psr: PulsarLike) -> Floats | None:
    """The residuals less the signals on record; None if their noise is simulated, or absent."""
    if state.has_white_noise(psr):
        return None
    for name, record in state.records(psr).items():
        if record.is_noise and not state.is_extra_noise(psr, name):
            return None
    return unrecorded_part(psr)


def real_data(psr: PulsarLike) -> Floats | None:
    """`real_residuals`, followed for wideband TOAs by the real DM residuals."""
    real = real_residuals(psr)
    if real is None or not wideband.is_wideband(psr):
        return real
    real_dms = wideband.residuals(psr) - sum(state.dms(psr).values())
    return np.append(real, real_dms)


def _report_stale_fit(psrs: Sequence[PulsarLike], signals: list[str]) -> None:
    """Warn that a timing fit still holds part of signals that are being replaced or removed."""
    fitted = [psr.name for psr in psrs if state.is_fitted(psr)]
    if fitted and signals and TIMING_FIT not in signals:
        warn(
            f"The timing fit of {listing(fitted)} stays, with what it absorbed of "
            f"{listing(signals)}. Call fit_timing_model() again, or remove {TIMING_FIT!r} too."
        )


def _checked_names(psr: PulsarLike, signals: Iterable[str] | str | None) -> list[str]:
    """The names of the chosen signals, followed by those of other records that are part of them."""
    if signals is None:
        return state.names(psr, everything=False)

    wanted = dict.fromkeys([signals] if isinstance(signals, str) else signals)
    choices = state.names(psr)
    names = [_checks.choice(f"signal in {psr.name}:", signal, choices) for signal in wanted]

    with_record = state.names(psr, everything=False)
    companions = []
    for name in names:
        record = state.record(psr, name) if name in with_record else None
        if isinstance(record, DelayRecord) and record.companions:
            companions += [other for other in record.companions if other in choices]
    return list(dict.fromkeys(names + companions))
