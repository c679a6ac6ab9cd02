"""Copy a pulsar with a different set of TOAs, and keep everything else about it consistent.

A row is one TOA's value in each of a pulsar's arrays. Slicing, extending and averaging all call
`with_rows`, make their own changes to the copy, and then call `finish_pulsar`.
"""

import copy
from collections.abc import Iterable

import numpy as np

from .._checks import Floats, Indices
from ..noise import dictionary_keys, part_keys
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
from ..signals.parts import BIN_PERIODS
from ..signals.white import ECORR_DT, epoch_numbers

_PER_TOA = ("toas", "toaerrs", "residuals", "freqs", "Mmat", "backend_flags", "stoas", "telescope")
_MOST_BINS = 300  # to which a merge lets the bins of a noise grow
_VECTORS = ("sunssb", "planetssb", "pos_t")
_CONTAINERS = ("dmx", "fitpars", "setpars", "tm_pars", "extra_metadata", "pdist", "_pdist")


def settled_copies(psrs: Iterable[PulsarLike], conventions: Conventions) -> list[Pulsar]:
    """Copies to take rows from, whose noise values can be read without the real residuals."""
    copies = [copy_pulsar(psr, share=True) for psr in pulsar_list(psrs)]
    settle_for_good(copies, conventions)
    return copies


def with_rows(
    psr: Pulsar,
    rows: Indices,
    *,
    delays: state.RowChange | None = None,
    dms: state.RowChange | None = None,
) -> Pulsar:
    """A copy of the pulsar that has only some of its rows.

    Args:
        psr: The pulsar to copy.
        rows: The index of each TOA to take. An index may repeat.
        delays: A function that makes a signal's new delays from its old ones, such as by averaging.
            By default the delays of `rows` are taken.
        dms: The same for what a signal adds to the wideband DM measurements.
    """

    def take_rows(values: Floats) -> Floats:
        return values[rows]

    new = copy_pulsar(psr, share=True)
    attributes = new.__dict__
    for name in (*_PER_TOA, *_VECTORS):
        if name in attributes:
            attributes[name] = attributes[name][rows]

    new.flags = {name: values[rows] for name, values in psr.flags.items()}
    if "extra_columns" in attributes:
        new.extra_columns = {name: values[rows] for name, values in new.extra_columns.items()}
    state.change_rows(new, delays or take_rows, dms)
    attributes.pop("real_rms", None)
    return new


def finish_pulsar(new: Pulsar, original: Pulsar) -> Pulsar:
    """Update the span of `new`, drop the columns and noise values it has no TOAs for, return it."""
    new.Tspan = float(np.ptp(new.toas))
    new.backends = np.unique(new.backend_flags)
    new.nepochs = int(epoch_numbers(new.toas, ECORR_DT).max()) + 1
    _drop_empty_columns(new)
    _keep_highest_frequencies(new, original)
    _drop_unused_noise_values(new, original)

    # Until now these lists and dictionaries may have been the original's.
    attributes = new.__dict__
    for name in _CONTAINERS:
        if name in attributes:
            attributes[name] = copy.deepcopy(attributes[name])
    return new


def bins_for_span(span: float, period: float, old_bins: int) -> int:
    """How many Fourier bins reach a period, if both are in seconds. A short period is given up."""
    return max(1, min(round(span / period), max(old_bins, _MOST_BINS)))


def _keep_highest_frequencies(new: Pulsar, original: Pulsar) -> None:
    """Let the numbers of bins that a merge has set follow the span, unless they were edited."""
    periods = getattr(new, "extra_metadata", {}).get(BIN_PERIODS, {})
    changes = {}
    for key, period in periods.items():
        old_bins = new.noisedict.get(key)
        if old_bins and old_bins == bins_for_span(original.Tspan, period, old_bins):
            changes[key] = bins_for_span(new.Tspan, period, old_bins)
    if changes:
        new.custom_model = dictionary_keys.model_after(new, changes)
        new.noisedict.update(changes)


def _drop_unused_noise_values(new: Pulsar, original: Pulsar) -> None:
    """Drop the noise values that applied to some TOAs of `original`, but to none of `new`."""
    values = values_of(new)
    newly_unused = unused_noise([new]).keys() - unused_noise([original]).keys()
    for key in newly_unused:
        value = values.pop(key)
        # This key shows that the values are PPTA DR3's, which sets the bins of the other terms.
        _, own_key = part_keys.parse(new.name, key) or (None, key)
        if is_dr3(new.name, {own_key: value}):
            values.put(key, value, FILLED)
    set_values(new, values)


def _drop_empty_columns(psr: Pulsar) -> None:
    is_used = np.asarray(psr.Mmat.any(axis=0))
    names = column_names(psr)
    if names is not None and wideband.is_wideband(psr):
        is_used |= _is_used_dmjump(psr, names)
    if is_used.all():
        return

    psr.Mmat = psr.Mmat[:, is_used]
    if names is not None:
        unlisted = len(is_used) - len(psr.fitpars)  # `fitpars` may leave out the offset
        pairs = zip(psr.fitpars, is_used[unlisted:], strict=True)
        psr.fitpars = [name for name, keep in pairs if keep]


def _is_used_dmjump(psr: Pulsar, names: list[str]) -> list[bool]:
    """Whether each column is a DMJUMP that has TOAs. It delays none, so its column is zero."""
    masks = free_jumps(psr)
    return [name.startswith("DMJUMP") and bool(np.any(masks.get(name, True))) for name in names]
