"""`run_ensemble`: check the settings, make or reopen the store, and fill in its chunks."""

import contextlib
import secrets
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, limits
from ..errors import InputError, quietly, require, warn
from ..io.atomic import recover
from ..io.paths import PathLike, user_path
from ..noise.conventions import Conventions, checked
from ..protocols import PulsarLike
from ..pulsars.copying import copy_array
from ..pulsars.settling import converted
from ..sampling.observations import pulsar_list
from ..sampling.seeds import Seed
from ..signals.base import Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.mocks import SeededSimulation
from ..simulation.model_terms import Signals, signal_list
from ..simulation.preparation import SimulationInputs
from ..simulation.prepared_simulation import PreparedSimulation
from . import (
    contents,
    identity,
    noise_switches,
    old_stores,
    priors,
    resuming,
    same_inputs,
    store,
    varying,
)
from .chunks import draw_chunk, shared_drawer, write_chunk
from .drawing import BLOCK_BYTES, ChunkDrawer
from .empty_store import StoreLayout
from .optimal_statistic import report_code
from .outputs import OUTPUTS, Optimal, Output
from .reading import Ensemble
from .stored_options import as_recipe, options_in

_LONGEST_CHUNK = 4096


def run_ensemble(
    psrs: Iterable[PulsarLike],
    background: Signals,
    path: PathLike,
    count: int,
    *,
    seed: int | None = None,
    output: str = "residuals",
    log10_A: Any = None,
    gamma: Any = None,
    vary: Mapping[str, Any] | None = None,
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
        background: A `Background`, another signal or a list of them, as for `mock_array`. A
            background's spectrum must be named or a table. A signal that is your own function or
            class is stored as its delays.
        seed: An integer. None takes an existing store's, or else one from NumPy's global state.
        output: "residuals" or Fourier "coefficients", in seconds; the paper's "statistics"; or the
            "optimal" statistic, whose template is the first background, or a population's mean.
        vary: For each name in `Simulation.parameters`, a prior or `count` values. A prior is
            `Uniform`, `Normal`, a frozen SciPy distribution or a column of a `Chain`. A `*` in a
            name matches many, each drawn apart.
        log10_A: With `gamma`, the same for the first background.
        white: With `red`, `post_fit`, `noisedict`, `conventions`, `method`, `components`, `Tspan`
            (seconds) and `pinned`, as for `mock_array`. There is no noise by default, unless given
            `noisedict`, or the output is "optimal". A warning says so if the pulsars have noise
            values of their own.
        bins: Fourier bins to keep; by default all for coefficients, 30 for "optimal", else 14.
        measured: Measure the coefficients from the residuals, as `FourierEstimator` does. With
            noise or a fit they always are. Otherwise they are those of the whole window, which
            is quicker but differs for pulsars that do not span it. The optimal statistic too
            needs no time series, unless this is set, a signal is not Gaussian, or noise varies.
        angular_bins: Bins of separation for the statistics.
        chunk_size: Realisations in each piece of work, and of the store.
        realisations: Draw only the chunks that this range touches, as one job of an array does.
        client: A Dask client or scheduler address. The workers must see `path`.
        progress: Show a progress bar if standard error is a terminal.
        notes: Texts to keep in the folder of a new or extended store, by file name.

    Returns:
        The `Ensemble` at `path`.
    """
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

    noisy = noisedict is not None or output == Optimal.name
    defaulted = [name for name, value in (("white", white), ("red", red)) if not value]
    white, red = (
        white or ("noisedict" if noisy else "none"),
        red or ("periodic" if noisy else "none"),
    )
    pinned = _checks.switch("pinned", pinned)
    post_fit = _checks.switch("post_fit", post_fit)
    measured = _checks.switch("measured", measured)
    progress = _checks.switch("progress", progress)
    simulation_options = SimulationOptions(method, components, Tspan, pinned, white, red, post_fit)
    if begun is not None:  # it goes on as the version that began it would
        simulation_options = replace(
            simulation_options, old_release=options_in(earlier).old_release
        )
    signals = signal_list(background)
    simulation = _prepare(
        pulsar_list(psrs), signals, noisedict, simulation_options, conventions, Seed(seed), begun
    )
    if not noisy:
        noise_switches.report_defaults(simulation, defaulted)
    if not simulation.terms:
        raise InputError("An ensemble needs a background, another signal or some noise.")
    kept = OUTPUTS[_checks.choice("output", output, OUTPUTS)](
        simulation, bins, measured, angular_bins
    )
    own, main = {"log10_A": log10_A, "gamma": gamma}, contents.first_background(signals)
    sources = varying.sources_of(simulation, main, own, vary, count, Seed(seed))
    kept.allow_for(sources.extremes)
    held = contents.contents_of(simulation, signals, sources.extremes)
    if output == Optimal.name:
        report_code(simulation, held.settings.get("signals", ()))
    given = [*own.values(), *(vary or {}).values()]
    unbounded = any(
        priors.quantile_function(v) and not isinstance(v, priors.Uniform) for v in given
    )
    varying.check_extremes(simulation, sources.extremes, unbounded)
    settings = {"count": count, "seed": seed} | kept.settings() | sources.settings | held.settings
    settings |= {
        "recipe": as_recipe(simulation_options),
        "pulsars": store.fingerprint(simulation.ideal_psrs),
    }
    settings["chunk_size"] = _chunk_size(count, kept, len(held.code), chunk_size, earlier)
    layout = _blueprint(settings, kept, sources, held, dict(notes or {}))

    with _connected(client) as cluster:
        if not begun:
            resuming.create(
                target, layout, lambda staged: _try_out(ChunkDrawer(staged, simulation))
            )

        def check_code(opened: store.Store) -> None:
            same_inputs.check_code(opened, held, varying.ParameterSampler(opened, main), count)

        opened = resuming.reopen(target, layout, wanted, check_code)
        chunks = opened.chunks_of(wanted.start, wanted.stop)
        missing = _chunks_to_draw(opened, chunks)
        _store_delays(opened, missing, held, varying.ParameterSampler(opened, main))
        _fill(opened, chunks, missing, cluster, progress)
    return Ensemble(target)


def _prepare(
    psrs: list[PulsarLike],
    signals: list[Signal],
    noisedict: Mapping[str, Any] | None,
    simulation_options: SimulationOptions,
    conventions: Conventions,
    seed: Seed,
    begun: store.Store | None,
) -> PreparedSimulation:
    """An ensemble that has begun keeps the noise values and distances that it began with."""
    if begun is not None and checked(conventions) in ("auto", "as_spelled"):
        with quietly():
            spelled = SimulationInputs(
                psrs, signals, noisedict, simulation_options, "as_spelled", share=True
            ).ideal_psrs(seed)
        ideal_psrs = old_stores.as_begun(begun, spelled, signals)
        if ideal_psrs is not None:
            with quietly():
                changes = (
                    simulation_options.uses_dictionary
                    and converted(copy_array(psrs, noisedict), conventions)[1]
                )
                simulation = PreparedSimulation(ideal_psrs, signals, simulation_options)
            old_stores.report_terms(begun, simulation, spelled, signals)
            if changes:
                warn(
                    f"{begun.path} goes on with the noise values that it began with, taken as "
                    f"spelled. A new ensemble would convert {changes}."
                )
            return simulation
    setup = SimulationInputs(psrs, signals, noisedict, simulation_options, conventions, share=True)
    simulation = SeededSimulation(setup, seed).prepared
    if begun is None:
        return simulation
    converted_blanks = simulation.ideal_psrs
    ideal_psrs = old_stores.as_begun(begun, converted_blanks, signals)
    if ideal_psrs is not None and ideal_psrs is not converted_blanks:
        with quietly():
            simulation = PreparedSimulation(ideal_psrs, signals, simulation_options)
    old_stores.report_terms(begun, simulation, converted_blanks, signals)
    return simulation


def _blueprint(
    settings: dict[str, Any],
    output: Output,
    sources: varying.Sources,
    held: contents.StoredSignals,
    notes: dict[str, str],
) -> StoreLayout:
    arrays = output.arrays()
    if "vary" in settings:
        arrays["parameter"] = (["parameter"], "", np.array(list(settings["vary"])))
        arrays[varying.VARIED] = (["realisation", "parameter"], "", None)
    if (listed := sources.listed.get(identity.LISTED)) is not None:
        arrays[identity.LISTED] = (["realisation", "listed_column"], "", listed)
    for name, table in (sources.tables | held.tables).items():
        arrays[name] = (
            [f"{name}_row", f"{name}_column"],
            "s" if name.startswith((contents.DELAYS, contents.MOMENTS)) else "",
            table,
        )
    arrays |= {name: (["realisation", f"{name}_toa"], "s", None) for name in held.code}
    arrays |= {name: (["realisation", f"{name}_row"], "1", None) for name in held.scaled}
    sizes = {f"{name}_toa": code.width for name, code in held.code.items()}
    sizes |= {f"{name}_row": code.scales_width for name, code in held.scaled.items()}
    return StoreLayout(settings, output.simulation.ideal_psrs, arrays, sizes, sources.listed, notes)


def _try_out(drawer: ChunkDrawer) -> None:
    """Draw once, so that settings which cannot be drawn leave no store to block better ones."""
    with quietly():
        draw_chunk(drawer, slice(0, 1))


def _chunks_to_draw(opened: store.Store, chunks: range) -> list[int]:
    """Those that are unfinished or damaged. A flag that would vouch for one is taken away."""
    missing = [chunk for chunk in chunks if not opened.is_sound(chunk)]
    for chunk in missing:
        # Another job may have finished it just now.
        if opened.is_whole("done", chunk) and not opened.is_sound(chunk):
            opened.unflag(chunk)
    return missing


def _store_delays(
    opened: store.Store,
    chunks: list[int],
    held: contents.StoredSignals,
    values: varying.ParameterSampler,
) -> None:
    """Draw the user's own signals here, so that workers and readers need none of their code."""
    seed = Seed(opened.settings["seed"])
    for chunk in chunks if held.code else ():
        rows = opened.rows(chunk)
        given, n = values.draw(rows), rows.stop - rows.start
        drawn = {name: code.delays(rows, seed, given) for name, code in held.code.items()}
        drawn |= {name: code.scales(n, given) for name, code in held.scaled.items()}
        opened.write_rows(chunk, drawn)


def _chunk_size(
    count: int, output: Output, stored_signals: int, given: int | None, earlier: dict[str, Any]
) -> int:
    if not given:
        keep = earlier and not identity.chunks_may_grow(earlier, count)
        given = earlier["chunk_size"] if keep else None
    row_bytes = 8 * max(output.width, stored_signals * sum(map(len, output.simulation.psr_toas)))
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


def _fill(
    opened: store.Store, chunks: range, missing: list[int], client: Any, progress: bool
) -> None:
    from tqdm import tqdm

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
