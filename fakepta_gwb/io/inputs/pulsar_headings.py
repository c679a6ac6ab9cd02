"""Work out from the headings of a pulsar table what its columns hold, and in which units."""

import math
import re
from typing import NamedTuple

from ... import _checks
from ...errors import warn
from ..tables.rows import LONGEST_HEADING, Row, heading_key
from ..tables.text import TextFile, is_number
from ..tables.units import conversion_factor, is_unit, means_no_unit

_J_NAMES = ("psrj", "jname")
# For each field of a PulsarRow: its unit there, and the headings that it goes by.
_FIELDS = {
    "name": ("", ("name", "psr", "pulsar", "pulsarname", "psrname", *_J_NAMES)),
    "ra": ("deg", ("ra", "raj", "raj2000", "rightascension")),
    "dec": ("deg", ("dec", "decj", "decj2000", "dej2000", "declination")),
    "span": ("yr", ("span", "tobs", "tspan", "timespan")),
    "cadence": ("d", ("cadence",)),
    "toaerr": ("s", ("toaerr", "toaerrs", "toaerror", "error", "err", "sigma", "rms")),
    "first_mjd": ("d", ("firstmjd", "startmjd", "start")),
    "last_mjd": ("d", ("lastmjd", "endmjd", "finish", "end")),
    "distance": ("kpc", ("distance", "dist", "pdist")),
    "efac": ("", ("efac",)),
    "log10_ecorr": ("", ("log10ecorr",)),
    "red_noise_log10_A": ("", ("rednoiselog10a", "rnlog10a")),
    "red_noise_gamma": ("", ("rednoisegamma", "rngamma")),
}
_FIELD_UNITS = {field: unit for field, (unit, _) in _FIELDS.items()}
_FIELD_BY_NAME = {name: field for field, (_, names) in _FIELDS.items() for name in names}
_NAMES_LONGEST_FIRST = tuple(sorted(_FIELD_BY_NAME, key=len, reverse=True))
_REQUIRED_FIELDS = {"name", "ra", "dec"}

DEGREES_PER_HOUR = 15.0


class Column(NamedTuple):
    """What a column of a pulsar table holds.

    Attributes:
        field: The field of `PulsarRow` that it fills.
        unit: The unit that the table states, or "" if it states none.
        factor: What converts the column's values to the field's unit.
    """

    field: str
    unit: str
    factor: float


def column_of(title: str) -> Column | None:
    """What a heading such as `RAJ`, `toaerr_us` or `Span (days)` stands for, if anything."""
    key = heading_key(title)
    if len(title) > LONGEST_HEADING or not key.startswith(_NAMES_LONGEST_FIRST):
        return None

    for name in filter(key.startswith, _NAMES_LONGEST_FIRST):
        rest = _text_after(name, title)
        if rest is None:
            continue
        is_plural = rest.lower() == "s"
        unit = rest.strip(" _-/,:.()[]*") if heading_key(rest) and not is_plural else ""
        column = _column_in_unit(_FIELD_BY_NAME[name], unit)
        # An unlikely unit is believed only in brackets: DIST_DM is not in decimetres.
        if column and (rest.endswith((")", "]")) or 1e-9 <= column.factor <= 1e3):
            return column
    return None


def _text_after(name: str, title: str) -> str | None:
    """The rest of a title that starts with `name`, in any case and punctuation, or else None."""
    pattern = "".join(f"[^a-z0-9]*{letter}" for letter in name)
    start = re.match(pattern, title, re.IGNORECASE)
    return title[start.end() :] if start else None


def is_header(cells: list[str]) -> bool:
    """Whether the cells are headings that include a name, ra and dec."""
    fields = {column.field for column in map(column_of, cells) if column}
    return fields >= _REQUIRED_FIELDS


def is_unit_row(header: Row, cells: list[str]) -> bool:
    """Whether `cells`, in the row below `header`, are the units of its columns."""
    if len(cells) > len(header.cells) or any(map(is_number, cells)):
        return False
    units = _stated_units(header, cells)
    if not units:
        return len(cells) > 1 and all(map(means_no_unit, cells))

    suited_fields = {field for field, unit in units if _column_in_unit(field, unit)}
    if {"ra", "dec"} <= suited_fields:
        return True
    # An optional column may have a unit of the wrong kind, which `pulsar_columns` then refuses.
    for field, unit in units:
        if field not in suited_fields and (field in _REQUIRED_FIELDS or not is_unit(unit)):
            return False
    return bool(suited_fields)


def _stated_units(header: Row, cells: list[str]) -> list[tuple[str, str]]:
    """The field and the cell of each known column, where that cell may state a unit."""
    units = []
    for title, cell in zip(header.cells, cells, strict=False):
        column = column_of(title)
        if column and not means_no_unit(cell):
            units.append((column.field, cell))
    return units


def pulsar_columns(file: TextFile, header: Row) -> dict[int, Column]:
    """The columns that are used, by their index. The others get a warning."""
    has_j_name = any(heading_key(title) in _J_NAMES for title in header.cells)
    columns: dict[int, Column] = {}
    for index, title in enumerate(header.cells):
        column = column_of(title)
        if column is None:
            if title:
                hint = _checks.suggestion(title[:LONGEST_HEADING], _FIELDS)
                warn(file.remark(header.line, f"the column {title!r} is not used.{hint}"))
            continue
        if has_j_name and heading_key(title) == "name":
            continue  # catalogues give the B name, where there is one, beside the J name
        if any(column.field == other.field for other in columns.values()):
            raise file.error(header.line, f"two columns give the {column.field}")
        columns[index] = _with_separate_unit(file, header, index, column)
    return columns


def _with_separate_unit(file: TextFile, header: Row, index: int, column: Column) -> Column:
    """The column in any unit that is stated apart from its heading. The two must agree."""
    unit = header.unit(index)
    if means_no_unit(unit) or column.field == "name":
        return column
    stated = _column_in_unit(column.field, unit)
    if stated is None or (column.unit and not math.isclose(stated.factor, column.factor)):
        cause = f"the unit {unit!r} does not suit the column {header.cells[index]!r}"
        example = column.unit or _FIELD_UNITS[column.field] or "none"
        raise file.error(header.line, f"{cause}; {example} would")
    return stated


def _column_in_unit(field: str, unit: str) -> Column | None:
    """A column that gives `field` in `unit`, or None if that unit does not suit the field."""
    if not unit:
        return Column(field, "", 1.0)
    if field == "log10_ecorr" and conversion_factor(unit, "s") == 1:
        return Column(field, unit, 1.0)
    if not _FIELD_UNITS[field]:
        return None
    if field in ("ra", "dec"):
        return _angle_column(field, unit)

    # A TOA error headed in title case has "Ms" for milliseconds, not for megaseconds.
    spelling = unit.lower() if field == "toaerr" else unit
    factor = conversion_factor(spelling, _FIELD_UNITS[field])
    if factor is None:
        return None
    if field.endswith("mjd") and factor != 1:  # a date in years is no multiple of an MJD
        return None
    return Column(field, unit, factor)


def _angle_column(field: str, unit: str) -> Column | None:
    """A column that gives ra or dec in `unit`, or None if that is no unit of such an angle."""
    key = heading_key(unit)
    if key == "j2000":  # an epoch, not a unit
        return Column(field, "", 1.0)
    if field == "ra" and key in ("hms", "hhmmss"):
        return Column(field, "hms", DEGREES_PER_HOUR)
    if field == "dec" and key in ("dms", "ddmmss"):
        return Column(field, "dms", 1.0)

    if key == "d":  # degrees, as in RAJD, rather than days
        unit = "deg"
    factor = conversion_factor(unit, _FIELD_UNITS[field])
    if factor is None and field == "ra" and conversion_factor(unit, "h") == 1:
        factor = DEGREES_PER_HOUR
    return None if factor is None else Column(field, unit, factor)
