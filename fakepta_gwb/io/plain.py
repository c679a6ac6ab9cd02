"""Convert values that hold NumPy arrays to JSON's types, and back. Reading runs no code."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def encode(value: object, *, tag_arrays: bool = True) -> Any:
    """Convert a value to JSON's types. One with no such form, such as a function, becomes its repr.

    With `tag_arrays`, a numeric array becomes {"ndarray": [...]}, which `decode` turns back into an
    array. Without it, the array becomes a plain list.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and tag_arrays:
        return {"ndarray": value.tolist()}

    if isinstance(value, np.floating):
        value = float(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()

    if isinstance(value, Mapping):
        return {str(key): encode(item, tag_arrays=tag_arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, tag_arrays=tag_arrays) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return repr(value)


def decode(value: object) -> Any:
    """Turn the arrays that `encode` tagged back into NumPy arrays, at any depth."""
    if isinstance(value, dict):
        if list(value) == ["ndarray"]:
            return np.array(value["ndarray"])
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [decode(item) for item in value]
    return value
