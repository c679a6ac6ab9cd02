"""What the lines above a spectrum's numbers say about its columns and units."""

import re
import unicodedata

from ..constants import fyr
from .tables import Row
from .text import TextFile

_FREQUENCY_UNITS = {"hz": 1.0, "1/s": 1.0, "s-1": 1.0, "nhz": 1e-9, "uhz": 1e-6}
_FREQUENCY_UNITS |= dict.fromkeys(("1/yr", "1/year", "yr-1", "year-1"), fyr)
_PSD_UNITS = ("s2/hz", "s2hz-1", "sec2/hz", "s3")

_FREQUENCY = re.compile(r"freq|^(f|nu)(gw|obs)?([a-z]?hz)?\b")
_PSD_UNIT = re.compile(r"\b([mun]?s|sec|yr|day) ?(2 ?/ ?[a-z]+|2 [a-z]+ ?-1|2|3)\b")
_FREQUENCY_UNIT = re.compile(r"(?:\b|(?<=^f))([a-z]?hz|1 ?/ ?[a-z]+|[a-z]+-1)\b")
_NO_PSD = re.compile(r"strain|omega|\u03c9|charac|\b(h|h ?c|s ?h|rho|rms|asd|ln)\b|\blog")


def spectrum_layout(file: TextFile, titles: list[Row]) -> tuple[bool, float]:
    """Whether the frequency is the second column, and its unit in Hz.

    The header is the last line that names a frequency, or else the last line. Units may follow on
    lines of their own.
    """
    cells = [[_plain_words(cell) for cell in row.cells] for row in titles]
    named = [i for i, row in enumerate(cells) if any(map(_FREQUENCY.search, row))]
    first = named[-1] if named else max(len(titles) - 1, 0)
    swapped, factors = False, set()
    for index, row in list(enumerate(titles))[first:]:
        words = " ".join(cells[index])
        psd_units = [match[0].replace(" ", "") for match in _PSD_UNIT.finditer(words)]
        units = [u.replace(" ", "") for u in _FREQUENCY_UNIT.findall(_PSD_UNIT.sub("", words))]
        is_pair = len(row.cells) == 2 and (index == first or len(words.split()) <= 4)
        is_header = is_pair or (bool(named) and index == first)
        factors |= {_FREQUENCY_UNITS.get(unit) for unit in units if is_header}
        foreign = _NO_PSD.search(words) or not set(psd_units) <= set(_PSD_UNITS)
        if is_header and (foreign or None in factors or len(factors) > 1):
            raise file.error(
                row.line,
                f"the heading is {' '.join(row.cells)!r}. The columns must be the frequency in Hz "
                "or nHz, and the residual PSD in s^2/Hz, which is h_c^2 / (12 pi^2 f^3). If they "
                "are, head them 'f_Hz psd'",
            )
        if index == first and len(row.cells) == 2:
            swapped = bool(named) and not _FREQUENCY.search(cells[index][0])
    return swapped, next(iter(factors), None) or 1.0


def _plain_words(cell: str) -> str:
    """Lower case, with "u" for micro, exponents as plain digits, and other marks as spaces."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("\u03bc", "u").replace("\u2212", "-")
    text = " ".join(re.sub(r"[^\w/-]|_", " ", re.sub(r"\^|\*\*|[{}$]", "", text)).split())
    return re.sub(r"\bper ", "1/", text.replace("2 per ", "2/"))
