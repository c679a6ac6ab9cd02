"""Noise values are plain numbers, and equal dictionaries give equal mocks."""

import json
import pickle

import numpy as np
import pytest

import fakepta_gwb as fg


def through_json(values):
    return json.loads(json.dumps(values))


def residuals(psrs, **options):
    return np.hstack([psr.residuals for psr in fg.mock_array(psrs, rng=1, **options)])


def merged(psrs):
    return {key: value for psr in psrs for key, value in psr.noisedict.items()}


def test_values_are_plain_numbers(psrs, tmp_path):
    mock = fg.mock_array(psrs, noisedict={"efac": 1.2, "log10_t2equad": -7.0}, rng=1)
    loaded = fg.load_array(fg.save_array(mock, tmp_path / "mock"))
    for array in (psrs, mock, loaded, pickle.loads(pickle.dumps(mock))):
        assert {type(value) for value in merged(array).values()} == {float}


def test_a_dictionary_gives_the_same_mock_after_json(psrs):
    expected = residuals(psrs)
    for values in (merged(psrs), through_json(merged(psrs))):
        np.testing.assert_array_equal(residuals(psrs, noisedict=values), expected)
    for psr in psrs:
        psr.noisedict = through_json(psr.noisedict)
    np.testing.assert_array_equal(residuals(psrs), expected)
    assert not fg.mock_array(psrs, rng=1)[0].white_model["ecorr"]


@pytest.mark.parametrize("how", ["edit", "update_noisedict", "argument"])
def test_an_ecorr_of_the_users_is_injected(psrs, how):
    psr = psrs[0]
    prefix = f"{psr.name}_sim_GUPPI"
    options = {}
    if how == "edit":
        psr.noisedict[f"{prefix}_log10_ecorr"] = -7.0
    elif how == "update_noisedict":
        psr.update_noisedict(prefix, {"log10_ecorr": -8.0})
    else:
        options["noisedict"] = {f"{prefix}_efac": 1.0, f"{prefix}_log10_ecorr": -8.0}
    assert fg.mock_array([psr], rng=1, **options)[0].white_model["ecorr"]


def test_origins_follow_a_new_name_and_a_saved_file(psrs, tmp_path):
    psrs[0].name = "renamed"
    assert psrs[0].noise_origins["renamed_sim_GUPPI_log10_ecorr"] == ("filled", -8.0)
    loaded = fg.load_array(fg.save_array(psrs, tmp_path / "array"))
    np.testing.assert_array_equal(residuals(loaded), residuals(psrs))


def test_what_a_reader_converted_is_not_converted_again(psrs, tmp_path):
    file, stated = tmp_path / "noise.json", {"dm": "temponest"}
    key = f"{psrs[0].name}_dm_gp_log10_A"
    file.write_text(json.dumps({key: -12.0, f"{psrs[0].name}_dm_gp_gamma": 2.0}))
    values = fg.read_noise(file, conventions=stated)
    for given in (values | {"efac": 1.0}, {"efac": 1.0} | values):
        mock = fg.mock_array(psrs, noisedict=given, conventions=stated, rng=1)
        assert mock[0].noisedict[key] == pytest.approx(-12.0 - 1.6375326)
