"""fakepta's own `Ephemeris`, under fakepta's import path. It needs fakepta installed."""

from ._fakepta import ephemeris_class


def __getattr__(name: str) -> type:
    if name == "Ephemeris":
        return ephemeris_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
