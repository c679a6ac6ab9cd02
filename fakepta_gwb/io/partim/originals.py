"""What a pulsar keeps of its par and tim files, so that its mocks can be written as such files.

The timing model is text in `extra_metadata`. The lines of the tim file are in `extra_columns`, so
they stay with their TOAs when rows are sorted or selected. The names of the fields of both classes
here are stored in Feather files. See docs/par-and-tim.md.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._checks import Floats, Indices
from ...errors import InputError
from ...protocols import PulsarLike
from ...pulsars import tim_columns
from .mjd import Integers

_METADATA_KEY = "partim"
_REMEDY = (
    "Load the files again, or delete psr.extra_metadata['partim'] to write the TOAs with a plain "
    "timing model."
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
        flags_suit_tempo2: Whether TEMPO2 reads the flags in `OriginalRows.tail` as PINT does.
            Version 0.2.0 kept them as they were in the tim file.
    """

    par: str
    spin: float
    pos: list[float]
    selectors: dict[str, str]
    partial: dict[str, list[int]]
    flags_suit_tempo2: bool = False

    def par_for(self, subsets: Indices) -> str:
        """The par text for TOAs with these `subset` numbers.

        A JUMP or a window that has none of them is frozen, since PINT would refuse to fit it.
        """
        present_subsets = set(np.flatnonzero(np.bincount(subsets)).tolist())
        text = f"\n{self.par}"  # so that the first line, too, follows a newline
        for line_start, its_subsets in self.partial.items():
            if present_subsets.isdisjoint(its_subsets):
                above, start, rest = text.partition(f"\n{line_start} ")
                rest_of_line, _, below = rest.partition("\n")
                value = rest_of_line.partition(" ")[0]
                text = f"{above}{start}{value} 0\n{below}"
        return text[1:]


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
        check: The result of `tim_columns.fingerprints` when the files were read.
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
    return {tim_columns.PREFIX + name: values for name, values in vars(rows).items()}


def model_of(psr: PulsarLike) -> OriginalModel | None:
    """The pulsar's timing model, or None if it did not come from par and tim files."""
    stored_model = getattr(psr, "extra_metadata", {}).get(_METADATA_KEY)
    if stored_model is None:
        return None
    try:
        return OriginalModel(**stored_model)
    except TypeError:
        raise InputError(f"The timing model kept in {psr.name} is damaged. {_REMEDY}") from None


def columns_of(psr: PulsarLike, model: OriginalModel) -> dict[str, np.ndarray]:
    """Those fields of `OriginalRows` that the pulsar still has.

    An extended pulsar has only `tim_columns.TEXT_COLUMNS`, and an averaged one has none. It is an
    error if the pulsar has been changed so that it no longer agrees with its lines.
    """
    extra_columns: Mapping[str, ArrayLike] = getattr(psr, "extra_columns", {})
    columns = {}
    for name in OriginalRows.__annotations__:
        if tim_columns.PREFIX + name in extra_columns:
            columns[name] = np.asarray(extra_columns[tim_columns.PREFIX + name])
    if not columns.keys() >= set(tim_columns.TEXT_COLUMNS):
        return {}

    if not _rows_match(psr, columns):
        raise InputError(
            f"The TOAs, frequencies or backends of {psr.name} have changed since its tim file was "
            f"read, other than by choosing rows in every array and in extra_columns. {_REMEDY}"
        )
    if np.abs(np.subtract(psr.pos, model.pos)).max() > 1e-9:
        raise InputError(f"{psr.name} has moved from the position in its par file. {_REMEDY}")
    return columns


def _rows_match(psr: PulsarLike, columns: dict[str, np.ndarray]) -> bool:
    """Whether the tim lines still belong to the pulsar's TOAs."""
    if any(values.shape != psr.toas.shape for values in columns.values()):
        return False
    expected = tim_columns.fingerprints(psr.toas, psr.freqs, psr.backend_flags)
    return np.array_equal(columns["check"], expected)
