"""Adding signals to pulsars, rebuilding them and taking them out again.

The functions serve other packages' pulsars too.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError, listing, warn
from ..noise.origins import NoiseValues, values_of
from ..protocols import PulsarLike
from ..signals.prepared_signal import Injection
from ..signals.records import TIMING_FIT, DelayRecord, Record
from . import state, wideband


def current_residuals(psr: PulsarLike) -> Floats:
    """The pulsar's residuals, after checking that they can really be replaced."""
    declared = getattr(type(psr), "residuals", None)
    if (isinstance(declared, property) and declared.fset is None) or not hasattr(psr, "__dict__"):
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
    """Add each entry to its pulsar, in the place of any earlier signal of that name."""
    by_name = {psr.name: psr for psr in psrs}
    changes, stale, unrecorded = [], [], []
    for injected in injections:
        psr = by_name[injected.pulsar]
        residuals, repeated = current_residuals(psr), injected.name in state.names(psr)
        if repeated and (
            injected.name not in state.names(psr, everything=False)
            or type(state.record(psr, injected.name)) is not type(injected.record)
        ):
            raise InputError(f"A signal of another kind already has the name {injected.name!r}.")
        if repeated and residuals.any():  # not if they were zeroed by hand since
            stale.append(psr)
            changes.append(injected.delay - state.delay(psr, injected.name))
            continue
        changes.append(injected.delay)
        listed = not injected.values.keys().isdisjoint(getattr(psr, "noisedict", None) or ())
        if injected.record.is_common and listed and residuals.any():
            unrecorded.append(psr.name)
    _report_stale_fit(stale, list({injected.name: None for injected in injections}))
    if unrecorded:
        warn(
            f"{listing(unrecorded)} may already hold {injections[0].name}, with no record to take "
            "it out by. The new one adds to it. Read a mock with load_array to replace its signals."
        )
    for injected, change in zip(injections, changes, strict=True):
        psr = by_name[injected.pulsar]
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
    residuals, known = current_residuals(psr), name in state.names(psr)
    total = delay + (state.delay(psr, name) if known else 0.0)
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
    """The sum of the named signals; by default, of all but the white noise and the fit."""
    delays = (state.delay(psr, name, freqf) for name in _known(psr, signals))
    return sum(delays, np.zeros(len(psr.toas)))


def remove(psr: PulsarLike, signals: Iterable[str] | str | None, freqf: float) -> None:
    signals = _known(psr, signals)
    residuals = current_residuals(psr) - rebuild(psr, signals, freqf)
    _report_stale_fit([psr], signals)
    psr.residuals = residuals
    for name in signals:
        state.forget(psr, name)


def clear(psr: PulsarLike) -> None:
    psr.residuals = np.zeros(len(psr.toas))
    for name in state.names(psr):
        state.forget(psr, name)
    wideband.make_ideal(psr)


def renamed_values(psr: Any, name: str) -> NoiseValues:
    """The noise dictionary under a new name, to which the records' keys move too."""
    old, new = f"{psr.name}_", f"{name}_"

    def renamed(key: str) -> str:
        moves = str(key).startswith(old) and not (new.startswith(old) and key.startswith(new))
        return name if key == psr.name else new + key.removeprefix(old) if moves else key

    for signal in state.names(psr, everything=False):
        state.set_owned_keys(psr, signal, map(renamed, state.owned_keys(psr, signal)))
    before, after = values_of(psr), NoiseValues()
    for key in before:
        after.take(before, key, renamed(key))
    for key in before:
        if renamed(key) == key:  # a value that has the new name already wins
            after.take(before, key)
    return after


def unrecorded_part(psr: PulsarLike) -> Floats | None:
    """What the residuals hold beyond the signals on record, as real data do; None if nothing."""
    parts = [state.delay(psr, name) for name in state.names(psr) if state.can_rebuild(psr, name)]
    size, rest = max(np.abs(p).max() for p in [psr.residuals, *parts]), psr.residuals - sum(parts)
    return rest if np.abs(rest).max() > 1e-8 * size + 1e-14 else None


def has_unrecorded_part(psr: PulsarLike) -> bool:
    return unrecorded_part(psr) is not None


def real_residuals(psr: PulsarLike) -> Floats | None:
    """The residuals less the signals on record; None if their noise is simulated, or absent."""
    simulated = state.has_white_noise(psr) or any(r.is_noise for r in state.records(psr).values())
    return None if simulated else unrecorded_part(psr)


def real_data(psr: PulsarLike) -> Floats | None:
    """`real_residuals`, followed for wideband TOAs by the real DM residuals."""
    real = real_residuals(psr)
    if real is None or not wideband.is_wideband(psr):
        return real
    return np.append(real, wideband.residuals(psr) - sum(state.dms(psr).values()))


def _report_stale_fit(psrs: Sequence[PulsarLike], signals: list[str]) -> None:
    fitted = [psr.name for psr in psrs if state.is_fitted(psr)]
    if fitted and signals and TIMING_FIT not in signals:
        warn(
            f"The timing fit of {listing(fitted)} stays, with what it absorbed of "
            f"{listing(signals)}. Call fit_timing_model() again, or remove {TIMING_FIT!r} too."
        )


def _known(psr: PulsarLike, signals: Iterable[str] | str | None) -> list[str]:
    if signals is None:
        return state.names(psr, everything=False)
    wanted, choices = (
        dict.fromkeys([signals] if isinstance(signals, str) else signals),
        state.names(psr),
    )
    names = [_checks.choice(f"signal in {psr.name}:", signal, choices) for signal in wanted]
    records = (state.record(psr, n) for n in names if n in state.names(psr, everything=False))
    others = [n for r in records if isinstance(r, DelayRecord) for n in r.companions or ()]
    return list(dict.fromkeys([*names, *(name for name in others if name in choices)]))
