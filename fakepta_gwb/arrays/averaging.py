"""`average_epochs`: far fewer TOAs, with nearly the same information."""

import copy
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, listing, warn
from ..noise import dictionary, dictionary_keys
from ..noise.conventions import Conventions
from ..noise.origins import LITERAL, set_values, values_of
from ..protocols import PulsarLike
from ..pulsars import state, tim_columns, wideband, wideband_values
from ..pulsars.copying import AVERAGED, copy_pulsar
from ..pulsars.known_signals import white_noise
from ..pulsars.pulsar import Pulsar
from ..pulsars.settling import settled
from ..sampling.observations import pulsar_list
from ..signals.ecorr import Ecorr, EcorrRecord, unit_epochs
from ..signals.processes import Process
from ..signals.selection import Mask, selected_rows
from ..signals.toas import Toas
from ..signals.white import epoch_numbers, white_key
from .future_columns import dmx_columns
from .new_rows import finish_pulsar, with_rows

_NO_WEIGHT = 1e-100


def average_epochs(
    psrs: Iterable[PulsarLike], *, subbands: int = 4, conventions: Conventions = "auto"
) -> list[Pulsar]:
    """Average the TOAs of each epoch into a few sub-bands, which makes a large array quick to use.

    Each new TOA is the weighted mean of a group of radio frequencies from one backend and epoch.
    Its error includes EFAC and EQUAD, so the new pulsars have an EFAC of 1 and no EQUAD. ECORR
    stays a noise value, except that with one sub-band it joins the error too. Residuals, injected
    signals, the design matrix and wideband DM measurements are averaged with the TOAs.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        subbands: The most TOAs to keep for each backend and epoch. Four keep nearly all the
            information. One loses the change of delay across the band, which measures DMX.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.

    Returns:
        A new `Pulsar` for each of `psrs`, with its TOAs in time order and their errors in seconds.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(2, ntoas=30, subbands=8, toaerr=1e-6, rng=1)
        >>> averaged = fg.average_epochs(array, subbands=2)
        >>> len(array[0].toas), len(averaged[0].toas)
        (240, 60)
        >>> print(f"{averaged[0].toaerrs[0]:.1e}")  # four TOAs halve the error
        5.0e-07
    """
    subbands = _checks.count("subbands", subbands)
    copies = [copy_pulsar(psr, share=True) for psr in pulsar_list(psrs)]

    averaged_psrs = []
    blurred_terms = []
    with settled(copies, conventions):
        for psr in copies:
            averaged, blurred = _average_pulsar(psr, subbands)
            averaged_psrs.append(averaged)
            blurred_terms += blurred

    if subbands == 1:
        _warn_of_lost_dmx(copies)
    if blurred_terms:
        warn(
            f"Some averages hold TOAs both with and without {listing(blurred_terms)}, which will "
            "now apply to the whole of each or not at all. Use more sub-bands."
        )
    return averaged_psrs


def _warn_of_lost_dmx(psrs: list[Pulsar]) -> None:
    with_dmx = [psr.name for psr in psrs if dmx_columns(psr) and not wideband.is_wideband(psr)]
    if with_dmx:
        warn(
            f"One sub-band loses the sweep within each band that measures the DMX of "
            f"{listing(with_dmx)}, and with it much of their sensitivity. Use 2 or more."
        )


class _Groups:
    """Groups of TOAs that each become one, in the order of their mean times.

    Args:
        labels: A number for each TOA. TOAs with the same number form a group.
        toas: The TOAs in seconds.
        weights: The inverse of each TOA's variance.

    Attributes:
        first_rows: The index of each group's first TOA.
        toas: Each group's weighted mean time, in seconds.
        variance: The variance of each group's weighted mean.
    """

    def __init__(self, labels: Indices, toas: Floats, weights: Floats) -> None:
        from scipy.sparse import csr_array

        _, first_rows, group_of_toa = np.unique(labels, return_index=True, return_inverse=True)
        total_weights = np.bincount(group_of_toa, weights)

        # Averaging the offsets from a group's first TOA keeps more digits than averaging the TOAs.
        first_toas = toas[first_rows]
        offsets = toas - first_toas[group_of_toa]
        mean_toas = first_toas + np.bincount(group_of_toa, weights * offsets) / total_weights

        time_order = np.argsort(mean_toas, kind="stable")
        self.first_rows = first_rows[time_order]
        self.toas = mean_toas[time_order]
        self.variance = 1 / total_weights[time_order]

        # The matrix that averages has a row for each group and a column for each TOA.
        rows = np.argsort(time_order)[group_of_toa]
        columns = np.arange(len(toas))
        shares = weights / total_weights[group_of_toa]
        self._matrix = csr_array((shares, (rows, columns)))

    def weighted_by(self, weights: Floats) -> "_Groups":
        """The same groups in the same order, for values with other weights."""
        members = self._matrix.astype(bool).astype(float)
        other = copy.copy(self)
        other.variance = 1 / (members @ weights)
        other._matrix = members.multiply(weights).multiply(other.variance[:, None]).tocsr()
        return other

    def mean(self, values: ArrayLike) -> Floats:
        """Each group's weighted mean of `values`, whose first axis runs over the TOAs."""
        return self._matrix @ np.asarray(values, float)


class _Selection(NamedTuple):
    """A noise term that applies to only some TOAs, and those TOAs before and after averaging."""

    name: str
    before: Mask
    after: Mask
    log10_ecorr: float | None  # None unless the term is an ECORR


def _average_pulsar(psr: Pulsar, subbands: int) -> tuple[Pulsar, list[str]]:
    """The averaged pulsar, and the names of the terms that apply to only a part of some group."""
    psr_toas = Toas(psr)
    white = white_noise(psr)
    noise = white.noise(psr_toas)
    if not np.array_equal(noise.diagonal, state.white_variances(psr)):
        raise InputError(
            f"The white noise of {psr.name} does not follow its backends, so its TOA errors "
            "cannot be averaged. Average the array first, and build the model on that."
        )
    if not noise.diagonal.all():
        raise InputError(f"{psr.name} has a TOA error of zero, which cannot weight an average.")

    labels = _group_labels(psr_toas, subbands, white.dt)
    groups = _Groups(labels, psr.toas, 1 / noise.diagonal)
    new = _with_averaged_rows(psr, groups)

    variance = groups.variance
    if subbands == 1:  # ECORR joins the error of the epoch's one TOA
        for epochs in noise.epochs:
            variance = variance + groups.mean(epochs.sizes) ** 2

    blurred_terms = []
    for selection in _selections(psr, new, groups):
        selected_share = groups.mean(selection.before)
        if (np.abs(selected_share - selection.after) > 1e-9).any():
            blurred_terms.append(f"{psr.name}_{selection.name}")
        if selection.log10_ecorr is not None:
            lost_share = _lost_ecorr_share(psr, new, groups, selection)
            variance = variance + lost_share**2 * 100.0**selection.log10_ecorr

    new.toaerrs = np.sqrt(variance)
    _reset_white_values(new, keep_ecorr=subbands > 1)
    new.extra_metadata = getattr(new, "extra_metadata", {}) | {AVERAGED: True}
    tim_columns.forget(new)
    return finish_pulsar(new, psr), blurred_terms


def _with_averaged_rows(psr: Pulsar, groups: _Groups) -> Pulsar:
    """A copy with one row for each group. Its TOA errors and white-noise values are not yet set."""
    if wideband.is_wideband(psr):
        dm_groups = groups.weighted_by(_dm_weights(psr))
        new = with_rows(psr, groups.first_rows, delays=groups.mean, dms=dm_groups.mean)
        _average_dms(psr, new, dm_groups)
    else:
        new = with_rows(psr, groups.first_rows, delays=groups.mean, dms=groups.mean)

    new.toas = groups.toas
    new.freqs = groups.mean(psr.freqs**-2.0) ** -0.5  # the frequency with the mean dispersive delay
    new.residuals = groups.mean(psr.residuals)
    new.Mmat = groups.mean(psr.Mmat)
    if "stoas" in vars(new):
        new.stoas = new.toas + groups.mean(psr.stoas - psr.toas)

    # A chromatic signal's sinusoids would not give its mean delay at the mean radio frequency, so
    # its record gives way to the averaged delays themselves.
    for name, record in state.field_records(psr).items():
        if record.idx:
            state.put(new, name, None, groups.mean(state.delay(psr, name)), {})
    return new


def _lost_ecorr_share(psr: Pulsar, new: Pulsar, groups: _Groups, ecorr: _Selection) -> Floats:
    """How much of an ECORR each new TOA loses. An epoch that is left with one TOA has none."""
    has_no_ecorr = 1 - unit_epochs(new.toas, ecorr.after).sizes
    share_before = groups.mean(unit_epochs(psr.toas, ecorr.before).sizes)
    return share_before * has_no_ecorr


def _dm_weights(psr: Pulsar) -> Floats:
    """The weight of each wideband DM. A TOA with none counts only if its group has no other."""
    return np.nan_to_num(wideband.errors(psr) ** -2.0, nan=_NO_WEIGHT)


def _average_dms(psr: Pulsar, new: Pulsar, groups: _Groups) -> None:
    """Give `new` the weighted means of the wideband DMs. Its DMEFACs and DMJUMPs still apply."""
    is_measured = groups.mean(wideband.is_measured(psr)) > 0
    errors = np.where(is_measured, np.sqrt(groups.variance), np.nan)

    columns = getattr(new, "extra_columns", {})
    for name in columns:
        if name.startswith(wideband.MODEL_COLUMN) and name != wideband.ERROR_COLUMN:
            columns[name] = groups.mean(psr.extra_columns[name])
    if wideband.ERROR_COLUMN in columns:
        columns[wideband.ERROR_COLUMN] = errors

    flag_errors = _absorb_dmequad(psr, new, errors)
    old_dms = np.nan_to_num(wideband.flag_values(psr, wideband.FLAG))
    mean_dms = np.where(np.isnan(errors), np.nan, groups.mean(old_dms))
    wideband.set_flag(new, wideband.FLAG, mean_dms)
    wideband.set_flag(new, wideband.ERROR_FLAG, flag_errors)


def _absorb_dmequad(psr: Pulsar, new: Pulsar, errors: Floats) -> Floats:
    """Return the DM errors for the flags of `new`, which give `errors` once DMEFAC is applied.

    DMEQUAD averages down with the errors. In a backend that loses TOAs it therefore becomes part
    of them, and its noise value is made negligible.
    """
    values = values_of(new)
    flag_errors = errors.copy()
    scales = wideband_values.error_scales(psr)
    for backend, in_backend in wideband.groups(new, wideband.DMEFAC):
        dmefac, dmequad = scales.get(backend, (1.0, 0.0))
        flag_errors[in_backend] /= dmefac
        keeps_every_toa = in_backend.sum() == np.sum(psr.backend_flags == backend)
        if keeps_every_toa:
            flag_errors[in_backend] = wideband.flag_values(new, wideband.ERROR_FLAG)[in_backend]
        elif dmequad:
            values.put(white_key(psr.name, backend, wideband.DMEQUAD), dictionary_keys.NEGLIGIBLE)
    set_values(new, values)
    return flag_errors


def _selections(psr: Pulsar, new: Pulsar, groups: _Groups) -> Iterator[_Selection]:
    """The terms that select TOAs: the injected ECORRs, and then those of the noise dictionary."""
    injected_names = set()
    for name, record in state.records(psr).items():
        if isinstance(record, EcorrRecord):
            injected_names.add(name)
            mean_weight = groups.mean(record.weight)
            yield _Selection(name, record.weight > 0, mean_weight > 0, record.log10_ecorr)

    for term in dictionary.other_terms(Toas(psr), values_of(psr)).terms:
        signal = term.signal
        if isinstance(signal, Ecorr | Process) and signal.name not in injected_names:
            before = selected_rows(signal, Toas(psr))
            after = selected_rows(signal, Toas(new))
            if before is not None:
                yield _Selection(signal.name, before, after, getattr(signal, "log10_ecorr", None))


def _group_labels(psr: Toas, subbands: int, dt: float) -> Indices:
    """Label each TOA with a number that is unique to its backend, epoch and sub-band.

    Epochs are `dt` seconds long. An epoch's sub-bands hold equal numbers of TOAs, or nearly.
    """
    backend_names, backend_of_toa = psr.backends
    epochs = np.zeros(len(psr), np.intp)
    for backend in range(len(backend_names)):
        in_backend = backend_of_toa == backend
        epochs[in_backend] = epoch_numbers(psr.toas[in_backend], dt) + epochs.max() + 1

    # Rank the TOAs of each epoch by radio frequency, from 0.
    order = np.lexsort((psr.freqs, epochs))
    epoch_starts = np.searchsorted(epochs[order], epochs[order])
    ranks = np.empty(len(psr), np.intp)
    ranks[order] = np.arange(len(psr)) - epoch_starts

    band_count = min(subbands, len(psr))
    epoch_sizes = np.bincount(epochs)[epochs]
    bands = ranks * band_count // epoch_sizes
    return epochs * band_count + bands


def _reset_white_values(psr: Pulsar, keep_ecorr: bool) -> None:
    """Drop the white-noise values that the TOA errors now include, and set each EFAC to 1."""
    values = values_of(psr)
    for key in dictionary_keys.white_keys_in(psr, values):
        if not (keep_ecorr and key.endswith("ecorr")):
            values.pop(key, None)
    for backend in dictionary_keys.backends_of(psr):
        values.put(white_key(psr.name, backend, "efac"), 1.0, LITERAL)
    set_values(psr, values)
