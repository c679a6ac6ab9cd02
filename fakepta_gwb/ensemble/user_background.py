"""A background whose spectrum or sky is a user's code, evaluated for a store."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Floats
from ..model.description import describe_sky, is_plain
from ..sampling.seeds import Seed
from ..signals.background import Background, PreparedBackground
from ..signals.evaluated import INDICES, MOST_TERMS, NODES, POWER, SKY, Row
from ..signals.prepared_signal import VariedValues
from ..simulation.model_terms import ModelTerm

_UNITS = {NODES: "Hz", POWER: "s^2", INDICES: "1", SKY: "1"}


class UserBackground:
    """Evaluates the user's function and sky for the realisations of an ensemble.

    Args:
        term: The background's term in the simulation.
        varied: The extremes of the ensemble's varied parameters.

    Attributes:
        is_function: Whether the spectrum is a function.
        kinds: What has to be stored for each realisation, as keys of a row.
    """

    def __init__(self, term: ModelTerm, varied: Mapping[str, Floats]) -> None:
        assert isinstance(term.prepared, PreparedBackground)
        self._term = term
        self._prepared = term.prepared
        self._last_rows: tuple[object, list[Row]] = (None, [])
        self.signal: Background = term.prepared.signal
        self.is_function = self.signal.psd_model.name == "function"

        varied_keys = term.own_values(varied).keys()
        self._sky_params: dict[str, float] = {}
        if not is_plain(self.signal.sky):
            self._sky_params = {
                f"sky_{key}": value for key, value in self.signal.sky.params.items()
            }
        self.kinds = [NODES, POWER, INDICES] if self.is_function and varied_keys else []
        if varied_keys & self._sky_params.keys():
            self.kinds.append(SKY)

    @property
    def is_needed(self) -> bool:
        """Whether a plain description would leave something out."""
        return self.is_function or bool(self.kinds)

    @property
    def is_possible(self) -> bool:
        """Whether a few frequencies and one sky describe a realisation."""
        return self.signal.sky.gaussian and not self.signal.sky.changing

    def description(self) -> dict[str, Any]:
        """The background as plain data, with the name "function" in the place of one."""
        signal = self.signal
        spectrum = signal.psd_model.describe()
        spectrum["params"] = {
            key: value for key, value in spectrum["params"].items() if _is_plain_value(value)
        }
        return {
            "name": signal.name,
            **spectrum,
            "f_min": signal.f_min,
            "f_max": signal.f_max,
            "sky": describe_sky(signal.sky, self._prepared.engine.observations.positions),
            "sky_params": self._sky_params,
        }

    def default_row(self, template_bins: int) -> dict[str, Floats]:
        """The function with its default parameters, also in the bins of any template."""
        if not self.is_function:
            return {}
        T = self._prepared.engine.observations.T
        harmonics = self.signal.psd_model.density(np.arange(1, max(template_bins, 1) + 1) / T, T)
        row = _row_of(self._prepared, with_sky=False)
        return row | {"harmonics": harmonics}

    def rows(self, rows: slice, values: VariedValues) -> list[Row]:
        """The evaluated realisations. The last are kept, since each of `kinds` asks in turn."""
        own_values = self._term.own_values(values)
        key = [(name, column.tobytes()) for name, column in own_values.items()]
        if key != self._last_rows[0]:
            evaluated: list[Row] = []
            for index in range(rows.stop - rows.start):
                changes = {name: float(column[index]) for name, column in own_values.items()}
                prepared = self._prepared.changed(changes)
                assert isinstance(prepared, PreparedBackground)
                evaluated.append(_row_of(prepared, SKY in self.kinds))
            self._last_rows = (key, evaluated)
        return self._last_rows[1]

    def arrays(self) -> dict[str, "EvaluatedArray"]:
        """For each of `kinds`, what fills its array."""
        row = _row_of(self._prepared, SKY in self.kinds)
        return {kind: EvaluatedArray(self, kind, len(row[kind])) for kind in self.kinds}


@dataclass(frozen=True)
class EvaluatedArray:
    """One array of a store, with a row of `width` numbers for each realisation."""

    background: UserBackground
    kind: str
    width: int

    axis = "column"

    @property
    def signal(self) -> Background:
        return self.background.signal

    @property
    def unit(self) -> str:
        return _UNITS[self.kind]

    def numbers(self, rows: slice, seed: Seed, values: VariedValues) -> Floats:
        """The stored rows of these realisations."""
        return np.array([row[self.kind] for row in self.background.rows(rows, values)])


def _row_of(prepared: PreparedBackground, with_sky: bool) -> dict[str, Floats]:
    terms = prepared.engine.process.terms
    nodes = np.zeros((MOST_TERMS, len(terms[0].power)))
    power = np.zeros_like(nodes)
    indices = np.full(MOST_TERMS, np.nan)
    for number, term in enumerate(terms):
        nodes[number] = term.method.nodes
        power[number] = term.power
        indices[number] = term.gamma
    row = {NODES: nodes.ravel(), POWER: power.ravel(), INDICES: indices}

    if with_sky:
        coupling = prepared.engine.process.coupling
        fixed = coupling.matrix(gamma=1.0)
        matrices = np.array([fixed, coupling.matrix(gamma=2.0) - fixed])
        row[SKY] = np.array([matrices.real, matrices.imag]).ravel()
    return row


def _is_plain_value(value: object) -> bool:
    """Whether a function's argument is data. It may also be code, such as an interpolator."""
    try:
        return value is None or np.asarray(value).dtype.kind in "biufU"
    except ValueError:
        return False
