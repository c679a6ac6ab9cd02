"""The flags with which `convert`, `plot` and `recover` load an array."""

import argparse
from typing import Any

from ..errors import InputError
from ..io.choosing import Choice
from ..io.loading import is_release, load_array
from ..io.paths import user_path
from ..pulsars.pulsar import Pulsar
from . import value_readers


def choice_of(arguments: argparse.Namespace) -> Choice:
    """The pulsars and files that `--pulsars` and `--match` choose."""
    names = arguments.pulsars and value_readers.names("--pulsars", arguments.pulsars)
    return Choice.of(names, arguments.match)


def check_clock_dir(arguments: argparse.Namespace) -> None:
    """Refuse `--clock-dir` where it would have no effect, as `simulate` does."""
    source = user_path(arguments.path)
    if arguments.clock_dir is None or not source.exists():
        return
    if not is_release(source, choice_of(arguments)):
        raise InputError(
            f"--clock-dir is for par and tim files, and none is read from {arguments.path}. "
            "Leave it out."
        )


def load(arguments: argparse.Namespace, **options: Any) -> list[Pulsar]:
    """Load the array that the flags name. `options` are further keywords of `load_array`."""
    check_clock_dir(arguments)
    choice = choice_of(arguments)
    return load_array(
        arguments.path,
        pulsars=choice.pulsars,
        match=choice.match,
        clock_dir=arguments.clock_dir,
        **options,
    )
