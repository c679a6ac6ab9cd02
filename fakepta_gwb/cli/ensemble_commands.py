"""The commands that work on an ensemble's store: `ensemble`, `status` and `export`."""

import argparse
import contextlib
import re
import time
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from .. import ensemble, limits
from .._checks import shown
from ..ensemble import integrity
from ..ensemble.store import Store, is_store
from ..errors import FileFormatError, InputError, listing, require, warn
from ..io.folders import RUN_FILE
from ..io.numeric_tables import read_columns, read_parameters
from ..io.paths import user_path
from . import config_tables, summaries
from .building import Run, build_run
from .run_warnings import warn_of_bias, warn_of_short_band
from .settings import Settings, new_seed
from .value_readers import whole

# The columns that samplers add to a chain, which are no parameters.
_SAMPLER_COLUMNS = (
    "lnpost",
    "lnlike",
    "lnprior",
    "logl",
    "logp",
    "nmodel",
    "chain_accept",
    "pt_chain_accept",
)
_BACKGROUND_PARAMETERS = ("log10_A", "gamma")
_MOST_CHUNKS_CHECKED = 1000  # by a job that draws only a range


def run_ensemble(settings: Settings) -> None:
    """Draw realisations into a store. One that exists is resumed or extended."""
    out = settings.get("out", "ensemble.zarr")
    stored_settings = Store(out).settings if is_store(user_path(out)) else {}
    if "range" in settings and "seed" not in settings and not stored_settings:
        raise InputError("--range needs --seed, so that all ranges share it.")
    seed = settings.get("seed", stored_settings.get("seed", new_seed()))

    run = build_run(settings, seed, noisy=settings.get("output") == "optimal")
    varying = _varying_parameters(settings)
    count = settings.get("count", _default_count(varying, stored_settings))
    keywords = _ensemble_keywords(settings, run) | varying
    realisations = _parse_range(settings.get("range"), count)
    workers, scheduler = _dask_settings(settings)
    settings.check_all_used()

    warn_of_short_band(settings, run)
    if keywords["output"] == "residuals":
        warn_of_bias(run)

    started = time.perf_counter()
    with _local_cluster(workers) as client:
        result = ensemble.run_ensemble(
            run.psrs,
            run.signals,
            out,
            count,
            seed=seed,
            realisations=realisations,
            client=client or scheduler,
            progress=True,
            notes={RUN_FILE: settings.as_toml(out)},
            **keywords,
        )

    print(f"{out}: {_progress(Store(out), realisations)} ({keywords['output']})")
    print(f"  array       {summaries.array(run.psrs)}")
    drawn_noise = f"white: {run.options.white}, red: {run.options.red}"
    print(f"  noise       {summaries.KEPT if run.options.keep_residuals else drawn_noise}")
    chunk_size = result.settings["chunk_size"]
    seconds = time.perf_counter() - started
    print(f"  run         seed {seed}, chunks of {chunk_size:,}, {seconds:.1f} s")
    if realisations:
        _warn_of_rounded_range(realisations, chunk_size, count)


def status(arguments: argparse.Namespace) -> None:
    """Print how many realisations a store holds, which are missing, and its settings."""
    stored_ensemble = ensemble.Ensemble(arguments.path)
    store = Store(arguments.path)
    missing = stored_ensemble.missing
    output = store.settings["output"]
    finished = store.count - sum(len(gap) for gap in missing)
    print(f"{arguments.path}: {finished:,} of {store.count:,} realisations finished ({output})")

    gaps = (f"{gap.start}:{gap.stop}" for gap in missing)
    lines = {"missing": listing(gaps, 50) or "none"}
    lines |= summaries.stored_settings(store.settings)
    try:
        integrity.check_arrays(store)
        lines["pulsars"] = summaries.array(integrity.stored_pulsars(store))
        integrity.check_lists(store)
    except FileFormatError as error:
        warn(str(error))

    for label, text in lines.items():
        print(f"  {label:<13} {text}")


def export(arguments: argparse.Namespace) -> None:
    """Write one realisation of a store as a folder of pulsars."""
    out = arguments.out or f"realisation_{arguments.index}"
    stored_ensemble = ensemble.Ensemble(arguments.path)
    stored_ensemble.export(
        arguments.index,
        out,
        overwrite=arguments.overwrite,
        format=arguments.format,
        site=arguments.site,
        clock_dir=arguments.clock_dir,
    )
    print(f"Wrote realisation {arguments.index} to {out}")


def _ensemble_keywords(settings: Settings, run: Run) -> dict[str, Any]:
    """The keywords of `ensemble.run_ensemble` that say what is drawn and how it is stored."""
    keywords = run.keywords | {
        "output": settings.get("output", "residuals"),
        "bins": settings.get("bins"),
        "angular_bins": settings.get("angular_bins", 15),
        "chunk_size": settings.get("chunk_size"),
        "measured": settings.get("measured", False),
    }
    # Given None, and not "none", the library warns if the pulsars' own noise is left out.
    for name in ("white", "red"):
        if name not in settings and keywords[name] == "none":
            keywords[name] = None
    return keywords


def _varying_parameters(settings: Settings) -> dict[str, Any]:
    """The keywords `log10_A`, `gamma` and `vary` of `ensemble.run_ensemble`.

    The first two are present only if those parameters of the background vary.
    """
    table_path = settings.get("parameters")
    columns = {} if table_path is None else read_parameters(table_path)
    varying: dict[str, Any] = {}
    other_columns = {}
    for name, values in columns.items():
        if name in _BACKGROUND_PARAMETERS:
            varying[name] = values
        else:
            other_columns[name] = values
    vary = _other_varying_parameters(settings, other_columns)

    for name in _BACKGROUND_PARAMETERS:
        bounds = settings.get(f"{name}_prior")
        if bounds and name in varying:
            raise InputError(f"{name} has both a prior and a column in {table_path}; give one.")
        if bounds:
            varying[name] = ensemble.Uniform(*bounds)
        if name in varying and settings.is_chosen(name):
            raise InputError(f"{name} is both set to one value and made to vary; give one.")
    return varying | {"vary": vary}


def _other_varying_parameters(settings: Settings, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Join `columns` of a table of parameters, the `[vary]` table and a chain's parameters."""
    chain_path = settings.get("chain")
    vary_table = settings.get("vary") or {}
    priors = {name: config_tables.make_prior(name, value) for name, value in vary_table.items()}
    sources: list[Mapping[str, Any]] = [priors]
    if chain_path is not None:
        sources.append(ensemble.Chain(read_columns(chain_path, ignore=_SAMPLER_COLUMNS)))

    vary = dict(columns)
    for source in sources:
        repeated = sorted(vary.keys() & source.keys())
        if repeated:
            raise InputError(f"{listing(repeated)} is made to vary in two ways; give one.")
        vary.update(source)
    return vary


def _default_count(varying: Mapping[str, Any], stored_settings: Mapping[str, Any]) -> int:
    """The length of the first list of values, or else the store's own count, or else 1000."""
    for values in [*varying.values(), *varying["vary"].values()]:
        if isinstance(values, np.ndarray):
            return len(values)
    return stored_settings.get("count", 1000)


def _parse_range(text: str | None, count: int) -> range | None:
    """The realisations that START:STOP names. Either end may be left out."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d*):(\d*)", text)
    if not match:
        raise InputError(f"--range takes START:STOP, such as 0:1000, not {shown(text)}.")

    start = whole("--range", match[1] or 0)
    stop = whole("--range", match[2] or count)
    return range(start, min(stop, count))


def _dask_settings(settings: Settings) -> tuple[int | None, str | None]:
    """The number of local workers and the address of a scheduler. At most one is not None."""
    workers = settings.get("workers")
    scheduler = settings.get("scheduler")
    if workers is not None and (scheduler or not workers):
        raise InputError("Give --workers, 1 or more, or --scheduler, but not both.")
    limits.check("--workers", workers or 0, limits.MAX_WORKERS)
    return workers, scheduler


@contextlib.contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    """Yield the client of a new Dask cluster on this computer, or None if there are no workers."""
    if workers is None:
        yield None
        return

    distributed = require("distributed", "ensemble")
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=40,  # logging.ERROR
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def _progress(store: Store, realisations: range | None) -> str:
    """Say how far the ensemble is. In a large one, a job with a range reports only on that."""
    most_chunks = None if realisations is None else _MOST_CHUNKS_CHECKED + 1
    flagged_chunks = list(islice(store.flagged(), most_chunks))
    if realisations is not None and len(flagged_chunks) > _MOST_CHUNKS_CHECKED:
        return f"realisations {realisations.start}:{realisations.stop} of {store.count:,} finished"

    finished = store.size_of(filter(store.is_finished, flagged_chunks))
    return f"{finished:,} of {store.count:,} realisations finished"


def _warn_of_rounded_range(realisations: range, chunk_size: int, count: int) -> None:
    starts_inside_chunk = realisations.start % chunk_size != 0
    stops_inside_chunk = realisations.stop % chunk_size != 0 and realisations.stop < count
    if starts_inside_chunk or stops_inside_chunk:
        warn(
            f"--range was rounded out to whole chunks of {chunk_size}. Jobs with neighbouring "
            "ranges repeat that work, unless their ranges are multiples of --chunk-size."
        )
