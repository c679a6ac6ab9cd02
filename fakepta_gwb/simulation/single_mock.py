"""One realisation as pulsars, with every signal on record. It is a row of a batch."""

from dataclasses import replace

import numpy as np

from ..noise.dictionary_keys import possible_white_keys
from ..noise.origins import LITERAL, NoiseValues, set_values, values_of
from ..pulsars import injection, white_injection
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..sampling.seeds import Seed
from ..sampling.threads import runner
from ..signals.prepared_signal import Injection, VariedValues
from ..signals.records import WHITE_NOISE
from ..signals.toas import Toas
from .model_terms import ModelTerm
from .prepared_simulation import PreparedSimulation


def draw_mock(simulation: PreparedSimulation, seed: Seed, values: VariedValues) -> list[Pulsar]:
    """The realisation that `seed` points to. `values` has one value for each varied parameter."""
    injections: dict[str, list[Injection]] = {psr.name: [] for psr in simulation.ideal_psrs}
    for term in simulation.terms:
        for injected in _draw_term(term, seed, values):
            injections[injected.pulsar].append(injected)

    psrs = _copies(simulation.ideal_psrs)
    _update_dictionaries(psrs, simulation, values)
    for psr in psrs:
        for injected in injections[psr.name]:
            if simulation.options.keep_residuals:
                injection.add_to_data(psr, injected)
            else:
                injection.replace([psr], [injected])
                white_injection.publish(psr, injected)
    if simulation.options.post_fit:
        for psr, fit in zip(psrs, simulation.fits(range(len(psrs))), strict=True):
            fit.apply(psr)
    return psrs


def _draw_term(term: ModelTerm, seed: Seed, values: VariedValues) -> list[Injection]:
    ((_, prepared, vectorised),) = term.prepared.pieces(1, term.own_values(values))
    injections = prepared.injections_with_dms(seed, vectorised)
    if term.signal.replaces_dictionary:
        return list(map(_without_white_keys, injections, prepared.psrs))
    if term.keys is None:
        return injections
    # The term came from the noise dictionary, which already holds its values.
    return [replace(injected, values={}) for injected in injections]


def _without_white_keys(injected: Injection, psr: Toas) -> Injection:
    """A model's other terms may have the names of white noise, and would then count twice."""
    white_keys = set(possible_white_keys(psr))
    values = {key: value for key, value in injected.values.items() if key not in white_keys}
    return replace(injected, values=values)


def _copies(psrs: list[Pulsar]) -> list[Pulsar]:
    copies = list(psrs)

    def copy(index: int) -> None:
        copies[index] = copy_pulsar(psrs[index])

    with runner(sum(np.size(psr.Mmat) for psr in psrs)) as run:
        run(copy, range(len(psrs)))
    return copies


def _update_dictionaries(
    psrs: list[Pulsar], simulation: PreparedSimulation, values: VariedValues
) -> None:
    """Make each pulsar's noise dictionary describe the noise of this realisation."""
    changes = [NoiseValues(noise.bin_keys) for noise in simulation.dictionary_noise]
    for term in simulation.terms:
        if term.keys is None or term.signal.name == WHITE_NOISE:
            continue  # these list their own values when they are injected
        for parameter, value in term.own_values(values).items():
            key = term.keys.get(parameter, term.names[parameter])
            changes[term.pulsars[0]].put(key, value[0], LITERAL)

    for psr, noise, changed in zip(psrs, simulation.dictionary_noise, changes, strict=True):
        for key in noise.replaced_keys:
            psr.noisedict.pop(key, None)
        set_values(psr, values_of(psr) | changed)
