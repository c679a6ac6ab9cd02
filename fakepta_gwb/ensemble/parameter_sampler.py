"""The parameters of a store's realisations, drawn again from their priors or read from it.

The first background's `log10_A` and `gamma` have arrays of their own, described under "parameters"
in the settings. All that `vary` names are described under "vary", and share the array `varied`.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from .._checks import Floats
from ..sampling.seeds import Seed
from ..signals.background import Background
from . import contents, identity, priors
from .store import Store

VARIED = "varied"


class ParameterSampler:
    """It gives the same values for a realisation, whichever rows are asked for with it."""

    def __init__(self, store: Store, background: Background | None) -> None:
        self._store = store
        self._seed = Seed(store.settings["seed"])
        self._background_sources = store.settings["parameters"]
        self._varied_sources = store.settings.get("vary", {})
        self._full_names: dict[str, str] = {}
        if background is not None:
            for key in self._background_sources:
                self._full_names[key] = background.parameter_name(key, "")
        self._read_table: Callable[[str], Floats] = cache(store.read)
        self._row_parameters = contents.row_parameters(store)
        self._priors: dict[str, priors.Prior] = {}

    @property
    def any_vary(self) -> bool:
        if self._varied_sources:
            return True
        return any("fixed" not in source for source in self._background_sources.values())

    def draw(self, rows: slice) -> dict[str, Floats]:
        """The parameters that differ between realisations, under enterprise's names."""
        values = self._draw_background(rows)
        listed = np.empty((0, 0))
        if identity.LISTED in self._store.settings:
            listed = self._store.read(identity.LISTED, rows)
        for name, source in self._varied_sources.items():
            if "prior" in source:
                values[name] = self._from_prior(name, source, rows)
            elif "column" in source:
                values[name] = listed[:, source["column"]]
        for name in self._row_parameters:
            values[name] = np.arange(rows.start, rows.stop, dtype=float)
        return values

    def arrays(self, values: Mapping[str, Floats], size: int) -> dict[str, Floats]:
        """What the store's arrays gain from the values of `size` realisations."""
        arrays = {}
        for key, source in self._background_sources.items():
            if "listed" not in source:  # listed values are stored from the start
                value = values.get(self._full_names[key], source.get("fixed", np.nan))
                arrays[key] = np.broadcast_to(value, size)
        if self._varied_sources:
            arrays[VARIED] = np.column_stack([values[name] for name in self._varied_sources])
        return arrays

    def _draw_background(self, rows: slice) -> dict[str, Floats]:
        values = {}
        for key, source in self._background_sources.items():
            name = self._full_names[key]
            if "listed" in source:
                values[name] = self._store.read(key, rows)
            elif source.get("prior") in ("Uniform", "Normal"):
                values[name] = priors.draw_singly(priors.restore(source), key, self._seed, rows)
            elif "prior" in source:
                values[name] = self._from_prior(name, source, rows)
        return values

    def _from_prior(self, name: str, source: Mapping[str, Any], rows: slice) -> Floats:
        shares = priors.shares(self._seed, source.get("stream", name), rows)
        if source["prior"] == "Chain":
            table = self._read_table(source["table"])
            chosen_rows = (shares * len(table)).astype(np.intp)
            return table[chosen_rows, source["index"]]
        if name not in self._priors:
            self._priors[name] = priors.restore(source)
        return np.asarray(self._priors[name].ppf(shares), float)
