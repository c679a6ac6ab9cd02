"""Translates the record of each injected signal into one of enterprise's own signals.

enterprise looks at the names of a function's arguments to decide what to pass to it. So the small
functions here must keep names such as `toas`, `pos` and `labels`, even where they do not use them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, TypeAlias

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
from ..signals.base import Signal
from ..signals.field_record import CHANGING, FieldRecord, spatial_matrix
from ..signals.records import DelayRecord
from ..signals.registry import restore
from ..signals.toas import Toas
from ..signals.white import ECORR_DT, ECORR_MIN_TOAS, T2, TN, WhiteRecord, white_key
from .wideband_prior import WidebandPrior

# The default ranges of the uniform priors.
PRIORS = {"log10_A": (-18.0, -11.0), "gamma": (0.0, 7.0), "log10_scale": (-4.0, 4.0)}
_NOISE_AMPLITUDE_PRIOR = (-20.0, -10.0)
_ECORR_PRIOR = (-10.0, -5.0)

# This share of the diagonal is added to a singular correlation matrix, so that it has an inverse.
# enterprise does the same for its monopole and dipole.
_JITTER = 1e-5

# enterprise has no type annotations, so these names only say what is meant.
_EnterpriseSignal: TypeAlias = Any
_EnterpriseFunction: TypeAlias = Any
_EnterpriseParameter: TypeAlias = Any


@dataclass
class ModelOptions:
    """The options of `enterprise_model`, after they have been checked."""

    orf: str | None = None
    method: str | None = None
    components: int | None = None
    vary_noise: bool = False
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class ModelBuilder:
    """Collects enterprise's signals for each pulsar, and then makes the `PTA`.

    It is a `records.AnalysisModel`: each record calls the method for its own kind of signal.

    Attributes:
        left_out: The names of the signals that have no model.
    """

    def __init__(self, known_by_pulsar: Sequence[KnownSignals], options: ModelOptions) -> None:
        with quiet_import():
            self.gp_signals = _enterprise_module("gp_signals")
            self.gp_bases = _enterprise_module("gp_bases")
            self.parameter = _enterprise_module("parameter")
            self.selections = _enterprise_module("selections")
            self.signal_base = _enterprise_module("signal_base")
            self.utils = _enterprise_module("utils")
            self.white_signals = _enterprise_module("white_signals")
            self.deterministic_signals = _enterprise_module("deterministic_signals")

        self._options = options
        self._correlated: dict[tuple[str, bytes], DelayRecord] = {}  # by name and position
        self._known = {known.psr.name: known for known in known_by_pulsar}
        self._models = {
            name: self.gp_signals.MarginalizingTimingModel(use_svd=True) for name in self._known
        }
        self._constants: dict[str, float] = {}
        self.left_out: set[str] = set()

        # Signals that tie pulsars together wait here until all their pulsars are known.
        self._backgrounds: dict[str, list[tuple[Pulsar, FieldRecord]]] = {}
        self._shared_factors: dict[str, list[tuple[Pulsar, Floats]]] = {}

    def pta(self) -> Any:
        """Add the signals that tie pulsars together, and make enterprise's `PTA`."""
        for name, members in self._backgrounds.items():
            self._add_background(name, members)
        for name, factors in self._shared_factors.items():
            self._add_shared(name, factors)

        psr_models = [self._models[name](known.psr) for name, known in self._known.items()]
        pta = self.signal_base.PTA(psr_models)
        for name in self._options.priors:
            _checks.choice("parameter in priors", name, pta.param_names)
        pta.set_default_params(self._constants)
        return pta

    def white(self, psr: Pulsar, record: WhiteRecord) -> None:
        """Add each backend's EFAC, EQUAD and ECORR, all fixed."""
        # A pulsar has one EQUAD convention in the model: TEMPO2's, unless a backend has the other.
        equad_kinds = {noise.equad_kind for noise in record.backends.values()}
        equad_kind = T2 if equad_kinds <= {T2, None} else TN
        self._store_white_values(psr, record, equad_kind)

        constant = self.parameter.Constant
        by_backend = self.selections.Selection(self.selections.by_backend)
        t2equad = constant() if equad_kind == T2 else None
        self._models[psr.name] += self.white_signals.MeasurementNoise(
            constant(), t2equad, selection=by_backend
        )
        if equad_kind == TN:
            self._models[psr.name] += self.white_signals.TNEquadNoise(
                constant(), selection=by_backend
            )
        if record.ecorr:
            self._models[psr.name] += self._backend_ecorr(record, by_backend)

    def process(self, psr: Pulsar, name: str, record: FieldRecord) -> None:
        """Add a noise of one pulsar that is a sum of random sinusoids, such as red noise."""
        f, variances = record.modes(psr)
        if not f.size:
            return
        free_values = record.free_values() if self._options.vary_noise else {}
        low, high = record.amplitude_range or _NOISE_AMPLITUDE_PRIOR
        ranges = PRIORS | {"log10_A": (low, high)}
        prior = self._spectrum(record.prefix(psr.name, name), f, variances, free_values, ranges)

        if record.backend is None and record.weight is None:
            basis = self._fourier_basis(f, record.idx)
        else:
            waves, labels = self.gp_bases.createfourierdesignmatrix_red(psr.toas, modes=f)
            gain = record.gain(Toas(psr))
            basis = self._fixed_basis(waves * gain[:, None], labels)
        self._models[psr.name] += self._basis_gp(prior, basis, name=name or "noise")

    def common(self, psr: Pulsar, name: str, record: FieldRecord) -> None:
        """Note that this pulsar holds a background."""
        self._backgrounds.setdefault(name, []).append((psr, record))

    def basis(self, psr: Pulsar, name: str, factor: Floats) -> None:
        """Add a signal whose delay is `factor @ unit normals`."""
        scale = np.abs(factor).max(initial=0.0)
        if scale:
            prior = self._constant_variance(scale**2)
            basis = self._fixed_basis(factor / scale, np.ones(factor.shape[1]))
            self._models[psr.name] += self._basis_gp(prior, basis, name=name, combine=False)

    def shared_basis(
        self, psr: Pulsar, name: str, factor: Floats, record: DelayRecord | None = None
    ) -> None:
        """Note a delay `factor @ unit normals`, whose normals are shared with other pulsars.

        They are the same there, unless the `record` gives their correlations.
        """
        self._shared_factors.setdefault(name, []).append((psr, factor))
        if record is not None and record.orf_row is not None:
            self._correlated[name, psr.pos.tobytes()] = record

    def variances(self, psr: Pulsar, name: str, variances: Floats) -> None:
        """Add white noise with this variance at each TOA, in s^2."""
        function = self.parameter.Function(lambda toas: variances)
        self._models[psr.name] += self.white_signals.WhiteNoise(function, name=name)

    def epochs(self, psr: Pulsar, name: str, epochs: Epochs, log10_ecorr: float) -> None:
        """Add an ECORR that has its own grouping of the TOAs into epochs."""
        if not epochs.sizes.any():
            return
        matrix = epochs.matrix()[:, 1:].toarray()
        fixed_value = max(log10_ecorr, NEGLIGIBLE)
        free_value = self._uniform(f"{psr.name}_{name}_log10_ecorr", _ECORR_PRIOR, fixed_value)
        value = free_value if self._options.vary_noise else fixed_value

        prior = self.gp_signals.ecorr_basis_prior(log10_ecorr=value)
        basis = self._fixed_basis(matrix, np.ones(matrix.shape[1]))
        self._models[psr.name] += self._basis_gp(prior, basis, name=name, combine=False)

    def delay(self, psr: Pulsar, name: str, record: DelayRecord) -> None:
        """Add a deterministic delay. With `vary_noise`, any parameters that can vary are free."""
        fixed_delay = self._known[psr.name].delay(name) if record.mean is None else record.mean
        if self._options.vary_noise and record.signal and record.truth(psr.name, name):
            waveform = self._free_waveform(psr, restore(record.signal))
        else:
            waveform = self.parameter.Function(lambda toas: fixed_delay)
        self._add_waveform(psr, waveform, f"{name}_delay")

    def wideband(self, psr: Pulsar, prior: WidebandPrior) -> None:
        """Replace the part of the timing model that the wideband DMs constrain by their prior."""
        psr.Mmat = prior.design
        self.basis(psr, "wideband_dm", prior.factor)
        waveform = self.parameter.Function(lambda toas: prior.mean)
        self._add_waveform(psr, waveform, "wideband_delay")

    def leave_out(self, name: str) -> None:
        """Note a signal that has no model."""
        self.left_out.add(name)

    def _store_white_values(self, psr: Pulsar, record: WhiteRecord, equad_kind: str) -> None:
        for backend, noise in record.backends.items():
            values = {
                "efac": noise.scale,
                equad_kind: noise.equad_as(equad_kind),
                "log10_ecorr": noise.log10_ecorr,
            }
            for key, value in values.items():
                name = white_key(psr.name, backend, key)
                self._constants[name] = NEGLIGIBLE if value is None else value

    def _backend_ecorr(self, record: WhiteRecord, selection: object) -> _EnterpriseSignal:
        """Each backend's ECORR. enterprise's kernel can only group TOAs in the standard way."""
        log10_ecorr = self.parameter.Constant()
        if record.dt == ECORR_DT and record.min_toas == ECORR_MIN_TOAS:
            return self.white_signals.EcorrKernelNoise(
                log10_ecorr, method="sherman-morrison", selection=selection
            )
        basis = self.utils.create_quantization_matrix(dt=record.dt, nmin=record.min_toas)
        prior = self.gp_signals.ecorr_basis_prior(log10_ecorr=log10_ecorr)
        return self.gp_signals.BasisGP(prior, basis, name="", combine=False, selection=selection)

    def _add_waveform(self, psr: Pulsar, waveform: _EnterpriseFunction, name: str) -> None:
        self._models[psr.name] += self.deterministic_signals.Deterministic(waveform, name=name)

    def _free_waveform(self, psr: Pulsar, signal: Signal) -> _EnterpriseFunction:
        """The signal's delay, as a function of those of its parameters that have a prior."""
        psr_toas = Toas(psr)
        free = {}
        for key, injected in signal.params.items():
            bounds = signal.prior_range(key)
            if bounds:
                free[key] = self._uniform(signal.parameter_name(key, psr.name), bounds, injected)

        def delay(toas: Floats, **params: Any) -> Floats:
            values = {key: params[key] for key in free}
            return signal.with_params(**values).mean(psr_toas)

        return self.parameter.Function(delay, **free)

    def _add_shared(self, name: str, factors: Sequence[tuple[Pulsar, Floats]]) -> None:
        """Add a signal in which column j of every pulsar's factor has the same random number."""
        scale = max(np.abs(factor).max(initial=0.0) for _, factor in factors)
        if len(factors) == 1 or not scale:
            psr, factor = factors[0]
            self.basis(psr, name, factor)
            return

        width = max(factor.shape[1] for _, factor in factors)
        basis_at = {}
        for psr, factor in factors:
            padding = [(0, 0), (0, width - factor.shape[1])]
            basis_at[psr.pos.tobytes()] = np.pad(factor / scale, padding)

        def correlation(pos1: Floats, pos2: Floats) -> float:
            if np.array_equal(pos1, pos2):
                return 1.0 + _JITTER
            first = self._correlated.get((name, pos1.tobytes()))
            if first is None:
                return 1.0
            second = self._correlated[name, pos2.tobytes()]
            return float(np.asarray(first.orf_row)[second.orf_index])

        prior = self._constant_variance(scale**2)
        basis = self.parameter.Function(lambda pos: (basis_at[pos.tobytes()], np.ones(width)))
        orf = self.parameter.Function(correlation)
        signal = self.gp_signals.BasisCommonGP(prior, basis, orf, combine=False, name=name)
        for psr, _ in factors:
            self._models[psr.name] += signal

    def _add_background(self, name: str, members: Sequence[tuple[Pulsar, FieldRecord]]) -> None:
        """Add a background to the pulsars that hold it."""
        psrs = [psr for psr, _ in members]
        records = [record for _, record in members]
        record = records[0]
        is_correlated = (self._options.orf or record.orf) != "curn"
        _check_one_injection(name, psrs, records, is_correlated)

        f, variances = record.modes(psrs[0], self._options.method, self._options.components)
        if not f.size:
            return
        _report_simplified_sky(name, record)

        prefix = record.prefix("", name)
        prior = self._spectrum(prefix, f, variances, record.free_values(), PRIORS)
        if not is_correlated:
            signal = self._basis_gp(prior, self._fourier_basis(f, record.idx), name=prefix)
        elif record.idx:
            orf = self._orf(psrs, records)
            basis = self._fourier_basis(f, record.idx)
            signal = self.gp_signals.BasisCommonGP(prior, basis, orf, name=prefix)
        else:
            orf = self._orf(psrs, records)
            signal = self.gp_signals.FourierBasisCommonGP(prior, orf, modes=f, name=prefix)
        for psr in psrs:
            self._models[psr.name] += signal

    def _orf(self, psrs: Sequence[Pulsar], records: Sequence[FieldRecord]) -> _EnterpriseFunction:
        """A background's correlation, as a function of two pulsars' positions."""
        if self._options.orf:
            matrix = correlations.NAMED[self._options.orf](psrs)
        else:
            matrix = spatial_matrix(psrs, records)
        scale = matrix.diagonal().max()
        if np.linalg.eigvalsh(matrix)[0] < 1e-9 * scale:
            matrix = matrix + _JITTER * scale * np.eye(len(matrix))
        index_at = {psr.pos.tobytes(): index for index, psr in enumerate(psrs)}

        def correlation(pos1: Floats, pos2: Floats) -> float:
            return matrix[index_at[pos1.tobytes()], index_at[pos2.tobytes()]]

        return self.parameter.Function(correlation)

    def _basis_gp(
        self, prior: _EnterpriseFunction, basis: _EnterpriseFunction, **options: object
    ) -> _EnterpriseSignal:
        """enterprise's `BasisGP`, without a cache that can give it a stale prior.

        Version 3.5.0 remembers the last two sets of parameters, but only the last prior. So after
        the sets A and B, it would answer A with the prior of B.
        """
        signal = self.gp_signals.BasisGP(prior, basis, **options)
        cached_get_phi = signal.get_phi

        def get_phi(instance: object, params: dict[str, float]) -> Floats:
            vars(instance).pop("_cache__construct_prior", None)
            return cached_get_phi(instance, params)

        signal.get_phi = get_phi
        return signal

    def _fourier_basis(self, f: Floats, idx: float) -> _EnterpriseFunction:
        """Sines and cosines at the frequencies `f`, with the chromatic index `idx`."""
        if idx:
            return self.gp_bases.createfourierdesignmatrix_chromatic(modes=f, idx=idx)
        return self.gp_bases.createfourierdesignmatrix_red(modes=f)

    def _fixed_basis(self, matrix: Floats, labels: Floats) -> _EnterpriseFunction:
        return self.parameter.Function(lambda toas: (matrix, labels))

    def _constant_variance(self, variance: float) -> _EnterpriseFunction:
        return self.parameter.Function(lambda labels: np.full(len(labels), variance))

    def _spectrum(
        self,
        prefix: str,
        f: Floats,
        variances: Floats,
        free_values: dict[str, float],
        ranges: Mapping[str, tuple[float, float]],
    ) -> _EnterpriseFunction:
        """The injected variances, scaled and tilted by the free parameters.

        `free_values` has the injected value of each free parameter, and `ranges` its default prior.
        """
        injected_log10_A = free_values.get("log10_A", 0.0)
        injected_gamma = free_values.get("gamma", 0.0)

        def spectrum(
            labels: Floats,
            log10_A: float = injected_log10_A,
            gamma: float = injected_gamma,
            log10_scale: float = 0.0,
        ) -> Floats:
            amplitude_change = log10_A - injected_log10_A + log10_scale
            factors = rescaling(f, amplitude_change, gamma - injected_gamma)
            return np.repeat(variances * factors, 2)  # for the sine and the cosine

        free = {
            key: self._uniform(f"{prefix}_{key}", ranges[key], injected)
            for key, injected in free_values.items()
        }
        return self.parameter.Function(spectrum, **free)

    def _uniform(
        self, name: str, default: tuple[float, float], injected: float
    ) -> _EnterpriseParameter:
        """A parameter with the user's prior, or the default widened to hold the injected value."""
        low, high = default
        if np.isfinite(injected) and not low <= injected <= high:
            default = (min(low, injected - 1), max(high, injected + 1))
        bounds = _checks.finite(f"The prior of {name}", self._options.priors.get(name, default))
        if bounds.shape != (2,) or bounds[0] >= bounds[1]:
            raise InputError(f"The prior of {name} must be (low, high), not {bounds}.")
        return self.parameter.Uniform(*bounds)(name)


def _enterprise_module(name: str) -> ModuleType:
    return require(f"enterprise.signals.{name}", "enterprise")


def _check_one_injection(
    name: str, psrs: Sequence[Pulsar], records: Sequence[FieldRecord], is_correlated: bool
) -> None:
    """Refuse records that share a name, but do not describe the same background."""

    def description(record: FieldRecord) -> list[Any]:
        # Pulsars are correlated only if they were drawn together, as one array.
        array = record.correlation.array if is_correlated and record.correlation else None
        return [record.f, record.psd, record.orf, record.idx, array]

    first = description(records[0])
    for psr, record in zip(psrs, records, strict=True):
        if not all(map(np.array_equal, first, description(record))):
            raise InputError(
                f"{name} in {psr.name} and in {psrs[0].name} comes from different injections."
            )


def _report_simplified_sky(name: str, record: FieldRecord) -> None:
    """Warn about those parts of an injected sky that enterprise cannot model."""
    if record.correlation and record.correlation.polarized:
        warn(
            f"The model of {name} has Gamma^I alone: enterprise has no circular polarisation, "
            "nor any other Gamma^V."
        )
    if record.orf == CHANGING or (record.correlation and record.correlation.is_mean):
        warn(f"The model of {name} has one sky for all frequencies: the mean over its band.")
