"""Whether a run that resumes an ensemble has the inputs that the ensemble began with.

The settings cover what can be put into a few words or a digest. This compares the rest with what
the store holds: all that a signal can read of a pulsar, and the delays of a user's code.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import Indices
from ..errors import InputError, listing
from ..model.solar_system import sun_and_planets
from ..pulsars import wideband
from ..pulsars.design_columns import dm_design
from ..pulsars.known_signals import white_noise
from ..pulsars.pulsar import Pulsar
from ..pulsars.white_injection import PLACEHOLDER_PTA
from ..sampling.seeds import Seed
from .contents import StoredSignals
from .parameter_sampler import ParameterSampler
from .store import DamagedStoreError, Store
from .stored_options import options_in
from .user_background import EvaluatedArray
from .user_code import UserSignal

_TOLERANCE = 1e-6  # of the largest value; sines differ in the last digits between machines
_SAMPLED_TOAS = 8  # at which an ephemeris that is worked out is compared with one that is stored
_COMPARED = 1000  # realisations of a user's signal
_MOST_CHUNKS = 20  # over which those are spread


def check_pulsars(store: Store, stored: list[Pulsar], given: list[Pulsar]) -> None:
    for old, new in zip(stored, given, strict=True):
        changed = list(_differences(old, new, store))
        if changed:
            raise InputError(
                f"{store.path} was started with other pulsars: {listing(changed)} of {new.name} "
                "changed. Resume with the same ones, or choose another folder."
            )


def check_code(store: Store, contents: StoredSignals, values: ParameterSampler, count: int) -> None:
    """Draw some of the stored delays again, since a store cannot hold the code to compare."""
    seed = Seed(store.settings["seed"])
    for array, code in contents.stored_as_fixed.items():
        drawn = code.numbers(slice(0, min(count, _COMPARED)), seed, {})
        if not _agree(drawn, np.broadcast_to(store.read(array), drawn.shape)):
            raise InputError(
                f"An earlier version began {store.path}, and took {code.signal.name} for the same "
                "in every realisation, which it is not. The stored data are wrong: start a new "
                "ensemble in another folder."
            )
    for array, source in contents.code.items():
        if not all(_same_delays(store, array, source, values)):
            raise InputError(
                f"{store.path} was started with different settings: {source.signal.name} gave "
                "other delays. Resume with the same function or class, or choose another folder."
            )


def _same_delays(
    store: Store, array: str, code: UserSignal | EvaluatedArray, values: ParameterSampler
) -> Iterator[bool]:
    chunks = sorted(chunk for chunk in store.flagged() if store.is_whole(array, chunk))
    most_chunks = max(_MOST_CHUNKS, _COMPARED // store.chunk_size)
    step = max(1, math.ceil(len(chunks) / most_chunks))
    chunks = chunks[::step]
    seed = Seed(store.settings["seed"])
    for chunk in chunks:
        rows = store.rows(chunk)
        try:
            stored = store.read(array, rows)
            given = values.draw(rows)
        except DamagedStoreError:  # it will be drawn again
            continue
        # A rare signal is zero in most rows, so the largest one is compared too.
        largest = int(np.abs(stored).max(axis=1).argmax())
        first = slice(0, min(len(stored), max(1, _COMPARED // len(chunks))))
        for part in (first, slice(largest, largest + 1)):
            own = {name: column[part] for name, column in given.items()}
            drawn = code.numbers(slice(rows.start + part.start, rows.start + part.stop), seed, own)
            yield _agree(drawn, stored[part])


def _differences(stored: Pulsar, given: Pulsar, store: Store) -> Iterator[str]:
    order = np.argsort(given.toas, kind="stable")
    old = _attributes(stored, slice(None))
    new = _attributes(given, order)
    yield from (name for name in sorted({*old, *new}) if not _agree(old.get(name), new.get(name)))
    yield from _changed_ephemerides(stored, given, order)
    if options_in(store.settings).keep_residuals:
        if not _agree(stored.residuals, given.residuals[order]):
            yield "the residuals"
        if wideband.is_wideband(given):
            given_dms = wideband.residuals(given)[order]
            if not _agree(wideband.residuals(stored), given_dms):
                yield "the DM measurements"
    uses_ecorr = store.settings["recipe"]["white"] == "noisedict"
    if uses_ecorr and white_noise(stored).ecorr != white_noise(given).ecorr:
        yield "the ECORR"


def _attributes(psr: Pulsar, order: Indices | slice) -> dict[str, Any]:
    """Those that the settings do not cover, with the defaults that a saved pulsar is given."""
    size = len(psr.toas)
    flags = {"pta": np.full(size, PLACEHOLDER_PTA), "f": psr.backend_flags} | psr.flags
    flags.pop(wideband.FLAG, None)  # a mock has its own measurements
    per_toa = {f"the flag {name}": values for name, values in flags.items()}
    per_toa["stoas"] = getattr(psr, "stoas", psr.toas) - psr.toas
    per_toa["telescope"] = getattr(psr, "telescope", np.full(size, ""))
    per_toa["pos_t"] = psr.pos_t
    if wideband.is_wideband(psr):
        per_toa["dm_errors"] = wideband.errors(psr)
        per_toa["the fit of the DMs"] = dm_design(psr)
    found = {name: np.asarray(values)[order] for name, values in per_toa.items()}
    return found | {name: getattr(psr, name, None) for name in ("dm", "theta", "phi")}


def _changed_ephemerides(stored: Pulsar, given: Pulsar, order: Indices) -> Iterator[str]:
    sample = slice(None, None, max(1, len(order) // _SAMPLED_TOAS))
    for number, name in enumerate(("sunssb", "planetssb")):
        old = vars(stored).get(name)
        new = vars(given).get(name)
        if old is None and new is None:
            continue
        if new is not None:
            new = np.asarray(new)[order]
        if old is None or new is None:  # a pulsar with none of its own uses the built-in one
            built_in = sun_and_planets(stored.toas[sample])[number]
            old = built_in if old is None else old[sample]
            new = built_in if new is None else new[sample]
        # A saved pulsar is padded to nine planets.
        common = tuple(slice(min(sizes)) for sizes in zip(old.shape, new.shape, strict=True))
        if not _agree(old[common], new[common]):
            yield name


def _agree(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    first = np.asarray(first)
    second = np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return np.array_equal(first.astype(str), second.astype(str))
    largest = np.nanmax(np.abs(np.nan_to_num(second)), initial=0.0)
    return np.allclose(first, second, rtol=0, atol=_TOLERANCE * largest, equal_nan=True)
