"""Rows of cells, into which every format of table is turned."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import listing, warn
from .text import TextFile

LONGEST_HEADING = 200  # characters; what follows is not looked at

NumberedLine = tuple[int, str]  # a line's number in its file, from 1, and its text

# A spreadsheet's #N/A or #DIV/0! opens a broken row, not a comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'[ \t"]*({_HASH}|%|//)')
# Quoted text is matched too, so that a # inside it is passed over. Group 1 starts a comment.
_QUOTE_OR_COMMENT = re.compile(rf'(?<![^\s,;|])"[^"]*"|(?<=\s)({_HASH})')
_BRACKETS = re.compile(r"[(\[][^()\[\]]{1,40}[)\]]")


@dataclass(frozen=True)
class Row:
    """One line of a table.

    Attributes:
        line: The number of the line in the file, from 1.
        cells: The text of each cell, without the empty cells at the end.
        commented: Whether the line starts with a comment mark.
        text: For delimited text, the line before it was split, without any comment mark.
        empty_at_end: How many empty cells follow `cells`.
        units: For a header, the unit of each column, if the file states them apart from the names.
    """

    line: int
    cells: list[str]
    commented: bool = False
    text: str = ""
    empty_at_end: int = 0
    units: Sequence[str] = ()

    @classmethod
    def trimmed(cls, line: int, cells: list[str], commented: bool = False, text: str = "") -> "Row":
        """A row with its cells stripped, and the empty ones at its end counted but left out."""
        stripped = [cell.strip() for cell in cells]
        while stripped and not stripped[-1]:
            stripped.pop()
        return cls(line, stripped, commented, text, len(cells) - len(stripped))

    @property
    def full_width(self) -> int:
        """The number of cells, with the empty ones at the end."""
        return len(self.cells) + self.empty_at_end

    def has_width(self, width: int) -> bool:
        """Whether the row has `width` cells, if as many empty ones at its end count as needed."""
        return len(self.cells) <= width <= self.full_width

    def cell(self, column: int) -> str:
        """The text in a column, which is "" beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def unit(self, column: int) -> str:
        """The unit of a column, or "" if none is stated apart from its name."""
        return self.units[column] if column < len(self.units) else ""


def is_comment(line: str) -> bool:
    """Whether a line starts with #, % or //."""
    return bool(_COMMENT.match(line))


def split_line(file: TextFile, number: int, line: str, separator: str) -> Row:
    """Split a line of delimited text. A comment mark at its start, or a comment after it, goes."""
    commented = is_comment(line)
    if commented:
        line = _without_comment_mark(line)
    if "#" in line:
        line = _without_trailing_comment(line)

    to_split = _with_units_joined(line) if separator == " " else line
    try:
        cells = next(csv.reader([to_split], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise file.error(number, str(error)) from error
    cells = [cell.replace("\0", " ") for cell in cells]
    return Row.trimmed(number, cells, commented, line)


def _without_comment_mark(line: str) -> str:
    rest = line.lstrip(' \t"#%/')
    mark = line[: len(line) - len(rest)]
    if '"' in mark:  # a spreadsheet quoted the comment, so the closing quote goes too
        return rest.replace('"', "", 1)
    return rest


def _without_trailing_comment(line: str) -> str:
    for match in _QUOTE_OR_COMMENT.finditer(line):
        if match[1]:
            return line[: match.start()]
    return line


def _with_units_joined(line: str) -> str:
    """Prepare a line to be split at spaces, so that a heading such as `S (s2 / Hz)` is one cell.

    Spaces inside brackets become null characters, which `split_line` turns back.
    """
    line = " ".join(line.split())
    line = _BRACKETS.sub(lambda unit: unit[0].replace(" ", "\0"), line)
    if line.startswith(("(", "[")):  # a row of units, each of which is a cell
        return line
    return re.sub(r" (?=[(\[])", "", line)


def report_commented_rows(file: TextFile, rows: list[Row]) -> None:
    """Warn of comments that would be valid rows, since a name may start with a comment mark."""
    if not rows:
        return
    lines = listing((str(row.line) for row in rows), 6)
    cause = (
        f"comments that read as rows of the table are left out (line {lines}). To use such a "
        "row, remove its #, % or //; to drop it without this warning, delete it"
    )
    warn(file.remark(rows[0].line, cause))


def heading_key(cell: str) -> str:
    """A heading in a form to compare: lower-case letters and digits alone, with "u" for micro."""
    spelled_out = re.sub("[\u00b5\u03bc]", "u", cell).lower().replace("°", "deg")
    return re.sub(r"[^a-z0-9]", "", spelled_out)
