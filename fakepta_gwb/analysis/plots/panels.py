"""Plots of pulsars: where they are on the sky, and their residuals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ...constants import day
from ...model.correlations import positions_of
from ...protocols import Observed, PulsarLike
from ...pulsars import injection, state
from ...sampling.observations import pulsar_list
from .plot_style import COLOURS, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_sky(psrs: Iterable[Observed], ax: "Axes | None" = None, *, names: bool = False) -> "Axes":
    """Draw a map of the pulsars, with right ascension in hours and declination in degrees.

    A pulsar with smaller TOA errors gets a larger star.

    Args:
        psrs: The pulsars.
        ax: Matplotlib axes with the Mollweide projection. By default a new figure is made.
        names: Whether to write each pulsar's name beside its star.

    Returns:
        The axes.
    """
    psrs = pulsar_list(psrs)
    names = _checks.switch("names", names)
    ax = ax or pyplot().figure(figsize=(9, 5)).add_subplot(projection="mollweide")

    # Right ascension grows to the left, as it does on the sky.
    x, y, z = positions_of(psrs).T
    right_ascension = np.arctan2(y, x) % (2 * np.pi)
    longitude = np.pi - right_ascension
    latitude = np.arcsin(z.clip(-1, 1))

    mean_errors = np.array([np.mean(psr.toaerrs) for psr in psrs]) + 1e-15
    sizes = 60 * np.clip(np.median(mean_errors) / mean_errors, 0.25, 4)
    ax.scatter(longitude, latitude, s=sizes, marker="*", color=COLOURS[1], zorder=3)

    hours = np.arange(4, 24, 4)
    ax.set_xticks(np.pi - hours * np.pi / 12, [f"{hour} h" for hour in hours], color="0.35")
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.set(xlabel="Right ascension", ylabel="Declination")
    ax.grid(alpha=0.3)

    if names:
        for index, psr in enumerate(psrs):
            ax.annotate(
                psr.name,
                (longitude[index], latitude[index]),
                xytext=(4, -9),
                textcoords="offset points",
                fontsize=7,
                parse_math=False,
            )
    return ax


def plot_pta(psrs: Iterable[Observed], plot_name: bool = True) -> None:
    """Show a map of the pulsars on the screen, as fakepta's function of this name does.

    Right ascension is in hours and declination in degrees. To get the axes back, use `plot_sky`.

    Args:
        psrs: The pulsars.
        plot_name: Whether to write each pulsar's name beside its star.
    """
    plot_sky(psrs, names=_checks.switch("plot_name", plot_name))
    if pyplot().get_backend().lower() != "agg":
        pyplot().show()


def plot_residuals(psr: PulsarLike, ax: "Axes | None" = None) -> "Axes":
    """Draw one pulsar's residuals in microseconds against MJD.

    For a mock, a line shows the sum of the injected signals other than noise, as it was before any
    timing fit.

    Args:
        psr: The pulsar.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = ax or pyplot().figure().add_subplot()
    order = np.argsort(psr.toas)
    mjd = np.asarray(psr.toas)[order] / day
    residuals_us = 1e6 * np.asarray(psr.residuals)[order]
    ax.plot(
        mjd,
        residuals_us,
        label="residuals",
        color=COLOURS[5],
        marker=".",
        markersize=2.5,
        linestyle="",
        rasterized=True,
    )

    signal_names = [
        name
        for name, record in state.records(psr).items()
        if not record.is_noise and state.can_rebuild(psr, name)
    ]
    if signal_names:
        only_backgrounds = all(state.record(psr, name).is_common for name in signal_names)
        label = "background" if only_backgrounds else "signals"
        if state.is_fitted(psr):
            label += " before the fit"
        delay_us = 1e6 * injection.rebuild(psr, signal_names)[order]
        ax.plot(mjd, delay_us, color="black", linestyle="-", linewidth=1, label=label)

    ax.set(xlabel="MJD", ylabel="Residual (µs)")
    ax.set_title(psr.name, loc="left", fontsize=9, parse_math=False)
    return ax
