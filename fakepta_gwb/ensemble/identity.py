"""Whether two sets of settings describe one ensemble, the second perhaps with a larger count."""

import hashlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from .._checks import Floats
from ..io import plain

Settings = dict[str, Any]

LISTED = "listed_values"


def list_digest(values: Floats) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def lists(settings: Settings) -> dict[str, Settings]:
    """The arrays of values that were given one by one, and so cannot be drawn again."""
    own = {name: source for name, source in settings["parameters"].items() if "listed" in source}
    return own | ({LISTED: settings[LISTED]} if LISTED in settings else {})


def chunks_may_grow(old: Settings, count: int) -> bool:
    """A store of one chunk had its chunk size cut to its count, which an extension undoes."""
    return old["chunk_size"] == old["count"] < count


def differences(old: Settings, new: Settings, listed: Callable[[str], Floats]) -> list[str]:
    """What keeps `new` from continuing `old`. `listed` gives the values of a parameter of `new`."""
    before = _as_json(old)
    after = _as_json(new)
    if new["count"] > old["count"]:
        after["count"] = old["count"]
        if chunks_may_grow(old, new["count"]):
            after["chunk_size"] = min(new["chunk_size"], old["chunk_size"])
        for name, source in lists(after).items():
            source["listed"] = list_digest(listed(name)[: old["count"]])
    return list(_changes(before, after, ""))


def digest(settings: Settings) -> str:
    """A short stand-in for the settings, which stays the same when the ensemble is extended."""
    lasting = _as_json(settings) | {"count": None, "chunk_size": None}
    for source in lists(lasting).values():
        source.clear()
    return hashlib.sha256(json.dumps(lasting, sort_keys=True).encode()).hexdigest()


def _as_json(settings: Settings) -> Settings:
    return json.loads(json.dumps(plain.encode(settings)))


def _changes(old: Any, new: Any, name: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and "ndarray" not in old:
        for key in dict.fromkeys([*old, *new]):
            yield from _changes(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
    elif old != new:
        brief = max(len(str(old)), len(str(new))) < 40
        yield f"{name} was {old} and is now {new}" if brief else f"{name} changed"
