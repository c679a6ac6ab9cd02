"""A user's table of pulsars."""

import re
import warnings

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import day, yr
from ..errors import InputError, listing, warn
from ..pulsars.arrays import PulsarRow
from ..pulsars.naming import unit_vector
from .paths import PathLike
from .tables import Row, heading, split_rows
from .text import Numbers, TextFile, is_number

_DEGREES = {"": 1.0, "deg": 1.0, "degree": 1.0, "degrees": 1.0, "d": 1.0, "rad": 180 / np.pi}
_HOURS = dict.fromkeys(("h", "hr", "hour", "hours"), 15.0)
_YEARS = dict.fromkeys(("y", "yr", "yrs", "year", "years"), 1.0)
_DAYS = dict.fromkeys(("d", "day", "days"), 1.0)
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# For each field: the headings it goes by, and the units that may follow them.
_COLUMNS: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "name": (("name", "psr", "psrj", "pulsar", "pulsarname", "psrname", "jname"), {"": 1.0}),
    "ra": (("ra", "raj", "raj2000", "rightascension"), _DEGREES | _HOURS | {"hms": 15.0}),
    "dec": (("dec", "decj", "decj2000", "dej2000", "declination"), _DEGREES | {"dms": 1.0}),
    "span": (
        ("span", "tobs", "tspan", "timespan"),
        {"": 1.0} | _YEARS | dict.fromkeys(_DAYS, day / yr),
    ),
    "cadence": (("cadence",), {"": 1.0, "weeks": 7.0} | _DAYS),
    "toaerr": (("toaerr", "toaerrs", "toaerror", "error", "err", "sigma", "rms"), _SECONDS),
    "first_mjd": (("firstmjd", "startmjd", "start"), {"": 1.0}),
    "last_mjd": (("lastmjd", "endmjd", "finish", "end"), {"": 1.0}),
    "distance": (("distance", "dist", "pdist"), {"": 1.0, "kpc": 1.0, "pc": 1e-3}),
}
_HEADINGS = {
    name + unit: (field, unit, factor)
    for field, (names, units) in _COLUMNS.items()
    for name in names
    for unit, factor in units.items()
}
_SEXAGESIMAL = re.compile(r"[+-]?\d+ ?[:hd° ] ?\d.*")
_POSITION_NAME = re.compile(r"[JB](\d\d)(\d\d)([+-]\d\d)")
_NAME_TOLERANCE = 3.0  # degrees; names are cut short, and B names are for 1950


def read_pulsar_table(path: PathLike) -> list[PulsarRow]:
    """Rows for `make_array`, from a text table whose header has name, ra and dec.

    Positions are in degrees, or sexagesimal with ra in hours. The optional columns are span
    (years), cadence (days), toaerr (seconds), first_mjd and last_mjd, and distance (kpc). A heading
    may name another unit, as in `toaerr_us` or `Span (days)`.
    """
    file = TextFile(path)
    rows = split_rows(file, _is_header)
    headers = [row for row in rows if _is_header(row.cells)]
    if not headers:
        first = next((row for row in rows if not row.commented), rows[0])
        raise file.error(first.line, "no header line names the columns name, ra and dec")
    header = next((row for row in headers if not row.commented), headers[-1])
    columns = _columns(file, header)
    body = [row for row in rows if row.line > header.line and not row.commented]
    body = [row for row in body if row.cells != header.cells]
    if not body:
        raise file.error(header.line, "no pulsar follows the header")
    numbers = Numbers(
        file, [cell for row in body for i, cell in enumerate(row.cells) if i in columns]
    )
    pulsars: dict[str, PulsarRow] = {}
    for row in body:
        if len(row.cells) > len(header.cells) or _is_ragged(file, row, header):
            raise file.error(
                row.line,
                f"the row has {len(row.cells)} cells for {len(header.cells)} columns. Is a value "
                "missing, or does one hold the separator, as a decimal comma or a space would?",
            )
        pulsar = _pulsar(file, numbers, row, columns)
        if pulsars.setdefault(pulsar.name, pulsar) is not pulsar:
            raise file.error(row.line, f"the pulsar name {pulsar.name} is a duplicate")
    _report_misplaced(file, body, list(pulsars.values()))
    return list(pulsars.values())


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


def _is_header(cells: list[str]) -> bool:
    fields = {_HEADINGS[key][0] for key in map(heading, cells) if key in _HEADINGS}
    return fields >= {"name", "ra", "dec"}


def _is_ragged(file: TextFile, row: Row, header: Row) -> bool:
    """A short row is sound only if its separators show which cells are empty."""
    if len(row.cells) == len(header.cells):
        return False
    lines = file.text.split("\n")
    line, titles = lines[row.line - 1], lines[header.line - 1]
    return not any(line.count(mark) >= len(header.cells) - 1 for mark in "\t;,|" if mark in titles)


def _columns(file: TextFile, header: Row) -> dict[int, tuple[str, str, float]]:
    columns: dict[int, tuple[str, str, float]] = {}
    for index, cell in enumerate(header.cells):
        known = _HEADINGS.get(heading(cell))
        if known is None:
            if cell:
                hint = _checks.suggestion(cell, _COLUMNS)
                warn(file.remark(header.line, f"the column {cell!r} is not used.{hint}"))
        elif any(known[0] == field for field, _, _ in columns.values()):
            raise file.error(header.line, f"two columns give the {known[0]}")
        else:
            columns[index] = known
    return columns


def _pulsar(
    file: TextFile, numbers: Numbers, row: Row, columns: dict[int, tuple[str, str, float]]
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
            if unit in ("hms", "dms"):
                raise file.error(row.line, f"{field} is {cell!r}; write it as 12:34:56.7")
            values[field] = factor * numbers.read(cell.removesuffix("°"), row.line, field, 360)
        elif cell:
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

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Astropy only warns of 60 minutes or 24 hours
            return float(Angle(cell.replace(",", "."), unit="hourangle" if hours else "deg").degree)
    except (ValueError, Warning) as error:
        cause = f"{cell!r} is no angle such as {'19:09:47.4' if hours else '-37:44:14.5'}"
        raise file.error(line, cause) from error
