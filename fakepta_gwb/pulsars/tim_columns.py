"""The extra columns in which a pulsar from par and tim files keeps the lines of its tim file.

`io.partim.originals` describes them. This module has what operations on rows need to know.
"""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Floats
from ..signals.toas import backend_numbers
from . import wideband
from .pulsar import Pulsar

PREFIX = "partim_"
# The columns that still hold for a TOA that is repeated at a later time.
TEXT_COLUMNS = ("head", "tail", "error", "subset", "check")


def fingerprints(toas: Floats, freqs: Floats, backend_flags: ArrayLike) -> NDArray[np.int64]:
    """A number for each TOA, which changes if its time, its frequency or its backend does."""
    backends, backend_indices = backend_numbers(backend_flags)
    hashes = np.array([zlib.crc32(name.encode(errors="replace")) for name in backends], np.int64)
    return _bits(toas) + 1_000_003 * (_bits(freqs) + 1_000_003 * hashes[backend_indices])


def forget(psr: Pulsar, *, keep: tuple[str, ...] = ()) -> None:
    """Delete the columns that describe a tim file's TOAs, apart from the wideband DMs'."""
    columns = getattr(psr, "extra_columns", {})
    for name in list(columns):
        is_kept = name.removeprefix(PREFIX) in keep or name.startswith(wideband.MODEL_COLUMN)
        if name.startswith(PREFIX) and not is_kept:
            del columns[name]


def note_new_times(psr: Pulsar, old_toas: Floats) -> None:
    """Keep the text of lines whose TOAs have moved from `old_toas`, but not their ideal times."""
    forget(psr, keep=TEXT_COLUMNS)
    checks = getattr(psr, "extra_columns", {}).get(PREFIX + "check")
    if checks is not None:
        checks += _bits(psr.toas) - _bits(old_toas)


def _bits(values: Floats) -> NDArray[np.int64]:
    return np.ascontiguousarray(values, float).view(np.int64)
