"""Read the noise lines of a par file as a noise dictionary."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ...constants import yr
from ...errors import listing, warn
from ...noise.conventions import TEMPONEST_SHIFT, Conventions
from ...noise.origins import CONVERTED, LITERAL, NoiseValues
from ...signals.ecorr import flag_ecorr_name
from ...signals.selection import BACKEND_FLAGS
from ...signals.white import white_key
from .. import tempo2
from ..par_lines import split_par, words_of
from ..tables.text import TextFile, is_number, tidy
from . import par_white
from .par_white import WhiteLine

# The key that each command gives, which follows the pulsar's name.
_PROCESS_KEYS = {
    "TNREDAMP": "red_noise_log10_A",
    "TNREDGAM": "red_noise_gamma",
    "TNREDC": "red_components",
    "TNDMAMP": "dm_gp_log10_A",
    "TNDMGAM": "dm_gp_gamma",
    "TNDMC": "dm_gp_components",
    "TNCHROMAMP": "chrom_gp_log10_A",
    "TNCHROMGAM": "chrom_gp_gamma",
    "TNCHROMC": "chrom_components",
    "TNCHROMIDX": "chrom_gp_idx",
    # TEMPO's red noise, which `_process_values` converts.
    "RNAMP": "RNAMP",
    "RNIDX": "RNIDX",
}
_NOISE_PREFIXES = (
    "TN",
    "RN",
    "TDSW",
    "DMEFAC",
    "DMEQUAD",
    "T2EFAC",
    "T2EQUAD",
    "EFAC",
    "EQUAD",
    "ECORR",
)
_DEFAULT_BINS = 30

# What each program takes TNDMAmp and TNEQ to mean: as conventions, and in words.
_PROGRAM_CONVENTIONS = {
    "TEMPO2": {"dm": "temponest", "equad": "tn"},
    "PINT": {"dm": "enterprise", "equad": "t2"},
}
_PROGRAM_MEANINGS = {
    "TEMPO2": "TNDMAmp in TempoNest's normalisation, and TNEQ added after EFAC",
    "PINT": "TNDMAmp in enterprise's normalisation, and TNEQ scaled by EFAC",
}

OWN_MARK = "Written by fakepta_gwb"  # in the first comment of the par files that we write


@dataclass(frozen=True)
class Selection:
    """The TOAs that a line's flag and value select.

    Attributes:
        backends: Their backends, if they are all the TOAs of those. Each comes with the index of
            the flag among its TOAs' flags.
        needs_own_ecorr: Whether an ECORR of theirs differs from one for each backend, because they
            are part of a backend, or because several backends observed at once.
    """

    backends: dict[str, int]
    needs_own_ecorr: bool = False


Selector = Callable[[str, str], Selection]  # it takes a flag, without its dash, and a value


@dataclass
class ParNoise:
    """One par file's noise values.

    Attributes:
        name: The pulsar's name.
        values: The values under enterprise's names and in its conventions. Noise lines that we do
            not know are among them, so that they are later reported as not used.
        assumed: "PINT" or "TEMPO2", if a line's meaning depends on which program the file is for.
    """

    name: str
    values: NoiseValues = field(default_factory=NoiseValues)
    assumed: str | None = None


def is_noise_line(words: list[str]) -> bool:
    """Whether the words of a par file's line describe noise, rather than the timing model."""
    command = words[0].upper() if words else ""
    return command.startswith(_NOISE_PREFIXES) and not command.startswith("TNSUBTRACT")


def _backend_by_name(flag: str, value: str) -> Selection:
    return Selection({value: 0} if flag in BACKEND_FLAGS else {})


def pulsar_name(file: TextFile) -> str:
    """The name of a par file's pulsar."""
    line_by_key = {line.key: line for line in split_par(file.text) if line.values}
    for key in ("PSRJ", "PSR", "PSRB"):
        if key in line_by_key:
            return file.name(line_by_key[key].value, line_by_key[key].number)
    raise file.error(None, "no PSR or PSRJ line names the pulsar")


def read_par_noise(
    file: TextFile, conventions: Conventions = "auto", select: Selector = _backend_by_name
) -> ParNoise:
    """Read the pulsar's name and its noise values from a par file.

    Args:
        file: The par file.
        conventions: What the user says that the lines mean. Whatever that leaves open is read as
            PINT would if PINT wrote the file, and otherwise as TEMPO2 would.
        select: Finds the TOAs that a line's flag and value select, which takes the tim file. By
            default the value of a flag such as -f is taken for a backend's name.
    """
    psr_name = pulsar_name(file)
    written_by = tempo2.program_of(file.text)
    terms = _NoiseTerms(in_tempo2=written_by == tempo2.TEMPO2)
    for line in _split_lines(file):
        if is_noise_line(line.words):
            terms.read(line, select)

    if OWN_MARK in file.text[:64] and terms.has_dm_as_chromatic_noise():
        # That is how this package writes DM noise.
        terms.rename_chromatic_noise_to_dm()
        conventions = _as_mapping(conventions) | {"dm": "enterprise"}
    if conventions == "as_spelled":
        conventions = {"dm": "enterprise", "equad": "tn"}
    stated = _as_mapping(conventions)

    program = tempo2.PINT if written_by == tempo2.PINT else tempo2.TEMPO2
    values = terms.noise_values(psr_name, _PROGRAM_CONVENTIONS[program] | stated)
    is_assumed = any(kind not in stated for kind in terms.ambiguous_kinds())
    return ParNoise(psr_name, values, program if is_assumed else None)


def report_assumed(pulsars: Mapping[str, list[str]]) -> None:
    """Warn that par files were read as PINT's or TEMPO2's. `pulsars` lists the names for each."""
    parts = [
        f"{listing(names)} as {program}'s ({_PROGRAM_MEANINGS[program]})"
        for program, names in pulsars.items()
    ]
    if parts:
        warn(
            f"Read the par files of {'; '.join(parts)}. To say otherwise, pass conventions such as "
            "{'dm': 'enterprise', 'equad': 't2'} to the reader "
            "(--conventions dm=enterprise,equad=t2)."
        )


class _ParLine:
    """One line of a par file, as its words without any comment."""

    def __init__(self, file: TextFile, number: int, text: str) -> None:
        self.file = file
        self.number = number
        self.words = words_of(text)

    @property
    def command(self) -> str:
        return self.words[0].upper()

    @property
    def has_flag(self) -> bool:
        """Whether a flag and its value follow the command, as in `EFAC -f GUPPI 1.1`."""
        words = self.words
        return len(words) > 2 and words[1].startswith("-") and not is_number(words[1])

    def values(self, first: int, count: int, least: float = -math.inf) -> list[float]:
        """`count` numbers, from the word with the index `first`. None may be below `least`."""
        words = self.words[first : first + count]
        values = [float(word.lower().replace("d", "e")) for word in words if _is_par_number(word)]
        if len(values) < count or not all(least <= value < math.inf for value in values):
            kind = "number" if least < 0 else "number, 0 or more"
            cause = f"{self.words[0]} needs {count} {kind} after {self.words[first - 1]}"
            raise self.file.error(self.number, cause)
        return values

    def value(self, index: int, least: float = -math.inf) -> float:
        """The number that is the word with this index."""
        return self.values(index, 1, least)[0]

    def store(self, values: dict[str, float], key: str, value: float) -> None:
        """Put a value of this line into `values`. No earlier line may have given another."""
        earlier = values.setdefault(key, value)
        if earlier != value:
            cause = f"{self.words[0]} gives {value:g}, but {earlier:g} stands above"
            raise self.file.error(self.number, cause)


class _NoiseTerms:
    """The values of a par file's noise lines, before any convention is applied.

    Attributes:
        white: For each backend, the white-noise lines that select it.
        global_white: The lines for all TOAs, by their command.
        processes: The values of red, DM and chromatic noise, under the keys of `_PROCESS_KEYS`.
        others: The values of band noise, group noise and unknown lines, which need no conversion.
    """

    def __init__(self, in_tempo2: bool) -> None:
        self._in_tempo2 = in_tempo2
        self._white_by_selector: dict[str, float] = {}
        self.white: dict[str, list[WhiteLine]] = {}
        self.global_white: dict[str, WhiteLine] = {}
        self.processes: dict[str, float] = {}
        self.others = NoiseValues()

    def read(self, line: _ParLine, select: Selector) -> None:
        """Add the values of one noise line."""
        command = line.command
        if command in par_white.GLOBAL_COMMANDS:
            self._read_global_white_noise(line)
        elif command in par_white.KINDS and line.has_flag:
            self._read_white_noise(line, select)
        elif command in _PROCESS_KEYS:
            self._read_process_value(line)
        elif command == "TNBANDNOISE":
            low_mhz, high_mhz = line.values(1, 2, least=0)
            self._read_power_law(line, f"band_noise_{low_mhz:.10g}_{high_mhz:.10g}")
        elif command == "TNGROUPNOISE" and line.has_flag:
            flag = line.words[1].removeprefix("-")
            group = line.file.name(line.words[2], line.number)
            self._read_power_law(line, f"flag_noise_{flag}={group}")
        else:
            self._read_unknown(line)

    def _read_process_value(self, line: _ParLine) -> None:
        key = _PROCESS_KEYS[line.command]
        if self._in_tempo2:  # there the last line holds
            self.processes.pop(key, None)
        least = 0 if line.command == "RNAMP" else -math.inf
        line.store(self.processes, key, line.value(1, least))

    def _read_global_white_noise(self, line: _ParLine) -> None:
        value = line.value(1, least=0 if line.command == "TNGLOBALEF" else -math.inf)
        self.global_white.pop(line.command, None)
        if value:  # to TEMPO2, 0 means that there is none
            self.global_white[line.command] = WhiteLine(line.command, (), value)

    def _read_white_noise(self, line: _ParLine, select: Selector) -> None:
        kind = par_white.KINDS[line.command]
        flag = line.words[1].removeprefix("-")
        flag_value = line.words[2]
        selection = select(flag, flag_value)
        is_own_term = kind == "ecorr" and selection.needs_own_ecorr
        if not (selection.backends or is_own_term):
            self._read_unknown(line)
            return

        line.file.check_letters(flag_value, line.number)
        value = line.value(3, least=-math.inf if kind == "tneq" else 0)
        if self._is_repeat(line, kind, value):
            return
        if is_own_term:
            key = f"{flag_ecorr_name(flag, flag_value)}_log10_ecorr"
            self.others[key] = par_white.log10_seconds(value * 1e-6)
            return
        for backend, place in selection.backends.items():
            place = place if self._in_tempo2 else 0  # PINT ignores the order of the flags
            white = WhiteLine(line.command, (flag, flag_value), value, place)
            self.white.setdefault(backend, []).append(white)

    def _is_repeat(self, line: _ParLine, kind: str, value: float) -> bool:
        """Whether the line only says again what one above said. TEMPO2 applies both of its own."""
        key = " ".join([kind, *line.words[1:3]])
        is_new = key not in self._white_by_selector
        if self._in_tempo2 and line.command in ("T2EFAC", "T2EQUAD", "TNEF", "TNEQ"):
            self._white_by_selector[key] = value
            return False
        line.store(self._white_by_selector, key, value)
        return not is_new

    def _read_power_law(self, line: _ParLine, name: str) -> None:
        """Read the amplitude, index and optional number of bins of band noise or group noise."""
        log10_A, gamma = line.values(3, 2)
        components: float = _DEFAULT_BINS
        if len(line.words) > 5:
            components = _int_if_whole(line.value(5, least=0))
        line.store(self.others, f"{name}_log10_A", log10_A)
        line.store(self.others, f"{name}_gamma", gamma)
        line.store(self.others, f"{name}_components", components)

    def _read_unknown(self, line: _ParLine) -> None:
        """Keep a line that we do not know, so that it is reported as not used.

        The words before its value become the key. A line with no value gets the value 1.
        """
        index = _index_of_value(line)
        if index:
            self.others["_".join(line.words[:index])] = line.value(index)
        else:
            self.others["_".join(line.words)] = 1.0

    def has_dm_as_chromatic_noise(self) -> bool:
        """Whether there is chromatic noise with the index 2, and no DM noise beside it."""
        return self.processes.get("chrom_gp_idx") == 2 and "dm_gp_gamma" not in self.processes

    def rename_chromatic_noise_to_dm(self) -> None:
        del self.processes["chrom_gp_idx"]
        self.processes = {
            re.sub("^chrom(_gp)?", "dm_gp", key): value for key, value in self.processes.items()
        }

    def ambiguous_kinds(self) -> list[str]:
        """The kinds of value in this file that PINT and TEMPO2 read differently."""
        kinds = []
        if "dm_gp_log10_A" in self.processes:
            kinds.append("dm")
        if any(line.command == "TNEQ" for lines in self.white.values() for line in lines):
            kinds.append("equad")
        return kinds

    def noise_values(self, psr_name: str, conventions: Mapping[str, str]) -> NoiseValues:
        """All the values under enterprise's names, converted from the file's `conventions`."""
        values = NoiseValues()
        # A value with no backend in its key serves the backends that have no lines of their own.
        by_backend: dict[str, list[WhiteLine]] = {"": []} if self.global_white else {}
        for backend, backend_lines in (by_backend | self.white).items():
            lines = [*backend_lines, *self.global_white.values()]
            for kind, value in par_white.white_values(lines, conventions["equad"]).items():
                values.put(white_key(psr_name, backend, kind), value, LITERAL)

        not_white = _process_values(self.processes, conventions["dm"]) | self.others
        for key in not_white:
            values.take(not_white, key, f"{psr_name}_{key}")
        return values


def _split_lines(file: TextFile) -> list[_ParLine]:
    texts = tidy(file.text).split("\n")
    return [_ParLine(file, number, text) for number, text in enumerate(texts, 1)]


def _as_mapping(conventions: Conventions) -> dict[str, str]:
    """The conventions that are stated kind by kind. A word such as "auto" states none."""
    return {} if isinstance(conventions, str) else dict(conventions)


def _is_par_number(word: str) -> bool:
    """Whether a word is a number. Par files have no decimal commas."""
    return is_number(word) and "," not in word


def _index_of_value(line: _ParLine) -> int:
    """Guess which word of an unknown line is its value. The result is 0 if there is none."""
    words = line.words
    last_number = max((i for i, word in enumerate(words) if _is_par_number(word)), default=0)
    if line.has_flag and last_number > 3:
        return 3
    if len(words) > 1 and is_number(words[1]):
        return 1
    return last_number


def _process_values(processes: dict[str, float], dm_convention: str) -> NoiseValues:
    """The values of red, DM and chromatic noise, in enterprise's conventions."""
    values = NoiseValues()
    for key, value in processes.items():
        if "components" in key:
            values.put(key, _int_if_whole(value))
        elif key not in ("RNAMP", "RNIDX"):
            values.put(key, value, LITERAL)

    if "red_noise_log10_A" not in values:
        _add_tempo_red_noise(values, processes.get("RNAMP"), processes.get("RNIDX"))
    if "dm_gp_log10_A" in values and dm_convention == "temponest":
        values.put("dm_gp_log10_A", values["dm_gp_log10_A"] + TEMPONEST_SHIFT, CONVERTED)
    for prefix in ("TNRED", "TNDM", "TNCHROM"):
        if _PROCESS_KEYS[f"{prefix}AMP"] in values:
            values.setdefault(_PROCESS_KEYS[f"{prefix}C"], _DEFAULT_BINS)
    return values


def _add_tempo_red_noise(values: NoiseValues, rnamp: float | None, rnidx: float | None) -> None:
    """Convert TEMPO's RNAMP and RNIDX. An amplitude of 0 means that there is no red noise."""
    if rnamp:
        amplitude = rnamp * 2 * math.pi * math.sqrt(3) / (1e6 * yr)
        log10_A = math.log10(amplitude) if amplitude else -math.inf
        values.put("red_noise_log10_A", log10_A, CONVERTED)
    if rnidx is not None and rnamp != 0:
        values.put("red_noise_gamma", -rnidx, CONVERTED)


def _int_if_whole(value: float) -> float:
    return int(value) if value % 1 == 0 else value
