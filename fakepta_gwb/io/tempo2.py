"""Where TEMPO2 and PINT read the same par or tim file differently.

This package times pulsars with PINT, so a file of TEMPO2's is reworded until PINT finds in it what
TEMPO2 would. A mock is worded so that both programs find the same. The tables here serve both
directions. They describe TEMPO2 2023.05 and PINT 1.1.8.
"""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache

from .par_lines import ParLine, split_par

TEMPO2 = "TEMPO2"
PINT = "PINT"
TEMPO = "TEMPO"  # TEMPO2's forerunner, which it imitates if a file has EPHVER 2

Flag = tuple[str, str]  # a TOA's flag without its dash, and its value


@dataclass(frozen=True)
class Default:
    """A setting for which the two programs assume different values.

    Attributes:
        key: The key of its line.
        in_tempo2: What TEMPO2 takes if the line is absent.
        in_pint: What PINT takes.
        needs: The setting matters only beside a key that starts with this.
        in_tempo: What TEMPO takes, if that differs from PINT's value.
    """

    key: str
    in_tempo2: str
    in_pint: str
    needs: str = ""
    in_tempo: str = ""

    def value_in(self, program: str | None) -> str:
        if program == TEMPO2:
            return self.in_tempo2
        return self.in_tempo if program == TEMPO and self.in_tempo else self.in_pint


DEFAULTS = (
    Default("UNITS", "TCB", "TDB"),
    Default("EPHEM", "DE405", "DE440"),  # for PINT, it is this package that chooses
    Default("CLK", "TT(TAI)", "TT(BIPM2023)", in_tempo="TT(TAI)"),
    Default("NE_SW", "4", "0", in_tempo="9.961"),
    Default("CORRECT_TROPOSPHERE", "Y", "N"),
    Default("PLANET_SHAPIRO", "Y", "N"),
    Default("DILATEFREQ", "Y", "N"),
    Default("ECL", "IERS2003", "IERS2010", needs="ELONG", in_tempo="IERS1992"),
    Default("FDJUMPLOG", "N", "Y", needs="FDJUMP"),
    Default("NHARMS", "4", "7", needs="H4"),
)

# Other spellings of a key, each with the one that is used here.
ALIASES = {
    "RA": "RAJ",
    "DEC": "DECJ",
    "LAMBDA": "ELONG",
    "BETA": "ELAT",
    "PMLAMBDA": "PMELONG",
    "PMBETA": "PMELAT",
    "F": "F0",
    "P": "P0",
    "PDOT": "P1",
    "FB": "FB0",
    "E": "ECC",
    "ECCDOT": "EDOT",
    "XDOT": "A1DOT",
    "A1DOT2": "X2DOT",
    "STIGMA": "STIG",
    "VARSIGMA": "STIG",
    "NHARM": "NHARMS",
    "CLOCK": "CLK",
    "NE1AU": "NE_SW",
    "SOLARN0": "NE_SW",
    "TZRFREQ": "TZRFRQ",
    "WEIGHT": "MODE",
}
KEYS_FOR_PINT_ALONE = ("NHARMS", "ECL")  # TEMPO2 keeps its default, whatever these say
KEYS_FOR_TEMPO2_ALONE = ("NHARM", "FDJUMP_SCALE")  # a mock has these beside PINT's own keys
SWITCHES = ("CORRECT_TROPOSPHERE", "PLANET_SHAPIRO", "DILATEFREQ")
# What the keyword TEMPO1 stands for.
_AS_TEMPO = ("UNITS TDB", "DILATEFREQ N", "PLANET_SHAPIRO N", "CORRECT_TROPOSPHERE N")

# PINT's unit for these is 1e-12 per second. TEMPO2's is that too for a value above the threshold,
# but 1 per second for a smaller one.
_ECCENTRICITY_RATES = ("EPS1DOT", "EPS2DOT")
_RATE_THRESHOLD = Decimal("1e-7")

# Delays of PINT's that TEMPO2 lacks or defines otherwise. The first key stands for its family.
_OTHER_DELAYS = re.compile(
    r"(SWXDM|CMX|WXSIN|DMWXSIN|CMWXSIN|PWEP|CHROMGAUSS_LOGAMP)_0*1|FDJUMPDM|NE_SW1|SWM|BINARY2|CM2?"
)

# Flags that move a TOA. If one repeats, TEMPO2 adds the values and PINT takes the last.
SUMMED_FLAGS = ("to", "padd")
# Flags that only TEMPO2 applies, and the one that only PINT does. To the other they are labels.
TEMPO2_ONLY_FLAGS = ("addsat", "radd", "dm", "dmo", "pnadd")
PINT_ONLY_FLAG = "phase"
LONGEST_FLAG = 31  # TEMPO2 cannot select TOAs by a value that has more characters

BARYCENTRE = ("@", "bat")  # TEMPO2 applies no dispersion at these sites
SITE_NAMES = {"geocenter": "coe"}  # PINT's names that TEMPO2 lacks, each with one that both have
# Sites that TEMPO2's catalogue puts elsewhere than PINT's does, each with the distance in metres.
MOVED_SITES = {"gmrt": 750, "fast": 16_670}
ECORR_SECONDS = 1.0  # TEMPO2 gives all TOAs this close one ECORR offset, whatever their backends


def program_of(par_text: str) -> str | None:
    """`PINT`, `TEMPO2` or `TEMPO`, if a par file shows which it is for, and otherwise None."""
    if re.search(r"(?m)^[#\s]*PINT_version", par_text[:10_000]):
        return PINT
    versions = re.findall(r"(?im)^[ \t]*EPHVER[ \t]+(\S+)", par_text)
    version = versions[-1].upper().partition(".")[0] if versions else ""
    return {"5": TEMPO2, "TEMPO2": TEMPO2, "2": TEMPO, "TEMPO1": TEMPO}.get(version)


def with_usual_keys(lines: list[ParLine]) -> list[ParLine]:
    """The lines with one spelling for each key, and the keyword TEMPO1 written out."""
    result = []
    for line in lines:
        if line.key == "TEMPO1":
            result += [ParLine.of(text, line.number) for text in _AS_TEMPO]
        elif line.key == "FDJUMP_SCALE":  # later versions of TEMPO2 have this
            is_log = line.value.upper() == "LOG"
            result.append(ParLine("FDJUMPLOG", ("Y" if is_log else "N",), line.number))
        else:
            key = re.sub(r"^FD(\d+)JUMP$", r"FDJUMP\1", line.key)
            result.append(replace(line, key=ALIASES.get(key, key)))
    return result


def with_defaults(lines: list[ParLine], program: str | None) -> list[ParLine]:
    """The lines, with each setting that they leave out stated as `program` would take it."""
    keys = {line.key for line in lines}
    added = []
    for default in DEFAULTS:
        matters = any(key.startswith(default.needs) for key in keys)
        if matters and default.key not in keys:
            added.append(ParLine(default.key, (default.value_in(program),)))
    return [*lines, *added]


def as_tempo2_means(lines: list[ParLine]) -> list[ParLine]:
    """The lines of a file of TEMPO2's, reworded for PINT. No key may have two lines."""
    by_key = {line.key: line for line in lines}
    ignored = _ignored_keys(by_key)
    return [_line_as_tempo2_means(line, by_key) for line in lines if line.key not in ignored]


def has_two_inclinations(by_key: dict[str, ParLine]) -> bool:
    """Whether TEMPO2 would take the Shapiro delay from SINI, where PINT takes it from KIN."""
    if not by_key.keys() >= {"KIN", "KOM", "M2"}:
        return False
    return "SINI" not in by_key or by_key["SINI"].value.upper() != "KIN"


def _ignored_keys(by_key: dict[str, ParLine]) -> set[str]:
    """The keys that TEMPO2 passes over, but PINT would use or refuse."""
    binary = by_key["BINARY"].value.upper() if "BINARY" in by_key else ""
    ignored = {"IPM"}
    if "H4" in by_key:
        ignored.add("STIG")
    if binary == "BT":
        ignored |= {"M2", "SINI"}
    if "TNCHROMIDX" not in by_key:
        ignored |= {key for key in by_key if re.fullmatch(r"CM\d*", key)}

    # The Shapiro delay has two sets of parameters, and each binary model reads only one.
    has_orthometric_pair = "H3" in by_key and ("H4" in by_key or "STIG" in by_key)
    is_orthometric_t2 = binary == "T2" and "EPS1" in by_key and has_orthometric_pair
    if binary in ("ELL1H", "DDH") or is_orthometric_t2:
        return ignored | {"M2", "SINI"}
    return ignored | {"H3", "H4", "STIG", "NHARMS"}


def _line_as_tempo2_means(line: ParLine, by_key: dict[str, ParLine]) -> ParLine:
    key = line.key
    if key in SWITCHES:
        return line.with_values("Y" if line.value.startswith(("1", "y", "Y")) else "N")
    if key in _ECCENTRICITY_RATES and _is_small(line):
        return line.scaled(10**12)
    is_wind_off = "IPM" in by_key and by_key["IPM"].exact_value == 0
    # Of the chromatic series, TEMPO2 applies only the derivatives.
    if key == "CM" or (key == "NE_SW" and is_wind_off):
        return line.with_values("0")
    if key in ("ELONG", "ELAT"):  # freeing either frees both
        if any(by_key[name].is_free for name in by_key.keys() & {"ELONG", "ELAT"}):
            return line.with_values(line.value, "1", *line.values[2:])
    elif re.fullmatch(r"CM\d", key):  # PINT's series has factorials, and TEMPO2's has none
        return line.scaled(math.factorial(int(key[2])))
    return line


def _is_small(rate: ParLine) -> bool:
    value = rate.exact_value
    return value.is_finite() and abs(value) <= _RATE_THRESHOLD


@lru_cache(maxsize=256)
def for_both(par: str) -> str:
    """The text of a timing model of PINT's, reworded so that TEMPO2 reads it as PINT does."""
    lines = with_defaults(with_usual_keys(split_par(par)), PINT)
    texts = []
    for line in lines:
        texts += _texts_for_both(line)
    return "\n".join([*dict.fromkeys(texts), ""])


def _texts_for_both(line: ParLine) -> list[str]:
    if line.key in _ECCENTRICITY_RATES and _is_small(line):
        return [line.scaled(0).text]  # to PINT it is as good as zero, and to TEMPO2 it is not
    if line.text == "CLK UNCORR":
        return ["CLK TT(TAI)"]  # PINT corrects the site's clock all the same
    if line.key == "NHARMS":
        return [line.text, f"NHARM {line.value}"]
    if line.key.startswith("IFUNC") and len(line.values) == 2:
        return [f"{line.text} 0"]  # TEMPO2 reads three numbers, even from the next line
    if line.text == "FDJUMPLOG Y":
        return [line.text, "FDJUMP_SCALE LOG"]
    return [line.text]


@lru_cache(maxsize=256)
def remaining_differences(par: str) -> list[str]:
    """What TEMPO2 reads differently in a text from `for_both`, and cannot fit away."""
    by_key = {line.key: line for line in split_par(par)}

    def text(key: str) -> str:
        return by_key[key].value if key in by_key else ""

    def value(key: str) -> float:
        return float(by_key[key].exact_value) if key in by_key else 0.0

    def are_free(*keys: str) -> bool:
        return all(key in by_key and by_key[key].is_free for key in keys)

    is_ell1 = text("BINARY").startswith("ELL1")
    # The part of the second order in the eccentricity that no parameter absorbs, in seconds.
    third_harmonic = 3 / 8 * value("A1") * (value("EPS1") ** 2 + value("EPS2") ** 2)
    applies = {
        "logarithmic FDJUMPs, which TEMPO2 2023.05 takes as linear": text("FDJUMPLOG") == "Y",
        "ELL1H with STIG, unless A1 and EPS1 are fitted": (
            is_ell1 and value("STIG") != 0 and not are_free("A1", "EPS1")
        ),
        f"ELL1 of so eccentric an orbit, by {1e9 * third_harmonic:.0f} ns": third_harmonic > 1e-8,
        f"ECL {text('ECL')}, unless the position is fitted": (
            text("ECL") not in ("", "IERS2003") and not are_free("ELONG", "ELAT")
        ),
    }
    differences = [difference for difference, is_there in applies.items() if is_there]
    used_keys = [key for key, line in by_key.items() if line.is_free or line.exact_value != 0]
    return differences + list(filter(_OTHER_DELAYS.fullmatch, used_keys))


def flags_as_tempo2_means(flags: list[Flag], in_tempo2: bool) -> list[Flag]:
    """One TOA's flags with repeated offsets added up, as PINT does not do that.

    With `in_tempo2`, a flag that only PINT would apply is renamed, and so becomes a label.
    """
    result = []
    offsets: dict[str, list[str]] = {}
    for flag, value in flags:
        name = flag if in_tempo2 else flag.lower()  # PINT ignores the case
        if name in SUMMED_FLAGS:
            offsets.setdefault(name, []).append(value)
        elif in_tempo2 and flag.lower() in (*SUMMED_FLAGS, PINT_ONLY_FLAG):
            result.append((f"x_{flag}", value))
        else:
            result.append((flag, value))
    return [*result, *((flag, _total(values)) for flag, values in offsets.items())]


def flags_for_both(flags: list[Flag]) -> list[Flag]:
    """One TOA's flags as PINT reads them, reworded so that TEMPO2 reads them alike."""
    result = []
    offsets = {}
    # TEMPO2 would apply an EFAC once for each time that its flag occurs. The last one is kept,
    # because PINT takes the last of a flag's values.
    for flag, value in reversed(dict.fromkeys(reversed(flags))):
        if flag.lower() in (*SUMMED_FLAGS, PINT_ONLY_FLAG):
            offsets[flag.lower()] = value
        elif flag in TEMPO2_ONLY_FLAGS:
            result.append((f"x_{flag}", value))
        else:
            result.append((flag, value))

    if PINT_ONLY_FLAG in offsets:  # to PINT it is a second -padd
        offsets["padd"] = _total([offsets.pop(PINT_ONLY_FLAG), offsets.get("padd", "0")])
    return [*result, *offsets.items()]


def _total(numbers: list[str]) -> str:
    """The sum of some numbers, as text. A single one keeps its digits."""
    return numbers[0] if len(numbers) == 1 else repr(math.fsum(map(float, numbers)))
