"""Parse the command line, run a command, and report its warnings and errors in one line each."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..errors import FakeptaGWBError, FakeptaGWBWarning
from ..io.folders import FORMATS
from ..model import correlations
from . import commands, convert_command, forecast_command
from .options import CLOCK_HELP, FORMAT_HELP, Option, groups_of
from .settings import Settings
from .value_readers import switch

_RUNS = {
    "simulate": (commands.simulate, "write one mock data set for enterprise"),
    "noise": (commands.noise, "list what would be injected, term by term, and the values not used"),
    "forecast": (forecast_command.forecast, "S/N and probability of detection, date by date"),
    "ensemble": (
        commands.run_ensemble,
        "draw many realisations into a Zarr store; resume or extend one",
    ),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fakepta-gwb` with these arguments. Returns the exit status: 0, or 2 for bad input."""
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", FakeptaGWBWarning)
        warnings.showwarning = _show_warning
        try:
            if arguments.command in _RUNS:
                flags = dict(vars(arguments))
                command, config = flags.pop("command"), flags.pop("config", None)
                _RUNS[command][0](Settings(command, flags, config))
            elif arguments.command == "convert":
                convert_command.convert(arguments)
            else:
                getattr(commands, arguments.command)(arguments)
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


def _discard_output() -> None:
    """The reader has left, as `head` does. Python would report the pipe again as it exits."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _report("warning", message)


def _report(kind: str, message: object) -> None:
    # A path may hold a line break, or bytes that are no text.
    line = " ".join(str(message).splitlines()).encode(errors="backslashreplace").decode()
    print(f"fakepta-gwb: {kind}: {line}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fakepta-gwb",
        description="Mock pulsar timing data with a finite-window gravitational-wave background.",
        epilog="example: fakepta-gwb simulate --array ng15 --seed 1 --out mock",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str, **options: Any) -> argparse.ArgumentParser:
        # No abbreviations: a later option must not break a script that uses one.
        options |= {"help": summary, "description": summary, "allow_abbrev": False}
        command = subparsers.add_parser(name, **options)
        # Before Python 3.14, argparse takes -1e-3 and -1,0,0 for flags.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        return command

    for name, (_, summary) in _RUNS.items():
        run = add_command(
            name, summary, argument_default=argparse.SUPPRESS, usage="%(prog)s [options]"
        )
        run.add_argument(
            "--config", metavar="FILE", help="TOML file of settings; flags override it"
        )
        for title, options in groups_of(name).items():
            group = run.add_argument_group(title)
            for option in (option for option in options if not option.in_config_only):
                _add_option(group, option)

    recover = add_command(
        "recover", "find a mock's amplitude and index with enterprise, and its S/N"
    )
    recover.add_argument("path", help="a folder written by simulate")
    orfs = [*correlations.NAMED, "injected"]
    recover.add_argument(
        "--orf", choices=orfs, default="curn", help="correlation (default: curn, the quickest)"
    )
    recover.add_argument(
        "--method", choices=["exact", "periodic"], help="model (default: as injected)"
    )
    recover.add_argument("--components", type=int, metavar="N", help="end the model at this bin")

    status = add_command("status", "report how far an ensemble is, and its settings")
    status.add_argument("path", help="an ensemble")

    plot = add_command("plot", "draw a saved array or ensemble against its theory")
    plot.add_argument(
        "path", help="a folder of Feather files or of par and tim files, or an ensemble"
    )
    plot.add_argument("--out", metavar="FILE", help="a .png, .pdf or .svg (default: <path>.png)")
    plot.add_argument("--pulsar", metavar="NAME", help="draw this pulsar's mock term by term")
    export = add_command("export", "write one realisation of an ensemble for enterprise")
    export.add_argument("path", help="an ensemble")
    export.add_argument("index", type=int, help="the realisation, from 0")
    export.add_argument("--out", metavar="FOLDER", help="default: realisation_<index>")
    export.add_argument("--format", choices=FORMATS, default=FORMATS[0], help=FORMAT_HELP)
    convert = add_command("convert", "time a folder of par and tim files once, into Feather files")
    convert_command.add_arguments(convert)
    for command in (plot, recover):
        command.add_argument("--clock-dir", metavar="FOLDER", help=CLOCK_HELP)
    for command in (plot, export, convert):
        command.add_argument("--overwrite", action="store_true", help="replace earlier output")
    return parser


def _add_option(group: Any, option: Option) -> None:
    keywords: dict[str, Any] = {"dest": option.name}
    if option.read is switch:
        keywords["action"] = argparse.BooleanOptionalAction
    else:
        keywords |= {"metavar": option.metavar, "action": "append" if option.repeats else "store"}
        keywords["nargs"] = "+" if option.several else None
    group.add_argument(option.flag, help=option.help, **keywords)
    if aliases := sorted({f"--{option.name}", option.flag.lower()} - {option.flag}):
        hidden = keywords | ({"action": "store_true"} if option.read is switch else {})
        group.add_argument(*aliases, help=argparse.SUPPRESS, **hidden)
