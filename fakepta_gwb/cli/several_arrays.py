"""How the settings of several arrays are numbered.

The first array has the settings `array`, `noise` and `match`, the second has `array_2`, `noise_2`
and `match_2`, and so on. Repeated flags, and lists in a config file, are turned into these.
"""

import argparse
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError

MOST_ARRAYS = 12
PER_ARRAY = ("array", "noise", "match")
IN_ORDER = "flags_in_order"  # where argparse keeps those flags, as pairs of a name and a value


class KeepOrder(argparse.Action):
    """Note a flag together with its place among those that describe an array."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        vars(namespace).setdefault(IN_ORDER, []).append((self.dest, values))


def numbered(name: str, number: int) -> str:
    """The name of this setting for the array with that number, counted from 1."""
    return name if number == 1 else f"{name}_{number}"


def split_name(name: str) -> tuple[str, int]:
    """The plain name of a setting, and the number of the array that it is for."""
    match = re.fullmatch(rf"({'|'.join(PER_ARRAY)})_(\d+)", name)
    return (match[1], int(match[2])) if match else (name, 1)


def numbered_flags(flags: Sequence[tuple[str, str]]) -> dict[str, str]:
    """The settings for flags in the order in which they were typed.

    `--noise` and `--match` belong to the `--array` before them. If each array has one, and they
    all follow the last array, then they go to the arrays in turn.
    """
    arrays = [value for name, value in flags if name == "array"]
    if len(arrays) < 2 or all(array.isdecimal() for array in arrays):
        return dict(flags)  # the last of each holds; random pulsars have nothing to merge

    values: dict[str, list[tuple[int, str]]] = {name: [] for name in PER_ARRAY}
    count = 0
    for name, value in flags:
        count += name == "array"
        values[name].append((max(count, 1), value))
    _check_count(count)

    settings = {}
    for name, given in values.items():
        numbers = [number for number, _ in given]
        all_follow_the_last_array = set(numbers) == {count}
        if all_follow_the_last_array and len(numbers) == count:
            numbers = list(range(1, count + 1))
        if len(set(numbers)) < len(numbers):
            raise InputError(f"One array has --{name} twice. Put each after its own --array.")
        for number, (_, value) in zip(numbers, given, strict=True):
            settings[numbered(name, number)] = value
    return settings


def numbered_lists(config: Mapping[str, Any]) -> dict[str, Any]:
    """A config file's settings, with each list of arrays, noise files or patterns taken apart.

    Empty text in such a list means that its array has no such setting.
    """
    arrays = config.get("array")
    count = len(arrays) if isinstance(arrays, list) else 1
    _check_count(count)

    settings = {}
    for key, value in config.items():
        if key not in PER_ARRAY or not isinstance(value, list) or not value:
            settings[key] = value
            continue
        if len(value) != count:
            raise InputError(f'{key} needs one item for each of the {count} arrays; "" is none.')
        for number, item in enumerate(value, 1):
            if numbered(key, number) in config and number > 1:
                raise InputError(f"{numbered(key, number)} is set twice, once in the list {key}.")
            if item != "" or key == "array":
                settings[numbered(key, number)] = item
    return settings


def _check_count(count: int) -> None:
    if count > MOST_ARRAYS:
        raise InputError(f"At most {MOST_ARRAYS} arrays can be merged here, not {count}.")
