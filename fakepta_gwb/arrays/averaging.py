"""`average_epochs`: far fewer TOAs, with nearly the same information."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, listing, warn
from ..noise import dictionary, dictionary_keys
from ..noise.conventions import Conventions
from ..noise.origins import LITERAL, set_values, values_of
from ..protocols import PulsarLike
from ..pulsars import state, wideband, wideband_values
from ..pulsars.copying import AVERAGED, copy_pulsar
from ..pulsars.known_signals import white_noise
from ..pulsars.pulsar import Pulsar
from ..pulsars.settling import settled
from ..sampling.observations import pulsar_list
from ..signals.ecorr import Ecorr, EcorrRecord, unit_epochs
from ..signals.processes import Process
from ..signals.selection import Mask
from ..signals.toas import Toas
from ..signals.white import epoch_numbers, white_key
from .future_columns import dmx_columns
from .new_rows import finished, forget_tim_lines, with_rows

_NO_WEIGHT = 1e-100


def average_epochs(
    psrs: Iterable[PulsarLike], *, subbands: int = 4, conventions: Conventions = "auto"
) -> list[Pulsar]:
    """Copies in which each backend's epoch has at most `subbands` TOAs, in time order.

    Each is the weighted mean of a group of radio frequencies, with EFAC and EQUAD taken into its
    error (seconds). ECORR stays a noise value, except that with one sub-band it joins the error.
    Wideband DM measurements are averaged too.
    One sub-band also loses the sweep that measures DMX; four keep nearly everything.

    Args:
        conventions: As for `mock_array`.
    """
    subbands = _checks.count("subbands", subbands)
    copies = [copy_pulsar(psr, share=True) for psr in pulsar_list(psrs)]
    with settled(copies, conventions):
        averaged = [_averaged(psr, subbands) for psr in copies]
    if subbands == 1 and (with_dmx := [psr.name for psr in copies if _needs_sweep(psr)]):
        warn(
            f"One sub-band loses the sweep within each band that measures the DMX of "
            f"{listing(with_dmx)}, and with it much of their sensitivity. Use 2 or more."
        )
    if blurred := [name for _, names in averaged for name in names]:
        warn(
            f"Some averages hold TOAs both with and without {listing(blurred)}, which will now "
            "apply to the whole of each or not at all. Use more sub-bands."
        )
    return [psr for psr, _ in averaged]


def _needs_sweep(psr: Pulsar) -> bool:
    return bool(dmx_columns(psr)) and not wideband.is_wideband(psr)


class _Groups:
    """Rows grouped by `labels`, with the groups in the order of their mean times."""

    def __init__(self, labels: Indices, toas: Floats, weights: Floats) -> None:
        from scipy.sparse import csr_array

        _, first, slots = np.unique(labels, return_index=True, return_inverse=True)
        totals = np.bincount(slots, weights)
        times = toas[first] + np.bincount(slots, weights * (toas - toas[first][slots])) / totals
        order = np.argsort(times, kind="stable")
        self.first, self.toas, self.variance = first[order], times[order], 1 / totals[order]
        places = (np.argsort(order)[slots], np.arange(len(toas)))
        self._matrix = csr_array((weights / totals[slots], places))

    def weighted_by(self, weights: Floats) -> "_Groups":
        """The same groups in the same order, for values with other weights."""
        other, members = copy.copy(self), self._matrix.astype(bool).astype(float)
        other.variance = 1 / (members @ weights)
        other._matrix = members.multiply(weights).multiply(other.variance[:, None]).tocsr()
        return other

    def mean(self, values: Any) -> Floats:
        return self._matrix @ np.asarray(values, float)


def _averaged(psr: Pulsar, subbands: int) -> tuple[Pulsar, list[str]]:
    """With the pulsar, the terms whose selection of TOAs cuts through a group."""
    seen, white = Toas(psr), white_noise(psr)
    noise = white.noise(seen)
    if not noise.diagonal.all():
        raise InputError(f"{psr.name} has a TOA error of zero, which cannot weight an average.")
    groups = _Groups(_labels(seen, subbands, white.dt), psr.toas, 1 / noise.diagonal)
    dm_groups = groups.weighted_by(_dm_weights(psr)) if wideband.is_wideband(psr) else groups
    new = with_rows(psr, groups.first, delays=groups.mean, dms=dm_groups.mean)
    if dm_groups is not groups:
        _average_dms(psr, new, dm_groups)
    new.toas, new.freqs = groups.toas, groups.mean(psr.freqs**-2.0) ** -0.5
    new.residuals, new.Mmat = groups.mean(psr.residuals), groups.mean(psr.Mmat)
    if "stoas" in vars(new):
        new.stoas = new.toas + groups.mean(psr.stoas - psr.toas)
    for name, record in state.field_records(psr).items():
        if record.idx:  # its sinusoids would not give the mean at the mean radio frequency
            state.put(new, name, None, groups.mean(state.delay(psr, name)), {})
    variance, blurred = groups.variance, []
    for epochs in noise.epochs if subbands == 1 else ():
        variance = variance + groups.mean(epochs.sizes) ** 2
    for name, before, after, log10_ecorr in _selections(psr, new, groups):
        if (np.abs(groups.mean(before) - after) > 1e-9).any():
            blurred.append(f"{psr.name}_{name}")
        if log10_ecorr is not None:  # an epoch that is left with one TOA loses it
            alone = 1 - unit_epochs(new.toas, after).sizes
            share = groups.mean(unit_epochs(psr.toas, before).sizes) * alone
            variance = variance + share**2 * 100.0**log10_ecorr
    new.toaerrs = np.sqrt(variance)
    _fold_white_values(new, keep_ecorr=subbands > 1)
    new.extra_metadata = getattr(new, "extra_metadata", {}) | {AVERAGED: True}
    forget_tim_lines(new)
    return finished(new, psr), blurred


def _dm_weights(psr: Pulsar) -> Floats:
    """A TOA with no measurement counts for nothing, unless its group has no other."""
    return np.nan_to_num(wideband.errors(psr) ** -2.0, nan=_NO_WEIGHT)


def _average_dms(psr: Pulsar, new: Pulsar, groups: _Groups) -> None:
    """Give `new` the weighted means of the wideband DMs. Its DMEFACs and DMJUMPs still apply."""
    errors = np.where(groups.mean(wideband.is_measured(psr)) > 0, np.sqrt(groups.variance), np.nan)
    columns = getattr(new, "extra_columns", {})
    for name in columns:
        if name.startswith(wideband.MODEL_COLUMN) and name != wideband.ERROR_COLUMN:
            columns[name] = groups.mean(psr.extra_columns[name])
    if wideband.ERROR_COLUMN in columns:
        columns[wideband.ERROR_COLUMN] = errors

    # DMEQUAD averages down with the errors, so it joins them in a backend that loses TOAs.
    values, stated = values_of(new), errors.copy()
    scales = wideband_values.error_scales(psr)
    for backend, rows in wideband.groups(new, wideband.DMEFAC):
        dmefac, dmequad = scales.get(backend, (1.0, 0.0))
        stated[rows] /= dmefac
        if rows.sum() == np.sum(psr.backend_flags == backend):
            stated[rows] = wideband.flag_values(new, wideband.ERROR_FLAG)[rows]
        elif dmequad:
            values.put(white_key(psr.name, backend, wideband.DMEQUAD), dictionary_keys.NEGLIGIBLE)
    set_values(new, values)

    measured = groups.mean(np.nan_to_num(wideband.flag_values(psr, wideband.FLAG)))
    wideband.set_flag(new, wideband.FLAG, np.where(np.isnan(errors), np.nan, measured))
    wideband.set_flag(new, wideband.ERROR_FLAG, stated)


def _selections(
    psr: Pulsar, new: Pulsar, groups: _Groups
) -> Iterator[tuple[str, Mask, Mask, float | None]]:
    """Each term that selects TOAs, with those of `psr` and of `new`, and its value if an ECORR."""
    recorded = {k: r for k, r in state.records(psr).items() if isinstance(r, EcorrRecord)}
    for name, record in recorded.items():
        yield name, record.weight > 0, groups.mean(record.weight) > 0, record.log10_ecorr
    for signal in (t.signal for t in dictionary.other_terms(Toas(psr), values_of(psr)).terms):
        if isinstance(signal, Ecorr | Process) and signal.name not in recorded:
            before, after = (signal.select(Toas(each)) for each in (psr, new))
            if before is not None:
                yield signal.name, before, after, getattr(signal, "log10_ecorr", None)


def _labels(psr: Toas, subbands: int, dt: float) -> Indices:
    """A number for each backend, epoch and sub-band. An epoch's sub-bands have equal counts."""
    epochs = np.zeros(len(psr), np.intp)
    for backend in range(len(psr.backends[0])):
        rows = psr.backends[1] == backend
        epochs[rows] = epoch_numbers(psr.toas[rows], dt) + epochs.max() + 1
    order = np.lexsort((psr.freqs, epochs))
    ranks = np.empty(len(psr), np.intp)
    ranks[order] = np.arange(len(psr)) - np.searchsorted(epochs[order], epochs[order])
    bands = min(subbands, len(psr))
    return epochs * bands + ranks * bands // np.bincount(epochs)[epochs]


def _fold_white_values(psr: Pulsar, keep_ecorr: bool) -> None:
    values = values_of(psr)
    for key in dictionary_keys.white_keys_in(psr, values):
        if not (keep_ecorr and key.endswith("ecorr")):
            values.pop(key, None)
    for backend in dictionary_keys.backends_of(psr):
        values.put(white_key(psr.name, backend, "efac"), 1.0, LITERAL)
    set_values(psr, values)
