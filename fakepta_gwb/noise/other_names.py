"""Give a pulsar the noise values that a dictionary lists under another of its names."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from ..pulsar_names import same_pulsar
from .origins import NoiseValues

_WHITE_ENDINGS = ("efac", "equad", "ecorr")


def under_own_names(names: Sequence[str], noisedict: NoiseValues) -> NoiseValues:
    """The dictionary, with keys such as `J1857+0943_efac` renamed for the pulsar B1855+09.

    `names` are those of the array's pulsars. A key under a pulsar's own name is never replaced.
    """
    keys_by_owner: dict[str, list[str]] = defaultdict(list)
    for key in noisedict:
        keys_by_owner[str(key).partition("_")[0]].append(key)
    absent_owners = keys_by_owner.keys() - set(names)

    values = noisedict.copy()
    for name in names:
        owners = [owner for owner in absent_owners if same_pulsar(name, owner)]
        # With two other names, or two white-noise models, the dictionary describes several data
        # sets of the pulsar. Mixing their values would give a model that nobody fitted.
        if len(owners) != 1:
            continue
        (owner,) = owners
        if _has_white_noise(keys_by_owner[name]) and _has_white_noise(keys_by_owner[owner]):
            continue

        for key in keys_by_owner[owner]:
            own_key = name + key.removeprefix(owner)
            if own_key not in noisedict:
                values.take(noisedict, key, own_key)
                values.pop(key, None)
    return values


def _has_white_noise(keys: Collection[str]) -> bool:
    return any(key.endswith(_WHITE_ENDINGS) for key in keys)
