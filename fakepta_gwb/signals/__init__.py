"""Signals: immutable descriptions of what a mock holds. A mock is a list of them."""

from .background import Background
from .base import Signal
from .deterministic import Deterministic
from .processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from .toas import Toas
from .white import WhiteNoise

__all__ = [
    "Background",
    "ChromaticNoise",
    "DMNoise",
    "Deterministic",
    "Process",
    "RedNoise",
    "Signal",
    "SystemNoise",
    "Toas",
    "WhiteNoise",
]
