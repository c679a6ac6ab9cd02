"""What wideband DM measurements say about a pulsar's TOAs, for a likelihood of the TOAs alone.

The measurements constrain some timing parameters, such as DMX, and any dispersive noise. Given the
measurements, the delay from those is a Gaussian with a known mean. So the likelihood of all the
data is that of the TOAs with this one signal, times a constant.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..pulsars import timing_fit, wideband
from ..pulsars.known_signals import KnownSignals
from ..signals.records import DelayRecord, Record
from ..signals.toas import Toas

_NEGLIGIBLE = 1e-10  # a value below this share of the largest counts as zero


@dataclass(frozen=True, eq=False)
class WidebandPrior:
    """The delays that the DM measurements constrain. They are `mean + factor @ unit normals`.

    Attributes:
        mean: Their mean in seconds, shaped (TOAs,).
        factor: A factor of their covariance in seconds, shaped (TOAs, normals).
        design: The design matrix of the part of the timing model that the measurements leave free.
        included: The names of the signals that are part of these delays.
    """

    mean: Floats
    factor: Floats
    design: Floats
    included: set[str]


def wideband_prior(
    known: KnownSignals, left_out: Collection[str], vary_noise: bool
) -> WidebandPrior | None:
    """The prior that a pulsar's DM measurements give.

    It is None for a narrowband pulsar, and if a signal in the DMs cannot be held fixed.
    """
    psr = known.psr
    if not wideband.is_wideband(psr):
        return None

    records = _signals_in_dms(known, left_out)
    free = [
        name for name, record in records.items() if _is_free(record, psr.name, name, vary_noise)
    ]
    if free:
        warn(
            f"The model of {psr.name} leaves out its wideband DM measurements, which hold "
            f"{listing(free)}: that has free parameters, or is common to several pulsars."
        )
        return None
    return _prior_given_dms(known, records)


def _signals_in_dms(known: KnownSignals, left_out: Collection[str]) -> dict[str, Record]:
    """The signals that the model includes and that change the DM measurements."""
    return {
        name: record
        for name, record in known.others.items()
        if name not in left_out and known.dm(name) is not None and _has_model(record)
    }


def _prior_given_dms(known: KnownSignals, records: Mapping[str, Record]) -> WidebandPrior:
    """Condition the timing model and these signals on the DM measurements."""
    psr = known.psr
    toas = Toas(psr)
    dm_errors = np.sqrt(timing_fit.dm_variances(psr))
    constrained, free_design = _split_design(timing_fit.joint_design(psr), dm_errors)

    dm_residuals = wideband.residuals(psr)
    noise_factors = {}
    noise_means = []
    for name, record in records.items():
        mean_delay, mean_dm = known.mean(name)
        dm_residuals = dm_residuals - mean_dm
        noise = record.noise(toas)
        if noise is not None and noise.factors:
            noise_factors[name] = noise.with_rows(record.dm_noise(toas)).low_rank()
            noise_means.append(mean_delay)

    # The basis has a row for each TOA, and then one for each DM. The timing model's columns have a
    # flat prior, and those of the noise a unit normal one.
    toa_count = len(psr.toas)
    basis = np.hstack([constrained, *noise_factors.values()])
    whitened_dm_rows = basis[toa_count:] / dm_errors[:, None]
    has_unit_prior = np.arange(basis.shape[1]) >= constrained.shape[1]
    prior_rows = np.diag(has_unit_prior.astype(float))

    # A QR decomposition keeps the digits that the normal equations of a loud noise would lose.
    Q, R = np.linalg.qr(np.vstack([whitened_dm_rows, prior_rows]))
    factor = np.linalg.solve(R.T, basis[:toa_count].T).T
    mean = factor @ (Q[:toa_count].T @ (dm_residuals / dm_errors))
    mean += sum(noise_means)
    return WidebandPrior(mean, factor, free_design, set(noise_factors))


def _split_design(design: Floats, dm_errors: Floats) -> tuple[Floats, Floats]:
    """Split the timing model into the part that the DMs constrain, and the part that they do not.

    `design` and the first result have a row for each TOA, and then one for each DM. The second
    result has only the rows of the TOAs.
    """
    toa_count = len(dm_errors)
    lengths = np.linalg.norm(design[toa_count:] / dm_errors[:, None], axis=0)
    changes_dms = lengths > 0
    scaled = design[:, changes_dms] / lengths[changes_dms]

    _, singular_values, directions = np.linalg.svd(scaled[toa_count:] / dm_errors[:, None])
    rank = np.sum(singular_values > _NEGLIGIBLE * singular_values.max(initial=0.0))
    constrained = scaled @ directions[:rank].T

    # Some combinations of columns cancel in the DMs. Keep those that do not cancel in the TOAs too.
    unconstrained = scaled[:toa_count] @ directions[rank:].T
    largest_delay = np.abs(scaled[:toa_count]).max(initial=0)
    changes_toas = np.abs(unconstrained).max(axis=0) > _NEGLIGIBLE * largest_delay
    free = np.hstack([design[:toa_count, ~changes_dms], unconstrained[:, changes_toas]])
    return constrained, free[:, free.any(axis=0)]


def _has_model(record: Record) -> bool:
    return not isinstance(record, DelayRecord) or record.has_model


def _is_free(record: Record, pulsar: str, name: str, vary_noise: bool) -> bool:
    """Whether a signal has free parameters in the model, or ties this pulsar to others."""
    if record.is_common or record.shared:
        return True
    return vary_noise and bool(record.truth(pulsar, name))
