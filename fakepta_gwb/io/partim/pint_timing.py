"""Time one pulsar with PINT, for its residuals, its design matrix and its ideal times."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import Floats, Indices
from ...errors import FakeptaGWBError, FileFormatError
from . import originals, pint_attributes
from .escaping import escape, toa_name
from .flags import Flags
from .ideal_toas import find_ideal_toas
from .mjd import TICKS_A_DAY, Times
from .par import REWRITTEN, Par
from .pint_setup import check_sites, load_clocks, load_ephemeris, prepared_pint
from .tim import Tim

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs


@dataclass(frozen=True)
class TimingJob:
    """One pulsar's files, read but not yet timed."""

    name: str
    par_path: Path
    par: Par
    tim: Tim
    flags: Flags
    clock_dir: Path | None


@dataclass
class Timed:
    """What timing a pulsar gave, and what the user should be told about it.

    Attributes:
        per_toa: The pulsar's attributes that have a row for each TOA, in the tim file's order.
        others: Its other attributes.
        ephemeris: The name of the ephemeris that was used.
        short_clocks: The clock files that do not cover all the TOAs.
        unknown_lines: The keys of the par lines that PINT does not know.
    """

    per_toa: dict[str, Any] = field(default_factory=dict)
    others: dict[str, Any] = field(default_factory=dict)
    ephemeris: str = ""
    short_clocks: list[str] = field(default_factory=list)
    unknown_lines: list[str] = field(default_factory=list)


def load_site_clocks(job: TimingJob) -> None:
    """Read a pulsar's clock files. An unknown site or a missing file is an error."""
    from pint.observatory import bipm_default

    version = _bipm_version(job.par.clock, bipm_default)
    _load_clocks_of(job.tim.sites, version)

    reference_site = job.par.reference_site
    if not reference_site:
        first_site = next(iter(job.tim.sites))
        reference_site = {first_site: job.tim.sites[first_site]}
    # PINT corrects the reference TOA by its default table, whichever table CLK names.
    _load_clocks_of(reference_site, bipm_default if version else None)


def time_pulsar(job: TimingJob) -> Timed:
    """Time a pulsar. Whatever PINT raises for its files becomes a `FileFormatError`."""
    with warnings.catch_warnings(record=True) as caught, prepared_pint(job.clock_dir):
        warnings.simplefilter("always")
        load_site_clocks(job)
        caught.clear()  # the warnings so far were not about this pulsar's TOAs
        ephemeris = load_ephemeris(job.par.ephemeris, job.clock_dir)
        try:
            timed = _Timer(job, ephemeris).run()
        except (FakeptaGWBError, MemoryError):
            raise
        except Exception as error:  # PINT has no one class for a file that it cannot use
            raise _timing_error(job, error) from error

    messages = "\n".join(str(warning.message) for warning in caught)
    timed.ephemeris = ephemeris
    timed.short_clocks = sorted(set(re.findall("out of range in clock file '(.*)'", messages)))
    timed.unknown_lines = sorted(set(re.findall(r"Unrecognized parfile line '([^\s']+)", messages)))
    return timed


def _bipm_version(clock: str, default: str) -> str | None:
    """The BIPM table that a par file's CLK asks for, or None if it asks for none."""
    if clock in ("TT(TAI)", "UNCORR"):
        return None
    match = re.fullmatch(r"TT\((BIPM\w+)\)", clock)
    return match[1] if match else default


def _load_clocks_of(sites: dict[str, str], bipm_version: str | None) -> None:
    check_sites(sites)
    for site, location in sites.items():
        load_clocks(site, bipm_version, location)


def _timing_error(job: TimingJob, error: Exception) -> FileFormatError:
    in_one_line = " ".join(f"{type(error).__name__}: {error}".split())
    cause = in_one_line[:400].rstrip(".")
    return FileFormatError(
        f"{job.par_path}{_line_named(job.par_path, cause)}: PINT cannot time "
        f"{job.tim.path.name} with it ({cause}). Correct that, or move the pulsar away."
    )


def _line_named(path: Path, cause: str) -> str:
    """The text ", line N" if PINT's message quotes the key or value of just one par line."""
    quoted_words = set(re.findall(r"[\w.:+-]{2,}\w|\b[A-Z]\w\b", cause))
    numbers = []
    for number, line in enumerate(path.read_text("latin-1").splitlines(), 1):
        if quoted_words.intersection(line.split()[:2]):
            numbers.append(number)
    return f", line {numbers[0]}" if len(numbers) == 1 else ""


class _Timer:
    """One pulsar's model and TOAs, given to PINT as the same text that its mocks will have."""

    def __init__(self, job: TimingJob, ephemeris: str) -> None:
        self._job = job
        toas = job.tim.toas
        # This may add flags to the TOAs, so it comes before their text is made.
        self._selectors = job.flags.backend_selectors()

        # Each tim line is its head, its MJD and its tail.
        self._heads = [f"{toa_name(toa.name)} {toa.freq} " for toa in toas]
        self._tails = [
            f" {toa.error} {escape(toa.site)}{job.flags.text(row)}" for row, toa in enumerate(toas)
        ]
        days_and_ticks = np.array([divmod(toa.ticks, TICKS_A_DAY) for toa in toas], np.int64)
        self._times = Times(days_and_ticks[:, 0], days_and_ticks[:, 1])

        par_lines = self._with_reference_toa([*job.par.lines, f"EPHEM {ephemeris}"])
        self._par = _converted_par(par_lines)
        self._model = _get_model(self._par)

    def run(self) -> Timed:
        model = self._model
        toas = self._toas_at(self._times, self._measured_flags())
        residuals = _residuals(model, toas)
        design = pint_attributes.design_of(model, toas, self._par)
        per_toa = self._per_toa_attributes(toas, residuals, design.matrix)

        pos = np.asarray(model.ssb_to_psb_xyz_ICRS().value, float).ravel()
        original_model = originals.OriginalModel(
            self._par, float(model.F0.value), pos.tolist(), self._selectors, design.partial
        )
        extra_columns = originals.as_columns(self._original_rows(toas, per_toa, design.subsets))
        if toas.is_wideband():
            extra_columns |= pint_attributes.dm_columns(model, toas)
        per_toa["extra_columns"] = extra_columns

        others: dict[str, Any] = {"extra_metadata": originals.as_metadata(original_model)}
        others |= pint_attributes.parameters(model, design.names)
        others["pos"] = pos
        return Timed(per_toa, others)

    def _with_reference_toa(self, lines: list[str]) -> list[str]:
        """The par lines, with the first TOA as the reference TOA if they name none."""
        if any(line.startswith("TZRMJD ") for line in lines):
            return lines
        first_toa = self._job.tim.toas[0]
        other_lines = [line for line in lines if not line.startswith("TZR")]
        return [
            *other_lines,
            f"TZRMJD {self._times.texts()[0]}",
            f"TZRFRQ {first_toa.freq}",
            f"TZRSITE {escape(first_toa.site)}",
        ]

    def _measured_flags(self) -> list[str]:
        """For each TOA, the text of the flags that belong to the real data and not to a mock."""
        names = ("pp_dm", "pn") if self._job.par.counts_pulses else ("pp_dm",)
        texts = []
        for toa in self._job.tim.toas:
            texts.append("".join(f" -{flag} {value}" for flag, value in toa.flags if flag in names))
        return texts

    def _toas_at(self, times: Times, extra_flags: list[str] | None = None) -> "TOAs":
        """Have PINT read the tim lines with these times, and with `extra_flags` at their ends."""
        from pint.toa import get_TOAs

        size = len(self._heads)
        columns = (self._heads, times.texts(), self._tails, extra_flags or [""] * size)
        lines = map("".join, zip(*columns, strict=True))
        text = "\n".join(["FORMAT 1", *lines, ""])

        toas = get_TOAs(io.StringIO(text), model=self._model, planets=True)
        if list(toas.table["index"]) != list(range(size)):
            raise ValueError("it dropped or reordered some TOAs")
        return toas

    def _per_toa_attributes(
        self, toas: "TOAs", residuals: Floats, design_matrix: Floats
    ) -> dict[str, Any]:
        """The attributes of an enterprise pulsar that have a row for each TOA."""
        arrays = pint_attributes.observations(self._model, toas)
        arrays |= {"residuals": residuals, "Mmat": design_matrix}
        arrays = {name: np.asarray(values, float) for name, values in arrays.items()}
        if not all(np.isfinite(arrays[name]).all() for name in ("toas", "residuals", "Mmat")):
            raise ValueError("its model gives NaN")

        return {
            **arrays,
            "backend_flags": self._job.flags.backends,
            "telescope": np.array(toas.get_obss(), str),
            "flags": self._job.flags.columns,
        }

    def _original_rows(
        self, toas: "TOAs", per_toa: dict[str, Any], subsets: Indices
    ) -> originals.OriginalRows:
        """What the pulsar keeps of each tim line, so that mocks can be written without PINT."""
        check = originals.fingerprints(per_toa["toas"], per_toa["freqs"], per_toa["backend_flags"])
        ideal = find_ideal_toas(self._model, toas, self._times, self._toas_at)
        return originals.OriginalRows(
            head=np.array(self._heads, object),
            tail=np.array(self._tails, object),
            day=ideal.times.days,
            ticks=ideal.times.ticks,
            turn=ideal.turns,
            rate=ideal.rate,
            room=ideal.largest_residual,
            error=per_toa["toaerrs"],
            subset=subsets,
            check=check,
        )


def _converted_par(lines: list[str]) -> str:
    """The par text that mocks will have: in TDB, and with one of PINT's own binary models."""
    model = _get_model("\n".join(lines), allow_tcb=True, allow_T2=True, allow_name_mixing=True)
    text = model.as_parfile(include_info=False)
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    rows = [words for words in rows if words and words[0] not in REWRITTEN]

    # PINT's order of lines changes from one process to the next, so the user's order is restored.
    positions = {line.split()[0]: index for index, line in enumerate(lines)}
    rows.sort(key=lambda words: (positions.get(words[0], len(lines)), words[0]))
    return "".join(" ".join(words) + "\n" for words in rows)


def _get_model(text: str, **options: bool) -> "TimingModel":
    from pint.models import get_model

    return get_model(io.StringIO(f"PSR unnamed\n{text}"), **options)


def _residuals(model: "TimingModel", toas: "TOAs") -> Floats:
    """The residuals in seconds, from the pulse numbers if the TOAs have them."""
    from pint.residuals import Residuals

    track_mode = "nearest" if toas.get_pulse_numbers() is None else "use_pulse_numbers"
    return Residuals(toas, model, track_mode=track_mode).time_resids.to_value("s")
