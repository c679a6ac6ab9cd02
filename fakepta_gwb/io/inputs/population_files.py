"""`read_population`: holodeck's outputs and plain tables."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ...errors import FileFormatError, InputError, LimitError, MissingFileError, listing, warn
from ...signals.population import COLUMNS, Population
from ..paths import PathLike, user_path
from ..tables.columns import NumericTable
from ..tables.rows import heading_key
from ..tables.text import TextFile
from .array_files import ArrayFile, is_array_file, open_arrays
from .holodeck import population_arguments

_OPTIONS = ("loudest", "edges", "unresolved_hc", "poisson", "evolve", "tref", "name", *COLUMNS)
_SHARED = ("tref", "evolve", "psrTerm", "p_dist")  # columns of a mock's binaries.csv
# Columns that catalogues often have, and that no argument of a population could be meant by.
_ASIDE = ("id", "index", "name", "z", "redshift", "q", "massratio", "snr", "ra", "dec")


def read_population(
    path: PathLike, *, realisation: int = 0, sample: int = 0, **options: Any
) -> Population:
    """The `Population` in a table, or holodeck's .npz or HDF5 file. Nothing is unpickled.

    The columns of a table, or of an .npz or HDF5 file, have the names of `Population`'s arguments,
    and its units. In holodeck's `vals` the frequency must be the GW's, as `Realizer_SAM` gives it.

    Args:
        realisation: Which of the realisations of `hc_ss`, `hc_bg`, `gwb` or `weights`.
        sample: Which of the models of a combined library.
        options: `Population`'s keywords, which take the place of the file's. `edges` gives the
            bins in Hz for any file.
    """
    source, chosen = user_path(path), (realisation, sample)
    realisation, sample = map(_checks.count, ("realisation", "sample"), chosen, (0, 0))
    for key in options:
        _checks.choice("option of a population", key, _OPTIONS)
    if not source.is_file():
        raise MissingFileError(f"{path} does not exist, or is no file.")
    try:
        if is_array_file(source):
            with open_arrays(source) as file:
                if "log10_fgw" in file.keys:
                    _check_single(realisation, sample)
                    arguments = _arrays(file)
                else:
                    edges = options.get("edges")
                    arguments = population_arguments(file, realisation, sample, edges)
        else:
            _check_single(realisation, sample)
            arguments = _table(source)
        return Population(**arguments | options)
    except (FileFormatError, LimitError):
        raise
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _check_single(realisation: int, sample: int) -> None:
    if realisation or sample:
        raise InputError("a table holds one set of rows, so realisation and sample must be 0.")


def _table(path: Path) -> dict[str, Any]:
    table = NumericTable(TextFile(path))
    known = dict.fromkeys((*COLUMNS, *_SHARED), "")
    header = table.required_header()
    others = table.other_columns(header, known)
    columns = table.columns_like(header, known, ignore=others, defaults={"log10_mc": -np.inf})
    _report_others(path, others, columns)
    return _arguments(columns)


def _arrays(file: ArrayFile) -> dict[str, Any]:
    known = (*COLUMNS, *_SHARED, "edges", "unresolved_hc")
    columns = {key: file.read(key, min(file.dimensions(key), 1)) for key in file.keys & set(known)}
    _report_others(file.path, sorted(file.keys - columns.keys()), columns)
    return _arguments(columns)


def _report_others(path: Path, titles: Iterable[str], columns: dict[str, Any]) -> None:
    """Refuse a column that may be one of ours under a wrong name, and warn of the others."""
    absent = [key for key in COLUMNS if key not in columns]
    if "log10_h" in columns or "log10_dist" in columns:
        absent = [key for key in absent if key not in ("log10_h", "log10_dist")]
    titles = [title for title in titles if heading_key(title) not in _ASIDE]
    for title in titles:
        if "orb" in title.lower() and "log10_fgw" in absent:
            raise InputError(
                f"{title} is an orbital frequency. Give log10_fgw, the logarithm of twice that."
            )
        if _checks.suggestion(title, absent):
            _checks.choice("column", title, absent)
    if titles and "log10_fgw" in columns:
        warn(f"{path}: a population has no {listing(titles)}, so that is left out.")


def _arguments(columns: dict[str, Any]) -> dict[str, Any]:
    if "log10_fgw" not in columns:
        raise InputError("a column must be headed log10_fgw.")
    if "evolve" in columns and "log10_mc" in columns and "log10_h" in columns:
        evolves = columns["evolve"] != 0
        if evolves.any():  # a row with no mass does not evolve
            columns["log10_mc"] = np.where(evolves, columns["log10_mc"], -np.inf)
            columns["evolve"] = np.ones(1)
    for key in (key for key in _SHARED if key in columns):
        if len(distinct := set(np.ravel(columns[key]).tolist())) > 1:
            raise InputError(f"{key} must be the same in all rows; else make a list of Binary.")
        columns[key] = distinct.pop() if key == "tref" else bool(distinct.pop())
    if not columns.pop("psrTerm", True) or columns.pop("p_dist", False):
        raise InputError("a population has psrTerm 1 and p_dist 0; make a list of Binary.")
    return columns
