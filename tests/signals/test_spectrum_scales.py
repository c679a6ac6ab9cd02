"""The widths of bins and the reference radio frequency, away from their defaults."""

import numpy as np
import pytest
from helpers import LAW, T15, assert_close, bare_pulsars, kernel, power_law

import fakepta_gwb as fg


@pytest.mark.parametrize("method", ["exact", "periodic"])
def test_rho_squared_is_the_variance_of_a_bin_of_any_width(method):
    background = fg.Background.binned([1e-9, 2e-9, 7e-9, 2e-8], log10_rho=[-6.0, -6.5, -7.0])
    covariance = fg.Sampler(bare_pulsars([[0, 0, 1]]), background, method).covariance(0, 0)
    np.testing.assert_allclose(covariance.diagonal(), 1e-12 + 1e-13 + 1e-14, rtol=1e-9)


def test_chromatic_noise_has_its_spectrum_at_the_reference_frequency():
    (psr,) = fg.make_array(1, ntoas=10, subbands=3, rng=0)
    noise = fg.signals.ChromaticNoise(idx=3, freqf=800, components=4, **LAW)
    f, scale = np.arange(1, 5) / T15, (800 / psr.freqs) ** 3
    expected = np.outer(scale, scale) * kernel(psr.toas, psr.toas, f, power_law(f) / T15).real
    assert_close(fg.Simulation([psr], noise, white="none").covariance(0), expected, 1e-9)
