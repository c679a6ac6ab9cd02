"""Read the noise lines of a par file as a noise dictionary."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ...constants import yr
from ...errors import listing, warn
from ...noise.conventions import TEMPONEST_SHIFT, Conventions
from ...noise.dictionary_keys import NEGLIGIBLE
from ...noise.origins import CONVERTED, LITERAL, NoiseValues
from ...signals.white import white_key
from ..tables.text import TextFile, is_number, tidy

_BACKEND_FLAGS = ("-group", "-g", "-sys", "-i", "-f")
# The kind of white noise that each command gives. "equad" and "ecorr" are in microseconds, and
# "tneq" is log10 of seconds.
_WHITE_KINDS = {
    **dict.fromkeys(("EFAC", "T2EFAC", "TNEF"), "efac"),
    **dict.fromkeys(("EQUAD", "T2EQUAD"), "equad"),
    **dict.fromkeys(("ECORR", "TNECORR"), "ecorr"),
    "TNEQ": "tneq",
}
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
_NOISE_PREFIXES = ("TN", "RN", "DMEFAC", "DMEQUAD", "T2EFAC", "T2EQUAD", "EFAC", "EQUAD", "ECORR")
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
# Takes a flag, without its dash, and a value. Returns the backends that they select.
Selection = Callable[[str, str], list[str]]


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


def _backend_by_name(flag: str, value: str) -> list[str]:
    return [value] if f"-{flag}" in _BACKEND_FLAGS else []


def read_par_noise(
    file: TextFile, conventions: Conventions = "auto", select: Selection = _backend_by_name
) -> ParNoise:
    """Read the pulsar's name and its noise values from a par file.

    Args:
        file: The par file.
        conventions: What the user says that the lines mean. Whatever that leaves open is read as
            PINT would if PINT wrote the file, and otherwise as TEMPO2 would.
        select: Finds the backends that a line's flag and value select, which takes the TOAs. By
            default the value of a flag such as -f is taken for a backend's name.
    """
    lines = _split_lines(file)
    psr_name = _pulsar_name(file, lines)
    terms = _NoiseTerms()
    for line in lines:
        if is_noise_line(line.words):
            terms.read(line, select)

    if OWN_MARK in file.text[:64] and terms.has_dm_as_chromatic_noise():
        # That is how this package writes DM noise.
        terms.rename_chromatic_noise_to_dm()
        conventions = _as_mapping(conventions) | {"dm": "enterprise"}
    if conventions == "as_spelled":
        conventions = {"dm": "enterprise", "equad": "tn"}
    stated = _as_mapping(conventions)

    program = "PINT" if _is_from_pint(file) else "TEMPO2"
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
        self.words = text.partition("#")[0].split()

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
        white: For each backend, its values under the kinds of `_WHITE_KINDS`.
        processes: The values of red, DM and chromatic noise, under the keys of `_PROCESS_KEYS`.
        others: The values of band noise, group noise and unknown lines, which need no conversion.
    """

    def __init__(self) -> None:
        self.white: dict[str, dict[str, float]] = {}
        self.processes: dict[str, float] = {}
        self.others = NoiseValues()

    def read(self, line: _ParLine, select: Selection) -> None:
        """Add the values of one noise line."""
        command = line.command
        backends = []
        if command in _WHITE_KINDS and line.has_flag:
            flag = line.words[1].removeprefix("-")
            backends = select(flag, line.words[2])

        if backends:
            self._read_white_noise(line, backends)
        elif command in _PROCESS_KEYS:
            least = 0 if command == "RNAMP" else -math.inf
            line.store(self.processes, _PROCESS_KEYS[command], line.value(1, least))
        elif command == "TNBANDNOISE":
            low_mhz, high_mhz = line.values(1, 2, least=0)
            self._read_power_law(line, f"band_noise_{low_mhz:.10g}_{high_mhz:.10g}")
        elif command == "TNGROUPNOISE" and line.has_flag:
            flag = line.words[1].removeprefix("-")
            group = line.file.name(line.words[2], line.number)
            self._read_power_law(line, f"flag_noise_{flag}={group}")
        else:
            self._read_unknown(line)

    def _read_white_noise(self, line: _ParLine, backends: list[str]) -> None:
        line.file.check_letters(line.words[2], line.number)
        least = -math.inf if line.command == "TNEQ" else 0
        value = line.value(3, least)
        for backend in backends:
            backend_terms = self.white.setdefault(backend, {})
            line.store(backend_terms, _WHITE_KINDS[line.command], value)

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
        if any("tneq" in backend_terms for backend_terms in self.white.values()):
            kinds.append("equad")
        return kinds

    def noise_values(self, psr_name: str, conventions: Mapping[str, str]) -> NoiseValues:
        """All the values under enterprise's names, converted from the file's `conventions`."""
        values = NoiseValues()
        for backend, backend_terms in self.white.items():
            for kind, value in _white_values(backend_terms, conventions["equad"]).items():
                values.put(white_key(psr_name, backend, kind), value, LITERAL)

        not_white = _process_values(self.processes, conventions["dm"]) | self.others
        for key in not_white:
            values.take(not_white, key, f"{psr_name}_{key}")
        return values


def _split_lines(file: TextFile) -> list[_ParLine]:
    texts = tidy(file.text).split("\n")
    return [_ParLine(file, number, text) for number, text in enumerate(texts, 1)]


def _pulsar_name(file: TextFile, lines: list[_ParLine]) -> str:
    line_by_command = {line.command: line for line in lines if len(line.words) > 1}
    for command in ("PSRJ", "PSR", "PSRB"):
        if command in line_by_command:
            line = line_by_command[command]
            return file.name(line.words[1], line.number)
    raise file.error(None, "no PSR or PSRJ line names the pulsar")


def _is_from_pint(file: TextFile) -> bool:
    return any(line.strip("# \t").startswith("PINT_version") for line in file.text.split("\n"))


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


def _white_values(terms: dict[str, float], tneq_convention: str) -> dict[str, float]:
    """One backend's white noise under enterprise's names, with times as log10 of seconds."""
    efac = terms.get("efac", 1.0)
    values = {"efac": efac}
    if "tneq" in terms and tneq_convention == "tn":
        values["log10_tnequad"] = terms["tneq"]
        if "equad" in terms:  # TEMPO2 applies both
            tneq_seconds = 10 ** min(terms["tneq"], 99)  # capped, so that it cannot overflow
            equad_seconds = efac * terms["equad"] * 1e-6
            values["log10_tnequad"] = _log10_seconds(math.hypot(tneq_seconds, equad_seconds))
    elif "equad" in terms:
        values["log10_t2equad"] = _log10_seconds(terms["equad"] * 1e-6)
    elif "tneq" in terms:
        values["log10_t2equad"] = terms["tneq"]

    if "ecorr" in terms:
        values["log10_ecorr"] = _log10_seconds(terms["ecorr"] * 1e-6)
    return values


def _log10_seconds(seconds: float) -> float:
    return math.log10(seconds) if seconds > 0 else NEGLIGIBLE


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
