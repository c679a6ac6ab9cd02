"""Wideband pulsars that versions 0.1.0 and 0.2.0 stored, brought into today's form.

Those versions kept no record of what each signal added to the DM measurements. Version 0.2.0 worked
that out whenever it saved a pulsar, by the rules that are repeated here.
"""

import numpy as np

from ..protocols import PulsarWithRecords
from ..signals.field_record import FieldRecord
from ..signals.records import TIMING_FIT, WHITE_NOISE, DelayRecord, Record
from ..signals.toas import Toas
from ..signals.white import hashed_normals
from . import injection, state, timing_fit, wideband, wideband_values

_ROUNDING = 1e-9  # pc/cm^3; saved measurements had ten decimals


def record_dms(psr: PulsarWithRecords) -> None:
    """Record each signal's part of the DM measurements, and make the measurements hold them."""
    vars(psr).setdefault("stored_dms", {})
    if not wideband.is_wideband(psr):
        return
    _keep_par_jumps(psr)
    wideband_values.note_par_values(psr)
    _note_dm_of_each_signal(psr)

    missing = sum(state.dms(psr).values(), np.zeros(len(Toas(psr))))
    is_real = not state.has_white_noise(psr) and injection.has_unrecorded_part(psr)
    if not is_real:
        missing = missing - wideband.residuals(psr)
    if np.abs(missing).max() > _ROUNDING:
        wideband.add(psr, missing)


def _note_dm_of_each_signal(psr: PulsarWithRecords) -> None:
    toas = Toas(psr)
    for name, record in state.records(psr).items():
        if _is_dispersive(name, record):
            fields = {}
            if isinstance(record, FieldRecord):
                fields["dm_weight"] = record.gain(toas) * toas.dm_per_second
            state.note_dm(psr, name, state.delay(psr, name) * toas.dm_per_second, **fields)

    if WHITE_NOISE in state.names(psr):
        errors = np.nan_to_num(wideband.errors(psr))
        normals = hashed_normals(state.delay(psr, WHITE_NOISE))
        state.note_dm(psr, WHITE_NOISE, errors * normals)

    if state.is_fitted(psr):
        fitted = timing_fit.dms_of_fit(psr, state.delay(psr, TIMING_FIT))
        state.note_dm(psr, TIMING_FIT, np.asarray(fitted))


def _is_dispersive(name: str, record: Record) -> bool:
    if isinstance(record, FieldRecord):
        return record.idx == 2 or name == "gp_sw"
    if not isinstance(record, DelayRecord) or not record.signal:
        return False
    return record.signal.get("idx") == 2 or record.signal.get("kind") == "SolarWind"


def _keep_par_jumps(psr: PulsarWithRecords) -> None:
    """Take the DMJUMPs that select a flag from the par file that the pulsar keeps."""
    par = getattr(psr, "extra_metadata", {}).get("partim", {}).get("par", "")
    if wideband.MODEL_COLUMN not in getattr(psr, "extra_columns", {}):
        return
    lines = [line.split() for line in par.splitlines() if line.startswith("DMJUMP ")]
    total = np.zeros(len(psr.toas))
    for number, (_, flag, value, size, *rest) in enumerate(lines, 1):
        if flag.startswith("-") and flag[1:] in psr.flags:
            mask = 1.0 * (psr.flags[flag[1:]] == value)
            total += float(size) * mask
            is_fitted = rest[:1] == ["1"]
            if is_fitted:
                psr.extra_columns[f"{wideband.FREE_JUMP_PREFIX}DMJUMP{number}"] = mask
    psr.extra_columns[wideband.JUMP_COLUMN] = total
