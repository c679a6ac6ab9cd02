"""Only the part of a user's delay that goes as 1 / frequency^2 enters the wideband DMs."""

import numpy as np
import pytest
from wideband_data import as_dm, wideband_array

import fakepta_gwb as fg


def dms_of(shape):
    """For a delay of `shape(1400 MHz / frequency)`, in units of the DM of that ratio's square."""
    (psr,) = wideband_array(1, ntoas=8)
    psr.freqs = np.linspace(400, 2000, len(psr.toas))
    psr.freqs[[3, 4]] = 999.0, 1001.0

    def delay(toas, freqs):
        return 1e-6 * shape(1400 / freqs)

    signal = fg.signals.Deterministic(delay, name="own")
    (mock,) = fg.mock_array([psr], signal, white="none", red="none", rng=1)
    return mock.dm_residuals / as_dm(psr, 1e-6 * (1400 / psr.freqs) ** 2), psr.freqs


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (lambda x: 3 * x**2 + 5, 3),
        (lambda x: x**2 + x**4, 1),
        (lambda x: x**2 - 2 * x**4.4 + 7, 1),
        (lambda x: x**2 + np.log(x), 1),
        (lambda x: x**4, 0),
        (lambda x: x**1.98, 0),
        (lambda x: 1 + 0 * x, 0),
    ],
)
def test_the_square_is_told_from_one_other_power(shape, expected):
    np.testing.assert_allclose(dms_of(shape)[0], expected, atol=1e-4)


def test_toas_at_the_edge_of_a_band_stay_on_their_side():
    dms, freqs = dms_of(lambda x: x**2 * (x > 1.4))
    np.testing.assert_allclose(dms, freqs < 1000, atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (lambda x: x**4 + x**6, "up to two powers"),
        (lambda x: x**4 + x**4.4, "up to two powers"),
        (lambda x: x**2 + x**4 + x**6, "up to two powers"),
        (lambda x: (x / x.min()) ** 2, "frequencies of the others"),
        (lambda x: x**2 - np.mean(x**2), "frequencies of the others"),
    ],
)
def test_what_cannot_be_told_apart_is_left_out_with_a_warning(shape, message):
    with pytest.warns(fg.FakeptaGWBWarning, match=message):
        np.testing.assert_allclose(dms_of(shape)[0], 0, atol=1e-6)


def test_a_solar_wind_column_with_no_name_is_fitted_to_the_dms_too():
    (psr,) = wideband_array(1)
    wind = fg.signals.SolarWind(n_earth=5.0)
    windows = psr.Mmat[:, 5:10]  # too few to absorb the wind
    psr.Mmat = np.column_stack([psr.Mmat[:, :5], windows, wind.mean(fg.signals.Toas(psr))])
    psr.fitpars = []
    (mock,) = fg.mock_array([psr], wind, white="none", red="none", post_fit=True, rng=1)
    assert np.abs(mock.residuals).max() < 1e-12
    assert np.abs(mock.dm_residuals).max() < 1e-10
