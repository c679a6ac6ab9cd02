"""A row of cells: what every format of table is turned into."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import listing, warn
from .text import TextFile

LONGEST_HEADING = 200  # characters; what follows is not looked at

# A spreadsheet's #N/A or #DIV/0! opens a broken row, not a comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'[ \t"]*({_HASH}|%|//)')
_QUOTE_OR_COMMENT = re.compile(rf'(?<![^\s,;|])"[^"]*"|(?<=\s)({_HASH})')
_BRACKETS = re.compile(r"[(\[][^()\[\]]{1,40}[)\]]")


@dataclass(frozen=True)
class Row:
    """One line of a table. A header has `units` if its format states them apart from the names."""

    line: int
    cells: list[str]
    commented: bool = False
    text: str = ""
    empty_at_end: int = 0
    units: Sequence[str] = ()

    @classmethod
    def of(cls, line: int, cells: list[str], commented: bool = False, text: str = "") -> "Row":
        """The row with its cells trimmed, and the empty ones at its end counted but left out."""
        kept = [cell.strip() for cell in cells]
        while kept and not kept[-1]:
            kept.pop()
        return cls(line, kept, commented, text, len(cells) - len(kept))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def unit(self, column: int) -> str:
        return self.units[column] if column < len(self.units) else ""


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split_line(file: TextFile, number: int, line: str, separator: str) -> Row:
    """The cells of a line of delimited text, less any comment mark or trailing comment."""
    commented = is_comment(line)
    if commented:
        opening, line = line, line.lstrip(' \t"#%/')
        if '"' in opening[: len(opening) - len(line)]:
            line = line.replace('"', "", 1)
    if "#" in line:
        marks = (found.start() for found in _QUOTE_OR_COMMENT.finditer(line) if found[1])
        line = line[: next(marks, None)]
    text = line
    if separator == " ":
        line = _BRACKETS.sub(lambda unit: unit[0].replace(" ", "\0"), " ".join(line.split()))
        if not line.startswith(("(", "[")):  # keep a unit in brackets with its heading
            line = re.sub(r" (?=[(\[])", "", line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise file.error(number, str(error)) from error
    return Row.of(number, [cell.replace("\0", " ") for cell in cells], commented, text)


def report_commented_rows(file: TextFile, rows: list[Row]) -> None:
    """Warn of comments that would be sound rows, since a name may start with a comment mark."""
    if rows:
        lines = listing((str(row.line) for row in rows), 6)
        cause = (
            f"comments that read as rows of the table are left out (line {lines}). To use such a "
            "row, remove its #, % or //; to drop it without this warning, delete it"
        )
        warn(file.remark(rows[0].line, cause))


def heading(cell: str) -> str:
    """A column's title in lower-case letters and digits alone, with "u" for micro."""
    return re.sub(r"[^a-z0-9]", "", re.sub("[\u00b5\u03bc]", "u", cell).lower().replace("°", "deg"))
