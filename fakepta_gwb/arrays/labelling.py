"""Give the TOAs of arrays that are to be merged the flags that tell them apart."""

from collections import Counter
from collections.abc import Container, Sequence

import numpy as np

from .. import pulsar_names
from ..noise import part_keys
from ..noise.origins import NoiseValues, set_values, values_of
from ..pulsars.pulsar import Pulsar
from ..signals import parts
from ..signals.parts import SOURCES
from ..signals.toas import backend_numbers

_PTA = "pta"


def label_arrays(arrays: Sequence[list[Pulsar]]) -> None:
    """Set the flags `pta` and `merged_part` in place, so that no two arrays share a value.

    An array's label is its commonest `pta`, or else its number. A pulsar that was merged before
    keeps its parts.
    """
    used_ptas: set[str] = set()
    used_labels: set[str] = set()
    for number, psrs in enumerate(arrays):
        default = f"array{number + 1}"
        ptas = _set_ptas(psrs, default, used_ptas)
        used_labels |= _set_labels(psrs, parts.as_label(ptas[0]) or default, used_labels)
        used_ptas.update(ptas)


def _set_ptas(psrs: list[Pulsar], default: str, used: set[str]) -> list[str]:
    """Give each TOA a `pta` that is not `used`. Return the values, the commonest first."""
    counts: Counter[str] = Counter()
    for psr in psrs:
        values, numbers = backend_numbers(_ptas_of(psr))
        counts.update(dict(zip(values, np.bincount(numbers).tolist(), strict=True)))
    stated = [value for value, _ in counts.most_common() if value] or [default]

    new_values = _unused_names(stated, used)
    new_values[""] = new_values[stated[0]]
    for psr in psrs:
        psr.flags[_PTA] = renamed(_ptas_of(psr), new_values)
    return [new_values[value] for value in stated]


def _ptas_of(psr: Pulsar) -> np.ndarray:
    return np.asarray(psr.flags.get(_PTA, np.full(len(psr.toas), "")), str)


def _set_labels(psrs: list[Pulsar], label: str, used: set[str]) -> set[str]:
    """Give each TOA the label of its part, which is not `used`. Return the labels."""
    old_labels = sorted({old for psr in psrs for old in parts.labels_of(psr)})
    new_labels = _unused_names(old_labels, used)
    taken = used | set(new_labels.values())
    label = unused_name(label, taken)

    for indices in pulsar_names.same_pulsar_groups([psr.name for psr in psrs]):
        of_pulsar: set[str] = set()  # one array may hold a pulsar under several names
        for psr in (psrs[index] for index in indices):
            if parts.FLAG in psr.flags:
                own = {old: new_labels[old] for old in parts.labels_of(psr)}
                for old in own.keys() if of_pulsar else ():
                    own[old] = unused_name(own[old], taken | of_pulsar | set(own.values()))
                _relabel(psr, own)
            else:
                own_label = unused_name(label, taken | of_pulsar)
                psr.flags[parts.FLAG] = np.full(len(psr.toas), own_label)
            of_pulsar.update(parts.labels_of(psr))
    return {label for psr in psrs for label in parts.labels_of(psr)}


def _relabel(psr: Pulsar, new_labels: dict[str, str]) -> None:
    """Change the labels of a merged pulsar's parts, wherever they stand."""

    def relabelled(name: str) -> str:
        label, rest = parts.split(name)
        return parts.in_part(new_labels[label], rest) if label in new_labels else name

    psr.flags[parts.FLAG] = renamed(psr.flags[parts.FLAG], new_labels)
    psr.fitpars = list(map(relabelled, psr.fitpars))

    old_values = values_of(psr)
    values = NoiseValues()
    for key in old_values:
        label, own_key = part_keys.parse(psr.name, key) or ("", key)
        new_key = (
            part_keys.part_key(psr.name, new_labels.get(label, label), own_key) if label else key
        )
        values.take(old_values, key, new_key)
    set_values(psr, values)

    metadata = getattr(psr, "extra_metadata", {})
    if SOURCES in metadata:
        sources = {term: new_labels.get(old, old) for term, old in metadata[SOURCES].items()}
        psr.extra_metadata = metadata | {SOURCES: sources}


def renamed(texts: np.ndarray, new_texts: dict[str, str]) -> np.ndarray:
    """A flag's values, with those among `new_texts` replaced."""
    values, numbers = backend_numbers(np.asarray(texts, str))
    return np.array([new_texts.get(value, value) for value in values])[numbers]


def unused_name(name: str, used: Container[str]) -> str:
    """The name, or else the first of name_2, name_3, ... that is not `used`."""
    candidate = name
    number = 1
    while candidate in used:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def _unused_names(names: list[str], used: set[str]) -> dict[str, str]:
    """A new name for each. Those that are not `used` stay as they are."""
    new_names = {name: name for name in names if name not in used}
    for name in names:
        if name in used:
            new_names[name] = unused_name(name, used | set(new_names.values()))
    return new_names
