"""The `forecast` command: an array's S/N and probability of detection, date by date."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from .. import analysis, pulsar_names
from .._checks import Floats
from ..analysis.forecasting import Forecast
from ..analysis.optimal import COMPONENTS
from ..errors import InputError
from ..io.atomic import check_target, new_folder
from ..io.folders import FORECAST_FILES, RUN_FILE, SENSITIVITY_FILE, replacement_rule
from ..io.paths import user_path
from ..noise import dictionary_keys
from ..pulsars.pulsar import Pulsar
from ..signals.simulation_options import SimulationOptions
from . import input_files, summaries
from .array_settings import planned_pulsars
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
    planned = planned_pulsars(settings, seed)
    settings.check_all_used()

    # These are the values that `simulate` would draw from this seed.
    draws_white_values = run.options.white == "paper"
    if draws_white_values:
        run = run.with_paper_noise(seed)
    result = analysis.forecast(
        run.psrs,
        run.signals,
        planned=planned,
        noisedict=run.noisedict,
        with_sensitivity=True,
        rng=seed,
        progress=True,
        **keywords,
    )

    with new_folder(out, rule) as folder:
        (folder / RUN_FILE).write_text(settings.as_toml(out), "utf-8")
        _write_table(result.columns(), folder / _TABLE_FILE)
        _write_table(_sensitivity_columns(result), folder / SENSITIVITY_FILE)
        analysis.plot_forecast(result, Figure()).savefig(folder / _PICTURE_FILE, dpi=110)
        input_files.check_inputs_survive(settings.input_paths, target, folder, settings.choice_for)

    print(f"Forecast for {summaries.array(run.psrs)}, seed {seed}, {keywords['count']:,} draws")
    if planned is not None:
        print(_plans_summary(planned, run.psrs))
    print(result)
    if draws_white_values:
        print(
            "The white-noise values are drawn from the paper's ranges; give --noise for your own."
        )
    print(f"Wrote {out}: {_TABLE_FILE}, {SENSITIVITY_FILE}, {_PICTURE_FILE}, {RUN_FILE}")


def _may_overwrite(settings: Settings, out: str) -> bool:
    """Whether `out` may be replaced.

    The config file may be a mock's, so its `overwrite` applies only to a folder that holds a
    forecast. The flag applies to any.
    """
    holds_forecast = (user_path(out) / _TABLE_FILE).exists()
    return settings.get("overwrite", False) and (holds_forecast or settings.is_flag("overwrite"))


def _check_options(options: SimulationOptions) -> None:
    if options.keep_residuals:
        raise InputError("A forecast uses no residuals. Leave out --keep-residuals.")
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


def _plans_summary(planned: list[Pulsar], present: list[Pulsar]) -> str:
    """How many planned pulsars are new, and how many of those have no red noise."""
    names = [psr.name for psr in present]
    new_psrs = [psr for psr in planned if not pulsar_names.matching(psr.name, names)]
    text = f"Planned pulsars: {len(planned)}. New: {len(new_psrs)}."
    quiet_count = sum("red_noise" not in dictionary_keys.processes_in(psr) for psr in new_psrs)
    if quiet_count:
        text += f" New with no red noise: {quiet_count}, which makes the forecast too hopeful."
    return text


def _sensitivity_columns(result: Forecast) -> dict[str, Floats]:
    """The frequencies in Hz, the injected strain, and the curves for today and the last date."""
    last = result.sensitivity_last
    assert last is not None  # a forecast with no pulsar at its last date is an error
    columns = {"f": last.f, "injected": last.injected}
    no_curve = np.full(len(last.f), np.inf)
    for date, curves in (("today", result.sensitivity_today), ("last", last)):
        columns[f"background_{date}"] = no_curve if curves is None else curves.background
        columns[f"single_source_{date}"] = no_curve if curves is None else curves.single_source
    return columns


def _write_table(columns: dict[str, Floats], path: Path) -> None:
    """Write a CSV file with a line of column names, and then a line for each row."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file)
        writer.writerow(columns.keys())
        writer.writerows(rows)
