"""Have PINT read a pulsar's tim lines at any times, under the par text that its mocks will have."""

import io
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats, Indices
from . import troposphere
from .ideal_toas import find_ideal_toas
from .mjd import Integers, Times
from .originals import OriginalRows

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs


@dataclass(frozen=True)
class PintLines:
    """Tim lines without their times. Each is its head, its MJD and its tail.

    Attributes:
        model: PINT's timing model.
        heads: For each TOA, the text of its name and its radio frequency.
        tails: The text of its error, its site and its flags.
    """

    model: "TimingModel"
    heads: list[str]
    tails: list[str]

    def toas_at(self, times: Times, extra_flags: list[str] | None = None) -> "TOAs":
        """PINT's TOAs for the lines with these times, and with `extra_flags` at their ends."""
        from pint.toa import get_TOAs

        size = len(self.heads)
        columns = (self.heads, times.texts(), self.tails, extra_flags or [""] * size)
        lines = map("".join, zip(*columns, strict=True))
        text = "\n".join(["FORMAT 1", *lines, ""])

        toas = get_TOAs(io.StringIO(text), model=self.model, planets=True)
        if list(toas.table["index"]) != list(range(size)):
            raise ValueError("it dropped or reordered some TOAs")
        troposphere.store_delays(self.model, toas)
        return toas

    def ideal_rows(
        self, toas: "TOAs", times: Times, subsets: Indices, check: Integers
    ) -> OriginalRows:
        """What a pulsar keeps of each line, so that mocks can be written without PINT.

        Args:
            toas: PINT's TOAs for the lines.
            times: Their site times. The ideal times are those of the nearest pulses.
            subsets: The `subset` of each row.
            check: The `check` of each row.
        """
        ideal = find_ideal_toas(self.model, toas, times, self.toas_at)
        errors: Floats = np.asarray(toas.get_errors().to_value("s"), float)
        return OriginalRows(
            head=np.array(self.heads, object),
            tail=np.array(self.tails, object),
            day=ideal.times.days,
            ticks=ideal.times.ticks,
            turn=ideal.turns,
            rate=ideal.rate,
            room=ideal.largest_residual,
            error=errors,
            subset=subsets,
            check=check,
        )
