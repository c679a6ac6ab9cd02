"""The DM that each wideband TOA measures, in its flag pp_dm. A mock has its own, in pc/cm^3."""

import re
from typing import Any

import numpy as np

from .._checks import Floats
from ..constants import DM_K, day
from ..signals.field_record import FieldRecord
from ..signals.records import TIMING_FIT, WHITE_NOISE, DelayRecord, Record
from . import ledger, state

FLAG, ERROR_FLAG = "pp_dm", "pp_dme"
# From a par file: the timing model's DM, and the error with DMEFAC and DMEQUAD applied.
MODEL_COLUMN, ERROR_COLUMN = "partim_dm", "partim_dm_error"

_DISPERSIVE_PARAMETER = re.compile(r"DM\d*|DMX_\d+|NE_SW\d*|SWXDM_\d+")


def forget_measurements(psr: Any) -> None:
    """Put the timing model's DM in the place of the measured ones."""
    if FLAG in psr.flags:
        psr.flags[FLAG] = _as_flag(psr, _model(psr))


def saved_flags(psr: Any) -> dict[str, Any]:
    """A mock's DM measurements as a flag; nothing for real or narrowband data."""
    if FLAG not in psr.flags or _is_real(psr):
        return {}
    return {FLAG: _as_flag(psr, measurements(psr))}


def measurements(psr: Any) -> Floats:
    """The model's DM, the signals that go as 1 / frequency^2, and the error of measuring.

    The error comes with the white noise. Real residuals keep the real measurements instead.
    """
    names = [name for name, record in state.records(psr).items() if _is_dispersive(name, record)]
    delay = ledger.rebuild(psr, names) + _fitted_dispersion(psr)
    injected = delay * DM_K * (1e6 * np.where(np.isfinite(psr.freqs), psr.freqs, 0.0)) ** 2
    if FLAG in psr.flags and _is_real(psr):
        return _numbers(psr, FLAG) + injected
    if WHITE_NOISE not in state.names(psr):
        return _model(psr) + injected
    errors = getattr(psr, "extra_columns", {}).get(ERROR_COLUMN)
    errors = np.nan_to_num(_numbers(psr, ERROR_FLAG)) if errors is None else errors
    return _model(psr) + injected + errors * _normals(state.delay(psr, WHITE_NOISE))


def _is_real(psr: Any) -> bool:
    return not state.has_white_noise(psr) and ledger.has_unrecorded_part(psr)


def _model(psr: Any) -> Floats:
    if (kept := getattr(psr, "extra_columns", {}).get(MODEL_COLUMN)) is not None:
        return kept
    dm, mjds = getattr(psr, "dm", None), getattr(psr, "stoas", psr.toas) / day
    if dm is None:
        measured = _numbers(psr, FLAG)
        dm = np.nanmedian(measured) if np.isfinite(measured).any() else 0.0
    model = np.full(len(mjds), float(dm))
    for window in (getattr(psr, "dmx", None) or {}).values():
        model[(window["DMXR1"] <= mjds) & (mjds <= window["DMXR2"])] += window["DMX"]
    return model


def _is_dispersive(name: str, record: Record) -> bool:
    if isinstance(record, FieldRecord):
        return record.idx == 2 or name == "gp_sw"
    described = (record.signal if isinstance(record, DelayRecord) else None) or {}
    return described.get("idx") == 2 or described.get("kind") == "SolarWind"


def _fitted_dispersion(psr: Any) -> Floats | float:
    """The part of the timing fit that changed the DM, and so what its measurements leave."""
    if not state.is_fitted(psr) or len(psr.fitpars) != psr.Mmat.shape[1]:
        return 0.0
    sizes = np.linalg.norm(psr.Mmat, axis=0)
    design = psr.Mmat / np.where(sizes > 0, sizes, 1.0)
    amounts = np.linalg.lstsq(design, state.delay(psr, TIMING_FIT))[0]
    return design @ (amounts * [bool(_DISPERSIVE_PARAMETER.fullmatch(p)) for p in psr.fitpars])


def _normals(white: Floats) -> Floats:
    """A normal for each TOA, from a hash of its white noise: so it follows the seed and the row."""
    from scipy.special import ndtri

    bits = white.astype(np.float32).view(np.uint32).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits + np.uint64(1)) * np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2.0**52)


def _numbers(psr: Any, flag: str) -> Floats:
    texts = np.asarray(psr.flags.get(flag, np.full(len(psr.toas), "")), str)
    return np.where(texts == "", "nan", texts).astype(float)


def _as_flag(psr: Any, values: Floats) -> Any:
    if (old := np.asarray(psr.flags[FLAG])).dtype.kind == "f":
        return np.where(np.isnan(old), np.nan, values)
    return np.where(old == "", "", [f"{value:.10f}" for value in values.tolist()])
