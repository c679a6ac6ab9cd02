"""Data that a release stored open whole, and its ensembles can still be resumed.

Each archive in `stored/` was written by the first release with that format version. Never write
one again: add another.
"""

import shutil

import numpy as np
import pytest
from helpers import ROOT, assert_close

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main


@pytest.fixture(params=sorted((ROOT / "tests" / "stored").glob("*.zip")), ids=lambda p: p.stem)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_a_saved_array_rebuilds_its_signals(stored):
    psrs = fg.load_array(stored / "mock")
    assert len(psrs) == 2
    for psr in psrs:
        parts = ["gw_common", "red_noise", "white_noise", "timing_fit"]
        assert_close(psr.reconstruct_signal(parts), psr.residuals, 1e-8)
        assert psr.noisedict["gw_common_log10_A"] == -14.6 and psr.white_model["ecorr"]


def test_a_stored_ensemble_resumes_with_the_same_draws(stored):
    ensemble = fg.ensemble.Ensemble(stored / "ensemble")
    before = np.hstack(ensemble.residuals())
    assert_close(np.hstack([psr.residuals for psr in ensemble.pulsars(3)]), before[3], 1e-9)
    (stored / "ensemble" / "residuals" / "1.0").unlink()
    run = ["--config", stored / "ensemble" / "run.toml", "--out", stored / "ensemble"]
    assert main(["ensemble", *map(str, run)]) == 0
    assert_close(np.hstack(ensemble.residuals()), before, 1e-9)


def resume(stored, *flags):
    run = ["--config", stored / "ensemble" / "run.toml", "--out", stored / "ensemble"]
    return main(["ensemble", *map(str, run), *flags])


def test_a_stored_ensemble_extends(stored):
    ensemble = fg.ensemble.Ensemble(stored / "ensemble")
    before = np.hstack(ensemble.residuals())
    assert resume(stored, "--count", "7", "--out", str(stored / "fresh")) == 0
    assert resume(stored, "--count", "7") == 0
    np.testing.assert_equal(np.hstack(ensemble.residuals(0, 4)), before)
    fresh = fg.ensemble.Ensemble(stored / "fresh")
    assert_close(np.hstack(ensemble.residuals()), np.hstack(fresh.residuals()), 1e-12)


@pytest.mark.parametrize("lost", ["pulsars/J0941+2939.feather", "pulsar_index/0"])
def test_a_stored_ensemble_notices_a_loss_and_is_mended(stored, lost):
    def both():
        ensemble = fg.ensemble.Ensemble(stored / "ensemble")
        return [row[3] for row in ensemble.residuals()] + [p.residuals for p in ensemble.pulsars(3)]

    before = both()
    (stored / "ensemble" / lost).unlink()
    with pytest.raises(fg.FileFormatError, match="is damaged"):
        both()
    assert resume(stored) == 0
    assert_close(np.hstack(both()), np.hstack(before), 1e-12)


def test_version_2_keeps_its_signals_and_varied_parameters(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "stored" / "format_2.zip", tmp_path)
    ensemble, psrs = (
        fg.ensemble.Ensemble(tmp_path / "signals"),
        fg.load_array(tmp_path / "signals_mock"),
    )
    for psr, again, rows in zip(psrs, ensemble.pulsars(3), ensemble.residuals(), strict=True):
        assert_close(psr.reconstruct_signal([*psr.signal_model, "white_noise"]), rows[3], 1e-8)
        assert_close(again.residuals, rows[3], 1e-8)
    binaries = fg.analysis.injected_binaries(psrs)
    assert len(binaries) == 331 and binaries[0].psi == ensemble.parameters()["cw_psi"][3] == 0.3
    found = fg.ensemble.Ensemble(tmp_path / "optimal").optimal()
    np.testing.assert_allclose(found.A2, found.snr * found.error)


def test_version_3_keeps_its_wideband_dms_and_a_users_noise(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "stored" / "format_3.zip", tmp_path)
    ensemble = fg.ensemble.Ensemble(tmp_path / "wideband")
    saved, again = fg.load_array(tmp_path / "wideband_mock"), ensemble.pulsars(3)
    assert ensemble.finished == 4
    for psr, other, dms in zip(saved, again, ensemble.dm_residuals(), strict=True):
        assert_close(psr.dm_residuals, dms[3], 1e-6)
        assert_close(other.dm_residuals, dms[3], 1e-6)
    template = fg.Background(log10_A=-14.6, gamma=13 / 3)
    first, second = (fg.analysis.OptimalStatistic(a, template).measure(a) for a in (saved, again))
    assert first.snr == pytest.approx(second.snr, rel=1e-6)
