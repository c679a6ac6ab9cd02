"""Every published noise term, against reference values, enterprise and real residuals."""

import json
import warnings

import numpy as np
import pytest
from helpers import (
    DAY,
    REAL_DATA,
    assert_close,
    assert_covariance,
    assert_unit_chi_squared,
    needs_real_data,
    reference,
)
from matplotlib.figure import Figure

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.cli.main import main
from fakepta_gwb.ensemble import Uniform, run_ensemble

REFERENCE = reference("noise_terms")
TERMS = REFERENCE["terms"]
DR3 = {key: v for term in TERMS if term["release"] == "ppta_dr3" for key, v in term["keys"].items()}
MARKS = {
    "ppta_dr3": {"basis_ecorr_all_uwl_log10_ecorr": -np.inf},
    "meerkat": {"KAT_MKBF_efac": 0.0},
}


def pulsar(values, release="ppta_dr3", efac=0.0):
    x, y, z = REFERENCE["pos_t"]
    angles = np.arccos(z), np.arctan2(y, x) % (2 * np.pi)
    psr = fg.Pulsar(REFERENCE["toas"], REFERENCE["toaerr"], *angles, name="J0000+0000", rng=0)
    psr.freqs = np.array(REFERENCE["freqs"])
    psr.backend_flags = np.array(["KAT_MKBF"] * 16 if release == "meerkat" else REFERENCE["group"])
    psr.flags["f"], psr.pos_t = psr.backend_flags, np.tile(REFERENCE["pos_t"], (16, 1))
    psr.sunssb, psr.planetssb = np.zeros((16, 6)), np.zeros((16, 9, 6))
    psr.sunssb[:, :3], psr.planetssb[:, 2, :3] = REFERENCE["sunssb"], REFERENCE["earth"]
    psr.Mmat = psr.Mmat[:, :1]
    values = {"efac": efac} | MARKS.get(release, {}) | values
    return fg.copy_array([psr], {f"{psr.name}_{key}": value for key, value in values.items()})[0]


@pytest.mark.filterwarnings("ignore:Converted")
@pytest.mark.parametrize("term", TERMS, ids=lambda term: next(iter(term["keys"])))
def test_each_term_has_the_reference_values(term):
    white = "PDFB_20CM_efac" in term["keys"]
    psr = pulsar(term["keys"], term["release"], efac=float(white))
    simulation = fg.Simulation([psr], conventions=term.get("conventions", "auto"))
    (mock,), covariance = simulation.mock(1), simulation.covariance(0)
    if "delay" in term:
        assert_close(mock.residuals, np.array(term["delay"]), 1e-6)
    elif "epochs" in term:
        expected = np.zeros((16, 16))
        for rows in term["epochs"]:
            expected[np.ix_(rows, rows)] = term["covariance_within_epoch"]
        np.testing.assert_allclose(covariance, expected, rtol=1e-7)
    else:
        np.testing.assert_allclose(covariance.diagonal(), term["variance"], rtol=1e-6)
    if "row" in term:
        assert_close(covariance[term["row"]], np.array(term["covariance"]), 1e-6)
        (record,) = (record for record in mock.signal_model.values() if "f" in record)
        assert len(record["f"]) == term["bins"]
        assert_close(mock.make_noise_covariance_matrix()[1], covariance, 1e-9)


@pytest.mark.parametrize("red", ["periodic", "exact"])
def test_the_whole_model_is_drawn_saved_and_modelled(enterprise, red, tmp_path):
    psr = pulsar(DR3, efac=0.3)
    simulation = fg.Simulation([psr], red=red)
    mean, covariance = simulation.mean(0), simulation.covariance(0)
    assert_covariance(simulation.residuals(6000, 1)[0] - mean, covariance)
    (mock,) = simulation.mock(1)
    assert_close(simulation.residuals(5, 1)[0][0], mock.residuals, 1e-10)
    folder = fg.save_array([mock], tmp_path / "mock")
    saved = json.loads((folder / "noisedict.json").read_text())
    assert {f"{psr.name}_{key}": value for key, value in DR3.items()}.items() <= saved.items()
    (loaded,) = fg.load_array(folder)
    for pta in (fg.enterprise_model([loaded]), fg.enterprise_model([loaded], vary_noise=True)):
        point = {name: saved[name] for name in pta.param_names}
        basis, phi = pta.get_basis(point)[0], pta.get_phi(point)[0]
        assert_close(
            (basis * phi) @ basis.T + np.diag(pta.get_ndiag(point)[0].Nmat), covariance, 1e-8
        )
        assert_close(pta.get_delay(point)[0], mean, 1e-10)
    assert set(point) == {f"{psr.name}_{key}" for key in DR3} and np.isfinite(
        pta.get_lnprior(point)
    )
    assert fg.analysis.injected_parameters([loaded]) == point
    moved = pta.get_delay(point | {f"{psr.name}_n_earth": 0})[0]
    assert_close(mean - moved, loaded.reconstruct_signal("solar_wind"), 1e-10)
    assert_close(fg.mock_array([loaded], red=red, rng=1)[0].residuals, mock.residuals, 1e-10)
    loaded.remove_signal()
    assert_close(loaded.residuals, loaded.reconstruct_signal("white_noise"), 1e-8)


def test_every_parameter_of_every_term_can_vary(tmp_path):
    psr = pulsar(DR3, efac=0.3)
    base = fg.Simulation([psr])
    plain = base.residuals(4, 1)[0]
    for key, value in DR3.items():
        expected = fg.Simulation([pulsar(DR3 | {key: value + 0.3}, efac=0.3)]).residuals(4, 1)[0]
        varied = base.residuals(4, 1, {f"{psr.name}_{key}": value + 0.3})[0]
        assert_close(varied - plain, expected - plain, 1e-7)
    vary = {
        "*_log10_ecorr": Uniform(-7, -6),
        "*_n_earth": Uniform(0, 9),
        "*_t0": Uniform(58000, 58200),
    }
    ensemble = run_ensemble(
        [psr], None, tmp_path / "e", 5, vary=vary, white="noisedict", red="exact"
    )
    (exported,) = ensemble.pulsars(3)
    assert_close(exported.residuals, ensemble.residuals()[0][3], 1e-10)
    assert all(
        exported.noisedict[name] == drawn[3] for name, drawn in ensemble.parameters().items()
    )


def test_terms_built_by_hand_equal_the_dictionarys(tmp_path):
    mix = [
        signals.BandNoise(
            high=960, closed="right", name="band_noise_low", components=12, log10_A=-13, gamma=1.9
        ),
        signals.GroupNoise("UWL_sbA", log10_A=-13.1, gamma=2.3),
        signals.SolarWindNoise(components=12, log10_A=-6.5, gamma=-0.7),
        signals.SolarWind(n_earth=4.5),
        signals.Ecorr(high=960, uwl=False, name="basis_ecorr_40CM", log10_ecorr=-6.5),
        signals.ExponentialDip(name="dmexp_1", log10_Amp=-5.8, t0=58100, log10_tau=2.1, idx=1.4),
        signals.AnnualSinusoid(log10_Amp=-6.6, phase=2.7),
        signals.GaussianEvent(log10_Amp=-5.3, epoch=58400, log10_sigma=1.9),
    ]
    (listed,) = fg.mock_array([pulsar(DR3)], rng=1)
    ensemble = run_ensemble([pulsar({}, "any")], mix, tmp_path / "e", 1, seed=1, white="none")
    (built,) = ensemble.pulsars(0)
    for signal in mix:
        assert_close(
            built.reconstruct_signal(signal.name), listed.reconstruct_signal(signal.name), 1e-12
        )
    with pytest.raises(fg.InputError, match="selects no TOA"):
        fg.mock_array([pulsar({})], signals.Ecorr(low=5000, log10_ecorr=-6))


def test_edges_groups_and_bin_counts():
    law = {"log10_A": -13, "gamma": 2}
    names = (
        "band_noise_low",
        "band_noise_mid_mid",
        "band_noise_high_high",
        "group_noise_UWL",
        "rn",
    )
    values = {f"{name}_{key}": value for name in names for key, value in law.items()}
    psr = pulsar(values | {"red_components": 7})
    psr.freqs[[2, 4]] = 2048, 960
    (mock,) = fg.mock_array([psr])
    assert [mock.reconstruct_signal(name)[[4, 2]].astype(bool).tolist() for name in names[:3]] == [
        [True, False],
        [False, False],
        [False, True],
    ]
    assert np.count_nonzero(mock.reconstruct_signal("group_noise_UWL")) == 8
    assert mock.signal_model["red_noise"]["nbin"] == 7
    shared = {"efac": 1, "red_components": 9, "n_earth": 4} | {
        f"rn_{key}": v for key, v in law.items()
    }
    (mock,) = fg.mock_array(fg.make_array(1, ntoas=30, rng=0), noisedict=shared)
    assert (
        mock.signal_model["red_noise"]["nbin"] == mock.noisedict[f"{mock.name}_red_components"] == 9
    )


def test_the_solar_wind_on_a_synthetic_pulsar_is_enterprises(enterprise):
    from enterprise_extensions.chromatic.solar_wind import solar_wind

    psrs = [psr for psr in fg.make_array("ppta_dr3", cadence=2, Tobs=1) if psr.name == "J1022+1001"]
    (mock,) = fg.mock_array(psrs, signals.SolarWind(n_earth=4), white="none")
    expected = solar_wind(mock.toas, mock.freqs, mock.planetssb, mock.sunssb, mock.pos_t, n_earth=4)
    assert_close(mock.residuals, expected, 1e-5)
    assert abs(mock.toas[mock.residuals.argmax()] / DAY - 53244) < 2  # conjunction, 27 August 2004


def test_what_is_not_used_is_named_and_not_guessed():
    values = {
        "dmexp_1_log10_Amp": -6,
        "dmexp_1_t0": 58100,
        "red_noise_gamma": 3,
        "hf_noise2_gamma": 1,
    }
    values |= {
        "group_noise_X_log10_A": -13,
        "group_noise_X_gamma": 2,
        "basis_ecorr_Y_log10_ecorr": -6,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        psr = pulsar(values)
    reasons = {key.removeprefix(f"{psr.name}_"): why for key, why in fg.unused_noise([psr]).items()}
    assert reasons.keys() == values.keys()
    assert (
        "lacks log10_tau" in reasons["dmexp_1_t0"] and "lacks log10_A" in reasons["red_noise_gamma"]
    )
    assert "no TOA" in reasons["group_noise_X_gamma"] == reasons["basis_ecorr_Y_log10_ecorr"]
    with pytest.warns(fg.FakeptaGWBWarning, match="not used") as caught:
        (mock,) = fg.mock_array([psr])
    assert len(caught) == 1 and not mock.residuals.any()


def test_the_table_the_command_and_the_picture(tmp_path, capsys):
    psr = pulsar(DR3, efac=1.0)
    table = {term.name: term for term in fg.analysis.term_table(fg.Simulation([psr]))}
    (low,) = (term for term in TERMS if "band_noise_low_gamma" in term["keys"])
    row = table["band_noise_low"]
    assert (row.kind, row.bins, row.toas) == ("BandNoise", 12, 6)
    assert row.rms == pytest.approx(np.sqrt(np.mean(low["variance"])))
    alone = fg.Simulation([pulsar(low["keys"], efac=1.0)], white="none", post_fit=True)
    assert row.post_fit_rms == pytest.approx(np.sqrt(alone.covariance(0).diagonal().mean()))
    folder = str(fg.save_array([psr], tmp_path / "array"))
    assert main(["noise", "--array", folder, "--pulsar", psr.name]) == 0
    assert "log10_A -13, gamma 1.9" in capsys.readouterr().out
    (mock,) = fg.mock_array([psr])
    axes = {ax.get_title("left"): ax for ax in fg.analysis.plot_terms(mock, Figure()).axes}
    assert_close(
        axes["dm1yr"].collections[0].get_offsets()[:, 1],
        1e6 * mock.reconstruct_signal("dm1yr"),
        1e-12,
    )
    assert main(["plot", folder, "--pulsar", psr.name, "--out", str(tmp_path / "a.png")]) == 0


def chi_squared(psr, **options):
    """r C^-1 r under enterprise's matrices, and the degrees of freedom."""
    pta = fg.enterprise_model([psr], **options)
    vector, matrix = pta.get_TNr({})[0], pta.get_TNT({})[0] + np.diag(pta.get_phiinv({})[0])
    freedom = len(psr.toas) - np.linalg.matrix_rank(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))
    return pta.get_rNr_logdet({})[0][0] - vector @ np.linalg.solve(matrix, vector), freedom


@needs_real_data
@pytest.mark.parametrize("name", ["J1022+1001", "J1832-0836"])
def test_real_ppta_residuals_and_mocks_fit_the_model(enterprise, name):
    (path,) = (REAL_DATA / "noise" / "ppta_dr3").glob(f"{name}*")
    (real,) = fg.copy_array(
        fg.load_array(REAL_DATA / "ppta_dr3" / f"{name}.feather"), fg.read_noise(path)
    )
    for psr in (real, fg.mock_array([real], rng=1)[0]):
        assert_unit_chi_squared(*chi_squared(psr))
    if name == "J1022+1001":
        terms = fg.analysis.term_table(fg.Simulation([real]))
        others = {term.name for term in terms} - {"white_noise", "red_noise", "dm_gp"}
        assert np.divide(*chi_squared(real, leave_out=others)) == pytest.approx(1.75, abs=0.01)


def test_the_solar_wind_may_have_the_amplitudes_that_dr3_allows():
    (psr,) = fg.make_array(1, ntoas=20, rng=0)
    high, low = (fg.signals.SolarWindNoise(log10_A=value, gamma=-3.0) for value in (0.9, -1.1))
    for signal in (high, low.with_params(log10_A=0.9)):
        np.testing.assert_allclose(signal.covariance(psr), 1e4 * low.covariance(psr), rtol=1e-8)
    with pytest.raises(fg.InputError, match="logarithm"):
        fg.signals.SolarWindNoise(log10_A=1e-7, gamma=-3.0)


@pytest.mark.parametrize(
    "term",
    [
        fg.signals.Ecorr(log10_ecorr=-6),
        fg.signals.ExponentialDip(t0=2457000.5, log10_Amp=-6, log10_tau=1),
        fg.signals.ExponentialDip(t0=2015.3, log10_Amp=-6, log10_tau=1),
    ],
)
def test_a_term_that_adds_nothing_is_reported(term):
    with pytest.warns(fg.FakeptaGWBWarning, match="adds nothing"):
        fg.mock_array(fg.make_array(2, rng=0), term)


def test_a_bin_count_that_custom_model_overrules_is_reported():
    values = {"efac": 1, "dm_gp_log10_A": -14, "dm_gp_gamma": 2, "dm_gp_components": 24}
    (psr,) = fg.make_array(1, noisedict=values, rng=0)
    psr.noisedict[f"{psr.name}_dm_gp_components"] = 7
    with pytest.warns(fg.FakeptaGWBWarning, match="custom_model has 24"):
        fg.mock_array([psr])
