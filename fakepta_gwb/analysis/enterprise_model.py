"""An enterprise `PTA` for what was injected, built from enterprise's own signals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._fakepta import quiet_import
from ..errors import InputError, listing, require, warn
from ..model import correlations
from ..model.spectra import rescaling
from ..pulsars import ledger, noise_values, white
from ..pulsars.conventions import Conventions, settled
from ..pulsars.copying import copy_array
from ..pulsars.intrinsic import NOISE_METHODS, noises_in_dictionary
from ..pulsars.noise_values import EQUADS, NEGLIGIBLE
from ..pulsars.white import ECORR_DT, ECORR_MIN_TOAS
from ..sampling.seeds import Seed
from . import records

PRIORS = {"log10_A": (-18.0, -11.0), "gamma": (0.0, 7.0), "log10_scale": (-4.0, 4.0)}
_NOISE_AMPLITUDE_PRIOR = (-20.0, -10.0)
_SINGULAR = 1e-5  # enterprise adds this to the diagonal of its monopole and dipole too


def enterprise_model(
    psrs: Iterable[Any],
    *,
    orf: str | None = None,
    method: str | None = None,
    components: int | None = None,
    vary_noise: bool = False,
    priors: Mapping[str, tuple[float, float]] | None = None,
    conventions: Conventions = "auto",
) -> Any:
    """An enterprise `PTA` that matches the signals on record in `psrs`.

    The timing model is marginalised. EFAC, EQUAD, ECORR and intrinsic noise are fixed at their
    injected values; where the residuals hold more than was injected, as real data do, at those of
    the noise dictionary. Each background has free `<name>_log10_A` and `<name>_gamma`, or for a
    table or function `<name>_log10_scale`, the logarithm of a factor on its amplitude.

    A finite-window background is a Fourier basis at the quadrature nodes of its band, which is the
    injected process itself, correlations between bins included.

    Args:
        psrs: Pulsars with residuals in seconds. The model works on copies.
        orf: "hd", "monopole", "dipole" or "curn" in the place of the injected correlation.
            "curn" is much the quickest.
        method: "exact" or "periodic", to model the background otherwise than it was injected.
            By default only a periodic injection gets a periodic model.
        components: End the background at this bin, for speed.
        vary_noise: Free the amplitude and index of each intrinsic noise.
        priors: Uniform ranges by parameter name. The defaults for a background are
            log10_A (-18, -11) and gamma (0, 7).
        conventions: How to read the noise dictionary of real residuals, as for `mock_array`.
    """
    psrs = _with_real_noise(psrs, conventions)
    _part_twins(psrs)
    white.report_lost_values(psrs)
    if orf is not None:
        _checks.choice("orf", orf, correlations.NAMED)
    if method is not None:
        _checks.choice("method", method, NOISE_METHODS)
    if components is not None:
        components = _checks.count("components", components)
    builder = _Builder(priors or {})
    constants: dict[str, float] = {}
    models = {}
    for psr in psrs:
        models[psr.name] = builder.gp.MarginalizingTimingModel(use_svd=True)
        for signal in [*builder.white(psr, constants), *builder.intrinsic(psr, vary_noise)]:
            models[psr.name] += signal
    for name, holders in records.common_signals(psrs).items():
        if (common := builder.common(name, holders, orf, method, components)) is not None:
            for psr in holders:
                models[psr.name] += common
    left_out = {
        s for psr in psrs for s, record in psr.signal_model.items() if "fourier" not in record
    }
    if left_out:
        warn(f"The model leaves out the deterministic signals: {listing(sorted(left_out))}.")
    pta = builder.base.PTA([models[psr.name](psr) for psr in psrs])
    for name in priors or {}:
        _checks.choice("parameter in priors", name, pta.param_names)
    pta.set_default_params(constants)
    white.report_absent_noise(psrs)
    return pta


def injected_parameters(psrs: Iterable[Any]) -> dict[str, float]:
    """The injected value of every parameter that `enterprise_model` can leave free.

    Amplitudes are log10 of a strain at 1/yr, and indices are dimensionless.
    """
    values: dict[str, float] = {}
    for psr in _with_real_noise(psrs):
        for signal, record in psr.signal_model.items():
            if "fourier" in record:
                prefix = _prefix(signal) if "orf" in record else f"{psr.name}_{signal}"
                values |= {f"{prefix}_{key}": value for key, value in _truth(psr, signal).items()}
    return values


def _with_real_noise(psrs: Iterable[Any], conventions: Conventions = "auto") -> list[Any]:
    """Copies in which residuals of unknown origin have their dictionary's noise on record."""
    psrs = copy_array(psrs)
    real = list(filter(ledger.has_unrecorded_part, psrs))
    with settled(real, conventions):
        pass
    for psr in real:
        if psr.white_model is None and white.wants_ecorr(psr):
            psr.white_model = {"ecorr": True, "dt": ECORR_DT, "min_toas": ECORR_MIN_TOAS}
        residuals = psr.residuals
        for noise in noises_in_dictionary(psr, "periodic", leave=psr.signal_model):
            noise.inject(psr, Seed(0), {})  # for its record alone
        psr.residuals = residuals
    return psrs


def _part_twins(psrs: Sequence[Any]) -> None:
    """Move equal positions apart by a last digit: enterprise knows a pulsar by its position."""
    taken = set()
    for psr in psrs:
        while psr.pos.tobytes() in taken:
            psr.pos = np.nextafter(psr.pos, 2.0)
        taken.add(psr.pos.tobytes())


def _prefix(signal: str) -> str:
    return signal.removesuffix("_common")


def _truth(psr: Any, signal: str) -> dict[str, float]:
    variable = records.variable_parameters(psr, signal)
    return variable if "log10_A" in variable else {"log10_scale": 0.0}


class _Builder:
    def __init__(self, priors: Mapping[str, tuple[float, float]]) -> None:
        with quiet_import():
            names = ("gp_signals", "gp_bases", "parameter", "selections", "signal_base", "utils")
            modules = [require(f"enterprise.signals.{name}", "enterprise") for name in names]
            self.white_signals = require("enterprise.signals.white_signals", "enterprise")
        self.gp, self.bases, self.parameter, self.selections, self.base, self.utils = modules
        self._priors = priors

    def white(self, psr: Any, constants: dict[str, float]) -> list[Any]:
        """The white signals. Their values are added to `constants`."""
        backends = noise_values.backends_of(psr)
        noises = {b: noise_values.backend_noise(psr.name, psr.noisedict, b) for b in backends}
        tempo = {noise.equad_key for noise in noises.values()} <= {EQUADS[2], None}
        equad = EQUADS[2] if tempo else EQUADS[0]
        for backend, noise in noises.items():
            values = {"efac": noise.scale, equad: noise.equad_as(equad)}
            for key, value in (values | {"log10_ecorr": noise.log10_ecorr}).items():
                name = noise_values.white_key(psr.name, backend, key)
                constants[name] = NEGLIGIBLE if value is None else value
        fixed, kinds = self.parameter.Constant, self.white_signals
        split = {"selection": self.selections.Selection(self.selections.by_backend)}
        signals = [kinds.MeasurementNoise(fixed(), fixed() if tempo else None, **split)]
        if not tempo:
            signals.append(kinds.TNEquadNoise(fixed(), **split))
        model = psr.white_model or {"ecorr": False}
        if model["ecorr"] and (model["dt"], model["min_toas"]) == (ECORR_DT, ECORR_MIN_TOAS):
            signals.append(kinds.EcorrKernelNoise(fixed(), method="sherman-morrison", **split))
        elif model["ecorr"]:
            basis = self.utils.create_quantization_matrix(dt=model["dt"], nmin=model["min_toas"])
            prior = self.gp.ecorr_basis_prior(log10_ecorr=fixed())
            signals.append(self.gp.BasisGP(prior, basis, name="", combine=False, **split))
        return signals

    def intrinsic(self, psr: Any, vary: bool) -> list[Any]:
        signals = []
        for signal, record in psr.signal_model.items():
            if "fourier" not in record or "orf" in record:
                continue
            f, variances = records.modes(psr, signal)
            if not f.size:
                continue
            truth = _truth(psr, signal) if vary else {}
            prior = self._prior(f"{psr.name}_{signal}", f, variances, truth, _NOISE_AMPLITUDE_PRIOR)
            selection = self._selection(record.get("backend"))
            basis = self._basis(f, record["idx"])
            signals.append(self._process(prior, basis, name=signal or "noise", selection=selection))
        return signals

    def common(
        self,
        signal: str,
        psrs: Sequence[Any],
        orf: str | None,
        method: str | None,
        bins: int | None,
    ) -> Any:
        record, name = psrs[0].signal_model[signal], _prefix(signal)
        shared = (
            "f",
            "psd",
            "orf",
            "idx",
            *(["array"] if (orf or record["orf"]) != "curn" else []),
        )
        for psr in psrs:
            other = psr.signal_model[signal]
            if not all(np.array_equal(record.get(key), other.get(key)) for key in shared):
                raise InputError(
                    f"{signal} in {psr.name} and in {psrs[0].name} comes from different injections."
                )
        f, variances = records.modes(psrs[0], signal, method, bins)
        if not f.size:
            return None
        if record.get("polarized"):
            warn(
                f"The model of {signal} has Gamma^I alone: enterprise has no circular polarisation."
            )
        prior = self._prior(name, f, variances, _truth(psrs[0], signal), PRIORS["log10_A"])
        basis = self._basis(f, record["idx"])
        if (orf or record["orf"]) == "curn":
            return self._process(prior, basis, name=name)
        matrix = correlations.NAMED[orf](psrs) if orf else records.spatial_matrix(psrs, signal)
        scale = matrix.diagonal().max()
        if np.linalg.eigvalsh(matrix)[0] < 1e-9 * scale:
            matrix = matrix + _SINGULAR * scale * np.eye(len(matrix))
        rows = {psr.pos.tobytes(): row for row, psr in enumerate(psrs)}

        def correlation(pos1: Floats, pos2: Floats) -> float:
            return matrix[rows[pos1.tobytes()], rows[pos2.tobytes()]]

        spatial = self.parameter.Function(correlation)
        if record["idx"]:
            return self.gp.BasisCommonGP(prior, basis, spatial, name=name)
        return self.gp.FourierBasisCommonGP(prior, spatial, modes=f, name=name)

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

    def _basis(self, f: Floats, idx: float) -> Any:
        if idx:
            return self.bases.createfourierdesignmatrix_chromatic(modes=f, idx=idx)
        return self.bases.createfourierdesignmatrix_red(modes=f)

    def _selection(self, backend: str | None) -> Any:
        if backend is None:
            return self.selections.Selection(self.selections.no_selection)
        return self.selections.Selection(lambda backend_flags: {"": backend_flags == backend})

    def _prior(
        self,
        prefix: str,
        f: Floats,
        variances: Floats,
        truth: dict[str, float],
        amplitude_range: tuple[float, float],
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

        free = {}
        for key in truth:
            default = amplitude_range if key == "log10_A" else PRIORS[key]
            name = f"{prefix}_{key}"
            bounds = _checks.finite(f"The prior of {name}", self._priors.get(name, default))
            if bounds.shape != (2,) or bounds[0] >= bounds[1]:
                raise InputError(f"The prior of {name} must be (low, high), not {bounds}.")
            free[key] = self.parameter.Uniform(*bounds)(name)
        return self.parameter.Function(spectrum, **free)
