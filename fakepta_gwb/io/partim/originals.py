"""What a pulsar keeps of its par and tim files, so that its mocks can be written as such files.

The timing model is text in `extra_metadata`. The lines of the tim file are in `extra_columns`, so
they stay with their TOAs when rows are sorted or selected. The names of the fields of both classes
here are stored in Feather files. See docs/par-and-tim.md.
"""

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._checks import Floats, Indices
from ...errors import InputError
from ...protocols import PulsarLike
from ...signals.toas import backend_numbers
from .mjd import Integers

_METADATA_KEY = "partim"
_COLUMN_PREFIX = "partim_"
_REMEDY = (
    "Load the files again, or delete psr.extra_metadata['partim'] to write barycentric TOAs with "
    "a plain spin model."
)


@dataclass(frozen=True)
class OriginalModel:
    """The timing model under which the ideal times have no residual.

    Attributes:
        par: The text of the par file, without the pulsar's name, the noise lines and the lines that
            describe the TOAs.
        spin: The spin frequency F0, in Hz.
        pos: The unit vector towards the pulsar.
        selectors: For each backend, the `-flag value` that selects its TOAs.
        partial: The free parameters that affect only some TOAs, such as JUMPs. Each key is the text
            of the par line before the value. Each value lists the `OriginalRows.subset` numbers of
            the TOAs that are affected.
    """

    par: str
    spin: float
    pos: list[float]
    selectors: dict[str, str]
    partial: dict[str, list[int]]


@dataclass(frozen=True)
class OriginalRows:
    """The lines of the tim file, as arrays with one value for each TOA.

    Attributes:
        head: The text of the line before the MJD.
        tail: The text of the line after the MJD.
        day: The whole MJD of the ideal time, which is the site time that has no residual.
        ticks: The fraction of that MJD, in units of 1e-17 days.
        turn: The pulse number of the ideal time.
        rate: The apparent spin frequency, divided by the intrinsic one.
        room: The largest residual, in seconds, for which `rate` gives the TOA to a nanosecond.
        error: The TOA error that is written in `tail`, in seconds.
        subset: A number that is the same for TOAs that the same parameters affect.
        check: The result of `fingerprints` when the files were read.
    """

    head: NDArray[np.object_]
    tail: NDArray[np.object_]
    day: Integers
    ticks: Integers
    turn: Integers
    rate: Floats
    room: Floats
    error: Floats
    subset: Indices
    check: Integers


def as_metadata(model: OriginalModel) -> dict[str, Any]:
    """The timing model in the form that goes into a pulsar's `extra_metadata`."""
    return {_METADATA_KEY: asdict(model)}


def as_columns(rows: OriginalRows) -> dict[str, np.ndarray]:
    """The tim lines in the form that goes into a pulsar's `extra_columns`."""
    return {_COLUMN_PREFIX + name: values for name, values in vars(rows).items()}


def fingerprints(toas: Floats, freqs: Floats, backend_flags: ArrayLike) -> Integers:
    """A number for each TOA, which changes if its time, its frequency or its backend does."""
    backends, backend_indices = backend_numbers(backend_flags)
    hashes = np.array([zlib.crc32(name.encode(errors="replace")) for name in backends], np.int64)
    time_bits = np.ascontiguousarray(toas, float).view(np.int64)
    frequency_bits = np.ascontiguousarray(freqs, float).view(np.int64)
    return time_bits + 1_000_003 * (frequency_bits + 1_000_003 * hashes[backend_indices])


def read(psr: PulsarLike) -> tuple[OriginalModel, OriginalRows] | None:
    """The pulsar's timing model and tim lines, or None if it did not come from par and tim files.

    It is an error if the pulsar has been changed so that it no longer agrees with them.
    """
    stored_model = getattr(psr, "extra_metadata", {}).get(_METADATA_KEY)
    if stored_model is None:
        return None

    rows = _read_rows(psr)
    try:
        model = OriginalModel(**stored_model)
    except TypeError:
        raise InputError(f"The timing model kept in {psr.name} is damaged. {_REMEDY}") from None

    if not _rows_match(psr, rows):
        raise InputError(
            f"The TOAs, frequencies or backends of {psr.name} have changed since its tim file was "
            f"read, other than by choosing rows in every array and in extra_columns. {_REMEDY}"
        )
    if np.abs(np.subtract(psr.pos, model.pos)).max() > 1e-9:
        raise InputError(f"{psr.name} has moved from the position in its par file. {_REMEDY}")
    return model, rows


def _read_rows(psr: PulsarLike) -> OriginalRows:
    columns: Mapping[str, ArrayLike] = getattr(psr, "extra_columns", {})
    names = OriginalRows.__annotations__
    if not all(_COLUMN_PREFIX + name in columns for name in names):
        raise InputError(
            f"{psr.name} came from par and tim files, but its TOAs were extended or averaged "
            f"since, so they are no longer lines of its tim file. {_REMEDY}"
        )
    return OriginalRows(**{name: np.asarray(columns[_COLUMN_PREFIX + name]) for name in names})


def _rows_match(psr: PulsarLike, rows: OriginalRows) -> bool:
    """Whether the tim lines still belong to the pulsar's TOAs."""
    if any(values.shape != psr.toas.shape for values in vars(rows).values()):
        return False
    return np.array_equal(rows.check, fingerprints(psr.toas, psr.freqs, psr.backend_flags))
