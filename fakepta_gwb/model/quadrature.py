"""Quadrature of S(f) exp(2 pi i f tau) over a band, for every lag tau up to a given reach.

The band is cut into a few panels. Each gets Gauss-Legendre nodes in a stretched variable in which
both a power law and the oscillation are easy. Where S has structure that those nodes miss, the
panel gets the Gauss rule of the measure S(f) df instead. The node count therefore depends on the
band and the reach alone, however rough S is.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._checks import Floats

Density = Callable[[Floats], Floats]

STEEPEST_INDEX = 8.0  # the largest |gamma| that the plain nodes are sized for
_TOLERANCE = 1e-13
_KNEE = 1.5  # cycles in the reach; the variable is logarithmic below this, and linear above
_EVENNESS = 0.9  # Kosloff and Tal-Ezer's map, which undoes most of the crowding at the ends
_SLOWEST = 0.1  # cycles below which the band has panels of its own
_PANEL_RATIO = 30.0
_PANEL_CYCLES = 80.0
_FINE_ORDER = 12
_FINE_PIECES = 512
_MOST_OPEN_PIECES = 2**16


class _Panel:
    """The band from `low` to `high` Hz, as a variable v from -1 to 1."""

    def __init__(self, low: float, high: float, reach: float) -> None:
        self.low, self.high, self._reach = low, high, reach
        bottom, top = self._stretched(np.array([low, high]))
        self._middle, self._scale = (top + bottom) / 2, (top - bottom) / 2 / math.asin(_EVENNESS)
        # Fitted to the counts that reach the tolerance for every index up to the steepest.
        self.order = math.ceil(max(1.25 * (top - bottom) + 14, 0.8 * (top - bottom) + 36))

    def variable(self, f: Floats) -> Floats:
        return np.sin((self._stretched(f) - self._middle) / self._scale) / _EVENNESS

    def frequencies(self, v: Floats) -> Floats:
        target = self._middle + self._scale * np.arcsin(_EVENNESS * v)
        log_cycles = np.minimum(np.log(np.maximum(target, 1)), target / _KNEE)
        for _ in range(7):  # Newton's method, from above
            cycles = np.exp(log_cycles)
            log_cycles -= (cycles + _KNEE * log_cycles - target) / (cycles + _KNEE)
        return np.clip(np.exp(log_cycles) / self._reach, self.low, self.high)

    def plain_rule(self) -> tuple[Floats, Floats]:
        v, weights = gauss_legendre(self.order)
        f = self.frequencies(v)
        stretch = self._scale * _EVENNESS / np.sqrt(1 - (_EVENNESS * v) ** 2)
        return f, weights * stretch * f / (f * self._reach + _KNEE)

    def _stretched(self, f: Floats) -> Floats:
        return f * self._reach + _KNEE * np.log(f * self._reach)


def band_rule(
    density: Density, f_min: float, f_max: float, reach: float, breaks: Floats | None
) -> tuple[Floats, Floats]:
    """Rising nodes f_i in Hz and their variances w_i S(f_i) in s^2.

    `breaks` lists known kinks of `density`. None vouches that it is a plain power law.
    """
    nodes, power = [], []
    for low, high in pairwise(_panel_edges(f_min, f_max, reach)):
        panel = _Panel(low, high, reach)
        f, weights = panel.plain_rule()
        p = weights * density(f)
        if breaks is not None:
            fine_f, fine_p = _fine_rule(density, panel, breaks)
            plain, fine = _moments(f, p, reach), _moments(fine_f, fine_p, reach)
            if (np.abs(plain - fine) > 20 * _TOLERANCE * fine[0].real).any():
                v, p = _gauss_rule_of(panel.variable(fine_f), fine_p, panel.order)
                f = panel.frequencies(v)
        nodes.append(f)
        power.append(p)
    return np.concatenate(nodes), np.concatenate(power)


@lru_cache(maxsize=64)
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """Rising nodes and weights on (-1, 1). NumPy's `leggauss` would take a third of an injection.

    Newton's method in the angle, on the cosine series of the Legendre polynomial.
    """
    k = np.arange(order + 1)
    binomials = np.cumprod(np.append(1.0, 1 - 0.5 / k[1:]))
    harmonics = (order - 2.0 * k)[: order // 2 + 1]
    series = (binomials * binomials[::-1])[: order // 2 + 1] * np.where(harmonics > 0, 2, 1)
    angles = np.pi * (k[: (order + 1) // 2] + 0.75) / (order + 0.5)
    angles += 1 / (8 * (order + 0.5) ** 2 * np.tan(angles))
    for _ in range(4):
        waves = np.exp(1j * np.outer(angles, harmonics))
        slopes = waves.imag @ (series * harmonics)
        angles += waves.real @ series / slopes
    nodes, weights, inner = np.cos(angles), 2 / slopes**2, order // 2
    return np.append(-nodes, nodes[:inner][::-1]), np.append(weights, weights[:inner][::-1])


def _panel_edges(f_min: float, f_max: float, reach: float) -> Floats:
    """Geometric panels far below one cycle, so that their power swamps nothing, then even ones."""
    turn = min(f_max, 4 * _SLOWEST / reach) if f_min * reach < 0.97 * _SLOWEST else f_min
    # The slack in the counts keeps round settings away from a step, where rounding would decide.
    steps = math.ceil(math.log(turn / f_min, _PANEL_RATIO) - 0.0123)
    geometric = f_min * (turn / f_min) ** np.linspace(0, 1, max(steps, int(turn > f_min)) + 1)
    steps = math.ceil((f_max - turn) * reach / _PANEL_CYCLES - 0.0123)
    even = np.linspace(turn, f_max, max(steps, int(f_max > turn)) + 1)
    return np.concatenate([geometric, even[1:]])


def _moments(f: Floats, power: Floats, reach: float) -> Floats:
    """The integral at three lags, also weighted by f^4 so that faint high frequencies count."""
    waves = np.exp(2j * np.pi * reach * np.outer([0.0, 0.618, 1.0], f))
    return waves @ np.column_stack([power, power * (f * reach) ** 4])


def _fine_rule(density: Density, panel: _Panel, breaks: Floats) -> tuple[Floats, Floats]:
    """A many-node rule that resolves `density`, by halving pieces until each has converged."""
    unit_nodes, unit_weights = gauss_legendre(_FINE_ORDER)

    def rule(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        half = (right - left)[:, None] / 2
        f = left[:, None] + half * (1 + unit_nodes)
        return f, half * unit_weights * density(f.ravel()).reshape(f.shape)

    inside = breaks[(breaks > panel.low) & (breaks < panel.high)]
    edges = np.union1d(panel.frequencies(np.linspace(-1, 1, _FINE_PIECES + 1)), inside)
    left, right = edges[:-1], edges[1:]
    nodes, power, settled = [], [], 0.0
    for halvings_left in range(40, -1, -1):
        # Uneven parts, so that a jump cannot hide at the centre of a symmetric rule.
        cut = left + 0.46 * (right - left)
        f, p = rule(left, right)
        parts = rule(left, cut)[1].sum(axis=1) + rule(cut, right)[1].sum(axis=1)
        rough = np.abs(p.sum(axis=1) - parts) > 0.1 * _TOLERANCE * (settled + parts.sum())
        if not halvings_left or rough.sum() > _MOST_OPEN_PIECES:
            rough[:] = False
        nodes.append(f[~rough].ravel())
        power.append(p[~rough].ravel())
        settled += power[-1].sum()
        if not rough.any():
            break
        left, right = np.append(left[rough], cut[rough]), np.append(cut[rough], right[rough])
    return np.concatenate(nodes), np.concatenate(power)


def _gauss_rule_of(points: Floats, power: Floats, order: int) -> tuple[Floats, Floats]:
    """The `order`-point Gauss rule of a discrete measure, by Lanczos and Golub-Welsch."""
    points, power = points[power > 0], power[power > 0]
    if not points.size:
        return np.zeros(1), np.zeros(1)
    middle, half = (points.max() + points.min()) / 2, np.ptp(points) / 2 or 1.0
    u = (points - middle) / half
    vectors = np.empty((order, len(points)))
    vectors[0] = np.sqrt(power / power.sum())
    for step in range(1, order):
        vector = u * vectors[step - 1]
        for _ in range(2):
            vector -= (vectors[:step] @ vector) @ vectors[:step]
        if (length := np.linalg.norm(vector)) < 1e-14:
            vectors = vectors[:step]
            break
        vectors[step] = vector / length
    unit_nodes, eigenvectors = np.linalg.eigh((vectors * u) @ vectors.T)
    return middle + half * unit_nodes, power.sum() * eigenvectors[0] ** 2
