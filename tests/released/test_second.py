"""What version 0.2.0 stored opens, and its ensembles go on as they began."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import prepared
import pytest
import second
from helpers import assert_close
from wideband_data import as_dm

import fakepta_gwb as fg

WARNINGS = {
    "wideband": "without their wideband DM",
    "stock": "would differ in .*dm_s1yr.*dmexp_1.*gp_sw",
    "extended": "design matrices that it began with",
    "centres": None,
    "process": None,
    "certain": None,
}


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "stores_0.2.0.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", WARNINGS)
def test_an_ensemble_is_extended_as_it_began(name, stores):
    if WARNINGS[name] is None:
        ensemble = second.ensemble(name, stores / name, 7)
    else:
        with pytest.warns(fg.FakeptaGWBWarning, match=WARNINGS[name]):
            ensemble = second.ensemble(name, stores / name, 7)
    expected = np.load(stores / "expected.npz")[name]
    assert_close(np.hstack(ensemble.residuals()), expected, 1e-9)
    if name != "process":
        assert_close(np.hstack([psr.residuals for psr in ensemble.pulsars(6)]), expected[6], 1e-8)


def test_a_rare_signal_that_was_stored_as_absent_is_refused(stores):
    with pytest.raises(fg.InputError, match="stored data are wrong"):
        second.ensemble("rare", stores / "rare", 200)
    assert len(fg.ensemble.Ensemble(stores / "rare")) == 4


def test_noise_that_was_stored_as_delays_alone_is_reported(stores):
    with pytest.warns(fg.FakeptaGWBWarning, match="will not count it as noise"):
        fg.ensemble.Ensemble(stores / "process").pulsars(1)


def test_a_wideband_mock_has_the_same_measurements(stores):
    saved, pickled = fg.load_array(stores / "mock"), (stores / "mock.pkl").read_bytes()
    for old, unpickled, new in zip(
        saved, pickle.loads(pickled), second.wideband_mock(), strict=True
    ):
        for psr in (old, unpickled):
            assert_close(psr.dm_residuals, new.dm_residuals, 1e-6)
            psr.remove_signal(["dm_gp", "white_noise"])
            assert np.abs(psr.dm_residuals).max() < 1e-9


def test_a_fit_of_its_toas_can_be_undone(stores):
    for old, new in zip(fg.load_array(stores / "fitted"), second.wideband_mock(), strict=True):
        old.remove_signal("timing_fit")
        assert_close(old.dm_residuals, new.dm_residuals, 1e-5)


def test_dm_noise_in_real_wideband_data_reaches_the_measurements(stores):
    for psr in fg.load_array(stores / "real"):
        assert_close(psr.dm_residuals, as_dm(psr, psr.reconstruct_signal("dm_gp")), 1e-8)


def test_a_pickled_simulation_and_statistic_give_the_same_numbers():
    objects, expected = pickle.loads((Path(__file__).parent / "prepared_0.2.0.pkl").read_bytes())
    for each in (objects, pickle.loads(pickle.dumps(objects))):
        for found, released in zip(prepared.draws(*each), expected, strict=True):
            assert_close(found, released, 1e-8)
