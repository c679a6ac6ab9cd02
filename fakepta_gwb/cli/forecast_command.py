"""The `forecast` command: an array's S/N and probability of detection, date by date."""

import csv
from pathlib import Path
from typing import Any

from .. import analysis
from ..analysis.forecasting import Forecast
from ..analysis.optimal import COMPONENTS
from ..errors import InputError
from ..io.atomic import check_target, new_folder
from ..io.folders import FORECAST_FILES, RUN_FILE, replacement_rule
from ..io.paths import user_path
from ..signals.simulation_options import SimulationOptions
from . import input_files, summaries
from .building import Run, build_run
from .settings import Settings, new_seed

_TABLE_FILE, _PICTURE_FILE = FORECAST_FILES


def forecast(settings: Settings) -> None:
    """Print a forecast, and write it to a folder as a table and a picture, with its `run.toml`."""
    from matplotlib.figure import Figure

    out = settings.get("out", "forecast")
    rule = replacement_rule(_may_overwrite(settings, out))
    target = check_target(out, rule)
    seed = settings.get("seed", new_seed())
    run = build_run(settings, seed, noisy=True, is_forecast=True)
    _check_options(run.options)
    keywords = _forecast_keywords(settings, run)
    settings.check_all_used()

    # These are the values that `simulate` would draw from this seed.
    draws_white_values = run.options.white == "paper"
    if draws_white_values:
        run = run.with_paper_noise(seed)
    result = analysis.forecast(
        run.psrs, run.signals, noisedict=run.noisedict, rng=seed, progress=True, **keywords
    )

    with new_folder(out, rule) as folder:
        (folder / RUN_FILE).write_text(settings.as_toml(out), "utf-8")
        _write_table(result, folder / _TABLE_FILE)
        analysis.plot_forecast(result, Figure()).savefig(folder / _PICTURE_FILE, dpi=110)
        input_files.check_inputs_survive(settings.input_paths, target, folder, settings.choice)

    print(f"Forecast for {summaries.array(run.psrs)}, seed {seed}, {keywords['count']:,} draws")
    print(result)
    if draws_white_values:
        print(
            "The white-noise values are drawn from the paper's ranges; give --noise for your own."
        )
    print(f"Wrote {out}: {_TABLE_FILE}, {_PICTURE_FILE}, {RUN_FILE}")


def _may_overwrite(settings: Settings, out: str) -> bool:
    """Whether `out` may be replaced.

    The config file may be a mock's, so its `overwrite` applies only to a folder that holds a
    forecast. The flag applies to any.
    """
    holds_forecast = (user_path(out) / _TABLE_FILE).exists()
    return settings.get("overwrite", False) and (holds_forecast or settings.is_flag("overwrite"))


def _check_options(options: SimulationOptions) -> None:
    if options.white == "none" or options.method != "exact" or options.components is not None:
        raise InputError(
            "A forecast draws the exact process, with white noise. Leave out --white none, "
            "--method and --components; --f-max sets the band, and --bins the statistic's bins."
        )


def _forecast_keywords(settings: Settings, run: Run) -> dict[str, Any]:
    """The keywords of `analysis.forecast` that the settings give."""
    # By default, look as far ahead as a borrowed config file extended the array.
    default_years = settings.take("extend") if "extend" in settings else 10.0
    return {
        "years": settings.get("years", default_years),
        "step": settings.get("step", 1.0),
        "min_span": settings.get("min_span", 3.0),
        "recent": settings.get("recent", 2),
        "count": settings.get("count", 2000),
        "cadence": settings.get("future_cadence"),
        "toaerr": settings.get("future_toaerr"),
        "false_alarm": settings.get("false_alarm", 0.001),
        "components": settings.get("bins", COMPONENTS),
        "red": run.options.red,
        "conventions": run.conventions,
    }


def _write_table(result: Forecast, path: Path) -> None:
    """Write a CSV file with a line of column names, and then a line for each date."""
    columns = result.columns()
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file)
        writer.writerow(columns.keys())
        writer.writerows(rows)
