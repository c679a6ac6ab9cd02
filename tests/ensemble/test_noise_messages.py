"""An ensemble says when it leaves out noise that the user may expect, and how to get it."""

import pytest
from helpers import LAW

import fakepta_gwb as fg
from fakepta_gwb.ensemble import Uniform, run_ensemble

RED = {"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}
VARY = {"*_red_noise_log10_A": Uniform(-15, -13)}


def draw(psrs, folder, **options):
    return run_ensemble(psrs, fg.Background(**LAW), folder / "e", 2, seed=1, **options)


@pytest.fixture
def noisy():
    return fg.make_array(3, ntoas=20, noisedict={"efac": 1.2} | RED, rng=0)


def test_noise_values_that_are_left_out_by_default_are_reported(noisy, tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match="white='noisedict'.*red='periodic'"):
        ensemble = draw(noisy, tmp_path)
    assert list(ensemble.pulsars(0)[0].signal_model) == ["gw_common"]


@pytest.mark.filterwarnings("error")
def test_noise_that_is_declined_or_absent_is_not_reported(noisy, psrs, tmp_path):
    assert len(draw(noisy, tmp_path / "a", white="none", red="none")) == 2
    assert len(draw(psrs, tmp_path / "b")) == 2


def test_varying_noise_that_is_off_says_how_to_turn_it_on(noisy, tmp_path):
    for name in (*VARY, f"{noisy[0].name}_red_noise_gamma"):
        with pytest.raises(fg.InputError, match=r"off in this ensemble.*red='periodic'"):
            draw(noisy, tmp_path, white="none", red="none", vary={name: Uniform(2, 3)})


def test_varying_noise_that_nobody_has_never_suggests_the_background(psrs, tmp_path):
    with pytest.raises(fg.InputError, match=r"No pulsar has red_noise.*RedNoise") as caught:
        draw(psrs, tmp_path, vary=VARY)
    assert "Did you mean" not in str(caught.value)


def test_a_pattern_that_matches_few_pulsars_is_reported(psrs, tmp_path):
    noisedict = {f"{psrs[2].name}_{key}": value for key, value in RED.items()}
    with pytest.warns(fg.FakeptaGWBWarning, match=r"1 of 4 pulsars.*RedNoise"):
        draw(psrs, tmp_path, noisedict=noisedict | {"efac": 1.0}, vary=VARY)
