"""Read a tim file, and the files that it includes, into one list of TOAs by TEMPO2's rules."""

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
# Flags whose values must be numbers. Unless the par file is TEMPO2's, their case is ignored.
_NUMERIC_FLAGS = ("addsat", "to", "padd", "radd", "dmo", "pn", "pnadd", "pp_dm", "pp_dme")
_DROPPED_FLAGS = ("addsat", *PINTS_OWN_FLAGS)
_FORM = "A TOA is 'name MHz MJD error site -flag value ...', as TEMPO2's FORMAT 1 has it"

# The reasons for which a line that holds a TOA is left out.
DELETED = "their line starts with I, which makes TEMPO2 delete them. To keep one, indent it"
GLUED = "their name starts with C, which makes the line a comment. To keep one, rename it"
SKIPPED = "they, or their INCLUDE, stand after SKIP"
ENDED = "they, or their INCLUDE, stand after END"


@dataclass
class Toa:
    """One line of a tim file, with any TIME, -addsat, EFAC and EQUAD already applied.

    Attributes:
        name: The first word of the line, which is usually the name of the observation's file.
        freq: The radio frequency in MHz, as text.
        ticks: The MJD times `TICKS_A_DAY`.
        error: The error in microseconds, as text.
        site: The name or code of the observatory.
        flags: Each flag, without its dash, and its value, in the line's order. A flag may repeat.
    """

    name: str
    freq: str
    ticks: int
    error: str
    site: str
    flags: list[tuple[str, str]]

    @property
    def mjd(self) -> float:
        return self.ticks / TICKS_A_DAY


@dataclass
class Tim:
    """The contents of a tim file and of those that it includes.

    Attributes:
        path: The top-level file.
        in_tempo2: Whether its par file is TEMPO2's.
        toas: The TOAs, in the order of the files.
        sites: For each site, the file and line at which it first appears.
        left_out: For each reason, the file and line of the TOAs that are left out for it.
        files_read: The number of files so far, which is limited.
        characters_read: Their total length, which is limited too.
    """

    path: Path
    in_tempo2: bool = False
    toas: list[Toa] = field(default_factory=list)
    sites: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    files_read: int = 0
    characters_read: int = 0


def read_tim(path: Path, in_tempo2: bool = False) -> Tim:
    """Read a tim file. Pulse numbers (-pn) are kept only if every TOA has one."""
    tim = Tim(path, in_tempo2)
    file = TextFile(path)
    _FileReader(file, tim, ()).read()
    if not tim.toas:
        raise file.error(None, f"there is no TOA in it. {_FORM}")

    if not all(map(_has_pulse_number, tim.toas)):
        for toa in tim.toas:
            toa.flags = [pair for pair in toa.flags if pair[0] != "pn"]
    return tim


def included_files(path: Path) -> list[Path]:
    """The files that a tim file's own INCLUDE lines name, whether or not they exist."""
    arguments = _INCLUDE.findall(tidy(TextFile(path).text))
    return [real_path(_included_path(path, argument)) for argument in arguments]


class _FileReader:
    """Reads one file into a `Tim`. SKIP, TIME, EFAC and EQUAD hold only within that file.

    `parents` has the real paths of the files whose INCLUDE lines led to this one.
    """

    def __init__(self, file: TextFile, tim: Tim, parents: tuple[Path, ...]) -> None:
        self._file = file
        self._tim = tim
        self._parents = parents
        self._time_offset = Fraction(0)  # seconds
        self._efac = 1.0
        self._equad = 0.0  # microseconds
        self._hidden_by = ""  # `SKIPPED` or `ENDED`, while such a command is in force

    def read(self) -> None:
        self._count_file()
        for number, line in enumerate(tidy(self._file.text).split("\n"), 1):
            words = line.split()
            if not words or _is_only_flags(words):
                continue
            if self._is_comment(line, words):
                self._note_commented_toa(number, words)
            elif self._hidden_by:
                self._pass_over(number, words)
            else:
                self._read_line(number, line, words)

    def _is_comment(self, line: str, words: list[str]) -> bool:
        if line.startswith("CHIME") and _starts_like_a_toa(words):  # a telescope names its files
            return False
        if not _is_toa(words):
            return line[0] == "C" or words[0] in ("C", "c") or words[0][0] == "#"
        # To TEMPO2, only the first column can start a comment.
        return line[0] in "C#" or (words[0][0] == "#" and not self._tim.in_tempo2)

    def _note_commented_toa(self, number: int, words: list[str]) -> None:
        """Note a comment that may be meant as a TOA. For TEMPO2, that is how one is dropped."""
        is_glued = _is_toa(words) and len(words[0]) > 1 and words[0][0] == "C"
        if is_glued and not self._tim.in_tempo2 and not self._hidden_by:
            self._leave_out(number, GLUED)

    def _pass_over(self, number: int, words: list[str]) -> None:
        """Deal with a line that comes after SKIP or END."""
        command = words[0].upper()
        if _is_toa(words) or command == "INCLUDE":
            self._leave_out(number, self._hidden_by)
        elif command == "NOSKIP" and self._hidden_by == SKIPPED:
            self._hidden_by = ""

    def _read_line(self, number: int, line: str, words: list[str]) -> None:
        if len(line) > limits.MAX_TIM_LINE:
            cause = f"it has over {limits.MAX_TIM_LINE:,} letters"
            raise LimitError(self._file.remark(number, cause))

        if words[0].upper() in COMMANDS and not _is_toa(words):
            self._apply_command(number, words)
        elif line[0] == "I" and (_is_toa(words) or _is_toa(words[1:])):
            self._leave_out(number, DELETED)
        else:
            self._add_toa(number, words)

    def _leave_out(self, number: int, reason: str) -> None:
        self._tim.left_out.setdefault(reason, []).append(self._file.location(number))

    def _count_file(self) -> None:
        tim = self._tim
        tim.files_read += 1
        tim.characters_read += len(self._file.text)
        limits.check(
            f"The number of files in {tim.path}", tim.files_read, limits.MAX_INCLUDED_FILES
        )
        limits.check(
            f"The size of {tim.path} with its parts", tim.characters_read, limits.MAX_TIM_BYTES
        )

    def _apply_command(self, number: int, words: list[str]) -> None:
        command = words[0].upper()
        if command == "INCLUDE":
            self._include(number, words)
        elif command in ("SKIP", "END"):
            self._hidden_by = SKIPPED if command == "SKIP" else ENDED
        elif command == "TIME":
            self._time_offset += Fraction(_argument(self._file, number, words))
        elif command == "EFAC":
            self._efac = _argument(self._file, number, words)
        elif command == "EQUAD":
            self._equad = _argument(self._file, number, words)
        else:
            _check_other_command(self._file, number, words)

    def _include(self, number: int, words: list[str]) -> None:
        file = self._file
        parents = (*self._parents, real_path(file.path))
        if len(words) < 2:
            raise file.error(number, "INCLUDE names no file. Add the name, or delete the line")

        path = _included_path(file.path, words[1])
        if real_path(path) in parents:
            cause = f"INCLUDE {words[1]} makes a loop, as that is being read. Delete it"
            raise file.error(number, cause)
        if len(parents) > limits.MAX_INCLUDE_DEPTH:
            depth = limits.MAX_INCLUDE_DEPTH
            cause = f"INCLUDEs are nested over {depth} deep. List them in one file"
            raise LimitError(file.remark(number, cause))
        if not isfile(path):
            cause = f"INCLUDE finds no file {path}. Give its path from the including file's folder"
            raise file.error(number, cause)
        _FileReader(TextFile(path), self._tim, parents).read()

    def _add_toa(self, number: int, words: list[str]) -> None:
        tim = self._tim
        toa = self._parse_toa(number, words)
        tim.toas.append(toa)
        if toa.site not in tim.sites:
            tim.sites[toa.site] = self._file.location(number)
        limits.check(f"The number of TOAs in {tim.path}", len(tim.toas), limits.MAX_TIM_TOAS)

    def _parse_toa(self, number: int, words: list[str]) -> Toa:
        file = self._file
        has_all_fields = len(words) >= 5 and not _is_flag(words[4])
        mjd = _MJD.fullmatch(words[2]) if has_all_fields else None
        if mjd is None:
            raise file.error(
                number, f"this is no TOA, command or comment. {_FORM}; a comment opens with C or #"
            )

        name, freq_text, _, error_text, site = words[:5]
        freq = _frequency(file, number, freq_text)
        error = self._scaled_error(number, error_text)
        flags = _flags(file, number, words[5:], self._tim.in_tempo2)

        added_seconds = sum(Fraction(value) for flag, value in flags if flag == "addsat")
        ticks = _ticks(mjd, self._time_offset + added_seconds)
        if not FIRST_DAY <= ticks // TICKS_A_DAY <= LAST_DAY:
            raise file.error(number, f"the MJD {words[2]} must have five digits before the point")

        flags = [pair for pair in flags if pair[0].lower() not in _DROPPED_FLAGS]
        return Toa(name, freq, ticks, error, site, flags)

    def _scaled_error(self, number: int, text: str) -> str:
        """A TOA's error with EFAC and EQUAD applied. An unchanged one keeps its digits."""
        error = _number(self._file, number, "the error in microseconds", text)
        scaled = self._efac * math.hypot(error, self._equad)
        if error < 0 or scaled <= 0:
            cause = "the error must be above 0. Correct it, or put C before the line"
            raise self._file.error(number, cause)
        return _with_e_exponent(text) if scaled == error else repr(scaled)


def _has_pulse_number(toa: Toa) -> bool:
    return any(flag == "pn" for flag, _ in toa.flags)


def _included_path(including: Path, rest_of_line: str) -> Path:
    """The path after INCLUDE, which starts from the folder of the including file."""
    relative_path = rest_of_line.split()[0].replace("\\", "/")
    return including.absolute().parent / relative_path


def _check_other_command(file: TextFile, line: int, words: list[str]) -> None:
    """Accept FORMAT 1, MODE and NOSKIP, which change nothing here. Refuse any other command."""
    command = words[0].upper()
    if command == "FORMAT" and words[1:2] != ["1"]:
        raise file.error(line, f"only FORMAT 1 is read. {_FORM}")
    if command in ("FORMAT", "MODE", "NOSKIP"):
        return

    if command == "JUMP":
        remedy = "Give those TOAs a flag, and put a JUMP on that flag in the par file"
    else:
        remedy = "Apply it to the TOAs themselves, and delete the line"
    raise file.error(line, f"the command {command} is not supported. {remedy}")


def _argument(file: TextFile, line: int, words: list[str]) -> float:
    """The number that follows a command."""
    word = words[1] if len(words) > 1 else ""
    return _number(file, line, words[0], word)


def _number(file: TextFile, line: int, what: str, word: str) -> float:
    """Read a number. `what` names it in the error message."""
    if is_number(word) and "," not in word:
        value = float(_with_e_exponent(word))
        if abs(value) < 1e18:
            return value
    raise file.error(line, f"{what} is {word!r}, and must be a number such as 1.5")


def _with_e_exponent(number: str) -> str:
    """Replace Fortran's exponent, as in 1D-3, by the one that Python reads."""
    return number.replace("d", "e").replace("D", "e")


def _is_flag(word: str) -> bool:
    return word[0] == "-" and bool(word.strip("-")) and not is_number(word)


def _is_only_flags(words: list[str]) -> bool:
    return _is_flag(words[0]) and not _starts_like_a_toa(words)


def _is_toa(words: list[str]) -> bool:
    return len(words) > 4 and all(map(is_number, words[1:4]))


def _starts_like_a_toa(words: list[str]) -> bool:
    """Whether a name is followed by a frequency and an MJD, though the rest may be missing."""
    return len(words) > 2 and all(map(is_number, words[1:3]))


def _frequency(file: TextFile, line: int, text: str) -> str:
    """Check a radio frequency, and return its text. An infinite one is written as 0."""
    if text.lower() == "inf":
        text = "0"
    if _number(file, line, "the frequency in MHz", text) < 0:
        raise file.error(line, f"the frequency is {text} MHz, and cannot be negative")
    return _with_e_exponent(text)


def _ticks(mjd: re.Match[str], offset: Fraction) -> int:
    """An MJD that `_MJD` matched, plus `offset` seconds, as a whole number of ticks."""
    whole, decimals = mjd.groups(default="")
    ticks = int(whole + decimals[:DECIMALS].ljust(DECIMALS, "0"))
    if offset:
        ticks += round(offset * TICKS_A_DAY / 86400)
    return ticks


def _flags(file: TextFile, line: int, words: list[str], in_tempo2: bool) -> list[tuple[str, str]]:
    """Pair each flag with the word after it. Stray words, and a last flag alone, are ignored."""
    # TEMPO2 applies -dm and takes -phase for a label. In PINT it is the other way round.
    numeric_flags = (*_NUMERIC_FLAGS, "dm" if in_tempo2 else "phase")
    flags = []
    remaining = iter(words)
    for word in remaining:
        if not _is_flag(word):
            if _ANOTHER_TOA.fullmatch(word):
                raise file.error(line, f"a second MJD, {word}, follows. Give each TOA its own line")
            continue
        value = next(remaining, None)
        if value is None:
            break

        flag = word.lstrip("-")
        name = flag if in_tempo2 else flag.lower()
        if name in numeric_flags:
            flag = name
            is_zero = _number(file, line, word, value) == 0
            value = "0" if is_zero else _with_e_exponent(value)
        if not (flag.isascii() and value.isascii()):
            file.check_letters(flag + value, line)
        flags.append((flag, value))
    return flags
