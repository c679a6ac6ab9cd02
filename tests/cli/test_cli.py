import json
import tomllib

import numpy as np
import pytest
from helpers import assert_close, power_law

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

SMALL = ["--array", "3", "--cadence", "90", "--seed", "1"]
LAW = {"log10_A": -14.6, "gamma": 13 / 3}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def residuals(path):
    return np.concatenate([psr.residuals for psr in fg.load_array(path)])


def test_the_main_job(folder, capsys):
    assert main(["simulate", "--array", "ng15", "--seed", "1", "--out", "mock"]) == 0
    printed = capsys.readouterr()
    assert "67 pulsars" in printed.out and "ECORR in 67" in printed.out and printed.err == ""
    others = {path.name for path in (folder / "mock").iterdir() if path.suffix != ".feather"}
    assert others == {"noisedict.json", "run.toml", "overview.png"}
    array = fg.make_array("ng15", subbands=4, rng=1)
    expected = fg.mock_array(array, fg.Background(**LAW), white="paper", rng=1)
    np.testing.assert_equal(residuals("mock"), np.concatenate([psr.residuals for psr in expected]))


MAP = np.linspace(0.5, 1.5, 48)
TABLE = {"f_psd": [2e-9, 5e-8], "custom_psd": power_law(np.array([2e-9, 5e-8]))}
PHYSICS = {
    "--orf monopole --log10-A -1.4e1 --gamma 7/2 --f-min 2e-9": {
        "orf": "monopole",
        "log10_A": -14,
        "gamma": 3.5,
        "f_min": 2e-9,
    },
    "--spectrum turnover --param lf0=-8 --param beta=1": {
        "spectrum": "turnover",
        "lf0": -8,
        "beta": 1,
        **LAW,
    },
    "--spectrum psd.txt": {"spectrum": "custom", **TABLE},
    "--dipole-beta cmb": {"orf": fg.KinematicDipole.cmb(), **LAW},
    "--dipole-beta 0.05 --dipole-direction -1,0,1 --polarization -1 --convention paper": {
        "orf": fg.KinematicDipole(0.05, [-1, 0, 1], -1, "paper"),
        **LAW,
    },
    "--sources 50 --source-dipole 0 0 -0.5 --polarization 0.5": {
        "orf": fg.PointSources(50, 0.5, [0, 0, -0.5]),
        **LAW,
    },
    "--sky-map sky.npy": {"orf": fg.SkyMap(MAP), **LAW},
    "--intensity-alm 2,1,0.3,-0.2 --circular-alm 1,0,0.5": {
        "orf": fg.SkyMap.from_alm({(0, 0): np.sqrt(4 * np.pi), (2, 1): 0.3 - 0.2j}, {(1, 0): 0.5}),
        **LAW,
    },
    "--fD 2.5 --orf vector": {"orf": fg.FiniteDistance(2.5, "vector"), **LAW},
    "--fD 1 --dipole-beta cmb": {"orf": fg.FiniteDistance(1, fg.KinematicDipole.cmb()), **LAW},
    "--spectrum bins.csv --binned": {"spectrum": "binned", "edges": [1e-9, 3e-9], "hc": [1e-14]},
    "--fD 2.5": {"orf": fg.FiniteDistance(2.5), **LAW},
}


@pytest.mark.parametrize("flags", PHYSICS)
def test_flags_reach_the_physics_and_run_toml_repeats_them(flags, folder, monkeypatch):
    np.savetxt("psd.txt", np.transpose(list(TABLE.values())))
    np.save("sky.npy", MAP)
    (folder / "bins.csv").write_text("f_low,f_high,hc\n1e-9,3e-9,1e-14\n")
    assert main(["simulate", *SMALL, "--white", "none", *flags.split()]) == 0
    expected = fg.Sampler(fg.load_array("mock"), fg.Background(**PHYSICS[flags])).residuals(
        1, rng=1
    )
    assert_close(residuals("mock"), np.hstack(expected)[0], 1e-12)
    monkeypatch.chdir(folder.parent)
    assert (
        main(
            [
                "simulate",
                "--config",
                str(folder / "mock" / "run.toml"),
                "--out",
                str(folder / "again"),
            ]
        )
        == 0
    )
    np.testing.assert_equal(residuals(folder / "again"), residuals(folder / "mock"))


def test_tables_config_and_an_unseeded_run(folder):
    (folder / "in").mkdir()
    odd = 'a "b" $(c) é.csv'
    (folder / "in" / odd).write_text("name,ra,dec,span\n$\\x{$,10,-20,5\nB,200,30,8\n")
    (folder / "in" / "noise.json").write_text('{"efac": 2, "B_rn_log10_A": -13.5, "B_rn_gamma": 3}')
    config = f"array = '{odd}'\r\nnoise = 'noise.json'\r\nlog10-A = −14.0\r\ngamma = 3\r\n"
    (folder / "in" / "run.toml").write_text(config, "utf-16")
    assert main(["simulate", "--config", "in/run.toml", "--gamma", "5", "--pickle"]) == 0
    recorded = tomllib.loads((folder / "mock" / "run.toml").read_text())
    assert (recorded["log10_A"], recorded["gamma"], recorded["version"]) == (-14, 5, fg.__version__)
    assert list(fg.load_array("mock/pulsars.pkl")[1].signal_model) == ["gw_common", "red_noise"]
    first = residuals("mock")
    assert main(["simulate", "--config", "mock/run.toml", "--overwrite"]) == 0
    np.testing.assert_equal(residuals("mock"), first)


@pytest.mark.parametrize("method", ["diagonal", "full", "periodic"])
def test_fourier_methods_warn_of_bias(method, capsys):
    assert main(["simulate", *SMALL, "--method", method]) == 0
    assert ("biased spectrum" in capsys.readouterr().err) == (method != "periodic")


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        ("--array ng51", "", "Did you mean 'ng15'"),
        ("--array 0", "", "1 or more"),
        ("--spectrum turnovr", "", "Did you mean 'turnover'"),
        ("--param lf0=-8", "", "Unknown powerlaw parameter"),
        ("--f-min 1e-7 --f-max 1e-8", "", "must be below f_max"),
        ("--gamma __import__('os')", "", "must be a number"),
        ("--polarization 1", "", "--polarization would have no effect"),
        ("--sources 10 --fD 3", "", "give one"),
        ("--orf hd", "dipole_beta = 0.1", "--orf hd and --dipole-beta each set"),
        ("--dipole-beta 1.5", "", "speed"),
        ("--noise missing.json", "", "does not exist"),
        ("--out config.toml", "", "already exists"),
        ("", "seed = 1\ngama = 3", "line 2: unknown key 'gama'. Did you mean 'gamma'?"),
        ("", "gamma = 4,3", "line 1: this is no valid TOML"),
        ("", "pinned = 'no'", "line 1: pinned must be true or false"),
        ("", "# nothing", "no setting"),
        ("", "[[signal]]\nkind = 'Rednoise'", "Did you mean 'RedNoise'"),
        ("", "[[signal]]\nkind = 'Deterministic'", "only Python"),
        ("", "[[signal]]\nkind = 'WhiteNoise'\nefca = 1", "'efca'"),
        ("", "count = 3", "belongs to ensemble"),
        ("", "[background]\ngamma = 3", "top level"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(flags, config, message, folder, capsys):
    (folder / "config.toml").write_text(config or "seed = 1")
    assert main(["simulate", "--config", "config.toml", *flags.split()]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert [path.name for path in folder.iterdir()] == ["config.toml"]


def test_flags_override_a_recorded_run(folder, capsys):
    assert main(["simulate", *SMALL]) == 0
    again = ["simulate", "--config", "mock/run.toml"]
    assert main([*again, "--orf", "none", "--out", "noise"]) == 0
    assert main([*again, "--array", "noise", "--out", "on_files"]) == 0
    assert_close(residuals("on_files"), residuals("mock"), 1e-12)
    assert capsys.readouterr().err == ""
    (folder / "noise.json").write_text('{"efac": 2}')
    assert main([*again, "--noise", "noise.json", "--out", "other"]) == 0
    assert "passed over, since white is 'paper'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("simulate --array table.csv --span 20", 2, "--span would have no effect"),
        ("simulate --config idle.toml", 2, "convention in the config file would have no effect"),
        ("simulate --array 2 --method periodic --f-max 3e-7", 0, "use --components"),
        ("simulate --array 2 --gamma -2/3", 0, "index of the PSD"),
        ("simulate --array 2 --span 5475", 2, "given in days"),
        ("ensemble --array 2 --gamma 3 --gamma-prior 3 5", 2, "made to vary"),
        ("ensemble --array 2 --seed 1 --count 20 --range 0:10", 0, "whole chunks of 20"),
    ],
)
def test_settings_that_cannot_act_are_reported(flags, status, message, folder, capsys):
    (folder / "table.csv").write_text("name,ra,dec,span\nA,10,-20,5\n")
    (folder / "idle.toml").write_text("convention = 'paper'")
    assert main(flags.split()) == status
    assert message in capsys.readouterr().err


def test_a_sky_displaces_the_recorded_default_and_shows_in_the_summary(folder, capsys):
    assert main(["simulate", *SMALL, "--white", "none"]) == 0
    sky = ["--dipole-beta", "0.01", "--dipole-direction", "0,1,0"]
    assert main(["simulate", "--config", "mock/run.toml", *sky, "--out", "sky"]) == 0
    assert not {"orf", "pickle"} & set(tomllib.loads((folder / "sky" / "run.toml").read_text()))
    rms = np.sqrt(np.mean([psr.residuals.var() for psr in fg.load_array("sky")]))
    printed = capsys.readouterr().out
    assert "beta = 0.01, direction = (0, 1, 0)" in printed and f"rms {1e6 * rms:.3g} us" in printed


def test_conventions_and_the_list_of_unused_values(folder, capsys):
    values = {"efac": 1.0, "red_noise_log10_A": -14.0, "red_noise_gamma": -3.0, "wobble": 1.0}
    (folder / "noise.json").write_text(json.dumps(values))
    run = [*SMALL, "--noise", "noise.json"]
    assert main(["simulate", *run, "--conventions", "gamma=tempo"]) == 0
    assert "TEMPO's sign" in capsys.readouterr().err
    assert main(["simulate", "--config", "mock/run.toml", "--out", "again"]) == 0
    assert main(["ensemble", *run, "--count", "2", "--conventions", "gamma=tempo"]) == 0
    for psrs in (fg.load_array("again"), fg.ensemble.Ensemble("ensemble.zarr").pulsars(0)):
        assert psrs[0].signal_model["red_noise"]["params"]["gamma"] == 3
    assert main(["noise", *run]) == 0
    assert "wobble: it names no term" in capsys.readouterr().out


SIGNALS = """
array = 2
cadence = 90
subbands = 1
seed = 1
white = "none"

[[signal]]
kind = "Background"
name = "clock"
orf = { kind = "KinematicDipole", beta = 0.1, direction = [0, 1, 0] }
log10_A = -14
gamma = "7/2"

[[signal]]
kind = "RedNoise"
log10_A = -14
gamma = 3
"""


def test_signals_and_priors_from_a_config_file(folder, capsys):
    sky = fg.KinematicDipole(0.1, [0, 1, 0])
    mix = [fg.Background(orf=sky, log10_A=-14, gamma=3.5, name="clock")]
    mix.append(fg.signals.RedNoise(log10_A=-14, gamma=3))
    (folder / "a.toml").write_text(SIGNALS)
    assert main(["simulate", "--config", "a.toml"]) == 0
    assert main(["simulate", "--config", "mock/run.toml", "--out", "again"]) == 0
    assert "clock: powerlaw" in capsys.readouterr().out
    simulation = fg.Simulation(fg.load_array("mock"), mix, white="none")
    assert_close(residuals("again"), np.hstack(simulation.residuals(1, 1))[0], 1e-12)
    assert main(["simulate", "--config", "a.toml", "--gamma", "5", "--out", "both"]) == 0
    assert list(fg.load_array("both")[0].signal_model) == ["gw_common", "clock_common", "red_noise"]

    vary = '[vary]\n"*_red_noise_gamma" = { kind = "loguniform", a = 2, b = 5 }\n'
    (folder / "b.toml").write_text(f"{SIGNALS}{vary}clock_sky_beta = [0, 0.1, 0.2]\n")
    (folder / "chain.csv").write_text("clock_log10_A,clock_gamma,lnlike\n-14,3,1\n-15,4,2\n")
    assert main(["ensemble", "--config", "b.toml", "--chain", "chain.csv"]) == 0
    assert (
        main(["ensemble", "--config", "ensemble.zarr/run.toml"])
        == main(["status", "ensemble.zarr"])
        == 0
    )
    ensemble = fg.ensemble.Ensemble("ensemble.zarr")
    values = {k: v for k, v in ensemble.parameters().items() if k in simulation.parameters}
    assert len(values) == 5 and list(values["clock_gamma"] + values["clock_log10_A"]) == [-11] * 3
    assert_close(
        np.hstack(ensemble.residuals()), np.hstack(simulation.residuals(3, 1, values)), 1e-11
    )


def test_plot_and_recover(enterprise, folder, capsys):
    assert main(["simulate", *SMALL]) == main(["plot", "mock"]) == main(["recover", "mock"]) == 0
    assert "(injected -14.60)" in capsys.readouterr().out
    assert (folder / "mock.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", "mock"]) == 2
    assert main(["simulate", *SMALL, "--orf", "none", "--out", "noise"]) == 0
    assert main(["recover", "noise"]) == 2


def test_ensemble_by_ranges_then_export_and_plot(folder, capsys):
    pytest.importorskip("zarr", reason="the ensemble extra is not installed")
    run = [
        "ensemble",
        *SMALL,
        "--count",
        "20",
        "--chunk-size",
        "5",
        "--gamma-prior",
        "3",
        "5",
        "--white",
        "paper",
    ]
    assert main([*run, "--range", "10:20"]) == 0
    printed = capsys.readouterr()
    assert "10 of 20" in printed.out and printed.err == ""
    assert main([*run, "--f-max", "5e-8"]) == 2
    assert "background.f_max was None and is now 5e-08" in capsys.readouterr().err
    assert main(["ensemble", "--config", "ensemble.zarr/run.toml"]) == 0
    assert main(["export", "ensemble.zarr", "7"]) == main(["plot", "ensemble.zarr"]) == 0
    stored = fg.ensemble.Ensemble("ensemble.zarr").residuals(7, 8)
    assert_close(residuals("realisation_7"), np.hstack(stored)[0], 1e-12)
    (folder / "values.csv").write_text("log10_A\n-14\n-15\n-16\n")
    assert main(["ensemble", *SMALL, "--parameters", "values.csv", "--out", "listed"]) == 0
    assert list(fg.ensemble.Ensemble("listed").parameters()["log10_A"]) == [-14, -15, -16]
