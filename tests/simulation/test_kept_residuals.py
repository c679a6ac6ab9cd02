"""Signals added to real residuals, whose own noise stays and is still described."""

import warnings

import numpy as np
import pytest
from helpers import assert_close, assert_unchanged, snapshot

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, sensitivity
from fakepta_gwb.cli.main import main
from fakepta_gwb.ensemble import run_ensemble

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
NOISE = {"efac": 1.2, "log10_t2equad": -7.0, "red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}
DM_NOISE = {"dm_gp_log10_A": -12.0, "dm_gp_gamma": 2.0, "dm_gp_components": 10}

pytestmark = pytest.mark.filterwarnings("ignore:Converted DM amplitudes")


@pytest.fixture
def real():
    """Residuals with no record, and values in the conventions of the EPTA's DR2."""
    psrs = fg.make_array(3, ntoas=40, subbands=2, jitter=0.5, noisedict=NOISE | DM_NOISE, rng=1)
    for psr in psrs:
        psr.noisedict[psr.name] = 1.0
    for psr, mock in zip(psrs, fg.mock_array(psrs, rng=2), strict=True):
        psr.residuals = mock.residuals
    return psrs


def snr(psrs):
    return OptimalStatistic(psrs, BACKGROUND, components=5).measure(psrs).snr


def test_the_result_is_the_data_plus_the_signal_under_the_same_noise(real, tmp_path):
    before = snapshot(real)
    mock = fg.mock_array(real, BACKGROUND, keep_residuals=True, rng=1)
    assert_unchanged(real, before)
    alone = fg.mock_array(real, BACKGROUND, white="none", red="none", rng=1)
    by_hand = fg.copy_array(real)
    for psr, signal, found in zip(by_hand, alone, mock, strict=True):
        psr.residuals = psr.residuals + signal.residuals
        assert_close(found.residuals, psr.residuals, 1e-12)

    loaded = fg.load_array(fg.save_array(mock, tmp_path / "mock"))
    assert snr(mock) == pytest.approx(snr(by_hand)) == pytest.approx(snr(loaded))
    kept = sensitivity(fg.Simulation(real, BACKGROUND, keep_residuals=True)).background
    np.testing.assert_allclose(kept, sensitivity(fg.Simulation(real, BACKGROUND)).background)


def test_added_noise_counts_beside_the_real_noise_of_its_name(real):
    def mock(name):
        noise = fg.signals.RedNoise(log10_A=-13.0, gamma=2.0, name=name)
        return fg.mock_array(real, noise, keep_residuals=True, rng=1)

    same_name = mock("red_noise")
    assert same_name[0].noisedict[f"{real[0].name}_red_noise_gamma"] == 3
    errors = [OptimalStatistic(psrs, BACKGROUND).draw(1).error for psrs in (same_name, mock("x"))]
    assert errors[0] == pytest.approx(errors[1])
    assert errors[0] > 1.2 * OptimalStatistic(real, BACKGROUND).draw(1).error


def test_an_ensemble_measures_the_statistic_and_knows_its_data(real, tmp_path):
    options = {"seed": 1, "keep_residuals": True, "output": "optimal", "bins": 5}
    store = run_ensemble(real, BACKGROUND, tmp_path / "e", 2, **options)
    assert store.optimal().snr[1] == pytest.approx(snr(store.pulsars(1)))
    assert len(run_ensemble(real, BACKGROUND, tmp_path / "e", 3, **options)) == 3
    real[0].residuals = 2 * real[0].residuals
    with pytest.raises(fg.InputError, match="the residuals of"):
        run_ensemble(real, BACKGROUND, tmp_path / "e", 4, **options)


def test_what_would_not_be_the_data_plus_the_signal_is_refused(real):
    mock = fg.mock_array(real, BACKGROUND, keep_residuals=True)
    with pytest.raises(fg.InputError, match="already holds gw_common"):
        fg.mock_array(mock, BACKGROUND, keep_residuals=True)
    with pytest.raises(fg.InputError, match="white='paper'"):
        fg.mock_array(real, BACKGROUND, keep_residuals=True, white="paper")
    with pytest.warns(fg.FakeptaGWBWarning, match="are zero"):
        fg.mock_array(fg.extend_array(real, years=1), BACKGROUND, keep_residuals=True)


def test_the_command_line_keeps_residuals(real, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fg.save_array(real, "real")
    flags = ["--array", "real", "--keep-residuals", "--seed", "1"]
    assert main(["simulate", *flags]) == main(["ensemble", *flags, "--count", "1"]) == 0
    assert main(["simulate", "--config", "mock/run.toml", "--out", "again"]) == 0
    assert main(["export", "ensemble.zarr", "0"]) == 0
    expected = fg.mock_array(real, BACKGROUND, keep_residuals=True, rng=1)[0].residuals
    for folder in ("mock", "again", "realisation_0"):
        assert_close(fg.load_array(folder)[0].residuals, expected, 1e-9)
    assert main(["simulate", *flags, "--white", "noisedict", "--out", "x"]) == 2
    assert "--white would have no effect" in capsys.readouterr().err


def test_par_files_keep_the_lines_of_the_real_noise(real, tmp_path):
    noise = fg.signals.RedNoise(log10_A=-12.0, gamma=2.0)
    with warnings.catch_warnings(action="ignore"):
        mock = fg.mock_array(real, noise, keep_residuals=True, rng=1)
        folder = fg.save_array(mock, tmp_path / "out", format="partim")
    par = (folder / f"{real[0].name}.par").read_text()
    assert "TNRedGam 3.0" in par and "TNRedAmp -12" not in par
    assert "# Also in the TOAs: added_red_noise" in par
