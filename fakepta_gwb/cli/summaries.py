"""What a run made, in a line for each part."""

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
from ..signals.records import Record
from ..signals.simulation_options import SimulationOptions

_MOST_SHOWN = 12


def array(psrs: list[Pulsar]) -> str:
    span = max(psr.toas.max() for psr in psrs) - min(psr.toas.min() for psr in psrs)
    toas = sum(len(psr.toas) for psr in psrs)
    return f"{len(psrs)} pulsar{'s' * (len(psrs) > 1)}, {toas:,} TOAs over {span / yr:.1f} years"


def signals(psrs: list[Pulsar]) -> list[tuple[str, str]]:
    """A label and a line for each background, and one for the other signals that are no noise."""
    lines = []
    for name, held in state.backgrounds(psrs).items():
        record = held[0][1]
        rms = np.sqrt(np.mean([np.var(state.delay(psr, name)) for psr, _ in held]))
        parts = [
            record.spectrum,
            *_values({} if record.spectrum == BINNED else record.params),
            record.orf,
        ]
        parts += [*_values((record.correlation and record.correlation.sky) or {}), record.method]
        low, high = (1e9 * edge for edge in record.band or record.f[[0, -1]])
        title = "" if name == "gw_common" else f"{record.prefix('', name)}: "
        parts += [f"{low:.3g} to {high:.3g} nHz", f"realised rms {1e6 * rms:.3g} us"]
        lines.append(("background", title + ", ".join(parts)))
    others = _holders(psrs, lambda record: not (record.is_noise or record.is_common))
    if count := len(injected_binaries(psrs)):
        others += f"; {count:,} binar{'ies' if count > 1 else 'y'}, listed in {BINARY_FILE}"
    return (lines or [("background", "none")]) + ([("signals", others)] if others else [])


def noise(psrs: list[Pulsar], simulation_options: SimulationOptions) -> str:
    parts = []
    if noisy := list(filter(state.has_white_noise, psrs)):
        origin = "the paper's ranges" if simulation_options.white == "paper" else "the noise values"
        parts.append(f"white from {origin} (ECORR in {sum(state.white(p).ecorr for p in noisy)})")
        bare = sum(not _has_own_white_values(psr) for psr in noisy)
        parts += [f"default white values in {bare}"] if bare else []
    parts += filter(None, [_holders(psrs, lambda record: record.is_noise)])
    return (", ".join(parts) or "none") + ("; post-fit" if simulation_options.post_fit else "")


def _has_own_white_values(psr: Pulsar) -> bool:
    return bool(white_terms(psr.name, psr.backends, values_of(psr).without_filled()))


def _holders(psrs: list[Pulsar], wanted: Callable[[Record], bool]) -> str:
    held = Counter(name for psr in psrs for name, r in state.records(psr).items() if wanted(r))
    return listing(f"{name} in {count}" for name, count in held.most_common())


def stored_settings(settings: dict[str, Any]) -> dict[str, str]:
    """An ensemble's settings, a line for each. Its count, output and pulsars are shown apart."""
    shown = {k: v for k, v in settings.items() if k not in ("count", "output", "pulsars")}
    return {key: _brief(value, outermost=True) for key, value in shown.items()}


def _brief(value: Any, outermost: bool = False) -> str:
    if isinstance(value, dict):
        if len(value) > _MOST_SHOWN:
            return listing(value, _MOST_SHOWN // 2)
        if "listed" in value:
            return "listed"
        text = ", ".join(f"{k} = {_brief(v)}" for k, v in value.items() if v is not None)
        return text if outermost else f"({text})"
    if isinstance(value, np.ndarray) and value.size > 3:
        return f"{value.size:,} values"
    if isinstance(value, list | np.ndarray):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _values(settings: Mapping[str, Any]) -> list[str]:
    """The numbers, vectors and names among a spectrum's or a sky's settings."""
    shown = {}
    for key, value in settings.items():
        if isinstance(value, float):
            shown[key] = f"{value:.4g}"
        elif isinstance(value, int | str) and key != "kind":
            shown[key] = str(value)
        elif np.shape(value) == (3,):
            shown[key] = f"({', '.join(f'{x:.3g}' for x in value)})"
    return [f"{key} = {text}" for key, text in shown.items()]
