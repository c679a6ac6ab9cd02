"""The likelihood, the optimal statistic and a par file agree on which noise a pulsar has."""

import json

import numpy as np
import pytest
from helpers import REAL_DATA, YEAR, assert_close, needs_real_data
from wideband_data import wideband_array

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.analysis.noise_models import model_of
from fakepta_gwb.pulsars.known_signals import known_signals

pytestmark = pytest.mark.filterwarnings("ignore:The delays of .* depend on the radio frequency")

LAW = {"log10_A": -13.3, "gamma": 3.0}
VALUES = {"efac": 1.0, "red_noise_log10_A": -13.3, "red_noise_gamma": 3.0}
VALUES |= {"dm_gp_log10_A": -13.6, "dm_gp_gamma": 2.0, "dm_gp_components": 5}


def pulsar(years=8):
    return fg.make_array(1, Tobs=years, ntoas=40, subbands=2, noisedict=VALUES, rng=0)[0]


def unknown_residuals():
    psr = pulsar()
    psr.residuals = 1e-7 * np.random.default_rng(0).normal(size=len(psr.toas))
    return psr


def enterprise_covariance(psr):
    pta = fg.enterprise_model([psr])
    (basis,), (prior,) = pta.get_basis({}), pta.get_phi({})
    red = 0.0 if basis is None else (basis * prior) @ basis.T
    return red + np.diag(psr.toaerrs**2)


def par_lines(psr, folder):
    fg.save_array([psr], folder / "mock", format="partim")
    return (folder / "mock" / f"{psr.name}.par").read_text().splitlines()


def test_a_record_beats_the_dictionary(enterprise, tmp_path):
    psr = unknown_residuals()
    psr.add_red_noise(method="exact", components=12, rng=1)
    expected = psr.make_time_correlated_noise_cov("red_noise") + np.diag(psr.toaerrs**2)
    expected += signals.DMNoise(log10_A=-13.6, gamma=2, components=5).covariance(psr)
    (known,) = known_signals([psr])
    assert_close(model_of(known).covariance.dense(), expected, 1e-9)
    assert_close(enterprise_covariance(psr), expected, 1e-6)
    assert {"TNRedC 12", "TNChromC 5"} <= set(par_lines(psr, tmp_path))


def test_real_residuals_under_injected_white_noise_keep_the_dictionarys_terms(tmp_path):
    psr = unknown_residuals()
    with pytest.warns(fg.FakeptaGWBWarning, match="seem to hold white noise already"):
        psr.add_white_noise(rng=1)
    assert set(next(known_signals([psr])).others) == {"red_noise", "dm_gp"}
    assert "TNRedC 30" in par_lines(psr, tmp_path)


@pytest.mark.parametrize("white", ["noisedict", "none"])
def test_a_mock_has_only_what_was_injected(white, tmp_path):
    (mock,) = fg.mock_array([pulsar()], fg.Background(**LAW), white=white, red="none", rng=1)
    assert set(next(known_signals([mock])).others) == {"gw_common"}
    assert not any(line.startswith("TN") for line in par_lines(mock, tmp_path))


def test_values_given_to_the_statistic_come_before_the_record():
    psr = pulsar()
    psr.add_red_noise(log10_A=-15.0, gamma=5.0, method="exact", rng=1)
    psr.add_chromatic_noise(log10_A=-15.0, gamma=5.0, method="exact", components=3, rng=1)
    (known,) = known_signals([psr], noisedict=VALUES)
    assert known.others["red_noise"].params == LAW
    assert known.others["chrom_gp"].method == "exact"


@pytest.mark.parametrize(
    "options",
    [{"Tspan": 40 * YEAR}, {"f_psd": [1e-8, 3e-8]}, {"method": "exact", "f_min": 2e-8}],
    ids=["span", "frequencies", "band"],
)
def test_noise_on_other_bins_gets_no_par_lines(options, tmp_path):
    (mock,) = fg.mock_array([pulsar()], signals.RedNoise(**LAW, **options), rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="No par line means .*red_noise"):
        assert not any(line.startswith("TNRed") for line in par_lines(mock, tmp_path))


def test_exact_noise_on_a_longer_span_ends_where_its_par_lines_say(tmp_path):
    noise = signals.RedNoise(**LAW, Tspan=40 * YEAR, method="exact")
    assert "TNRedC 6" in par_lines(fg.mock_array([pulsar()], noise, rng=1)[0], tmp_path)


@pytest.mark.parametrize("form", ["feather", "partim"])
@pytest.mark.parametrize("how", ["signal", "method", "dictionary"])
def test_a_saved_amplitude_is_that_at_1400_mhz(form, how, tmp_path):
    psr = pulsar()
    key, expected = f"{psr.name}_dm_gp_log10_A", -13.3 + 2 * np.log10(700 / 1400)
    if how == "signal":
        (psr,) = fg.mock_array([psr], signals.DMNoise(freqf=700, **LAW), rng=1)
        assert psr.noisedict[key] == pytest.approx(expected)
    elif how == "method":
        psr.add_dm_noise(freqf=700, rng=1, **LAW)
    else:
        psr.noisedict[key] = -13.3
        psr.add_dm_noise(freqf=700, rng=1)
    folder = fg.save_array([psr], tmp_path / "mock", format=form)
    assert json.loads((folder / "noisedict.json").read_text())[key] == pytest.approx(expected)
    if form == "partim":
        assert fg.read_noise(folder / f"{psr.name}.par")[key] == pytest.approx(expected)


@pytest.mark.parametrize("saved", [False, True])
def test_noise_on_top_of_real_noise_is_reported_and_can_be_undone(saved, tmp_path):
    psr = unknown_residuals()
    before = {key: value for key, value in psr.noisedict.items() if "dm_gp" in key}
    for seed in (1, 2):
        with pytest.warns(fg.FakeptaGWBWarning, match="injected dm_gp alone"):
            psr.add_dm_noise(log10_A=-18, gamma=3, rng=seed)
    if saved:
        (psr,) = fg.load_array(fg.save_array([psr], tmp_path / "mock"))
    psr.remove_signal("dm_gp")
    assert {key: value for key, value in psr.noisedict.items() if "dm_gp" in key} == before


def test_a_mocks_own_saved_values_leave_its_records_in_force(tmp_path):
    mix = [signals.RedNoise(components=5, **LAW), signals.DMNoise(idx=3, method="exact", **LAW)]
    mock = fg.mock_array([pulsar()], mix, rng=1)
    values = fg.read_noise(fg.save_array(mock, tmp_path / "mock") / "noisedict.json")
    (recorded,), (given,) = known_signals(mock), known_signals(mock, noisedict=values)
    assert_close(model_of(given).covariance.dense(), model_of(recorded).covariance.dense(), 1e-9)


@needs_real_data
def test_real_residuals_decide_a_convention_under_injected_noise():
    (psr,) = fg.load_array(REAL_DATA / "epta_dr2" / "J1738+0333.feather")
    del psr.noisedict[psr.name]  # the key that gives the release away
    published = psr.noisedict[f"{psr.name}_dm_gp_log10_A"]
    psr.add_chromatic_noise(log10_A=-19, gamma=3, components=5, rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="Converted DM amplitudes"):
        (known,) = known_signals([psr])
    assert known.others["dm_gp"].params["log10_A"] == pytest.approx(published - 1.6375, abs=1e-3)


def test_zeroed_residuals_do_not_pass_for_zeroed_dms():
    (psr,) = wideband_array(1)
    measured = psr.flags["pp_dm"].astype(float)
    psr.flags["pp_dm"] = (measured + psr.dm_errors * np.resize([1, -1], len(measured))).astype(str)
    with pytest.warns(fg.FakeptaGWBWarning, match="still hold their real noise"):
        psr.add_white_noise(rng=1)
