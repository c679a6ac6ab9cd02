"""Red, DM, chromatic and system noise, drawn by the same sampler as the background."""

import inspect
from collections.abc import Container
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError, warn
from ..model.background import Background
from ..model.noise_matrix import NoiseMatrix
from ..model.spectra import NAMED, parameter_defaults, without_power_law
from ..sampling.sampler import Sampler
from ..sampling.seeds import Seed, as_seed
from . import conventions, ledger, noise_values
from .noise_values import PROCESSES

NOISE_METHODS = ("periodic", "exact")
_SYSTEM_BINS = 30


class IntrinsicNoise:
    """One time-correlated noise of one pulsar, ready to draw."""

    def __init__(
        self,
        psr: Any,
        signal: str,
        spectrum: Any,
        *,
        idx: float,
        freqf: float = REFERENCE_MHZ,
        backend: str | None = None,
        components: int | None = None,
        method: str = "periodic",
        Tspan: float | None = None,
        **description: Any,
    ) -> None:
        self.signal, self._backend, self._name = signal, backend, psr.name
        self.mask = None
        if backend is not None:
            _checks.choice(f"backend of {psr.name}:", backend, noise_values.backends_of(psr))
            self.mask = np.asarray(psr.backend_flags) == backend
        self.sampler = Sampler(
            [psr],
            Background(spectrum, "curn", **description),
            _checks.choice("noise method", method, NOISE_METHODS),
            components,
            Tspan=(psr.Tspan or None) if Tspan is None else Tspan,
            name=signal,
            idx=idx,
            freqf=freqf,
        )

    def add_to(self, rows: Floats, seed: Seed) -> None:
        """Add one realisation to each row."""
        delays = self.sampler.residuals(len(rows), seed.named(self._name))[0]
        rows += delays if self.mask is None else delays * self.mask

    def matrix(self) -> NoiseMatrix:
        sampler = self.sampler
        f, variances = sampler._process.frequencies, sampler._process.variances()
        waves = np.exp(2j * np.pi * np.outer(sampler._observations.times[0], f))
        factor = (waves * np.sqrt(variances)).view(float)
        for weight in (sampler._scales[0], self.mask):
            factor *= 1.0 if weight is None else weight[:, None]
        return NoiseMatrix.of_factor(factor)

    def inject(self, psr: Any, seed: Seed, parameters: dict[str, Any]) -> None:
        """Add the noise, listing `parameters` in the noise dictionary for as long as it is in."""
        f, amplitudes, variances = self.sampler._realise(seed.named(self._name), None)
        delays = self.sampler._evaluate(f, amplitudes)
        if self.mask is not None:
            delays[0] *= self.mask
        records = ledger.sinusoid_records(self.sampler, f, amplitudes, variances)
        records[0]["backend"] = self._backend
        listed = {f"{psr.name}_{self.signal}_{key}": value for key, value in parameters.items()}
        ledger.replace_signal([psr], self.signal, delays, records, listed)


def add_named_noise(
    psr: Any, signal: str, spectrum: Any, f_psd: Any, backend: str | None, given: dict[str, Any]
) -> None:
    """fakepta's `add_red_noise` and its kin. `given` holds options and spectrum parameters."""
    given = dict(given)
    reading = conventions.checked(given.pop("conventions", "auto"))
    rng = given.pop("rng", None)
    keys = ("components", "method", "Tspan", "f_min", "f_max", "idx", "freqf", "custom_psd")
    options = {key: value for key in keys if (value := given.pop(key, None)) is not None}
    for key in given.keys() & {"backend", "orf", "name", "signal"}:
        raise InputError(f"{signal} takes no {key}. For one backend's noise, see add_system_noise.")
    tabulated = "custom_psd" in options or spectrum == "custom"
    given = without_power_law(spectrum, given)
    bins = _model_bins(psr, signal)
    if not bins and "components" not in options:
        if given or tabulated:
            warn(
                f"No {signal} is added to {psr.name}: its custom_model has no bins for it. "
                "Set them there, or pass components."
            )
        return
    from_dictionary = not given and not tabulated and not callable(spectrum)
    if f_psd is None and not tabulated:
        options.setdefault("components", bins)
    options |= {"backend": backend, "f_psd": f_psd}
    with conventions.settled([psr] if from_dictionary else [], reading):
        _add_noise(psr, signal, spectrum, None if from_dictionary else given, options, rng)


def _add_noise(
    psr: Any,
    signal: str,
    spectrum: Any,
    given: dict[str, Any] | None,
    options: dict[str, Any],
    rng: Any,
) -> None:
    stored, explicit = noise_values.process_parameters(psr, signal), given or {}
    if given is None:
        wanted = parameter_defaults(_checks.choice("spectrum", spectrum, [*NAMED, "custom"]))
        needed = {key for key, default in wanted.items() if default is inspect.Parameter.empty}
        if missing := sorted((needed | {"log10_A", "gamma"}) - set(stored)):
            warn(
                f"No {signal} is added to {psr.name}: pass {' and '.join(missing)}, or put "
                f"{psr.name}_{signal}_{missing[0]} and so on in its noisedict."
            )
            return
        given = {key: stored[key] for key in wanted if key in stored}
        # They stay listed under fakepta's spelling if an earlier call put them there.
        owned = ledger.owned_keys(psr, signal)
        explicit = {k: v for k, v in given.items() if f"{psr.name}_{signal}_{k}" in owned}
    options.setdefault("idx", _index(signal, stored))
    noise = IntrinsicNoise(psr, signal, spectrum, **options, **given)
    noise.inject(psr, as_seed(rng), explicit)


def noises_in_dictionary(psr: Any, method: str, leave: Container[str] = ()) -> list[IntrinsicNoise]:
    """Every power-law noise that the pulsar's noise dictionary describes, but those in `leave`."""
    systems = {f"system_noise_{backend}": backend for backend in noise_values.backends_of(psr)}
    noises = []
    for signal in [*PROCESSES, *systems]:
        stored, bins = noise_values.process_parameters(psr, signal), _model_bins(psr, signal)
        idx = _index(signal, stored)
        stored.pop("idx", None)
        if not stored or signal in leave:
            continue
        if set(stored) != {"log10_A", "gamma"} or not bins:
            reason = "they are no power law's log10_A and gamma" if bins else "it has no bins"
            warn(f"The {signal} values of {psr.name} ({', '.join(stored)}) are not used: {reason}.")
            continue
        stored |= {"idx": idx, "backend": systems.get(signal), "components": bins, "method": method}
        noises.append(IntrinsicNoise(psr, signal, "powerlaw", **stored))
    return noises


def follows_dictionary(psr: Any, signal: str) -> bool:
    """Whether `noises_in_dictionary` has the spectrum, bins and scaling of a recorded noise."""
    record, stored = psr.signal_model[signal], noise_values.process_parameters(psr, signal)
    if signal not in noise_values.processes_in(psr) or record["spectrum"] != "powerlaw":
        return False
    top = record.get("band", record["f"])[-1] * psr.Tspan
    return (
        record["idx"] == _index(signal, stored)
        and (not record["idx"] or record.get("freqf", REFERENCE_MHZ) == REFERENCE_MHZ)
        and abs(top - (_model_bins(psr, signal) or 0)) < 0.51
    )


def covariance(psr: Any, signal: str, freqf: float) -> NoiseMatrix:
    """The time-domain covariance of a recorded signal, in this pulsar."""
    stochastic = [name for name, record in psr.signal_model.items() if "fourier" in record]
    record = psr.signal_model[_checks.choice(f"signal in {psr.name}:", signal, stochastic)]
    if not ledger.has_independent_modes(record):
        raise InputError(f"The record of {signal} does not fix its covariance; use a Sampler's.")
    f, variances = ledger.mode_variances(record)
    times = np.asarray(psr.toas) - record.get("t0", 0.0)
    waves = np.exp(2j * np.pi * np.outer(times, f)) - record.get("pinned", False)
    basis = (waves * np.sqrt(variances)).view(float)
    if (weight := ledger.weight(psr, record, freqf)) is not None:
        basis *= weight[:, None]
    own = record["orf_row"][record["orf_index"]] if "orf_row" in record else 1.0
    return NoiseMatrix.of_factor(np.sqrt(own) * basis)


def _model_bins(psr: Any, signal: str) -> int | None:
    if signal not in PROCESSES:
        return _SYSTEM_BINS
    return psr.custom_model.get(PROCESSES[signal].model_key)


def _index(signal: str, stored: dict[str, Any]) -> float:
    return stored.get("idx", PROCESSES[signal].idx) if signal in PROCESSES else 0.0
