"""The signals that a mock can hold: backgrounds, binaries, noise and delays of your own.

A signal is a description that cannot be changed, and that holds no pulsars. A mock is made from a
list of signals.
"""

from .background import Background
from .bands import BandNoise, FlagNoise, GroupNoise
from .base import Signal
from .binary import Binary
from .deterministic import Deterministic
from .ecorr import Ecorr, FlagEcorr
from .events import AnnualSinusoid, ExponentialDip, GaussianEvent
from .population import Population
from .processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from .solar_wind import SolarWind, SolarWindNoise
from .toas import Toas
from .white import WhiteNoise

__all__ = [
    "AnnualSinusoid",
    "Background",
    "BandNoise",
    "Binary",
    "ChromaticNoise",
    "DMNoise",
    "Deterministic",
    "Ecorr",
    "ExponentialDip",
    "FlagEcorr",
    "FlagNoise",
    "GaussianEvent",
    "GroupNoise",
    "Population",
    "Process",
    "RedNoise",
    "Signal",
    "SolarWind",
    "SolarWindNoise",
    "SystemNoise",
    "Toas",
    "WhiteNoise",
]
