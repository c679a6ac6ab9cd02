"""Pictures of the optimal statistic: pair correlations, and a forecast."""

from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ...errors import InputError
from ...model.correlations import hellings_downs
from ..forecasting import Forecast, calendar_year
from ..optimal import OptimalResult
from .plot_style import COLOURS, MARKERS, pyplot
from .sensitivity_plot import plot_sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_correlations(result: OptimalResult, ax: "Axes | None" = None, *, bins: int = 15) -> "Axes":
    """Draw the pairs' correlated power against their separation, beside the Hellings-Downs curve.

    Each point is the weighted mean of `rho` over an equal number of pairs, and over all the data
    sets of a batch. Its bar is the error that it would have if pulsars were not correlated. The
    curve is scaled by the measured `A2`. Separations are in degrees.

    Args:
        result: The result of `OptimalStatistic.measure`, or of `draw` with `pairs=True`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        bins: The number of points. There is at most one for each pair.

    Returns:
        The axes.
    """
    if result.rho is None or result.sigma is None:
        raise InputError("These draws kept no pair correlations; draw them with pairs=True.")
    ax = ax or pyplot().figure(layout="constrained").add_subplot()

    rho = np.atleast_2d(result.rho)
    data_sets = len(rho)
    mean_rho = rho.mean(axis=0)
    degrees = np.degrees(result.angles)
    weights = result.sigma**-2.0

    order = np.argsort(result.angles)
    groups = np.array_split(order, min(_checks.count("bins", bins), len(order)))
    binned_degrees = [np.average(degrees[group], weights=weights[group]) for group in groups]
    binned_rho = [np.average(mean_rho[group], weights=weights[group]) for group in groups]
    errors = [(data_sets * weights[group].sum()) ** -0.5 for group in groups]
    ax.errorbar(
        binned_degrees,
        binned_rho,
        errors,
        label=f"{len(order):,} pairs, binned",
        color=COLOURS[0],
        marker="o",
        linestyle="",
        capsize=2,
    )

    curve_degrees = np.linspace(0, 180, 181)
    curve = np.mean(result.A2) * hellings_downs(np.radians(curve_degrees))
    ax.plot(curve_degrees, curve, color="black", linestyle="--", label="A² × Hellings-Downs")
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)

    ax.set(xlabel="Separation (degrees)", ylabel="Correlated power, A² Γ", xticks=range(0, 181, 30))
    quantity = "Mean S/N" if data_sets > 1 else "S/N"
    ax.set_title(f"{quantity} = {np.mean(result.snr):.1f}")
    ax.legend()
    return ax


def plot_snr(result: OptimalResult, ax: "Axes") -> None:
    """Draw a histogram of the S/N of a batch of data sets."""
    bins = min(60, 1 + int(np.size(result.snr) ** 0.5))
    ax.hist(result.snr, bins, color=COLOURS[0])
    ax.set(xlabel="S/N of the optimal statistic", ylabel="Realisations", title=str(result))


def plot_forecast(
    forecast: Forecast, figure: "Figure | None" = None, *, label: str | None = None
) -> "Figure":
    """Draw a forecast's S/N, and its probability of detection, against the year.

    The upper panel has the mean S/N, the band from 16% to 84% of the draws, and the threshold for a
    detection. The lower one has the probability. If the forecast has sensitivity curves, a third
    panel shows them.

    Args:
        forecast: The result of `forecast`.
        figure: An empty Matplotlib figure, or one that this function returned, to compare a second
            forecast with the first. By default a new one is made.
        label: The name of this forecast in the legend. By default it has none.

    Returns:
        The figure.
    """
    figure = figure or pyplot().figure()
    if not figure.axes:
        _add_forecast_panels(figure, with_curves=forecast.sensitivity_last is not None)
    top, bottom, *curve_panels = figure.axes
    for ax in curve_panels:
        _plot_forecast_curves(forecast, ax, label)

    series = len(top.collections)  # each earlier forecast has left one band
    colour = COLOURS[series % len(COLOURS)]
    marker = MARKERS[series % len(MARKERS)]
    prefix = "" if label is None else f"{label}: "

    years = calendar_year(forecast.mjd)
    top.fill_between(years, forecast.snr_16, forecast.snr_84, color=colour, alpha=0.2, linewidth=0)
    top.plot(
        years,
        forecast.expected_snr,
        label=f"{prefix}mean, and 16% to 84%",
        color=colour,
        marker=marker,
        markersize=4,
        linestyle="-",
    )
    top.plot(years, forecast.threshold, color=colour, linestyle=":", label=f"{prefix}threshold")
    bottom.plot(
        years, forecast.probability, color=colour, marker=marker, markersize=4, linestyle="-"
    )

    today = calendar_year(forecast.today)
    today_label = "end of the real TOAs" if series == 0 else None
    for ax in (top, bottom):
        ax.axvline(today, color="0.4", linestyle="--", linewidth=1, label=today_label)
        ax.grid(alpha=0.3)

    top.set(ylabel="S/N of the optimal statistic")
    top.set_title("Noise values and spectrum taken as known", fontsize=10)
    bottom.set(xlabel="Year", ylabel="Probability of detection", ylim=(-0.03, 1.03))
    bottom.set_title(f"At a false-alarm probability of {forecast.false_alarm:g}", fontsize=10)
    bottom.locator_params(axis="x", integer=True)

    # The curves can reach any corner of the panel, so the legend goes below it.
    legend = top.legend(
        fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.02), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _add_forecast_panels(figure: "Figure", with_curves: bool) -> None:
    figure.set(size_inches=(13 if with_curves else 8, 7), layout_engine="constrained")
    grid = figure.add_gridspec(2, 2 if with_curves else 1)
    top = figure.add_subplot(grid[0, 0])
    figure.add_subplot(grid[1, 0], sharex=top)
    top.tick_params(labelbottom=False)
    if with_curves:
        figure.add_subplot(grid[:, 1]).set_title("Sensitivity", fontsize=10)


def _plot_forecast_curves(forecast: Forecast, ax: "Axes", label: str | None) -> None:
    """Draw the curves for today and for the last date, each named after its year."""
    curves_by_mjd = {
        forecast.today: forecast.sensitivity_today,
        forecast.mjd[-1]: forecast.sensitivity_last,
    }
    for mjd, curves in curves_by_mjd.items():
        year = f"{calendar_year(mjd):.1f}"
        if curves is not None:
            plot_sensitivity(curves, ax, label=f"{label}, {year}" if label else year, pulsars=False)
