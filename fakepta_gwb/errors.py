"""The package's exceptions and its warning.

Each exception also derives from the matching built-in one, so that `except ValueError`, for
example, catches an `InputError`.
"""

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType


class FakeptaGWBError(Exception):
    """The base class of every error that this package raises on purpose."""


class InputError(FakeptaGWBError, ValueError):
    """An argument or setting has a value that cannot be used.

    Examples:
        >>> import fakepta_gwb as fg
        >>> try:
        ...     fg.Background(log10_A=-15)
        ... except fg.InputError as error:
        ...     print(error)
        The powerlaw spectrum needs a value for gamma.
    """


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
    """Suppress this package's warnings, in code that repeats a step which has already warned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FakeptaGWBWarning)
        yield


def listing(items: Iterable[str], most: int = 12) -> str:
    """Join names with commas for a message. Those after the first `most` are only counted."""
    names = list(items)
    text = ", ".join(names[:most])
    if names[most:]:
        text += f" and {len(names) - most} more"
    return text


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module. If that fails, the error says to install the extra `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{module} does not import ({error}). Install the '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone of fakepta_gwb.'
        ) from error
