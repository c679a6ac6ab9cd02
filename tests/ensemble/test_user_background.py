"""A spectrum given as a function: its quantities, and what a store keeps of it."""

import numpy as np
import pytest
from helpers import assert_close

import fakepta_gwb as fg
from fakepta_gwb.ensemble import Ensemble, Uniform, run_ensemble

YEARLY = 1 / (365.25 * 86400)
HUBBLE = 1e5 / 3.0856775814913673e22  # 100 km/s/Mpc, in Hz


def strain(f, size=2e-15):
    return size * (f / YEARLY) ** (-2 / 3)


def h2omega(f, size=2e-15):
    return 2 * np.pi**2 * (f * strain(f, size) / HUBBLE) ** 2 / 3


@pytest.fixture
def psrs():
    return fg.make_array(2, ntoas=20, rng=1)


@pytest.mark.parametrize(
    "function, options",
    [
        (lambda f: strain(f) ** 2 / (12 * np.pi**2 * f**3), {}),
        (strain, {"quantity": "strain"}),
        (h2omega, {"quantity": "h2omega"}),
        (lambda f: h2omega(f) / 0.7**2, {"quantity": "omega", "h": 0.7}),
    ],
    ids=["psd", "strain", "h2omega", "omega"],
)
def test_every_quantity_gives_the_same_power_law(psrs, function, options):
    expected = fg.Simulation(psrs, fg.Background(log10_A=np.log10(2e-15), gamma=13 / 3))
    found = fg.Simulation(psrs, fg.Background(function, **options))
    assert_close(found.covariance(0, 1), expected.covariance(0, 1), 1e-6)


def run(psrs, function, path, count):
    background = fg.Background(function, quantity="h2omega", size=2e-15)
    vary = {"gw_size": Uniform(1e-15, 4e-15)}
    return run_ensemble(psrs, background, path, count, seed=1, vary=vary, output="coefficients")


def test_a_store_is_exported_without_the_function(psrs, tmp_path):
    calls = []

    def function(f, size):
        calls.append(size)
        return h2omega(f, size)

    run(psrs, function, tmp_path / "e", 3)
    calls.clear()
    store = Ensemble(tmp_path / "e")
    exported = fg.load_array(store.export(2, tmp_path / "exported"))
    assert not calls

    size = store.parameters()["gw_size"][2]
    background = fg.Background(h2omega, quantity="h2omega", size=size)
    expected = fg.Simulation(psrs, background, white="none").mock(rng=1, index=2)
    assert_close(exported[1].residuals, expected[1].residuals, 1e-9)


def test_resuming_needs_a_function_with_the_same_values(psrs, tmp_path):
    def same_at_the_default(f, size):
        return h2omega(f, 2e-15)

    run(psrs, h2omega, tmp_path / "e", 2)
    for other in (lambda f, size: 2 * h2omega(f, size), same_at_the_default):
        with pytest.raises(fg.InputError, match="gw"):
            run(psrs, other, tmp_path / "e", 4)
    assert len(run(psrs, lambda f, size: h2omega(f, size), tmp_path / "e", 4)) == 4


def test_an_argument_with_the_name_of_the_band_is_reported():
    with pytest.warns(fg.FakeptaGWBWarning, match="f_max sets the band"):
        fg.Background(lambda f, f_max=1e-8: strain(f / f_max), f_max=3e-8)
