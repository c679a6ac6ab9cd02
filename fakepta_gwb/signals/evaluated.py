"""A background whose spectrum or sky was a user's code, as an ensemble stores it.

Stored data never hold code. So a store keeps what the code gave: the variance at each of the
frequencies that are drawn, and the sky's matrices. If parameters vary, it keeps those for each
realisation.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import Floats
from ..errors import InputError
from ..model import parameters
from ..model.description import sky_of_matrices
from ..model.psd import PSD, Rule
from .background import Background

# The parameter through which an ensemble tells the background which realisation it is drawing.
ROW = "stored_row"
# What a row can hold: the frequencies in Hz, their variances in s^2, the spectral index at which
# the sky is evaluated, and the sky's matrices.
NODES = "nodes"
POWER = "power"
INDICES = "indices"
SKY = "sky"
MOST_TERMS = 2  # of a Gaussian process whose sky does not change with frequency

Row = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class EvaluatedPSD(PSD):
    """A user's function, as its values.

    Attributes:
        harmonics: The function at k/T for k from 1, which is all that a template needs.
    """

    harmonics: Floats | None = None

    def density(self, f: Floats, T: float) -> Floats:
        bins = np.rint(f * T).astype(int)
        known = np.asarray(self.harmonics)
        if not np.allclose(bins, f * T) or bins.min() < 1 or bins.max() > len(known):
            raise InputError("The spectrum was a function, and is not stored at these frequencies.")
        return known[bins - 1]


def rules_in(row: Row) -> tuple[Rule, ...]:
    """The terms of the process in a stored row. A term that it lacks has the index NaN."""
    nodes = row[NODES].reshape(MOST_TERMS, -1)
    power = row[POWER].reshape(MOST_TERMS, -1)
    rules = map(Rule, row[INDICES].tolist(), nodes, power)
    return tuple(rule for rule in rules if not np.isnan(rule.gamma))


class EvaluatedBackground(Background):
    """A `Background` that reads what the user's code gave from a store."""

    sky_params: Mapping[str, float]
    read: Callable[[int], Row] | None

    @classmethod
    def of(
        cls, description: Mapping[str, Any], default: Row, read: Callable[[int], Row] | None
    ) -> Self:
        """Make the background from its description, its default row, and a reader of the others."""
        arguments = dict(description)
        is_function = arguments["spectrum"] == "function"
        if is_function:  # any spectrum will do, until the stored one replaces it
            arguments |= {"spectrum": "powerlaw", "params": {"log10_A": -15.0, "gamma": 0.0}}
        sky_params = arguments.pop("sky_params")
        background = cls.restore(arguments)
        assert isinstance(background, cls)
        vars(background).update(sky_params=sky_params, read=read)

        if is_function:
            model = EvaluatedPSD(
                "function",
                None,
                description["params"],
                description["f_psd"],
                None,
                rules=rules_in(default),
                harmonics=default["harmonics"],
            )
            vars(background).update(spectrum="function", psd_model=model)
        return background

    def free_parameters(self) -> dict[str, float]:
        """Internal: the original background's parameters, and the number of the stored row."""
        own = {} if self.read is None else {ROW: -1.0}
        return super().free_parameters() | dict(self.sky_params) | own

    def with_params(self, **values: float) -> Self:
        """Internal: the background of one realisation. The values must include its row."""
        row_number = values.pop(ROW, -1)
        row = {} if self.read is None or row_number < 0 else self.read(int(row_number))
        model = self.psd_model
        of_sky = {key: values.pop(key) for key in self.sky_params if key in values}
        of_function = {}
        if isinstance(model, EvaluatedPSD):
            keys = parameters.flattened(model.params).keys() & values.keys()
            of_function = {key: values.pop(key) for key in keys}

        other = copy.copy(super().with_params(**values))
        vars(other).update(sky_params={**self.sky_params, **of_sky})
        if POWER in row:
            params = {**model.params, **parameters.updated(model.params, of_function)}
            vars(other).update(psd_model=replace(model, params=params, rules=rules_in(row)))
        if SKY in row:
            count = round((len(row[SKY]) / 4) ** 0.5)
            real, imaginary = row[SKY].reshape(2, 2, count, count)
            sky = sky_of_matrices(*(real + 1j * imaginary))
            vars(other).update(sky=sky, orf=sky)
        return other
