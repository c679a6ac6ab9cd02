"""Plots of pulsars: where they are on the sky, and their residuals."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import _checks
from ...constants import day
from ...model.correlations import positions_of
from ...protocols import Observed, PulsarLike
from ...pulsars import injection, state
from ...sampling.observations import pulsar_list
from .plot_style import COLOURS, pyplot


def plot_sky(psrs: Iterable[Observed], ax: Any = None, *, names: bool = False) -> Any:
    """Positions in degrees and hours on Mollweide axes. Smaller TOA errors get larger stars."""
    psrs = pulsar_list(psrs)
    names = _checks.switch("names", names)
    ax = ax or pyplot().figure(figsize=(9, 5)).add_subplot(projection="mollweide")
    x, y, z = positions_of(psrs).T
    longitude, latitude = np.pi - np.arctan2(y, x) % (2 * np.pi), np.arcsin(z.clip(-1, 1))
    errors = np.array([np.mean(psr.toaerrs) for psr in psrs]) + 1e-15
    sizes = 60 * np.clip(np.median(errors) / errors, 0.25, 4)
    ax.scatter(longitude, latitude, s=sizes, marker="*", color=COLOURS[1], zorder=3)
    hours = np.arange(4, 24, 4)
    ax.set_xticks(np.pi - hours * np.pi / 12, [f"{hour} h" for hour in hours], color="0.35")
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.set(xlabel="Right ascension", ylabel="Declination")
    ax.grid(alpha=0.3)
    for psr, place in zip(
        psrs if names else (), zip(longitude, latitude, strict=True), strict=False
    ):
        offset = {"xytext": (4, -9), "textcoords": "offset points"}
        ax.annotate(psr.name, place, fontsize=7, parse_math=False, **offset)
    return ax


def plot_pta(psrs: Iterable[Observed], plot_name: bool = True) -> None:
    """Show the pulsars' right ascension (hours) and declination (degrees), as fakepta does."""
    plot_sky(psrs, names=_checks.switch("plot_name", plot_name))
    if pyplot().get_backend().lower() != "agg":
        pyplot().show()


def plot_residuals(psr: PulsarLike, ax: Any = None) -> Any:
    """One pulsar's residuals in microseconds against MJD, with its signals but not its noise."""
    ax = ax or pyplot().figure().add_subplot()
    order = np.argsort(psr.toas)
    days = np.asarray(psr.toas)[order] / day
    style = {"color": COLOURS[5], "markersize": 2.5, "linestyle": "", "rasterized": True}
    ax.plot(days, 1e6 * np.asarray(psr.residuals)[order], marker=".", label="residuals", **style)
    if common := [
        name
        for name, record in state.records(psr).items()
        if not record.is_noise and state.can_rebuild(psr, name)
    ]:
        only_backgrounds = all(state.record(psr, name).is_common for name in common)
        label = (
            "background" if only_backgrounds else "signals"
        ) + " before the fit" * state.is_fitted(psr)
        curve = 1e6 * injection.rebuild(psr, common)[order]
        ax.plot(days, curve, color="black", linestyle="-", linewidth=1, label=label)
    ax.set(xlabel="MJD", ylabel="Residual (µs)")
    ax.set_title(psr.name, loc="left", fontsize=9, parse_math=False)
    return ax
