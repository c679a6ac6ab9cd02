"""`noise` and `forecast` take the array, noise and signals of another command's config file."""

from collections.abc import Collection, Mapping
from typing import Any

from ..errors import listing, warn
from .options import OWN, options_of

_BORROWERS = ("noise", "forecast")
_OF_THE_OUTPUT = {"out", "overwrite"}
_VARYING = {"log10_A_prior", "gamma_prior", "parameters", "chain", "vary"}


def usable_settings(
    parsed: Mapping[str, Any], command: str, *, is_record: bool, flags: Collection[str]
) -> dict[str, Any]:
    """The settings of a config file, less those that it holds for another command."""
    if command not in _BORROWERS:
        return dict(parsed)
    names = {key: key.replace("-", "_") for key in parsed}
    given = set(names.values())
    foreign = (given & _own_names(*OWN)) - options_of(command).keys()
    passed_over = set(foreign)
    if command == "forecast":
        passed_over |= _with_other_meanings(given, foreign, parsed.get("output"))
        if is_record and foreign & _own_names("ensemble"):
            passed_over |= _noise_switched_off(parsed, flags)
    if varying := sorted(foreign & _VARYING):
        warn(
            f"{command} passes over {listing(varying)} in the config file, and uses one fixed "
            "value of each parameter."
        )
    return {key: value for key, value in parsed.items() if names[key] not in passed_over}


def _with_other_meanings(given: set[str], foreign: set[str], output: Any) -> set[str]:
    """Those of a forecast's settings that the file means for an ensemble or a mock."""
    of_ensemble = set[str]()
    if foreign & _own_names("ensemble"):
        of_ensemble = {"count"} if output == "optimal" else {"count", "bins"}
    if not given & (_own_names("forecast") - _own_names("ensemble", "simulate")):
        return of_ensemble | _OF_THE_OUTPUT if foreign else set()
    if doubtful := sorted(given & of_ensemble):
        warn(
            "The config file has settings of both a forecast and an ensemble. The forecast takes "
            f"{listing(doubtful)} as its own; a flag overrides that."
        )
    return set()


def _noise_switched_off(record: Mapping[str, Any], flags: Collection[str]) -> set[str]:
    """The noise settings that a forecast passes over in the record of an ensemble.

    An ensemble has no noise by default, and records that. A forecast needs white noise.
    """
    if record.get("white") != "none":
        return set()

    switched_off = [name for name in ("white", "red") if record.get(name) == "none"]
    defaulted = [f'{name} = "none"' for name in switched_off if name not in flags]
    if defaulted:
        warn(
            f"forecast passes over {' and '.join(defaulted)} in the ensemble's record, and takes "
            "its own default noise. To choose the noise, give --white and --red."
        )
    return set(switched_off)


def _own_names(*commands: str) -> set[str]:
    return {option.name for command in commands for option in OWN[command]}
