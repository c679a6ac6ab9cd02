"""`noise` and `forecast` can read the config file of another command.

They borrow its array, noise and signals. This module decides which of its other settings they pass
over.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ..errors import listing, warn
from .options import OWN, options_of

_BORROWERS = ("noise", "forecast")
_OUTPUT_SETTINGS = {"out", "overwrite"}
_VARYING_SETTINGS = {"log10_A_prior", "gamma_prior", "parameters", "chain", "vary"}


def usable_settings(
    config: Mapping[str, Any], command: str, *, is_record: bool, flags: Collection[str]
) -> dict[str, Any]:
    """The settings of a config file, without those that it holds for another command.

    Args:
        config: The file's settings, under their keys as they were written.
        command: The command that reads the file.
        is_record: Whether the file is a `run.toml` that an earlier run wrote.
        flags: The names of the settings that the command line gives.
    """
    if command not in _BORROWERS:
        return dict(config)

    name_of_key = {key: key.replace("-", "_") for key in config}
    names = set(name_of_key.values())
    foreign = (names & _specific_to(*OWN)) - options_of(command).keys()

    passed_over = set(foreign)
    if command == "forecast":
        passed_over |= _meant_for_another_run(names, foreign, config.get("output"))
        passed_over.add("keep_residuals")
        if is_record and foreign & _specific_to("ensemble"):
            passed_over |= _noise_switched_off(config, flags)

    varying = sorted(foreign & _VARYING_SETTINGS)
    if varying:
        warn(
            f"{command} passes over {listing(varying)} in the config file, and uses one fixed "
            "value of each parameter."
        )
    return {key: value for key, value in config.items() if name_of_key[key] not in passed_over}


def _meant_for_another_run(names: set[str], foreign: set[str], output: object) -> set[str]:
    """The settings that a forecast has too, but which the file means for an ensemble or a mock.

    Args:
        names: The names of all the file's settings.
        foreign: Those among them that a forecast does not have.
        output: The file's `output`, or None.
    """
    ensemble_settings: set[str] = set()
    if foreign & _specific_to("ensemble"):
        # The bins of an ensemble of the optimal statistic mean the same as a forecast's.
        ensemble_settings = {"count"} if output == "optimal" else {"count", "bins"}

    forecast_only = _specific_to("forecast") - _specific_to("ensemble", "simulate")
    if not names & forecast_only:
        return (ensemble_settings | _OUTPUT_SETTINGS) if foreign else set()

    ambiguous = sorted(names & ensemble_settings)
    if ambiguous:
        warn(
            "The config file has settings of both a forecast and an ensemble. The forecast takes "
            f"{listing(ambiguous)} as its own; a flag overrides that."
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


def _specific_to(*commands: str) -> set[str]:
    """The names of the settings that these commands have beyond the shared ones."""
    return {option.name for command in commands for option in OWN[command]}
