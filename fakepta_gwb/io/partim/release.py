"""Load a data release, which is a folder of par and tim files, as pulsars."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._checks import Indices
from ...arrays.making import known_distance
from ...errors import FakeptaGWBError, MissingDependencyError
from ...noise.conventions import Conventions, stated
from ...pulsars import wideband_values
from ...pulsars.copying import copy_pulsar
from ...pulsars.pulsar import Pulsar
from .. import tempo2
from ..choosing import Choice, raise_failures
from ..inputs.par_noise import ParNoise, read_par_noise
from ..paths import PathLike
from ..tables.text import TextFile
from . import release_warnings
from .flags import Flags
from .pairing import Pair, find_pairs
from .par import read_par
from .pint_setup import clock_folder, prepared_pint, report_notes
from .pint_timing import Timed, TimingJob
from .tim import read_tim
from .workers import time_all

_Failures = dict[str, FakeptaGWBError]  # the error of each pulsar that has failed, by its name


def read_release(
    path: Path, choice: Choice, clock_dir: PathLike | None, conventions: Conventions, progress: bool
) -> list[Pulsar]:
    """Read and time the pulsars of a folder, or of one par file. `load_array` has the arguments.

    All the text and the clock files are read first, so that a fault in them is reported before the
    timing, which can take minutes.
    """
    clocks = clock_folder(clock_dir)
    pairing = find_pairs(path, choice)
    failures = pairing.failures
    names = sorted([*pairing.pairs, *failures])

    jobs = []
    noises = {}
    for name, pair in pairing.pairs.items():
        try:
            job, noises[name] = _read_pair(pair, clocks, conventions)
            jobs.append(job)
        except FakeptaGWBError as error:
            _note_failure(failures, name, error)

    if len(names) > 1 and jobs:  # timing a single pulsar starts with the same checks
        _check_before_timing(jobs, clocks, failures)
    raise_failures(failures, names)
    results = _time_with_progress(jobs, progress, failures)
    raise_failures(failures, names)

    report_notes({job.name: results[job.name].notes for job in jobs})
    release_warnings.report_files(jobs, pairing, noises.values())
    # Each result is dropped once its pulsar is made, so that memory never holds the array twice.
    psrs = [_pulsar(results.pop(job.name), noises[job.name], conventions) for job in jobs]
    release_warnings.report_poor_fits(jobs, psrs)
    return psrs


def _read_pair(
    pair: Pair, clock_dir: Path | None, conventions: Conventions
) -> tuple[TimingJob, ParNoise]:
    """Read a pair of files into a job for PINT and the pulsar's noise values."""
    par_file = TextFile(pair.par)
    in_tempo2 = tempo2.program_of(par_file.text) == tempo2.TEMPO2
    tim = read_tim(pair.tim, in_tempo2)
    flags = Flags(tim.toas, in_tempo2)
    noise = read_par_noise(par_file, conventions, flags.selection)
    par = read_par(par_file, flags)
    return TimingJob(noise.name, pair.par, par, tim, flags, clock_dir), noise


def _note_failure(failures: _Failures, name: str, error: FakeptaGWBError) -> None:
    if isinstance(error, MissingDependencyError):  # that is no fault of one pulsar
        raise error
    failures[name] = error


def _check_before_timing(
    jobs: Sequence[TimingJob], clock_dir: Path | None, failures: _Failures
) -> None:
    """Find the pulsars that lack a clock file or, if the load will fail anyway, a sound model."""
    with prepared_pint(clock_dir), warnings.catch_warnings(action="ignore"):
        _check_each(jobs, TimingJob.load_clocks, failures)
    if failures:
        _check_each(jobs, TimingJob.check_model, failures)


def _check_each(
    jobs: Iterable[TimingJob], check: Callable[[TimingJob], None], failures: _Failures
) -> None:
    for job in jobs:
        try:
            if job.name not in failures:
                check(job)
        except FakeptaGWBError as error:
            _note_failure(failures, job.name, error)


def _time_with_progress(
    jobs: Sequence[TimingJob], progress: bool, failures: _Failures
) -> dict[str, Timed]:
    """Time the pulsars, and return the results by their names."""
    from tqdm import tqdm

    n_toas = sum(job.size for job in jobs)
    disable = None if progress else True  # with None, tqdm shows the bar only on a terminal
    results = {}
    with (
        tqdm(total=n_toas, desc="Timing", unit=" TOAs", disable=disable) as bar,
        contextlib.closing(time_all(jobs)) as finished,
    ):
        for index, result in finished:
            job = jobs[index]
            if isinstance(result, FakeptaGWBError):
                _note_failure(failures, job.name, result)
            else:
                results[job.name] = result
            bar.update(job.size)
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
