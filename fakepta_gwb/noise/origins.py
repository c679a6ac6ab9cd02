"""Where each noise value came from: the user, a default, or a conversion.

A pulsar keeps plain numbers in `noisedict`, and their origins in `noise_origins`. Each origin is
stored together with the value that it describes. If the user edits a value, the two no longer
match, and the value counts as the user's. A value that is only copied, or written to JSON and read
back, keeps its origin.
"""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from ..protocols import PulsarWithRecords

GIVEN = "given"  # by the user or a release, in a convention that may still be in doubt
FILLED = "filled"  # by this package; it never hides a value that the user gave
PLACEHOLDER = "placeholders"  # saved so that other packages find the key; it counts as no value
LITERAL = "literal"  # known to mean what its key says
CONVERTED = "converted"  # taken from another convention, and never converted again

NOTED = (FILLED, PLACEHOLDER, LITERAL, CONVERTED)  # saved files list their keys under these names

Origins = dict[str, tuple[str, Any]]  # for each key, the origin and the value that it describes


class NoiseValues(dict[str, Any]):
    """A noise dictionary that knows the origin of each value."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(values or {})
        self.origins: Origins = dict(getattr(values, "origins", {}))

    def origin(self, key: str) -> str:
        """The origin of the key's value. It is `GIVEN` if the value has been edited since."""
        if key not in self.origins:
            return GIVEN
        origin, value = self.origins[key]
        current = self.get(key)
        is_unchanged = isinstance(current, float | int) and current == value
        return origin if is_unchanged else GIVEN

    def is_filled(self, key: str) -> bool:
        """Whether this package made the value up, as a default or as a placeholder."""
        return self.origin(key) in (FILLED, PLACEHOLDER)

    def is_settled(self, key: str) -> bool:
        """Whether the value is known to be in enterprise's convention."""
        return self.origin(key) in (LITERAL, CONVERTED)

    def is_set(self, key: str) -> bool:
        """Whether there is a value that this package did not make up."""
        return self.get(key) is not None and not self.is_filled(key)

    def put(self, key: str, value: Any, origin: str = GIVEN) -> None:
        """Set a value and its origin."""
        if origin == GIVEN:
            self[key] = value
            self.origins.pop(key, None)
        else:
            self[key] = float(value)
            self.origins[key] = (origin, float(value))

    def take(self, other: "NoiseValues", key: str, new_key: str | None = None) -> None:
        """Copy one of `other`'s values with its origin, if need be under a new key."""
        self.put(new_key or key, other[key], other.origin(key))

    def without_filled(self) -> "NoiseValues":
        """A copy without the values that this package made up."""
        values = self.copy()
        for key in self.origins:
            if self.is_filled(key):
                del values[key]
        return values

    def current_origins(self) -> Origins:
        """The origins of the values that have not been edited since."""
        return {key: note for key, note in self.origins.items() if self.origin(key) != GIVEN}

    def copy(self) -> "NoiseValues":
        return NoiseValues(self)

    def update(self, *others: Any, **values: Any) -> None:
        super().update(*others, **values)
        for other in others:
            if isinstance(other, NoiseValues):
                for key in other:
                    self.take(other, key)

    def __ior__(self, other: Any) -> "NoiseValues":  # type: ignore[override]
        self.update(other)
        return self

    def __or__(self, other: Any) -> "NoiseValues":  # type: ignore[override]
        merged = self.copy()
        merged.update(other)
        return merged

    def __ror__(self, other: Any) -> "NoiseValues":  # type: ignore[override]
        return NoiseValues(other) | self


class PickledValue(float):
    """A noise value in a pickle of version 0.1.0 or 0.2.0, where its class told its origin.

    Such values are only read, and never made.
    """

    __slots__ = ()
    origin = GIVEN


def with_origins(noisedict: Mapping[str, Any] | None) -> NoiseValues:
    """A copy of any dictionary of noise values, with the origins that it knows of."""
    values = NoiseValues(noisedict)
    for key, value in values.items():
        if isinstance(value, PickledValue):
            values.put(key, value, value.origin)
    return values


def values_of(psr: object) -> NoiseValues:
    """A copy of the pulsar's noise values, with their origins."""
    values = with_origins(getattr(psr, "noisedict", None))
    values.origins = getattr(psr, "noise_origins", {}) | values.origins
    return values


def set_values(psr: object, values: NoiseValues) -> None:
    """Make these the pulsar's noise values. Its dictionary stays the same object."""
    noisedict = vars(psr).setdefault("noisedict", {})
    noisedict.clear()
    noisedict.update(values)
    cast(PulsarWithRecords, psr).noise_origins = dict(values.origins)


def values_of_all(psrs: Iterable[object]) -> NoiseValues:
    """The noise values of all the pulsars in one dictionary, with their origins."""
    merged = NoiseValues()
    for psr in psrs:
        merged.update(values_of(psr))
    return merged


def inherit(noisedict: NoiseValues, psr_values: NoiseValues) -> None:
    """Give the values in `noisedict` that are copies of a pulsar's values the same origins.

    A default counts as a copy only if all the pulsar's other defaults are in `noisedict` too.
    Otherwise the user is taken to have chosen the same number.
    """
    default_keys = [key for key in psr_values.origins if psr_values.is_filled(key)]
    has_all_defaults = all(key in noisedict for key in default_keys)
    for key, (_, value) in psr_values.current_origins().items():
        is_same = isinstance(noisedict.get(key), float | int) and noisedict[key] == value
        if not is_same or noisedict.origin(key) != GIVEN:
            continue
        if has_all_defaults or psr_values.is_settled(key):
            noisedict.take(psr_values, key)
