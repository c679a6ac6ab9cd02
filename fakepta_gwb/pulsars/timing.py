"""The linear timing model: fakepta's design matrix, and a weighted fit of any."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import yr
from ..errors import InputError
from ..model.noise_matrix import NoiseMatrix
from . import ledger
from .white import WhiteNoise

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


class TimingFit:
    """Least squares of `psr.Mmat`, weighted by the EFAC and EQUAD variances, or by those given."""

    def __init__(self, psr: Any, variance: Floats | None = None) -> None:
        design = _checks.finite(f"The design matrix of {psr.name}", psr.Mmat)
        if design.ndim != 2 or len(design) != len(psr.toas):
            raise InputError(f"{psr.name} has a {design.shape} Mmat for {len(psr.toas)} TOAs.")
        variance = WhiteNoise(psr, psr.noisedict).variance if variance is None else variance
        self._deviation = np.sqrt(variance)
        if not self._deviation.all():
            raise InputError(f"{psr.name} has a TOA error of zero, which cannot weight a fit.")
        # Real columns differ by 20 orders of magnitude and can repeat one another, so they are
        # scaled to unit length and only the directions they truly span are kept.
        whitened = design[:, design.any(axis=0)] / self._deviation[:, None]
        whitened /= np.abs(whitened).max(axis=0)
        whitened /= np.linalg.norm(whitened, axis=0)
        vectors, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
        self._basis = vectors[:, sizes > 1e-13 * sizes.max(initial=0.0)]

    def best_fit(self, residuals: Floats) -> Floats:
        """The fitted delays, for one series or one in each row."""
        return ((residuals / self._deviation) @ self._basis) @ self._basis.T * self._deviation

    def after_fit(self, operator: Floats) -> Floats:
        """The (TOAs, k) matrix that does to residuals what `operator` does to post-fit ones."""
        deviation = self._deviation[:, None]
        return operator - self._basis @ (self._basis.T @ (operator * deviation)) / deviation

    def basis(self) -> Floats:
        """Well-conditioned columns, shaped (TOAs, rank), that span the design matrix."""
        return self._basis * self._deviation[:, None]

    def rms(self, residuals: Floats) -> float:
        """The weighted rms in seconds of what the fit leaves."""
        left = (residuals - self.best_fit(residuals)) / self._deviation
        return float(np.sqrt(np.sum(left**2) / np.sum(self._deviation**-2.0)))

    def expected_rms(self, noise: NoiseMatrix) -> float:
        """The root of the mean of `rms` squared, for residuals with this covariance."""
        absorbed = np.sum(noise.responses(self._basis / self._deviation[:, None]) ** 2)
        left = np.sum(noise.variances() / self._deviation**2) - absorbed
        return float(np.sqrt(max(left, 0.0) / np.sum(self._deviation**-2.0)))

    def apply(self, psr: Any) -> None:
        residuals = _checks.finite(f"The residuals of {psr.name}", ledger.current_residuals(psr))
        ledger.add_delay(psr, ledger.TIMING_FIT, -self.best_fit(residuals), None)
