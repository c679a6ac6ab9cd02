"""Conversion of noise values that do not mean what their keys say.

Some releases use enterprise's keys for values in another program's convention. Three kinds of value
are affected: DM amplitudes ("dm"), red-noise indices ("gamma") and EQUADs ("equad"). In this
module, `name` is always the name of a pulsar.
"""

import math
from collections.abc import Iterable, Mapping

from .. import _checks
from ..errors import InputError
from . import dictionary_keys
from .dictionary_keys import EQUADS
from .origins import CONVERTED, LITERAL, NoiseValues

Conventions = str | Mapping[str, str]

CHOICES = {
    "dm": ("enterprise", "temponest"),
    "gamma": ("enterprise", "tempo"),
    "equad": ("t2", "tn"),
}
# The signal and the parameter that each of these kinds is about.
SPECTRUM_PARAMETER_OF = {"dm": ("dm_gp", "log10_A"), "gamma": ("red_noise", "gamma")}
# TempoNest's amplitude is that of the dispersion measure; enterprise's, of the delay at 1400 MHz.
TEMPONEST_SHIFT = math.log10(math.sqrt(12) * math.pi / (2.41e-4 * 1400**2))


def checked(conventions: object) -> Conventions:
    """Check `conventions`, and return it as "auto", "as_spelled" or a plain dictionary."""
    if isinstance(conventions, str):
        return _checks.choice("conventions", conventions, ("auto", "as_spelled"))
    if not isinstance(conventions, Mapping):
        raise InputError(
            "conventions must be 'auto', 'as_spelled' or a mapping such as "
            f"{{'dm': 'temponest'}}, not {conventions!r}."
        )
    for kind, value in conventions.items():
        choices = CHOICES[_checks.choice("kind of convention", kind, CHOICES)]
        _checks.choice(f"{kind} convention", value, choices)
    return dict(conventions)


def stated(noisedict: NoiseValues, names: Iterable[str], conventions: Conventions) -> NoiseValues:
    """A copy with the named pulsars' values read in the conventions that the user states.

    The values are marked, so that they are not converted again. "auto" changes nothing.
    """
    values = noisedict.copy()
    if conventions == "auto":
        return values

    choices = {} if isinstance(conventions, str) else conventions
    for name in names:
        values = read_as(name, values, choices) if choices else marked_as_literal(name, values)
    return values


def convert(name: str, noisedict: NoiseValues, kind: str, choice: str) -> NoiseValues:
    """A copy with one pulsar's values of one `kind` converted from the convention `choice`."""
    result = noisedict.copy()
    for key in _keys(name, noisedict, kind):
        value = noisedict[key]
        if noisedict.origin(key) == CONVERTED or choice == "enterprise":
            continue
        if kind == "gamma":
            result.put(key, -_checks.number(key, value), CONVERTED)
        elif kind == "dm":
            shifted = value if value == -math.inf else _checks.number(key, value) + TEMPONEST_SHIFT
            result.put(key, shifted, CONVERTED)
        else:
            _rename_equad(key, choice, noisedict, result)
    return result


def _rename_equad(key: str, choice: str, noisedict: NoiseValues, result: NoiseValues) -> None:
    """In `result`, move an EQUAD of `noisedict` to the key of the convention `choice`."""
    spelled_as = "t2" if key.endswith("log10_t2equad") else "tn"
    if spelled_as == choice:
        return

    stem = key.rpartition("log10_")[0]
    spellings = [stem + ending for ending in EQUADS]
    set_spellings = [spelling for spelling in spellings if noisedict.is_set(spelling)]
    if set_spellings != [key]:  # both kinds side by side are already one EQUAD, spelled twice
        return

    for spelling in spellings:
        result.pop(spelling, None)
    dictionary_keys.white_value(key, noisedict[key])  # refuses a value in the wrong unit
    result.put(f"{stem}log10_{choice}equad", noisedict[key], CONVERTED)


def read_as(name: str, noisedict: NoiseValues, choices: Mapping[str, str]) -> NoiseValues:
    """A copy with one pulsar's values converted from the convention chosen for each kind."""
    values = noisedict.copy()
    for kind, choice in choices.items():
        values = convert(name, values, kind, choice)
    return values


def release_conventions(name: str, noisedict: NoiseValues) -> dict[str, str]:
    """The conventions of the public release that the keys come from; empty if none is known."""
    equad_keys = _keys(name, noisedict, "equad")
    if not is_in_doubt(name, noisedict, "equad"):
        return {}
    if any(key.endswith("log10_tnequad") for key in equad_keys):
        return {}
    if name in noisedict:  # EPTA DR2 has the bare name as a key
        return {"dm": "temponest", "equad": "tn"}

    backends = {key.removeprefix(f"{name}_").rpartition("_log10_")[0] for key in equad_keys}
    backends.discard("sim_GUPPI")
    is_nanograv = any(backend.endswith(("ASP", "UPPI")) for backend in backends)
    if is_nanograv and is_in_doubt(name, noisedict, "gamma"):  # as in the 15-year release
        return {"gamma": "tempo"}
    return {}


def is_in_doubt(name: str, noisedict: NoiseValues, kind: str) -> bool:
    """Whether the values of this kind could be in the other convention."""
    keys = _keys(name, noisedict, kind)
    if not keys or any(noisedict.is_settled(key) for key in keys):
        return False
    if kind == "equad":
        return all(key.endswith("log10_t2equad") for key in keys)
    return kind == "dm" or all(_checks.number(key, noisedict[key]) < 0 for key in keys)


def _keys(name: str, noisedict: NoiseValues, kind: str) -> list[str]:
    """The pulsar's keys of this kind, apart from those whose values this package made up."""
    if kind == "equad":
        prefix = f"{name}_"
        keys = [key for key in noisedict if str(key).startswith(prefix) and key.endswith(EQUADS)]
    else:
        signal, wanted = SPECTRUM_PARAMETER_OF[kind]
        candidates = dictionary_keys.process_keys(name, signal)
        keys = [key for key, parameter in candidates if parameter == wanted]
    return [key for key in keys if noisedict.is_set(key)]


def marked_as_literal(
    name: str, noisedict: NoiseValues, kinds: Iterable[str] = CHOICES
) -> NoiseValues:
    """A copy in which the pulsar's values of these kinds are known to mean what their keys say."""
    marked = noisedict.copy()
    for kind in kinds:
        for key in _keys(name, noisedict, kind):
            if not noisedict.is_settled(key) and isinstance(noisedict[key], float | int):
                marked.put(key, noisedict[key], LITERAL)
    return marked
