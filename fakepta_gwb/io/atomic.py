"""Files and folders that appear whole or not at all."""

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

# Given all the entries of a folder, it returns those that must not be replaced.
ReplacementRule = Callable[[list[Path]], list[Path]]

_UNFINISHED = ".unfinished-"
_INCOMING = ".incoming"


def is_unfinished(folder: Path) -> bool:
    return real_path(folder).name.startswith(_UNFINISHED)


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its name once written. No folder is made."""
    staging = _staging_in(path.parent)
    try:
        yield staging
        staging.replace(path)
    except BaseException:
        staging.unlink(missing_ok=True)
        raise


def check_target(path: PathLike, rule: ReplacementRule | None) -> Path:
    """The folder to write. One with contents must pass `rule`."""
    target = real_path(path)
    if not os.fspath(path):
        raise InputError("The output folder's name is empty.")
    recover(target)
    if os.path.lexists(target) and not target.is_dir():
        raise OutputExistsError(f"{path} already exists and is a file. Choose another name.")
    entries = _contents(target)
    if entries and rule is None:
        raise OutputExistsError(
            f"{path} already exists. Choose another folder, or pass overwrite=True or --overwrite."
        )
    if rule and (foreign := rule(entries)):
        raise OutputExistsError(
            f"{path} holds {listing((entry.name for entry in foreign), 3)}, which is no part of a "
            "saved array and would be lost. Move that away, or choose another folder."
        )
    if target == Path.cwd():
        raise InputError(f"{path} is the current folder. Name a new folder inside it.")
    return target


@contextlib.contextmanager
def new_folder(path: PathLike, rule: ReplacementRule | None = None) -> Iterator[Path]:
    """Yield a hidden folder, whose contents become those of `path` once all is written."""
    target = check_target(path, rule)
    target.parent.mkdir(parents=True, exist_ok=True)
    in_place = target.exists() and not _can_be_renamed(target)
    staging = _staging_in(target if in_place else target.parent)
    staging.mkdir()
    try:
        yield staging
        check_target(target, rule)
        if in_place or not _rename_onto(staging, target, replace=rule is not None):
            _move_contents(staging, target, replace=rule is not None)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def recover(folder: Path) -> None:
    """Complete or undo a replacement of `folder` that was killed half-way."""
    folder = real_path(folder)
    if (folder / _INCOMING / "outgoing.json").exists():
        _finish_moving(folder)
    if (previous := _set_aside(folder)).exists():
        if _contents(folder):
            _discard(previous)
        else:
            previous.rename(folder)


def _staging_in(folder: Path) -> Path:
    return folder / f"{_UNFINISHED}{secrets.token_hex(6)}"


def _set_aside(folder: Path) -> Path:
    return folder.parent / f".replaced-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12]}"


def _is_content(entry: Path) -> bool:
    return entry.name not in ("lost+found", _INCOMING) and not entry.name.startswith(_UNFINISHED)


def _contents(folder: Path) -> list[Path]:
    return sorted(filter(_is_content, folder.iterdir())) if folder.exists() else []


def _can_be_renamed(folder: Path) -> bool:
    movable = not os.path.ismount(folder) and os.access(folder.parent, os.W_OK)
    return movable and all(map(_is_content, folder.iterdir()))


def _discard(folder: Path) -> None:
    """Rename first, so that a half-deleted folder is never taken for a whole one."""
    with contextlib.suppress(OSError):
        shutil.rmtree(folder.rename(_staging_in(folder.parent)))


def _rename_onto(staging: Path, target: Path, replace: bool) -> bool:
    """False if `target` proves to be a mount point, as `ismount` misses some bind mounts."""
    previous = _set_aside(target)
    try:
        if replace and target.exists():
            if _exchange(staging, target):
                return True
            target.rename(previous)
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
    """Swap two names in one step, where the system and the disk can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    at_cwd, exchange = -100, 2
    return bool(swap and swap(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0)


def _move_contents(staging: Path, target: Path, replace: bool) -> None:
    """Hand a whole set of files to `target` in one rename. Any process can do the rest."""
    parcel = _staging_in(target)
    (parcel / "old").mkdir(parents=True)
    try:
        shutil.move(staging, parcel / "new")
        outgoing = [entry.name for entry in _contents(target)] if replace else []
        (parcel / "outgoing.json").write_text(json.dumps(outgoing))
        try:
            parcel.rename(target / _INCOMING)
        except OSError as error:
            raise OutputExistsError(f"{target} was created by another run meanwhile.") from error
    finally:
        shutil.rmtree(parcel, ignore_errors=True)
        recover(target)


def _finish_moving(folder: Path) -> None:
    """Another process may be doing the same, so whatever is missing has been moved already."""
    parcel = folder / _INCOMING
    with contextlib.suppress(FileNotFoundError):
        for name in json.loads((parcel / "outgoing.json").read_text()):
            with contextlib.suppress(FileNotFoundError):
                (folder / Path(name).name).rename(parcel / "old" / Path(name).name)
        (parcel / "old").rename(parcel / "gone")  # from here on, nothing more can be moved out
    with contextlib.suppress(FileNotFoundError):
        # Hidden files go last, since one of them marks a folder as an ensemble.
        for entry in sorted((parcel / "new").iterdir(), key=lambda e: e.name, reverse=True):
            with contextlib.suppress(FileNotFoundError):
                if not (folder / entry.name).exists():
                    entry.rename(folder / entry.name)
    _discard(parcel)
