"""The design matrix of a merged pulsar: the shared columns, and then each part's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from .._checks import Floats
from ..constants import day
from ..pulsars import wideband
from ..pulsars.design_columns import column_parts, dm_design, free_jumps, labelled_column_names
from ..pulsars.pulsar import Pulsar
from ..signals import parts as part_names
from .extending import dmx_window
from .future_columns import dmx_columns
from .labelling import unused_name
from .merged_rows import set_dm_columns
from .shared_columns import SPIN, Shape, shapes_of, shared_columns

_OFFSET = Shape(SPIN, 0)


@dataclass(frozen=True)
class _Column:
    """A design column, which is zero outside `rows`."""

    name: str
    rows: slice
    values: Floats


def set_design(psr: Pulsar, parts: Sequence[Pulsar], *, is_shared: bool) -> None:
    """Set `Mmat`, `fitpars` and `dmx` of a pulsar whose rows are those of the parts in turn."""
    set_dm_columns(psr, parts)
    psr.dmx = {}
    own_columns: list[_Column] = []
    shared_shapes: list[Shape] = []
    start = 0
    for part in parts:
        rows = slice(start, start + len(part.toas))
        start = rows.stop
        shapes = _shareable_shapes(part) if is_shared else [None] * part.Mmat.shape[1]
        if _OFFSET in shapes and _OFFSET in shared_shapes:
            own_columns.append(_Column(_labelled(part, "JUMP"), rows, np.ones(len(part.toas))))
        shared_shapes += [shape for shape in shapes if shape is not None]
        own_columns += _own_columns(psr, part, rows, shapes)
        own_columns += _dm_jumps(psr, part, rows)

    shared = shared_columns(psr, shared_shapes)
    columns = [_Column(name, slice(None), values) for name, values in shared.items()] + own_columns
    size_in_bytes = 8 * len(psr.toas) * len(columns)
    limits.check_memory(f"The design matrix of {psr.name}", size_in_bytes, "Use average_epochs.")

    psr.Mmat = np.zeros((len(psr.toas), len(columns)))
    psr.fitpars = []
    for index, column in enumerate(columns):
        psr.Mmat[column.rows, index] = column.values
        psr.fitpars.append(unused_name(column.name, psr.fitpars))
    if not psr.dmx:
        del psr.dmx


def _shareable_shapes(part: Pulsar) -> list[Shape | None]:
    """The shapes of the columns, except those that an earlier merge left to one of its parts."""
    labels = column_parts(part)
    shapes = shapes_of(part)
    return [None if label else shape for label, shape in zip(labels, shapes, strict=True)]


def _own_columns(
    psr: Pulsar, part: Pulsar, rows: slice, shapes: Sequence[Shape | None]
) -> list[_Column]:
    """The part's columns that have no shape. Its DMX windows are also added to `psr.dmx`."""
    names = labelled_column_names(part) or _names_by_shape(part)
    windows = dmx_columns(part)

    prefix = _labelled(part, "")

    columns = []
    for index, (name, shape) in enumerate(zip(names, shapes, strict=True)):
        values = part.Mmat[:, index]
        if shape is not None or not values.any():
            continue
        if index in windows:
            window = _window(part, name, windows[index])
            name = f"DMX_{len(psr.dmx) + 1:04d}"
            psr.dmx[name] = window
        elif part_names.split(name)[0] is None:
            name = prefix + name
        columns.append(_Column(name, rows, values))
    return columns


def _labelled(part: Pulsar, name: str) -> str:
    """The name with the part's label. A part that was merged before has several."""
    return part_names.in_part("_".join(part_names.labels_of(part)), name)


def _names_by_shape(part: Pulsar) -> list[str]:
    """Names for the columns of a part that lists none. A wideband fit must know the DM's."""
    count = part.Mmat.shape[1]
    is_dispersive = np.zeros(count, bool)
    if wideband.is_wideband(part):
        is_dispersive = np.asarray(dm_design(part)[:, :count].any(axis=0))
    return [
        f"FDJUMPDM{index}" if is_dispersive[index] else f"column{index}" for index in range(count)
    ]


def _window(part: Pulsar, name: str, rows: np.ndarray) -> dict[str, Any]:
    """The part's item in `dmx` for a window with these rows, or else a new one."""
    windows = getattr(part, "dmx", None) or {}
    if name in windows:
        return dict(windows[name])
    return dmx_window(vars(part).get("stoas", part.toas)[rows] / day)


def _dm_jumps(psr: Pulsar, part: Pulsar, rows: slice) -> list[_Column]:
    """A column of zeros for each of the part's fitted DMJUMPs. Their masks are added to `psr`."""
    columns = []
    for mask in free_jumps(part).values() if wideband.is_wideband(part) else ():
        count = sum(name.startswith(wideband.FREE_JUMP_PREFIX) for name in psr.extra_columns)
        name = f"DMJUMP{count + 1}"
        whole_mask = np.zeros(len(psr.toas))
        whole_mask[rows] = mask
        psr.extra_columns[wideband.FREE_JUMP_PREFIX + name] = whole_mask
        columns.append(_Column(name, rows, np.zeros(len(part.toas))))
    return columns
