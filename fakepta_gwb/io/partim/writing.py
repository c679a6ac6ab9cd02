"""Pulsars as par and tim files in which PINT finds their residuals. Writing needs no PINT."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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
from . import originals, synthetic
from .escaping import plain
from .mjd import Times
from .noise_lines import noise_lines
from .wideband_lines import flag_texts, plain_lines, plain_measurements, updated_par

Kept = tuple[originals.OriginalModel, originals.OriginalRows]

# PINT takes the pulse nearest to the first TOA's phase, so two residuals must differ by under half.
_SAFE_TURNS = 0.2


@dataclass(frozen=True)
class _Draft:
    """A timing model, and the tim lines as columns of text around their times."""

    par: str
    selectors: dict[str, str]
    before: list[list[str]]
    times: Times
    after: list[list[str]]
    turns: Any
    spin: float


def check_writable(psrs: Iterable[PulsarLike]) -> None:
    """Raise what writing mocks of these pulsars as par and tim files would."""
    _checked(list(map(_as_own, psrs)))


def is_own_file(file: Path) -> bool:
    with file.open("rb") as opened:
        return OWN_MARK.encode() in opened.read(64)


def write_files(given: Sequence[PulsarLike], stems: Sequence[str], folder: Path) -> dict[str, Any]:
    """Write `<stem>.par` and `<stem>.tim` for each pulsar, and return the noise dictionary."""
    psrs = list(map(_as_own, given))
    sources, added_days = _checked(psrs)
    left_out, inexact, plain_model, doubtful = [], [], [], []
    values: dict[str, Any] = {}
    for psr, source, stem in zip(psrs, sources, stems, strict=True):
        if not np.abs(psr.residuals).max() < day:
            raise InputError(f"The residuals of {psr.name} hold NaN, or a day or more.")
        draft = _from_files(psr, *source) if source else _from_nothing(psr, added_days)
        noise = noise_lines(psr, draft.selectors, draft.par)
        par, tim = _texts(psr, draft, noise.lines)
        (folder / f"{stem}.par").write_bytes(par.encode("ascii", "backslashreplace"))
        (folder / f"{stem}.tim").write_bytes(tim.encode("ascii", "backslashreplace"))
        values |= noise.values
        doubtful += [psr] if noise.doubtful else []
        left_out += [f"{psr.name}_{name}" for name in noise.left_out]
        if source and (np.abs(psr.residuals) > source[1].room).any():
            inexact.append(psr.name)
        if not source and any(getattr(psr, "telescope", ())[:1]):
            plain_model.append(psr.name)
    white_injection.report_lost_values(doubtful)
    white_injection.report_absent_ecorr(doubtful)
    if plain_model:
        warn(
            f"{listing(plain_model)} did not come from par and tim files, and so get barycentric "
            "TOAs and a plain spin model, not that of their design matrix."
        )
    if left_out:
        warn(
            f"No par line means {listing(left_out)} to both PINT and TEMPO2. That noise is in the "
            "TOAs, and its values are in noisedict.json."
        )
    if inexact:
        warn(
            f"Some residuals of {listing(inexact)} are so large that the orbit moves on, or that a "
            "TOA leaves its DMX or JUMP window. PINT may find them more than 1 ns off."
        )
    return values


def _as_own(psr: PulsarLike) -> Pulsar:
    """The pulsar itself if its arrays are in order, since a copy adds a sixth to the time."""
    if isinstance(psr, Pulsar):
        arrays = [psr.toas, psr.toaerrs, psr.residuals, psr.freqs, psr.backend_flags]
        regular = all(isinstance(a, np.ndarray) and a.shape == (len(psr.toas),) for a in arrays)
        if regular and len(psr.toas) and np.isfinite(psr.toas).all():
            return psr
    return copy_pulsar(psr, share=True)


def _checked(psrs: Sequence[Pulsar]) -> tuple[list[Kept | None], int]:
    """What each pulsar keeps of its files, and the days by which to move those with none."""
    sources = [originals.read(psr) for psr in psrs]
    for psr in psrs:
        if not (0 < psr.toaerrs.min() <= psr.toaerrs.max() < np.inf and psr.freqs.min() >= 0):
            raise InputError(
                f"{psr.name} has a TOA error that is not above zero, or a frequency below zero, "
                "which a tim file cannot hold."
            )
    made = [psr for psr, source in zip(psrs, sources, strict=True) if source is None]
    for psr in made:
        synthetic.spin_frequency(psr)
    added_days = synthetic.days_to_add(made) if made else 0
    if added_days and len(made) < len(psrs):
        raise InputError(
            f"The TOAs of {listing(psr.name for psr in made)} start near MJD 0, and cannot be "
            "moved apart from those that came from tim files. Give them real dates."
        )
    return sources, added_days


def _from_nothing(psr: Pulsar, added_days: int) -> _Draft:
    ideal, turns, par = synthetic.ideal_times(psr, added_days)
    before, after, selectors = synthetic.line_parts(psr)
    if wideband.is_wideband(psr) and not wideband.is_measured(psr).all():
        warn(
            f"Only some TOAs of {psr.name} have a wideband DM, which PINT cannot read. The tim "
            "file leaves those measurements out; Feather files keep them."
        )
    elif wideband.is_wideband(psr):
        errors = wideband.flag_values(psr, wideband.ERROR_FLAG)
        after.append(flag_texts(wideband.FLAG, plain_measurements(psr)))
        after.append(flag_texts(wideband.ERROR_FLAG, errors))
        par += plain_lines(psr, selectors)
    times = ideal.plus(psr.residuals)
    return _Draft(par, selectors, before, times, after, turns, synthetic.spin_frequency(psr))


def _from_files(
    psr: Pulsar, model: originals.OriginalModel, rows: originals.OriginalRows
) -> _Draft:
    periods = 1 / (model.spin * rows.rate)
    times, skipped = Times(rows.day, rows.ticks).plus_in_utc(psr.residuals / rows.rate, periods)
    after = [rows.tail.tolist()]
    for row in np.flatnonzero(psr.toaerrs != rows.error).tolist():
        after[0][row] = f" {1e6 * psr.toaerrs[row]:.12g} {after[0][row].split(maxsplit=1)[1]}"
    par = _frozen_where_unseen(model, set(np.flatnonzero(np.bincount(rows.subset)).tolist()))
    if wideband.MODEL_COLUMN in psr.extra_columns and wideband.FLAG in psr.flags:
        after.append(flag_texts(wideband.FLAG, wideband.flag_values(psr, wideband.FLAG)))
    if wideband.is_wideband(psr):
        par = updated_par(psr, par, model.selectors)
    before = [rows.head.tolist()]
    return _Draft(par, model.selectors, before, times, after, rows.turn + skipped, model.spin)


def _frozen_where_unseen(model: originals.OriginalModel, present: set[int]) -> str:
    """PINT refuses to fit a JUMP or a window that has no TOA."""
    text = f"\n{model.par}"
    for opening in (line for line, subsets in model.partial.items() if present.isdisjoint(subsets)):
        above, found, rest = text.partition(f"\n{opening} ")
        line, _, below = rest.partition("\n")
        text = f"{above}{found}{line.partition(' ')[0]} 0\n{below}"
    return text[1:]


def _texts(psr: Pulsar, draft: _Draft, noise: list[str]) -> tuple[str, str]:
    size, times = len(psr.toas), draft.times
    columns = [*draft.before, times.texts(), *draft.after]
    if wraps := np.abs(psr.residuals).max() * draft.spin > _SAFE_TURNS:
        columns.append([f" -pn {turn}" for turn in draft.turns.tolist()])
    pieces = ["\n"] * (size * (len(columns) + 1))
    for place, column in enumerate(columns):
        pieces[place :: len(columns) + 1] = column
    if (np.diff(psr.toas) < 0).any():
        table = np.array(pieces, object).reshape(size, -1)
        pieces = table[np.argsort(psr.toas, kind="stable")].ravel().tolist()
    mjds = times.days + times.seconds / day
    summary = [f"NTOA {size}", f"START {mjds.min() - 1e-3:.4f}", f"FINISH {mjds.max() + 1e-3:.4f}"]
    lines = [f"# {OWN_MARK}", f"PSR {plain(psr.name)}", draft.par.rstrip("\n"), "MODE 1", *summary]
    lines += ["TRACK -2"] if wraps else []
    pieces.insert(0, f"FORMAT 1\nMODE 1\nC {OWN_MARK}\n")
    return "\n".join([*lines, *noise, ""]), "".join(pieces)
