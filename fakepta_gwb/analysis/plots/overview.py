"""One picture of a mock: the sky, some residuals, and the background beside its theory."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

_MAX_FOURIER_BINS = 200
_ANGULAR_BINS = 15


def plot_overview(psrs: Iterable[PulsarLike], figure: "Figure | None" = None) -> "Figure":
    """Draw one picture that shows at a glance what a mock holds.

    It has a map of the sky, the residuals of the three longest pulsars in microseconds, and the
    spectrum in s^2/Hz. For the first background it adds the power in each Fourier bin and the
    correlation between pulsars, beside their theory. Both come from the injected amplitudes, so
    they hold no noise. The theory of the correlation is a curve for a named ORF, such as "hd", and
    otherwise a marker for each angular bin.

    A mock of real pulsars also gets a panel that compares each pulsar's rms with that of its real
    residuals. A mock with a `Population` also gets the population's strain spectrum.

    Args:
        psrs: The pulsars. They are not changed.
        figure: An empty Matplotlib figure to draw on, which is resized. By default a new one is
            made.

    Returns:
        The figure.
    """
    copies = copy_array(psrs)
    figure = figure or pyplot().figure()
    real_psrs = [psr for psr in copies if psr.real_rms]
    has_population = bool(populations(copies))

    heights = [1.0, 1.0]
    if has_population:
        heights.append(0.8)
    if real_psrs:
        heights.append(0.8)
    figure.set(size_inches=(13, 4.5 * sum(heights)), layout_engine="constrained")
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)

    if has_population:
        plot_population(copies, figure.add_subplot(grid[2, :]))
    if real_psrs:
        _plot_rms(figure.add_subplot(grid[-1, :]), real_psrs)

    sky_ax = plot_sky(copies, figure.add_subplot(grid[0, 0], projection="mollweide"))
    noun = "pulsars" if len(copies) > 1 else "pulsar"
    sky_ax.set_title(f"{len(copies)} {noun}")
    _plot_longest_pulsars(grid[0, 1], copies)

    spectrum_ax = figure.add_subplot(grid[1, 0])
    correlation_ax = figure.add_subplot(grid[1, 1])
    _plot_background(spectrum_ax, correlation_ax, copies)
    _plot_white_noise(spectrum_ax, copies)
    handles, _ = spectrum_ax.get_legend_handles_labels()
    if handles:
        spectrum_ax.legend(fontsize=8)
    return figure


def _plot_longest_pulsars(cell: "SubplotSpec", psrs: Sequence[Pulsar]) -> None:
    """Draw the residuals of the three pulsars with the longest spans, one above the other."""
    longest = sorted(psrs, key=lambda psr: -np.ptp(psr.toas))[:3]
    grid = cell.subgridspec(len(longest), 1)
    axes = grid.subplots(sharex=True, squeeze=False)[:, 0]
    for psr, ax in zip(longest, axes, strict=True):
        plot_residuals(psr, ax)
        ax.label_outer()
    axes[0].legend(ncols=2, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)


def _plot_rms(ax: "Axes", psrs: Sequence[Pulsar]) -> None:
    """Draw each pulsar's post-fit rms beside that of its real residuals."""
    x = np.arange(len(psrs))
    real_us = 1e6 * np.array([psr.real_rms for psr in psrs])
    ax.bar(
        x, 1.5 * real_us, bottom=real_us / 2, width=0.7, color="0.88", label="within a factor of 2"
    )
    ax.hlines(real_us, x - 0.35, x + 0.35, color="black", label="real residuals")

    mock_us = []
    for psr in psrs:
        fit = TimingFit(psr)
        mock_us.append(1e6 * fit.rms(fit.data_of(psr)))
    ax.plot(x, mock_us, color=COLOURS[1], marker="o", linestyle="", label="this mock")

    names = [psr.name for psr in psrs]
    ax.set_xticks(x, names, rotation=90, fontsize=7, parse_math=False)
    ax.set(yscale="log", ylabel="Post-fit weighted rms (µs)", xlim=(-1, len(psrs)))
    ax.set_title("The mock, background included, beside the real data", fontsize=10, loc="left")
    ax.legend(ncols=3, fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)


def _plot_white_noise(ax: "Axes", psrs: Sequence[Pulsar]) -> None:
    median_psd = float(np.median([_white_noise_psd(psr) for psr in psrs]))
    if median_psd > 0:
        ax.axhline(median_psd, color="0.5", linestyle=":", label="white noise, median")


def _white_noise_psd(psr: Pulsar) -> float:
    """The pulsar's white noise as a PSD in s^2/Hz: 2 T times the variance of its weighted mean."""
    noise = state.white(psr).noise(Toas(psr))
    if not noise.diagonal.all():
        return 0.0
    weights = 1 / noise.diagonal[:, None]
    variance_of_mean = np.sum(noise.responses(weights / weights.sum()) ** 2)
    return float(2 * np.ptp(psr.toas) * variance_of_mean)


def _plot_background(spectrum_ax: "Axes", correlation_ax: "Axes", psrs: Sequence[Pulsar]) -> None:
    """Draw the spectrum and the correlation of the first background, or say that there is none."""
    spectrum_ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="PSD (s²/Hz)")
    correlation_ax.set(
        xlabel="Separation (degrees)", ylabel="Correlation", xticks=range(0, 181, 30)
    )

    backgrounds = state.backgrounds(psrs)
    name = next(iter(backgrounds), "")
    members = backgrounds.get(name, [])
    member_psrs = [psr for psr, _ in members]
    records = [record for _, record in members]
    if records and records[0].psd.any():
        _plot_spectrum(spectrum_ax, member_psrs, records, name)
        _plot_correlation(correlation_ax, member_psrs, records)
    else:
        spectrum_ax.set(xlim=(1e-9, 1e-7), title="No Gaussian background was injected")
        correlation_ax.set_axis_off()


def _plot_spectrum(
    ax: "Axes", psrs: Sequence[Pulsar], records: Sequence[FieldRecord], name: str
) -> None:
    """Draw the power in a background's Fourier coefficients, their theory, and its PSD."""
    record = records[0]
    T = record.window
    bins = int(np.clip(record.top * T + 1e-9, 1, _MAX_FOURIER_BINS))
    bin_f = np.arange(1, bins + 1) / T

    power = _injected_power(psrs, records, bins)
    orf_matrix = spatial_matrix(psrs, records)
    theory = _expected_power(psrs[0], record, orf_matrix, bins)
    # A mean over correlated pulsars scatters by this share of its expected value.
    relative_scatter = np.sqrt(2 * np.sum(orf_matrix**2)) / (np.trace(orf_matrix) or 1.0)
    band_factor = np.exp(relative_scatter)

    # Cosine (beta) and sine (alpha) coefficients alternate.
    columns = {"alpha": slice(1, None, 2), "beta": slice(0, None, 2)}
    for series, symbol in enumerate(columns):
        colour = COLOURS[series]
        ax.plot(
            bin_f,
            T * power[columns[symbol]],
            label=rf"$T\,\{symbol}_k^2$, mean over pulsars",
            color=colour,
            marker=MARKERS[series],
            markersize=4,
            linestyle="",
        )
        if theory is not None:
            mean = T * theory[columns[symbol]]
            label = rf"theory for $\{symbol}_k$, with its scatter"
            ax.plot(bin_f, mean, label=label, color=colour, linestyle="--", linewidth=1)
            ax.fill_between(
                bin_f, mean / band_factor, mean * band_factor, color=colour, alpha=0.15, linewidth=0
            )

    if record.has_spectrum and len(record.f) > 1:
        background = record.random_field()
        f = np.geomspace(*background.band(T), 400)
        ax.plot(f, background.psd(f, T), color="black", linestyle="-", label="S(f)")

    title = f"Spectrum of the injected {name} ({record.method}), without noise"
    title += "\nα and β are its sine and cosine coefficients"
    if record.method in ("exact", "full"):
        title += "\nBins are correlated, so they can all lie on one side of the theory"
    ax.set_title(title, fontsize=10, parse_math=False)


def _injected_power(psrs: Sequence[Pulsar], records: Sequence[FieldRecord], bins: int) -> Floats:
    """The mean over pulsars of each squared Fourier coefficient, in s^2, shaped (2 bins,)."""
    record = records[0]
    t0 = record.t0
    if t0 is None:
        t0 = min(psr.toas.min() for psr in psrs)
    amplitudes = np.array([psr_record.amplitudes(t0) for psr_record in records])
    leakage = transfer.sinusoid_coefficients(record.f * record.window, bins).reshape(-1, 2 * bins)
    coefficients = amplitudes.view(float) @ leakage
    return np.mean(coefficients**2, axis=0)


def _expected_power(
    psr: Pulsar, record: FieldRecord, orf_matrix: Floats, bins: int
) -> Floats | None:
    """The expected value of `_injected_power`, or None if the record does not determine it."""
    if not (record.has_spectrum or record.has_independent_modes):
        return None
    f, variances = record.modes(psr)
    leakage = transfer.sinusoid_coefficients(f * record.window, bins)
    leaked_power = np.sum(leakage**2, axis=1).reshape(len(f), -1)
    return orf_matrix.diagonal().mean() * variances @ leaked_power


def _plot_correlation(ax: "Axes", psrs: Sequence[Pulsar], records: Sequence[FieldRecord]) -> None:
    """Draw the correlation of each pair of pulsars, its mean in angular bins, and its theory."""
    if len(psrs) < 2:
        ax.set_axis_off()
        return

    pairs = np.triu_indices(len(psrs), 1)
    angles = separations(np.array([psr.pos for psr in psrs]))[pairs]
    correlations = _injected_correlations(records)[pairs]
    ax.plot(
        np.degrees(angles),
        correlations,
        label="pairs",
        color="0.75",
        marker=".",
        markersize=2,
        linestyle="",
        rasterized=True,
    )

    bin_degrees = np.degrees(_binned_mean(angles, angles))
    means = _binned_mean(correlations, angles)
    ax.plot(bin_degrees, means, color=COLOURS[0], marker="o", linestyle="", label="binned")

    orf = records[0].orf
    if orf in NAMED:
        degrees = np.linspace(0, 180, 181)
        curve = _named_curve(orf, np.radians(degrees))
        ax.plot(degrees, curve, color="black", linestyle="-", label="theory")
    else:
        # Pairs at one separation can differ, so there is no curve to draw.
        theory = _binned_mean(spatial_matrix(psrs, records)[pairs], angles)
        ax.plot(
            bin_degrees, theory, color="black", marker="x", linestyle="", label="theory, binned"
        )

    title = f"Correlation of the injected signal ({orf}), without noise"
    title += "\nIt does not show whether the signal can be detected"
    ax.set_title(title, fontsize=10, parse_math=False)
    ax.legend(fontsize=8)


def _injected_correlations(records: Sequence[FieldRecord]) -> Floats:
    """The correlation of the injected amplitudes, shaped (pulsars, pulsars).

    Each amplitude is divided by its standard deviation, so that all frequencies count equally.
    """
    variances = records[0].psd * np.diff(records[0].f, prepend=0)
    has_power = variances > 0
    whitened = np.array([record.amplitudes(0.0)[has_power] for record in records])
    whitened /= np.sqrt(2 * variances[has_power])
    return (whitened @ whitened.conj().T).real / whitened.shape[1]


def _binned_mean(values: Floats, angles: Floats) -> Floats:
    means, _, _ = bin_curve(values, angles, _ANGULAR_BINS)
    return means


def _named_curve(orf: str, angles: Floats) -> Floats:
    """The correlation that a named ORF gives to two different pulsars, `angles` radians apart."""
    pole = np.array([0.0, 0.0, 1.0])
    meridian = np.column_stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)])
    matrix = NAMED[orf](np.vstack([pole, meridian]))
    return matrix[0, 1:]
