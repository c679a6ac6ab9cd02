"""An ensemble's realisations, drawn from what its store holds and from nothing else."""

import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from .._checks import Floats
from ..analysis.fourier import FourierEstimator
from ..analysis.statistics import paper_statistics
from ..errors import FakeptaGWBWarning
from ..mock import Recipe, Simulation
from ..model.description import restore
from ..model.spectra import rescaling
from ..sampling.covariance import BinCovariance, bin_covariance
from ..sampling.gaussian import Term
from ..sampling.seeds import Seed
from . import identity, integrity, priors
from .moments import Moments, accumulate
from .store import Store, StoreChangedError

BLOCK_BYTES = 2**26
_SET_UP = threading.Lock()


class Drawer:
    """The set-up that all of an ensemble's chunks share."""

    def __init__(self, store: Store, simulation: Simulation | None = None) -> None:
        self.store, settings = store, store.settings
        self.recipe, self.seed = Recipe(**settings["recipe"]), Seed(settings["seed"])
        if simulation is None:
            psrs = integrity.stored_pulsars(store)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FakeptaGWBWarning)  # given when the store was made
                simulation = Simulation(psrs, restore(settings["background"]), self.recipe)
        self.simulation, self.psrs = simulation, simulation.blanks
        assert self.simulation.sampler is not None
        self.sampler = self.simulation.sampler
        self.ends = np.cumsum([len(psr.toas) for psr in self.psrs])
        self.direct = not settings["measured"]  # coefficients with no time series

    @cached_property
    def estimator(self) -> FourierEstimator:
        bins, T = self.store.settings["bins"], self.recipe.Tspan
        return FourierEstimator(self.psrs, bins, Tspan=T, post_fit=self.recipe.post_fit)

    def parameters(self, rows: slice) -> dict[str, Floats]:
        """The parameters that differ between realisations."""
        values = {}
        for name, source in self.store.settings["parameters"].items():
            if "prior" in source:
                seed = self.seed.skipping(rows.start)
                values[name] = priors.draw(source, name, seed, rows.stop - rows.start)
            elif "listed" in source:
                values[name] = self.store.read(name, rows)
        return values

    def draw(self, rows: slice) -> dict[str, Floats]:
        """What each of the store's arrays gains from these realisations, as one chunk."""
        settings, size = self.store.settings, rows.stop - rows.start
        varying, drawn = self.parameters(rows), {}
        if settings["output"] == "residuals":
            drawn["residuals"] = self._residuals(rows, varying)
        elif settings["output"] == "coefficients":
            alphas, betas = zip(*self._coefficients(rows, varying), strict=True)
            drawn["alpha"], drawn["beta"] = np.concatenate(alphas), np.concatenate(betas)
        else:
            totals: dict[str, Moments] = {}
            options = {"angular_bins": settings["angular_bins"]}
            for alpha, beta in self._coefficients(rows, varying):
                accumulate(totals, paper_statistics(alpha, beta, self.sampler.positions, **options))
            for name, total in totals.items():
                drawn[f"{name}_mean"], drawn[f"{name}_std"] = total.mean[None], total.std[None]
            drawn["chunk_count"] = np.array([size])
        for name, source in settings["parameters"].items():
            if "listed" not in source:
                drawn[name] = np.broadcast_to(varying.get(name, source.get("fixed", np.nan)), size)
        return drawn

    def expected(self, chunks: list[int]) -> BinCovariance:
        """The covariance of the coefficients, averaged over the realisations in `chunks`."""
        terms, sampler = self.sampler._process.terms, self.sampler
        if self.varies:
            terms = [self._averaged(term, chunks) for term in terms]
        if self.direct:
            return bin_covariance(terms, self.store.settings["bins"], sampler.T)
        estimator, simulation = self.estimator, self.simulation
        total = estimator._expected(sampler, terms, estimator._operators)
        if self.recipe.white != "none":
            total += estimator._of_white([noise for noise in simulation.white if noise])
        red = np.zeros((len(self.psrs), 3, estimator.bins))
        for own, noises, operator in zip(red, simulation.red, estimator._operators, strict=True):
            for noise in noises:
                masked = operator if noise.mask is None else operator * noise.mask[:, None]
                part = estimator._expected(noise.sampler, noise.sampler._process.terms, [masked])
                own += np.array([part.alpha_alpha, part.beta_beta, part.alpha_beta])[..., 0, 0]
        return total + estimator._uncorrelated(red)

    @property
    def varies(self) -> bool:
        return any("fixed" not in source for source in self.store.settings["parameters"].values())

    def _averaged(self, term: Term, chunks: list[int]) -> Term:
        """The term at its mean power. A dipole's matrix is taken at the mean index."""
        gain, tilt, count = np.zeros(len(term.power)), 0.0, 0
        for rows in map(self.store.rows, chunks):
            values = {
                name: self.store.read(name, rows) for name in self.store.settings["parameters"]
            }
            size = rows.stop - rows.start
            changes = self.sampler._changes(size, values.get("log10_A"), values.get("gamma"))
            assert changes is not None
            factors = rescaling(term.method.nodes, changes.log10_A[:, None], changes.gamma[:, None])
            gain, tilt, count = gain + factors.sum(axis=0), tilt + changes.gamma.sum(), count + size
        matrix = self.sampler._process.coupling.matrix(term.gamma + tilt / count)
        return replace(term, power=term.power * gain / count, matrix=matrix)

    def _residuals(self, rows: slice, varying: dict[str, Floats]) -> Floats:
        """All pulsars side by side, shaped (realisations, TOAs)."""
        size = rows.stop - rows.start
        out = np.empty((size, self.ends[-1]))
        series = np.split(out, self.ends[:-1], axis=1)
        changes = self.sampler._changes(size, varying.get("log10_A"), varying.get("gamma"))
        self.sampler._fill(series, self.sampler._seed(self.seed, rows.start), changes)
        self.simulation.add_noise(series, self.seed.skipping(rows.start))
        return out

    def _coefficients(
        self, rows: slice, varying: dict[str, Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        bins = self.store.settings["bins"]
        width = 2 * len(self.psrs) * self.sampler.components if self.direct else self.ends[-1]
        if self.store.settings["output"] == "statistics":
            width = max(width, 3 * bins * self.store.settings["angular_bins"])
        step = max(1, BLOCK_BYTES // (8 * int(width)))
        for start in range(rows.start, rows.stop, step):
            block = slice(start, min(start + step, rows.stop))
            part = {name: values[start - rows.start :][:step] for name, values in varying.items()}
            if self.direct:
                alpha, beta = self.sampler.coefficients(
                    block.stop - start, self.seed, start=start, **part
                )
                yield alpha[..., :bins].copy(), beta[..., :bins].copy()
            else:
                yield self.estimator.measure(
                    np.split(self._residuals(block, part), self.ends[:-1], axis=1)
                )


def write_chunk(path: str, digest: str, run: str, chunk: int) -> int:
    """The task that a worker runs. Returns the number of realisations in the chunk."""
    with _SET_UP:
        drawer = shared_drawer(path, digest, run)
    store = drawer.store
    store.check_unchanged(chunk)
    if not store.is_finished(chunk):
        store.write_chunk(chunk, drawer.draw(store.rows(chunk)))
    return store.size_of([chunk])


@lru_cache(maxsize=1)
def shared_drawer(path: str, digest: str, run: str) -> Drawer:
    """`digest` stands for the run's settings, and `run` keeps a worker from reusing another's."""
    store = Store(path)
    if identity.digest(store.settings) != digest:
        raise StoreChangedError(f"{path} was started again with other settings, while in use.")
    return Drawer(store)
