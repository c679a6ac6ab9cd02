"""Read tables of numbers: parameter values, a spectrum or a sky map."""

from dataclasses import replace

from .._checks import Floats
from .inputs.sky_map_file import read_sky_map
from .inputs.spectrum_file import read_spectrum
from .inputs.spectrum_headings import QUANTITIES
from .paths import PathLike
from .tables.columns import NumericTable, read_columns
from .tables.rows import heading_key
from .tables.text import TextFile
from .tables.units import means_no_unit, split_unit

__all__ = ["QUANTITIES", "read_columns", "read_parameters", "read_sky_map", "read_spectrum"]

_SHORT_NAMES = {"log10a": "log10_A", "gamma": "gamma"}  # by `heading_key`
_HEADER_HINT = "a header above the numbers must name them: log10_A, gamma, or such as gw_gamma"


def read_parameters(path: PathLike) -> dict[str, Floats]:
    """Read a table of parameter values, with one row for each realisation.

    A column is headed log10_A or gamma, in any case and punctuation, or with a parameter's whole
    name, such as gw_gamma. Columns of text under other headings are left out, and so are the
    unnamed row numbers of pandas or R.

    Args:
        path: A delimited, ECSV, IPAC or LaTeX table.

    Returns:
        Each parameter's values under its name, as the file gives them, with shape (realisations,).

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> from fakepta_gwb.io.numeric_tables import read_parameters
        >>> _ = Path("draws.csv").write_text("log10(A),Gamma\\n-14.6,4.33\\n-14.2,3.2\\n")
        >>> read_parameters("draws.csv")
        {'log10_A': array([-14.6, -14.2]), 'gamma': array([4.33, 3.2 ])}
    """
    table = NumericTable(TextFile(path), is_header=_names_only_parameters)
    header = table.header(_names_a_parameter)
    if header is None:
        raise table.file.error(table.body[0].line, _HEADER_HINT)

    names = [_parameter_name(title) for title in header.cells]
    for index, title in enumerate(header.cells):
        holds_row_numbers = index == 0 and not title
        if not (names[index] or holds_row_numbers or table.holds_text(index)):
            raise table.file.error(header.line, f"a column is headed {title!r}, but {_HEADER_HINT}")
    return table.named_columns(replace(header, cells=names), {}, ignore=[""])


def _parameter_name(title: str) -> str:
    """The parameter that a heading names, or "" if it names none."""
    name, unit = split_unit(title.replace("\u03b3", "gamma"))
    # The brackets of a heading such as log10(A) are part of the name.
    key = heading_key(name if means_no_unit(unit) else title)
    if key in _SHORT_NAMES:
        return _SHORT_NAMES[key]
    is_whole_name = "_" in title.strip("_") and len(title.split()) == 1
    return title if is_whole_name else ""


def _names_a_parameter(cells: list[str]) -> bool:
    return any(map(_parameter_name, cells))


def _names_only_parameters(cells: list[str]) -> bool:
    return any(cells) and all(_parameter_name(cell) for cell in cells if cell)
