"""The files that a run reads: how `run.toml` finds them again, and knows them for the same."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.folders import is_release
from ..io.inputs.noise_files import NOISE_SUFFIXES
from ..io.partim.pairing import files_read
from ..io.paths import PathLike, checksum, real_path, user_path
from ..io.shared_arrays import SHARED_FILE

# The kinds of file that are read from a folder given as this setting.
_READ_FROM_FOLDER = {
    "array": (".feather", ".npz"),
    "noise": NOISE_SUFFIXES,
    "clock_dir": (".clk", ".dat", ".bsp"),
}
_MOST_LINKS = 40  # as many as Linux follows


@dataclass(frozen=True)
class Input:
    """A file or folder as a run found it."""

    path: str  # absolute, for when run.toml has moved and the input has not
    sha256: str

    def seen_from(self, folder: Path) -> str:
        """The path for a `run.toml` in `folder`, which holds when both are moved together."""
        try:
            relative = Path(os.path.relpath(self.path, folder)).as_posix()
        except ValueError:  # another drive, on Windows
            return self.path
        return relative if relative.startswith(".") else f"./{relative}"


def digest(setting: str, path: Path) -> str:
    files = _files_in(setting, path)
    if files is None:
        return checksum(path) or ""
    return hashlib.sha256(" ".join(checksum(file) or "" for file in files).encode()).hexdigest()


def read_records(table: Any) -> dict[str, Input]:
    try:
        records = {name: Input(**record) for name, record in table.items()}
        if not any("\0" in record.path + record.sha256 for record in records.values()):
            return records
    except (AttributeError, TypeError):
        pass
    raise InputError("inputs must be as a run wrote it, with a path and a sha256 for each.")


def check_kept(given: Mapping[str, PathLike], target: Path, replacement: Path | None) -> None:
    """Refuse to replace `target` if a file that the run reads is there, or is reached through it.

    A file may stay that is the same in `replacement`. `given` has each path by its setting.
    """
    for setting, path in given.items():
        for file in _files_read(setting, user_path(path)):
            for place in _places(file):
                if place.is_relative_to(target) and not _is_kept(place, target, replacement):
                    raise InputError(
                        f"This run reads {place} as its {setting}, and --overwrite would destroy "
                        "it. Choose another --out."
                    )


def _is_kept(file: Path, target: Path, replacement: Path | None) -> bool:
    if replacement is None:
        return False
    return checksum(replacement / file.relative_to(target)) == checksum(file)


def _places(file: Path) -> Iterator[Path]:
    """Where a file stands, and then where each link in turn leads."""
    for _ in range(_MOST_LINKS):
        file = real_path(file.parent) / file.name
        yield file
        if not file.is_symlink():
            return
        file = file.parent / file.readlink()


def _files_read(setting: str, path: Path) -> list[Path]:
    files = _files_in(setting, path)
    if files is not None:
        return files
    is_saved_pulsar = setting == "array" and path.suffix.lower() == ".feather"
    shared = path.parent / SHARED_FILE
    return [path, shared] if is_saved_pulsar and shared.exists() else [path]


def _files_in(setting: str, path: Path) -> list[Path] | None:
    """The files that a folder or a par file stands for; None if the path is one plain file."""
    if setting == "array" and path.exists() and is_release(path):
        return files_read(path)
    if not path.is_dir():
        return None
    kinds = _READ_FROM_FOLDER.get(setting, ())
    patterns = ("[!.]*", "*/clock/*") if setting == "clock_dir" else ("[!.]*",)
    files = (file for pattern in patterns for file in sorted(path.glob(pattern)))
    return [file for file in files if file.suffix.lower() in kinds]
