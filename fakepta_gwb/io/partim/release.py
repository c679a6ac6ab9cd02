"""A folder of par and tim files as pulsars."""

import contextlib
import warnings
from collections.abc import Container, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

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

_WINDOW_ROUNDING = 1e-3  # days


def read_release(
    path: Path, clock_dir: PathLike | None, conventions: Conventions, progress: bool
) -> list[Pulsar]:
    """The text and clocks are read first, so that their faults show before minutes of timing."""
    from tqdm import tqdm

    clocks = None if clock_dir is None else real_path(clock_dir)
    if clocks is not None and not clocks.is_dir():
        raise MissingFileError(f"The folder of clock files, {clock_dir}, does not exist.")
    jobs, noises, pairs = dict[str, TimingJob](), list[ParNoise](), find_pairs(path)
    for par_path, tim_path in ((par, tim) for par, tim in pairs.items() if tim):
        file, tim = TextFile(par_path), read_tim(tim_path)
        flags = Flags(tim.toas)
        noises.append(noise := read_par_noise(file, conventions, flags.backends_in))
        if noise.name in jobs:
            raise FileFormatError(
                f"{jobs[noise.name].par_path} and {par_path} are both of {noise.name}, which is "
                "ambiguous. Keep one par and one tim file for each pulsar."
            )
        jobs[noise.name] = TimingJob(
            noise.name, par_path, read_par(file, flags), tim, flags, clocks
        )
    _report_unpaired([par for par, tim in pairs.items() if tim is None], jobs)
    listed, results = list(jobs.values()), dict[int, Timed]()
    if len(listed) > 1:
        with prepared_pint(clocks), warnings.catch_warnings(action="ignore"):
            for job in listed:
                load_site_clocks(job)
    total, hidden = sum(len(job.tim.toas) for job in listed), None if progress else True
    with (
        tqdm(total=total, desc="Timing", unit=" TOAs", disable=hidden) as bar,
        contextlib.closing(time_all(listed)) as finished,
    ):
        for place, timed in finished:
            results[place] = timed
            bar.update(len(listed[place].tim.toas))
    _report([(job, results[place]) for place, job in enumerate(listed)], noises)
    return [_pulsar(results.pop(i), noise, conventions) for i, noise in enumerate(noises)]


def _report_unpaired(pars: list[Path], names: Container[str]) -> None:
    """A par file with no tim file is a spare one of a pulsar that has its pair, or else a fault."""
    for par in pars:
        if (name := read_par_noise(TextFile(par)).name) not in names:
            raise FileFormatError(
                f"{par} has no tim file. Add one whose name starts with {name}, or move the par "
                "file away."
            )
    if pars:
        warn(f"Passed over {listing(map(str, pars), 4)}: another par file has its tim file's name.")


def _pulsar(timed: Timed, noise: ParNoise, conventions: Conventions) -> Pulsar:
    order = np.argsort(timed.per_toa["toas"], kind="stable")

    def in_order(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: in_order(inner) for name, inner in values.items()}
        return values[order]

    fields = in_order(timed.per_toa) | timed.others
    fields |= {"name": noise.name, "pdist": known_distance(noise.name)}
    # The timing model has applied the lines for wideband DMs, whichever TOAs they select.
    own = (f"{noise.name}_DMEFAC_".upper(), f"{noise.name}_DMEQUAD_".upper())
    values = noise.values.copy()
    for key in noise.values:
        if key.upper().startswith(own):
            del values[key]
    psr = copy_pulsar(
        SimpleNamespace(**fields, noisedict=stated(values, [noise.name], conventions))
    )
    wideband_values.note_par_values(psr)
    psr.init_tm_pars({"F0": timed.others["spin"]})
    return psr


def _report(results: list[tuple[TimingJob, Timed]], noises: Iterable[ParNoise]) -> None:
    """One warning of each kind for the whole array."""
    if others := [(j.name, j.par.ephemeris) for j, t in results if t.ephemeris != j.par.ephemeris]:
        wanted = sorted({ephemeris for _, ephemeris in others})
        warn(
            f"{PACKAGED_EPHEMERIS} stands in for {listing(wanted)} in "
            f"{listing(name for name, _ in others)}, and is what their mocks' par files will name. "
            f"To keep a par file's own, put a file such as {wanted[0].lower()}.bsp in clock_dir."
        )
    if short := {job.name: timed.short_clocks for job, timed in results if timed.short_clocks}:
        warn(
            f"Some TOAs of {listing(short)} lie beyond the ends of the clock files "
            f"{listing(sorted({name for names in short.values() for name in names}))}, whose "
            "nearest values serve. Mocks of them are exact only with these same clock files."
        )
    if unknown := [
        f"{j.name} ({listing(t.unknown_lines, 5)})" for j, t in results if t.unknown_lines
    ]:
        warn(f"PINT does not know these par lines, which are left out: {listing(unknown)}.")
    if deleted := [place for job, _ in results for place in job.tim.deleted]:
        warn(
            f"TOAs whose line opens with I are left out, as TEMPO2 deletes them: "
            f"{listing(deleted, 3)}. To keep one, put a blank before it."
        )
    if beyond := [job.name for job, _ in results if _has_toas_beyond_window(job)]:
        warn(
            f"The TOAs of {listing(beyond)} before START or after FINISH are kept, as in PINT. "
            "TEMPO2 would not fit them."
        )
    assumed: dict[str, list[str]] = {}
    for noise in noises:
        if noise.assumed:
            assumed.setdefault(noise.assumed, []).append(noise.name)
    report_assumed(assumed)


def _has_toas_beyond_window(job: TimingJob) -> bool:
    mjds, (start, finish) = [toa.ticks / TICKS_A_DAY for toa in job.tim.toas], job.par.window
    return min(mjds) < start - _WINDOW_ROUNDING or max(mjds) > finish + _WINDOW_ROUNDING
