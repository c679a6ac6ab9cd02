"""Combine the white-noise lines of a par file that apply to one backend."""

import math
from typing import NamedTuple

from ...noise.dictionary_keys import NEGLIGIBLE

# What each command gives. "equad" and "ecorr" are in microseconds, and "tneq" is log10 of seconds.
KINDS = {
    **dict.fromkeys(("EFAC", "T2EFAC", "TNEF", "TNGLOBALEF"), "efac"),
    **dict.fromkeys(("EQUAD", "T2EQUAD"), "equad"),
    **dict.fromkeys(("ECORR", "TNECORR"), "ecorr"),
    **dict.fromkeys(("TNEQ", "TNGLOBALEQ"), "tneq"),
}
GLOBAL_COMMANDS = ("TNGLOBALEF", "TNGLOBALEQ")  # these have no selector, and apply to every TOA

# TEMPO2 goes through these stages in turn, and within each through a TOA's flags from the left.
# An EFAC scales the TOA's error together with all the EQUADs that were added before it.
_STAGES = (
    ("EQUAD", "T2EQUAD", "EFAC", "T2EFAC"),
    GLOBAL_COMMANDS,
    ("TNEF", "TNEQ"),
)
_LARGEST_LOG10 = 99  # larger values are refused later; the cap only keeps them from overflowing


class WhiteLine(NamedTuple):
    """One line, as it applies to one backend.

    Attributes:
        command: The line's first word, in upper case.
        selector: Its flag and that flag's value.
        value: Its number.
        place: The index of its flag among those of the backend's TOAs.
    """

    command: str
    selector: tuple[str, ...]
    value: float
    place: int = 0

    @property
    def kind(self) -> str:
        return KINDS[self.command]

    @property
    def seconds(self) -> float:
        """The size of an EQUAD or an ECORR."""
        return 10 ** min(self.value, _LARGEST_LOG10) if self.kind == "tneq" else self.value * 1e-6


def white_values(lines: list[WhiteLine], tneq_convention: str) -> dict[str, float]:
    """One backend's white noise under enterprise's names, with times as log10 of seconds.

    EFACs multiply, and EQUADs and ECORRs add in quadrature. With the convention "t2", which is
    PINT's, TNEQ is another way to write EQUAD.
    """
    steps = _in_order([line for line in lines if line.kind != "ecorr"], tneq_convention)
    efacs = [line.value if line.kind == "efac" else 1.0 for line in steps]
    equads = {index: line for index, line in enumerate(steps) if line.kind != "efac"}
    values = {"efac": math.prod(efacs)}

    is_added_last = tneq_convention == "tn" and any(line.kind == "tneq" for line in steps)
    if equads and (is_added_last or 0 in efacs[: max(equads)]):
        factors = [math.prod(efacs[index:]) for index in equads]
        values["log10_tnequad"] = _log10_total(list(equads.values()), factors)
    elif equads:
        factors = [1 / math.prod(efacs[:index]) for index in equads]
        values["log10_t2equad"] = _log10_total(list(equads.values()), factors)

    ecorrs = [line for line in lines if line.kind == "ecorr"]
    if ecorrs:
        values["log10_ecorr"] = _log10_total(ecorrs, [1.0] * len(ecorrs))
    return values


def log10_seconds(seconds: float) -> float:
    return math.log10(seconds) if seconds > 0 else NEGLIGIBLE


def _in_order(lines: list[WhiteLine], tneq_convention: str) -> list[WhiteLine]:
    """The EFAC and EQUAD lines in the order in which they are applied."""
    if tneq_convention == "tn":
        return sorted(lines, key=_turn_in_tempo2)

    # PINT adds all the EQUADs first. It passes over a TNEQ that has the selector of an EQUAD.
    with_equad = {line.selector for line in lines if line.kind == "equad"}
    kept = [line for line in lines if line.kind != "tneq" or line.selector not in with_equad]
    return sorted(kept, key=lambda line: line.kind == "efac" or line.command in GLOBAL_COMMANDS)


def _turn_in_tempo2(line: WhiteLine) -> tuple[int, int, int]:
    stage = next(index for index, commands in enumerate(_STAGES) if line.command in commands)
    return stage, line.place, _STAGES[stage].index(line.command)


def _log10_total(lines: list[WhiteLine], factors: list[float]) -> float:
    """log10 of the sum in quadrature of the lines' sizes, each times its factor."""
    if factors == [1.0] and lines[0].kind == "tneq":
        return lines[0].value  # it keeps its digits
    sizes = [line.seconds * factor for line, factor in zip(lines, factors, strict=True)]
    return log10_seconds(math.hypot(*sizes))
