"""Deciding which convention a pulsar's noise values are in, from its keys or its residuals."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from ..errors import listing, warn
from ..noise import dictionary_keys
from ..noise.conventions import (
    CHOICES,
    Conventions,
    checked,
    convert,
    is_in_doubt,
    marked_as_literal,
    read_as,
    release_conventions,
)
from ..noise.dictionary_keys import EQUADS
from ..noise.origins import NoiseValues, set_values, values_of
from . import injection, state
from .real_noise import preferred_conventions

_SIGNAL_OF_KIND = {"dm": "dm_gp", "gamma": "red_noise"}
_DESCRIPTIONS = {
    ("dm", "temponest"): "DM amplitudes from TempoNest's normalisation",
    ("gamma", "tempo"): "red-noise indices from TEMPO's sign",
    ("equad", "tn"): "log10_t2equad to TempoNest's kind of EQUAD, log10_tnequad,",
    ("equad", "t2"): "EQUADs to TEMPO2's kind, log10_t2equad,",
}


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
        psrs = [psr for psr in psrs if not release_conventions(psr.name, values_of(psr))]
        psrs = [psr for psr in psrs if injection.real_residuals(psr) is not None]
    with settled(psrs, conventions):
        for psr in psrs:
            set_values(psr, marked_as_literal(psr.name, values_of(psr)))


def keep_values_in_force(psr: Any) -> None:
    """Mark the values that a pulsar's noise was drawn from, before the record of that is lost."""
    set_values(psr, _with_marks_in_force(psr))


def converted(psrs: Sequence[Any], conventions: Conventions) -> tuple[list[NoiseValues], str]:
    """Each pulsar's values as they should be read, and what that changes, in words."""
    results, changes = [], dict[tuple[str, str], list[str]]()
    for psr in psrs:
        values = _with_marks_in_force(psr)
        signature = release_conventions(psr.name, values)
        chosen = {} if isinstance(conventions, str) else dict(conventions)
        if conventions != "as_spelled":
            doubtful = [k for k in CHOICES if k not in chosen and is_in_doubt(psr.name, values, k)]
            if signature:
                chosen |= {kind: signature[kind] for kind in doubtful if kind in signature}
            elif doubtful:
                chosen = _decided_by_residuals(psr, values, chosen, doubtful)
        for kind, choice in chosen.items():
            before, values = values, convert(psr.name, values, kind, choice)
            if values != before:
                changes.setdefault((kind, choice), []).append(psr.name)
        results.append(marked_as_literal(psr.name, values) if signature else values)
    return results, "; ".join(
        f"{text} for {listing(changes[change], 25)}"
        for change, text in _DESCRIPTIONS.items()
        if change in changes
    )


def _decided_by_residuals(
    psr: Any, values: NoiseValues, chosen: dict[str, str], doubtful: list[str]
) -> dict[str, str]:
    """`chosen`, and the conventions that real residuals prefer for values not injected."""
    real = None if state.has_white_noise(psr) else injection.unrecorded_part(psr)
    if real is None:
        return chosen
    injected = state.names(psr)
    doubtful = [kind for kind in doubtful if _SIGNAL_OF_KIND.get(kind) not in injected]
    real_values = values.copy()
    for name in injected:
        for key in state.owned_keys(psr, name):
            real_values.pop(key, None)
        real_values.update(state.replaced_values(psr, name))
    return preferred_conventions(
        psr, real, partial(read_as, psr.name, real_values), chosen, doubtful
    )


def _with_marks_in_force(psr: Any) -> NoiseValues:
    """The values of a mock describe its residuals, whatever release their keys point to."""
    values = values_of(psr)
    if not (state.names(psr) and release_conventions(psr.name, values)):
        return values
    # Injecting white noise spells out the other kind of EQUAD; a later dictionary has none.
    completed = any(values.is_filled(key) and key.endswith(EQUADS[0]) for key in values)
    if state.has_white_noise(psr) and completed:
        return marked_as_literal(psr.name, values)
    records = state.field_records(psr)
    drawn = [
        kind
        for kind, signal, field in (("dm", "dm_gp", "log10_A"), ("gamma", "red_noise", "gamma"))
        if is_in_doubt(psr.name, values, kind)
        and signal in records
        and records[signal].params.get(field)
        == dictionary_keys.process_parameters(psr.name, values, signal).get(field)
    ]
    return marked_as_literal(psr.name, values, drawn)


def _put(psrs: Sequence[Any], noisedicts: Sequence[NoiseValues]) -> None:
    for psr, values in zip(psrs, noisedicts, strict=True):
        set_values(psr, values)
