"""A user's signal as an ensemble stores it: its delays, and their mean and covariance.

Stored data never hold code, so these numbers stand in for the signal. In each row the numbers of
all the signal's pulsars lie side by side. First come the TOAs of each pulsar, and then the DM
measurements of those with wideband TOAs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import warn
from ..model.noise_matrix import NoiseMatrix
from ..sampling.seeds import Seed
from .base import Signal
from .prepared_signal import Injection, PreparedSignal, VariedValues, first_values, put
from .records import DelayRecord
from .simulation_options import SimulationOptions
from .toas import Toas

Reader = Callable[[slice], Floats]  # takes a slice of the realisations, and returns a row for each


@dataclass(frozen=True, eq=False)
class StoredDelays(Signal):
    """A signal whose delays are read from a store, and not drawn.

    Attributes:
        name: The name under which it is recorded.
        pulsars: The names of the pulsars that have it. None means all.
        named_values: Its parameters, under enterprise's names.
        random: Whether the original signal used random numbers.
        read: The function that reads the delays.
        traits: What the original signal said of itself: `is_noise`, `shared`, `has_mean` and
            `with_dms`. `columns` holds the number of columns in each pulsar's factor, or None where
            the covariance is unknown. `zero_by_default` lists each pulsar's rows of `moments` that
            are zero until a parameter varies. `is_white` says that the one column is the standard
            deviation of white noise. Stores of format 2 have no traits.
        moments: The mean, then each column of the factor, as rows laid out like the delays.
        read_scales: If parameters vary, the function that reads the scale of each of those rows for
            each pulsar. A scale is NaN if the moments have changed in some other way.
    """

    name: str
    pulsars: Sequence[str] | None
    named_values: Mapping[str, float]
    random: bool
    read: Reader
    traits: Mapping[str, Any] | None = None
    moments: Floats | None = None
    read_scales: Reader | None = None

    @property
    def is_noise(self) -> bool:  # type: ignore[override]
        return bool(self.trait("is_noise"))

    @property
    def replaces_dictionary(self) -> bool:  # type: ignore[override]
        return bool(self.trait("replaces_dictionary"))

    def trait(self, name: str) -> Any:
        return (self.traits or {}).get(name)

    def parameter_name(self, key: str, pulsar: str) -> str:
        return key

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        return [PreparedStoredDelays(self, psrs, drawing, of_dms=False)]


class PreparedStoredDelays(PreparedSignal):
    """Stored delays for some pulsars, or with `of_dms` their stored wideband DMs."""

    signal: StoredDelays

    def __init__(
        self, signal: StoredDelays, psrs: Sequence[Toas], options: SimulationOptions, of_dms: bool
    ) -> None:
        super().__init__(signal, psrs, options, signal.named_values)
        self._of_dms = of_dms

    @cached_property
    def prepared_dms(self) -> "PreparedStoredDelays | None":
        if self._of_dms or not self.signal.trait("with_dms"):
            return None
        return PreparedStoredDelays(self.signal, self.psrs, self.options, of_dms=True)

    @property
    def has_mean(self) -> bool:
        return self.signal.trait("has_mean") is not False

    @property
    def is_shared(self) -> bool:
        return bool(self.signal.trait("shared"))

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return True

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        rows = slice(seed.realisation, seed.realisation + len(out[0]))
        for target, delays in zip(out, self.by_pulsar(self.signal.read(rows)), strict=True):
            put(target, delays, add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        signal = self.signal
        row = slice(seed.realisation, seed.realisation + 1)
        params = self.params | first_values(values)
        scales = np.ones((len(self.psrs), 1))
        if signal.read_scales is not None:
            scales = signal.read_scales(row).reshape(len(self.psrs), -1)
        self._report_lost_moments(scales)

        prefixes = tuple(f"{psr.name}_" for psr in self.psrs)
        injections = []
        for local_index, delays in enumerate(self.by_pulsar(signal.read(row))):
            name = self.psrs[local_index].name
            psr_params = _params_of_pulsar(params, name, prefixes)
            record = DelayRecord(
                params=psr_params,
                is_noise=signal.is_noise,
                random=signal.random,
                shared=self.is_shared or None,
                **self._recorded_moments(local_index, scales[local_index]),
            )
            injections.append(Injection(name, signal.name, record, delays[0].copy(), psr_params))
        return injections

    def mean(self, local_index: int) -> Floats:
        if self.signal.moments is not None:
            return self._default_moments(local_index)[0]
        if self.signal.random:
            return super().mean(local_index)
        return self.by_pulsar(self.signal.read(slice(0, 1)))[local_index][0]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix | None:
        columns = self._columns(local_index)
        if values or columns is None:
            return None
        if not columns:
            return NoiseMatrix(np.zeros(len(self.psrs[local_index])))
        factor_rows = self._default_moments(local_index)[1 : 1 + columns]  # row 0 is the mean
        if self.signal.trait("is_white"):
            return NoiseMatrix(factor_rows[0] ** 2)
        return NoiseMatrix.of_factor(factor_rows.T)

    def white_variances(self, local_index: int) -> Floats | None:
        noise = self.noise(local_index, {}) if self.signal.trait("is_white") else None
        return None if noise is None else noise.diagonal

    @cached_property
    def moments(self) -> list[Floats]:
        return self.by_pulsar(np.asarray(self.signal.moments))

    def by_pulsar(self, rows: Floats) -> list[Floats]:
        """Each pulsar's share of rows that are laid out like the delays."""
        toa_counts = [len(psr) for psr in self.psrs]
        if not self._of_dms:
            return np.hsplit(rows, np.cumsum(toa_counts))[:-1]

        dm_counts = [0 if psr.dm_errors is None else len(psr) for psr in self.psrs]
        all_dms = rows[:, sum(toa_counts) :]
        stored_dms = np.hsplit(all_dms, np.cumsum(dm_counts))[:-1]
        # Nothing is stored for a pulsar without wideband TOAs, so it gets zeros.
        return [
            dms if dms.size else np.zeros((len(rows), count))
            for dms, count in zip(stored_dms, toa_counts, strict=True)
        ]

    def _default_moments(self, local_index: int) -> Floats:
        """One pulsar's rows of `moments`, as they are when no parameter is varied."""
        zero_rows = self.signal.trait("zero_by_default")
        if not zero_rows:
            return self.moments[local_index]
        moments = self.moments[local_index].copy()
        moments[zero_rows[local_index]] = 0.0
        return moments

    def _columns(self, local_index: int) -> int | None:
        """The number of columns in one pulsar's factor, or None if its covariance is unknown."""
        if not self.signal.random:
            return 0
        return None if self.signal.traits is None else self.signal.traits["columns"][local_index]

    def _recorded_moments(self, local_index: int, scales: Floats) -> dict[str, Any]:
        """The mean and the factor of one realisation, as fields of a `DelayRecord`."""
        if not self.signal.random or self.signal.moments is None or np.isnan(scales).any():
            return {}
        prepared_signals = {"": self}
        if self.prepared_dms is not None and self.psrs[local_index].dm_errors is not None:
            prepared_signals["dm_"] = self.prepared_dms

        columns = self._columns(local_index)
        fields = {}
        for prefix, prepared in prepared_signals.items():
            mean, *factor = prepared.moments[local_index] * scales[:, None]
            if mean.any():
                fields[f"{prefix}mean"] = mean
            if self.signal.trait("is_white"):
                fields.setdefault("weight", factor[0])
            elif columns:
                fields[f"{prefix}factor"] = np.transpose(factor[:columns])
        return fields

    def _report_lost_moments(self, scales: Floats) -> None:
        name = self.signal.name
        if self.signal.traits is None and self.signal.random:
            warn(
                f"An earlier version began this ensemble, and kept only the delays of {name}. An "
                "analysis of these pulsars will not count it as noise; one of mock_array's does."
            )
        elif np.isnan(scales).any():
            warn(
                f"The varied parameters change the shape of the mean or covariance of {name}, so "
                "only its delays are stored. An analysis of these pulsars will not allow for it; "
                "one of Simulation.mock with the same parameters does."
            )


def _params_of_pulsar(
    params: Mapping[str, float], pulsar: str, prefixes: tuple[str, ...]
) -> dict[str, float]:
    """The parameters of this pulsar, and those that start with none of the pulsars' `prefixes`."""
    psr_params = {}
    for key, value in params.items():
        is_common = not key.startswith(prefixes)
        if is_common or key.startswith(f"{pulsar}_"):
            psr_params[key] = value
    return psr_params
