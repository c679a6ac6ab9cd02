"""Deciding which convention a pulsar's noise values are in, from its keys or its residuals.

Values are "settled" once they are known to mean what their keys say, if need be after a conversion.
"""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial

from ..errors import listing, warn
from ..noise import dictionary_keys
from ..noise.conventions import (
    CHOICES,
    SPECTRUM_PARAMETER_OF,
    Conventions,
    checked,
    convert,
    is_in_doubt,
    marked_as_literal,
    read_as,
    release_conventions,
)
from ..noise.origins import NoiseValues, set_values, values_of
from ..protocols import Located, PulsarLike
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
def settled(psrs: Sequence[PulsarLike], conventions: Conventions) -> Iterator[None]:
    """Make each pulsar's noise values mean what their keys say. An error in the block undoes it."""
    before = [values_of(psr) for psr in psrs]
    after, changes = converted(psrs, checked(conventions))
    if changes:
        warn(
            f"Converted {changes}. To take the values as they stand, pass "
            "conventions='as_spelled' (--conventions as_spelled)."
        )
    try:
        _set_each(psrs, after)
        yield
    except BaseException:
        _set_each(psrs, before)
        raise


def settle_for_good(psrs: Sequence[PulsarLike], conventions: Conventions) -> None:
    """Settle the values now, for pulsars whose real residuals are about to be cut or lost.

    Under "auto", values whose keys already show their release are left for a mock to convert.
    """
    if checked(conventions) == "auto":
        psrs = [psr for psr in psrs if not release_conventions(psr.name, values_of(psr))]
        psrs = [psr for psr in psrs if injection.real_residuals(psr) is not None]
    settle_now(psrs, conventions)


def settle_now(psrs: Sequence[PulsarLike], conventions: Conventions) -> None:
    """Convert the values, and mark them all so that nothing converts them later."""
    with settled(psrs, conventions):
        for psr in psrs:
            set_values(psr, marked_as_literal(psr.name, values_of(psr)))


def keep_values_in_force(psr: Located) -> None:
    """Mark as settled the values that the noise was drawn from, before its record is dropped."""
    set_values(psr, _with_marks_in_force(psr))


def converted(
    psrs: Sequence[PulsarLike], conventions: Conventions
) -> tuple[list[NoiseValues], str]:
    """Each pulsar's values in enterprise's conventions, and a description of what was converted."""
    results = []
    names_by_change: dict[tuple[str, str], list[str]] = {}
    for psr in psrs:
        values = _with_marks_in_force(psr)
        of_release = release_conventions(psr.name, values)
        for kind, choice in _chosen_conventions(psr, values, conventions, of_release).items():
            new_values = convert(psr.name, values, kind, choice)
            if new_values != values:
                names_by_change.setdefault((kind, choice), []).append(psr.name)
            values = new_values
        results.append(marked_as_literal(psr.name, values) if of_release else values)

    descriptions = [
        f"{text} for {listing(names_by_change[change], 25)}"
        for change, text in _DESCRIPTIONS.items()
        if change in names_by_change
    ]
    return results, "; ".join(descriptions)


def _chosen_conventions(
    psr: PulsarLike, values: NoiseValues, conventions: Conventions, of_release: dict[str, str]
) -> dict[str, str]:
    """The convention of each kind of value: the user's, or else the release's or the residuals'."""
    if conventions == "as_spelled":
        return {}
    chosen = {} if isinstance(conventions, str) else dict(conventions)
    undecided = [kind for kind in CHOICES if kind not in chosen]
    uncertain = [kind for kind in undecided if is_in_doubt(psr.name, values, kind)]
    if of_release:
        return chosen | {kind: of_release[kind] for kind in uncertain if kind in of_release}
    if uncertain:
        return _decided_by_residuals(psr, values, chosen, uncertain)
    return chosen


def _decided_by_residuals(
    psr: PulsarLike, values: NoiseValues, chosen: dict[str, str], uncertain: list[str]
) -> dict[str, str]:
    """`chosen`, and the conventions that real residuals prefer for values not injected."""
    real = None if state.has_white_noise(psr) else injection.unrecorded_part(psr)
    if real is None:
        return chosen

    injected = state.names(psr)
    uncertain = [kind for kind in uncertain if _SIGNAL_OF_KIND.get(kind) not in injected]
    real_values = values.copy()
    for name in injected:
        for key in state.owned_keys(psr, name):
            real_values.pop(key, None)
        real_values.update(state.replaced_values(psr, name))

    read_real_values_as = partial(read_as, psr.name, real_values)
    return preferred_conventions(psr, real, read_real_values_as, chosen, uncertain)


def _with_marks_in_force(psr: Located) -> NoiseValues:
    """The pulsar's values, with those that its injected noise was drawn from marked as settled.

    Such values describe the residuals as they are, whichever release their keys point to.
    """
    values = values_of(psr)
    if not (state.names(psr) and release_conventions(psr.name, values)):
        return values

    # Injecting white noise fills in the other kind of EQUAD. A dictionary given later has none.
    has_filled_equad = any(
        values.is_filled(key) and key.endswith("log10_tnequad") for key in values
    )
    if state.has_white_noise(psr) and has_filled_equad:
        return marked_as_literal(psr.name, values)

    records = state.field_records(psr)
    drawn_kinds = []
    for kind, (signal, parameter) in SPECTRUM_PARAMETER_OF.items():
        if is_in_doubt(psr.name, values, kind) and signal in records:
            in_dictionary = dictionary_keys.process_parameters(psr.name, values, signal)
            if records[signal].params.get(parameter) == in_dictionary.get(parameter):
                drawn_kinds.append(kind)
    return marked_as_literal(psr.name, values, drawn_kinds)


def _set_each(psrs: Sequence[PulsarLike], noisedicts: Sequence[NoiseValues]) -> None:
    for psr, values in zip(psrs, noisedicts, strict=True):
        set_values(psr, values)
