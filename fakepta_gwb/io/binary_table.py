"""`binaries.csv`: a mock's resolved binaries, against which a search can be scored."""

import csv
from collections.abc import Sequence
from pathlib import Path

from ..model.binaries import ANGLES
from ..protocols import PulsarLike
from ..pulsars.sources import injected_binaries

BINARY_FILE = "binaries.csv"

_COLUMNS = ("log10_fgw", "log10_h", "log10_mc", *ANGLES, "tref", "p_dist")
_SWITCHES = ("evolve", "psrTerm")


def write_binaries(psrs: Sequence[PulsarLike], folder: Path) -> None:
    """Write the table, unless there are no binaries."""
    if not (binaries := injected_binaries(psrs)):
        return
    with_mass = any(binary.log10_mc is not None for binary in binaries)
    columns = [key for key in _COLUMNS if with_mass or key != "log10_mc"]
    with (folder / BINARY_FILE).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["name", *columns, *_SWITCHES])
        for binary in binaries:
            # A spreadsheet would take a name that starts with = or the like for a formula.
            name = binary.name if binary.name[0].isalnum() else f"'{binary.name}"
            switches = (int(getattr(binary, key)) for key in _SWITCHES)
            writer.writerow([name, *(getattr(binary, key) for key in columns), *switches])
