"""Every setting of a run, once: as a flag and as a key of the config file."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from .. import _checks
from .._checks import shown
from ..errors import InputError
from ..io.numeric_tables import QUANTITIES
from ..io.text import tidy
from ..mock import RED_CHOICES, WHITE_CHOICES
from ..model import correlations
from ..pulsars.conventions import checked as checked_conventions
from ..sampling.methods import METHODS

Reader = Callable[[str, Any], Any]
_MOST_DIGITS = 100


def number(name: str, value: Any) -> float:
    """A number, which as text may also be a fraction such as 13/3."""
    if isinstance(value, str):
        text = tidy(value).strip()
        try:
            value = float(Fraction(text) if re.fullmatch(r"[+-]?\d+/\d+", text) else text)
        except (ValueError, ArithmeticError):
            raise InputError(f"{name} must be a number, not {shown(value)}.") from None
    return _checks.number(name, value)


def whole(name: str, value: Any) -> int:
    if isinstance(value, str):
        if value.isdecimal() and len(value) > _MOST_DIGITS:
            raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
        value = int(value) if value.isdecimal() else number(name, value)
    if _checks.count(name, value, 0) >= 2**63:
        raise InputError(f"{name} must be below 2^63, not {shown(value)}.")
    return int(value)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {shown(value)}.")
    return value


def text(name: str, value: Any) -> str:
    if type(value) is int and abs(value) < 10**_MOST_DIGITS:
        return str(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be text that is not empty, not {shown(value)}.")
    return value


def one_of(choices: Collection[str]) -> Reader:
    return lambda name, value: _checks.choice(name, value, choices)


def numbers(*lengths: int) -> Reader:
    """A list of numbers. On the command line, spaces or commas part them."""

    def read(name: str, value: Any) -> list[float]:
        items = value if isinstance(value, list) else [value]
        parts = [
            p
            for item in items
            for p in (item.replace(",", " ").split() if isinstance(item, str) else [item])
        ]
        if len(parts) not in lengths:
            raise InputError(
                f"{name} takes {' or '.join(map(str, lengths))} numbers, not {shown(value)}."
            )
        return [number(name, part) for part in parts]

    return read


def or_cmb(reader: Reader) -> Reader:
    def read(name: str, value: Any) -> Any:
        word = value[0] if isinstance(value, list) and len(value) == 1 else value
        return "cmb" if isinstance(word, str) and word.lower() == "cmb" else reader(name, value)

    return read


def harmonics(name: str, value: Any) -> list[list[float]]:
    if not isinstance(value, list):
        raise InputError(f"{name} is a list of [l, m, real] or [l, m, real, imaginary].")
    return [numbers(3, 4)(name, item) for item in value]


def parameters(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, list) and all(isinstance(item, str) and "=" in item for item in value):
        pairs = (item.split("=", 1) for item in value)
        value = {key: given.split(",") if "," in given else given for key, given in pairs}
    if not isinstance(value, dict):
        raise InputError(
            f"{name} takes KEY=VALUE, or a table in a config file, not {shown(value)}."
        )
    if odd := [key for key in value if not key.isprintable() or len(key) > 60]:
        raise InputError(f"{name} has the key {shown(odd[0])}, which names no parameter.")
    return {
        key: [number(key, x) for x in given] if isinstance(given, list) else number(key, given)
        for key, given in value.items()
    }


def conventions(name: str, value: Any) -> Any:
    if isinstance(value, str) and "=" in value:
        pairs = [part.partition("=") for part in value.replace(",", " ").split()]
        if len(value := {kind: choice for kind, _, choice in pairs}) < len(pairs):
            raise InputError(f"{name} gives one kind twice.")
    if not isinstance(value, str | dict):
        raise InputError(f"{name} takes auto, as_spelled or KIND=CHOICE, not {shown(value)}.")
    return checked_conventions(value)


@dataclass(frozen=True)
class Option:
    name: str
    read: Reader
    metavar: str | tuple[str, ...] | None
    help: str
    path: bool = False  # may name a file, which a config file gives relative to itself
    several: bool = False  # takes several words
    repeats: bool = False
    recorded: bool = True  # shapes the data, so belongs in run.toml

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


ORFS = (*correlations.NAMED, "none")
SHARED = {
    "run": [
        Option(
            "out",
            text,
            "FOLDER",
            "where to write (default: mock, or ensemble.zarr)",
            True,
            recorded=False,
        ),
        Option("seed", whole, "N", "seed of every random draw (default: a new one, recorded)"),
    ],
    "array": [
        Option(
            "array",
            text,
            "ARRAY",
            "ng15 (default), epta_dr2, ppta_dr3, a number of pulsars, "
            "a pulsar table, or a folder of Feather files",
            True,
        ),
        Option("isotropic", switch, None, "spread a number of pulsars evenly, not at random"),
        Option("span", number, "YEARS", "observing span (default: the array's own, or 15)"),
        Option("cadence", number, "DAYS", "time between epochs (default: 14)"),
        Option("gaps", number, "FRACTION", "share of the epochs to drop (default: 0)"),
        Option("jitter", number, "FRACTION", "scatter of the epochs, in cadences (default: 0)"),
        Option("toaerr", number, "SECONDS", "TOA error (default: 1e-7)"),
        Option("subbands", whole, "N", "TOAs an epoch (default: 4; 1 for an ensemble)"),
    ],
    "noise": [
        Option("noise", text, "PATH", "a noise dictionary, or a folder of them", True),
        Option(
            "white",
            one_of(WHITE_CHOICES),
            "KIND",
            "noisedict, paper (values drawn from its ranges) or none",
        ),
        Option(
            "red",
            one_of(RED_CHOICES),
            "KIND",
            "periodic, exact or none, for the dictionary's red, DM and chromatic noise",
        ),
        Option(
            "conventions",
            conventions,
            "HOW",
            "how to read noise values: auto (default), as_spelled, or such as "
            "dm=temponest,equad=tn,gamma=tempo",
        ),
        Option("post_fit", switch, None, "subtract a weighted fit of the design matrix"),
    ],
    "background": [
        Option(
            "spectrum",
            text,
            "SPECTRUM",
            "powerlaw (default), another of fakepta's, or a table of PSD, strain or Omega",
            True,
        ),
        Option(
            "spectrum_quantity",
            one_of(QUANTITIES),
            "KIND",
            "what the table holds, if it does not say: psd, strain, h2omega or omega",
        ),
        Option("hubble", number, "H", "h = H0 / (100 km/s/Mpc), for a table of omega"),
        Option("log10_A", number, "X", "log10 of the strain amplitude at 1/yr (default: -14.6)"),
        Option("gamma", number, "X", "spectral index (default: 13/3)"),
        Option(
            "param",
            parameters,
            "KEY=VALUE",
            "another parameter of the spectrum; may repeat",
            repeats=True,
        ),
        Option("f_min", number, "HZ", "lower edge of the band (default: 1e-9, or 1/(2T) if lower)"),
        Option("f_max", number, "HZ", "upper edge of the band (default: 1e-7)"),
        Option(
            "components", whole, "N", "number of Fourier bins; without --f-max it sets the band"
        ),
        Option("method", one_of(METHODS), "METHOD", "exact (default), diagonal, full or periodic"),
        Option("pinned", switch, None, "start every residual at zero, as the paper's kernel does"),
        Option(
            "orf",
            one_of(ORFS),
            "ORF",
            "hd (default), monopole, dipole, curn, or none for no background",
        ),
    ],
    "sky, in the place of plain Hellings-Downs": [
        Option("dipole_beta", or_cmb(number), "BETA", "kinematic dipole: speed over c, or cmb"),
        Option(
            "dipole_direction",
            or_cmb(numbers(3)),
            "X",
            "its direction: X Y Z, or cmb (default)",
            several=True,
        ),
        Option(
            "convention",
            one_of(("physical", "paper")),
            "NAME",
            "its convention: physical (default) or paper",
        ),
        Option(
            "polarization",
            number,
            "PI",
            "circular polarisation of the dipole or the sources, -1 to 1",
        ),
        Option("sources", whole, "N", "a background of N binaries"),
        Option("source_dipole", numbers(3), "X", "dipole in their density: X Y Z", several=True),
        Option(
            "sky_map", text, "FILE", "HEALPix map of I, or of I and V: FITS, .npy or text", True
        ),
        Option(
            "intensity_alm",
            harmonics,
            "L,M,RE[,IM]",
            "a harmonic of I; may repeat; 0,0 defaults to isotropic",
            repeats=True,
        ),
        Option(
            "circular_alm", harmonics, "L,M,RE[,IM]", "a harmonic of V; may repeat", repeats=True
        ),
        Option("fD", number, "X", "finite pulsar distance, in wavelengths"),
    ],
}
OWN = {
    "simulate": [
        Option("pickle", switch, None, "also write pulsars.pkl"),
        Option("overwrite", switch, None, "replace a mock already in the folder", recorded=False),
    ],
    "ensemble": [
        Option("count", whole, "N", "number of realisations (default: 1000); more extends a store"),
        Option(
            "output",
            one_of(("residuals", "coefficients", "statistics")),
            "KIND",
            "residuals (default), coefficients or statistics",
        ),
        Option("log10_A_prior", numbers(2), "X", "draw log10_A uniformly: LOW HIGH", several=True),
        Option("gamma_prior", numbers(2), "X", "draw gamma uniformly: LOW HIGH", several=True),
        Option(
            "parameters", text, "FILE", "table of log10_A and gamma, one row a realisation", True
        ),
        Option(
            "bins",
            whole,
            "N",
            "Fourier bins to keep (default: all coefficients; 14 for statistics)",
        ),
        Option("measured", switch, None, "measure coefficients from residuals, even with no noise"),
        Option("angular_bins", whole, "N", "bins of separation for statistics (default: 15)"),
        Option("chunk_size", whole, "N", "realisations in each piece of work"),
        Option(
            "range",
            text,
            "START:STOP",
            "draw only the chunks that hold these realisations, STOP excluded",
            recorded=False,
        ),
        Option("workers", whole, "N", "start a local Dask cluster of N workers", recorded=False),
        Option(
            "scheduler", text, "ADDRESS", "use the Dask scheduler at this address", recorded=False
        ),
    ],
}


def groups_of(command: str) -> dict[str, list[Option]]:
    return SHARED | {command: OWN[command]} if command in OWN else SHARED


def options_of(command: str) -> dict[str, Option]:
    return {option.name: option for group in groups_of(command).values() for option in group}
