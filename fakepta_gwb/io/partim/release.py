"""Load a data release, which is a folder of par and tim files, as pulsars."""

import contextlib
import warnings
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._checks import Indices
from ...arrays.making import known_distance
from ...errors import FileFormatError, MissingFileError, listing, warn
from ...noise.conventions import Conventions, stated
from ...pulsars import wideband_values
from ...pulsars.copying import copy_pulsar
from ...pulsars.pulsar import Pulsar
from ..inputs.par_noise import ParNoise, read_par_noise, report_assumed
from ..paths import PathLike, real_path
from ..tables.text import TextFile
from .flags import Flags
from .mjd import TICKS_A_DAY
from .pairing import find_pairs
from .par import read_par
from .pint_setup import PACKAGED_EPHEMERIS, prepared_pint
from .pint_timing import Timed, TimingJob, load_site_clocks
from .tim import read_tim
from .workers import time_all

_WINDOW_ROUNDING = 1e-3  # days, by which a par file may have rounded START and FINISH


def read_release(
    path: Path, clock_dir: PathLike | None, conventions: Conventions, progress: bool
) -> list[Pulsar]:
    """Read and time the pulsars of a folder, or of one par file. `load_array` has the arguments.

    All the text and the clock files are read first, so that a fault in them is reported before the
    timing, which can take minutes.
    """
    clocks = None if clock_dir is None else real_path(clock_dir)
    if clocks is not None and not clocks.is_dir():
        raise MissingFileError(f"The folder of clock files, {clock_dir}, does not exist.")

    jobs, noises = _read_files(path, clocks, conventions)
    if len(jobs) > 1:  # timing a single pulsar starts with this same check
        with prepared_pint(clocks), warnings.catch_warnings(action="ignore"):
            for job in jobs:
                load_site_clocks(job)

    results = _time_with_progress(jobs, progress)
    _report_pint_warnings([(job, results[index]) for index, job in enumerate(jobs)])
    _report_toa_selection(jobs)
    _report_conventions(noises)
    # Each result is dropped once its pulsar is made, so that memory never holds the array twice.
    return [_pulsar(results.pop(index), noise, conventions) for index, noise in enumerate(noises)]


def _read_files(
    path: Path, clock_dir: Path | None, conventions: Conventions
) -> tuple[list[TimingJob], list[ParNoise]]:
    """Read each pair of files into a job for PINT and the pulsar's noise values."""
    jobs: dict[str, TimingJob] = {}
    noises = []
    unpaired = []
    for par_path, tim_path in find_pairs(path).items():
        if tim_path is None:
            unpaired.append(par_path)
            continue

        par_file = TextFile(par_path)
        tim = read_tim(tim_path)
        flags = Flags(tim.toas)
        noise = read_par_noise(par_file, conventions, flags.backends_in)
        if noise.name in jobs:
            raise FileFormatError(
                f"{jobs[noise.name].par_path} and {par_path} are both of {noise.name}, which is "
                "ambiguous. Keep one par and one tim file for each pulsar."
            )
        par = read_par(par_file, flags)
        jobs[noise.name] = TimingJob(noise.name, par_path, par, tim, flags, clock_dir)
        noises.append(noise)

    _report_unpaired(unpaired, jobs)
    return list(jobs.values()), noises


def _report_unpaired(pars: list[Path], paired_names: Container[str]) -> None:
    """Refuse a par file that has no tim file. Only warn if its pulsar has another pair of files."""
    for par in pars:
        name = read_par_noise(TextFile(par)).name
        if name not in paired_names:
            raise FileFormatError(
                f"{par} has no tim file. Add one whose name starts with {name}, or move the par "
                "file away."
            )
    if pars:
        warn(f"Passed over {listing(map(str, pars), 4)}: another par file has its tim file's name.")


def _time_with_progress(jobs: Sequence[TimingJob], progress: bool) -> dict[int, Timed]:
    """Time the pulsars, and return the results by the index of their jobs."""
    from tqdm import tqdm

    n_toas = sum(len(job.tim.toas) for job in jobs)
    disable = None if progress else True  # with None, tqdm shows the bar only on a terminal
    results = {}
    with (
        tqdm(total=n_toas, desc="Timing", unit=" TOAs", disable=disable) as bar,
        contextlib.closing(time_all(jobs)) as finished,
    ):
        for index, timed in finished:
            results[index] = timed
            bar.update(len(jobs[index].tim.toas))
    return results


def _pulsar(timed: Timed, noise: ParNoise, conventions: Conventions) -> Pulsar:
    """Make a pulsar, with its TOAs in time order, from its timing and its noise values."""
    order = np.argsort(timed.per_toa["toas"], kind="stable")
    attributes = _reordered(timed.per_toa, order) | timed.others
    attributes |= {"name": noise.name, "pdist": known_distance(noise.name)}

    # The timing model has already applied DMEFAC and DMEQUAD, whichever TOAs they select.
    applied_prefixes = (f"{noise.name}_DMEFAC_".upper(), f"{noise.name}_DMEQUAD_".upper())
    values = noise.values.copy()
    for key in noise.values:
        if key.upper().startswith(applied_prefixes):
            del values[key]
    noisedict = stated(values, [noise.name], conventions)

    psr = copy_pulsar(SimpleNamespace(**attributes, noisedict=noisedict))
    wideband_values.note_par_values(psr)
    psr.init_tm_pars({"F0": timed.others["spin"]})
    return psr


def _reordered(arrays: dict[str, Any], order: Indices) -> dict[str, Any]:
    """Put the rows of every array in this order, in nested dictionaries too."""
    return {
        name: _reordered(values, order) if isinstance(values, dict) else values[order]
        for name, values in arrays.items()
    }


def _report_pint_warnings(results: list[tuple[TimingJob, Timed]]) -> None:
    """Warn of what PINT lacked or did not know, once of each kind for the whole array."""
    missing_ephemerides = {}
    short_clocks = {}
    unknown_lines = []
    for job, timed in results:
        if timed.ephemeris != job.par.ephemeris:
            missing_ephemerides[job.name] = job.par.ephemeris
        if timed.short_clocks:
            short_clocks[job.name] = timed.short_clocks
        if timed.unknown_lines:
            unknown_lines.append(f"{job.name} ({listing(timed.unknown_lines, 5)})")

    if missing_ephemerides:
        wanted = sorted(set(missing_ephemerides.values()))
        warn(
            f"{PACKAGED_EPHEMERIS} stands in for {listing(wanted)} in "
            f"{listing(missing_ephemerides)}, and is what their mocks' par files will name. "
            f"To keep a par file's own, put a file such as {wanted[0].lower()}.bsp in clock_dir."
        )
    if short_clocks:
        clock_files = sorted(set().union(*short_clocks.values()))
        warn(
            f"Some TOAs of {listing(short_clocks)} lie beyond the ends of the clock files "
            f"{listing(clock_files)}, whose nearest values serve. Mocks of them are exact only "
            "with these same clock files."
        )
    if unknown_lines:
        warn(f"PINT does not know these par lines, which are left out: {listing(unknown_lines)}.")


def _report_toa_selection(jobs: Sequence[TimingJob]) -> None:
    """Warn of the TOAs that were left out, and of those that TEMPO2 would have left out."""
    deleted = []
    for job in jobs:
        deleted += job.tim.deleted
    if deleted:
        warn(
            f"TOAs whose line opens with I are left out, as TEMPO2 deletes them: "
            f"{listing(deleted, 3)}. To keep one, put a blank before it."
        )

    beyond_window = [job.name for job in jobs if _has_toas_beyond_window(job)]
    if beyond_window:
        warn(
            f"The TOAs of {listing(beyond_window)} before START or after FINISH are kept, as in "
            "PINT. TEMPO2 would not fit them."
        )


def _report_conventions(noises: Iterable[ParNoise]) -> None:
    """Warn where noise lines were assumed to have PINT's meaning, or TEMPO2's."""
    names_by_program: dict[str, list[str]] = {}
    for noise in noises:
        if noise.assumed:
            names_by_program.setdefault(noise.assumed, []).append(noise.name)
    report_assumed(names_by_program)


def _has_toas_beyond_window(job: TimingJob) -> bool:
    mjds = [toa.ticks / TICKS_A_DAY for toa in job.tim.toas]
    start, finish = job.par.window
    return min(mjds) < start - _WINDOW_ROUNDING or max(mjds) > finish + _WINDOW_ROUNDING
