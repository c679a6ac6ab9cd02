"""Tables of numbers: parameter values, a spectrum or a sky map."""

from dataclasses import replace

from .._checks import Floats
from .inputs.sky_map_file import read_sky_map
from .inputs.spectrum_file import read_spectrum
from .inputs.spectrum_headings import QUANTITIES
from .paths import PathLike
from .tables.columns import NumericTable, read_columns
from .tables.rows import heading
from .tables.text import TextFile
from .tables.units import is_blank, split_unit

__all__ = ["QUANTITIES", "read_columns", "read_parameters", "read_sky_map", "read_spectrum"]

_PARAMETERS = {"log10a": "log10_A", "gamma": "gamma"}


def read_parameters(path: PathLike) -> dict[str, Floats]:
    """The columns of a table with one row a realisation: log10_A, gamma, or whole names."""
    table = NumericTable(TextFile(path), is_header=_names_parameters)
    header = table.header(lambda cells: any(map(_parameter, cells)))
    needed = "a header above the numbers must name them: log10_A, gamma, or such as gw_gamma"
    if header is None:
        raise table.file.error(table.body[0].line, needed)
    names = [_parameter(title) for title in header.cells]
    for index, title in enumerate(header.cells):
        if not names[index] and (index or title) and not table.holds_text(index):
            raise table.file.error(header.line, f"a column is headed {title!r}, but {needed}")
    return table.named_columns(replace(header, cells=names), {}, ignore=[""])


def _parameter(title: str) -> str:
    """The parameter that a heading names, whatever its case and punctuation, or else ""."""
    name, unit = split_unit(title.replace("\u03b3", "gamma"))
    whole_name = title if "_" in title.strip("_") and len(title.split()) == 1 else ""
    return _PARAMETERS.get(heading(name if is_blank(unit) else title), whole_name)


def _names_parameters(cells: list[str]) -> bool:
    return any(cells) and all(_parameter(cell) for cell in cells if cell)
