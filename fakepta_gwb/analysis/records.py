"""The model behind a signal's record in `signal_model`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..model import correlations, spectra
from ..model.background import Background
from ..model.sky_map import anisotropic
from ..pulsars import ledger
from ..sampling.sampler import Sampler


def common_signals(psrs: Sequence[Any]) -> dict[str, list[Any]]:
    """Each common signal's name, with the pulsars that hold it."""
    holders: dict[str, list[Any]] = {}
    for psr in psrs:
        for signal, record in psr.signal_model.items():
            if "orf" in record and "fourier" in record:
                holders.setdefault(signal, []).append(psr)
    return holders


def variable_parameters(psr: Any, signal: str) -> dict[str, float]:
    """The injected log10_A and gamma, where they only scale and tilt the spectrum."""
    params = ledger.spectrum_parameters(psr, signal)
    names = spectra.variable_names(psr.signal_model[signal]["spectrum"])
    return {name: float(params[name]) for name in names if name in params}


def can_rebuild(record: dict[str, Any]) -> bool:
    return record["spectrum"] in spectra.NAMED or record.get("custom_psd") is not None


def background(psr: Any, signal: str, f_max: float | None = None) -> Background:
    """The record's spectrum on its band, or on the default band if it was periodic."""
    record = psr.signal_model[signal]
    if not can_rebuild(record):
        raise InputError(
            f"The spectrum of {signal} was a function or a table that its record does not keep, "
            "so it can be modelled only as it was injected, and only if exact or periodic."
        )
    continuous = record.get("method", "periodic") != "periodic"
    low, high = record["band"] if continuous else (None, None)
    table = record.get("custom_psd")
    if table is None and not continuous:
        high = 1.5 * record["f"][-1] - 0.5 * np.append(0.0, record["f"])[-2]
    return Background(
        record["spectrum"] if table is None else "custom",
        "curn",
        f_min=low,
        f_max=min(filter(None, (high, f_max)), default=None),
        f_psd=record.get("f_psd"),
        custom_psd=table,
        **ledger.spectrum_parameters(psr, signal),
    )


def modes(
    psr: Any, signal: str, method: str | None = None, components: int | None = None
) -> tuple[Floats, Floats]:
    """Frequencies and variances (s^2, at 1400 MHz) of independent sinusoids that model a signal."""
    record = psr.signal_model[signal]
    own = "periodic" if record.get("method", "periodic") == "periodic" else "exact"
    method, T = method or own, window(record)
    if (
        method == own
        and ledger.has_independent_modes(record)
        and (own == "periodic" or not components)
    ):
        f, variances = (values[:components] for values in ledger.mode_variances(record))
    else:
        f_max = (components + 0.5) / T if components and method == "exact" else None
        bins = components if method == "periodic" else None
        process = Sampler([psr], background(psr, signal, f_max), method, bins, Tspan=T)._process
        gain = (record.get("freqf", REFERENCE_MHZ) / REFERENCE_MHZ) ** (2 * record["idx"])
        f, variances = process.frequencies, gain * process.variances()
    return f[variances > 0], variances[variances > 0]


def window(record: dict[str, Any]) -> float:
    return record.get("Tspan") or 1 / record["f"][0]


def spatial_matrix(psrs: Sequence[Any], signal: str) -> Floats:
    """Gamma^I among the pulsars that hold `signal`."""
    records = [psr.signal_model[signal] for psr in psrs]
    if "orf_row" in records[0]:
        columns = [record["orf_index"] for record in records]
        return np.array([record["orf_row"][columns] for record in records])
    if records[0]["orf"] == "anisotropic":
        return anisotropic(psrs, records[0]["hmap"])
    return correlations.NAMED[records[0]["orf"]](psrs)
