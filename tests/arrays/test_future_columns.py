"""An extended design matrix fits what the timing model would, over the whole new span."""

import numpy as np
import pytest
from helpers import REAL_DATA, YEAR, needs_real_data

import fakepta_gwb as fg
from fakepta_gwb.pulsars.timing_fit import TimingFit
from fakepta_gwb.signals.solar_wind import delay_per_density
from fakepta_gwb.signals.toas import Toas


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


def solar_wind(psr, t=None):
    return delay_per_density(Toas(psr))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("cadence", [None, 20])
@pytest.mark.parametrize("subbands", [1, 2])
@pytest.mark.parametrize("dec", [-20, 30, 66])  # near the ecliptic, far from it, and at its pole
def test_the_solar_wind_carries_on(dec, subbands, cadence, named):
    row = fg.PulsarRow("J1800", 270, dec)
    (psr,) = fg.make_array([row], ntoas=120, subbands=subbands, jitter=0.5, rng=0)
    for name in ("toas", "freqs", "Mmat"):  # a tim file need not be in time order
        setattr(psr, name, getattr(psr, name)[::-1])
    psr.Mmat = np.column_stack([psr.Mmat, -3 * solar_wind(psr)])
    psr.fitpars = [*psr.fitpars, "NE_SW"] if named else []
    (long,) = fg.extend_array([psr], years=5, cadence=cadence)
    np.testing.assert_allclose(long.Mmat[:, -1], -3 * solar_wind(long), rtol=1e-6)
    np.testing.assert_allclose(long.Mmat[:, 3] * long.freqs**2, psr.Mmat[0, 3] * psr.freqs[0] ** 2)


SEASONAL = {
    "NE_SW1": lambda psr, t: (t - 7) * solar_wind(psr),
    "SWP": lambda psr, t: solar_wind(psr) ** 1.5 * psr.freqs,
    "DMWXSIN_0001": lambda psr, t: np.sin(2 * np.pi * t) / psr.freqs**2,
    "WXSIN_0001": lambda psr, t: np.sin(10 * np.pi * t),
}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("name", SEASONAL)
def test_a_column_that_is_copied_to_another_time_of_year_is_reported(name, named):
    psr = with_column(name, SEASONAL[name], named)
    with pytest.warns(fg.FakeptaGWBWarning, match=name if named else "column 8"):
        fg.extend_array([psr], years=5, cadence=20)
    fg.extend_array([psr], years=5)  # whole years later, so there is no warning


@needs_real_data
@pytest.mark.parametrize("release", ["epta_dr2", "ng15", "ppta_dr3"])
def test_no_real_column_is_taken_to_follow_the_time_of_year(release, recwarn):
    fg.extend_array(fg.load_array(REAL_DATA / release), years=2, cadence=20)
    assert [str(w.message) for w in recwarn if "design columns" in str(w.message)] == []
