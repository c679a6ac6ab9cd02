import numpy as np
import pytest
from helpers import LAW, T15, YEAR, bare_pulsars, dense_rule, power_law, reference
from hypothesis import given
from hypothesis import strategies as st

import fakepta_gwb as fg
from fakepta_gwb import transfer
from fakepta_gwb.model.quadrature import band_rule

PAIRS = ("alpha", "beta", "alpha_beta", "beta_alpha")


@pytest.mark.parametrize(
    "row", reference("transfer_functions")["values"], ids=lambda r: str(r["fT"])
)
def test_reference_values(row):
    f, j, k = row["fT"], row["j"], row["k"]
    values = {name: getattr(transfer, name)(f, j, k, 1.0) for name in PAIRS}
    values |= {"dc": transfer.dc(f, 1.0), "alpha_dc": transfer.alpha_dc(f, k, 1.0)}
    values["beta_dc"] = transfer.beta_dc(f, k, 1.0)
    for name, value in values.items():
        assert value == pytest.approx(row[name], rel=1e-8, abs=1e-30), name


def test_small_frequencies_keep_their_digits():
    x = 1e-9
    assert transfer.alpha(x, 2, 3, 1.0) == pytest.approx(4 * x**2 / 6, rel=1e-12, abs=0)
    assert transfer.dc(x, 1.0) == pytest.approx(4 * np.pi**2 * x**2, rel=1e-12, abs=0)
    assert transfer.beta_dc(x, 1, 1.0) == pytest.approx(-4 / 3 * np.pi**2 * x**4, rel=1e-12, abs=0)
    assert transfer.dc(0.0, 1.0) == transfer.beta(0.0, 1, 1, 1.0) == 0


def test_on_bin_frequencies_broadcast_to_the_identity():
    k = np.arange(1, 40)
    values = transfer.alpha(k[:, None] / T15, k, k, T15)
    np.testing.assert_allclose(values, np.eye(39), atol=1e-13)


def test_exponential_basis_gives_the_same_functions():
    x, j, k = np.linspace(0.1, 6, 50), 2, 3
    expected = 4 * (-1) ** (j + k) * j * k / ((x + j) * (x + k)) * transfer.exponential(x, j, k, 1)
    np.testing.assert_allclose(transfer.alpha(x, j, k, 1.0), expected, atol=1e-15)


@pytest.mark.parametrize(
    "arguments", [(1e-9, 0, 1, T15), (1e-9, 1.5, 1, T15), (-1e-9, 1, 1, T15), (1e-9, 1, 1, 0)]
)
def test_bad_arguments(arguments):
    with pytest.raises(fg.InputError):
        transfer.alpha(*arguments)


def test_fourier_covariance_matches_the_reference():
    covariance = fg.Background(f_min=1e-9, f_max=1e-7, **LAW).fourier_covariance(T15)
    assert covariance.alpha_alpha.shape == (47, 47)
    for row in reference("paper_covariance")["bins"]:
        for name in ("alpha_alpha", "beta_beta", "alpha_beta", "beta_alpha"):
            value = getattr(covariance, name)[row["j"] - 1, row["k"] - 1]
            assert value == pytest.approx(row[name], rel=1e-8, abs=0)


def test_dc_terms_match_direct_integration():
    covariance = fg.Background(**LAW).fourier_covariance(T15)
    f, weights = dense_rule(1e-9, 1e-7)
    u, w = np.polynomial.legendre.leggauss(200)
    u = (u + 1) / 2
    pinned = np.exp(2j * np.pi * np.outer(f * T15, u)) - 1
    power, dc = weights * power_law(f), pinned @ w
    for name, wave in (
        ("dc", 1 + 0 * u),
        ("alpha_dc", np.sin(6 * np.pi * u)),
        ("beta_dc", np.cos(6 * np.pi * u)),
    ):
        expected = power @ (dc.conj() * (pinned @ (w * wave))).real
        value = covariance.dc if name == "dc" else getattr(covariance, name)[2]
        assert value == pytest.approx(expected, rel=1e-9, abs=0)


def test_time_covariance_matches_the_reference():
    lags = reference("paper_covariance")["lags"]
    psrs = bare_pulsars([[0, 0, 1], [1, 0, 0]], [row["lag_yr"] * YEAR for row in lags])
    sky = fg.KinematicDipole(0.1, [0, 1, 0], polarization=1.0)
    gamma_i, gamma_v = (matrix[0, 1] for matrix in sky.correlations(psrs))
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW))
    expected = [gamma_i * row["cos"] + gamma_v * row["sin"] for row in lags]
    np.testing.assert_allclose(sampler.covariance(0, 1)[0], expected, rtol=1e-8)


@given(st.floats(-4, 1.5), st.floats(-1, 2.4), st.floats(-8, 8))
def test_quadrature_holds_for_any_band_and_index(log_low, log_width, gamma):
    low = 10**log_low
    high = low + 10**log_width
    f, power = band_rule(lambda f: f**-gamma, low, high, 1.0, None)
    x, w = dense_rule(low, high, panels=1000)
    lags = 2j * np.pi * np.array([[0], [0.4], [0.9], [0.99], [1]])
    assert (np.diff(f) > 0).all()
    assert (
        np.abs(np.exp(lags * f) @ power - np.exp(lags * x) @ (w * x**-gamma)).max()
        < 1e-12 * power.sum()
    )
