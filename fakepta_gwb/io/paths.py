"""Paths as users give them."""

import os
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """`path` with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"A path must be text or a Path, not {path!r}.")
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(
            f"{path} starts with the home folder of an unknown user. For a file of that name, "
            f"write ./{path}."
        ) from None
