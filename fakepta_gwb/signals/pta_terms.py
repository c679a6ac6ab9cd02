"""One signal of an enterprise `PTA` in one pulsar, evaluated by enterprise's own objects.

This is the only module that reaches into those objects, apart from `pta_white`. It describes
enterprise 3.5.0.
"""

import copy
import hashlib
import re
import threading
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, listing
from ..model import parameters
from .ecorr import unit_epochs
from .toas import Toas

Values = Mapping[str, Any]  # by enterprise's names; a vector parameter has an array

_TIMING_MODELS = ("linear timing model", "marginalizing linear timing model")
_WAVE_NAME = re.compile(r"(?<![a-z])(gwb?|cu?rn|cg?w|common)(?![a-z])", re.IGNORECASE)
_SAME_POSITION = 1e-6  # radians
_IN_ENTERPRISE = threading.RLock()  # its signals keep their last results in attributes


class PtaPulsar:
    """The pulsar that a model was built on.

    Attributes:
        source: enterprise's own pulsar.
        toas: Its observations.
    """

    def __init__(self, collection: Any) -> None:
        self.source = _pulsar_of(collection)
        self.toas = Toas(self.source)
        self.digest = digest_of(self.toas)
        self._order = _standard_order(self.toas)

    def rows_for(self, psr: Toas) -> Indices:
        """For each TOA of `psr`, its row in this pulsar. It is an error if their TOAs differ."""
        check_same_toas(psr, self.digest)
        if not np.allclose(psr.pos, self.toas.pos, rtol=0, atol=_SAME_POSITION):
            raise InputError(
                f"The PTA was built with {psr.name} at another position. Build it on these pulsars."
            )
        rows = np.empty(len(psr), np.intp)
        rows[_standard_order(psr)] = self._order
        return rows


def digest_of(psr: Toas) -> str:
    """A checksum of the times, radio frequencies, errors and backends, whatever their order."""
    order = _standard_order(psr)
    digest = hashlib.sha256("\0".join(psr.backends[0]).encode(errors="replace"))
    for values in (psr.toas, psr.freqs, psr.toaerrs, psr.backends[1]):
        digest.update(np.asarray(values, float)[order].tobytes())
    return digest.hexdigest()


def check_same_toas(psr: Toas, digest: str) -> None:
    if digest_of(psr) != digest:
        raise InputError(
            f"The PTA was built on other TOAs than those of {psr.name}: their times, radio "
            "frequencies, errors or backends differ. Build it on these pulsars, after any slicing, "
            "averaging, extending or merging."
        )


def _standard_order(psr: Toas) -> Indices:
    return np.lexsort((psr.backends[1], psr.toaerrs, psr.freqs, psr.toas))


def _pulsar_of(collection: Any) -> Any:
    """A `SignalCollection` keeps no pulsar, but the functions inside its signals do."""
    for signal in collection.signals:
        for attribute in vars(signal).values():
            functions = attribute.values() if isinstance(attribute, dict) else [attribute]
            for function in functions:
                if getattr(function, "_psr", None) is not None:
                    return function._psr
    raise InputError(f"The model of {collection.psrname} does not show which TOAs it is for.")


def is_timing_model(signal: Any) -> bool:
    return signal.signal_name in _TIMING_MODELS


def is_kernel_ecorr(signal: Any) -> bool:
    return is_stock_white_noise(signal) and signal.signal_name.startswith("ecorr_")


def is_stock_white_noise(signal: Any) -> bool:
    return type(signal).__module__ == "enterprise.signals.white_signals"


class PtaTerm:
    """One of enterprise's signals in one pulsar. The user's object is never called or changed.

    Args:
        signal: enterprise's signal.
        pulsar: The pulsar that it was built on.
        given: The user's values.

    Attributes:
        own_values: The value of each of its parameters, whether free or constant.
        free: Those of the free parameters. A vector x is listed as x_0, x_1 and so on.
    """

    def __init__(self, signal: Any, pulsar: PtaPulsar, given: Values) -> None:
        self.signal = copy.copy(signal)
        self.pulsar = pulsar
        self.label = f"{signal.signal_id or signal.signal_name} of {pulsar.toas.name}"
        self._given = given
        self._forget(keep_basis=False)
        if hasattr(signal, "_delay"):  # the model of the ephemeris writes into this array
            self.signal._delay = np.array(signal._delay)

        self.own_values = _values_of(list(signal._params.values()), given, self.label)
        free_names = [parameter.name for parameter in signal.params]
        self.free = parameters.flattened({name: self.own_values[name] for name in free_names})

    @property
    def is_common(self) -> bool:
        """Whether it correlates different pulsars."""
        return self.signal.signal_type == "common basis" and not self.signal._coefficients

    @property
    def is_noise(self) -> bool:
        """Whether the optimal statistic allows for it. enterprise's objects do not say."""
        if self.is_common or _WAVE_NAME.search(str(self.signal.signal_id)):
            return False
        if self.signal.signal_type != "deterministic":
            return True
        # A delay is the pulsar's own if its parameters are. All may share the solar wind's density.
        prefixes = (f"{self.pulsar.toas.name}_", "n_earth")
        return all(name.startswith(prefixes) for name in self.own_values)

    def values_with(self, changes: Mapping[str, float]) -> Values:
        """The values to evaluate it with. `changes` has some of the names in `free`."""
        changed = parameters.updated(self.own_values, changes)
        return ChainMap(changed, self.own_values, self._given)  # type: ignore[arg-type]

    def at_frequencies(self, freqs: Floats) -> "PtaTerm":
        """The same term for TOAs at other radio frequencies, in MHz."""
        with _IN_ENTERPRISE:
            signal = type(self.signal)(_AtFrequencies(self.pulsar.source, freqs))
        return PtaTerm(signal, self.pulsar, ChainMap(self.own_values, self._given))  # type: ignore[arg-type]

    def delay(self, values: Values) -> Floats | None:
        """The deterministic delay in seconds, if there is one."""
        delay = self._call("get_delay", values)
        return None if np.ndim(delay) == 0 else np.array(delay, float)

    def variances(self, values: Values) -> Floats | None:
        """The variance of each TOA in s^2, if it is white noise."""
        if self.signal.signal_type != "white noise" or is_kernel_ecorr(self.signal):
            return None
        variances = self._call("get_ndiag", values)
        if not isinstance(variances, np.ndarray) or variances.shape != (len(self.pulsar.toas),):
            raise InputError(f"{self.label} cannot be drawn: it is no variance for each TOA.")
        return np.array(variances, float)

    def basis(self, values: Values) -> Floats | None:
        """The basis of a process, shaped (TOAs, k). It stays the same object until it changes."""
        if not is_kernel_ecorr(self.signal):
            return self._call("get_basis", values)
        if "_epoch_basis" not in vars(self):
            toas = self.pulsar.toas.toas
            epochs = [unit_epochs(toas, mask).matrix()[:, 1:] for mask in self._ecorr_masks()]
            self._epoch_counts = [matrix.shape[1] for matrix in epochs]
            self._epoch_basis = np.hstack([matrix.toarray() for matrix in epochs])
        return self._epoch_basis

    def prior(self, values: Values) -> Floats:
        """The variances of the basis's k coefficients, or their (k, k) covariance."""
        if not is_kernel_ecorr(self.signal):
            return np.array(self._call("get_phi", values), float)
        self.basis(values)
        log10_ecorrs = [values[self.signal._params[key].name] for key in sorted(self.signal._masks)]
        return np.repeat(100.0 ** np.array(log10_ecorrs, float), self._epoch_counts)

    def correlation(self, other: "PtaTerm", values: Values) -> Floats:
        """A common process's overlap reduction function: one number, or one for each column."""
        with _IN_ENTERPRISE:
            found = type(self.signal)._orf(self.signal._psrpos, other.signal._psrpos, params=values)
        return np.asarray(found, float)

    @property
    def correlation_names(self) -> list[str]:
        """The parameters of that function."""
        return [parameter.name for parameter in type(self.signal)._orf._params.values()]

    def cross_prior(self, other: "PtaTerm", values: Values) -> Floats:
        """The covariance of a common process's coefficients in two pulsars, as `prior` gives it."""
        with _IN_ENTERPRISE:
            return np.array(self.signal.get_phicross(self.signal, other.signal, values), float)

    def has_extra_likelihood(self, values: Values) -> bool:
        """Whether it adds a term to the likelihood that no delay or covariance describes."""
        return bool(self._call("get_logsignalprior", values) != 0)

    def _ecorr_masks(self) -> list[Floats]:
        return [self.signal._masks[key] for key in sorted(self.signal._masks)]

    def _call(self, method: str, values: Values) -> Any:
        with _IN_ENTERPRISE:
            self._forget(keep_basis=True)
            try:
                return getattr(self.signal, method)(values)
            except (TypeError, ValueError, KeyError, IndexError, ArithmeticError) as error:
                raise InputError(f"enterprise cannot evaluate {self.label}: {error!r}.") from error

    def _forget(self, keep_basis: bool) -> None:
        """Drop enterprise's caches, which answer the values A, B and A with the prior of B."""
        attributes = vars(self.signal)
        for name in [name for name in attributes if name.startswith("_cache_")]:
            if not (keep_basis and name.endswith("_construct_basis")):
                del attributes[name]


class _AtFrequencies:
    """A pulsar that is the same as another, apart from its radio frequencies."""

    def __init__(self, source: Any, freqs: Floats) -> None:
        self._source = source
        self.freqs = freqs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)


def _values_of(own_parameters: list[Any], given: Values, label: str) -> dict[str, Any]:
    """Each parameter's value. The user's comes before that of a constant, as in enterprise."""
    values: dict[str, Any] = {}
    missing = []
    for parameter in own_parameters:
        name = parameter.name
        size = getattr(parameter, "size", None)
        elements = [f"{name}_{index}" for index in range(size or 0)]
        if name in given:
            value = given[name]
        elif size and all(element in given for element in elements):
            value = [given[element] for element in elements]
        else:
            value = getattr(parameter, "value", None)

        if value is None:
            missing.append(name)
        elif size:
            values[name] = _checks.one_each(name, value, size, "elements").copy()
        else:
            values[name] = float(value) if _is_number(value) else _checked_other(name, value)
    if missing:
        raise InputError(f"params has no value for {listing(missing)}, which {label} needs.")
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not np.isnan(value)


def _checked_other(name: str, value: object) -> Any:
    """A value that is no plain number: an array with one, or a constant's whole array."""
    array = _checks.finite(name, value)
    return array.item() if array.size == 1 else array.copy()
