"""Work out from one heading of a spectrum's table what its column holds, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..._checks import Floats
from ...model.strain import QUANTITIES
from ..tables.rows import LONGEST_HEADING
from ..tables.units import conversion_factor, is_unit, means_no_unit, split_unit

QUANTITY_HINT = f"quantity= (--spectrum-quantity), one of {', '.join(QUANTITIES)}"

_STANDARD_UNITS = {"frequency": "Hz", "psd": "s2/Hz", "strain": "", "h2omega": "", "omega": ""}
_H2 = r"h ?(?:0|100)? ?(?:2|sq(?:uared)?)"
_OMEGA = r"(?:omega|om|o(?=gw))(?: ?s?gwb?)?"
# The names of each kind of column, as `_heading_words` spells them. They are tried in this order.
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
# Words that add nothing to the meaning of a heading.
_FILLER = re.compile(r"\b(?:s?gwb?|of|the|in|timing|residuals?|one sided|obs|dimensionless)\b")
# Words that make a known name another quantity, or that are left of a unit we could not read.
_UNSUPPORTED_WORD = re.compile(
    r"\b(?:s ?h|h|h2|hc2|rho|rms|asd|ln|lg|log[a-z]*|sqrt|root|squared?|two sided|angular|arb[a-z]*"
    r"|df|times|per|db|[a-z]?hz|yr|years?|days?|(?:[mun]?s|sec|yr|day)[23]|\d*e ?\d+)\b"
)
_OPERATOR = re.compile(r"[/^*\u00d7\u00b7]")
_UNCERTAINTY = re.compile(
    r"\b(?:err[a-z]*|sigma|std|unc[a-z]*|lo|hi|low|high|lower|upper|min|max)\b"
)


@dataclass(frozen=True)
class Heading:
    """The meaning of a column.

    Attributes:
        kind: "frequency", or one of QUANTITIES. It is "unknown" if the heading names none of them,
            and "unsupported" if it names a quantity or a unit that we cannot convert. A binned
            spectrum also has "f_low", "f_high" and "log10_rho".
        column: The index of the column.
        factor: What converts the column's unit to Hz, to s^2/Hz or to a pure number.
        is_log10: Whether the column holds logarithms.
        qualifiers: The heading's other words, such as "low" in `psd_low`.
    """

    kind: str
    column: int = 0
    factor: float = 1.0
    is_log10: bool = False
    qualifiers: str = ""

    def in_standard_unit(self, numbers: Floats) -> Floats:
        """The column's numbers as values in Hz, in s^2/Hz or with no unit."""
        values = 10.0**numbers if self.is_log10 else numbers
        return self.factor * values


def parse_heading(title: str, stated_unit: str, column: int) -> Heading:
    """Work out what a column holds.

    Args:
        title: The column's heading, which may hold a unit.
        stated_unit: The unit that the table states apart from the heading, or "".
        column: The index of the column.
    """
    title, is_log10 = _without_log10(title)
    name, unit_in_title = name_and_unit(title)
    units = [unit for unit in (unit_in_title, stated_unit) if not means_no_unit(unit)]
    words = _heading_words(name)
    if re.fullmatch(r"(?:f|freqs?) psd", words):  # fakepta's name for the frequencies
        words = "f"

    kinds = _possible_kinds(words, units)
    kind = kinds[0] if kinds else "unknown"
    other_words = _NAMES[kind].sub("", words) if kinds else words
    factor = _common_factor(units, _STANDARD_UNITS.get(kind, ""))
    if factor is None or len(kinds) > 1 or _is_another_quantity(kind, name, other_words):
        return Heading("unsupported", column)

    qualifiers = " ".join(_FILLER.sub("", other_words).split())
    return Heading(kind, column, factor, is_log10, qualifiers)


def parse_binned_heading(title: str, stated_unit: str, column: int) -> Heading:
    """`parse_heading`, with the further kinds "f_low", "f_high" and "log10_rho"."""
    names_log10_rho = _LOG10_RHO.fullmatch(_heading_words(title))
    if names_log10_rho and (means_no_unit(stated_unit) or stated_unit == "s"):
        return Heading("log10_rho", column)

    title = re.sub(r"(?i)^(f|freq|nu)(low?|min|hi|high|max)", r"\1_\2", title)  # fmin is f_min
    heading = parse_heading(title, stated_unit, column)
    if heading.kind == "frequency":
        for edge, pattern in _EDGES.items():
            if pattern.search(heading.qualifiers):
                return replace(heading, kind=edge, qualifiers="")
    return heading


def choose_column(headings: list[Heading], kinds: Iterable[str | None]) -> Heading | None:
    """The column of the first of these kinds that the table has, leaving out uncertainties.

    The result is None if there is no such column, or if it is unclear which of several is meant.
    """
    candidates = [heading for heading in headings if not _UNCERTAINTY.search(heading.qualifiers)]
    for kind in kinds:
        matching = [heading for heading in candidates if heading.kind == kind]
        if matching:
            return unambiguous(matching)
    return None


def unambiguous(headings: list[Heading]) -> Heading | None:
    """The one to use among headings of one kind, or None if that is unclear.

    Of several, it is the first with nothing added to its name, such as `psd` beside `psd_low`.
    Several such headings must all differ in their units, as `f_Hz` and `f_nHz` do.
    """
    if len(headings) == 1:
        return headings[0]
    bare = [heading for heading in headings if not heading.qualifiers]
    scales = {(heading.factor, heading.is_log10) for heading in bare}
    if bare and len(scales) == len(bare):
        return bare[0]
    return None


def names_frequency(title: str) -> bool:
    """Whether some text has a word for frequency in it."""
    return bool(_NAMES["frequency"].search(_heading_words(title)))


def _without_log10(title: str) -> tuple[str, bool]:
    """A title without "log10" in front or an argument such as "(f)", and whether it had log10."""
    title = title[:LONGEST_HEADING].replace("\u03bd", "nu")
    title = re.sub(r" ?\((?:f|nu)\)", "", title)
    title, n_removed = re.subn(r"(?i)^\W{0,2}log[_ {]{0,2}10[_ }]{0,2}", "", title)
    if not n_removed:
        return title, False
    before_brackets, _ = split_unit(title)
    if not before_brackets:  # the brackets are those of log10(...)
        title = title[1:-1]
    return title, True


def _possible_kinds(words: str, units: list[str]) -> list[str]:
    """The kinds of column that a heading's words name, or else those that its unit suits."""
    kinds = [kind for kind, pattern in _NAMES.items() if pattern.search(words)]
    if "h2omega" in kinds and "omega" in kinds:
        kinds.remove("omega")
    if kinds or not units:
        return kinds
    return [
        kind for kind in ("frequency", "psd") if conversion_factor(units[0], _STANDARD_UNITS[kind])
    ]


def _common_factor(units: list[str], target: str) -> float | None:
    """The factor from a column's units to `target`, or None if they disagree or do not suit it."""
    if not units:
        return 1.0
    factors = {conversion_factor(unit, target) for unit in units}
    return factors.pop() if len(factors) == 1 else None


def _is_another_quantity(kind: str, name: str, other_words: str) -> bool:
    """Whether an operator, a power or a word makes the heading something else, such as h_c^2."""
    if kind == "h2omega":  # its square and its product belong to the name
        name = re.sub(r"(\^|\*\*)\{?2|\*", "", name)
    if _OPERATOR.search(name):
        return True
    if kind not in ("psd", "unknown") and re.search(r"^ ?2\b", other_words):
        return True
    if kind == "unknown" and other_words in ("h", "h2"):  # the user may say what this is
        return False
    return bool(_UNSUPPORTED_WORD.search(other_words))


def name_and_unit(title: str) -> tuple[str, str]:
    """Split a title such as `PSD [s^2/Hz]`, `psd_s2_per_Hz`, `f / nHz` or `fnHz`."""
    name, unit = split_unit(title)
    if is_unit(unit) or (name != title and means_no_unit(unit)):
        return name, unit
    joined = re.fullmatch(r"(?i)(f|freq|frequency|nu)([num\u00b5\u03bc]?hz)", title)
    if joined:
        return joined[1], joined[2]
    if not re.search(r"(?i)hz|hertz|\d|\bper\b|_per_", title):
        return title, ""

    # Take the longest ending, of up to six words, that is a unit of frequency or of a PSD.
    gaps = list(re.finditer(r"^|[ _/]+", title))
    for gap in gaps[-6:]:
        unit = title[gap.end() :]
        if means_no_unit(unit):
            continue
        if conversion_factor(unit, "Hz") or conversion_factor(unit, "s2/Hz"):
            return title[: gap.start()], unit
    return title, ""


def _heading_words(title: str) -> str:
    """The words of a heading, which is normalised so that superscripts become digits."""
    return lower_case_words(unicodedata.normalize("NFKC", title[:LONGEST_HEADING]))


def lower_case_words(text: str) -> str:
    """Text in lower case, with Omega spelled out, exponents joined on and other marks as spaces."""
    text = text.lower().replace("²", "2")
    text = re.sub(r"\\(?:math|text)?rm|\\text|\^|\*\*|[{}$]", "", text)
    text = text.replace("\u03c9", "omega")
    return " ".join(re.sub(r"[\W_]", " ", text).split())
