"""Delays that a real pair of files asks for, but that the par file of a mock cannot state.

Each is taken out of the TOA itself: the site time is moved so that PINT finds the residual which
TEMPO2 finds in the original files.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats
from ...constants import DM_K
from .. import tempo2
from .ideal_toas import apparent_rate
from .par import Par
from .tim import Toa

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs


def time_shifts(par: Par, lines: list[Toa], model: "TimingModel", toas: "TOAs") -> Floats:
    """The seconds to add to each site time.

    Args:
        par: The par file as it was read.
        lines: The lines of the tim file.
        model: The model that mocks will have.
        toas: PINT's TOAs for those lines.
    """
    shifts = -_dispersion_of_flags(par, lines, model, toas)
    if not par.has_site_clocks:
        shifts -= _clock_corrections(toas)
    if par.in_tempo2:
        shifts += _delays_at_barycentre(lines, model, toas)
        shifts += _extra_harmonics(par, model, toas) + _higher_orders_of_ell1(model, toas)

    added_residuals = np.array([_sum_of("radd", line) for line in lines])
    if added_residuals.any():
        shifts += added_residuals / apparent_rate(model, toas)
    return shifts


def _sum_of(flag: str, line: Toa) -> float:
    return math.fsum(float(value) for name, value in line.flags if name == flag)


def _dispersion_of_flags(par: Par, lines: list[Toa], model: "TimingModel", toas: "TOAs") -> Floats:
    """The delay at the site, in seconds, that -dm and -dmo add to the model's."""
    dm_changes = np.array([_sum_of("dmo", line) for line in lines])
    stated_dms = {}
    for row, line in enumerate(lines):
        if par.in_tempo2 and "dm" in dict(line.flags):
            stated_dms[row] = float(dict(line.flags)["dm"])
    if not (dm_changes.any() or stated_dms):
        return dm_changes

    # -dm takes the place of DM and DMX, but not of the derivatives DM1, DM2 and so on.
    constant_dms = np.full(len(lines), float(model.DM.value))
    if "DispersionDMX" in model.components:
        constant_dms += np.asarray(model.dmx_dm(toas).value, float)
    for row, dm in stated_dms.items():
        dm_changes[row] += dm - constant_dms[row]

    # The delay is that of the barycentric frequency, and the Doppler factor takes it to the site.
    site_freqs = toas.get_freqs().to_value("Hz")
    barycentric_freqs = np.asarray(model.barycentric_radio_freq(toas).to_value("Hz"), float)
    return dm_changes / (DM_K * barycentric_freqs * site_freqs)


def _delays_at_barycentre(lines: list[Toa], model: "TimingModel", toas: "TOAs") -> Floats | float:
    """The dispersion that PINT takes out of barycentric TOAs, and TEMPO2 leaves in."""
    is_barycentric = np.array([line.site.lower() in tempo2.BARYCENTRE for line in lines])
    if not is_barycentric.any():
        return 0.0
    binaries = [name for name in model.components if name.startswith("Binary")]
    delays = model.delay(toas, cutoff_component="".join(binaries[:1]), include_last=not binaries)
    return np.where(is_barycentric, np.asarray(delays.to_value("s"), float), 0.0)


def _clock_corrections(toas: "TOAs") -> Floats:
    """The seconds that PINT added for the sites' clocks. Its flag also counts the flag -to."""
    applied, _ = toas.get_flag_value("clkcorr", 0, float)
    offsets, _ = toas.get_flag_value("to", 0, float)
    return np.subtract(applied, offsets)


def _extra_harmonics(par: Par, model: "TimingModel", toas: "TOAs") -> Floats | float:
    """The Shapiro delay in the harmonics that the file leaves out. PINT never takes under 7."""
    wanted = [line.exact_value for line in par.lines if line.key == "NHARMS"]
    if model.BINARY.value != "ELL1H" or model.H4.value is None or not wanted:
        return 0.0

    in_mocks = model.NHARMS.value
    delays = model.delay(toas)
    model.NHARMS.value = max(int(wanted[0]), 4)  # TEMPO2 never takes under 4
    extra_delays = delays - model.delay(toas)
    model.NHARMS.value = in_mocks
    return np.asarray(extra_delays.to_value("s"), float)


def _higher_orders_of_ell1(model: "TimingModel", toas: "TOAs") -> Floats | float:
    """PINT's orbital delay beyond the first order in the eccentricity, where TEMPO2's ELL1 ends."""
    if model.BINARY.value not in ("ELL1", "ELL1H"):
        return 0.0
    component = model.components[f"Binary{model.BINARY.value}"]
    component.update_binary_object(toas)
    orbit = component.binary_instance

    phase = orbit.Phi().to_value("rad")
    axis = orbit.a1().to_value("lsec")
    eps1 = orbit.eps1().to_value("")
    eps2 = orbit.eps2().to_value("")
    roemer = axis * (np.sin(phase) + (eps2 * np.sin(2 * phase) - eps1 * np.cos(2 * phase)) / 2)

    # The pulsar moves on while the pulse crosses its orbit. For that, TEMPO2 takes a circle.
    angular_frequency = orbit.nhat().to_value("1/s")
    speed = angular_frequency * axis * np.cos(phase)
    acceleration = -(angular_frequency**2) * axis * np.sin(phase)
    first_order = roemer * (1 - speed + speed**2 + roemer * acceleration / 2)
    delays = np.asarray(orbit.delayI().to_value("s") - first_order, float)
    # Reading the TOAs again takes long, and for most orbits this is negligible.
    return delays if np.abs(delays).max() > 3e-9 else 0.0
