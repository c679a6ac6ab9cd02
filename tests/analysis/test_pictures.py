"""What the overview and the forecast's picture show."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fakepta_gwb as fg

LAW = {"log10_A": -14.3, "gamma": 13 / 3}
PSRS = fg.make_array(5, Tobs=10, cadence=60, noisedict={"efac": 1.0}, rng=1)


def theory_line(orf):
    mock = fg.mock_array(PSRS, fg.Background(orf=orf, **LAW), rng=1)
    figure = fg.analysis.plot_overview(mock, Figure())
    (panel,) = [ax for ax in figure.axes if ax.get_ylabel() == "Correlation"]
    (line,) = [line for line in panel.lines if line.get_label().startswith("theory")]
    return line


def hellings_downs(cosine):
    y = np.maximum((1 - cosine) / 2, 1e-300)
    return 1 / 2 - y / 4 + 3 / 2 * y * np.log(y)


CURVES = {
    "hd": hellings_downs,
    "monopole": np.ones_like,
    "dipole": lambda cosine: cosine,
    "curn": np.zeros_like,
    "scalar_transverse": lambda cosine: (3 + cosine) / 8,
}


@pytest.mark.parametrize("orf", CURVES)
def test_a_named_correlation_is_drawn_as_its_whole_curve(orf):
    degrees, values = theory_line(orf).get_data()
    np.testing.assert_array_equal(degrees, np.arange(181))
    np.testing.assert_allclose(values, CURVES[orf](np.cos(np.radians(degrees))), atol=1e-12)


@pytest.mark.parametrize("orf", [fg.KinematicDipole(0.2, [0, 0, 1]), (1 + np.eye(5)) / 2])
def test_any_other_correlation_is_drawn_as_markers(orf):
    line = theory_line(orf)
    assert line.get_linestyle() == "None"
    assert line.get_marker() == "x"
    assert np.isfinite(line.get_ydata()).any()


def test_the_legend_of_a_forecast_hides_nothing():
    result = fg.analysis.forecast(
        PSRS, fg.Background(**LAW), years=4, step=4, count=20, false_alarm=0.5, rng=1
    )
    figure = Figure()
    for label in (None, "second", "third"):
        fg.analysis.plot_forecast(result, figure, label=label)
        figure.draw_without_rendering()
        top, bottom = figure.axes
        legend = top.get_legend().get_window_extent()
        assert not legend.overlaps(top.bbox)
        assert not legend.overlaps(bottom.get_tightbbox())
