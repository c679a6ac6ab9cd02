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
    """Read a table with a row for each frequency bin, as a background that is constant in each.

    The table gives its bins either by one column of frequencies, which are the midpoints of even
    bins, or by the columns `f_low` and `f_high`. Frequencies are in Hz unless a heading says
    otherwise. The values are any quantity that `read_spectrum` takes, under the same headings, or
    enterprise's free spectrum `log10_rho`. Beside `f_low` and `f_high` they must be headed as
    psd, hc, log10_rho or h2omega.

    Args:
        path: A delimited, ECSV, IPAC or LaTeX table. Its rows may come in any order.
        quantity: What the values are, if the file does not say: "psd" of the residuals in s^2/Hz,
            characteristic "strain", "h2omega" for h^2 Omega_GW, or "omega" for Omega_GW. None
            follows the headings. It must be None for a table with `f_low`, `f_high` or `log10_rho`.
        h: The Hubble constant, as H0 / (100 km/s/Mpc). Give it for Omega_GW, and for nothing else.
        **options: Further arguments of the background, which are listed below.

    Keyword Args:
        orf: The correlations between pulsars: "hd" (the default), "monopole", "dipole", "curn",
            "scalar_transverse", a matrix, a function of two positions, or a sky.
        name: The background's name, "gw" by default. Backgrounds with different names are
            independent.
        f_min: The lower edge of the band, in Hz. By default it is that of the first bin.
        f_max: The upper edge of the band, in Hz. By default it is that of the last bin.

    Returns:
        A `Background` whose PSD is constant within each of the table's bins.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> lines = ["f_low (nHz),f_high (nHz),log10_rho", "1,3,-6.5", "3,8,-7.0"]
        >>> _ = Path("bins.csv").write_text("\\n".join(lines))
        >>> background = fg.read_binned_spectrum("bins.csv", orf="monopole", name="clock")
        >>> psrs = fg.mock_array(fg.make_array(2, ntoas=50, rng=1), background, rng=1)
        >>> list(psrs[0].signal_model)
        ['clock_common']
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
