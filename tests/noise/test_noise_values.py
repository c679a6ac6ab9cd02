"""Noise values are used, or the user is told why not."""

import numpy as np
import pytest
from helpers import LAW, simple_pulsar

import fakepta_gwb as fg

RED = {"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}


def warns(message):
    return pytest.warns(fg.FakeptaGWBWarning, match=message)


@pytest.mark.parametrize("name", ["B1855+09", "{}_copy"])
def test_values_follow_a_new_name(name, tmp_path):
    psr = simple_pulsar(custom_noisedict={"efac": 3.0})
    psr.add_white_noise()
    psr.add_dm_noise(**LAW)
    psr.name = name = name.format(psr.name)
    saved = fg.read_noise(fg.save_array([psr], tmp_path / "mock"))
    assert (saved[f"{name}_backend_efac"], saved[f"{name}_dm_gp_log10_A"]) == (3, -15)
    psr.make_ideal()
    assert all(key.startswith(f"{name}_backend_") for key in psr.noisedict)


def test_saving_reports_values_that_do_not_describe_the_data(psrs, tmp_path):
    psrs = fg.copy_array(psrs, {"efac": 1.0, "log10_ecorr": -6.0})
    psrs[0].add_white_noise()
    with warns("ECORR that was not injected"):
        fg.save_array(psrs, tmp_path / "no_ecorr")
    psrs[0].noisedict = {}
    with warns("values are gone"):
        fg.save_array(psrs, tmp_path / "lost")


def test_a_dictionary_that_drops_a_pulsars_own_noise_says_so(psrs):
    psrs = fg.copy_array(psrs, {"efac": 1.0} | RED)
    with warns(r"has none for J\S+_red_noise"):
        mock = fg.mock_array(psrs, noisedict={"efac": 2.0})
    assert not mock[0].signal_model


def test_a_dictionary_replaces_white_values_whole_or_not_at_all(psrs):
    psrs = fg.copy_array(psrs, {"efac": 1.5, "log10_t2equad": -7.0, "log10_ecorr": -7.0})
    with warns(r"has none for J\S+_equad, J\S+_ecorr"):
        assert not fg.mock_array(psrs, noisedict={"efac": 2.0})[0].white_model["ecorr"]
    with warns("Their own, or the defaults, stay"):
        assert fg.mock_array(psrs, noisedict=RED)[0].white_model["ecorr"]


def test_a_model_of_data_without_white_noise_warns_of_its_bias(psrs, enterprise):
    with warns("No white noise was injected"):
        fg.enterprise_model(fg.mock_array(psrs, fg.Background(**LAW), white="none"))


def test_a_pulsar_reports_unknown_keys_but_not_those_of_others():
    others = {"J1909-3744_X_efac": 2.0, "NUPPI_efac": 2.0, "mine_red_noise_gamma": 3.0}
    with warns(r"not used: equad, log10_tn_equad\.$"):
        psr = simple_pulsar(
            custom_noisedict={"efac": 1, "equad": 1e-6, "log10_tn_equad": -6} | others
        )
    psr.noisedict["backend_efac"] = 3.0
    with warns("backend_efac is passed over"):
        psr.add_white_noise()


def test_values_for_other_backends_give_a_short_warning_and_no_ecorr(psrs):
    values = {f"{psr.name}_B{i}_log10_ecorr": -6.0 for psr in psrs for i in range(50)}
    with warns("must name a pulsar's backend: sim_GUPPI.*170 more"):
        mock = fg.mock_array(psrs, noisedict=values | {"efac": 1.0})
    assert not mock[0].white_model["ecorr"]


@pytest.mark.parametrize(
    "options", [{"freqf": 700}, {"spectrum": "turnover"}, {"idx": 4}, {"components": 5}]
)
def test_a_mock_of_a_mock_reports_noise_that_it_cannot_repeat(options):
    psr = simple_pulsar()
    psr.add_dm_noise(method="exact", **LAW)
    psr.add_red_noise(**LAW)
    np.testing.assert_equal(
        fg.mock_array([psr])[0].signal_model["red_noise"]["psd"],
        psr.signal_model["red_noise"]["psd"],
    )
    psr.add_dm_noise(**LAW, **options)
    with warns(r"do not describe the present \S+_dm_gp\."):
        fg.mock_array([psr])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simple_pulsar(tm_params={"F0": 300.0}), "must hold pairs"),
        (lambda: fg.make_fake_array(2, backends=2), "backends must be"),
        (lambda: simple_pulsar().add_red_noise(backend="backend", **LAW), "add_system_noise"),
        (lambda: simple_pulsar().add_red_noise(orf="hd", **LAW), "takes no orf"),
    ],
)
def test_misplaced_arguments(call, message):
    with pytest.raises(fg.InputError, match=message):
        call()
