"""Where each realisation's parameters come from: as the user gives them, and as a store has them.

The first background's `log10_A` and `gamma` have arrays of their own, described under "parameters"
in the settings. All that `vary` names are described under "vary", and share the array `varied`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError, listing, warn
from ..model.description import is_plain
from ..noise.dictionary import NAMED_PROCESSES
from ..sampling.seeds import Seed
from ..signals.background import Background
from ..simulation.batches import fill_batch
from ..simulation.given_values import check_values, parameter_named
from ..simulation.prepared_simulation import PreparedSimulation
from . import identity, noise_switches, priors
from .store import Store

VARIED = "varied"


@dataclass
class Sources:
    """Settings for a store, the arrays that they refer to, and the extremes of each parameter."""

    settings: dict[str, Any] = field(default_factory=lambda: {"parameters": {}})
    listed: dict[str, Floats] = field(default_factory=dict)
    tables: dict[str, Floats] = field(default_factory=dict)
    extremes: dict[str, Floats] = field(default_factory=dict)


def sources_of(
    simulation: PreparedSimulation,
    main: Background | None,
    given: Mapping[str, Any],
    vary: Mapping[str, Any] | None,
    count: int,
    seed: Seed,
) -> Sources:
    """`given` holds the arguments `log10_A` and `gamma`, which belong to the `main` background."""
    sources, named = Sources(), _expanded(simulation, vary)
    variable = main.psd_model.variable() if main else {}
    own = {main.parameter_name(key, ""): key for key in variable} if main else {}
    sources.settings["parameters"] = {key: {"fixed": value} for key, value in variable.items()}
    wanted = dict(named)
    for key, value in ((key, value) for key, value in given.items() if value is not None):
        if main is None or (name := main.parameter_name(key, "")) not in simulation.parameters:
            raise InputError(f"{key} cannot vary: there is no background with that parameter.")
        if name in wanted:
            raise InputError(f"{key} is given both as an argument and in vary; give one.")
        wanted[name] = (value, False)
        named |= {} if name in own else {name: wanted[name]}
    columns: list[Floats] = []
    for name, (value, apart) in wanted.items():
        _check_storable(simulation, name)
        source, values = _source(name, value, apart, count, seed, sources)
        if values is not None and name in own:
            source, sources.listed[own[name]] = {"listed": identity.list_digest(values)}, values
        elif values is not None:
            source = {"column": len(columns)}
            columns.append(values)
        if name in own:
            sources.settings["parameters"][own[name]], source = source, {"as": own[name]}
        if name in named:
            sources.settings.setdefault("vary", {})[name] = source
    if columns:
        sources.listed[identity.LISTED] = table = np.column_stack(columns)
        sources.settings[identity.LISTED] = {"listed": identity.list_digest(table)}
    return sources


def check_extremes(
    simulation: PreparedSimulation, extremes: Mapping[str, Floats], unbounded: bool
) -> None:
    """Draw at the extremes, so that a bad one fails now and not hours in."""
    try:
        check_values(simulation, extremes)
        fill_batch(
            simulation, [np.empty((2, len(psr))) for psr in simulation.psr_toas], Seed(0), extremes
        )
    except InputError as error:
        if not unbounded:
            raise
        raise InputError(
            f"{error} A prior such as Normal must be usable out to 6 sigma."
        ) from error


class ParameterSampler:
    """The parameters of a store's realisations, drawn again or read from it."""

    def __init__(self, store: Store, main: Background | None) -> None:
        self._store, settings = store, store.settings
        self._seed, self._own = Seed(settings["seed"]), settings["parameters"]
        self._vary = settings.get("vary", {})
        self._long = {key: main.parameter_name(key, "") for key in self._own} if main else {}
        self._table: Callable[[str], Floats] = cache(store.read)
        self._priors: dict[str, Any] = {}

    @property
    def any_vary(self) -> bool:
        return bool(self._vary) or any("fixed" not in source for source in self._own.values())

    def draw(self, rows: slice) -> dict[str, Floats]:
        """Those that differ between realisations, under enterprise's names."""
        values = {}
        for key, source in self._own.items():
            if "listed" in source:
                values[self._long[key]] = self._store.read(key, rows)
            elif source.get("prior") in ("Uniform", "Normal"):
                values[self._long[key]] = priors.draw_singly(
                    priors.restore(source), key, self._seed, rows
                )
            elif "prior" in source:
                values[self._long[key]] = self._from_prior(self._long[key], source, rows)
        has_list = identity.LISTED in self._store.settings
        listed = self._store.read(identity.LISTED, rows) if has_list else np.empty((0, 0))
        for name, source in self._vary.items():
            if "prior" in source:
                values[name] = self._from_prior(name, source, rows)
            elif "column" in source:
                values[name] = listed[:, source["column"]]
        return values

    def arrays(self, values: Mapping[str, Floats], size: int) -> dict[str, Floats]:
        """What the store's arrays gain from these values."""
        own = {
            key: np.broadcast_to(values.get(self._long[key], source.get("fixed", np.nan)), size)
            for key, source in self._own.items()
            if "listed" not in source
        }
        return own | (
            {VARIED: np.column_stack([values[k] for k in self._vary])} if self._vary else {}
        )

    def _from_prior(self, name: str, source: Mapping[str, Any], rows: slice) -> Floats:
        shares = priors.shares(self._seed, source.get("stream", name), rows)
        if source["prior"] == "Chain":
            table = self._table(source["table"])
            return table[(shares * len(table)).astype(np.intp), source["index"]]
        if name not in self._priors:
            self._priors[name] = priors.restore(source)
        return np.asarray(self._priors[name].ppf(shares), float)


def _expanded(
    simulation: PreparedSimulation, vary: Mapping[str, Any] | None
) -> dict[str, tuple[Any, bool]]:
    """Each parameter's source, and whether a pattern gave it. A whole name beats a pattern."""
    if vary is None:
        return {}
    if not isinstance(vary, Mapping):
        raise InputError(f"vary must map names to priors or values, not {_checks.shown(vary)}.")
    exact: dict[str, tuple[Any, bool]] = {}
    matched: dict[str, tuple[Any, bool]] = {}
    for pattern, value in vary.items():
        is_pattern = "*" in str(pattern) and pattern not in simulation.parameters
        found = matched if is_pattern else exact
        for name in _matching(simulation, pattern) if is_pattern else [_named(simulation, pattern)]:
            if name in found:
                raise InputError(f"vary gives {name} twice, the second time as {pattern!r}.")
            found[name] = (value, is_pattern)
    return dict(sorted((matched | exact).items()))


def _matching(simulation: PreparedSimulation, pattern: str) -> list[str]:
    first, *middle, last = map(re.escape, pattern.split("*"))
    # Atomic groups keep a pattern with many stars from backtracking.
    expression = re.compile(
        first + "".join(f"(?>.*?{term})" for term in middle) + f".*{last}", re.S
    )
    if names := list(filter(expression.fullmatch, simulation.parameters)):
        _report_partial_match(simulation, pattern, names)
        return names
    off = noise_switches.parameters_that_are_off(simulation)
    if arguments := [argument for name, argument in off.items() if expression.fullmatch(name)]:
        raise noise_switches.refusal(pattern, arguments)
    raise InputError(f"No parameter matches {_checks.shown(pattern)}.{_hint(simulation, pattern)}")


def _named(simulation: PreparedSimulation, name: str) -> str:
    try:
        return parameter_named(simulation, name)
    except InputError:
        if (argument := noise_switches.parameters_that_are_off(simulation).get(name)) is None:
            raise
    raise noise_switches.refusal(name, [argument])


def _hint(simulation: PreparedSimulation, pattern: str) -> str:
    """A pattern for a like parameter of each pulsar, never one that would match a background's."""
    for name, kind in NAMED_PROCESSES.items():
        if f"{name}_" in pattern and all(term.signal.name != name for term in simulation.terms):
            return f" No pulsar has {name}. {_give_to_all(kind.__name__)}"
    general = {
        "*" + name.removeprefix(term.prepared.psrs[0].name)
        for term in simulation.terms
        if term.signal.per_pulsar
        for name in term.names.values()
    }
    return _checks.suggestion(pattern, sorted(general))


def _report_partial_match(simulation: PreparedSimulation, pattern: str, names: list[str]) -> None:
    """Warn if a pattern for all pulsars finds its red, DM or chromatic noise in only some."""
    matched = set(names)
    for name, kind in NAMED_PROCESSES.items() if pattern.startswith("*") else ():
        parts = [term for term in simulation.terms if term.signal.name == name]
        varied = [term for term in parts if not matched.isdisjoint(term.names.values())]
        if varied and len(parts) < len(simulation.ideal_psrs):
            holders = listing((term.prepared.psrs[0].name for term in varied), 4)
            warn(
                f"{pattern!r} matches the {name} of {len(varied)} of {len(simulation.ideal_psrs)} "
                f"pulsars ({holders}); the others have none. {_give_to_all(kind.__name__)}"
            )


def _give_to_all(kind: str) -> str:
    return f"To give it to all, add signals.{kind}(log10_A=..., gamma=...) to the signals."


def _source(
    name: str, value: Any, apart: bool, count: int, seed: Seed, sources: Sources
) -> tuple[dict[str, Any], Floats | None]:
    """The description of a prior, or else the values. It notes tables and extremes in `sources`."""
    if isinstance(value, priors.Column):
        label, table = value.chain.label, value.chain.values_by_row
        sources.tables[label], column = table, table[:, value.index]
        sources.extremes[name] = np.array([column.min(), column.max()])
        place = {"table": label, "index": value.index, "stream": name if apart else label}
        return {"prior": "Chain"} | place, None
    if (quantiles := priors.quantile_function(value)) is not None:
        try:
            ends = priors.extremes(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"The prior of {name} is no frozen distribution: {error}.") from error
        sources.extremes[name] = _checks.one_each(f"The prior of {name}", ends, 2, "ends")
        if (description := priors.describe(value)) is not None:
            return description, None
        value = quantiles(priors.shares(seed, name, slice(0, count)))
    if count == 2 and isinstance(value, tuple):
        raise InputError(f"{name}={value} is ambiguous: give Uniform{value} or a list.")
    limits.check_memory(
        "The listed values", 24 * count * (len(sources.extremes) + 1), "Use priors."
    )
    values = _checks.one_each(name, value, count, "realisations (or a prior, such as a Chain)")
    sources.extremes[name] = np.array([values.min(), values.max()])
    return {}, values


def _check_storable(simulation: PreparedSimulation, name: str) -> None:
    for term in simulation.terms:
        sky = getattr(term.signal, "sky", None)
        if (
            sky is not None
            and not is_plain(sky)
            and name in (term.names[f"sky_{k}"] for k in sky.params)
        ):
            raise InputError(
                f"{name} cannot vary in an ensemble: the sky {type(sky).__name__} is code, and "
                "only its matrix can be stored. Use Simulation.residuals for it."
            )
