"""The mean and covariance of a simulation's residuals, after the timing fit if there is one.

A fit of wideband TOAs mixes the DM measurements into the residuals. So the moments are first found
for all the data of a pulsar: its residuals, followed by any such DMs.
"""

import numpy as np

from ._checks import Floats
from .mixing import Mixer, Part
from .signals.prepared_signal import PreparedSignal, unknown_moment


def mean(mixer: Mixer, pulsar: int) -> Floats:
    total = np.zeros(_size(mixer, pulsar))
    for part in mixer.parts_of(pulsar):
        if not part.prepared.has_mean:
            raise unknown_moment(part.prepared.signal, "mean")
        total += part.prepared.data_mean(part.pulsars.index(pulsar), _with_dms(mixer, pulsar))
    return _residuals(mixer, pulsar, total)


def covariance(mixer: Mixer, a: int, b: int) -> Floats:
    total = np.zeros((_size(mixer, a), _size(mixer, b)))
    for part in mixer.parts_of(a):
        if (block := _block(mixer, part, a, b)) is not None:
            total[: block.shape[0], : block.shape[1]] += block
    return _residuals(mixer, a, _residuals(mixer, b, total).T).T


def _block(mixer: Mixer, part: Part, a: int, b: int) -> Floats | None:
    """One signal's covariance, less the rows and columns of DMs where those are zero."""
    prepared, local_index = part.prepared, part.pulsars.index(a)
    if a == b and _with_dms(mixer, a) and prepared.prepared_dms is not None:
        if (noise := prepared.data_noise(local_index, {}, with_dms=True)) is None:
            raise unknown_moment(prepared.signal, "covariance")
        return noise.dense()
    if b in part.pulsars:
        return prepared.covariance(local_index, part.pulsars.index(b))
    for other in mixer.parts_of(b) if prepared.is_shared else ():
        if other.prepared.is_shared and other.prepared.signal.name == prepared.signal.name:
            first = _shared_factor(prepared, _with_dms(mixer, a))
            second = _shared_factor(other.prepared, _with_dms(mixer, b))
            width = min(first.shape[1], second.shape[1])
            return first[:, :width] @ second[:, :width].T
    return None


def _shared_factor(prepared: PreparedSignal, with_dms: bool) -> Floats:
    if with_dms and prepared.prepared_dms is not None:
        return np.vstack([prepared.shared_factor(0), prepared.prepared_dms.shared_factor(0)])
    return prepared.shared_factor(0)


def _with_dms(mixer: Mixer, pulsar: int) -> bool:
    return mixer.recipe.post_fit and mixer.uses_dms(pulsar)


def _size(mixer: Mixer, pulsar: int) -> int:
    return len(mixer.views[pulsar]) * (2 if _with_dms(mixer, pulsar) else 1)


def _residuals(mixer: Mixer, pulsar: int, data: Floats) -> Floats:
    """The residuals that data along the last axis leave."""
    if not mixer.recipe.post_fit:
        return data
    (fit,) = mixer.fits([pulsar])
    return (data - fit.best_fit(data))[..., : len(mixer.views[pulsar])]
