"""Read a population of binaries from a table, or from one of holodeck's output files."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Floats
from ...errors import FileFormatError, InputError, LimitError, MissingFileError, listing, warn
from ...signals.population import COLUMNS, Population
from ..paths import PathLike, user_path
from ..tables.columns import NumericTable
from ..tables.rows import heading_key
from ..tables.text import TextFile
from .array_files import ArrayFile, is_array_file, open_arrays
from .holodeck import population_arguments

_OPTIONS = ("loudest", "edges", "unresolved_hc", "poisson", "evolve", "tref", "name", *COLUMNS)
# Columns of a mock's binaries.csv, for which a population has one value in all its rows.
_CONSTANT_COLUMNS = ("tref", "evolve", "psrTerm", "p_dist")
# Columns that catalogues often have. None can be a misspelled argument, so they get no warning.
_IGNORED_COLUMNS = ("id", "index", "name", "z", "redshift", "q", "massratio", "snr", "ra", "dec")


def read_population(
    path: PathLike, *, realisation: int = 0, sample: int = 0, **options: Any
) -> Population:
    """Read a population of binaries from a table, or from holodeck's .npz or HDF5 output.

    The columns of a table, or the arrays of an .npz or HDF5 file, have the names and units of
    `Population`'s arguments, which are listed below. holodeck's own files are known by their keys.
    In its `vals` the frequency must be the GW's, as `Realizer_SAM` gives it. Nothing is unpickled.

    Args:
        path: A delimited, ECSV, IPAC or LaTeX table, an .npz file, or an HDF5 file, which needs
            h5py.
        realisation: Which of the realisations in holodeck's `hc_ss`, `hc_bg`, `gwb` or `weights`
            to take. The default, 0, is the first.
        sample: Which of the models in a combined holodeck library to take. The default, 0, is the
            first.
        **options: Arguments of `Population`, which replace the file's. They are listed below.

    Keyword Args:
        loudest: How many binaries of each bin to resolve, or None for all. The default is 10, or
            all the binaries in holodeck's `hc_ss`.
        edges: The edges of the frequency bins in Hz, for any kind of file. By default they are the
            file's, or else (k + 1/2)/T.
        unresolved_hc: A further characteristic strain in each bin, which no row holds.
        poisson: Whether to take the weights as means, and draw new counts for each realisation.
            The default is False.
        evolve: Whether the frequencies of binaries with a mass rise with time. The default is True.
        tref: The time at which the frequencies and phases hold, in seconds on the scale of the
            TOAs. By default it is the array's earliest TOA.
        name: The signal's name, "population" by default.
        log10_fgw: log10 of each row's observed GW frequency in Hz.
        log10_mc: log10 of each row's observed chirp mass in solar masses. A row with -inf, or with
            an empty cell in a table, does not evolve.
        log10_h: log10 of each row's strain amplitude.
        log10_dist: log10 of each row's luminosity distance in Mpc, in the place of `log10_h`.
        weights: The number of binaries in each row, 1 by default. It may be a fraction.
        cos_gwtheta: The cosine of each row's polar angle on the sky. This and the other angles are
            drawn for each realisation by default, and cannot go with `weights` or `poisson`.
        gwphi: Each row's azimuth on the sky, in radians.
        cos_inc: The cosine of each row's inclination.
        psi: Each row's polarization angle, in radians.
        phase0: Each row's GW phase at `tref`, in radians.

    Returns:
        The `Population`, which is a signal for `mock_array` or `Simulation`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> lines = ["log10_fgw,log10_mc,log10_dist,weights", "-8.4,9.2,3.0,2", "-8.0,8.8,2.7,40"]
        >>> _ = Path("binaries.csv").write_text("\\n".join(lines))
        >>> fg.read_population("binaries.csv", loudest=1)
        <Population 'population': 2 rows, loudest=1>
    """
    source = user_path(path)
    realisation = _checks.count("realisation", realisation, 0)
    sample = _checks.count("sample", sample, 0)
    for key in options:
        _checks.choice("option of a population", key, _OPTIONS)
    if not source.is_file():
        raise MissingFileError(f"{path} does not exist, or is no file.")

    try:
        arguments = _read_arguments(source, realisation, sample, options.get("edges"))
        return Population(**(arguments | options))
    except (FileFormatError, LimitError):
        raise
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _read_arguments(
    path: Path, realisation: int, sample: int, user_edges: ArrayLike | None
) -> dict[str, Any]:
    """The keyword arguments of the `Population` in a file of any kind."""
    if not is_array_file(path):
        _check_no_selection(realisation, sample)
        return _as_arguments(_table_columns(path))
    with open_arrays(path) as file:
        if "log10_fgw" not in file.keys:
            return population_arguments(file, realisation, sample, user_edges)
        _check_no_selection(realisation, sample)
        return _as_arguments(_array_columns(file))


def _check_no_selection(realisation: int, sample: int) -> None:
    if realisation or sample:
        raise InputError("a table holds one set of rows, so realisation and sample must be 0.")


def _table_columns(path: Path) -> dict[str, Floats]:
    table = NumericTable(TextFile(path))
    units = dict.fromkeys((*COLUMNS, *_CONSTANT_COLUMNS), "")  # all are pure numbers
    header = table.required_header()
    unknown = table.other_columns(header, units)
    columns = table.columns_like(header, units, ignore=unknown, defaults={"log10_mc": -np.inf})
    _report_unknown_columns(path, unknown, columns)
    return columns


def _array_columns(file: ArrayFile) -> dict[str, Floats]:
    known = {*COLUMNS, *_CONSTANT_COLUMNS, "edges", "unresolved_hc"}
    columns = {}
    for key in file.keys & known:
        dimensions = min(file.dimensions(key), 1)  # one value, or one for each row
        columns[key] = file.read(key, dimensions)
    _report_unknown_columns(file.path, sorted(file.keys - known), columns)
    return columns


def _report_unknown_columns(path: Path, titles: Iterable[str], found: Collection[str]) -> None:
    """Refuse a column that may be one of ours under a wrong name, and warn of the others."""
    absent = _absent_columns(found)
    titles = [title for title in titles if heading_key(title) not in _IGNORED_COLUMNS]
    for title in titles:
        if "orb" in title.lower() and "log10_fgw" in absent:
            raise InputError(
                f"{title} is an orbital frequency. Give log10_fgw, the logarithm of twice that."
            )
        if _checks.suggestion(title, absent):
            _checks.choice("column", title, absent)  # raises an error that holds the suggestion
    if titles and "log10_fgw" in found:
        warn(f"{path}: a population has no {listing(titles)}, so that is left out.")


def _absent_columns(found: Collection[str]) -> list[str]:
    """The columns that a file could still add. A strain and a distance stand for each other."""
    absent = [key for key in COLUMNS if key not in found]
    if "log10_h" in found or "log10_dist" in found:
        return [key for key in absent if key not in ("log10_h", "log10_dist")]
    return absent


def _as_arguments(columns: dict[str, Floats]) -> dict[str, Any]:
    """Turn a file's columns into the keyword arguments of `Population`."""
    if "log10_fgw" not in columns:
        raise InputError("a column must be headed log10_fgw.")
    arguments: dict[str, Any] = dict(columns)

    # A population has one `evolve` for all rows, but a row with no mass does not evolve.
    if {"evolve", "log10_mc", "log10_h"} <= columns.keys():
        evolves = columns["evolve"] != 0
        if evolves.any():
            arguments["log10_mc"] = np.where(evolves, columns["log10_mc"], -np.inf)
            arguments["evolve"] = np.ones(1)

    for key in _CONSTANT_COLUMNS:
        if key in arguments:
            value = _constant_value(key, arguments[key])
            arguments[key] = value if key == "tref" else bool(value)

    has_pulsar_term = arguments.pop("psrTerm", True)
    has_distance_offset = arguments.pop("p_dist", False)
    if not has_pulsar_term or has_distance_offset:
        raise InputError("a population has psrTerm 1 and p_dist 0; make a list of Binary.")
    return arguments


def _constant_value(key: str, column: Floats) -> float:
    distinct = set(np.ravel(column).tolist())
    if len(distinct) > 1:
        raise InputError(f"{key} must be the same in all rows; else make a list of Binary.")
    return distinct.pop()
