"""What enterprise, discovery and fakepta's scripts find in a mock."""

import copy
import json
import tracemalloc

import numpy as np
import pytest
from helpers import (
    DAY,
    LAW,
    START,
    T15,
    assert_close,
    assert_unit_chi_squared,
    enterprise_white_chi_squared,
    power_law,
    read_with_enterprise,
    simple_pulsar,
)
from pyarrow import feather

import fakepta_gwb as fg

N = {"efac": 1, "log10_ecorr": -6}


def saved_values(folder):
    (path,) = folder.glob("*.feather")
    inside = json.loads(feather.read_table(path).schema.metadata[b"json"])["noisedict"]
    assert inside == json.loads((folder / "noisedict.json").read_text())
    return inside


@pytest.mark.filterwarnings("ignore:ECORR has no effect")
@pytest.mark.parametrize(("subbands", "values"), [(1, N), (4, {"efac": 1}), (4, None)])
def test_ecorr_that_was_not_injected_is_saved_as_negligible(subbands, values, tmp_path):
    mock = fg.mock_array(fg.make_array(1, subbands=subbands, rng=0), noisedict=values, rng=1)
    folder = fg.save_array(mock, tmp_path / "mock")
    assert saved_values(folder)[f"{mock[0].name}_sim_GUPPI_log10_ecorr"] == -20
    again = fg.mock_array(fg.load_array(folder), rng=1)
    np.testing.assert_equal(again[0].residuals, mock[0].residuals)


def test_ecorr_is_decided_for_each_backend(tmp_path):
    psr = simple_pulsar(START + np.repeat(np.arange(200) * 14 * DAY, 3), backends="A_ASP")
    psr.backend_flags[::3] = "B_ASP"
    (mock,) = fg.mock_array([psr], noisedict=N, rng=1)
    values = saved_values(fg.save_array([mock], tmp_path / "mock"))
    assert [values[f"{psr.name}_{b}_ASP_log10_ecorr"] for b in "AB"] == [-6, -20]


@pytest.mark.filterwarnings("ignore:ECORR has no effect")
def test_discovery_finds_unit_chi_squared_without_epochs(tmp_path):
    discovery = pytest.importorskip("discovery", reason="nanograv/discovery is not on PYTHONPATH")
    mock = fg.mock_array(fg.make_array(1, rng=0), noisedict=N, rng=1)
    path = fg.save_array(mock, tmp_path / "mock") / f"{mock[0].name}.feather"
    psr = discovery.Pulsar.read_feather(str(path))
    ecorr = discovery.makegp_ecorr(psr, psr.noisedict)
    white = np.diag(np.array(discovery.makenoise_measurement(psr, psr.noisedict).N))
    covariance = white + (np.array(ecorr.F) * np.array(ecorr.Phi.N)) @ np.array(ecorr.F).T
    assert_unit_chi_squared(psr.residuals @ np.linalg.solve(covariance, psr.residuals), len(white))


@pytest.mark.parametrize(
    ("backends", "missed"), [("MeerKAT", "MeerKAT"), (["UWL", "CASPSR"], "UWL")]
)
def test_ecorr_that_stock_models_miss_is_reported(backends, missed, tmp_path):
    mock = fg.mock_array(fg.make_array(2, subbands=4, backends=backends, rng=0), noisedict=N)
    with pytest.warns(fg.FakeptaGWBWarning, match=rf"model_2a.*\({missed}\).*by_backend"):
        fg.save_array(mock, tmp_path / "mock")


def test_a_backend_with_no_name(enterprise, tmp_path):
    psr = simple_pulsar()
    psr.backend_flags[:] = psr.flags["f"][:] = ""
    psr.noisedict = {}
    mock = fg.mock_array([psr], fg.Background(log10_A=-20, gamma=3), noisedict={"efac": 2}, rng=1)
    folder = fg.save_array(mock, tmp_path / "mock")
    values = saved_values(folder)
    assert values[f"{psr.name}_efac"] == 2 and not any("__" in key for key in values)
    theirs = read_with_enterprise(folder)[0]
    assert_unit_chi_squared(enterprise_white_chi_squared(theirs, values, "t2equad", False), 200)
    pta = fg.enterprise_model(mock)
    np.testing.assert_allclose(pta.get_ndiag({})[0].Nmat, 4e-12)


def test_the_optimal_statistic_runs_with_its_ephemeris_model(enterprise, tmp_path):
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

    mock = fg.mock_array(fg.make_array(3, ntoas=80, rng=0), fg.Background(**LAW), rng=1)
    folder = fg.save_array(mock, tmp_path / "mock")
    np.random.seed(0)
    statistic = OptimalStatistic(read_with_enterprise(folder), noisedict=fg.read_noise(folder))
    assert np.isfinite(statistic.compute_os()[3:]).all()


def test_the_sun_and_planets_are_astropys():
    from astropy.coordinates import get_body_barycentric
    from astropy.time import Time

    psr = simple_pulsar(START + np.random.default_rng(0).uniform(0, T15, 20))
    times = Time(psr.toas / DAY, format="mjd", scale="tdb")
    for body, ours in {"sun": psr.sunssb, "earth": psr.planetssb[:, 2]}.items():
        theirs = get_body_barycentric(body, times, "builtin").xyz.to_value("lsec").T
        np.testing.assert_allclose(ours[:, :3], theirs, rtol=0, atol=1e-4)
    theirs = get_body_barycentric("jupiter", times, "builtin").xyz.to_value("lsec").T
    np.testing.assert_allclose(psr.planetssb[:, 4, :3], theirs, rtol=0, atol=1e-2)


def test_the_model_survives_copying_and_twins_stay_two(enterprise, psrs):
    import cloudpickle

    psrs[1].update_position(psrs[0].theta, psrs[0].phi)
    mock = fg.mock_array(psrs, fg.Background(**LAW), components=5, rng=1)
    pta, point = fg.enterprise_model(mock), {"gw_log10_A": -15, "gw_gamma": 4}
    copies = [copy.deepcopy(pta), cloudpickle.loads(cloudpickle.dumps(pta))]
    assert [other.get_lnlikelihood(point) for other in copies] == [pta.get_lnlikelihood(point)] * 2
    phi = pta.get_phi(point)
    assert phi[0, len(phi) // 4] / phi[0, 0] == pytest.approx(0.5)


def test_a_binarys_distance_and_reference_time(enterprise):
    from enterprise_extensions.deterministic import cw_delay

    psr = simple_pulsar()
    psr.add_cgw(0.3, 1, 0.5, 9.5, -7.3, -14, 0, 0, psrterm=True, p_dist=0, tref=START)
    source = {"log10_h": -14, "phase0": 0, "psi": 0, "psrTerm": True, "evolve": True}
    expected = cw_delay(psr.toas - START, psr.pos, (1.0, 0.0), 0.3, 1, 0.5, 9.5, -7.3, **source)
    assert_close(psr.residuals, expected, 1e-8)


@pytest.mark.parametrize(("name", "known"), [("ng15", 22), ("epta_dr2", 16), ("ppta_dr3", 20)])
def test_built_in_arrays_have_published_distances(name, known):
    distances = {psr.name: psr.pdist for psr in fg.make_array(name, cadence=500)}
    assert distances["J0030+0451"] == (0.28, 0.1) and distances["J1909-3744"] == (1.26, 0.03)
    assert sum(distance != (1, 0.2) for distance in distances.values()) == known


def test_constants_are_enterprises_and_so_fakeptas(enterprise):
    from enterprise import constants

    for name in ("pi", "e", "log10e", "ln10", "h", "Rsun", "erg", "DM_K", "e_ecl", "M_ecl"):
        np.testing.assert_allclose(getattr(fg.constants, name), getattr(constants, name), 1e-15)


def test_a_map_and_a_table_are_stored_once(tmp_path):
    f, psrs = np.geomspace(1e-9, 1e-7, 2000), fg.make_array(3, ntoas=30, rng=0)
    sky = fg.SkyMap(np.random.default_rng(0).uniform(size=12 * 32**2))
    mock = fg.mock_array(psrs, fg.Background("custom", sky, f_psd=f, custom_psd=power_law(f)))
    folder = fg.save_array(mock, tmp_path / "mock")
    plain = fg.save_array(fg.mock_array(psrs, fg.Background(**LAW)), tmp_path / "plain")
    for path in folder.glob("*.feather"):
        assert path.stat().st_size < 1.1 * (plain / path.name).stat().st_size
    np.testing.assert_equal(fg.load_array(folder)[2].signal_model, mock[2].signal_model)
    (folder / "shared_arrays.npz").unlink()
    with pytest.warns(fg.FakeptaGWBWarning, match="shared_arrays.npz is missing"):
        loaded = fg.load_array(folder)
    np.testing.assert_equal(loaded[2].reconstruct_signal(), mock[2].reconstruct_signal())


def test_noise_draws_are_choleskys_in_linear_memory():
    def noisy(epochs):
        (psr,) = fg.make_array(1, ntoas=epochs, subbands=3, backends=["A", "B"], noisedict=N, rng=0)
        psr.add_red_noise(log10_A=-13.5, gamma=3, rng=1)
        psr.add_white_noise(add_ecorr=True, rng=1)
        return psr

    psr = noisy(100)
    white, red = psr.make_noise_covariance_matrix()
    same = np.equal.outer(psr.toas, psr.toas) & np.equal.outer(*[psr.backend_flags] * 2)
    total = red + np.diag(white) + 1e-12 * same
    unit = np.linalg.solve(np.linalg.cholesky(total), psr.draw_noise_model(rng=3))
    other = simple_pulsar(psr.toas, toaerr=1e-3, name=psr.name, custom_noisedict={"efac": 1e3})
    assert_close(unit, other.draw_noise_model(rng=3), 1e-7)
    expected = red @ np.linalg.solve(total, psr.residuals)
    assert_close(psr.draw_noise_model(psr.residuals), expected, 1e-8)
    peaks = []
    for psr in (noisy(500), noisy(2000)):
        tracemalloc.start()
        psr.draw_noise_model(), psr.draw_noise_model(psr.residuals)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
