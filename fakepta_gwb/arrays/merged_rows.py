"""Put the rows of a pulsar's parts one after another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Floats
from ..model.solar_system import EARTH, sun_and_planets
from ..pulsars import tim_columns, wideband
from ..pulsars.copying import AVERAGED, copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..signals.white import ECORR_DT, epoch_numbers
from .future_columns import is_equatorial

_PER_TOA = ("toas", "toaerrs", "residuals", "freqs", "backend_flags")
_VECTORS = ("sunssb", "planetssb", "pos_t")
_UNKNOWN_DISTANCE = (1.0, 0.2)  # what enterprise and fakepta give a pulsar that they do not know


def stacked(parts: Sequence[Pulsar], anchor: Pulsar) -> Pulsar:
    """A pulsar with the rows of all the parts, and the position of `anchor`.

    Its design matrix and its noise values are still to be set.
    """
    psr = copy_pulsar(anchor, share=True)
    attributes = psr.__dict__
    for name in _PER_TOA:
        attributes[name] = np.concatenate([getattr(part, name) for part in parts])
    psr.flags = _stacked_columns(parts, [_text_flags(part) for part in parts])
    psr.extra_columns = _stacked_columns(parts, [_extra_columns(part) for part in parts])
    _stack_sites(psr, parts)
    _stack_vectors(psr, parts)

    psr.Tspan = float(np.ptp(psr.toas))
    psr.backends = np.unique(psr.backend_flags)
    psr.nepochs = int(epoch_numbers(psr.toas, ECORR_DT).max()) + 1
    _take_known_values(psr, [anchor, *parts])
    for name in ("real_rms", "setpars"):
        attributes.pop(name, None)
    return psr


def _stacked_columns(
    parts: Sequence[Pulsar], tables: Sequence[Mapping[str, np.ndarray]]
) -> dict[str, Any]:
    """Each column of any part's table. In the other parts, text is empty and numbers are NaN."""
    stacked_table = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        is_numeric = all(table[name].dtype.kind in "fiub" for table in tables if name in table)
        kind, blank = (float, np.nan) if is_numeric else (str, "")
        pieces = []
        for part, table in zip(parts, tables, strict=True):
            pieces.append(np.asarray(table.get(name, np.full(len(part.toas), blank)), kind))
        stacked_table[name] = np.concatenate(pieces)
    return stacked_table


def _text_flags(part: Pulsar) -> dict[str, np.ndarray]:
    """The flags as text, since one part may hold as numbers what another holds as text."""
    return {name: np.asarray(values, str) for name, values in part.flags.items()}


def _extra_columns(part: Pulsar) -> dict[str, np.ndarray]:
    """The part's `extra_columns`, without those that describe its par and tim files."""
    columns = getattr(part, "extra_columns", {})
    return {name: columns[name] for name in columns if not name.startswith(tim_columns.PREFIX)}


def set_dm_columns(psr: Pulsar, parts: Sequence[Pulsar]) -> None:
    """Store each wideband DM's model value, error and jump, as its own part works them out."""
    if not any(map(wideband.is_wideband, parts)):
        return
    for column, values_of_part, blank in (
        (wideband.MODEL_COLUMN, wideband.model, 0.0),
        (wideband.ERROR_COLUMN, wideband.errors, np.nan),
        (wideband.JUMP_COLUMN, wideband.jumps, 0.0),
    ):
        pieces = []
        for part in parts:
            is_wideband = wideband.is_wideband(part)
            pieces.append(values_of_part(part) if is_wideband else np.full(len(part.toas), blank))
        psr.extra_columns[column] = np.concatenate(pieces)


def _stack_sites(psr: Pulsar, parts: Sequence[Pulsar]) -> None:
    """Set `stoas` and `telescope`, if any part has them."""
    if any("stoas" in vars(part) for part in parts):
        psr.stoas = np.concatenate([vars(part).get("stoas", part.toas) for part in parts])
    if any("telescope" in vars(part) for part in parts):
        names = [vars(part).get("telescope", np.full(len(part.toas), "")) for part in parts]
        psr.telescope = np.concatenate(names)


def _stack_vectors(psr: Pulsar, parts: Sequence[Pulsar]) -> None:
    """Set the positions of the Sun, the planets and the pulsar, if any part stores its own."""
    if any(name in vars(part) for part in parts for name in _VECTORS):
        of_each_part = [_equatorial_vectors(part, psr.pos) for part in parts]
        for name, pieces in zip(_VECTORS, zip(*of_each_part, strict=True), strict=True):
            setattr(psr, name, np.concatenate(pieces))


def _equatorial_vectors(part: Pulsar, pos: Floats) -> tuple[Floats, Floats, Floats]:
    """The part's `_VECTORS`. The built-in ephemeris replaces any that have other axes."""
    sun = part.sunssb
    planets = part.planetssb
    orbit = planets[:, EARTH, :3] - sun[:, :3]
    if np.isfinite(orbit).all() and is_equatorial(part.toas, orbit):
        return sun, planets, part.pos_t
    return *sun_and_planets(part.toas), np.tile(pos, (len(part.toas), 1))


def _take_known_values(psr: Pulsar, parts: Sequence[Pulsar]) -> None:
    """Take the DM and the distance from the first part that knows them, and the metadata."""
    dms = [part.dm for part in parts if getattr(part, "dm", None)]
    if dms:
        psr.dm = dms[0]
    distances = [part.pdist for part in parts if not np.array_equal(part.pdist, _UNKNOWN_DISTANCE)]
    if distances:
        psr.pdist = distances[0]
        if "_pdist" in vars(psr):  # enterprise's own copy
            psr.__dict__["_pdist"] = distances[0]

    metadata = [getattr(part, "extra_metadata", {}) for part in parts]
    psr.extra_metadata = {AVERAGED: True} if any(each.get(AVERAGED) for each in metadata) else {}
