"""What the lines above a spectrum's numbers say about its columns, quantity and units."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...errors import FileFormatError
from ..tables.columns import NumericTable
from ..tables.rows import LONGEST_HEADING, Row
from ..tables.units import conversion_factor, means_no_unit, is_unit, split_unit

QUANTITIES = ("psd", "strain", "h2omega", "omega")
QUANTITY_HINT = f"quantity= (--spectrum-quantity), one of {', '.join(QUANTITIES)}"

_UNITS = {"frequency": "Hz", "psd": "s2/Hz", "strain": "", "h2omega": "", "omega": ""}
_H2 = r"h ?(?:0|100)? ?(?:2|sq(?:uared)?)"
_OMEGA = r"(?:omega|om|o(?=gw))(?: ?s?gwb?)?"
# These match the words that `_plain_words` gives, and are tried in this order.
_NAMES = {
    "h2omega": re.compile(rf"\b(?:{_H2} ?{_OMEGA}|{_OMEGA} ?{_H2})\b"),
    "omega": re.compile(rf"\b{_OMEGA}\b"),
    "strain": re.compile(r"\b(?:(?:char[a-z]* ?)?strain|h ?c(?:har)?)\b"),
    "psd": re.compile(
        r"\b(?:psds?|(?:power )?spectral density|power(?: spectrum)?)\b"
        r"|^[sp] ?(?:f|r|res)?$|^p ?gwb?$"
    ),
    "frequency": re.compile(r"\b[a-z]*freq[a-z]*\b|^(?:f|nu)(?:gw|obs|s)?\b"),
}
_LOG10_RHO = re.compile(r"(?:gwb? )?log ?10 ?(?:rho|\u03c1)(?: (?:k|gwb?|s|sec))*")
_EDGES = {
    "f_low": re.compile(r"\b(?:lo|low|lower|min|left)\b"),
    "f_high": re.compile(r"\b(?:hi|high|upper|max|right)\b"),
}
_FILLER = re.compile(r"\b(?:s?gwb?|of|the|in|timing|residuals?|one sided|obs|dimensionless)\b")
# Words that make a known name another quantity, or that are left of a unit we could not read.
_FOREIGN = re.compile(
    r"\b(?:s ?h|h|h2|hc2|rho|rms|asd|ln|lg|log[a-z]*|sqrt|root|squared?|two sided|angular|arb[a-z]*"
    r"|df|times|per|db|[a-z]?hz|yr|years?|days?|(?:[mun]?s|sec|yr|day)[23]|\d*e ?\d+)\b"
)
_OPERATOR = re.compile(r"[/^*\u00d7\u00b7]")
_UNCERTAINTY = re.compile(
    r"\b(?:err[a-z]*|sigma|std|unc[a-z]*|lo|hi|low|high|lower|upper|min|max)\b"
)
_NO_PSD = re.compile(r"strain|omega|om ?gw|energy density|\b(?:h ?c|s ?h|asd)\b")
_PSD_IN_PROSE = re.compile(r"(?<!strain )\b(?:psd|power spectral density)\b|\bs2 (?:per )?hz\b")
_UNIT_IN_PROSE = re.compile(
    r"(?i)(?<![/\w])(?:[a-z\u00b5\u03bc]?hz\b(?!\^|-1)|1/[a-z]+|y[a-z]+\^?-1)"
)
_FREQUENCY_FIRST = re.compile(
    r"(?i)((?:gw )?(?:f|freq|frequency|nu)(?:_\w+)?\b(?: ?[(\[].*?[)\]]|(?: in)? \S*hz\b)?)"
    r"(?: and\b| vs\b\.?)?"
)
_NUMBERED = re.compile(r"(?i)\s*col(?:umn|\.)? ?(\d{1,3})\b[\s:.=)-]*(.+)")


@dataclass(frozen=True)
class Heading:
    """A column's meaning. `kind` is "frequency", one of QUANTITIES, "unknown" or "foreign"."""

    kind: str
    column: int = 0
    factor: float = 1.0
    is_log10: bool = False
    qualifiers: str = ""


def spectrum_layout(table: NumericTable, quantity: str | None) -> tuple[Heading, Heading, int]:
    """The column of frequencies, the column of values, and how many columns there are."""
    header = _header(table)
    if header is None:
        return *_layout_from_prose(table, quantity), 2

    def refusal(cause: str) -> FileFormatError:
        shown = " ".join([*header.cells, *header.units])
        return table.file.error(header.line, f"the heading is {shown!r}. {cause}")

    headings = [_heading(title, header.unit(i), i) for i, title in enumerate(header.cells)]
    frequency = _only([h for h in headings if h.kind == "frequency"])
    if len(headings) == 2:
        if frequency is None:
            unnamed = [h for h in headings if h.kind == "unknown"]
            frequency = unnamed[0] if unnamed and unnamed[0].column == 0 else None
        value = headings[1 - frequency.column] if frequency else None
    else:
        value = values_heading(headings, (quantity, *QUANTITIES))
    if frequency is None or value is None or value.kind in ("foreign", "frequency"):
        raise refusal(
            "One column must be the frequency, and one the residual PSD in s^2/Hz, the "
            "characteristic strain or Omega_GW, each with at most one unit of its kind. Head them "
            "like 'f_Hz' and 'psd', 'h_c' or 'h2Omega_GW'"
        )
    if frequency.factor == 1 and "hz" not in header.cells[frequency.column].lower():
        notes = [row for row in table.titles if row.line > header.line and " in " in row.text]
        frequency = replace(frequency, factor=_frequency_factor_in_prose(table, notes))
    if value.kind == "unknown":
        if quantity is None:
            raise refusal(
                "That does not say what the values are. Head them psd (the residual PSD in "
                f"s^2/Hz), h_c, h2Omega_GW or Omega_GW, or give {QUANTITY_HINT}"
            )
        return frequency, replace(value, kind=quantity), len(headings)
    if quantity not in (None, value.kind):
        raise refusal(
            f"That says {value.kind}, but quantity= (--spectrum-quantity) says {quantity}. Leave "
            "that out, or correct the heading"
        )
    return frequency, value, len(headings)


def _only(headings: list[Heading]) -> Heading | None:
    """The one heading, or the first with nothing added to its name: `psd` beside `psd_low`."""
    if len(headings) == 1:
        return headings[0]
    bare = [heading for heading in headings if not heading.qualifiers]
    return bare[0] if len({(h.factor, h.is_log10) for h in bare}) == len(bare) > 0 else None


def _header(table: NumericTable) -> Row | None:
    """The title that best names the columns, split into one cell for each."""
    numbered = {int(m[1]): m[2] for row in table.titles if (m := _NUMBERED.match(row.text))}
    if sorted(numbered) == list(range(1, table.width + 1)) and table.width > 1:
        return Row(table.titles[-1].line, [numbered[key] for key in sorted(numbered)])
    best, best_rank = None, (0, False)
    for row in table.titles:
        if best and not best.units and _is_unit_row(table, row):
            best = replace(best, units=row.cells)
            continue
        cells = _as_headings(row, table.width)
        kinds = [_heading(title, row.unit(i), i).kind for i, title in enumerate(cells)]
        names_frequency = any(map(_names_frequency, cells)) or "frequency" in kinds
        rank = (names_frequency + any(kind in QUANTITIES for kind in kinds), not row.commented)
        is_wordy = any(len(cell.split()) > 3 for cell in cells) and not rank[0]
        is_prose = not names_frequency and (row.commented or is_wordy)
        if cells and not is_prose and rank >= best_rank:
            best, best_rank = replace(row, cells=cells), rank
    return best


def _is_unit_row(table: NumericTable, row: Row) -> bool:
    """Many short words are units to Astropy, so a comment must hold one that suits a spectrum."""
    if not table.is_unit_row(row):
        return False
    stated = [cell for cell in row.cells if not means_no_unit(cell)]
    return not row.commented or any(
        conversion_factor(u, to) for u in stated for to in ("Hz", "s2/Hz")
    )


def _as_headings(row: Row, width: int) -> list[str]:
    """A title as `width` headings, which need not share the data's separator, or else none."""
    text = row.text.strip()
    ways = [row.cells]
    if len(text) <= LONGEST_HEADING:
        ways += [re.split(mark, text) for mark in (r"[,;|\t]", r"\s\s+", r"\s+(?![\s(\[])")]
        if (start := _FREQUENCY_FIRST.match(text)) and (rest := text[start.end() :].strip()):
            has_unit = bool(_name_and_unit(start[1])[1])
            if has_unit or len(rest.split()) <= 2 or _heading(rest, "", 1).kind in QUANTITIES:
                ways.append([start[1], rest])
    fitting = [[cell.strip() for cell in cells] for cells in ways if len(cells) == width > 1]
    return next((cells for cells in fitting if max(len(c.split()) for c in cells) <= 8), [])


def _names_frequency(title: str) -> bool:
    return bool(_NAMES["frequency"].search(_plain_words(title)))


def _frequency_factor_in_prose(table: NumericTable, notes: list[Row]) -> float:
    """The size in Hz of the unit in a note such as "f is in nHz"."""
    factors: set[float | None] = set()
    for row in notes:
        text = row.text or " ".join(row.cells)
        for piece in text.replace(";", ",").split(","):
            if _names_frequency(piece) or re.search(r"\bf\b", piece):
                factors |= {conversion_factor(unit, "Hz") for unit in _UNIT_IN_PROSE.findall(piece)}
        other_units = re.search(r"(?i)\b(?:[mnu\u00b5\u03bc]s|yr|day)(?:\^?[23]|[²³])", text)
        if None in factors or len(factors) > 1 or other_units:
            cause = "the units are unclear. Head the columns like 'f_nHz' and 'psd (s^2/Hz)'"
            raise table.file.error(row.line, cause)
    return next(iter(factors), None) or 1.0


def _layout_from_prose(table: NumericTable, quantity: str | None) -> tuple[Heading, Heading]:
    """With no header the values are a PSD, unless the lines above them hint at something else."""
    factor = _frequency_factor_in_prose(table, table.titles)
    notes = [(row.line, _words(row.text or " ".join(row.cells))) for row in table.titles]
    hints = [(line, found[0]) for line, words in notes if (found := _NO_PSD.search(words))]
    if hints and quantity is None and not any(_PSD_IN_PROSE.search(w) for _, w in notes):
        raise table.file.error(
            hints[0][0],
            f"this mentions {hints[0][1]}, and no heading says what the values are. Head them psd "
            f"(the residual PSD in s^2/Hz), h_c, h2Omega_GW or Omega_GW, or give {QUANTITY_HINT}",
        )
    return Heading("frequency", 0, factor), Heading(quantity or "psd", 1)


def binned_heading(title: str, stated_unit: str, column: int) -> Heading:
    """As for any spectrum, with the further kinds "f_low", "f_high" and "log10_rho"."""
    if _LOG10_RHO.fullmatch(_plain_words(title)) and (
        means_no_unit(stated_unit) or stated_unit == "s"
    ):
        return Heading("log10_rho", column)
    title = re.sub(r"(?i)^(f|freq|nu)(low?|min|hi|high|max)", r"\1_\2", title)
    found = _heading(title, stated_unit, column)
    if found.kind == "frequency":
        edge = next((k for k, words in _EDGES.items() if words.search(found.qualifiers)), None)
        return replace(found, kind=edge, qualifiers="") if edge else found
    return found


def values_heading(headings: list[Heading], kinds: Iterable[str | None]) -> Heading | None:
    """The column of the first of these kinds that the table has, leaving out uncertainties."""
    named = [h for h in headings if not _UNCERTAINTY.search(h.qualifiers)]
    groups = [[h for h in named if h.kind == kind] for kind in kinds]
    return _only(next(filter(None, groups), []))


def _heading(title: str, stated_unit: str, column: int) -> Heading:
    title = re.sub(r" ?\((?:f|nu)\)", "", title[:LONGEST_HEADING].replace("\u03bd", "nu"))
    title, logs = re.subn(r"(?i)^\W{0,2}log[_ {]{0,2}10[_ }]{0,2}", "", title)
    name, unit = _name_and_unit(title[1:-1] if logs and not split_unit(title)[0] else title)
    units = [u for u in (unit, stated_unit) if not means_no_unit(u)]
    words = _plain_words(name)
    kinds = [kind for kind, pattern in _NAMES.items() if pattern.search(words)]
    if "frequency" in kinds and re.fullmatch(r"(?:f|freqs?) psd", words):
        kinds, words = ["frequency"], "f"  # fakepta's name for the frequencies
    kinds = [kind for kind in kinds if kind != "omega" or "h2omega" not in kinds]
    if not kinds and units:
        kinds = [kind for kind in ("frequency", "psd") if conversion_factor(units[0], _UNITS[kind])]
    kind = kinds[0] if kinds else "unknown"
    rest = _NAMES[kind].sub("", words) if kinds else words
    factors = {conversion_factor(u, _UNITS.get(kind, "")) for u in units} or {1.0}
    factor = factors.pop()
    operators = _OPERATOR.search(
        re.sub(r"(\^|\*\*)\{?2|\*", "", name) if kind == "h2omega" else name
    )
    stray_power = kind not in ("psd", "unknown") and re.search(r"^ ?2\b", rest)
    foreign = _FOREIGN.search(rest if kind != "unknown" else re.sub(r"^h2?$", "", rest))
    if factor is None or factors or len(kinds) > 1 or operators or stray_power or foreign:
        return Heading("foreign", column)
    return Heading(kind, column, factor, bool(logs), " ".join(_FILLER.sub("", rest).split()))


def _name_and_unit(title: str) -> tuple[str, str]:
    """Parts `PSD [s^2/Hz]`, `psd_s2_per_Hz`, `f / nHz` and `fnHz`."""
    name, unit = split_unit(title)
    if is_unit(unit) or (name != title and means_no_unit(unit)):
        return name, unit
    if joined := re.fullmatch(r"(?i)(f|freq|frequency|nu)([num\u00b5\u03bc]?hz)", title):
        return joined[1], joined[2]
    if re.search(r"(?i)hz|hertz|\d|\bper\b|_per_", title):
        for gap in list(re.finditer(r"^|[ _/]+", title))[-6:]:
            name, unit = title[: gap.start()], title[gap.end() :]
            if not means_no_unit(unit) and (
                conversion_factor(unit, "Hz") or conversion_factor(unit, "s2/Hz")
            ):
                return name, unit
    return title, ""


def _plain_words(title: str) -> str:
    """The words of a heading, which is normalised so that superscripts become digits."""
    return _words(unicodedata.normalize("NFKC", title[:LONGEST_HEADING]))


def _words(text: str) -> str:
    """Lower case, with Omega spelled out, exponents joined on, and other marks as spaces."""
    text = re.sub(r"\\(?:math|text)?rm|\\text|\^|\*\*|[{}$]", "", text.lower().replace("²", "2"))
    return " ".join(re.sub(r"[\W_]", " ", text.replace("\u03c9", "omega")).split())
