import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    DAY,
    LAW,
    T15,
    assert_close,
    assert_unchanged,
    power_law,
    read_with_enterprise,
    simple_pulsar,
    snapshot,
)
from hypothesis import given
from hypothesis import strategies as st

import fakepta_gwb as fg

add = fg.add_common_correlated_noise
F = np.arange(1, 41) / T15


def test_injection_is_the_samplers_first_realisation(psrs):
    expected = fg.Sampler(psrs, fg.Background(**LAW)).residuals(10, rng=0)
    add(psrs, rng=0, **LAW)
    for psr, rows in zip(psrs, expected, strict=True):
        assert_close(psr.residuals, rows[0], 1e-12)
        record = psr.signal_model["gw_common"]
        assert {"orf", "spectrum", "hmap", "f", "psd", "fourier", "nbin", "idx"} <= set(record)
        assert (record["orf"], record["spectrum"]) == ("hd", "powerlaw")
        assert psr.noisedict["gw_common_log10_A"] == -15


def test_the_same_name_replaces_and_another_adds(psrs):
    add(psrs, spectrum="turnover", lf0=-8.0, rng=1, **LAW)
    add(psrs, rng=2, **LAW)
    assert "gw_common_lf0" not in psrs[0].noisedict
    background = psrs[0].residuals.copy()
    assert_close(background, fg.Sampler(psrs, fg.Background(**LAW)).residuals(1, 2)[0][0], 1e-10)
    add(psrs, "monopole", name=None, rng=2, **LAW)
    assert list(psrs[0].signal_model) == ["gw_common", "common"]
    psrs[0].remove_signal(["common"])
    assert_close(psrs[0].residuals, background, 1e-10)
    assert "gw_common_gamma" in psrs[0].noisedict and "common_gamma" not in psrs[0].noisedict


def test_chromatic_index_and_reference_frequency(psrs):
    plain = fg.copy_array(psrs)
    add(plain, rng=1, **LAW)
    add(psrs, idx=2, freqf=800, rng=1, **LAW)
    assert_close(psrs[1].residuals, plain[1].residuals * (800 / psrs[1].freqs) ** 2, 1e-12)
    assert_close(psrs[1].reconstruct_signal(), psrs[1].residuals, 1e-10)


def test_periodic_uses_every_listed_frequency(psrs):
    add(psrs, spectrum="custom", f_psd=F, custom_psd=power_law(F), method="periodic")
    record = psrs[0].signal_model["gw_common"]
    np.testing.assert_allclose(record["psd"], power_law(F))
    assert record["fourier"].shape == (2, 40) and record["fourier"].all()
    with pytest.warns(fg.FakeptaGWBWarning, match="all 40"):
        add(psrs, f_psd=F, components=30, method="periodic", **LAW)
    assert psrs[0].signal_model["gw_common"]["nbin"] == 40


def test_listed_frequencies_set_the_band(psrs):
    add(psrs, f_psd=F, **LAW)
    assert psrs[0].signal_model["gw_common"]["band"] == [F[0], F[-1]]


@pytest.mark.parametrize("method", ["exact", "diagonal", "full", "periodic"])
@pytest.mark.parametrize(
    "options",
    [{"log10_A": -np.inf, "gamma": 4}, {"spectrum": "custom", "custom_psd": np.zeros(30)}],
)
def test_zero_amplitude_gives_zeros(psrs, options, method):
    add(psrs, method=method, **options)
    assert not psrs[0].residuals.any() and not psrs[0].reconstruct_signal().any()


def test_renaming_a_pulsar_changes_no_correlation(psrs):
    renamed = fg.copy_array(psrs)
    renamed[0].name = "B1855+09"
    add(psrs, rng=1, **LAW)
    add(renamed, rng=1, **LAW)
    np.testing.assert_equal([p.residuals for p in psrs], [p.residuals for p in renamed])


def test_two_pulsars_in_one_direction(psrs):
    psrs[1].update_position(psrs[0].theta, psrs[0].phi)
    assert fg.correlated_noises.hd(psrs)[0, 1] == pytest.approx(0.5)
    add(psrs, **LAW)
    assert np.isfinite(psrs[1].residuals).all()


@given(
    method=st.sampled_from(["exact", "diagonal", "full", "periodic"]),
    pinned=st.booleans(),
    idx=st.sampled_from([0, 2, 4.4]),
    gamma=st.floats(0, 7),
    seed=st.integers(0, 2**70),
    sky=st.sampled_from(["hd", "dipole", fg.KinematicDipole(0.05, [0, 0, 1], -1.0)]),
    spectrum=st.sampled_from(["powerlaw", "turnover"]),
)
def test_inject_then_remove_restores_the_pulsar(method, pinned, idx, gamma, seed, sky, spectrum):
    psrs = fg.make_array(3, Tobs=[4, 9, 20], ntoas=40, jitter=1.0, subbands=2, rng=seed)
    noise = dict(psrs[0].noisedict)
    options = {"idx": idx, "freqf": 1000, "method": method, "pinned": pinned, "rng": seed}
    add(psrs, sky, spectrum, log10_A=-14, gamma=gamma, **options)
    psr = pickle.loads(pickle.dumps(psrs[0]))
    size = np.abs(psr.residuals).max()
    psr.remove_signal()
    assert np.abs(psr.residuals).max() < 1e-9 * size
    assert psr.signal_model == {} and psr.noisedict == noise


def test_feather_pulsars_of_enterprise_really_change(enterprise, psrs, tmp_path):
    theirs = read_with_enterprise(fg.save_array(psrs, tmp_path / "a"))
    expected = fg.Sampler(theirs, fg.Background(**LAW)).residuals(1, rng=1)
    add(theirs, rng=0, **LAW)
    add(theirs, rng=1, **LAW)
    assert_close(theirs[2].residuals, expected[2][0], 1e-10)
    again = fg.load_array(fg.save_array(theirs, tmp_path / "b"))
    assert_close(again[2].reconstruct_signal(), expected[2][0], 1e-10)


def test_residuals_that_are_a_copy_are_refused(psrs):
    class FromParAndTim:
        name, toas, pos = "J0000+0000", psrs[0].toas, [1.0, 0, 0]
        residuals = property(lambda self: np.zeros(len(self.toas)))

    before = snapshot(psrs)
    with pytest.raises(fg.InputError, match="copy_array"):
        add([*psrs, FromParAndTim()], **LAW)
    assert_unchanged(psrs, before)


BAD_OPTIONS = {
    "Unknown orf 'hdd'. Did you mean 'hd'": {"orf": "hdd"},
    "Unknown spectrum": {"spectrum": "power"},
    "Unknown method": {"method": "exakt"},
    "'log10A'. Did you mean 'log10_A'": {"log10A": -15},
    "gamma must be a finite number": {"gamma": np.nan},
    "logarithm": {"log10_A": 2e-15},
    "must be below f_max": {"f_min": 1e-7, "f_max": 1e-7},
    r"f_min \(1e-06 Hz\)": {"f_min": 1e-6},
    "above the limit": {"f_max": 100.0},
    "components must be a whole number": {"components": 2.5},
    "Tspan is 15": {"Tspan": 15},
    "not positive semi-definite": {"orf": 2 * np.ones((4, 4)) - np.eye(4)},
    "not symmetric": {"orf": np.tri(4)},
    "3 rows for 4 pulsars": {"orf": np.eye(3)},
    "two position vectors": {"orf": lambda psrs: 1},
    "needs a HEALPix map": {"orf": "anisotropic"},
    "not negative": {"spectrum": lambda f, **_: 1e-8 - f},
    "whole spectrum": {"custom_psd": np.ones(30)},
    "rising": {"f_psd": F[::-1]},
    "rng must be": {"rng": -1},
}


@pytest.mark.parametrize("message", BAD_OPTIONS)
def test_bad_options_change_nothing(psrs, message):
    add(psrs, **LAW)
    before = snapshot(psrs)
    with pytest.raises(ValueError, match=message):
        add(psrs, **LAW | BAD_OPTIONS[message])
    assert_unchanged(psrs, before)


def test_arguments_that_fakepta_leaves_idle_get_a_warning(psrs):
    table = {"spectrum": "custom", "custom_psd": power_law(F), "f_psd": F, "rng": 1}
    add(psrs, **table)
    expected = psrs[0].residuals
    for idle, message in ((LAW, "log10_A and gamma will be"), ({"h_map": np.ones(12)}, "h_map is")):
        with pytest.warns(fg.FakeptaGWBWarning, match=f"{message} passed over"):
            add(psrs, **table, **idle)
        assert_close(psrs[0].residuals, expected, 1e-9)


def test_a_free_spectrum_is_pointed_to_the_periodic_method(psrs):
    table = np.where(np.arange(30) == 4, 1e-6, 1e-20)
    with pytest.warns(fg.FakeptaGWBWarning, match="spike at 1.06e-08 Hz.*periodic"):
        add(psrs, spectrum="custom", custom_psd=table)
    add(psrs, spectrum="custom", custom_psd=table, method="periodic")


def test_residuals_zeroed_by_hand_hold_no_earlier_signal(psrs):
    add(psrs, rng=1, **LAW)
    expected, psrs[0].residuals = psrs[0].residuals, 0 * psrs[0].residuals
    add(psrs, rng=1, **LAW)
    assert_close(psrs[0].residuals, expected, 1e-12)


def test_replacing_a_fitted_signal_asks_for_a_new_fit(psrs):
    add(psrs, **LAW)
    psrs[0].fit_timing_model()
    with pytest.warns(fg.FakeptaGWBWarning, match=r"fit_timing_model\(\) again"):
        add(psrs, log10_A=-25, gamma=4)
    psrs[0].fit_timing_model()
    assert np.abs(psrs[0].residuals).max() < 1e-14


def test_a_mock_read_by_enterprise_is_not_doubled_silently(enterprise, psrs, tmp_path):
    add(psrs, **LAW)
    theirs = read_with_enterprise(fg.save_array(psrs, tmp_path / "mock"))
    with pytest.warns(fg.FakeptaGWBWarning, match="may already hold gw_common"):
        add(theirs, **LAW)


BAD_PULSARS = {
    "must be finite": lambda psr: psr.toas.__setitem__(3, np.nan),
    "looks like days": lambda psr: setattr(psr, "toas", psr.toas / DAY),
    "residuals of shape": lambda psr: setattr(psr, "residuals", np.zeros(3)),
    "zero vector": lambda psr: setattr(psr, "pos", np.zeros(3)),
    "radio frequencies": lambda psr: psr.freqs.fill(0),
}


@pytest.mark.parametrize("message", BAD_PULSARS)
def test_one_bad_pulsar_changes_none(psrs, message):
    BAD_PULSARS[message](psrs[-1])
    before = snapshot(psrs)
    with pytest.raises(fg.InputError, match=message) as caught:
        add(psrs, idx=2, **LAW)
    assert psrs[-1].name in str(caught.value)
    assert_unchanged(psrs, before)


def test_bad_arrays_and_tables():
    psr = simple_pulsar()
    for message, call in {
        "empty": lambda: add([], **LAW),
        "Duplicate": lambda: add([psr, simple_pulsar()], **LAW),
        r"pass \[psr\]": lambda: add(psr, **LAW),
        "needs a value for gamma": lambda: add([psr], log10_A=-15),
        "cannot be negative": lambda: add([psr], spectrum="custom", f_psd=F, custom_psd=-F),
        "of the 40 in f_psd": lambda: add([psr], spectrum="custom", f_psd=F, custom_psd=F[:30]),
        "beyond the table": lambda: add(
            [psr], spectrum="custom", f_psd=F, custom_psd=F, f_min=1e-10
        ),
    }.items():
        with pytest.raises(fg.InputError, match=message):
            call()


def test_import_and_injection_are_silent_and_light():
    script = """
import sys, fakepta_gwb as fg
psrs = fg.make_array(3, subbands=2, rng=1)
fg.add_common_correlated_noise(psrs, log10_A=-15, gamma=13 / 3)
psrs[0].add_white_noise(add_ecorr=True)
heavy = {"matplotlib", "healpy", "astropy", "pyarrow", "scipy", "zarr", "dask"} & set(sys.modules)
assert "fakepta" in sys.modules or not heavy, heavy
"""
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
