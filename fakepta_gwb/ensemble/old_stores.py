"""An ensemble that an earlier version began goes on as that version would, and says so."""

from dataclasses import replace

import numpy as np

from ..errors import FileFormatError, MissingFileError, listing, quietly, warn
from ..io.loading import load_array
from ..noise import old_releases, published_keys
from ..noise.dictionary_keys import WHITE_ENDINGS
from ..pulsars import wideband
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..signals.background import Background
from ..signals.base import Signal, users_methods
from ..signals.ecorr import Ecorr
from ..signals.processes import Process
from ..signals.white import WhiteNoise
from ..simulation.prepared_simulation import PreparedSimulation
from .store import PULSAR_FOLDER, Store, fingerprint
from .stored_options import options_in

_UNKNOWN_DISTANCE = (1.0, 0.2)


def as_begun(store: Store, psrs: list[Pulsar], signals: list[Signal]) -> list[Pulsar] | None:
    """`psrs` as the store's version prepared them, if that is what the ensemble began with."""
    if fingerprint(psrs) == store.settings["pulsars"]:
        return psrs
    release = options_in(store.settings).old_release
    try:
        stored = {psr.name: psr for psr in load_array(store.path / PULSAR_FOLDER)}
    except (FileFormatError, MissingFileError):
        stored = {}
    if release is None:
        steps = [_forget_distance]
    elif release == old_releases.SECOND:
        steps = [_drop_newer_keys, _take_design, _forget_distance]
    else:
        steps = [_forget_distance, _respell]
    begun = [copy_pulsar(psr, share=True) for psr in psrs]
    for step in steps:
        for psr in begun:
            step(psr, stored.get(psr.name))
        if fingerprint(begun) == store.settings["pulsars"]:
            _report_pulsars(store, psrs, begun, any(map(_may_use_distances, signals)))
            return begun
    return None


def report_terms(
    store: Store, simulation: PreparedSimulation, psrs: list[Pulsar], signals: list[Signal]
) -> None:
    """Warn of noise terms that a new ensemble of `psrs` would read in another way."""
    if not simulation.options.old_release:
        return
    with quietly():
        options = replace(simulation.options, old_release=None, post_fit=False)
        anew = PreparedSimulation(psrs, signals, options)
    differing = _terms(anew) ^ _terms(simulation)
    if differing:
        warn(
            f"{store.path} goes on with the noise terms and bins that it began with. A new "
            f"ensemble would differ in {listing(sorted({str(name) for name, *_ in differing}))}."
        )
    is_fitted = simulation.options.post_fit or store.settings["output"] == "optimal"
    names = [psr.name for psr in psrs if wideband.is_wideband(psr)]
    if is_fitted and names:
        warn(
            f"{store.path} goes on as it began, and fits the TOAs of {listing(names)} without "
            "their wideband DM measurements. A new ensemble would use those."
        )


def _terms(simulation: PreparedSimulation) -> set[tuple[str | int | None, ...]]:
    prepared_signals = (term.prepared for term in simulation.terms)
    return {
        (f"{prepared.psrs[0].name}_{prepared.signal.name}", prepared.components, *prepared.params)
        for prepared in prepared_signals
    }


def _may_use_distances(signal: Signal) -> bool:
    if users_methods(signal):
        return True
    if isinstance(signal, Background):
        return not signal.sky.gaussian
    return not isinstance(signal, Process | WhiteNoise | Ecorr)


def _report_pulsars(
    store: Store, psrs: list[Pulsar], begun: list[Pulsar], uses_distances: bool
) -> None:
    pairs = list(zip(psrs, begun, strict=True))
    if uses_distances and any(not np.array_equal(a.pdist, b.pdist) for a, b in pairs):
        warn(
            f"{store.path} began with pulsars at the default distance of 1 kpc, and keeps that "
            "for its signals. A new ensemble would use their present distances."
        )
    refitted = [a.name for a, b in pairs if a.Mmat is not b.Mmat]
    if refitted:
        warn(
            f"{store.path} goes on with the design matrices that it began with. A new ensemble "
            f"would have others for {listing(refitted)}."
        )


def _forget_distance(psr: Pulsar, stored: Pulsar | None) -> None:
    """Version 0.1.0 knew no distances of the built-in arrays."""
    if stored is None or tuple(stored.pdist) == _UNKNOWN_DISTANCE:
        psr.pdist = _UNKNOWN_DISTANCE


def _respell(psr: Pulsar, stored: Pulsar | None) -> None:
    """Version 0.1.0 took fewer keys from a dictionary."""
    if stored is None:
        return
    for kind in WHITE_ENDINGS:
        key = f"{psr.name}_{kind}"
        if "" in psr.backends and key in psr.noisedict:
            psr.noisedict[f"{psr.name}__{kind}"] = psr.noisedict.pop(key)
    for key in psr.noisedict.keys() - stored.noisedict.keys():
        is_count = key.endswith("_components")
        if is_count:
            psr.custom_model = dict(stored.custom_model)
        is_published = published_keys.parse(key.removeprefix(f"{psr.name}_")) is not None
        if key == psr.name or is_count or is_published or key.endswith(wideband.KINDS):
            del psr.noisedict[key]


def _drop_newer_keys(psr: Pulsar, stored: Pulsar | None) -> None:
    """Version 0.2.0 listed no wideband values, and shared out fewer keys among the pulsars."""
    for key in list(psr.noisedict):
        is_newer = old_releases.is_newer_than_second(key.removeprefix(f"{psr.name}_"))
        is_stored = stored is not None and key in stored.noisedict
        if key.endswith(wideband.KINDS) or (is_newer and not is_stored):
            del psr.noisedict[key]


def _take_design(psr: Pulsar, stored: Pulsar | None) -> None:
    """Version 0.2.0 extended some design columns in another way."""
    if stored is None or not np.array_equal(stored.toas, psr.toas):
        return
    if stored.Mmat.shape != psr.Mmat.shape or not np.allclose(stored.Mmat, psr.Mmat, 1e-9, 0):
        psr.Mmat = stored.Mmat
        psr.fitpars = stored.fitpars
