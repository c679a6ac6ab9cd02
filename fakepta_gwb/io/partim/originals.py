"""What a pulsar keeps of its par and tim files: text in its metadata, and a column for each TOA.

The columns follow when rows are sorted or selected. See docs/par-and-tim.md.
"""

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..._checks import Floats
from ...errors import InputError
from ...signals.toas import backend_numbers

_KEY = "partim"
_PREFIX = "partim_"
_AGAIN = (
    "Load the files again, or delete psr.extra_metadata['partim'] to write barycentric TOAs with "
    "a plain spin model."
)


@dataclass(frozen=True)
class OriginalModel:
    """The timing model under which the ideal times have no residual.

    Attributes:
        par: Its lines, without the name, the noise and those that describe the TOAs.
        spin: F0 in Hz.
        selectors: The flag and value that select each backend.
        partial: For each free parameter that only some TOAs bear on, the words of its line before
            the value, and the `subset`s of those TOAs.
    """

    par: str
    spin: float
    pos: list[float]
    selectors: dict[str, str]
    partial: dict[str, list[int]]


@dataclass(frozen=True)
class OriginalRows:
    """One value for each TOA.

    Attributes:
        head, tail: The line's text before and after the MJD.
        day, ticks: The ideal site time.
        turn: Its pulse number.
        rate: The apparent spin frequency over the intrinsic one.
        room: The largest residual in seconds for which that rate holds to a nanosecond.
        error: The one in `tail`, in seconds.
        subset: TOAs with the same number bear on the same parameters.
        check: The `fingerprints` when the files were read.
    """

    head: Any
    tail: Any
    day: Any
    ticks: Any
    turn: Any
    rate: Floats
    room: Floats
    error: Floats
    subset: Any
    check: Any


def as_attributes(model: OriginalModel, rows: OriginalRows) -> dict[str, dict[str, Any]]:
    columns = {_PREFIX + name: values for name, values in vars(rows).items()}
    return {"extra_metadata": {_KEY: asdict(model)}, "extra_columns": columns}


def fingerprints(toas: Floats, freqs: Floats, backend_flags: Any) -> Any:
    """A number for each TOA, which changes with its time, its frequency or its backend."""
    names, numbers = backend_numbers(backend_flags)
    backends = np.array([zlib.crc32(name.encode(errors="replace")) for name in names], np.int64)
    times, bands = (np.ascontiguousarray(values, float).view(np.int64) for values in (toas, freqs))
    return times + 1_000_003 * (bands + 1_000_003 * backends[numbers])


def read(psr: Any) -> tuple[OriginalModel, OriginalRows] | None:
    """What the pulsar keeps, if it came from par and tim files and still agrees with them."""
    if (stored := getattr(psr, "extra_metadata", {}).get(_KEY)) is None:
        return None
    columns: Mapping[str, Any] = getattr(psr, "extra_columns", {})
    if not all(_PREFIX + name in columns for name in OriginalRows.__annotations__):
        raise InputError(
            f"{psr.name} came from par and tim files, but its TOAs were extended or averaged "
            f"since, so they are no longer lines of its tim file. {_AGAIN}"
        )
    rows = OriginalRows(
        **{name: np.asarray(columns[_PREFIX + name]) for name in OriginalRows.__annotations__}
    )
    try:
        model = OriginalModel(**stored)
    except TypeError:
        raise InputError(f"The timing model kept in {psr.name} is damaged. {_AGAIN}") from None
    if any(values.shape != psr.toas.shape for values in vars(rows).values()) or not np.array_equal(
        rows.check, fingerprints(psr.toas, psr.freqs, psr.backend_flags)
    ):
        raise InputError(
            f"The TOAs, frequencies or backends of {psr.name} have changed since its tim file was "
            f"read, other than by choosing rows in every array and in extra_columns. {_AGAIN}"
        )
    if np.abs(np.subtract(psr.pos, model.pos)).max() > 1e-9:
        raise InputError(f"{psr.name} has moved from the position in its par file. {_AGAIN}")
    return model, rows
