"""The optimal statistic of a simulation's realisations, which assumes that simulation's noise."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Floats
from ..analysis.noise_models import model_in
from ..analysis.optimal import template_of
from ..analysis.optimal_arithmetic import Filter, Pairs, Source
from ..errors import InputError, listing, warn
from ..model.correlations import hd
from ..sampling.observations import Observations
from ..sampling.seeds import Seed
from ..signals.background import Background, PreparedBackground
from ..signals.population import PreparedPopulation
from ..signals.stored import StoredDelays
from ..simulation.model_terms import ModelTerm
from ..simulation.prepared_simulation import PreparedSimulation
from .contents import first_background


def can_reduce(simulation: PreparedSimulation, varied: Mapping[str, Floats]) -> bool:
    """Whether the statistic can be drawn with no time series.

    All must be Gaussian, and nothing may vary but a background's amplitude and index.
    """
    if simulation.options.keep_residuals:
        return False
    return all(_can_reduce_term(term, term.own_values(varied)) for term in simulation.terms)


def _can_reduce_term(term: ModelTerm, varied: Mapping[str, Floats]) -> bool:
    prepared = term.prepared
    if isinstance(prepared, PreparedBackground):
        return prepared.signal.sky.gaussian and prepared.vectorised_values(varied) is not None
    if _is_code(term) or isinstance(prepared, PreparedPopulation) or prepared.is_shared:
        return False
    if any((values != prepared.params[key]).any() for key, values in varied.items()):
        return False
    noise = prepared.noise(0, {})
    if noise is None:
        return False
    return term.signal.is_noise or not noise.variances().any()


def report_code(simulation: PreparedSimulation, descriptions: Sequence[Mapping[str, Any]]) -> None:
    """Warn of a user's noise whose covariance the store will not have."""
    noises = {term.signal.name for term in simulation.terms if term.signal.is_noise}
    unknown = set()
    for description in descriptions:
        if description["kind"] != StoredDelays.__name__ or description["name"] not in noises:
            continue
        if "traits" not in description or None in description["traits"]["columns"]:
            unknown.add(description["name"])
    if unknown:
        warn(
            f"The data hold {listing(sorted(unknown))}, but the statistic does not allow for that: "
            "it is code, and is stored as delays with no covariance."
        )


def _is_code(term: ModelTerm) -> bool:
    return term.signal.describe(term.prepared.psrs[0].pos[None]) is None


class EnsembleStatistic:
    """The S/N of realisations. `error` turns it into the estimate of the squared amplitude."""

    def __init__(self, simulation: PreparedSimulation, bins: int) -> None:
        self._simulation = simulation
        observations = Observations(simulation.ideal_psrs, simulation.options.Tspan)
        template = template_of(_template(simulation), observations.T, bins)
        models = (model_in(simulation, index) for index in range(len(simulation.ideal_psrs)))
        self._filters = [Filter(model, template, observations.t0) for model in models]
        self._pairs = Pairs([each.Z for each in self._filters], hd(observations.positions))
        self.error = template.A2 / self._pairs.norm

    def measured(self, residuals: Sequence[Floats], dms: Sequence[Floats | None]) -> Floats:
        """The S/N of each row of the pulsars' residuals."""
        by_pulsar = zip(self._filters, residuals, dms, strict=True)
        X = np.array([psr_filter.measure(rows, dm_rows) for psr_filter, rows, dm_rows in by_pulsar])
        return self._pairs.snr(X)

    def reduced(self, n: int, seed: Seed, values: Mapping[str, Floats]) -> Floats:
        """The S/N of `n` realisations, drawn with no time series."""
        sources = [
            (source, prepared.changes(term.own_values(values)))
            for term, prepared, source in self._sources
        ]
        noise_factors = np.array([psr_filter.L for psr_filter in self._filters])
        return self._pairs.draw(n, seed, noise_factors, sources, mean=self._mean)[0]

    @cached_property
    def _sources(self) -> list[tuple[ModelTerm, PreparedBackground, Source]]:
        sources = []
        for term in self._simulation.terms:
            if isinstance(term.prepared, PreparedBackground):
                source = Source.seen_by(self._filters, term.prepared.engine.process)
                sources.append((term, term.prepared, source))
        return sources

    @cached_property
    def _mean(self) -> Floats:
        """X of the deterministic signals that are no part of the noise model."""
        mean = np.zeros((len(self._filters), self._filters[0].K.shape[1]))
        for term in self._simulation.terms:
            if term.signal.is_noise:
                continue
            prepared_dms = term.prepared.prepared_dms
            for local_index, psr_index in enumerate(term.pulsars):
                psr_filter = self._filters[psr_index]
                mean[psr_index] += term.prepared.mean(local_index) @ psr_filter.K
                if psr_filter.K_dm is not None and prepared_dms is not None:
                    mean[psr_index] += prepared_dms.mean(local_index) @ psr_filter.K_dm
        return mean


def _template(simulation: PreparedSimulation) -> Background:
    background = first_background([term.signal for term in simulation.terms])
    if background is not None:
        return background
    for term in simulation.terms:
        if isinstance(term.prepared, PreparedPopulation):
            return term.prepared.mean_background()
    raise InputError("The output 'optimal' needs a Background or a Population as its template.")
