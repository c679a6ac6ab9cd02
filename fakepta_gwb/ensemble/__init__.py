"""Many realisations in a Zarr store, drawn in one process or on a Dask cluster."""

from .priors import Chain, Normal, Uniform
from .reading import Ensemble
from .running import run_ensemble

__all__ = ["Chain", "Ensemble", "Normal", "Uniform", "run_ensemble"]
