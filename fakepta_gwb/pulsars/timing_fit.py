"""The linear timing model: fakepta's design matrix, and the weighted fit of any design matrix."""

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
from . import injection, state, wideband
from .design_columns import dm_design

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


def parameters(tm_params: Mapping[str, Any] | None) -> dict[str, Any]:
    """The default (value, error) pairs, updated by `tm_params`."""
    pairs = tm_params or {}
    if not isinstance(pairs, Mapping) or np.ndim(pairs.get("F0", [0])) != 1:
        raise InputError(
            f"tm_params must hold pairs, as in {{'F0': (200, 1e-13)}}, not {tm_params!r}."
        )
    return {**DEFAULT_PARAMETERS, **pairs}


def design_matrix(t: Floats, freqs: Floats, spin: float, columns: int) -> Floats:
    """The design matrix at times `t` (s) and radio frequencies `freqs` (MHz), for F0 = `spin` Hz.

    The columns are an offset, the spin and its derivative, DM and two derivatives, and a yearly
    cosine and sine. Columns beyond those eight are zero, for the user to fill.
    """
    linear = t / spin
    quadratic = t**2 / (2 * spin)
    dispersion = freqs**-2.0
    yearly_phase = 2 * np.pi * t / yr

    spin_columns = [np.ones_like(t), -linear, -quadratic]
    dm_columns = [dispersion, linear * dispersion, quadratic * dispersion]
    position_columns = [np.cos(yearly_phase), np.sin(yearly_phase)]
    filled = spin_columns + dm_columns + position_columns
    empty = [np.zeros_like(t)] * (columns - len(filled))
    return np.column_stack(filled + empty)


class TimingFit(LeastSquares):
    """A weighted least-squares fit of a pulsar's design matrix, `psr.Mmat`.

    The data are the residuals, followed for wideband TOAs by the DM residuals.

    Args:
        psr: The pulsar.
        variance: The variance of each TOA in s^2. By default it follows from EFAC and EQUAD.
        use_dms: False fits the TOAs alone, even if they are wideband.

    Attributes:
        toa_weights: One over the variance of each TOA.
        with_dms: Whether DM measurements take part in the fit.
    """

    def __init__(
        self, psr: PulsarLike, variance: Floats | None = None, *, use_dms: bool = True
    ) -> None:
        design = _checks.floats(f"The design matrix of {psr.name}", psr.Mmat)
        if design.ndim != 2 or len(design) != len(psr.toas):
            raise InputError(f"{psr.name} has a {design.shape} Mmat for {len(psr.toas)} TOAs.")
        if variance is None:
            variance = state.white_variances(psr)
        if not variance.all():
            raise InputError(f"{psr.name} has a TOA error of zero, which cannot weight a fit.")
        if not np.isfinite(design.sum()):
            _checks.finite(f"The design matrix of {psr.name}", design)

        self.toa_weights = 1 / variance
        self.with_dms = use_dms and wideband.is_wideband(psr)
        if self.with_dms:
            design = joint_design(psr)
            variance = np.append(variance, dm_variances(psr))
        super().__init__(design, np.sqrt(variance))

    def data_of(self, psr: PulsarLike) -> Floats:
        """The pulsar's residuals, followed by its DM residuals if those are fitted too."""
        residuals = _checks.finite(f"The residuals of {psr.name}", psr.residuals)
        return np.append(residuals, wideband.residuals(psr)) if self.with_dms else residuals

    def subtract(self, residuals: Floats, dms: Floats | None) -> None:
        """Make each row of a batch post-fit, in place."""
        if not self.with_dms or dms is None:
            residuals -= self.best_fit(residuals)
            return
        fitted = self.best_fit(np.hstack([residuals, dms]))
        delays, fitted_dms = np.hsplit(fitted, 2)
        residuals -= delays
        dms -= fitted_dms

    def rms(self, data: Floats) -> float:
        """The weighted rms in seconds of what the fit leaves in the TOAs."""
        post_fit = (data - self.best_fit(data))[: len(self.toa_weights)]
        return float(np.sqrt(self.toa_weights @ post_fit**2 / self.toa_weights.sum()))

    def expected_rms(self, noise: NoiseMatrix) -> float:
        """The root of the mean of `rms` squared, for data with this covariance."""
        before = noise.variances()[: len(self.toa_weights)] @ self.toa_weights
        absorbed = self._absorbed_with_dms(noise) if self.with_dms else self._absorbed(noise)
        return float(np.sqrt(max(before - absorbed, 0.0) / self.toa_weights.sum()))

    def apply(self, psr: PulsarLike) -> None:
        """Subtract the fit from the pulsar's residuals, and record it so that it can be undone."""
        injection.current_residuals(psr)
        change = -self.best_fit(self.data_of(psr))
        delays = change[: len(psr.toas)]
        dms = change[len(psr.toas) :] if self.with_dms else dms_of_fit(psr, delays)
        injection.accumulate(psr, TIMING_FIT, delays, dm=dms)

    def _absorbed(self, noise: NoiseMatrix) -> float:
        """The mean of the weighted sum of squares that the fit removes from this noise."""
        weights = self.toa_weights
        absorbed = np.trace(self.basis.gram(noise.diagonal * weights**2))
        ecorr_factors = [epochs.matrix() for epochs in noise.epochs]
        for factor in (*ecorr_factors, *noise.factors):
            absorbed += np.sum(self.basis.transposed_times(factor * weights[:, None]) ** 2)
        return float(absorbed)

    def _absorbed_with_dms(self, noise: NoiseMatrix) -> float:
        """What a joint fit with the DMs removes, on average, from the TOAs' sum of squares.

        For residuals r and fitted delays m, that is the mean of 2 r.m - m.m, where the products
        run over the TOAs alone, with their weights.
        """
        basis = self.basis.times(np.eye(self.basis.count))
        weights = np.pad(self.toa_weights, (0, len(self.toa_weights)))  # zero for the DMs
        weighted_basis = basis * weights[:, None]
        coefficients = noise.responses(basis / self.deviation[:, None] ** 2)
        r_dot_m = np.sum(noise.responses(weighted_basis) * coefficients)
        m_dot_m = np.sum((coefficients @ (basis.T @ weighted_basis)) * coefficients)
        return float(2 * r_dot_m - m_dot_m)


def joint_design(psr: PulsarLike) -> Floats:
    """The design matrix of a wideband pulsar's TOAs, above that of its DM measurements."""
    dm_rows = dm_design(psr)
    jump_count = dm_rows.shape[1] - psr.Mmat.shape[1]
    toa_rows = np.pad(psr.Mmat, [(0, 0), (0, jump_count)])  # a DMJUMP does not move the TOAs
    return np.vstack([toa_rows, dm_rows])


def dm_variances(psr: PulsarLike) -> Floats:
    """The variance of each DM measurement, in (pc/cm^3)^2.

    A TOA with no measurement has a row of zeros in the design matrix, so any value serves for it.
    """
    return np.nan_to_num(wideband.errors(psr), nan=1.0) ** 2


def dms_of_fit(psr: PulsarLike, delays: Floats) -> Floats | None:
    """The change in the model's DMs that goes with delays which were fitted to the TOAs alone."""
    if not wideband.is_wideband(psr):
        return None
    norms = np.linalg.norm(psr.Mmat, axis=0)
    norms[norms == 0] = 1.0
    coefficients = np.linalg.lstsq(psr.Mmat / norms, delays)[0] / norms
    return dm_design(psr)[:, : len(coefficients)] @ coefficients
