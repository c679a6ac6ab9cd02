"""Adding up a list of signals, the noise of the dictionary and the timing fit."""

from .mocks import Simulation, mock_array

__all__ = ["Simulation", "mock_array"]
