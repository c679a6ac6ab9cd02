"""A spectrum that a file gives bin by bin."""

from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import FileFormatError, InputError
from ..model.binned import QUANTITIES, midpoints
from ..signals.background import Background
from .columns import NumericTable
from .paths import PathLike
from .rows import heading
from .spectrum_file import read_spectrum
from .text import TextFile
from .units import split_unit

_UNITS = {"f": "Hz", "f_low": "Hz", "f_high": "Hz", "psd": "s2/Hz"}
_UNITS |= dict.fromkeys(("hc", "log10_rho", "h2omega"), "")
_OWN_HEADINGS = set(map(heading, ("f_low", "f_high", "log10_rho")))


def read_binned_spectrum(
    path: PathLike, *, quantity: str | None = None, h: float | None = None, **options: Any
) -> Background:
    """`Background.binned`, from a table with a row for each bin.

    It takes any file that `read_spectrum` does, and `f` with `log10_rho`: the frequencies, in Hz,
    are then the midpoints of even bins. Other bins need the columns `f_low` and `f_high`, and one
    of `psd`, `hc`, `log10_rho` and `h2omega`.

    Args:
        quantity: With `h`, as for `read_spectrum`.
        options: `Background`'s keywords, such as `orf`.
    """
    table = NumericTable(TextFile(path), least_width=2)

    def is_own(cells: list[str]) -> bool:
        return any(heading(split_unit(cell)[0]) in _OWN_HEADINGS for cell in cells)

    if not any(is_own(row.cells) for row in table.titles) or not (header := table.header(is_own)):
        f, psd = read_spectrum(path, quantity=quantity, h=h)
        columns = {"f": f, "psd": psd}
    elif quantity is not None or h is not None:
        raise table.file.error(header.line, "these headings say all; give no quantity or h")
    else:
        columns = table.columns_like(header, _UNITS)
    values = columns.keys() - {"f", "f_low", "f_high"}
    allowed = {*QUANTITIES, "h2omega"} - {"omega"}
    if columns.keys() - values not in ({"f"}, {"f_low", "f_high"}) or len(values & allowed) != 1:
        cause = "the columns must be f, or f_low and f_high, and one of psd, hc, log10_rho, h2omega"
        raise table.file.error(None, cause)
    (key,), order = values & allowed, np.argsort(columns.get("f", columns.get("f_low", ())))
    columns = {name: column[order] for name, column in columns.items()}
    try:
        given: dict[str, Any] = {key.removeprefix("h2"): columns[key]}
        return Background.binned(_edges(columns), **given, **options)
    except InputError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _edges(columns: dict[str, Floats]) -> Floats:
    if "f" not in columns:
        low, high = columns["f_low"], columns["f_high"]
        if not np.allclose(high[:-1], low[1:], 1e-3, 0):
            raise InputError("each bin must end where the next begins. Give a gap its own row.")
        return np.append(low, high[-1])
    f = columns["f"]
    if len(f) < 2:
        raise InputError("one frequency does not say how wide its bin is. Give f_low and f_high.")
    # Files round their frequencies, so the even grid is taken from all of them.
    width, first = np.polyfit(np.arange(len(f)), f, 1)
    edges = first + width * (np.arange(len(f) + 1) - 0.5)
    if np.abs(midpoints(edges) - f).max() > 0.1 * width:
        raise InputError("the frequencies are not those of even bins. Give f_low and f_high.")
    return edges
