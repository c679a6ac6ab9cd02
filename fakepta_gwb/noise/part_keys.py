"""The keys of the noise terms that belong to one part of a merged pulsar.

Such a key is `<pulsar>_<label>:<the key in the original array>`. It is read on the part's TOAs, by
the rules of the part's own release, so that the term has the bins that it had before the merge.
"""

from ..signals import parts
from . import published_keys
from .origins import NoiseValues


def part_key(name: str, label: str, key: str) -> str:
    """The key in the merged pulsar `name` for a part's own `key`, which starts with that name."""
    return f"{name}_{parts.in_part(label, key.removeprefix(f'{name}_'))}"


def parse(name: str, key: str) -> tuple[str, str] | None:
    """The label and the part's own key, or None if this is no key of a part of pulsar `name`."""
    if ":" not in str(key) or not key.startswith(f"{name}_"):
        return None
    label, bare_key = parts.split(key.removeprefix(f"{name}_"))
    if label is None or not _can_belong_to_a_part(bare_key):
        return None
    return label, f"{name}_{bare_key}"


def by_part(name: str, noisedict: NoiseValues) -> dict[str, NoiseValues]:
    """For each label, the values of that part under the part's own keys."""
    values: dict[str, NoiseValues] = {}
    for key in noisedict:
        parsed = parse(name, key)
        if parsed is not None:
            label, own_key = parsed
            values.setdefault(label, NoiseValues()).take(noisedict, key, own_key)
    return values


def _can_belong_to_a_part(bare_key: str) -> bool:
    """Random noise can. An event, or the mean solar wind, is the whole pulsar's."""
    parsed = published_keys.parse(bare_key)
    if parsed is None:
        return bare_key.startswith("system_noise_")
    kind, _, _ = parsed
    return kind.is_process or kind.needed == ("log10_ecorr",)
