"""Pulsar names and positions."""

import math
from collections.abc import Iterable

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError


def unit_vector(theta: float, phi: float) -> Floats:
    theta, phi = _checks.number("theta", theta), _checks.number("phi", phi)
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
    return f"J{int(hours):02}{int(hours % 1 * 60):02}{sign}{degrees}{decimals.rstrip('0'):0>2}"


def unique_names(thetas: Iterable[float], phis: Iterable[float]) -> list[str]:
    """Position names, with A, B, ... AA after those that repeat, as in a globular cluster."""
    seen: dict[str, int] = {}
    names = []
    for name in map(position_name, thetas, phis):
        number, letters = seen.get(name, 0), ""
        seen[name] = number + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        names.append(name + letters)
    return names


def whole_and_sixtieths(value: float) -> list[int]:
    return list(divmod(math.floor(value * 60 + 1e-9), 60))


def sky_angles(count: int, even: bool, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Colatitudes and azimuths: a Fibonacci lattice, or uniform at random."""
    if even:
        steps = np.arange(count) + 0.5
        golden = (1 + 5**0.5) / 2
        return np.arccos(1 - 2 * steps / count), 2 * np.pi * steps / golden % (2 * np.pi)
    return np.arccos(generator.uniform(-1, 1, count)), generator.uniform(0, 2 * np.pi, count)
