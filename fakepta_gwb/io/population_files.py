"""`read_population`: holodeck's outputs and plain tables."""

from pathlib import Path
from typing import Any

from .. import _checks
from ..errors import FileFormatError, InputError, LimitError, MissingFileError
from ..signals.population import COLUMNS, Population
from .array_files import is_array_file, open_arrays
from .columns import NumericTable
from .holodeck import population_arguments
from .paths import PathLike, user_path
from .text import TextFile

_OPTIONS = ("loudest", "edges", "unresolved_hc", "poisson", "evolve", "tref", "name", *COLUMNS)
_SHARED = ("tref", "evolve", "psrTerm", "p_dist")  # columns of a mock's binaries.csv


def read_population(
    path: PathLike, *, realisation: int = 0, sample: int = 0, **options: Any
) -> Population:
    """The `Population` in a table, or holodeck's .npz or HDF5 file. Nothing is unpickled.

    A table's columns are headed with the names of `Population`'s arguments, in its units. In
    holodeck's `vals` the frequency must be the GW's: `Realizer_SAM` gives that, but
    `sample_sam_with_hardening` gives the orbital one, which you must double.

    Args:
        realisation: Which of the realisations of `hc_ss`, `hc_bg` or `gwb`.
        sample: Which of the models of a combined library.
        options: `Population`'s keywords, which take the place of the file's.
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
                arguments = population_arguments(file, realisation, sample)
        elif realisation or sample:
            raise InputError("a table holds one set of rows, so realisation and sample must be 0.")
        else:
            arguments = _table(source)
        return Population(**arguments | options)
    except (FileFormatError, LimitError):
        raise
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _table(path: Path) -> dict[str, Any]:
    table, known = NumericTable(TextFile(path)), (*COLUMNS, *_SHARED)
    header = table.required_header()
    columns: dict[str, Any] = table.columns_like(header, dict.fromkeys(known, ""))
    for title in columns:
        if "orb" in title.lower():
            raise InputError(
                f"{title} is an orbital frequency. Give log10_fgw, the logarithm of twice that."
            )
        _checks.choice("column", title, known)
    if "log10_fgw" not in columns:
        raise InputError("a column must be headed log10_fgw.")
    for key in (key for key in _SHARED if key in columns):
        if len(distinct := set(columns[key].tolist())) > 1:
            raise InputError(f"{key} must be the same in all rows; else make a list of Binary.")
        columns[key] = distinct.pop() if key == "tref" else bool(distinct.pop())
    if not columns.pop("psrTerm", True) or columns.pop("p_dist", False):
        raise InputError("a population has psrTerm 1 and p_dist 0; make a list of Binary.")
    return columns
