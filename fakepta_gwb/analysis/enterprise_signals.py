"""enterprise's own signal for each shape that one of ours can have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._fakepta import quiet_import
from ..errors import InputError, require, warn
from ..model import correlations
from ..model.noise_matrix import Epochs
from ..model.psd import rescaling
from ..noise.dictionary_keys import NEGLIGIBLE
from ..pulsars.known_signals import KnownSignals
from ..pulsars.pulsar import Pulsar
from ..signals.field_record import CHANGING, FieldRecord, spatial_matrix
from ..signals.records import DelayRecord
from ..signals.registry import restore
from ..signals.toas import Toas
from ..signals.white import ECORR_DT, ECORR_MIN_TOAS, T2, TN, WhiteRecord, white_key
from .wideband_prior import WidebandPrior

PRIORS = {"log10_A": (-18.0, -11.0), "gamma": (0.0, 7.0), "log10_scale": (-4.0, 4.0)}
_NOISE_AMPLITUDES, _ECORRS = (-20.0, -10.0), (-10.0, -5.0)
_SINGULAR = 1e-5  # enterprise adds this to the diagonal of its monopole and dipole too


@dataclass
class Choices:
    """The options of `enterprise_model`."""

    orf: str | None = None
    method: str | None = None
    components: int | None = None
    vary_noise: bool = False
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class Builder:
    """A `records.AnalysisModel` that collects enterprise's signals, and then makes the `PTA`."""

    def __init__(self, known: Sequence[KnownSignals], choices: Choices) -> None:
        with quiet_import():
            names = ("gp_signals", "gp_bases", "parameter", "selections", "signal_base", "utils")
            names += ("white_signals", "deterministic_signals")  # type: ignore[assignment]
            modules = [require(f"enterprise.signals.{name}", "enterprise") for name in names]
        self.gp, self.bases, self.parameter, self.selections, self.base, self.utils = modules[:6]
        self.white_signals, self.deterministic = modules[6:]
        self._choices, self._known = choices, {each.psr.name: each for each in known}
        self._models = {
            name: self.gp.MarginalizingTimingModel(use_svd=True) for name in self._known
        }
        self._constants: dict[str, float] = {}
        self._backgrounds: dict[str, list[tuple[Pulsar, FieldRecord]]] = {}
        self._shared: dict[str, list[tuple[Pulsar, Floats]]] = {}
        self.left_out: set[str] = set()

    def pta(self) -> Any:
        for name, held in self._backgrounds.items():
            if (signal := self._background(name, *zip(*held, strict=True))) is not None:
                for psr, _ in held:
                    self._models[psr.name] += signal
        for name, factors in self._shared.items():
            self._add_shared(name, factors)
        pta = self.base.PTA([self._models[name](each.psr) for name, each in self._known.items()])
        for name in self._choices.priors:
            _checks.choice("parameter in priors", name, pta.param_names)
        pta.set_default_params(self._constants)
        return pta

    def white(self, psr: Pulsar, record: WhiteRecord) -> None:
        tempo = {noise.equad_kind for noise in record.backends.values()} <= {T2, None}
        equad = T2 if tempo else TN
        for backend, noise in record.backends.items():
            values = {"efac": noise.scale, equad: noise.equad_as(equad)}
            for key, value in (values | {"log10_ecorr": noise.log10_ecorr}).items():
                name = white_key(psr.name, backend, key)
                self._constants[name] = NEGLIGIBLE if value is None else value
        fixed, kinds = self.parameter.Constant, self.white_signals
        split = {"selection": self.selections.Selection(self.selections.by_backend)}
        signals = [kinds.MeasurementNoise(fixed(), fixed() if tempo else None, **split)]
        if not tempo:
            signals.append(kinds.TNEquadNoise(fixed(), **split))
        if record.ecorr and (record.dt, record.min_toas) == (ECORR_DT, ECORR_MIN_TOAS):
            signals.append(kinds.EcorrKernelNoise(fixed(), method="sherman-morrison", **split))
        elif record.ecorr:
            basis = self.utils.create_quantization_matrix(dt=record.dt, nmin=record.min_toas)
            prior = self.gp.ecorr_basis_prior(log10_ecorr=fixed())
            signals.append(self.gp.BasisGP(prior, basis, name="", combine=False, **split))
        for signal in signals:
            self._models[psr.name] += signal

    def process(self, psr: Pulsar, name: str, record: FieldRecord) -> None:
        f, variances = record.modes(psr)
        if not f.size:
            return
        truth = record.free_values() if self._choices.vary_noise else {}
        low, high = record.amplitude_range or _NOISE_AMPLITUDES
        ranges = PRIORS | {"log10_A": (low, high)}
        prior = self._spectrum(record.prefix(psr.name, name), f, variances, truth, ranges)
        if record.backend is None and record.weight is None:
            basis = self._fourier(f, record.idx)
        else:
            waves, labels = self.bases.createfourierdesignmatrix_red(psr.toas, modes=f)
            basis = self._given_basis(waves * record.gain(Toas(psr))[:, None], labels)
        self._models[psr.name] += self._process(prior, basis, name=name or "noise")

    def common(self, psr: Pulsar, name: str, record: FieldRecord) -> None:
        self._backgrounds.setdefault(name, []).append((psr, record))

    def basis(self, psr: Pulsar, name: str, factor: Floats) -> None:
        scale = np.abs(factor).max(initial=0.0)
        if scale:
            prior = self.parameter.Function(lambda labels: np.full(len(labels), scale**2))
            basis = self._given_basis(factor / scale, np.ones(factor.shape[1]))
            self._models[psr.name] += self._process(prior, basis, name=name, combine=False)

    def shared_basis(self, psr: Pulsar, name: str, factor: Floats) -> None:
        self._shared.setdefault(name, []).append((psr, factor))

    def epochs(self, psr: Pulsar, name: str, epochs: Epochs, log10_ecorr: float) -> None:
        if not epochs.sizes.any():
            return
        matrix, value = epochs.matrix()[:, 1:].toarray(), max(log10_ecorr, NEGLIGIBLE)
        free = self._uniform(f"{psr.name}_{name}_log10_ecorr", _ECORRS, value)
        prior = self.gp.ecorr_basis_prior(log10_ecorr=free if self._choices.vary_noise else value)
        basis = self._given_basis(matrix, np.ones(matrix.shape[1]))
        self._models[psr.name] += self._process(prior, basis, name=name, combine=False)

    def delay(self, psr: Pulsar, name: str, record: DelayRecord) -> None:
        fixed = self._known[psr.name].delay(name) if record.mean is None else record.mean
        waveform = self.parameter.Function(lambda toas: fixed)
        if self._choices.vary_noise and record.signal and record.truth(psr.name, name):
            signal, seen = restore(record.signal), Toas(psr)
            free = {
                key: self._uniform(signal.parameter_name(key, psr.name), bounds, signal.params[key])
                for key in signal.params
                if (bounds := signal.prior_range(key))
            }

            def delay(toas: Floats, **values: Any) -> Floats:
                return signal.with_params(**{key: values[key] for key in free}).mean(seen)

            waveform = self.parameter.Function(delay, **free)
        self._models[psr.name] += self.deterministic.Deterministic(waveform, name=f"{name}_delay")

    def wideband(self, psr: Pulsar, prior: WidebandPrior) -> None:
        psr.Mmat = prior.design
        self.basis(psr, "wideband_dm", prior.factor)
        waveform = self.parameter.Function(lambda toas: prior.mean)
        self._models[psr.name] += self.deterministic.Deterministic(waveform, name="wideband_delay")

    def leave_out(self, name: str) -> None:
        self.left_out.add(name)

    def _add_shared(self, name: str, factors: Sequence[tuple[Pulsar, Floats]]) -> None:
        """A signal in which column j of every pulsar's factor has the same random number."""
        scale = max(np.abs(factor).max(initial=0.0) for _, factor in factors)
        if len(factors) == 1 or not scale:
            self.basis(factors[0][0], name, factors[0][1])
            return
        width = max(factor.shape[1] for _, factor in factors)
        bases = {
            psr.pos.tobytes(): np.pad(factor / scale, [(0, 0), (0, width - factor.shape[1])])
            for psr, factor in factors
        }

        def correlation(pos1: Floats, pos2: Floats) -> float:
            return 1.0 + _SINGULAR * np.array_equal(pos1, pos2)

        prior = self.parameter.Function(lambda labels: np.full(len(labels), scale**2))
        basis = self.parameter.Function(lambda pos: (bases[pos.tobytes()], np.ones(width)))
        spatial = self.parameter.Function(correlation)
        signal = self.gp.BasisCommonGP(prior, basis, spatial, combine=False, name=name)
        for psr, _ in factors:
            self._models[psr.name] += signal

    def _background(self, name: str, psrs: Sequence[Pulsar], records: Sequence[FieldRecord]) -> Any:
        record, orf = records[0], self._choices.orf
        correlated = (orf or record.orf) != "curn"

        def identity(each: FieldRecord) -> list[Any]:
            array = each.correlation.array if correlated and each.correlation else None
            return [each.f, each.psd, each.orf, each.idx, array]

        for psr, other in zip(psrs, records, strict=True):
            if not all(map(np.array_equal, identity(record), identity(other))):
                raise InputError(
                    f"{name} in {psr.name} and in {psrs[0].name} comes from different injections."
                )
        f, variances = record.modes(psrs[0], self._choices.method, self._choices.components)
        if not f.size:
            return None
        if record.correlation and record.correlation.polarized:
            warn(
                f"The model of {name} has Gamma^I alone: enterprise has no circular polarisation, "
                "nor any other Gamma^V."
            )
        if record.orf == CHANGING:
            warn(f"The model of {name} has one sky for all frequencies: the mean over its band.")
        prefix = record.prefix("", name)
        prior = self._spectrum(prefix, f, variances, record.free_values(), PRIORS)
        if not correlated:
            return self._process(prior, self._fourier(f, record.idx), name=prefix)
        matrix = correlations.NAMED[orf](psrs) if orf else spatial_matrix(psrs, records)
        scale = matrix.diagonal().max()
        if np.linalg.eigvalsh(matrix)[0] < 1e-9 * scale:
            matrix = matrix + _SINGULAR * scale * np.eye(len(matrix))
        rows = {psr.pos.tobytes(): row for row, psr in enumerate(psrs)}

        def correlation(pos1: Floats, pos2: Floats) -> float:
            return matrix[rows[pos1.tobytes()], rows[pos2.tobytes()]]

        spatial = self.parameter.Function(correlation)
        if record.idx:
            return self.gp.BasisCommonGP(prior, self._fourier(f, record.idx), spatial, name=prefix)
        return self.gp.FourierBasisCommonGP(prior, spatial, modes=f, name=prefix)

    def _process(self, prior: Any, basis: Any, **options: Any) -> Any:
        """enterprise's `BasisGP`, made to follow its parameters.

        Version 3.5.0 remembers the last two parameter sets but only the last prior, so that the
        sequence A, B, A is answered with B's.
        """
        signal = self.gp.BasisGP(prior, basis, **options)
        cached_phi = signal.get_phi

        def get_phi(instance: Any, params: dict[str, float]) -> Floats:
            vars(instance).pop("_cache__construct_prior", None)
            return cached_phi(instance, params)

        signal.get_phi = get_phi
        return signal

    def _fourier(self, f: Floats, idx: float) -> Any:
        if idx:
            return self.bases.createfourierdesignmatrix_chromatic(modes=f, idx=idx)
        return self.bases.createfourierdesignmatrix_red(modes=f)

    def _given_basis(self, matrix: Floats, labels: Floats) -> Any:
        return self.parameter.Function(lambda toas: (matrix, labels))

    def _spectrum(
        self,
        prefix: str,
        f: Floats,
        variances: Floats,
        truth: dict[str, float],
        ranges: Mapping[str, tuple[float, float]],
    ) -> Any:
        """The injected variances, scaled and tilted by the parameters in `truth`."""
        start = {"log10_A": 0.0, "gamma": 0.0} | truth

        def spectrum(
            labels: Floats,
            log10_A: float = start["log10_A"],
            gamma: float = start["gamma"],
            log10_scale: float = 0.0,
        ) -> Floats:
            amplitude = log10_A - start["log10_A"] + log10_scale
            return np.repeat(variances * rescaling(f, amplitude, gamma - start["gamma"]), 2)

        free = {k: self._uniform(f"{prefix}_{k}", ranges[k], value) for k, value in truth.items()}
        return self.parameter.Function(spectrum, **free)

    def _uniform(self, name: str, default: tuple[float, float], injected: float) -> Any:
        """The user's prior, or else the default, widened if it would shut out the truth."""
        low, high = default
        if np.isfinite(injected) and not low <= injected <= high:
            default = (min(low, injected - 1), max(high, injected + 1))
        bounds = _checks.finite(f"The prior of {name}", self._choices.priors.get(name, default))
        if bounds.shape != (2,) or bounds[0] >= bounds[1]:
            raise InputError(f"The prior of {name} must be (low, high), not {bounds}.")
        return self.parameter.Uniform(*bounds)(name)
