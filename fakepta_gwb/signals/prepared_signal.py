"""A signal prepared for some pulsars: all that a mock, a batch or a theory curve asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Floats
from ..errors import InputError
from ..model.noise_matrix import NoiseMatrix
from ..sampling.covariance import BinCovariance, uncorrelated_covariance
from ..sampling.seeds import Seed
from .records import Record
from .toas import Toas

if TYPE_CHECKING:
    from .base import Signal

Values = Mapping[str, Floats]  # for some of a plan's parameters, one value a realisation


@dataclass(frozen=True)
class Drawing:
    """How signals are drawn where they do not say. The arguments are those of `mock_array`."""

    method: str = "exact"
    components: int | None = None
    Tspan: float | None = None
    pinned: bool = False
    noise_method: str = "periodic"
    as_version_2: bool = False  # an ensemble that 0.2.0 began goes on with its default bins


@dataclass(frozen=True, eq=False)
class Entry:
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


class Plan(ABC):
    """A subclass draws for its own values, and for any `Values` that it calls quick.

    For other values the signal is prepared again, one realisation at a time. So every parameter can
    vary, and a subclass need only make the common ones fast.
    """

    threadsafe = True
    random = True  # it uses random numbers
    bins: int | None = None  # if it has Fourier coefficients on the array's whole window
    components: int | None = None  # its number of Fourier bins, if it is a process
    selected: int | None = None  # the number of TOAs that it reaches, if not all

    def __init__(
        self, signal: "Signal", psrs: Sequence[Toas], drawing: Drawing, params: Mapping[str, float]
    ) -> None:
        self.signal, self.psrs, self.drawing, self.params = signal, psrs, drawing, dict(params)
        self.doubts: list[str] = []  # what the user should be told

    @property
    def names(self) -> dict[str, str]:
        """enterprise's name for each of `params`."""
        return {key: self.signal.parameter_name(key, self.psrs[0].name) for key in self.params}

    @abstractmethod
    def draw(self, out: Sequence[Floats], seed: Seed, values: Values, add: bool) -> None:
        """Write realisations into one (n, TOAs) array a pulsar, or `add` them to it."""

    @abstractmethod
    def entries(self, seed: Seed, values: Values) -> list[Entry]:
        """One realisation, with its records."""

    @abstractmethod
    def noise(self, slot: int, values: Values) -> NoiseMatrix | None:
        """The covariance in the pulsar `psrs[slot]`, averaged over `values`; None if unknown."""

    @property
    def dm_plan(self) -> "Plan | None":
        """What draws its part of the wideband DMs, from the same random numbers; None for none."""
        return None

    def entries_with_dms(self, seed: Seed, values: Values) -> list[Entry]:
        """`entries`, each with what it adds to its pulsar's wideband DM measurements."""
        entries = self.entries(seed, values)
        if self.dm_plan is None:
            return entries
        dms = [np.empty((1, len(psr))) for psr in self.psrs]
        self.dm_plan.draw(dms, seed, values, add=False)
        return [
            entry if psr.dm_errors is None else replace(entry, dm=dm[0])
            for psr, entry, dm in zip(self.psrs, entries, dms, strict=True)
        ]

    def data_mean(self, slot: int, with_dms: bool) -> Floats:
        """`mean`, followed if asked by the mean of the DM measurements."""
        mean = self.mean(slot)
        if not with_dms:
            return mean
        return np.append(mean, 0 * mean if self.dm_plan is None else self.dm_plan.mean(slot))

    def data_noise(self, slot: int, values: Values, with_dms: bool) -> NoiseMatrix | None:
        """`noise`, or if asked the joint covariance of the TOAs and the DM measurements."""
        noise = self.noise(slot, values)
        if noise is None or not with_dms:
            return noise
        if self.dm_plan is None:
            return noise.with_rows(NoiseMatrix(0 * noise.diagonal))
        dm_noise = self.dm_plan.noise(slot, values)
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

    def mean(self, slot: int) -> Floats:
        return np.zeros(len(self.psrs[slot]))

    def shared_factor(self, slot: int) -> Floats:
        """The delays that each of those random numbers gives, shaped (TOAs, numbers)."""
        raise unknown_moment(self.signal, "covariance between pulsars")

    def variances(self, slot: int) -> Floats | None:
        """The diagonal of `noise`, which some plans have more cheaply."""
        noise = self.noise(slot, {})
        return None if noise is None else noise.variances()

    def covariance(self, first: int, second: int) -> Floats:
        """The dense covariance between two of `psrs`."""
        if (noise := self.noise(first, {})) is None:
            raise unknown_moment(self.signal, "covariance")
        shape = (len(self.psrs[first]), len(self.psrs[second]))
        return noise.dense() if first == second else np.zeros(shape)

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: Values
    ) -> BinCovariance | None:
        """That of what each pulsar's operator measures; None if unknown."""
        responses = []
        for slot, operator in enumerate(operators):
            if self.is_shared or (noise := self.noise(slot, values)) is None:
                return None
            responses.append(noise.responses(operator))
        return uncorrelated_covariance(responses, T)

    def window_coefficients(self, n: int, seed: Seed, values: Values) -> tuple[Floats, Floats]:
        """alpha and beta, each (n, pulsars, bins), for a plan that has `bins`."""
        raise NotImplementedError

    def window_covariance(self, bins: int, values: Values) -> BinCovariance:
        """That of `window_coefficients`, averaged over `values`."""
        raise NotImplementedError

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """As `Signal.describe`, with anything that only the plan can put into numbers."""
        return self.signal.describe(positions)

    def is_quick(self, key: str, values: Floats) -> bool:
        return False

    def changed(self, values: Mapping[str, float]) -> "Plan":
        """The plan of the signal with these values."""
        (plan,) = self.signal.with_params(**values).prepare(self.psrs, self.drawing)
        return plan

    def check(self, values: Values) -> None:
        """Refuse values that the signal could not have been made with."""
        for pick in (np.min, np.max):
            self.signal.with_params(**{key: float(pick(given)) for key, given in values.items()})

    def quick_part(self, values: Values) -> Values | None:
        """The `values` that are not the plan's own, if it can draw them as it is."""
        other = {key: given for key, given in values.items() if (given != self.params[key]).any()}
        return other if all(self.is_quick(key, given) for key, given in other.items()) else None

    def pieces(self, n: int, values: Values) -> Any:
        """Yield rows of `n` realisations, each with a plan and the quick values that draw them."""
        if (quick := self.quick_part(values)) is not None:
            yield slice(0, n), self, quick
            return
        for index in range(n):
            rows = slice(index, index + 1)
            row = {key: given[rows] for key, given in values.items()}
            if (quick := self.quick_part(row)) is not None:
                yield rows, self, quick
            else:
                yield rows, self.changed({key: float(given[0]) for key, given in row.items()}), {}


def unknown_moment(signal: "Signal", moment: str) -> InputError:
    return InputError(
        f"The signal {signal.name} does not say what its {moment} is. Estimate that from a batch "
        "of residuals, or give a signal of your own the methods mean and factor."
    )


def put(target: Floats, delays: Floats, add: bool) -> None:
    if add:
        target += delays
    else:
        target[...] = delays
