"""Repeated --array, planned observations, and the noise columns of a pulsar table."""

import json

import numpy as np
import pytest
from helpers import assert_close

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
NOISES = {"a": {"efac": 1.5, "red_noise_log10_A": -14, "red_noise_gamma": 3}, "b": {"efac": 0.5}}
TABLE = """name,ra,dec,first_mjd,last_mjd,cadence,toaerr_us,EFAC,log10_ecorr,red_noise_log10_A,red_noise_gamma
J1857+0943,284.4,9.7,58500,61000,60,0.05,1.2,-7.5,,
J0101+0101,15.3,1.0,58500,61000,60,0.05,,,-14.5,3
"""  # noqa: E501


@pytest.fixture(autouse=True)
def arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ska.csv").write_text(TABLE)
    made = {}
    for seed, (name, pulsar) in enumerate([("a", "B1855+09"), ("b", "J1857+0943")]):
        rows = [fg.PulsarRow(pulsar, 284.4, 9.7), fg.PulsarRow(f"only_{name}", 90 * seed, 0)]
        made[name] = fg.make_array(rows, cadence=90, jitter=0.5, rng=seed)
        fg.save_array(made[name], name)
        (tmp_path / f"{name}.json").write_text(json.dumps(NOISES[name]))
    return made


def assert_holds(path, arrays, timing="shared"):
    parts = [fg.copy_array(arrays[name], NOISES[name]) for name in "ab"]
    expected = fg.mock_array(fg.merge_arrays(parts, timing=timing), BACKGROUND, rng=1)
    for psr, other in zip(fg.load_array(path), expected, strict=True):
        assert_close(psr.residuals, other.residuals, 1e-9)
        assert psr.Mmat.shape == other.Mmat.shape


@pytest.mark.parametrize(
    "flags",
    [
        "--array a --noise a.json --array b --noise b.json",
        "--array a --array b --noise a.json --noise b.json",
        "--config both.toml",
    ],
)
def test_each_array_has_its_own_noise_file(arrays, flags, tmp_path):
    (tmp_path / "both.toml").write_text('array = ["a", "b"]\nnoise = ["a.json", "b.json"]\n')
    assert main(["simulate", *flags.split(), "--seed", "1"]) == 0
    assert_holds("mock", arrays)
    assert (
        main(["simulate", "--config", "mock/run.toml", "--timing", "separate", "--out", "x"]) == 0
    )
    assert_holds("x", arrays, "separate")


def test_the_other_commands_take_several_arrays(arrays, capsys):
    flags = [
        "--array",
        "a",
        "--noise",
        "a.json",
        "--array",
        "b",
        "--noise",
        "b.json",
        "--seed",
        "1",
    ]
    assert main(["ensemble", *flags, "--count", "1"]) == main(["export", "ensemble.zarr", "0"]) == 0
    assert_holds("realisation_0", arrays)
    assert main(["noise", *flags, "--pulsars", "B1855+09", "only_b"]) == 0
    printed = capsys.readouterr().out
    assert "gamma 3, from FAKE\n" in printed and "only_b:" in printed and "only_a" not in printed


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--array a --array b --pulsars J0000+0000", "no pulsar 'J0000+0000'"),
        ("--array a --noise a.json --noise b.json --array b", "--noise twice"),
        ("--array a --timing separate", "--timing would have no effect"),
        ("--array a --array b --out b --overwrite", "would destroy it"),
        ("--config both.toml --noise a.json", "does not say which"),
        ("--config uneven.toml", "one item for each of the 2 arrays"),
    ],
)
def test_unclear_settings_are_refused(flags, message, tmp_path, capsys):
    (tmp_path / "both.toml").write_text('array = ["a", "b"]\n')
    (tmp_path / "uneven.toml").write_text('array = ["a", "b"]\nnoise = ["a.json"]\n')
    assert main(["simulate", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_tables_noise_columns_are_the_mocks_noise():
    assert main(["simulate", "--array", "ska.csv", "--seed", "1"]) == 0
    values = fg.read_noise("mock/noisedict.json")
    assert values["J1857+0943_sim_GUPPI_efac"] == 1.2
    assert values["J1857+0943_sim_GUPPI_log10_ecorr"] == -7.5
    assert values["J0101+0101_red_noise_log10_A"] == -14.5
    assert values["J0101+0101_sim_GUPPI_efac"] == 1 and "J1857+0943_red_noise_gamma" not in values


@pytest.mark.parametrize("old, new", [("-7.5", "3e-8"), ("-14.5,3", "-14.5,"), ("1.2", "-1")])
def test_a_bad_noise_value_is_refused_with_its_line(old, new, tmp_path):
    (tmp_path / "ska.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(fg.FileFormatError, match=r"ska\.csv, line [23]"):
        fg.read_pulsar_table("ska.csv")


def test_a_forecast_takes_plans_and_writes_sensitivity_curves(tmp_path, capsys):
    flags = [
        "forecast",
        "--array",
        "a",
        "--array",
        "b",
        "--years",
        "6",
        "--step",
        "3",
        "--count",
        "20",
        "--false-alarm",
        "0.3",
    ]
    assert main([*flags, "--planned", "ska.csv"]) == 0
    assert "Planned pulsars: 2. New: 1." in capsys.readouterr().out
    assert main(["forecast", "--config", "forecast/run.toml", "--overwrite"]) == 0
    assert np.genfromtxt("forecast/forecast.csv", delimiter=",", names=True)["pulsars"][-1] == 4
    curves = np.genfromtxt("forecast/sensitivity.csv", delimiter=",", names=True)
    assert curves["single_source_last"].min() < curves["single_source_today"].min()

    (tmp_path / "undated.csv").write_text("name,ra,dec\nnew,1,1\n")
    assert main([*flags, "--planned", "undated.csv", "--overwrite"]) == 2
    assert "when new will be observed" in capsys.readouterr().err
