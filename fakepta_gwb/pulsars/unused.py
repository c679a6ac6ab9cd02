"""The values of a noise dictionary that no pulsar uses, each with the reason."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import listing, warn
from ..protocols import Observed
from ..sampling.observations import pulsar_list
from . import noise_values, state
from .noise_values import WHITE_ENDINGS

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
    if noisedict is None:
        noisedict = {k: v for psr in psrs for k, v in (getattr(psr, "noisedict", {}) or {}).items()}
    known = {key for psr in psrs for key in noise_values.known_keys(psr)}
    known |= {
        key for psr in psrs for name in state.names(psr) for key in state.owned_keys(psr, name)
    }
    by_name = {psr.name: psr for psr in psrs}
    return {
        str(key): _reason(str(key), by_name)
        for key, value in noisedict.items()
        if key not in known and noise_values.is_set(value)
    }


def report_unused(
    psrs: Sequence[Observed], given: Mapping[str, Any], *, shared: bool = False
) -> None:
    """Warn of `unused_noise`. A `shared` dictionary also serves pulsars that are not at hand."""
    reasons, prefixes = unused_noise(psrs, given), tuple(f"{psr.name}_" for psr in psrs)
    absent = Counter(key.partition("_")[0] for key, why in reasons.items() if why == _ABSENT)
    unused = {
        key: why
        for key, why in reasons.items()
        if why != _ABSENT
        and not (shared and not key.startswith(prefixes) and key.endswith(noise_values.ENDINGS))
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


def _reason(key: str, psrs: Mapping[str, Any]) -> str:
    owner = next((psrs[name] for name in psrs if key.startswith(f"{name}_")), None)
    if owner is None and _PULSAR_NAME.match(key):
        return _ABSENT
    rest = key if owner is None else key.removeprefix(f"{owner.name}_")
    white = rest.endswith(tuple(f"_{ending}" for ending in WHITE_ENDINGS))
    if (white and not rest.startswith("basis_ecorr_")) or rest.startswith("system_noise_"):
        holders = psrs.values() if owner is None else [owner]
        backends = sorted({b for psr in holders for b in noise_values.backends_of(psr)})
        return f"such keys must name a pulsar's backend: {listing(backends, 6)}"
    return _UNKNOWN
