"""The noise dictionary's keys for wideband DMs: `dmefac`, `log10_dmequad` and `dmjump`."""

import math

import numpy as np

from .._checks import Floats
from ..noise.dictionary_keys import NEGLIGIBLE
from ..noise.origins import FILLED, NoiseValues, set_values, values_of
from ..protocols import Observed
from ..signals.white import white_key
from . import wideband
from .wideband import DMEFAC, DMEQUAD, DMJUMP

_DIGITS = 10  # decimals kept of a value that is worked out from errors; a par file has fewer


def known_keys(psr: Observed) -> set[str]:
    """The wideband keys that this pulsar can use, with and without its name."""
    if not wideband.is_wideband(psr):
        return set()
    keys = set()
    for kind in wideband.KINDS:
        keys.add(white_key(psr.name, "", kind))
        for group, _ in wideband.groups(psr, kind):
            keys.add(white_key(psr.name, group, kind))
    return keys | {key.removeprefix(f"{psr.name}_") for key in keys}


def choose(
    psr: Observed, new_values: NoiseValues, old_values: NoiseValues, values: NoiseValues
) -> None:
    """Put the pulsar's wideband values into `values`, from `new_values` or else `old_values`."""
    if not wideband.is_wideband(psr):
        return
    for kind in wideband.KINDS:
        for group, _ in wideband.groups(psr, kind):
            key = white_key(psr.name, group, kind)
            pulsar_key = white_key(psr.name, "", kind)
            group_key = key.removeprefix(f"{psr.name}_")
            best_first = [
                (new_values, key),
                (new_values, pulsar_key),
                (new_values, group_key),
                (new_values, kind),
                (old_values, key),
                (old_values, pulsar_key),
            ]
            for source, spelling in best_first:
                if source.get(spelling) is not None:
                    wideband.checked_value(spelling, source[spelling])
                    values.take(source, spelling, key)
                    break


def note_par_values(psr: Observed) -> None:
    """List in the noise dictionary what the par file's DMEFAC, DMEQUAD and DMJUMP lines say."""
    if not wideband.is_wideband(psr):
        return
    values = values_of(psr)
    for key, value in values_in_force(psr).items():
        without_effect = 1.0 if key.endswith(DMEFAC) else 0.0
        if value not in (without_effect, NEGLIGIBLE):
            values.setdefault(key, value)
    set_values(psr, values)


def complete(psr: Observed, values: NoiseValues) -> None:
    """Add every key that enterprise's wideband model looks for."""
    if wideband.is_wideband(psr):
        for key, value in values_in_force(psr).items():
            if values.get(key) is None:
                values.put(key, value, FILLED)


def values_in_force(psr: Observed) -> dict[str, float]:
    """Each backend's and frontend's values, unless they differ among its TOAs."""
    values = {}
    is_measured = wideband.is_measured(psr)
    for backend, (dmefac, dmequad) in error_scales(psr).items():
        values[white_key(psr.name, backend, DMEFAC)] = dmefac
        log10_dmequad = math.log10(dmequad) if dmequad else NEGLIGIBLE
        values[white_key(psr.name, backend, DMEQUAD)] = round(log10_dmequad, _DIGITS)

    jumps = wideband.jumps(psr)
    for frontend, rows in wideband.groups(psr, DMJUMP):
        distinct = np.unique(jumps[rows & is_measured])
        if len(distinct) == 1:
            values[white_key(psr.name, frontend, DMJUMP)] = float(distinct[0])
    return values


def error_scales(psr: Observed) -> dict[str, tuple[float, float]]:
    """Each backend's DMEFAC, and its DMEQUAD in pc/cm^3, if one pair explains all its errors."""
    stated = wideband.flag_values(psr, wideband.ERROR_FLAG)
    scaled = wideband.errors(psr)
    scales = {}
    for backend, rows in wideband.groups(psr, DMEFAC):
        rows = rows & np.isfinite(scaled)
        if not rows.any():
            continue
        pair = _scales_of(stated[rows], scaled[rows])
        if pair is not None:
            scales[backend] = pair
    return scales


def _scales_of(stated: Floats, scaled: Floats) -> tuple[float, float] | None:
    """The DMEFAC and DMEQUAD that turn the `stated` errors into the `scaled` ones, or None."""
    ratios = scaled / stated
    if np.ptp(ratios) < 1e-12 * ratios[0]:
        return round(float(ratios[0]), _DIGITS), 0.0

    # The smallest and the largest error fix both unknowns, and the others check them.
    ends = [stated.argmin(), stated.argmax()]
    with np.errstate(all="ignore"):
        dmefac = np.sqrt(np.diff(scaled[ends] ** 2)[0] / np.diff(stated[ends] ** 2)[0])
        dmequad = np.sqrt((scaled[ends[0]] / dmefac) ** 2 - stated[ends[0]] ** 2)
    if not np.allclose(dmefac * np.hypot(stated, dmequad), scaled, rtol=1e-8, atol=0):
        return None
    return round(float(dmefac), _DIGITS), float(dmequad)
