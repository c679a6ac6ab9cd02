"""Which terms of its noise dictionary a pulsar gets in a mock."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ..signals.base import Signal
from ..signals.ecorr import Ecorr
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from . import dictionary, dictionary_keys, old_releases
from .dictionary import DictionaryTerm
from .origins import NoiseValues


@dataclass
class MockNoise:
    """The noise that one pulsar's dictionary adds to a mock.

    Attributes:
        terms: The terms to draw, with the white noise last.
        replaced_keys: The keys of terms that give way to one of the user's own signals.
        bin_keys: The numbers of bins that the mock's dictionary must state.
        warnings: What the user should be told.
    """

    terms: list[DictionaryTerm] = field(default_factory=list)
    replaced_keys: list[str] = field(default_factory=list)
    bin_keys: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def mock_noise(
    psr: Toas, noisedict: NoiseValues, options: SimulationOptions, signal_names: Collection[str]
) -> MockNoise:
    """The dictionary's terms that `options` asks for, except those named in `signal_names`."""
    values = old_releases.values_seen_by(options.old_release, psr, noisedict)
    rules = old_releases.rules_of(options.old_release)
    other_noise = dictionary.other_terms(psr, values, rules)

    noise = MockNoise()
    if options.red != "none":
        noise.warnings += other_noise.warnings
    for term in other_noise.terms:
        if term.signal.name in signal_names:
            noise.replaced_keys += term.keys.values()
        elif _is_switched_on(term.signal, options):
            noise.terms.append(term)
            noise.bin_keys |= term.bins_in_force

    if WHITE_NOISE in signal_names:
        noise.replaced_keys += dictionary_keys.white_keys_in(psr, noisedict)
    elif options.white != "none":
        white = dictionary.white_term(psr, values)
        noise.terms += white.terms
        noise.warnings += white.warnings
    return noise


def replaced_noise(psr: Toas, noisedict: NoiseValues) -> MockNoise:
    """No term at all, for a pulsar whose signals are a whole noise model."""
    keys = dictionary_keys.white_keys_in(psr, noisedict)
    for term in dictionary.other_terms(psr, noisedict).terms:
        keys += term.keys.values()
    for process in dictionary_keys.PROCESSES.values():
        keys += [f"{psr.name}_{ending}" for ending in process.bin_keys]
    return MockNoise(replaced_keys=[*keys, psr.name])  # the bare name marks the EPTA's values


def _is_switched_on(signal: Signal, options: SimulationOptions) -> bool:
    if isinstance(signal, Ecorr):
        return options.white == "noisedict"
    return options.red != "none"
