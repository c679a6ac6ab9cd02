"""One picture of a mock: the sky, some residuals, and the background beside its theory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ... import transfer
from ..._checks import Floats
from ...model.correlations import NAMED, separations
from ...protocols import PulsarLike
from ...pulsars import state
from ...pulsars.copying import copy_array
from ...pulsars.pulsar import Pulsar
from ...pulsars.sources import populations
from ...pulsars.timing_fit import TimingFit
from ...signals.field_record import FieldRecord, spatial_matrix
from ...signals.toas import Toas
from ..pairs import bin_curve
from .panels import plot_residuals, plot_sky
from .plot_style import COLOURS, MARKERS, pyplot
from .population_strain import plot_population

_MOST_BINS = 200


def plot_overview(psrs: Iterable[PulsarLike], figure: Any = None) -> Any:
    """Draw the sky, three pulsars' residuals (microseconds) and the spectrum (s^2/Hz).

    For the first common signal it adds the power in each bin and the correlation between pulsars,
    both from the injected amplitudes, beside their theory. For a mock of real pulsars it adds each
    one's rms beside that of the real residuals, and for a population its strain spectrum. Returns
    the figure.
    """
    psrs = copy_array(psrs)
    figure = figure or pyplot().figure()
    compared = [psr for psr in psrs if psr.real_rms]
    heights = [1, 1, *[0.8] * (bool(compared) + bool(population := populations(psrs)))]
    figure.set(size_inches=(13, 4.5 * sum(heights)), layout_engine="constrained")
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    if population:
        plot_population(psrs, figure.add_subplot(grid[2, :]))
    if compared:
        _plot_levels(figure.add_subplot(grid[-1, :]), compared)
    sky = plot_sky(psrs, figure.add_subplot(grid[0, 0], projection="mollweide"))
    sky.set_title(f"{len(psrs)} pulsar{'s' * (len(psrs) > 1)}")
    longest = sorted(psrs, key=lambda psr: -np.ptp(psr.toas))[:3]
    rows = grid[0, 1].subgridspec(len(longest), 1).subplots(sharex=True, squeeze=False)[:, 0]
    for psr, ax in zip(longest, rows, strict=True):
        plot_residuals(psr, ax).label_outer()
    rows[0].legend(ncols=2, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)

    spectrum, pairs = figure.add_subplot(grid[1, 0]), figure.add_subplot(grid[1, 1])
    spectrum.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="PSD (s²/Hz)")
    pairs.set(xlabel="Separation (degrees)", ylabel="Correlation", xticks=range(0, 181, 30))
    signal, held = next(iter(state.backgrounds(psrs).items()), ("", []))
    if held and held[0][1].psd.any():
        holders, records = (list(column) for column in zip(*held, strict=True))
        _plot_spectrum(spectrum, holders, records, signal)
        _plot_correlation(pairs, holders, records)
    else:
        spectrum.set(xlim=(1e-9, 1e-7), title="No Gaussian background was injected")
        pairs.set_axis_off()
    levels = [_white_level(psr) for psr in psrs]
    if np.median(levels) > 0:
        spectrum.axhline(np.median(levels), color="0.5", linestyle=":", label="white noise, median")
    if spectrum.get_legend_handles_labels()[0]:
        spectrum.legend(fontsize=8)
    return figure


def _plot_levels(ax: Any, psrs: Sequence[Pulsar]) -> None:
    places, real = np.arange(len(psrs)), 1e6 * np.array([psr.real_rms for psr in psrs])
    band = {"width": 0.7, "color": "0.88", "label": "within a factor of 2"}
    ax.bar(places, 1.5 * real, bottom=real / 2, **band)
    ax.hlines(real, places - 0.35, places + 0.35, color="black", label="real residuals")
    fits = map(TimingFit, psrs)
    mock = [1e6 * fit.rms(fit.data_of(psr)) for psr, fit in zip(psrs, fits, strict=True)]
    ax.plot(places, mock, color=COLOURS[1], marker="o", linestyle="", label="this mock")
    names = [psr.name for psr in psrs]
    ax.set_xticks(places, names, rotation=90, fontsize=7, parse_math=False)
    ax.set(yscale="log", ylabel="Post-fit weighted rms (µs)", xlim=(-1, len(psrs)))
    ax.set_title("The mock, background included, beside the real data", fontsize=10, loc="left")
    ax.legend(ncols=3, fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)


def _white_level(psr: Pulsar) -> float:
    """The PSD of white noise that has the variance of the weighted mean of these TOAs."""
    noise = state.white(psr).noise(Toas(psr))
    if not noise.diagonal.all():
        return 0.0
    weights = 1 / noise.diagonal[:, None]
    return float(2 * np.ptp(psr.toas) * np.sum(noise.responses(weights / weights.sum()) ** 2))


def _plot_spectrum(
    ax: Any, psrs: Sequence[Pulsar], records: Sequence[FieldRecord], signal: str
) -> None:
    record, T = records[0], records[0].window
    t0 = min(psr.toas.min() for psr in psrs) if record.t0 is None else record.t0
    bins = int(np.clip(record.top * T + 1e-9, 1, _MOST_BINS))
    centres, amplitudes = np.arange(1, bins + 1) / T, np.array([r.amplitudes(t0) for r in records])
    leakage = transfer.sinusoid_coefficients(record.f * T, bins).reshape(-1, 2 * bins)
    drawn = np.mean((amplitudes.view(float) @ leakage) ** 2, axis=0)
    theory, matrix = None, spatial_matrix(psrs, records)
    spread = np.exp(np.sqrt(2 * np.sum(matrix**2)) / (np.trace(matrix) or 1.0))
    if record.has_spectrum or record.has_independent_modes:
        f, variances = record.modes(psrs[0])
        power = np.sum(transfer.sinusoid_coefficients(f * T, bins) ** 2, axis=1).reshape(len(f), -1)
        theory = matrix.diagonal().mean() * variances @ power
    for series, (name, column) in enumerate((("alpha", 1), ("beta", 0))):
        style = {"color": COLOURS[series], "marker": MARKERS[series], "markersize": 4}
        label = rf"$T\,\{name}_k^2$, mean over pulsars"
        ax.plot(centres, T * drawn[column::2], linestyle="", label=label, **style)
        if theory is not None:
            line = {"color": COLOURS[series], "linestyle": "--", "linewidth": 1}
            mean = T * theory[column::2]
            ax.plot(centres, mean, label=rf"theory for $\{name}_k$, with its scatter", **line)
            shade = {"color": COLOURS[series], "alpha": 0.15, "linewidth": 0}
            ax.fill_between(centres, mean / spread, mean * spread, **shade)
    if record.has_spectrum and len(record.f) > 1:
        background = record.random_field()
        f = np.geomspace(*background.band(T), 400)
        ax.plot(f, background.psd(f, T), color="black", linestyle="-", label="S(f)")
    method = record.method
    title = f"Spectrum of the injected {signal} ({method}), without noise"
    title += "\nα and β are its sine and cosine coefficients"
    if method in ("exact", "full"):
        title += "\nBins are correlated, so they can all lie on one side of the theory"
    ax.set_title(title, fontsize=10, parse_math=False)


def _plot_correlation(ax: Any, psrs: Sequence[Pulsar], records: Sequence[FieldRecord]) -> None:
    if len(psrs) < 2:
        ax.set_axis_off()
        return
    variances = records[0].psd * np.diff(records[0].f, prepend=0)
    unit = np.array([record.amplitudes(0.0)[variances > 0] for record in records])
    unit /= np.sqrt(2 * variances[variances > 0])
    pairs = np.triu_indices(len(psrs), 1)
    angles = separations(np.array([psr.pos for psr in psrs]))[pairs]
    drawn = ((unit @ unit.conj().T).real / unit.shape[1])[pairs]
    dots = {"marker": ".", "markersize": 2, "linestyle": "", "rasterized": True}
    ax.plot(np.degrees(angles), drawn, color="0.75", label="pairs", **dots)
    means = bin_curve(drawn, angles, 15)[0]
    centres = np.degrees(bin_curve(angles, angles, 15)[0])
    ax.plot(centres, means, color=COLOURS[0], marker="o", linestyle="", label="binned")
    if records[0].orf in NAMED:
        degrees = np.linspace(0, 180, 181)
        curve = _named_curve(records[0].orf, np.radians(degrees))
        ax.plot(degrees, curve, color="black", linestyle="-", label="theory")
    else:
        # Pairs at one separation can differ, so there is no curve to draw.
        theory = bin_curve(spatial_matrix(psrs, records)[pairs], angles, 15)[0]
        ax.plot(centres, theory, color="black", marker="x", linestyle="", label="theory, binned")
    title = f"Correlation of the injected signal ({records[0].orf}), without noise"
    title += "\nIt does not show whether the signal can be detected"
    ax.set_title(title, fontsize=10, parse_math=False)
    ax.legend(fontsize=8)


def _named_curve(orf: str, angles: Floats) -> Floats:
    """The correlation that a named ORF gives to two different pulsars, `angles` radians apart."""
    pole = np.array([0.0, 0.0, 1.0])
    meridian = np.column_stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)])
    matrix = NAMED[orf](np.vstack([pole, meridian]))
    return matrix[0, 1:]
