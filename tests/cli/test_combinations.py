"""One command's output as another's input, and what the commands say of it."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import fakepta_gwb as fg
from fakepta_gwb.analysis import plot_overview
from fakepta_gwb.cli.main import main

SMALL = "--array 3 --cadence 90 --seed 1"
FORECAST = "forecast --step 5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fg.analysis, "plot_overview", lambda psrs, figure: figure)  # for speed


def run(command):
    return main(command.split())


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def recorded(folder):
    return tomllib.loads(Path(folder, "run.toml").read_text())


def link(folder, files):
    Path(folder).mkdir()
    for file in files:
        Path(folder, file.name).symlink_to(Path("..", file))


@pytest.mark.parametrize(
    "flags",
    [
        "simulate --array links",
        "simulate --array links_to_links",
        "simulate --array 3 --noise noise",
        f"{FORECAST} --years 0 --count 5 --array links",
    ],
)
def test_overwrite_spares_inputs_that_are_reached_by_links(flags, capsys):
    assert run(f"simulate {SMALL}") == 0
    link("links", Path("mock").glob("*.feather"))
    link("links_to_links", Path("links").iterdir())
    link("noise", [Path("mock/noisedict.json")])
    before = contents("mock")
    assert run(f"{flags} --seed 2 --out mock --overwrite") == 2
    assert "would destroy it" in capsys.readouterr().err
    assert contents("mock") == before


@pytest.mark.parametrize("command", ["convert links", "simulate --array links"])
def test_overwrite_spares_linked_par_and_tim_files(command, capsys):
    assert run("simulate --array 1 --cadence 200 --subbands 1 --seed 1 --format partim") == 0
    link("links", [*Path("mock").glob("*.par"), *Path("mock").glob("*.tim")])
    before = contents("mock")
    assert run(f"{command} --out mock --overwrite") == 2
    assert "would destroy it" in capsys.readouterr().err
    assert contents("mock") == before


@pytest.mark.parametrize("command", ["plot", "plot --pulsar {name}", "recover --components 3"])
def test_par_and_tim_files_are_read_with_a_clock_folder(command, capsys, request):
    pytest.importorskip("pint")
    if command.startswith("recover"):
        request.getfixturevalue("enterprise")
    assert run("simulate --array 2 --cadence 200 --subbands 1 --seed 1 --format partim") == 0
    command = command.format(name=min(Path("mock").glob("*.par")).stem)
    assert run(f"{command} mock --clock-dir clocks") == 2
    assert "clock files, clocks, does not exist" in capsys.readouterr().err
    Path("clocks").mkdir()
    status = run(f"{command} mock --clock-dir clocks")
    if command.startswith("recover"):  # the files are read, but keep no record of the injection
        assert status == 2 and "no injected background" in capsys.readouterr().err
    else:
        assert status == 0


@pytest.mark.parametrize("command", ["plot", "recover"])
def test_a_clock_folder_is_refused_for_feather_files(command, capsys):
    fg.save_array(fg.make_array(2, ntoas=20, rng=1), "mock")
    assert run(f"{command} mock --clock-dir .") == 2
    assert "--clock-dir is for par and tim files" in capsys.readouterr().err


def test_a_forecast_passes_over_an_ensembles_count_and_bins():
    noise = "--subbands 1 --white paper --red periodic"
    assert run(f"ensemble {SMALL} {noise} --count 7 --bins 2 --output coefficients") == 0
    assert run(f"{FORECAST} --years 5 --config ensemble.zarr/run.toml --out borrowed") == 0
    assert run(f"{FORECAST} --years 5 {SMALL} {noise} --out direct") == 0
    assert recorded("borrowed") == recorded("direct")
    assert Path("borrowed/forecast.csv").read_text() == Path("direct/forecast.csv").read_text()


@pytest.mark.parametrize(
    ("of_ensemble", "of_forecast", "passed_over"),
    [
        ("", "", 'white = "none" and red = "none"'),
        ("", "--white noisedict", 'red = "none"'),
        ("--red exact", "", 'white = "none"'),
    ],
)
def test_a_forecast_has_noise_though_the_ensemble_had_none(
    of_ensemble, of_forecast, passed_over, capsys
):
    assert run(f"ensemble {SMALL} --count 7 {of_ensemble}") == 0
    forecast = f"{FORECAST} --years 0 --count 5 --false-alarm 0.1 {of_forecast}"
    assert run(f"{forecast} --config ensemble.zarr/run.toml --out borrowed") == 0
    assert f"passes over {passed_over} in" in capsys.readouterr().err
    assert run(f"{forecast} {SMALL} --subbands 1 {of_ensemble} --out direct") == 0
    assert recorded("borrowed") == recorded("direct")
    assert Path("borrowed/forecast.csv").read_text() == Path("direct/forecast.csv").read_text()


def test_a_forecast_refuses_white_none_that_the_user_wrote(capsys):
    Path("my.toml").write_text('white = "none"\noutput = "residuals"')
    assert run(f"{FORECAST} {SMALL} --config my.toml") == 2
    assert "Leave out --white none" in capsys.readouterr().err


def test_a_forecast_repeats_its_own_count():
    assert run(f"{FORECAST} {SMALL} --years 5 --count 7 --bins 3") == 0
    assert run("forecast --config forecast/run.toml --out again") == 0
    assert recorded("again") == recorded("forecast") and recorded("again")["count"] == 7


def test_a_forecast_goes_as_far_as_a_run_that_extended():
    assert run(f"simulate {SMALL} --extend 5 --future-cadence 60") == 0
    assert run(f"{FORECAST} --config mock/run.toml --count 20 --out borrowed") == 0
    assert run(f"{FORECAST} {SMALL} --years 5 --future-cadence 60 --count 20 --out direct") == 0
    assert recorded("borrowed") == recorded("direct")
    assert Path("borrowed/forecast.csv").read_text() == Path("direct/forecast.csv").read_text()


@pytest.mark.parametrize("mark", ["", "pickle = false"])
def test_a_forecast_never_replaces_the_mock_of_a_borrowed_config(mark):
    Path("my.toml").write_text(f'out = "mock"\noverwrite = true\n{mark}')
    assert run(f"simulate {SMALL} --config my.toml") == 0
    before = contents("mock")
    assert run(f"{FORECAST} {SMALL} --years 5 --count 20 --config my.toml") == (0 if mark else 2)
    assert contents("mock") == before


def test_priors_that_are_passed_over_are_reported(capsys):
    Path("my.toml").write_text("log10_A_prior = [-15, -14]\ncount = 20\nyears = 5")
    assert run(f"{FORECAST} {SMALL} --config my.toml") == 0
    printed = capsys.readouterr()
    assert "passes over log10_A_prior" in printed.err and "takes count as its own" in printed.err
    assert "20 draws" in printed.out


def test_an_rms_is_called_expected_or_realised(capsys):
    assert run(f"noise {SMALL}") == 0
    assert "expected post-fit weighted rms" in capsys.readouterr().out
    assert run(f"simulate {SMALL}") == 0
    assert "realised rms" in capsys.readouterr().out


def test_a_reader_that_leaves_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "fakepta_gwb", "noise", *SMALL.split()]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_overview_says_that_it_shows_no_noise(psrs):
    mock = fg.mock_array(psrs, fg.Background(log10_A=-16, gamma=4), rng=1)
    titles = [ax.get_title() for ax in plot_overview(mock, Figure()).axes]
    assert sum("injected" in title and "without noise" in title for title in titles) == 2


def test_recovery_names_the_edge_and_what_it_holds_fixed(psrs, enterprise):
    wave = fg.signals.Deterministic(lambda toas: 1e-7 * (toas > toas.mean()), name="step")
    mock = fg.mock_array(psrs, [fg.Background(log10_A=-17, gamma=4), wave], rng=1)
    for psr in mock:
        psr.residuals = psr.reconstruct_signal("step")  # so the likeliest background is none
    result = fg.analysis.recover(mock, components=5)
    assert result.at_edge and result.held_fixed == ("step",)
    text = str(result)
    assert "edge of the prior" in text and "not searched for: step" in text and "nan" not in text
