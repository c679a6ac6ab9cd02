"""`PreparedField`: the base class of prepared backgrounds and prepared noise processes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Complexes, Floats, Indices
from ..constants import REFERENCE_MHZ
from ..model.noise_matrix import NoiseMatrix
from ..model.psd import rescaling
from ..sampling.covariance import pair_covariance, pulsar_noise
from ..sampling.engine import Engine
from ..sampling.gaussian import STEEPEST_VARIED_INDEX, Changes, SpectralComponent
from ..sampling.seeds import Seed
from .base import Signal
from .field_record import CONSTANT_HZ, FieldRecord
from .prepared_signal import PreparedSignal, VariedValues, first_values
from .simulation_options import SimulationOptions
from .toas import Toas


class PreparedField(PreparedSignal):
    """A random field prepared for fixed TOAs, and drawn by an `Engine`.

    The amplitude and the spectral index only rescale the power at the engine's frequencies. Those
    two can therefore differ between realisations without a new preparation.
    """

    def __init__(
        self,
        signal: Signal,
        psrs: Sequence[Toas],
        options: SimulationOptions,
        params: Mapping[str, float],
        engine: Engine,
        stream: tuple[str, ...],
    ) -> None:
        super().__init__(signal, psrs, options, params)
        self.engine = engine
        self.stream = stream  # the words that name its seed
        self.components = engine.process.bins
        self._variable = engine.field.psd_model.variable()

    def is_vectorised(self, key: str, values: Floats) -> bool:
        if key == "gamma" and self.engine.process.index_is_fixed:
            return False
        only_rescales = np.isfinite(self._variable.get(key, np.nan))
        largest = STEEPEST_VARIED_INDEX if key == "gamma" else np.finfo(float).max
        return bool(only_rescales and np.abs(values).max() <= largest)

    def changes(self, values: VariedValues) -> Changes | None:
        """How each realisation's amplitude and index differ from the prepared ones, if they do."""
        n = max(map(len, values.values()), default=0)
        psd_model = self.engine.field.psd_model
        return Changes.of(psd_model, n, values.get("log10_A"), values.get("gamma"))

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        self.engine.fill(out, seed.named(*self.stream), self.changes(values), add=add)

    def mean_terms(self, values: VariedValues) -> list[SpectralComponent]:
        """The terms of the process, with their power averaged over the realisations.

        A dipole's correlation matrix depends on the spectral index, and is taken at the mean one.
        """
        process = self.engine.process
        changes = self.changes(values)
        if changes is None:
            return process.terms

        terms = []
        for term in process.terms:
            factors = rescaling(term.method.nodes, changes.log10_A[:, None], changes.gamma[:, None])
            power = term.power * factors.mean(axis=0)
            matrix = term.matrix
            if process.follows_index:
                matrix = process.coupling.matrix(term.gamma + changes.gamma.mean())
            terms.append(replace(term, power=power, matrix=matrix))
        return terms

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        times = self.engine.observations.times[local_index]
        scale = self.engine.scales[local_index]
        return pulsar_noise(self.mean_terms(values), local_index, times, scale)

    def covariance(self, first: int, second: int) -> Floats:
        return pair_covariance(self.engine, first, second)

    def realisation(
        self,
        seed: Seed,
        values: VariedValues,
        idx: float,
        freqf: float,
        extras: Sequence[dict[str, Any]],
    ) -> tuple[list[FieldRecord], list[Floats]]:
        """Draw one realisation, and make its records.

        Args:
            seed: The seed of the realisation.
            values: The parameters that differ from the prepared ones.
            idx: The chromatic index.
            freqf: The radio frequency in MHz at which the spectrum holds.
            extras: For each pulsar, further fields of its record.

        Returns:
            Each pulsar's record, and each pulsar's delays in seconds at the engine's TOAs.
        """
        engine = self.engine
        changes = self.changes(values)
        drawn = engine.draw(slice(0, 1), seed.named(*self.stream), changes)
        variances = drawn.variances
        if variances is None:
            variances = engine.process.variances(changes)

        # fakepta rebuilds a delay from absolute time and at 1400 MHz, and multiplies by the bin
        # widths. So the amplitudes are stored in that form.
        f, f_index = np.unique(np.maximum(drawn.f, CONSTANT_HZ), return_inverse=True)
        widths = np.diff(f, prepend=0.0)
        gain = (freqf / REFERENCE_MHZ) ** idx
        amplitudes = _summed_by_frequency(drawn.amplitudes[0], f_index, len(f))
        amplitudes *= np.exp(2j * np.pi * f * engine.observations.t0) * gain / widths
        coefficients = np.stack([amplitudes.real, amplitudes.imag], axis=1)
        psd = np.bincount(f_index, variances) * gain**2 / widths

        spectrum_fields = engine.field.psd_model.describe()
        params = spectrum_fields.pop("params") | first_values(values)
        records = []
        for fourier, extra_fields in zip(coefficients, extras, strict=True):
            record = FieldRecord(
                f=f.copy(),
                psd=psd.copy(),
                fourier=fourier,
                params=dict(params),
                band=list(engine.process.band),
                idx=idx,
                freqf=freqf,
                method=engine.method,
                pinned=engine.pinned,
                t0=engine.observations.t0,
                Tspan=engine.observations.T,
                **spectrum_fields,
                **extra_fields,
            )
            records.append(record)
        return records, engine.evaluate(drawn.f, drawn.amplitudes[0])


def _summed_by_frequency(amplitudes: Complexes, f_index: Indices, count: int) -> Complexes:
    """Add up the amplitudes of sinusoids that have the same frequency.

    Args:
        amplitudes: The complex amplitudes in seconds, shaped (pulsars, sinusoids).
        f_index: For each sinusoid, its index among the distinct frequencies.
        count: The number of distinct frequencies.

    Returns:
        The sums in seconds, shaped (pulsars, count).
    """
    summed = np.zeros((len(amplitudes), count), complex)
    if count == len(f_index):  # no frequency repeats, so the slow np.add.at is not needed
        summed[:, f_index] = amplitudes
    else:
        np.add.at(summed.T, f_index, amplitudes.T)
    return summed
