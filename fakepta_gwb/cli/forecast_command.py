"""`fakepta-gwb forecast`."""

import csv
import secrets

from .. import analysis
from ..analysis.optimal import COMPONENTS
from ..errors import InputError
from ..io.atomic import check_target, new_folder
from ..io.folders import FORECAST_FILES, RUN_FILE, replacement_rule
from ..io.paths import user_path
from ..sampling.seeds import Seed
from ..simulation.preparation import SimulationInputs
from . import input_files, summaries
from .building import build_run
from .settings import Settings


def forecast(settings: Settings) -> None:
    from matplotlib.figure import Figure

    out = settings.get("out", "forecast")
    rule = replacement_rule(_may_overwrite(settings, out))
    target, seed = check_target(out, rule), settings.get("seed", secrets.randbelow(2**31))
    run = build_run(settings, seed, noisy=True, extends_itself=True)
    simulation_options = run.options
    if (
        simulation_options.white == "none"
        or simulation_options.method != "exact"
        or simulation_options.components is not None
    ):
        raise InputError(
            "A forecast draws the exact process, with white noise. Leave out --white none, "
            "--method and --components; --f-max sets the band, and --bins the statistic's bins."
        )
    defaults = {"years": 10.0, "step": 1.0, "min_span": 3.0, "recent": 2, "count": 2000}
    if "extend" in settings:  # of a run that extended the array as the forecast does
        defaults["years"] = settings.take("extend")
    options = {key: settings.get(key, value) for key, value in defaults.items()}
    options |= {key: settings.get(f"future_{key}") for key in ("cadence", "toaerr")}
    options |= {"false_alarm": settings.get("false_alarm", 0.001), "red": simulation_options.red}
    options |= {"components": settings.get("bins", COMPONENTS), "conventions": run.conventions}
    settings.check_all_used()
    psrs, noisedict = run.psrs, run.noisedict
    if simulation_options.white == "paper":  # the values that simulate would draw from this seed
        setup = SimulationInputs(
            psrs, None, noisedict, simulation_options, run.conventions, share=True
        )
        psrs, noisedict = setup.ideal_psrs(Seed(seed)), None
    result = analysis.forecast(
        psrs, run.signals, noisedict=noisedict, rng=seed, progress=True, **options
    )
    table, picture = FORECAST_FILES
    with new_folder(out, rule) as folder:
        (folder / RUN_FILE).write_text(settings.as_toml(out), "utf-8")
        with (folder / table).open("w", newline="", encoding="ascii") as file:
            columns = {name: values.tolist() for name, values in result.columns().items()}
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        analysis.plot_forecast(result, Figure()).savefig(folder / picture, dpi=110)
        input_files.check_kept(settings.input_paths, target, folder)
    print(f"Forecast for {summaries.array(run.psrs)}, seed {seed}, {options['count']:,} draws")
    print(result)
    if simulation_options.white == "paper":
        print(
            "The white-noise values are drawn from the paper's ranges; give --noise for your own."
        )
    print(f"Wrote {out}: {table}, {picture}, {RUN_FILE}")


def _may_overwrite(settings: Settings, out: str) -> bool:
    """A config file may be a mock's, so only the flag replaces what is no forecast."""
    holds_forecast = (user_path(out) / FORECAST_FILES[0]).exists()
    return settings.get("overwrite", False) and (holds_forecast or settings.is_flag("overwrite"))
