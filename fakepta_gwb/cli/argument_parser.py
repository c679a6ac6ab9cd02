"""The commands and flags of `fakepta-gwb`, as argparse needs them."""

import argparse
import re
from typing import Any

from .._version import __version__
from ..io.folders import FORMATS
from ..model import correlations
from .options import CLOCK_HELP, FORMAT_HELP, MATCH_HELP, PULSARS_HELP, SITE_HELP, Option, groups_of
from .several_arrays import PER_ARRAY, KeepOrder
from .value_readers import switch

_SUMMARIES = {
    "simulate": "write one mock data set for enterprise",
    "noise": "list what would be injected, term by term, and the values not used",
    "forecast": "S/N and probability of detection, date by date",
    "ensemble": "draw many realisations into a Zarr store; resume or extend one",
    "recover": "find a mock's amplitude and index with enterprise, and its S/N",
    "status": "report how far an ensemble is, and its settings",
    "plot": "draw a saved array or ensemble against its theory",
    "export": "write one realisation of an ensemble for enterprise",
    "convert": "time a folder of par and tim files once, into Feather files",
}


def make_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog="fakepta-gwb",
        description="Mock pulsar timing data with a finite-window gravitational-wave background.",
        epilog="example: fakepta-gwb simulate --array ng15 --seed 1 --out mock",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, **options: Any) -> argparse.ArgumentParser:
        summary = _SUMMARIES[name]
        # No abbreviations: a later option must not break a script that uses one.
        command = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, **options
        )
        # Before Python 3.14, argparse takes -1e-3 and -1,0,0 for flags.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        return command

    # A flag that is not given stays out of the result, so that a config file can supply it.
    for name in ("simulate", "noise", "forecast", "ensemble"):
        command = add_command(name, argument_default=argparse.SUPPRESS, usage="%(prog)s [options]")
        _add_settings(command, name)

    _add_recover_arguments(add_command("recover"))
    add_command("status").add_argument("path", help="an ensemble")
    _add_plot_arguments(add_command("plot"))
    _add_export_arguments(add_command("export"))
    _add_convert_arguments(add_command("convert"))
    return parser


def _add_settings(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("--config", metavar="FILE", help="TOML file of settings; flags override it")
    for title, options in groups_of(command).items():
        group = parser.add_argument_group(title)
        for option in options:
            if option.in_config_only:
                continue
            keywords = _keywords_of(option)
            group.add_argument(option.flag, help=option.help, **keywords)

            # --log10-A may also be written --log10_A or --log10-a. The help lists only the first.
            aliases = sorted({f"--{option.name}", option.flag.lower()} - {option.flag})
            if option.read is switch:
                keywords["action"] = "store_true"
            if aliases:
                group.add_argument(*aliases, help=argparse.SUPPRESS, **keywords)


def _keywords_of(option: Option) -> dict[str, Any]:
    """The keywords of `add_argument` that say how an option's flag takes its value."""
    if option.read is switch:
        return {"dest": option.name, "action": argparse.BooleanOptionalAction}
    if option.name in PER_ARRAY:
        return {"dest": option.name, "metavar": option.metavar, "action": KeepOrder}
    return {
        "dest": option.name,
        "metavar": option.metavar,
        "action": "append" if option.repeats else "store",
        "nargs": "+" if option.several else None,
    }


def _add_recover_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="a folder written by simulate")
    parser.add_argument(
        "--orf",
        choices=[*correlations.NAMED, "injected"],
        default="curn",
        help="correlation (default: curn, the quickest)",
    )
    parser.add_argument(
        "--method", choices=["exact", "periodic"], help="model (default: as injected)"
    )
    parser.add_argument("--components", type=int, metavar="N", help="end the model at this bin")
    _add_loading_arguments(parser)


def _add_plot_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", help="a folder of Feather, HDF5, or par and tim files, or an ensemble"
    )
    parser.add_argument("--out", metavar="FILE", help="a .png, .pdf or .svg (default: <path>.png)")
    parser.add_argument("--pulsar", metavar="NAME", help="draw this pulsar's mock term by term")
    _add_loading_arguments(parser)
    _add_overwrite(parser)


def _add_export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="an ensemble")
    parser.add_argument("index", type=int, help="the realisation, from 0")
    parser.add_argument("--out", metavar="FOLDER", help="default: realisation_<index>")
    parser.add_argument("--format", choices=FORMATS, default=FORMATS[0], help=FORMAT_HELP)
    parser.add_argument("--site", metavar="SITE", help=SITE_HELP)
    _add_clock_dir(parser)
    _add_overwrite(parser)


def _add_convert_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="a folder of par and tim files or of HDF5 files, or one file")
    parser.add_argument("--out", metavar="FOLDER", help="default: <path>_feather")
    _add_loading_arguments(parser)
    parser.add_argument(
        "--conventions", metavar="HOW", default="auto", help="of the noise lines, as for simulate"
    )
    _add_overwrite(parser)


def _add_loading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pulsars", metavar="NAME", nargs="+", help=PULSARS_HELP)
    parser.add_argument("--match", metavar="PATTERN", help=MATCH_HELP)
    _add_clock_dir(parser)


def _add_clock_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clock-dir", metavar="FOLDER", help=CLOCK_HELP)


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
