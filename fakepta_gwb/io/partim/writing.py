"""Write pulsars as par and tim files in which PINT finds their residuals.

Each TOA is written as an ideal time, which has no residual, plus the pulsar's residual. The ideal
times were found on loading, or come from a simple spin model, so writing needs no PINT.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...constants import day
from ...errors import InputError, listing, warn
from ...protocols import PulsarLike
from ...pulsars import white_injection, wideband
from ...pulsars.copying import copy_pulsar
from ...pulsars.pulsar import Pulsar
from ..inputs.par_noise import OWN_MARK
from . import originals, synthetic, wideband_lines
from .escaping import escape
from .mjd import Integers, Times
from .noise_lines import NoiseLines, noise_lines
from .originals import OriginalModel, OriginalRows

_Original = tuple[OriginalModel, OriginalRows]

# Without pulse numbers, PINT takes the pulse nearest to the first TOA's phase. So two residuals
# must differ by under half a turn, and pulse numbers are written if any is over this many turns.
_SAFE_TURNS = 0.2


@dataclass(frozen=True)
class _Draft:
    """The pieces of one pulsar's files. A column of text has one string for each TOA.

    Attributes:
        par: The text of the timing model, without the name and the noise.
        selectors: For each backend, the `-flag value` that selects its TOAs.
        before_mjd: The columns of text that come before the MJD in the tim lines.
        times: The MJDs.
        after_mjd: The columns of text that come after it.
        turns: The pulse number of each TOA.
        spin: The spin frequency, in Hz.
    """

    par: str
    selectors: dict[str, str]
    before_mjd: list[list[str]]
    times: Times
    after_mjd: list[list[str]]
    turns: Integers
    spin: float


@dataclass
class _Warnings:
    """What the files do not represent exactly, collected to warn once for the whole array.

    Attributes:
        white_may_differ: The pulsars whose noise values may not describe their white noise.
        lost_model: The names of real pulsars that get a simple spin model instead of their own.
        left_out: The names of the noises that no par line describes.
        inexact: The names of pulsars whose residuals are too large to be written to a nanosecond.
    """

    white_may_differ: list[Pulsar] = field(default_factory=list)
    lost_model: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    inexact: list[str] = field(default_factory=list)

    def collect(self, psr: Pulsar, original: _Original | None, noise: NoiseLines) -> None:
        if noise.white_may_differ:
            self.white_may_differ.append(psr)
        self.left_out += [f"{psr.name}_{name}" for name in noise.left_out]

        if original is not None:
            _, rows = original
            if (np.abs(psr.residuals) > rows.room).any():
                self.inexact.append(psr.name)
        elif any(getattr(psr, "telescope", ())[:1]):  # only real data name a telescope
            self.lost_model.append(psr.name)

    def report(self) -> None:
        white_injection.report_lost_values(self.white_may_differ)
        white_injection.report_absent_ecorr(self.white_may_differ)
        if self.lost_model:
            warn(
                f"{listing(self.lost_model)} did not come from par and tim files, and so get "
                "barycentric TOAs and a plain spin model, not that of their design matrix."
            )
        if self.left_out:
            warn(
                f"No par line means {listing(self.left_out)} to both PINT and TEMPO2. That noise "
                "is in the TOAs, and its values are in noisedict.json."
            )
        if self.inexact:
            warn(
                f"Some residuals of {listing(self.inexact)} are so large that the orbit moves on, "
                "or that a TOA leaves its DMX or JUMP window. PINT may find them more than 1 ns "
                "off."
            )


def check_writable(psrs: Iterable[PulsarLike]) -> None:
    """Check that mocks of these pulsars can be written as par and tim files.

    Call it before a long simulation, to get at once the error that saving would give.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.

    Raises:
        InputError: If a pulsar no longer agrees with the files that it came from, or has TOAs,
            errors, radio frequencies or an F0 that the files cannot hold.
    """
    _check_array([_as_pulsar(psr) for psr in psrs])


def is_own_file(file: Path) -> bool:
    """Whether a par or tim file starts with the mark that this package writes."""
    with file.open("rb") as opened:
        return OWN_MARK.encode() in opened.read(64)


def write_files(psrs: Sequence[PulsarLike], stems: Sequence[str], folder: Path) -> dict[str, Any]:
    """Write `<stem>.par` and `<stem>.tim` for each pulsar, and return the noise dictionary."""
    pulsars = [_as_pulsar(psr) for psr in psrs]
    psr_originals, added_days = _check_array(pulsars)

    warnings = _Warnings()
    noisedict: dict[str, Any] = {}
    for psr, original, stem in zip(pulsars, psr_originals, stems, strict=True):
        if not np.abs(psr.residuals).max() < day:
            raise InputError(f"The residuals of {psr.name} hold NaN, or a day or more.")
        if original is None:
            draft = _synthetic_draft(psr, added_days)
        else:
            draft = _draft_from_original(psr, *original)
        noise = noise_lines(psr, draft.selectors, draft.par)

        with_pulse_numbers = np.abs(psr.residuals).max() * draft.spin > _SAFE_TURNS
        tim = _tim_text(psr, draft, with_pulse_numbers)
        par = _par_text(psr, draft, noise.lines, with_pulse_numbers)
        (folder / f"{stem}.par").write_bytes(par.encode("ascii", "backslashreplace"))
        (folder / f"{stem}.tim").write_bytes(tim.encode("ascii", "backslashreplace"))

        noisedict |= noise.values
        warnings.collect(psr, original, noise)

    warnings.report()
    return noisedict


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


def _check_array(psrs: Sequence[Pulsar]) -> tuple[list[_Original | None], int]:
    """Check that the pulsars can be written.

    Returns:
        Each pulsar's original model and tim lines, or None if it has none, and the days to add to
        the TOAs of the pulsars that have none.
    """
    psr_originals = [originals.read(psr) for psr in psrs]
    for psr in psrs:
        has_valid_errors = 0 < psr.toaerrs.min() <= psr.toaerrs.max() < np.inf
        if not (has_valid_errors and psr.freqs.min() >= 0):
            raise InputError(
                f"{psr.name} has a TOA error that is not above zero, or a frequency below zero, "
                "which a tim file cannot hold."
            )

    without_files = [
        psr for psr, original in zip(psrs, psr_originals, strict=True) if original is None
    ]
    for psr in without_files:
        synthetic.spin_frequency(psr)  # called for its check of F0
    added_days = synthetic.days_to_add(without_files) if without_files else 0
    if added_days and len(without_files) < len(psrs):
        raise InputError(
            f"The TOAs of {listing(psr.name for psr in without_files)} start near MJD 0, and "
            "cannot be moved apart from those that came from tim files. Give them real dates."
        )
    return psr_originals, added_days


def _synthetic_draft(psr: Pulsar, added_days: int) -> _Draft:
    """The draft for a pulsar that did not come from par and tim files."""
    ideal_times, turns, par = synthetic.ideal_times(psr, added_days)
    before_mjd, after_mjd, selectors = synthetic.line_parts(psr)

    if wideband.is_wideband(psr) and not wideband.is_measured(psr).all():
        warn(
            f"Only some TOAs of {psr.name} have a wideband DM, which PINT cannot read. The tim "
            "file leaves those measurements out; Feather files keep them."
        )
    elif wideband.is_wideband(psr):
        dm_errors = wideband.flag_values(psr, wideband.ERROR_FLAG)
        dms = wideband_lines.synthetic_measurements(psr)
        after_mjd.append(wideband_lines.flag_texts(wideband.FLAG, dms))
        after_mjd.append(wideband_lines.flag_texts(wideband.ERROR_FLAG, dm_errors))
        par += wideband_lines.synthetic_lines(psr, selectors)

    times = ideal_times.plus(psr.residuals)
    spin = synthetic.spin_frequency(psr)
    return _Draft(par, selectors, before_mjd, times, after_mjd, turns, spin)


def _draft_from_original(psr: Pulsar, model: OriginalModel, rows: OriginalRows) -> _Draft:
    """The draft for a pulsar that came from par and tim files."""
    periods = 1 / (model.spin * rows.rate)
    ideal_times = Times(rows.day, rows.ticks)
    times, added_turns = ideal_times.plus_in_utc(psr.residuals / rows.rate, periods)
    after_mjd = [_tails_with_errors(psr, rows)]

    present_subsets = set(np.flatnonzero(np.bincount(rows.subset)).tolist())
    par = _freeze_parameters_without_toas(model, present_subsets)

    if wideband.MODEL_COLUMN in psr.extra_columns and wideband.FLAG in psr.flags:
        dms = wideband.flag_values(psr, wideband.FLAG)
        after_mjd.append(wideband_lines.flag_texts(wideband.FLAG, dms))
    if wideband.is_wideband(psr):
        par = wideband_lines.updated_par(psr, par, model.selectors)

    before_mjd = [rows.head.tolist()]
    turns = rows.turn + added_turns
    return _Draft(par, model.selectors, before_mjd, times, after_mjd, turns, model.spin)


def _tails_with_errors(psr: Pulsar, rows: OriginalRows) -> list[str]:
    """The text after each MJD, with the TOA error replaced where the pulsar's has changed."""
    tails = rows.tail.tolist()
    for row in np.flatnonzero(psr.toaerrs != rows.error).tolist():
        site_and_flags = tails[row].split(maxsplit=1)[1]
        tails[row] = f" {1e6 * psr.toaerrs[row]:.12g} {site_and_flags}"
    return tails


def _freeze_parameters_without_toas(model: OriginalModel, present_subsets: set[int]) -> str:
    """The par text, with a fit flag of 0 for each JUMP or window that has no TOA.

    PINT would refuse to fit such a parameter.
    """
    text = f"\n{model.par}"  # so that the first line, too, follows a newline
    for line_start, subsets in model.partial.items():
        if present_subsets.isdisjoint(subsets):
            above, start, rest = text.partition(f"\n{line_start} ")
            rest_of_line, _, below = rest.partition("\n")
            value = rest_of_line.partition(" ")[0]
            text = f"{above}{start}{value} 0\n{below}"
    return text[1:]


def _tim_text(psr: Pulsar, draft: _Draft, with_pulse_numbers: bool) -> str:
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


def _par_text(psr: Pulsar, draft: _Draft, noise: list[str], with_pulse_numbers: bool) -> str:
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
