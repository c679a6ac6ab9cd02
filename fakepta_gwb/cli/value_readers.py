"""Readers of one setting's value, whether it comes as a flag's text or from a config file.

A reader takes the setting's name, for its error messages, and the value as it was written. It
returns the checked value, or raises `InputError`. `one_of`, `numbers` and `or_cmb` make readers.
"""

import re
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

from .. import _checks
from .._checks import shown
from ..errors import InputError
from ..io.tables.text import tidy
from ..noise.conventions import Conventions
from ..noise.conventions import checked as checked_conventions

Reader = Callable[[str, object], Any]
_MOST_DIGITS = 100
_LONGEST_KEY = 60


def number(name: str, value: object) -> float:
    """Read a number, which as text may also be a fraction such as 13/3."""
    if isinstance(value, str):
        digits = tidy(value).strip()
        is_fraction = re.fullmatch(r"[+-]?\d+/\d+", digits)
        try:
            value = float(Fraction(digits) if is_fraction else digits)
        except (ValueError, ArithmeticError):
            raise InputError(f"{name} must be a number, not {shown(value)}.") from None
    return _checks.number(name, value)


def whole(name: str, value: object) -> int:
    """Read a whole number, from 0 to below 2^63, which is the most that TOML can hold."""
    if isinstance(value, str):
        if value.isdecimal() and len(value) > _MOST_DIGITS:
            raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
        value = int(value) if value.isdecimal() else number(name, value)

    count = _checks.count(name, value, 0)
    if count >= 2**63:
        raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
    return count


def whole_or_all(name: str, value: object) -> int | str:
    """Read a whole number, or the word "all"."""
    return "all" if value == "all" else whole(name, value)


def switch(name: str, value: object) -> bool:
    """Read true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {shown(value)}.")
    return value


def text(name: str, value: object) -> str:
    """Read text. A config file may give a whole number without quotes, as in `array = 25`."""
    if type(value) is int and abs(value) < 10**_MOST_DIGITS:
        return str(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be text that is not empty, not {shown(value)}.")
    return value


def names(name: str, value: object) -> list[str]:
    """Read a list of names. Spaces or commas part them."""
    items = value if isinstance(value, list) else [value]
    words = [word for item in items for word in text(name, item).replace(",", " ").split()]
    if not words:
        raise InputError(f"{name} takes one or more names, not {shown(value)}.")
    return words


def one_of(choices: Collection[str]) -> Reader:
    """Make a reader of one of these words."""
    return lambda name, value: _checks.choice(name, value, choices)


def numbers(*lengths: int) -> Reader:
    """Make a reader of a list of numbers of one of these lengths. Spaces or commas part them."""

    def read(name: str, value: object) -> list[float]:
        items = value if isinstance(value, list) else [value]
        parts: list[object] = []
        for item in items:
            if isinstance(item, str):
                parts += item.replace(",", " ").split()
            else:
                parts.append(item)

        if len(parts) not in lengths:
            raise InputError(
                f"{name} takes {' or '.join(map(str, lengths))} numbers, not {shown(value)}."
            )
        return [number(name, part) for part in parts]

    return read


def or_cmb(reader: Reader) -> Reader:
    """Make a reader of the word "cmb", or else of whatever `reader` takes."""

    def read(name: str, value: object) -> object:
        word = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(word, str) and word.lower() == "cmb":
            return "cmb"
        return reader(name, value)

    return read


def harmonics(name: str, value: object) -> list[list[float]]:
    """Read spherical-harmonic coefficients, each as l, m, a real and perhaps an imaginary part."""
    if not isinstance(value, list):
        raise InputError(f"{name} is a list of [l, m, real] or [l, m, real, imaginary].")
    read_harmonic = numbers(3, 4)
    return [read_harmonic(name, item) for item in value]


def parameters(name: str, value: object) -> dict[str, float | list[float]]:
    """Read a spectrum's parameters from a table, or from a list of KEY=VALUE."""
    if isinstance(value, list) and all(isinstance(item, str) and "=" in item for item in value):
        value = dict(_split_assignment(item) for item in value)
    if not isinstance(value, dict):
        raise InputError(
            f"{name} takes KEY=VALUE, or a table in a config file, not {shown(value)}."
        )

    for key in value:
        if not key.isprintable() or len(key) > _LONGEST_KEY:
            raise InputError(f"{name} has the key {shown(key)}, which names no parameter.")
    return {key: _number_or_list(key, written) for key, written in value.items()}


def conventions(name: str, value: object) -> Conventions:
    """Read the conventions of noise values: a word, a table, or text such as "dm=temponest"."""
    if isinstance(value, str) and "=" in value:
        assignments = [word.partition("=") for word in value.replace(",", " ").split()]
        choices = {kind: choice for kind, _, choice in assignments}
        if len(choices) < len(assignments):
            raise InputError(f"{name} gives one kind twice.")
        value = choices

    if not isinstance(value, str | dict):
        raise InputError(f"{name} takes auto, as_spelled or KIND=CHOICE, not {shown(value)}.")
    return checked_conventions(value)


def _split_assignment(assignment: str) -> tuple[str, str | list[str]]:
    """The key and the value of KEY=VALUE. A value with commas is a list."""
    key, value = assignment.split("=", 1)
    return key, value.split(",") if "," in value else value


def _number_or_list(name: str, value: object) -> float | list[float]:
    if isinstance(value, list):
        return [number(name, item) for item in value]
    return number(name, value)
