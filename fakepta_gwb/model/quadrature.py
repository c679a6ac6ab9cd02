"""Quadrature of S(f) exp(2 pi i f tau) over a band, for every lag tau up to a given reach.

The band is cut into panels, each with enough Gauss-Legendre nodes for any power law. Where S has
structure that those nodes miss, the panel gets the Gauss rule of the measure S(f) df instead. The
node count therefore depends on the band and the reach alone, however rough S is.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._checks import Floats

Density = Callable[[Floats], Floats]

STEEPEST_INDEX = 8.0  # the largest |gamma| that the plain panels are sized for
_TOLERANCE = 1e-13
_PANEL_RATIO = 8.0
_PANEL_CYCLES = 48.0
_FINE_ORDER = 12
_FINE_PIECES = 512
_MOST_OPEN_PIECES = 2**16


def band_rule(
    density: Density, f_min: float, f_max: float, reach: float, breaks: Floats | None
) -> tuple[Floats, Floats]:
    """Rising nodes f_i in Hz and their variances w_i S(f_i) in s^2.

    `breaks` lists known kinks of `density`. None vouches that it is a plain power law.
    """
    nodes, power = [], []
    for low, high in pairwise(_panel_edges(f_min, f_max, reach)):
        unit_nodes, unit_weights = gauss_legendre(_order(low * reach, high * reach))
        f = (low + high) / 2 + (high - low) / 2 * unit_nodes
        p = (high - low) / 2 * unit_weights * density(f)
        if breaks is not None:
            fine_f, fine_p = _fine_rule(density, low, high, breaks)
            lags = 2j * np.pi * reach * np.array([[0.0], [0.618], [1.0]])
            missed = np.abs(np.exp(lags * f) @ p - np.exp(lags * fine_f) @ fine_p).max()
            if missed > 20 * _TOLERANCE * fine_p.sum():
                f, p = _gauss_rule_of(fine_f, fine_p, len(f))
        nodes.append(f)
        power.append(p)
    return np.concatenate(nodes), np.concatenate(power)


@lru_cache(maxsize=64)
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(order)


def _panel_edges(f_min: float, f_max: float, reach: float) -> Floats:
    """Geometric panels, so that a power law is smooth on each, then even ones."""
    turn = min(f_max, max(f_min, _PANEL_CYCLES / reach))
    # Slack in both counts keeps round settings away from a step, where rounding would decide.
    steps = math.ceil(math.log(turn / f_min) / math.log(_PANEL_RATIO) - 0.3)
    geometric = f_min * (turn / f_min) ** np.linspace(0, 1, max(steps, int(turn > f_min)) + 1)
    steps = math.ceil((f_max - turn) * reach / _PANEL_CYCLES - 0.0123)
    even = np.linspace(turn, f_max, max(steps, int(f_max > turn)) + 1)
    return np.concatenate([geometric, even[1:]])


def _order(low: float, high: float) -> int:
    """Nodes for x^-gamma exp(2 pi i x) on (low, high), from its size on Bernstein ellipses."""
    middle, half = (low + high) / 2, (high - low) / 2
    widest = math.acosh(max(middle / half, 1.0 + 1e-12))
    log_radius = np.linspace(0.02, 0.98, 49) * min(widest, 4.0)
    ellipses = middle + half * np.cosh(log_radius[:, None] + 1j * np.linspace(0, np.pi, 17))
    steepness = STEEPEST_INDEX * np.maximum(np.log(low / np.abs(ellipses)), 0)
    growth = np.max(2 * np.pi * ellipses.imag + steepness, axis=1)
    return math.ceil(np.min((growth - math.log(_TOLERANCE)) / (2 * log_radius)))


def _fine_rule(density: Density, low: float, high: float, breaks: Floats) -> tuple[Floats, Floats]:
    """A many-node rule that resolves `density`, by halving pieces until each has converged."""
    unit_nodes, unit_weights = gauss_legendre(_FINE_ORDER)

    def rule(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        half = (right - left)[:, None] / 2
        f = left[:, None] + half * (1 + unit_nodes)
        return f, half * unit_weights * density(f.ravel()).reshape(f.shape)

    inside = breaks[(breaks > low) & (breaks < high)]
    edges = np.union1d(np.linspace(low, high, _FINE_PIECES + 1), inside)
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


def _gauss_rule_of(f: Floats, power: Floats, order: int) -> tuple[Floats, Floats]:
    """The `order`-point Gauss rule of a discrete measure, by Lanczos and Golub-Welsch."""
    f, power = f[power > 0], power[power > 0]
    if len(f) <= order:
        return np.sort(f), power[np.argsort(f)]
    middle, half = (f.max() + f.min()) / 2, (f.max() - f.min()) / 2
    u = (f - middle) / half
    vectors = np.empty((order, len(f)))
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
