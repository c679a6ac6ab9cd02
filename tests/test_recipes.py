"""The recipes of the manual give the delays that they claim."""

import re

import numpy as np
import pytest
from helpers import DAY, ROOT, assert_close

import fakepta_gwb as fg


@pytest.fixture(scope="module")
def page():
    names = {}
    for code in re.findall(
        r"(?s)```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text("utf-8")
    ):
        exec(code, names)
    return names


def test_the_clock_is_the_same_in_all(page):
    twins = fg.make_array(2, rng=0)
    first, second = fg.mock_array(twins, page["clock"], white="none", rng=0)
    assert_close(first.residuals, second.residuals, 1e-6)


def test_the_ephemeris_error_is_that_of_enterprise(enterprise, page):
    from enterprise.signals.utils import dmass

    psr = page["psrs"][0]
    expected = dmass(psr.planetssb[:, 4, :3], 5e-11) @ psr.pos
    assert_close(psr.reconstruct_signal("jupiter"), expected, 1e-12)


def test_the_burst_is_that_of_enterprise(enterprise, page):
    from enterprise.signals.utils import bwm_delay

    psr = page["psrs"][0]
    expected = bwm_delay(psr.toas, psr.pos, -14.0, np.cos(1.0), 2.0, 0.3, 57000)
    assert_close(psr.reconstruct_signal("bwm"), expected, 1e-12)


def test_dark_matter_has_one_earth_term_and_its_own_pulsar_terms(page):
    for psr, phase in zip(page["psrs"], page["phases"], strict=True):
        angle = 2e-8 * np.pi * psr.toas
        expected = 1e-7 * (np.sin(angle) + np.sin(angle + phase))
        assert_close(psr.reconstruct_signal(["uldm", f"uldm_{psr.name}"]), expected, 1e-10)


def test_the_glitch_decays_to_its_lasting_part(page):
    toas = DAY * (56000 + np.array([-1, 0, 1e-3, 5000, 5001]))
    slopes = np.diff(page["spin_up"](toas, 56000, 1e-12, 0.1, 100)) / np.diff(toas)
    np.testing.assert_allclose(slopes[[0, 1, 3]], [0, -1e-12, -0.9e-12], rtol=1e-5)


def test_the_eccentric_binary_becomes_the_circular_one(page):
    psr, orbit = page["array"][0], page["orbit"] | {"e": 0.0}
    angles = {"cos_gwtheta": np.cos(1.0), "gwphi": 2.0, "cos_inc": 0.5, "psi": 0.3, "phase0": 0.0}
    circular = fg.signals.Binary(
        **angles, log10_fgw=np.log10(2 * orbit["f"]), log10_h=-14.0, psrTerm=False, tref=0.0
    )
    assert_close(page["eccentric"](psr.toas, psr.pos, -14.0, **orbit), circular.mean(psr), 1e-9)


def test_the_eccentric_binary_radiates_the_power_of_peters_and_mathews(page):
    """The square of the residuals' second derivative, over all orientations and polarisations."""
    size, e, (cosines, weights) = 512, 0.6, np.polynomial.legendre.leggauss(4)

    def power(eccentricity):
        total, toas = 0.0, np.arange(size) / size * 1e8
        for cos_inc, weight in zip(cosines, weights, strict=True):
            for psi in (0, np.pi / 4):
                for periastron in np.arange(4) * np.pi / 4:
                    source = (-14, 1e-8, eccentricity, cos_inc, 1.0, 2.0, psi, periastron)
                    modes = np.fft.rfft(page["eccentric"](toas, [0, 0, 1.0], *source))
                    total += weight * np.sum(np.abs(modes) ** 2 * np.arange(len(modes)) ** 4.0)
        return total

    expected = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    assert power(e) / power(0.0) == pytest.approx(expected, rel=1e-6)
