"""Records with arrays in them, to JSON's types and back. Reading runs no code."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def encode(value: Any, *, tag_arrays: bool = True) -> Any:
    """`value` in JSON's types. What has no such form, a function say, is kept as its repr."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and tag_arrays:
        return {"ndarray": value.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        value = float(value) if isinstance(value, np.floating) else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): encode(item, tag_arrays=tag_arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, tag_arrays=tag_arrays) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def decode(value: Any) -> Any:
    if isinstance(value, dict):
        if list(value) == ["ndarray"]:
            return np.array(value["ndarray"])
        return {key: decode(item) for key, item in value.items()}
    return [decode(item) for item in value] if isinstance(value, list) else value
