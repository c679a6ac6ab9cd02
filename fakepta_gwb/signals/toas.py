"""`Toas`: the read-only view of a pulsar that a signal is given."""

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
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
    """One pulsar's observations, as a signal sees them: read-only, with no residuals or signals.

    The methods of a signal, such as `mean` and `select`, are given one of these as `psr`. Its
    length is the number of TOAs.

    Args:
        psr: A pulsar of this package, fakepta, enterprise or discovery. It is not copied, and each
            attribute is read from it when it is first needed.
        bin_counts: The numbers of Fourier bins of red, DM and chromatic noise, under the keys "RN",
            "DM" and "Sv". By default they are the pulsar's `custom_model`, or else 30, 100 and 100.

    Attributes:
        name: The pulsar's name.
        toas: The times of arrival in seconds, shaped (TOAs,).
        toaerrs: Their errors in seconds, shaped (TOAs,).
        freqs: Their radio frequencies in MHz, shaped (TOAs,).
        backend_flags: The name of each TOA's backend, shaped (TOAs,).
        flags: For the name of each flag, its text at each TOA, shaped (TOAs,).
        pos: The unit vector to the pulsar, shaped (3,).
        theta: The pulsar's polar angle, in radians.
        phi: The pulsar's azimuth, in radians.
        pdist: The pulsar's distance and its error, in kpc.
        pos_t: The unit vector to the pulsar at each TOA, shaped (TOAs, 3).
        sunssb: The Sun's barycentric position in light seconds, and its velocity, shaped (TOAs, 6).
        planetssb: The planets' barycentric positions in light seconds, and their velocities, shaped
            (TOAs, 9, 6).
        dm: The dispersion measure, in pc/cm^3.
        stoas: The times of arrival at the observatory in seconds, shaped (TOAs,).
        telescope: The name of each TOA's telescope, shaped (TOAs,).
        Mmat: The design matrix of the timing model, shaped (TOAs, parameters).

    Examples:
        >>> import fakepta_gwb as fg
        >>> psr = fg.make_array(1, cadence=60, rng=1)[0]
        >>> observed = fg.signals.Toas(psr)
        >>> len(observed) == len(psr.toas)
        True
        >>> observed.toas.flags.writeable
        False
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
        """The sorted names of the backends, and for each TOA the index of its backend."""
        return backend_numbers(self.backend_flags)

    @cached_property
    def dm_errors(self) -> Floats | None:
        """Each wideband DM's error in pc/cm^3, NaN where a TOA has none, or None if none has."""
        return getattr(self._psr, "dm_errors", None)

    @cached_property
    def dm_per_second(self) -> Floats:
        """The DM in pc/cm^3 that each TOA measures for a dispersive delay of 1 s, or else 0."""
        if self.dm_errors is None:
            return np.zeros(len(self))
        return dm_per_second(self.freqs, self.dm_errors)

    def with_freqs(self, freqs: Floats) -> "Toas":
        """Internal: the same observations at other radio frequencies, in MHz."""
        other = Toas(self._psr)
        vars(other).update(vars(self), freqs=_read_only(freqs))
        return other

    def of_rows(self, rows: NDArray[np.bool_]) -> "Toas":
        """Internal: some of the observations, with all that a noise term selects its TOAs by."""
        observed = SimpleNamespace(
            name=self.name,
            pos=self.pos,
            toas=self.toas[rows],
            freqs=self.freqs[rows],
            backend_flags=self.backend_flags[rows],
            flags={name: values[rows] for name, values in self.flags.items()},
        )
        return Toas(observed)

    @property
    def Tspan(self) -> float:
        """The pulsar's span in seconds, which sets the Fourier bins of its own noise."""
        return getattr(self._psr, "Tspan", None) or float(np.ptp(self.toas))

    @cached_property
    def bin_counts(self) -> Mapping[str, int | None]:
        """The numbers of Fourier bins of the pulsar's own noise, as in fakepta's `custom_model`."""
        return getattr(self._psr, "custom_model", {"RN": 30, "DM": 100, "Sv": 100})


def dm_per_second(freqs: Floats, dm_errors: Floats) -> Floats:
    """The DM in pc/cm^3 of a dispersive delay of 1 s at `freqs` in MHz, or 0 if not measured."""
    is_measured = np.isfinite(dm_errors) & np.isfinite(freqs)
    return DM_K * (1e6 * np.where(is_measured, freqs, 0.0)) ** 2


def as_toas(psr: Located) -> Toas:
    return psr if isinstance(psr, Toas) else Toas(psr)


def backend_numbers(backend_flags: ArrayLike) -> tuple[list[str], Indices]:
    """The sorted names of the backends, and for each TOA the index of its backend.

    This is what `np.unique` gives with `return_inverse`, but faster.
    """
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
