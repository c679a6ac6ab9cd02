"""Signals: immutable descriptions of what a mock holds. A mock is a list of them."""

from .background import Background
from .bands import BandNoise, FlagNoise, GroupNoise
from .base import Signal
from .deterministic import Deterministic
from .ecorr import Ecorr
from .events import AnnualSinusoid, ExponentialDip, GaussianEvent
from .processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from .solar_wind import SolarWind, SolarWindNoise
from .toas import Toas
from .white import WhiteNoise

__all__ = [
    "AnnualSinusoid",
    "Background",
    "BandNoise",
    "ChromaticNoise",
    "DMNoise",
    "Deterministic",
    "Ecorr",
    "ExponentialDip",
    "FlagNoise",
    "GaussianEvent",
    "GroupNoise",
    "Process",
    "RedNoise",
    "Signal",
    "SolarWind",
    "SolarWindNoise",
    "SystemNoise",
    "Toas",
    "WhiteNoise",
]
