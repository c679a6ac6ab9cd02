"""`run_ensemble`: check the settings, make or reopen the store, and fill in its chunks."""

import contextlib
import secrets
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import FakeptaGWBWarning, InputError, require, warn
from ..io.atomic import recover
from ..io.paths import PathLike, user_path
from ..mock import Recipe, Simulation, blank_array
from ..model.background import Background
from ..model.description import describe
from ..pulsars.conventions import Conventions, checked, converted
from ..pulsars.copying import copy_array
from ..sampling.observations import pulsar_list
from ..sampling.sampler import Sampler
from ..sampling.seeds import Seed
from . import identity, priors, resuming, store
from .drawing import BLOCK_BYTES, Drawer, shared_drawer, write_chunk
from .layout import Plan
from .reading import Ensemble

OUTPUTS = ("residuals", "coefficients", "statistics")
_PAPER_BINS = 14
_LONGEST_CHUNK = 4096


def run_ensemble(
    psrs: Iterable[Any],
    background: Background,
    path: PathLike,
    count: int,
    *,
    seed: int | None = None,
    output: str = "residuals",
    log10_A: Any = None,
    gamma: Any = None,
    white: str | None = None,
    red: str | None = None,
    post_fit: bool = False,
    noisedict: Mapping[str, Any] | None = None,
    conventions: Conventions = "auto",
    method: str = "exact",
    components: int | None = None,
    Tspan: float | None = None,
    pinned: bool = False,
    bins: int | None = None,
    measured: bool = False,
    angular_bins: int = 15,
    chunk_size: int | None = None,
    realisations: range | None = None,
    client: Any = None,
    progress: bool = False,
    notes: Mapping[str, str] | None = None,
) -> Ensemble:
    """Draw `count` realisations into the Zarr store at `path`, in bounded memory.

    Called again with the same settings, it draws only the chunks that are missing, and a
    larger `count` extends it. Other settings are refused. Realisation i depends on the settings,
    the seed and i alone.

    Args:
        psrs: Any pulsars that `copy_array` takes. Their residuals are not used.
        background: What to draw. Its spectrum must be named or a table.
        seed: An integer. None takes an existing store's, or else one from NumPy's global state.
        output: "residuals" or Fourier "coefficients", in seconds, or the paper's "statistics".
        log10_A: With `gamma`, a `Uniform` or `Normal` prior, or a list of `count` values, in the
            place of the background's value.
        white: With `red`, `post_fit`, `noisedict`, `conventions`, `method`, `components`, `Tspan`
            (seconds) and `pinned`, as for `mock_array`. There is no noise by default, unless given
            `noisedict`.
        bins: Fourier bins to keep; by default all for coefficients, and otherwise 14.
        measured: Measure the coefficients from the residuals, as `FourierEstimator` does. With
            noise or a fit they always are. Otherwise they are those of the whole window, which
            is quicker but differs for pulsars that do not span it.
        angular_bins: Bins of separation for the statistics.
        chunk_size: Realisations in each piece of work, and of the store.
        realisations: Draw only the chunks that this range touches, as one job of an array does.
        client: A Dask client or scheduler address. The workers must see `path`.
        progress: Show a progress bar if standard error is a terminal.
        notes: Texts to keep in the folder of a new or extended store, by file name.
    """
    if not isinstance(background, Background):
        raise InputError(f"background must be a Background, not {background!r}.")
    count = _checks.count("count", count)
    limits.check("count", count, limits.MAX_REALISATIONS)
    wanted = range(count) if realisations is None else realisations
    if (
        not isinstance(wanted, range)
        or wanted.step != 1
        or not 0 <= wanted.start < wanted.stop <= count
    ):
        raise InputError(
            f"realisations must be a range(start, stop) within 0 to {count}: {wanted}."
        )
    for name in notes or {}:
        if Path(name).name != name or not Path(name).suffix or name.startswith("."):
            raise InputError(f"A note needs a plain file name such as 'notes.txt', not {name!r}.")
    target = user_path(path)
    recover(target)
    begun = store.Store(target) if store.is_store(target) else None
    earlier = begun.settings if begun else {}
    if seed is None and realisations is not None and not earlier:
        raise InputError("A range of realisations needs a seed, so that all ranges share it.")
    seed = earlier.get("seed", int(np.random.randint(2**31))) if seed is None else seed
    seed = _checks.count("seed", seed, 0)

    white = white or ("none" if noisedict is None else "noisedict")
    red = red or ("none" if noisedict is None else "periodic")
    recipe = Recipe(method, components, Tspan, bool(pinned), white, red, bool(post_fit))
    psrs = pulsar_list(psrs)
    blanks = _blanks(psrs, noisedict, recipe, Seed(seed), conventions, begun, background)
    simulation = Simulation(blanks, background, recipe)
    sampler = simulation.sampler
    assert sampler is not None
    sources, listed = _parameter_sources(sampler, count, {"log10_A": log10_A, "gamma": gamma})
    settings = {
        "count": count,
        "seed": seed,
        "output": _checks.choice("output", output, OUTPUTS),
        "bins": _bins(sampler, output, bins),
        "measured": bool(measured) or not simulation.signal_only or output == "residuals",
        "angular_bins": _angular_bins(angular_bins, output, len(blanks)),
        "parameters": sources,
        "background": describe(background, sampler.positions),
        "recipe": asdict(recipe),
        "pulsars": store.fingerprint(blanks),
    }
    settings["chunk_size"] = _chunk_size(settings, blanks, chunk_size, earlier)
    plan = Plan(settings, blanks, sampler.T, listed, dict(notes or {}))

    with _connected(client) as cluster:
        if not begun:
            resuming.create(target, plan, lambda staged: _try_out(Drawer(staged, simulation)))
        opened = resuming.reopen(target, plan, wanted)
        _fill(opened, opened.chunks_of(wanted.start, wanted.stop), cluster, progress)
    return Ensemble(target)


def _blanks(
    psrs: list[Any],
    noisedict: Mapping[str, Any] | None,
    recipe: Recipe,
    seed: Seed,
    conventions: Conventions,
    begun: store.Store | None,
    background: Background,
) -> list[Any]:
    """The pulsars to draw for. An ensemble keeps the noise values that it began with."""
    if begun is not None and checked(conventions) in ("auto", "as_spelled"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FakeptaGWBWarning)  # given when the store was made
            spelled = blank_array(psrs, noisedict, recipe, seed, "as_spelled")
            changes = converted(copy_array(psrs, noisedict), conventions)[1]
        if (blanks := resuming.as_begun(begun, spelled, background)) is not None:
            if changes and (recipe.white, recipe.red) != ("none", "none"):
                warn(
                    f"{begun.path} goes on with the noise values that it began with, taken as "
                    f"spelled. A new ensemble would convert {changes}."
                )
            return blanks
    return blank_array(psrs, noisedict, recipe, seed, conventions)


def _try_out(drawer: Drawer) -> None:
    """Draw once, so that settings which cannot be drawn leave no store to block better ones."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FakeptaGWBWarning)  # the run itself gives them
        drawer.draw(slice(0, 1))


def _parameter_sources(
    sampler: Sampler, count: int, given: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Where each parameter's values come from, and those that were listed."""
    variable = sampler.background._spectrum.variable()
    sources: dict[str, Any] = {name: {"fixed": value} for name, value in variable.items()}
    listed: dict[str, Floats] = {}
    extremes: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, priors.Uniform | priors.Normal):
            sources[name], extremes[name] = priors.describe(value), np.array(value._extremes())
        elif value is not None:
            if count == 2 and isinstance(value, tuple):
                raise InputError(f"{name}={value} is ambiguous: give Uniform{value} or a list.")
            listed[name] = _checks.one_each(name, value, count, "realisations (or a prior)")
            sources[name] = {"listed": identity.list_digest(listed[name])}
            extremes[name] = np.array([listed[name].min(), listed[name].max()])
    try:
        sampler.coefficients(2, 0, **extremes)  # so that a bad extreme fails now, not hours in
    except InputError as error:
        if not any(isinstance(value, priors.Normal) for value in given.values()):
            raise
        raise InputError(f"{error} A Normal prior must be usable out to 6 sigma.") from error
    return sources, listed


def _bins(sampler: Sampler, output: str, bins: int | None) -> int:
    if bins is None:
        return (
            sampler.components if output == "coefficients" else min(_PAPER_BINS, sampler.components)
        )
    if _checks.count("bins", bins) > sampler.components:
        raise InputError(f"bins is {bins}, and the band holds only {sampler.components}.")
    return int(bins)


def _angular_bins(given: int, output: str, pulsars: int) -> int:
    bins = _checks.count("angular_bins", given)
    limits.check("angular_bins", bins, limits.MAX_ANGULAR_BINS)
    if output == "statistics":
        limits.check_memory("Binning the pairs", 24 * bins * pulsars**2, "Use fewer angular_bins.")
    return bins


def _chunk_size(
    settings: dict[str, Any], psrs: list[Any], given: int | None, earlier: dict[str, Any]
) -> int:
    count = settings["count"]
    if not given:
        keep = earlier and not identity.chunks_may_grow(earlier, count)
        given = earlier["chunk_size"] if keep else None
    widths = {
        "residuals": sum(len(psr.toas) for psr in psrs),
        "coefficients": 2 * len(psrs) * settings["bins"],
        "statistics": 1,
    }
    row_bytes = 8 * widths[settings["output"]]
    if given is None:
        # A round number, so that the ranges of a job array can end on chunk boundaries.
        most = max(1, min(_LONGEST_CHUNK, BLOCK_BYTES // row_bytes))
        given = max(s * 10**e for e in range(4) for s in (1, 2, 5) if s * 10**e <= most)
        given = max(given, -(-count // limits.MAX_CHUNKS), earlier.get("chunk_size", 1))
    size = min(_checks.count("chunk_size", given), count)
    limits.check(f"The number of chunks of {size}", -(-count // size), limits.MAX_CHUNKS)
    limits.check_memory("One chunk", 3 * size * row_bytes, "Use a smaller chunk_size.")
    return size


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a Dask client or an address, not {client!r}.")
        yield client
        return
    distributed = require("distributed", "ensemble")
    try:
        connection = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {client!r}: {error}") from error
    with connection:
        yield connection


def _fill(opened: store.Store, chunks: range, client: Any, progress: bool) -> None:
    from tqdm import tqdm

    missing = opened.unfinished(chunks)
    total = opened.rows(chunks[-1]).stop - opened.rows(chunks[0]).start
    left = opened.size_of(missing)
    task = (str(opened.path), identity.digest(opened.settings), secrets.token_hex(8))
    sizes = (
        _on_cluster(client, task, missing) if client else (write_chunk(*task, c) for c in missing)
    )
    hidden = None if progress else True  # tqdm reads None as "only on a terminal"
    try:
        with tqdm(total=total, initial=total - left, unit=" realisations", disable=hidden) as bar:
            for size in sizes:
                bar.update(size)
        opened.current()
    finally:
        sizes.close()
        shared_drawer.cache_clear()


def _on_cluster(
    client: Any, task: tuple[str, ...], chunks: list[int]
) -> Generator[int, None, None]:
    """Keep the workers busy without telling the scheduler of every chunk at once."""
    distributed = require("distributed", "ensemble")
    waiting, running = iter(chunks), set[Any]()
    finished = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = max(16, 3 * sum(client.nthreads().values())) - len(running)
        for chunk in islice(waiting, max(room, 0)):
            future = client.submit(write_chunk, *task, chunk, retries=2)
            running.add(future)
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield future.result()
            running.discard(future)
            top_up()
    finally:
        client.cancel(list(running))
