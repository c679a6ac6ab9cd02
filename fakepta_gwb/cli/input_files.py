"""The files that a run reads.

`run.toml` records the path and the checksum of each, so that a later run can find them and tell
whether they have changed. A run also checks that its output will not destroy any of them.
"""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.choosing import Choice
from ..io.inputs.noise_files import NOISE_SUFFIXES
from ..io.loading import PULSAR_FILE_SUFFIXES, is_release
from ..io.partim.pairing import files_read
from ..io.paths import PathLike, checksum, real_path, user_path
from ..io.shared_arrays import SHARED_FILE
from .several_arrays import split_name

# For each setting that may name a folder, the kinds of file that are read from it.
_SUFFIXES_READ = {
    "array": (*PULSAR_FILE_SUFFIXES, ".npz"),
    "noise": NOISE_SUFFIXES,
    "clock_dir": (".clk", ".dat", ".bsp"),
}
_MOST_LINKS = 40  # as many as Linux follows


@dataclass(frozen=True)
class Input:
    """A file or folder as a run found it.

    Attributes:
        path: Its absolute path, for when `run.toml` has moved and the input has not.
        sha256: The checksum of its contents.
    """

    path: str
    sha256: str

    def path_from(self, folder: Path) -> str:
        """The path for a `run.toml` in `folder`. It stays right when both are moved together."""
        try:
            relative = Path(os.path.relpath(self.path, folder)).as_posix()
        except ValueError:  # another drive, on Windows
            return self.path
        return relative if relative.startswith(".") else f"./{relative}"


def digest(setting: str, path: Path, choice: Choice) -> str:
    """One checksum for all that a setting reads from this path. An unreadable file has ""."""
    files = _files_in(setting, path, choice)
    if files is None:
        return checksum(path) or ""
    checksums = " ".join(checksum(file) or "" for file in files)
    return hashlib.sha256(checksums.encode()).hexdigest()


def read_records(table: Any) -> dict[str, Input]:
    """The `inputs` table of a `run.toml`, by the name of each setting."""
    try:
        records = {name: Input(**record) for name, record in table.items()}
        is_valid = not any("\0" in record.path + record.sha256 for record in records.values())
    except (AttributeError, TypeError):
        is_valid = False

    if not is_valid:
        raise InputError("inputs must be as a run wrote it, with a path and a sha256 for each.")
    return records


def check_inputs_survive(
    paths: Mapping[str, PathLike],
    target: Path,
    replacement: Path | None,
    choice_for: Callable[[str], Choice],
) -> None:
    """Refuse to replace a folder if a file that the run reads is in it, or is reached through it.

    Args:
        paths: The path of each input, by the name of its setting.
        target: The folder that is to be replaced.
        replacement: The folder that will replace it, or None if that is not yet written. An input
            survives if this holds the same file under the same name.
        choice_for: For the name of a setting, which of its pulsars and files are read.
    """
    for setting, path in paths.items():
        for file in _files_read(setting, user_path(path), choice_for(setting)):
            for location in _follow_links(file):
                if _is_destroyed(location, target, replacement):
                    raise InputError(
                        f"This run reads {location} as its {setting}, and --overwrite would "
                        "destroy it. Choose another --out."
                    )


def _is_destroyed(file: Path, target: Path, replacement: Path | None) -> bool:
    if not file.is_relative_to(target):
        return False
    if replacement is None:
        return True
    return checksum(replacement / file.relative_to(target)) != checksum(file)


def _follow_links(file: Path) -> Iterator[Path]:
    """The file's own path and, if it is a link, each path that it leads to in turn."""
    for _ in range(_MOST_LINKS):
        file = real_path(file.parent) / file.name
        yield file
        if not file.is_symlink():
            return
        file = file.parent / file.readlink()


def _files_read(setting: str, path: Path, choice: Choice) -> list[Path]:
    """Every file that is opened when a setting names this path."""
    files = _files_in(setting, path, choice)
    if files is not None:
        return files

    is_saved_pulsar = _kind_of(setting) == "array" and path.suffix.lower() == ".feather"
    shared_file = path.parent / SHARED_FILE
    if is_saved_pulsar and shared_file.exists():
        return [path, shared_file]
    return [path]


def _files_in(setting: str, path: Path, choice: Choice) -> list[Path] | None:
    """The files that a folder or a par file stands for, or None if the path is one plain file."""
    if _kind_of(setting) == "array" and path.exists() and is_release(path, choice):
        return files_read(path, choice)
    if not path.is_dir():
        return None

    files = sorted(path.glob("[!.]*"))  # all but the hidden ones
    if setting == "clock_dir":
        files += sorted(path.glob("*/clock/*"))
    suffixes = _SUFFIXES_READ.get(_kind_of(setting), ())
    return [file for file in files if file.suffix.lower() in suffixes]


def _kind_of(setting: str) -> str:
    """The setting's name without an array's number. Planned observations are an array too."""
    name, _ = split_name(setting)
    return "array" if name == "planned" else name
