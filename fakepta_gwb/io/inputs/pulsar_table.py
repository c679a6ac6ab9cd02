"""Read a user's table of pulsars."""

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
from .pulsar_headings import DEGREES_PER_HOUR, Column, is_header, is_unit_row, pulsar_columns

_EMPTY_CELLS = ("", "*", "-", "--", "---", "...", "\u2026", "nan")
_LONGEST_ANGLE = 64  # characters
_SEXAGESIMAL = re.compile(r"[+-]?\d+ ?[:hd° ] ?\d.*")
# The hours and minutes of ra, and the degrees of dec, in a name such as J1909-3744.
_POSITION_IN_NAME = re.compile(r"[JB](\d\d)(\d\d)([+-]\d\d)")
_NAME_TOLERANCE = 3.0  # degrees; names are cut short, and B names are for 1950
_TOAERR_LIMIT = 0.01  # seconds; a value this large was probably meant in microseconds


def read_pulsar_table(path: PathLike) -> list[PulsarRow]:
    """Read the names, positions and observing details of pulsars, to pass to `make_array`.

    The header must name the columns name, ra and dec. Positions are in degrees, or sexagesimal
    with ra in hours. The optional columns are span (years), cadence (days), toaerr (seconds),
    first_mjd and last_mjd, and distance (kpc). The noise columns are efac, log10_ecorr (of
    seconds), red_noise_log10_A and red_noise_gamma. A heading may name another unit, as in
    `toaerr_us` or `Span (days)`. Other columns get a warning, and so does a position that is far
    from the one in the pulsar's name.

    Args:
        path: A delimited, ECSV, IPAC or LaTeX table, or a listing or database of the ATNF
            catalogue.

    Returns:
        A `PulsarRow` for each pulsar, in the order of the file. Its ra and dec are in degrees, and
        its other values are in the units above. A value that the table leaves out is None.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> lines = [
        ...     "name,ra,dec,span,toaerr_us",
        ...     "J1909-3744,19:09:47.4,-37:44:14.5,15,0.1",
        ...     "J0437-4715,69.316,-47.253,12,0.2",
        ... ]
        >>> _ = Path("pulsars.csv").write_text("\\n".join(lines))
        >>> rows = fg.read_pulsar_table("pulsars.csv")
        >>> round(rows[0].ra, 2), rows[0].span
        (287.45, 15.0)
        >>> [psr.name for psr in fg.make_array(rows, cadence=60, rng=1)]
        ['J1909-3744', 'J0437-4715']
    """
    file = TextFile(path)
    rows = catalogue_rows(file) or split_rows(file, is_header)
    header, below = _header_and_rest(file, rows)
    columns = pulsar_columns(file, header)
    body = [row for row in below if not row.commented]
    if not body:
        raise file.error(header.line, "no pulsar follows the header")

    reader = _RowReader(file, len(header.cells), columns, body)
    pulsars: dict[str, PulsarRow] = {}
    for row in body:
        pulsar = reader.read(row)
        if pulsar.name in pulsars:
            raise file.error(row.line, f"the pulsar name {pulsar.name} is a duplicate")
        pulsars[pulsar.name] = pulsar

    report_commented_rows(file, [row for row in below if row.commented and reader.can_read(row)])
    _report_wrong_positions(file, body, list(pulsars.values()))
    return list(pulsars.values())


def _header_and_rest(file: TextFile, rows: list[Row]) -> tuple[Row, list[Row]]:
    """The header with its units, and the rows below it, without any repeats of either."""
    header = _find_header(file, rows)
    below = rows[rows.index(header) + 1 :]
    below = [row for row in below if row.cells != header.cells]
    if header.units or not below:
        return header, below

    units = _units_in_row(header, below[0])
    if units is None:
        return header, below
    unit_cells = below[0].cells
    return replace(header, units=units), [row for row in below if row.cells != unit_cells]


def _find_header(file: TextFile, rows: list[Row]) -> Row:
    """The first header that is no comment, or else the last one that is."""
    headers = [row for row in rows if is_header(row.cells)]
    if not headers:
        first = next((row for row in rows if not row.commented), rows[0])
        raise file.error(first.line, "no header line names the columns name, ra and dec")
    return next((row for row in headers if not row.commented), headers[-1])


def _units_in_row(header: Row, row: Row) -> list[str] | None:
    """The unit of each column if `row` is a row of units, or else None."""
    n_missing = len(header.cells) - row.full_width
    if n_missing <= 0:
        units = row.cells
    elif n_missing == 1 and row.cells and is_unit(row.cells[0]):
        # Between spaces, nothing marks that the column of names has no unit.
        units = ["", *row.cells]
    else:
        return None
    return units if is_unit_row(header, units) else None


class _RowReader:
    """Turns the rows of one table into pulsars.

    Args:
        file: The file, which the messages name.
        width: The number of columns in the header.
        columns: The columns to read, by their index.
        body: All the rows of pulsars. They show which decimal mark the file uses.
    """

    def __init__(
        self, file: TextFile, width: int, columns: dict[int, Column], body: list[Row]
    ) -> None:
        self.file = file
        self.width = width
        self.columns = columns
        cells = [row.cell(index) for row in body for index in columns]
        self.numbers = NumberReader(file, cells)

    def read(self, row: Row) -> PulsarRow:
        """The pulsar in a row."""
        # A short row is valid only if its separators show which cells are empty.
        if not row.has_width(self.width):
            raise self.file.error(
                row.line,
                f"the row has {len(row.cells)} cells for {self.width} columns. Is a value "
                "missing, or does one hold the separator, as a decimal comma or a space would?",
            )
        name, values = self._name_and_values(row)
        if not name:
            raise self.file.error(row.line, "the name is empty")
        if values.get("toaerr", 0.0) >= _TOAERR_LIMIT:
            raise self.file.error(
                row.line,
                f"the TOA error is {values['toaerr']:g} seconds. For microseconds, head the column "
                "toaerr_us",
            )
        try:
            return PulsarRow(name, **values)
        except InputError as error:
            raise self.file.error(row.line, str(error)) from None

    def can_read(self, row: Row) -> bool:
        """Whether a row is a valid pulsar."""
        try:
            self.read(row)
        except FileFormatError:
            return False
        return True

    def _name_and_values(self, row: Row) -> tuple[str, dict[str, float]]:
        name = ""
        values = {}
        for index, column in self.columns.items():
            cell = row.cell(index)
            field = column.field
            if field == "name":
                name = self.file.name(cell, row.line)
            elif field in ("ra", "dec"):
                values[field] = self._degrees(cell, row.line, column)
            elif cell.lower() not in _EMPTY_CELLS:
                values[field] = column.factor * self.numbers.read(cell, row.line, field)
        return name, values

    def _degrees(self, cell: str, line: int, column: Column) -> float:
        """The angle in a cell of ra or dec, in degrees."""
        if not is_number(cell) and _SEXAGESIMAL.fullmatch(cell):
            return self._sexagesimal_degrees(cell, line, column)

        # Under a sexagesimal heading, the only plain number allowed is a dec such as -37.
        field, unit, factor = column
        if unit == "hms" or (unit == "dms" and not re.fullmatch(r"[+-]\d\d", cell)):
            raise self.file.error(line, f"{field} is {cell!r}; write it as 12:34:56.7")
        return factor * self.numbers.read(cell.removesuffix("°"), line, field, largest=360)

    def _sexagesimal_degrees(self, cell: str, line: int, column: Column) -> float:
        """The same for a cell such as 19:09:47. An ra is in hours, unless it is said not to be."""
        may_be_hours = column.field == "ra" and not re.search("[d°]", cell)
        heading_allows_hours = column.unit == "" or column.factor == DEGREES_PER_HOUR
        in_hours = may_be_hours and heading_allows_hours
        degrees = _parse_sexagesimal(self.file, line, cell, in_hours)
        if may_be_hours and not in_hours and degrees < 24:
            cause = f"ra is {cell!r}, which looks like hours, under a heading in {column.unit}"
            raise self.file.error(line, f"{cause}. Head it ra for hours, or write 19d09m47s")
        return degrees


def _parse_sexagesimal(file: TextFile, line: int, cell: str, in_hours: bool) -> float:
    """A sexagesimal angle, in degrees."""
    from astropy.coordinates import Angle

    example = "19:09:47.4" if in_hours else "-37:44:14.5"
    cause = f"{cell!r} is no angle such as {example}"
    if len(cell) > _LONGEST_ANGLE:
        raise file.error(line, cause)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Astropy only warns of 60 minutes or 24 hours
            angle = Angle(cell.replace(",", "."), unit="hourangle" if in_hours else "deg")
            return float(angle.degree)
    except (ValueError, TypeError, OverflowError, Warning) as error:
        raise file.error(line, cause) from error


def _report_wrong_positions(file: TextFile, body: list[Row], pulsars: list[PulsarRow]) -> None:
    """Warn of positions far from those in the names, as when hours are read as degrees."""
    line_by_name = {}
    for row, pulsar in zip(body, pulsars, strict=True):
        if _is_far_from_its_name(pulsar):
            line_by_name[pulsar.name] = row.line
    if line_by_name:
        names = listing(line_by_name, 6)
        cause = (
            f"the position is far from the one in the name, for {names}. Plain "
            "numbers are read as degrees; head the columns ra_hours, or ra_rad and dec_rad, if not"
        )
        warn(file.remark(min(line_by_name.values()), cause))


def _is_far_from_its_name(pulsar: PulsarRow) -> bool:
    match = _POSITION_IN_NAME.search(pulsar.name)
    if match is None:
        return False
    hours, minutes, named_dec = map(float, match.groups())
    named_ra = DEGREES_PER_HOUR * (hours + minutes / 60)
    cos_separation = _direction(named_ra, named_dec) @ _direction(pulsar.ra, pulsar.dec)
    return bool(cos_separation < np.cos(np.radians(_NAME_TOLERANCE)))


def _direction(ra: float, dec: float) -> Floats:
    """The unit vector towards a position in degrees."""
    colatitude = 90 - np.clip(dec, -90, 90)
    return unit_vector(np.radians(colatitude), np.radians(ra))
