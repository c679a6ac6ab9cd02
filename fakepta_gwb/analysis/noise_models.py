"""Each pulsar's own noise as a covariance and a mean, for a statistic that takes them as known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..model.noise_matrix import NoiseMatrix
from ..pulsars.known_signals import KnownSignals, white_noise
from ..pulsars.pulsar import Pulsar
from ..signals.records import Record
from ..signals.toas import Toas
from ..simulation.prepared_simulation import PreparedSimulation


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise that a statistic allows for in one pulsar.

    Attributes:
        covariance, mean: Those of its residuals, followed `with_dms` by its wideband DM residuals.
        drawn: The noise that draws hold, where that is less than `covariance`.
        shared: The names of the terms that have the same random numbers in other pulsars.
    """

    psr: Pulsar
    covariance: NoiseMatrix
    mean: Floats
    with_dms: bool
    drawn: NoiseMatrix | None = None
    shared: tuple[str, ...] = ()


def model_of(known: KnownSignals, use_dms: bool = True) -> NoiseModel:
    """The noise among a pulsar's signals."""
    toas = Toas(known.psr)
    with_dms = use_dms and toas.dm_errors is not None
    records = {name: record for name, record in known.records.items() if record.is_noise}
    noises = {name: _data_noise(record, toas, with_dms) for name, record in records.items()}
    means = [known.mean(name) for name in records]
    mean = np.sum([np.hstack(pair) if with_dms else pair[0] for pair in means], axis=0)
    shared = tuple(name for name, record in records.items() if record.shared)
    covariance = _invertible(_total(known.psr, noises, len(mean)), len(toas))
    return NoiseModel(known.psr, covariance, mean, with_dms, shared=shared)


def model_in(simulation: PreparedSimulation, pulsar: int) -> NoiseModel:
    """The noise that a mixer draws. If it draws no white noise, the dictionary's is allowed for."""
    psr, toas, with_dms = (
        simulation.ideal_psrs[pulsar],
        simulation.psr_toas[pulsar],
        simulation.uses_dms(pulsar),
    )
    noises, shared = {}, []
    mean = np.zeros(len(toas) * (2 if with_dms else 1))
    for term in simulation.terms_of(pulsar):
        prepared, local_index = term.prepared, term.pulsars.index(pulsar)
        if prepared.signal.is_noise:
            noises[prepared.signal.name] = prepared.data_noise(local_index, {}, with_dms)
            mean = mean + prepared.data_mean(local_index, with_dms)
            if prepared.is_shared:
                shared.append(prepared.signal.name)
    drawn = _total(psr, noises, len(mean))
    if drawn.diagonal.any():
        return NoiseModel(psr, _invertible(drawn, len(toas)), mean, with_dms, None, tuple(shared))
    covariance = sum(filter(None, [_data_noise(white_noise(psr), toas, with_dms)]), drawn)
    return NoiseModel(psr, _invertible(covariance, len(toas)), mean, with_dms, drawn, tuple(shared))


def _data_noise(record: Record, toas: Toas, with_dms: bool) -> NoiseMatrix | None:
    noise = record.noise(toas)
    return noise.with_rows(record.dm_noise(toas)) if noise is not None and with_dms else noise


def _total(psr: Pulsar, noises: Mapping[str, NoiseMatrix | None], size: int) -> NoiseMatrix:
    if unknown := [name for name, noise in noises.items() if noise is None]:
        warn(f"The statistic leaves out {listing(unknown)} of {psr.name}: no covariance is known.")
    return sum(filter(None, noises.values()), NoiseMatrix(np.zeros(size)))


def _invertible(noise: NoiseMatrix, toas: int) -> NoiseMatrix:
    """With a variance for the DMs that TOAs lack. Those rows are tied to no others."""
    is_lacking = (noise.diagonal == 0) & (np.arange(len(noise.diagonal)) >= toas)
    return noise + NoiseMatrix(1.0 * is_lacking)
