"""What the user is told about par and tim files that loaded, once of each kind for the array."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...errors import listing, warn
from ...model.least_squares import LeastSquares
from ...pulsars.pulsar import Pulsar
from ..inputs.par_noise import ParNoise, report_assumed
from .pairing import Pairing, is_mismatched
from .pint_timing import TimingJob

_WINDOW_ROUNDING = 1e-3  # days, by which a par file may have rounded START and FINISH
_POOR_FIT = 3.0  # the factor by which an rms must exceed both TRES and the TOA errors


def report_files(jobs: Sequence[TimingJob], pairing: Pairing, noises: Iterable[ParNoise]) -> None:
    """Warn of the files and TOAs that were left out, and of what had to be assumed."""
    _report_pairing(pairing)
    _report_left_out_toas(jobs)
    _report_toas_beyond_window(jobs)

    names_by_assumption = defaultdict(list)
    for job in jobs:
        for assumption in dict.fromkeys(job.par.assumptions):
            names_by_assumption[assumption].append(job.name)
    for assumption, names in names_by_assumption.items():
        warn(f"In the par files of {listing(names)}, {assumption}.")

    names_by_program = defaultdict(list)
    for noise in noises:
        if noise.assumed:
            names_by_program[noise.assumed].append(noise.name)
    report_assumed(names_by_program)


def report_poor_fits(jobs: Sequence[TimingJob], psrs: Sequence[Pulsar]) -> None:
    """Warn where a fit leaves far more than the par file says that its own fit left."""
    poor = []
    for job, psr in zip(jobs, psrs, strict=True):
        stated_rms = job.par.stated_rms
        if stated_rms <= 0:
            continue
        left = psr.residuals - LeastSquares(psr.Mmat, psr.toaerrs).best_fit(psr.residuals)
        weights = psr.toaerrs**-2.0
        rms = np.sqrt(np.average(left**2, weights=weights))
        white_rms = weights.mean() ** -0.5
        if rms > _POOR_FIT * max(stated_rms, white_rms):
            poor.append(f"{psr.name} ({1e6 * rms:.3g} against {1e6 * stated_rms:.3g})")
    if poor:
        warn(
            "After a fit, the rms of the real residuals in microseconds is far above the par "
            f"file's TRES for {listing(poor)}. The TOAs, the clock files or the model may not be "
            "those of that fit. Mocks do not depend on the real residuals, unless they keep them."
        )


def _report_pairing(pairing: Pairing) -> None:
    if pairing.spares:
        warn(
            f"Passed over {listing(map(str, pairing.spares), 4)}: each pulsar has a closer pair of "
            "files. To use another file, choose it with match= (--match)."
        )
    if pairing.unread:
        warn(
            f"{listing(map(str, pairing.unread), 4)} are not loaded: no tim file includes them, "
            "and they lie in other folders than the files that are. To load them, name their own "
            "folder, or move them beside the others."
        )
    for pair in filter(is_mismatched, pairing.pairs.values()):
        warn(f"{pair.tim} is timed with {pair.par.name}, though it has a par file of its own name.")


def _report_left_out_toas(jobs: Sequence[TimingJob]) -> None:
    locations_by_reason: dict[str, list[str]] = defaultdict(list)
    for job in jobs:
        for reason, locations in job.tim.left_out.items():
            locations_by_reason[reason] += locations
    for reason, locations in locations_by_reason.items():
        warn(f"{len(locations)} lines of TOAs are left out ({listing(locations, 3)}): {reason}.")


def _report_toas_beyond_window(jobs: Sequence[TimingJob]) -> None:
    names = []
    for job in jobs:
        mjds = [toa.mjd for toa in job.tim.toas]
        start, finish = job.par.window
        if min(mjds) < start - _WINDOW_ROUNDING or max(mjds) > finish + _WINDOW_ROUNDING:
            names.append(job.name)
    if names:
        warn(
            f"The TOAs of {listing(names)} before START or after FINISH are kept, as in PINT. "
            "TEMPO2 would not fit them."
        )
