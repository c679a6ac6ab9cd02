"""The one module that knows whether fakepta is installed."""

import contextlib
import importlib
import io
import logging
import warnings
from collections.abc import Iterator
from typing import Any

from .errors import MissingDependencyError


@contextlib.contextmanager
def quiet_import() -> Iterator[None]:
    """Silence printing, logging and warnings, and restore the logging setup afterwards.

    enterprise reports on its optional packages as it is imported, and this library prints nothing.
    """
    disabled_level = logging.root.manager.disable
    handlers = list(logging.root.handlers)
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled_level)
        logging.root.handlers[:] = handlers


def _fakepta_class(module: str, name: str) -> type | None:
    """The class `name` from one of fakepta's modules, or None if it does not import."""
    try:
        with quiet_import():
            return getattr(importlib.import_module(f"fakepta.{module}"), name)
    except (ImportError, AttributeError):
        return None


def ephemeris_class() -> type:
    """fakepta's `Ephemeris` class. Raises `MissingDependencyError` without fakepta."""
    ephemeris = _fakepta_class("ephemeris", "Ephemeris")
    if ephemeris is None:
        raise MissingDependencyError(
            "Ephemeris belongs to fakepta, which does not import. "
            "Install it from https://github.com/mfalxa/fakepta."
        )
    return ephemeris


# Where fakepta is installed, this package's Pulsar derives from fakepta's.
PulsarBase: Any = _fakepta_class("fake_pta", "Pulsar") or object
