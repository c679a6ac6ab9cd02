"""Stands in for `fakepta.ephemeris`, so that a script for fakepta only changes its imports.

`Ephemeris` is fakepta's own class, and so needs fakepta to be installed.
"""

from ._fakepta import ephemeris_class


def __getattr__(name: str) -> type:
    if name == "Ephemeris":
        return ephemeris_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
