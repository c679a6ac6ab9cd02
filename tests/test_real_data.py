"""Real pulsars, where they are at hand."""

import json

import numpy as np
import pytest
from helpers import (
    LAW,
    REAL_DATA,
    REAL_FILES,
    assert_close,
    assert_unchanged,
    assert_unit_chi_squared,
    enterprise_white_chi_squared,
    needs_real_data,
    power_law,
    read_with_enterprise,
    snapshot,
)
from pyarrow import feather

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

pytestmark = [
    needs_real_data,
    pytest.mark.filterwarnings("ignore:Converted"),
    pytest.mark.filterwarnings("ignore:.*has no EFAC for backend"),  # the PPTA's hold no values
]
PLAIN = {"efac": 1.0, "log10_tnequad": -20.0}
each_pulsar = pytest.mark.parametrize("path", REAL_FILES, ids=lambda path: path.stem[-18:])


@each_pulsar
def test_mock_white_noise_fits_the_pulsars_own_values_and_the_rest_survives(
    enterprise, path, tmp_path
):
    from enterprise.pulsar import FeatherPulsar

    real = FeatherPulsar.read_feather(str(path))
    before = snapshot([real])
    mock = fg.mock_array([real], red="none", conventions="as_spelled", rng=1)
    folder = fg.save_array(mock, tmp_path / "mock")
    assert_unchanged([real], before)
    plain = {f"{real.name}_{b}_{k}": v for b in mock[0].backends for k, v in PLAIN.items()}
    values = getattr(real, "noisedict", None) or plain
    values = {key.replace("log10_equad", "log10_tnequad"): v for key, v in values.items()}
    equad = "t2equad" if any("t2equad" in key for key in values) else "tnequad"
    ecorr = any("ecorr" in key for key in values)
    chi_squared = enterprise_white_chi_squared(
        read_with_enterprise(folder)[0], values, equad, ecorr
    )
    assert_unit_chi_squared(chi_squared, len(real.toas))

    again = fg.save_array(fg.load_array(path), tmp_path / "again")
    old = feather.read_table(path)
    for saved, changed in ((folder, {"residuals"}), (again, set())):
        new = feather.read_table(saved / f"{real.name}.feather")
        for name in set(old.column_names) - changed:
            assert old[name].type == new[name].type
            np.testing.assert_array_equal(old[name].to_numpy(), new[name].to_numpy(), name)
        first, second = (json.loads(table.schema.metadata[b"json"]) for table in (old, new))
        assert first.pop("noisedict", {}).items() <= second["noisedict"].items()
        assert all(second[key] == value for key, value in first.items())


@each_pulsar
def test_post_fit_residuals(path):
    (psr,) = fg.load_array(path)
    deviation = np.sqrt(psr.make_noise_covariance_matrix()[0])
    columns = psr.Mmat[:, psr.Mmat.any(axis=0)] / deviation[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    original = psr.residuals
    psr.fit_timing_model()
    fitted = psr.residuals
    assert np.abs(columns.T @ (fitted / deviation)).max() < 1e-9 * np.linalg.norm(
        fitted / deviation
    )
    assert np.linalg.norm(fitted / deviation) > 0.1 * np.sqrt(len(fitted))
    psr.residuals = original + 1e3 * deviation * (
        columns @ np.random.default_rng(0).normal(size=columns.shape[1])
    )
    psr.fit_timing_model()
    assert_close(psr.residuals, fitted, 1e-8)


def test_red_and_dm_noise_come_from_the_dictionary():
    psrs = fg.mock_array(
        fg.load_array(REAL_DATA / "epta_dr2") + fg.load_array(REAL_DATA / "ng9"), rng=1
    )
    dispersed = [psr for psr in psrs if f"{psr.name}_dm_gp_gamma" in psr.noisedict]
    assert dispersed and dispersed == [psr for psr in psrs if "dm_gp" in psr.signal_model]
    for psr in dispersed:
        record, key = psr.signal_model["dm_gp"], f"{psr.name}_dm_gp_"
        assert record["nbin"] == psr.noisedict[key + "components"] and record["idx"] == 2
        expected = power_law(
            record["f"], psr.noisedict[key + "log10_A"], psr.noisedict[key + "gamma"]
        )
        np.testing.assert_allclose(record["psd"], expected)
    assert psrs[-1].signal_model["red_noise"]["params"] == {"log10_A": -13.8485, "gamma": 3.88472}


@pytest.mark.parametrize(
    ("folder", "noise", "unused"),
    [
        ("ng15", "ng15_wn_dict.json", "58 pulsars not in the array"),
        ("ng9", "ng12p5_channelized_v3_full_noisedict.json", "44 pulsars not in the array"),
        ("epta_dr2", "epta_dr2_from_discovery_feathers.json", "17 pulsars not in the array"),
    ],
)
def test_the_command_mocks_a_real_array(enterprise, folder, noise, unused, tmp_path, capsys):
    from enterprise_extensions import models

    out = tmp_path / "mock"
    arguments = [
        "--array",
        REAL_DATA / folder,
        "--noise",
        REAL_DATA / "noise" / noise,
        "--out",
        out,
    ]
    assert main(["simulate", "--seed", "1", "--post-fit", *map(str, arguments)]) == 0
    assert unused in capsys.readouterr().err
    mocks = fg.load_array(out)
    for real, mock in zip(fg.load_array(REAL_DATA / folder), mocks, strict=True):
        for name in ("toas", "toaerrs", "backend_flags", "Mmat", "pos"):
            np.testing.assert_equal(getattr(mock, name), getattr(real, name))
        parts = mock.reconstruct_signal([*mock.signal_model, "white_noise", "timing_fit"])
        assert_close(parts, mock.residuals, 1e-8)
    truth = {"gw_log10_A": LAW["log10_A"], "gw_gamma": 4.0}
    assert np.isfinite(fg.enterprise_model(mocks[:2]).get_lnlikelihood(truth))
    stock = models.model_2a(
        read_with_enterprise(out)[:2], noisedict=fg.read_noise(out / "noisedict.json")
    )
    assert np.isfinite(
        stock.get_lnlikelihood(
            {name: -15 if "log10_A" in name else 4 for name in stock.param_names}
        )
    )
