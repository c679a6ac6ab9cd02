"""The part of a delay that goes as 1 / frequency^2, which a wideband TOA measures as a DM."""

from collections.abc import Callable

import numpy as np

from .._checks import Floats
from ..errors import warn
from .toas import Toas

_STEP = 1 + 2.0**-9  # in 1 / frequency^2; small, so that a TOA stays in its band
_ROUNDING = 1e-13
_AGREEMENT = 1e-3
_NEGLIGIBLE = 1e-4  # of the slope; rounding leaves less


def dm_of(name: str, psr: Toas, delay: Floats, evaluate: Callable[[Toas], Floats]) -> Floats:
    """The DM in pc/cm^3 that a delay adds to each wideband measurement.

    Args:
        name: The signal's, for a warning.
        psr: A pulsar with wideband TOAs.
        delay: The delay in seconds, shaped (TOAs,) or (TOAs, columns).
        evaluate: Gives that delay again, for the pulsar at other radio frequencies.
    """
    samples = [delay, evaluate(psr.with_freqs(psr.freqs * _STEP**-0.5))]
    if np.array_equal(samples[0], samples[1]):
        return np.zeros(delay.shape)
    samples += [evaluate(psr.with_freqs(psr.freqs * _STEP ** (-step / 2))) for step in (2, 3, 4)]
    part, is_known = _dispersive_part(np.array(samples))
    if not is_known.all():
        warn(
            f"At some TOAs of {psr.name}, {name} is no sum of a constant and up to two powers of "
            "the radio frequency. There it is left out of the wideband DM measurements."
        )
    return (part.T * psr.dm_per_second).T


def _dispersive_part(samples: Floats) -> tuple[Floats, Floats]:
    """b, for samples k = 0 to 4 of a + b q^k + c r^k with q = `_STEP`, and whether they fit that.

    This is Prony's method: one difference removes a, and a second b, which leaves the ratio r.
    """
    differences = np.diff(samples, axis=0)
    others = differences[1:] - _STEP * differences[:-1]
    is_linear = np.abs(others).max(axis=0) <= _ROUNDING * np.abs(samples).max(axis=0)
    with np.errstate(all="ignore"):
        ratio = others[1] / others[0]
        misfit = np.abs(others[2] / others[1] - ratio)
        has_one_other = ~is_linear & (misfit < _AGREEMENT * np.abs(ratio - _STEP))
        correction = np.where(has_one_other, others[0] / (ratio - _STEP), 0.0)
    slope = differences[0] / (_STEP - 1)
    part = slope - correction / (_STEP - 1)
    is_other_power = ~is_linear & _is_geometric(samples)  # near 2, rounding hides it from Prony
    is_known = is_linear | has_one_other | is_other_power
    part[~is_known | is_other_power | (np.abs(part) < _NEGLIGIBLE * np.abs(slope))] = 0.0
    is_whole = np.abs(part - samples[0]) <= 1e-9 * np.abs(samples[0])
    return np.where(is_whole, samples[0], part), is_known


def _is_geometric(samples: Floats) -> Floats:
    with np.errstate(all="ignore"):
        ratios = samples[1:] / samples[:-1]
        return np.ptp(ratios, axis=0) <= _ROUNDING
