"""The commands `simulate`, `noise`, `plot` and `recover`. The library works, and these print."""

import argparse
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import analysis, ensemble
from .._checks import choice
from ..analysis.plots.significance import plot_snr
from ..ensemble.store import Store, is_store
from ..errors import InputError, OutputExistsError
from ..io import partim
from ..io.atomic import check_target, new_file, new_folder
from ..io.folders import PICTURE_FILE, RUN_FILE, replacement_rule, sites_for, write_array
from ..io.partim import originals
from ..io.paths import real_path, user_path
from ..pulsars.pulsar import Pulsar
from ..pulsars.unused_values import unused_noise
from ..simulation.mocks import Simulation, mock_array
from . import array_flags, input_files, summaries
from .building import build_run
from .run_warnings import warn_of_bias, warn_of_short_band
from .settings import Settings, new_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def simulate(settings: Settings) -> None:
    """Write one mock to a folder, with its `run.toml` and a picture."""
    out = settings.get("out", "mock")
    rule = replacement_rule(settings.get("overwrite", False))
    target = check_target(out, rule)
    seed = settings.get("seed", new_seed())
    pickle = bool(settings.get("pickle"))
    run = build_run(settings, seed, noisy=True)
    file_format = settings.get("format") or "feather"
    site_keywords = _site_keywords(settings, run.psrs) if file_format == "partim" else {}
    settings.check_all_used()
    if file_format == "partim":
        partim.check_writable(run.psrs, **site_keywords)

    warn_of_bias(run)
    psrs = mock_array(run.psrs, run.signals, rng=seed, **run.keywords)
    warn_of_short_band(settings, run)

    with new_folder(out, rule) as folder:
        write_array(psrs, folder, pickle, sites_for(file_format, **site_keywords))
        (folder / RUN_FILE).write_text(settings.as_toml(out), "utf-8")
        analysis.plot_overview(psrs, _new_figure()).savefig(folder / PICTURE_FILE, dpi=110)
        input_files.check_inputs_survive(settings.input_paths, target, folder, settings.choice_for)

    print(f"Wrote {out}: {summaries.array(psrs)}, seed {seed}")
    for label, text in summaries.signals(psrs):
        print(f"  {label:<11} {text}")
    print(f"  noise       {summaries.noise(psrs, run.options)}")
    pulsar_files = "<name>.par, <name>.tim" if file_format == "partim" else "<name>.feather"
    print(f"  files       {pulsar_files}, noisedict.json, {RUN_FILE}, {PICTURE_FILE}")


def noise(settings: Settings) -> None:
    """Print the terms that a mock would hold, and the noise values that it would not use."""
    run = build_run(settings, settings.get("seed", 0), noisy=True)
    simulation = Simulation(run.psrs, run.signals, **run.keywords)
    psr_name = settings.get("pulsar")
    print("Each rms is the expected one. The realised rms of one mock scatters about it.\n")
    print(analysis.term_table(simulation, psr_name), end="\n\n")

    reasons = unused_noise(run.psrs, run.noisedict)
    if psr_name is not None:
        reasons = {key: why for key, why in reasons.items() if key.startswith(f"{psr_name}_")}
    print(f"Noise values not used: {len(reasons) or 'none'}")
    for key, reason in reasons.items():
        print(f"  {key}: {reason}")


def plot(arguments: argparse.Namespace) -> None:
    """Draw a saved array, one of its pulsars, or an ensemble, into a picture file."""
    source = user_path(arguments.path)
    figure = _new_figure()
    out = user_path(arguments.out or f"{real_path(source).stem}.png")
    file_format = out.suffix.lower().lstrip(".")
    if file_format not in ("png", "pdf", "svg"):
        raise InputError(f"--out must end in .png, .pdf or .svg, not {out.name!r}.")
    if out.exists() and not arguments.overwrite:
        raise OutputExistsError(f"{out} already exists. Choose another --out, or add --overwrite.")
    if is_store(source) and arguments.pulsar is not None:
        raise InputError(
            "--pulsar needs a saved array. Export a realisation of the ensemble first."
        )
    if is_store(source) and (arguments.pulsars or arguments.match):
        raise InputError("--pulsars and --match are for an array, and this is an ensemble.")
    array_flags.check_clock_dir(arguments)

    if is_store(source):
        _draw_ensemble(source, figure)
    else:
        _draw_array(array_flags.load(arguments), arguments.pulsar, figure)

    target = real_path(out)
    target.parent.mkdir(parents=True, exist_ok=True)
    with new_file(target) as picture:
        figure.savefig(picture, format=file_format, dpi=110)
        if target.exists():
            shutil.copymode(target, picture)
    print(f"Wrote {out}")


def recover(arguments: argparse.Namespace) -> None:
    """Print the amplitude and the index that enterprise finds in a saved mock."""
    psrs = array_flags.load(arguments)
    orf = None if arguments.orf == "injected" else arguments.orf
    result = analysis.recover(
        psrs, orf=orf, method=arguments.method, components=arguments.components
    )
    print(f"enterprise's maximum likelihood for {arguments.path} (correlation: {arguments.orf})")
    print(result)


def _site_keywords(settings: Settings, psrs: list[Pulsar]) -> dict[str, Any]:
    """`site` for writing par and tim files, and `clock_dir` if there are real sites."""
    site = settings.get("site")
    has_real_sites = site is not None or any(originals.model_of(psr) for psr in psrs)
    return {"site": site, "clock_dir": settings.get("clock_dir") if has_real_sites else None}


def _draw_ensemble(path: Path, figure: "Figure") -> None:
    if Store(path).settings["output"] == "optimal":
        plot_snr(ensemble.Ensemble(path).optimal(), figure.add_subplot())
    else:
        analysis.plot_statistics(ensemble.Ensemble(path).statistics(), figure)


def _draw_array(psrs: list[Pulsar], psr_name: str | None, figure: "Figure") -> None:
    if psr_name is None:
        analysis.plot_overview(psrs, figure)
    else:
        psrs_by_name = {psr.name: psr for psr in psrs}
        psr = psrs_by_name[choice("pulsar", psr_name, psrs_by_name)]
        analysis.plot_terms(psr, figure)


def _new_figure() -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(11, 8), layout="constrained")
