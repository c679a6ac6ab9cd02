"""The ATNF catalogue's listings and its database, as the rows of a plain pulsar table."""

import bisect
import re

from ..tables.rows import Row, heading_key, is_comment, split_line
from ..tables.text import NumberReader, TextFile, tidy
from .pulsar_headings import column_of, is_header

_HEADER = re.compile(r'[ \t]*"?#"?([ \t;,])')
_WORD = re.compile(r"\S+")
_DATABASE_KEYS = ("PSRJ", "PSRB", "RAJ", "DECJ", "ELONG", "ELAT", "DIST", "DIST_A")


def catalogue_rows(file: TextFile) -> list[Row]:
    """A header and one row a pulsar, or no rows if the file has none of psrcat's layouts."""
    lines = [(n, line) for n, line in enumerate(tidy(file.text).split("\n"), 1) if line.strip("- ")]
    if any(line.startswith("@-") for _, line in lines) and any(
        re.match(r"PSR[JB]\s+[JB]?\d", line) for _, line in lines
    ):
        return _database(file, lines)
    for index, (_, line) in enumerate(lines):
        if (mark := _HEADER.match(line)) and is_header(re.findall(r"[A-Z_\d]+", line)):
            return _listing(file, lines[index:], mark[1])
    return []


def _listing(file: TextFile, lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """Numbered rows, in which errors and references follow some values and have no heading."""

    def split(number: int, line: str) -> list[str]:
        return line.split() if separator == " " else split_line(file, number, line, separator).cells

    (header_line, header), *below = lines
    titles = split(header_line, header.replace("#", "number", 1))
    records = [(number, line, split(number, line)) for number, line in below if line != header]
    records = [record for record in records if record[2] and not is_comment(record[1])]
    unit_line = records[0][1] if records and _is_units(records[0][2]) else ""
    unit_cells = records[0][2] if unit_line else []
    records = [record for record in records if record[1] != unit_line]
    # Otherwise the "#" opens a comment, and heads no column of row numbers.
    if not records or not records[0][2][0].isdecimal():
        return []
    if not unit_line and len(records[0][2]) < len(titles):
        return []
    spans = [word.span() for word in _WORD.finditer(header)]
    unknown, used = _unknown_and_used(titles)

    def pick(number: int, line: str, cells: list[str]) -> list[str]:
        if separator != " " or len(cells) == len(titles):
            return [cells[i] if i < len(cells) else "" for i in used]
        found = _words_below(line, [spans[i] for i in used])
        if line != unit_line and "" in found:
            title = titles[used[found.index("")]]
            raise file.error(number, f"no value stands below {title}. Keep psrcat's own spacing")
        return found

    units = pick(header_line, unit_line, unit_cells)
    unused = [titles[i] for i in unknown]
    rows = [Row(header_line, [titles[i] for i in used] + unused, units=units)]
    for number, line, cells in records:
        if not cells[0].isdecimal():
            raise file.error(number, "a row of psrcat's listing must start with its number")
        rows.append(Row(number, pick(number, line, cells), empty_at_end=len(unused)))
    return rows


def _is_units(cells: list[str]) -> bool:
    return next(filter(None, cells)).startswith("(")


def _unknown_and_used(titles: list[str]) -> tuple[list[int], list[int]]:
    """The columns that we do not know, and one for each field: PSRJ before NAME, else the first."""
    unknown, chosen = [], dict[str, int]()
    for index, title in enumerate(titles[1:], 1):
        if column := column_of(title):
            if column.field not in chosen or heading_key(title) == "psrj":
                chosen[column.field] = index
        elif title:
            unknown.append(index)
    return unknown, sorted(chosen.values())


def _words_below(line: str, spans: list[tuple[int, int]]) -> list[str]:
    """For each heading's span, the one word of `line` that reaches below it, or else ""."""
    words = list(_WORD.finditer(line))
    ends = [word.end() for word in words]
    found = []
    for start, end in spans:
        first = bisect.bisect_right(ends, start)
        below = [word[0] for word in words[first : first + 2] if word.start() < end]
        if not below:  # a lone * may be set to either side of its column
            below = [word[0] for word in words[max(first - 1, 0) : first + 1] if word[0] == "*"][:1]
        found.append(below[0] if len(below) == 1 else "")
    return found


def _database(file: TextFile, lines: list[tuple[int, str]]) -> list[Row]:
    """Records of "KEY value error reference" lines, each closed by a line of "@---"."""
    rows = [Row(0, ["PSRJ", "RAJ", "DECJ", "DIST"])]
    record: dict[str, str] = {}
    first = 0
    for number, line in [*lines, (0, "@")]:
        key, value, *_ = [*line.split(maxsplit=2), "", ""]
        if key.startswith("@") and record:
            name = record.get("PSRJ", record.get("PSRB", ""))
            distance = record.get("DIST", record.get("DIST_A", ""))
            rows.append(Row(first, [name, *_position(file, first, record), distance]))
            record = {}
        elif key in _DATABASE_KEYS:
            if key in record:
                raise file.error(number, f"{key} comes twice. End each pulsar with a line of @---")
            first = first if record else number
            record[key] = value
    return rows


def _position(file: TextFile, line: int, record: dict[str, str]) -> list[str]:
    if "RAJ" in record and "DECJ" in record:
        return [record["RAJ"], record["DECJ"]]
    if "ELONG" not in record or "ELAT" not in record:
        raise file.error(line, "the pulsar has neither RAJ and DECJ nor ELONG and ELAT")
    from astropy.coordinates import SkyCoord

    numbers = NumberReader(file, [record["ELONG"], record["ELAT"]])
    longitude, latitude = (numbers.read(record[key], line, key, 360) for key in ("ELONG", "ELAT"))
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise file.error(line, f"ELONG and ELAT are {longitude:g} and {latitude:g}; give degrees")
    position = SkyCoord(longitude, latitude, unit="deg", frame="barycentricmeanecliptic").icrs
    return [str(position.ra.degree), str(position.dec.degree)]
