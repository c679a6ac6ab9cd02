"""An ensemble's signals as plain data. A user's function or class is stored as its delays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of
from ..model.field import RandomField
from ..signals.background import Background
from ..signals.base import Signal, users_methods
from ..signals.registry import restore
from ..signals.stored import StoredDelays
from ..signals.tabulated import as_plain_signal
from ..simulation.prepared_simulation import PreparedSimulation
from . import user_code
from .identity import list_digest
from .store import Store
from .user_code import UserSignal

# The names of arrays, before the number of a signal.
DELAYS = "delays_"
MOMENTS = "moments_"
SCALES = "scales_"

_LONGEST_LIST = 100
_FIELD_METHODS = {"prepare", "parameter_name", *(k for k in vars(RandomField) if k[0] != "_")}
_NESTED = ("sky", "table")  # parts of a description that may hold long lists


@dataclass
class StoredSignals:
    """An ensemble's signals, as its store holds them.

    Attributes:
        settings: Their descriptions.
        tables: The fixed arrays that those refer to.
        code: For each array of delays that differ between realisations, what draws them.
        scaled: The same for each array of scales.
        doubtful: Random signals that an earlier version stored as fixed delays, by array.
    """

    settings: dict[str, Any]
    tables: dict[str, Floats] = field(default_factory=dict)
    code: dict[str, UserSignal] = field(default_factory=dict)
    scaled: dict[str, UserSignal] = field(default_factory=dict)
    stored_as_fixed: dict[str, UserSignal] = field(default_factory=dict)


def first_background(signals: Sequence[Signal]) -> Background | None:
    return next((signal for signal in signals if isinstance(signal, Background)), None)


def contents_of(
    simulation: PreparedSimulation, signals: Sequence[Signal], varied: Mapping[str, Floats]
) -> StoredSignals:
    """What a store must hold of the signals. `varied` has the extremes of varied parameters."""
    background = first_background(signals)
    contents = StoredSignals({"background": None})
    for signal in signals:
        descriptions = _descriptions(simulation, signal)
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
    settings = store.settings
    signals: list[Signal] = []
    if settings["background"] is not None:
        signals.append(Background.restore(_with_tables(store, settings["background"])))
    for description in settings.get("signals", ()):
        if "array" in description and description["kind"] == StoredDelays.__name__:
            signals.append(_stored_delays(store, description))
        else:
            signals.append(restore(_with_tables(store, description)))
    return signals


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
