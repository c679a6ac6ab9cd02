"""The short descriptions that the commands print: of an array, its signals and its noise."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..constants import yr
from ..errors import listing
from ..io.binary_table import BINARY_FILE
from ..model.psd import BINNED
from ..noise.dictionary_keys import white_terms
from ..noise.origins import values_of
from ..pulsars import state
from ..pulsars.pulsar import Pulsar
from ..pulsars.sources import injected_binaries
from ..signals.field_record import FieldRecord
from ..signals.records import Record
from ..signals.simulation_options import SimulationOptions

KEPT = "that of the array's own residuals"

_MOST_SHOWN = 12


def array(psrs: list[Pulsar]) -> str:
    """The numbers of pulsars and of TOAs, and the span."""
    span = max(psr.toas.max() for psr in psrs) - min(psr.toas.min() for psr in psrs)
    toa_count = sum(len(psr.toas) for psr in psrs)
    noun = "pulsars" if len(psrs) > 1 else "pulsar"
    return f"{len(psrs)} {noun}, {toa_count:,} TOAs over {span / yr:.1f} years"


def signals(psrs: list[Pulsar]) -> list[tuple[str, str]]:
    """A label and a line for each background, and one for the other signals that are no noise."""
    lines = []
    for name, psrs_and_records in state.backgrounds(psrs).items():
        variances = [np.var(state.delay(psr, name)) for psr, _ in psrs_and_records]
        _, record = psrs_and_records[0]
        lines.append(("background", _background(name, record, np.sqrt(np.mean(variances)))))
    if not lines:
        lines.append(("background", "none"))

    others = _pulsar_counts(psrs, lambda record: not (record.is_noise or record.is_common))
    binary_count = len(injected_binaries(psrs))
    if binary_count:
        noun = "binaries" if binary_count > 1 else "binary"
        others += f"; {binary_count:,} {noun}, listed in {BINARY_FILE}"
    if others:
        lines.append(("signals", others))
    return lines


def noise(psrs: list[Pulsar], options: SimulationOptions) -> str:
    """Where the white noise came from, and how many pulsars hold each other kind of noise."""
    parts = [KEPT] if options.keep_residuals else _white_noise(psrs, options)
    other_noise = _pulsar_counts(psrs, lambda record: record.is_noise)
    if other_noise:
        parts.append(other_noise)

    text = ", ".join(parts) or "none"
    return f"{text}; post-fit" if options.post_fit else text


def stored_settings(settings: dict[str, Any]) -> dict[str, str]:
    """An ensemble's settings, a line for each. Its count, output and pulsars are shown apart."""
    return {
        key: _abridged(value, is_outermost=True)
        for key, value in settings.items()
        if key not in ("count", "output", "pulsars")
    }


def _background(name: str, record: FieldRecord, rms: float) -> str:
    """A background's spectrum, sky, method and band, and its `rms`, which is given in seconds."""
    parts = [record.spectrum]
    if record.spectrum != BINNED:
        parts += _assignments(record.params)
    parts.append(record.orf)
    if record.correlation and record.correlation.sky:
        parts += _assignments(record.correlation.sky)
    parts.append(record.method)

    low, high = record.band or record.f[[0, -1]]
    parts.append(f"{1e9 * low:.3g} to {1e9 * high:.3g} nHz")
    parts.append(f"realised rms {1e6 * rms:.3g} us")
    title = "" if name == "gw_common" else f"{record.prefix('', name)}: "
    return title + ", ".join(parts)


def _white_noise(psrs: list[Pulsar], options: SimulationOptions) -> list[str]:
    noisy_psrs = [psr for psr in psrs if state.has_white_noise(psr)]
    if not noisy_psrs:
        return []

    origin = "the paper's ranges" if options.white == "paper" else "the noise values"
    ecorr_count = sum(state.white(psr).ecorr for psr in noisy_psrs)
    parts = [f"white from {origin} (ECORR in {ecorr_count})"]
    default_count = sum(not _has_white_values(psr) for psr in noisy_psrs)
    if default_count:
        parts.append(f"default white values in {default_count}")
    return parts


def _has_white_values(psr: Pulsar) -> bool:
    """Whether the pulsar has any white-noise value that was not filled in as a default."""
    return bool(white_terms(psr.name, psr.backends, values_of(psr).without_filled()))


def _pulsar_counts(psrs: list[Pulsar], is_wanted: Callable[[Record], bool]) -> str:
    """How many pulsars hold each wanted signal, as in "red_noise in 12, dm_gp in 3"."""
    counts: Counter[str] = Counter()
    for psr in psrs:
        counts.update(name for name, record in state.records(psr).items() if is_wanted(record))
    return listing(f"{name} in {count}" for name, count in counts.most_common())


def _abridged(value: object, is_outermost: bool = False) -> str:
    """A stored setting as text that is short enough for one line."""
    if isinstance(value, dict):
        return _abridged_table(value, is_outermost)
    if isinstance(value, np.ndarray) and value.size > 3:
        return f"{value.size:,} values"
    if isinstance(value, list | np.ndarray):
        return f"[{', '.join(map(_abridged, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _abridged_table(table: dict[str, Any], is_outermost: bool) -> str:
    if len(table) > _MOST_SHOWN:
        return listing(table, _MOST_SHOWN // 2)
    if "listed" in table:  # a parameter that has a value for each realisation
        return "listed"

    items = [f"{key} = {_abridged(value)}" for key, value in table.items() if value is not None]
    text = ", ".join(items)
    return text if is_outermost else f"({text})"


def _assignments(settings: Mapping[str, Any]) -> list[str]:
    """The numbers, vectors and names among a spectrum's or a sky's settings, as "key = value"."""
    assignments = []
    for key, value in settings.items():
        if isinstance(value, float):
            assignments.append(f"{key} = {value:.4g}")
        elif isinstance(value, int | str) and key != "kind":
            assignments.append(f"{key} = {value}")
        elif np.shape(value) == (3,):
            components = ", ".join(f"{component:.3g}" for component in value)
            assignments.append(f"{key} = ({components})")
    return assignments
