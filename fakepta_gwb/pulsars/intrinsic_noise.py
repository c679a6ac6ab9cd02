"""The work behind `Pulsar.add_red_noise` and the other methods that add a pulsar's own noise."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..errors import InputError, warn
from ..model.psd import NAMED, parameter_defaults, without_power_law
from ..noise import dictionary_keys
from ..noise.conventions import checked
from ..noise.dictionary import NAMED_PROCESSES, bin_count
from ..noise.origins import NoiseValues, values_of
from ..protocols import MockPulsar
from ..sampling.seeds import Rng, as_seed
from ..signals.processes import Process, SystemNoise
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from . import injection, settling, state

Spectrum = str | Callable[..., ArrayLike]  # a name, "custom" or a function of frequency

_OPTIONS = ("components", "method", "Tspan", "f_min", "f_max", "idx", "freqf", "custom_psd")


def add_process(psr: MockPulsar, signal: Process, listed: Mapping[str, Any], rng: Rng) -> None:
    """Add the noise. The `listed` parameters stay in the noise dictionary until it is removed."""
    (prepared,) = signal.prepare([Toas(psr)], SimulationOptions())
    values = {signal.parameter_name(key, psr.name): value for key, value in listed.items()}
    (injected,) = prepared.injections_with_dms(as_seed(rng), {})
    real_values = _real_noise_values(psr, signal.name)
    _report_hidden_real_noise(psr, signal.name, real_values, listed)
    injection.replace([psr], [replace(injected, values=values)])

    replaced = NoiseValues()
    for key in real_values.keys() & values.keys():
        replaced.take(real_values, key)
    if replaced:
        state.note_replaced_values(psr, signal.name, replaced)


def _real_noise_values(psr: MockPulsar, name: str) -> NoiseValues:
    """The values that describe the noise of that name in real residuals; none for a mock."""
    real_values = state.replaced_values(psr, name)
    values = values_of(psr)
    keys = set(dictionary_keys.process_sources(psr.name, values, name).values())
    keys -= set(state.owned_keys(psr, name))
    if keys and injection.has_unrecorded_part(psr):
        for key in keys:
            real_values.take(values, key)
    return real_values


def _report_hidden_real_noise(
    psr: MockPulsar, name: str, real_values: NoiseValues, listed: Mapping[str, Any]
) -> None:
    """Warn if the injected noise's values replace different ones that describe real noise."""
    real = dictionary_keys.process_parameters(psr.name, real_values, name)
    shared_keys = real.keys() & listed.keys()
    if any(not np.array_equal(real[key], listed[key]) for key in shared_keys):
        warn(
            f"The residuals of {psr.name} already hold data, for which its noise values describe a "
            f"{name}. An analysis will now allow for the injected {name} alone, and not for that "
            "noise. remove_signal brings its values back; make_ideal() first would drop the data."
        )


def add_named_noise(
    psr: MockPulsar,
    name: str,
    spectrum: Spectrum,
    f_psd: ArrayLike | None,
    backend: str | None,
    keywords: dict[str, Any],
) -> None:
    """Add the red, DM, chromatic or system noise of that name, or warn that it cannot be added.

    `keywords` holds both options and spectrum parameters. If it has no parameters, they come from
    the noise dictionary.
    """
    params = dict(keywords)
    rng = params.pop("rng", None)
    conventions = checked(params.pop("conventions", "auto"))
    options = _pop_options(name, params)
    params = without_power_law(spectrum, params)
    has_spectrum = bool(params) or "custom_psd" in options or spectrum == "custom"

    kind = NAMED_PROCESSES.get(name)
    if kind and not psr.custom_model.get(kind.model_key) and "components" not in options:
        if has_spectrum:
            warn(
                f"No {name} is added to {psr.name}: its custom_model has no bins for it. "
                "Set them there, or pass components."
            )
        return

    from_dictionary = not has_spectrum and not callable(spectrum)
    with settling.settled([psr] if from_dictionary else [], conventions):
        stored = dictionary_keys.process_parameters(psr.name, psr.noisedict, name)
        listed = params
        if from_dictionary:
            stored_params = _spectrum_parameters(psr, name, spectrum, stored)
            if stored_params is None:
                return
            params = stored_params
            listed = _listed_by_earlier_call(psr, name, params)
            if f_psd is None:
                options.setdefault("components", bin_count(Toas(psr), psr.noisedict, name))

        arguments: dict[str, Any] = {"idx": stored.get("idx"), "f_psd": f_psd, **options, **params}
        if kind:
            signal = kind(spectrum, **arguments)
        else:
            signal = SystemNoise(str(backend), spectrum, **arguments)
        add_process(psr, signal, listed, rng)


def _pop_options(name: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Take the options out of `keywords`, which leaves the spectrum's parameters."""
    options = {}
    for key in _OPTIONS:
        value = keywords.pop(key, None)
        if value is not None:
            options[key] = value

    refused = keywords.keys() & {"backend", "orf", "name", "signal", "pulsars"}
    if refused:
        key = next(iter(refused))
        raise InputError(f"{name} takes no {key}. For one backend's noise, see add_system_noise.")
    return options


def _spectrum_parameters(
    psr: MockPulsar, name: str, spectrum: Spectrum, stored: Mapping[str, Any]
) -> dict[str, Any] | None:
    """The `stored` values that the named spectrum takes; None, with a warning, if it needs more."""
    defaults = parameter_defaults(_checks.choice("spectrum", spectrum, [*NAMED, "custom"]))
    needed = {key for key, default in defaults.items() if default is inspect.Parameter.empty}
    needed |= {"log10_A", "gamma"}
    missing = sorted(needed - set(stored))
    if missing:
        warn(
            f"No {name} is added to {psr.name}: pass {' and '.join(missing)}, or put "
            f"{psr.name}_{name}_{missing[0]} and so on in its noisedict."
        )
        return None
    return {key: stored[key] for key in defaults if key in stored}


def _listed_by_earlier_call(
    psr: MockPulsar, name: str, params: Mapping[str, Any]
) -> dict[str, Any]:
    """The `params` that an earlier call put in the noise dictionary, under fakepta's spelling."""
    owned_keys = state.owned_keys(psr, name)
    return {key: value for key, value in params.items() if f"{psr.name}_{name}_{key}" in owned_keys}
