"""What a signal sees of a pulsar."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Floats, Indices
from ..constants import DM_K
from ..errors import InputError
from ..protocols import Located

_OTHER_ATTRIBUTES = (
    *("theta", "phi", "pdist", "dm", "stoas", "telescope", "Mmat"),
    *("sunssb", "planetssb", "pos_t"),
)
ATTRIBUTES = (
    "name",
    "toas",
    "toaerrs",
    "freqs",
    "backend_flags",
    "flags",
    "pos",
    *_OTHER_ATTRIBUTES,
)


class Toas:
    """One pulsar's observations, read-only, with no residuals and no signals.

    Attributes:
        name: The pulsar's.
        toas, toaerrs: Seconds, shaped (TOAs,). `freqs` is in MHz.
        backend_flags, flags: Text for each TOA.
        pos: The unit vector. `theta`, `phi`, `pdist` (kpc), `pos_t`, `sunssb`, `planetssb` (light
            seconds), `dm`, `stoas`, `telescope` and `Mmat` are as in enterprise.
    """

    def __init__(self, psr: Located, bin_counts: Mapping[str, int | None] | None = None) -> None:
        self._psr = psr
        self.name = psr.name
        if bin_counts is not None:
            vars(self).update(bin_counts=bin_counts)

    @cached_property
    def toas(self) -> Floats:
        return _read_only(_checks.finite(f"The TOAs of {self.name}", self._psr.toas))

    @cached_property
    def pos(self) -> Floats:
        return _read_only(np.asarray(self._psr.pos))

    def __len__(self) -> int:
        return len(self.toas)

    def __getattr__(self, name: str) -> Any:
        if name not in _OTHER_ATTRIBUTES:
            raise AttributeError(f"A signal sees only these of a pulsar: {', '.join(ATTRIBUTES)}.")
        value = getattr(self._psr, name)
        if isinstance(value, np.ndarray):
            value = _read_only(value)
        vars(self)[name] = value
        return value

    @cached_property
    def toaerrs(self) -> Floats:
        errors = getattr(self._psr, "toaerrs", ())
        return _read_only(_checks.one_each(f"toaerrs of {self.name}", errors, len(self), "TOAs"))

    @cached_property
    def freqs(self) -> Floats:
        what = f"The radio frequencies of {self.name}"
        return _read_only(_checks.floats(what, getattr(self._psr, "freqs", ())))

    @cached_property
    def backend_flags(self) -> NDArray[np.str_]:
        flags = np.asarray(getattr(self._psr, "backend_flags", ()))
        if flags.shape != self.toas.shape:
            raise InputError(f"{self.name} has {flags.size} backend flags for {len(self)} TOAs.")
        return _read_only(flags)

    @cached_property
    def flags(self) -> Mapping[str, Any]:
        flags = getattr(self._psr, "flags", {})
        return {name: _read_only(np.asarray(values)) for name, values in flags.items()}

    @cached_property
    def backends(self) -> tuple[list[str], Indices]:
        """The backends' names in order, and the place among them of each TOA's."""
        return backend_numbers(self.backend_flags)

    @cached_property
    def dm_errors(self) -> Floats | None:
        """The error in pc/cm^3 of each wideband DM, or NaN for none; None if no TOA has one."""
        return getattr(self._psr, "dm_errors", None)

    @cached_property
    def dm_per_second(self) -> Floats:
        """The DM that each TOA measures for a dispersive delay of 1 s; 0 if it measures none."""
        if self.dm_errors is None:
            return np.zeros(len(self))
        return dm_per_second(self.freqs, self.dm_errors)

    def with_freqs(self, freqs: Floats) -> "Toas":
        """The same observations at other radio frequencies, in MHz."""
        other = Toas(self._psr)
        vars(other).update(vars(self), freqs=_read_only(freqs))
        return other

    @property
    def Tspan(self) -> float:
        """The span in seconds, which sets the bins of the pulsar's own noise."""
        return getattr(self._psr, "Tspan", None) or float(np.ptp(self.toas))

    @cached_property
    def bin_counts(self) -> Mapping[str, int | None]:
        """fakepta's `custom_model`: the pulsar's own bin counts."""
        return getattr(self._psr, "custom_model", {"RN": 30, "DM": 100, "Sv": 100})


def dm_per_second(freqs: Floats, dm_errors: Floats) -> Floats:
    is_measured = np.isfinite(dm_errors) & np.isfinite(freqs)
    return DM_K * (1e6 * np.where(is_measured, freqs, 0.0)) ** 2


def as_toas(psr: Located) -> Toas:
    return psr if isinstance(psr, Toas) else Toas(psr)


def backend_numbers(backend_flags: ArrayLike) -> tuple[list[str], Indices]:
    # Sorting text is slow. Backends come in runs, so only the first flag of each run is sorted.
    flags = np.asarray(backend_flags)
    run_starts = _run_starts(flags)
    run_backends = flags[run_starts].tolist()

    names = sorted(set(run_backends))
    number_of = {name: number for number, name in enumerate(names)}
    run_numbers = np.fromiter(map(number_of.__getitem__, run_backends), np.intp, len(run_backends))
    run_lengths = np.diff(run_starts, append=len(flags))
    return list(map(str, names)), np.repeat(run_numbers, run_lengths)


def _run_starts(flags: NDArray[np.str_]) -> Indices:
    """The index at which each run of equal flags starts."""
    if flags.dtype.kind == "U" and flags.itemsize:
        # Letters compare much faster as integers than as text.
        letters = np.ascontiguousarray(flags).view(np.uint32)
        width = flags.itemsize // 4
        changed_rows = np.flatnonzero(letters[width:] != letters[:-width]) // width + 1
        starts_run = np.bincount(changed_rows, minlength=len(flags)) > 0
    else:
        starts_run = np.append(False, flags[1:] != flags[:-1])[: len(flags)]
    starts_run[:1] = True
    return np.flatnonzero(starts_run)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
