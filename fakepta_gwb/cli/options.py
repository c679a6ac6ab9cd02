"""The table of a run's settings. Each line defines both a flag and a key of the config file."""

from dataclasses import dataclass, replace

from ..arrays.merging import TIMINGS
from ..ensemble.outputs import OUTPUTS
from ..io.folders import FORMATS
from ..io.numeric_tables import QUANTITIES
from ..model import correlations
from ..sampling.methods import METHODS
from ..signals.simulation_options import RED_CHOICES, WHITE_CHOICES
from . import config_tables
from .several_arrays import MOST_ARRAYS, PER_ARRAY, numbered, split_name
from .value_readers import (
    Reader,
    conventions,
    harmonics,
    names,
    number,
    numbers,
    one_of,
    or_cmb,
    parameters,
    switch,
    text,
    whole,
    whole_or_all,
)


@dataclass(frozen=True)
class Option:
    """One setting.

    Attributes:
        name: Its key in a config file. The flag has hyphens in the place of underscores.
        read: The function that checks and converts its value.
        metavar: What stands for the value in the help, or None if the flag takes no value.
        help: Its line in the help.
        path: Whether it may name a file, which a config file gives relative to itself.
        several: Whether the flag takes several words.
        repeats: Whether the flag may be given more than once.
        recorded: Whether it shapes the data, and so belongs in `run.toml`.
        in_config_only: Whether it is a table of the config file, and has no flag.
    """

    name: str
    read: Reader
    metavar: str | tuple[str, ...] | None
    help: str
    path: bool = False
    several: bool = False
    repeats: bool = False
    recorded: bool = True
    in_config_only: bool = False

    @property
    def flag(self) -> str:
        """The flag, such as `--clock-dir`."""
        name, _ = split_name(self.name)
        return "--" + name.replace("_", "-")


CLOCK_HELP = "clock files for par and tim files; with it, nothing is downloaded"
FORMAT_HELP = "feather (default), or partim for par and tim files"
PULSARS_HELP = "take only these pulsars"
MATCH_HELP = "of a folder's files, take only those whose names match, such as '*.NB.*'"
SITE_HELP = "for partim: observe synthetic pulsars from geocentre, or a site such as parkes"
ORFS = (*correlations.NAMED, *correlations.NEED_DISTANCES, "none")

# The settings that all four commands share, under the titles of their groups in the help.
SHARED = {
    "run": [
        Option(
            "out",
            text,
            "FOLDER",
            "where to write (default: mock, ensemble.zarr or forecast)",
            path=True,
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
            "a pulsar table, or a folder of Feather, HDF5, or par and tim files; "
            "repeat it to merge arrays, each followed by its own --noise and --match",
            path=True,
        ),
        Option(
            "timing",
            one_of(TIMINGS),
            "KIND",
            "a merged pulsar's timing model: shared (default), or separate for each array",
        ),
        Option("pulsars", names, "NAME", PULSARS_HELP, several=True),
        Option("match", text, "PATTERN", MATCH_HELP),
        Option("clock_dir", text, "FOLDER", CLOCK_HELP, path=True),
        Option("isotropic", switch, None, "spread a number of pulsars evenly, not at random"),
        Option("span", number, "YEARS", "observing span (default: the array's own, or 15)"),
        Option("cadence", number, "DAYS", "time between epochs (default: 14)"),
        Option("gaps", number, "FRACTION", "share of the epochs to drop (default: 0)"),
        Option("jitter", number, "FRACTION", "scatter of the epochs, in cadences (default: 0)"),
        Option("toaerr", number, "SECONDS", "TOA error (default: 1e-7)"),
        Option("subbands", whole, "N", "TOAs an epoch (default: 4; 1 for an ensemble)"),
    ],
    "the array at other dates; it is averaged, then extended, then sliced": [
        Option("average", whole, "N", "average each epoch into at most N sub-bands"),
        Option("extend", number, "YEARS", "go on observing for this long after the last TOA"),
        Option("recent", whole, "YEARS", "the last years that repeat in the future (default: 2)"),
        Option("future_cadence", number, "DAYS", "time between future visits (default: as lately)"),
        Option("future_toaerr", number, "SECONDS", "error of future TOAs (default: as lately)"),
        Option("first_mjd", number, "MJD", "drop the TOAs before this"),
        Option("last_mjd", number, "MJD", "drop the TOAs after this"),
        Option(
            "min_span", number, "YEARS", "drop pulsars that span less (default: 0; forecast: 3)"
        ),
    ],
    "noise": [
        Option(
            "noise",
            text,
            "PATH",
            "a noise dictionary, PAL2 or par file, or a folder of them",
            path=True,
        ),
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
            "periodic, exact or none, for the dictionary's terms other than white noise",
        ),
        Option(
            "conventions",
            conventions,
            "HOW",
            "how to read noise values: auto (default), as_spelled, or such as "
            "dm=temponest,equad=tn,gamma=tempo",
        ),
        Option(
            "keep_residuals", switch, None, "add the signals to the array's own residuals and noise"
        ),
        Option("post_fit", switch, None, "subtract a weighted fit of the design matrix"),
    ],
    "background": [
        Option(
            "spectrum",
            text,
            "SPECTRUM",
            "powerlaw (default), another of fakepta's, or a table of PSD, strain or Omega",
            path=True,
        ),
        Option(
            "spectrum_quantity",
            one_of(QUANTITIES),
            "KIND",
            "what the table holds, if it does not say: psd, strain, h2omega or omega",
        ),
        Option(
            "binned", switch, None, "the table gives the spectrum bin by bin: keep each one's power"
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
            "hd (default), monopole, dipole, curn, scalar_transverse, none for no background, "
            "or with --fD vector or scalar_longitudinal",
        ),
    ],
    "population of binaries, in the place of the default power law": [
        Option("population", text, "FILE", "holodeck's .npz or HDF5, or a table", path=True),
        Option("loudest", whole_or_all, "N", "binaries to resolve in each bin, or all"),
        Option("poisson", switch, None, "take the weights as means, and draw the counts"),
        Option("population_realisation", whole, "N", "which realisation in the file (default: 0)"),
        Option("population_sample", whole, "N", "which model of a combined library (default: 0)"),
    ],
    "signals": [Option("signal", config_tables.signals, None, "", in_config_only=True)],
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
            "sky_map",
            text,
            "FILE",
            "HEALPix map of I, or of I and V: FITS, .npy or text",
            path=True,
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
        Option("fD", number, "X", "pulsar distance in wavelengths, for any sky but --sources"),
    ],
}

# The further settings of each command.
OWN = {
    "simulate": [
        Option("format", one_of(FORMATS), "FORMAT", FORMAT_HELP),
        Option("site", text, "SITE", SITE_HELP),
        Option("pickle", switch, None, "also write pulsars.pkl"),
        Option("overwrite", switch, None, "replace a mock already in the folder", recorded=False),
    ],
    "noise": [Option("pulsar", text, "NAME", "show this pulsar alone", recorded=False)],
    "forecast": [
        Option("years", number, "YEARS", "how far to look beyond the last TOA (default: 10)"),
        Option(
            "planned",
            text,
            "TABLE",
            "future observations to add: a pulsar table with first_mjd and last_mjd",
            path=True,
        ),
        Option("step", number, "YEARS", "time between dates (default: 1)"),
        Option("count", whole, "N", "draws with the signal at each date (default: 2000)"),
        Option("false_alarm", number, "P", "false-alarm probability (default: 0.001)"),
        Option("bins", whole, "N", "Fourier bins of the statistic (default: 30)"),
        Option("overwrite", switch, None, "replace a forecast in the folder", recorded=False),
    ],
    "ensemble": [
        Option("count", whole, "N", "number of realisations (default: 1000); more extends a store"),
        Option(
            "output",
            one_of(OUTPUTS),
            "KIND",
            "residuals (default), coefficients, statistics, or optimal for that statistic",
        ),
        Option("log10_A_prior", numbers(2), "X", "draw log10_A uniformly: LOW HIGH", several=True),
        Option("gamma_prior", numbers(2), "X", "draw gamma uniformly: LOW HIGH", several=True),
        Option(
            "parameters",
            text,
            "FILE",
            "table of parameters by name, one row a realisation",
            path=True,
        ),
        Option(
            "chain", text, "FILE", "table of samples by parameter name; rows are drawn", path=True
        ),
        Option("vary", config_tables.priors, None, "", in_config_only=True),
        Option(
            "bins",
            whole,
            "N",
            "Fourier bins to keep (default: all coefficients; 14 for statistics; 30 for optimal)",
        ),
        Option(
            "measured", switch, None, "measure the output from residuals, even where it needs none"
        ),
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
    """A command's options, under the title of each group."""
    return SHARED | {f"{command} only": OWN[command]}


def options_of(command: str) -> dict[str, Option]:
    """A command's options, by name."""
    groups = groups_of(command).values()
    options = {option.name: option for group in groups for option in group}
    for index in range(2, MOST_ARRAYS + 1):
        for name in PER_ARRAY:
            options[numbered(name, index)] = replace(options[name], name=numbered(name, index))
    return options
