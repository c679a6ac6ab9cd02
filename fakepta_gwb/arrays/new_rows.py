"""Pulsars with other rows of TOAs than they had, and everything else about them kept in step."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..noise.conventions import Conventions
from ..noise.origins import FILLED, set_values, values_of
from ..noise.published_keys import is_dr3
from ..protocols import PulsarLike
from ..pulsars import state, wideband
from ..pulsars.copying import copy_pulsar
from ..pulsars.design_columns import column_names, free_jumps
from ..pulsars.pulsar import Pulsar
from ..pulsars.settling import settle_for_good
from ..pulsars.unused_values import unused_noise
from ..sampling.observations import pulsar_list
from ..signals.white import ECORR_DT, epoch_numbers

_PER_TOA = ("toas", "toaerrs", "residuals", "freqs", "Mmat", "backend_flags", "stoas", "telescope")
_VECTORS = ("sunssb", "planetssb", "pos_t")
_CONTAINERS = ("dmx", "fitpars", "setpars", "tm_pars", "extra_metadata", "pdist", "_pdist")
_PAR_AND_TIM = "partim_"  # columns that hold only for the very TOAs of a tim file


def with_rows(
    psr: Pulsar,
    rows: Any,
    *,
    delays: state.RowChange | None = None,
    dms: state.RowChange | None = None,
) -> Pulsar:
    """A copy with these rows, which may repeat.

    `delays` and `dms` make the rows of its signals in another way, such as by averaging.
    """
    new = copy_pulsar(psr, share=True)
    own = new.__dict__
    own |= {name: own[name][rows] for name in (*_PER_TOA, *_VECTORS) if name in own}
    new.flags = {name: values[rows] for name, values in psr.flags.items()}
    if "extra_columns" in own:
        new.extra_columns = {name: values[rows] for name, values in new.extra_columns.items()}
    state.change_rows(new, delays or (lambda values: values[rows]), dms)
    own.pop("real_rms", None)
    return new


def forget_tim_lines(psr: Pulsar) -> None:
    columns = getattr(psr, "extra_columns", {})
    for name in list(columns):
        if name.startswith(_PAR_AND_TIM) and not name.startswith(wideband.MODEL_COLUMN):
            del columns[name]


def finished(new: Pulsar, original: Pulsar) -> Pulsar:
    """`new` with a fresh span, and without the columns and noise values that it has no TOAs for."""
    new.Tspan, new.backends = float(np.ptp(new.toas)), np.unique(new.backend_flags)
    new.nepochs = int(epoch_numbers(new.toas, ECORR_DT).max()) + 1
    _drop_empty_columns(new)
    values = values_of(new)
    for key in unused_noise([new]).keys() - unused_noise([original]).keys():
        value = values.pop(key)
        if is_dr3(new.name, {key: value}):  # it tells the release, and so the other terms' bins
            values.put(key, value, FILLED)
    set_values(new, values)
    new.__dict__.update({k: copy.deepcopy(v) for k, v in vars(new).items() if k in _CONTAINERS})
    return new


def _drop_empty_columns(psr: Pulsar) -> None:
    kept, names = np.asarray(psr.Mmat.any(axis=0)), column_names(psr)
    if names is not None and wideband.is_wideband(psr):  # a DMJUMP has TOAs, though it delays none
        masks = free_jumps(psr)
        kept |= [n.startswith("DMJUMP") and bool(np.any(masks.get(n, True))) for n in names]
    if kept.all():
        return
    psr.Mmat = psr.Mmat[:, kept]
    if names is not None:
        listed = kept[len(kept) - len(psr.fitpars) :]  # the list may leave out the offset
        psr.fitpars = [name for name, keep in zip(psr.fitpars, listed, strict=True) if keep]


def originals(psrs: Iterable[PulsarLike], conventions: Conventions) -> list[Pulsar]:
    """Pulsars to take rows from, whose noise values can be read without the real residuals."""
    copies = [copy_pulsar(psr, share=True) for psr in pulsar_list(psrs)]
    settle_for_good(copies, conventions)
    return copies
