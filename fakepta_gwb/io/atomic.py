"""Folders that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import InputError, OutputExistsError
from .paths import PathLike, user_path

_UNFINISHED = ".unfinished-"


def is_unfinished(folder: Path) -> bool:
    return folder.resolve().name.startswith(_UNFINISHED)


def check_target(path: PathLike, replaceable: Callable[[Path], bool] | None) -> Path:
    """The folder to write. One with contents must pass `replaceable`, entry by entry."""
    if not os.fspath(path):
        raise InputError("The output folder's name is empty.")
    target = user_path(path).resolve()
    if target.exists() and not target.is_dir():
        raise OutputExistsError(f"{path} exists and is a file. Choose another name.")
    entries = sorted(target.iterdir()) if target.exists() else []
    if entries and replaceable is None:
        raise OutputExistsError(
            f"{path} already exists. Choose another folder, or pass overwrite=True or --overwrite."
        )
    if foreign := [entry.name for entry in entries if replaceable and not replaceable(entry)]:
        raise OutputExistsError(
            f"{path} holds {', '.join(foreign[:3])}, which is no part of a saved array and would "
            "be lost. Move that away, or choose another folder."
        )
    if target == Path.cwd():
        raise InputError(f"{path} is the current folder. Name a new folder inside it.")
    return target


@contextlib.contextmanager
def new_folder(path: PathLike, replaceable: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """Yield a hidden folder beside `path`, which takes its name once all is written."""
    target = check_target(path, replaceable)
    target.parent.mkdir(parents=True, exist_ok=True)
    staging = target.parent / f"{_UNFINISHED}{secrets.token_hex(6)}"
    staging.mkdir()
    try:
        yield staging
        _move_into_place(staging, check_target(target, replaceable), replaceable is not None)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move_into_place(staging: Path, target: Path, replace: bool) -> None:
    previous = target.with_name(f"{target.name}.replaced-{secrets.token_hex(4)}")
    if replace and target.exists():
        target.rename(previous)
    try:
        if os.name == "nt" and target.exists():
            target.rmdir()
        staging.rename(target)
    except OSError as error:
        if previous.exists():
            previous.rename(target)
        elif target.exists():
            raise OutputExistsError(f"{target} was created by another run meanwhile.") from error
        raise
    shutil.rmtree(previous, ignore_errors=True)
