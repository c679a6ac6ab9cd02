"""Delimited text as rows of cells, whichever separator it uses."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from .text import TextFile, is_number, tidy

_SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet's #N/A or #DIV/0! opens a broken row, not a comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?])|%|//)')


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    commented: bool


def split_rows(file: TextFile, fits: Callable[[list[str]], bool]) -> list[Row]:
    """The rows that are not blank, split at the separator under which most of them `fit`."""
    lines = [
        (number, line)
        for number, line in enumerate(tidy(file.text).split("\n"), 1)
        if line.strip(' \t,;|"')
        and not re.fullmatch(r"sep=.|```\w*|[-=+|:\s]{3,}", line.strip(" "))
    ]
    if not lines:
        raise file.error(None, "the file is empty")

    def rows(separator: str, chosen: list[tuple[int, str]]) -> list[Row]:
        return [_split(file, number, line, separator) for number, line in chosen]

    sample = lines[:200] + lines[200:][-200:]
    tried = {separator: rows(separator, sample) for separator in _SEPARATORS}
    scores = {s: sum(fits(row.cells) for row in found) for s, found in tried.items()}
    best = max(scores.values())
    tied = [[row for row in tried[s] if fits(row.cells)] for s in tried if scores[s] == best > 0]
    if len({len(found[-1].cells) for found in tied if all(map(is_number, found[-1].cells))}) > 1:
        cause = "commas may part the columns or mark decimals. Use decimal points"
        raise file.error(tied[0][0].line, cause)
    if not best:  # the likeliest separator makes for the clearest complaint
        scores = {s: sum(len(row.cells) for row in found) for s, found in tried.items()}
    return rows(max(scores, key=scores.__getitem__), lines)


def _split(file: TextFile, number: int, line: str, separator: str) -> Row:
    commented = bool(_COMMENT.match(line))
    line = line.lstrip(' \t"#%/') if commented else re.sub(r"\s+#(?!N/A|[A-Z/0]+[!?]).*", "", line)
    if separator == " ":
        # Keep a unit in brackets with its heading.
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise file.error(number, str(error)) from error
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, commented)


def heading(cell: str) -> str:
    """A column's title in lower-case letters and digits alone, with "u" for micro."""
    return re.sub(r"[^a-z0-9]", "", re.sub("[\u00b5\u03bc]", "u", cell).lower().replace("°", "deg"))
