"""holodeck's files and plain tables."""

from pathlib import Path

import numpy as np
import pytest
from helpers import REAL_DATA, needs_real_data, reference

import fakepta_gwb as fg

EDGES = np.array([1e-9, 3e-9, 5e-9])
GRAMS = 1.98841e33
LIBRARY = {
    "fobs_edges": EDGES,
    "hc_ss": np.array([[[1e-15, 0], [2e-15, 1e-15]], [[0, 0], [4e-16, 0]]]),
    "hc_bg": np.array([[3e-15, 4e-15], [1e-15, 2e-15]]),
    "sspar": np.array([2e9 * GRAMS, 1.0, 3.0, 0.5])[:, None, None, None] * np.ones((2, 2, 2)),
}
SAMPLES = {"vals": np.array([[2e9 * GRAMS], [1.0], [1.0], [1.5e-9]]), "weights": np.array([7.5])}


def read(folder, arrays, **options):
    np.savez(folder / "p.npz", **{k: v for k, v in arrays.items() if v is not None})
    return fg.read_population(folder / "p.npz", **options)


@needs_real_data
@pytest.mark.parametrize("name", reference("binaries")["population_variance"])
def test_the_samples_have_their_reference_variance(name):
    psrs = fg.make_array(1, ntoas=3, rng=0)
    population = fg.read_population(REAL_DATA / "populations" / name, evolve=False)
    binaries, rest = population.split(psrs, 0)
    total = sum(2 / (15 * np.pi**2) * 100 ** (b.log10_h - b.log10_fgw) for b in binaries)
    total += fg.Sampler(psrs, rest).covariance(0, 0)[0, 0]
    assert total / reference("binaries")["population_variance"][name] == pytest.approx(1, abs=1e-5)


def assert_second_realisation(population):
    f = np.array([2e-9, 2e-9, 4e-9])
    np.testing.assert_allclose(10**population.log10_fgw, f)
    strain = np.sqrt(1.6 * 100**population.log10_h * f / 2e-9)
    np.testing.assert_allclose(strain, [2e-15, 1e-15, 4e-16])
    np.testing.assert_allclose(10**population.log10_mc, 2e9 * 2**-1.2 * 1.5, rtol=1e-5)
    np.testing.assert_array_equal(population.unresolved_hc, [4e-15, 2e-15])
    assert population.loudest is None


@pytest.mark.parametrize(
    "bins",
    [
        {},
        {"fobs_edges": None, "fobs_orb_edges": EDGES / 2},
        {"fobs_edges": None, "fobs": [2e-9, 4e-9], "dur": 5e8},
    ],
)
def test_loud_binaries_with_each_way_of_giving_bins(tmp_path, bins):
    assert_second_realisation(read(tmp_path, LIBRARY | bins, realisation=1))


def test_a_combined_library(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "library.hdf5", "w") as file:
        for key, values in LIBRARY.items():
            file[key] = values if key == "fobs_edges" else [np.nan * values, values]
    assert_second_realisation(
        fg.read_population(tmp_path / "library.hdf5", realisation=1, sample=1)
    )
    for sample, message in ((0, "failed run"), (2, "no sample 2")):
        with pytest.raises(fg.FileFormatError, match=message):
            fg.read_population(tmp_path / "library.hdf5", sample=sample)


def test_a_total_strain_is_a_remainder_alone(tmp_path):
    population = read(tmp_path, {"fobs_edges": EDGES, "gwb": LIBRARY["hc_bg"]})
    binaries, rest = population.split(fg.make_array(1, rng=0))
    assert binaries == []
    np.testing.assert_allclose(rest.params["hc"], [3e-15, 1e-15])


def test_samples_get_their_distance_from_the_cosmology_of_holodeck(tmp_path):
    z = np.linspace(0, 1, 2001)
    distance = 2 * 299792.458 / 69.33 * np.trapezoid((0.288 * (1 + z) ** 3 + 0.712) ** -0.5, z)
    population = read(tmp_path, SAMPLES, loudest=2)
    assert 10 ** population.log10_dist[0] == pytest.approx(distance, rel=1e-6)
    assert 10 ** population.log10_mc[0] == pytest.approx(4e9 * 2**-1.2, rel=1e-5)
    assert (population.weights[0], population.loudest) == (7.5, 2)


def test_a_binary_with_no_redshift_does_not_evolve(tmp_path):
    properties = LIBRARY["sspar"].copy()
    properties[3, 1] = -1
    with pytest.warns(fg.FakeptaGWBWarning, match="1 of the 3"):
        population = read(tmp_path, LIBRARY | {"sspar": properties}, realisation=1)
    binaries, _ = population.split(fg.make_array(1, rng=0))
    assert [binary.log10_mc is None for binary in binaries] == [False, False, True]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "ran")], object)
    assert len(read(tmp_path, LIBRARY | {"output": trap})) == 1
    with pytest.raises(fg.FileFormatError, match="no array of numbers"):
        read(tmp_path, LIBRARY | {"hc_bg": trap})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"fail": "no memory"}, {}, "failed holodeck run"),
        ({"other": [1]}, {}, "'other'"),
        (LIBRARY | {"fobs_edges": None}, {}, "bins need"),
        (LIBRARY | {"fobs_orb_edges": EDGES}, {}, "twice"),
        (LIBRARY | {"fobs_edges": EDGES[1:]}, {}, "2 bins"),
        (LIBRARY, {"realisation": 2}, "0 to 1"),
        (LIBRARY, {"sample": 1}, "no combined library"),
        (SAMPLES | {"weights": [-1.0]}, {}, "negative"),
        (SAMPLES | {"vals": [[2e9], [1], [1], [2e-9]]}, {}, "grams"),
        (SAMPLES | {"vals": [[2e42], [3], [1], [2e-9]]}, {}, "mass ratio"),
        (SAMPLES | {"fobs_orb_edges": [1e-9, 2e-9]}, {}, "orbital"),
    ],
)
def test_bad_files(tmp_path, arrays, options, message):
    with pytest.raises(fg.FileFormatError, match=rf"p\.npz.*{message}"):
        read(tmp_path, arrays, **options)


def test_a_table_may_have_notes_and_other_spellings(tmp_path):
    (tmp_path / "p.csv").write_text("Log10 Fgw;LOG10_H;note;Weights\n-8,5;-15;checked;2,5\n")
    rows = fg.read_population(tmp_path / "p.csv")
    assert (rows.log10_fgw, rows.log10_h, rows.weights) == (-8.5, -15, 2.5)


def test_a_cut_file(tmp_path):
    read(tmp_path, LIBRARY)
    (tmp_path / "p.npz").write_bytes((tmp_path / "p.npz").read_bytes()[:300])
    with pytest.raises(fg.FileFormatError, match="damaged"):
        fg.read_population(tmp_path / "p.npz")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log10_forb,log10_h\n-8,-15", "orbital"),
        ("log10_fgw,log10_hh\n-8,-15", "Did you mean 'log10_h'"),
        ("log10_fgw,log10_h,weights\n-8,-15,-2", "negative"),
        ("log10_fgw,log10_mc,log10_dist\n-8,42,3", "in suns"),
        ("log10_h,weights\n-15,1", "log10_fgw"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(fg.FileFormatError, match=message):
        fg.read_population(tmp_path / "p.csv")
