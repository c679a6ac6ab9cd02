"""A table as rows of cells, whichever format or separator it uses."""

import re
from collections.abc import Callable
from dataclasses import replace

from .astropy_tables import ecsv_rows, ipac_rows
from .latex_tables import latex_rows
from .rows import Row, split_line
from .text import TextFile, is_number, tidy

CellTest = Callable[[list[str]], bool]

_SEPARATORS = ("\t", ";", ",", "|", " ")


def split_rows(file: TextFile, fits: CellTest, is_header: CellTest | None = None) -> list[Row]:
    """The rows that are not blank, of an ECSV, IPAC, LaTeX or delimited table.

    Delimited text is split at the separator under which most rows `fit`. A row that `is_header`
    settles a tie.
    """
    lines = tidy(file.text).split("\n")
    for read in (ecsv_rows, ipac_rows, latex_rows):
        if rows := read(file, lines):
            return rows
    filled = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"')
        and not re.fullmatch(r"sep=.|```\w*|[-=+|:\s]{3,}", line.strip(" "))
    ]
    if not filled:
        raise file.error(None, "the file is empty")
    sample = filled[:200] + filled[200:][-200:]
    return _split(file, filled, _separator(file, sample, fits, is_header))


def _separator(
    file: TextFile, sample: list[tuple[int, str]], fits: CellTest, is_header: CellTest | None
) -> str:
    tried = {separator: _split(file, sample, separator) for separator in _SEPARATORS}
    fitting = {s: [row for row in rows if fits(row.cells)] for s, rows in tried.items()}
    best = max(map(len, fitting.values()))
    if not best:  # the likeliest separator makes for the clearest complaint
        cells = {
            s: [c for r in rows if not r.commented for c in r.cells] for s, rows in tried.items()
        }
        return max(cells, key=lambda s: (sum(map(is_number, cells[s])), len(cells[s])))
    tied = {s: rows[-1].cells for s, rows in fitting.items() if len(rows) == best}
    if len({len(cells) for cells in tied.values() if all(map(is_number, cells))}) <= 1:
        return next(iter(tied))
    for separator, last in tied.items():
        titles = [row.cells for row in tried[separator] if len(row.cells) == len(last) > 1]
        if is_header and any(map(is_header, titles)):
            return separator
    cause = "commas may part the columns or mark decimals. Use decimal points"
    raise file.error(fitting[next(iter(tied))][0].line, cause)


def _split(file: TextFile, lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """The rows, less the empty columns that a spreadsheet or Markdown puts to their left."""
    rows = [split_line(file, number, line, separator) for number, line in lines]
    margin = min((_margin(r) for r in rows if len(r.cells) > 1 and not r.commented), default=0)
    if not margin:
        return rows
    return [replace(row, cells=row.cells[min(margin, _margin(row)) :]) for row in rows]


def _margin(row: Row) -> int:
    return next((index for index, cell in enumerate(row.cells) if cell), 0)
