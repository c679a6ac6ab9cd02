"""A user's table of pulsars."""

import re
import warnings
from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ...arrays.making import PulsarRow
from ...errors import FileFormatError, InputError, listing, warn
from ...pulsars.naming import unit_vector
from ..paths import PathLike
from ..tables.formats import split_rows
from ..tables.rows import Row, report_commented_rows
from ..tables.text import NumberReader, TextFile, is_number
from ..tables.units import is_unit
from .psrcat import catalogue_rows
from .pulsar_headings import Column, is_header, is_unit_row, pulsar_columns

_EMPTY = ("", "*", "-", "--", "---", "...", "\u2026", "nan")
_LONGEST_ANGLE = 64  # characters
_SEXAGESIMAL = re.compile(r"[+-]?\d+ ?[:hd° ] ?\d.*")
_POSITION_NAME = re.compile(r"[JB](\d\d)(\d\d)([+-]\d\d)")
_NAME_TOLERANCE = 3.0  # degrees; names are cut short, and B names are for 1950


def read_pulsar_table(path: PathLike) -> list[PulsarRow]:
    """Rows for `make_array`, from a text table whose header has name, ra and dec.

    Positions are in degrees, or sexagesimal with ra in hours. The optional columns are span
    (years), cadence (days), toaerr (seconds), first_mjd and last_mjd, and distance (kpc). A heading
    may name another unit, as in `toaerr_us` or `Span (days)`. The table may be delimited text,
    ECSV, IPAC, LaTeX, or a listing or database of the ATNF catalogue.
    """
    file = TextFile(path)
    header, below = _header_and_rest(file, catalogue_rows(file) or split_rows(file, is_header))
    columns = pulsar_columns(file, header)
    body = [row for row in below if not row.commented]
    if not body:
        raise file.error(header.line, "no pulsar follows the header")
    numbers = NumberReader(
        file, [cell for row in body for i, cell in enumerate(row.cells) if i in columns]
    )

    def read(row: Row) -> PulsarRow:
        # A short row is sound only if its separators show which cells are empty.
        if not len(row.cells) <= len(header.cells) <= len(row.cells) + row.empty_at_end:
            raise file.error(
                row.line,
                f"the row has {len(row.cells)} cells for {len(header.cells)} columns. Is a value "
                "missing, or does one hold the separator, as a decimal comma or a space would?",
            )
        return _pulsar(file, numbers, row, columns)

    def is_readable(row: Row) -> bool:
        try:
            read(row)
        except FileFormatError:
            return False
        return True

    pulsars: dict[str, PulsarRow] = {}
    for row in body:
        pulsar = read(row)
        if pulsars.setdefault(pulsar.name, pulsar) is not pulsar:
            raise file.error(row.line, f"the pulsar name {pulsar.name} is a duplicate")
    report_commented_rows(file, [row for row in below if row.commented and is_readable(row)])
    _report_misplaced(file, body, list(pulsars.values()))
    return list(pulsars.values())


def _header_and_rest(file: TextFile, rows: list[Row]) -> tuple[Row, list[Row]]:
    """The header with its units, and the rows below that do not repeat either."""
    headers = [row for row in rows if is_header(row.cells)]
    if not headers:
        first = next((row for row in rows if not row.commented), rows[0])
        raise file.error(first.line, "no header line names the columns name, ra and dec")
    header = next((row for row in headers if not row.commented), headers[-1])
    below = [row for row in rows[rows.index(header) + 1 :] if row.cells != header.cells]
    if below and not header.units:
        cells = below[0].cells
        missing = len(header.cells) - len(cells) - below[0].empty_at_end
        # Between spaces, nothing marks that the column of names has no unit.
        units = ["", *cells] if missing == 1 and cells and is_unit(cells[0]) else cells
        if missing <= len(units) - len(cells) and is_unit_row(header, units):
            return replace(header, units=units), [row for row in below if row.cells != cells]
    return header, below


def _report_misplaced(file: TextFile, body: list[Row], pulsars: list[PulsarRow]) -> None:
    """Warn of positions that belie their names, as hours or radians read as degrees would."""
    misplaced = {}
    for row, pulsar in zip(body, pulsars, strict=True):
        if match := _POSITION_NAME.search(pulsar.name):
            hours, minutes, degrees = map(float, match.groups())
            named = _direction(15 * (hours + minutes / 60), degrees)
            if named @ _direction(pulsar.ra, pulsar.dec) < np.cos(np.radians(_NAME_TOLERANCE)):
                misplaced[pulsar.name] = row.line
    if misplaced:
        cause = (
            f"the position is far from the one in the name, for {listing(misplaced, 6)}. Plain "
            "numbers are read as degrees; head the columns ra_hours, or ra_rad and dec_rad, if not"
        )
        warn(file.remark(min(misplaced.values()), cause))


def _direction(ra: float, dec: float) -> Floats:
    return unit_vector(np.radians(90 - np.clip(dec, -90, 90)), np.radians(ra))


def _pulsar(
    file: TextFile, numbers: NumberReader, row: Row, columns: dict[int, Column]
) -> PulsarRow:
    name, values = "", {}
    for index, (field, unit, factor) in columns.items():
        cell = row.cells[index] if index < len(row.cells) else ""
        if field == "name":
            name = file.name(cell, row.line)
        elif field in ("ra", "dec") and not is_number(cell) and _SEXAGESIMAL.fullmatch(cell):
            hours = field == "ra" and (unit == "" or factor == 15.0) and not re.search("[d°]", cell)
            values[field] = _sexagesimal(file, row.line, cell, hours)
            if field == "ra" and not hours and not re.search("[d°]", cell) and values[field] < 24:
                cause = f"ra is {cell!r}, which looks like hours, under a heading in {unit}"
                raise file.error(row.line, f"{cause}. Head it ra for hours, or write 19d09m47s")
        elif field in ("ra", "dec"):
            if unit == "hms" or (unit == "dms" and not re.fullmatch(r"[+-]\d\d", cell)):
                raise file.error(row.line, f"{field} is {cell!r}; write it as 12:34:56.7")
            values[field] = factor * numbers.read(cell.removesuffix("°"), row.line, field, 360)
        elif cell.lower() not in _EMPTY:
            values[field] = factor * numbers.read(cell, row.line, field)
    if not name:
        raise file.error(row.line, "the name is empty")
    if values.get("toaerr", 0.0) >= 0.01:
        raise file.error(
            row.line,
            f"the TOA error is {values['toaerr']:g} seconds. For microseconds, head the column "
            "toaerr_us",
        )
    try:
        return PulsarRow(name, **values)
    except InputError as error:
        raise file.error(row.line, str(error)) from None


def _sexagesimal(file: TextFile, line: int, cell: str, hours: bool) -> float:
    from astropy.coordinates import Angle

    cause = f"{cell!r} is no angle such as {'19:09:47.4' if hours else '-37:44:14.5'}"
    if len(cell) > _LONGEST_ANGLE:
        raise file.error(line, cause)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Astropy only warns of 60 minutes or 24 hours
            return float(Angle(cell.replace(",", "."), unit="hourangle" if hours else "deg").degree)
    except (ValueError, TypeError, OverflowError, Warning) as error:
        raise file.error(line, cause) from error
