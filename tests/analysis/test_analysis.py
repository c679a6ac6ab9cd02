import numpy as np
import pytest
from helpers import LAW, START, T15, assert_close, bare_pulsars, random_directions

import fakepta_gwb as fg
from fakepta_gwb import analysis

SKY = fg.KinematicDipole(0.25, [0, 1, 0], polarization=0.7)


def assert_agrees(statistic, scatter=True):
    known = np.isfinite(statistic.theory)
    assert known.any() and (np.isfinite(statistic.mean) == known).all()
    assert (np.abs(statistic.mean - statistic.theory) < 4.5 * statistic.error)[known].all()
    if scatter:
        # The error of a standard deviation follows from the fourth moment.
        fourth = np.mean((statistic.values - statistic.mean) ** 4, axis=0)
        error = np.sqrt((fourth - statistic.scatter**4) / statistic.count) / (2 * statistic.scatter)
        assert (np.abs(statistic.scatter - statistic.theory_scatter) < 4.5 * error)[known].all()


@pytest.mark.parametrize("uneven", [False, True])
def test_coefficients_from_residuals(uneven):
    psrs = fg.make_array(3, ntoas=4000, jitter=1.0 * uneven, subbands=2, rng=0)
    psrs[0].toas = psrs[0].toas[::-1]
    sampler = fg.Sampler(psrs, fg.Background(**LAW))
    measured = analysis.fourier_coefficients(psrs, sampler.residuals(5, rng=1), 14)
    for ours, exact in zip(measured, sampler.coefficients(5, rng=1), strict=True):
        for k in range(14):
            assert_close(ours[..., k], exact[..., k], 1e-3)


def test_expected_covariance_allows_for_spans_noise_and_the_fit():
    noise = {"efac": 1.5, "log10_ecorr": -6.5}
    psrs = fg.make_array(
        5, Tobs=[15, 15, 9, 12, 6], ntoas=30, jitter=1.0, subbands=2, noisedict=noise, rng=0
    )
    sampler = fg.Sampler(psrs, fg.Background(orf=SKY, **LAW))
    estimator, series = (
        analysis.FourierEstimator(psrs, 4, post_fit=True),
        sampler.residuals(3000, rng=1),
    )
    draw = np.random.default_rng(0)
    for psr, rows in zip(psrs, series, strict=True):
        shared = np.equal.outer(psr.toas, psr.toas) * 1e-13 + np.eye(60) * 2.25e-14
        rows += draw.multivariate_normal(0 * psr.toas, shared, 3000)
        psr.add_white_noise(add_ecorr=True)
    expected = estimator.expected(sampler) + estimator.white_noise()
    statistics = analysis.paper_statistics(*estimator.measure(series), psrs, expected)
    for name in ("alpha_variance", "beta_variance", "alpha_alpha", "alpha_beta"):
        assert_agrees(statistics[name])


def test_the_papers_statistics_match_their_theory():
    psrs = bare_pulsars(random_directions(40, 1))
    sampler = fg.Sampler(psrs, fg.Background(orf=SKY, **LAW), components=3)
    coefficients, expected = sampler.coefficients(8000, rng=1), sampler.bin_covariance()
    for name, statistic in analysis.paper_statistics(*coefficients, psrs, expected).items():
        assert_agrees(statistic, scatter=name != "cross_fourier")
    ratio = analysis.cross_fourier(*coefficients, expected)
    np.testing.assert_allclose(ratio.scatter, ratio.theory_scatter, rtol=4 / 40)
    for weighted in (False, True):
        assert_agrees(
            analysis.computational_frame(
                *coefficients, psrs, [0, 1, 0], expected, reference=3, weighted=weighted
            )
        )


def test_theories_are_the_known_curves():
    angles = np.radians([0, 30, 100, 150])
    psrs = bare_pulsars(np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]))
    background = fg.Background(orf=fg.KinematicDipole(0.1, [0, 1, 0], 1.0, "paper"), **LAW)
    sampler, integrals = fg.Sampler(psrs, background), background.fourier_covariance(T15)
    coefficients, expected = sampler.coefficients(1), sampler.bin_covariance()
    pairs = analysis.pair_products(*coefficients, psrs, expected, angular_bins=90)["beta_beta"]
    np.testing.assert_allclose(
        pairs.theory[0],
        fg.hellings_downs(np.nan_to_num(pairs.angles)) * integrals.beta_beta[0, 0]
        + 0 * pairs.angles,
    )
    frame = analysis.computational_frame(*coefficients, psrs, [0, 1, 0], expected, angular_bins=5)
    curve = fg.computational_correlation(1, 1, angles[1:], "V", "paper").real
    scale = 0.1 * 10 / 3 * np.sqrt(8 * np.pi / 3) * integrals.alpha_beta[0, 0]
    np.testing.assert_allclose(frame.theory[0, [0, 2, 4]], scale * curve, rtol=1e-8)


@pytest.mark.parametrize("degree", [-0.6, 0.0, 1.0])
def test_all_pairs_estimator_is_unbiased_and_far_tighter(degree):
    psrs = bare_pulsars(random_directions(100, 0))
    sampler = fg.Sampler(
        psrs, fg.Background(orf=fg.KinematicDipole(0.1, [0, 1, 0], degree), **LAW), components=2
    )
    coefficients = sampler.coefficients(6000, rng=1)
    all_pairs = analysis.polarization_degree(*coefficients, sampler)
    one_reference = analysis.polarization_degree(*coefficients, sampler, reference=0)
    assert list(all_pairs.theory) == [degree, degree]
    assert_agrees(all_pairs)
    assert_agrees(one_reference)
    assert all_pairs.scatter[0] <= one_reference.scatter[0] / 3


def test_all_pairs_estimator_allows_for_white_noise():
    psrs = fg.make_array(
        60, ntoas=100, toaerr=np.geomspace(1e-7, 3e-5, 60), noisedict={"efac": 1}, rng=0
    )
    sampler, estimator = (
        fg.Sampler(psrs, fg.Background(orf=SKY, **LAW)),
        analysis.FourierEstimator(psrs, 1),
    )
    draw = np.random.default_rng(0)
    series = [
        r + psr.toaerrs * draw.normal(size=r.shape)
        for psr, r in zip(psrs, sampler.residuals(4000, 1), strict=True)
    ]
    coefficients = estimator.measure(series)
    aware = analysis.polarization_degree(*coefficients, sampler, estimator.white_noise())
    assert_agrees(aware)
    assert aware.scatter[0] < analysis.polarization_degree(*coefficients, sampler).scatter[0] / 2


@pytest.mark.parametrize(("Tobs", "post_fit"), [(None, False), (15, True)])
def test_polarisation_from_unequal_spans_and_after_a_fit(Tobs, post_fit):
    psrs = fg.make_array("ng15", Tobs=Tobs, cadence=60, rng=0)
    sky = fg.KinematicDipole(0.25, [0, 1, 0], polarization=1)
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW))
    estimator = analysis.FourierEstimator(psrs, 3, post_fit=post_fit)
    coefficients = estimator.measure(sampler.residuals(3000, rng=1))
    degree = analysis.polarization_degree(*coefficients, sampler, estimator=estimator)
    assert_agrees(degree)
    assert list(degree.theory) == [1, 1, 1] and degree.error.max() < 0.05
    with pytest.warns(fg.FakeptaGWBWarning, match="pass estimator="):
        analysis.polarization_degree(*coefficients, sampler)


def test_the_theory_follows_a_fit_on_record():
    psrs, background = fg.make_array(4, cadence=60, rng=0), fg.Background(**LAW)
    mocks = [
        fg.mock_array(psrs, background, white="none", post_fit=True, rng=i) for i in range(100)
    ]
    series = [np.array([mock[i].residuals for mock in mocks]) for i in range(4)]
    estimator = analysis.FourierEstimator(mocks[0], 2)
    expected = estimator.expected(fg.Sampler(psrs, background))
    for statistic in analysis.variances(*estimator.measure(series), expected):
        assert_agrees(statistic, scatter=False)


def test_exponential_basis():
    u = np.arange(64) / 64
    alpha, beta = np.array([1.0, -2, 0.5]), np.array([0.3, 4, -1])
    phases = 2 * np.pi * np.outer(u, [1, 2, 3])
    series = np.sin(phases) @ alpha + np.cos(phases) @ beta
    psi = series @ np.exp(-2j * np.pi * np.outer(u - 0.5, [1, 2, 3])) / 64
    assert_close(analysis.to_exponential(alpha, beta), psi, 1e-13)
    assert_close(np.array(analysis.from_exponential(psi)), [alpha, beta], 1e-13)


def test_bad_arguments():
    psrs = bare_pulsars(np.eye(3), START + np.linspace(0, T15, 9))
    sampler = fg.Sampler(psrs, fg.Background(**LAW))
    still = fg.Sampler(psrs, fg.Background(orf=fg.KinematicDipole(0, [0, 0, 1]), **LAW))
    alpha, beta = sampler.coefficients(2)
    for message, call in {
        "each of the 3 pulsars": lambda: analysis.fourier_coefficients(psrs, [np.zeros(9)]),
        "must both be": lambda: analysis.variances(alpha[0], beta[0]),
        "2 pulsars": lambda: analysis.pair_products(alpha, beta, psrs[:2]),
        "5 bins": lambda: analysis.variances(alpha, beta, sampler.bin_covariance(5)),
        "KinematicDipole": lambda: analysis.polarization_degree(alpha, beta, sampler),
        "not zero": lambda: analysis.polarization_degree(alpha, beta, still),
    }.items():
        with pytest.raises(fg.InputError, match=message):
            call()
