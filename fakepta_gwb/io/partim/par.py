"""A par file's timing model, reworded so that PINT reads in it what TEMPO2 does."""

from dataclasses import dataclass
from decimal import Context, Decimal

from ..inputs.par_noise import is_noise_line
from ..tables.text import TextFile, is_number, tidy
from .escaping import plain
from .flags import Flags

# Lines that describe one set of TOAs or a fit to it, or that the writer adds.
REWRITTEN = (
    *("PSR", "PSRJ", "PSRB", "NTOA", "START", "FINISH", "TRES", "DMRES", "CHI2", "CHI2R"),
    *("TRACK", "MODE", "NITS", "INFO", "EPHVER"),
)
_WIDEBAND_ERRORS = ("DMEFAC", "DMEQUAD")


@dataclass(frozen=True)
class Par:
    """A timing model without its name, noise and ephemeris.

    Attributes:
        reference_site: TZRSITE, if there is one, with its file and line.
        counts_pulses: Whether the -pn flags, if every TOA has one, are meant to be used.
        window: START and FINISH, where they tell TEMPO2 to leave out the TOAs beyond.
    """

    lines: list[str]
    ephemeris: str
    clock: str
    reference_site: dict[str, str]
    counts_pulses: bool
    window: tuple[float, float]


def read_par(file: TextFile, flags: Flags) -> Par:
    """A JUMP whose TOAs PINT would mistake is pointed at a flag that this adds to `flags`."""
    rows = [line.partition("#")[0].split() for line in tidy(file.text).split("\n")]
    rows = [[words[0].upper(), *words[1:]] if words else [] for words in rows]
    reference = {
        words[1]: f"{file.path}, line {number}"
        for number, words in enumerate(rows, 1)
        if words[1:] and words[0] == "TZRSITE"
    }
    rows = [words for words in rows if words and words[0] != "C"]
    given = {words[0]: "".join(words[1:2]).upper() for words in rows}
    if "F0" not in given or not given.keys() & {"RAJ", "RA", "ELONG", "LAMBDA"}:
        raise file.error(None, "it needs F0 and a position: RAJ and DECJ, or ELONG and ELAT")
    in_tcb = given.get("UNITS", "TCB" if given.get("EPHVER") == "5" else "") in ("TCB", "SI")
    is_chromatic = any(key == "CM" or key.startswith(("CMX_", "CMWX")) for key in given)
    lines, seen = ["UNITS TCB"] if in_tcb else [], set()
    for key, *values in rows:
        is_timing = key in _WIDEBAND_ERRORS or (key == "TNCHROMIDX" and is_chromatic)
        is_noise = (is_noise_line([key]) and not is_timing) or key.startswith("TNSUBTRACT")
        if is_noise or key in (*REWRITTEN, "EPHEM") or (key == "UNITS" and in_tcb):
            continue
        if key == "PB" and "FB1" in given and "FB0" not in given:
            key, values = "FB0", _as_frequency(values)
        if key in ("CLK", "CLOCK", "UNITS"):
            values = [given[key]]
        if key == "PLANET_SHAPIRO":
            values = ["Y" if given[key] in ("Y", "YES", "T", "TRUE", "1") else "N"]
        if ("JUMP" in key or key in _WIDEBAND_ERRORS) and values[1:] and values[0][0] == "-":
            # TEMPO2 adds up two lines with one selector, where PINT lets the second win.
            choice = (key, values[0].lstrip("-"), values[1])
            values[:2] = flags.selector(*choice[1:], distinct=choice in seen).split()
            seen.add(choice)
        elif "JUMP" in key and values[1:] and values[0].upper() == "NAME":
            values[:2] = flags.name_selector(values[1]).split()
        if key != "DM_SERIES" or given[key] != "TAYLOR":  # which is PINT's only kind
            lines.append(" ".join(map(plain, [key, *values])))
    edges = {words[0]: words[1] for words in rows if words[2:3] == ["1"] and is_number(words[1])}
    start, finish = (
        float(edges.get(key, otherwise).lower().replace("d", "e").replace(",", "."))
        for key, otherwise in (("START", "0"), ("FINISH", "inf"))
    )
    counts_pulses = given.get("TRACK", "" if "EPHVER" in given else "-2") == "-2"
    ephemeris, clock = given.get("EPHEM") or "DE440", given.get("CLK") or given.get("CLOCK", "")
    return Par(lines, ephemeris, clock, reference, counts_pulses, (start, finish))


def _as_frequency(period: list[str]) -> list[str]:
    """PB's value and fit flag as FB0's. TEMPO2 takes FB1 beside either, and PINT beside FB0."""
    exact = Context(prec=25, traps=[])
    days = exact.create_decimal("".join(period[:1]).lower().replace("d", "e"))
    return [str(exact.divide(Decimal(1), exact.multiply(days, 86400))), *period[1:2]]
