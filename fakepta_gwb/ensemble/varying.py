"""The priors and values that a user gives to parameters, turned into a store's settings.

`parameter_sampler` reads those settings, and describes their form.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from ..sampling.seeds import Seed
from ..signals.background import Background
from ..simulation.batches import fill_batch
from ..simulation.given_values import check_values
from ..simulation.prepared_simulation import PreparedSimulation
from . import identity, priors
from .name_patterns import Request, requests_of


@dataclass
class Sources:
    """Where the values of an ensemble's parameters come from.

    Attributes:
        settings: Their descriptions, for the store's settings.
        listed: The values that were given one by one, under the name of their array.
        tables: The samples of each chain, under the name of their array.
        extremes: The lowest and the highest value of each parameter that varies.
        has_unbounded_prior: Whether a prior's extremes are only its far tails.
    """

    settings: dict[str, Any] = field(default_factory=lambda: {"parameters": {}})
    listed: dict[str, Floats] = field(default_factory=dict)
    tables: dict[str, Floats] = field(default_factory=dict)
    extremes: dict[str, Floats] = field(default_factory=dict)
    has_unbounded_prior: bool = False


def sources_of(
    simulation: PreparedSimulation,
    background: Background | None,
    shorthands: Mapping[str, object],
    vary: Mapping[str, object] | None,
    count: int,
    seed: Seed,
) -> Sources:
    """`shorthands` has the arguments `log10_A` and `gamma`, which belong to the `background`."""
    varied = requests_of(simulation, vary)
    requests = varied | _shorthand_requests(simulation, background, shorthands, varied)
    sources = Sources()
    own_arrays = _note_fixed_values(sources, background)

    columns: list[Floats] = []
    for name, request in requests.items():
        source, values = _source(name, request, count, seed, sources)
        if name in own_arrays:
            source = _note_own_array(sources, own_arrays[name], source, values)
        elif values is not None:
            source = {"column": len(columns)}
            columns.append(values)
        if name in varied or name not in own_arrays:
            sources.settings.setdefault("vary", {})[name] = source
    if columns:
        table = np.column_stack(columns)
        sources.listed[identity.LISTED] = table
        sources.settings[identity.LISTED] = {"listed": identity.list_digest(table)}
    return sources


def check_extremes(simulation: PreparedSimulation, sources: Sources) -> None:
    """Draw at the extremes, so that a bad one fails now and not hours in."""
    residuals = [np.empty((2, len(psr))) for psr in simulation.psr_toas]
    try:
        check_values(simulation, sources.extremes)
        fill_batch(simulation, residuals, Seed(0), sources.extremes)
    except InputError as error:
        if not sources.has_unbounded_prior:
            raise
        raise InputError(
            f"{error} A prior such as Normal must be usable out to 6 sigma."
        ) from error


def _shorthand_requests(
    simulation: PreparedSimulation,
    background: Background | None,
    shorthands: Mapping[str, object],
    varied: Mapping[str, Request],
) -> dict[str, Request]:
    requests = {}
    for key, value in shorthands.items():
        if value is None:
            continue
        name = "" if background is None else background.parameter_name(key, "")
        if name not in simulation.parameters:
            raise InputError(f"{key} cannot vary: there is no background with that parameter.")
        if name in varied:
            raise InputError(f"{key} is given both as an argument and in vary; give one.")
        requests[name] = Request(value)
    return requests


def _note_fixed_values(sources: Sources, background: Background | None) -> dict[str, str]:
    """Start the background's amplitude and index as fixed. Returns each one's array, by name."""
    if background is None:
        return {}
    own_arrays = {}
    for key, value in background.psd_model.variable().items():
        sources.settings["parameters"][key] = {"fixed": value}
        own_arrays[background.parameter_name(key, "")] = key
    return own_arrays


def _note_own_array(
    sources: Sources, array: str, source: dict[str, Any], values: Floats | None
) -> dict[str, Any]:
    """Describe a parameter that has an array of its own. Returns a reference to that."""
    if values is not None:
        sources.listed[array] = values
        source = {"listed": identity.list_digest(values)}
    sources.settings["parameters"][array] = source
    return {"as": array}


def _source(
    name: str, request: Request, count: int, seed: Seed, sources: Sources
) -> tuple[dict[str, Any], Floats | None]:
    """The description of a prior, or else the values. It notes tables and extremes in `sources`."""
    value = request.value
    if isinstance(value, priors.Column):
        return _chain_source(name, value, request.from_pattern, sources), None
    quantiles = priors.quantile_function(value)
    if quantiles is not None:
        sources.extremes[name] = _extremes_of_prior(name, value)
        sources.has_unbounded_prior |= not isinstance(value, priors.Uniform)
        description = priors.describe(value)
        if description is not None:
            return description, None
        value = quantiles(priors.shares(seed, name, slice(0, count)))  # it cannot be stored

    if count == 2 and isinstance(value, tuple):
        raise InputError(f"{name}={value} is ambiguous: give Uniform{value} or a list.")
    size = 24 * count * (len(sources.extremes) + 1)
    limits.check_memory("The listed values", size, "Use priors.")
    values = _checks.one_each(name, value, count, "realisations (or a prior, such as a Chain)")
    sources.extremes[name] = np.array([values.min(), values.max()])
    return {}, values


def _chain_source(
    name: str, column: priors.Column, is_independent: bool, sources: Sources
) -> dict[str, Any]:
    label = column.chain.label
    sources.tables[label] = column.chain.values_by_row
    samples = column.chain.values_by_row[:, column.index]
    sources.extremes[name] = np.array([samples.min(), samples.max()])
    stream = name if is_independent else label  # columns with one stream take the same row
    return {"prior": "Chain", "table": label, "index": column.index, "stream": stream}


def _extremes_of_prior(name: str, prior: object) -> Floats:
    try:
        ends = priors.extremes(prior)
    except (TypeError, ValueError) as error:
        raise InputError(f"The prior of {name} is no frozen distribution: {error}.") from error
    return _checks.one_each(f"The prior of {name}", ends, 2, "ends")
