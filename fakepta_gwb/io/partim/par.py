"""Read a par file's timing model, and put it into the one form that PINT accepts.

`io.tempo2` has what TEMPO2 means by a line where PINT would mean something else. This module deals
with the rest: lines that PINT would refuse, though their meaning is clear.
"""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal

from .. import tempo2
from ..inputs.par_noise import is_noise_line
from ..par_lines import EXACT, ParLine, split_par
from ..tables.text import TextFile, is_number
from .flags import Flags
from .selectors import has_idle_dm_errors, has_selector, with_pint_selectors
from .windows import with_complete_dmx

# Lines that are dropped on reading: they describe one set of TOAs or a fit to it, or they are
# added again when a mock is written.
REWRITTEN = (
    *("PSR", "PSRJ", "PSRB", "NTOA", "START", "FINISH", "TRES", "DMRES", "CHI2", "CHI2R"),
    *("TRACK", "MODE", "NITS", "INFO", "EPHVER", "REFPHS", "NSPAN", "TSPAN", "DM_SERIES"),
)
_WIDEBAND_ERRORS = ("DMEFAC", "DMEQUAD")
_NAMES_OF_THINGS = ("BINARY", "CLK", "ECL", "EPHEM", "UNITS")  # their values ignore case
_PINTS_SPELLINGS = {"SI": "TCB", "ELL1K": "ELL1k"}
# PINT does not say which line is at fault if one of these is no finite number.
_NUMBERS = re.compile(r"F0|DM|KIN|DMX(R[12])?_\d+")
_ANGLE = re.compile(r"[+-]?\d{1,2}(:[0-6]?\d){0,2}(\.\d*)?")
# The keys whose value is a date that cannot be fitted, and those that have no fit flag.
_NEVER_FITTED = re.compile(r"\w*EPOCH|TZR\w+|\w*XR[12]_\d+|GLEP_\d+|DMX")
_HAS_NO_FIT_FLAG = re.compile(r"WAVE\d+|S?IFUNC\d*")


@dataclass(frozen=True)
class Par:
    """A timing model, as read from a par file.

    Attributes:
        lines: The lines for PINT, without the pulsar's name, the noise and the ephemeris.
        in_tempo2: Whether the file is TEMPO2's.
        ephemeris: The name of the solar-system ephemeris, such as "DE440".
        clock: The time standard, such as "TT(BIPM2021)".
        has_site_clocks: Whether the TOAs are to be corrected for their site's clock.
        counts_pulses: Whether the -pn flags are meant to be used, provided that every TOA has one.
        window: The MJDs of START and FINISH, where they tell TEMPO2 to leave out the TOAs beyond
            them. Otherwise they are 0 and infinity.
        stated_rms: TRES, the rms in seconds that the file's own fit left, or 0 if it has none.
        assumptions: What had to be assumed or left out, each as the rest of a sentence.
    """

    lines: list[ParLine]
    in_tempo2: bool
    ephemeris: str
    clock: str
    has_site_clocks: bool
    counts_pulses: bool
    window: tuple[float, float]
    stated_rms: float
    assumptions: list[str]


def read_par(file: TextFile, flags: Flags) -> Par:
    """Read the timing model of a par file.

    If PINT would apply a JUMP to the wrong TOAs, a new flag for that JUMP is added to `flags`.
    """
    program = tempo2.program_of(file.text)
    in_tempo2 = program == tempo2.TEMPO2
    assumptions: list[str] = []

    unread_keys = tempo2.KEYS_FOR_PINT_ALONE if in_tempo2 else ()
    lines = [line for line in split_par(file.text) if line.key not in unread_keys]
    lines = tempo2.with_usual_keys(_timing_lines(lines))
    lines = _with_frequencies(list(map(_tidied, lines)), file)
    lines = _last_of_each(lines, [] if in_tempo2 else assumptions)
    _check_values(lines, file)
    stated = {line.key: line for line in lines}
    if "F0" not in stated or not stated.keys() & {"RAJ", "ELONG"}:
        raise file.error(None, "it needs F0 and a position: RAJ and DECJ, or ELONG and ELAT")
    if not stated.keys() & {"UNITS", "EPHVER"}:
        assumptions.append("there is no UNITS line, so it is TDB as in PINT, not TCB as in TEMPO2")

    lines = tempo2.with_defaults(lines, program)
    if in_tempo2:
        lines = _without_solar_wind_model(tempo2.as_tempo2_means(lines), assumptions)
        if tempo2.has_two_inclinations(stated):
            assumptions.append("the Shapiro delay follows KIN as in PINT, not SINI as in TEMPO2")
    by_key = {line.key: line for line in lines}
    clock = _time_standard(by_key["CLK"].value, assumptions)

    lines = [line for line in lines if line.key not in (*REWRITTEN, "EPHEM", "CLK")]
    lines = [_reworded(line, by_key) for line in _with_one_inclination(lines, by_key)]
    lines += _missing_lines(by_key, clock)
    lines = with_complete_dmx(lines, assumptions)
    if has_idle_dm_errors(lines, flags):
        assumptions.append("a DMEFAC or DMEQUAD selects no TOA, and so scales no DM error")
    return Par(
        lines=with_pint_selectors(lines, file, flags),
        in_tempo2=in_tempo2,
        ephemeris=by_key["EPHEM"].value,
        clock=clock,
        has_site_clocks=by_key["CLK"].value != "UNCORR" or program == tempo2.PINT,
        counts_pulses=_counts_pulses(by_key),
        window=(_flagged_date(by_key, "START", 0), _flagged_date(by_key, "FINISH", math.inf)),
        stated_rms=_stated_rms(by_key),
        assumptions=assumptions,
    )


def _timing_lines(lines: list[ParLine]) -> list[ParLine]:
    """The lines that are not about noise."""
    needed = set(_WIDEBAND_ERRORS)
    if any(re.fullmatch(r"CM\d*|CMX_\d+|CMWX\w+", line.key) for line in lines):
        needed.add("TNCHROMIDX")  # it is also the index of the model's chromatic delays

    def is_noise(key: str) -> bool:
        return key not in needed and (is_noise_line([key]) or key.startswith("TNSUBTRACT"))

    return [line for line in lines if not is_noise(line.key)]


def _tidied(line: ParLine) -> ParLine:
    """The line with its key, its numbers and its fit flag in the forms that PINT reads."""
    window = re.fullmatch(r"(DMX|DMXR1|DMXR2)_(\d{1,9})", line.key)
    if window:
        line = replace(line, key=f"{window[1]}_{int(window[2]):04}")
    if line.key in _NAMES_OF_THINGS:
        name = line.value.upper()
        return line.with_values(_PINTS_SPELLINGS.get(name, name)) if name else line
    if has_selector(line) or _HAS_NO_FIT_FLAG.fullmatch(line.key):
        return line

    values = [word.lower().replace("d", "e") if is_number(word) else word for word in line.values]
    if _NEVER_FITTED.fullmatch(line.key):
        return line.with_values(*values[:1])
    if values[1:2] == ["2"]:  # a fit across several pulsars; PINT would take it for an error
        values[1] = "1"
    return line.with_values(*values)


def _check_values(lines: list[ParLine], file: TextFile) -> None:
    for line in lines:
        if _NUMBERS.fullmatch(line.key) and not math.isfinite(line.exact_value):
            raise file.error(line.number, f"{line.key} must be a finite number")
        if line.key == "F0" and line.exact_value <= 0:
            raise file.error(line.number, "the spin frequency must be above zero")
        if line.key in ("RAJ", "DECJ") and not _ANGLE.fullmatch(line.value):
            raise file.error(line.number, f"{line.key} must look like 04:12:17.35")


def _with_frequencies(lines: list[ParLine], file: TextFile) -> list[ParLine]:
    """The lines with F0 and F1 in the place of a period P0 and its derivative P1."""
    result: list[ParLine] = []
    for line in lines:
        if line.key == "P0":
            line = replace(_reciprocal(line, seconds=1), key="F0")
        elif line.key == "P1":
            spins = [earlier.exact_value for earlier in result if earlier.key == "F0"]
            if not spins:
                raise file.error(line.number, "P1 needs P0 or F0 above it")
            # P1 is given in units of 1e-15.
            factor = EXACT.multiply(EXACT.power(spins[-1], 2), Decimal("-1e-15"))
            line = replace(line.scaled(factor), key="F1")
        result.append(line)
    return result


def _reciprocal(period: ParLine, seconds: int) -> ParLine:
    """The line with a frequency in Hz, for a period whose unit is this many seconds."""
    frequency = EXACT.divide(Decimal(1), EXACT.multiply(period.exact_value, seconds))
    return period.with_values(str(frequency), "1" if period.is_free else "0")


def _last_of_each(lines: list[ParLine], assumptions: list[str]) -> list[ParLine]:
    """Keep the last line of each key that may occur only once. Drop settings with no value."""
    kept: dict[str | int, ParLine] = {}
    for index, line in enumerate(lines):
        if has_selector(line):
            kept[index] = line
            continue
        if not line.values and line.key in (*_NAMES_OF_THINGS, *tempo2.SWITCHES):
            continue
        earlier = kept.get(line.key, line)
        differs = earlier.value != line.value and earlier.exact_value != line.exact_value
        if differs and line.key not in REWRITTEN:
            assumptions.append(f"{line.key} is given twice, and the last line holds")
        kept[line.key] = line
    return list(kept.values())


def _without_solar_wind_model(lines: list[ParLine], assumptions: list[str]) -> list[ParLine]:
    """Drop TEMPO2's SWM 1, which needs maps of the Sun. PINT's SWM 1 is another model."""
    if any(line.text == "SWM 1" for line in lines):
        assumptions.append("the solar wind is spherical, as PINT lacks TEMPO2's model SWM 1")
    return [line for line in lines if line.key != "SWM"]


def _time_standard(clock: str, assumptions: list[str]) -> str:
    """The value of CLK that PINT is given. It knows only TAI and the BIPM's yearly tables."""
    if clock == "TT(BIPM)":
        return next(default.in_pint for default in tempo2.DEFAULTS if default.key == "CLK")
    if re.fullmatch(r"TT\(BIPM\w+\)", clock):
        return clock
    if clock not in ("TT(TAI)", "UTC(BIPM)", "UNCORR"):
        assumptions.append(f"TT(TAI) stands in for the clock {clock[:40]}, which PINT lacks")
    return "TT(TAI)"


def _with_one_inclination(lines: list[ParLine], by_key: dict[str, ParLine]) -> list[ParLine]:
    """Resolve `SINI KIN`, which ties the sine of the inclination to the angle KIN."""
    if "SINI" not in by_key or by_key["SINI"].value.upper() != "KIN" or "KIN" not in by_key:
        return lines
    if "KOM" in by_key:  # PINT's model DDK does that by itself
        return [line for line in lines if line.key != "SINI"]

    angle = by_key["KIN"]
    sine = math.sin(math.radians(angle.exact_value))
    sini = ParLine("SINI", (repr(sine), str(int(angle.is_free))), angle.number)
    return [sini, *(line for line in lines if line.key not in ("SINI", "KIN"))]


def _reworded(line: ParLine, by_key: dict[str, ParLine]) -> ParLine:
    """A line in the form that PINT accepts, where that depends on the other lines."""
    if line.key == "PB" and "FB1" in by_key and "FB0" not in by_key:
        # TEMPO2 accepts FB1 beside PB or FB0, but PINT only beside FB0.
        return replace(_reciprocal(line, seconds=86400), key="FB0")
    if line.key in tempo2.SWITCHES:
        is_on = line.value.upper() in ("Y", "YES", "T", "TRUE", "1")
        return line.with_values("Y" if is_on else "N")

    series = by_key.get("DM_SERIES")
    if series and series.value.upper().startswith("P") and re.fullmatch(r"DM\d", line.key):
        # A plain polynomial. PINT has only the Taylor series, whose terms are divided by n!.
        return line.scaled(math.factorial(int(line.key[2])))
    return line


def _missing_lines(by_key: dict[str, ParLine], clock: str) -> list[ParLine]:
    """The time standard, and the lines that PINT needs though a file may leave them out."""
    lines = [ParLine("CLK", (clock,))]
    if "DM" not in by_key:
        lines.append(ParLine("DM", ("0",)))
    for series in ("F", "FB", "FD", "DM", "CM"):
        orders = [int(key[len(series) :]) for key in by_key if re.fullmatch(rf"{series}\d\d?", key)]
        gaps = sorted(set(range(1, max(orders, default=0))) - set(orders))
        lines += [ParLine(f"{series}{order}", ("0",)) for order in gaps]

        epoch = f"{series}EPOCH"
        if orders and series in ("DM", "CM") and epoch not in by_key and "PEPOCH" in by_key:
            lines.append(ParLine(epoch, by_key.get("DMEPOCH", by_key["PEPOCH"]).values))
    return lines


def _counts_pulses(by_key: dict[str, ParLine]) -> bool:
    """Whether -pn flags apply. TEMPO2, whose files have EPHVER, needs TRACK -2 for that."""
    if "TRACK" in by_key:
        return by_key["TRACK"].exact_value == -2
    return "EPHVER" not in by_key


def _flagged_date(by_key: dict[str, ParLine], key: str, default: float) -> float:
    """The MJD of START or FINISH. TEMPO2 obeys each only if its fit flag is 1."""
    line = by_key.get(key)
    if line is None or not line.is_free or line.exact_value.is_nan():
        return default
    return float(line.exact_value)


def _stated_rms(by_key: dict[str, ParLine]) -> float:
    microseconds = by_key.get("TRES", ParLine("TRES")).exact_value
    return 1e-6 * float(microseconds) if microseconds.is_finite() else 0.0
