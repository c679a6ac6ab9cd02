"""Pulsar names and positions."""

import math
from collections.abc import Iterable

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError


def unit_vector(theta: float, phi: float) -> Floats:
    """The direction of colatitude `theta` and right ascension `phi`, both in radians."""
    theta = _checks.number("theta", theta)
    phi = _checks.number("phi", phi)
    if not -1e-12 <= theta <= np.pi + 1e-12:
        raise InputError(f"theta is the colatitude in radians, from 0 to pi, not {theta}.")
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def position_name(theta: float, phi: float) -> str:
    """fakepta's name: hours and minutes, then degrees and their decimals.

    The decimals lose trailing zeros before they are padded, so 7.5 and 7.05 degrees share a name.
    """
    hours = 24 * (phi % (2 * np.pi)) / (2 * np.pi)
    declination = np.round(180 * (np.pi / 2 - theta) / np.pi, 2)
    degrees, decimals = f"{abs(declination):05.2f}".split(".")
    sign = "-" if declination < 0 else "+"
    minutes = int(hours % 1 * 60)
    decimals = decimals.rstrip("0").rjust(2, "0")
    return f"J{int(hours):02}{minutes:02}{sign}{degrees}{decimals}"


def unique_names(thetas: Iterable[float], phis: Iterable[float]) -> list[str]:
    """Position names, with A, B, ... AA after those that repeat, as in a globular cluster."""
    counts: dict[str, int] = {}
    names = []
    for name in map(position_name, thetas, phis):
        repeats = counts.get(name, 0)
        counts[name] = repeats + 1
        names.append(name + _letters(repeats))
    return names


def _letters(number: int) -> str:
    """No letter for 0, then A to Z for 1 to 26, AA for 27, and so on."""
    letters = ""
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return letters


def whole_and_sixtieths(value: float) -> list[int]:
    """Split hours or degrees into the whole part and the minutes, both rounded down."""
    return list(divmod(math.floor(value * 60 + 1e-9), 60))


def sky_angles(count: int, even: bool, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Colatitudes and azimuths in radians: a Fibonacci lattice if `even`, or else at random."""
    if even:
        steps = np.arange(count) + 0.5
        golden_ratio = (1 + 5**0.5) / 2
        thetas = np.arccos(1 - 2 * steps / count)
        phis = 2 * np.pi * steps / golden_ratio % (2 * np.pi)
    else:
        thetas = np.arccos(generator.uniform(-1, 1, count))
        phis = generator.uniform(0, 2 * np.pi, count)
    return thetas, phis
