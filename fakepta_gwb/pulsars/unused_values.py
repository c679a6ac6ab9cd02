"""The values of a noise dictionary that no pulsar uses, each with the reason."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .. import pulsar_names
from ..errors import listing, warn
from ..noise import dictionary, dictionary_keys, part_keys, published_keys
from ..noise.dictionary_keys import WHITE_ENDINGS
from ..noise.origins import NoiseValues, values_of_all
from ..protocols import Observed
from ..sampling.observations import pulsar_list
from ..signals.toas import Toas
from . import state, wideband, wideband_values

_PULSAR_NAME = re.compile(rf"{pulsar_names.PATTERN}(?=_|$)")
_WHITE_PAR_LINE = re.compile(r"(?i:(T2|TN)?(EFAC|EQUAD|ECORR)|TNEF|TNEQ)_-(?P<selector>.+)")
_WHITE_SUFFIXES = tuple(f"_{ending}" for ending in WHITE_ENDINGS)
_MOST_LISTED = 30
_ABSENT = "its pulsar is not in the array"
_UNKNOWN = "it names no term that this package has (from_enterprise draws any enterprise model)"


def unused_noise(
    psrs: Iterable[Observed], noisedict: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """List the noise values that a mock of these pulsars would not use, and say why.

    Use it to find misspelled keys, unknown backends and terms that lack a parameter.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        noisedict: Noise values under enterprise's names. By default the pulsars' own are checked.

    Returns:
        The reason for each key that would not be used. It is empty if all are used.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(2, ntoas=50, rng=1)
        >>> fg.unused_noise(psrs, {"efac": 1.1, "red_noise_log10_A": -14.0})
        {'red_noise_log10_A': 'its term lacks gamma'}
    """
    psrs = pulsar_list(psrs)
    if noisedict is None:
        values = values_of_all(psrs)
    else:
        values = dictionary_keys.as_given_to(psrs, noisedict)

    reasons = _unused(psrs, values, whole_terms=True, is_applied=noisedict is None)
    for psr in psrs:
        backends = dictionary_keys.backends_of(psr)
        psr_values = dictionary_keys.select(psr.name, backends, values)
        for backend in backends:
            for key in dictionary_keys.passed_over(psr.name, psr_values, backend):
                spelling = key if key in values else key.removeprefix(f"{psr.name}_")
                if spelling in values:
                    reasons[spelling] = "another spelling takes precedence"
    return reasons


def _unused(
    psrs: Sequence[Observed], values: NoiseValues, whole_terms: bool, is_applied: bool = True
) -> dict[str, str]:
    """The reason for each key of `values` that no pulsar uses.

    With `whole_terms`, a known key is unused too if its term cannot be injected. `is_applied` says
    that the pulsars already have these values, so that their numbers of bins are up to date.
    """
    known_keys = {"nmodel"}
    used_keys: set[str] = set()
    problems: dict[str, str] = {}
    for psr in psrs:
        toas = Toas(psr)
        known_keys |= _known_keys(psr, toas)
        if not whole_terms:
            continue
        reading = _read_terms(psr, toas, values, is_applied)
        prefix = f"{psr.name}_"
        problems |= reading.unused
        problems |= {key.removeprefix(prefix): reason for key, reason in reading.unused.items()}
        for term in reading.terms:
            used_keys |= {key.removeprefix(prefix) for key in term.keys.values()}

    by_name = {psr.name: psr for psr in psrs}
    reasons = {}
    for key in values:
        if not values.is_set(key) or key in used_keys:
            continue
        reason = problems.get(key)
        if not reason and key not in known_keys:
            reason = _reason(str(key), by_name)
        if reason:
            reasons[str(key)] = reason
    return reasons


def _known_keys(psr: Observed, toas: Toas) -> set[str]:
    """The keys of the pulsar's standard noises, its wideband DMs and its injected signals."""
    keys = dictionary_keys.known_keys(toas) | wideband_values.known_keys(psr)
    for name in state.names(psr):
        keys.update(state.owned_keys(psr, name))
    return keys


def _read_terms(
    psr: Observed, toas: Toas, values: NoiseValues, is_applied: bool
) -> dictionary.DictionaryTerms:
    """The terms, other than white noise, that the pulsar would have with these values."""
    psr_values = dictionary_keys.select(psr.name, dictionary_keys.backends_of(toas), values)
    if not is_applied or not hasattr(psr, "custom_model"):
        toas = Toas(psr, bin_counts=dictionary_keys.model_after(psr, psr_values))
    return dictionary.other_terms(toas, psr_values)


def report_unused(
    psrs: Sequence[Observed],
    noisedict: Mapping[str, Any],
    *,
    shared: bool = False,
    whole_terms: bool = False,
) -> None:
    """Warn of the keys of `noisedict` that no pulsar uses.

    Args:
        psrs: The pulsars.
        noisedict: The noise values.
        shared: Whether the dictionary also serves other pulsars, whose keys need no warning.
        whole_terms: Whether to warn of known keys too, if their term cannot be injected.
    """
    reasons = _unused(psrs, dictionary_keys.checked(noisedict), whole_terms)
    prefixes = tuple(f"{psr.name}_" for psr in psrs)
    keys_per_absent_psr: Counter[str] = Counter()
    unused = {}
    for key, reason in reasons.items():
        may_serve_others = not key.startswith(prefixes) and key.endswith(dictionary_keys.ENDINGS)
        if reason == _ABSENT:
            keys_per_absent_psr[key.partition("_")[0]] += 1
        elif not (shared and may_serve_others):
            unused[key] = reason

    parts = [listing(unused, _MOST_LISTED)] if unused else []
    if keys_per_absent_psr and not shared:
        parts.append(
            f"{keys_per_absent_psr.total()} keys of {len(keys_per_absent_psr)} pulsars not in the "
            f"array ({listing(keys_per_absent_psr, 6)})"
        )
    if parts:
        warn(f"{_explanation(unused)}Noise values not used: {', '.join(parts)}.")


def _explanation(unused: dict[str, str]) -> str:
    """Up to three of the reasons, each with the first key that it applies to."""
    first_key_of = {reason: key for key, reason in reversed(unused.items())}
    sentences = [f"{key}: {reason}. " for reason, key in reversed(first_key_of.items())]
    if len(unused) > _MOST_LISTED or len(sentences) > 3:
        sentences[3:] = ["unused_noise() and `fakepta-gwb noise` give every key with its reason. "]
    return "".join(sentences)


def _reason(key: str, psrs: Mapping[str, Observed]) -> str | None:
    """Why a key that no pulsar knows is unused; None if it belongs to a published term."""
    owner = next((psrs[name] for name in psrs if key.startswith(f"{name}_")), None)
    named_pulsar = _PULSAR_NAME.match(key)
    if owner is None and named_pulsar:
        twins = pulsar_names.matching(named_pulsar[0], psrs)
        return f"it is for {twins[0]}, which has values under another name" if twins else _ABSENT

    bare_key = key if owner is None else key.removeprefix(f"{owner.name}_")
    if published_keys.parse(bare_key) or (owner and part_keys.parse(owner.name, key)):
        return None
    par_line = _WHITE_PAR_LINE.fullmatch(bare_key)
    if par_line and owner is not None:
        return _par_line_reason(owner, par_line["selector"])
    if bare_key.endswith(wideband.KINDS):
        return "such keys must name a backend, or for dmjump a frontend, that has wideband TOAs"
    if bare_key.endswith(_WHITE_SUFFIXES) or bare_key.startswith("system_noise_"):
        backends = _all_backends(psrs.values() if owner is None else [owner])
        return f"such keys must name a pulsar's backend: {listing(backends, 6)}"
    return _UNKNOWN


def _par_line_reason(psr: Observed, selector: str) -> str:
    """Why a white-noise line was not used. `selector` is its flag and value, joined by _."""
    flags = getattr(psr, "flags", {})
    for name in flags:
        if selector.startswith(f"{name}_") and selector[len(name) + 1 :] in flags[name]:
            return "it must select whole backends, and be read together with its tim file"
    return "it selects no TOA"


def _all_backends(psrs: Iterable[Observed]) -> list[str]:
    return sorted({backend for psr in psrs for backend in dictionary_keys.backends_of(psr)})
