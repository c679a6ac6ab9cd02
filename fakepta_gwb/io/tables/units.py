"""Units as people write them in headings. Astropy parses and converts them."""

import functools
import math
import re
import unicodedata
import warnings
from typing import Any

_NO_UNIT = ("", "-", "--", "---", "...", "none", "dimensionless", "unitless", "dex")
_LONGEST_UNIT = 40  # characters
_SPELLINGS = (
    (r"\bmus\b", "us"),
    (r"(?<=[a-z]{2})s(?![a-z])", ""),  # plurals
    (r"\b([mun]?)sec(?![a-z])", r"\1s"),
    (r"\by\b", "yr"),
    (r"\bmjd\b", "d"),
    (r"hz", "Hz"),
)


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit in a title such as `Span (days)`. No brackets means no unit."""
    title = title.strip()
    opening = {")": "(", "]": "["}.get(title[-1:], "")
    depth = 0
    for index in reversed(range(len(title) if opening else 0)):
        depth += (title[index] == title[-1]) - (title[index] == opening)
        if not depth:
            return title[:index].strip(), title[index + 1 : -1].strip()
    return title, ""


def is_blank(unit: str) -> bool:
    """Whether `unit` is one of the ways to say that there is none."""
    return unit.strip("()[] ").lower() in _NO_UNIT


def is_unit(text: str) -> bool:
    return not is_blank(text) and bool(_readings(text))


def conversion(unit: str, target: str) -> float | None:
    """The factor from `unit` to `target`, or None if it is no unit of that kind.

    A blank unit is taken to be `target`, which is "" for a pure number.
    """
    if is_blank(unit) or unit.strip("()[] ") == target:
        return 1.0
    for reading in _readings(unit):
        if reading.is_equivalent(target) and 0 < (factor := float(reading.to(target))) < math.inf:
            # Astropy goes through SI, and so makes an hour 14.999999999999998 degrees.
            rounded = float(f"{factor:.10g}")
            return rounded if math.isclose(rounded, factor, rel_tol=1e-15) else factor
    return None


@functools.lru_cache(maxsize=1024)
def _readings(text: str) -> tuple[Any, ...]:
    """What `text` may mean: first as it is spelled, then whatever its case and plurals."""
    if len(text) > _LONGEST_UNIT or re.search(r"\d{4}", text):  # no huge powers
        return ()
    from astropy import units

    name, inner = split_unit(unicodedata.normalize("NFKC", text))
    text = unicodedata.normalize("NFKC", text) if name else inner
    for mark, plain in (("\u03bc", "u"), ("\u2212", "-"), ("°", "deg"), ("_", " ")):
        text = text.replace(mark, plain)
    text = re.sub(r"(?i)^per ", "1/", re.sub(r"(?i) per ", "/", re.sub(r"[${}]", "", text)))
    relaxed = text.lower()
    for pattern, plain in _SPELLINGS:
        relaxed = re.sub(pattern, plain, relaxed)
    readings = []
    for spelling in dict.fromkeys((text, relaxed)):
        # Astropy takes 10 ms to think of suggestions for a word that it does not know.
        words = re.findall(r"[^\W\d]+", re.sub(r"(?<=[\d.])[eE](?=[+-]?\d)", "", spelling))
        if not all(isinstance(getattr(units, word, None), units.UnitBase) for word in words):
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                unit = units.Unit(spelling, parse_strict="silent")
        except (ValueError, TypeError, ArithmeticError):
            continue
        # A logarithmic unit is no UnitBase, and has no factor.
        if isinstance(unit, units.UnitBase) and not isinstance(unit, units.UnrecognizedUnit):
            readings.append(unit)
    return tuple(readings)
