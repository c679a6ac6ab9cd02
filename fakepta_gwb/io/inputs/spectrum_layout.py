"""Find the header above a spectrum's numbers, and from it the columns of frequencies and values.

A file with no header may describe its columns in a sentence, so the text above it is read too.
"""

import re
from dataclasses import replace

from ...errors import FileFormatError
from ..tables.columns import NumericTable
from ..tables.rows import LONGEST_HEADING, Row
from ..tables.units import conversion_factor, means_no_unit
from .spectrum_headings import (
    QUANTITIES,
    QUANTITY_HINT,
    Heading,
    choose_column,
    lower_case_words,
    name_and_unit,
    names_frequency,
    parse_heading,
    unambiguous,
)

_OTHER_QUANTITY_IN_PROSE = re.compile(r"strain|omega|om ?gw|energy density|\b(?:h ?c|s ?h|asd)\b")
_PSD_IN_PROSE = re.compile(r"(?<!strain )\b(?:psd|power spectral density)\b|\bs2 (?:per )?hz\b")
_FREQUENCY_UNIT_IN_PROSE = re.compile(
    r"(?i)(?<![/\w])(?:[a-z\u00b5\u03bc]?hz\b(?!\^|-1)|1/[a-z]+|y[a-z]+\^?-1)"
)
# The square or cube of a time that is not the second, as in the unit of a PSD.
_OTHER_PSD_UNIT = re.compile(r"(?i)\b(?:[mnu\u00b5\u03bc]s|yr|day)(?:\^?[23]|[²³])")
# The start of a title such as "frequency in nHz vs strain". Group 1 is the frequency's heading.
_FREQUENCY_FIRST = re.compile(
    r"(?i)((?:gw )?(?:f|freq|frequency|nu)(?:_\w+)?\b(?: ?[(\[].*?[)\]]|(?: in)? \S*hz\b)?)"
    r"(?: and\b| vs\b\.?)?"
)
# A title such as "Column 2: strain".
_NUMBERED_COLUMN = re.compile(r"(?i)\s*col(?:umn|\.)? ?(\d{1,3})\b[\s:.=)-]*(.+)")
# What may stand between headings: a delimiter, several spaces, or a space that no unit follows.
_HEADING_SEPARATORS = (r"[,;|\t]", r"\s\s+", r"\s+(?![\s(\[])")
_MOST_WORDS = 8  # in a heading


def spectrum_layout(table: NumericTable, quantity: str | None) -> tuple[Heading, Heading, int]:
    """The column of frequencies, the column of values, and how many columns there are.

    Args:
        table: The spectrum's table.
        quantity: What the user says that the values are, or None.
    """
    header = _find_header(table)
    if header is None:
        frequency, value = _layout_from_prose(table, quantity)
        return frequency, value, 2

    headings = _parse_headings(header.cells, header)
    frequency, value = _frequency_and_value(table, header, headings, quantity)

    # If the heading gives no unit for the frequency, a note below it may.
    if frequency.factor == 1 and "hz" not in header.cells[frequency.column].lower():
        notes = [row for row in table.titles if row.line > header.line and " in " in row.text]
        frequency = replace(frequency, factor=_frequency_factor_in_prose(table, notes))

    kind = _quantity_of_values(table, header, value.kind, quantity)
    return frequency, replace(value, kind=kind), len(headings)


def _parse_headings(titles: list[str], row: Row) -> list[Heading]:
    """The meaning of each title, with any units that `row` states apart from them."""
    return [parse_heading(title, row.unit(index), index) for index, title in enumerate(titles)]


def _frequency_and_value(
    table: NumericTable, header: Row, headings: list[Heading], quantity: str | None
) -> tuple[Heading, Heading]:
    frequency = unambiguous([heading for heading in headings if heading.kind == "frequency"])
    if len(headings) == 2:
        if frequency is None and headings[0].kind == "unknown":
            frequency = headings[0]
        value = headings[1 - frequency.column] if frequency else None
    else:
        value = choose_column(headings, (quantity, *QUANTITIES))

    if frequency is None or value is None or value.kind in ("unsupported", "frequency"):
        raise _header_error(
            table,
            header,
            "One column must be the frequency, and one the residual PSD in s^2/Hz, the "
            "characteristic strain or Omega_GW, each with at most one unit of its kind. Head them "
            "like 'f_Hz' and 'psd', 'h_c' or 'h2Omega_GW'",
        )
    return frequency, value


def _quantity_of_values(table: NumericTable, header: Row, kind: str, quantity: str | None) -> str:
    """What the values are, from their heading's `kind` and the user's `quantity`."""
    if kind == "unknown":
        if quantity is None:
            raise _header_error(
                table,
                header,
                "That does not say what the values are. Head them psd (the residual PSD in "
                f"s^2/Hz), h_c, h2Omega_GW or Omega_GW, or give {QUANTITY_HINT}",
            )
        return quantity
    if quantity not in (None, kind):
        raise _header_error(
            table,
            header,
            f"That says {kind}, but quantity= (--spectrum-quantity) says {quantity}. Leave "
            "that out, or correct the heading",
        )
    return kind


def _header_error(table: NumericTable, header: Row, cause: str) -> FileFormatError:
    shown = " ".join([*header.cells, *header.units])
    return table.file.error(header.line, f"the heading is {shown!r}. {cause}")


def _find_header(table: NumericTable) -> Row | None:
    """The title that best names the columns, split into one cell for each, or else None."""
    numbered = _numbered_header(table)
    if numbered is not None:
        return numbered

    best = None
    best_rank = (0, False)
    for row in table.titles:
        if best and not best.units and _is_unit_row(table, row):
            best = replace(best, units=row.cells)
            continue
        titles = _split_into_headings(row, table.width)
        rank = _rank_as_header(row, titles)
        if rank is not None and rank >= best_rank:
            best = replace(row, cells=titles)
            best_rank = rank
    return best


def _numbered_header(table: NumericTable) -> Row | None:
    """The header that lines such as "Column 1: frequency" make up, if every column has one."""
    title_by_number = {}
    for row in table.titles:
        match = _NUMBERED_COLUMN.match(row.text)
        if match:
            title_by_number[int(match[1])] = match[2]

    numbers = list(range(1, table.width + 1))
    if table.width > 1 and sorted(title_by_number) == numbers:
        return Row(table.titles[-1].line, [title_by_number[number] for number in numbers])
    return None


def _rank_as_header(row: Row, titles: list[str]) -> tuple[int, bool] | None:
    """How good a header a row makes when it is split into `titles`, or None if it is only prose.

    It scores one for naming the frequency, and one for naming a quantity. Among rows with the
    same score, one that is no comment ranks higher.
    """
    if not titles:
        return None
    kinds = [heading.kind for heading in _parse_headings(titles, row)]
    has_frequency = any(map(names_frequency, titles)) or "frequency" in kinds
    has_quantity = any(kind in QUANTITIES for kind in kinds)

    if not has_frequency:
        is_wordy = any(len(title.split()) > 3 for title in titles)
        if row.commented or (is_wordy and not has_quantity):
            return None
    score = int(has_frequency) + int(has_quantity)
    return score, not row.commented


def _is_unit_row(table: NumericTable, row: Row) -> bool:
    """Whether a row gives the units of the columns."""
    if not table.is_unit_row(row):
        return False
    if not row.commented:
        return True
    # Many short words are units to Astropy, so a comment must hold one that suits a spectrum.
    units = [cell for cell in row.cells if not means_no_unit(cell)]
    return any(conversion_factor(unit, "Hz") or conversion_factor(unit, "s2/Hz") for unit in units)


def _split_into_headings(row: Row, width: int) -> list[str]:
    """A title as `width` headings, or an empty list. It need not have the data's separator."""
    if width <= 1:
        return []
    for cells in _possible_splits(row):
        if len(cells) == width and all(len(cell.split()) <= _MOST_WORDS for cell in cells):
            return [cell.strip() for cell in cells]
    return []


def _possible_splits(row: Row) -> list[list[str]]:
    """The ways to split a title into headings, with the likeliest first."""
    text = row.text.strip()
    if len(text) > LONGEST_HEADING:
        return [row.cells]
    splits = [row.cells]
    splits += [re.split(separator, text) for separator in _HEADING_SEPARATORS]

    match = _FREQUENCY_FIRST.match(text)
    if match is None:
        return splits
    frequency_title = match[1]
    value_title = text[match.end() :].strip()
    if value_title and _are_two_headings(frequency_title, value_title):
        splits.append([frequency_title, value_title])
    return splits


def _are_two_headings(frequency_title: str, value_title: str) -> bool:
    """Whether a line that starts with the frequency is a header, rather than a sentence."""
    _, frequency_unit = name_and_unit(frequency_title)
    if frequency_unit or len(value_title.split()) <= 2:
        return True
    return parse_heading(value_title, "", 1).kind in QUANTITIES


def _text_of(row: Row) -> str:
    return row.text or " ".join(row.cells)


def _frequency_factor_in_prose(table: NumericTable, notes: list[Row]) -> float:
    """The size in Hz of the unit in a note such as "f is in nHz", or 1 if no note gives one."""
    factors: set[float | None] = set()
    for row in notes:
        text = _text_of(row)
        for clause in text.replace(";", ",").split(","):
            if names_frequency(clause) or re.search(r"\bf\b", clause):
                units = _FREQUENCY_UNIT_IN_PROSE.findall(clause)
                factors |= {conversion_factor(unit, "Hz") for unit in units}
        if None in factors or len(factors) > 1 or _OTHER_PSD_UNIT.search(text):
            cause = "the units are unclear. Head the columns like 'f_nHz' and 'psd (s^2/Hz)'"
            raise table.file.error(row.line, cause)
    return next(iter(factors), None) or 1.0


def _layout_from_prose(table: NumericTable, quantity: str | None) -> tuple[Heading, Heading]:
    """The two columns of a table with no header. By default the values are a PSD."""
    factor = _frequency_factor_in_prose(table, table.titles)
    if quantity is None:
        _check_prose_allows_psd(table)
    return Heading("frequency", 0, factor), Heading(quantity or "psd", 1)


def _check_prose_allows_psd(table: NumericTable) -> None:
    """Refuse a table whose text mentions another quantity, unless it also mentions a PSD."""
    notes = [lower_case_words(_text_of(row)) for row in table.titles]
    if any(_PSD_IN_PROSE.search(note) for note in notes):
        return
    for row, note in zip(table.titles, notes, strict=True):
        mention = _OTHER_QUANTITY_IN_PROSE.search(note)
        if mention:
            raise table.file.error(
                row.line,
                f"this mentions {mention[0]}, and no heading says what the values are. Head them "
                "psd (the residual PSD in s^2/Hz), h_c, h2Omega_GW or Omega_GW, or give "
                f"{QUANTITY_HINT}",
            )
