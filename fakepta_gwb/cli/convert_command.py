"""The `convert` command: par and tim files are timed once, and saved as Feather files."""

import argparse

from ..errors import InputError, MissingFileError
from ..io.atomic import check_target
from ..io.folders import is_release, load_array, replacement_rule, save_array
from ..io.paths import real_path, user_path
from . import input_files, summaries, value_readers


def convert(arguments: argparse.Namespace) -> None:
    """Time a folder of par and tim files with PINT, and write the pulsars to a new folder."""
    source = user_path(arguments.path)
    if not source.exists():
        raise MissingFileError(f"{arguments.path} does not exist.")
    if not is_release(source):
        raise InputError(f"{arguments.path} holds no par file, or has Feather files already.")

    out = arguments.out or f"{real_path(source).stem}_feather"
    target = check_target(out, replacement_rule(arguments.overwrite))
    if real_path(source).is_relative_to(target):
        raise InputError(f"{out} holds the files to convert. Choose another --out.")
    input_files.check_inputs_survive({"array": source}, target, replacement=None)

    conventions = value_readers.conventions("--conventions", arguments.conventions)
    psrs = load_array(source, clock_dir=arguments.clock_dir, conventions=conventions, progress=True)
    save_array(psrs, out, overwrite=arguments.overwrite)
    print(f"Wrote {out}: {summaries.array(psrs)}")
