"""Noise values in another convention are converted once, and a mock far from the data says so."""

import warnings

import numpy as np
import pytest
from helpers import LAW, REAL_DATA, assert_close, needs_real_data
from matplotlib.figure import Figure

import fakepta_gwb as fg

SHIFT = -1.6375326
TRUE = {"efac": 2.0, "log10_tnequad": -6.5, "dm_gp_log10_A": -13.0, "dm_gp_gamma": 3.0}
TRUE |= {"red_noise_log10_A": -13.2, "red_noise_gamma": 3.5, "dm_gp_components": 20}


def warns(message):
    return pytest.warns(fg.FakeptaGWBWarning, match=message)


def pulsar(backend="X", *, real=False, bare=False, **changes):
    """One whose residuals, if `real`, hold the TRUE noise with no record of it."""

    def named(values):
        white = ("efac", "equad")
        keys = {f"{backend}_{k}" if k.endswith(white) else k: v for k, v in values.items()}
        return {f"{psr.name}_{key}": value for key, value in keys.items() if value is not None}

    (psr,) = fg.make_array(1, ntoas=150, subbands=4, backends=backend, rng=0)
    if real:
        psr.residuals = fg.mock_array([psr], noisedict=named(TRUE), rng=7)[0].residuals
    psr.noisedict = named(TRUE | changes) | ({psr.name: None} if bare else {})
    psr.custom_model["DM"] = 20
    return psr


T2 = {"log10_tnequad": None, "log10_t2equad": -6.5}
TEMPONEST = {"dm_gp_log10_A": -13.0 - SHIFT}
TEMPO = {"red_noise_gamma": -3.5}


def assert_true_noise(mock, backend="X"):
    (expected,) = fg.mock_array([pulsar(backend)], rng=1)
    assert_close(mock.residuals, expected.residuals, 1e-6)
    values = mock.noisedict
    assert values[f"{mock.name}_dm_gp_log10_A"] == pytest.approx(-13, abs=1e-7)
    assert values[f"{mock.name}_red_noise_gamma"] == 3.5
    assert values[f"{mock.name}_{backend}_log10_tnequad"] == pytest.approx(-6.5)


@pytest.mark.parametrize(
    ("options", "conventions", "message"),
    [
        ({"bare": True} | T2 | TEMPONEST, "auto", "DM amplitudes from TempoNest.*EQUAD"),
        ({"real": True} | TEMPONEST, "auto", "DM amplitudes from TempoNest"),
        ({"real": True} | TEMPO, "auto", "TEMPO's sign"),
        ({"real": True} | T2, "auto", "TempoNest's kind of EQUAD"),
        (T2 | TEMPO | TEMPONEST, {"dm": "temponest", "gamma": "tempo", "equad": "tn"}, "DM"),
    ],
)
def test_each_convention_is_converted_once(options, conventions, message, tmp_path):
    psr = pulsar(**options)
    before = dict(psr.noisedict)
    with warns(f"{message}.*{psr.name.replace('+', '.')}.*as_spelled") as caught:
        (mock,) = fg.mock_array([psr], conventions=conventions, rng=1)
    assert len(caught) == 1 and psr.noisedict == before
    assert_true_noise(mock)
    folder = fg.save_array([mock], tmp_path / "mock")
    for again in ("auto", conventions):
        assert_true_noise(fg.mock_array(fg.load_array(folder), conventions=again, rng=1)[0])
    assert_true_noise(fg.mock_array([pulsar()], noisedict=fg.read_noise(folder), rng=1)[0])


@pytest.mark.parametrize(
    ("backend", "gamma"), [("430_PUPPI", 3.5), ("sim_GUPPI", -3.5), ("X", -3.5)]
)
def test_nanogravs_signature(backend, gamma):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (mock,) = fg.mock_array([pulsar(backend, **T2, **TEMPO)])
    assert mock.signal_model["red_noise"]["params"]["gamma"] == gamma
    assert len(caught) == (gamma > 0)


def test_an_override_leaves_the_other_kinds_automatic():
    psr = pulsar(bare=True, **T2)
    with warns("^Converted log10_t2equad"):
        assert_true_noise(fg.mock_array([psr], conventions={"dm": "enterprise"}, rng=1)[0])
    with warns("TEMPO2's kind"):
        (mock,) = fg.mock_array([pulsar()], conventions={"equad": "t2"})
    np.testing.assert_allclose(mock.make_noise_covariance_matrix()[0], 4 * (1e-14 + 1e-13))


@pytest.mark.parametrize("marks", [True, False], ids=["this release", "values without marks"])
def test_a_mock_keeps_its_values_even_once_it_is_made_ideal(marks):
    psr = pulsar(bare=True, **T2, **TEMPONEST)
    (mock,) = fg.mock_array([psr], conventions="as_spelled", rng=1)
    if not marks:
        mock.noisedict |= dict(psr.noisedict.items())
    np.testing.assert_equal(fg.mock_array([mock], rng=1)[0].residuals, mock.residuals)
    mock.make_ideal()
    mock.add_dm_noise()
    assert mock.signal_model["dm_gp"]["params"]["log10_A"] == -13.0 - SHIFT


def test_a_real_pulsar_saved_again_is_still_real(tmp_path):
    folder = fg.save_array([pulsar(bare=True, **T2, **TEMPONEST)], tmp_path / "again")
    with warns("TempoNest"):
        assert_true_noise(fg.mock_array(fg.load_array(folder), rng=1)[0])


def test_a_pulsars_methods_convert_too_but_not_what_they_are_given():
    psr = pulsar(bare=True, **T2, **TEMPONEST)
    fg.add_common_correlated_noise([psr], **LAW)
    before = dict(psr.noisedict)
    with warns("TempoNest"), pytest.raises(fg.InputError):
        psr.add_dm_noise(method="wrong")
    assert psr.noisedict == before
    with warns("TempoNest"):
        psr.add_red_noise(rng=1)
    psr.add_dm_noise(rng=1)
    psr.add_white_noise(rng=1)
    psr.remove_signal("gw_common")
    assert_true_noise(psr)

    psr = pulsar(bare=True, **T2, **TEMPONEST)
    psr.add_dm_noise(log10_A=-13.0, gamma=3.0)
    with warns("^Converted log10_t2equad"):
        psr.add_white_noise()
    assert psr.noisedict[f"{psr.name}_dm_gp_log10_A"] == -13


def test_values_that_fit_are_kept_and_so_are_values_that_fit_neither_way():
    assert_true_noise(fg.mock_array([pulsar(real=True)], rng=1)[0])
    psr = pulsar(real=True, dm_gp_log10_A=-10.0)
    with warns(r"far from the real data.*\(\S+ us, real residuals \S+ us; largest term dm_gp") as w:
        (mock,) = fg.mock_array([psr])
    assert len(w) == 1 and mock.noisedict[f"{psr.name}_dm_gp_log10_A"] == -10


def test_the_guard_reports_a_quiet_mock_unless_that_was_asked_for():
    quiet = {"dm_gp_log10_A": -17, "red_noise_log10_A": -17, "efac": 1, "log10_tnequad": -8}
    with warns("largest term white_noise"):
        fg.mock_array([pulsar(real=True, **quiet)])
    (mock,) = fg.mock_array([pulsar(real=True, **quiet)], red="none")
    assert mock.real_rms > 3e-7


def test_the_overview_shows_mock_and_real_levels(tmp_path):
    psr = pulsar(real=True)
    (mock,) = fg.load_array(fg.save_array(fg.mock_array([psr], post_fit=True), tmp_path / "mock"))
    figure = fg.analysis.plot_overview([mock], Figure())
    (ax,) = (ax for ax in figure.axes if "weighted rms" in ax.get_ylabel())
    psr.fit_timing_model()
    assert ax.collections[0].get_segments()[0][0, 1] == pytest.approx(1e6 * psr.residuals.std())
    assert ax.lines[0].get_ydata()[0] == pytest.approx(1e6 * mock.residuals.std())


@pytest.mark.parametrize("conventions", ["literal", {"dm": "tn"}, {"red": "tempo"}, 3])
def test_unknown_conventions_are_refused(conventions):
    with pytest.raises(fg.InputError, match="convention"):
        fg.mock_array([pulsar()], conventions=conventions)


def test_each_unused_key_gets_its_own_reason():
    psr = pulsar()
    extra = {f"{psr.name}_wobble_{i}_log10_A": -14 for i in range(40)}
    extra |= {f"{psr.name}_Y_efac": 1.0, "J9999+99_X_efac": 1.0}
    reasons = fg.unused_noise([psr], psr.noisedict | extra)
    assert list(reasons) == list(extra)
    assert "no term" in reasons[f"{psr.name}_wobble_0_log10_A"]
    assert "backend: X" in reasons[f"{psr.name}_Y_efac"]
    assert "not in the array" in reasons["J9999+99_X_efac"]
    with warns("no term.*backend: X.*unused_noise"):
        fg.mock_array([psr], noisedict=psr.noisedict | extra)


@needs_real_data
def test_a_real_epta_pulsar():
    psrs = fg.load_array(REAL_DATA / "epta_dr2" / "J1751-2857.feather")
    with warns("TempoNest"):
        (mock,) = fg.mock_array(psrs, post_fit=True, rng=1)
    level = np.sqrt(np.average(mock.residuals**2, weights=mock.toaerrs**-2.0))
    assert mock.real_rms == pytest.approx(2.48e-6, rel=0.01) and 0.5 < level / 2.48e-6 < 2
    with warns(r"J1751-2857 \(4\d.\d us, real residuals 2.48 us; largest term dm_gp"):
        fg.mock_array(psrs, conventions="as_spelled")
