"""`merge_arrays`: one array from several, with one pulsar for each distinct source."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .. import _checks, limits, pulsar_names
from ..constants import day
from ..errors import InputError, listing, warn
from ..noise.conventions import Conventions
from ..noise.origins import values_of_all
from ..protocols import PulsarLike
from ..pulsars import injection, state, wideband
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..pulsars.settling import settle_now
from ..pulsars.unused_values import report_unused
from ..sampling.observations import pulsar_list
from ..simulation.mocks import Simulation
from . import merged_design, merged_noise, merged_rows
from .ideal import empty
from .labelling import label_arrays
from .new_rows import with_rows
from .repeated_toas import may_share_observations, without_repeated_toas

TIMINGS = ("shared", "separate")

# Real files put one pulsar up to 0.6 degrees apart, where a B name's position was not precessed.
_FARTHEST_DEGREES = 1.0
_LONGEST_GAP = 100 * 365 * day


def merge_arrays(
    arrays: Iterable[Iterable[PulsarLike]],
    *,
    timing: str = "shared",
    conventions: Conventions = "auto",
) -> list[Pulsar]:
    """Combine arrays, as the IPTA combines those of its members.

    Entries with the same name, or with the B name and the J name of one pulsar, become one pulsar
    under its J name. Its parts are the TOAs that came from each array. The flags `pta` and
    `merged_part` tell them apart, and a TOA that is in two parts is kept once.

    White noise, and noise that belongs to a band or a backend, stay with their own TOAs. Backends
    of two parts that have one name are renamed. Each term of the pulsar itself, such as red or DM
    noise, comes from the part with the longest span among those that have the term.

    Args:
        arrays: A list of arrays. Each is a list of pulsars of this package, fakepta, enterprise or
            discovery, with its own noise values. They are not changed.
        timing: With "shared", the spin, the astrometry and the DM polynomial of a pulsar are fitted
            to all its TOAs. Each further part gets an offset, and keeps its other columns, such as
            DMX and jumps. The residuals become zero, so merge first and make a mock afterwards.
            With "separate", each part keeps its whole design matrix and its residuals. That loses
            the lowest frequencies if the parts overlap little in time.
        conventions: How to read the noise values of every array. "auto" converts, with a warning,
            those that do not mean what their keys say. "as_spelled" converts none. A mapping such
            as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each
            kind.

    Returns:
        A new `Pulsar` for each distinct source, in order of first appearance. Its TOAs are in time
        order, and it has no record of any injected signal.

    Raises:
        InputError: If one name stands for two far positions, or TOAs lie a century apart.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, Tobs=16, ntoas=160, gaps=False, rng=1)
        >>> middle = array[0].toas.mean() / 86400
        >>> halves = [fg.slice_array(array, last_mjd=middle), fg.slice_array(array, middle)]
        >>> merged = fg.merge_arrays(halves)
        >>> len(merged), len(merged[0].toas)
        (3, 160)
        >>> merged[0].Mmat.shape[1] - array[0].Mmat.shape[1]  # the offset between the halves
        1
    """
    _checks.choice("timing", timing, TIMINGS)
    copies = [[copy_pulsar(psr, share=True) for psr in array] for array in _checked_arrays(arrays)]
    entries = [psr for array in copies for psr in array]
    groups = groups_of(entries)

    for array in copies:
        settle_now(array, conventions)  # while the keys still show which release it is
        _report_noise(array)
    _drop_records(entries, keep_residuals=timing == "separate")
    label_arrays(copies)

    distinct = distinct_parts(groups)
    merged = []
    for group, parts in zip(groups, distinct, strict=True):
        name = pulsar_names.preferred([psr.name for psr in group])
        merged.append(copy_pulsar(joined(parts, name, timing)))
    pulsar_names.report_twins([psr.name for psr in merged])
    return merged


def groups_of(entries: Sequence[Pulsar]) -> list[list[Pulsar]]:
    """The entries of each distinct pulsar. It is an error if they cannot be merged."""
    groups = []
    for indices in pulsar_names.same_pulsar_groups([psr.name for psr in entries]):
        group = [entries[index] for index in indices]
        for other in group[1:]:
            _check_same_position(group[0], other)
        groups.append(group)
    limits.check("The number of pulsars", len(groups), limits.MAX_PULSARS)
    _check_dates(entries)
    return groups


def distinct_parts(groups: Sequence[Sequence[Pulsar]]) -> list[list[Pulsar]]:
    """For each pulsar, copies of its entries that have no TOA in common. Warn of any that had."""
    distinct = [without_repeated_toas(group) for group in groups]
    repeated = []
    suspect = []
    for group, parts in zip(groups, distinct, strict=True):
        count = sum(len(psr.toas) for psr in group) - sum(len(part.toas) for part in parts)
        if count:
            repeated.append(f"{group[0].name} ({count})")
        if may_share_observations(parts):
            suspect.append(group[0].name)

    if repeated:
        warn(f"TOAs that are in more than one part are kept once: {listing(repeated)}.")
    if suspect:
        warn(
            f"Two arrays observed {listing(suspect)} at nearly the same times and frequencies. If "
            "those are the same observations, processed twice, they now count twice. Leave one "
            "array's out, with slice_array or pulsars= (--pulsars)."
        )
    return distinct


def joined(parts: list[Pulsar], name: str, timing: str) -> Pulsar:
    """The parts' rows in time order, under one timing model and one noise model.

    The parts must be copies, since they are renamed. They must have settled noise values, no
    records, and the labels of `label_arrays`.
    """
    toa_count = sum(len(part.toas) for part in parts)
    limits.check(f"The TOA count of {name}", toa_count, limits.MAX_TOAS_PER_PULSAR)
    # A file with the B name may have the position for 1950, so one with the J name is trusted.
    anchor = min(parts, key=lambda part: part.name != name)
    for part in parts:
        part.name = name
    if len(parts) == 1:
        return _in_time_order(parts[0])

    merged_noise.rename_shared_backends(parts)
    psr = merged_rows.stacked(parts, anchor)
    merged_design.set_design(psr, parts, is_shared=timing == "shared")
    merged_noise.set_noise(psr, parts)
    return _in_time_order(psr)


def _in_time_order(psr: Pulsar) -> Pulsar:
    if (np.diff(psr.toas) >= 0).all():
        return psr
    return with_rows(psr, np.argsort(psr.toas, kind="stable"))


def _checked_arrays(arrays: Iterable[Iterable[PulsarLike]]) -> list[list[PulsarLike]]:
    is_list = isinstance(arrays, Iterable) and not isinstance(arrays, str)
    given = list(arrays) if is_list else []
    if not given or any(hasattr(array, "toas") or isinstance(array, str) for array in given):
        raise InputError(
            "arrays must be a list of arrays, each a list of pulsars, as in "
            "merge_arrays([nanograv, epta]). To read a folder, use load_array."
        )
    return [pulsar_list(array) for array in given]


def _check_same_position(first: Pulsar, second: Pulsar) -> None:
    degrees = math.degrees(math.acos(np.clip(first.pos @ second.pos, -1, 1)))
    names = first.name if first.name == second.name else f"{first.name} and {second.name}"
    if degrees > _FARTHEST_DEGREES:
        raise InputError(
            f"{names} cannot be merged: the two positions are {degrees:.1f} degrees apart. Correct "
            "one of them, or rename one if they are different pulsars."
        )


def _check_dates(entries: Sequence[Pulsar]) -> None:
    """fakepta's TOAs start at MJD 0, and cannot be observed together with real ones."""
    early = min(entries, key=lambda psr: psr.toas.max())
    late = max(entries, key=lambda psr: psr.toas.min())
    if late.toas.min() - early.toas.max() > _LONGEST_GAP:
        raise InputError(
            f"{early.name} cannot be merged: its TOAs end at MJD {early.toas.max() / day:.0f}, and "
            f"those of {late.name} start at {late.toas.min() / day:.0f}. Give both real dates."
        )


def _report_noise(psrs: list[Pulsar]) -> None:
    """Give the warnings that a mock of this array would, while it still has its own residuals."""
    real_psrs = [psr for psr in psrs if injection.real_data(psr) is not None]
    if real_psrs:
        Simulation(real_psrs, conventions="as_spelled")
    other_psrs = [psr for psr in psrs if psr not in real_psrs and not state.names(psr)]
    report_unused(other_psrs, values_of_all(other_psrs), whole_terms=True)


def _drop_records(psrs: list[Pulsar], keep_residuals: bool) -> None:
    """Forget the injected signals, whose records describe the TOAs of one part alone."""
    data = [(psr.residuals.copy(), psr.flags.get(wideband.FLAG)) for psr in psrs]
    mocks = [psr.name for psr in psrs if state.names(psr)]
    empty(psrs, report=True)
    if not keep_residuals:
        return

    for psr, (residuals, dms) in zip(psrs, data, strict=True):
        psr.residuals = residuals
        if dms is not None:
            psr.flags[wideband.FLAG] = dms
    if mocks:
        warn(
            f"The residuals of {listing(dict.fromkeys(mocks))} keep their injected signals, but "
            "the records of those are lost, and an analysis takes them for real data. To keep the "
            "records, merge first and make the mock afterwards."
        )
