"""The binaries that a mock holds, from its pulsars' records."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..protocols import PulsarLike
from ..sampling.observations import pulsar_list
from ..signals.binary import Binary
from ..signals.population import Realisation
from ..signals.records import DelayRecord
from . import state


def injected_binaries(psrs: Iterable[PulsarLike]) -> list[Binary]:
    """Each `Binary` of a mock, and each that a `Population` resolved, with `tref` in seconds.

    The last are named `<population>_<number>`, by rising bin and within it from the loudest down.
    """
    psrs = pulsar_list(psrs)
    binaries = [Binary(**_arguments(description)) for description in _descriptions(psrs, "Binary")]
    for population in populations(psrs):
        binaries += population.binaries()
    return binaries


def populations(psrs: Iterable[PulsarLike]) -> list[Realisation]:
    return [Realisation.restore(description) for description in _descriptions(psrs, "Population")]


def _arguments(description: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in description.items() if key != "kind"}


def _descriptions(psrs: Iterable[PulsarLike], kind: str) -> Iterator[dict[str, Any]]:
    names = set()
    for psr in pulsar_list(psrs):
        for name, record in state.records(psr).items():
            signal = record.signal if isinstance(record, DelayRecord) else None
            if signal and signal["kind"] == kind and name not in names:
                names.add(name)
                yield dict(signal)
