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
    """Importing enterprise reports on optional packages; this library prints nothing."""
    disabled, handlers = logging.root.manager.disable, logging.root.handlers[:]
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
        logging.root.handlers[:] = handlers


def _find(module: str, name: str) -> Any:
    try:
        with quiet_import():
            return getattr(importlib.import_module(f"fakepta.{module}"), name)
    except (ImportError, AttributeError):
        return None


def ephemeris_class() -> Any:
    found = _find("ephemeris", "Ephemeris")
    if found is None:
        raise MissingDependencyError(
            "Ephemeris belongs to fakepta, which does not import. "
            "Install it from https://github.com/mfalxa/fakepta."
        )
    return found


PulsarBase: Any = _find("fake_pta", "Pulsar") or object
