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
# The J names of the B pulsars that are timed precisely. A B name gives its position too roughly
# for the J name to be worked out: J1910+1256 lies in the range of B1907+12, and is another pulsar.
J_POSITIONS = {
    "0021-72": "0024-7204",
    "0031-07": "0034-0721",
    "0329+54": "0332+5434",
    "0355+54": "0358+5413",
    "0531+21": "0534+2200",
    "0655+64": "0700+6418",
    "0820+02": "0823+0159",
    "0833-45": "0835-4510",
    "0950+08": "0953+0755",
    "1133+16": "1136+1551",
    "1257+12": "1300+1240",
    "1259-63": "1302-6350",
    "1310+18": "1312+1810",
    "1516+02": "1518+0204",
    "1534+12": "1537+1155",
    "1620-26": "1623-2631",
    "1639+36": "1641+3627",
    "1744-24": "1748-2446",
    "1802-07": "1804-0735",
    "1820-30": "1823-3021",
    "1821-24": "1824-2452",
    "1831-00": "1834-0010",
    "1855+09": "1857+0943",
    "1913+16": "1915+1606",
    "1919+21": "1921+2153",
    "1929+10": "1932+1059",
    "1937+21": "1939+2134",
    "1951+32": "1952+3252",
    "1953+29": "1955+2908",
    "1957+20": "1959+2048",
    "2127+11": "2129+1210",
    "2303+46": "2305+4707",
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
    return _identity(first) == _identity(second)


def matching(name: str, candidates: Iterable[str]) -> list[str]:
    """The candidates that are this pulsar. If one is spelled exactly like it, that one alone."""
    candidates = list(candidates)
    if name in candidates:
        return [name]
    return [candidate for candidate in candidates if same_pulsar(name, candidate)]


def same_pulsar_groups(names: Sequence[str]) -> list[list[int]]:
    """For each distinct pulsar, the indices of its names. Pulsars are in order of appearance."""
    groups: dict[_Name | str, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(_identity(name), []).append(index)
    return list(groups.values())


def preferred(names: Sequence[str]) -> str:
    """The name to keep for a pulsar that has all these: the J name, without a telescope."""
    if len(set(names)) == 1:
        return names[0]
    identity = _identity(names[0])
    assert isinstance(identity, _Name)  # other text is the same pulsar only as itself
    is_lettered = any(name and name.member for name in map(_parse, names))
    return identity.equinox + identity.position + (identity.member if is_lettered else "")


def report_twins(names: Sequence[str]) -> None:
    """Warn if one pulsar is in an array under several names, or may be."""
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

    possible_twins = _possible_twins(names)
    if possible_twins:
        warn(
            f"These names may be one pulsar, but count as two: {listing(possible_twins)}. If they "
            "are one, give both the J name, and join them with fakepta_gwb.merge_arrays."
        )


def _possible_twins(names: Sequence[str]) -> list[str]:
    """The pairs of a B name that `J_POSITIONS` lacks and a J name within its range."""
    parsed = {name: _identity(name) for name in names}
    formed = {text: name for text, name in parsed.items() if isinstance(name, _Name)}
    pairs = []
    for b_text, b_name in formed.items():
        if b_name.equinox != "B":
            continue
        for j_text, j_name in formed.items():
            if j_name.equinox == "J" and is_in_range(b_name.position, j_name.position):
                pairs.append(f"{b_text} and {j_text}")
    return pairs


@lru_cache(maxsize=4096)
def _identity(text: str) -> _Name | str:
    """What all the names of one pulsar have in common. Other text stands for itself."""
    name = _parse(text)
    if name is None:
        return text
    if name.equinox == "B" and name.position in J_POSITIONS:
        name = _Name("J", J_POSITIONS[name.position], name.member)
    if name.position in J_POSITIONS.values() and not name.member:
        # A cluster's first pulsar got its name before it needed the letter A.
        return _Name("J", name.position, "A")
    return name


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


def is_in_range(b_position: str, j_position: str) -> bool:
    """Whether a J name's position, precessed to 1950, is in the range that a B name stands for."""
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
