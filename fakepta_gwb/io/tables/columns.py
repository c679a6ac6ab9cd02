"""Columns of numbers, with the headings and units above them, from any format of table."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..paths import PathLike
from .formats import CellTest, split_rows
from .rows import Row, heading, report_commented_rows
from .text import Numbers, TextFile, is_number
from .units import conversion, is_blank, is_unit, split_unit

# A line that opens like a number is data, however broken: it must not pass for a title.
_OPENS_LIKE_NUMBER = re.compile(
    r"[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d*)?(?![\w-]| +[A-Za-z]{2})|nan$|inf$", re.I
)
_MISSING = re.compile(r"n/?a|null|none|[-?*.]*|#.*", re.I)


def read_columns(
    path: PathLike, units: Mapping[str, str] | None = None, *, ignore: Collection[str] = ()
) -> dict[str, Floats]:
    """Each column of a delimited, ECSV, IPAC or LaTeX table, by its name as the header spells it.

    A file states a unit in brackets after the name, in a row below the header, or as its format
    provides. An unnamed first column, which is how pandas and R number rows, is left out.

    Args:
        units: The unit to convert each named column to, such as {"distance": "Mpc"}. A column
            with no stated unit is taken to be in it. Other columns must be pure numbers.
        ignore: The names of columns to leave out, which may hold text.
    """
    table = NumericTable(TextFile(path))
    return table.named_columns(table.required_header(), units or {}, ignore)


def _could_be_names(cells: list[str]) -> bool:
    return not any(map(is_number, cells))


class NumericTable:
    """The rows of numbers in a file (`body`, each of `width` cells) and the `titles` above them."""

    def __init__(
        self, file: TextFile, least_width: int = 1, is_header: CellTest = _could_be_names
    ) -> None:
        def fits(cells: list[str]) -> bool:
            return len(cells) >= least_width and all(map(is_number, cells))

        self.file = file
        rows = split_rows(file, fits, is_header)
        first = _first_row_of_data(file, rows)
        self.titles = rows[:first]
        self.body = [row for row in rows[first:] if not row.commented]
        self.width = len(self.body[0].cells)
        above = next((len(row.cells) for row in reversed(self.titles) if not row.commented), 0)
        if self.width < above <= self.width + self.body[0].empty_at_end:
            self.width = above  # the first row ends with empty cells
        # Comments directly above the numbers may be rows too.
        while first and rows[first - 1].commented and any(map(is_number, rows[first - 1].cells)):
            first -= 1
        self._comments = [row for row in rows[first:] if row.commented]

    def header(self, is_header: CellTest = _could_be_names) -> Row | None:
        """The row that names the columns, with any units from the row below it."""
        found = [
            row for row in self.titles if len(row.cells) == self.width and is_header(row.cells)
        ]
        plain = [row for row in found if not row.commented]
        if not found:
            return None
        # Of two candidates the lower is the header, unless it holds units or missing values.
        *above, header = plain or found
        if above and (self.is_unit_row(header) or all(map(_MISSING.fullmatch, header.cells))):
            header = above[-1]
        for row in self.titles[self.titles.index(header) + 1 :]:
            if not header.units and self.is_unit_row(row) and self._fills_columns(row):
                header = replace(header, units=row.cells)
            elif row.cells and not row.commented:
                raise self.file.error(row.line, f"{row.cells[0]!r} is no number")
        return header

    def required_header(self) -> Row:
        if (header := self.header()) is None:
            raise self.file.error(self.body[0].line, "a header above the numbers must name them")
        return header

    def _fills_columns(self, row: Row) -> bool:
        return len(row.cells) + row.empty_at_end >= self.width

    def holds_text(self, column: int) -> bool:
        """Whether a column has no number in it, as one of labels or notes."""
        return not any(is_number(cell) for r in self.body for cell in r.cells[column : column + 1])

    def is_unit_row(self, row: Row) -> bool:
        stated = [cell for cell in row.cells if not is_blank(cell)]
        if row.units or len(row.cells) > self.width or any(map(is_number, stated)):
            return False
        if not stated:  # a lone dash is more likely a missing value
            return len(row.cells) > 1 or row.text.strip().startswith(("(", "["))
        return all(not split_unit(cell)[0] or is_unit(cell) for cell in stated)

    def named_columns(
        self,
        header: Row,
        units: Mapping[str, str],
        ignore: Collection[str] = (),
        empty: Mapping[str, float] | None = None,
    ) -> dict[str, Floats]:
        """The columns by their names in `header`, converted as `read_columns` describes.

        `empty` names the columns whose cells may be empty, with the value that those stand for.
        """
        chosen: dict[str, tuple[int, float]] = {}
        ignore = set(ignore)
        for index, title in enumerate(header.cells):
            name, unit = split_unit(title)
            if not (is_unit(unit) or is_blank(unit) or name in units):
                name, unit = title, ""  # the brackets are part of the name
            if name in ignore or title in ignore or (index == 0 and not title):
                continue
            if not name or name in chosen:
                cause = f"two columns are named {name}" if name else "a column has no name"
                raise self.file.error(header.line, cause)
            target = units.get(name, "")
            stated = [u for u in (unit, header.unit(index)) if not is_blank(u)]
            factors = {conversion(u, target) for u in stated} or {1.0}
            if len(factors) > 1 or (factor := factors.pop()) is None:
                wanted = f"one unit like {target}" if target else "no unit"
                cause = f"{name} is in {' and '.join(stated)}, but must have {wanted}"
                raise self.file.error(header.line, cause)
            chosen[self.file.name(name, header.line)] = index, factor
        empty = {name: value for name, value in (empty or {}).items() if name in chosen}
        optional = [chosen[name][0] for name in empty]
        values = self.numbers([index for index, _ in chosen.values()], optional=optional)
        with np.errstate(over="ignore"):
            values *= [factor for _, factor in chosen.values()]
        if np.isinf(values).any():
            raise self.file.error(header.line, "a value is out of range in these units")
        columns = dict(zip(chosen, values.T, strict=True))
        for name, value in empty.items():
            columns[name][np.isnan(columns[name])] = value
        return columns

    def other_columns(self, header: Row, names: Collection[str]) -> list[str]:
        """The headings of the columns of numbers that are like none of `names`."""
        known = set(map(heading, names))
        return [
            title
            for index, title in enumerate(header.cells)
            if title and heading(split_unit(title)[0]) not in known and not self.holds_text(index)
        ]

    def columns_like(
        self,
        header: Row,
        units: Mapping[str, str],
        ignore: Collection[str] = (),
        empty: Mapping[str, float] | None = None,
    ) -> dict[str, Floats]:
        """`named_columns`, with headings matched to `units` whatever their case and punctuation.

        Other columns are left out if they hold only text, as notes do.
        """
        known, cells = {heading(name): name for name in units}, []
        for title in header.cells:
            name, unit = split_unit(title)
            own = known.get(heading(name))
            cells.append(title if own is None else f"{own} [{unit}]" if unit else own)
        notes = [
            c for i, c in enumerate(cells) if split_unit(c)[0] not in units and self.holds_text(i)
        ]
        return self.named_columns(
            replace(header, cells=cells), units, ["name", *notes, *ignore], empty
        )

    def numbers(
        self, columns: Sequence[int], width: int | None = None, optional: Collection[int] = ()
    ) -> Floats:
        """The values in `columns`, shaped (rows, columns), of rows that have `width` cells.

        An empty cell of an `optional` column is NaN.
        """
        width = width or self.width

        def is_whole(row: Row) -> bool:
            return len(row.cells) == width or (
                last < len(row.cells) < width <= len(row.cells) + row.empty_at_end
            )

        last = max((column for column in columns if column not in optional), default=0)
        for row in self.body:
            if not is_whole(row):
                raise self.file.error(
                    row.line,
                    f"the row has {len(row.cells)} cells where {width} belong. With decimal "
                    "commas, separate the columns by semicolons or tabs",
                )
        numbers = Numbers(self.file, [row.cell(i) for row in self.body for i in columns])

        def value(row: Row, column: int) -> float:
            if column in optional and row.cell(column).lower() in ("", "-inf"):
                return np.nan
            return numbers.read(row.cell(column), row.line, "a value")

        values = [[value(row, column) for column in columns] for row in self.body]
        numbering = [str(index + 1) for index in range(width)]
        sound = [row for row in self._comments if is_whole(row) and row.cells != numbering]
        report_commented_rows(
            self.file, [row for row in sound if all(is_number(row.cell(i)) for i in columns)]
        )
        return np.array(values, float)


def _first_row_of_data(file: TextFile, rows: list[Row]) -> int:
    plain = [index for index, row in enumerate(rows) if row.cells and not row.commented]
    data = [i for i in plain if not rows[i].units and _OPENS_LIKE_NUMBER.match(rows[i].cells[0])]
    data = data or [i for i in plain if any(map(is_number, rows[i].cells))][-1:]
    if not data:
        raise file.error(rows[0].line, "there is no row of numbers")
    # Rows above that hold numbers are data too, with a label or a broken value in front.
    first, width = data[0], len(rows[data[0]].cells)
    for index in reversed(plain[: plain.index(first)]):
        row = rows[index]
        whole = len(row.cells) <= width <= len(row.cells) + row.empty_at_end
        if row.units or not whole or not any(map(is_number, row.cells)):
            break
        first = index
    return first
