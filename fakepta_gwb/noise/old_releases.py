"""How releases 0.1.0 and 0.2.0 read a noise dictionary.

These rules are needed only to continue an ensemble that one of those releases began.
"""

import re
from collections.abc import Mapping
from typing import Any

from ..signals.processes import Process
from ..signals.toas import Toas
from . import dictionary_keys, published_keys
from .dictionary import CURRENT_RULES, NAMED_PROCESSES, Rules
from .origins import NoiseValues

FIRST = "0.1.0"
SECOND = "0.2.0"


class _FirstRules(Rules):
    """0.1.0 knew only red, DM, chromatic and system noise, with bins from `custom_model`."""

    warns_of_bins = False

    def bins(self, psr: Toas, noisedict: NoiseValues, name: str) -> int | None:
        if name in NAMED_PROCESSES:
            return psr.bin_counts.get(NAMED_PROCESSES[name].model_key)
        return Process.default_bins

    def reads(self, key: str) -> bool:
        return False


class _SecondRules(Rules):
    """0.2.0 missed some keys of enterprise_extensions' standard model.

    It also gave every solar wind the modes that the PPTA uses.
    """

    def reads(self, key: str) -> bool:
        return not is_newer_than_second(key)

    def solar_wind_modes(
        self, psr: Toas, noisedict: NoiseValues, keys: Mapping[str, str]
    ) -> dict[str, Any]:
        return {}


def rules_of(release: str | None) -> Rules:
    """The rules of an old release, or for None those of today."""
    if release is None:
        return CURRENT_RULES
    return _FirstRules() if release == FIRST else _SecondRules()


def values_seen_by(release: str | None, psr: Toas, noisedict: NoiseValues) -> NoiseValues:
    """The part of the pulsar's dictionary that the release looked at."""
    if release != FIRST:
        return noisedict
    values = noisedict.copy()
    for key in noisedict.keys() - dictionary_keys.known_keys(psr):
        del values[key]
    return values


def is_newer_than_second(key: str) -> bool:
    """Whether version 0.2.0 ignored this key, which is given without the pulsar's name."""
    parsed = published_keys.parse(key)
    if parsed is None:
        return False
    kind, match, parameter = parsed
    is_new_name = re.fullmatch(r"dm_s1yr|dmexp_(?!\d+$).+", match["name"])
    is_sign_of_dip = parameter == "sign_param" and "log10_tau" in kind.needed
    return bool(is_new_name) or is_sign_of_dip or parameter == published_keys.LOG_SPACING
