"""Delimited text as rows of cells, whichever separator it uses."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from .text import TextFile, tidy

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = ("#", "%", "//")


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
        if line.strip(' \t,;|"') and not re.fullmatch(r"sep=.|[-=+|:\s]{3,}", line.strip(" "))
    ]
    if not lines:
        raise file.error(None, "the file is empty")

    def rows(separator: str, chosen: list[tuple[int, str]]) -> list[Row]:
        return [_split(file, number, line, separator) for number, line in chosen]

    sample = lines[:200] + lines[200:][-200:]
    best = max(_SEPARATORS, key=lambda s: sum(fits(row.cells) for row in rows(s, sample)))
    return rows(best, lines)


def _split(file: TextFile, number: int, line: str, separator: str) -> Row:
    commented = line.lstrip(' \t"').startswith(_COMMENT)
    line = line.lstrip(' \t"#%/') if commented else re.sub(r"\s+#.*", "", line)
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
