"""The linear timing model: fakepta's design matrix, and a weighted fit of any."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import yr
from ..errors import InputError
from ..model.least_squares import LeastSquares
from ..model.noise_matrix import NoiseMatrix
from ..protocols import PulsarLike
from ..signals.records import TIMING_FIT
from ..signals.toas import Toas
from . import ledger, state

# Each parameter's value and uncertainty, as in fakepta.
DEFAULT_PARAMETERS = {
    "F0": (200, 1e-13),
    "F1": (0.0, 1e-20),
    "DM": (0.0, 5e-4),
    "DM1": (0.0, 1e-4),
    "DM2": (0.0, 1e-5),
    "ELONG": (0.0, 1e-5),
    "ELAT": (0.0, 1e-5),
}


def parameters(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The default (value, error) pairs, updated by `given`."""
    if not isinstance(given or {}, Mapping) or np.ndim((given or {}).get("F0", [0])) != 1:
        raise InputError(f"tm_params must hold pairs, as in {{'F0': (200, 1e-13)}}, not {given!r}.")
    return {**DEFAULT_PARAMETERS, **(given or {})}


def design_matrix(t: Floats, freqs: Floats, spin: float, columns: int) -> Floats:
    """Offset, spin and its derivative, DM and two derivatives, and a yearly cosine and sine.

    Columns beyond those eight are zero, for the user to fill.
    """
    drift, curve, dispersion = t / spin, t**2 / (2 * spin), freqs**-2.0
    year = 2 * np.pi * t / yr
    known = [np.ones_like(t), -drift, -curve, dispersion, drift * dispersion, curve * dispersion]
    known += [np.cos(year), np.sin(year)]
    return np.column_stack(known + [np.zeros_like(t)] * (columns - len(known)))


class TimingFit(LeastSquares):
    """Least squares of `psr.Mmat`, weighted by the EFAC and EQUAD variances, or by those given."""

    def __init__(self, psr: PulsarLike, variance: Floats | None = None) -> None:
        design = _checks.floats(f"The design matrix of {psr.name}", psr.Mmat)
        if design.ndim != 2 or len(design) != len(psr.toas):
            raise InputError(f"{psr.name} has a {design.shape} Mmat for {len(psr.toas)} TOAs.")
        variance = state.white(psr).noise(Toas(psr)).diagonal if variance is None else variance
        if not variance.all():
            raise InputError(f"{psr.name} has a TOA error of zero, which cannot weight a fit.")
        if not np.isfinite(design.sum()):
            _checks.finite(f"The design matrix of {psr.name}", design)
        super().__init__(design, np.sqrt(variance))

    def rms(self, residuals: Floats) -> float:
        """The weighted rms in seconds of what the fit leaves."""
        left = (residuals - self.best_fit(residuals)) / self.deviation
        return float(np.sqrt(np.sum(left**2) / np.sum(self.deviation**-2.0)))

    def expected_rms(self, noise: NoiseMatrix) -> float:
        """The root of the mean of `rms` squared, for residuals with this covariance."""
        weights = self.deviation**-2.0
        absorbed = np.trace(self.basis.gram(noise.diagonal * weights**2))
        for factor in (*(epochs.matrix() for epochs in noise.epochs), *noise.factors):
            absorbed += np.sum(self.basis.transposed_times(factor * weights[:, None]) ** 2)
        return float(np.sqrt(max(noise.variances() @ weights - absorbed, 0.0) / weights.sum()))

    def apply(self, psr: PulsarLike) -> None:
        residuals = _checks.finite(f"The residuals of {psr.name}", ledger.current_residuals(psr))
        ledger.accumulate(psr, TIMING_FIT, -self.best_fit(residuals))
