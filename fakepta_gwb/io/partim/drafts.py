"""The pieces of one pulsar's par and tim files, with its residuals in the times."""

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Floats
from ...errors import warn
from ...pulsars import wideband
from ...pulsars.pulsar import Pulsar
from .. import tempo2
from . import synthetic, wideband_lines
from .forms import Form, is_barycentric
from .mjd import Integers, Times
from .originals import OriginalModel, OriginalRows
from .retiming import Retimed

_BARYCENTRIC_NOTE = "# The TOAs are barycentric, so the position and the DM are not fitted.\n"


@dataclass(frozen=True)
class Draft:
    """The pieces of one pulsar's files. A column of text has one string for each TOA.

    Attributes:
        par: The text of the timing model, without the name and the noise.
        selectors: For each backend, the `-flag value` that selects its TOAs.
        before_mjd: The columns of text that come before the MJD in the tim lines.
        times: The MJDs.
        after_mjd: The columns of text that come after it.
        turns: The pulse number of each TOA.
        spin: The spin frequency, in Hz.
        is_barycentric: Whether the TOAs are at the site @.
        is_exact: Whether every residual is small enough to be written to a nanosecond.
    """

    par: str
    selectors: dict[str, str]
    before_mjd: list[list[str]]
    times: Times
    after_mjd: list[list[str]]
    turns: Integers
    spin: float
    is_barycentric: bool
    is_exact: bool = True


def draft_of(psr: Pulsar, form: Form, retimed: Retimed | None) -> Draft:
    """The draft of a pulsar in this form. `retimed` is the result of the form's job, if any."""
    if form.model and form.rows:
        return _with_own_dms(psr, _from_ideal_rows(psr, form.model, form.rows), 0.0)
    if form.model and retimed:
        dm_changes: Floats | float = 0.0
        if retimed.model_dms is not None:
            dm_changes = retimed.model_dms - psr.extra_columns[wideband.MODEL_COLUMN]
        return _with_own_dms(psr, _from_ideal_rows(psr, retimed.model, retimed.rows), dm_changes)

    if retimed:
        draft = _from_ideal_rows(psr, retimed.model, retimed.rows)
        draft = replace(draft, is_barycentric=False)  # whatever sites the pulsar once had
    else:
        draft = _at_barycentre(psr, form.added_days)
    if form.added_days:
        note = f"# Every TOA was moved {form.added_days} days later.\n"
        draft = replace(draft, par=note + draft.par)
    return _with_plain_dms(psr, draft)


def _at_barycentre(psr: Pulsar, added_days: int) -> Draft:
    ideal_times, turns = synthetic.ideal_times(psr, added_days)
    after_mjd, selectors = synthetic.tail_columns(psr, "@")
    return Draft(
        par=_BARYCENTRIC_NOTE + synthetic.plain_par(psr, added_days, at_site=False),
        selectors=selectors,
        before_mjd=synthetic.head_columns(psr.freqs),
        times=ideal_times.plus(psr.residuals),
        after_mjd=after_mjd,
        turns=turns,
        spin=synthetic.spin_frequency(psr),
        is_barycentric=True,
    )


def _from_ideal_rows(psr: Pulsar, model: OriginalModel, rows: OriginalRows) -> Draft:
    """The draft for tim lines whose ideal times PINT has found."""
    periods = 1 / (model.spin * rows.rate)
    ideal_times = Times(rows.day, rows.ticks)
    times, added_turns = ideal_times.plus_in_utc(psr.residuals / rows.rate, periods)
    return Draft(
        par=tempo2.for_both(model.par_for(rows.subset)),
        selectors=model.selectors,
        before_mjd=[rows.head.tolist()],
        times=times,
        after_mjd=[_tails_with_errors(psr, rows)],
        turns=rows.turn + added_turns,
        spin=model.spin,
        is_barycentric=is_barycentric(psr),
        is_exact=bool((np.abs(psr.residuals) <= rows.room).all()),
    )


def _with_own_dms(psr: Pulsar, draft: Draft, dm_changes: Floats | float) -> Draft:
    """The draft with any wideband DM measurements, under the pulsar's own timing model.

    `dm_changes` is the DM of the model that is written, less that of the one which the pulsar has.
    """
    if wideband.MODEL_COLUMN in psr.extra_columns and wideband.FLAG in psr.flags:
        dms = wideband.flag_values(psr, wideband.FLAG) + dm_changes
        dm_texts = wideband_lines.flag_texts(wideband.FLAG, dms)
        draft = replace(draft, after_mjd=[*draft.after_mjd, dm_texts])
    if wideband.is_wideband(psr):
        draft = replace(draft, par=wideband_lines.updated_par(psr, draft.par, draft.selectors))
    return draft


def _with_plain_dms(psr: Pulsar, draft: Draft) -> Draft:
    """The draft with any wideband DM measurements, under a model whose DM is zero."""
    if not wideband.is_wideband(psr):
        return draft
    if not wideband.is_measured(psr).all():
        warn(
            f"Only some TOAs of {psr.name} have a wideband DM, which PINT cannot read. The tim "
            "file leaves those measurements out; Feather files keep them."
        )
        return draft

    dms = wideband_lines.flag_texts(wideband.FLAG, wideband_lines.synthetic_measurements(psr))
    errors = wideband.flag_values(psr, wideband.ERROR_FLAG)
    error_texts = wideband_lines.flag_texts(wideband.ERROR_FLAG, errors)
    par = draft.par + wideband_lines.synthetic_lines(psr, draft.selectors)
    return replace(draft, par=par, after_mjd=[*draft.after_mjd, dms, error_texts])


def _tails_with_errors(psr: Pulsar, rows: OriginalRows) -> list[str]:
    """The text after each MJD, with the TOA error replaced where the pulsar's has changed."""
    tails = rows.tail.tolist()
    for row in np.flatnonzero(~np.isclose(psr.toaerrs, rows.error, rtol=1e-13, atol=0)).tolist():
        site_and_flags = tails[row].split(maxsplit=1)[1]
        tails[row] = f" {1e6 * psr.toaerrs[row]:.12g} {site_and_flags}"
    return tails
