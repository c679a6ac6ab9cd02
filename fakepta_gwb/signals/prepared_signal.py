"""`PreparedSignal`: a signal that is ready to be drawn at the TOAs of some pulsars.

It offers all that a single mock, a batch of residuals or a theory curve needs of a signal.
"""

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

# For some of a prepared signal's parameters, a column with one value for each realisation.
VariedValues = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Injection:
    """What one realisation of one signal adds to one pulsar.

    Attributes:
        pulsar: The pulsar's name.
        name: The name under which the signal is recorded.
        record: What the pulsar keeps of the signal.
        delay: The delay in seconds, shaped (TOAs,).
        values: The values to put into the pulsar's noise dictionary.
        dm: What it adds to each wideband DM measurement in pc/cm^3, or None for nothing.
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
    """A signal prepared for fixed TOAs, from which realisations are drawn.

    A subclass draws with the values that it was prepared with, and with any `VariedValues` that
    `is_vectorised` accepts. For other values the signal is prepared again, one realisation at a
    time. So every parameter can vary, and a subclass need only make the common ones fast.

    In the methods, `local_index` is a pulsar's index in `psrs`, which may be only part of an array.
    """

    threadsafe = True  # whether it may be drawn outside the main thread
    random = True  # whether it uses random numbers
    bins: int | None = None  # its number of Fourier bins on the array's whole window, if any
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
        """Draw realisations of the delay, in seconds.

        Args:
            out: For each of `psrs`, an array shaped (realisations, TOAs) that receives the delays.
            seed: The seed of the first realisation.
            values: The vectorised parameters that differ from the prepared ones.
            add: Whether to add the delays to `out`, instead of overwriting it.
        """

    @abstractmethod
    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        """Draw one realisation, with the record that each pulsar keeps of it."""

    @abstractmethod
    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix | None:
        """The covariance in one pulsar, averaged over `values`, or None if it is unknown."""

    @property
    def prepared_dms(self) -> "PreparedSignal | None":
        """The prepared signal that draws this one's part of the wideband DMs.

        It uses the same random numbers. It is None if the signal adds nothing to the DMs.
        """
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
        """The mean of the delays, followed by that of the DM measurements if `with_dms`."""
        mean = self.mean(local_index)
        if not with_dms:
            return mean
        dm_mean = 0 * mean if self.prepared_dms is None else self.prepared_dms.mean(local_index)
        return np.append(mean, dm_mean)

    def data_noise(
        self, local_index: int, values: VariedValues, with_dms: bool
    ) -> NoiseMatrix | None:
        """The covariance of the delays, or their joint one with the DMs if `with_dms`."""
        noise = self.noise(local_index, values)
        if noise is None or not with_dms:
            return noise
        if self.prepared_dms is None:
            return noise.with_rows(NoiseMatrix(0 * noise.diagonal))
        dm_noise = self.prepared_dms.noise(local_index, values)
        return None if dm_noise is None else noise.with_rows(dm_noise)

    def white_variances(self, local_index: int) -> Floats | None:
        """If it is white noise, the variance in s^2 that it gives each TOA of one pulsar alone."""
        return None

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
        """Whether the signal draws the same random numbers in the other pulsars."""
        return False

    def mean(self, local_index: int) -> Floats:
        """The mean delay in one pulsar, in seconds and shaped (TOAs,)."""
        return np.zeros(len(self.psrs[local_index]))

    def shared_factor(self, local_index: int) -> Floats:
        """The delay in seconds that each shared random number gives, shaped (TOAs, numbers)."""
        raise unknown_moment(self.signal, "covariance between pulsars")

    def variances(self, local_index: int) -> Floats | None:
        """The diagonal of `noise`, in s^2. Some subclasses have a cheaper way to find it."""
        noise = self.noise(local_index, {})
        return None if noise is None else noise.variances()

    def covariance(self, first: int, second: int) -> Floats:
        """The covariance in s^2 between two of `psrs`, shaped (first's TOAs, second's TOAs)."""
        noise = self.noise(first, {})
        if noise is None:
            raise unknown_moment(self.signal, "covariance")
        shape = (len(self.psrs[first]), len(self.psrs[second]))
        return noise.dense() if first == second else np.zeros(shape)

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: VariedValues
    ) -> BinCovariance | None:
        """The covariance of the Fourier coefficients that are measured in the pulsars.

        Each pulsar's operator is the matrix that measures them from its delays, and `T` is the span
        in seconds. The result is None if the covariance is unknown.
        """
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
        """Draw `n` realisations of the Fourier coefficients alpha and beta.

        Each is shaped (n, pulsars, bins). Only a prepared signal that has `bins` can do this.
        """
        raise NotImplementedError

    def window_covariance(self, bins: int, values: VariedValues) -> BinCovariance:
        """The covariance of `window_coefficients`, averaged over `values`."""
        raise NotImplementedError

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """The signal as plain data, with anything that becomes numbers only once it is prepared."""
        return self.signal.describe(positions)

    def is_vectorised(self, key: str, values: Floats) -> bool:
        """Whether `draw` can take these values of one parameter without a new preparation."""
        return False

    def changed(self, values: Mapping[str, float]) -> "PreparedSignal":
        """Prepare the signal again, with these values of its parameters."""
        (prepared,) = self.signal.with_params(**values).prepare(self.psrs, self.options)
        return prepared

    def check(self, values: VariedValues) -> None:
        """Refuse values that the signal could not have been made with."""
        for extreme in (np.min, np.max):
            extremes = {key: float(extreme(column)) for key, column in values.items()}
            self.signal.with_params(**extremes)

    def vectorised_values(self, values: VariedValues) -> VariedValues | None:
        """The `values` that differ from the prepared ones, or None if any is not vectorised."""
        varied = {
            key: column for key, column in values.items() if (column != self.params[key]).any()
        }
        if all(self.is_vectorised(key, column) for key, column in varied.items()):
            return varied
        return None

    def pieces(
        self, n: int, values: VariedValues
    ) -> Iterator[tuple[slice, "PreparedSignal", VariedValues]]:
        """Split `n` realisations into pieces that can each be drawn in one call.

        Yields:
            The rows of a piece, the prepared signal that draws them, and the values to give it.
        """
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
    """The error to raise when a signal's mean or covariance is asked for, but is not known."""
    return InputError(
        f"The signal {signal.name} does not say what its {moment} is. Estimate that from a batch "
        "of residuals, or give a signal of your own the methods mean and factor."
    )


def put(target: Floats, delays: Floats, add: bool) -> None:
    """Add the delays to `target`, or overwrite it with them."""
    if add:
        target += delays
    else:
        target[...] = delays
