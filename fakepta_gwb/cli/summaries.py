"""What a run made, in a line for each part."""

from typing import Any

import numpy as np

from ..constants import yr
from ..mock import Recipe
from ..pulsars.noise_values import has_white_values, set_by_user


def array(psrs: list[Any]) -> str:
    span = max(psr.toas.max() for psr in psrs) - min(psr.toas.min() for psr in psrs)
    toas = sum(len(psr.toas) for psr in psrs)
    return f"{len(psrs)} pulsar{'s' * (len(psrs) > 1)}, {toas:,} TOAs over {span / yr:.1f} years"


def background(psrs: list[Any]) -> str:
    record = psrs[0].signal_model.get("gw_common")
    if record is None:
        return "none"
    low, high = (1e9 * edge for edge in record["band"])
    rms = np.sqrt(np.mean([np.var(psr.reconstruct_signal(["gw_common"])) for psr in psrs]))
    parts = [record["spectrum"], *_values(record["params"]), record["orf"]]
    parts += [*_values(record.get("sky", {})), record["method"]]
    return f"{', '.join(parts)}, {low:.3g} to {high:.3g} nHz, rms {1e6 * rms:.3g} us"


def noise(psrs: list[Any], recipe: Recipe) -> str:
    parts = []
    if recipe.white != "none":
        origin = "the paper's ranges" if recipe.white == "paper" else "the noise values"
        with_ecorr = sum(psr.white_model["ecorr"] for psr in psrs)
        parts.append(f"white from {origin} (ECORR in {with_ecorr})")
        bare = sum(not has_white_values(p.name, p.backends, set_by_user(p.noisedict)) for p in psrs)
        parts += [f"default white values in {bare}"] if bare else []
    for signal, label in (("red_noise", "red"), ("dm_gp", "DM"), ("chrom_gp", "chromatic")):
        if holders := sum(signal in psr.signal_model for psr in psrs):
            parts.append(f"{label} in {holders}")
    return (", ".join(parts) or "none") + ("; post-fit" if recipe.post_fit else "")


def stored_settings(settings: dict[str, Any]) -> dict[str, str]:
    """An ensemble's settings, a line for each. Its count, output and pulsars are shown apart."""
    shown = {k: v for k, v in settings.items() if k not in ("count", "output", "pulsars")}
    return {key: _brief(value, outermost=True) for key, value in shown.items()}


def _brief(value: Any, outermost: bool = False) -> str:
    if isinstance(value, dict):
        if "listed" in value:
            return "listed"
        text = ", ".join(f"{k} = {_brief(v)}" for k, v in value.items() if v is not None)
        return text if outermost else f"({text})"
    if isinstance(value, np.ndarray) and value.size > 3:
        return f"{value.size:,} values"
    if isinstance(value, list | np.ndarray):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _values(settings: dict[str, Any]) -> list[str]:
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
