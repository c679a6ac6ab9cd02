"""Find the part of a delay that goes as 1 / frequency^2, which a wideband TOA measures as a DM.

A user's signal does not say which part that is. So its delay is worked out again at a few nearby
radio frequencies, and those samples are fitted.
"""

from collections.abc import Callable

import numpy as np

from .._checks import Floats
from ..errors import warn
from .toas import Toas

# The factor on 1 / frequency^2 from one sample to the next. With a smaller step, rounding would
# hide the difference between one further power and two. With a larger one, TOAs leave their bands.
_STEP = 1 + 2.0**-6
_STEPS = 4  # the number of samples, apart from the delay itself
_STEEPEST_INDEX = 30  # a steeper power of the radio frequency is taken as the edge of a band
_ROUNDING = 1e-12  # the relative error that rounding may cause
_NEGLIGIBLE = 1e-4  # a smaller share of the slope counts as zero; rounding leaves less than this


class _CoupledToas(Exception):
    """The delay at one TOA depends on the radio frequencies of others."""


def dm_of(name: str, psr: Toas, delay: Floats, evaluate: Callable[[Toas], Floats]) -> Floats:
    """Find the DM that a delay adds to each wideband measurement.

    Args:
        name: The signal's name, for warnings.
        psr: A pulsar with wideband TOAs.
        delay: The delay in seconds, shaped (TOAs,) or (TOAs, columns).
        evaluate: A function that gives the delay again, for the pulsar at other radio frequencies.

    Returns:
        The DM in pc/cm^3, shaped like `delay`. Where it cannot be found it is zero, with a warning.
    """
    try:
        dispersive, is_known = _sampled_part(psr, delay, evaluate, _STEP)
        if not is_known.all():  # the TOA may have crossed the edge of a band, so go the other way
            from_above, is_known_from_above = _sampled_part(psr, delay, evaluate, 1 / _STEP)
            dispersive = np.where(is_known, dispersive, from_above)
            is_known = is_known | is_known_from_above
    except _CoupledToas:
        warn(
            f"In {psr.name}, the delay of {name} at one TOA depends on the radio frequencies of "
            "the others, so it is left out of the wideband DM measurements. Refer it to a fixed "
            "frequency, such as 1400 MHz."
        )
        return np.zeros(delay.shape)
    if not is_known.all():
        warn(
            f"At some TOAs of {psr.name}, {name} is no sum of a constant and up to two powers of "
            "the radio frequency. There it is left out of the wideband DM measurements."
        )
    return (dispersive.T * psr.dm_per_second).T


def _sampled_part(
    psr: Toas, delay: Floats, evaluate: Callable[[Toas], Floats], step: float
) -> tuple[Floats, Floats]:
    """The dispersive part of the delay, and whether it could be told from the rest at each TOA."""
    samples = [delay, _shifted_delay(psr, delay, evaluate, step)]
    if np.array_equal(samples[0], samples[1]):
        return np.zeros(delay.shape), np.ones(delay.shape, bool)
    for count in range(2, _STEPS + 1):
        samples.append(_shifted_delay(psr, delay, evaluate, step**count))
    return _dispersive_part(np.array(samples), step)


def _shifted_delay(
    psr: Toas, delay: Floats, evaluate: Callable[[Toas], Floats], factor: float
) -> Floats:
    """Each TOA's delay with its 1 / frequency^2 multiplied by `factor`.

    Only half of the TOAs move at a time. A delay that is referred to, say, the highest frequency
    would otherwise seem not to change at all.
    """
    shifted = np.array(delay, float)
    is_even = np.arange(len(psr)) % 2 == 0
    tolerance = _ROUNDING * np.abs(delay).max(axis=0)
    for moves in (is_even, ~is_even):
        freqs = np.where(moves, psr.freqs * factor**-0.5, psr.freqs)
        sample = evaluate(psr.with_freqs(freqs))
        if (np.abs(sample - delay)[~moves] > tolerance).any():
            raise _CoupledToas
        shifted[moves] = sample[moves]
    return shifted


def _dispersive_part(samples: Floats, step: float) -> tuple[Floats, Floats]:
    """Fit a constant, a dispersive part and one other power to the five samples of a delay.

    Sample k is modelled as a + b step^k + c ratio^k, where b is the dispersive part. The fit is
    Prony's method: one difference removes a, and a second removes b, which leaves the ratio.

    Returns:
        b in seconds, and whether the samples have that form. Both are shaped like one sample.
    """
    size = np.abs(samples).max(axis=0)
    # Near a zero of the delay, the rounding is that of the larger terms which cancel there.
    tolerance = _ROUNDING * (size + 0.01 * size.max(axis=0))

    # The first difference removes a. The second removes b, and leaves only the other power.
    differences = np.diff(samples, axis=0)
    others = differences[1:] - step * differences[:-1]
    has_no_other = np.abs(others).max(axis=0) <= tolerance

    # Fit the other power, and take its share out of the first difference.
    with np.errstate(all="ignore"):
        ratio = others[1] / others[0]
        fits = np.abs(others[2] - ratio * others[1]) <= tolerance
        index = 2 * np.log(ratio) / np.log(step)
        # The edge of a band looks like a very steep power of the radio frequency.
        is_plausible = (np.abs(index - 2) > 2e-3) & (np.abs(index) < _STEEPEST_INDEX)
        has_one_other = ~has_no_other & fits & is_plausible
        correction = np.where(has_one_other, others[0] / (ratio - step), 0.0)
        is_geometric = np.ptp(samples[1:] / samples[:-1], axis=0) <= _ROUNDING
    slope = differences[0] / (step - 1)
    part = slope - correction / (step - 1)

    # Rounding hides a pure power from the fit if its index is near 2, so that has its own test.
    is_other_power = is_geometric & ~has_no_other
    is_known = has_no_other | has_one_other | is_other_power
    is_negligible = np.abs(part) < _NEGLIGIBLE * np.abs(slope)
    part[~is_known | is_other_power | is_negligible] = 0.0

    # A delay that is all dispersive is returned as it came, without the rounding of the fit.
    is_whole = np.abs(part - samples[0]) <= 1e-9 * np.abs(samples[0])
    return np.where(is_whole, samples[0], part), is_known
