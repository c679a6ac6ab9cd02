"""What backgrounds and a pulsar's own processes share: a random field, drawn by an `Engine`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..model.noise_matrix import NoiseMatrix
from ..model.psd import rescaling
from ..sampling.covariance import pair_covariance, unit_series
from ..sampling.engine import Engine
from ..sampling.gaussian import STEEPEST_VARIED_INDEX, Changes, SpectralComponent
from ..sampling.seeds import Seed
from .base import Signal
from .field_record import CONSTANT_HZ, FieldRecord
from .prepared_signal import PreparedSignal, VariedValues
from .simulation_options import SimulationOptions
from .toas import Toas


class PreparedField(PreparedSignal):
    """The amplitude and the index only rescale the engine's nodes, so those two are quick."""

    def __init__(
        self,
        signal: Signal,
        psrs: Sequence[Toas],
        drawing: SimulationOptions,
        params: Mapping[str, float],
        engine: Engine,
        stream: tuple[str, ...],
    ) -> None:
        super().__init__(signal, psrs, drawing, params)
        self.engine, self.stream = engine, stream
        self.components = engine.process.bins
        self._variable = engine.field.psd_model.variable()

    def is_vectorised(self, key: str, values: Floats) -> bool:
        if key == "gamma" and self.engine.process.index_is_fixed:
            return False
        most = STEEPEST_VARIED_INDEX if key == "gamma" else np.finfo(float).max
        return bool(np.isfinite(self._variable.get(key, np.nan)) and np.abs(values).max() <= most)

    def changes(self, values: VariedValues) -> Changes | None:
        n = max(map(len, values.values()), default=0)
        return Changes.of(
            self.engine.field.psd_model, n, values.get("log10_A"), values.get("gamma")
        )

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        self.engine.fill(out, seed.named(*self.stream), self.changes(values), add=add)

    def mean_terms(self, values: VariedValues) -> list[SpectralComponent]:
        """The process at its mean power. A dipole's matrix is taken at the mean index."""
        process = self.engine.process
        if (changes := self.changes(values)) is None:
            return process.terms
        shifts = (changes.log10_A[:, None], changes.gamma[:, None])
        return [
            replace(
                term,
                power=term.power * rescaling(term.method.nodes, *shifts).mean(axis=0),
                matrix=process.coupling.matrix(term.gamma + changes.gamma.mean())
                if process.follows_index
                else term.matrix,
            )
            for term in process.terms
        ]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        times, scale = self.engine.observations.times[local_index], self.engine.scales[local_index]
        factors = []
        for term in self.mean_terms(values):
            responses = unit_series(term, times, scale) * np.sqrt(
                term.between(local_index, local_index).real.clip(0)
            )
            factors += [responses.real.T, responses.imag.T]
        return NoiseMatrix(np.zeros(len(times)), factors=tuple(factors))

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
        """Each pulsar's record, with its `extras`, and its delays at the engine's TOAs."""
        engine, changes = self.engine, self.changes(values)
        drawn = engine.draw(slice(0, 1), seed.named(*self.stream), changes)
        variances = (
            engine.process.variances(changes) if drawn.variances is None else drawn.variances
        )
        # fakepta rebuilds from absolute time, at 1400 MHz, and multiplies by the bin widths.
        f, slots = np.unique(np.maximum(drawn.f, CONSTANT_HZ), return_inverse=True)
        merged = np.zeros((len(self.psrs), len(f)), complex)
        if len(f) == len(slots):
            merged[:, slots] = drawn.amplitudes[0]
        else:
            np.add.at(merged.T, slots, drawn.amplitudes[0].T)
        widths, gain = np.diff(f, prepend=0.0), (freqf / REFERENCE_MHZ) ** idx
        merged *= np.exp(2j * np.pi * f * engine.observations.t0) * gain / widths
        psd = np.bincount(slots, variances) * gain**2 / widths
        shared = engine.field.psd_model.describe()
        params = shared.pop("params") | {key: float(given[0]) for key, given in values.items()}
        shared |= {"idx": idx, "freqf": freqf, "method": engine.method, "pinned": engine.pinned}
        shared |= {"t0": engine.observations.t0, "Tspan": engine.observations.T}
        records = [
            FieldRecord(
                f=f.copy(),
                psd=psd.copy(),
                fourier=row,
                params=dict(params),
                band=list(engine.process.band),
                **shared,
                **extra,
            )
            for row, extra in zip(np.stack([merged.real, merged.imag], axis=1), extras, strict=True)
        ]
        return records, engine.evaluate(drawn.f, drawn.amplitudes[0])
