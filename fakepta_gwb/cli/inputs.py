"""The files that a run reads: how `run.toml` finds them again, and knows them for the same."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.folders import is_release
from ..io.noise_files import NOISE_SUFFIXES
from ..io.paths import checksum
from ..partim.layout import files_read

# The kinds of file that are read from a folder given as this setting.
_READ_FROM_FOLDER = {
    "array": (".feather", ".npz"),
    "noise": NOISE_SUFFIXES,
    "clock_dir": (".clk", ".dat", ".bsp"),
}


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
    if setting == "array" and path.exists() and is_release(path):
        files = files_read(path)
    elif path.is_dir():
        kinds = _READ_FROM_FOLDER.get(setting, ())
        patterns = ("[!.]*", "*/clock/*") if setting == "clock_dir" else ("[!.]*",)
        files = [f for p in patterns for f in sorted(path.glob(p)) if f.suffix.lower() in kinds]
    else:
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


def check_kept(inputs: dict[str, Input], target: Path, replacement: Path) -> None:
    """Refuse to replace `target` if an input in it is not in `replacement` too, unchanged."""
    for name, used in inputs.items():
        if (path := Path(used.path)).is_relative_to(target) and (
            digest(name, replacement / path.relative_to(target)) != used.sha256
        ):
            raise InputError(
                f"{path} is this run's {name}, and --overwrite would destroy it. "
                "Choose another --out."
            )
