"""Turn the numbers that describe a signal or a sky into a flat set of parameters, and back."""

import copy
import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from .._checks import Floats

_LONGEST_VECTOR = 1000  # a longer array, such as a sky map, is data and holds no parameters

Described = TypeVar("Described")


def flattened(values: Mapping[str, object]) -> dict[str, float]:
    """The numbers among `values`. As in enterprise, a vector x gives x_0, x_1 and so on."""
    flat = {}
    for name, value in values.items():
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            flat[name] = float(value)
        elif isinstance(value, np.ndarray | list | tuple) and _is_vector(value):
            flat |= _elements(name, np.asarray(value, float))
    return flat


def updated(values: Mapping[str, Any], flat: Mapping[str, float]) -> dict[str, Any]:
    """The new form of those `values` that the `flat` parameters change.

    A parameter such as x_1 changes one element in a copy of the vector x.
    """
    changed: dict[str, Any] = {}
    for key, value in flat.items():
        if key in values:
            changed[key] = value
            continue
        name, _, index = key.rpartition("_")
        if name not in changed:
            changed[name] = np.array(values[name], float)
        changed[name][int(index)] = value
    return changed


def attributes(described: object) -> dict[str, Any]:
    """A dataclass's fields, or the public attributes of any other object."""
    if dataclasses.is_dataclass(described):
        names = [field.name for field in dataclasses.fields(described) if field.init]
        return {name: getattr(described, name) for name in names}
    return {name: value for name, value in vars(described).items() if not name.startswith("_")}


def replaced(described: Described, changes: Mapping[str, Any]) -> Described:
    """A copy in which some attributes are changed. A dataclass checks the new values."""
    if dataclasses.is_dataclass(described) and not isinstance(described, type):
        return dataclasses.replace(described, **changes)
    duplicate = copy.copy(described)
    vars(duplicate).update(changes)
    return duplicate


def _elements(name: str, vector: Floats) -> dict[str, float]:
    if vector.ndim == 0:
        return {name: vector.item()}
    return {f"{name}_{index}": value for index, value in enumerate(vector.tolist())}


def _is_vector(value: object) -> bool:
    """Whether the value is one number, or a list of numbers short enough to be parameters."""
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    return array.dtype.kind in "fiu" and array.ndim <= 1 and array.size <= _LONGEST_VECTOR
