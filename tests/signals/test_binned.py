"""A spectrum given bin by bin keeps each bin's power."""

import numpy as np
import pytest
from helpers import START, T15, assert_close, bare_pulsars, dense_rule, kernel

import fakepta_gwb as fg

EDGES = (np.arange(9) + 0.5) / T15
MIDDLE = np.arange(1, 9) / T15
PSD = np.array([3e-5, 0, 2e-7, 1e-9, 4e-6, 1e-9, 0, 2e-9])
TOAS = START + np.linspace(0, T15, 40)
H100 = 1e5 / 3.085677581491367e22
SPELLINGS = {
    "psd": PSD,
    "hc": np.sqrt(12 * np.pi**2 * MIDDLE**3 * PSD),
    "omega": 8 * np.pi**4 * MIDDLE**5 * PSD / H100**2,
    "log10_rho": np.log10(PSD / T15, where=PSD > 0, out=np.full(8, -np.inf)) / 2,
}


def covariance(background, method="exact"):
    return fg.Sampler(bare_pulsars([[0, 0, 1]], TOAS), background, method).covariance(0, 0)


@pytest.mark.parametrize("edges", [None, EDGES])
@pytest.mark.parametrize("quantity", SPELLINGS)
def test_the_covariance_is_the_integral_of_the_steps(quantity, edges):
    f, weights = dense_rule(EDGES[0], EDGES[-1], EDGES)
    expected = kernel(TOAS, TOAS, f, weights * PSD[np.searchsorted(EDGES, f) - 1]).real
    background = fg.Background.binned(edges, **{quantity: SPELLINGS[quantity]})
    assert_close(covariance(background), expected, 1e-11)


def test_periodic_puts_each_variance_at_the_midpoint_of_uneven_bins():
    edges, psd = np.array([1e-9, 2e-9, 7e-9, 2e-8]), np.array([1e-4, 1e-6, 1e-7])
    expected = kernel(TOAS, TOAS, np.array([1.5e-9, 4.5e-9, 1.35e-8]), psd * np.diff(edges)).real
    assert_close(covariance(fg.Background.binned(edges, psd=psd), "periodic"), expected, 1e-11)


@pytest.mark.parametrize("method", ["exact", "full", "diagonal", "periodic"])
def test_every_method_has_the_share_of_a_lone_bin_that_the_window_leaves(method):
    lone = fg.Background.binned(psd=np.eye(8)[4] * 1e-6)
    bins = fg.Sampler(bare_pulsars([[0, 0, 1]], TOAS), lone, method).bin_covariance()
    share = (bins.alpha_alpha + bins.beta_beta)[4, 0, 0] / 2 / (1e-6 / T15)
    assert share == pytest.approx(1 if method == "periodic" else 0.77, abs=0.01)


@pytest.mark.parametrize("method", ["exact", "periodic"])
def test_a_saved_mock_is_modelled_by_enterprise(enterprise, tmp_path, method):
    background = fg.Background.binned(log10_rho=SPELLINGS["log10_rho"])
    psrs = fg.make_array(2, ntoas=40, noisedict={"efac": 1.0}, rng=0)
    mock = fg.mock_array(psrs, background, method=method, rng=1)
    mock = fg.load_array(fg.save_array(mock, tmp_path / "mock"))
    expected = fg.Sampler(psrs, background, method).covariance(0, 0)
    for options in ({}, {"method": method, "components": 8}):
        pta = fg.enterprise_model(mock, orf="curn", **options)
        values = {"gw_log10_scale": 0.0}
        basis, phi = pta.get_basis(values)[0], pta.get_phi(values)[0]
        assert_close((basis * phi) @ basis.T, expected, 1e-7)
    fg.analysis.plot_overview(mock).clear()


def test_a_bin_can_vary_in_an_ensemble(tmp_path):
    psrs, rho = fg.make_array(2, ntoas=30, rng=0), np.array([-6.0, -np.inf, -7.0])
    vary = {"gw_log10_rho_2": [-7.0, -5.5, -8.0]}
    stored = fg.ensemble.run_ensemble(
        psrs, fg.Background.binned(log10_rho=rho), tmp_path / "e", 3, seed=4, vary=vary
    )
    loud = fg.Background.binned(log10_rho=[-6.0, -np.inf, -5.5])
    expected = fg.Sampler(psrs, loud).residuals(1, 4, start=1)[0]
    assert_close(stored.residuals(1, 2)[0], expected, 1e-9)


def test_a_moving_observer_sees_the_slope_between_the_bins():
    psrs, sky = bare_pulsars([[0, 0, 1], [0, 1, 0]], TOAS), fg.KinematicDipole(0.1, [0, 0, 1])
    background = fg.Background.binned(psd=1e-6 * np.arange(1.0, 9) ** -3, orf=sky)
    sampler = fg.Sampler(psrs, background)
    ratio = sampler.covariance(0, 0)[0, 0] / (1e-6 * np.sum(np.arange(1.0, 9) ** -3) / T15)
    assert ratio == pytest.approx(sky.correlations(psrs, 3)[0][0, 0], rel=1e-9)


@pytest.mark.parametrize("table", [PSD, np.arange(1.0, 9) ** -4 * [1, 1, 1, 4, 1, 1, 1, 1]])
def test_a_jagged_table_points_to_binned(table):
    with pytest.warns(fg.FakeptaGWBWarning, match="Background.binned"):
        covariance(fg.Background("custom", custom_psd=table))


def test_a_smooth_table_with_a_knee_gets_no_warning():
    k = np.arange(1.0, 9)
    assert covariance(fg.Background("custom", custom_psd=1e-6 / (1 + (k / 2) ** 6))).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "takes one of"),
        ({"psd": [1.0], "hc": [1e-15]}, "takes one of"),
        ({"psd": [1.0, -1.0]}, "negative"),
        ({"hc": [-15.0]}, "logarithm"),
        ({"log10_rho": [1e-7]}, "logarithm"),
        ({"log10_rho": [np.nan]}, "logarithm"),
        ({"psd": [1.0], "edges": [1e-9, 2e-9, 3e-9]}, "2 edges, not 3"),
        ({"psd": [1.0], "edges": [1.0, 2.0]}, "in Hz"),
        ({"psd": [1.0], "edges": [2e-9, 1e-9]}, "rising"),
        ({"psd": [1.0], "gamma": 3}, "gamma"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Background.binned(**arguments)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("f_nHz,h_c", [1e9 * MIDDLE, SPELLINGS["hc"]]),
        ("f,log10_rho", [MIDDLE, SPELLINGS["log10_rho"].clip(-30)]),
        (
            "f_low (nHz),f_high (nHz),h2omega",
            [1e9 * EDGES[:-1], 1e9 * EDGES[1:], SPELLINGS["omega"]],
        ),
    ],
)
def test_a_file_gives_the_same_bins(tmp_path, header, columns):
    rows = np.transpose(columns)[::-1]
    np.savetxt(tmp_path / "s.csv", rows, delimiter=",", header=header, comments="")
    read = fg.read_binned_spectrum(tmp_path / "s.csv")
    assert_close(covariance(read), covariance(fg.Background.binned(psd=PSD)), 1e-10)


def test_a_file_of_uneven_frequencies_needs_its_edges(tmp_path):
    (tmp_path / "s.csv").write_text("f,psd\n1e-9,1e-4\n2e-9,1e-5\n8e-9,1e-7\n")
    with pytest.raises(fg.FileFormatError, match="f_low and f_high"):
        fg.read_binned_spectrum(tmp_path / "s.csv")
