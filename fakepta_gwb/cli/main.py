"""Run the command that the command line names, and report each warning or error in one line."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import FakeptaGWBError, FakeptaGWBWarning
from . import commands, convert_command, ensemble_commands, forecast_command
from .argument_parser import make_parser
from .settings import Settings

# These take their settings from flags and from a config file.
_COMMANDS_WITH_SETTINGS = {
    "simulate": commands.simulate,
    "noise": commands.noise,
    "forecast": forecast_command.forecast,
    "ensemble": ensemble_commands.run_ensemble,
}
# These work on files that already exist, and take a few flags alone.
_COMMANDS_ON_FILES = {
    "recover": commands.recover,
    "status": ensemble_commands.status,
    "plot": commands.plot,
    "export": ensemble_commands.export,
    "convert": convert_command.convert,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fakepta-gwb`.

    Args:
        argv: The words after the program's name. By default they are those of `sys.argv`.

    Returns:
        The exit status: 0 for success, 2 for bad input or too little memory, and 130 if the user
        interrupted the run.
    """
    arguments = make_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", FakeptaGWBWarning)
        warnings.showwarning = _show_warning
        try:
            _run_command(arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            _discard_output()
        except (FakeptaGWBError, OSError) as error:
            _report("error", error)
            return 2
        except MemoryError as error:
            _report("error", f"This run does not fit in memory. {error}")
            return 2
        except KeyboardInterrupt:
            print("fakepta-gwb: interrupted", file=sys.stderr)
            return 130
    return 0


def _run_command(arguments: argparse.Namespace) -> None:
    if arguments.command in _COMMANDS_ON_FILES:
        _COMMANDS_ON_FILES[arguments.command](arguments)
        return

    flags = dict(vars(arguments))
    command = flags.pop("command")
    config = flags.pop("config", None)
    _COMMANDS_WITH_SETTINGS[command](Settings(command, flags, config))


def _discard_output() -> None:
    """Send the rest of the output nowhere, once its reader has left, as `head` does.

    Python would otherwise report the broken pipe again as it exits.
    """
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _report("warning", message)


def _report(kind: str, message: object) -> None:
    # A path may hold a line break, or bytes that are no text.
    line = " ".join(str(message).splitlines())
    printable = line.encode(errors="backslashreplace").decode()
    print(f"fakepta-gwb: {kind}: {printable}", file=sys.stderr)
