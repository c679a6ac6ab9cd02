"""fakepta's ways to add a pulsar's own noise. Each builds a signal and adds it."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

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

_OPTIONS = ("components", "method", "Tspan", "f_min", "f_max", "idx", "freqf", "custom_psd")


def add_process(psr: MockPulsar, signal: Process, listed: Mapping[str, Any], rng: Rng) -> None:
    """Add it, with the `listed` parameters in the noise dictionary for as long as it is in."""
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
    spectrum: Any,
    f_psd: Any,
    backend: str | None,
    given: dict[str, Any],
) -> None:
    """fakepta's `add_red_noise` and its kin. `given` holds options and spectrum parameters."""
    given = dict(given)
    rng, reading = given.pop("rng", None), checked(given.pop("conventions", "auto"))
    options = {key: value for key in _OPTIONS if (value := given.pop(key, None)) is not None}
    for key in given.keys() & {"backend", "orf", "name", "signal", "pulsars"}:
        raise InputError(f"{name} takes no {key}. For one backend's noise, see add_system_noise.")
    tabulated = "custom_psd" in options or spectrum == "custom"
    given = listed = without_power_law(spectrum, given)
    kind = NAMED_PROCESSES.get(name)
    if kind and not psr.custom_model.get(kind.model_key) and "components" not in options:
        if given or tabulated:
            warn(
                f"No {name} is added to {psr.name}: its custom_model has no bins for it. "
                "Set them there, or pass components."
            )
        return
    from_dictionary = not given and not tabulated and not callable(spectrum)
    with settling.settled([psr] if from_dictionary else [], reading):
        stored = dictionary_keys.process_parameters(psr.name, psr.noisedict, name)
        if from_dictionary:
            wanted = parameter_defaults(_checks.choice("spectrum", spectrum, [*NAMED, "custom"]))
            needed = {key for key, default in wanted.items() if default is inspect.Parameter.empty}
            if missing := sorted((needed | {"log10_A", "gamma"}) - set(stored)):
                warn(
                    f"No {name} is added to {psr.name}: pass {' and '.join(missing)}, or put "
                    f"{psr.name}_{name}_{missing[0]} and so on in its noisedict."
                )
                return
            given = {key: stored[key] for key in wanted if key in stored}
            if f_psd is None:
                options.setdefault("components", bin_count(Toas(psr), psr.noisedict, name))
            # They stay listed under fakepta's spelling if an earlier call put them there.
            owned = state.owned_keys(psr, name)
            listed = {key: v for key, v in given.items() if f"{psr.name}_{name}_{key}" in owned}
        options = {"idx": stored.get("idx"), "f_psd": f_psd} | options | given
        signal = (
            kind(spectrum, **options) if kind else SystemNoise(str(backend), spectrum, **options)
        )
        add_process(psr, signal, listed, rng)
