"""Readers of one setting's value, whether it comes as a flag's text or from a config file."""

import re
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

from .. import _checks
from .._checks import shown
from ..errors import InputError
from ..io.tables.text import tidy
from ..noise.conventions import checked as checked_conventions

Reader = Callable[[str, Any], Any]
_MOST_DIGITS = 100


def number(name: str, value: Any) -> float:
    """A number, which as text may also be a fraction such as 13/3."""
    if isinstance(value, str):
        text = tidy(value).strip()
        try:
            value = float(Fraction(text) if re.fullmatch(r"[+-]?\d+/\d+", text) else text)
        except (ValueError, ArithmeticError):
            raise InputError(f"{name} must be a number, not {shown(value)}.") from None
    return _checks.number(name, value)


def whole(name: str, value: Any) -> int:
    if isinstance(value, str):
        if value.isdecimal() and len(value) > _MOST_DIGITS:
            raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
        value = int(value) if value.isdecimal() else number(name, value)
    if _checks.count(name, value, 0) >= 2**63:
        raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
    return int(value)


def whole_or_all(name: str, value: Any) -> int | str:
    return value if value == "all" else whole(name, value)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {shown(value)}.")
    return value


def text(name: str, value: Any) -> str:
    if type(value) is int and abs(value) < 10**_MOST_DIGITS:
        return str(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be text that is not empty, not {shown(value)}.")
    return value


def one_of(choices: Collection[str]) -> Reader:
    return lambda name, value: _checks.choice(name, value, choices)


def numbers(*lengths: int) -> Reader:
    """A list of numbers. On the command line, spaces or commas part them."""

    def read(name: str, value: Any) -> list[float]:
        items = value if isinstance(value, list) else [value]
        parts = [
            p
            for item in items
            for p in (item.replace(",", " ").split() if isinstance(item, str) else [item])
        ]
        if len(parts) not in lengths:
            raise InputError(
                f"{name} takes {' or '.join(map(str, lengths))} numbers, not {shown(value)}."
            )
        return [number(name, part) for part in parts]

    return read


def or_cmb(reader: Reader) -> Reader:
    def read(name: str, value: Any) -> Any:
        word = value[0] if isinstance(value, list) and len(value) == 1 else value
        return "cmb" if isinstance(word, str) and word.lower() == "cmb" else reader(name, value)

    return read


def harmonics(name: str, value: Any) -> list[list[float]]:
    if not isinstance(value, list):
        raise InputError(f"{name} is a list of [l, m, real] or [l, m, real, imaginary].")
    return [numbers(3, 4)(name, item) for item in value]


def parameters(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, list) and all(isinstance(item, str) and "=" in item for item in value):
        pairs = (item.split("=", 1) for item in value)
        value = {key: given.split(",") if "," in given else given for key, given in pairs}
    if not isinstance(value, dict):
        raise InputError(
            f"{name} takes KEY=VALUE, or a table in a config file, not {shown(value)}."
        )
    if odd := [key for key in value if not key.isprintable() or len(key) > 60]:
        raise InputError(f"{name} has the key {shown(odd[0])}, which names no parameter.")
    return {
        key: [number(key, x) for x in given] if isinstance(given, list) else number(key, given)
        for key, given in value.items()
    }


def conventions(name: str, value: Any) -> Any:
    if isinstance(value, str) and "=" in value:
        pairs = [part.partition("=") for part in value.replace(",", " ").split()]
        if len(value := {kind: choice for kind, _, choice in pairs}) < len(pairs):
            raise InputError(f"{name} gives one kind twice.")
    if not isinstance(value, str | dict):
        raise InputError(f"{name} takes auto, as_spelled or KIND=CHOICE, not {shown(value)}.")
    return checked_conventions(value)
