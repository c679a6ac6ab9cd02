"""An extended design matrix fits what the timing model would, over the whole new span."""

import numpy as np
import pytest
from helpers import REAL_DATA, YEAR, needs_real_data

import fakepta_gwb as fg
from fakepta_gwb.pulsars.timing_fit import TimingFit


def share_left(psr, delay):
    fit = TimingFit(psr)
    return fit.rms(delay) / np.sqrt(np.average(delay**2, weights=fit.toa_weights))


def scaled_time(psr):
    return 2 * (psr.toas - psr.toas.min()) / np.ptp(psr.toas) - 1


def with_column(name, column, named=True):
    (psr,) = fg.make_array(1, ntoas=120, subbands=2, jitter=0.5, rng=0)
    psr.Mmat = np.column_stack([psr.Mmat, column(psr, (psr.toas - psr.toas.min()) / YEAR)])
    psr.fitpars = [*psr.fitpars, name] if named else []
    return psr


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("epoch", [7, -60])
@pytest.mark.parametrize(("name", "index"), [("F2", 0), ("DM3", 2)])
def test_a_cubic_carries_on(name, index, epoch, named):
    psr = with_column(name, lambda psr, t: (t - epoch) ** 3 * psr.freqs**-index, named)
    (long,) = fg.extend_array([psr], years=10)
    cubic = np.polynomial.legendre.legval(scaled_time(long), [0, 0, 0, 1]) * long.freqs**-index
    assert share_left(long, cubic) < 1e-5


@pytest.mark.parametrize("named", [True, False])
def test_a_weak_yearly_wave_carries_on(named):
    (psr,) = fg.make_array(1, ntoas=200, jitter=0.5, rng=0)
    psr.Mmat[:, 7] += 0.1 * np.sin(2 * np.pi * psr.toas / (0.075 * YEAR))  # the Moon's pull
    psr.fitpars = psr.fitpars if named else []
    (long,) = fg.extend_array([psr], years=10, cadence=11)
    assert share_left(long, np.sin(2 * np.pi * long.toas / YEAR)) < 0.15


@needs_real_data
@pytest.mark.parametrize("named", [True, False])
def test_a_real_pulsar_near_the_ecliptic(named):
    (psr,) = fg.load_array(REAL_DATA / "ppta_dr3" / "J1022+1001.feather")
    psr.fitpars = psr.fitpars if named else []
    (long,) = fg.extend_array([psr], years=10, cadence=14)
    for phase in np.linspace(0, np.pi, 8, endpoint=False):
        assert share_left(long, np.sin(2 * np.pi * long.toas / YEAR + phase)) < 0.2


@pytest.mark.parametrize(("named", "label"), [(True, "GLF0_1"), (False, "column 8")])
def test_a_smooth_column_that_is_copied_is_reported(named, label):
    psr = with_column("GLF0_1", lambda psr, t: np.maximum(t - 6, 0), named)
    with pytest.warns(fg.FakeptaGWBWarning, match=f"{label}.* change smoothly"):
        fg.extend_array([psr], years=5)
    other = fg.make_array(2, ntoas=40, rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match=label):
        background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        fg.analysis.forecast([psr, *other], background, step=30, false_alarm=0.1, count=5, rng=0)


def test_a_short_jump_is_no_dmx_window():
    psr = with_column("JUMP1", lambda psr, t: 1.0 * (psr.toas == psr.toas[-1]) / psr.freqs**2)
    assert fg.extend_array([psr], years=5)[0].fitpars == psr.fitpars
