"""The optimal statistic, measured and drawn, and the forecasts made of it."""

import tracemalloc

import numpy as np
import pytest
from helpers import DAY, REAL_DATA, assert_close, hd_matrix, needs_real_data, power_law
from scipy.stats import ks_2samp

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.analysis import OptimalStatistic, forecast, plot_correlations, plot_forecast
from fakepta_gwb.ensemble import Uniform, run_ensemble

LAW = {"log10_A": -14.3, "gamma": 13 / 3}
BACKGROUND, NULL = fg.Background(**LAW), fg.Background(orf="curn", **LAW)
NOISE = {"efac": 1.3, "log10_t2equad": -6.8, "log10_ecorr": -6.9}
NOISE |= {"red_noise_log10_A": -14.2, "red_noise_gamma": 3.0}
SPANS = [15, 12, 8, 15, 10, 14, 6, 15]
PSRS = fg.make_array(8, Tobs=SPANS, ntoas=70, jitter=1.0, subbands=2, noisedict=NOISE, rng=0)


def assert_same_distribution(first, second):
    assert ks_2samp(first, second).pvalue > 1e-4


def stock_statistic(psrs):
    """enterprise_extensions' own, on a model that is built without this package."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils
    from enterprise.signals import white_signals as white
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic as Stock

    fixed, split = parameter.Constant, selections.Selection(selections.by_backend)
    span = max(psr.toas.max() for psr in psrs) - min(psr.toas.min() for psr in psrs)
    law = utils.powerlaw(
        log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=fixed(13 / 3)("gw_gamma")
    )
    model = gp_signals.TimingModel(use_svd=True) + white.MeasurementNoise(fixed(), fixed(), split)
    model += white.EcorrKernelNoise(fixed(), split, method="sherman-morrison")
    red = gp_signals.FourierBasisGP(utils.powerlaw(log10_A=fixed(), gamma=fixed()), components=30)
    common = gp_signals.FourierBasisGP(law, components=30, Tspan=span, name="gw", combine=False)
    with_red = [f"{psr.name}_red_noise_gamma" in psr.noisedict for psr in psrs]
    pta = signal_base.PTA(
        [
            (model + red + common if r else model + common)(p)
            for p, r in zip(psrs, with_red, strict=True)
        ]
    )
    pta.set_default_params({key: value for psr in psrs for key, value in psr.noisedict.items()})
    return Stock(psrs, pta=pta, gamma_common=13 / 3).compute_os(
        {"gw_log10_A": LAW["log10_A"], "gw_gamma": 13 / 3}
    )


@pytest.mark.filterwarnings("ignore:Converted")
@pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_real_data)])
def test_it_is_the_statistic_of_enterprise_extensions(enterprise, real):
    psrs = fg.load_array(REAL_DATA / "ng15") if real else fg.mock_array(PSRS, BACKGROUND, rng=1)
    result = OptimalStatistic(psrs, BACKGROUND).measure(psrs)
    for psr in psrs:
        psr.noisedict |= {k: abs(v) for k, v in psr.noisedict.items() if k.endswith("gamma")}
    angles, rho, sigma, A2, error = stock_statistic(psrs)
    assert abs(result.A2 - A2) < 1e-5 * error and abs(result.error - error) < 1e-5 * error
    assert np.abs((result.rho - rho) / sigma).max() < 1e-5
    np.testing.assert_allclose([result.sigma, result.angles], [sigma, angles], rtol=1e-5)


def test_it_is_the_dense_formula_with_every_noise_of_a_mock():
    own = [signals.DMNoise(log10_A=-13.3, gamma=2), signals.Ecorr(log10_ecorr=-6.5, low=900)]
    own.append(signals.ExponentialDip(t0=56500, log10_Amp=-5.0, log10_tau=2.0))
    mock = fg.mock_array(PSRS[:3], [BACKGROUND, *own], red="exact", rng=2)
    noise, T = fg.Simulation(PSRS[:3], own, red="exact"), np.ptp(PSRS[0].toas)
    f, X, Z = np.arange(1, 11) / T, [], []
    for index, psr in enumerate(mock):
        phases = 2 * np.pi * np.outer(psr.toas, f)
        F = np.hstack([np.sin(phases), np.cos(phases)]) * np.tile(power_law(f, **LAW) / T, 2) ** 0.5
        G = np.linalg.svd(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))[0][:, 8:]
        K = G @ np.linalg.solve(G.T @ (noise.covariance(index) + F @ F.T) @ G, G.T @ F)
        X.append((psr.residuals - noise.mean(index)) @ K)
        Z.append(F.T @ K)
    result = OptimalStatistic(mock, BACKGROUND, components=10).measure(mock[::-1])
    expected = [X[a] @ X[b] / np.sum(Z[a] * Z[b]) for a, b in result.pairs]
    assert_close(result.rho / 10**-28.6, expected, 1e-6)


DIPOLE = fg.Background(orf=fg.KinematicDipole(0.25, [0, 0, 1], 0.8), **LAW)


@pytest.mark.parametrize("held", [[BACKGROUND], [NULL], [], [DIPOLE, NULL.renamed("other")]])
def test_draws_have_the_distribution_of_measured_series(held):
    statistic = OptimalStatistic(PSRS, BACKGROUND)
    measured = statistic.measure(fg.Simulation(PSRS, held).residuals(6000, 1))
    drawn = statistic.draw(6000, 2, held, pairs=True)
    assert_same_distribution(drawn.snr, measured.snr)
    assert_same_distribution(drawn.rho[:, 3], measured.rho[:, 3])
    assert abs(drawn.snr.mean() - statistic.expected_snr(held)) < 4.5 * drawn.snr.std() / 6000**0.5
    np.testing.assert_allclose(drawn.A2, drawn.snr * drawn.error)


def test_the_mean_finds_the_amplitude_and_the_curve():
    statistic = OptimalStatistic(PSRS, BACKGROUND)
    drawn = statistic.draw(20_000, 0, pairs=True)
    curve = hd_matrix(np.array([psr.pos for psr in PSRS]))[*drawn.pairs.T]
    # The window's leakage, which the statistic's bins know nothing of, is worth a few per cent.
    assert np.abs(drawn.rho.mean(axis=0) / 10**-28.6 - curve).max() < 0.06
    assert statistic.draw(20_000, 0, NULL).snr.std() == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(statistic.draw(5, 0).snr, drawn.snr[:5], rtol=1e-10)
    points = plot_correlations(drawn, bins=28).lines[0].get_xydata()
    np.testing.assert_allclose(points[:, 1], drawn.rho.mean(axis=0)[np.argsort(drawn.angles)])


def test_many_draws_take_little_more_memory_than_their_results():
    statistic = OptimalStatistic(PSRS, BACKGROUND)
    statistic.draw(1, 0, NULL)
    tracemalloc.start()
    statistic.draw(40_000, 0, NULL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 8 * 60 * 8 / 6


def test_bad_uses():
    statistic = OptimalStatistic(PSRS, BACKGROUND)
    sources = fg.Background(orf=fg.PointSources(10), **LAW)
    for call, message in (
        (lambda: statistic.measure(PSRS[1:]), "differ in"),
        (lambda: statistic.measure(fg.extend_array(PSRS, years=1)), "other TOAs"),
        (lambda: statistic.measure([np.zeros((2, 139))] * 8), "shape"),
        (lambda: statistic.draw(1, 0, sources), "time series"),
        (lambda: plot_correlations(statistic.draw(1, 0)), "pairs=True"),
        (lambda: OptimalStatistic(PSRS[:1], BACKGROUND), "two pulsars"),
        (lambda: OptimalStatistic(PSRS, BACKGROUND, orf="curn"), "two pulsars"),
        (lambda: OptimalStatistic(PSRS, None), "template"),
        (lambda: forecast(PSRS, sources), "time series"),
        (lambda: forecast(PSRS, BACKGROUND, false_alarm=5), "probability"),
        (lambda: forecast(PSRS, BACKGROUND, min_span=40), "no date"),
    ):
        with pytest.raises(fg.InputError, match=message):
            call()


def test_reduced_and_measured_ensembles_agree_and_resume(tmp_path):
    binary = signals.Binary(
        cos_gwtheta=0.3, gwphi=2, cos_inc=0.9, psi=0, phase0=0, log10_fgw=-8, log10_h=-13.7
    )
    options = {"output": "optimal", "seed": 1, "log10_A": Uniform(-15, -14), "chunk_size": 1000}
    arguments = (PSRS, [BACKGROUND, binary])
    part = run_ensemble(*arguments, tmp_path / "a", 4000, realisations=range(1000, 2000), **options)
    second = part.optimal(1000, 2000).snr
    reduced = run_ensemble(*arguments, tmp_path / "a", 4000, **options)
    measured = run_ensemble(*arguments, tmp_path / "b", 4000, measured=True, **options)
    np.testing.assert_array_equal(reduced.optimal().snr[1000:2000], second)
    assert not reduced.settings["measured"]
    assert_same_distribution(reduced.optimal().snr, measured.optimal().snr)
    direct = OptimalStatistic(PSRS, BACKGROUND).measure(measured.pulsars(7))
    assert measured.optimal().A2[7] == pytest.approx(direct.A2, rel=1e-7, abs=0)
    assert reduced.optimal().error == pytest.approx(direct.error, rel=1e-9, abs=0)
    with pytest.warns(fg.FakeptaGWBWarning, match="measured=True"):
        reduced.export(7, tmp_path / "mock")
    with pytest.raises(fg.InputError, match="stores optimal"):
        reduced.statistics()


def test_an_ensemble_measures_what_it_cannot_reduce(tmp_path):
    population = signals.Population(log10_fgw=[-8.3, -8.0], log10_h=-14.8, weights=20.0, loudest=2)
    options = {"output": "optimal", "seed": 1}
    stored = run_ensemble(PSRS, population, tmp_path / "a", 3, **options)
    mean = signals.Population(**population.arguments | {"loudest": 0}).split(PSRS)[1]
    direct = OptimalStatistic(PSRS, mean).measure(stored.pulsars(2))
    assert stored.optimal().snr[2] == pytest.approx(direct.snr, rel=1e-7)
    vary = {"*_efac": Uniform(1, 2)}
    assert run_ensemble(PSRS, BACKGROUND, tmp_path / "b", 3, vary=vary, **options).settings[
        "measured"
    ]


def test_a_forecast_is_the_statistic_of_the_extended_and_sliced_array():
    own = signals.DMNoise(log10_A=-13.5, gamma=2, pulsars=[PSRS[0].name, PSRS[2].name])
    plan = {"years": 5, "toaerr": 3e-8}
    result = forecast(PSRS, [BACKGROUND, own], step=4, false_alarm=0.01, rng=0, **plan)
    today = PSRS[0].toas.max() / DAY
    np.testing.assert_allclose((result.mjd - today) / 365.25, [-8, -4, 0, 4, 5], atol=1e-9)
    assert result.pulsars.tolist() == [5, 7, 8, 8, 8] and "last real TOA" in str(result)
    long = fg.extend_array(PSRS, **plan)
    low = 0.5 / (20 * 365.25 * DAY)
    signal, null = (fg.Background(orf=orf, f_min=low, **LAW) for orf in ("hd", "curn"))
    part = fg.mock_array(fg.slice_array(long, last_mjd=today), own, rng=0)
    statistic = OptimalStatistic(part, BACKGROUND)
    assert result.expected_snr[2] == pytest.approx(statistic.expected_snr(signal), rel=1e-6)
    nulls, draws = statistic.draw(40_000, 1, null).snr, statistic.draw(20_000, 2, signal).snr
    for share, expected, count in (
        (np.mean(nulls > result.threshold[2]), 0.01, 2000),
        (np.mean(draws > result.threshold[2]), result.probability[2], 2000),
        (np.mean(draws < result.snr_16[2]), 0.16, 2000),
        (np.mean(draws < result.snr_84[2]), 0.84, 2000),
    ):
        assert abs(share - expected) < 4.5 * np.sqrt(expected * (1 - expected) / count)
    figure = plot_forecast(result, plot_forecast(result, label="$a"), label="b$")
    figure.canvas.draw()
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), result.probability)


def test_recover_reports_it(enterprise):
    mock = fg.mock_array(PSRS, BACKGROUND, rng=1)
    found = fg.analysis.recover(mock, components=5)
    assert found.optimal.snr == pytest.approx(OptimalStatistic(PSRS, BACKGROUND).measure(mock).snr)
    assert f"S/N {found.optimal.snr:.2f}" in str(found)


@pytest.mark.parametrize(
    "background",
    [
        fg.Background.binned(log10_rho=-6.3 - 2 * np.log10(np.arange(1, 9))),
        fg.Background("custom", custom_psd=1e-4 * np.arange(1.0, 9) ** -4),
    ],
    ids=["binned", "table"],
)
def test_a_spectrum_at_the_harmonics_of_today_stays_there(background):
    result = forecast(PSRS, background, years=20, step=20, count=10, false_alarm=0.5, rng=0)
    today = OptimalStatistic(PSRS, background).expected_snr()
    assert result.expected_snr[0] == pytest.approx(today, rel=1e-6)


def test_recover_takes_a_population_whole_and_subtracts_a_known_binary(enterprise):
    rows = {"log10_fgw": [-8.4, -8.0], "log10_h": [-14.3, -14.6], "weights": [5.2, 3.1]}
    mock = fg.mock_array(PSRS, signals.Population(**rows, loudest=5), rng=1)
    whole = signals.Population(**rows, loudest=0).split(PSRS)[1]
    expected = OptimalStatistic(PSRS, whole).measure(mock).snr
    assert fg.analysis.recover(mock, components=3).optimal.snr == pytest.approx(expected)
    loud = signals.Binary(
        cos_gwtheta=0.3, gwphi=2, cos_inc=0.9, psi=0, phase0=0, log10_fgw=-8, log10_h=-12
    )
    found = fg.analysis.recover(fg.mock_array(PSRS, [BACKGROUND, loud], rng=1), components=3)
    alone = OptimalStatistic(PSRS, BACKGROUND).measure(fg.mock_array(PSRS, BACKGROUND, rng=1))
    assert found.optimal.snr == pytest.approx(alone.snr)
