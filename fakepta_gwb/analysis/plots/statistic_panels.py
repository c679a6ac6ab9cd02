"""Plots of the statistics of Fourier coefficients, beside their theory."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._checks import Floats
from ...errors import InputError
from ..statistics import Statistic
from .plot_style import COLOURS, LINE_STYLES, MARKERS, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An index that picks one row or one column of a statistic's arrays.
_Selection = int | slice | tuple[slice, int]


def plot_by_bin(
    statistic: Statistic,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    series: int = 0,
    bars: str = "error",
    angle: int | None = None,
    scale: float = 1.0,
    shift: float = 0.0,
) -> "Axes":
    """Draw a statistic against the Fourier bin k, with its theory as a line.

    Args:
        statistic: The statistic, such as one of the results of `variances`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        label: The name of the points in a legend. By default they have none.
        series: A number from 0 that picks the colour, the marker and the style of the line.
        bars: What the bars show: "error" for the error of the mean, or "scatter" for the standard
            deviation of the realisations.
        angle: The index of the angular bin to draw, from 0. Give it for a statistic of pulsar
            pairs, and for no other.
        scale: A factor on the values, their bars and the theory.
        shift: How far to move the points sideways, in bins, to separate series that overlap.

    Returns:
        The axes.
    """
    if (statistic.angles is None) != (angle is None):
        raise InputError(
            "angle picks an angular bin: give it for a statistic of pairs, and no other."
        )
    bins = np.arange(1, len(statistic.mean) + 1)
    selection: _Selection = slice(None) if angle is None else (slice(None), angle)
    ax = _draw_series(ax, bins, statistic, selection, label, series, bars, scale, shift)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Fourier bin k = f T")
    return ax


def plot_by_angle(
    statistic: Statistic,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    series: int = 0,
    bars: str = "error",
    k: int = 1,
    scale: float = 1.0,
    shift: float = 0.0,
) -> "Axes":
    """Draw a statistic of pulsar pairs against their separation, with its theory as a line.

    Args:
        statistic: A statistic with angular bins, such as one of the results of `pair_products`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        label: The name of the points in a legend. By default they have none.
        series: A number from 0 that picks the colour, the marker and the style of the line.
        bars: What the bars show: "error" for the error of the mean, or "scatter" for the standard
            deviation of the realisations.
        k: The Fourier bin to draw, counted from 1.
        scale: A factor on the values, their bars and the theory.
        shift: How far to move the points sideways, in degrees, to separate series that overlap.

    Returns:
        The axes.
    """
    if statistic.angles is None or _checks.count("k", k) > len(statistic.mean):
        raise InputError(f"This statistic has no angular bins in Fourier bin {k}.")
    degrees = np.degrees(statistic.angles)
    ax = _draw_series(ax, degrees, statistic, k - 1, label, series, bars, scale, shift)
    ax.set(xlabel="Separation (degrees)", xlim=(0, 180), xticks=range(0, 181, 30))
    return ax


def plot_statistics(
    statistics: Mapping[str, Statistic], figure: "Figure | None" = None, *, bars: str = "error"
) -> "Figure":
    """Draw the four panels with which Bernardo & Ng (2025) validate a simulation.

    They show the variance in each Fourier bin in s^2, the correlation between pulsars, the
    cross-Fourier statistic and the cross-Fourier pair product. The pair products are those of
    bin 1, divided by that bin's variance.

    Args:
        statistics: The result of `paper_statistics` or of `Ensemble.statistics`.
        figure: An empty Matplotlib figure to draw on. By default a new one is made.
        bars: What the bars show: "error" for the error of the mean, or "scatter" for the standard
            deviation of the realisations.

    Returns:
        The figure.
    """
    figure = figure or pyplot().figure(figsize=(11, 8), layout="constrained")
    power_ax, pair_ax, cross_ax, cross_pair_ax = figure.subplots(2, 2).flat

    first_bin_variances = []
    for series, name in enumerate(("alpha", "beta")):
        variance = statistics[f"{name}_variance"]
        first_bin_variances.append(_first_bin_variance(variance))
        plot_by_bin(variance, power_ax, label=rf"$\{name}_k^2$", series=series, bars=bars)
        plot_by_angle(
            statistics[f"{name}_{name}"],
            pair_ax,
            label=rf"$\{name}_{{a1}}\{name}_{{b1}}$",
            series=series,
            bars=bars,
            scale=1 / first_bin_variances[-1],
        )
    plot_by_bin(statistics["cross_fourier"], cross_ax, series=2, bars=bars)
    scale = 1 / np.sqrt(np.prod(first_bin_variances))
    plot_by_angle(statistics["alpha_beta"], cross_pair_ax, series=3, bars=bars, scale=scale)

    power_ax.set(ylabel="Variance (s²)", title="Power in each bin")
    if (statistics["alpha_variance"].mean > 0).any():
        power_ax.set_yscale("log")
    power_ax.legend()

    pair_ax.set(ylabel="Pair product / variance", title="Correlation between pulsars")
    pair_ax.legend()

    cross_title = "Cross-Fourier statistic"
    has_theory = statistics["beta_variance"].theory is not None
    if has_theory and statistics["cross_fourier"].theory is None:
        cross_title += " (no theory when parameters vary)"
    cross_ax.set(ylabel=r"$\{\alpha\beta\}/\sqrt{\{\alpha^2\}\{\beta^2\}}$", title=cross_title)
    cross_pair_ax.set(
        ylabel=r"$\alpha_{a1}\beta_{b1}$ / variance", title="Cross-Fourier pair product"
    )

    count = statistics["beta_variance"].count
    bar_meaning = "error of the mean" if bars == "error" else "scatter"
    figure.suptitle(f"Points: {count:,} realisations, with the {bar_meaning}. Lines: theory.")
    return figure


def _first_bin_variance(variance: Statistic) -> float:
    """The variance in bin 1, from theory if there is one. Zero becomes 1, as it is a divisor."""
    values = variance.mean if variance.theory is None else variance.theory
    return values[0] or 1.0


def _draw_series(
    ax: "Axes | None",
    x: Floats,
    statistic: Statistic,
    selection: _Selection,
    label: str | None,
    series: int,
    bars: str,
    scale: float,
    shift: float,
) -> "Axes":
    """Draw the selected means as points with bars, and their theory as a line."""
    ax = ax or pyplot().figure().add_subplot()
    bars = _checks.choice("kind of bars", bars, ("error", "scatter"))
    bar_lengths = statistic.error if bars == "error" else statistic.scatter
    ax.errorbar(
        x + shift,
        scale * statistic.mean[selection],
        abs(scale) * bar_lengths[selection],
        label=label,
        color=COLOURS[series % len(COLOURS)],
        marker=MARKERS[series % len(MARKERS)],
        markersize=5,
        linestyle="",
        capsize=2,
    )

    if statistic.theory is not None:
        theory = scale * statistic.theory[selection]
        finite = np.isfinite(theory)
        line_style = LINE_STYLES[series % len(LINE_STYLES)]
        ax.plot(
            x[finite], theory[finite], color="black", linestyle=line_style, linewidth=1, zorder=3
        )
    return ax
