"""`Ensemble`: a stored ensemble, finished or not."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..analysis.optimal import OptimalResult
from ..analysis.statistics import Statistic, paper_statistics
from ..errors import InputError, quietly, require, warn
from ..io.folders import save_array
from ..io.paths import PathLike, real_path
from ..model.correlations import positions_of, separations
from ..pulsars.pulsar import Pulsar
from ..pulsars.sources import injected_binaries
from ..signals.binary import Binary
from ..simulation.single_mock import draw_mock
from . import integrity, theory
from .contents import DELAYS, EVALUATED, SCALES
from .drawing import ChunkDrawer
from .outputs import DM_RESIDUALS, OWN_STATISTICS, PAIR_STATISTICS
from .parameter_sampler import VARIED
from .running_moments import Moments, accumulate
from .store import PULSAR_FOLDER, Store


class Ensemble:
    """A stored ensemble of realisations, finished or not, as `run_ensemble` writes it.

    Reading a realisation that is not finished is an error. `len(ensemble)` is the number of
    realisations that it was started for, or extended to.

    Args:
        path: The folder of the store.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, ntoas=50, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> _ = fg.ensemble.run_ensemble(array, background, "example.zarr", 20, seed=1)
        >>> ensemble = fg.ensemble.Ensemble("example.zarr")
        >>> ensemble.finished
        20
        >>> len(ensemble.pulsars(7))
        3
    """

    def __init__(self, path: PathLike) -> None:
        self._opened = Store(path)
        self._last_drawer: ChunkDrawer | None = None
        self.path = self._opened.path

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that shapes the data, the seed included."""
        return self._opened.settings

    def __len__(self) -> int:
        return self._store.count

    def __repr__(self) -> str:
        count = self._opened.count
        return f"<Ensemble of {count:,} realisations ({self.settings['output']}): {self.path}>"

    @property
    def finished(self) -> int:
        """The number of realisations drawn so far, and still as they were written."""
        return self._store.size_of(self._sound_chunks())

    @property
    def missing(self) -> list[range]:
        """The ranges of realisations that are still to be drawn, or to be drawn again."""
        store = self._store
        gaps = []
        start = 0
        for rows in map(store.rows, self._sound_chunks()):
            gaps.append(range(start, rows.start))
            start = rows.stop
        return [gap for gap in (*gaps, range(start, store.count)) if gap]

    def to_xarray(self) -> Any:
        """The store as a lazy xarray `Dataset`, in which unfinished chunks are NaN.

        xarray knows nothing of the checksums, so this first reads every chunk to check it.
        """
        integrity.check_arrays(self._store)
        integrity.check_lists(self._store)
        integrity.check_chunks(self._store)
        return require("xarray", "ensemble").open_zarr(self.path)

    def parameters(self, start: int = 0, stop: int | None = None) -> dict[str, Floats]:
        """The true parameters of some realisations.

        Args:
            start: The number of the first realisation.
            stop: The number after the last one. By default they run to the end.

        Returns:
            Values shaped (realisations,), by name: the first background's as `log10_A` and
            `gamma`, and all that `vary` named.
        """
        rows = self._finished_rows(start, stop)
        values = {name: self._read(name, rows) for name in self.settings["parameters"]}
        if "vary" in self.settings:
            columns = self._read(VARIED, rows).T
            values.update(zip(self.settings["vary"], columns, strict=True))
        return values

    def residuals(self, start: int = 0, stop: int | None = None) -> list[Floats]:
        """Read the residuals of some realisations. The output must have been "residuals".

        Args:
            start: The number of the first realisation.
            stop: The number after the last one. By default they run to the end.

        Returns:
            For each pulsar, its residuals in seconds, shaped (realisations, TOAs). The TOAs are in
            time order.
        """
        self._needs("residuals")
        return self._by_pulsar("residuals", start, stop)

    def dm_residuals(self, start: int = 0, stop: int | None = None) -> list[Floats | None]:
        """Read the wideband DM residuals of some realisations.

        Args:
            start: The number of the first realisation.
            stop: The number after the last one. By default they run to the end.

        Returns:
            For each pulsar an array in pc/cm^3, shaped as its `residuals`. It is None for a pulsar
            with no wideband TOA, and for all in a store that an earlier version began.
        """
        self._needs("residuals")
        if DM_RESIDUALS not in self._store.arrays:
            return [None] * len(self._store.read("pulsar"))
        each = self._by_pulsar(DM_RESIDUALS, start, stop)
        return [None if np.isnan(dms[0, 0]) else dms for dms in each]

    def coefficients(self, start: int = 0, stop: int | None = None) -> tuple[Floats, Floats]:
        """Read the Fourier coefficients of some realisations, or measure them from the residuals.

        Args:
            start: The number of the first realisation.
            stop: The number after the last one. By default they run to the end.

        Returns:
            The sine coefficients alpha and the cosine coefficients beta, in seconds. Each is shaped
            (realisations, pulsars, bins).
        """
        if self.settings["output"] == "residuals":
            return self._drawer.estimator.measure(self.residuals(start, stop))
        self._needs("coefficients")
        rows = self._finished_rows(start, stop)
        return self._read("alpha", rows), self._read("beta", rows)

    def optimal(self, start: int = 0, stop: int | None = None) -> OptimalResult:
        """Read the optimal statistic of some realisations. The output must have been "optimal".

        Args:
            start: The number of the first realisation.
            stop: The number after the last one. By default they run to the end.

        Returns:
            A result whose `A2` and `snr` are each shaped (realisations,). No pair's `rho` or
            `sigma` is stored, so those are None.
        """
        self._needs("optimal")
        rows = self._finished_rows(start, stop)
        positions = self._store.read("position")
        A2, snr, errors = (self._read(name, rows) for name in ("A2", "snr", "error"))
        pairs = np.triu_indices(len(positions), 1)
        angles = separations(positions_of(positions))[pairs]
        return OptimalResult(A2, float(errors[0]), snr, np.transpose(pairs), angles, None, None)

    def statistics(self) -> dict[str, Statistic]:
        """The paper's statistics over the finished realisations, beside their theory.

        The theory includes the noise and the fit. Where parameters vary it is their average, and
        there is no `theory_scatter`; the cross-Fourier ratio then has a theory only if it is zero.
        There is none if a parameter varies that is no amplitude, spectral index or white noise.

        Returns:
            The statistics of `analysis.paper_statistics`, by name. All but that ratio are in s^2.
        """
        if self.settings["output"] == "optimal":
            self._needs("statistics")
        chunks = self._finished_chunks()
        drawer = self._drawer
        if not chunks:
            raise InputError(f"{self.path} has no finished realisation yet.")
        options = {"psrs": drawer.psrs, "angular_bins": self.settings["angular_bins"]}
        if self.settings["output"] == "statistics":
            totals = self._stored_totals(chunks)
        else:
            totals = {}
            for rows in map(self._store.rows, chunks):
                alpha, beta = self.coefficients(rows.start, rows.stop)
                accumulate(totals, paper_statistics(alpha, beta, **options))

        stand_in = np.ones((1, len(drawer.psrs), self.settings["bins"]))
        expected, gaussian = theory.expected(drawer, chunks)
        theories = paper_statistics(stand_in, stand_in, expected=expected, **options)
        ratio = theories["cross_fourier"]
        if not gaussian and ratio.theory is not None and (np.abs(ratio.theory) > 1e-9).any():
            theories["cross_fourier"] = replace(ratio, theory=None)  # no ratio of the averages
        return {
            name: replace(
                statistic,
                count=totals[name].count,
                mean=totals[name].mean,
                scatter=totals[name].scatter,
                theory_scatter=statistic.theory_scatter if gaussian else None,
                values=None,
            )
            for name, statistic in theories.items()
        }

    def pulsars(self, index: int) -> list[Pulsar]:
        """One realisation as pulsars, ready to be analysed.

        It is drawn again from the seed, so this serves any kind of output.

        Args:
            index: The number of the realisation, from 0.

        Returns:
            The pulsars, with residuals in seconds and a record of every signal.
        """
        if _checks.count("The realisation's index", index, 0) >= len(self):
            raise InputError(f"There is no realisation {index}; they are 0 to {len(self) - 1}.")
        index = int(index)
        drawer = self._drawer
        chunk = index // drawer.store.chunk_size
        for name in drawer.store.chunked:
            is_from_code = name.startswith((DELAYS, SCALES, EVALUATED))
            if is_from_code and not drawer.store.is_whole(name, chunk):
                raise InputError(
                    f"Realisation {index} holds a signal that is code, whose values are stored "
                    "only once it is drawn. Run the ensemble again to resume it."
                )
        if self.settings["output"] == "optimal" and drawer.direct:
            warn(
                f"These pulsars have the parameters of realisation {index}, but not its S/N, "
                "which was drawn with no time series. For that, make it with measured=True."
            )
        values = drawer.values.draw(slice(index, index + 1))
        return draw_mock(drawer.simulation, drawer.seed.skipping(index), values)

    def binaries(self, index: int) -> list[Binary]:
        """The resolved binaries of one realisation, against which a search can be scored.

        Args:
            index: The number of the realisation, from 0.

        Returns:
            A `Binary` for each, with its true parameters.
        """
        with quietly():
            return injected_binaries(self.pulsars(index))

    def export(
        self,
        index: int,
        path: PathLike,
        *,
        overwrite: bool = False,
        format: str = "feather",
        site: str | None = None,
        clock_dir: PathLike | None = None,
    ) -> Path:
        """Save one realisation as a folder of pulsar files, for enterprise or PINT.

        Args:
            index: The number of the realisation, from 0.
            path: A new or empty folder.
            overwrite: Whether to replace an array that this package saved there earlier.
            format: "feather" for Feather files, or "partim" for par and tim files.
            site: For "partim", the observatory of synthetic pulsars, as for `save_array`.
            clock_dir: For "partim", a folder of clock files, as for `save_array`.

        Returns:
            The folder.
        """
        if real_path(path).is_relative_to(self.path / PULSAR_FOLDER):
            raise InputError(f"{path} holds the ensemble's own pulsars. Choose another folder.")
        return save_array(
            self.pulsars(index),
            path,
            overwrite=overwrite,
            format=format,
            site=site,
            clock_dir=clock_dir,
        )

    @property
    def _store(self) -> Store:
        self._opened = self._opened.current()
        return self._opened

    @property
    def _drawer(self) -> ChunkDrawer:
        store = self._store
        if self._last_drawer is None or self._last_drawer.store is not store:
            integrity.check_lists(store)
            self._last_drawer = ChunkDrawer(store)
        return self._last_drawer

    def _by_pulsar(self, name: str, start: int, stop: int | None) -> list[Floats]:
        stacked = self._read(name, self._finished_rows(start, stop))
        owners = self._store.read("pulsar_index")
        return np.split(stacked, np.flatnonzero(np.diff(owners)) + 1, axis=1)

    def _needs(self, output: str) -> None:
        if self.settings["output"] != output:
            raise InputError(
                f"{self.path} stores {self.settings['output']}, not {output}. "
                "pulsars(i) draws any one realisation again."
            )

    def _finished_chunks(self) -> list[int]:
        store = self._store
        return sorted(filter(store.is_finished, store.flagged()))

    def _sound_chunks(self) -> list[int]:
        store = self._store
        return sorted(filter(store.is_sound, store.flagged()))

    def _finished_rows(self, start: int, stop: int | None) -> slice:
        start = _checks.count("start", start, 0)
        stop = _checks.count("stop", len(self) if stop is None else stop, start + 1)
        if stop > len(self):
            raise InputError(f"stop is {stop}, and there are {len(self)} realisations.")
        missing = self._store.unfinished(self._store.chunks_of(start, stop))
        if missing:
            rows = self._store.rows(missing[0])
            raise InputError(
                f"Realisations {rows.start} to {rows.stop - 1} of {self.path} are not finished. "
                "Run the ensemble again to resume it."
            )
        return slice(start, stop)

    def _read(self, name: str, rows: slice) -> Floats:
        array = self._store.arrays[name]
        size = 8 * (rows.stop - rows.start) * np.prod(array.shape[1:], dtype=float)
        limits.check_memory(f"Reading {name}", size, "Read a part, with start and stop.")
        return self._store.read(name, rows)

    def _stored_totals(self, chunks: list[int]) -> dict[str, Moments]:
        """The mean and scatter of each statistic, from those of these chunks."""
        store = self._store
        totals = {name: Moments() for name in (*OWN_STATISTICS, *PAIR_STATISTICS)}
        for name, total in totals.items():
            for chunk in chunks:
                row = slice(chunk, chunk + 1)
                (mean,) = store.read(f"{name}_mean", row)
                (std,) = store.read(f"{name}_std", row)
                total.add(store.size_of([chunk]), mean, std)
        return totals
