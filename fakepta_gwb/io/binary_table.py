"""Write `binaries.csv`, the list of a mock's resolved binaries, for checking a search against."""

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
    """Write one row for each binary that was injected. With no binaries, no file is written."""
    binaries = injected_binaries(psrs)
    if not binaries:
        return

    columns = list(_COLUMNS)
    if all(binary.log10_mc is None for binary in binaries):
        columns.remove("log10_mc")

    with (folder / BINARY_FILE).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["name", *columns, *_SWITCHES])
        for binary in binaries:
            # A spreadsheet would take a name that starts with = or the like for a formula.
            name = binary.name if binary.name[0].isalnum() else f"'{binary.name}"
            values = [getattr(binary, key) for key in columns]
            switches = [int(getattr(binary, key)) for key in _SWITCHES]
            writer.writerow([name, *values, *switches])
