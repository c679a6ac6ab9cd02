"""Populations conserve power, however many binaries are resolved."""

import csv

import numpy as np
import pytest
from helpers import T15, assert_close, assert_unit_chi_squared, hd_matrix, random_directions

import fakepta_gwb as fg
from fakepta_gwb.signals import Population

QUIET = {"white": "none", "red": "none"}
ROWS = {
    "log10_fgw": np.log10(np.array([0.2, 1.1, 1.2, 1.3, 2.9, 3.2, 6.0]) / T15),
    "log10_h": np.array([-16.5, -15.0, -15.4, -16.0, -14.6, -15.0, -14.5]),
    "log10_mc": 9.0,
    "weights": np.array([3.0, 2.5, 4.0, 300.0, 0.4, 6.0, 1.0]),
}
PSRS = fg.make_array(random_directions(4, 3), ntoas=150, rng=0)


def square(log10_fgw, log10_h):
    return 1.6 * 100.0**log10_h / (12 * np.pi**2 * 100.0**log10_fgw)


TOTAL = ROWS["weights"] @ square(ROWS["log10_fgw"], ROWS["log10_h"])


def variance(binaries, rest):
    resolved = sum(square(binary.log10_fgw, binary.log10_h) for binary in binaries)
    return resolved + (fg.Sampler(PSRS, rest).covariance(0, 0)[0, 0] if rest else 0)


@pytest.mark.parametrize(("loudest", "count"), [(0, 0), (1, 4), (3, 10), (10, 20), (None, 316)])
def test_power_is_conserved(loudest, count):
    binaries, rest = Population(**ROWS, loudest=loudest).split(PSRS, 1)
    assert len(binaries) == count == len({binary.gwphi for binary in binaries})
    assert variance(binaries, rest) == pytest.approx(TOTAL, rel=1e-11, abs=0)


def test_the_loudest_are_ranked_by_the_strain_of_one_binary():
    binaries, rest = Population(**ROWS, loudest=3).split(PSRS, 1)
    strains = [binary.log10_h for binary in binaries]
    assert strains == [-16.5] * 3 + [-15.0, -15.0, -15.4] + [-15.0] * 3 + [-14.5]
    np.testing.assert_allclose(rest.params["edges"] * T15, [0.125, 0.25, *np.arange(7) + 0.5])


def test_the_unresolved_strain_adds_to_the_bins_from_the_first_harmonic():
    population = Population(**ROWS, unresolved_hc=[0, 3e-15])
    added = 9e-30 / (12 * np.pi**2 * (2 / T15) ** 3) / T15
    assert variance(*population.split(PSRS, 0)) == pytest.approx(TOTAL + added, rel=1e-11, abs=0)


@pytest.mark.parametrize(("loudest", "poisson"), [(0, False), (2, False), (None, False), (2, True)])
def test_mean_power_and_correlations_do_not_depend_on_loudest(loudest, poisson):
    psrs = fg.make_array(random_directions(4, 3), ntoas=24, rng=0)
    for psr, distance in zip(psrs, (0.7, 1.3, 2.1, 3.4), strict=True):
        psr.pdist = (distance, 0.1)
    population = Population(**ROWS, loudest=loudest, evolve=False, poisson=poisson)
    draws = np.array(
        fg.Simulation(psrs, population, **QUIET).residuals(400 if poisson else 2000, 5)
    )
    products = np.einsum("ant,bnt->nab", draws, draws) / draws.shape[2] / TOTAL
    error = products.std(axis=0) / np.sqrt(len(products))
    expected = hd_matrix(np.array([psr.pos for psr in psrs]))
    assert error.max() < 0.07 and (np.abs(products.mean(axis=0) - expected) < 4.5 * error).all()


def test_poisson_counts_have_the_weight_as_mean_and_variance():
    population = Population(
        log10_fgw=[-8.0], log10_h=[-15.0], weights=[3.5], loudest=None, poisson=True
    )
    counts = np.array([len(population.split(PSRS[:1], seed)[0]) for seed in range(600)])
    assert abs(counts.mean() - 3.5) < 4.5 * np.sqrt(3.5 / 600)
    assert_unit_chi_squared(np.sum((counts - 3.5) ** 2) / 3.5, 600)


@pytest.mark.parametrize("poisson", [False, True])
def test_split_mock_batch_and_ensemble_agree(tmp_path, poisson):
    repeated = {k: np.repeat(v, 30) if np.ndim(v) else v for k, v in ROWS.items()}
    population = Population(**repeated, loudest=3, poisson=poisson)
    mock = fg.mock_array(PSRS, population, **QUIET, rng=7)
    binaries, rest = population.split(PSRS, 7)
    parts = fg.mock_array(PSRS, [*binaries, rest], **QUIET, rng=7)
    stored = fg.ensemble.run_ensemble(PSRS, population, tmp_path / "e", 70, seed=7)
    assert len((tmp_path / "e" / ".zattrs").read_bytes()) < 5000
    stored = fg.ensemble.Ensemble(stored.path)
    for index, psr in enumerate(mock):
        assert_close(parts[index].residuals, psr.residuals, 1e-8)
        assert_close(stored.residuals(0, 1)[index][0], psr.residuals, 1e-8)
    assert [b.arguments for b in stored.binaries(0)] == [b.arguments for b in binaries]
    assert_close(stored.pulsars(69)[2].residuals, stored.residuals(69, 70)[2][0], 1e-8)
    assert stored.binaries(69)[0].gwphi != binaries[0].gwphi
    with pytest.raises(fg.InputError, match="different settings"):
        louder = Population(**repeated | {"weights": 5.0}, loudest=3, poisson=poisson)
        fg.ensemble.run_ensemble(PSRS, louder, tmp_path / "e", 70, seed=7)


def test_a_saved_mock_lists_its_binaries_and_can_remove_them(tmp_path):
    population = Population(**ROWS, loudest=None, name="=sum(A1)")
    mock = fg.mock_array(PSRS, population, **QUIET, rng=2)
    folder = fg.save_array(mock, tmp_path / "mock")
    loaded, (binaries, _) = fg.load_array(folder), population.split(PSRS, 2)
    found = fg.analysis.injected_binaries(loaded)
    assert [b.arguments for b in found] == [b.arguments for b in binaries]
    rows = list(csv.DictReader((folder / "binaries.csv").read_text().splitlines()))
    assert [float(row["psi"]) for row in rows] == [binary.psi for binary in binaries]
    assert rows[0]["name"] == "'=sum(A1)_0"
    again = fg.read_population(folder / "binaries.csv", loudest=None)
    alone = mock[1].residuals - mock[1].reconstruct_signal("=sum(A1)_common")
    assert_close(fg.mock_array(PSRS, again, **QUIET)[1].residuals, alone, 1e-9)
    loaded[1].remove_signal("=sum(A1)")
    assert not loaded[1].signal_model
    assert np.abs(loaded[1].residuals).max() < 1e-9 * mock[1].residuals.std()
    fg.save_array(mock, folder, overwrite=True)


def test_many_binaries_are_stored_once_and_their_loss_is_reported(tmp_path):
    mock = fg.mock_array(PSRS, Population(**ROWS, loudest=None), **QUIET, rng=2)
    (fg.save_array(mock, tmp_path / "mock") / "shared_arrays.npz").unlink()
    with pytest.warns(fg.FakeptaGWBWarning, match="its binaries"):
        loaded = fg.load_array(tmp_path / "mock")
    assert fg.analysis.injected_binaries(loaded) == []
    assert_close(loaded[0].reconstruct_signal("population"), mock[0].residuals, 1e-9)


def test_the_picture_shows_the_strain_of_each_bin_and_binary():
    rows = {"log10_fgw": np.log10([2 / T15] * 2), "log10_h": [-15.0, -16.0], "weights": [1, 44]}
    mock = fg.mock_array(PSRS, Population(**rows, loudest=1), **QUIET, rng=2)
    figure = fg.analysis.plot_overview(mock)
    (ax,) = [ax for ax in figure.axes if ax.get_ylabel() == "Characteristic strain"]
    single = np.sqrt(1.6 * 2) * 1e-15
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [single])
    np.testing.assert_allclose(ax.patches[0].get_data().values[1], 1.2 * single)
    figure.clear()


@pytest.mark.parametrize("poisson", [False, True])
def test_mergers_are_counted_once(poisson):
    rows = {"log10_fgw": [-7.0], "log10_mc": [10.0], "log10_dist": [3.0], "weights": [50]}
    with pytest.warns(fg.FakeptaGWBWarning, match="Of the 2 .* 2 will merge") as said:
        simulation = fg.Simulation(PSRS, Population(**rows, loudest=2, poisson=poisson), **QUIET)
        assert np.isfinite(simulation.residuals(3, 0)).all()
    assert len(said) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": -ROWS["weights"]}, "row 0 .* negative"),
        ({"weights": [1, 2]}, "7 rows"),
        ({"log10_mc": 42.0}, "in suns"),
        ({"psi": 0.3}, "own angles"),
        ({"edges": [1e-9, 1e-8]}, "outside the edges"),
        ({"edges": np.array([0.3, 13]) / T15}, "orbital"),
        ({"edges": [1e-10, 1e-7], "unresolved_hc": [0, 0]}, "3 edges"),
        ({"loudest": -1}, "loudest"),
        ({"weights": 1e6, "loudest": None}, "smaller loudest"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(fg.InputError, match=message):
        Population(**ROWS | changes).split(PSRS)
