"""A signal prepared for some pulsars: all that a mock, a batch or a theory curve asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from .._checks import Floats
from ..errors import InputError
from ..model.noise_matrix import NoiseMatrix
from ..sampling.covariance import BinCovariance, uncorrelated_covariance
from ..sampling.seeds import Seed
from .records import Record
from .simulation_options import SimulationOptions
from .toas import Toas

VariedValues = Mapping[str, Floats]  # for some of a plan's parameters, one value a realisation


@dataclass(frozen=True, eq=False)
class Injection:
    """One pulsar's share of one realisation.

    Attributes:
        values: For its noise dictionary.
        dm: What it adds to each wideband DM measurement in pc/cm^3, if anything.
    """

    pulsar: str
    name: str
    record: Record
    delay: Floats
    values: Mapping[str, Any] = field(default_factory=dict)
    dm: Floats | None = None


class SignalLike(Protocol):
    """What a prepared signal needs of its `Signal`, whose module imports this one."""

    @property
    def name(self) -> Any: ...

    @property
    def is_noise(self) -> bool: ...

    def parameter_name(self, key: str, pulsar: str) -> str: ...

    def describe(self, positions: Floats) -> dict[str, Any] | None: ...

    def with_params(self, **values: float) -> Self: ...

    def prepare(
        self, psrs: Sequence[Toas], drawing: SimulationOptions
    ) -> Sequence["PreparedSignal"]: ...


class PreparedSignal(ABC):
    """A subclass draws for its own values, and for any `VariedValues` that it calls quick.

    For other values the signal is prepared again, one realisation at a time. So every parameter can
    vary, and a subclass need only make the common ones fast.
    """

    threadsafe = True
    random = True  # it uses random numbers
    bins: int | None = None  # if it has Fourier coefficients on the array's whole window
    components: int | None = None  # its number of Fourier bins, if it is a process
    selected: int | None = None  # the number of TOAs that it reaches, if not all

    def __init__(
        self,
        signal: SignalLike,
        psrs: Sequence[Toas],
        options: SimulationOptions,
        params: Mapping[str, float],
    ) -> None:
        self.signal = signal
        self.psrs = psrs
        self.options = options
        self.params = dict(params)
        self.warnings: list[str] = []  # what the user should be told

    @property
    def names(self) -> dict[str, str]:
        """enterprise's name for each of `params`."""
        return {key: self.signal.parameter_name(key, self.psrs[0].name) for key in self.params}

    @abstractmethod
    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        """Write realisations into one (n, TOAs) array a pulsar, or `add` them to it."""

    @abstractmethod
    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        """One realisation, with its records."""

    @abstractmethod
    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix | None:
        """The covariance in `psrs[local_index]`, averaged over `values`; None if unknown."""

    @property
    def prepared_dms(self) -> "PreparedSignal | None":
        """What draws its part of the wideband DMs, from the same random numbers; None for none."""
        return None

    def injections_with_dms(self, seed: Seed, values: VariedValues) -> list[Injection]:
        """`injections`, each with what it adds to its pulsar's wideband DM measurements."""
        injections = self.injections(seed, values)
        if self.prepared_dms is None:
            return injections
        dms = [np.empty((1, len(psr))) for psr in self.psrs]
        self.prepared_dms.draw(dms, seed, values, add=False)

        with_dms = []
        for psr, injection, dm in zip(self.psrs, injections, dms, strict=True):
            is_wideband = psr.dm_errors is not None
            with_dms.append(replace(injection, dm=dm[0]) if is_wideband else injection)
        return with_dms

    def data_mean(self, local_index: int, with_dms: bool) -> Floats:
        """`mean`, followed if asked by the mean of the DM measurements."""
        mean = self.mean(local_index)
        if not with_dms:
            return mean
        dm_mean = 0 * mean if self.prepared_dms is None else self.prepared_dms.mean(local_index)
        return np.append(mean, dm_mean)

    def data_noise(
        self, local_index: int, values: VariedValues, with_dms: bool
    ) -> NoiseMatrix | None:
        """`noise`, or if asked the joint covariance of the TOAs and the DM measurements."""
        noise = self.noise(local_index, values)
        if noise is None or not with_dms:
            return noise
        if self.prepared_dms is None:
            return noise.with_rows(NoiseMatrix(0 * noise.diagonal))
        dm_noise = self.prepared_dms.noise(local_index, values)
        return None if dm_noise is None else noise.with_rows(dm_noise)

    @property
    def is_idle(self) -> bool:
        """Whether it is a noise term that reaches no TOA."""
        return self.selected == 0

    @property
    def record_names(self) -> list[str]:
        """The names under which a realisation is recorded."""
        return [self.signal.name]

    @property
    def has_mean(self) -> bool:
        """Whether `mean` is the whole mean, and not only the part of it that is known."""
        return True

    @property
    def is_shared(self) -> bool:
        """Whether the signal's plans for other pulsars draw the same random numbers."""
        return False

    def mean(self, local_index: int) -> Floats:
        return np.zeros(len(self.psrs[local_index]))

    def shared_factor(self, local_index: int) -> Floats:
        """The delays that each of those random numbers gives, shaped (TOAs, numbers)."""
        raise unknown_moment(self.signal, "covariance between pulsars")

    def variances(self, local_index: int) -> Floats | None:
        """The diagonal of `noise`, which some plans have more cheaply."""
        noise = self.noise(local_index, {})
        return None if noise is None else noise.variances()

    def covariance(self, first: int, second: int) -> Floats:
        """The dense covariance between two of `psrs`."""
        noise = self.noise(first, {})
        if noise is None:
            raise unknown_moment(self.signal, "covariance")
        shape = (len(self.psrs[first]), len(self.psrs[second]))
        return noise.dense() if first == second else np.zeros(shape)

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: VariedValues
    ) -> BinCovariance | None:
        """That of what each pulsar's operator measures; None if unknown."""
        responses = []
        for local_index, operator in enumerate(operators):
            noise = None if self.is_shared else self.noise(local_index, values)
            if noise is None:
                return None
            responses.append(noise.responses(operator))
        return uncorrelated_covariance(responses, T)

    def window_coefficients(
        self, n: int, seed: Seed, values: VariedValues
    ) -> tuple[Floats, Floats]:
        """alpha and beta, each (n, pulsars, bins), for a plan that has `bins`."""
        raise NotImplementedError

    def window_covariance(self, bins: int, values: VariedValues) -> BinCovariance:
        """That of `window_coefficients`, averaged over `values`."""
        raise NotImplementedError

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """As `Signal.describe`, with anything that only the plan can put into numbers."""
        return self.signal.describe(positions)

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return False

    def changed(self, values: Mapping[str, float]) -> "PreparedSignal":
        """The plan of the signal with these values."""
        (prepared,) = self.signal.with_params(**values).prepare(self.psrs, self.options)
        return prepared

    def check(self, values: VariedValues) -> None:
        """Refuse values that the signal could not have been made with."""
        for extreme in (np.min, np.max):
            extremes = {key: float(extreme(column)) for key, column in values.items()}
            self.signal.with_params(**extremes)

    def vectorised_values(self, values: VariedValues) -> VariedValues | None:
        """The `values` that are not the plan's own, if it can draw them as it is."""
        varied = {
            key: column for key, column in values.items() if (column != self.params[key]).any()
        }
        if all(self.is_vectorised(key, column) for key, column in varied.items()):
            return varied
        return None

    def pieces(
        self, n: int, values: VariedValues
    ) -> Iterator[tuple[slice, "PreparedSignal", VariedValues]]:
        vectorised = self.vectorised_values(values)
        if vectorised is not None:
            yield slice(0, n), self, vectorised
            return

        for index in range(n):
            rows = slice(index, index + 1)
            row_values = {key: column[rows] for key, column in values.items()}
            vectorised = self.vectorised_values(row_values)
            if vectorised is not None:
                yield rows, self, vectorised
            else:
                yield rows, self.changed(first_values(row_values)), {}


def first_values(values: VariedValues) -> dict[str, float]:
    """Each parameter's value in the first realisation."""
    return {key: float(column[0]) for key, column in values.items()}


def unknown_moment(signal: SignalLike, moment: str) -> InputError:
    return InputError(
        f"The signal {signal.name} does not say what its {moment} is. Estimate that from a batch "
        "of residuals, or give a signal of your own the methods mean and factor."
    )


def put(target: Floats, delays: Floats, add: bool) -> None:
    if add:
        target += delays
    else:
        target[...] = delays
