"""Turn the ATNF catalogue's listings and its database into the rows of a plain pulsar table."""

import bisect
import re
from typing import NamedTuple

from ..tables.rows import NumberedLine, Row, heading_key, is_comment, split_line
from ..tables.text import NumberReader, TextFile, tidy
from .pulsar_headings import column_of, is_header

# A listing's header starts with "#", above the row numbers. Group 1 is the separator.
_HEADER_START = re.compile(r'[ \t]*"?#"?([ \t;,])')
_WORD = re.compile(r"\S+")
_DATABASE_KEYS = ("PSRJ", "PSRB", "RAJ", "DECJ", "ELONG", "ELAT", "DIST", "DIST_A")


class _ListingLine(NamedTuple):
    """A line of a listing: its number in the file, its text, and that text split into cells."""

    number: int
    text: str
    cells: list[str]


def catalogue_rows(file: TextFile) -> list[Row]:
    """A header and a row for each pulsar, or an empty list if the file is not from psrcat."""
    texts = tidy(file.text).split("\n")
    lines = [(number, line) for number, line in enumerate(texts, 1) if line.strip("- ")]
    if _is_database(texts):
        return _database_rows(file, lines)

    for index, (_, line) in enumerate(lines):
        start = _HEADER_START.match(line)
        if start and is_header(re.findall(r"[A-Z_\d]+", line)):
            return _listing_rows(file, lines[index:], separator=start[1])
    return []


def _is_database(lines: list[str]) -> bool:
    if not any(line.startswith("@-") for line in lines):
        return False
    return any(re.match(r"PSR[JB]\s+[JB]?\d", line) for line in lines)


def _listing_rows(file: TextFile, lines: list[NumberedLine], separator: str) -> list[Row]:
    """Read a listing, of which `lines` starts with the header.

    Its rows are numbered. Errors and references follow some of the values, and have no heading.
    """
    (header_number, header_text), *below = lines
    titles = _split(file, header_number, header_text.replace("#", "number", 1), separator)
    header = _ListingLine(header_number, header_text, titles)
    units, body = _units_and_body(file, header, below, separator)
    if not _has_row_numbers(header, units, body):
        return []

    used, unknown = _used_and_unknown_columns(titles)
    title_spans = [word.span() for word in _WORD.finditer(header_text)]

    def used_cells(line: _ListingLine) -> list[str]:
        if separator != " " or len(line.cells) == len(titles):
            return [line.cells[i] if i < len(line.cells) else "" for i in used]
        # Errors and references add cells, so only a value's position shows its column.
        cells = _words_below(line.text, [title_spans[i] for i in used])
        if line is not units and "" in cells:
            title = titles[used[cells.index("")]]
            cause = f"no value stands below {title}. Keep psrcat's own spacing"
            raise file.error(line.number, cause)
        return cells

    # The unknown columns keep their headings, so that the user is told that they are not used.
    new_titles = [titles[i] for i in used + unknown]
    rows = [Row(header_number, new_titles, units=used_cells(units))]
    for line in body:
        if not line.cells[0].isdecimal():
            raise file.error(line.number, "a row of psrcat's listing must start with its number")
        rows.append(Row(line.number, used_cells(line), empty_at_end=len(unknown)))
    return rows


def _split(file: TextFile, number: int, text: str, separator: str) -> list[str]:
    if separator == " ":
        return text.split()
    return split_line(file, number, text, separator).cells


def _units_and_body(
    file: TextFile, header: _ListingLine, below: list[NumberedLine], separator: str
) -> tuple[_ListingLine, list[_ListingLine]]:
    """A listing's line of units, which is empty if there is none, and its lines of pulsars.

    Comments are left out, and so are repeats of the header and of the units.
    """
    body = []
    for number, text in below:
        if text == header.text:
            continue
        cells = _split(file, number, text, separator)
        if cells and not is_comment(text):
            body.append(_ListingLine(number, text, cells))

    if not body or not _starts_with_unit(body[0].cells):
        return _ListingLine(header.number, "", []), body
    units = body[0]
    return units, [line for line in body if line.text != units.text]


def _has_row_numbers(header: _ListingLine, units: _ListingLine, body: list[_ListingLine]) -> bool:
    """Whether the header's "#" stands above row numbers. Otherwise it only starts a comment."""
    if not body or not body[0].cells[0].isdecimal():
        return False
    return bool(units.cells) or len(body[0].cells) >= len(header.cells)


def _starts_with_unit(cells: list[str]) -> bool:
    first_filled = next(cell for cell in cells if cell)
    return first_filled.startswith("(")


def _used_and_unknown_columns(titles: list[str]) -> tuple[list[int], list[int]]:
    """The indices of the columns to read, and of those that we do not know.

    Where several columns give one field the first is read, except that PSRJ goes before NAME.
    """
    index_by_field: dict[str, int] = {}
    unknown = []
    for index, title in enumerate(titles[1:], 1):
        column = column_of(title)
        if column is None:
            if title:
                unknown.append(index)
        elif column.field not in index_by_field or heading_key(title) == "psrj":
            index_by_field[column.field] = index
    return sorted(index_by_field.values()), unknown


def _words_below(line: str, spans: list[tuple[int, int]]) -> list[str]:
    """For the start and end of each heading, the one word of `line` below it, or else ""."""
    words = list(_WORD.finditer(line))
    word_ends = [word.end() for word in words]
    cells = []
    for start, end in spans:
        first = bisect.bisect_right(word_ends, start)  # the first word that ends after `start`
        below = [word[0] for word in words[first : first + 2] if word.start() < end]
        if not below:
            # The * of a missing value may stand to either side of its column.
            neighbours = words[max(first - 1, 0) : first + 1]
            if any(word[0] == "*" for word in neighbours):
                below = ["*"]
        cells.append(below[0] if len(below) == 1 else "")
    return cells


def _database_rows(file: TextFile, lines: list[NumberedLine]) -> list[Row]:
    """Read psrcat.db. Each pulsar has lines of "KEY value error reference", and then "@---"."""
    rows = [Row(0, ["PSRJ", "RAJ", "DECJ", "DIST"])]
    record: dict[str, str] = {}
    first_line = 0
    for number, line in lines:
        words = line.split(maxsplit=2)
        key = words[0] if words else ""
        if key.startswith("@") and record:
            rows.append(_database_row(file, first_line, record))
            record = {}
        elif key in _DATABASE_KEYS:
            if key in record:
                raise file.error(number, f"{key} comes twice. End each pulsar with a line of @---")
            if not record:
                first_line = number
            record[key] = words[1] if len(words) > 1 else ""
    if record:
        rows.append(_database_row(file, first_line, record))
    return rows


def _database_row(file: TextFile, line: int, record: dict[str, str]) -> Row:
    name = record.get("PSRJ", record.get("PSRB", ""))
    ra, dec = _equatorial_position(file, line, record)
    distance = record.get("DIST", record.get("DIST_A", ""))
    return Row(line, [name, ra, dec, distance])


def _equatorial_position(file: TextFile, line: int, record: dict[str, str]) -> tuple[str, str]:
    """The cells for ra and dec. An ecliptic position is converted, and given in degrees."""
    if "RAJ" in record and "DECJ" in record:
        return record["RAJ"], record["DECJ"]
    if "ELONG" not in record or "ELAT" not in record:
        raise file.error(line, "the pulsar has neither RAJ and DECJ nor ELONG and ELAT")
    from astropy.coordinates import SkyCoord

    reader = NumberReader(file, [record["ELONG"], record["ELAT"]])
    longitude = reader.read(record["ELONG"], line, "ELONG", largest=360)
    latitude = reader.read(record["ELAT"], line, "ELAT", largest=360)
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise file.error(line, f"ELONG and ELAT are {longitude:g} and {latitude:g}; give degrees")
    position = SkyCoord(longitude, latitude, unit="deg", frame="barycentricmeanecliptic").icrs
    return str(position.ra.degree), str(position.dec.degree)
