"""A user's subclass of a noise term as plain data: what its methods gave for one pulsar.

Such a signal draws the same delays as the subclass, and leaves the same record. An ensemble can
store it, since it holds no code.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Floats, Indices
from ..errors import InputError
from .base import Signal, users_methods
from .ecorr import Ecorr
from .prepared_signal import PreparedSignal
from .processes import PreparedProcess, Process, SharedWindow
from .selection import Mask
from .toas import Toas
from .white import PreparedWhiteNoise

# A subclass that defines one of these does more than choose and weight TOAs.
_DEEPER_METHODS = {"params", "with_params", "parameter_name", "prepare", "recorded_weight"}


class TabulatedProcess(Process):
    """A `Process` in one pulsar. The `table` holds its selection, weights and bins."""

    table: Mapping[str, Any]

    def __init__(self, *, table: Mapping[str, Any], **options: Any) -> None:
        super().__init__(**options)
        own = {key: table[key] for key in ("whole_span", "amplitude_range", "shared")}
        vars(self).update(own, table=table)

    @property
    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in super().arguments.items() if key not in self.table}

    def select(self, psr: Toas) -> Mask | None:
        return None if self.table["mask"] is None else np.asarray(self.table["mask"]) > 0

    def weight(self, psr: Toas) -> Floats | None:
        return self.table["weight"]

    def dm_scale(self, psr: Toas) -> Floats | None:
        return self.table["dm_scale"]

    def frequencies(self, span: float, count: int) -> Floats | None:
        return self.table["frequencies"]

    def bin_count(self, psr: Toas) -> int | None:
        return self.components

    def shared_window(self, psrs: Any) -> SharedWindow:
        first, last = self.table["ends"]
        return SharedWindow((first, last), self.span(psrs[0]), self.components)


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedEcorr(Ecorr):
    """An `Ecorr` in one pulsar, in the TOAs whose `mask` is 1."""

    mask: Floats

    def select(self, psr: Toas) -> Mask:
        return np.asarray(self.mask) > 0


def as_plain_signal(signal: Signal, prepared: PreparedSignal, order: Indices) -> Signal | None:
    """The built-in signal that this amounts to in one pulsar; None if there is none.

    Its tables have the pulsar's TOAs in this `order`.
    """
    if users_methods(signal) & _DEEPER_METHODS or not (signal.is_noise and signal.per_pulsar):
        return None
    names = [prepared.psrs[0].name]
    if isinstance(prepared, PreparedWhiteNoise):
        return replace(prepared.record({}).signal(every_value=True), pulsars=names)
    if isinstance(signal, Ecorr):
        mask = 1.0 * signal.select(prepared.psrs[0])[order]
        value = signal.log10_ecorr
        return TabulatedEcorr(log10_ecorr=value, name=signal.name, pulsars=names, mask=mask)
    if (
        not isinstance(prepared, PreparedProcess)
        or prepared.signal.field.psd_model.name == "function"
    ):
        return None
    try:
        process = _tabulated_process(prepared, order)
    except InputError:  # as for an amplitude that only the solar wind may have
        return None
    return process if process.params == signal.params else None


def _tabulated_process(prepared: PreparedProcess, order: Indices) -> TabulatedProcess:
    signal, (psr,), window = prepared.signal, prepared.psrs, prepared.window
    span = prepared.engine.observations.T
    bins = signal.bin_count(psr) if window is None else window.bins

    def ordered(values: Any) -> Floats | None:
        return None if values is None else np.broadcast_to(values, len(psr))[order].astype(float)

    table = {
        "mask": ordered(signal.select(psr)),
        "weight": ordered(signal.weight(psr)),
        "dm_scale": ordered(signal.dm_scale(psr)),
        "frequencies": None if bins is None else signal.frequencies(span, bins),
        "ends": window and list(window.ends),
        "whole_span": bool(signal.whole_span),
        "amplitude_range": signal.amplitude_range,
        "shared": bool(signal.shared),
    }
    field, model = signal.field, signal.field.psd_model
    options: dict[str, Any] = {"spectrum": field.spectrum}
    options |= {"f_min": field.f_min, "f_max": field.f_max}
    options |= {"f_psd": model.f_psd, "custom_psd": model.table, **model.params}
    options |= {key: getattr(signal, key) for key in ("name", "method", "idx", "freqf")}
    return TabulatedProcess(table=table, pulsars=[psr.name], components=bins, Tspan=span, **options)
