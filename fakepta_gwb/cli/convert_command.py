"""The `convert` command: par and tim files are timed once, and saved as Feather files."""

import argparse
from pathlib import Path

from ..errors import InputError, MissingFileError
from ..io import hdf5_pulsar
from ..io.atomic import check_target
from ..io.choosing import Choice
from ..io.folders import replacement_rule, save_array
from ..io.loading import is_release, pulsar_files
from ..io.paths import real_path, user_path
from . import array_flags, input_files, summaries, value_readers


def convert(arguments: argparse.Namespace) -> None:
    """Time a folder of par and tim files, or read HDF5 files, and save the pulsars anew."""
    source = user_path(arguments.path)
    if not source.exists():
        raise MissingFileError(f"{arguments.path} does not exist.")
    choice = array_flags.choice_of(arguments)
    if not _needs_converting(source, choice):
        raise InputError(f"{arguments.path} holds no par file, or has Feather files already.")

    out = arguments.out or f"{real_path(source).stem}_feather"
    target = check_target(out, replacement_rule(arguments.overwrite))
    if real_path(source).is_relative_to(target):
        raise InputError(f"{out} holds the files to convert. Choose another --out.")
    input_files.check_inputs_survive({"array": source}, target, None, lambda _: choice)

    conventions = value_readers.conventions("--conventions", arguments.conventions)
    psrs = array_flags.load(arguments, conventions=conventions, progress=True)
    save_array(psrs, out, overwrite=arguments.overwrite)
    print(f"Wrote {out}: {summaries.array(psrs)}")


def _needs_converting(source: Path, choice: Choice) -> bool:
    """Whether the pulsars there are in par and tim files, or in HDF5 files."""
    if is_release(source, choice):
        return True
    try:
        return pulsar_files(source, choice)[0].suffix.lower() in hdf5_pulsar.SUFFIXES
    except MissingFileError:
        return False
