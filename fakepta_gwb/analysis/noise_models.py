"""Each pulsar's own noise as a covariance and a mean, for a statistic that takes them as known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import listing, quietly, warn
from ..model.noise_matrix import NoiseMatrix
from ..pulsars.known_signals import KnownSignals, known_signals_of, white_noise
from ..pulsars.pulsar import Pulsar
from ..signals.records import Record
from ..signals.toas import Toas
from ..simulation.prepared_simulation import PreparedSimulation


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise that a statistic allows for in one pulsar.

    Attributes:
        psr: The pulsar.
        covariance: The covariance of its data.
        mean: The mean of its data.
        with_dms: Whether the data are the residuals followed by the wideband DM residuals.
            Otherwise they are the residuals alone.
        drawn: The covariance of the noise that mocks really hold, if that is less than
            `covariance`. Otherwise it is None.
        shared: The names of the noise terms that have the same random numbers in other pulsars.
    """

    psr: Pulsar
    covariance: NoiseMatrix
    mean: Floats
    with_dms: bool
    drawn: NoiseMatrix | None = None
    shared: tuple[str, ...] = ()


def model_of(known: KnownSignals, use_dms: bool = True) -> NoiseModel:
    """The noise model that a pulsar's known signals give."""
    toas = Toas(known.psr)
    with_dms = use_dms and toas.dm_errors is not None
    records = {name: record for name, record in known.records.items() if record.is_noise}
    covariances = {
        name: _data_covariance(record, toas, with_dms) for name, record in records.items()
    }

    means = []
    for name in records:
        delay, dm = known.mean(name)
        means.append(np.hstack([delay, dm]) if with_dms else delay)
    mean = np.sum(means, axis=0)

    shared = tuple(name for name, record in records.items() if record.shared)
    total = _total_covariance(known.psr, covariances, len(mean))
    return NoiseModel(known.psr, _invertible(total, len(toas)), mean, with_dms, shared=shared)


def model_in(simulation: PreparedSimulation, pulsar: int) -> NoiseModel:
    """The noise model for what a prepared simulation draws in the pulsar of that index.

    A statistic needs white noise. If the simulation draws none, the model has that of the noise
    dictionary. With kept residuals, it also has all the noise that those hold.
    """
    psr = simulation.ideal_psrs[pulsar]
    toas = simulation.psr_toas[pulsar]
    with_dms = simulation.uses_dms(pulsar)
    size = 2 * len(toas) if with_dms else len(toas)

    covariances: dict[str, NoiseMatrix | None] = {}
    mean = np.zeros(size)
    shared: list[str] = []
    if simulation.options.keep_residuals:
        with quietly():
            kept = model_of(known_signals_of(psr), with_dms)
        covariances["the kept residuals"] = kept.covariance
        mean = kept.mean
        shared += kept.shared
    for term in simulation.terms_of(pulsar):
        prepared = term.prepared
        if not prepared.signal.is_noise:
            continue
        local_index = term.pulsars.index(pulsar)
        covariances[prepared.signal.name] = prepared.data_noise(local_index, {}, with_dms)
        mean = mean + prepared.data_mean(local_index, with_dms)
        if prepared.is_shared:
            shared.append(prepared.signal.name)

    total = _total_covariance(psr, covariances, size)
    drawn = None
    if not total.diagonal.any():
        drawn = total
        white = _data_covariance(white_noise(psr), toas, with_dms)
        if white is not None:
            total = total + white
    return NoiseModel(psr, _invertible(total, len(toas)), mean, with_dms, drawn, tuple(shared))


def _data_covariance(record: Record, toas: Toas, with_dms: bool) -> NoiseMatrix | None:
    """A signal's covariance in the residuals, and in any DMs. It is None if it is not known."""
    covariance = record.noise(toas)
    if covariance is None or not with_dms:
        return covariance
    return covariance.with_rows(record.dm_noise(toas))


def _total_covariance(
    psr: Pulsar, covariances: Mapping[str, NoiseMatrix | None], size: int
) -> NoiseMatrix:
    """The sum of the covariances that are known, with a warning about the others."""
    unknown = [name for name, covariance in covariances.items() if covariance is None]
    if unknown:
        warn(f"The statistic leaves out {listing(unknown)} of {psr.name}: no covariance is known.")
    known = [covariance for covariance in covariances.values() if covariance is not None]
    return sum(known, start=NoiseMatrix(np.zeros(size)))


def _invertible(covariance: NoiseMatrix, toa_count: int) -> NoiseMatrix:
    """Give a variance of 1 to the DM row of each TOA that has no DM measurement.

    Those rows are correlated with no others, so the value only makes the matrix invertible.
    """
    is_dm_row = np.arange(len(covariance.diagonal)) >= toa_count
    is_missing = is_dm_row & (covariance.diagonal == 0)
    return covariance + NoiseMatrix(is_missing.astype(float))
