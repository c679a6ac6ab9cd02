"""The mean and covariance of a simulation's residuals, after the timing fit if there is one.

A fit of wideband TOAs mixes the DM measurements into the residuals. So the moments are first found
for all the data of a pulsar: its residuals, followed by any such DMs.
"""

import numpy as np

from .._checks import Floats
from ..signals.prepared_signal import PreparedSignal, unknown_moment
from .model_terms import ModelTerm
from .prepared_simulation import PreparedSimulation


def mean(simulation: PreparedSimulation, pulsar: int) -> Floats:
    total = simulation.kept_data(pulsar, _with_dms(simulation, pulsar)).copy()
    for term in simulation.terms_of(pulsar):
        if not term.prepared.has_mean:
            raise unknown_moment(term.signal, "mean")
        total += term.prepared.data_mean(term.pulsars.index(pulsar), _with_dms(simulation, pulsar))
    return _residuals(simulation, pulsar, total)


def covariance(simulation: PreparedSimulation, a: int, b: int) -> Floats:
    total = np.zeros((_size(simulation, a), _size(simulation, b)))
    for term in simulation.terms_of(a):
        block = _block(simulation, term, a, b)
        if block is not None:
            total[: block.shape[0], : block.shape[1]] += block
    return _residuals(simulation, a, _residuals(simulation, b, total).T).T


def _block(simulation: PreparedSimulation, term: ModelTerm, a: int, b: int) -> Floats | None:
    """One signal's covariance, less the rows and columns of DMs where those are zero."""
    prepared = term.prepared
    local_index = term.pulsars.index(a)
    if a == b and _with_dms(simulation, a) and prepared.prepared_dms is not None:
        noise = prepared.data_noise(local_index, {}, with_dms=True)
        if noise is None:
            raise unknown_moment(prepared.signal, "covariance")
        return noise.dense()
    if b in term.pulsars:
        return prepared.covariance(local_index, term.pulsars.index(b))
    if not prepared.is_shared:
        return None
    for other in simulation.terms_of(b):
        if other.prepared.is_shared and other.signal.name == prepared.signal.name:
            first = _shared_factor(prepared, _with_dms(simulation, a))
            second = _shared_factor(other.prepared, _with_dms(simulation, b))
            width = min(first.shape[1], second.shape[1])
            return first[:, :width] @ second[:, :width].T
    return None


def _shared_factor(prepared: PreparedSignal, with_dms: bool) -> Floats:
    if with_dms and prepared.prepared_dms is not None:
        return np.vstack([prepared.shared_factor(0), prepared.prepared_dms.shared_factor(0)])
    return prepared.shared_factor(0)


def _with_dms(simulation: PreparedSimulation, pulsar: int) -> bool:
    return simulation.options.post_fit and simulation.uses_dms(pulsar)


def _size(simulation: PreparedSimulation, pulsar: int) -> int:
    return len(simulation.psr_toas[pulsar]) * (2 if _with_dms(simulation, pulsar) else 1)


def _residuals(simulation: PreparedSimulation, pulsar: int, data: Floats) -> Floats:
    """The residuals that data along the last axis leave."""
    if not simulation.options.post_fit:
        return data
    (fit,) = simulation.fits([pulsar])
    return (data - fit.best_fit(data))[..., : len(simulation.psr_toas[pulsar])]
