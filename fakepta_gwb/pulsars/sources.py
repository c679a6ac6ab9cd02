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
    """List the single binaries that were injected into a mock, from its pulsars' records.

    Args:
        psrs: The pulsars of the mock.

    Returns:
        Each `Binary` that was injected, then each binary that a `Population` resolved, all with
        `tref` in seconds. Those of a population are named `<population>_<number>`. They are in
        order of rising frequency bin, and within a bin from the loudest down.
    """
    psrs = pulsar_list(psrs)
    binaries = [Binary(**_arguments(description)) for description in _descriptions(psrs, "Binary")]
    for population in populations(psrs):
        binaries += population.binaries()
    return binaries


def populations(psrs: Iterable[PulsarLike]) -> list[Realisation]:
    """The realisation of each `Population` that was injected into the pulsars."""
    return [Realisation.restore(description) for description in _descriptions(psrs, "Population")]


def _arguments(description: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in description.items() if key != "kind"}


def _descriptions(psrs: Iterable[PulsarLike], kind: str) -> Iterator[dict[str, Any]]:
    """The stored description of each injected signal of the class `kind`, once for each name."""
    names = set()
    for psr in pulsar_list(psrs):
        for name, record in state.records(psr).items():
            signal = record.signal if isinstance(record, DelayRecord) else None
            if signal and signal["kind"] == kind and name not in names:
                names.add(name)
                yield dict(signal)
