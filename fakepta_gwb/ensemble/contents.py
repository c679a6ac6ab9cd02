"""An ensemble's signals as plain data. A user's function or class is stored as its delays."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Floats
from ..mixing import Mixer
from ..model.correlations import positions_of
from ..sampling.seeds import Seed
from ..signals.background import Background
from ..signals.base import Signal, restore
from ..signals.stored import StoredDelays
from .identity import list_digest
from .store import Store

_LONGEST_LIST = 100


class Code:
    """A user's signal, by itself. Only the process that was given it can draw it."""

    def __init__(self, mixer: Mixer, signal: Signal) -> None:
        bare = replace(mixer.recipe, white="none", red="none", post_fit=False)
        self.mixer = Mixer(mixer.blanks, [signal], bare)
        self.pulsars = sorted({index for part in self.mixer.parts for index in part.pulsars})

    def delays(self, rows: slice, seed: Seed, values: Mapping[str, Floats]) -> Floats:
        """Its pulsars side by side, each in time order as in the store."""
        views = self.mixer.views
        out = [np.empty((rows.stop - rows.start, len(psr))) for psr in views]
        self.mixer.fill(out, seed.skipping(rows.start), values)
        return np.hstack(
            [out[i][:, np.argsort(views[i].toas, kind="stable")] for i in self.pulsars]
        )


@dataclass
class Contents:
    """Settings for a store, the fixed delays that they refer to, and the code for the others."""

    settings: dict[str, Any]
    tables: dict[str, Floats] = field(default_factory=dict)
    code: dict[str, Code] = field(default_factory=dict)


def first_background(signals: Sequence[Signal]) -> Background | None:
    return next((signal for signal in signals if isinstance(signal, Background)), None)


def contents_of(mixer: Mixer, signals: Sequence[Signal], varied: Mapping[str, Any]) -> Contents:
    positions, main = positions_of(mixer.blanks), first_background(signals)
    contents = Contents({"background": None})
    for signal in signals:
        plan = next(part.plan for part in mixer.parts if part.plan.signal is signal)
        description = plan.describe(positions)
        if signal is main and description is not None:
            usual = {"kind": "Background", "name": "gw"}
            own = {k: v for k, v in description.items() if k not in usual or v != usual[k]}
            if main.sky.changing:
                own["sky"] = _with_tables_apart(own["sky"], "sky", contents)
            contents.settings["background"] = own
            continue
        others = contents.settings.setdefault("signals", [])
        if description is None:
            others.append(_as_delays(mixer, signal, f"delays_{len(others)}", varied, contents))
        else:
            others.append(_with_tables_apart(description, f"signal_{len(others)}", contents))
    return contents


def signals_in(store: Store) -> list[Signal]:
    settings, signals = store.settings, list[Signal]()
    if settings["background"] is not None:
        signals.append(Background.restore(_with_tables(store, settings["background"])))
    for description in settings.get("signals", ()):
        if "array" in description and description["kind"] == StoredDelays.__name__:
            own = {key: description[key] for key in ("name", "pulsars", "named_values", "random")}
            signals.append(StoredDelays(**own, read=partial(_read, store, description["array"])))
        else:
            signals.append(restore(_with_tables(store, description)))
    return signals


def _with_tables_apart(description: dict[str, Any], prefix: str, held: Contents) -> dict[str, Any]:
    """Long lists, as of a population's rows, become arrays: the settings are read often."""
    short = dict(description)
    for key, value in description.items():
        if isinstance(value, dict) and key == "sky":
            short[key] = _with_tables_apart(value, f"{prefix}_{key}", held)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and len(value) > _LONGEST_LIST:
            held.tables[f"{prefix}_{key}"] = value[None]
            short[key] = {"table": f"{prefix}_{key}", "digest": list_digest(value)}
    return short


def _with_tables(store: Store, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.keys() == {"table", "digest"}:
        return store.read(value["table"])[0]
    return {key: _with_tables(store, item) for key, item in value.items()}


def _as_delays(
    mixer: Mixer, signal: Signal, array: str, varied: Mapping[str, Any], contents: Contents
) -> dict[str, Any]:
    code = Code(mixer, signal)
    probe = code.delays(slice(0, 2), Seed(0), {})
    random = not np.array_equal(*probe)
    if random or not varied.keys().isdisjoint(code.mixer.parameters):
        contents.code[array] = code
    else:
        contents.tables[array] = probe[:1]
    # To six digits, since sines differ in the last ones between a cluster's machines.
    rounded = np.rint(1e6 * probe / (np.abs(probe).max() or 1.0)).astype(np.int64)
    return {
        "kind": StoredDelays.__name__,
        "name": signal.name,
        "pulsars": [mixer.blanks[index].name for index in code.pulsars],
        "named_values": code.mixer.parameters,
        "random": random,
        "array": array,
        "digest": f"{hashlib.sha256(rounded.tobytes()).hexdigest()} {np.abs(probe).max():.6g}",
    }


def _read(store: Store, array: str, rows: slice) -> Floats:
    if array not in store.chunked:
        return np.repeat(store.read(array), rows.stop - rows.start, axis=0)
    return store.read(array, rows)
