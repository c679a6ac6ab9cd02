"""The package's exceptions and its warning. Each also derives from the matching builtin."""

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType


class FakeptaGWBError(Exception):
    """Base of every error this package raises on purpose."""


class InputError(FakeptaGWBError, ValueError):
    """An argument or setting has a value that cannot be used."""


class LimitError(InputError):
    """A request is beyond one of the limits in `fakepta_gwb.limits`."""


class BatchTooLargeError(LimitError, MemoryError):
    """A batch of realisations would not fit in memory."""


class FileFormatError(InputError):
    """A file is damaged, ambiguous or of another kind than expected."""


class MissingFileError(FakeptaGWBError, FileNotFoundError):
    """An input file or folder does not exist."""


class OutputExistsError(FakeptaGWBError, FileExistsError):
    """Writing would replace something, and that was not asked for."""


class MissingDependencyError(FakeptaGWBError, ImportError):
    """An optional package is needed and does not import."""


class FakeptaGWBWarning(UserWarning):
    """The call went ahead, but the result may not be what was meant."""


def warn(message: str) -> None:
    """Issue a `FakeptaGWBWarning` that points at the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("fakepta_gwb.", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FakeptaGWBWarning, stacklevel=level)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back this package's warnings, where the user has had them already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FakeptaGWBWarning)
        yield


def listing(items: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short after `most`."""
    names = list(items)
    text = ", ".join(names[:most])
    if names[most:]:
        text += f" and {len(names) - most} more"
    return text


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{module} does not import ({error}). Install the '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone of fakepta_gwb.'
        ) from error
