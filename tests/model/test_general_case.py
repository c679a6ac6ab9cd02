"""Each pulsar's own distance, other polarisations, and skies that change with frequency."""

import healpy
import numpy as np
import pytest
from helpers import (
    LAW,
    START,
    T15,
    assert_close,
    assert_covariance,
    bare_pulsars,
    dense_rule,
    power_law,
    random_directions,
)

import fakepta_gwb as fg

POSITIONS = random_directions(4, 5)
DISTANCES = np.array([0.4, 1.7, 2.5, 1.7])
AXIS = np.array([1.0, 2.0, -2.0]) / 3
TOAS = START + T15 * np.array([0, 0.13, 0.5, 0.77, 1])
PSRS = bare_pulsars(POSITIONS, TOAS)

COSINES, WEIGHTS = np.polynomial.legendre.leggauss(48)
THETA, PHI = (a.ravel() for a in np.meshgrid(np.arccos(COSINES), np.arange(96) * np.pi / 48))
AREAS = np.tile(WEIGHTS, 96) * np.pi / 48
SOURCES = np.array([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)]).T
M = POSITIONS @ np.array([np.sin(PHI), -np.cos(PHI), 0 * PHI])
N = POSITIONS @ np.cross(-SOURCES, np.transpose([np.sin(PHI), -np.cos(PHI), 0 * PHI])).T
K = -POSITIONS @ SOURCES.T
PROJECTIONS = {
    "hd": [M**2 - N**2, 2 * M * N],
    "scalar_transverse": [M**2 + N**2],
    "vector": [2 * M * K, 2 * N * K],
    "scalar_longitudinal": [K**2],
}


def direct_sum(fD, intensity=1.0, circular=0.0, polarisation="hd"):
    """Gamma^I - i Gamma^V from the polarisation tensors, point by point."""
    terms = 1 - np.exp(-2j * np.pi * np.broadcast_to(fD, 4)[:, None] * (1 + K))
    seen = [terms * projection / (2 * (1 + K)) for projection in PROJECTIONS[polarisation]]
    total = sum((each.conj() * intensity * AREAS) @ each.T for each in seen)
    if polarisation == "hd":
        (plus, cross), weights = seen, circular * AREAS
        total -= 1j * ((plus.conj() * weights) @ cross.T - (cross.conj() * weights) @ plus.T)
    return 3 / (8 * np.pi) * total


def matrix(sky, gamma=13 / 3, positions=POSITIONS):
    real, circular = sky.correlations(positions, gamma)
    return real - 1j * circular


@pytest.mark.parametrize("fD", [1.3, DISTANCES])
@pytest.mark.parametrize("polarisation", PROJECTIONS)
def test_isotropic_series_are_the_direct_sum(polarisation, fD):
    expected = direct_sum(fD, polarisation=polarisation)
    assert_close(matrix(fg.FiniteDistance(fD, polarisation)), expected, 1e-12)
    assert (np.abs(expected.imag).max() > 1e-3) == bool(np.ndim(fD))


def test_a_moving_observer_with_distances():
    sky, along = fg.KinematicDipole(0.2, AXIS, -0.7), 1 + 0.2 * 2.5 * SOURCES @ AXIS
    expected = direct_sum(DISTANCES, along, -0.7 * along)
    assert_close(matrix(fg.FiniteDistance(DISTANCES, sky), 3.5), expected, 1e-12)
    assert_close(matrix(fg.FiniteDistance([40, 55, 47, 61], sky)), matrix(sky), 0.02)


def test_a_map_with_distances():
    def maps(n):
        return 1 + 0.6 * n[:, 0] * n[:, 2], 0.5 * (n @ AXIS) ** 2 - 0.2 * n[:, 1]

    sky = fg.SkyMap(*maps(np.transpose(healpy.pix2vec(64, np.arange(12 * 64**2)))))
    assert_close(
        matrix(fg.FiniteDistance(DISTANCES, sky)), direct_sum(DISTANCES, *maps(SOURCES)), 3e-4
    )
    coarse = fg.FiniteDistance(20 * DISTANCES, fg.SkyMap(np.ones(48)))  # its pixels must be divided
    assert_close(matrix(coarse), matrix(fg.FiniteDistance(20 * DISTANCES)), 3e-4)


def test_the_sign_of_gamma_v_is_that_of_a_delayed_pulsar_term():
    """Binaries at one frequency, in the time domain, give what the matrix says."""
    rng, f, psrs = np.random.default_rng(0), 1e-8, fg.make_array(POSITIONS[:2], ntoas=2, rng=0)
    for psr, fD in zip(psrs, (0.3, 0.55), strict=True):
        psr.pdist = (fD / f / 1.029271251e11, 0)
        psr.toas = START + np.array([0, 0.25 / f])
    rows = {"log10_fgw": [-8.0], "log10_h": [-15.0], "weights": [40], "loudest": None}
    population = fg.signals.Population(**rows)
    a, b = fg.Simulation(psrs, population, white="none").residuals(1500, rng)
    products = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / (2 * 40 * 2 / (15 * np.pi**2) * 1e-14)
    expected = fg.FiniteDistance([0.3, 0.55]).correlations(psrs)[1][0, 1]
    error = products.std() / np.sqrt(1500)
    assert abs(products.mean() - expected) < 4.5 * error < abs(expected)


def test_other_polarisations_are_those_of_enterprise_extensions(enterprise):
    from enterprise_extensions import model_orfs

    breathing = [[model_orfs.st_orf(a, b) for a in POSITIONS] for b in POSITIONS]
    assert_close(matrix(fg.Background(orf="scalar_transverse", **LAW).sky).real, breathing, 1e-14)
    f, off = np.repeat([2e-8], 2), ~np.eye(4, dtype=bool)
    fD, silent = 2e-8 * 1.029271251e11, {f"log10_A_{k}": -np.inf for k in ("tt", "st", "vl", "sl")}

    def power(mode):
        return model_orfs.generalized_gwpol_psd(f, **silent | {f"log10_A_{mode}": -15})[0]

    for mode, name in (("vl", "vector"), ("sl", "scalar_longitudinal")):
        own = matrix(fg.FiniteDistance(fD, name)).real
        assert own[0, 0] == pytest.approx(power(mode) / power("st"), rel=1e-5)
    # Its curve for the vector modes has log10 where ln belongs, and twice the scale of the above.
    cosines = (POSITIONS @ POSITIONS.T)[off]
    curve = 3 * np.log(2 / (1 - cosines)) - 4 * cosines - 3
    assert np.abs(matrix(fg.FiniteDistance(fD, "vector")).real[off] - curve / 2).max() < 2e-3


def degree(f):
    return 0.9 * np.tanh(np.log(f / 6e-9))


SKIES = {
    "own V spectrum": (
        lambda f: fg.KinematicDipole(0.25, AXIS, degree(f)),
        lambda f: matrix(fg.KinematicDipole(0.25, AXIS, degree(f))),
    ),
    "fD = f D": (
        lambda f: fg.FiniteDistance(f / 3e-8 * DISTANCES),
        lambda f: direct_sum(f / 3e-8 * DISTANCES),
    ),
    "step": (
        lambda f: "hd" if f < 4e-9 else "monopole",
        lambda f: matrix(fg.Background(orf="hd" if f < 4e-9 else "monopole", **LAW).sky),
    ),
}


def changing(name):
    return fg.Background(orf=fg.ChangingSky(SKIES[name][0]), f_max=3e-8, **LAW)


@pytest.fixture(scope="module", params=SKIES)
def case(request):
    f, weights = dense_rule(1e-9, 3e-8, [4e-9], panels=20)
    matrices = np.array([SKIES[request.param][1](each) for each in f])
    return changing(request.param), f, weights * power_law(f), matrices


def test_a_changing_sky_has_the_integral_of_its_matrices(case):
    background, f, power, matrices = case
    sampler, lags = fg.Sampler(PSRS, background), TOAS - TOAS[:, None]
    waves = np.exp(2j * np.pi * f[:, None, None] * lags)
    expected = np.einsum("f,fab,fst->asbt", power, matrices, waves).real.reshape(20, 20)
    actual = np.block([[sampler.covariance(a, b) for b in range(4)] for a in range(4)])
    assert_close(actual, expected, 2e-6)
    assert_covariance(np.hstack(sampler.residuals(3000, 1)), expected)


@pytest.mark.parametrize("method", ["exact", "full", "diagonal"])
def test_every_method_has_its_bins(case, method):
    background, f, power, matrices = case
    sampler = fg.Sampler(PSRS, background, method, components=3, pinned=True)
    bins, (alpha, beta) = sampler.bin_covariance(), sampler.coefficients(3000, 2)
    for k in range(3):
        aa, bb, ab = (
            np.tensordot(power * transfer(f, k + 1, k + 1, T15), part, 1)
            for transfer, part in (
                (fg.transfer.alpha, matrices.real),
                (fg.transfer.beta, matrices.real),
                (fg.transfer.alpha_beta, -matrices.imag),
            )
        )
        expected, own = np.block([[aa, ab], [ab.T, bb]]), bins.alpha_beta[k]
        assert_close(
            np.block([[bins.alpha_alpha[k], own], [own.T, bins.beta_beta[k]]]), expected, 2e-6
        )
        assert_covariance(np.hstack([alpha[..., k], beta[..., k]]), expected)
    across = abs(np.corrcoef(alpha[:, 0, 1], alpha[:, 0, 2])[0, 1])
    assert (across < 4.5 / 3000**0.5) == (method == "diagonal")


def test_periodic_takes_the_sky_at_each_bin():
    bins = fg.Sampler(PSRS, changing("own V spectrum"), "periodic", 5).bin_covariance()
    for k, f in enumerate(bins.f):
        expected = SKIES["own V spectrum"][1](f) * power_law(f) / T15
        assert_close(bins.beta_beta[k] + 1j * bins.alpha_beta[k], expected, 1e-10)


@pytest.mark.parametrize("method", ["exact", "periodic", "diagonal"])
@pytest.mark.parametrize(
    "sky",
    [
        fg.ChangingSky(SKIES["own V spectrum"][0]),
        fg.FiniteDistance(DISTANCES, fg.KinematicDipole(0.2, AXIS, 0.5)),
        fg.FiniteDistance(DISTANCES, "vector"),
    ],
    ids=["changing", "dipole", "vector"],
)
def test_an_ensemble_stores_the_sky(tmp_path, sky, method):
    psrs, background = fg.make_array(POSITIONS, ntoas=20, rng=0), fg.Background(orf=sky, **LAW)
    options = {"method": method, "components": 4}
    gammas = [3.0, 4.0, 2.5]
    fg.ensemble.run_ensemble(psrs, background, tmp_path / "e", 3, seed=3, gamma=gammas, **options)
    stored = fg.ensemble.Ensemble(tmp_path / "e")
    simulation = fg.Simulation(psrs, background, white="none", **options)
    assert_close(stored.residuals()[2], simulation.residuals(3, 3, {"gw_gamma": gammas})[2], 1e-9)
    mock = fg.load_array(stored.export(1, tmp_path / "mock"))
    assert_close(mock[2].reconstruct_signal(), stored.residuals(1, 2)[2][0], 1e-9)


def test_theory_curves_and_the_optimal_statistic_follow_the_sky(tmp_path):
    psrs, background = fg.make_array(POSITIONS, ntoas=60, rng=0), changing("step")
    stored = fg.ensemble.run_ensemble(psrs, background, tmp_path / "e", 4000, seed=0, bins=4)
    pairs = stored.statistics()["beta_beta"]
    assert np.nanmax(np.abs(pairs.mean - pairs.theory) / pairs.error) < 4.5
    statistic = fg.analysis.OptimalStatistic(psrs, background, orf="monopole")
    snr = statistic.measure(fg.Simulation(psrs, background).residuals(4000, 0)).snr
    assert abs(snr.mean() - statistic.expected_snr()) < 4.5 * snr.std() / 4000**0.5 < snr.mean()


def test_enterprise_is_said_to_have_one_sky(enterprise):
    mock = fg.mock_array(fg.make_array(POSITIONS, ntoas=30, rng=0), changing("step"), rng=0)
    with pytest.warns(fg.FakeptaGWBWarning, match="one sky for all frequencies"):
        fg.enterprise_model(mock, components=3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.ChangingSky(lambda f: fg.FiniteDistance(f * 1e11)), "too quickly"),
        (lambda: fg.ChangingSky(lambda f: np.eye(4) * (2 + np.sin(f * 1e12))), "too quickly"),
        (lambda: fg.ChangingSky(lambda f: fg.PointSources()), "not Gaussian"),
        (lambda: fg.ChangingSky(lambda f: fg.KinematicDipole(0.4, AXIS)), "too strong"),
        (lambda: fg.ChangingSky("hd"), "function"),
        (lambda: fg.FiniteDistance([1, 2, 3]), "4 pulsars"),
        (lambda: fg.FiniteDistance([1, 2, 3, -4]), "greater than 0"),
        (lambda: fg.FiniteDistance(1, "monopole"), "no Gaussian map"),
        (lambda: fg.FiniteDistance(1e4, fg.KinematicDipole.cmb()), "limit of large fD"),
        (lambda: "vector", "distances"),
    ],
)
def test_what_cannot_be_done_is_said(make, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Sampler(PSRS, fg.Background(orf=make(), **LAW))
