"""Each pulsar's own noise as a covariance and a mean, for a statistic that takes them as known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..mixing import Mixer
from ..model.noise_matrix import NoiseMatrix
from ..pulsars.known_signals import KnownSignals, white_noise
from ..pulsars.pulsar import Pulsar
from ..signals.records import DelayRecord
from ..signals.toas import Toas


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise that a statistic allows for in one pulsar.

    Attributes:
        drawn: The noise that draws hold, where that is less than `covariance`.
        shared: The names of the terms that have the same random numbers in other pulsars.
    """

    psr: Pulsar
    covariance: NoiseMatrix
    mean: Floats
    drawn: NoiseMatrix | None = None
    shared: tuple[str, ...] = ()


def model_of(known: KnownSignals) -> NoiseModel:
    """The noise among a pulsar's signals."""
    toas = Toas(known.psr)
    records = {name: record for name, record in known.records.items() if record.is_noise}
    noises = {name: record.noise(toas) for name, record in records.items()}
    mean = np.zeros(len(toas))
    for name, record in records.items():
        if isinstance(record, DelayRecord) and not record.random:
            mean = mean + known.delay(name)
        elif isinstance(record, DelayRecord) and record.mean is not None:
            mean = mean + record.mean
    shared = tuple(name for name, record in records.items() if record.shared)
    return NoiseModel(known.psr, _total(known.psr, noises), mean, shared=shared)


def model_in(mixer: Mixer, pulsar: int) -> NoiseModel:
    """The noise that a mixer draws. If it draws no white noise, the dictionary's is allowed for."""
    psr, toas = mixer.blanks[pulsar], mixer.views[pulsar]
    noises, mean, shared = {}, np.zeros(len(toas)), []
    for part in mixer.parts_of(pulsar):
        plan, slot = part.plan, part.pulsars.index(pulsar)
        if plan.signal.is_noise:
            noises[plan.signal.name] = plan.noise(slot, {})
            mean = mean + plan.mean(slot)
            if plan.is_shared:
                shared.append(plan.signal.name)
    drawn = _total(psr, noises)
    if drawn.diagonal.any():
        return NoiseModel(psr, drawn, mean, shared=tuple(shared))
    return NoiseModel(psr, drawn + white_noise(psr).noise(toas), mean, drawn, tuple(shared))


def _total(psr: Pulsar, noises: Mapping[str, NoiseMatrix | None]) -> NoiseMatrix:
    if unknown := [name for name, noise in noises.items() if noise is None]:
        warn(f"The statistic leaves out {listing(unknown)} of {psr.name}: no covariance is known.")
    return sum(filter(None, noises.values()), NoiseMatrix(np.zeros(len(psr.toas))))
