"""Adding white noise to a pulsar, drawing its values, and describing it to other packages."""

from collections.abc import Sequence

import numpy as np

from .. import _checks
from ..errors import listing, warn
from ..noise import dictionary, dictionary_keys
from ..noise.dictionary_keys import EQUADS, NEGLIGIBLE
from ..noise.origins import FILLED, GIVEN, PLACEHOLDER, NoiseValues, set_values, values_of
from ..protocols import MockPulsar
from ..sampling.seeds import Seed
from ..signals.prepared_signal import Injection
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from ..signals.white import PreparedWhiteNoise, WhiteRecord
from . import injection, state, wideband

# Uniform ranges of EFAC, log10 EQUAD and log10 ECORR.
RANGES = {
    "fakepta": ((0.5, 2.5), (-8.0, -5.0), (-10.0, -7.0)),
    "paper": ((0.8, 1.1), (-8.0, -6.0), (-8.0, -6.0)),
}
_SCATTER_OF_NOISE = (0.3, 1.5)  # median |residual| / error; Gaussian noise has 0.67
_FEWEST_TOAS = 20
PLACEHOLDER_PTA = "FAKE"
# enterprise_extensions' stock models give ECORR only to backends with one of these in the name.
_STOCK_ECORR_BACKENDS = ("ASP", "GUPPI", "PUPPI", "YUPPI", "CHIME", "VEGAS")


def add_white_noise(
    psr: MockPulsar,
    ecorr: bool,
    ranges: str | None,
    equad: str,
    dt: float,
    min_toas: int,
    seed: Seed,
) -> None:
    """Do the work of `Pulsar.add_white_noise`. `ranges` is a key of `RANGES`, or None."""
    noisedict = randomised(psr, ranges, equad, ecorr, seed) if ranges else values_of(psr)
    toas = Toas(psr)
    reading = dictionary.white_term(toas, noisedict, bool(ecorr), dt, min_toas)
    (prepared,) = reading.terms[0].signal.prepare([toas], SimulationOptions())
    for warning in reading.warnings:
        warn(warning)
    if ecorr and isinstance(prepared, PreparedWhiteNoise) and not prepared.has_ecorr:
        warn(
            f"ECORR has no effect on {psr.name}: no backend with a log10_ecorr has an epoch of "
            f"{min_toas} or more TOAs within {dt:g} s."
        )

    if not injection.current_residuals(psr).any():
        state.forget(psr, WHITE_NOISE)  # the user has zeroed the residuals since any was added
        _report_real_dms(psr)
    elif WHITE_NOISE in state.names(psr):
        warn(
            f"{psr.name} already holds white noise, and now holds more than its noise values say. "
            "To draw it anew, call remove_signal('white_noise') or make_ideal() first."
        )
    else:
        _report_real_white_noise(psr)

    set_values(psr, noisedict)
    (injected,) = prepared.injections_with_dms(seed, {})
    injection.accumulate(psr, WHITE_NOISE, injected.delay, injected.record, injected.dm)
    publish(psr, injected)


def _report_real_dms(psr: MockPulsar) -> None:
    """Warn if the wideband DM measurements scatter as their errors say, like real ones."""
    if not wideband.is_wideband(psr):
        return
    unrecorded = wideband.residuals(psr) - sum(state.dms(psr).values())
    scatter = np.nanmedian(np.abs(unrecorded) / wideband.errors(psr))
    if scatter > _SCATTER_OF_NOISE[0]:
        warn(
            f"The residuals of {psr.name} are zero, but its wideband DM measurements still hold "
            "their real noise, and now get more. To clear both, call make_ideal() first."
        )


def _report_real_white_noise(psr: MockPulsar) -> None:
    """Warn if the residuals scatter from TOA to TOA as their errors say, like real ones."""
    unrecorded = injection.unrecorded_part(psr)
    if unrecorded is None or len(unrecorded) < _FEWEST_TOAS or not psr.toaerrs.all():
        return
    errors = np.hypot(psr.toaerrs[1:], psr.toaerrs[:-1])
    scatter = np.median(np.abs(np.diff(unrecorded)) / errors)
    if _SCATTER_OF_NOISE[0] < scatter < _SCATTER_OF_NOISE[1]:
        warn(
            f"The residuals of {psr.name} seem to hold white noise already, and will now hold more "
            "than its noise values say. To replace real data, call make_ideal() first."
        )


def publish(psr: MockPulsar, injected: Injection) -> None:
    """Set the pulsar's noise values and flags, so that an analysis models the injected noise."""
    record = injected.record
    if not isinstance(record, WhiteRecord):
        return
    values = values_of(psr)
    dictionary_keys.put_backends(psr.name, values, record.backends)
    set_values(psr, values)

    # The stock models give ECORR only to pulsars that are flagged as NANOGrav's.
    pta_flags = np.asarray(psr.flags.get("pta", ()), str)
    has_stock_ecorr = record.ecorr and any(map(_is_stock, record.backends))
    if has_stock_ecorr and (pta_flags == PLACEHOLDER_PTA).all():
        psr.flags["pta"] = np.full(len(psr.toas), "NANOGrav")
    set_values(psr, dictionary_keys.completed(psr, injected=True, overrule=False))


def randomised(psr: MockPulsar, ranges: str, equad: str, ecorr: bool, seed: Seed) -> NoiseValues:
    """The pulsar's noise dictionary with white-noise values drawn anew for each backend."""
    low, high = np.transpose(RANGES[_checks.choice("set of ranges", ranges, RANGES)])
    convention = _checks.choice("EQUAD convention", equad, ("tnequad", "t2equad"))
    generator = seed.named("white values", psr.name).generator()

    noisedict = values_of(psr)
    for backend in dictionary_keys.backends_of(psr):
        prefix = dictionary_keys.white_key(psr.name, backend, "")
        efac, log10_equad, log10_ecorr = generator.uniform(low, high).tolist()
        for key in EQUADS:
            noisedict.pop(prefix + key, None)
        noisedict |= {prefix + "efac": efac, f"{prefix}log10_{convention}": log10_equad}
        if ecorr:
            alias = dictionary_keys.ecorr_alias(psr.name, noisedict, backend)
            noisedict.pop(alias or "", None)
            noisedict[prefix + "log10_ecorr"] = log10_ecorr
    return noisedict


def saved_values(psr: MockPulsar) -> NoiseValues:
    """The noise dictionary for other packages: every white term, and ECORR only where injected."""
    values = dictionary_keys.completed(psr, injected=state.has_white_noise(psr), overrule=True)
    for backend in _backends_without_ecorr(psr):
        key = dictionary_keys.white_key(psr.name, backend, "log10_ecorr")
        log10_ecorr = dictionary_keys.backend_noise(psr.name, values, backend).log10_ecorr
        origin = PLACEHOLDER if log10_ecorr is None else FILLED
        if dictionary_keys.has_own_ecorr(psr.name, [backend], values_of(psr)):
            origin = GIVEN  # so that the key still overrides an ECORR for the whole pulsar
        values.put(key, NEGLIGIBLE, origin)

        alias = dictionary_keys.ecorr_alias(psr.name, values, backend)
        if alias:
            values.put(alias, NEGLIGIBLE)
    return values


def report_lost_values(psrs: Sequence[MockPulsar]) -> None:
    """Warn of injected white noise that the noise dictionary no longer describes."""
    lost = []
    for psr in filter(state.has_white_noise, psrs):
        for backend in dictionary_keys.backends_of(psr):
            if not dictionary_keys.white_terms(psr.name, [backend], values_of(psr)):
                lost.append(f"{psr.name} ({backend})")
    if lost:
        warn(
            f"White noise was injected, but its values are gone from the noisedict of "
            f"{listing(lost)}. EFAC 1 and no EQUAD stand in for them."
        )


def report_absent_noise(psrs: Sequence[MockPulsar]) -> None:
    """Warn of mock pulsars that lack the white noise which any analysis assumes."""
    absent = []
    for psr in psrs:
        if state.has_white_noise(psr) or not state.names(psr, everything=False):
            continue
        if not injection.has_unrecorded_part(psr):
            absent.append(psr.name)
    if absent:
        warn(
            f"No white noise was injected into {listing(absent, 6)}, but the model expects that of "
            "their TOA errors. Spectra will come out too steep and too low."
        )


def report_absent_ecorr(psrs: Sequence[MockPulsar]) -> None:
    """Warn of an ECORR that the user set, that could have been injected, and that was not."""
    absent = []
    for psr in filter(state.has_white_noise, psrs):
        user_noises = dictionary_keys.backend_noises(psr, values_of(psr).without_filled())
        if (
            not state.white(psr).ecorr
            and WhiteRecord(backends=user_noises, ecorr=True).prepared(Toas(psr)).has_ecorr
            and not injection.has_unrecorded_part(psr)  # last, since it rebuilds every signal
        ):
            absent.append(psr.name)
    if absent:
        warn(
            f"The noise values list an ECORR that was not injected into {listing(absent)}, so it "
            f"is saved as {NEGLIGIBLE:g}. To inject it, use add_white_noise(add_ecorr=True)."
        )


def report_missed_ecorr(psrs: Sequence[MockPulsar]) -> None:
    """Warn of injected ECORR that the stock models of enterprise_extensions would leave out."""
    missed = []
    for psr in filter(state.has_white_noise, psrs):
        backends = sorted(_injected_ecorr(psr))
        if "NANOGrav" in psr.flags.get("pta", ()):
            backends = [backend for backend in backends if not _is_stock(backend)]
        if backends:
            missed.append(f"{psr.name} ({', '.join(backends)})")
    if missed:
        warn(
            f"Stock models such as model_2a will miss the ECORR of {listing(missed, 4)}: they give "
            "it only to NANOGrav's backends. Use enterprise_model, or add EcorrKernelNoise with "
            "the selection by_backend to your own model."
        )


def _injected_ecorr(psr: MockPulsar) -> set[str]:
    """The backends whose TOAs received ECORR."""
    return state.white(psr).prepared(Toas(psr)).backends_with_ecorr


def _backends_without_ecorr(psr: MockPulsar) -> list[str]:
    """The backends of a mock that are known to have no ECORR.

    None is known if real residuals lie under the injected noise, since those may hold any ECORR.
    """
    if not state.has_white_noise(psr):
        return []
    absent = sorted(set(dictionary_keys.backends_of(psr)) - _injected_ecorr(psr))
    return [] if not absent or injection.has_unrecorded_part(psr) else absent


def _is_stock(backend: str) -> bool:
    return any(name in backend for name in _STOCK_ECORR_BACKENDS)
