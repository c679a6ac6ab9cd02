import pickle

import numpy as np
import pytest
from helpers import (
    DAY,
    LAW,
    START,
    T15,
    YEAR,
    assert_close,
    assert_covariance,
    assert_unchanged,
    bare_pulsars,
    dense_rule,
    hd_matrix,
    kernel,
    power_law,
    random_directions,
    snapshot,
)
from threadpoolctl import threadpool_limits

import fakepta_gwb as fg
from fakepta_gwb import spectrum, transfer

METHODS = ("exact", "diagonal", "full", "periodic")
POSITIONS = random_directions(3, 1)
BACKGROUND = fg.Background(**LAW)
POLARISED = fg.KinematicDipole(0.29, [0, 1, 0], polarization=1.0)


def awkward_pulsars():
    """Real MJDs, different spans, a gap, and repeated and unsorted TOAs."""
    draw, psrs = np.random.default_rng(2), bare_pulsars(POSITIONS)
    psrs[0].toas = START + np.append([T15, 0.0], draw.uniform(0, T15, 70))
    psrs[1].toas = START + np.repeat(np.sort(draw.uniform(0.6 * T15, T15, 25)), 2)
    psrs[2].toas = START + np.append(np.linspace(0, 0.2, 25), np.linspace(0.7, 0.9, 25)) * T15
    return psrs


@pytest.mark.parametrize("gamma", [0.0, 13 / 3, 7.0])
def test_exact_draws_whiten_to_unit_covariance(gamma):
    psrs, count = awkward_pulsars(), 20_000
    f, weights = dense_rule(1e-9, 1e-7)
    power, orf = weights * power_law(f, gamma=gamma), hd_matrix(POSITIONS)
    covariance = np.block(
        [
            [orf[a, b] * kernel(p.toas, q.toas, f, power).real for b, q in enumerate(psrs)]
            for a, p in enumerate(psrs)
        ]
    )
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * values[-1]
    sampler = fg.Sampler(psrs, fg.Background(log10_A=-15, gamma=gamma))
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    white = np.hstack(sampler.residuals(count, rng=1)) @ whitening
    # The Marchenko-Pastur edges bound every direction at once.
    edge = 1.15 * np.sqrt(kept.sum() / count)
    spread = np.linalg.eigvalsh(white.T @ white / count)
    assert kept.sum() > 50 and (1 - edge) ** 2 < spread[0] and spread[-1] < (1 + edge) ** 2
    claimed = np.block([[sampler.covariance(a, b) for b in range(3)] for a in range(3)])
    assert np.abs(whitening.T @ claimed @ whitening - np.eye(kept.sum())).max() < 1e-3


def coefficient_theory(method, bins, gamma_i, gamma_v):
    """The covariance of (alpha, beta) over pulsars and bins, from the transfer functions."""
    k = np.arange(1, bins + 1)
    if method == "periodic":
        return np.kron(np.eye(2), np.kron(gamma_i, np.diag(power_law(k / T15) / T15)))
    f, weights = dense_rule(1e-9, (bins + 0.5) / T15)

    def block(function, spatial):
        integral = function(f[:, None, None], k[:, None], k, T15).T @ (weights * power_law(f))
        return np.kron(spatial, integral.T * (np.eye(bins) if method == "diagonal" else 1))

    return np.block(
        [
            [block(transfer.alpha, gamma_i), block(transfer.alpha_beta, gamma_v)],
            [block(transfer.beta_alpha, gamma_v), block(transfer.beta, gamma_i)],
        ]
    )


@pytest.mark.parametrize("method", METHODS)
def test_coefficients_of_the_residuals_match_the_theory(method):
    bins, count = 4, 40_000
    u, w = np.polynomial.legendre.leggauss(48)
    u, w = np.append([0, 1], (u + 1) / 2), np.append([0, 0], w)
    psrs = bare_pulsars([[0, 0, 1], [0.6, 0, 0.8]], START + u * T15)
    sky = "hd" if method == "periodic" else POLARISED
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW), method, bins)
    series = np.stack(sampler.residuals(count, rng=3), axis=1)
    phases = 2 * np.pi * np.outer(u, np.arange(1, bins + 1))
    measured = [series @ (w[:, None] * wave(phases)) for wave in (np.sin, np.cos)]
    assert_close(sampler.coefficients(count, rng=3), measured, 1e-10)
    spatial = (hd_matrix(sampler.positions), None) if sky == "hd" else sky.correlations(psrs)
    theory = coefficient_theory(method, bins, *spatial)
    assert_covariance(np.hstack([values.reshape(count, -1) for values in measured]), theory)
    by_bin, blocks = sampler.bin_covariance(), theory.reshape(2, 2, bins, 2, 2, bins)
    assert_close(by_bin.beta_beta, np.einsum("akbk->kab", blocks[1, :, :, 1]), 1e-9)
    np.testing.assert_allclose(
        by_bin.alpha_beta, np.einsum("akbk->kab", blocks[0, :, :, 1]), 1e-8, 1e-26
    )


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_covariance_is_that_of_the_draws(method, pinned):
    psrs = bare_pulsars(
        [[0, 0, 1], [0.6, 0, 0.8]], START + T15 * np.array([0.03, 0.2, 0.45, 0.8, 0.97])
    )
    psrs[0].toas = np.append(psrs[0].toas, START)
    sampler = fg.Sampler(
        psrs, fg.Background(orf=POLARISED, **LAW), method, 6, Tspan=T15, pinned=pinned
    )
    covariance = np.block([[sampler.covariance(a, b) for b in range(2)] for a in range(2)])
    others = np.arange(11) != 5
    draws = np.hstack(sampler.residuals(40_000, rng=4))
    assert_covariance(draws[:, others], covariance[others][:, others])
    assert_close(np.hstack(sampler.residuals(1, rng=4))[0], draws[0], 1e-12)
    if pinned and method in ("exact", "periodic"):
        assert np.abs(draws[:, 5]).max() < 1e-12 * draws.std()


@pytest.mark.parametrize("method", ["diagonal", "full"])
def test_pinned_fourier_methods_draw_the_dc_term(method):
    psrs = bare_pulsars([[0, 0, 1]], START + T15 * np.arange(64) / 64)
    covariance = fg.Sampler(psrs, BACKGROUND, method, 10, Tspan=T15, pinned=True).covariance(0, 0)
    theory, sine = (
        BACKGROUND.fourier_covariance(T15, 10),
        np.sin(2 * np.pi * np.arange(64) / 64) / 32,
    )
    assert 4 * covariance.mean() == pytest.approx(theory.dc, rel=1e-10, abs=0)
    expected = theory.alpha_dc[0] if method == "full" else 0
    assert 2 * (sine @ covariance).mean() == pytest.approx(expected, abs=1e-10 * theory.dc)


def bump(f, height):
    return power_law(f) * (1 + height * np.exp(-0.5 * ((f - 3e-8) / 2e-11) ** 2))


TABLE_F = np.array([2e-9, 5e-9, 1.1e-8, 6e-8])
TABLE = np.array([1e-5, 3e-5, 1e-9, 2e-9])
ALPHAS = np.array([1, 5, 0, 0.2, 9])
KNEE = {"lfb": -8.6, "lfk": -7.5, "kappa": 3.0, "delta": -0.5}
BROKEN = {"delta": 0.5, "log10_fb": -8.0, "kappa": 0.05}
SPECTRA = {
    "turnover": (
        {"spectrum": "turnover", **LAW},
        lambda f: power_law(f) / (1 + (10**-8.5 / f) ** (10 / 3)),
    ),
    "turnover_knee": (
        {"spectrum": "turnover_knee", **LAW, **KNEE},
        lambda f: power_law(f) / (1 + f / 10**-7.5) / (1 + (10**-8.6 / f) ** 3),
    ),
    "broken_powerlaw": (
        {"spectrum": "broken_powerlaw", **LAW, **BROKEN},
        lambda f: power_law(f) * (1 + (f / 1e-8) ** 20) ** (0.05 * (13 / 3 - 0.5)),
    ),
    "t_process": (
        {"spectrum": "t_process", "alphas": ALPHAS, **LAW},
        lambda f: power_law(f) * ALPHAS[np.maximum(np.rint(f * T15).astype(int), 1) - 1],
    ),
    "t_process_adapt": (
        {"spectrum": "t_process_adapt", "alphas_adapt": 30.0, "nfreq": 2, **LAW},
        lambda f: power_law(f) * np.where(np.rint(f * T15) == 3, 30, 1),
    ),
    "table": (
        {"spectrum": "custom", "f_psd": TABLE_F, "custom_psd": TABLE},
        lambda f: np.exp(np.interp(np.log(f), np.log(TABLE_F), np.log(TABLE))),
    ),
    "narrow line": ({"spectrum": bump, "height": 1e5}, lambda f: bump(f, 1e5)),
    "step": (
        {"spectrum": lambda f: np.where(f < 1.1e-8, 1e-6, 0.0)},
        lambda f: 1e-6 * (f < 1.1e-8),
    ),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_every_kind_of_spectrum_gives_its_integral(name):
    options, density = SPECTRA[name]
    psrs = awkward_pulsars()
    sampler = fg.Sampler(psrs, fg.Background(**options))
    band = {"table": (2e-9, 6e-8), "t_process": (1e-9, 5.5 / T15)}.get(name, (1e-9, 1e-7))
    assert sampler.band == pytest.approx(band, abs=0)
    breaks = np.concatenate(
        [TABLE_F, (np.arange(5) + 0.5) / T15, np.linspace(2.98e-8, 3.02e-8, 50)]
    )
    f, weights = dense_rule(*band, breaks[(breaks > band[0]) & (breaks < band[1])])
    expected = kernel(psrs[0].toas, psrs[0].toas, f, weights * density(f)).real
    assert_close(sampler.covariance(0, 0), expected, 1e-10)


def test_a_long_table_costs_no_more_nodes(psrs):
    f = np.geomspace(1e-9, 1e-7, 5000)
    noisy = power_law(f) * np.random.default_rng(0).uniform(0.5, 2, 5000)
    fg.add_common_correlated_noise(psrs, spectrum="custom", f_psd=f, custom_psd=noisy)
    assert psrs[0].signal_model["gw_common"]["nbin"] < 100


@pytest.mark.parametrize("orf", ["hd", "monopole", "dipole", "curn", "matrix", "function"])
def test_correlations_are_reproduced_even_when_singular(orf):
    positions = random_directions(10, 5)
    cosines = positions @ positions.T
    expected = {"hd": hd_matrix(positions), "monopole": np.ones((10, 10)), "dipole": cosines}
    expected |= {"curn": np.eye(10), "matrix": 2 * cosines**2, "function": np.exp(cosines)}
    given = {"matrix": expected["matrix"], "function": lambda a, b: np.exp(a @ b)}.get(orf, orf)
    sampler = fg.Sampler(bare_pulsars(positions), fg.Background(orf=given, **LAW), components=2)
    draws = np.array(sampler.residuals(20_000, rng=6))[..., 0].T
    f, weights = dense_rule(*sampler.band)
    assert_covariance(draws, expected[orf] * (weights @ power_law(f)))


@pytest.mark.parametrize(
    "sky", ["hd", POLARISED, fg.PointSources(20)], ids=["hd", "dipole", "sources"]
)
def test_a_realisation_depends_on_seed_and_number_alone(sky):
    psrs = awkward_pulsars()
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW))
    batch = np.hstack(sampler.residuals(40, rng=0))
    assert_close(np.hstack(sampler.residuals(1, rng=0, start=17))[0], batch[17], 1e-12)
    assert_close(np.hstack(sampler.residuals(9, rng=0, start=31)), batch[31:], 1e-12)
    assert_close(
        np.hstack(pickle.loads(pickle.dumps(sampler)).residuals(5, rng=0)), batch[:5], 1e-12
    )
    assert np.abs(np.hstack(sampler.residuals(1, rng=1))[0] - batch[0]).max() > 0.1 * batch.std()


def test_threads_change_nothing():
    psrs = fg.make_array(6, ntoas=3000, jitter=1.0, rng=1)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            sampler = fg.Sampler(psrs, BACKGROUND)
            results.append((np.hstack(sampler.residuals(700, 1)), sampler.coefficients(700, 1)[0]))
    for first, second in zip(*results, strict=True):
        assert_close(first, second, 1e-12)


@pytest.mark.parametrize("f_max", [3e-9, 1e-7, 3e-6])
@pytest.mark.parametrize("size", [3, 40_000])
def test_fast_evaluation_equals_the_direct_sum(f_max, size):
    psr = fg.make_array(1, ntoas=size, jitter=1.0, rng=0)[0]
    options = {"log10_A": -15, "gamma": 1.0, "f_max": f_max}
    fg.add_common_correlated_noise([psr], rng=0, **options)
    record, rows = psr.signal_model["gw_common"], slice(None, None, 1 + size // 300)
    phases = 2 * np.pi * np.outer(psr.toas[rows], record["f"])
    cosine, sine = record["fourier"] * np.diff(record["f"], prepend=0)
    assert_close(psr.residuals[rows], np.cos(phases) @ cosine + np.sin(phases) @ sine, 1e-10)
    batch = fg.Sampler([psr], fg.Background(**options)).residuals(5, rng=0)[0]
    assert_close(batch[0], psr.residuals, 1e-11)


@pytest.mark.parametrize(
    "sky", ["hd", fg.KinematicDipole(0.1, [1, 0, 0], 0.5)], ids=["hd", "dipole"]
)
@pytest.mark.parametrize("method", METHODS)
def test_each_realisation_can_have_its_own_parameters(psrs, method, sky):
    amplitudes, indices = np.linspace(-16, -14, 5), np.linspace(0, 7, 5)
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW), method)
    batch = np.hstack(sampler.residuals(5, rng=7, log10_A=amplitudes, gamma=indices))
    for i, row in enumerate(batch):
        own = fg.Sampler(
            psrs, fg.Background(orf=sky, log10_A=amplitudes[i], gamma=indices[i]), method
        )
        assert_close(row, np.hstack(own.residuals(1, rng=7, start=i))[0], 1e-12)


def test_kinds_of_rng(psrs):
    sampler = fg.Sampler(psrs, BACKGROUND)

    def first(rng):
        return sampler.residuals(1, rng)[0][0, 0]

    generator = np.random.default_rng(1)
    assert first(generator) == first(np.random.default_rng(1)) != first(generator)
    np.random.seed(4)
    once, twice = first(None), first(None)
    np.random.seed(4)
    assert first(None) == once != twice
    assert (
        first(0)
        == first(np.int64(0))
        != fg.Sampler(psrs, BACKGROUND, name="x").residuals(1, 0)[0][0, 0]
    )


@pytest.mark.parametrize("method", METHODS)
def test_shifting_all_toas_changes_nothing(method):
    toas = np.linspace(0, 1, 30) ** 2 * T15
    near, far = (
        fg.Sampler(bare_pulsars(POSITIONS, toas + shift), BACKGROUND, method).covariance(0, 1)
        for shift in (0, 53000 * DAY)
    )
    assert_close(far, near, 1e-10)


def test_tspan_sets_every_pulsars_bins():
    psrs = fg.make_array(2, Tobs=[5, 15], rng=0)
    fg.add_common_correlated_noise(psrs, method="periodic", Tspan=20 * YEAR, **LAW)
    for psr in psrs:
        np.testing.assert_allclose(
            psr.signal_model["gw_common"]["f"], np.arange(1, 31) / (20 * YEAR)
        )


def test_a_short_tspan_keeps_the_process_right_at_every_lag():
    psrs, banded = awkward_pulsars(), fg.Background(f_min=1e-9, f_max=1e-7, **LAW)
    short, whole = (
        fg.Sampler(psrs, banded, Tspan=span).covariance(0, 0) for span in (3 * YEAR, None)
    )
    assert_close(short, whole, 1e-11)


def test_default_bands(psrs):
    assert BACKGROUND.band(T15) == (1e-9, 1e-7)
    assert BACKGROUND.band(30 * YEAR, 10) == (1 / (60 * YEAR), 10.5 / (30 * YEAR))
    assert [fg.Sampler(psrs, BACKGROUND, method).components for method in METHODS] == [
        47,
        47,
        47,
        30,
    ]
    assert list(BACKGROUND.psd([1e-10, 1e-8], T15)) == [0, pytest.approx(power_law(1e-8))]


def test_sampler_and_background_change_nothing_and_keep_their_inputs(psrs):
    before, matrix = snapshot(psrs), np.eye(4)
    background = fg.Background(orf=matrix, **LAW)
    sampler = fg.Sampler(psrs, background)
    first = sampler.residuals(1, rng=0)
    assert_unchanged(psrs, before)
    matrix[0, 0], psrs[0].toas[:] = 9, 0
    np.testing.assert_equal(sampler.residuals(1, rng=0), first)
    assert background.orf[0, 0] == 1
    with pytest.raises(AttributeError):
        background.f_max = 1.0
    with pytest.raises(TypeError):
        background.params["gamma"] = 1.0


def test_a_batch_that_cannot_fit_points_to_ensembles(psrs):
    with pytest.raises(MemoryError, match="ensemble"):
        fg.Sampler(psrs, BACKGROUND).residuals(10**12)


def test_named_spectra_equal_enterprises(enterprise):
    from enterprise.signals import gp_priors

    f = np.arange(1, 20) / T15
    for name, extra in (
        ("powerlaw", {}),
        ("turnover", {}),
        ("turnover_knee", KNEE),
        ("broken_powerlaw", BROKEN),
    ):
        theirs = getattr(gp_priors, name)(np.repeat(f, 2), **LAW, **extra)[::2] * T15
        np.testing.assert_allclose(getattr(spectrum, name)(f, **LAW, **extra), theirs, rtol=1e-11)
