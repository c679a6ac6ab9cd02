"""The optimal statistic of a mixer's realisations, with the mixer's own noise as its model."""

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
    """Whether all is Gaussian, and nothing varies but a background's amplitude and index."""

    def can(term: ModelTerm) -> bool:
        prepared, own = term.prepared, term.own_values(varied)
        if isinstance(prepared, PreparedBackground):
            return prepared.signal.sky.gaussian and prepared.vectorised_values(own) is not None
        if _is_code(term) or isinstance(prepared, PreparedPopulation) or prepared.is_shared:
            return False
        is_fixed = not any((values != prepared.params[key]).any() for key, values in own.items())
        if not is_fixed or (noise := prepared.noise(0, {})) is None:
            return False
        return prepared.signal.is_noise or not noise.variances().any()

    return all(map(can, simulation.terms))


def report_code(simulation: PreparedSimulation, descriptions: Sequence[Mapping[str, Any]]) -> None:
    """Warn of a user's noise whose covariance the store will not have."""
    noises = {term.signal.name for term in simulation.terms if term.signal.is_noise}
    own = {
        description["name"]
        for description in descriptions
        if description["kind"] == StoredDelays.__name__
        and description["name"] in noises
        and None in description.get("traits", {"columns": [None]})["columns"]
    }
    if own:
        warn(
            f"The data hold {listing(sorted(own))}, but the statistic does not allow for that: it "
            "is code, and is stored as delays with no covariance."
        )


def _is_code(term: ModelTerm) -> bool:
    return term.signal.describe(term.prepared.psrs[0].pos[None]) is None


class EnsembleStatistic:
    def __init__(self, simulation: PreparedSimulation, bins: int) -> None:
        self._simulation, seen = (
            simulation,
            Observations(simulation.ideal_psrs, simulation.options.Tspan),
        )
        template = template_of(_template(simulation), seen.T, bins)
        models = (model_in(simulation, index) for index in range(len(simulation.ideal_psrs)))
        self._filters = [Filter(model, template, seen.t0) for model in models]
        self._pairs = Pairs([own.Z for own in self._filters], hd(seen.positions))
        self.error = template.A2 / self._pairs.norm

    def measured(self, series: Sequence[Floats], dms: Sequence[Floats | None]) -> Floats:
        parts = zip(self._filters, series, dms, strict=True)
        X = np.array([own.measure(rows, dm_rows) for own, rows, dm_rows in parts])
        return self._pairs.snr(X)

    def reduced(self, n: int, seed: Seed, values: Mapping[str, Floats]) -> Floats:
        sources = [
            (source, prepared.changes(term.own_values(values)))
            for term, prepared, source in self._sources
        ]
        roots = np.array([own.L for own in self._filters])
        return self._pairs.draw(n, seed, roots, sources, mean=self._mean)[0]

    @cached_property
    def _sources(self) -> list[tuple[ModelTerm, PreparedBackground, Source]]:
        return [
            (term, prepared, Source.seen_by(self._filters, prepared.engine.process))
            for term in self._simulation.terms
            if isinstance(prepared := term.prepared, PreparedBackground)
        ]

    @cached_property
    def _mean(self) -> Floats:
        """X of the deterministic signals that are no part of the noise model."""
        mean = np.zeros((len(self._filters), self._filters[0].K.shape[1]))
        for term in (term for term in self._simulation.terms if not term.signal.is_noise):
            for local_index, index in enumerate(term.pulsars):
                own, prepared_dms = self._filters[index], term.prepared.prepared_dms
                mean[index] += term.prepared.mean(local_index) @ own.K
                if own.K_dm is not None and prepared_dms is not None:
                    mean[index] += prepared_dms.mean(local_index) @ own.K_dm
        return mean


def _template(simulation: PreparedSimulation) -> Background:
    if (background := first_background([term.signal for term in simulation.terms])) is not None:
        return background
    for term in simulation.terms:
        if isinstance(term.prepared, PreparedPopulation):
            return term.prepared.mean_background()
    raise InputError("The output 'optimal' needs a Background or a Population as its template.")
