"""What each command does. The work is the library's; this prints."""

import argparse
import contextlib
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from .. import analysis, ensemble, limits
from .._checks import choice, shown
from ..analysis.plots.significance import plot_snr
from ..ensemble import integrity
from ..ensemble.store import Store, is_store
from ..errors import FileFormatError, InputError, OutputExistsError, listing, require, warn
from ..io import partim
from ..io.atomic import check_target, new_file, new_folder
from ..io.folders import (
    PICTURE_FILE,
    RUN_FILE,
    is_release,
    load_array,
    replacement_rule,
    write_array,
)
from ..io.numeric_tables import read_columns, read_parameters
from ..io.paths import real_path, user_path
from ..pulsars.unused_values import unused_noise
from ..simulation.mocks import Simulation, mock_array
from . import config_tables, input_files, summaries
from .building import Run, build_run
from .settings import Settings
from .value_readers import whole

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
_QUICKLY_COUNTED = 1000  # chunks


def simulate(settings: Settings) -> None:
    out, overwrite = settings.get("out", "mock"), settings.get("overwrite", False)
    target = check_target(out, replacement_rule(overwrite))
    seed, pickle = settings.get("seed", secrets.randbelow(2**31)), bool(settings.get("pickle"))
    run, form = build_run(settings, seed, noisy=True), settings.get("format") or "feather"
    settings.check_all_used()
    if form == "partim":
        partim.check_writable(run.psrs)
    _warn_of_bias(run)
    psrs = mock_array(run.psrs, run.signals, rng=seed, **run.keywords)
    _warn_of_short_band(settings, run)
    with new_folder(out, replacement_rule(overwrite)) as folder:
        write_array(psrs, folder, pickle, form)
        (folder / RUN_FILE).write_text(settings.as_toml(out), "utf-8")
        analysis.plot_overview(psrs, _figure()).savefig(folder / PICTURE_FILE, dpi=110)
        input_files.check_kept(settings.input_paths, target, folder)
    print(f"Wrote {out}: {summaries.array(psrs)}, seed {seed}")
    for label, text in summaries.signals(psrs):
        print(f"  {label:<11} {text}")
    print(f"  noise       {summaries.noise(psrs, run.options)}")
    each = "<name>.par, <name>.tim" if form == "partim" else "<name>.feather"
    print(f"  files       {each}, noisedict.json, {RUN_FILE}, {PICTURE_FILE}")


def run_ensemble(settings: Settings) -> None:
    out = settings.get("out", "ensemble.zarr")
    earlier = Store(out).settings if is_store(user_path(out)) else {}
    if "range" in settings and "seed" not in settings and not earlier:
        raise InputError("--range needs --seed, so that all ranges share it.")
    seed = settings.get("seed", earlier.get("seed", secrets.randbelow(2**31)))
    run = build_run(settings, seed, noisy=settings.get("output") == "optimal")
    varying = _varying_parameters(settings)
    listed = [
        len(values)
        for values in [*varying.values(), *varying["vary"].values()]
        if isinstance(values, np.ndarray)
    ]
    count = settings.get("count", listed[0] if listed else earlier.get("count", 1000))
    options = run.keywords | varying | {"output": settings.get("output", "residuals")}
    options |= {"bins": settings.get("bins"), "angular_bins": settings.get("angular_bins", 15)}
    for name in ("white", "red"):
        if name not in settings and options[name] == "none":
            options[name] = None  # so that it says if the pulsars' own noise is left out
    options |= {"chunk_size": settings.get("chunk_size")}
    options |= {"measured": settings.get("measured", False)}
    options["realisations"] = wanted = _range(settings.get("range"), count)
    workers, scheduler = settings.get("workers"), settings.get("scheduler")
    if workers is not None and (scheduler or not workers):
        raise InputError("Give --workers, 1 or more, or --scheduler, but not both.")
    limits.check("--workers", workers or 0, limits.MAX_WORKERS)
    settings.check_all_used()
    _warn_of_short_band(settings, run)
    if options["output"] == "residuals":
        _warn_of_bias(run)
    started = time.perf_counter()
    with _local_cluster(workers) as client:
        options |= {"client": client or scheduler, "notes": {RUN_FILE: settings.as_toml(out)}}
        result = ensemble.run_ensemble(
            run.psrs, run.signals, out, count, seed=seed, progress=True, **options
        )
    print(f"{out}: {_progress(Store(out), wanted)} ({options['output']})")
    print(f"  array       {summaries.array(run.psrs)}")
    print(f"  noise       white: {run.options.white}, red: {run.options.red}")
    size, seconds = result.settings["chunk_size"], time.perf_counter() - started
    print(f"  run         seed {seed}, chunks of {size:,}, {seconds:.1f} s")
    if wanted and (wanted.start % size or (wanted.stop % size and wanted.stop < count)):
        warn(
            f"--range was rounded out to whole chunks of {size}. Jobs with neighbouring ranges "
            "repeat that work, unless their ranges are multiples of --chunk-size."
        )


def noise(settings: Settings) -> None:
    run = build_run(settings, settings.get("seed", 0), noisy=True)
    simulation = Simulation(run.psrs, run.signals, **run.keywords)
    print("Each rms is the expected one. The realised rms of one mock scatters about it.\n")
    print(analysis.term_table(simulation, settings.get("pulsar")), end="\n\n")
    reasons = unused_noise(run.psrs, run.noisedict)
    if (name := settings.get("pulsar")) is not None:
        reasons = {key: why for key, why in reasons.items() if key.startswith(f"{name}_")}
    print(f"Noise values not used: {len(reasons) or 'none'}")
    for key, reason in reasons.items():
        print(f"  {key}: {reason}")


def status(arguments: argparse.Namespace) -> None:
    stored, store = ensemble.Ensemble(arguments.path), Store(arguments.path)
    missing, output = stored.missing, store.settings["output"]
    finished = store.count - sum(map(len, missing))
    print(f"{arguments.path}: {finished:,} of {store.count:,} realisations finished ({output})")
    rows = {"missing": listing((f"{gap.start}:{gap.stop}" for gap in missing), 50) or "none"}
    rows |= summaries.stored_settings(store.settings)
    try:
        integrity.check_arrays(store)
        rows["pulsars"] = summaries.array(integrity.stored_pulsars(store))
        integrity.check_lists(store)
    except FileFormatError as error:
        warn(str(error))
    for name, text in rows.items():
        print(f"  {name:<13} {text}")


def export(arguments: argparse.Namespace) -> None:
    out = arguments.out or f"realisation_{arguments.index}"
    options = {"overwrite": arguments.overwrite, "format": arguments.format}
    ensemble.Ensemble(arguments.path).export(arguments.index, out, **options)
    print(f"Wrote realisation {arguments.index} to {out}")


def plot(arguments: argparse.Namespace) -> None:
    source, figure = user_path(arguments.path), _figure()
    out = user_path(arguments.out or f"{real_path(source).stem}.png")
    kind = out.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"--out must end in .png, .pdf or .svg, not {out.name!r}.")
    if out.exists() and not arguments.overwrite:
        raise OutputExistsError(f"{out} already exists. Choose another --out, or add --overwrite.")
    if is_store(source) and arguments.pulsar is not None:
        raise InputError(
            "--pulsar needs a saved array. Export a realisation of the ensemble first."
        )
    _check_clock_dir(arguments)
    if is_store(source) and Store(source).settings["output"] == "optimal":
        plot_snr(ensemble.Ensemble(source).optimal(), figure.add_subplot())
    elif is_store(source):
        analysis.plot_statistics(ensemble.Ensemble(source).statistics(), figure)
    elif arguments.pulsar is not None:
        psrs = {psr.name: psr for psr in load_array(source, clock_dir=arguments.clock_dir)}
        analysis.plot_terms(psrs[choice("pulsar", arguments.pulsar, psrs)], figure)
    else:
        analysis.plot_overview(load_array(source, clock_dir=arguments.clock_dir), figure)
    target = real_path(out)
    target.parent.mkdir(parents=True, exist_ok=True)
    with new_file(target) as picture:
        figure.savefig(picture, format=kind, dpi=110)
        if target.exists():
            shutil.copymode(target, picture)
    print(f"Wrote {out}")


def recover(arguments: argparse.Namespace) -> None:
    orf = None if arguments.orf == "injected" else arguments.orf
    options = {"method": arguments.method, "components": arguments.components}
    _check_clock_dir(arguments)
    psrs = load_array(arguments.path, clock_dir=arguments.clock_dir)
    result = analysis.recover(psrs, orf=orf, **options)
    print(f"enterprise's maximum likelihood for {arguments.path} (correlation: {arguments.orf})")
    print(result)


def _check_clock_dir(arguments: argparse.Namespace) -> None:
    """Refuse `--clock-dir` where it would have no effect, as `simulate` does."""
    source = user_path(arguments.path)
    if arguments.clock_dir is not None and source.exists() and not is_release(source):
        raise InputError(
            f"--clock-dir is for par and tim files, and none is read from {arguments.path}. "
            "Leave it out."
        )


def _progress(store: Store, wanted: range | None) -> str:
    """How far the ensemble is. One job of a large array does not check the work of all."""
    flagged = list(islice(store.flagged(), None if wanted is None else _QUICKLY_COUNTED + 1))
    if wanted is not None and len(flagged) > _QUICKLY_COUNTED:
        return f"realisations {wanted.start}:{wanted.stop} of {store.count:,} finished"
    finished = store.size_of(filter(store.is_finished, flagged))
    return f"{finished:,} of {store.count:,} realisations finished"


def _figure() -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(11, 8), layout="constrained")


def _warn_of_bias(run: Run) -> None:
    if run.options.method in ("diagonal", "full"):
        warn(
            f"With --method {run.options.method}, enterprise will see a biased spectrum. It serves "
            "Fourier-domain studies; use exact for time series."
        )


def _warn_of_short_band(settings: Settings, run: Run) -> None:
    if run.options.method == "periodic" and "f_max" in settings and "components" not in settings:
        warn("--f-max can only lower the band of --method periodic. To raise it, use --components.")


def _varying_parameters(settings: Settings) -> dict[str, Any]:
    table = settings.get("parameters")
    varying: dict[str, Any] = {} if table is None else dict(read_parameters(table))
    vary = {name: varying.pop(name) for name in list(varying) if name not in ("log10_A", "gamma")}
    chain = settings.get("chain")
    written = {
        name: config_tables.make_prior(name, p) for name, p in (settings.get("vary") or {}).items()
    }
    for more in (
        written,
        {} if chain is None else ensemble.Chain(read_columns(chain, ignore=_SAMPLER_COLUMNS)),
    ):
        if repeated := sorted(vary.keys() & more.keys()):
            raise InputError(f"{listing(repeated)} is made to vary in two ways; give one.")
        vary |= more
    for name in ("log10_A", "gamma"):
        if bounds := settings.get(f"{name}_prior"):
            if name in varying:
                raise InputError(f"{name} has both a prior and a column in {table}; give one.")
            varying[name] = ensemble.Uniform(*bounds)
        if name in varying and settings.chosen(name):
            raise InputError(f"{name} is both set to one value and made to vary; give one.")
    return varying | {"vary": vary}


def _range(given: str | None, count: int) -> range | None:
    if given is None:
        return None
    if not (match := re.fullmatch(r"(\d*):(\d*)", given)):
        raise InputError(f"--range takes START:STOP, such as 0:1000, not {shown(given)}.")
    return range(whole("--range", match[1] or 0), min(whole("--range", match[2] or count), count))


@contextlib.contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    if workers is None:
        yield None
        return
    distributed = require("distributed", "ensemble")
    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 40}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client
