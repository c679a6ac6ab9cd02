"""The names under which earlier versions pickled their objects, so that those pickles load."""

import sys
from types import ModuleType

from .model import field, finite_distance, psd, skies
from .pulsars import noise_values, origins
from .sampling import methods
from .signals.background import Background

_VALUE_CLASSES = {
    "Filled": origins.FILLED,
    "Placeholder": origins.PLACEHOLDER,
    "Literal": origins.LITERAL,
    "Converted": origins.CONVERTED,
}


class _Attributes:
    """Holds the attributes of an object whose class is gone, for its owner to read."""


_MOVED_MODULES: dict[str, dict[str, type]] = {
    "model.background": {"Background": Background, "FourierCovariance": field.FourierCovariance},
    "model.spectra": {"Spectrum": psd.PSD},
    "sampling.binaries": {"Binaries": _Attributes},
}


def register() -> None:
    for name, origin in _VALUE_CLASSES.items():
        attributes = {"origin": origin, "__slots__": (), "__module__": noise_values.__name__}
        vars(noise_values)[name] = type(name, (origins.PickledValue,), attributes)
    vars(skies)["FiniteDistance"] = finite_distance.FiniteDistance
    vars(methods)["Sinusoids"] = _Attributes
    for name, contents in _MOVED_MODULES.items():
        module = ModuleType(f"{__package__}.{name}")
        vars(module).update(contents)
        sys.modules[module.__name__] = module
