"""The names under which earlier versions pickled their objects, so that those pickles load."""

from .pulsars import noise_values, origins

_VALUE_CLASSES = {
    "Filled": origins.FILLED,
    "Placeholder": origins.PLACEHOLDER,
    "Literal": origins.LITERAL,
    "Converted": origins.CONVERTED,
}


def register() -> None:
    for name, origin in _VALUE_CLASSES.items():
        attributes = {"origin": origin, "__slots__": (), "__module__": noise_values.__name__}
        setattr(noise_values, name, type(name, (origins.PickledValue,), attributes))
