"""An ensemble's signals as plain data. A user's function or class is stored as its delays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of
from ..model.field import RandomField
from ..signals.background import Background
from ..signals.base import Signal, users_methods
from ..signals.evaluated import POWER, ROW, EvaluatedBackground, Row
from ..signals.registry import restore
from ..signals.stored import StoredDelays
from ..signals.tabulated import as_plain_signal
from ..simulation.prepared_simulation import PreparedSimulation
from . import user_code
from .identity import list_digest
from .store import Store
from .user_background import EvaluatedArray, UserBackground
from .user_code import UserSignal

# The names of arrays, before the number of a signal.
DELAYS = "delays_"
MOMENTS = "moments_"
SCALES = "scales_"
EVALUATED = "evaluated_"  # in the settings of a background, it also marks one that has such arrays

_LONGEST_LIST = 100
_FIELD_METHODS = {"prepare", "parameter_name", *(k for k in vars(RandomField) if k[0] != "_")}
_NESTED = ("sky", "table")  # parts of a description that may hold long lists


@dataclass
class StoredSignals:
    """An ensemble's signals, as its store holds them.

    Attributes:
        settings: Their descriptions.
        tables: The fixed arrays that those refer to.
        code: For each array that a user's code fills, realisation by realisation, what does that.
        scaled: The same for each array of scales.
        stored_as_fixed: Random signals that an earlier version stored as fixed delays, by array.
    """

    settings: dict[str, Any]
    tables: dict[str, Floats] = field(default_factory=dict)
    code: dict[str, UserSignal | EvaluatedArray] = field(default_factory=dict)
    scaled: dict[str, UserSignal] = field(default_factory=dict)
    stored_as_fixed: dict[str, UserSignal] = field(default_factory=dict)


def first_background(signals: Sequence[Signal]) -> Background | None:
    return next((signal for signal in signals if isinstance(signal, Background)), None)


def contents_of(
    simulation: PreparedSimulation,
    signals: Sequence[Signal],
    varied: Mapping[str, Floats],
    template_bins: int,
) -> StoredSignals:
    """What a store must hold of the signals.

    `varied` has the extremes of the varied parameters. `template_bins` is the number of bins of the
    optimal statistic, or 0 if that is not drawn.
    """
    background = first_background(signals)
    contents = StoredSignals({"background": None})
    for number, signal in enumerate(signals):
        descriptions = _descriptions(simulation, signal)
        code = _user_background(simulation, signal, varied)
        if code is not None:
            prefix = f"{EVALUATED}{number}_"
            descriptions = _as_evaluated(code, prefix, template_bins, contents)
        if signal is background and descriptions:
            contents.settings["background"] = _short_form(background, descriptions[0], contents)
            continue
        others = contents.settings.setdefault("signals", [])
        if not descriptions:
            user_signal = UserSignal(simulation, signal, varied)
            others.append(_as_delays(user_signal, len(others), varied, contents))
        for description in descriptions:
            others.append(_with_tables_apart(description, f"signal_{len(others)}", contents))
    return contents


def _short_form(
    background: Background, description: dict[str, Any], contents: StoredSignals
) -> dict[str, Any]:
    """The first background's description, less its kind and name where those are the usual ones."""
    short = dict(description)
    for key, usual in (("kind", "Background"), ("name", "gw")):
        if short.get(key) == usual:
            del short[key]
    if background.sky.changing:
        short["sky"] = _with_tables_apart(short["sky"], "sky", contents)
    return short


def signals_in(store: Store) -> list[Signal]:
    """The signals of a store, made again from its settings and arrays."""
    signals: list[Signal] = []
    for description in _descriptions_in(store):
        if "array" in description and description["kind"] == StoredDelays.__name__:
            signals.append(_stored_delays(store, description))
        elif EVALUATED in description:
            signals.append(_evaluated_background(store, description))
        else:
            signals.append(restore(_with_tables(store, description)))
    return signals


def row_parameters(store: Store) -> list[str]:
    """The name under which each background that has stored rows is told the realisation."""
    names = []
    for description in _descriptions_in(store):
        if EVALUATED in description and description[EVALUATED]["rows"]:
            name = description["name"]
            names.append(f"{'common' if name is None else name}_{ROW}")
    return names


def _descriptions_in(store: Store) -> list[dict[str, Any]]:
    first = store.settings["background"]
    others = list(store.settings.get("signals", ()))
    return others if first is None else [{"kind": "Background", "name": "gw"} | first, *others]


def _user_background(
    simulation: PreparedSimulation, signal: Signal, varied: Mapping[str, Floats]
) -> UserBackground | None:
    """What evaluates a background's function or varied sky. Other signals have none."""
    if not isinstance(signal, Background):
        return None
    (term,) = (term for term in simulation.terms if term.signal is signal)
    code = UserBackground(term, varied)
    return code if code.is_needed else None


def _as_evaluated(
    code: UserBackground, prefix: str, template_bins: int, contents: StoredSignals
) -> list[dict[str, Any]]:
    """The background's description, or none if only its delays can be stored."""
    if not code.is_possible:
        return []
    default_row = code.default_row(template_bins)
    for kind, values in default_row.items():
        contents.tables[f"{prefix}default_{kind}"] = values[None]
    for kind, array in code.arrays().items():
        contents.code[prefix + kind] = array

    arrays = {"prefix": prefix, "default": list(default_row), "rows": code.kinds}
    if code.is_function:  # each variance by itself, since they span many decades
        arrays["digest"] = user_code.digest(default_row[POWER] ** 0.1)
    return [{"kind": "Background", **code.description(), EVALUATED: arrays}]


def _evaluated_background(store: Store, description: Mapping[str, Any]) -> EvaluatedBackground:
    arguments = _with_tables(store, dict(description))
    del arguments["kind"]
    arrays = arguments.pop(EVALUATED)
    prefix = arrays["prefix"]
    default_row = {kind: store.read(f"{prefix}default_{kind}")[0] for kind in arrays["default"]}

    @lru_cache(maxsize=1)
    def read_chunk(chunk: int) -> dict[str, Floats]:
        return {kind: store.read(prefix + kind, store.rows(chunk)) for kind in arrays["rows"]}

    def read_row(index: int) -> Row:
        chunk, row = divmod(index, store.chunk_size)
        return {kind: rows[row] for kind, rows in read_chunk(chunk).items()}

    return EvaluatedBackground.of(arguments, default_row, read_row if arrays["rows"] else None)


def _descriptions(simulation: PreparedSimulation, signal: Signal) -> list[dict[str, Any]]:
    """The signal as one or more built-in ones; none if it takes the user's code to draw it."""
    prepared_signals = [term.prepared for term in simulation.terms if term.signal is signal]
    positions = positions_of(simulation.ideal_psrs)
    methods = users_methods(signal) & _FIELD_METHODS
    if isinstance(signal, Background) and methods:
        raise InputError(
            f"{type(signal).__name__} defines {' and '.join(sorted(methods))}, which is code and "
            "cannot be stored. Use Simulation.residuals for it."
        )
    description = prepared_signals[0].describe(positions)
    if description is not None:
        return [description]
    if simulation.options.old_release:  # those stored every subclass as its delays
        return []
    descriptions = []
    for prepared in prepared_signals:
        time_order = np.argsort(prepared.psrs[0].toas, kind="stable")
        plain = as_plain_signal(signal, prepared, time_order)
        description = None if plain is None else plain.describe(positions)
        if description is None:
            return []
        descriptions.append(description)
    return descriptions


def _with_tables_apart(
    description: dict[str, Any], prefix: str, contents: StoredSignals
) -> dict[str, Any]:
    """Long lists, as of a population's rows, become arrays: the settings are read often."""
    short = dict(description)
    for key, value in description.items():
        if isinstance(value, dict) and key in _NESTED:
            short[key] = _with_tables_apart(value, f"{prefix}_{key}", contents)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and len(value) > _LONGEST_LIST:
            contents.tables[f"{prefix}_{key}"] = value[None]
            short[key] = {"table": f"{prefix}_{key}", "digest": list_digest(value)}
    return short


def _with_tables(store: Store, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.keys() == {"table", "digest"}:
        return store.read(value["table"])[0]
    return {key: _with_tables(store, item) for key, item in value.items()}


def _as_delays(
    code: UserSignal, number: int, varied: Mapping[str, Floats], contents: StoredSignals
) -> dict[str, Any]:
    array = f"{DELAYS}{number}"
    trial = code.trial()
    is_varied = not varied.keys().isdisjoint(code.simulation.parameters)
    is_random = code.is_random
    if code.simulation.options.old_release:  # which judged that by a trial
        is_random = not np.array_equal(trial[0], trial[1])
    if is_random or is_varied:
        contents.code[array] = code
    else:
        contents.tables[array] = trial[:1]
        if code.is_random:
            contents.stored_as_fixed[array] = code
    description = {
        "kind": StoredDelays.__name__,
        "name": code.signal.name,
        "pulsars": [code.simulation.ideal_psrs[index].name for index in code.pulsars],
        "named_values": code.simulation.parameters,
        "random": is_random,
        "array": array,
        "digest": user_code.digest(trial),
    }
    if code.simulation.options.old_release:
        return description
    contents.tables[f"{MOMENTS}{number}"] = code.moments()
    if is_varied and code.states_moments:
        contents.scaled[f"{SCALES}{number}"] = code
    return description | {"traits": code.traits()}


def _stored_delays(store: Store, description: Mapping[str, Any]) -> StoredDelays:
    array = description["array"]
    moments = array.replace(DELAYS, MOMENTS)
    scales = array.replace(DELAYS, SCALES)
    return StoredDelays(
        **{key: description[key] for key in ("name", "pulsars", "named_values", "random")},
        read=partial(_read, store, array),
        traits=description.get("traits"),
        moments=store.read(moments) if "traits" in description else None,
        read_scales=partial(store.read, scales) if scales in store.arrays else None,
    )


def _read(store: Store, array: str, rows: slice) -> Floats:
    if array not in store.chunked:
        return np.repeat(store.read(array), rows.stop - rows.start, axis=0)
    return store.read(array, rows)
