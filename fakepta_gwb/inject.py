"""Functions that add a common signal to an array's pulsars, and record it as fakepta does."""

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
from .pulsar_names import report_twins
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
    """Add a gravitational-wave background, or another correlated process, to the residuals.

    It replaces any earlier one of the same name. Each pulsar records the signal in
    `psr.signal_model["<name>_common"]`, and the spectrum's parameters in `psr.noisedict`.

    Args:
        psrs: Pulsars of this package or of fakepta, or enterprise's or discovery's Feather pulsars.
            They are changed in place.
        orf: The correlation between pulsars: "hd" (Hellings-Downs), "monopole", "dipole", "curn"
            (none), "scalar_transverse", "anisotropic" (with `h_map`), a (pulsars, pulsars) matrix,
            a function of two position vectors, or a sky such as `KinematicDipole`.
        spectrum: A name from `fakepta_gwb.spectrum`, "custom" for the table `custom_psd`, or a
            function that takes frequencies in Hz and returns the one-sided PSD in s^2/Hz.
        name: The signal's name. Backgrounds with different names are independent, and add up.
        idx: The chromatic index: the delay scales as (freqf / radio frequency)^idx. The default, 0,
            is achromatic. With 2, the delay also enters any wideband DM measurements.
        components: The number of Fourier bins. By default it is every bin in the band, or 30 for
            "periodic". A number also puts the top of the band at (components + 1/2) / T, unless
            `f_max`, `f_psd` or a table sets it.
        freqf: The radio frequency in MHz at which a chromatic delay has its nominal size.
        custom_psd: A table of the PSD in s^2/Hz, at `f_psd` or else at k/T for k from 1.
        f_psd: Rising frequencies in Hz. They set the default band, and are the bins that "periodic"
            draws.
        h_map: A HEALPix map of the intensity, in RING order, for `orf="anisotropic"`.
        method: How the background is drawn. "exact" includes the leakage of a finite window.
            "periodic" uses the frequencies k/T, as fakepta does. "diagonal" and "full" draw Fourier
            coefficients with their finite-window variances, or their whole covariance; these two
            suit studies of Fourier bins, and bias an analysis of the time series.
        f_min: The lower edge of the band in Hz. By default it is the lower of 1 nHz and 1/(2T), or
            the first frequency of `f_psd` or of a table.
        f_max: The upper edge of the band in Hz. By default it is 100 nHz, or the last frequency of
            `f_psd` or of a table.
        Tspan: The length T of the observing window in seconds, from the earliest TOA. By default
            the window ends at the latest TOA.
        pinned: Whether the delay is zero at the start of the window, as in the paper's kernel.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
        **params: The spectrum's parameters. Those of the default, "powerlaw", are listed below.

    Keyword Args:
        log10_A: log10 of the characteristic strain at one cycle a year. The power law needs it.
        gamma: The spectral index, such as 13/3 for circular binaries. The power law needs it.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(3, ntoas=100, rng=1)
        >>> fg.add_common_correlated_noise(psrs, log10_A=-14.6, gamma=13 / 3, rng=1)
        >>> list(psrs[0].signal_model)
        ['gw_common']
        >>> psrs[0].noisedict["gw_common_log10_A"]
        -14.6
    """
    psrs = pulsar_list(psrs)
    report_twins([psr.name for psr in psrs])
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
    """The injection of a dispersive delay, with what it adds to any wideband DM measurements."""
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
    """Add a background to the residuals, as an observer who moves through it sees it.

    This is the whole background, with its Hellings-Downs part, so it replaces any earlier one of
    the same name. The `turnover` spectrum has a parameter that is also called `beta`. To set that,
    call `add_common_correlated_noise` with `orf=KinematicDipole(...)`.

    Args:
        psrs: Pulsars of this package or of fakepta, or enterprise's or discovery's Feather pulsars.
            They are changed in place.
        beta: The observer's speed as a fraction of c, from 0 to below 1. "cmb" is the Solar
            System's speed through the cosmic microwave background, 369.82 km/s.
        direction: The direction of motion, as a 3-vector of any length in the frame of `psr.pos`.
            "cmb" is the Solar System's, in equatorial coordinates.
        polarization: The degree of circular polarisation, from -1 to 1. Positive is right-handed.
        convention: "physical", or "paper" for the correlations of Bernardo & Ng (2025), whose
            dipoles are sqrt(4 pi) times larger and whose intensity dipole points the other way.
        **options: The spectrum's parameters, and the other arguments listed below.

    Keyword Args:
        log10_A: log10 of the characteristic strain at one cycle a year. The power law needs it.
        gamma: The spectral index, such as 13/3 for circular binaries. The power law needs it.
        spectrum: A name from `fakepta_gwb.spectrum`, "custom" for the table `custom_psd`, or a
            function that takes frequencies in Hz and returns the one-sided PSD in s^2/Hz. By
            default it is "powerlaw".
        name: The signal's name, by default "gw". Backgrounds with different names add up.
        idx: The chromatic index: the delay scales as (freqf / radio frequency)^idx. The default, 0,
            is achromatic. With 2, the delay also enters any wideband DM measurements.
        components: The number of Fourier bins. By default it is every bin in the band, or 30 for
            "periodic". A number also puts the top of the band at (components + 1/2) / T, unless
            `f_max`, `f_psd` or a table sets it.
        freqf: The radio frequency in MHz at which a chromatic delay has its nominal size. By
            default it is 1400.
        custom_psd: A table of the PSD in s^2/Hz, at `f_psd` or else at k/T for k from 1.
        f_psd: Rising frequencies in Hz. They set the default band, and are the bins that "periodic"
            draws.
        method: How it is drawn. "exact", the default, includes the leakage of a finite window.
            "periodic" uses the frequencies k/T, as fakepta does. "diagonal" and "full" draw Fourier
            coefficients with their finite-window variances, or their whole covariance; these two
            suit studies of Fourier bins, and bias an analysis of the time series.
        f_min: The lower edge of the band in Hz. By default it is the lower of 1 nHz and 1/(2T), or
            the first frequency of `f_psd` or of a table.
        f_max: The upper edge of the band in Hz. By default it is 100 nHz, or the last frequency of
            `f_psd` or of a table.
        Tspan: The length T of the observing window in seconds, from the earliest TOA. By default
            the window ends at the latest TOA.
        pinned: Whether the delay is zero at the start of the window, as in the paper's kernel. By
            default it is not.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(3, ntoas=100, rng=1)
        >>> fg.add_kinematic_dipole(psrs, 0.1, [0, 1, 0], log10_A=-14.6, gamma=13 / 3, rng=1)
        >>> psrs[0].signal_model["gw_common"]["orf"]
        'kinematic_dipole'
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
    """Add to the residuals the delay from errors in a planet's mass and orbit.

    Such errors move the Solar System's barycentre. Each pulsar records the signal as
    `roemer_<planet>`, and repeated calls add up.

    Args:
        psrs: Pulsars that have fakepta's `Ephemeris` as `psr.ephem`. They are changed in place.
        planet: The planet's name in the ephemeris, such as "jupiter".
        d_mass: The error in its mass, in kg.
        d_Om: The error in the longitude of its ascending node, in degrees.
        d_omega: The error in the longitude of its perihelion, in degrees.
        d_inc: The error in the inclination of its orbit, in degrees.
        d_a: The error in its semi-major axis, in AU.
        d_e: The error in its eccentricity, which is dimensionless.
        d_l0: The error in its mean longitude, in degrees.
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
    """The delay in seconds that fakepta's `Ephemeris` gives for the errors of one planet.

    That class adds the errors to its own stored orbit, which is also its reference orbit, so they
    would cancel. A copy therefore takes the errors, and the untouched original gives the reference.
    """
    perturbed = copy.deepcopy(ephemeris)
    if hasattr(perturbed, "get_orbit_planet"):
        perturbed.get_orbit_planet = ephemeris.get_orbit_planet
    return perturbed.roemer_delay(psr.toas, psr.pos, planet, *errors)
