"""The modules and classes that earlier versions had, so that old imports and pickles still work."""

import sys
from collections.abc import Mapping
from types import ModuleType

from .arrays.making import PulsarRow
from .io.partim import check_writable
from .model import field, finite_distance, psd, skies
from .noise import origins
from .sampling import gaussian, methods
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


# For each module that is gone, what a pickle or an import may ask of it.
_MOVED_MODULES: dict[str, dict[str, object]] = {
    "model.background": {"Background": Background, "FourierCovariance": field.FourierCovariance},
    "model.spectra": {"Spectrum": psd.PSD},
    "partim": {"check_writable": check_writable},
    "pulsars.arrays": {"PulsarRow": PulsarRow},
    "sampling.binaries": {"Binaries": _Attributes},
    "sampling.changing": {"ChangingProcess": ChangingProcess},
}


def register() -> None:
    """Make the old names known to Python."""
    vars(skies)["FiniteDistance"] = finite_distance.FiniteDistance
    vars(gaussian)["Term"] = gaussian.SpectralComponent
    vars(methods)["Sinusoids"] = _Attributes
    _add_module(_VALUE_MODULE, {name: _value_class(name) for name in _VALUE_CLASSES})
    for name, contents in _MOVED_MODULES.items():
        _add_module(name, contents)


def _value_class(name: str) -> type:
    attributes = {
        "origin": _VALUE_CLASSES[name],
        "__slots__": (),
        "__module__": f"{__package__}.{_VALUE_MODULE}",
    }
    return type(name, (origins.PickledValue,), attributes)


def _add_module(name: str, contents: Mapping[str, object]) -> None:
    module = ModuleType(f"{__package__}.{name}")
    vars(module).update(contents)
    sys.modules[module.__name__] = module
    parent, _, last_part = module.__name__.rpartition(".")
    setattr(sys.modules[parent], last_part, module)
