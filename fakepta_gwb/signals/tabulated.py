"""Turn a user's subclass of a noise term into plain data, which an ensemble can store.

The data are tables of what the subclass's methods gave for one pulsar. The tabulated signal holds
no code, but it draws the same delays as the subclass and leaves the same record.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, Indices
from ..errors import InputError
from .base import Signal, users_methods
from .ecorr import Ecorr
from .prepared_signal import PreparedSignal
from .processes import PreparedProcess, Process, SharedWindow
from .selection import Mask, selected_rows
from .toas import Toas
from .white import PreparedWhiteNoise

# A subclass that defines one of these does more than choose and weight TOAs.
_DEEPER_METHODS = {"params", "with_params", "parameter_name", "prepare", "recorded_weight"}


class TabulatedProcess(Process):
    """A `Process` in one pulsar. The `table` holds its selection, weights and bins."""

    table: Mapping[str, Any]

    def __init__(self, *, table: Mapping[str, Any], **options: Any) -> None:
        super().__init__(**options)
        settings = {key: table[key] for key in ("whole_span", "amplitude_range", "shared")}
        vars(self).update(settings, table=table)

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

    def shared_window(self, psrs: Sequence[Toas]) -> SharedWindow:
        first, last = self.table["ends"]
        return SharedWindow((first, last), self.span(psrs[0]), self.components)


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedEcorr(Ecorr):
    """An `Ecorr` in one pulsar, in the TOAs whose `mask` is 1."""

    mask: Floats

    def select(self, psr: Toas) -> Mask:
        return np.asarray(self.mask) > 0


def as_plain_signal(signal: Signal, prepared: PreparedSignal, order: Indices) -> Signal | None:
    """Find the built-in signal that equals a user's signal in one pulsar.

    Args:
        signal: The user's signal.
        prepared: That signal, prepared for the pulsar.
        order: The order in which the tables are to list the pulsar's TOAs.

    Returns:
        The built-in signal, or None if there is none.
    """
    if users_methods(signal) & _DEEPER_METHODS:
        return None
    if not (signal.is_noise and signal.per_pulsar):
        return None

    psr = prepared.psrs[0]
    if isinstance(prepared, PreparedWhiteNoise):
        white_noise = prepared.record({}).signal(every_value=True)
        return replace(white_noise, pulsars=[psr.name])
    if isinstance(signal, Ecorr):
        mask = 1.0 * np.asarray(selected_rows(signal, psr))[order]
        return TabulatedEcorr(
            log10_ecorr=signal.log10_ecorr, name=signal.name, pulsars=[psr.name], mask=mask
        )
    if isinstance(prepared, PreparedProcess):
        return _as_plain_process(signal, prepared, order)
    return None


def _as_plain_process(
    signal: Signal, prepared: PreparedProcess, order: Indices
) -> TabulatedProcess | None:
    """The process as a table, or None if a table cannot have its spectrum and its parameters."""
    if prepared.signal.field.psd_model.name == "function":
        return None
    try:
        process = _tabulated_process(prepared, order)
    except InputError:  # for example, an amplitude that only the solar wind may have
        return None
    return process if process.params == signal.params else None


def _tabulated_process(prepared: PreparedProcess, order: Indices) -> TabulatedProcess:
    signal = prepared.signal
    (psr,) = prepared.psrs
    window = prepared.window
    span = prepared.engine.observations.T
    bins = signal.bin_count(psr) if window is None else window.bins

    def ordered(values: ArrayLike | None) -> Floats | None:
        if values is None:
            return None
        return np.broadcast_to(values, len(psr))[order].astype(float)

    table = {
        "mask": ordered(selected_rows(signal, psr)),
        "weight": ordered(signal.weight(psr)),
        "dm_scale": ordered(signal.dm_scale(psr)),
        "frequencies": None if bins is None else signal.frequencies(span, bins),
        "ends": None if window is None else list(window.ends),
        "whole_span": bool(signal.whole_span),
        "amplitude_range": signal.amplitude_range,
        "shared": bool(signal.shared),
    }
    psd_model = signal.field.psd_model
    options: dict[str, Any] = {
        "spectrum": signal.field.spectrum,
        "f_min": signal.field.f_min,
        "f_max": signal.field.f_max,
        "f_psd": psd_model.f_psd,
        "custom_psd": psd_model.table,
        **psd_model.params,
        "name": signal.name,
        "method": signal.method,
        "idx": signal.idx,
        "freqf": signal.freqf,
    }
    return TabulatedProcess(table=table, pulsars=[psr.name], components=bins, Tspan=span, **options)
