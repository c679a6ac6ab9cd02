"""What white noise adds to Fourier coefficients, and what a timing fit leaves of it."""

import numpy as np
import pytest
from helpers import assert_close

import fakepta_gwb as fg
from fakepta_gwb import analysis, signals


def integrals(toas, t0, T, bins):
    """alpha and beta, each (TOAs, bins), of a unit delay in each TOA, by the trapezium rule."""
    grid = np.linspace(toas[0], toas[-1], 20_001)
    curves = np.array([np.interp(grid, toas, unit) for unit in np.eye(len(toas))])
    waves = np.exp(2j * np.pi * np.outer(grid - t0, np.arange(1, bins + 1)) / T)
    both = 2 / T * np.trapezoid(curves[..., None] * waves, grid, axis=1)
    return both.imag, both.real


def test_alpha_and_beta_share_white_noise_on_part_of_the_window():
    psrs = fg.make_array(2, Tobs=[15, 4], ntoas=12, jitter=1.0, noisedict={"efac": 1.5}, rng=0)
    psrs[0].toaerrs[1] *= 10
    t0, T = psrs[0].toas[0], np.ptp(psrs[0].toas)
    expected = np.zeros((3, 3, 2, 2))
    for index, psr in enumerate(psrs):
        alpha, beta = integrals(psr.toas, t0, T, 3)
        products = np.array([alpha * alpha, beta * beta, alpha * beta])
        expected[..., index, index] = (1.5 * psr.toaerrs) ** 2 @ products
    found = analysis.FourierEstimator(psrs, 3).white_noise()
    for kind, values in zip(("alpha_alpha", "beta_beta", "alpha_beta"), expected, strict=True):
        assert_close(getattr(found, kind), values, 1e-5)


def test_the_theory_of_a_varied_ecorr_has_its_mean_square(tmp_path):
    (psr,) = fg.make_array(1, ntoas=12, subbands=2, rng=0)
    ecorr, vary = signals.Ecorr(log10_ecorr=-7), {f"{psr.name}_ecorr_log10_ecorr": [-7.0, -6.0]}
    options = {"vary": vary, "white": "none", "bins": 3, "seed": 0}
    stored = fg.ensemble.run_ensemble([psr], ecorr, tmp_path / "e", 2, **options)
    epochs = np.unique(psr.toas)
    alpha, _ = integrals(epochs, epochs[0], np.ptp(epochs), 3)
    expected = (1e-14 + 1e-12) / 2 * np.sum(alpha**2, axis=0)
    assert_close(stored.statistics()["alpha_variance"].theory, expected, 1e-5)


def test_a_timing_fit_absorbs_part_of_the_ecorr():
    (psr,) = fg.make_array(1, ntoas=12, subbands=3, noisedict={"efac": 1.0}, rng=0)
    psr.toaerrs *= np.random.default_rng(0).uniform(0.5, 2, 36)
    table = analysis.term_table(fg.Simulation([psr], signals.Ecorr(log10_ecorr=-6)))
    (term,) = (term for term in table if term.name == "ecorr")
    design = psr.Mmat / psr.toaerrs[:, None]
    left = np.linalg.svd(design / np.linalg.norm(design, axis=0))[0][:, 8:] / psr.toaerrs[:, None]
    covariance = 1e-12 * np.equal.outer(psr.toas, psr.toas)
    expected = np.sqrt(np.trace(left.T @ covariance @ left) / np.sum(psr.toaerrs**-2.0))
    assert term.post_fit_rms == pytest.approx(expected, rel=1e-8, abs=0)
