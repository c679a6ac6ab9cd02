"""Check and expand the paths that users give, and compute the checksums of files."""

import hashlib
import os
from collections.abc import Collection
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """Check that `path` is a path, and expand a leading ~ to the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"A path must be text or a Path, not {path!r}.")
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(
            f"{path} starts with the home folder of an unknown user. For a file of that name, "
            f"write ./{path}."
        ) from None


def real_path(path: PathLike) -> Path:
    """The absolute path, with ~ expanded and symbolic links followed.

    Unlike `Path.resolve`, this raises no error for a loop of links.
    """
    return Path(os.path.realpath(user_path(path)))


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file, or None if there is no such file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path, suffixes: Collection[str], *, in_subfolders: bool = False) -> list[Path]:
    """The files with these suffixes that lie in a folder, or one level down, sorted by name."""
    # Hidden files are left out. They include the side files that macOS leaves on shared disks.
    paths = sorted(folder.glob("[!.]*/[!.]*" if in_subfolders else "[!.]*"))
    return [path for path in paths if path.suffix.lower() in suffixes and path.is_file()]
