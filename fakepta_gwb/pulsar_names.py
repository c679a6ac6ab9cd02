"""The one rule for when two names are the same pulsar.

A pulsar is named after its position: a B name gives it for the equinox of 1950, and a J name for
that of 2000. Old pulsars have both. Some data sets also leave out the first letter, or add the
telescope in lower case, as in J1713+0747ao.

Positions alone cannot decide. Real files put B1855+09 0.59 degrees from J1857+0943, and the pulsars
of a globular cluster lie arcseconds apart.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from .errors import listing, warn

# A regular expression for a name within other text, such as a file's name or a noise key.
PATTERN = r"[JB]?\d{4}[+-]\d{2,4}[A-Za-z]*"

_PARTS = re.compile(r"([JB]?)(\d{4}[+-]\d{2,4})([A-Z]*)([a-z]*)", re.ASCII)
# 47 Tucanae and Terzan 5 have more pulsars than there are capitals, and go on with aa, ab, ...
_CROWDED_CLUSTERS = ("0024-7204", "1748-2446")
# The J names of the B pulsars that timing arrays observe. Other pairs are found by precession.
_J_POSITIONS = {
    "1257+12": "1300+1240",
    "1534+12": "1537+1155",
    "1620-26": "1623-2631",
    "1820-30": "1823-3021",
    "1821-24": "1824-2452",
    "1855+09": "1857+0943",
    "1937+21": "1939+2134",
    "1953+29": "1955+2908",
    "1957+20": "1959+2048",
}
# Names were given from early positions, so a pulsar may lie this far outside its name's range.
_SLACK_DEGREES = 0.1


@dataclass(frozen=True)
class _Name:
    """A name without its telescope.

    Attributes:
        equinox: "B" or "J".
        position: The digits and the sign, such as "1824-2452".
        member: The letters that tell the pulsars of one cluster apart, or "".
    """

    equinox: str
    position: str
    member: str


def same_pulsar(first: str, second: str) -> bool:
    """Whether two names are the same pulsar."""
    if first == second:
        return True
    one = _parse(first)
    other = _parse(second)
    if one is None or other is None:
        return False
    if one.equinox == other.equinox:
        return one == other

    b_name, j_name = sorted([one, other], key=lambda name: name.equinox)
    # A cluster's first pulsar got its B name before it needed the letter A.
    is_same_member = (b_name.member or "A") == (j_name.member or "A")
    return is_same_member and _is_same_position(b_name.position, j_name.position)


def matching(name: str, candidates: Iterable[str]) -> list[str]:
    """The candidates that are this pulsar. If one is spelled exactly like it, that one alone."""
    candidates = list(candidates)
    if name in candidates:
        return [name]
    return [candidate for candidate in candidates if same_pulsar(name, candidate)]


def same_pulsar_groups(names: Sequence[str]) -> list[list[int]]:
    """For each distinct pulsar, the indices of its names. Pulsars are in order of appearance."""
    groups: dict[_Name | str, list[int]] = {}
    parsed = [_parse(name) for name in names]
    j_names = {
        name: text for name, text in zip(parsed, names, strict=True) if name and name.equinox == "J"
    }
    for index, (name, text) in enumerate(zip(parsed, names, strict=True)):
        if name and name.equinox == "B":
            twins = (j_name for j_name, j_text in j_names.items() if same_pulsar(text, j_text))
            name = next(twins, name)
        groups.setdefault(name or text, []).append(index)
    return list(groups.values())


def report_twins(names: Sequence[str]) -> None:
    """Warn if one pulsar is in an array under several names."""
    twins = []
    for group in same_pulsar_groups(names):
        if len(group) > 1:
            twins.append(" and ".join(names[index] for index in group))
    if twins:
        warn(
            f"These are names of one pulsar: {listing(twins)}. They count as separate pulsars, "
            "whose backgrounds correlate at 0.5 and not at 1. Join them with "
            "fakepta_gwb.merge_arrays, or choose one with pulsars= (--pulsars)."
        )


@lru_cache(maxsize=4096)
def _parse(text: str) -> _Name | None:
    """Split a name into its parts. The result is None if it is not formed like a pulsar's."""
    match = _PARTS.fullmatch(str(text))
    if match is None:
        return None
    equinox, position, member, telescope = match.groups()
    if not equinox:  # only B names give the declination in whole degrees
        equinox = "B" if len(position) == len("1855+09") else "J"
    if position in _CROWDED_CLUSTERS and not member:
        member = telescope
    return _Name(equinox, position, member)


def _is_same_position(b_position: str, j_position: str) -> bool:
    """Whether a J name's position, precessed to 1950, is in the range that a B name stands for."""
    if b_position in _J_POSITIONS or j_position in _J_POSITIONS.values():
        return _J_POSITIONS.get(b_position) == j_position
    if len(j_position) != len("1857+0943") or len(b_position) != len("1855+09"):
        return False

    ra, dec = _position_in_1950(j_position)
    b_ra, b_dec = _centre(b_position)
    ra_offset = (ra - b_ra + 180) % 360 - 180
    # Each name gives the right ascension to a minute, which is a quarter of a degree.
    return abs(ra_offset) <= 0.25 + _SLACK_DEGREES and abs(dec - b_dec) <= 0.5 + _SLACK_DEGREES


def _centre(position: str) -> tuple[float, float]:
    """The right ascension and declination, in degrees, in the middle of a name's range."""
    hours = int(position[:2]) + (int(position[2:4]) + 0.5) / 60
    arcminutes = int(position[7:]) + 0.5 if position[7:] else 30
    degrees = int(position[5:7]) + arcminutes / 60
    return 15 * hours, -degrees if position[4] == "-" else degrees


@lru_cache(maxsize=4096)
def _position_in_1950(j_position: str) -> tuple[float, float]:
    """A J name's right ascension and declination for the equinox of 1950, in degrees."""
    import erfa

    ra, dec = _centre(j_position)
    precession = erfa.pmat76(*erfa.epb2jd(1950.0))
    direction = erfa.s2c(math.radians(ra), math.radians(dec))
    old_ra, old_dec = erfa.c2s(precession @ direction)
    return math.degrees(old_ra), math.degrees(old_dec)
