"""Checks of arguments, which the whole package shares.

A check takes `what`, the name of the argument as an error message should give it, and the `value`.
It returns the value in the type that the code works with, or raises an `InputError`.
"""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

# NumPy's stubs lose the exact dtype in most arithmetic, so these names are for the reader.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[np.intp]


class _ShortRepr(reprlib.Repr):
    """Describes a huge integer by its number of digits, since `repr` refuses the longest."""

    def repr_int(self, x: int, level: int) -> str:
        if x.bit_length() < 128:
            return repr(x)
        digits = round(math.log10(abs(x)))
        return f"an integer of some {digits:,} digits"


def shown(value: object) -> str:
    """Write a value for a message, briefly, however long or deeply nested it is."""
    short = _ShortRepr()
    short.maxlevel = 2
    short.maxstring = 60
    return short.repr(value)


def _is_finite(value: object) -> TypeGuard[float]:
    try:
        return isinstance(value, numbers.Real) and math.isfinite(value)
    except OverflowError:  # an integer beyond the range of floats
        return False


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The text ' Did you mean ...?' for the choice closest to `word`, or '' if none is close."""
    by_lowercase = {option.lower(): option for option in choices}
    text = word if isinstance(word, str) else shown(word)
    close = difflib.get_close_matches(text.lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[close[0]]!r}?" if close else ""


def choice(what: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"Unknown {what} {shown(value)}.{suggestion(value, choices)} "
            f"The choices are: {', '.join(choices) or 'none'}."
        )
    return str(value)


def number(what: str, value: object) -> float:
    """Return one finite number as a float. True and False are refused."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not _is_finite(value):
        raise InputError(f"{what} must be a finite number, not {shown(value)}.")
    return float(value)


def flag(what: str, value: object) -> bool:
    """Return True or False. Only those, 1 and 0 are accepted."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{what} must be True or False, not {shown(value)}.")
    return bool(value)


def switch(what: str, value: object) -> bool:
    """Return the truth of any value but text, because "false" would count as true."""
    if isinstance(value, str | bytes):
        raise InputError(f"{what} must be True or False, not the text {shown(value)}.")
    return bool(value)


def positive(what: str, value: object) -> float:
    """Return one finite number above 0 as a float."""
    checked = number(what, value)
    if checked <= 0:
        raise InputError(f"{what} must be greater than 0, not {value}.")
    return checked


def count(what: str, value: object, minimum: int = 1) -> int:
    """Return a whole number, `minimum` or more, as an int. A float such as 1e3 is accepted."""
    if isinstance(value, int) and value > 0 and not _is_finite(value):
        raise InputError(f"{what} is too large: it is {shown(value)}.")
    if isinstance(value, bool) or not _is_finite(value) or value % 1 or value < minimum:
        raise InputError(f"{what} must be a whole number, {minimum} or more, not {shown(value)}.")
    return int(value)


def index(what: str, value: object, size: int) -> int:
    """Return the index, from 0, of one of `size` pulsars. A negative one counts from the end."""
    checked = count(what, value, minimum=-size)
    if checked >= size:
        raise InputError(f"{what} is {value}; there are {size} pulsars.")
    return checked % size


def floats(what: str, value: object) -> Floats:
    """Return an array of floats, without a copy where possible. It may hold NaN or infinity."""
    if hasattr(value, "unit"):
        raise InputError(f"{what} must be plain numbers; this one carries a unit ({value.unit}).")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be real numbers, not {shown(value)}.")


def finite(what: str, value: object) -> Floats:
    """Return an array of finite floats, without a copy where possible."""
    array = floats(what, value)
    if not np.isfinite(array).all():
        first = int(np.flatnonzero(~np.isfinite(array))[0])
        raise InputError(f"{what} must be finite, but entry {first} is {array.flat[first]}.")
    return array


def frozen(what: str, value: object) -> Floats:
    """Return a read-only copy of finite floats, for objects that promise not to change."""
    array = finite(what, value).copy()
    array.flags.writeable = False
    return array


def one_each(what: str, value: object, size: int, of: str) -> Floats:
    """Return a new array of `size` finite numbers. A single number stands for all of them.

    `of` says in the error message what there are `size` of, such as "pulsars".
    """
    array = finite(what, value)
    if array.shape not in ((), (size,)):
        raise InputError(
            f"{what} must be one number or one for each of the {size} {of}; "
            f"its shape is {array.shape}."
        )
    return np.array(np.broadcast_to(array, size))


def vector(what: str, value: object) -> Floats:
    """Return a 3-vector of finite floats."""
    array = finite(what, value)
    if array.shape != (3,):
        raise InputError(f"{what} must be a 3-vector, not {shown(value)}.")
    return array


def direction(what: str, value: object) -> Floats:
    """Return the unit vector along a 3-vector, which must not be zero."""
    array = vector(what, value)
    length = math.hypot(*array)
    if length == 0:
        raise InputError(f"{what} is the zero vector; give a direction such as [0, 1, 0].")
    return array / length
