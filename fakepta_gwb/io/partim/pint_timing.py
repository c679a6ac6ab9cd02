"""Time one pulsar with PINT, for its residuals, its design matrix and its ideal times."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import Floats
from ...errors import FakeptaGWBError, FileFormatError
from ...pulsars import tim_columns
from ..par_lines import ParLine
from . import originals, pint_attributes, troposphere
from .escaping import escape, toa_name
from .flags import Flags
from .mjd import TICKS_A_DAY, Times
from .par import Par
from .pint_lines import PintLines
from .pint_model import converted_par, faulty_line, model_from
from .pint_setup import PintNotes, cause_of, load_clocks, pint_job
from .tim import Tim
from .time_shifts import time_shifts

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs

_REFERENCE_KEYS = ("TZRMJD", "TZRFRQ", "TZRSITE")


@dataclass
class Timed:
    """What timing a pulsar gave.

    Attributes:
        per_toa: The pulsar's attributes that have a row for each TOA, in the tim file's order.
        others: Its other attributes.
        notes: What the user should be told about PINT's work.
    """

    per_toa: dict[str, Any]
    others: dict[str, Any]
    notes: PintNotes


@dataclass(frozen=True)
class TimingJob:
    """One pulsar's files, read but not yet timed."""

    name: str
    par_path: Path
    par: Par
    tim: Tim
    flags: Flags
    clock_dir: Path | None

    @property
    def size(self) -> int:
        """The number of TOAs."""
        return len(self.tim.toas)

    def load_clocks(self) -> None:
        """Read the clock files. An unknown site or a missing file is an error."""
        (site_line,) = (line for line in self._lines() if line.key == "TZRSITE")
        location = self.tim.sites.get(site_line.value, f"{self.par_path}, line {site_line.number}")
        load_clocks(self.tim.sites, {site_line.value: location}, self.par.clock)

    def check_model(self) -> None:
        """Raise the error that `run` would, if PINT refuses the timing model. This is quick."""
        with pint_job(self.clock_dir, self.par.ephemeris) as notes, self._errors_explained():
            self._par_text(notes.ephemeris)

    def run(self) -> Timed:
        """Time the pulsar. Whatever PINT raises for its files becomes a `FileFormatError`."""
        with pint_job(self.clock_dir, self.par.ephemeris, self.load_clocks) as notes:
            with self._errors_explained():
                per_toa, others = self._time(self._par_text(notes.ephemeris))
            return Timed(per_toa, others, notes)

    def _time(self, par_text: str) -> tuple[dict[str, Any], dict[str, Any]]:
        model = model_from(par_text)
        selectors = self.flags.backend_selectors()  # it may add flags, so it precedes the lines
        lines = self._pint_lines(model)
        times, toas = self._real_toas(lines)
        if not model.CORRECT_TROPOSPHERE.value:
            par_text = troposphere.without_troposphere(par_text)
        design = pint_attributes.design_of(model, toas, par_text)
        per_toa = self._per_toa_attributes(model, toas, design.matrix)

        check = tim_columns.fingerprints(per_toa["toas"], per_toa["freqs"], self.flags.backends)
        rows = lines.ideal_rows(toas, times, design.subsets, check)
        per_toa["extra_columns"] = originals.as_columns(rows)
        if toas.is_wideband():
            per_toa["extra_columns"] |= pint_attributes.dm_columns(model, toas)

        pos = np.asarray(model.ssb_to_psb_xyz_ICRS().value, float).ravel()
        spin = float(model.F0.value)
        original = originals.OriginalModel(
            par_text, spin, pos.tolist(), selectors, design.partial, flags_suit_tempo2=True
        )
        others = pint_attributes.parameters(model, design.names)
        others |= {"extra_metadata": originals.as_metadata(original), "pos": pos}
        return per_toa, others

    def _lines(self) -> list[ParLine]:
        """The par lines, with the first TOA as the reference TOA unless they give all of one."""
        lines = self.par.lines
        if {line.key for line in lines if line.values}.issuperset(_REFERENCE_KEYS):
            return lines
        first_toa = self.tim.toas[0]
        mjd = "{}.{:017}".format(*divmod(first_toa.ticks, TICKS_A_DAY))
        reference = [
            ParLine("TZRMJD", (mjd,)),
            ParLine("TZRFRQ", (first_toa.freq,)),
            ParLine("TZRSITE", (first_toa.site,)),
        ]
        return [line for line in lines if line.key not in _REFERENCE_KEYS] + reference

    def _par_text(self, ephemeris: str) -> str:
        lines = [*self._lines(), ParLine("EPHEM", (ephemeris,))]
        return converted_par(lines, self.par.in_tempo2)

    def _pint_lines(self, model: "TimingModel") -> PintLines:
        heads = []
        tails = []
        for row, toa in enumerate(self.tim.toas):
            heads.append(f"{toa_name(toa.name)} {toa.freq} ")
            tails.append(f" {toa.error} {escape(toa.site)}{self.flags.text(row)}")
        return PintLines(model, heads, tails)

    def _real_toas(self, lines: PintLines) -> tuple[Times, "TOAs"]:
        """The site times, and PINT's TOAs at them, that give the real residuals.

        This switches the model's troposphere off if the two programs would not agree on it.
        """
        days_and_ticks = [divmod(toa.ticks, TICKS_A_DAY) for toa in self.tim.toas]
        times = Times(*np.array(days_and_ticks, np.int64).T)
        measured_flags = self._measured_flags()
        model = lines.model
        toas = lines.toas_at(times, measured_flags)

        below_horizon = troposphere.delays_below_horizon(model, toas)
        shifts = time_shifts(self.par, self.tim.toas, model, toas)
        if self.par.in_tempo2:
            shifts -= below_horizon
        if below_horizon.std() > troposphere.TOLERATED_RMS:
            shifts -= model.troposphere_delay(toas).to_value("s")
            model.CORRECT_TROPOSPHERE.value = False

        if shifts.any():
            times = times.plus(shifts)
            toas = lines.toas_at(times, measured_flags)
        return times, toas

    def _measured_flags(self) -> list[str]:
        """For each TOA, the text of the flags that belong to the real data and not to a mock."""
        texts = []
        added_turns = 0  # -pnadd holds for its own TOA and for all later ones
        for toa in self.tim.toas:
            flags = dict(toa.flags)
            added_turns += int(float(flags.get("pnadd", 0)))
            text = f" -pp_dm {flags['pp_dm']}" if "pp_dm" in flags else ""
            if "pn" in flags and self.par.counts_pulses:
                text += f" -pn {int(float(flags['pn'])) + added_turns}"
            texts.append(text)
        return texts

    def _per_toa_attributes(
        self, model: "TimingModel", toas: "TOAs", design_matrix: Floats
    ) -> dict[str, Any]:
        """The attributes of an enterprise pulsar that have a row for each TOA."""
        arrays = pint_attributes.observations(model, toas)
        arrays |= {"residuals": _residuals(model, toas), "Mmat": design_matrix}
        arrays = {name: np.asarray(values, float) for name, values in arrays.items()}
        if not all(np.isfinite(arrays[name]).all() for name in ("toas", "residuals", "Mmat")):
            raise ValueError("its model gives NaN")

        return {
            **arrays,
            "backend_flags": self.flags.backends,
            "telescope": np.array(toas.get_obss(), str),
            "flags": self.flags.columns,
        }

    @contextlib.contextmanager
    def _errors_explained(self) -> Iterator[None]:
        """Turn an error of PINT's into one that names the par file, and if possible its line."""
        try:
            yield
        except (FakeptaGWBError, MemoryError):
            raise
        except Exception as error:  # PINT has no one class for a file that it cannot use
            number = faulty_line(self._lines(), str(error))
            location = f"{self.par_path}, line {number}" if number else self.par_path
            raise FileFormatError(
                f"{location}: PINT cannot time {self.tim.path.name} with it ({cause_of(error)}). "
                "Correct that, or leave the pulsar out."
            ) from error


def _residuals(model: "TimingModel", toas: "TOAs") -> Floats:
    """The residuals in seconds, from the pulse numbers if the TOAs have them."""
    from pint.residuals import Residuals

    track_mode = "nearest" if toas.get_pulse_numbers() is None else "use_pulse_numbers"
    return Residuals(toas, model, track_mode=track_mode).time_resids.to_value("s")
