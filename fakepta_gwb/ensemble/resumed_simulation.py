"""The simulation behind a run. One that resumes keeps the values that the ensemble began with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import quietly, warn
from ..noise.conventions import Conventions, checked
from ..protocols import PulsarLike
from ..pulsars.copying import copy_array
from ..pulsars.settling import converted
from ..sampling.seeds import Seed
from ..signals.base import Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.mocks import SeededSimulation, Simulation
from ..simulation.preparation import SimulationInputs
from ..simulation.prepared_simulation import PreparedSimulation
from . import old_stores
from .store import Store


@dataclass(frozen=True)
class RunInputs:
    """The arguments of `run_ensemble` that define its simulation."""

    psrs: list[PulsarLike]
    signals: list[Signal]
    noisedict: Mapping[str, Any] | None
    options: SimulationOptions
    conventions: Conventions
    seed: Seed

    def simulation(self) -> Simulation:
        """The simulation of a new ensemble."""
        return SeededSimulation(self.read_with(self.conventions), self.seed)

    def read_with(self, conventions: Conventions) -> SimulationInputs:
        return SimulationInputs(
            self.psrs, self.signals, self.noisedict, self.options, conventions, share=True
        )


def prepared_for(inputs: RunInputs, store: Store | None) -> PreparedSimulation:
    """The simulation to draw from. `store` is the ensemble that is resumed, if there is one."""
    if store is None:
        return inputs.simulation().prepared
    if checked(inputs.conventions) in ("auto", "as_spelled"):
        unconverted = _with_unconverted_values(inputs, store)
        if unconverted is not None:
            return unconverted

    simulation = inputs.simulation().prepared
    psrs = simulation.ideal_psrs
    first_psrs = old_stores.as_begun(store, psrs, inputs.signals)
    if first_psrs is not None and first_psrs is not psrs:
        with quietly():
            simulation = PreparedSimulation(first_psrs, inputs.signals, inputs.options)
    old_stores.report_terms(store, simulation, psrs, inputs.signals)
    return simulation


def _with_unconverted_values(inputs: RunInputs, store: Store) -> PreparedSimulation | None:
    """The simulation with the noise values as spelled, if the ensemble began with those."""
    with quietly():
        psrs = inputs.read_with("as_spelled").ideal_psrs(inputs.seed)
    first_psrs = old_stores.as_begun(store, psrs, inputs.signals)
    if first_psrs is None:
        return None

    conversions = ""
    with quietly():
        if inputs.options.uses_dictionary:
            copies = copy_array(inputs.psrs, inputs.noisedict)
            _, conversions = converted(copies, inputs.conventions)
        simulation = PreparedSimulation(first_psrs, inputs.signals, inputs.options)
    old_stores.report_terms(store, simulation, psrs, inputs.signals)
    if conversions:
        warn(
            f"{store.path} goes on with the noise values that it began with, taken as "
            f"spelled. A new ensemble would convert {conversions}."
        )
    return simulation
