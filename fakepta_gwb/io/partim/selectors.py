"""Par lines that apply to some of the TOAs, such as JUMPs.

Such a line has a selector between its key and its value: `-flag value`, `NAME text`, `TEL site`,
`MJD first last` or `FREQ low high`. Each becomes one that picks the same TOAs in both programs.
"""

import re

from ..par_lines import ParLine
from ..tables.text import TextFile, is_number
from .flags import Flags
from .pint_setup import known_sites

_KEYS = re.compile(r"JUMP|FDJUMP\d+|FDJUMPDM|DMJUMP|DMEFAC|DMEQUAD")
_RANGES = ("MJD", "FREQ")


def has_selector(line: ParLine) -> bool:
    """Whether the line is of a kind that selects TOAs, and so may occur many times."""
    return bool(_KEYS.fullmatch(line.key))


def has_idle_dm_errors(lines: list[ParLine], flags: Flags) -> bool:
    """Whether a DMEFAC or DMEQUAD line selects no TOA, though the TOAs have DM measurements."""
    for line in lines:
        has_flag = line.value.startswith("-") and len(line.values) > 1
        is_dm_error = line.key in ("DMEFAC", "DMEQUAD") and "pp_dm" in flags.columns
        if is_dm_error and has_flag and not flags.rows(line.value.lstrip("-"), line.values[1]):
            return True
    return False


def with_pint_selectors(lines: list[ParLine], file: TextFile, flags: Flags) -> list[ParLine]:
    """The lines with selectors that PINT reads correctly. New flags go into `flags` if need be."""
    result = []
    used_selectors = set()
    for line in lines:
        if has_selector(line):
            selector, rest = _split(line, file)
            # TEMPO2 adds up two lines with one selector, where PINT lets the second win.
            is_repeat = (line.key, *selector) in used_selectors
            used_selectors.add((line.key, *selector))
            words = _pint_selector(selector, flags, is_repeat).split()
            line = line.with_values(*words, *_value_and_fit_flag(line.key, rest))
        result.append(line)
    return result


def _split(line: ParLine, file: TextFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words of a line's selector, and those after it."""
    kind = line.value if line.value.startswith("-") else line.value.upper()
    length = 3 if kind in _RANGES else 2
    arguments = line.values[1:length]

    is_known = kind.startswith("-") or kind in ("NAME", "TEL", *_RANGES)
    has_numbers = all(is_number(word) and "," not in word for word in arguments)
    if not is_known or len(line.values) < length or (kind in _RANGES and not has_numbers):
        raise file.error(
            line.number,
            f"{line.key} must go on with '-flag value', 'MJD first last', 'FREQ low high', "
            "'NAME text' or 'TEL site', to say which TOAs it is for",
        )
    return (kind, *arguments), line.values[length:]


def _pint_selector(selector: tuple[str, ...], flags: Flags, is_repeat: bool) -> str:
    kind, *arguments = selector
    toas = flags.toas
    if kind.startswith("-"):
        return flags.selector(kind.lstrip("-"), arguments[0], distinct=is_repeat)
    if kind == "NAME":
        rows = {row for row, toa in enumerate(toas) if arguments[0] in toa.name}
        return flags.add_flag("name", arguments[0], rows)
    if kind == "TEL":
        return flags.add_flag("tel", arguments[0], _rows_of_site(arguments[0], flags))

    low, high = (float(word.lower().replace("d", "e")) for word in arguments)
    values = [toa.mjd if kind == "MJD" else float(toa.freq) for toa in toas]
    # The upper end of a range belongs to it in PINT, but not in TEMPO2.
    if high not in values and not is_repeat:
        return f"{kind} {low!r} {high!r}"
    rows = {row for row, value in enumerate(values) if low <= value < high}
    if not flags.in_tempo2:
        rows |= {row for row, value in enumerate(values) if value == high}
    return flags.add_flag(kind, "_".join(arguments), rows)


def _rows_of_site(site: str, flags: Flags) -> set[int]:
    """The rows that `TEL site` selects. In TEMPO2 those are the TOAs of all the other sites."""
    names = known_sites()
    wanted = names.get(site.lower())
    is_there = [names.get(toa.site.lower()) == wanted for toa in flags.toas]
    rows = {row for row, at_site in enumerate(is_there) if at_site}
    return set(range(len(is_there))) - rows if flags.in_tempo2 else rows


def _value_and_fit_flag(key: str, words: tuple[str, ...]) -> tuple[str, ...]:
    if not words and "JUMP" in key:
        return "0", "1"  # a jump that has no value yet is there to be fitted
    return tuple(word.lower().replace("d", "e") if is_number(word) else word for word in words)
