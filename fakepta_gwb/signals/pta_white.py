"""The white noise of an enterprise model, as far as it is that of whole backends.

That part becomes an ordinary `WhiteNoise`, so that a mock's noise values, par files and analyses
all describe it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .ecorr import unit_epochs
from .prepared_signal import PreparedSignal
from .pta_terms import PtaPulsar, PtaTerm, check_same_toas, is_kernel_ecorr, is_stock_white_noise
from .selection import Mask
from .simulation_options import SimulationOptions
from .toas import Toas
from .white import T2, TN, WhiteNoise, white_key

_ECORR = "log10_ecorr"


@dataclass(frozen=True, eq=False, kw_only=True)
class PtaWhiteNoise(WhiteNoise):
    """One pulsar's `WhiteNoise`, whose parameters have their names in an enterprise model.

    Attributes:
        names: The model's name for each of the usual ones. Several backends may share one.
        digest: The checksum of the TOAs that the model was built on.
    """

    names: Mapping[str, str]
    digest: str

    replaces_dictionary = True

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Internal: the parameter's name in the model."""
        usual_name = super().parameter_name(key, pulsar)
        return self.names.get(usual_name, usual_name)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the noise for its pulsar."""
        for psr in psrs:
            check_same_toas(psr, self.digest)
        return super().prepare(psrs, drawing)


class _Value(NamedTuple):
    """One EFAC, EQUAD or ECORR of a model. A plain number has no `name`."""

    kind: str
    mask: Mask
    name: str | None
    value: float


def split_white_noise(
    pulsar: PtaPulsar, terms: Sequence[PtaTerm]
) -> tuple[PtaWhiteNoise, list[PtaTerm]]:
    """The part of these white-noise terms that belongs to whole backends, and the other terms."""
    psr = pulsar.toas
    taken: dict[tuple[str, str], _Value] = {}  # by backend and kind
    others = []
    for term in terms:
        by_backend = _by_backend(psr, _values_of(term))
        if by_backend and not _clashes([*taken, *by_backend]):
            taken |= by_backend
        else:
            others.append(term)

    tables: dict[str, Any] = {"efac": dict.fromkeys(psr.backends[0], 0.0)}
    names = {}
    for (backend, kind), value in taken.items():
        tables.setdefault(kind, {})[backend] = value.value
        if value.name is not None:
            names[white_key(psr.name, backend, kind)] = value.name
    return PtaWhiteNoise(**tables, pulsars=psr.name, names=names, digest=pulsar.digest), others


def _values_of(term: PtaTerm) -> list[_Value]:
    """The values of one of enterprise's stock signals. Any other has none."""
    signal = term.signal
    if is_kernel_ecorr(signal):
        names = {key: parameter.name for key, parameter in signal._params.items()}
        masks = signal._masks
        return [
            _Value(_ECORR, masks[key], name, term.own_values[name]) for key, name in names.items()
        ]
    if not is_stock_white_noise(signal) or signal.signal_name not in (
        "measurement_noise",
        "tnequad",
    ):
        return []

    values = []
    for key, mask in zip(signal._keys, signal._masks, strict=True):
        function = signal._ndiag[key]
        if function._funcs:  # a value that is itself a function of other parameters
            return []
        for kind, parameter in function._params.items():
            values.append(_Value(kind, mask, parameter.name, term.own_values[parameter.name]))
        values += [_Value(kind, mask, None, value) for kind, value in function._defaults.items()]
    return values


def _by_backend(psr: Toas, values: Sequence[_Value]) -> dict[tuple[str, str], _Value]:
    """The values by backend and kind. It is empty unless each is the only one of whole backends."""
    backends, backend_of_toa = psr.backends
    pairs = []
    for value in values:
        indices = np.unique(backend_of_toa[value.mask])
        if np.ndim(value.value) or not np.array_equal(np.isin(backend_of_toa, indices), value.mask):
            return {}
        if value.kind == _ECORR and not _has_epochs_of_backends(psr, value.mask, indices):
            return {}
        pairs += [((backends[index], value.kind), value) for index in indices]
    return {} if _clashes([key for key, _ in pairs]) else dict(pairs)


def _has_epochs_of_backends(psr: Toas, mask: Mask, backend_indices: np.ndarray) -> bool:
    """Whether one ECORR for these backends is the same as one for each of them."""
    together = unit_epochs(psr.toas, mask).numbers
    apart = [unit_epochs(psr.toas, psr.backends[1] == index).numbers for index in backend_indices]
    has_same_toas = np.array_equal(together > 0, np.any(apart, axis=0))
    return has_same_toas and together.max() == sum(numbers.max() for numbers in apart)


def _clashes(keys: list[tuple[str, str]]) -> bool:
    """Whether a backend has one kind of value twice. The two kinds of EQUAD count as one."""
    kinds = [(backend, TN if kind == T2 else kind) for backend, kind in keys]
    return len(set(kinds)) < len(kinds)
