"""The values of a noise dictionary that no pulsar uses, each with the reason."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import listing, warn
from ..noise import dictionary, dictionary_keys, published_keys
from ..noise.dictionary_keys import WHITE_ENDINGS
from ..noise.origins import NoiseValues, values_of_all
from ..protocols import Observed
from ..sampling.observations import pulsar_list
from ..signals.toas import Toas
from . import state, wideband, wideband_values

_PULSAR_NAME = re.compile(r"[JB]\d{4}[+-]\d+[A-Za-z]*(?=_|$)")
_MOST_LISTED = 30
_ABSENT = "its pulsar is not in the array"
_UNKNOWN = "it names no term that this package has"


def unused_noise(
    psrs: Iterable[Observed], noisedict: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Every key of `noisedict`, or of the pulsars' own values, that a mock would not use.

    Returns:
        The reason for each key.
    """
    psrs = pulsar_list(psrs)
    given = (
        values_of_all(psrs) if noisedict is None else dictionary_keys.as_given_to(psrs, noisedict)
    )
    reasons = _unused(psrs, given, whole_terms=True, is_applied=noisedict is None)
    for psr in psrs:
        backends = dictionary_keys.backends_of(psr)
        own = dictionary_keys.select(psr.name, backends, given)
        for backend in backends:
            for key in dictionary_keys.passed_over(psr.name, own, backend):
                spelling = key if key in given else key.removeprefix(f"{psr.name}_")
                if spelling in given:
                    reasons[spelling] = "another spelling takes precedence"
    return reasons


def _unused(
    psrs: Sequence[Observed], given: NoiseValues, whole_terms: bool, is_applied: bool = True
) -> dict[str, str]:
    """With `whole_terms`, a known key is unused too if its term cannot be injected.

    `is_applied` says that the values are the pulsars' own by now, and have set their bin counts.
    """
    known, problems, used = {"nmodel"}, dict[str, str](), set[str]()
    for psr in psrs:
        seen = Toas(psr)
        known |= dictionary_keys.known_keys(seen) | wideband_values.known_keys(psr)
        known |= {key for name in state.names(psr) for key in state.owned_keys(psr, name)}
        if whole_terms:
            own = dictionary_keys.select(psr.name, dictionary_keys.backends_of(seen), given)
            if not is_applied or not hasattr(psr, "custom_model"):
                model = dictionary_keys.model_after(psr, own)
                seen = Toas(psr, bin_counts=model)
            reading, prefix = dictionary.other_terms(seen, own), f"{psr.name}_"
            problems |= reading.unused | {
                k.removeprefix(prefix): v for k, v in reading.unused.items()
            }
            used |= {
                key.removeprefix(prefix) for term in reading.terms for key in term.keys.values()
            }
    by_name = {psr.name: psr for psr in psrs}
    reasons: dict[str, str] = {}
    for key in given:
        if given.is_set(key) and key not in used:
            reason = problems.get(key) or (None if key in known else _reason(str(key), by_name))
            reasons |= {str(key): reason} if reason else {}
    return reasons


def report_unused(
    psrs: Sequence[Observed],
    given: Mapping[str, Any],
    *,
    shared: bool = False,
    whole_terms: bool = False,
) -> None:
    """Warn of `unused_noise`. A `shared` dictionary also serves pulsars that are not at hand."""
    reasons = _unused(psrs, dictionary_keys.checked(given), whole_terms)
    prefixes = tuple(f"{psr.name}_" for psr in psrs)
    absent = Counter(key.partition("_")[0] for key, why in reasons.items() if why == _ABSENT)
    unused = {
        key: why
        for key, why in reasons.items()
        if why != _ABSENT
        and not (shared and not key.startswith(prefixes) and key.endswith(dictionary_keys.ENDINGS))
    }
    parts = [listing(unused, _MOST_LISTED)] if unused else []
    if absent and not shared:
        listed = listing(absent, 6)
        parts.append(f"{absent.total()} keys of {len(absent)} pulsars not in the array ({listed})")
    if not parts:
        return
    examples = {why: key for key, why in reversed(unused.items())}
    causes = [f"{key}: {why}. " for why, key in reversed(examples.items())]
    if len(unused) > _MOST_LISTED or len(causes) > 3:
        causes[3:] = ["unused_noise() and `fakepta-gwb noise` give every key with its reason. "]
    warn(f"{''.join(causes)}Noise values not used: {', '.join(parts)}.")


def _reason(key: str, psrs: Mapping[str, Any]) -> str | None:
    owner = next((psrs[name] for name in psrs if key.startswith(f"{name}_")), None)
    if owner is None and _PULSAR_NAME.match(key):
        return _ABSENT
    rest = key if owner is None else key.removeprefix(f"{owner.name}_")
    if published_keys.parse(rest) is not None:
        return None
    if rest.endswith(wideband.KINDS):
        return "such keys must name a backend, or for dmjump a frontend, that has wideband TOAs"
    white = rest.endswith(tuple(f"_{ending}" for ending in WHITE_ENDINGS))
    if white or rest.startswith("system_noise_"):
        holders = psrs.values() if owner is None else [owner]
        backends = sorted({b for psr in holders for b in dictionary_keys.backends_of(psr)})
        return f"such keys must name a pulsar's backend: {listing(backends, 6)}"
    return _UNKNOWN
