"""Find ideal site times for TOAs that no tim file had: synthetic ones, and an extension's."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats, Indices
from ...constants import day
from ...errors import FakeptaGWBError, InputError
from ...pulsars import wideband
from .. import tempo2
from ..par_lines import split_par
from . import pint_attributes, synthetic
from .mjd import Times
from .originals import OriginalModel, OriginalRows
from .pint_lines import PintLines
from .pint_model import model_from
from .pint_setup import PintNotes, cause_of, load_clocks, pint_job
from .troposphere import without_troposphere

if TYPE_CHECKING:
    from pint.toa import TOAs

_WINDOW_MARGIN = 0.005  # days, by which a new DMX window reaches beyond its TOAs


@dataclass
class Retimed:
    """The ideal times, in the form in which a pulsar keeps those of its own tim file.

    Attributes:
        model: The timing model.
        rows: The tim lines.
        model_dms: The model's DM at each wideband TOA in pc/cm^3, or None.
        notes: What the user should be told about PINT's work.
    """

    model: OriginalModel
    rows: OriginalRows
    model_dms: Floats | None
    notes: PintNotes


@dataclass(frozen=True)
class RetimingJob:
    """One pulsar's tim lines, which have no site times yet.

    Attributes:
        name: The pulsar's name.
        model: Its timing model.
        heads: The text of each line before the MJD.
        tails: The text after it.
        toas: The times at which the pulses should reach the barycentre, in seconds since MJD 0.
        clock_dir: The folder of clock files, or None.
        freqs: If given, the radio frequencies that the TOAs should have at the barycentre, in MHz.
            The heads are then made anew.
        new_windows: The rows of each DMX window that the model does not have yet, by its name.
        has_dms: Whether the model's DM is wanted at each TOA.
    """

    name: str
    model: OriginalModel
    heads: list[str]
    tails: list[str]
    toas: Floats
    clock_dir: Path | None
    freqs: Floats | None = None
    new_windows: dict[str, Indices] = field(default_factory=dict)
    has_dms: bool = False

    @property
    def size(self) -> int:
        """The number of TOAs."""
        return len(self.toas)

    def load_clocks(self) -> None:
        """Read the clock files. A missing one is an error."""
        sites = dict.fromkeys((tail.split()[1] for tail in self.tails), self.name)
        load_clocks(sites, {self._setting("TZRSITE"): self.name}, self._setting("CLK"))

    def run(self) -> Retimed:
        with pint_job(self.clock_dir, self._setting("EPHEM"), self.load_clocks) as notes:
            try:
                return self._retime(notes)
            except (FakeptaGWBError, MemoryError):
                raise
            except Exception as error:  # PINT has no one class for TOAs that it cannot use
                raise InputError(
                    f"PINT cannot find site times for {self.name} ({cause_of(error)}). Write "
                    "Feather files, or try site='geocentre'."
                ) from error

    def _setting(self, key: str) -> str:
        return next(line.value for line in split_par(self._par()) if line.key == key)

    def _par(self) -> str:
        return tempo2.for_both(self.model.par)

    def _retime(self, notes: PintNotes) -> Retimed:
        par = self._par().replace(f"EPHEM {notes.wanted_ephemeris}", f"EPHEM {notes.ephemeris}")
        # A TOA that is repeated at another time of day may have the pulsar below the horizon.
        par = without_troposphere(par)
        lines, times = self._near_their_times(PintLines(model_from(par), self.heads, self.tails))
        if self.new_windows:
            par += self._window_lines(times)
            lines = replace(lines, model=model_from(par))

        toas = lines.toas_at(times)
        design = pint_attributes.design_of(lines.model, toas, par)
        rows = lines.ideal_rows(toas, times, design.subsets, np.zeros(self.size, np.int64))
        model_dms = None
        if self.has_dms:
            model_dms = pint_attributes.dm_columns(lines.model, toas)[wideband.MODEL_COLUMN]
        return Retimed(replace(self.model, par=par, partial=design.partial), rows, model_dms, notes)

    def _near_their_times(self, lines: PintLines) -> tuple[PintLines, Times]:
        """The lines, and the site times that reach the barycentre within 0.1 ms of `toas`."""
        days, seconds = np.divmod(self.toas, day)
        guesses = Times(days.astype(np.int64), np.zeros(self.size, np.int64)).plus(seconds)
        toas = lines.toas_at(guesses)
        arrivals = np.asarray(lines.model.get_barycentric_toas(toas).value * day, float)
        speed = _speed_towards_pulsar(lines, toas)

        if self.freqs is not None:
            lines = replace(lines, heads=synthetic.heads(self.freqs / (1 - speed)))
        return lines, guesses.plus((self.toas - arrivals) / (1 + speed))

    def _window_lines(self, times: Times) -> str:
        """The par lines of the new DMX windows, each with a DM of zero that is to be fitted."""
        mjds = times.days + times.seconds / day
        text = ""
        for name, rows in self.new_windows.items():
            number = name.removeprefix("DMX_")
            text += f"{name} 0 1\n"
            text += f"DMXR1_{number} {mjds[rows].min() - _WINDOW_MARGIN:.5f}\n"
            text += f"DMXR2_{number} {mjds[rows].max() + _WINDOW_MARGIN:.5f}\n"
        return text


def _speed_towards_pulsar(lines: PintLines, toas: "TOAs") -> Floats:
    """The site's speed towards the pulsar at each TOA, divided by that of light."""
    from astropy import constants

    velocities = (toas.table["ssb_obs_vel"].quantity / constants.c).to_value("")
    direction = lines.model.ssb_to_psb_xyz_ICRS().value.ravel()
    return np.asarray(velocities @ direction, float)
