"""Files as other packages and people write them."""

import numpy as np
import pytest
from helpers import YEAR, assert_close, power_law

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

T = 16.03 * YEAR
CENTRES, EDGES = np.arange(1, 15) / T, np.arange(0.5, 15) / T
ANGLES = {"cos_gwtheta": 0.3, "gwphi": 2.0, "cos_inc": -0.4, "psi": 0.7, "phase0": 1.1}


def read(folder, arrays, **options):
    np.savez(folder / "population.npz", **arrays)
    return fg.read_population(folder / "population.npz", **options)


def realizer_output():
    """As holodeck's `Realizer_SAM` returns it: one column of weights for each realisation."""
    f = np.tile(CENTRES, 3)
    z = np.repeat([0.5, -1.0, 1.0], 14)
    weights = np.random.default_rng(0).poisson(300, (42, 3)).astype(float)
    return {"vals": [np.full(42, 2e42), np.full(42, 0.5), z, f], "weights": weights}


def test_rows_with_no_redshift_emit_nothing(tmp_path):
    arrays = realizer_output()
    population = read(tmp_path, arrays, realisation=2)
    np.testing.assert_array_equal(population.weights, arrays["weights"][arrays["vals"][2] > 0, 2])
    with pytest.raises(fg.FileFormatError, match="0 to 2"):
        read(tmp_path, arrays, realisation=3)


def test_rows_at_the_centres_of_wider_bins_keep_those_bins(tmp_path):
    long = fg.make_array(2, Tobs=26, ntoas=30, rng=0)
    _, rest = read(tmp_path, realizer_output(), loudest=0).split(long)
    np.testing.assert_allclose(rest.params["edges"], EDGES)
    assert rest.params["hc"].all()
    rows = {"log10_fgw": np.linspace(-8.5, -7, 5), "log10_h": -17, "weights": 1e3, "loudest": 0}
    assert fg.signals.Population(**rows).split(long)[1].params["hc"].all()
    with pytest.warns(fg.FakeptaGWBWarning, match="stay empty"):
        fg.signals.Population(**rows, unresolved_hc=[1e-16]).split(long)


def test_a_library_with_no_duration(tmp_path):
    library = {"fobs": CENTRES, "gwb": np.full((14, 2), 1e-15)}
    np.testing.assert_allclose(read(tmp_path, library).edges, EDGES)
    uneven = library | {"fobs": np.geomspace(1e-9, 1e-7, 14)}
    with pytest.raises(fg.FileFormatError, match="Give edges"):
        read(tmp_path, uneven)
    for arrays in (uneven, {"gwb": library["gwb"]}):
        np.testing.assert_array_equal(read(tmp_path, arrays, edges=2 * EDGES).edges, 2 * EDGES)


def test_a_total_strain_is_a_gaussian_background(tmp_path, psrs):
    strain = 1e-14 * np.arange(1, 15.0) ** (-2 / 3)
    population = read(tmp_path, {"fobs": CENTRES, "gwb": strain[:, None]})
    options = {"years": 2, "step": 10, "count": 20, "false_alarm": 0.2, "rng": 0}
    found = fg.analysis.forecast(psrs, population, **options)
    expected = fg.analysis.forecast(psrs, fg.Background.binned(EDGES, hc=strain), **options)
    np.testing.assert_allclose(found.expected_snr, expected.expected_snr, rtol=1e-9)
    assert fg.analysis.OptimalStatistic(psrs, population).expected_snr() > 0
    flags = [
        "--array",
        "4",
        "--years",
        "1",
        "--step",
        "20",
        "--false-alarm",
        "0.2",
        "--count",
        "5",
        "--seed",
        "1",
    ]
    file, out = str(tmp_path / "population.npz"), str(tmp_path / "out")
    assert main(["forecast", *flags, "--population", file, "--out", out]) == 0


def test_columns_in_an_npz_file(tmp_path):
    columns = {"log10_fgw": [-8.0, -7.5], "log10_h": [-15.0, -16.0], "weights": [2.0, 5.0]}
    population = read(tmp_path, columns | {"redshift": [0.1, 0.2], "tref": 4.6e9})
    assert population.weights.tolist() == [2, 5] and population.tref == 4.6e9
    with pytest.raises(fg.FileFormatError, match="Did you mean 'weights'"):
        read(tmp_path, {"log10_fgw": [-8.0], "log10_h": [-15.0], "weight": [2.0]})


def test_further_columns_of_a_table_are_left_out(tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("id,log10_fgw,log10_h,redshift\n1,-8,-15,0.4\n2,-7.5,-16,\n")
    assert fg.read_population(file).log10_h.tolist() == [-15, -16]
    file.write_text("log10_fgw,log10_h,count,P_orb (yr)\n-8,-15,30,6.3\n")
    with pytest.warns(fg.FakeptaGWBWarning, match="count, P_orb.* left out"):
        assert fg.read_population(file).weights is None


def test_our_own_table_of_binaries_reads_back(tmp_path, psrs):
    options = ({}, {"log10_mc": 9.0}, {"log10_mc": 9.2, "evolve": False})
    binaries = [
        fg.signals.Binary(log10_fgw=-8 + i / 10, log10_h=-14, name=f"cw{i}", **own, **ANGLES)
        for i, own in enumerate(options)
    ]
    mock = fg.mock_array(psrs, binaries, white="none", rng=1)
    population = fg.read_population(fg.save_array(mock, tmp_path / "mock") / "binaries.csv")
    assert_close(fg.Simulation(psrs, population).mean(0), mock[0].residuals, 1e-9)


@pytest.mark.parametrize("method", ["exact", "periodic"])
def test_a_spectrum_may_run_beyond_the_band(tmp_path, psrs, method):
    def background(f, **band):
        np.savetxt(tmp_path / "psd.txt", np.transpose([f, power_law(f)]), header="f_Hz psd")
        f_psd, custom_psd = fg.read_spectrum(tmp_path / "psd.txt")
        return fg.Background("custom", f_psd=f_psd, custom_psd=custom_psd, **band)

    def covariance(signal):
        return fg.Simulation(psrs, signal, method=method, white="none").covariance(0)

    f, band = 10.0 ** np.arange(-18, 2.1, 0.25), {"f_min": 0.99e-9, "f_max": 1.01e-7}
    expected = covariance(background(f[(f > 5e-10) & (f < 2e-7)], **band))
    assert_close(covariance(background(f, **band)), expected, 1e-9)
    for missing in band:
        with pytest.raises(fg.InputError, match=missing):
            covariance(background(f, **band | {missing: None}))


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("freq,log10_rho", 1),
        ("frequency (nHz),log10(rho)", 1e-9),
        ("f_Hz,log10rho", 1),
        ("nu [Hz],gw_log10_rho", 1),
    ],
)
def test_a_binned_spectrum_has_the_headings_of_any_other(tmp_path, heading, unit):
    rows = np.transpose([CENTRES / unit, np.linspace(-6, -8, 14)])
    np.savetxt(tmp_path / "bins.csv", rows, delimiter=",", header=heading, comments="")
    found = fg.read_binned_spectrum(tmp_path / "bins.csv").params
    np.testing.assert_allclose(found["edges"], EDGES)
    np.testing.assert_allclose(found["log10_rho"], rows[:, 1])


@pytest.mark.parametrize(
    "heading", ["freq_low_nHz,freq_high_nHz,characteristic strain", "fmin (nHz),fmax (nHz),h_c"]
)
def test_edges_have_them_too(tmp_path, heading):
    (tmp_path / "bins.csv").write_text(f"{heading}\n1,2,1e-15\n2,5,2e-15\n5,1e11,1e-20\n")
    found = fg.read_binned_spectrum(tmp_path / "bins.csv").params
    np.testing.assert_allclose(found["edges"], [1e-9, 2e-9, 5e-9])
    np.testing.assert_allclose(found["hc"], [1e-15, 2e-15])
