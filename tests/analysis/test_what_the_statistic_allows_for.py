"""The optimal statistic with a short table, a known delay, or a second background."""

import numpy as np
import pytest
from helpers import T15, assert_close, power_law

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, forecast

LAW = {"log10_A": -14.5, "gamma": 13 / 3}
BACKGROUND = fg.Background(**LAW)
PSRS = fg.make_array(5, ntoas=50, subbands=2, noisedict={"efac": 1.0}, rng=0)


def test_a_tabulated_template_has_no_power_beyond_its_table():
    f, mock = np.arange(1, 5) / T15, fg.mock_array(PSRS, BACKGROUND, rng=0)
    table = fg.Background("custom", f_psd=f, custom_psd=power_law(f, **LAW))
    expected = OptimalStatistic(PSRS, BACKGROUND, components=4).measure(mock).snr
    found = OptimalStatistic(PSRS, table, components=10).measure(mock).snr
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_known_dip_leaves_the_statistic_of_an_ensemble_unchanged(tmp_path):
    dip = fg.signals.ExponentialDip(t0=56000, log10_Amp=-5.0, log10_tau=2.5)
    options = {"output": "optimal", "measured": True, "seed": 0}
    plain, with_dip = (
        fg.ensemble.run_ensemble(PSRS, signals, tmp_path / name, 4, **options).optimal().snr
        for name, signals in (("plain", [BACKGROUND]), ("dip", [BACKGROUND, dip]))
    )
    assert_close(with_dip, plain, 1e-8)


def test_a_forecasts_null_keeps_the_other_backgrounds():
    clock = fg.Background(orf="monopole", name="clock", log10_A=-14.2, gamma=13 / 3)
    result = forecast(PSRS, [BACKGROUND, clock], years=0, step=20, false_alarm=0.1, rng=0)
    null = fg.Simulation(PSRS, [fg.Background(orf="curn", **LAW), clock]).residuals(2000, 1)
    share = np.mean(OptimalStatistic(PSRS, BACKGROUND).measure(null).snr > result.threshold[-1])
    # The threshold and the share each come from 2000 draws.
    assert abs(share - 0.1) < 4.5 * np.sqrt(2 * 0.1 * 0.9 / 2000)
