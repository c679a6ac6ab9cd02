"""Noise values that do not mean what their keys say, and the one place that converts them."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from .. import _checks
from ..errors import InputError, listing, warn
from ..noise import dictionary_keys
from ..noise.dictionary_keys import EQUADS
from ..noise.origins import CONVERTED, LITERAL, NoiseValues, set_values, values_of
from . import injection, state
from .real_noise import preferred_conventions

Conventions = str | Mapping[str, str]

CHOICES = {
    "dm": ("enterprise", "temponest"),
    "gamma": ("enterprise", "tempo"),
    "equad": ("t2", "tn"),
}
# TempoNest's amplitude is that of the dispersion measure; enterprise's, of the delay at 1400 MHz.
TEMPONEST_SHIFT = math.log10(math.sqrt(12) * math.pi / (2.41e-4 * 1400**2))

_DESCRIPTIONS = {
    ("dm", "temponest"): "DM amplitudes from TempoNest's normalisation",
    ("gamma", "tempo"): "red-noise indices from TEMPO's sign",
    ("equad", "tn"): "log10_t2equad to TempoNest's kind of EQUAD, log10_tnequad,",
    ("equad", "t2"): "EQUADs to TEMPO2's kind, log10_t2equad,",
}


def checked(conventions: Any) -> Conventions:
    """`conventions` as "auto", "as_spelled" or a plain dictionary of valid choices."""
    if isinstance(conventions, str):
        return _checks.choice("conventions", conventions, ("auto", "as_spelled"))
    if not isinstance(conventions, Mapping):
        raise InputError(
            "conventions must be 'auto', 'as_spelled' or a mapping such as "
            f"{{'dm': 'temponest'}}, not {conventions!r}."
        )
    for kind, value in conventions.items():
        choices = CHOICES[_checks.choice("kind of convention", kind, CHOICES)]
        _checks.choice(f"{kind} convention", value, choices)
    return dict(conventions)


@contextlib.contextmanager
def settled(psrs: Sequence[Any], conventions: Conventions) -> Iterator[None]:
    """Make each pulsar's noise values mean what their keys say. An error in the block undoes it."""
    before = [values_of(psr) for psr in psrs]
    after, changes = converted(psrs, checked(conventions))
    if changes:
        warn(
            f"Converted {changes}. To take the values as they stand, pass "
            "conventions='as_spelled' (--conventions as_spelled)."
        )
    try:
        _put(psrs, after)
        yield
    except BaseException:
        _put(psrs, before)
        raise


def settle_for_good(psrs: Sequence[Any], conventions: Conventions) -> None:
    """Settle the values now, for pulsars whose real residuals are about to be cut or lost.

    Under "auto", those that their keys alone give away are left for the mock to convert.
    """
    if checked(conventions) == "auto":
        psrs = [psr for psr in psrs if not _signature(psr.name, values_of(psr))]
        psrs = [psr for psr in psrs if injection.real_residuals(psr) is not None]
    with settled(psrs, conventions):
        for psr in psrs:
            set_values(psr, _marked(psr.name, values_of(psr)))


def keep_values_in_force(psr: Any) -> None:
    """Mark the values that a pulsar's noise was drawn from, before the record of that is lost."""
    set_values(psr, _with_marks_in_force(psr))


def stated(noisedict: NoiseValues, names: Iterable[str], conventions: Conventions) -> NoiseValues:
    """These pulsars' values in the conventions that the user states, marked as settled."""
    values = noisedict.copy()
    for name in () if conventions == "auto" else names:
        choices = {} if isinstance(conventions, str) else conventions
        values = _read_as(name, values, choices) if choices else _marked(name, values)
    return values


def convert(name: str, noisedict: NoiseValues, kind: str, choice: str) -> NoiseValues:
    """One pulsar's values, with those of one `kind` taken from the convention `choice`."""
    result = noisedict.copy()
    for key in _keys(name, noisedict, kind):
        value = noisedict[key]
        if noisedict.origin(key) == CONVERTED or choice == "enterprise":
            continue
        if kind == "gamma":
            result.put(key, -_checks.number(key, value), CONVERTED)
        elif kind == "dm":
            shifted = value if value == -math.inf else _checks.number(key, value) + TEMPONEST_SHIFT
            result.put(key, shifted, CONVERTED)
        elif key.endswith(EQUADS[2]) != (choice == "t2"):
            stem = key.rpartition("log10_")[0]
            spellings = [stem + ending for ending in EQUADS]
            given = [k for k in spellings if noisedict.is_set(k)]
            if given == [key]:  # both kinds side by side are already one EQUAD, spelled twice
                for spelling in spellings:
                    result.pop(spelling, None)
                dictionary_keys.white_value(key, value)
                result.put(f"{stem}log10_{choice}equad", value, CONVERTED)
    return result


def converted(psrs: Sequence[Any], conventions: Conventions) -> tuple[list[NoiseValues], str]:
    """Each pulsar's values as they should be read, and what that changes, in words."""
    results, changes = [], dict[tuple[str, str], list[str]]()
    for psr in psrs:
        values = _with_marks_in_force(psr)
        signature = _signature(psr.name, values)
        chosen = {} if isinstance(conventions, str) else dict(conventions)
        if conventions != "as_spelled":
            doubtful = [k for k in CHOICES if k not in chosen and _in_doubt(psr.name, values, k)]
            if signature:
                chosen |= {kind: signature[kind] for kind in doubtful if kind in signature}
            elif doubtful and (real := injection.real_residuals(psr)) is not None:
                chosen = preferred_conventions(
                    psr, real, partial(_read_as, psr.name, values), chosen, doubtful
                )
        for kind, choice in chosen.items():
            before, values = values, convert(psr.name, values, kind, choice)
            if values != before:
                changes.setdefault((kind, choice), []).append(psr.name)
        results.append(_marked(psr.name, values) if signature else values)
    return results, "; ".join(
        f"{text} for {listing(changes[change], 25)}"
        for change, text in _DESCRIPTIONS.items()
        if change in changes
    )


def _read_as(name: str, noisedict: NoiseValues, choices: Mapping[str, str]) -> NoiseValues:
    values = noisedict.copy()
    for kind, choice in choices.items():
        values = convert(name, values, kind, choice)
    return values


def _signature(name: str, noisedict: NoiseValues) -> dict[str, str]:
    """The conventions of the public release that these keys give away."""
    equads = _keys(name, noisedict, "equad")
    if not _in_doubt(name, noisedict, "equad") or any(k.endswith(EQUADS[0]) for k in equads):
        return {}
    if name in noisedict:
        return {"dm": "temponest", "equad": "tn"}  # EPTA DR2
    backends = {key.removeprefix(f"{name}_").rpartition("_log10_")[0] for key in equads}
    if any(backend.endswith(("ASP", "UPPI")) for backend in backends - {"sim_GUPPI"}):
        return {"gamma": "tempo"} if _in_doubt(name, noisedict, "gamma") else {}  # NANOGrav 15-year
    return {}


def _in_doubt(name: str, noisedict: NoiseValues, kind: str) -> bool:
    """Whether the values of this kind could be in the other convention."""
    keys = _keys(name, noisedict, kind)
    if not keys or any(noisedict.is_settled(key) for key in keys):
        return False
    if kind == "equad":
        return all(key.endswith(EQUADS[2]) for key in keys)
    return kind == "dm" or all(_checks.number(key, noisedict[key]) < 0 for key in keys)


def _keys(name: str, noisedict: NoiseValues, kind: str) -> list[str]:
    if kind == "equad":
        keys = [k for k in noisedict if str(k).startswith(f"{name}_") and k.endswith(EQUADS)]
    else:
        signal, wanted = ("dm_gp", "log10_A") if kind == "dm" else ("red_noise", "gamma")
        keys = [key for key, field in dictionary_keys.process_keys(name, signal) if field == wanted]
    return [key for key in keys if noisedict.is_set(key)]


def _marked(name: str, noisedict: NoiseValues, kinds: Any = CHOICES) -> NoiseValues:
    marked = noisedict.copy()
    for kind in kinds:
        for key in _keys(name, noisedict, kind):
            if not noisedict.is_settled(key) and isinstance(noisedict[key], float | int):
                marked.put(key, noisedict[key], LITERAL)
    return marked


def _with_marks_in_force(psr: Any) -> NoiseValues:
    """The values of a mock describe its residuals, whatever release their keys point to."""
    values = values_of(psr)
    if not (state.names(psr) and _signature(psr.name, values)):
        return values
    # Injecting white noise spells out the other kind of EQUAD; a later dictionary has none.
    completed = any(values.is_filled(key) and key.endswith(EQUADS[0]) for key in values)
    if state.has_white_noise(psr) and completed:
        return _marked(psr.name, values)
    records = state.field_records(psr)
    drawn = [
        kind
        for kind, signal, field in (("dm", "dm_gp", "log10_A"), ("gamma", "red_noise", "gamma"))
        if _in_doubt(psr.name, values, kind)
        and signal in records
        and records[signal].params.get(field)
        == dictionary_keys.process_parameters(psr.name, values, signal).get(field)
    ]
    return _marked(psr.name, values, drawn)


def _put(psrs: Sequence[Any], noisedicts: Sequence[NoiseValues]) -> None:
    for psr, values in zip(psrs, noisedicts, strict=True):
        set_values(psr, values)
