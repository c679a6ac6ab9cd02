"""Find a real pulsar's ideal times: the site times at which its timing model has no residual.

A mock's TOA is the ideal time plus residual/rate, where the rate is the apparent spin frequency
divided by the intrinsic one. This module also works out that rate, and how far it can be trusted.
"""

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats
from ...constants import day
from .mjd import Integers, Times
from .pint_attributes import mask_parameters

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs

# The parameters that give an MJD at which the model changes abruptly, such as a DMX window's edge.
_EDGE = re.compile(r"(DMXR[12]|SWXR[12]|CMXR[12]|XR[12]|GLEP|PWSTART|PWSTOP)_\d+")
_TOLERANCE = 1e-9  # seconds
_STEP = 0.01  # seconds, over which the delay's rate of change is measured
_EARTHS_CURVATURE = 1.4e-10  # per second: a site's acceleration divided by the speed of light
_MOST_ITERATIONS = 4


@dataclass(frozen=True)
class IdealToas:
    """The TOAs that have no residual.

    Attributes:
        times: Their site times.
        turns: Their pulse numbers.
        rate: The apparent spin frequency at each, divided by the intrinsic one.
        largest_residual: The largest residual, in seconds, for which `rate` gives each TOA to a
            nanosecond.
    """

    times: Times
    turns: Integers
    rate: Floats
    largest_residual: Floats


def find_ideal_toas(
    model: "TimingModel", toas: "TOAs", times: Times, toas_at: Callable[[Times], "TOAs"]
) -> IdealToas:
    """Move each TOA to its nearest pulse, and repeat until all are within a nanosecond of one.

    Args:
        model: PINT's timing model.
        toas: The real TOAs.
        times: Their site times.
        toas_at: A function that gives the same TOAs at other site times.
    """
    rate = apparent_rate(model, toas)
    periods = 1 / (float(model.F0.value) * rate)
    offsets = _offsets(model, toas)
    for _ in range(_MOST_ITERATIONS):
        times, _turns = times.plus_in_utc(-offsets / rate, periods)
        toas = toas_at(times)
        offsets = _offsets(model, toas)
        if np.abs(offsets).max() < _TOLERANCE:
            break
    else:
        worst = np.abs(offsets).argmax()
        raise ValueError(
            f"the TOA at MJD {times.texts()[worst]} stays {offsets[worst]:.2g} s from a pulse"
        )

    turns = _pulse_numbers(model, toas)
    to_edge = _seconds_to_edge(model, toas)
    # Taking the rate as constant for a time t causes an error of curvature * t^2 / 2.
    linear_range = np.sqrt(2 * _TOLERANCE / _curvature(model))
    return IdealToas(times, turns, rate, np.minimum(to_edge, linear_range))


def _offsets(model: "TimingModel", toas: "TOAs") -> Floats:
    """The seconds from the nearest pulse to each TOA, with no mean removed."""
    from pint.residuals import Residuals

    residuals = Residuals(toas, model, subtract_mean=False, track_mode="nearest")
    return np.asarray(residuals.time_resids.to_value("s"), float)


def _pulse_numbers(model: "TimingModel", toas: "TOAs") -> Integers:
    phase = model.phase(toas, abs_phase=True)
    added_phase = np.asarray(toas.table["delta_pulse_number"], float)  # from flags such as -padd
    whole_turns = np.asarray(phase.int.value, np.int64)
    return whole_turns + np.rint(phase.frac.value + added_phase).astype(int)


def apparent_rate(model: "TimingModel", toas: "TOAs") -> Floats:
    """The apparent spin frequency over the intrinsic one: 1 minus the delay's rate of change.

    The site is moved along its velocity for a short step. PINT's `d_phase_d_toa` would compute the
    site's position afresh for every TOA.
    """
    from astropy import units

    later = copy.copy(toas)
    later.table = toas.table.copy(copy_data=False)
    site_shift = toas.table["ssb_obs_vel"].quantity * (_STEP * units.s)
    later.table.replace_column("ssb_obs_pos", toas.table["ssb_obs_pos"].quantity + site_shift)
    later.table.replace_column("tdbld", toas.table["tdbld"] + _STEP / day)

    delay_change = model.delay(later) - model.delay(toas)
    return 1 - np.asarray(delay_change.to_value("s"), float) / _STEP


def _seconds_to_edge(model: "TimingModel", toas: "TOAs") -> Floats:
    """The seconds from each TOA to the nearest time at which the model changes abruptly."""
    mjds = np.asarray(toas.get_mjds().value, float)
    values = [model[name].value for name in model.params if _EDGE.fullmatch(name)]
    for mask in mask_parameters(model).values():
        if str(mask.key).lower() == "mjd":
            values += list(mask.key_value)
    finite_edges = [float(value) for value in values if value is not None]
    edges = np.sort([-np.inf, np.inf, *finite_edges])

    next_edge = np.searchsorted(edges, mjds)
    return np.minimum(mjds - edges[next_edge - 1], edges[next_edge] - mjds) * day


def _curvature(model: "TimingModel") -> float:
    """The most by which the delay's rate changes in a second, from the Earth and any orbit."""
    if not model.is_binary:
        return _EARTHS_CURVATURE
    eccentricity = float(model.ECC.value or 0) if "ECC" in model.params else 0.0
    angular_frequency = 2 * np.pi / float(model.pb()[0].to_value("s"))
    orbit_curvature = abs(float(model.A1.value)) * (angular_frequency / (1 - eccentricity)) ** 2
    return _EARTHS_CURVATURE + orbit_curvature
