"""The DM that each wideband TOA measures, with its error and its model value, in pc/cm^3.

As in enterprise, the flags pp_dm and pp_dme hold the measurements and their errors. They are always
up to date: a signal that goes as 1 / frequency^2 changes the measurements when it changes the
residuals. DMEFAC, DMEQUAD and DMJUMP come from the noise dictionary, or else from the par file.
"""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import day
from ..errors import InputError
from ..protocols import Located, Observed, PulsarWithRecords
from ..signals.toas import backend_numbers
from ..signals.white import white_key

FLAG = "pp_dm"
ERROR_FLAG = "pp_dme"

# The endings of the noise dictionary's keys.
DMEFAC = "dmefac"
DMEQUAD = "log10_dmequad"
DMJUMP = "dmjump"
KINDS = (DMEFAC, DMEQUAD, DMJUMP)

# The `extra_columns` that come from a par file. The first name is a prefix of all the others.
MODEL_COLUMN = "partim_dm"  # the timing model's DM, from which each DMJUMP has been subtracted
ERROR_COLUMN = "partim_dm_error"  # with DMEFAC and DMEQUAD applied
JUMP_COLUMN = "partim_dm_jump"  # the sum of those DMJUMPs
FREE_JUMP_PREFIX = "partim_dm_free_"  # before a fitted DMJUMP's name: 1 for each of its TOAs


def is_wideband(psr: Observed) -> bool:
    """Whether any of the pulsar's TOAs comes with a DM measurement."""
    flags = getattr(psr, "flags", ())
    return FLAG in flags and ERROR_FLAG in flags and bool(is_measured(psr).any())


def is_measured(psr: Observed) -> Floats:
    """Whether each TOA has a DM and an error for it."""
    return np.isfinite(flag_values(psr, FLAG)) & (flag_values(psr, ERROR_FLAG) > 0)


def errors(psr: Observed) -> Floats:
    """DMEFAC sqrt(pp_dme^2 + DMEQUAD^2) for each TOA, or NaN where there is no measurement."""
    stated = flag_values(psr, ERROR_FLAG)
    scaled = np.array(_columns(psr).get(ERROR_COLUMN, stated))
    for backend, rows in groups(psr, DMEFAC):
        dmefac = _value(psr, backend, DMEFAC)
        log10_dmequad = _value(psr, backend, DMEQUAD)
        if dmefac is not None or log10_dmequad is not None:
            dmequad = 0.0 if log10_dmequad is None else 10.0**log10_dmequad
            scaled[rows] = (dmefac or 1.0) * np.hypot(stated[rows], dmequad)
    return np.where(is_measured(psr), scaled, np.nan)


def model(psr: Observed) -> Floats:
    """The DM that the timing model predicts for each measurement."""
    predicted = _columns(psr).get(MODEL_COLUMN)
    if predicted is None:
        predicted = _base_dm(psr) + dmx_offsets(psr)
    return predicted + (jumps_in_par(psr) - jumps(psr))


def residuals(psr: Observed) -> Floats:
    """Each measured DM less the model's, or 0 where there is no measurement."""
    return np.where(is_measured(psr), flag_values(psr, FLAG) - model(psr), 0.0)


def jumps(psr: Observed) -> Floats:
    """What DMJUMP adds to each measurement before it is compared with the model."""
    total = jumps_in_par(psr).copy()
    for group, rows in groups(psr, DMJUMP):
        value = _value(psr, group, DMJUMP)
        if value is not None:
            total[rows] = value
    return total


def jumps_in_par(psr: Located) -> Floats:
    """The sum of the par file's DMJUMPs for each TOA."""
    return _columns(psr).get(JUMP_COLUMN, np.zeros(len(psr.toas)))


def dmx_offsets(psr: Located) -> Floats:
    """The value of each TOA's DMX window."""
    mjds = getattr(psr, "stoas", psr.toas) / day
    offsets = np.zeros(len(mjds))
    windows = getattr(psr, "dmx", None) or {}
    for window in windows.values():
        is_inside = (window["DMXR1"] <= mjds) & (mjds <= window["DMXR2"])
        offsets[is_inside] += window["DMX"]
    return offsets


def groups(psr: Observed, kind: str) -> Iterator[tuple[str, Floats]]:
    """The name of each group of TOAs that can have a value of this kind, with a mask of its TOAs.

    The groups are the backends. For DMJUMP they are the frontends, if the TOAs have an -fe flag.
    """
    by_frontend = kind == DMJUMP and "fe" in psr.flags
    names, numbers = backend_numbers(psr.flags["fe"] if by_frontend else psr.backend_flags)
    for number, name in enumerate(names):
        yield name, numbers == number


def add(psr: Observed, dms: Floats) -> None:
    """Add `dms` to the measurements, if the pulsar has any."""
    if is_wideband(psr):
        _set_measurements(psr, flag_values(psr, FLAG) + dms)


def make_ideal(psr: Observed) -> None:
    """Replace the measured DMs by those of the timing model."""
    if FLAG in getattr(psr, "flags", ()):
        _set_measurements(psr, model(psr))


def flag_values(psr: Observed, flag: str) -> Floats:
    """A flag as numbers, with NaN for a TOA that lacks it."""
    values = np.asarray(psr.flags.get(flag, np.full(len(psr.toas), np.nan)))
    if values.shape != np.shape(psr.toas):
        raise InputError(f"{psr.name} has {values.size} {flag} flags for {len(psr.toas)} TOAs.")
    if values.dtype.kind in "fiu":
        return values.astype(float)
    texts = values.astype(str)
    try:
        return np.where(texts == "", "nan", texts).astype(float)
    except ValueError as error:
        raise InputError(f"The {flag} flags of {psr.name} must be numbers: {error}.") from None


def set_flag(psr: Observed, flag: str, values: Floats) -> None:
    """Replace a flag's values, as numbers or as text, whichever it held. NaN stands for none."""
    flags = cast(PulsarWithRecords, psr).flags
    if np.asarray(flags[flag]).dtype.kind in "fiu":
        flags[flag] = values
    else:
        texts = list(map(repr, values.tolist()))
        flags[flag] = np.where(np.isnan(values), "", texts)


def _set_measurements(psr: Observed, dms: Floats) -> None:
    if getattr(psr, "dm", None) is None and MODEL_COLUMN not in _columns(psr):
        # Here the model's DM is estimated from the measurements, so store it before they change.
        predicted = _base_dm(psr) + dmx_offsets(psr)
        cast(PulsarWithRecords, psr).extra_columns = {**_columns(psr), MODEL_COLUMN: predicted}
    is_missing = np.isnan(flag_values(psr, FLAG))
    set_flag(psr, FLAG, np.where(is_missing, np.nan, dms))


def _base_dm(psr: Observed) -> float:
    """The DM of the timing model, or else the median of the measurements."""
    dm = getattr(psr, "dm", None)
    if dm is not None:
        return float(dm)
    measured = flag_values(psr, FLAG)
    return float(np.nanmedian(measured)) if np.isfinite(measured).any() else 0.0


def _value(psr: Located, group: str, kind: str) -> float | None:
    """The dictionary's value for this backend or frontend, or else for the whole pulsar."""
    noisedict = getattr(psr, "noisedict", None) or {}
    for key in (white_key(psr.name, group, kind), white_key(psr.name, "", kind)):
        value = noisedict.get(key)
        if value is not None:
            return checked_value(key, value)
    return None


def checked_value(key: str, value: float) -> float:
    """Check the value of a DMEFAC, DMEQUAD or DMJUMP key, and return it as a float."""
    if key.endswith(DMEFAC):
        return _checks.positive(key, value)
    if key.endswith(DMEQUAD) and isinstance(value, float) and value == -np.inf:
        return value
    if _checks.number(key, value) > 0 and key.endswith(DMEQUAD):
        raise InputError(f"{key} is {value}. It is log10 of a DM in pc/cm^3: -4, say, not 1e-4.")
    return float(value)


def _columns(psr: Located) -> Mapping[str, Floats]:
    return getattr(psr, "extra_columns", {})
