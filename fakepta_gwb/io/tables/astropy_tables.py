"""Read ECSV and IPAC tables with Astropy. The format is known by the content, not the file name."""

import re
import warnings
from collections.abc import Iterator
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from .rows import NumberedLine, Row, split_line
from .text import TextFile

if TYPE_CHECKING:
    from astropy.table import Table

_DEEPEST_HEADER = 20  # levels of brackets; YAML takes time that grows with their square
_IPAC_TYPE = re.compile(r"c(har)?|i(nt(eger)?)?|l(ong)?|d(ouble|ate)?|f(loat)?|r(eal)?", re.I)


def ecsv_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The header and rows of an ECSV table, or an empty list if the file has another format."""
    nonblank = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    texts = [line for _, line in nonblank]
    if not texts or not re.match(r'[\s"]*# *%ECSV', texts[0]):
        return []

    yaml_header = "".join(takewhile(_starts_with_hash, texts))
    if _bracket_depth(yaml_header) > _DEEPEST_HEADER:
        raise file.error(None, "this is no valid ECSV table: its header is nested too deeply")

    line_numbers = [number for number, line in nonblank if not _starts_with_hash(line)]
    rows = _read_with_astropy(file, "ecsv", texts, line_numbers)

    # Astropy drops the comments among the rows, but our readers warn of those that look like data.
    header_line = line_numbers[0]
    separator = "," if "," in lines[header_line - 1] else " "
    for number, line in nonblank:
        if number > header_line and _starts_with_hash(line):
            rows.append(split_line(file, number, line, separator))
    return sorted(rows, key=lambda row: row.line)


def _starts_with_hash(line: str) -> bool:
    return line.lstrip().startswith("#")


def _bracket_depth(text: str) -> int:
    """How deeply square brackets and braces are nested in `text`."""
    depth = 0
    deepest = 0
    for bracket in re.findall(r"[][{}]", text):
        if bracket in "[{":
            depth += 1
            deepest = max(deepest, depth)
        elif depth:
            depth -= 1
    return deepest


def ipac_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The header and rows of an IPAC table, or an empty list if the file has another format."""
    nonblank = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]
    # A backslash starts a keyword or a comment, and a bar starts a line of the header.
    table = [(number, line) for number, line in nonblank if not line.startswith("\\")]
    texts = (line for _, line in table)
    header = list(takewhile(lambda line: line.startswith("|"), texts))
    body = table[len(header) :]
    if not _is_ipac(header, body):
        return []

    _check_alignment(file, header[0], body)
    header_line, _ = table[0]
    line_numbers = [header_line] + [number for number, _ in body]
    return _read_with_astropy(file, "ipac", [line for _, line in nonblank], line_numbers)


def _is_ipac(header: list[str], body: list[NumberedLine]) -> bool:
    """Whether a table whose `header` lines start with a bar is IPAC, rather than Markdown."""
    if not header or not body:
        return False
    _, first_row = body[0]
    if "|" in first_row or not header[0].endswith("|"):
        return False
    if len(header) == 1:
        return True
    # Markdown with a note below it gets this far, but its second line names no data types.
    types = header[1].strip("|").split("|")
    return all(_IPAC_TYPE.fullmatch(cell.strip(" -")) for cell in types)


def _check_alignment(file: TextFile, header: str, body: list[NumberedLine]) -> None:
    """Refuse text below or beyond the header's bars: Astropy would drop a sign or a digit."""
    for number, line in body:
        pairs = zip(header, line, strict=False)
        is_below_a_bar = any(above == "|" and below != " " for above, below in pairs)
        if len(line) >= len(header) or is_below_a_bar:
            raise file.error(number, "each value of an IPAC table must lie between its header's |")


def _read_with_astropy(
    file: TextFile, kind: str, lines: list[str], line_numbers: list[int]
) -> list[Row]:
    """The header and rows of a table. `line_numbers` says where each of them is in the file."""
    from astropy.io import ascii

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Pass a list of lines, since Astropy would take a string for a path or a URL.
            table = ascii.read([*lines, ""], format=kind, guess=False)
            names, units, columns = zip(*_columns(table), strict=True)
    except Exception as error:  # Astropy and YAML raise errors of many kinds for a damaged file
        raise file.error(None, f"this is no valid {kind.upper()} table: {error}") from error
    if not line_numbers:
        raise file.error(None, f"this {kind.upper()} table has no line of column names")

    rows = [Row(line_numbers[0], list(names), units=units)]
    cells_by_row = zip(*columns, strict=True)
    for number, cells in zip(line_numbers[1:], cells_by_row, strict=False):
        rows.append(Row.trimmed(number, list(cells)))
    return rows


def _columns(table: "Table") -> Iterator[tuple[str, str, list[str]]]:
    """The name, unit and cells of each column. Coordinates become ra and dec, and times MJDs."""
    for name, column in table.columns.items():
        if hasattr(column, "icrs"):
            yield "ra", "deg", _cells(column.icrs.ra.degree)
            yield "dec", "deg", _cells(column.icrs.dec.degree)
        elif hasattr(column, "mjd"):
            yield name, "d", _cells(column.mjd)
        else:
            unit = "" if column.unit is None else str(column.unit)
            yield name, unit, _cells(column.value)


def _cells(values: np.ndarray) -> list[str]:
    """A column's values as text. A masked value becomes an empty cell."""
    masks = np.broadcast_to(getattr(values, "mask", False), np.shape(values))
    return ["" if np.all(mask) else str(value) for value, mask in zip(values, masks, strict=True)]
