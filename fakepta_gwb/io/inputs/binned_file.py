"""A spectrum that a file gives bin by bin."""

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
from .spectrum_file import in_own_unit, read_spectrum
from .spectrum_headings import binned_heading, values_heading

_OWN_KINDS = ("f_low", "f_high", "log10_rho")
# Each kind of column, with its argument of `Background.binned`.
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

    def is_own(cells: list[str]) -> bool:
        return any(binned_heading(cell, "", 0).kind in _OWN_KINDS for cell in cells)

    if not any(is_own(row.cells) for row in table.titles) or not (header := table.header(is_own)):
        f, psd = read_spectrum(path, quantity=quantity, h=h)
        columns = {"frequency": f, "psd": psd}
    elif quantity is not None or h is not None:
        raise table.file.error(header.line, "these headings say all; give no quantity or h")
    else:
        columns = _columns(table, header)
    (kind,) = columns.keys() & _ARGUMENTS.keys()
    tops = columns["f_high"] if "f_high" in columns else columns["frequency"]
    order = np.argsort(tops)
    if "f_high" in columns and tops.min() <= HIGHEST_HZ:  # a table may run on far beyond the band
        order = order[tops[order] <= HIGHEST_HZ]
    columns = {name: column[order] for name, column in columns.items()}
    try:
        given: dict[str, Any] = {_ARGUMENTS[kind]: columns[kind]}
        return Background.binned(_edges(columns), **given, **options)
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _columns(table: NumericTable, header: Row) -> dict[str, Floats]:
    """The frequencies or the edges in Hz, and the values, each under its kind."""
    headings = [binned_heading(title, header.unit(i), i) for i, title in enumerate(header.cells)]
    kinds = {each.kind for each in headings}
    wanted = ["f_low", "f_high"] if kinds & {"f_low", "f_high"} else ["frequency"]
    wanted += sorted(kinds & _ARGUMENTS.keys())
    chosen = [values_heading(headings, [kind]) for kind in wanted]
    found = [each for each in chosen if each is not None]
    if len(found) < len(wanted) or len(kinds & _ARGUMENTS.keys()) != 1:
        cause = "the columns must be f, or f_low and f_high, and one of psd, hc, log10_rho, h2omega"
        raise table.file.error(header.line, cause)
    numbers = table.numbers([each.column for each in found])
    with np.errstate(over="ignore"):
        return {h.kind: in_own_unit(h, column) for h, column in zip(found, numbers.T, strict=True)}


def _edges(columns: dict[str, Floats]) -> Floats:
    if "frequency" not in columns:
        low, high = columns["f_low"], columns["f_high"]
        if not np.allclose(high[:-1], low[1:], 1e-3, 0):
            raise InputError("each bin must end where the next begins. Give a gap its own row.")
        return np.append(low, high[-1])
    f = columns["frequency"]
    if len(f) < 2:
        raise InputError("one frequency does not say how wide its bin is. Give f_low and f_high.")
    # Files round their frequencies, so the even grid is taken from all of them.
    width, first = np.polyfit(np.arange(len(f)), f, 1)
    edges = first + width * (np.arange(len(f) + 1) - 0.5)
    if np.abs(midpoints(edges) - f).max() > 0.1 * width:
        raise InputError("the frequencies are not those of even bins. Give f_low and f_high.")
    return edges
