"""Find a table's format or separator, and split the table into rows of cells."""

import re
from collections.abc import Callable
from dataclasses import replace

from .astropy_tables import ecsv_rows, ipac_rows
from .latex_tables import latex_rows
from .rows import NumberedLine, Row, split_line
from .text import TextFile, is_number, tidy

CellTest = Callable[[list[str]], bool]

_SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference
_SAMPLE_LINES = 200  # the separators are tried on this many lines at each end of a file
# Excel's "sep=;", a Markdown code fence, or a ruled line.
_DECORATION = re.compile(r"sep=.|```\w*|[-=+|:\s]{3,}")


def split_rows(file: TextFile, fits: CellTest, is_header: CellTest | None = None) -> list[Row]:
    """The rows of an ECSV, IPAC, LaTeX or delimited table, without the blank ones.

    Args:
        file: The file to read.
        fits: Says whether a row's cells are what the reader expects. Delimited text is split at
            the separator that makes the most rows fit.
        is_header: Recognises the cells of a header, which decides a tie between separators.
    """
    lines = tidy(file.text).split("\n")
    for read_format in (ecsv_rows, ipac_rows, latex_rows):
        rows = read_format(file, lines)
        if rows:
            return rows

    content = [(number, line) for number, line in enumerate(lines, 1) if _has_content(line)]
    if not content:
        raise file.error(None, "the file is empty")
    start = content[:_SAMPLE_LINES]
    end = content[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    separator = _choose_separator(file, start + end, fits, is_header)
    return _split_lines(file, content, separator)


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not _DECORATION.fullmatch(line.strip(" "))


def _choose_separator(
    file: TextFile, sample: list[NumberedLine], fits: CellTest, is_header: CellTest | None
) -> str:
    """The separator under which the most lines of `sample` fit."""
    rows = {}
    fitting = {}
    for separator in _SEPARATORS:
        rows[separator] = _split_lines(file, sample, separator)
        fitting[separator] = [row for row in rows[separator] if fits(row.cells)]

    most = max(map(len, fitting.values()))
    if not most:
        # Reading will fail, and the likeliest separator gives the clearest message.
        return max(_SEPARATORS, key=lambda separator: _count_numbers_and_cells(rows[separator]))

    tied = [separator for separator in _SEPARATORS if len(fitting[separator]) == most]
    last_rows = [fitting[separator][-1] for separator in tied]
    if not _differ_in_width(last_rows):
        return tied[0]

    # A line such as "1,5" is either one number or two. Only a header can tell which.
    for separator, last_row in zip(tied, last_rows, strict=True):
        if is_header and _has_header(rows[separator], len(last_row.cells), is_header):
            return separator
    first_row = fitting[tied[0]][0]
    cause = "commas may part the columns or mark decimals. Use decimal points"
    raise file.error(first_row.line, cause)


def _differ_in_width(rows: list[Row]) -> bool:
    """Whether the rows that hold only numbers have different numbers of cells."""
    widths = {len(row.cells) for row in rows if all(map(is_number, row.cells))}
    return len(widths) > 1


def _count_numbers_and_cells(rows: list[Row]) -> tuple[int, int]:
    cells = [cell for row in rows if not row.commented for cell in row.cells]
    return sum(map(is_number, cells)), len(cells)


def _has_header(rows: list[Row], width: int, is_header: CellTest) -> bool:
    """Whether one of the rows is a header of `width` columns. One column shows no separator."""
    return width > 1 and any(is_header(row.cells) for row in rows if len(row.cells) == width)


def _split_lines(file: TextFile, lines: list[NumberedLine], separator: str) -> list[Row]:
    """The rows, without the empty columns that a spreadsheet or Markdown puts to their left."""
    rows = [split_line(file, number, line, separator) for number, line in lines]
    table_rows = (row for row in rows if len(row.cells) > 1 and not row.commented)
    margin = min(map(_empty_at_start, table_rows), default=0)
    if not margin:
        return rows
    return [_without_margin(row, margin) for row in rows]


def _without_margin(row: Row, margin: int) -> Row:
    first = min(margin, _empty_at_start(row))
    return replace(row, cells=row.cells[first:])


def _empty_at_start(row: Row) -> int:
    for index, cell in enumerate(row.cells):
        if cell:
            return index
    return 0
