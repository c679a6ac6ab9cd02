"""Read a par file's timing model, and reword it so that PINT understands it as TEMPO2 does."""

from dataclasses import dataclass
from decimal import Context, Decimal

from ..inputs.par_noise import is_noise_line
from ..tables.text import TextFile, is_number, tidy
from .escaping import escape
from .flags import Flags

# Lines that are dropped on reading: they describe one set of TOAs or a fit to it, or they are
# added again when a mock is written.
REWRITTEN = (
    *("PSR", "PSRJ", "PSRB", "NTOA", "START", "FINISH", "TRES", "DMRES", "CHI2", "CHI2R"),
    *("TRACK", "MODE", "NITS", "INFO", "EPHVER"),
)
_WIDEBAND_ERRORS = ("DMEFAC", "DMEQUAD")

_Words = list[str]  # one line of the file, split at spaces


@dataclass(frozen=True)
class Par:
    """A timing model, as read from a par file.

    Attributes:
        lines: The lines for PINT, without the pulsar's name, the noise and the ephemeris.
        ephemeris: The name of the solar-system ephemeris, such as "DE440".
        clock: The value of CLK, such as "TT(BIPM2021)", or "" if there is none.
        reference_site: Maps the value of TZRSITE, if there is one, to its file and line.
        counts_pulses: Whether the -pn flags are meant to be used, provided that every TOA has one.
        window: The MJDs of START and FINISH, where they tell TEMPO2 to leave out the TOAs beyond
            them. Otherwise they are 0 and infinity.
    """

    lines: list[str]
    ephemeris: str
    clock: str
    reference_site: dict[str, str]
    counts_pulses: bool
    window: tuple[float, float]


def read_par(file: TextFile, flags: Flags) -> Par:
    """Read the timing model of a par file.

    If PINT would apply a JUMP to the wrong TOAs, a new flag for that JUMP is added to `flags`.
    """
    all_rows = [_split_line(line) for line in tidy(file.text).split("\n")]
    rows = [words for words in all_rows if words and words[0] != "C"]
    # For each key, the word after it in upper case, or "" if there is none.
    settings = {words[0]: "".join(words[1:2]).upper() for words in rows}
    has_position = any(key in settings for key in ("RAJ", "RA", "ELONG", "LAMBDA"))
    if "F0" not in settings or not has_position:
        raise file.error(None, "it needs F0 and a position: RAJ and DECJ, or ELONG and ELAT")

    return Par(
        lines=_timing_lines(rows, settings, flags),
        ephemeris=settings.get("EPHEM") or "DE440",
        clock=settings.get("CLK") or settings.get("CLOCK", ""),
        reference_site=_reference_site(file, all_rows),
        counts_pulses=_counts_pulses(settings),
        window=_fit_window(rows),
    )


def _split_line(line: str) -> _Words:
    """The words of a line before any #, with the first in upper case."""
    words = line.partition("#")[0].split()
    if words:
        words[0] = words[0].upper()
    return words


def _timing_lines(rows: list[_Words], settings: dict[str, str], flags: Flags) -> list[str]:
    """The lines of the timing model, reworded for PINT."""
    in_tcb = _is_in_tcb(settings)
    is_chromatic = any(key == "CM" or key.startswith(("CMX_", "CMWX")) for key in settings)
    dropped_keys = {*REWRITTEN, "EPHEM"}
    lines = []
    if in_tcb:
        lines.append("UNITS TCB")
        dropped_keys.add("UNITS")
    if settings.get("DM_SERIES") == "TAYLOR":  # this is the only kind that PINT has
        dropped_keys.add("DM_SERIES")

    used_selectors: set[tuple[str, str, str]] = set()
    for key, *values in rows:
        if _is_noise(key, is_chromatic) or key in dropped_keys:
            continue
        key, values = _reworded(key, values, settings)
        values = _with_pint_selector(key, values, flags, used_selectors)
        lines.append(" ".join(map(escape, [key, *values])))
    return lines


def _is_in_tcb(settings: dict[str, str]) -> bool:
    """Whether the model is in TCB, which is the default in the files that TEMPO2 writes."""
    if "UNITS" in settings:
        return settings["UNITS"] in ("TCB", "SI")
    return settings.get("EPHVER") == "5"


def _is_noise(key: str, is_chromatic: bool) -> bool:
    """Whether a line is about noise. `is_chromatic` says if the model has chromatic delays."""
    if key in _WIDEBAND_ERRORS or (key == "TNCHROMIDX" and is_chromatic):
        return False  # the timing model needs these
    return is_noise_line([key]) or key.startswith("TNSUBTRACT")


def _reworded(key: str, values: _Words, settings: dict[str, str]) -> tuple[str, _Words]:
    """A line's key and values in the form that PINT accepts."""
    if key == "PB" and "FB1" in settings and "FB0" not in settings:
        # TEMPO2 accepts FB1 beside PB or FB0, but PINT only beside FB0.
        return "FB0", _as_frequency(values)
    if key in ("CLK", "CLOCK", "UNITS"):
        return key, [settings[key]]
    if key == "PLANET_SHAPIRO":
        is_on = settings[key] in ("Y", "YES", "T", "TRUE", "1")
        return key, ["Y" if is_on else "N"]
    return key, values


def _as_frequency(period_values: _Words) -> _Words:
    """Convert PB's value in days and its fit flag to FB0's value in Hz and its fit flag."""
    exact = Context(prec=25, traps=[])
    period_text = "".join(period_values[:1]).lower().replace("d", "e")
    period_seconds = exact.multiply(exact.create_decimal(period_text), 86400)
    frequency = exact.divide(Decimal(1), period_seconds)
    return [str(frequency), *period_values[1:2]]


def _with_pint_selector(
    key: str, values: _Words, flags: Flags, used_selectors: set[tuple[str, str, str]]
) -> _Words:
    """A line's values, with any selector replaced by one that picks the right TOAs in PINT.

    `used_selectors` collects the key, flag and value of the lines so far.
    """
    if len(values) < 2:
        return values

    is_jump = "JUMP" in key
    if (is_jump or key in _WIDEBAND_ERRORS) and values[0].startswith("-"):
        flag = values[0].lstrip("-")
        value = values[1]
        # TEMPO2 adds up two lines with one selector, where PINT lets the second win.
        is_repeat = (key, flag, value) in used_selectors
        selector = flags.selector(flag, value, distinct=is_repeat)
        used_selectors.add((key, flag, value))
    elif is_jump and values[0].upper() == "NAME":
        selector = flags.name_selector(values[1])
    else:
        return values
    return [*selector.split(), *values[2:]]


def _reference_site(file: TextFile, all_rows: list[_Words]) -> dict[str, str]:
    sites = {}
    for number, words in enumerate(all_rows, 1):
        if len(words) > 1 and words[0] == "TZRSITE":
            sites[words[1]] = f"{file.path}, line {number}"
    return sites


def _counts_pulses(settings: dict[str, str]) -> bool:
    """Whether -pn flags apply. TEMPO2, whose files have EPHVER, needs TRACK -2 for that."""
    if "TRACK" in settings:
        return settings["TRACK"] == "-2"
    return "EPHVER" not in settings


def _fit_window(rows: list[_Words]) -> tuple[float, float]:
    """START and FINISH as MJDs. TEMPO2 obeys each only if its fit flag is 1."""
    flagged = {words[0]: words[1] for words in rows if words[2:3] == ["1"] and is_number(words[1])}
    start = _as_float(flagged.get("START", "0"))
    finish = _as_float(flagged.get("FINISH", "inf"))
    return start, finish


def _as_float(word: str) -> float:
    """Read a number that may have Fortran's D for its exponent, or a decimal comma."""
    return float(word.lower().replace("d", "e").replace(",", "."))
