"""Which years an extension repeats, and what an average keeps of a separate ECORR term."""

import numpy as np
import pytest
from helpers import DAY, YEAR, assert_close

import fakepta_gwb as fg

SIDEREAL = 365.256363 * DAY


@pytest.mark.parametrize("recent", [1, 3])
def test_an_extension_repeats_the_recent_years_that_are_asked_for(recent):
    (psr,) = fg.make_array(1, Tobs=6, ntoas=50, jitter=1.0, rng=0)
    psr.toaerrs = np.geomspace(1e-6, 1e-7, 50)
    end, period = psr.toas.max(), recent * SIDEREAL
    rows = np.flatnonzero(psr.toas > end - period)
    toas = np.concatenate([psr.toas[rows] + turn * period for turn in range(1, 6)])
    toas = toas[toas <= end + 4.5 * YEAR]
    (long,) = fg.extend_array([psr], years=4.5, recent=recent)
    np.testing.assert_allclose(long.toas[50:], toas, rtol=1e-14)
    np.testing.assert_array_equal(long.toaerrs[50:], np.resize(psr.toaerrs[rows], len(toas)))


@pytest.mark.parametrize("subbands", [1, 2])
def test_an_average_keeps_the_whole_of_a_separate_ecorr(subbands):
    (psr,) = fg.make_array(1, ntoas=10, subbands=4, noisedict={"efac": 1.0}, rng=0)
    psr.noisedict[f"{psr.name}_basis_ecorr_all_dr2_log10_ecorr"] = -6.5
    (short,) = fg.average_epochs([psr], subbands=subbands)
    expected = 1e-13 * np.kron(np.eye(10), np.ones((subbands, subbands)))
    expected += 1e-14 * subbands / 4 * np.eye(10 * subbands)
    assert_close(fg.Simulation([short]).covariance(0), expected, 1e-12)
