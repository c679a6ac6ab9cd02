"""What the headings of a pulsar table say about its columns and their units."""

import math
import re
from typing import NamedTuple

from ... import _checks
from ...errors import warn
from ..tables.rows import LONGEST_HEADING, Row, heading_key
from ..tables.text import TextFile, is_number
from ..tables.units import conversion_factor, means_no_unit, is_unit

_J_NAMES = ("psrj", "jname")
# For each field: its unit in a PulsarRow, and the headings it goes by.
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
}
_FIELD_OF = {name: field for field, (_, names) in _FIELDS.items() for name in names}
_NAMES = tuple(sorted(_FIELD_OF, key=len, reverse=True))
_SEXAGESIMAL_UNITS = {"hms": "hms", "hhmmss": "hms", "dms": "dms", "ddmmss": "dms"}


class Column(NamedTuple):
    """The field that a column fills, its stated unit, and the factor to the field's own."""

    field: str
    unit: str
    factor: float


def column_of(title: str) -> Column | None:
    """What a heading such as `RAJ`, `toaerr_us` or `Span (days)` stands for, if anything."""
    key = heading_key(title)
    if len(title) > LONGEST_HEADING or not key.startswith(_NAMES):
        return None
    for name in filter(key.startswith, _NAMES):
        if not (start := re.match("(?i)" + "".join(f"[^a-z0-9]*{c}" for c in name), title)):
            continue
        rest = title[start.end() :]
        unit = rest.strip(" _-/,:.()[]*") if heading_key(rest) and rest.lower() != "s" else ""
        column = _with_unit(_FIELD_OF[name], unit)
        # Only brackets vouch for an outlandish unit: DIST_DM is not in decimetres.
        if column and (rest.endswith((")", "]")) or 1e-9 <= column.factor <= 1e3):
            return column
    return None


def is_header(cells: list[str]) -> bool:
    return {column.field for column in map(column_of, cells) if column} >= {"name", "ra", "dec"}


def is_unit_row(header: Row, cells: list[str]) -> bool:
    """Whether `cells`, below `header`, are the units of its columns."""
    if len(cells) > len(header.cells) or any(map(is_number, cells)):
        return False
    columns = map(column_of, header.cells)
    stated = [
        (c.field, u) for c, u in zip(columns, cells, strict=False) if c and not means_no_unit(u)
    ]
    if not stated:
        return len(cells) > 1 and all(map(means_no_unit, cells))
    suited = [field for field, unit in stated if _with_unit(field, unit)]
    if {"ra", "dec"} <= set(suited):
        return True
    unsuited = [(field, unit) for field, unit in stated if field not in suited]
    return bool(suited) and all(
        field not in ("name", "ra", "dec") and is_unit(unit) for field, unit in unsuited
    )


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
        elif has_j_name and heading_key(title) == "name":
            continue  # catalogues give the B name, where there is one, beside the J name
        elif any(column.field == other.field for other in columns.values()):
            raise file.error(header.line, f"two columns give the {column.field}")
        elif means_no_unit(unit := header.unit(index)) or column.field == "name":
            columns[index] = column
        else:
            stated = _with_unit(column.field, unit)
            if not stated or (column.unit and not math.isclose(stated.factor, column.factor)):
                cause = f"the unit {unit!r} does not suit the column {title!r}"
                example = column.unit or _FIELDS[column.field][0]
                raise file.error(header.line, f"{cause}; {example} would")
            columns[index] = stated
    return columns


def _with_unit(field: str, unit: str) -> Column | None:
    key = heading_key(unit)
    if not unit or (field in ("ra", "dec") and key == "j2000"):
        return Column(field, "", 1.0)
    if field == "name":
        return None
    if (field, _SEXAGESIMAL_UNITS.get(key)) in (("ra", "hms"), ("dec", "dms")):
        return Column(field, _SEXAGESIMAL_UNITS[key], 15.0 if field == "ra" else 1.0)
    if field in ("ra", "dec") and key == "d":
        unit = "deg"
    # In title case, "Ms" is no megasecond.
    factor = conversion_factor(unit.lower() if field == "toaerr" else unit, _FIELDS[field][0])
    if factor is None and field == "ra" and conversion_factor(unit, "h") == 1:
        factor = 15.0
    if factor is None or (field.endswith("mjd") and factor != 1):  # a year is no multiple of an MJD
        return None
    return Column(field, unit, factor)
