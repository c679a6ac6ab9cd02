"""The noise dictionary's keys for wideband DMs: `dmefac`, `log10_dmequad` and `dmjump`."""

import math
from typing import Any

import numpy as np

from .._checks import Floats
from ..noise.dictionary_keys import NEGLIGIBLE
from ..noise.origins import FILLED, NoiseValues, set_values, values_of
from ..signals.white import white_key
from . import wideband
from .wideband import DMEFAC, DMEQUAD, DMJUMP

_DIGITS = 10  # of a value that is worked out from errors; a par file has fewer


def known_keys(psr: Any) -> set[str]:
    """Those that this pulsar can use, with its name and without."""
    if not wideband.is_wideband(psr):
        return set()
    keys = {
        white_key(psr.name, group, kind)
        for kind in wideband.KINDS
        for group in ("", *dict(wideband.groups(psr, kind)))
    }
    return keys | {key.removeprefix(f"{psr.name}_") for key in keys}


def choose(psr: Any, given: NoiseValues, before: NoiseValues, values: NoiseValues) -> None:
    """Put the pulsar's share of `given` into `values`. A kind that it lacks stays as `before`."""
    if not wideband.is_wideband(psr):
        return
    prefix = f"{psr.name}_"
    for kind in wideband.KINDS:
        for group, _ in wideband.groups(psr, kind):
            key, general = white_key(psr.name, group, kind), white_key(psr.name, "", kind)
            candidates = [(given, k) for k in (key, general, key.removeprefix(prefix), kind)]
            for source, spelling in (*candidates, (before, key), (before, general)):
                if source.get(spelling) is not None:
                    wideband.checked_value(spelling, source[spelling])
                    values.take(source, spelling, key)
                    break


def note_par_values(psr: Any) -> None:
    """List in the noise dictionary what the par file's DMEFAC, DMEQUAD and DMJUMP lines say."""
    if not wideband.is_wideband(psr):
        return
    values = values_of(psr)
    for key, value in values_in_force(psr).items():
        is_idle = value == (1.0 if key.endswith(DMEFAC) else 0.0) or value == NEGLIGIBLE
        if not is_idle:
            values.setdefault(key, value)
    set_values(psr, values)


def complete(psr: Any, values: NoiseValues) -> None:
    """Add every key that enterprise's wideband model looks for."""
    if wideband.is_wideband(psr):
        for key, value in values_in_force(psr).items():
            if values.get(key) is None:
                values.put(key, value, FILLED)


def values_in_force(psr: Any) -> dict[str, float]:
    """Each backend's and frontend's values, unless they differ among its TOAs."""
    found, is_measured = {}, wideband.is_measured(psr)
    for backend, (dmefac, dmequad) in error_scales(psr).items():
        found[white_key(psr.name, backend, DMEFAC)] = dmefac
        logarithm = math.log10(dmequad) if dmequad else NEGLIGIBLE
        found[white_key(psr.name, backend, DMEQUAD)] = round(logarithm, _DIGITS)
    jumps = wideband.jumps(psr)
    for frontend, rows in wideband.groups(psr, DMJUMP):
        if len(distinct := np.unique(jumps[rows & is_measured])) == 1:
            found[white_key(psr.name, frontend, DMJUMP)] = float(distinct[0])
    return found


def error_scales(psr: Any) -> dict[str, tuple[float, float]]:
    """DMEFAC, and DMEQUAD in pc/cm^3, of each backend for which one such pair gives its errors."""
    stated, scaled = wideband.flag_values(psr, wideband.ERROR_FLAG), wideband.errors(psr)
    scales = {}
    for backend, rows in wideband.groups(psr, DMEFAC):
        rows = rows & np.isfinite(scaled)
        if rows.any() and (pair := _scales_of(stated[rows], scaled[rows])) is not None:
            scales[backend] = pair
    return scales


def _scales_of(stated: Floats, scaled: Floats) -> tuple[float, float] | None:
    ratios = scaled / stated
    if np.ptp(ratios) < 1e-12 * ratios[0]:
        return round(float(ratios[0]), _DIGITS), 0.0
    ends = [stated.argmin(), stated.argmax()]
    with np.errstate(all="ignore"):
        dmefac = np.sqrt(np.diff(scaled[ends] ** 2)[0] / np.diff(stated[ends] ** 2)[0])
        dmequad = np.sqrt((scaled[ends[0]] / dmefac) ** 2 - stated[ends[0]] ** 2)
    if not np.allclose(dmefac * np.hypot(stated, dmequad), scaled, rtol=1e-8, atol=0):
        return None
    return round(float(dmefac), _DIGITS), float(dmequad)
