"""The names of `fakepta.correlated_noises`, and the kinematic dipole."""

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
