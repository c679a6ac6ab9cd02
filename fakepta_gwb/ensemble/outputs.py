"""What an ensemble keeps of each realisation: its settings, its arrays, and how they are filled."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..analysis.optimal import COMPONENTS
from ..analysis.statistics import paper_statistics
from ..errors import InputError
from ..sampling.observations import Observations
from ..simulation.batches import empty_dms
from ..simulation.prepared_simulation import PreparedSimulation
from .drawing import ChunkDrawer
from .optimal_statistic import can_reduce
from .running_moments import Moments, accumulate

OWN_STATISTICS = {"alpha_variance": "s^2", "beta_variance": "s^2", "cross_fourier": "1"}
PAIR_STATISTICS = ("alpha_alpha", "beta_beta", "alpha_beta")

DM_RESIDUALS = "dm_residuals"

_PAPER_BINS = 14
_TOP_HZ = 1e-7  # of the bins that are measured where no background sets a band

Arrays = dict[str, tuple[list[str], str, Floats | None]]  # dimensions, unit and any fixed values


class Output(ABC):
    """One choice of `output` in `run_ensemble`, which explains the other arguments too."""

    name: str

    def __init__(
        self, simulation: PreparedSimulation, bins: int | None, measured: bool, angular_bins: int
    ) -> None:
        self.simulation = simulation
        self.T = Observations(simulation.ideal_psrs, simulation.options.Tspan).T
        signal_bins = [term.prepared.bins for term in simulation.terms if term.prepared.bins]
        most = min(signal_bins, default=max(1, int(_TOP_HZ * self.T)))
        if bins is not None and _checks.count("bins", bins) > most and signal_bins:
            raise InputError(f"bins is {bins}, and the band holds only {most}.")
        self.bins = self.default_bins(most) if bins is None else int(bins)
        self.measured = bool(measured) or not _has_window_coefficients(simulation)
        self.angular_bins = _checks.count("angular_bins", angular_bins)
        limits.check("angular_bins", self.angular_bins, limits.MAX_ANGULAR_BINS)

    def default_bins(self, most: int) -> int:
        return min(_PAPER_BINS, most)

    def allow_for(self, varied: Mapping[str, Floats]) -> None:
        """Take note of the extremes of the parameters that vary."""
        return None

    def settings(self) -> dict[str, Any]:
        shape = {"bins": self.bins, "measured": self.measured, "angular_bins": self.angular_bins}
        return {"output": self.name} | shape

    @property
    def width(self) -> int:
        """The numbers that are stored for each realisation."""
        return 1

    def arrays(self) -> Arrays:
        numbers = np.arange(1, self.bins + 1)
        return {"bin": (["bin"], "", numbers), "frequency": (["bin"], "Hz", numbers / self.T)}

    @staticmethod
    @abstractmethod
    def draw(drawer: ChunkDrawer, rows: slice, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """What each of its arrays gains from these realisations, as one chunk."""


class Residuals(Output):
    name = "residuals"

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"measured": True}

    @property
    def width(self) -> int:
        return sum(map(len, self.simulation.psr_toas))

    def arrays(self) -> Arrays:
        psr_toas = self.simulation.psr_toas
        toas = np.concatenate([np.sort(psr.toas) for psr in psr_toas])
        psr_indices = np.repeat(np.arange(len(psr_toas)), [len(psr) for psr in psr_toas])
        arrays: Arrays = {
            "toas": (["toa"], "s", toas),
            "pulsar_index": (["toa"], "", psr_indices),
            "residuals": (["realisation", "toa"], "s", None),
        }
        if any(map(self.simulation.uses_dms, range(len(psr_toas)))):
            arrays[DM_RESIDUALS] = (["realisation", "toa"], "pc/cm^3", None)
        return arrays

    @staticmethod
    def draw(drawer: ChunkDrawer, rows: slice, values: Mapping[str, Floats]) -> dict[str, Floats]:
        if DM_RESIDUALS not in drawer.store.arrays:
            return {"residuals": drawer.residuals(rows, values)}
        n = rows.stop - rows.start
        dms = empty_dms(drawer.simulation, n)
        residuals = drawer.residuals(rows, values, dms)
        pairs = zip(drawer.simulation.psr_toas, dms, strict=True)
        filled = [np.full((n, len(psr)), np.nan) if dm is None else dm for psr, dm in pairs]
        return {"residuals": residuals, DM_RESIDUALS: np.hstack(filled)}


class Coefficients(Output):
    name = "coefficients"

    def default_bins(self, most: int) -> int:
        return most

    @property
    def width(self) -> int:
        return 2 * len(self.simulation.psr_toas) * self.bins

    def arrays(self) -> Arrays:
        dims = ["realisation", "pulsar", "bin"]
        return super().arrays() | {"alpha": (dims, "s", None), "beta": (dims, "s", None)}

    @staticmethod
    def draw(drawer: ChunkDrawer, rows: slice, values: Mapping[str, Floats]) -> dict[str, Floats]:
        alphas, betas = zip(*drawer.coefficients(rows, values), strict=True)
        return {"alpha": np.concatenate(alphas), "beta": np.concatenate(betas)}


class Statistics(Output):
    name = "statistics"

    def arrays(self) -> Arrays:
        size = 24 * self.angular_bins * len(self.simulation.psr_toas) ** 2
        limits.check_memory("Binning the pairs", size, "Use fewer angular_bins.")
        arrays = super().arrays() | {"chunk_count": (["chunk"], "", None)}
        for name, unit in (OWN_STATISTICS | dict.fromkeys(PAIR_STATISTICS, "s^2")).items():
            dims = ["chunk", "bin", "angle"] if name in PAIR_STATISTICS else ["chunk", "bin"]
            arrays |= {f"{name}_{kind}": (dims, unit, None) for kind in ("mean", "std")}
        return arrays

    @staticmethod
    def draw(drawer: ChunkDrawer, rows: slice, values: Mapping[str, Floats]) -> dict[str, Floats]:
        totals: dict[str, Moments] = {}
        settings = drawer.store.settings
        angles = settings["angular_bins"]
        width = len(PAIR_STATISTICS) * settings["bins"] * angles
        for alpha, beta in drawer.coefficients(rows, values, width):
            accumulate(totals, paper_statistics(alpha, beta, drawer.psrs, angular_bins=angles))
        drawn = {"chunk_count": np.array([rows.stop - rows.start])}
        for name, total in totals.items():
            drawn[f"{name}_mean"] = total.mean[None]
            drawn[f"{name}_std"] = total.std[None]
        return drawn


class Optimal(Output):
    name = "optimal"

    def __init__(
        self, simulation: PreparedSimulation, bins: int | None, measured: bool, angular_bins: int
    ) -> None:
        super().__init__(simulation, None, measured, angular_bins)
        self.bins = COMPONENTS if bins is None else _checks.count("bins", bins)
        self.measured = bool(measured)

    def allow_for(self, varied: Mapping[str, Floats]) -> None:
        self.measured = self.measured or not can_reduce(self.simulation, varied)

    def arrays(self) -> Arrays:
        by_realisation = (["realisation"], "1", None)
        return super().arrays() | dict.fromkeys(("A2", "snr", "error"), by_realisation)

    @staticmethod
    def draw(drawer: ChunkDrawer, rows: slice, values: Mapping[str, Floats]) -> dict[str, Floats]:
        statistic = drawer.optimal
        n = rows.stop - rows.start
        if drawer.direct:
            snr = statistic.reduced(n, drawer.seed.skipping(rows.start), values)
        else:
            blocks = drawer.series(rows, values)
            snr = np.concatenate([statistic.measured(residuals, dms) for residuals, dms in blocks])
        return {"snr": snr, "A2": snr * statistic.error, "error": np.full(n, statistic.error)}


OUTPUTS: dict[str, type[Output]] = {
    kind.name: kind for kind in (Residuals, Coefficients, Statistics, Optimal)
}


def _has_window_coefficients(simulation: PreparedSimulation) -> bool:
    """Whether Fourier coefficients can be drawn with no time series."""
    options = simulation.options
    if options.post_fit or options.keep_residuals or not simulation.terms:
        return False
    return all(term.prepared.bins for term in simulation.terms)
