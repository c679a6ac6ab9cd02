"""Write pulsars as par and tim files in which PINT and TEMPO2 find their residuals.

Each TOA is written as an ideal time, which has no residual, plus the pulsar's residual. `forms`
says where the ideal times come from. Only new TOAs at a real site need PINT for them.
"""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...constants import day
from ...errors import FakeptaGWBError, InputError, warn
from ...protocols import PulsarLike
from ...pulsars.copying import copy_pulsar
from ...pulsars.pulsar import Pulsar
from ..inputs.par_noise import OWN_MARK
from ..paths import PathLike
from .drafts import Draft, draft_of
from .escaping import escape
from .forms import Form, Sites, forms_of
from .noise_lines import noise_lines
from .pint_setup import report_notes
from .retiming import Retimed
from .workers import time_all
from .writing_warnings import WritingWarnings

# Without pulse numbers, PINT takes the pulse nearest to the first TOA's phase. So two residuals
# must differ by under half a turn, and pulse numbers are written if any is over this many turns.
_SAFE_TURNS = 0.2


def check_writable(
    psrs: Iterable[PulsarLike], *, site: str | None = None, clock_dir: PathLike | None = None
) -> None:
    """Check that mocks of these pulsars can be written as par and tim files.

    Call it before a long simulation, to get at once the error that saving would give.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        site: The observatory that will be given to `save_array`, if any.
        clock_dir: The folder of clock files that will be given to `save_array`, if any.

    Raises:
        InputError: If a pulsar no longer agrees with the files that it came from, or has TOAs,
            errors, radio frequencies or an F0 that the files cannot hold.
        MissingFileError: If a clock file is needed and missing.
    """
    forms_of([_as_pulsar(psr) for psr in psrs], Sites.of(site, clock_dir))


def is_own_file(file: Path) -> bool:
    """Whether a par or tim file starts with the mark that this package writes."""
    with file.open("rb") as opened:
        return OWN_MARK.encode() in opened.read(64)


def write_files(
    psrs: Sequence[PulsarLike], stems: Sequence[str], folder: Path, sites: Sites
) -> dict[str, Any]:
    """Write `<stem>.par` and `<stem>.tim` for each pulsar, and return the noise dictionary."""
    pulsars = [_as_pulsar(psr) for psr in psrs]
    for psr in pulsars:
        if not np.abs(psr.residuals).max() < day:
            raise InputError(f"The residuals of {psr.name} hold NaN, or a day or more.")
    forms = forms_of(pulsars, sites)
    retimed = _run_jobs(forms)
    if sites.site is not None and all(form.model for form in forms):
        warn("site has no effect: every pulsar keeps the sites of its own tim file.")

    warnings = WritingWarnings()
    noisedict: dict[str, Any] = {}
    for psr, form, stem in zip(pulsars, forms, stems, strict=True):
        draft = draft_of(psr, form, retimed.get(psr.name))
        noise = noise_lines(psr, draft.selectors, draft.par)

        with_pulse_numbers = np.abs(psr.residuals).max() * draft.spin > _SAFE_TURNS
        tim = _tim_text(psr, draft, with_pulse_numbers)
        par = _par_text(psr, draft, noise.lines, with_pulse_numbers)
        (folder / f"{stem}.par").write_bytes(par.encode("ascii", "backslashreplace"))
        (folder / f"{stem}.tim").write_bytes(tim.encode("ascii", "backslashreplace"))

        noisedict |= noise.values
        warnings.collect(psr, form, draft, noise)

    warnings.report()
    return noisedict


def _run_jobs(forms: Sequence[Form]) -> dict[str, Retimed]:
    """Have PINT find the ideal times that are missing, and return them by the pulsar's name."""
    jobs = [form.job for form in forms if form.job]
    if not jobs:
        return {}

    results = {}
    with contextlib.closing(time_all(jobs)) as finished:
        for index, result in finished:
            if isinstance(result, FakeptaGWBError):
                raise result
            results[jobs[index].name] = result
    report_notes({job.name: results[job.name].notes for job in jobs})
    return results


def _as_pulsar(psr: PulsarLike) -> Pulsar:
    """The pulsar as a valid `Pulsar`. Copying adds a sixth to the time, so it is avoided."""
    if isinstance(psr, Pulsar) and _has_valid_arrays(psr):
        return psr
    return copy_pulsar(psr, share=True)


def _has_valid_arrays(psr: Pulsar) -> bool:
    for array in (psr.toas, psr.toaerrs, psr.residuals, psr.freqs, psr.backend_flags):
        if not isinstance(array, np.ndarray) or array.shape != (len(psr.toas),):
            return False
    return len(psr.toas) > 0 and bool(np.isfinite(psr.toas).all())


def _tim_text(psr: Pulsar, draft: Draft, with_pulse_numbers: bool) -> str:
    """The whole tim file, with its lines in time order."""
    size = len(psr.toas)
    columns = [*draft.before_mjd, draft.times.texts(), *draft.after_mjd]
    if with_pulse_numbers:
        columns.append([f" -pn {turn}" for turn in draft.turns.tolist()])

    # Interleaving the columns in one list, and joining once, is faster than joining each line.
    pieces_per_line = len(columns) + 1
    pieces = ["\n"] * (size * pieces_per_line)
    for index, column in enumerate(columns):
        pieces[index::pieces_per_line] = column

    if (np.diff(psr.toas) < 0).any():
        table = np.array(pieces, object).reshape(size, -1)
        order = np.argsort(psr.toas, kind="stable")
        pieces = table[order].ravel().tolist()
    pieces.insert(0, f"FORMAT 1\nMODE 1\nC {OWN_MARK}\n")
    return "".join(pieces)


def _par_text(psr: Pulsar, draft: Draft, noise: list[str], with_pulse_numbers: bool) -> str:
    """The whole par file: the name, the timing model, a summary of the TOAs and the noise lines."""
    mjds = draft.times.days + draft.times.seconds / day
    lines = [
        f"# {OWN_MARK}",
        f"PSR {escape(psr.name)}",
        draft.par.rstrip("\n"),
        "MODE 1",
        f"NTOA {len(psr.toas)}",
        f"START {mjds.min() - 1e-3:.4f}",
        f"FINISH {mjds.max() + 1e-3:.4f}",
    ]
    if with_pulse_numbers:
        lines.append("TRACK -2")
    return "\n".join([*lines, *noise, ""])
