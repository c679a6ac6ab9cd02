"""Write files and folders so that they appear whole or not at all.

Everything is first written under a hidden name, the staging path, and is then renamed. A folder
that cannot be renamed, such as a mount point, has the new files moved into it instead. If a run is
killed while it replaces a folder, `recover` completes or undoes the replacement.
"""

import contextlib
import ctypes
import errno
import hashlib
import json
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import InputError, OutputExistsError, listing
from .paths import PathLike, real_path

# A function that takes everything in a folder, and returns the paths that must not be replaced.
ReplacementRule = Callable[[list[Path]], list[Path]]

_UNFINISHED = ".unfinished-"
_INCOMING = ".incoming"

# Arguments of Linux's renameat2.
_AT_FDCWD = -100  # relative paths start from the current folder
_RENAME_EXCHANGE = 2


def is_unfinished(folder: Path) -> bool:
    """Whether this is a staging folder, whose contents may be incomplete."""
    return real_path(folder).name.startswith(_UNFINISHED)


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a hidden path to write to, and rename it to `path` afterwards.

    The folder that holds `path` must already exist.
    """
    staging = _staging_in(path.parent)
    try:
        yield staging
        staging.replace(path)
    except BaseException:
        staging.unlink(missing_ok=True)
        raise


def check_target(path: PathLike, rule: ReplacementRule | None) -> Path:
    """Check that the folder `path` may be written, and return its real path.

    A folder that is not empty is refused, unless there is a `rule` and it protects nothing there.
    """
    target = real_path(path)
    if not os.fspath(path):
        raise InputError("The output folder's name is empty.")
    recover(target)
    if os.path.lexists(target) and not target.is_dir():
        raise OutputExistsError(f"{path} already exists and is a file. Choose another name.")

    contents = _contents(target)
    if contents and rule is None:
        raise OutputExistsError(
            f"{path} already exists. Choose another folder, or pass overwrite=True or --overwrite."
        )
    protected = rule(contents) if rule else []
    if protected:
        raise OutputExistsError(
            f"{path} holds {listing((item.name for item in protected), 3)}, which is no part of a "
            "saved array and would be lost. Move that away, or choose another folder."
        )
    if target == Path.cwd():
        raise InputError(f"{path} is the current folder. Name a new folder inside it.")
    return target


@contextlib.contextmanager
def new_folder(path: PathLike, rule: ReplacementRule | None = None) -> Iterator[Path]:
    """Yield a hidden folder to write to. Afterwards its contents become those of `path`."""
    target = check_target(path, rule)
    target.parent.mkdir(parents=True, exist_ok=True)
    in_place = target.exists() and not _can_be_renamed(target)
    staging = _staging_in(target if in_place else target.parent)
    staging.mkdir()
    try:
        yield staging
        check_target(target, rule)  # another run may have written there meanwhile
        replace = rule is not None
        if in_place or not _rename_onto(staging, target, replace):
            _move_contents(staging, target, replace)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def recover(folder: Path) -> None:
    """Complete or undo a replacement of `folder` that was killed half-way."""
    folder = real_path(folder)
    if (folder / _INCOMING / "outgoing.json").exists():
        _finish_moving(folder)

    backup = _backup_path(folder)
    if backup.exists():
        if _contents(folder):
            _discard(backup)
        else:
            backup.rename(folder)


def _staging_in(folder: Path) -> Path:
    return folder / f"{_UNFINISHED}{secrets.token_hex(6)}"


def _backup_path(folder: Path) -> Path:
    """The hidden name that the old folder has while it is being replaced."""
    digest = hashlib.sha256(os.fsencode(folder.name)).hexdigest()
    return folder.parent / f".replaced-{digest[:12]}"


def _is_content(path: Path) -> bool:
    """Whether this is an ordinary file or folder, and not one of the disk's or this module's."""
    return path.name not in ("lost+found", _INCOMING) and not path.name.startswith(_UNFINISHED)


def _contents(folder: Path) -> list[Path]:
    if not folder.exists():
        return []
    return sorted(path for path in folder.iterdir() if _is_content(path))


def _can_be_renamed(folder: Path) -> bool:
    movable = not os.path.ismount(folder) and os.access(folder.parent, os.W_OK)
    return movable and all(_is_content(path) for path in folder.iterdir())


def _discard(folder: Path) -> None:
    """Delete a folder. It is renamed first, so that a half-deleted one never looks whole."""
    with contextlib.suppress(OSError):
        renamed = folder.rename(_staging_in(folder.parent))
        shutil.rmtree(renamed)


def _rename_onto(staging: Path, target: Path, replace: bool) -> bool:
    """Rename `staging` to `target`, and return whether that was possible.

    It is not if `target` turns out to be a mount point: `os.path.ismount` misses some bind mounts.
    """
    backup = _backup_path(target)
    try:
        if replace and target.exists():
            if _exchange(staging, target):
                return True
            target.rename(backup)
        if os.name == "nt" and target.exists():
            target.rmdir()
        staging.rename(target)
    except OSError as error:
        if error.errno in (errno.EBUSY, errno.EXDEV) and target.exists():
            return False
        if _contents(target):
            raise OutputExistsError(f"{target} was created by another run meanwhile.") from error
        raise
    finally:
        recover(target)
    return True


def _exchange(first: Path, second: Path) -> bool:
    """Swap the names of two folders in one step. Return False if the system or the disk cannot."""
    renameat2 = None
    if sys.platform == "linux":
        renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if not renameat2:
        return False
    status = renameat2(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return status == 0


def _move_contents(staging: Path, target: Path, replace: bool) -> None:
    """Move the files of `staging` into a `target` that cannot itself be renamed.

    The new files and a list of those that they replace are put in one folder, which a single rename
    turns into `target/.incoming`. From then on, any process can finish the move with `recover`.
    """
    incoming = _staging_in(target)
    (incoming / "old").mkdir(parents=True)
    try:
        shutil.move(staging, incoming / "new")
        outgoing = [path.name for path in _contents(target)] if replace else []
        (incoming / "outgoing.json").write_text(json.dumps(outgoing))
        try:
            incoming.rename(target / _INCOMING)
        except OSError as error:
            raise OutputExistsError(f"{target} was created by another run meanwhile.") from error
    finally:
        shutil.rmtree(incoming, ignore_errors=True)
        recover(target)


def _finish_moving(folder: Path) -> None:
    """Move the old files out of `folder`, and the new ones from `.incoming` into it.

    Another process may be doing the same, so a file that is missing has been moved already.
    """
    incoming = folder / _INCOMING
    with contextlib.suppress(FileNotFoundError):
        outgoing = json.loads((incoming / "outgoing.json").read_text())
        for listed_name in outgoing:
            name = Path(listed_name).name
            with contextlib.suppress(FileNotFoundError):
                (folder / name).rename(incoming / "old" / name)
        # Without "old", a slower process cannot move out a new file that has an old one's name.
        (incoming / "old").rename(incoming / "gone")

    with contextlib.suppress(FileNotFoundError):
        # Hidden files go last, since one of them marks a folder as an ensemble.
        new_files = sorted((incoming / "new").iterdir(), key=lambda path: path.name, reverse=True)
        for file in new_files:
            with contextlib.suppress(FileNotFoundError):
                if not (folder / file.name).exists():
                    file.rename(folder / file.name)

    _discard(incoming)
