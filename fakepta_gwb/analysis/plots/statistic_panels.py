"""Plots of the statistics of Fourier coefficients, beside their theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _checks
from ...errors import InputError
from ..statistics import Statistic
from .plot_style import COLOURS, LINE_STYLES, MARKERS, pyplot


def plot_by_bin(
    statistic: Statistic,
    ax: Any = None,
    *,
    label: str | None = None,
    series: int = 0,
    bars: str = "error",
    angle: int | None = None,
    scale: float = 1.0,
    shift: float = 0.0,
) -> Any:
    """A statistic times `scale` against the bin number k, with its theory as a line.

    `series` picks the colour and marker. `bars` is "error" (of the mean) or "scatter". A statistic
    of pairs needs the index of an angular bin in `angle`. `shift` moves the points sideways, in
    the axis's unit, to part series that overlap.
    """
    if (statistic.angles is None) != (angle is None):
        raise InputError(
            "angle picks an angular bin: give it for a statistic of pairs, and no other."
        )
    bins, part = (
        np.arange(1, len(statistic.mean) + 1),
        np.s_[:] if angle is None else np.s_[:, angle],
    )
    ax = _draw(ax, bins, statistic, part, label, series, bars, scale, shift)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_xlabel("Fourier bin k = f T")
    return ax


def plot_by_angle(
    statistic: Statistic,
    ax: Any = None,
    *,
    label: str | None = None,
    series: int = 0,
    bars: str = "error",
    k: int = 1,
    scale: float = 1.0,
    shift: float = 0.0,
) -> Any:
    """Bin `k` of a statistic of pairs against separation in degrees. Otherwise as `plot_by_bin`."""
    if statistic.angles is None or _checks.count("k", k) > len(statistic.mean):
        raise InputError(f"This statistic has no angular bins in Fourier bin {k}.")
    ax = _draw(
        ax, np.degrees(statistic.angles), statistic, k - 1, label, series, bars, scale, shift
    )
    ax.set(xlabel="Separation (degrees)", xlim=(0, 180), xticks=range(0, 181, 30))
    return ax


def plot_statistics(
    statistics: Mapping[str, Statistic], figure: Any = None, *, bars: str = "error"
) -> Any:
    """The paper's four validation panels, from `paper_statistics`. Returns the figure.

    Variances are in s^2. Pair products are those of bin 1, over that bin's variance.
    """
    figure = figure or pyplot().figure(figsize=(11, 8), layout="constrained")
    spectrum, pairs, own, crossed = figure.subplots(2, 2).flat
    levels = []
    for series, name in enumerate(("alpha", "beta")):
        variance = statistics[f"{name}_variance"]
        levels.append((variance.mean if variance.theory is None else variance.theory)[0] or 1.0)
        style: dict[str, Any] = {"series": series, "bars": bars}
        plot_by_bin(variance, spectrum, label=rf"$\{name}_k^2$", **style)
        product, label = statistics[f"{name}_{name}"], rf"$\{name}_{{a1}}\{name}_{{b1}}$"
        plot_by_angle(product, pairs, label=label, scale=1 / levels[-1], **style)
    plot_by_bin(statistics["cross_fourier"], own, series=2, bars=bars)
    scale = 1 / np.sqrt(np.prod(levels))
    plot_by_angle(statistics["alpha_beta"], crossed, series=3, bars=bars, scale=scale)
    spectrum.set(ylabel="Variance (s²)", title="Power in each bin")
    if (statistics["alpha_variance"].mean > 0).any():
        spectrum.set_yscale("log")
    pairs.set(ylabel="Pair product / variance", title="Correlation between pulsars")
    own.set(
        ylabel=r"$\{\alpha\beta\}/\sqrt{\{\alpha^2\}\{\beta^2\}}$", title="Cross-Fourier statistic"
    )
    if statistics["cross_fourier"].theory is None and variance.theory is not None:
        own.set_title("Cross-Fourier statistic (no theory when parameters vary)")
    crossed.set(ylabel=r"$\alpha_{a1}\beta_{b1}$ / variance", title="Cross-Fourier pair product")
    spectrum.legend()
    pairs.legend()
    meaning = "error of the mean" if bars == "error" else "scatter"
    figure.suptitle(f"Points: {variance.count:,} realisations, with the {meaning}. Lines: theory.")
    return figure


def _draw(
    ax: Any,
    x: Any,
    statistic: Statistic,
    part: Any,
    label: str | None,
    series: int,
    bars: str,
    scale: float,
    shift: float,
) -> Any:
    ax = ax or pyplot().figure().add_subplot()
    spread = getattr(statistic, _checks.choice("kind of bars", bars, ("error", "scatter")))
    colour, marker = COLOURS[series % len(COLOURS)], MARKERS[series % len(MARKERS)]
    style = {"color": colour, "marker": marker, "linestyle": "", "markersize": 5, "capsize": 2}
    means, spreads = scale * statistic.mean[part], abs(scale) * spread[part]
    ax.errorbar(x + shift, means, spreads, label=label, **style)
    if statistic.theory is not None:
        theory = scale * statistic.theory[part]
        known = np.isfinite(theory)
        line = {"linestyle": LINE_STYLES[series % len(LINE_STYLES)], "linewidth": 1, "zorder": 3}
        ax.plot(x[known], theory[known], color="black", **line)
    return ax
