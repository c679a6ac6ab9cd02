"""The modules and classes that earlier versions had, so that old imports and pickles still work."""

import sys
from collections.abc import Mapping
from types import ModuleType

from .analysis import optimal_arithmetic
from .arrays.making import PulsarRow
from .io.partim import check_writable
from .model import field, finite_distance, psd
from .noise import origins
from .sampling import gaussian
from .sampling.changing_process import ChangingProcess
from .signals.background import Background

# Versions 0.1.0 and 0.2.0 kept the origin of a noise value in its class.
_VALUE_CLASSES = {
    "Filled": origins.FILLED,
    "Placeholder": origins.PLACEHOLDER,
    "Literal": origins.LITERAL,
    "Converted": origins.CONVERTED,
}
_VALUE_MODULE = "pulsars.noise_values"


class _Attributes:
    """Holds the attributes of an object whose class is gone, for its owner to read."""


# For each module, the names that it no longer has and that a pickle or an import may ask for.
_MOVED_NAMES: dict[str, dict[str, object]] = {
    "analysis.reduced": {
        name: getattr(optimal_arithmetic, name)
        for name in ("Filter", "Pairs", "Source", "Template")
    },
    "model.background": {"Background": Background, "FourierCovariance": field.FourierCovariance},
    "model.skies": {"FiniteDistance": finite_distance.FiniteDistance},
    "model.spectra": {"Spectrum": psd.PSD},
    "partim": {"check_writable": check_writable},
    "pulsars.arrays": {"PulsarRow": PulsarRow},
    "sampling.binaries": {"Binaries": _Attributes},
    "sampling.changing": {"ChangingProcess": ChangingProcess},
    "sampling.gaussian": {"Term": gaussian.SpectralComponent},
    "sampling.methods": {"Sinusoids": _Attributes},
}

# The parts of a `Simulation` of version 0.2.0, by module. It is prepared again when it is loaded.
_SIMULATION_PARTS = {
    "mixing": ["Mixer", "Part", "Recipe"],
    "model.census": ["Census"],
    "pulsars.timing": ["TimingFit"],
    "signals.background": ["BackgroundPlan"],
    "signals.base": ["PlainPlan"],
    "signals.binary": ["BinaryPlan"],
    "signals.ecorr": ["EcorrPlan"],
    "signals.plan": ["Drawing"],
    "signals.population": ["PopulationPlan"],
    "signals.processes": ["ProcessPlan"],
    "signals.white": ["WhitePlan"],
    "simulation": ["Setup"],
}


def register() -> None:
    """Make the old names known to Python."""
    _add_module(_VALUE_MODULE, {name: _value_class(name) for name in _VALUE_CLASSES})
    for name, contents in _MOVED_NAMES.items():
        _add_module(name, contents)
    for name, classes in _SIMULATION_PARTS.items():
        _add_module(name, dict.fromkeys(classes, _Attributes))


def _value_class(name: str) -> type:
    attributes = {
        "origin": _VALUE_CLASSES[name],
        "__slots__": (),
        "__module__": f"{__package__}.{_VALUE_MODULE}",
    }
    return type(name, (origins.PickledValue,), attributes)


def _add_module(name: str, contents: Mapping[str, object]) -> None:
    """Put the contents into the module of that name, which is made if it no longer exists."""
    full_name = f"{__package__}.{name}"
    module = sys.modules.setdefault(full_name, ModuleType(full_name))
    vars(module).update(contents)
    parent, _, last_part = module.__name__.rpartition(".")
    setattr(sys.modules[parent], last_part, module)
