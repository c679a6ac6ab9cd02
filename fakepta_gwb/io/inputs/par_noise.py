"""The noise lines of a par file, as a noise dictionary."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...constants import yr
from ...errors import listing, warn
from ...noise.conventions import TEMPONEST_SHIFT, Conventions
from ...noise.dictionary_keys import NEGLIGIBLE
from ...noise.origins import CONVERTED, LITERAL, NoiseValues
from ...signals.white import white_key
from ..tables.text import TextFile, is_number, tidy

_BACKEND_FLAGS = ("-group", "-g", "-sys", "-i", "-f")
_WHITE = {
    **dict.fromkeys(("EFAC", "T2EFAC", "TNEF"), "efac"),
    **dict.fromkeys(("EQUAD", "T2EQUAD"), "equad"),
    **dict.fromkeys(("ECORR", "TNECORR"), "ecorr"),
    "TNEQ": "tneq",
}
# Each line's key, after the pulsar's name.
_PROCESSES = {
    f"TN{line}{ending}": f"{signal}_{parameter}" if parameter else bins
    for line, signal, bins in (
        ("RED", "red_noise", "red_components"),
        ("DM", "dm_gp", "dm_gp_components"),
        ("CHROM", "chrom_gp", "chrom_components"),
    )
    for ending, parameter in (("AMP", "log10_A"), ("GAM", "gamma"), ("C", ""))
} | {"TNCHROMIDX": "chrom_gp_idx", "RNAMP": "RNAMP", "RNIDX": "RNIDX"}
_OTHER_NOISE = ("TN", "RN", "DMEFAC", "DMEQUAD", "T2EFAC", "T2EQUAD", "EFAC", "EQUAD", "ECORR")
_DEFAULT_BINS = 30
_OWN_DM = {"dm": "enterprise"}

OWN_MARK = "Written by fakepta_gwb"
# The backends that a flag, without its dash, and a value select.
Selection = Callable[[str, str], list[str]]


@dataclass
class ParNoise:
    """One par file's noise values.

    Attributes:
        values: Under enterprise's names and in its conventions, with unknown lines kept.
        assumed: "PINT" or "TEMPO2", if the file has a line whose meaning depends on that.
    """

    name: str
    values: NoiseValues = field(default_factory=NoiseValues)
    assumed: str | None = None


def is_noise_line(words: list[str]) -> bool:
    command = words[0].upper() if words else ""
    return command.startswith(_OTHER_NOISE) and not command.startswith("TNSUBTRACT")


def _by_name(flag: str, value: str) -> list[str]:
    return [value] if f"-{flag}" in _BACKEND_FLAGS else []


def read_par_noise(
    file: TextFile, conventions: Conventions = "auto", select: Selection = _by_name
) -> ParNoise:
    """Without the TOAs, which `select` stands for, a selector's value is taken for a backend."""
    lines = [
        (n, line.partition("#")[0].split()) for n, line in enumerate(tidy(file.text).split("\n"), 1)
    ]
    names = {words[0].upper(): (words[1], n) for n, words in lines if len(words) > 1}
    if (named := names.get("PSRJ") or names.get("PSR") or names.get("PSRB")) is None:
        raise file.error(None, "no PSR or PSRJ line names the pulsar")
    noise, plain, white = ParNoise(file.name(*named)), dict[str, float](), dict[str, Any]()
    for number, words in (item for item in lines if is_noise_line(item[1])):
        _read_line(file, number, words, noise, plain, white, select)
    if OWN_MARK in file.text[:64] and plain.get("chrom_gp_idx") == 2 and "dm_gp_gamma" not in plain:
        # That is how this package writes DM noise.
        del plain["chrom_gp_idx"]
        plain = {re.sub("^chrom(_gp)?", "dm_gp", key): value for key, value in plain.items()}
        conventions = ({} if isinstance(conventions, str) else dict(conventions)) | _OWN_DM
    from_pint = any(line.strip("# \t").startswith("PINT_version") for line in file.text.split("\n"))
    chosen = {"dm": "enterprise", "equad": "tn"} if conventions == "as_spelled" else conventions
    chosen = {} if isinstance(chosen, str) else chosen
    open_kinds = {"dm": "dm_gp_log10_A" in plain, "equad": any("tneq" in v for v in white.values())}
    if any(present and kind not in chosen for kind, present in open_kinds.items()):
        noise.assumed = "PINT" if from_pint else "TEMPO2"
    usual = {"dm": "enterprise", "equad": "t2"} if from_pint else {"dm": "temponest", "equad": "tn"}
    meaning, values = usual | dict(chosen), NoiseValues()
    for backend, terms in white.items():
        for kind, value in _white_values(terms, meaning["equad"]).items():
            values.put(white_key(noise.name, backend, kind), value, LITERAL)
    others = _process_values(plain, meaning["dm"]) | noise.values
    for key in others:
        values.take(others, key, f"{noise.name}_{key}")
    noise.values = values
    return noise


def report_assumed(pulsars: Mapping[str, list[str]]) -> None:
    """Say for which pulsars each program's meaning of the lines was assumed."""
    meanings = {
        "TEMPO2": "TNDMAmp in TempoNest's normalisation, and TNEQ added after EFAC",
        "PINT": "TNDMAmp in enterprise's normalisation, and TNEQ scaled by EFAC",
    }
    if parts := [f"{listing(names)} as {k}'s ({meanings[k]})" for k, names in pulsars.items()]:
        warn(
            f"Read the par files of {'; '.join(parts)}. To say otherwise, pass conventions such as "
            "{'dm': 'enterprise', 'equad': 't2'} to the reader "
            "(--conventions dm=enterprise,equad=t2)."
        )


def _read_line(
    file: TextFile,
    line: int,
    words: list[str],
    noise: ParNoise,
    plain: dict[str, float],
    white: dict[str, dict[str, float]],
    select: Selection,
) -> None:
    command = words[0].upper()

    def numbers(first: int, count: int, least: float = -math.inf) -> list[float]:
        cells = words[first : first + count]
        found = [float(c.lower().replace("d", "e")) for c in cells if is_number(c) and "," not in c]
        if len(found) < count or not all(least <= value < math.inf for value in found):
            kind = "number" if least < 0 else "number, 0 or more"
            raise file.error(line, f"{words[0]} needs {count} {kind} after {words[first - 1]}")
        return found

    def put(held: dict[str, Any], key: str, value: float) -> None:
        if held.setdefault(key, value) != value:
            raise file.error(line, f"{words[0]} gives {value:g}, but {held[key]:g} stands above")

    flagged = len(words) > 2 and words[1].startswith("-") and not is_number(words[1])
    if command in _WHITE and flagged and (backends := select(words[1][1:], words[2])):
        file.check_letters(words[2], line)
        (value,) = numbers(3, 1, -math.inf if command == "TNEQ" else 0)
        for backend in backends:
            put(white.setdefault(backend, {}), _WHITE[command], value)
    elif command in _PROCESSES:
        put(plain, _PROCESSES[command], numbers(1, 1, 0 if command == "RNAMP" else -math.inf)[0])
    elif command == "TNBANDNOISE" or (command == "TNGROUPNOISE" and flagged):
        if command == "TNBANDNOISE":
            name = "band_noise_{:.10g}_{:.10g}".format(*numbers(1, 2, 0))
        else:
            name = f"flag_noise_{words[1][1:]}={file.name(words[2], line)}"
        given = [*numbers(3, 2), _whole(numbers(5, 1, 0)[0]) if words[5:] else _DEFAULT_BINS]
        for parameter, value in zip(("log10_A", "gamma", "components"), given, strict=True):
            put(noise.values, f"{name}_{parameter}", value)
    else:  # kept, so that it is reported as not used
        last = max(
            (i for i, word in enumerate(words) if is_number(word) and "," not in word), default=0
        )
        last = 3 if flagged and last > 3 else 1 if is_number("".join(words[1:2])) else last
        noise.values["_".join(words[: last or None])] = numbers(last, 1)[0] if last else 1.0


def _white_values(terms: dict[str, float], tneq_kind: str) -> dict[str, float]:
    def logarithm(seconds: float) -> float:
        return math.log10(seconds) if seconds > 0 else NEGLIGIBLE

    values = {"efac": terms.get("efac", 1.0)}
    if "tneq" in terms and tneq_kind == "tn":
        values["log10_tnequad"] = terms["tneq"]
        if "equad" in terms:  # TEMPO2 applies both
            scaled = values["efac"] * terms["equad"] * 1e-6
            values["log10_tnequad"] = logarithm(math.hypot(10 ** min(terms["tneq"], 99), scaled))
    elif "equad" in terms or "tneq" in terms:
        values["log10_t2equad"] = (
            logarithm(terms["equad"] * 1e-6) if "equad" in terms else terms["tneq"]
        )
    return values | ({"log10_ecorr": logarithm(terms["ecorr"] * 1e-6)} if "ecorr" in terms else {})


def _process_values(plain: dict[str, float], dm_kind: str) -> NoiseValues:
    amplitude, index = plain.pop("RNAMP", None), plain.pop("RNIDX", None)
    values = NoiseValues()
    for key, value in plain.items():
        if "components" in key:
            values.put(key, _whole(value))
        else:
            values.put(key, value, LITERAL)
    if "red_noise_log10_A" not in values:
        if amplitude:
            size = amplitude * 2 * math.pi * math.sqrt(3) / (1e6 * yr)
            values.put("red_noise_log10_A", math.log10(size) if size else -math.inf, CONVERTED)
        if index is not None and amplitude != 0:
            values.put("red_noise_gamma", -index, CONVERTED)
    if "dm_gp_log10_A" in values and dm_kind == "temponest":
        values.put("dm_gp_log10_A", values["dm_gp_log10_A"] + TEMPONEST_SHIFT, CONVERTED)
    for line in ("TNRED", "TNDM", "TNCHROM"):
        if _PROCESSES[f"{line}AMP"] in values:
            values.setdefault(_PROCESSES[f"{line}C"], _DEFAULT_BINS)
    return values


def _whole(value: float) -> float:
    return int(value) if value % 1 == 0 else value
