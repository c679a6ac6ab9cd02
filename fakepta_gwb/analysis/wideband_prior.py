"""What wideband DM measurements say about a pulsar's TOAs, for a likelihood of the TOAs alone.

The measurements constrain some timing parameters, such as DMX, and any dispersive noise. Given the
measurements, the delay from those is a Gaussian with a known mean. So the likelihood of all the
data is that of the TOAs with this one signal, times a constant.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..pulsars import timing_fit, wideband
from ..pulsars.known_signals import KnownSignals
from ..signals.records import DelayRecord, Record
from ..signals.toas import Toas

_NEGLIGIBLE = 1e-10  # of the largest singular value


@dataclass(frozen=True, eq=False)
class WidebandPrior:
    """The delays in seconds that the measurements constrain.

    Attributes:
        mean, factor: Those delays are `mean + factor @ unit normals`.
        design: The part of the timing model that they leave free.
        included: The names of the signals that are among them.
    """

    mean: Floats
    factor: Floats
    design: Floats
    included: set[str]


def wideband_prior(
    known: KnownSignals, left_out: Collection[str], vary_noise: bool
) -> WidebandPrior | None:
    """None for a narrowband pulsar, or where a signal in the DMs cannot be held fixed."""
    psr = known.psr
    if not wideband.is_wideband(psr):
        return None
    in_dms = {
        name: record
        for name, record in known.others.items()
        if name not in left_out and known.dm(name) is not None and not _has_no_model(record)
    }
    if free := [name for name, r in in_dms.items() if _is_free(r, psr.name, name, vary_noise)]:
        warn(
            f"The model of {psr.name} leaves out its wideband DM measurements, which hold "
            f"{listing(free)}: that has free parameters, or is common to several pulsars."
        )
        return None

    toas, size = Toas(psr), len(psr.toas)
    deviations = np.sqrt(timing_fit.dm_variances(psr))
    constrained, free_design = _split(timing_fit.joint_design(psr), deviations)
    factors, residuals = {}, wideband.residuals(psr)
    for name, record in in_dms.items():
        delay, dm = known.mean(name)
        residuals = residuals - dm
        noise = record.noise(toas)
        if noise is not None and noise.factors:
            factors[name] = (delay, noise.with_rows(record.dm_noise(toas)).low_rank())

    basis = np.hstack([constrained, *(factor for _, factor in factors.values())])
    whitened = basis[size:] / deviations[:, None]
    has_unit_prior = np.arange(basis.shape[1]) >= constrained.shape[1]
    # A QR decomposition keeps the digits that the normal equations of a loud noise would lose.
    Q, R = np.linalg.qr(np.vstack([whitened, np.diag(1.0 * has_unit_prior)]))
    factor = np.linalg.solve(R.T, basis[:size].T).T
    mean = factor @ (Q[:size].T @ (residuals / deviations))
    mean += sum(delay for delay, _ in factors.values())
    return WidebandPrior(mean, factor, free_design, set(factors))


def _split(design: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """The joint design's directions that the DMs constrain, and the others' delays."""
    size = len(deviations)
    whitened = design[size:] / deviations[:, None]
    lengths = np.linalg.norm(whitened, axis=0)
    in_dms = lengths > 0
    scaled = design[:, in_dms] / lengths[in_dms]
    _, strengths, directions = np.linalg.svd(scaled[size:] / deviations[:, None])
    rank = np.sum(strengths > _NEGLIGIBLE * strengths.max(initial=0.0))
    unconstrained = scaled[:size] @ directions[rank:].T
    is_real = np.abs(unconstrained).max(axis=0) > _NEGLIGIBLE * np.abs(scaled[:size]).max(initial=0)
    free = np.hstack([design[:size, ~in_dms], unconstrained[:, is_real]])
    return scaled @ directions[:rank].T, free[:, free.any(axis=0)]


def _has_no_model(record: Record) -> bool:
    return isinstance(record, DelayRecord) and not record.has_model


def _is_free(record: Record, pulsar: str, name: str, vary_noise: bool) -> bool:
    return bool(record.is_common or record.shared or (vary_noise and record.truth(pulsar, name)))
