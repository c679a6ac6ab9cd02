"""ECSV and IPAC tables, which Astropy reads. A file is known by its content, not its name."""

import re
import warnings
from collections.abc import Iterator
from itertools import accumulate, takewhile
from typing import Any

import numpy as np

from .rows import Row, split_line
from .text import TextFile

_DEEPEST_HEADER = 20  # levels of brackets; YAML takes time that grows with their square
_IPAC_TYPE = re.compile(r"c(har)?|i(nt(eger)?)?|l(ong)?|d(ouble|ate)?|f(loat)?|r(eal)?", re.I)


def ecsv_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The header and rows of an ECSV table, or none if the file is of another format."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled or not re.match(r'[\s"]*# *%ECSV', filled[0][1]):
        return []
    numbers = [number for number, line in filled if not line.lstrip().startswith("#")]
    header = "".join(takewhile(lambda line: line[0] == "#", (text.strip() for _, text in filled)))
    steps = (1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", header))
    if (
        max(accumulate(steps, lambda depth, step: max(depth + step, 0)), default=0)
        > _DEEPEST_HEADER
    ):
        raise file.error(None, "this is no valid ECSV table: its header is nested too deeply")
    rows = _read(file, "ecsv", [line for _, line in filled], numbers)
    separator = "," if "," in lines[numbers[0] - 1] else " "
    comments = [
        split_line(file, number, line, separator)
        for number, line in filled
        if number > numbers[0] and line.lstrip().startswith("#")
    ]
    return sorted(rows + comments, key=lambda row: row.line)


def ipac_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The header and rows of an IPAC table, or none if the file is of another format."""
    filled = [(n, line.rstrip()) for n, line in enumerate(lines, 1) if line.strip()]
    table = [(number, line) for number, line in filled if not line.startswith("\\")]
    head = [line for _, line in takewhile(lambda item: item[1].startswith("|"), table)]
    body = table[len(head) :]
    if not head or not body or "|" in body[0][1] or not head[0].endswith("|"):
        return []
    types = head[1].strip("|").split("|") if head[1:] else []
    if not all(_IPAC_TYPE.fullmatch(cell.strip(" -")) for cell in types):
        return []  # Markdown, with a note below it
    for number, line in body:
        # Astropy would drop these characters, which may be a sign or a digit.
        if len(line) >= len(head[0]) or any(
            bar == "|" and letter != " " for bar, letter in zip(head[0], line, strict=False)
        ):
            raise file.error(number, "each value of an IPAC table must lie between its header's |")
    numbers = [table[0][0], *(number for number, _ in body)]
    return _read(file, "ipac", [line for _, line in filled], numbers)


def _read(file: TextFile, kind: str, lines: list[str], numbers: list[int]) -> list[Row]:
    """`numbers` are the lines of the header and of each row."""
    from astropy.io import ascii

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Lines, since Astropy would take a string for a path or a URL.
            table = ascii.read([*lines, ""], format=kind, guess=False)
            names, units, columns = zip(*_columns(table), strict=True)
    except Exception as error:  # Astropy and YAML raise errors of many kinds for a damaged file
        raise file.error(None, f"this is no valid {kind.upper()} table: {error}") from error
    if not numbers:
        raise file.error(None, f"this {kind.upper()} table has no line of column names")
    rows = zip(numbers[1:], zip(*columns, strict=True), strict=False)
    header = Row(numbers[0], list(names), units=units)
    return [header, *(Row.of(number, list(cells)) for number, cells in rows)]


def _columns(table: Any) -> Iterator[tuple[str, str, list[str]]]:
    """The name, unit and cells of each column. Coordinates become ra and dec, and times MJDs."""
    for name, column in table.columns.items():
        if hasattr(column, "icrs"):
            yield "ra", "deg", _cells(column.icrs.ra.degree)
            yield "dec", "deg", _cells(column.icrs.dec.degree)
        elif hasattr(column, "mjd"):
            yield name, "d", _cells(column.mjd)
        else:
            yield name, "" if column.unit is None else str(column.unit), _cells(column.value)


def _cells(values: Any) -> list[str]:
    hidden = np.broadcast_to(getattr(values, "mask", False), np.shape(values))
    return ["" if np.all(mask) else str(value) for value, mask in zip(values, hidden, strict=True)]
