"""Read columns of numbers, with the headings and units above them, from any format of table."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..paths import PathLike
from .formats import CellTest, split_rows
from .rows import Row, heading_key, report_commented_rows
from .text import NumberReader, TextFile, is_number
from .units import conversion_factor, is_unit, means_no_unit, split_unit

# A line that starts like a number is data, however broken: it must not pass for a title.
_STARTS_LIKE_NUMBER = re.compile(
    r"[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d*)?(?![\w-]| +[A-Za-z]{2})|nan$|inf$", re.I
)
_MISSING_VALUE = re.compile(r"n/?a|null|none|[-?*.]*|#.*", re.I)


def read_columns(
    path: PathLike, units: Mapping[str, str] | None = None, *, ignore: Collection[str] = ()
) -> dict[str, Floats]:
    """Read the columns of numbers in a delimited, ECSV, IPAC or LaTeX table.

    A file states a unit in brackets after the name, in a row below the header, or as its format
    provides. An unnamed first column, which is how pandas and R number rows, is left out.

    Args:
        path: The table. A header above the numbers must name the columns.
        units: The unit to convert each named column to, such as {"distance": "Mpc"}. A column
            with no stated unit is taken to be in it. Other columns must be pure numbers, and so
            by default all must be.
        ignore: The names of columns to leave out, which may hold text. By default there are none.

    Returns:
        Each column under its name as the header spells it, in its unit from `units`, with shape
        (rows,).

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> from fakepta_gwb.io.numeric_tables import read_columns
        >>> _ = Path("hosts.csv").write_text("z,distance (Gpc)\\n0.1,0.5\\n0.3,1.5\\n")
        >>> read_columns("hosts.csv", {"distance": "Mpc"})["distance"].tolist()
        [500.0, 1500.0]
    """
    table = NumericTable(TextFile(path))
    return table.named_columns(table.required_header(), units or {}, ignore)


def _has_number(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells))


def _could_be_names(cells: list[str]) -> bool:
    return not _has_number(cells)


class NumericTable:
    """A file's rows of numbers, and the lines of text above them.

    Args:
        file: The file to read.
        least_width: The fewest columns that the table can have. It helps to find the separator.
        is_header: Recognises the cells of a header, which decides between two likely separators.

    Attributes:
        titles: The rows above the numbers: the header, units, comments and any other text.
        body: The rows of numbers, without the comments among them.
        width: The number of columns.
    """

    def __init__(
        self, file: TextFile, least_width: int = 1, is_header: CellTest = _could_be_names
    ) -> None:
        def fits(cells: list[str]) -> bool:
            return len(cells) >= least_width and all(map(is_number, cells))

        rows = split_rows(file, fits, is_header)
        first = _first_row_of_data(file, rows)
        self.file = file
        self.titles = rows[:first]
        self.body = [row for row in rows[first:] if not row.commented]
        self.width = _table_width(self.titles, self.body[0])

        # Comments directly above the numbers may be rows of data that were commented out.
        while first and rows[first - 1].commented and _has_number(rows[first - 1].cells):
            first -= 1
        self._comments = [row for row in rows[first:] if row.commented]

    def header(self, is_header: CellTest = _could_be_names) -> Row | None:
        """The row that names the columns, with any units from the row below it, or else None."""
        header = self._row_of_names(is_header)
        if header is None:
            return None

        for row in self.titles[self.titles.index(header) + 1 :]:
            if not header.units and self.is_unit_row(row) and row.full_width >= self.width:
                header = replace(header, units=row.cells)
            elif row.cells and not row.commented:
                raise self.file.error(row.line, f"{row.cells[0]!r} is no number")
        return header

    def _row_of_names(self, is_header: CellTest) -> Row | None:
        """The title that is most likely the header. A comment counts only if nothing else does."""
        candidates = [
            row for row in self.titles if len(row.cells) == self.width and is_header(row.cells)
        ]
        if not candidates:
            return None
        uncommented = [row for row in candidates if not row.commented]
        *above, lowest = uncommented or candidates

        # Of two candidates the lower is the header, unless it holds units or missing values.
        if above and (self.is_unit_row(lowest) or all(map(_MISSING_VALUE.fullmatch, lowest.cells))):
            return above[-1]
        return lowest

    def required_header(self) -> Row:
        """The row that names the columns. It is an error if there is none."""
        header = self.header()
        if header is None:
            raise self.file.error(self.body[0].line, "a header above the numbers must name them")
        return header

    def holds_text(self, column: int) -> bool:
        """Whether a column has no number in it, as a column of labels or notes has none."""
        return not any(is_number(row.cell(column)) for row in self.body)

    def is_unit_row(self, row: Row) -> bool:
        """Whether `row` could give the units of the columns."""
        stated = [cell for cell in row.cells if not means_no_unit(cell)]
        if row.units or len(row.cells) > self.width or _has_number(stated):
            return False
        if not stated:  # a lone dash is more likely a missing value
            return len(row.cells) > 1 or row.text.strip().startswith(("(", "["))
        return all(_is_bracketed(cell) or is_unit(cell) for cell in stated)

    def named_columns(
        self,
        header: Row,
        units: Mapping[str, str],
        ignore: Collection[str] = (),
        defaults: Mapping[str, float] | None = None,
    ) -> dict[str, Floats]:
        """The columns under their names in `header`, each with shape (rows,).

        Args:
            header: The row that names the columns and states their units.
            units: The unit to convert each named column to. The others must be pure numbers.
            ignore: The names of columns to leave out.
            defaults: For each column that may have empty cells, the value that those stand for.
        """
        indices, factors = self._indices_and_factors(header, units, set(ignore))
        defaults = {name: value for name, value in (defaults or {}).items() if name in indices}
        optional = [indices[name] for name in defaults]

        values = self.numbers(list(indices.values()), optional=optional)
        with np.errstate(over="ignore"):
            values *= list(factors.values())
        if np.isinf(values).any():
            raise self.file.error(header.line, "a value is out of range in these units")

        columns = dict(zip(indices, values.T, strict=True))
        for name, default in defaults.items():
            column = columns[name]
            column[np.isnan(column)] = default
        return columns

    def _indices_and_factors(
        self, header: Row, units: Mapping[str, str], ignore: set[str]
    ) -> tuple[dict[str, int], dict[str, float]]:
        """The index of each column to read, and the factor that converts its unit, by name."""
        indices: dict[str, int] = {}
        factors: dict[str, float] = {}
        for index, title in enumerate(header.cells):
            name, unit = _name_and_unit(title, units)
            holds_row_numbers = index == 0 and not title
            if name in ignore or title in ignore or holds_row_numbers:
                continue
            if not name:
                raise self.file.error(header.line, "a column has no name")
            if name in indices:
                raise self.file.error(header.line, f"two columns are named {name}")

            stated_units = (unit, header.unit(index))
            factor = self._factor(header.line, name, stated_units, units.get(name, ""))
            name = self.file.name(name, header.line)
            indices[name] = index
            factors[name] = factor
        return indices, factors

    def _factor(self, line: int, name: str, stated_units: Sequence[str], target: str) -> float:
        """The factor from a column's unit to `target`. Units that are stated twice must agree."""
        stated = [unit for unit in stated_units if not means_no_unit(unit)]
        if not stated:
            return 1.0
        factors = {conversion_factor(unit, target) for unit in stated}
        factor = factors.pop() if len(factors) == 1 else None
        if factor is None:
            wanted = f"one unit like {target}" if target else "no unit"
            cause = f"{name} is in {' and '.join(stated)}, but must have {wanted}"
            raise self.file.error(line, cause)
        return factor

    def other_columns(self, header: Row, names: Collection[str]) -> list[str]:
        """The headings of the columns of numbers that are like none of `names`."""
        known_keys = set(map(heading_key, names))
        others = []
        for index, title in enumerate(header.cells):
            name, _ = split_unit(title)
            if title and heading_key(name) not in known_keys and not self.holds_text(index):
                others.append(title)
        return others

    def columns_like(
        self,
        header: Row,
        units: Mapping[str, str],
        ignore: Collection[str] = (),
        defaults: Mapping[str, float] | None = None,
    ) -> dict[str, Floats]:
        """`named_columns`, with headings matched to `units` whatever their case and punctuation.

        A column headed "name" is left out. So is any unknown column that holds only text.
        """
        name_by_key = {heading_key(name): name for name in units}
        titles = [_respelled(title, name_by_key) for title in header.cells]

        ignored = ["name", *ignore]
        for index, title in enumerate(titles):
            name, _ = split_unit(title)
            if name not in units and self.holds_text(index):
                ignored.append(title)
        return self.named_columns(replace(header, cells=titles), units, ignored, defaults)

    def numbers(
        self, columns: Sequence[int], width: int | None = None, optional: Collection[int] = ()
    ) -> Floats:
        """The values in some of the columns, with shape (rows, columns).

        Args:
            columns: The indices of the columns to read.
            width: How many cells every row must have. By default it is the table's width.
            optional: The columns in which a cell may be empty or "-inf". Both give NaN.
        """
        width = width or self.width
        last_required = max((column for column in columns if column not in optional), default=0)
        for row in self.body:
            if not _is_complete(row, width, last_required):
                raise self.file.error(
                    row.line,
                    f"the row has {len(row.cells)} cells where {width} belong. With decimal "
                    "commas, separate the columns by semicolons or tabs",
                )

        cells = [row.cell(column) for row in self.body for column in columns]
        reader = NumberReader(self.file, cells)

        def value(row: Row, column: int) -> float:
            if column in optional and row.cell(column).lower() in ("", "-inf"):
                return np.nan
            return reader.read(row.cell(column), row.line, "a value")

        values = [[value(row, column) for column in columns] for row in self.body]
        self._report_commented_data(columns, width, last_required)
        return np.array(values, float)

    def _report_commented_data(
        self, columns: Sequence[int], width: int, last_required: int
    ) -> None:
        """Warn of the comments that would be valid rows. One that numbers the columns is none."""
        column_numbers = [str(index + 1) for index in range(width)]
        valid_rows = []
        for row in self._comments:
            if not _is_complete(row, width, last_required) or row.cells == column_numbers:
                continue
            if all(is_number(row.cell(column)) for column in columns):
                valid_rows.append(row)
        report_commented_rows(self.file, valid_rows)


def _is_complete(row: Row, width: int, last_required: int) -> bool:
    """Whether `row` has `width` cells, of which only those after `last_required` may be absent."""
    if len(row.cells) == width:
        return True
    return last_required < len(row.cells) and row.has_width(width)


def _is_bracketed(cell: str) -> bool:
    name, _ = split_unit(cell)
    return not name


def _name_and_unit(title: str, known_names: Collection[str]) -> tuple[str, str]:
    """Split a heading. Brackets that hold no unit are part of the name, unless that is known."""
    name, unit = split_unit(title)
    if is_unit(unit) or means_no_unit(unit) or name in known_names:
        return name, unit
    return title, ""


def _respelled(title: str, name_by_key: Mapping[str, str]) -> str:
    """A heading with its name in our spelling, if we know the name. The unit stays."""
    name, unit = split_unit(title)
    known_name = name_by_key.get(heading_key(name))
    if known_name is None:
        return title
    return f"{known_name} [{unit}]" if unit else known_name


def _table_width(titles: list[Row], first_row: Row) -> int:
    """The number of columns. If the first row ends with empty cells, the title above it decides."""
    for title in reversed(titles):
        if not title.commented:
            if first_row.has_width(len(title.cells)):
                return len(title.cells)
            break
    return len(first_row.cells)


def _first_row_of_data(file: TextFile, rows: list[Row]) -> int:
    """The index in `rows` at which the titles end and the numbers begin."""
    uncommented = [index for index, row in enumerate(rows) if row.cells and not row.commented]
    first = _a_row_of_data(file, rows, uncommented)
    width = len(rows[first].cells)

    # Rows above that hold numbers are data too, with a label or a broken value in front.
    above = uncommented[: uncommented.index(first)]
    for index in reversed(above):
        row = rows[index]
        if row.units or not row.has_width(width) or not _has_number(row.cells):
            break
        first = index
    return first


def _a_row_of_data(file: TextFile, rows: list[Row], indices: list[int]) -> int:
    """The first of these rows that starts like a number, or else the last that holds one."""
    for index in indices:
        row = rows[index]
        if not row.units and _STARTS_LIKE_NUMBER.match(row.cells[0]):
            return index
    for index in reversed(indices):
        if _has_number(rows[index].cells):
            return index
    raise file.error(rows[0].line, "there is no row of numbers")
