"""Stands in for `fakepta.correlated_noises`, so that a script for fakepta only changes its imports.

It also holds `add_kinematic_dipole`.
"""

from .analysis.pairs import bin_curve, get_correlation, get_correlations
from .inject import add_common_correlated_noise, add_kinematic_dipole, add_roemer_delay
from .model.correlations import create_gw_antenna_pattern, curn, dipole, hd, monopole
from .model.sky_map import anisotropic
from .pulsars.pulsar import Pulsar

__all__ = [
    "Pulsar",
    "add_common_correlated_noise",
    "add_kinematic_dipole",
    "add_roemer_delay",
    "anisotropic",
    "bin_curve",
    "create_gw_antenna_pattern",
    "curn",
    "dipole",
    "get_correlation",
    "get_correlations",
    "hd",
    "monopole",
]
