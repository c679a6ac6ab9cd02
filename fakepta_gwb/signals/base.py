"""`Signal`, the base class of all signals, and how a signal is drawn from its methods.

`PreparedDelay` draws any signal that defines `mean`, `factor` or `delay`. The subclasses of
`BuiltInSignal` have faster prepared signals of their own.
"""

import copy
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model import parameters
from ..model.noise_matrix import NoiseMatrix
from ..protocols import Located
from ..sampling.seeds import Seed, as_seed
from .dispersion import dm_of
from .prepared_signal import Injection, PreparedSignal, VariedValues, put, unknown_moment
from .records import DelayRecord
from .registry import KINDS
from .simulation_options import SimulationOptions
from .toas import Toas, as_toas

_PACKAGE = f"{__name__.partition('.')[0]}."


class _Fallback:
    """A default value that instances have, but that their class does not.

    A dataclass takes a class attribute as the default of a field. With this, a subclass that is a
    dataclass can still require the field.
    """

    def __init__(self, value: Callable[[type], object]) -> None:
        self._value = value

    def __get__(self, instance: object, owner: type) -> object:
        if instance is None:
            raise AttributeError("Only an instance has this attribute.")
        return self._value(owner)


def _default_name(kind: type) -> str:
    """The class's name in lower case, with underscores between its words."""
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", kind.__name__).lower()


class Signal:
    """Something that adds a delay to the residuals. Derive from it to make a signal of your own.

    A signal is a description that does not change, and that holds no pulsars. A subclass, best a
    frozen dataclass, defines `mean` for a deterministic delay, `factor` for a Gaussian one, or
    `delay` for any other. Its attributes that are numbers or vectors are its parameters, and can
    vary from one realisation to the next. This is a whole signal, with the parameter `drift_rate`:

        @dataclass(frozen=True)
        class Drift(fg.signals.Signal):
            rate: float = 1e-15

            def mean(self, psr):
                return self.rate * (psr.toas - psr.toas.min())

    Attributes:
        name: The name under which it is recorded. Its parameters are called `<name>_<parameter>`.
            By default it is the class's name in lower case, with underscores between the words.
        pulsars: The names of the pulsars that have it. None, the default, means all.
        per_pulsar: Whether each pulsar has its own parameters, `<pulsar>_<name>_<parameter>`. By
            default all pulsars have the same ones.
        shared: Whether all pulsars get the same random numbers, so that their delays are
            correlated. By default each gets its own.
        is_noise: Whether it counts as the pulsar's own noise, which is compared with real
            residuals. By default it does not.

    Examples:
        >>> import fakepta_gwb as fg
        >>> signal = fg.signals.SolarWind(n_earth=4.0)
        >>> isinstance(signal, fg.signals.Signal)
        True
        >>> signal.with_params(n_earth=8.0).params
        {'n_earth': 8.0}
        >>> signal.parameter_name("n_earth", "J1909-3744")
        'J1909-3744_n_earth'
    """

    name: Any = _Fallback(_default_name)
    pulsars: Any = _Fallback(lambda kind: None)
    per_pulsar: ClassVar[bool] = False
    shared: ClassVar[bool] = False
    is_noise: ClassVar[bool] = False
    replaces_dictionary: ClassVar[bool] = False  # whether it is part of a whole noise model

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith(__package__ or ""):
            KINDS[cls.__name__] = cls

    def mean(self, psr: Toas) -> Floats:
        """Compute the mean delay in one pulsar. Define this for a deterministic signal.

        The mean is zero unless a subclass defines it. A subclass that defines only `delay` has no
        known mean, and asking for it raises an `InputError`.

        Args:
            psr: The pulsar's observations.

        Returns:
            The mean delay in seconds, shaped (TOAs,).
        """
        if not states_moments(self):
            raise unknown_moment(self, "mean")
        return np.zeros(len(psr.toas))

    def factor(self, psr: Toas) -> Floats | None:
        """Compute a factor of the covariance in one pulsar. Define this for a Gaussian signal.

        A realisation is the mean plus this matrix times k standard normal numbers.

        Args:
            psr: The pulsar's observations.

        Returns:
            A matrix F in seconds, shaped (TOAs, k), such that the covariance is F F^T. It is None
            unless a subclass defines this method.
        """
        return None

    def delay(self, psr: Toas, rng: np.random.Generator) -> Floats:
        """Draw one realisation in one pulsar.

        By default it follows from `mean` and `factor`. Define it for a signal that is random but
        not Gaussian.

        Args:
            psr: The pulsar's observations.
            rng: The NumPy Generator from which all the random numbers must come.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        mean = self.mean(psr) if defines(self, "mean") else np.zeros(len(psr.toas))
        factor = self.factor(psr)
        if factor is None:
            return mean
        return mean + factor @ rng.standard_normal(factor.shape[1])

    def covariance(self, psr: Located) -> Floats:
        """Compute the covariance of the delay in one pulsar.

        It is that of a mock with the default options, in an array of this pulsar alone. A signal
        whose covariance is not known raises an `InputError`.

        Args:
            psr: A pulsar, or its `Toas`.

        Returns:
            The covariance in s^2, shaped (TOAs, TOAs).
        """
        return self.prepare_alone(psr).covariance(0, 0)

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters and their values, under keys that do not include the signal's name."""
        return parameters.flattened(self.arguments)

    def with_params(self, **values: float) -> Self:
        """Copy the signal, with other values of some parameters.

        Args:
            **values: The new values, under the keys of `params`, such as `gamma=3.0`.

        Returns:
            A new signal. This one is not changed.
        """
        for key in values:
            _checks.choice(f"parameter of {self.name}:", key, self.params)
        return parameters.replaced(self, parameters.updated(self.arguments, values))

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Give the full name of a parameter, as enterprise and `Simulation` know it.

        Args:
            key: A key of `params`, such as "gamma".
            pulsar: The pulsar's name.

        Returns:
            `<pulsar>_<name>_<key>` if the signal is `per_pulsar`, and otherwise `<name>_<key>`.
        """
        if self.per_pulsar:
            return f"{pulsar}_{self.name}_{key}"
        return f"{self.name}_{key}"

    def prior_range(self, key: str) -> tuple[float, float] | None:
        """Internal: the range of a noise parameter's uniform prior, or None to hold it fixed."""
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which the signal's class makes this signal again."""
        return parameters.attributes(self)

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """Internal: the signal as plain data, or None if it holds a user's code.

        `positions` holds the unit vectors of the array's pulsars, shaped (pulsars, 3).
        """
        kind = type(self).__name__
        if KINDS.get(kind) is not type(self):
            return None
        return {"kind": kind} | self.arguments

    @classmethod
    def restore(cls, arguments: Mapping[str, Any]) -> "Signal":
        """Internal: make a signal again from the data that `describe` gave."""
        return cls(**arguments)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the signal for each of these pulsars, with the options `drawing`.

        The built-in kinds override this with faster prepared signals.
        """
        return [PreparedDelay(self, [psr], drawing, self.params) for psr in psrs]

    def prepare_alone(self, psr: Located) -> PreparedSignal:
        """Internal: prepare the signal for an array of this one pulsar, with default options."""
        (prepared,) = self.prepare([as_toas(psr)], SimulationOptions())
        return prepared


class BuiltInSignal(Signal):
    """A signal with its own kind of prepared signal, which gives its delays and their moments."""

    can_be_shared: ClassVar[bool] = False

    def mean(self, psr: Toas) -> Floats:
        """Compute the mean delay in an array of this one pulsar.

        Args:
            psr: A pulsar, or its `Toas`.

        Returns:
            The mean delay in seconds, shaped (TOAs,).
        """
        return self.prepare_alone(psr).mean(0)

    def factor(self, psr: Toas) -> Floats | None:
        """Compute a factor of the covariance in an array of this one pulsar.

        A signal whose covariance is not known raises an `InputError`.

        Args:
            psr: A pulsar, or its `Toas`.

        Returns:
            A matrix F in seconds, shaped (TOAs, k), such that the covariance is F F^T. It is None
            if the covariance is zero.
        """
        noise = self.prepare_alone(psr).noise(0, {})
        if noise is None:
            raise unknown_moment(self, "covariance")
        factor = noise.dense_factor()
        return factor if factor.size else None

    def delay(self, psr: Toas, rng: np.random.Generator) -> Floats:
        """Draw one realisation in an array of this one pulsar.

        Args:
            psr: A pulsar, or its `Toas`.
            rng: The NumPy Generator that seeds the realisation.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        delays = np.empty((1, len(psr.toas)))
        self.prepare_alone(psr).draw([delays], as_seed(rng), {}, add=False)
        return delays[0]

    def check_subclass(self) -> None:
        """Internal: refuse a user's subclass that asks for what the prepared signal ignores."""
        kind = type(self).__name__
        ignored = sorted(users_methods(self) & {"mean", "factor", "delay"})
        if ignored:
            raise InputError(
                f"{kind} defines {' and '.join(ignored)}, but derives from a signal that is drawn "
                "in its own way. Derive it from Signal instead."
            )
        if self.shared and not self.can_be_shared:
            raise InputError(
                f"{kind} cannot be shared. For a delay that is the same in all pulsars, use "
                "Background(orf='monopole'), or derive from Process or Signal."
            )


def defines(signal: Signal, method: str) -> bool:
    """Whether the signal's class has its own version of one of `Signal`'s methods."""
    return getattr(type(signal), method) is not getattr(Signal, method)


def states_moments(signal: Signal) -> bool:
    """Whether the signal's mean is known. It is not if the signal defines only `delay`."""
    return defines(signal, "mean") or defines(signal, "factor") or not defines(signal, "delay")


def users_methods(signal: Signal) -> set[str]:
    """The methods and properties that the signal has from classes outside this package."""
    names = set()
    for kind in type(signal).__mro__:
        if kind is object or kind.__module__.startswith(_PACKAGE):
            continue
        for name, member in vars(kind).items():
            if callable(member) or isinstance(member, property):
                names.add(name)
    return names


def pulsar_names(pulsars: str | Iterable[object] | None) -> tuple[str, ...] | None:
    """The names in `pulsars`, which may be one name or pulsar, or several. None stays None."""
    if pulsars is None:
        return None
    is_collection = isinstance(pulsars, Iterable) and not isinstance(pulsars, str)
    items = list(pulsars) if is_collection else [pulsars]
    names = tuple(getattr(item, "name", item) for item in items)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"pulsars must be names, or None for all, not {_checks.shown(pulsars)}.")
    return tuple(map(str, names))


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"A signal's name must be text that is not empty: {_checks.shown(name)}.")
    return name


def _checked_factor(signal: Signal, psr: Toas) -> Floats | None:
    """The signal's `factor` in this pulsar, which must be finite and have a row for each TOA."""
    factor = signal.factor(psr)
    if factor is None:
        return None
    factor = _checks.finite(f"The factor of {signal.name}", factor)
    if factor.ndim != 2 or len(factor) != len(psr):
        raise InputError(
            f"The factor of {signal.name} has shape {factor.shape}; it needs a row "
            f"for each of the {len(psr)} TOAs of {psr.name}."
        )
    return factor


class PreparedDelay(PreparedSignal):
    """A signal prepared for one pulsar, and drawn from its `mean`, `factor` or `delay`."""

    signal: Signal

    def __init__(
        self,
        signal: Signal,
        psrs: Sequence[Toas],
        options: SimulationOptions,
        params: Mapping[str, float],
    ) -> None:
        super().__init__(signal, psrs, options, params)
        (self._psr,) = psrs
        self._gaussian = not defines(signal, "delay")
        if not any(defines(signal, method) for method in ("mean", "factor", "delay")):
            kind = type(signal).__name__
            raise InputError(f"The signal {kind} must define mean, factor or delay.")

        self._description = signal.describe(self._psr.pos[None])
        self.threadsafe = self._description is not None  # a user's code may not be

        mean = signal.mean(self._psr) if defines(signal, "mean") else 0.0
        self._mean = self._checked(mean)
        self._factor = _checked_factor(signal, self._psr)
        self.random = self._factor is not None or not self._gaussian

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        if not self.random:
            put(out[0], self._mean, add)
            return
        for row, rng in zip(out[0], self._generators(seed, len(out[0])), strict=True):
            if self._gaussian and self._factor is not None:
                delay = self._mean + self._factor @ rng.standard_normal(self._factor.shape[1])
            else:
                delay = self._users_delay(rng)
            put(row, delay, add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        delay = np.empty((1, len(self._psr)))
        self.draw([delay], seed, {}, add=False)

        named_values = {name: self.params[key] for key, name in self.names.items()}
        dm_moments = {} if self.prepared_dms is None else self.prepared_dms.recorded_moments()
        record = DelayRecord(
            params=named_values,
            signal=self._description,
            is_noise=self.signal.is_noise,
            random=self.random,
            mean=self._mean.copy() if self.random and self._mean.any() else None,
            factor=None if self._factor is None else self._factor.copy(),
            shared=True if self.is_shared else None,
            **dm_moments,
        )
        return [Injection(self._psr.name, self.signal.name, record, delay[0], named_values)]

    @property
    def is_idle(self) -> bool:
        return self.signal.is_noise and not self.random and np.abs(self._mean).max() < 1e-15

    @property
    def has_mean(self) -> bool:
        return states_moments(self.signal)

    @property
    def is_shared(self) -> bool:
        return bool(self.signal.shared) and self.random

    def mean(self, local_index: int) -> Floats:
        return self._mean

    def shared_factor(self, local_index: int) -> Floats:
        if self._factor is None or not self._gaussian:
            raise unknown_moment(self.signal, "covariance between pulsars")
        return self._factor

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix | None:
        if self._factor is not None:
            return NoiseMatrix.of_factor(self._factor)
        return None if self.random else NoiseMatrix(np.zeros(len(self._psr)))

    @cached_property
    def prepared_dms(self) -> "PreparedDelayDMs | None":
        if self._psr.dm_errors is None:
            return None
        prepared = PreparedDelayDMs(self.signal, self.psrs, self.options, self.params)
        return None if prepared.is_zero else prepared

    def _generators(self, seed: Seed, count: int) -> list[np.random.Generator]:
        pulsar = "" if self.signal.shared else self._psr.name
        return seed.named("own", self.signal.name, pulsar).generators(count)

    def _users_delay(self, rng: np.random.Generator) -> Floats:
        return self._checked(self.signal.delay(self._psr, rng))

    def _checked(self, delay: ArrayLike) -> Floats:
        what = f"The delay from {self.signal.name}"
        return _checks.one_each(what, delay, len(self._psr), f"TOAs of {self._psr.name}")


class PreparedDelayDMs(PreparedDelay):
    """The part of a `PreparedDelay` that wideband TOAs measure as a DM.

    It gives DMs in pc/cm^3 wherever its base class gives delays.
    """

    def __init__(
        self,
        signal: Signal,
        psrs: Sequence[Toas],
        options: SimulationOptions,
        params: Mapping[str, float],
    ) -> None:
        super().__init__(signal, psrs, options, params)

        def mean(psr: Toas) -> Floats:
            return self._checked(signal.mean(psr))

        def factor(psr: Toas) -> Floats:
            shifted = np.asarray(signal.factor(psr), float)
            if self._factor is None or shifted.shape != self._factor.shape:
                raise InputError(
                    f"The factor of {signal.name} changes its shape with the radio frequencies, "
                    "so its part of the wideband DM measurements is unknown."
                )
            return shifted

        if defines(signal, "mean"):
            self._mean = dm_of(signal.name, self._psr, self._mean, mean)
        if self._factor is not None:
            self._factor = dm_of(signal.name, self._psr, self._factor, factor)

    @property
    def is_zero(self) -> bool:
        """Whether the signal is known to add nothing to the DMs."""
        has_factor = self._factor is not None and self._factor.any()
        return self._gaussian and not has_factor and not self._mean.any()

    def recorded_moments(self) -> dict[str, Any]:
        """The mean and the factor of these DMs, as fields of a random signal's `DelayRecord`."""
        has_mean = self.random and self._mean.any()
        return {
            "dm_mean": self._mean.copy() if has_mean else None,
            "dm_factor": None if self._factor is None else self._factor.copy(),
        }

    def _users_delay(self, rng: np.random.Generator) -> Floats:
        # Each call gets a copy of the generator, so that all calls give the same realisation.
        def delay(psr: Toas) -> Floats:
            return self._checked(self.signal.delay(psr, copy.deepcopy(rng)))

        return dm_of(self.signal.name, self._psr, delay(self._psr), delay)
