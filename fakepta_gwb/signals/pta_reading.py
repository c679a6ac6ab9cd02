"""`from_enterprise`: the signals of an enterprise `PTA`."""

import copy
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..errors import InputError, listing, warn
from .base import Signal
from .pta_signals import PtaSignal
from .pta_terms import PtaPulsar, PtaTerm, Values, is_timing_model
from .pta_white import split_white_noise
from .records import TIMING_FIT, WHITE_NOISE
from .simulation_options import SimulationOptions

_KINDS = ("white noise", "basis", "common basis", "deterministic")


def from_enterprise(
    pta: Any, params: Mapping[str, Any] | ArrayLike, *, leave_out: Iterable[str] | str = ()
) -> list[Signal]:
    """Turn an enterprise model into signals, so that mocks follow exactly the model that you fit.

    The signals cover white noise, ECORR, every process with a basis, common processes with their
    correlations, and deterministic delays. The timing model is not drawn. The bases and the priors
    come from enterprise's own objects, which are not changed.

    Give the result to `mock_array`, `Simulation` or `run_ensemble`, with any signals of this
    package. The pulsars must have the TOAs that the model was built on, in any order. The model's
    noise takes the place of all the noise in their dictionaries. Its free parameters appear in
    `Simulation.parameters`, and can vary. A vector x is listed as x_0, x_1 and so on.

    Args:
        pta: An enterprise `PTA`.
        params: The value of each free parameter by name, or a vector in the order of
            `pta.param_names`. A value for a constant parameter replaces the model's own.
        leave_out: The names of signals not to draw, such as "gw". `<pulsar>_<name>` leaves one out
            of a single pulsar, and "white_noise" stands for all the kinds of white noise.

    Returns:
        The signals. Each has its name in enterprise, such as "red_noise", in all the pulsars that
        have it. The EFAC, EQUAD and ECORR of whole backends form one "white_noise" for each pulsar.

    Raises:
        InputError: If a parameter has no value, or a signal cannot be drawn. The message names it.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
        >>> (psr,) = fg.make_array(1, cadence=60, rng=1)
        >>> spectrum = utils.powerlaw(log10_A=parameter.Uniform(-18, -12), gamma=3.0)
        >>> model = white_signals.MeasurementNoise(efac=1.0) + gp_signals.FourierBasisGP(spectrum)
        >>> pta = signal_base.PTA([model(psr)])
        >>> signals = fg.from_enterprise(pta, {f"{psr.name}_red_noise_log10_A": -14.0})
        >>> [signal.name for signal in signals]
        ['white_noise', 'red_noise']
        >>> (mock,) = fg.mock_array([psr], signals, rng=1)
    """
    if not hasattr(pta, "pulsarmodels"):
        raise InputError(f"pta must be an enterprise PTA, not {_checks.shown(pta)}.")
    given = _checked_values(pta, params)
    left_out = _checked_leave_out(pta, leave_out)
    _report_unknown_values(pta, given)

    signals: list[Signal] = []
    terms_by_name: dict[str, dict[str, PtaTerm]] = {}
    for collection in pta.pulsarmodels:
        pulsar = PtaPulsar(collection)
        terms = [_term(signal, pulsar, given) for signal in _drawn(collection, left_out)]
        white = [term for term in terms if term.signal.signal_type == "white noise"]
        if white:
            backend_noise, other_white = split_white_noise(pulsar, white)
            signals.append(backend_noise)
            terms = [term for term in terms if term not in white or term in other_white]
        for term in terms:
            name = _unused_name(term, terms_by_name)
            terms_by_name.setdefault(name, {})[collection.psrname] = term

    for name, by_pulsar in terms_by_name.items():
        values = {key: value for term in by_pulsar.values() for key, value in term.free.items()}
        signal = PtaSignal(name, by_pulsar, values)
        # Preparing it once refuses whatever cannot be drawn.
        signal.prepare([term.pulsar.toas for term in by_pulsar.values()], SimulationOptions())
        signals.append(signal)
    return signals


def _checked_values(pta: Any, params: Mapping[str, Any] | ArrayLike) -> Values:
    if hasattr(params, "keys"):
        return copy.deepcopy(dict(params))  # type: ignore[arg-type]
    vector = _checks.finite("params", params)
    if vector.shape != (len(pta.param_names),):
        raise InputError(
            f"params must map names to values, or have one value for each of the "
            f"{len(pta.param_names)} in pta.param_names; its shape is {vector.shape}."
        )
    return dict(zip(pta.param_names, np.asarray(vector).tolist(), strict=True))


def _report_unknown_values(pta: Any, given: Values) -> None:
    """Warn of values for no parameter. A noise dictionary may hold those of other pulsars."""
    known = set(pta.param_names)
    for collection in pta.pulsarmodels:
        for signal in collection.signals:
            known.update(each.name for each in getattr(signal, "_params", {}).values())
    pulsars = tuple(f"{collection.psrname}_" for collection in pta.pulsarmodels)
    unknown = [
        name
        for name in map(str, given)
        if name not in known and (name.startswith(pulsars) or not re.match(r"[JB]\d{4}", name))
    ]
    if unknown:
        warn(f"The PTA has no parameter for these values, which are not used: {listing(unknown)}.")


def _name_of(signal: Any) -> str:
    return str(signal.signal_id or signal.signal_name or type(signal).__name__)


def _names_of(signal: Any) -> list[str]:
    """The names by which a signal can be left out."""
    names = [_name_of(signal)]
    if signal.signal_type == "white noise":
        names.append(WHITE_NOISE)
    return [*names, *(f"{signal.psrname}_{name}" for name in names)]


def _checked_leave_out(pta: Any, leave_out: Iterable[str] | str) -> set[str]:
    signals = [signal for collection in pta.pulsarmodels for signal in collection.signals]
    choices = dict.fromkeys(map(_name_of, signals))
    whole_names = {name for signal in signals for name in _names_of(signal)}
    names = [leave_out] if isinstance(leave_out, str) else list(leave_out)
    return {
        name if name in whole_names else _checks.choice("signal to leave out", name, choices)
        for name in names
    }


def _drawn(collection: Any, left_out: set[str]) -> Iterator[Any]:
    for signal in collection.signals:
        if not is_timing_model(signal) and left_out.isdisjoint(_names_of(signal)):
            yield signal


def _term(signal: Any, pulsar: PtaPulsar, given: Values) -> PtaTerm:
    """The term of one of enterprise's signals. It is an error if that is of no known kind."""
    advice = f"To do without it, give leave_out=[{_name_of(signal)!r}]."
    label = f"{_name_of(signal)} of {signal.psrname}"
    if signal.signal_name == "wideband timing model":
        raise InputError(
            f"{label} cannot be drawn. {advice} The DM measurements then follow the pulsar's own "
            "dmefac, log10_dmequad and dmjump."
        )
    is_unknown_process = signal.signal_type == "common basis" and not hasattr(signal, "_orf")
    if signal.signal_type not in _KINDS or is_unknown_process or not hasattr(signal, "_params"):
        raise InputError(f"{label} cannot be drawn: it is of no kind that is known. {advice}")

    term = PtaTerm(signal, pulsar, given)
    if term.has_extra_likelihood(term.values_with({})):
        raise InputError(f"{label} cannot be drawn: it has a likelihood of its own. {advice}")
    return term


def _unused_name(term: PtaTerm, terms_by_name: Mapping[str, Mapping[str, PtaTerm]]) -> str:
    """The term's name in enterprise, with a number if a different term has that name too."""
    name = _name_of(term.signal)
    number = 1
    while name in (WHITE_NOISE, TIMING_FIT) or not _can_join(term, terms_by_name.get(name, {})):
        number += 1
        name = f"{_name_of(term.signal)}_{number}"
    return name


def _can_join(term: PtaTerm, others: Mapping[str, PtaTerm]) -> bool:
    """enterprise correlates the pulsars that have a common process of the very same class."""
    if term.pulsar.toas.name in others:
        return False
    for other in others.values():
        if other.signal.signal_type != term.signal.signal_type:
            return False
        if (term.is_common or other.is_common) and type(other.signal) is not type(term.signal):
            return False
    return True
