"""Populations, other dates and forecasts from the command line."""

import numpy as np
import pytest
from helpers import assert_close

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

SMALL = ["--array", "4", "--cadence", "60", "--seed", "1"]
BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
NOISE = {"efac": 1.5, "log10_ecorr": -7.0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noise.json").write_text(str(NOISE).replace("'", '"'))
    (tmp_path / "rows.csv").write_text("log10_fgw,log10_h,weights\n-8.2,-15,30\n-7.9,-15.3,4.5\n")
    return tmp_path


def assert_holds(path, expected):
    for psr, other in zip(fg.load_array(path), expected, strict=True):
        assert_close(psr.residuals, other.residuals, 1e-9)


def test_a_population_takes_the_place_of_the_power_law(folder, capsys):
    flags = ["--population", "rows.csv", "--loudest", "2", "--poisson"]
    assert main(["simulate", *SMALL, "--out", "plain"]) == 0
    assert main(["simulate", "--config", "plain/run.toml", *flags]) == 0
    assert "4 binaries, listed in binaries.csv" in capsys.readouterr().out
    psrs, rows = fg.make_array(4, cadence=60, subbands=4, rng=1), fg.read_population("rows.csv")
    population = fg.signals.Population(**rows.arguments | {"loudest": 2, "poisson": True})
    expected = fg.mock_array(psrs, population, white="paper", rng=1)
    assert_holds("mock", expected)
    assert main(["simulate", "--config", "mock/run.toml", "--overwrite"]) == 0
    assert_holds("mock", expected)
    assert main(["ensemble", *SMALL, *flags, "--output", "optimal", "--count", "3"]) == 0
    assert main(["export", "ensemble.zarr", "0"]) == main(["plot", "ensemble.zarr"]) == 0
    assert_holds("realisation_0", expected)
    assert (folder / "realisation_0/binaries.csv").read_text() == (
        folder / "mock/binaries.csv"
    ).read_text()


def test_the_array_is_averaged_extended_and_sliced():
    flags = "--average 2 --extend 3 --future-cadence 20 --future-toaerr 5e-8 --first-mjd 54000"
    assert main(["simulate", *SMALL, "--noise", "noise.json", *flags.split()]) == 0
    psrs = fg.make_array(4, cadence=60, subbands=4, noisedict=NOISE, rng=1)
    psrs = fg.extend_array(fg.average_epochs(psrs, subbands=2), years=3, cadence=20, toaerr=5e-8)
    assert_holds("mock", fg.mock_array(fg.slice_array(psrs, 54000), BACKGROUND, rng=1))


def test_the_papers_values_are_those_of_the_toas_before_they_are_averaged():
    assert main(["simulate", *SMALL, "--average", "1"]) == 0
    raw = fg.mock_array(fg.make_array(4, cadence=60, subbands=4, rng=1), white="paper", rng=1)
    variance = fg.Simulation(raw).covariance(0)[:4, :4].mean()
    assert fg.Simulation(fg.load_array("mock")).covariance(0)[0, 0] / variance == pytest.approx(1)


@pytest.mark.parametrize("own_noise", [True, False])
def test_a_forecast_writes_the_table_of_the_library(folder, capsys, own_noise):
    flags = [
        "--years",
        "4",
        "--step",
        "4",
        "--count",
        "200",
        "--false-alarm",
        "0.1",
        "--future-toaerr",
        "2e-8",
    ]
    assert main(["forecast", *SMALL, *flags, *["--noise", "noise.json"] * own_noise]) == 0
    printed = capsys.readouterr()
    assert "taken as known" in printed.out and printed.err == ""
    psrs = fg.make_array(4, cadence=60, subbands=4, noisedict=NOISE if own_noise else None, rng=1)
    psrs = psrs if own_noise else fg.mock_array(psrs, white="paper", rng=1)
    options = {"years": 4, "step": 4, "count": 200, "false_alarm": 0.1, "toaerr": 2e-8}
    expected = fg.analysis.forecast(psrs, BACKGROUND, rng=1, **options).columns()
    for _ in range(2):
        table = np.genfromtxt("forecast/forecast.csv", delimiter=",", names=True)
        assert table.dtype.names == tuple(expected)
        np.testing.assert_allclose(table.tolist(), np.transpose(list(expected.values())), 1e-8)
        assert main(["forecast", "--config", "forecast/run.toml", "--overwrite"]) == 0
    assert (folder / "forecast/forecast.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate --loudest 3", "no effect"),
        ("simulate --future-cadence 7", "no effect"),
        ("simulate --binned", "no effect"),
        ("simulate --orf vector", "--fD"),
        ("simulate --last-mjd 2020", "runs from"),
        ("forecast --extend 3", "--years"),
        ("forecast --method periodic", "exact process"),
        ("forecast --population rows.csv", "'optimal'"),
        ("forecast --orf none", "needs a Background"),
    ],
)
def test_refusals_write_nothing(folder, capsys, line, message):
    assert main([*line.split(), *SMALL]) == 2
    assert message in capsys.readouterr().err and len(list(folder.iterdir())) == 2
