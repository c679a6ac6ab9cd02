"""Read a spectrum that a file gives bin by bin."""

from typing import Any

import numpy as np

from ..._checks import Floats
from ...errors import FileFormatError, InputError
from ...model.binned import midpoints
from ...model.psd import HIGHEST_HZ
from ...signals.background import Background
from ..paths import PathLike
from ..tables.columns import NumericTable
from ..tables.rows import Row
from ..tables.text import TextFile
from .spectrum_file import read_spectrum
from .spectrum_headings import choose_column, parse_binned_heading

# The kinds of column that `read_spectrum` does not know.
_BINNED_ONLY_KINDS = ("f_low", "f_high", "log10_rho")
# Each kind of column that holds values, with its argument of `Background.binned`.
_ARGUMENTS = {"psd": "psd", "strain": "hc", "log10_rho": "log10_rho", "h2omega": "omega"}


def read_binned_spectrum(
    path: PathLike, *, quantity: str | None = None, h: float | None = None, **options: Any
) -> Background:
    """`Background.binned`, from a table with a row for each bin.

    It takes any file that `read_spectrum` does, with the same headings, and also a column
    `log10_rho`. The frequencies are then the midpoints of even bins. Other bins need the columns
    `f_low` and `f_high`.

    Args:
        quantity: With `h`, as for `read_spectrum`.
        options: `Background`'s keywords, such as `orf`.
    """
    table = NumericTable(TextFile(path), least_width=2)
    header = _binned_header(table)
    if header is None:
        f, psd = read_spectrum(path, quantity=quantity, h=h)
        columns = {"frequency": f, "psd": psd}
    elif quantity is not None or h is not None:
        raise table.file.error(header.line, "these headings say all; give no quantity or h")
    else:
        columns = _read_columns(table, header)

    (kind,) = columns.keys() & _ARGUMENTS.keys()
    columns = _in_rising_order(columns)
    values: dict[str, Any] = {_ARGUMENTS[kind]: columns[kind]}
    try:
        return Background.binned(_bin_edges(columns), **values, **options)
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _binned_header(table: NumericTable) -> Row | None:
    """The table's header if it names a column that only a binned spectrum has, or else None."""
    if any(_names_binned_column(row.cells) for row in table.titles):
        return table.header(_names_binned_column)
    return None


def _names_binned_column(cells: list[str]) -> bool:
    return any(parse_binned_heading(cell, "", 0).kind in _BINNED_ONLY_KINDS for cell in cells)


def _read_columns(table: NumericTable, header: Row) -> dict[str, Floats]:
    """The frequencies or the edges in Hz, and the values, each under its kind."""
    headings = [
        parse_binned_heading(title, header.unit(index), index)
        for index, title in enumerate(header.cells)
    ]
    kinds = {heading.kind for heading in headings}
    frequency_kinds = ["f_low", "f_high"] if kinds & {"f_low", "f_high"} else ["frequency"]
    value_kinds = sorted(kinds & _ARGUMENTS.keys())

    choices = [choose_column(headings, [kind]) for kind in frequency_kinds + value_kinds]
    chosen = [heading for heading in choices if heading is not None]
    if len(chosen) < len(choices) or len(value_kinds) != 1:
        cause = "the columns must be f, or f_low and f_high, and one of psd, hc, log10_rho, h2omega"
        raise table.file.error(header.line, cause)

    numbers = table.numbers([heading.column for heading in chosen])
    columns = {}
    with np.errstate(over="ignore"):
        for heading, column in zip(chosen, numbers.T, strict=True):
            columns[heading.kind] = heading.in_standard_unit(column)
    return columns


def _in_rising_order(columns: dict[str, Floats]) -> dict[str, Floats]:
    """The columns sorted by frequency, without any bins whose f_high is far above the band."""
    has_edges = "f_high" in columns
    frequencies = columns["f_high"] if has_edges else columns["frequency"]
    order = np.argsort(frequencies)
    if has_edges and frequencies.min() <= HIGHEST_HZ:
        order = order[frequencies[order] <= HIGHEST_HZ]
    return {kind: column[order] for kind, column in columns.items()}


def _bin_edges(columns: dict[str, Floats]) -> Floats:
    """The edges in Hz, one more than there are bins."""
    if "frequency" in columns:
        return _edges_of_even_bins(columns["frequency"])
    low = columns["f_low"]
    high = columns["f_high"]
    if not np.allclose(high[:-1], low[1:], rtol=1e-3, atol=0):
        raise InputError("each bin must end where the next begins. Give a gap its own row.")
    return np.append(low, high[-1])


def _edges_of_even_bins(f: Floats) -> Floats:
    if len(f) < 2:
        raise InputError("one frequency does not say how wide its bin is. Give f_low and f_high.")
    # Files round their frequencies, so the even grid is fitted to all of them.
    width, first_midpoint = np.polyfit(np.arange(len(f)), f, 1)
    edges = first_midpoint + width * (np.arange(len(f) + 1) - 0.5)
    if np.abs(midpoints(edges) - f).max() > 0.1 * width:
        raise InputError("the frequencies are not those of even bins. Give f_low and f_high.")
    return edges
