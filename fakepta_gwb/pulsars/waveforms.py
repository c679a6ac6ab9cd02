"""Deterministic delays, checked before they are added."""

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._fakepta import quiet_import
from ..errors import InputError, require


def checked_delay(psr: Any, what: str, delay: Any) -> Floats:
    return _checks.one_each(f"The delay from {what}", delay, len(psr.toas), f"TOAs of {psr.name}")


def distance(pdist: Any) -> tuple[float, float]:
    """(distance, uncertainty) in kpc. A bare distance is taken as good to 20%, as in fakepta."""
    values = _checks.finite("pdist", pdist).ravel()
    if len(values) not in (1, 2) or (values < 0).any():
        raise InputError(f"pdist must be a distance in kpc or (distance, error), not {pdist!r}.")
    return float(values[0]), float(values[1] if len(values) == 2 else 0.2 * values[0])


def cgw_delay(psr: Any, *, psrterm: bool, **source: float) -> Floats:
    """enterprise_extensions' evolving circular binary, for fakepta's parameter names."""
    renamed = {"costheta": "cos_gwtheta", "phi": "gwphi", "cosinc": "cos_inc"}
    keywords = {renamed.get(key, key): _checks.number(key, value) for key, value in source.items()}
    for key in ("costheta", "cosinc"):
        if abs(source[key]) > 1:
            raise InputError(f"{key} is a cosine, between -1 and 1, not {source[key]}.")
    with quiet_import():
        waveform = require("enterprise_extensions.deterministic", "enterprise").cw_delay
    toas, pos = np.array(psr.toas, float), np.array(psr.pos, float)  # it edits `toas` in place
    with np.errstate(invalid="ignore"):
        delay = waveform(toas, pos, distance(psr.pdist), evolve=True, psrTerm=psrterm, **keywords)
    if not np.isfinite(delay).all():
        raise InputError(
            f"The binary's waveform is not finite for {psr.name}: it merges before the last TOA, "
            "or lies right behind the pulsar. Its frequency holds at tref, by default MJD 0. Pass "
            "a tref near the TOAs, or lower log10_mc or log10_fgw."
        )
    return delay
