"""Read units as people write them in headings. Astropy parses and converts them."""

import functools
import math
import re
import unicodedata
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from astropy.units import UnitBase

_NO_UNIT = ("", "-", "--", "---", "...", "none", "dimensionless", "unitless", "dex")
_LONGEST_UNIT = 40  # characters
_OPENING_BRACKET = {")": "(", "]": "["}
_SYMBOLS = (("\u03bc", "u"), ("\u2212", "-"), ("°", "deg"), ("_", " "))
# Informal spellings in lower case, each with Astropy's spelling.
_SPELLINGS = (
    (r"\bmus\b", "us"),
    (r"(?<=[a-z]{2})s(?![a-z])", ""),  # plurals
    (r"\b([mun]?)sec(?![a-z])", r"\1s"),
    (r"\by\b", "yr"),
    (r"\bmjd\b", "d"),
    (r"hz", "Hz"),
)


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit in a title such as `Span (days)`. Without brackets the unit is ""."""
    title = title.strip()
    closing = title[-1:]
    if closing not in _OPENING_BRACKET:
        return title, ""

    # Go back to the matching bracket, since a unit such as 1/(s Hz) has brackets of its own.
    opening = _OPENING_BRACKET[closing]
    depth = 0
    for index in reversed(range(len(title))):
        if title[index] == closing:
            depth += 1
        elif title[index] == opening:
            depth -= 1
        if depth == 0:
            return title[:index].strip(), title[index + 1 : -1].strip()
    return title, ""


def means_no_unit(unit: str) -> bool:
    """Whether `unit` is empty, or another of the ways to say that there is no unit."""
    return unit.strip("()[] ").lower() in _NO_UNIT


def is_unit(text: str) -> bool:
    """Whether `text` can be read as a unit."""
    return not means_no_unit(text) and bool(_possible_units(text))


def conversion_factor(unit: str, target: str) -> float | None:
    """The factor from `unit` to `target`, or None if it is no unit of that kind.

    An absent unit is taken to be `target`. For a pure number, `target` is "".
    """
    if means_no_unit(unit) or unit.strip("()[] ") == target:
        return 1.0
    for candidate in _possible_units(unit):
        if not candidate.is_equivalent(target):
            continue
        factor = float(candidate.to(target))
        if 0 < factor < math.inf:
            # Astropy goes through SI, and so makes an hour 14.999999999999998 degrees.
            rounded = float(f"{factor:.10g}")
            return rounded if math.isclose(rounded, factor, rel_tol=1e-15) else factor
    return None


@functools.lru_cache(maxsize=1024)
def _possible_units(text: str) -> tuple["UnitBase", ...]:
    """What `text` may mean: first as it is spelled, then whatever its case and plurals."""
    if len(text) > _LONGEST_UNIT or re.search(r"\d{4}", text):  # no huge powers
        return ()
    exact = _in_astropy_notation(text)
    relaxed = exact.lower()
    for pattern, replacement in _SPELLINGS:
        relaxed = re.sub(pattern, replacement, relaxed)

    spellings = [exact] if relaxed == exact else [exact, relaxed]
    parsed = [_parse(spelling) for spelling in spellings]
    return tuple(unit for unit in parsed if unit is not None)


def _in_astropy_notation(text: str) -> str:
    """A unit without brackets around it or LaTeX marks, and with plain symbols and "/" for per."""
    text = unicodedata.normalize("NFKC", text)
    before_brackets, in_brackets = split_unit(text)
    if not before_brackets:
        text = in_brackets
    for symbol, plain in _SYMBOLS:
        text = text.replace(symbol, plain)
    text = re.sub(r"[${}]", "", text)
    text = re.sub(r"(?i) per ", "/", text)
    return re.sub(r"(?i)^per ", "1/", text)


def _parse(spelling: str) -> "UnitBase | None":
    """The unit that Astropy takes `spelling` for, or None."""
    from astropy import units

    # Check the words first: Astropy takes 10 ms to think of suggestions for an unknown one.
    without_exponents = re.sub(r"(?<=[\d.])[eE](?=[+-]?\d)", "", spelling)
    words = re.findall(r"[^\W\d]+", without_exponents)
    if not all(isinstance(getattr(units, word, None), units.UnitBase) for word in words):
        return None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unit = units.Unit(spelling, parse_strict="silent")
    except (ValueError, TypeError, ArithmeticError):
        return None
    # A logarithmic unit is no UnitBase, and has no factor.
    if isinstance(unit, units.UnitBase) and not isinstance(unit, units.UnrecognizedUnit):
        return unit
    return None
