"""Quadrature of S(f) exp(2 pi i f tau) over a band, for every lag tau up to a longest one.

That longest lag, in seconds, is called the reach. "Cycles" are a frequency times the reach.

The band is cut into a few panels. Each gets Gauss-Legendre nodes in a stretched variable, in which
both a power law and the oscillation are easy to integrate. These are the plain nodes. Where S has
structure that they miss, the panel gets the Gauss rule of the measure S(f) df instead. The number
of nodes therefore depends on the band and the reach alone, however rough S is.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._checks import Complexes, Floats

Density = Callable[[Floats], Floats]

STEEPEST_INDEX = 8.0  # the largest |gamma| that the plain nodes are sized for
_TOLERANCE = 1e-13
_KNEE = 1.5  # in cycles; the stretched variable is logarithmic below this, and linear above
_EVENNESS = 0.9  # of Kosloff and Tal-Ezer's map, which undoes most of the crowding at the ends
_SLOW_CYCLES = 0.1  # a band that starts below this has geometric panels at its low end
_PANEL_RATIO = 30.0  # the ratio of frequencies that a geometric panel spans at most
_PANEL_CYCLES = 80.0  # the cycles that any other panel spans at most
_COUNT_SLACK = 0.0123  # keeps round settings away from where rounding would decide a panel count
_FINE_ORDER = 12
_FINE_PIECES = 512
_MOST_SPLITS = 40
_MOST_ROUGH_PIECES = 2**16


class _Panel:
    """The band from `low` to `high` Hz, as a variable v from -1 to 1."""

    def __init__(self, low: float, high: float, reach: float) -> None:
        self.low = low
        self.high = high
        self._reach = reach

        bottom, top = self._stretched(np.array([low, high]))
        width = top - bottom
        self._middle = (top + bottom) / 2
        self._scale = width / 2 / math.asin(_EVENNESS)
        # This is a fit to the node counts that reach the tolerance at any index up to the steepest.
        self.order = math.ceil(max(1.25 * width + 14, 0.8 * width + 36))

    def variable(self, f: Floats) -> Floats:
        """The variable v at the frequencies `f`."""
        return np.sin((self._stretched(f) - self._middle) / self._scale) / _EVENNESS

    def frequencies(self, v: Floats) -> Floats:
        """The frequencies in Hz at the values `v` of the variable."""
        stretched = self._middle + self._scale * np.arcsin(_EVENNESS * v)
        log_cycles = np.minimum(np.log(np.maximum(stretched, 1)), stretched / _KNEE)
        for _ in range(7):  # Newton's method, starting above the solution
            cycles = np.exp(log_cycles)
            log_cycles -= (cycles + _KNEE * log_cycles - stretched) / (cycles + _KNEE)
        return np.clip(np.exp(log_cycles) / self._reach, self.low, self.high)

    def plain_rule(self) -> tuple[Floats, Floats]:
        """The plain nodes and their weights, both in Hz."""
        v, weights = gauss_legendre(self.order)
        f = self.frequencies(v)
        derivative = self._scale * _EVENNESS / np.sqrt(1 - (_EVENNESS * v) ** 2)  # d stretched / dv
        return f, weights * derivative * f / (f * self._reach + _KNEE)

    def _stretched(self, f: Floats) -> Floats:
        cycles = f * self._reach
        return cycles + _KNEE * np.log(cycles)


def band_rule(
    density: Density, f_min: float, f_max: float, reach: float, breaks: Floats | None
) -> tuple[Floats, Floats]:
    """Replace a continuous spectrum by a few sinusoids that have the same covariance.

    Args:
        density: The function S(f), which takes Hz and returns s^2/Hz.
        f_min: The lower edge of the band, in Hz.
        f_max: The upper edge of the band, in Hz.
        reach: The longest lag at which the covariance must be right, in seconds.
        breaks: The frequencies of known kinks in `density`. None promises a plain power law.

    Returns:
        The rising nodes f_i in Hz, and their variances w_i S(f_i) in s^2.
    """
    nodes = []
    variances = []
    for low, high in pairwise(_panel_edges(f_min, f_max, reach)):
        f, power = _panel_rule(density, _Panel(low, high, reach), reach, breaks)
        nodes.append(f)
        variances.append(power)
    return np.concatenate(nodes), np.concatenate(variances)


@lru_cache(maxsize=64)
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """The rising nodes and the weights of the Gauss-Legendre rule on (-1, 1).

    The nodes are found by Newton's method in the angle arccos(x), in which the Legendre polynomial
    is a series of cosines. NumPy's `leggauss` would take a third of the time of an injection.
    """
    k = np.arange(order + 1)
    binomials = np.cumprod(np.append(1.0, 1 - 0.5 / k[1:]))
    term_count = order // 2 + 1
    harmonics = (order - 2.0 * k)[:term_count]
    series = (binomials * binomials[::-1])[:term_count] * np.where(harmonics > 0, 2, 1)

    # The rule is symmetric, so only the nodes that are not negative are computed.
    angles = np.pi * (k[: (order + 1) // 2] + 0.75) / (order + 0.5)
    angles += 1 / (8 * (order + 0.5) ** 2 * np.tan(angles))
    for _ in range(4):
        waves = np.exp(1j * np.outer(angles, harmonics))
        slopes = waves.imag @ (series * harmonics)
        angles += waves.real @ series / slopes
    half_nodes = np.cos(angles)
    half_weights = 2 / slopes**2

    mirrored = order // 2  # a node at 0 is not repeated
    nodes = np.append(-half_nodes, half_nodes[:mirrored][::-1])
    weights = np.append(half_weights, half_weights[:mirrored][::-1])
    return nodes, weights


def _panel_edges(f_min: float, f_max: float, reach: float) -> Floats:
    """The edges of the panels, in Hz.

    Far below one cycle the panels are geometric, so that the great power there swamps nothing.
    The others have equal widths.
    """
    starts_slow = f_min * reach < 0.97 * _SLOW_CYCLES
    f_switch = min(f_max, 4 * _SLOW_CYCLES / reach) if starts_slow else f_min

    count = math.ceil(math.log(f_switch / f_min, _PANEL_RATIO) - _COUNT_SLACK)
    count = max(count, 1) if f_switch > f_min else 0
    geometric = f_min * (f_switch / f_min) ** np.linspace(0, 1, count + 1)

    count = math.ceil((f_max - f_switch) * reach / _PANEL_CYCLES - _COUNT_SLACK)
    count = max(count, 1) if f_max > f_switch else 0
    even = np.linspace(f_switch, f_max, count + 1)
    return np.concatenate([geometric, even[1:]])


def _panel_rule(
    density: Density, panel: _Panel, reach: float, breaks: Floats | None
) -> tuple[Floats, Floats]:
    """One panel's nodes and variances. They are the plain ones, unless a fine rule disagrees."""
    f, weights = panel.plain_rule()
    power = weights * density(f)
    if breaks is None:
        return f, power

    fine_f, fine_power = _fine_rule(density, panel, breaks)
    plain_moments = _moments(f, power, reach)
    fine_moments = _moments(fine_f, fine_power, reach)
    allowed_error = 20 * _TOLERANCE * fine_moments[0].real
    if (np.abs(plain_moments - fine_moments) > allowed_error).any():
        v, power = _gauss_rule_of(panel.variable(fine_f), fine_power, panel.order)
        f = panel.frequencies(v)
    return f, power


def _moments(f: Floats, power: Floats, reach: float) -> Complexes:
    """The integral at three lags, also weighted by f^4 so that faint high frequencies count."""
    waves = np.exp(2j * np.pi * reach * np.outer([0.0, 0.618, 1.0], f))
    return waves @ np.column_stack([power, power * (f * reach) ** 4])


def _fine_rule(density: Density, panel: _Panel, breaks: Floats) -> tuple[Floats, Floats]:
    """A rule with many nodes that resolves `density`. Pieces are split until each has converged."""
    inner_breaks = breaks[(breaks > panel.low) & (breaks < panel.high)]
    edges = np.union1d(panel.frequencies(np.linspace(-1, 1, _FINE_PIECES + 1)), inner_breaks)
    left = edges[:-1]
    right = edges[1:]

    nodes = []
    variances = []
    converged_power = 0.0
    for splits in range(_MOST_SPLITS + 1):
        # The cut is off centre, so that a jump cannot hide at the centre of a symmetric rule.
        cut = left + 0.46 * (right - left)
        f, power = _piece_rules(density, left, right)
        _, left_power = _piece_rules(density, left, cut)
        _, right_power = _piece_rules(density, cut, right)
        split_power = left_power.sum(axis=1) + right_power.sum(axis=1)

        allowed_error = 0.1 * _TOLERANCE * (converged_power + split_power.sum())
        is_rough = np.abs(power.sum(axis=1) - split_power) > allowed_error
        if splits == _MOST_SPLITS or is_rough.sum() > _MOST_ROUGH_PIECES:
            is_rough[:] = False

        nodes.append(f[~is_rough].ravel())
        variances.append(power[~is_rough].ravel())
        converged_power += variances[-1].sum()
        if not is_rough.any():
            break
        left = np.append(left[is_rough], cut[is_rough])
        right = np.append(cut[is_rough], right[is_rough])
    return np.concatenate(nodes), np.concatenate(variances)


def _piece_rules(density: Density, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and variances from each `left` to `right`, shaped (pieces, nodes)."""
    unit_nodes, unit_weights = gauss_legendre(_FINE_ORDER)
    half_width = (right - left)[:, None] / 2
    f = left[:, None] + half_width * (1 + unit_nodes)
    return f, half_width * unit_weights * density(f.ravel()).reshape(f.shape)


def _gauss_rule_of(points: Floats, power: Floats, order: int) -> tuple[Floats, Floats]:
    """The Gauss rule, with at most `order` nodes, of the measure that has `power` at `points`.

    As Golub and Welsch showed, its nodes are the eigenvalues of the measure's Jacobi matrix.
    """
    has_power = power > 0
    points = points[has_power]
    power = power[has_power]
    if not points.size:
        return np.zeros(1), np.zeros(1)

    middle = (points.max() + points.min()) / 2
    half_width = np.ptp(points) / 2 or 1.0
    u = (points - middle) / half_width
    vectors = _lanczos_vectors(u, np.sqrt(power / power.sum()), order)
    unit_nodes, eigenvectors = np.linalg.eigh((vectors * u) @ vectors.T)
    return middle + half_width * unit_nodes, power.sum() * eigenvectors[0] ** 2


def _lanczos_vectors(u: Floats, first: Floats, count: int) -> Floats:
    """Up to `count` orthonormal rows that span `first`, u `first`, u^2 `first` and so on."""
    vectors = np.empty((count, len(u)))
    vectors[0] = first
    for step in range(1, count):
        earlier = vectors[:step]
        vector = u * vectors[step - 1]
        for _ in range(2):  # the second pass removes what rounding leaves
            vector -= (earlier @ vector) @ earlier
        length = np.linalg.norm(vector)
        if length < 1e-14:
            return earlier
        vectors[step] = vector / length
    return vectors
