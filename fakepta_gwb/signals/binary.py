"""`Binary`: the continuous gravitational wave of one circular binary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..constants import c, day, kpc
from ..errors import InputError, listing, warn
from ..model import parameters
from ..model.binaries import ANGLES, Binaries, log10_strain
from ..model.correlations import positions_of
from ..model.distance import distance_and_error
from ..model.noise_matrix import NoiseMatrix
from ..protocols import Located
from ..sampling.chirps import Timing
from ..sampling.observations import check_toas
from ..sampling.seeds import Seed
from .base import BuiltInSignal, checked_name
from .prepared_signal import Injection, PreparedSignal, VariedValues, put
from .records import DelayRecord
from .simulation_options import SimulationOptions
from .toas import Toas, as_toas

# These ranges hold any astrophysical value, but catch a wrong unit or a missing logarithm.
_RANGES = {
    "cos_gwtheta": (-1, 1, "a cosine"),
    "cos_inc": (-1, 1, "a cosine"),
    "log10_fgw": (-13, -4, "the logarithm of the GW frequency in Hz"),
    "log10_mc": (1, 13, "the logarithm of the chirp mass in suns"),
    "log10_h": (-60, -6, "the logarithm of the strain"),
    "log10_dist": (-4, 7, "the logarithm of the luminosity distance in Mpc"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Binary(BuiltInSignal):
    """The continuous gravitational wave of one circular binary of supermassive black holes.

    The delay is that of `cw_delay` in enterprise_extensions: r(t) = s(t - L (1 - n.p)) - s(t). The
    first term is the pulsar term, and the second the Earth term. L is the light travel time from
    the pulsar, and the unit vectors n and p point to the source and to the pulsar. Each term ends
    with the merger, so the pulsar term outlives the Earth term.

    Args:
        cos_gwtheta: The cosine of the source's polar angle, which is the sine of its declination.
        gwphi: The source's azimuth, which is its right ascension, in radians.
        cos_inc: The cosine of the orbit's inclination.
        psi: The polarisation angle, in radians.
        phase0: The GW phase at `tref`, in radians.
        log10_fgw: log10 of the observed GW frequency at `tref`, in Hz. That frequency is twice the
            orbital one.
        log10_mc: log10 of the observed chirp mass M, in solar masses. With None, the default, the
            frequency does not evolve.
        log10_h: log10 of the strain h = 2 M^(5/3) (pi f)^(2/3) / d, with G = c = 1. If it is None,
            it is worked out from `log10_dist`.
        log10_dist: log10 of the luminosity distance d, in Mpc. Give it with `log10_mc`, instead of
            `log10_h`.
        psrTerm: Whether to include the pulsar term, as it is by default.
        evolve: Whether the frequency rises as the orbit shrinks, as it does by default.
        tref: The time at which the frequency and the phase hold, in seconds from MJD 0. By default
            it is the array's earliest TOA.
        p_dist: How far the pulsars lie beyond their `pdist`, in units of its error. Give one number
            for all, or a mapping from pulsars' names to numbers. The default is 0.
        name: The name under which it is recorded. It starts the names of the parameters, as in
            `cw_log10_fgw`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> binary = fg.signals.Binary(
        ...     cos_gwtheta=0.3, gwphi=2.0, cos_inc=-0.4, psi=0.7, phase0=1.1,
        ...     log10_fgw=-7.9, log10_mc=9.2, log10_dist=2.0,
        ... )
        >>> round(binary.log10_h, 1)
        -14.2
        >>> psrs = fg.mock_array(array, binary, rng=1)
        >>> list(psrs[0].signal_model)
        ['cw']
    """

    cos_gwtheta: float
    gwphi: float
    cos_inc: float
    psi: float
    phase0: float
    log10_fgw: float
    log10_mc: float | None = None
    log10_h: Any = None
    log10_dist: float | None = None
    psrTerm: bool = True
    evolve: bool = True
    tref: float | None = None
    p_dist: float | Mapping[str, float] = 0.0
    name: str = "cw"

    can_be_shared = True  # it has no random numbers

    def __post_init__(self) -> None:
        optional = ("log10_mc", "log10_h", "log10_dist")
        keys = [*ANGLES, "log10_fgw"]
        keys += [key for key in optional if getattr(self, key) is not None]
        numbers = {key: _checks.number(key, getattr(self, key)) for key in keys}
        numbers["log10_h"] = float(checked_strain(numbers))

        vars(self).update(
            numbers,
            name=checked_name(self.name),
            tref=checked_tref(self.tref),
            psrTerm=_checks.flag("psrTerm", self.psrTerm),
            evolve=_checks.flag("evolve", self.evolve),
            p_dist=_checked_p_dist(self.p_dist),
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which `Binary` makes this binary again."""
        arguments = parameters.attributes(self)
        if self.log10_dist is not None:
            arguments["log10_h"] = None  # it follows from the distance
        return arguments

    def with_params(self, **values: float) -> Self:
        """Copy the binary, with other values of some parameters.

        If the binary was given `log10_dist`, its strain is worked out again.

        Args:
            **values: The new values, under the keys of `params`, such as `log10_fgw=-8.0`.

        Returns:
            A new binary. This one is not changed.
        """
        for key in values:
            _checks.choice(f"parameter of {self.name}:", key, self.params)
        return type(self)(**self.arguments | values)

    def prepare_alone(self, psr: Located) -> PreparedSignal:
        """Internal: prepare the binary for an array of this one pulsar."""
        p_dist = self.p_dist
        if isinstance(p_dist, Mapping):  # the names of other pulsars would be refused
            p_dist = p_dist.get(psr.name, 0.0)
        return PreparedBinary(replace(self, p_dist=p_dist), [as_toas(psr)], SimulationOptions())

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the binary for all the pulsars together, since they share `tref`."""
        self.check_subclass()
        return [PreparedBinary(self, psrs, drawing)]


class PreparedBinary(PreparedSignal):
    """A binary prepared for an array. Its delays are computed once, since they are not random."""

    signal: Binary
    threadsafe = False  # it may warn
    random = False

    def __init__(self, signal: Binary, psrs: Sequence[Toas], options: SimulationOptions) -> None:
        super().__init__(signal, psrs, options, signal.params)
        self._tref, timing = timing_of(psrs, signal.tref, signal.p_dist, signal.psrTerm)

        log10_mc = signal.log10_mc if signal.evolve else None
        angles = {key: getattr(signal, key) for key in ANGLES}
        binary = Binaries.of(signal.log10_fgw, signal.log10_h, log10_mc, **angles)
        self._delays = timing.delays(binary)

        if binary.rate[0] * timing.end >= 1:
            merger_mjd = (self._tref + 1 / binary.rate[0]) / day
            self.warnings.append(
                f"The binary {signal.name} merges at MJD {merger_mjd:.0f}, before the last TOA. "
                "Its Earth term is zero from then on."
            )

    def changed(self, values: Mapping[str, float]) -> PreparedSignal:
        prepared = super().changed(values)
        if prepared.warnings and not self.warnings:
            self.warnings = prepared.warnings
            warn(
                f"{prepared.warnings[0]} That is with {listing(values)} varied, and is said only "
                "once."
            )
        return prepared

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        for target, delay in zip(out, self._delays, strict=True):
            put(target, delay, add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        named_values = {name: self.params[key] for key, name in self.names.items()}
        description = {"kind": "Binary"} | self.signal.arguments | {"tref": self._tref}
        record = DelayRecord(params=named_values, signal=description)
        return [
            Injection(psr.name, self.signal.name, record, delay.copy(), named_values)
            for psr, delay in zip(self.psrs, self._delays, strict=True)
        ]

    def mean(self, local_index: int) -> Floats:
        return self._delays[local_index]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        return NoiseMatrix(np.zeros(len(self.psrs[local_index])))


def timing_of(
    psrs: Sequence[Located],
    tref: float | None,
    p_dist: float | Mapping[str, float] = 0.0,
    pulsar_terms: bool = True,
) -> tuple[float, Timing]:
    """Set the pulsars up for the delays of binaries.

    Args:
        psrs: The pulsars.
        tref: The time in seconds from which TOAs are counted. None means the earliest TOA.
        p_dist: How many errors the pulsars lie beyond their `pdist`, for all or by name.
        pulsar_terms: Whether to include the pulsar terms, which need the distances.

    Returns:
        `tref` with its default filled in, and the pulsars' times, directions and distances.
    """
    toas = [check_toas(psr.toas, f"The TOAs of {psr.name}")[0] for psr in psrs]
    if tref is None:
        tref = min(float(times.min()) for times in toas)

    names = [psr.name for psr in psrs]
    offsets = p_dist if isinstance(p_dist, Mapping) else dict.fromkeys(names, p_dist)
    for name in offsets:
        _checks.choice("pulsar in p_dist", name, names)

    light_times = None
    if pulsar_terms:
        light_times = np.array([_light_time(psr, offsets.get(psr.name, 0.0)) for psr in psrs])
    return tref, Timing([times - tref for times in toas], positions_of(psrs), light_times)


def _light_time(psr: Located, p_dist: float) -> float:
    """The light travel time in seconds from a pulsar that is `p_dist` errors beyond its `pdist`."""
    nominal, error = distance_and_error(getattr(psr, "pdist", 1.0))
    distance = nominal + p_dist * error
    if distance <= 0:
        raise InputError(f"pdist and p_dist put {psr.name} at {distance:g} kpc.")
    return distance * kpc / c


def _checked_p_dist(p_dist: float | Mapping[str, float]) -> float | dict[str, float]:
    if not isinstance(p_dist, Mapping):
        return _checks.number("p_dist", p_dist)
    return {str(name): _checks.number(f"p_dist of {name}", value) for name, value in p_dist.items()}


def checked_strain(values: Mapping[str, Any]) -> Any:
    """Check that binaries' values are in the right units, and return their log10_h.

    `values` holds numbers or arrays, under the names of the arguments of `Binary`.
    """
    for key in _RANGES.keys() & values.keys():
        check_range(key, values[key])
    if "log10_dist" not in values:
        if "log10_h" not in values:
            raise InputError("Give log10_h, or log10_dist with log10_mc.")
        return values["log10_h"]
    if "log10_mc" not in values:
        raise InputError("log10_dist gives a strain only with log10_mc. Give that, or log10_h.")
    strain = log10_strain(values["log10_mc"], values["log10_fgw"], values["log10_dist"])
    if np.any(np.abs(values.get("log10_h", strain) - strain) > 1e-9):
        raise InputError("Give log10_h or log10_dist, not both: these two disagree.")
    return strain


def check_range(key: str, values: ArrayLike) -> None:
    """Refuse a number, or any row of an array, that is outside the range for `key`."""
    low, high, meaning = _RANGES[key]
    column = np.atleast_1d(values)
    is_in_range = (column >= low) & (column <= high)
    is_massless = (column == -np.inf) & (key == "log10_mc")
    bad_rows = np.flatnonzero(~(is_in_range | is_massless))
    if bad_rows.size:
        row = bad_rows[0]
        where = f" in row {row}" if np.ndim(values) else ""
        raise InputError(f"{key} is {column[row]:g}{where}. It is {meaning}, from {low} to {high}.")


def checked_tref(tref: float | None) -> float | None:
    if tref is None:
        return None
    if 1e4 < _checks.number("tref", tref) < 1e5:
        raise InputError(f"tref is {tref}, which looks like an MJD. Give it in seconds.")
    return float(tref)
