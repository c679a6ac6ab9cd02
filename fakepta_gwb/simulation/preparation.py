"""From the user's arguments to a `PreparedSimulation`, with warnings of what looks wrong."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Floats
from ..arrays.ideal import ideal_array, with_kept_residuals
from ..errors import listing, quietly, warn
from ..noise import dictionary_keys
from ..noise.conventions import Conventions, checked
from ..noise.origins import set_values
from ..protocols import PulsarLike
from ..pulsar_names import report_twins
from ..pulsars import white_injection
from ..pulsars.copying import copy_pulsar, report_averaged
from ..pulsars.pulsar import Pulsar
from ..pulsars.real_noise import report_levels
from ..sampling.observations import pulsar_list
from ..sampling.seeds import Seed
from ..signals.simulation_options import SimulationOptions
from ..signals.white import PreparedWhiteNoise
from .model_terms import Signals, signal_list
from .prepared_simulation import PreparedSimulation


class SimulationInputs:
    """The ideal pulsars, signals and options of a mock, from which it is prepared for a seed.

    The seed matters only with white="paper", where it also draws the white-noise values.
    With `share`, the ideal pulsars share their large arrays with `psrs`. That is quicker, but safe
    only if the user cannot change `psrs` while these inputs are in use.
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        signals: Signals,
        noisedict: Mapping[str, Any] | None,
        options: SimulationOptions,
        conventions: Conventions,
        *,
        share: bool,
    ) -> None:
        self.signals = signal_list(signals)
        self.options = options
        conventions = checked(conventions)
        if not options.uses_dictionary:
            conventions = "as_spelled"
        psrs = pulsar_list(psrs)
        report_twins([psr.name for psr in psrs])
        self._real_data: list[Floats | None] = []
        if options.keep_residuals:
            self._ideal_psrs = with_kept_residuals(psrs, noisedict, conventions, share=share)
        else:
            self._ideal_psrs, self._real_data = ideal_array(
                psrs, noisedict, conventions, fresh_noise=options.red != "none", share=share
            )
        if options.white == "paper":
            _report_idle_white_values(psrs, noisedict or {})
        self._prepared: PreparedSimulation | None = None
        self._prepared_entropy = 0

    def ideal_psrs(self, seed: Seed) -> list[Pulsar]:
        """The pulsars with the noise values that every realisation of this seed uses."""
        if self.options.white != "paper":
            return self._ideal_psrs
        psrs = [copy_pulsar(psr, share=True) for psr in self._ideal_psrs]
        for psr in psrs:
            values = white_injection.randomised(psr, "paper", "tnequad", True, Seed(seed.entropy))
            set_values(psr, values)
        return psrs

    def prepare(self, seed: Seed) -> PreparedSimulation:
        """The simulation for this seed. Only the first call gives warnings."""
        if self._prepared is None:
            prepared = PreparedSimulation(self.ideal_psrs(seed), self.signals, self.options)
            self._report(prepared)
        elif self.options.white == "paper" and seed.entropy != self._prepared_entropy:
            with quietly():
                prepared = PreparedSimulation(self.ideal_psrs(seed), self.signals, self.options)
        else:
            return self._prepared
        self._prepared = prepared
        self._prepared_entropy = seed.entropy
        return prepared

    def _report(self, simulation: PreparedSimulation) -> None:
        for warning in simulation.warnings:
            warn(warning)
        if self.options.white == "paper":
            report_averaged(simulation.ideal_psrs)
        else:
            report_idle_ecorr(simulation)
        self._compare_with_real_data(simulation)

    def _compare_with_real_data(self, simulation: PreparedSimulation) -> None:
        """Note each pulsar's real rms, and warn if the mock's noise is far from it."""
        indices = [i for i in range(len(self._real_data)) if self._can_compare(simulation, i)]
        noises = []
        for index, fit in zip(indices, simulation.fits(indices), strict=True):
            real_rms = fit.rms(np.asarray(self._real_data[index]))
            simulation.ideal_psrs[index].real_rms = real_rms
            self._ideal_psrs[index].real_rms = real_rms
            noise = [term.prepared for term in simulation.terms_of(index) if term.signal.is_noise]
            noises.append((self._ideal_psrs[index].name, real_rms, fit, noise))
        has_whole_model = self.options.white == "noisedict" and self.options.red != "none"
        report_levels(noises, whole_model=has_whole_model)

    def _can_compare(self, simulation: PreparedSimulation, psr_index: int) -> bool:
        real = self._real_data[psr_index]
        if real is None or not np.isfinite(real).all():
            return False
        if not simulation.white_variance(psr_index).all():
            return False
        return self.options.post_fit or bool(np.isfinite(self._ideal_psrs[psr_index].Mmat).all())


def _report_idle_white_values(psrs: Sequence[PulsarLike], noisedict: Mapping[str, Any]) -> None:
    given = dictionary_keys.as_given_to(psrs, noisedict).without_filled()
    if any(str(key).endswith(dictionary_keys.WHITE_ENDINGS) for key in given):
        warn("The dictionary's white-noise values are passed over, since white is 'paper'.")


def report_idle_ecorr(simulation: PreparedSimulation) -> None:
    """Warn of pulsars that have an ECORR, but no epoch for it to act in."""
    names = []
    for term in simulation.terms:
        white = term.prepared
        if (
            isinstance(white, PreparedWhiteNoise)
            and white.signal.log10_ecorr
            and not white.has_ecorr
        ):
            names.append(white.psrs[0].name)
    if names:
        warn(f"ECORR has no effect on {listing(names)}: no epoch has two TOAs within 1 s.")
