"""The parts of a merged pulsar: the TOAs that came from each of the original arrays.

A flag gives each TOA the label of its part. A noise term or a design column that belongs to one
part is named `<label>:<name>`, as in "PPTA:band_noise_low".
"""

import re

from ..protocols import Observed
from .toas import Toas, backend_numbers

FLAG = "merged_part"
# Two items of a merged pulsar's `extra_metadata`.
SOURCES = "merged_from"  # for each noise term of the whole pulsar, the label that it came from
BIN_PERIODS = "merged_bin_periods"  # for each key of a number of bins, the seconds of span per bin

_LABEL = re.compile(r"[A-Za-z0-9_-]+")


def as_label(text: str) -> str:
    """The text with an underscore in the place of anything that a label cannot hold."""
    return "_".join(_LABEL.findall(text))


def in_part(label: str, name: str) -> str:
    """The name of a term or a column that belongs to the part with this label."""
    return f"{label}:{name}"


def split(name: str) -> tuple[str | None, str]:
    """The label at the start of a name, or None if there is none, and the rest of the name."""
    label, colon, rest = name.partition(":")
    if colon and _LABEL.fullmatch(label):
        return label, rest
    return None, name


def labels_of(psr: Observed | Toas) -> list[str]:
    """The labels of the pulsar's parts, in order. A pulsar that was never merged has none."""
    flags = getattr(psr, "flags", {})
    return backend_numbers(flags[FLAG])[0] if FLAG in flags else []
