"""Mock pulsar timing data with a gravitational-wave background as a finite window sees it.

Times are in seconds, frequencies in Hz and radio frequencies in MHz, unless a name says otherwise.
"""

from . import (
    _old_names,
    analysis,
    constants,
    correlated_noises,
    ensemble,
    fake_pta,
    limits,
    signals,
    spectrum,
    transfer,
)
from ._version import __version__ as __version__
from .analysis import enterprise_model, plot_pta
from .arrays.averaging import average_epochs
from .arrays.extending import extend_array
from .arrays.fake_array import make_fake_array
from .arrays.making import PulsarRow, make_array
from .arrays.merging import merge_arrays
from .arrays.slicing import slice_array
from .errors import (
    BatchTooLargeError,
    FakeptaGWBError,
    FakeptaGWBWarning,
    FileFormatError,
    InputError,
    LimitError,
    MissingDependencyError,
    MissingFileError,
    OutputExistsError,
)
from .inject import add_common_correlated_noise, add_kinematic_dipole, add_roemer_delay
from .io.folders import save_array
from .io.inputs.binned_file import read_binned_spectrum
from .io.inputs.noise_files import read_noise
from .io.inputs.population_files import read_population
from .io.inputs.pulsar_table import read_pulsar_table
from .io.loading import load_array
from .io.numeric_tables import read_sky_map, read_spectrum
from .model.changing import ChangingSky
from .model.correlations import hellings_downs
from .model.distance import finite_distance_hd
from .model.field import FourierCovariance
from .model.finite_distance import FiniteDistance
from .model.harmonics import computational_correlation, harmonic_correlation
from .model.skies import CMB_BETA, CMB_DIRECTION, KinematicDipole, PointSources, Sky
from .model.sky_map import SkyMap
from .pulsars.copying import copy_array
from .pulsars.pulsar import Pulsar
from .pulsars.unused_values import unused_noise
from .sampling.covariance import BinCovariance
from .sampling.sampler import Sampler
from .signals import Background
from .signals.pta_reading import from_enterprise
from .simulation.mocks import Simulation, mock_array

_old_names.register()

__all__ = [
    "CMB_BETA",
    "CMB_DIRECTION",
    "Background",
    "BatchTooLargeError",
    "BinCovariance",
    "ChangingSky",
    "FakeptaGWBError",
    "FakeptaGWBWarning",
    "FileFormatError",
    "FiniteDistance",
    "FourierCovariance",
    "InputError",
    "KinematicDipole",
    "LimitError",
    "MissingDependencyError",
    "MissingFileError",
    "OutputExistsError",
    "PointSources",
    "Pulsar",
    "PulsarRow",
    "Sampler",
    "Simulation",
    "Sky",
    "SkyMap",
    "add_common_correlated_noise",
    "add_kinematic_dipole",
    "add_roemer_delay",
    "analysis",
    "average_epochs",
    "computational_correlation",
    "constants",
    "copy_array",
    "correlated_noises",
    "ensemble",
    "enterprise_model",
    "extend_array",
    "fake_pta",
    "finite_distance_hd",
    "from_enterprise",
    "harmonic_correlation",
    "hellings_downs",
    "limits",
    "load_array",
    "make_array",
    "make_fake_array",
    "merge_arrays",
    "mock_array",
    "plot_pta",
    "read_binned_spectrum",
    "read_noise",
    "read_population",
    "read_pulsar_table",
    "read_sky_map",
    "read_spectrum",
    "save_array",
    "signals",
    "slice_array",
    "spectrum",
    "transfer",
    "unused_noise",
]
