"""A tim file and those it includes, read by TEMPO2's rules into one list of TOAs."""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from os.path import isfile
from pathlib import Path

from ... import limits
from ...errors import LimitError
from ..paths import real_path
from ..tables.text import TextFile, is_number, tidy
from .escaping import COMMANDS, PINTS_OWN_FLAGS
from .mjd import DECIMALS, FIRST_DAY, LAST_DAY, TICKS_A_DAY

_MJD = re.compile(r"(\d{1,9})(?:\.(\d*))?", re.ASCII)
_ANOTHER_TOA = re.compile(r"\d{5}\.\d{9,}")
_INCLUDE = re.compile(r"(?im)^[ \t]*INCLUDE[ \t]+(\S.*)")
_NUMERIC_FLAGS = ("addsat", "to", "padd", "phase", "pn", "pp_dm", "pp_dme")
_FORM = "A TOA is 'name MHz MJD error site -flag value ...', as TEMPO2's FORMAT 1 has it"


@dataclass
class Toa:
    """One line, with TIME, -addsat, EFAC and EQUAD folded in.

    Attributes:
        freq, error: Text, in MHz and microseconds.
        ticks: The MJD times `TICKS_A_DAY`.
        flags: Without their dashes, in the line's order. One may repeat.
    """

    name: str
    freq: str
    ticks: int
    error: str
    site: str
    flags: list[tuple[str, str]]


@dataclass
class Tim:
    """The TOAs in the order of the files.

    Attributes:
        sites: The file and line at which each site first appears.
        deleted: Those of the TOAs that are left out for opening with I.
    """

    path: Path
    toas: list[Toa] = field(default_factory=list)
    sites: dict[str, str] = field(default_factory=dict)
    deleted: list[str] = field(default_factory=list)
    files_read: int = 0
    letters_read: int = 0


def read_tim(path: Path) -> Tim:
    tim, file = Tim(path), TextFile(path)
    _read_file(file, tim, ())
    if not tim.toas:
        raise file.error(None, f"there is no TOA in it. {_FORM}")
    if not all(any(flag == "pn" for flag, _ in toa.flags) for toa in tim.toas):
        for toa in tim.toas:
            toa.flags = [pair for pair in toa.flags if pair[0] != "pn"]
    return tim


def included_files(path: Path) -> list[Path]:
    """Those that a tim file names itself, whether or not they exist."""
    return [real_path(_located(path, name)) for name in _INCLUDE.findall(tidy(TextFile(path).text))]


def _located(including: Path, rest_of_line: str) -> Path:
    return including.absolute().parent / rest_of_line.split()[0].replace("\\", "/")


def _read_file(file: TextFile, tim: Tim, above: tuple[Path, ...]) -> None:
    tim.files_read += 1
    tim.letters_read += len(file.text)
    limits.check(f"The number of files in {tim.path}", tim.files_read, limits.MAX_INCLUDED_FILES)
    limits.check(f"The size of {tim.path} with its parts", tim.letters_read, limits.MAX_TIM_BYTES)
    skipping, offset, errors = False, Fraction(0), {"EFAC": 1.0, "EQUAD": 0.0}
    for number, line in enumerate(tidy(file.text).split("\n"), 1):
        words = line.split()
        if not words or _is_comment(line, words):
            continue
        command = words[0].upper()
        if command in ("SKIP", "NOSKIP"):
            skipping = command == "SKIP"
        elif skipping or (_is_flag(words[0]) and not _is_toa(words)):
            continue
        elif len(line) > limits.MAX_TIM_LINE:
            raise LimitError(file.remark(number, f"it has over {limits.MAX_TIM_LINE:,} letters"))
        elif command == "END":
            return
        elif command == "INCLUDE":
            _include(file, number, words, tim, (*above, real_path(file.path)))
        elif command == "TIME":
            offset += Fraction(_argument(file, number, words))
        elif command in errors:
            errors[command] = _argument(file, number, words)
        elif command in COMMANDS:
            _check_other_command(file, number, words)
        elif line[0] == "I" and (_is_toa(words) or _is_toa(words[1:])):
            tim.deleted.append(f"{file.path}, line {number}")
        else:
            tim.toas.append(toa := _toa(file, number, words, offset, errors))
            tim.sites.setdefault(toa.site, f"{file.path}, line {number}")
            limits.check(f"The number of TOAs in {tim.path}", len(tim.toas), limits.MAX_TIM_TOAS)


def _include(
    file: TextFile, line: int, words: list[str], tim: Tim, above: tuple[Path, ...]
) -> None:
    if len(words) < 2:
        raise file.error(line, "INCLUDE names no file. Add the name, or delete the line")
    path = _located(file.path, words[1])
    if real_path(path) in above:
        raise file.error(line, f"INCLUDE {words[1]} makes a loop, as that is being read. Delete it")
    if len(above) > limits.MAX_INCLUDE_DEPTH:
        cause = f"INCLUDEs are nested over {limits.MAX_INCLUDE_DEPTH} deep. List them in one file"
        raise LimitError(file.remark(line, cause))
    if not isfile(path):
        raise file.error(
            line, f"INCLUDE finds no file {path}. Give its path from the including file's folder"
        )
    _read_file(TextFile(path), tim, above)


def _check_other_command(file: TextFile, line: int, words: list[str]) -> None:
    command = words[0].upper()
    if command == "FORMAT" and words[1:2] != ["1"]:
        raise file.error(line, f"only FORMAT 1 is read. {_FORM}")
    if command not in ("FORMAT", "MODE"):
        remedy = (
            "Give those TOAs a flag, and put a JUMP on that flag in the par file"
            if command == "JUMP"
            else "Apply it to the TOAs themselves, and delete the line"
        )
        raise file.error(line, f"the command {command} is not supported. {remedy}")


def _argument(file: TextFile, line: int, words: list[str]) -> float:
    return _number(file, line, words[0], "".join(words[1:2]))


def _number(file: TextFile, line: int, what: str, word: str) -> float:
    if is_number(word) and "," not in word and abs(value := float(_in_python(word))) < 1e18:
        return value
    raise file.error(line, f"{what} is {word!r}, and must be a number such as 1.5")


def _in_python(number: str) -> str:
    return number.replace("d", "e").replace("D", "e")


def _is_comment(line: str, words: list[str]) -> bool:
    lone_letter = words[0] == "C" or (words[0] == "c" and not _is_toa(words))
    return line[0] == "C" or words[0][0] == "#" or lone_letter


def _is_flag(word: str) -> bool:
    return word[0] == "-" and bool(word.strip("-")) and not is_number(word)


def _is_toa(words: list[str]) -> bool:
    return len(words) > 4 and all(map(is_number, words[1:4]))


def _toa(
    file: TextFile, line: int, words: list[str], offset: Fraction, errors: dict[str, float]
) -> Toa:
    if len(words) < 5 or _is_flag(words[4]) or not (mjd := _MJD.fullmatch(words[2])):
        raise file.error(
            line, f"this is no TOA, command or comment. {_FORM}; a comment opens with C or #"
        )
    name, freq, _, error, site = words[:5]
    if freq.lower() == "inf":
        freq = "0"
    if _number(file, line, "the frequency in MHz", freq) < 0:
        raise file.error(line, f"the frequency is {freq} MHz, and cannot be negative")
    sigma = _number(file, line, "the error in microseconds", error)
    scaled = errors["EFAC"] * math.hypot(sigma, errors["EQUAD"])
    if sigma < 0 or scaled <= 0:
        raise file.error(line, "the error must be above 0. Correct it, or put C before the line")
    flags = _flags(file, line, words[5:])
    offset += sum(Fraction(value) for flag, value in flags if flag == "addsat")
    ticks = int(mjd[1] + (mjd[2] or "")[:DECIMALS].ljust(DECIMALS, "0"))
    ticks += round(offset * TICKS_A_DAY / 86400) if offset else 0
    if not FIRST_DAY <= ticks // TICKS_A_DAY <= LAST_DAY:
        raise file.error(line, f"the MJD {words[2]} must have five digits before the point")
    error = _in_python(error) if scaled == sigma else repr(scaled)
    flags = [pair for pair in flags if pair[0].lower() not in ("addsat", *PINTS_OWN_FLAGS)]
    return Toa(name, _in_python(freq), ticks, error, site, flags)


def _flags(file: TextFile, line: int, words: list[str]) -> list[tuple[str, str]]:
    flags, rest = [], iter(words)
    for word in rest:
        if not _is_flag(word):
            if _ANOTHER_TOA.fullmatch(word):
                raise file.error(line, f"a second MJD, {word}, follows. Give each TOA its own line")
        elif (value := next(rest, None)) is not None:
            flag = word.lstrip("-")
            if flag.lower() in _NUMERIC_FLAGS:  # PINT applies them in either case
                size = _number(file, line, word, value)
                flag, value = flag.lower(), _in_python(value) if size else "0"
            if not (flag.isascii() and value.isascii()):
                file.check_letters(flag + value, line)
            flags.append((flag, value))
    return flags
