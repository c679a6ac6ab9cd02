"""Stands in for `fakepta.fake_pta`, so that a script for fakepta only changes its imports."""

from .analysis.plots.panels import plot_pta
from .arrays.fake_array import make_fake_array
from .pulsars.copying import copy_array
from .pulsars.pulsar import Pulsar

__all__ = ["Pulsar", "copy_array", "make_fake_array", "plot_pta"]
