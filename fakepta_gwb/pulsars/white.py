"""EFAC, EQUAD and ECORR."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, listing, warn
from ..model.noise_matrix import Epochs, NoiseMatrix
from ..sampling.seeds import Seed
from . import ledger, noise_values
from .noise_values import EQUADS, NEGLIGIBLE

# Uniform ranges of EFAC, log10 EQUAD and log10 ECORR.
RANGES = {
    "fakepta": ((0.5, 2.5), (-8.0, -5.0), (-10.0, -7.0)),
    "paper": ((0.8, 1.1), (-8.0, -6.0), (-8.0, -6.0)),
}
ECORR_DT, ECORR_MIN_TOAS = 1.0, 2  # enterprise's epochs: the span in seconds, and the fewest TOAs
PLACEHOLDER_PTA = "FAKE"
# enterprise_extensions' stock models give ECORR only to backends with one of these in the name.
_STOCK_ECORR_BACKENDS = ("ASP", "GUPPI", "PUPPI", "YUPPI", "CHIME", "VEGAS")


def epoch_numbers(toas: Floats, dt: float) -> Indices:
    """Each TOA's epoch. As in enterprise, an epoch ends `dt` seconds after its first TOA."""
    order = np.argsort(toas, kind="stable")
    times = toas[order]
    opens = np.diff(times, prepend=-np.inf) >= dt
    starts = np.flatnonzero(opens)
    ends = np.append(starts[1:], len(times))
    too_long = times[ends - 1] - times[starts] >= dt
    for start, end in zip(starts[too_long], ends[too_long], strict=True):
        for index in range(start + 1, end):
            if times[index] - times[start] >= dt:
                opens[index], start = True, index
    numbers = np.empty(len(toas), np.intp)
    numbers[order] = np.cumsum(opens) - 1
    return numbers


class WhiteNoise:
    """One pulsar's white noise, ready to draw. `doubts` lists what the user should be told."""

    def __init__(
        self,
        psr: Any,
        noisedict: dict[str, Any],
        ecorr: bool = False,
        dt: float = ECORR_DT,
        min_toas: int = ECORR_MIN_TOAS,
    ) -> None:
        dt, min_toas = _checks.positive("ecorr_dt", dt), _checks.count("ecorr_min_toas", min_toas)
        self.name, self.model = psr.name, {"ecorr": bool(ecorr), "dt": dt, "min_toas": min_toas}
        toas, flags = (
            _checks.finite(f"The TOAs of {psr.name}", psr.toas),
            np.asarray(psr.backend_flags),
        )
        errors = _checks.one_each(f"toaerrs of {psr.name}", psr.toaerrs, len(toas), "TOAs")
        if flags.shape != toas.shape:
            raise InputError(f"{psr.name} has {flags.size} backend flags for {len(toas)} TOAs.")
        self.variance, self._flags = np.empty(len(toas)), flags
        self._epochs, self._jitter = np.zeros(len(toas), np.intp), np.zeros(len(toas))
        self._epoch_count = 0
        self.doubts: list[str] = []
        for backend in noise_values.backends_of(psr):
            rows = np.flatnonzero(flags == backend)
            noise = noise_values.backend_noise(psr.name, noisedict, backend)
            if noise.efac is None:
                self.doubts.append(f"{psr.name} has no EFAC for backend {backend}; using 1.")
            for key in noise.passed_over:
                self.doubts.append(f"{key} is passed over: another spelling takes precedence.")
            for kind in noise_values.WHITE_ENDINGS:
                for key in {kind, f"{backend}_{kind}"} & noisedict.keys():
                    full = noise_values.white_key(psr.name, backend, kind)
                    self.doubts.append(f"{key} is passed over: in psr.noisedict, write {full}.")
            equad = noise.equad_as(EQUADS[0])
            self.variance[rows] = (noise.scale * errors[rows]) ** 2
            self.variance[rows] += 0.0 if equad is None else 100.0**equad
            if ecorr and noise.log10_ecorr is not None:
                epochs = epoch_numbers(toas[rows], dt)
                sizes = np.bincount(epochs)
                self._jitter[rows] = (sizes[epochs] >= min_toas) * 10.0**noise.log10_ecorr
                self._epochs[rows] = epochs + self._epoch_count
                self._epoch_count += len(sizes)
        self._deviation, self.has_ecorr = np.sqrt(self.variance), bool(self._jitter.any())

    def add_to(self, rows: Floats, seed: Seed) -> None:
        """Add one realisation to each row."""
        generators = seed.named("white", self.name).generators(len(rows))
        for row, generator in zip(rows, generators, strict=True):
            row += self._deviation * generator.standard_normal(len(row))
            if self.has_ecorr:
                row += self._jitter * generator.standard_normal(self._epoch_count)[self._epochs]

    def matrix(self) -> NoiseMatrix:
        epochs = (Epochs(self._epochs, self._jitter),) if self.has_ecorr else ()
        return NoiseMatrix(self.variance, epochs)

    def backends_with_ecorr(self) -> set[str]:
        return set(self._flags[self._jitter > 0].tolist())

    def inject(self, psr: Any, seed: Seed) -> None:
        delay = np.zeros((1, len(self.variance)))
        self.add_to(delay, seed)
        if not ledger.current_residuals(psr).any():
            psr.stored_delays.pop(ledger.WHITE_NOISE, None)  # zeroed by hand since
        ledger.add_delay(psr, ledger.WHITE_NOISE, delay[0], None)
        psr.white_model = self.model | {"ecorr": self.has_ecorr}
        stock = any(map(_is_stock, noise_values.backends_of(psr)))
        if self.has_ecorr and stock and set(psr.flags.get("pta", ())) <= {PLACEHOLDER_PTA}:
            psr.flags["pta"] = np.full(len(psr.toas), "NANOGrav")
        psr.noisedict.update(noise_values.completed(psr, overrule=False))


def randomised(psr: Any, ranges: str, equad: str, ecorr: bool, seed: Seed) -> dict[str, Any]:
    """The pulsar's noise dictionary with white-noise values drawn anew for each backend."""
    low, high = np.transpose(RANGES[_checks.choice("set of ranges", ranges, RANGES)])
    convention = f"log10_{_checks.choice('EQUAD convention', equad, ('tnequad', 't2equad'))}"
    generator, noisedict = seed.named("white values", psr.name).generator(), dict(psr.noisedict)
    for backend in noise_values.backends_of(psr):
        prefix = noise_values.white_key(psr.name, backend, "")
        efac, log10_equad, log10_ecorr = generator.uniform(low, high).tolist()
        for key in EQUADS:
            noisedict.pop(prefix + key, None)
        noisedict |= {prefix + "efac": efac, prefix + convention: log10_equad}
        if ecorr:
            noisedict.pop(f"{psr.name}_basis_ecorr_{backend}_log10_ecorr", None)
            noisedict[prefix + "log10_ecorr"] = log10_ecorr
    return noisedict


def wants_ecorr(psr: Any) -> bool:
    """Whether the user's noise values include an ECORR."""
    values = noise_values.set_by_user(psr.noisedict)
    return "ecorr" in noise_values.white_terms(psr.name, noise_values.backends_of(psr), values)


def report_lost_values(psrs: Sequence[Any]) -> None:
    """Warn of injected white noise that the noise dictionary no longer describes."""
    if lost := [
        f"{psr.name} ({backend})"
        for psr in psrs
        for backend in (noise_values.backends_of(psr) if psr.white_model else ())
        if not noise_values.has_white_values(psr.name, [backend], psr.noisedict)
    ]:
        warn(
            f"White noise was injected, but its values are gone from the noisedict of "
            f"{listing(lost)}. EFAC 1 and no EQUAD stand in for them."
        )


def report_absent_noise(psrs: Sequence[Any]) -> None:
    """Warn of mock pulsars that lack the white noise which any analysis assumes."""
    if absent := [
        psr.name
        for psr in psrs
        if not psr.white_model and psr.signal_model and not ledger.has_unrecorded_part(psr)
    ]:
        warn(
            f"No white noise was injected into {listing(absent, 6)}, but the model expects that of "
            "their TOA errors. Spectra will come out too steep and too low."
        )


def saved_values(psr: Any) -> dict[str, Any]:
    """The noise dictionary for other packages: every white term, and ECORR only where injected."""
    values = noise_values.completed(psr, overrule=True)
    for backend in _backends_without_ecorr(psr):
        key = noise_values.white_key(psr.name, backend, "log10_ecorr")
        given = noise_values.backend_noise(psr.name, values, backend).log10_ecorr
        # A value of the user's stays one, so that it still hides the pulsar's general ECORR.
        ours = noise_values.Placeholder if given is None else noise_values.Filled
        values[key] = NEGLIGIBLE if _has_own_ecorr(psr, backend) else ours(NEGLIGIBLE)
        if (alias := f"{psr.name}_basis_ecorr_{backend}_log10_ecorr") in values:
            values[alias] = NEGLIGIBLE
    return values


def _has_own_ecorr(psr: Any, backend: str) -> bool:
    values = noise_values.set_by_user(psr.noisedict)
    return noise_values.backend_noise(psr.name, values, backend).log10_ecorr is not None


def _backends_without_ecorr(psr: Any) -> list[str]:
    """Those of a mock. Real residuals under the injected noise may hold any ECORR."""
    if not psr.white_model:
        return []
    injected = WhiteNoise(psr, psr.noisedict, **psr.white_model).backends_with_ecorr()
    absent = [backend for backend in noise_values.backends_of(psr) if backend not in injected]
    return [] if not absent or ledger.has_unrecorded_part(psr) else absent


def report_absent_ecorr(psrs: Sequence[Any]) -> None:
    """Warn of an ECORR that the user set, that could have been injected, and that was not."""
    if absent := [
        psr.name
        for psr in psrs
        if psr.white_model
        and not psr.white_model["ecorr"]
        and wants_ecorr(psr)  # first, since the next check rebuilds every signal
        and not ledger.has_unrecorded_part(psr)
        and WhiteNoise(psr, noise_values.set_by_user(psr.noisedict), ecorr=True).has_ecorr
    ]:
        warn(
            f"The noise values list an ECORR that was not injected into {listing(absent)}, so it "
            f"is saved as {NEGLIGIBLE:g}. To inject it, use add_white_noise(add_ecorr=True)."
        )


def report_missed_ecorr(psrs: Sequence[Any]) -> None:
    """Warn of injected ECORR that the stock models of enterprise_extensions would leave out."""
    missed = []
    for psr in psrs:
        if psr.white_model and psr.white_model["ecorr"]:
            injected = WhiteNoise(psr, psr.noisedict, **psr.white_model).backends_with_ecorr()
            flagged = "NANOGrav" in psr.flags.get("pta", ())
            if unseen := sorted(b for b in injected if not (flagged and _is_stock(b))):
                missed.append(f"{psr.name} ({', '.join(unseen)})")
    if missed:
        warn(
            f"Stock models such as model_2a will miss the ECORR of {listing(missed, 4)}: they give "
            "it only to NANOGrav's backends. Use enterprise_model, or add EcorrKernelNoise with "
            "the selection by_backend to your own model."
        )


def _is_stock(backend: str) -> bool:
    return any(name in backend for name in _STOCK_ECORR_BACKENDS)


def add_white_noise(
    psr: Any, ecorr: bool, ranges: str | None, equad: str, dt: float, min_toas: int, seed: Seed
) -> None:
    noisedict = randomised(psr, ranges, equad, ecorr, seed) if ranges else dict(psr.noisedict)
    noise = WhiteNoise(psr, noisedict, ecorr, dt, min_toas)
    for doubt in noise.doubts:
        warn(doubt)
    if ecorr and not noise.has_ecorr:
        warn(
            f"ECORR has no effect on {psr.name}: no backend with a log10_ecorr has an epoch of "
            f"{min_toas} or more TOAs within {dt:g} s."
        )
    if ledger.current_residuals(psr).any() and ledger.WHITE_NOISE in psr.stored_delays:
        warn(
            f"{psr.name} already holds white noise, and now holds more than its noise values say. "
            "To draw it anew, call remove_signal('white_noise') or make_ideal() first."
        )
    psr.noisedict.clear()
    psr.noisedict.update(noisedict)
    noise.inject(psr, seed)
