"""Sensitivity curves against dense algebra and hasasia, and planned observations in a forecast."""

import numpy as np
import pytest
from helpers import DAY, assert_unchanged, hd_matrix, snapshot
from matplotlib.figure import Figure

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, forecast, plot_sensitivity, sensitivity

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
NOISE = {"efac": 1.2, "log10_ecorr": -7.0, "red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}
F = np.geomspace(1e-9, 2e-7, 12)
QUICK = {"years": 6, "step": 2, "count": 50, "false_alarm": 0.2, "components": 8, "rng": 1}


def row(name, ra, first, last, **values):
    return fg.PulsarRow(name, ra, ra / 5, first_mjd=first, last_mjd=last, **values)


@pytest.fixture
def array():
    rows = [row("A", 10, 53000, 57000), row("B", 70, 54000, 58000), row("C", 200, 53500, 58000)]
    return fg.make_array(rows, cadence=90, subbands=2, jitter=0.5, noisedict=NOISE, rng=1)


def test_the_curves_follow_their_definitions(array):
    simulation = fg.Simulation(array, BACKGROUND)
    curves = sensitivity(simulation, F)
    spectra = []
    for index, psr in enumerate(array):
        G = np.linalg.svd(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))[0][:, psr.Mmat.shape[1] :]
        waves = G.T @ np.exp(2j * np.pi * np.outer(psr.toas, F))
        solved = np.linalg.solve(G.T @ simulation.covariance(index) @ G, waves)
        weights = np.sum(waves.conj() * solved, axis=0).real
        spectra.append(12 * np.pi**2 * F**2 * 2 * np.ptp(psr.toas) / weights)
    a, b, c = spectra
    hd = hd_matrix(np.array([psr.pos for psr in array]))
    pairs = 3000 * hd[0, 1] ** 2 / (a * b) + 3500 * hd[0, 2] ** 2 / (a * c)
    pairs += 4000 * hd[1, 2] ** 2 / (b * c)
    one_source = 1 / (0.8 * (4000 / a + 4000 / b + 4500 / c) / 5000)

    np.testing.assert_allclose(curves.pulsars, np.sqrt(F * spectra), rtol=1e-7)
    np.testing.assert_allclose(curves.background, np.sqrt(F * (pairs / 5000) ** -0.5), rtol=1e-7)
    np.testing.assert_allclose(curves.single_source, np.sqrt(F * one_source), rtol=1e-7)
    strain = 10**-14.6 * (F * 365.25 * DAY) ** (-2 / 3)
    np.testing.assert_allclose(curves.injected, np.where(F <= 1e-7, strain, 0), rtol=1e-9)


def test_hasasia_gives_the_same_curves(array):
    hasasia = pytest.importorskip("hasasia.sensitivity", reason="hasasia is not installed")
    simulation = fg.Simulation(array, BACKGROUND)
    spectra = []
    for index, psr in enumerate(array):
        design = psr.Mmat / np.linalg.norm(psr.Mmat, axis=0)
        theirs = hasasia.Pulsar(
            psr.toas,
            psr.toaerrs,
            psr.phi,
            psr.theta,
            designmatrix=design,
            N=simulation.covariance(index),
        )
        spectra.append(hasasia.Spectrum(theirs, freqs=F))
    curves = sensitivity(simulation, F)
    np.testing.assert_allclose(curves.pulsars, [each.h_c for each in spectra], rtol=1e-6)
    np.testing.assert_allclose(curves.background, hasasia.GWBSensitivityCurve(spectra).h_c, 1e-6)
    one_source = hasasia.DeterSensitivityCurve(spectra).h_c
    np.testing.assert_allclose(curves.single_source, one_source, rtol=1e-6)


def test_one_pulsar_has_no_curve_for_a_background_and_is_still_drawn(array):
    curves = sensitivity(fg.Simulation(array[:1]))
    assert np.isinf(curves.background).all() and np.isfinite(curves.single_source).all()
    ax = plot_sensitivity(curves, Figure().add_subplot(), label="$one")
    plot_sensitivity(sensitivity(fg.Simulation(array, BACKGROUND)), ax, label="all")
    ax.figure.canvas.draw()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:2] == ["each pulsar", "$one: for a background"] and labels[-1] == "injected"


@pytest.mark.parametrize("f", [[], [0.0], [5.0], [[1e-8]], [np.nan], "low"])
def test_bad_frequencies_are_refused(array, f):
    with pytest.raises(fg.InputError, match="f "):
        sensitivity(fg.Simulation(array), f)


@pytest.fixture
def planned():
    red = {"red_noise_log10_A": -14.5, "red_noise_gamma": 4.0}
    rows = [row("B", 70, 58800, 61000, efac=1.5), row("new", 300, 58800, 61000, **red)]
    return fg.make_array(rows, cadence=40, toaerr=3e-8, subbands=2, rng=2)


def test_planned_observations_join_the_extended_array(array, planned):
    before = snapshot(array + planned)
    without = forecast(array, BACKGROUND, **QUICK)
    result = forecast(array, BACKGROUND, planned=planned, with_sensitivity=True, **QUICK)
    assert_unchanged(array + planned, before)

    is_earlier = result.mjd < 58800
    for name, column in result.columns().items():
        np.testing.assert_allclose(column[is_earlier], getattr(without, name)[is_earlier], 1e-9)
    assert result.pulsars[-2:].tolist() == [3, 4]

    end = result.mjd[-1]
    merged = fg.merge_arrays([fg.extend_array(array, end), fg.slice_array(planned, last_mjd=end)])
    span = (end - 53000) * DAY
    statistic = OptimalStatistic(merged, BACKGROUND, components=8, Tspan=span)
    assert result.expected_snr[-1] == pytest.approx(statistic.expected_snr(), rel=1e-4)
    assert result.expected_snr[-1] > 1.1 * without.expected_snr[-1]

    for curves, psrs in ((result.sensitivity_today, array), (result.sensitivity_last, merged)):
        background = fg.Background(log10_A=-14.6, gamma=13 / 3, f_min=1 / (2 * span))
        expected = sensitivity(fg.Simulation(psrs, background), curves.f)
        np.testing.assert_allclose(curves.background, expected.background, rtol=1e-4)


def test_plans_that_add_nothing_say_so(array, planned):
    with pytest.warns(fg.FakeptaGWBWarning, match="kept once"):
        twice = forecast(array, BACKGROUND, planned=array, **QUICK)
    np.testing.assert_allclose(
        twice.expected_snr, forecast(array, BACKGROUND, **QUICK).expected_snr
    )
    with pytest.warns(fg.FakeptaGWBWarning, match="B, new start after the last date"):
        forecast(array, BACKGROUND, planned=planned, **QUICK | {"years": 1})
    single_toas = fg.make_array([row("new", 300, 58800, 61000, log10_ecorr=-7.0)], rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="ECORR has no effect on new"):
        forecast(array, BACKGROUND, planned=single_toas, **QUICK)
    with pytest.raises(fg.InputError, match="B cannot be merged"):
        forecast(array, BACKGROUND, planned=fg.make_array([row("B", 9, 58800, 61000)]), **QUICK)
