import json
import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from helpers import LAW, assert_close

import fakepta_gwb as fg
from fakepta_gwb import analysis
from fakepta_gwb.ensemble import Ensemble, Normal, Uniform, run_ensemble

xarray = pytest.importorskip("xarray", reason="the ensemble extra is not installed")
distributed = pytest.importorskip("distributed", reason="the ensemble extra is not installed")

BACKGROUND = fg.Background(**LAW)
NOISE = {"efac": 1.2, "log10_ecorr": -7.0, "red_noise_log10_A": -14.5, "red_noise_gamma": 3.0}
NOISE |= {"system_noise_sim_GUPPI_log10_A": -14.8, "system_noise_sim_GUPPI_gamma": 2.0}
FULL = {"seed": 5, "log10_A": Normal(-14.5, 0.3), "gamma": Uniform(2, 6), "noisedict": NOISE}
FULL |= {"white": "noisedict", "red": "exact", "post_fit": True}
COMMAND = [
    sys.executable,
    "-m",
    "fakepta_gwb",
    "ensemble",
    "--array",
    "4",
    "--cadence",
    "60",
    "--seed",
    "1",
]


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connection:
        yield connection


def stacked(ensemble, *rows):
    return np.hstack(ensemble.residuals(*rows))


def assert_same_rows(actual, expected):
    for row, reference in zip(actual, expected, strict=True):
        assert_close(row, reference, 1e-12)


def written(store):
    return {path.name: path.stat().st_mtime_ns for path in (store / "residuals").glob("[0-9]*.0")}


def wait_for_chunks(store, count):
    deadline = time.monotonic() + 120
    while len(list((store / "done").glob("[0-9]*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_realisation_is_the_same_however_it_is_run(psrs, tmp_path, client):
    def run(name, **options):
        return run_ensemble(psrs, BACKGROUND, tmp_path / name, 30, **FULL | options)

    first = run("whole")
    expected = stacked(first)
    for name, options in {
        "singly": {"chunk_size": 1},
        "client": {"chunk_size": 7, "client": client},
        "address": {"chunk_size": 4, "client": client.scheduler.address},
    }.items():
        other = run(name, **options)
        assert_same_rows(stacked(other), expected)
        np.testing.assert_equal(other.parameters(), first.parameters())
    assert_same_rows(
        stacked(run("range", chunk_size=5, realisations=range(12, 19)), 12, 19), expected[12:19]
    )
    exported = fg.load_array(first.export(13, tmp_path / "one"))
    assert_close(np.concatenate([psr.residuals for psr in exported]), expected[13], 1e-12)
    assert exported[0].noisedict["gw_common_gamma"] == first.parameters()["gamma"][13]
    assert analysis.injected_parameters(exported)["gw_log10_A"] == first.parameters()["log10_A"][13]


@pytest.mark.parametrize(
    "sky",
    [
        "hd",
        lambda a, b: (a @ b) ** 2,
        fg.SkyMap(np.arange(12.0)),
        fg.PointSources(10),
        fg.FiniteDistance(2),
        fg.KinematicDipole(0.1, [1, 0, 0], 1.0),
    ],
    ids=lambda sky: type(sky).__name__,
)
def test_the_store_holds_the_samplers_draws(psrs, tmp_path, sky):
    background, indices = fg.Background("turnover", sky, **LAW), np.linspace(3, 5, 9)
    ensemble = run_ensemble(
        psrs,
        background,
        tmp_path / "e",
        9,
        seed=2,
        gamma=indices,
        output="coefficients",
        chunk_size=4,
    )
    expected = fg.Sampler(psrs, background).coefficients(9, rng=2, gamma=indices)
    assert_close(np.array(ensemble.coefficients()), expected, 1e-12)
    np.testing.assert_equal(ensemble.parameters(), {"log10_A": np.full(9, -15), "gamma": indices})


def test_xarray_opens_it_without_this_package(psrs, tmp_path):
    ensemble = run_ensemble(
        psrs, BACKGROUND, tmp_path / "e", 10, seed=2, chunk_size=4, realisations=range(4)
    )
    script = """
import json, sys, xarray
data = xarray.open_zarr(sys.argv[1]).load()
assert "fakepta_gwb" not in sys.modules
rows, done, names = (data[name].values.tolist() for name in ("residuals", "done", "pulsar"))
print(json.dumps([rows, done, data.attrs, names]))
"""
    printed = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, tmp_path / "e"],
        capture_output=True,
        check=True,
    )
    rows, done, attributes, names = json.loads(printed.stdout)
    np.testing.assert_equal(np.array(rows)[:4], stacked(ensemble, 0, 4))
    assert np.isnan(rows[4:]).all() and done == [1, 0, 0] and names == [psr.name for psr in psrs]
    assert (attributes["seed"], attributes["format_version"], ensemble.finished) == ("2", 3, 4)
    with pytest.raises(fg.InputError, match=r"4 to 7 .* not finished"):
        ensemble.residuals()
    (tmp_path / "e" / "residuals" / "0.0").unlink()
    with pytest.raises(fg.InputError, match=r"0 to 3 .* not finished"):
        ensemble.residuals(0, 4)


@pytest.mark.parametrize(
    ("output", "file"), [("residuals", "residuals/1.0"), ("statistics", "alpha_beta_std/1.0.0")]
)
def test_a_lost_file_is_drawn_again(psrs, tmp_path, output, file):
    options = {"seed": 1, "chunk_size": 4, "output": output}
    ensemble = run_ensemble(psrs, BACKGROUND, tmp_path / "e", 10, **options)
    before = (tmp_path / "e" / file).read_bytes()
    (tmp_path / "e" / file).unlink()
    assert ensemble.finished == ensemble.statistics()["alpha_beta"].count == 6
    assert run_ensemble(psrs, BACKGROUND, tmp_path / "e", 10, **options).finished == 10
    assert (tmp_path / "e" / file).read_bytes() == before


def test_a_noise_dictionary_switches_its_noise_on(psrs, tmp_path):
    options = {"seed": 1, "noisedict": NOISE, "gamma": Normal(13 / 3, 1.0)}
    implied = run_ensemble(psrs, BACKGROUND, tmp_path / "a", 4, **options)
    options |= {"white": "noisedict", "red": "periodic"}
    assert_same_rows(
        stacked(implied), stacked(run_ensemble(psrs, BACKGROUND, tmp_path / "b", 4, **options))
    )


def test_coefficients_say_how_they_were_made(psrs, tmp_path):
    sampler, options = fg.Sampler(psrs, BACKGROUND), {"output": "coefficients", "bins": 47}
    for measured, label, expected in (
        (False, "whole window", sampler.coefficients(4, 1)),
        (True, "measured", analysis.fourier_coefficients(psrs, sampler.residuals(4, 1), 47)),
    ):
        path = tmp_path / label
        ensemble = run_ensemble(psrs, BACKGROUND, path, 4, seed=1, measured=measured, **options)
        assert_close(ensemble.coefficients(), np.array(expected), 1e-11)
        assert label in ensemble.to_xarray().attrs["coefficients"]


def test_zeros_are_stored_as_zeros(psrs, tmp_path):
    silent = fg.Background("custom", custom_psd=np.zeros(5))
    assert not stacked(run_ensemble(psrs, silent, tmp_path / "e", 5)).any()


@pytest.mark.parametrize("options", [{"seed": 1}, FULL], ids=["plain", "noisy"])
def test_statistics_accumulate_and_match_their_theory(psrs, tmp_path, options):
    options = options | {"bins": 3, "angular_bins": 4}
    totals = run_ensemble(
        psrs, BACKGROUND, tmp_path / "s", 3000, output="statistics", chunk_size=700, **options
    )
    kept = run_ensemble(psrs, BACKGROUND, tmp_path / "c", 3000, output="coefficients", **options)
    direct, from_kept = (
        analysis.paper_statistics(*kept.coefficients(), psrs, angular_bins=4),
        kept.statistics(),
    )
    for name, statistic in totals.statistics().items():
        for other in (direct[name], from_kept[name]):
            np.testing.assert_allclose(
                [statistic.mean, statistic.scatter], [other.mean, other.scatter], rtol=1e-9
            )
        if name != "cross_fourier":
            assert np.nanmax(np.abs(statistic.mean - statistic.theory) / statistic.error) < 4.5
    assert (totals.statistics()["cross_fourier"].theory is None) == ("gamma" in options)


def test_memory_does_not_grow_with_the_count(psrs, tmp_path):
    peaks = []
    for count in (500, 500, 10_000):
        tracemalloc.start()
        run_ensemble(psrs, BACKGROUND, tmp_path / str(len(peaks)), count, chunk_size=500)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


def test_other_settings_are_refused(psrs, tmp_path):
    base = {
        "psrs": psrs,
        "background": BACKGROUND,
        "path": tmp_path / "e",
        "count": 8,
        "chunk_size": 4,
    }
    run_ensemble(**base, seed=1, realisations=range(4))
    before, moved = written(tmp_path / "e"), fg.copy_array(psrs)
    moved[0].toas[5] += 1
    for change in (
        {"seed": 2},
        {"count": 7},
        {"chunk_size": 2},
        {"psrs": moved},
        {"white": "paper"},
        {"gamma": Uniform(3, 4)},
        {"background": fg.Background(log10_A=-15, gamma=4)},
        {"output": "statistics"},
        {"method": "full"},
    ):
        with pytest.raises(fg.InputError, match="different settings"):
            run_ensemble(**base | change)
    assert written(tmp_path / "e") == before
    assert run_ensemble(**base).finished == 8 and before.items() < written(tmp_path / "e").items()


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("Unknown output", {"output": "residual"}),
        ("each of the 8", {"gamma": [3, 4]}),
        ("needs a seed", {"realisations": range(4)}),
        ("within 0 to 8", {"realisations": range(4, 9), "seed": 1}),
        (
            "too strong",
            {
                "background": fg.Background(orf=fg.KinematicDipole(0.2, [0, 0, 1]), **LAW),
                "gamma": Uniform(3, 7),
            },
        ),
    ],
)
def test_bad_settings_write_nothing(psrs, tmp_path, message, options):
    with pytest.raises(fg.InputError, match=message):
        run_ensemble(psrs, path=tmp_path / "e", count=8, **{"background": BACKGROUND} | options)
    assert not list(tmp_path.iterdir())


def test_a_killed_run_resumes_without_redoing_chunks(tmp_path):
    command = [*COMMAND, "--count", "1500", "--chunk-size", "5", "--out", tmp_path / "e"]
    with subprocess.Popen(command) as process:
        wait_for_chunks(tmp_path / "e", 5)
        process.kill()
    finished = Ensemble(tmp_path / "e").finished
    kept = {
        name: when for name, when in written(tmp_path / "e").items() if float(name) < finished / 5
    }
    assert 0 < finished < 1500
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    assert kept.items() <= written(tmp_path / "e").items()
    sampler = fg.Sampler(
        fg.make_array(4, cadence=60, rng=1), fg.Background(log10_A=-14.6, gamma=13 / 3)
    )
    assert_same_rows(stacked(Ensemble(tmp_path / "e")), np.hstack(sampler.residuals(1500, rng=1)))


def test_losing_a_worker_loses_nothing(psrs, tmp_path, client):
    from concurrent.futures import ThreadPoolExecutor

    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            run_ensemble,
            psrs,
            BACKGROUND,
            tmp_path / "e",
            1000,
            seed=1,
            chunk_size=5,
            client=client,
        )
        wait_for_chunks(tmp_path / "e", 5)
        os.kill(victim, 9)
        assert not running.done()
    expected = np.hstack(fg.Sampler(psrs, BACKGROUND).residuals(1000, rng=1))
    assert_same_rows(stacked(running.result()), expected)


def test_jobs_of_an_array_can_start_together(tmp_path):
    command = [*COMMAND, "--count", "30", "--chunk-size", "4", "--out", tmp_path / "e", "--range"]
    jobs = [subprocess.Popen([*command, part]) for part in ("0:10", "10:20", "20:30")]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert Ensemble(tmp_path / "e").finished == 30 and len(list(tmp_path.iterdir())) == 1


def test_a_terminal_gets_a_progress_bar(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(
        [*COMMAND, "--count", "20", "--workers", "1", "--out", tmp_path / "e"],
        stderr=theirs,
        check=True,
    )
    os.set_blocking(ours, False)
    assert b"20/20" in os.read(ours, 65536)
    os.close(ours), os.close(theirs)
