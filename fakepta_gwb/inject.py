"""Signals common to an array, added to its pulsars and recorded in fakepta's form."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from . import _checks
from ._checks import Floats
from .constants import REFERENCE_MHZ
from .errors import InputError, warn
from .model.psd import without_power_law
from .model.skies import KinematicDipole, Sky
from .model.sky_map import SkyMap
from .protocols import PulsarLike
from .pulsars import injection, wideband
from .pulsars.waveforms import checked_delay
from .sampling.observations import pulsar_list
from .sampling.seeds import Rng, as_seed
from .signals.background import Background
from .signals.prepared_signal import Injection
from .signals.simulation_options import SimulationOptions
from .signals.toas import dm_per_second


def add_common_correlated_noise(
    psrs: Iterable[PulsarLike],
    orf: str | Sky | ArrayLike | Callable[[Floats, Floats], float] = "hd",
    spectrum: str | Callable[..., Any] = "powerlaw",
    name: str | None = "gw",
    idx: float = 0,
    components: int | None = None,
    freqf: float = REFERENCE_MHZ,
    custom_psd: ArrayLike | None = None,
    f_psd: ArrayLike | None = None,
    h_map: ArrayLike | None = None,
    *,
    method: str = "exact",
    f_min: float | None = None,
    f_max: float | None = None,
    Tspan: float | None = None,
    pinned: bool = False,
    rng: Rng = None,
    **params: Any,
) -> None:
    """Add a background to the residuals, in the place of any earlier one of that name.

    It is recorded in `psr.signal_model["<name>_common"]`, and its parameters in `psr.noisedict`.

    Args:
        psrs: Pulsars of this package or of fakepta, or enterprise's or discovery's Feather pulsars.
        orf: "hd", "monopole", "dipole", "curn", "anisotropic" (with `h_map`), a matrix, a function
            of two positions, or a sky such as `KinematicDipole`.
        spectrum: A name from `fakepta_gwb.spectrum`, "custom", or a function of f in Hz.
        name: The signal's name. Backgrounds with different names add up.
        idx: Chromatic index: the signal scales as (freqf / radio frequency)^idx.
        components: The number of Fourier bins. Without `f_max`, f_max = (components + 1/2) / T.
        freqf: Reference radio frequency in MHz.
        custom_psd: A table of the PSD in s^2/Hz, at `f_psd` or else at k/T.
        f_psd: Rising frequencies in Hz. They set the band, and are the bins under "periodic".
        h_map: A HEALPix RING map of the intensity.
        method: "exact", or fakepta's "periodic". "diagonal" and "full" serve Fourier-domain
            studies; enterprise sees a biased spectrum in their time series.
        f_min: Lower edge of the band in Hz; by default min(1 nHz, 1/(2T)).
        f_max: Upper edge in Hz; by default 100 nHz.
        Tspan: The window T in seconds, from the earliest TOA; by default, to the last.
        pinned: Draw the process with r = 0 at the start of the window.
        rng: A Generator, an integer, or None for NumPy's global state.
        params: The spectrum's parameters, such as `log10_A` and `gamma`.
    """
    psrs = pulsar_list(psrs)
    params = without_power_law(spectrum, params)
    if h_map is not None and isinstance(orf, str) and orf == "anisotropic":
        orf = SkyMap(h_map)
    elif h_map is not None:
        warn(f"h_map is passed over: it needs orf='anisotropic', and orf is {orf!r}.")

    background = Background(
        spectrum, orf, f_min=f_min, f_max=f_max, f_psd=f_psd, custom_psd=custom_psd, **params
    )
    # The constructor would pass the name on to a spectrum function that has such an argument.
    background = background.renamed(name)
    options = SimulationOptions(method, components, Tspan, pinned)
    (prepared,) = background.prepare(psrs, options, idx, freqf)
    injections = prepared.injections(as_seed(rng), {})

    # The noise dictionaries get only the parameters that the caller passed.
    signal_name = injections[0].name
    noise_values = {f"{signal_name}_{key}": value for key, value in params.items()}
    injections = [replace(injected, values=noise_values) for injected in injections]
    if idx == 2:
        injections = [
            _with_dm(psr, injected) for psr, injected in zip(psrs, injections, strict=True)
        ]
    injection.replace(psrs, injections)


def _with_dm(psr: PulsarLike, injected: Injection) -> Injection:
    """A dispersive delay, with its part of any wideband DM measurements."""
    if not wideband.is_wideband(psr):
        return injected
    dm = injected.delay * dm_per_second(psr.freqs, wideband.errors(psr))
    return replace(injected, dm=dm)


def add_kinematic_dipole(
    psrs: Iterable[PulsarLike],
    beta: float | str = "cmb",
    direction: ArrayLike | str = "cmb",
    polarization: float = 0.0,
    convention: str = "physical",
    **options: Any,
) -> None:
    """Add a whole background, Hellings-Downs part included, as a moving observer sees it.

    `beta` (speed over c), `direction`, `polarization` and `convention` are `KinematicDipole`'s.
    `options` are those of `add_common_correlated_noise`, with the spectrum's parameters. To set
    the `turnover` spectrum's own `beta`, call that function with `orf=KinematicDipole(...)`.
    """
    if "orf" in options:
        raise InputError("add_kinematic_dipole takes no orf: the dipole is the correlation.")
    sky = KinematicDipole(beta, direction, polarization, convention)
    add_common_correlated_noise(psrs, sky, **options)


def add_roemer_delay(
    psrs: Iterable[PulsarLike],
    planet: str,
    d_mass: float = 0.0,
    d_Om: float = 0.0,
    d_omega: float = 0.0,
    d_inc: float = 0.0,
    d_a: float = 0.0,
    d_e: float = 0.0,
    d_l0: float = 0.0,
) -> None:
    """Add the delay from errors in a planet's mass (kg) and orbit (degrees; AU for `d_a`).

    Each pulsar needs fakepta's `Ephemeris` as `psr.ephem`. The signal is `roemer_<planet>`.
    """
    psrs = pulsar_list(psrs)
    errors = {
        "d_mass": d_mass,
        "d_Om": d_Om,
        "d_omega": d_omega,
        "d_inc": d_inc,
        "d_a": d_a,
        "d_e": d_e,
        "d_l0": d_l0,
    }
    checked_errors = [_checks.number(key, value) for key, value in errors.items()]

    # Every delay is computed and checked before any pulsar is changed.
    delays = []
    for psr in psrs:
        injection.current_residuals(psr)  # called only for its checks
        ephemeris = getattr(psr, "ephem", None)
        if ephemeris is None:
            raise InputError(f"{psr.name} has no ephemeris; make it with ephem=Ephemeris().")
        if hasattr(ephemeris, "planets"):
            _checks.choice("planet", planet, ephemeris.planets)
        delay = _roemer_delay(ephemeris, psr, planet, checked_errors)
        delays.append(checked_delay(psr, planet, delay))

    for psr, delay in zip(psrs, delays, strict=True):
        injection.add_call(psr, f"roemer_{planet}", delay, dict(errors))


def _roemer_delay(ephemeris: Any, psr: PulsarLike, planet: str, errors: list[float]) -> Floats:
    """fakepta's `Ephemeris` adds the errors to its own orbits, which then cancel in its result.

    So it works on a copy, whose reference orbit comes from the untouched original.
    """
    perturbed = copy.deepcopy(ephemeris)
    if hasattr(perturbed, "get_orbit_planet"):
        perturbed.get_orbit_planet = ephemeris.get_orbit_planet
    return perturbed.roemer_delay(psr.toas, psr.pos, planet, *errors)
