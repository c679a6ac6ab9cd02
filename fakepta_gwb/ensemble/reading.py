"""`Ensemble`: a stored ensemble, finished or not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..analysis.statistics import Statistic, paper_statistics
from ..errors import FileFormatError, InputError, require
from ..io.folders import save_array
from ..io.paths import PathLike
from ..pulsars.pulsar import Pulsar
from .drawing import Drawer
from .moments import Moments, accumulate
from .store import OWN_STATISTICS, PAIR_STATISTICS, Store


class Ensemble:
    """The ensemble stored at `path`. Reading a realisation that is not finished is an error.

    `len(ensemble)` is the number of realisations it was started for. Times are in seconds.

    Attributes:
        settings: Everything that shapes the data, the seed included.
    """

    def __init__(self, path: PathLike) -> None:
        self._store = Store(path)
        self.path, self.settings = self._store.path, self._store.settings

    def __len__(self) -> int:
        return self._store.count

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self):,} realisations ({self.settings['output']}): {self.path}>"

    @property
    def finished(self) -> int:
        """The number of realisations drawn so far."""
        return sum(
            rows.stop - rows.start for rows in map(self._store.rows, self._finished_chunks())
        )

    def to_xarray(self) -> Any:
        """The store as a lazy xarray `Dataset`, in which unfinished chunks are NaN."""
        return require("xarray", "ensemble").open_zarr(self.path)

    def parameters(self, start: int = 0, stop: int | None = None) -> dict[str, Floats]:
        """log10_A and gamma, dimensionless, of the realisations from `start` to before `stop`."""
        rows = self._finished_rows(start, stop)
        return {name: self._read(name, rows) for name in self.settings["parameters"]}

    def residuals(self, start: int = 0, stop: int | None = None) -> list[Floats]:
        """One (realisations, TOAs) array a pulsar, in seconds, with the TOAs in time order."""
        self._needs("residuals")
        stacked = self._read("residuals", self._finished_rows(start, stop))
        return np.split(
            stacked, np.flatnonzero(np.diff(self._store["pulsar_index"][:])) + 1, axis=1
        )

    def coefficients(self, start: int = 0, stop: int | None = None) -> tuple[Floats, Floats]:
        """alpha and beta in seconds, each (realisations, pulsars, bins), stored or measured."""
        if self.settings["output"] == "residuals":
            return self._drawer.estimator.measure(self.residuals(start, stop))
        self._needs("coefficients")
        rows = self._finished_rows(start, stop)
        return self._read("alpha", rows), self._read("beta", rows)

    def statistics(self) -> dict[str, Statistic]:
        """`analysis.paper_statistics` (s^2) over the finished realisations, with their theory.

        The theory includes the noise and the fit. Where parameters vary it is their average, and
        there is no `theory_scatter`; the cross-Fourier ratio then has a theory only if it is zero.
        """
        chunks, drawer = self._finished_chunks(), self._drawer
        if not chunks:
            raise InputError(f"{self.path} has no finished realisation yet.")
        options = {"psrs": drawer.sampler.positions, "angular_bins": self.settings["angular_bins"]}
        totals: dict[str, Moments] = {}
        if self.settings["output"] == "statistics":
            for name in (*OWN_STATISTICS, *PAIR_STATISTICS):
                totals[name] = Moments()
                for part in self._stored_moments(name, chunks):
                    totals[name].add(*part)
        else:
            for rows in map(self._store.rows, chunks):
                accumulate(
                    totals, paper_statistics(*self.coefficients(rows.start, rows.stop), **options)
                )
        stand_in = np.ones((1, len(drawer.psrs), self.settings["bins"]))
        theories = paper_statistics(stand_in, stand_in, expected=drawer.expected(chunks), **options)
        ratio = theories["cross_fourier"]
        if drawer.varies and (np.abs(np.asarray(ratio.theory)) > 1e-9).any():
            theories["cross_fourier"] = replace(ratio, theory=None)  # no ratio of the averages
        return {
            name: replace(
                theory,
                count=totals[name].count,
                mean=totals[name].mean,
                scatter=totals[name].scatter,
                theory_scatter=None if drawer.varies else theory.theory_scatter,
                values=None,
            )
            for name, theory in theories.items()
        }

    def pulsars(self, index: int) -> list[Pulsar]:
        """Realisation `index` as pulsars with residuals in seconds, and every signal on record.

        It is drawn again from the seed, so this serves any kind of output.
        """
        if _checks.count("The realisation's index", index, 0) >= len(self):
            raise InputError(f"There is no realisation {index}; they are 0 to {len(self) - 1}.")
        drawer, index = self._drawer, int(index)
        values = {k: float(v[0]) for k, v in drawer.parameters(slice(index, index + 1)).items()}
        return drawer.simulation.mock(drawer.seed.skipping(index), **values)

    def export(self, index: int, path: PathLike, *, overwrite: bool = False) -> Path:
        """Save realisation `index` as a folder for enterprise, as `save_array` does."""
        return save_array(self.pulsars(index), path, overwrite=overwrite)

    @cached_property
    def _drawer(self) -> Drawer:
        return Drawer(self._store)

    def _needs(self, output: str) -> None:
        if self.settings["output"] != output:
            raise InputError(
                f"{self.path} stores {self.settings['output']}, not {output}. "
                "pulsars(i) draws any one realisation again."
            )

    def _finished_chunks(self) -> list[int]:
        chunks = range(self._store.chunks)
        return sorted(set(chunks) - set(self._store.unfinished(chunks)))

    def _finished_rows(self, start: int, stop: int | None) -> slice:
        start = _checks.count("start", start, 0)
        stop = _checks.count("stop", len(self) if stop is None else stop, start + 1)
        if stop > len(self):
            raise InputError(f"stop is {stop}, and there are {len(self)} realisations.")
        if missing := self._store.unfinished(self._store.chunks_of(start, stop)):
            rows = self._store.rows(missing[0])
            raise InputError(
                f"Realisations {rows.start} to {rows.stop - 1} of {self.path} are not finished. "
                "Run the ensemble again to resume it."
            )
        return slice(start, stop)

    def _read(self, name: str, rows: slice) -> Floats:
        array = self._store[name]
        size = 8 * (rows.stop - rows.start) * np.prod(array.shape[1:], dtype=float)
        limits.check_memory(f"Reading {name}", size, "Read a part, with start and stop.")
        try:
            return array[rows]
        except ValueError as error:
            raise FileFormatError(
                f"{self.path} has a damaged chunk of {name} ({error}). Delete its file, and resume."
            ) from error

    def _stored_moments(self, name: str, chunks: list[int]) -> Iterator[tuple[int, Floats, Floats]]:
        for first in range(0, len(chunks), 1024):
            part = chunks[first : first + 1024]
            means, stds = (self._store[f"{name}_{kind}"].oindex[part] for kind in ("mean", "std"))
            counts = [rows.stop - rows.start for rows in map(self._store.rows, part)]
            yield from zip(counts, means, stds, strict=True)
