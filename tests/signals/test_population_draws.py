"""What a population draws: its binaries' angles, its counts, and waves that do not evolve."""

import numpy as np
from helpers import assert_close
from scipy.stats import kstest

import fakepta_gwb as fg
from fakepta_gwb.signals import Population

PSRS = fg.make_array(1, ntoas=60, rng=0)
ROW = {"log10_fgw": [-8.0], "log10_h": [-15.0]}


def test_binaries_are_placed_and_oriented_at_random():
    binaries, _ = Population(**ROW, weights=[1000], loudest=None).split(PSRS, 0)
    ranges = {"cos_gwtheta": (-1, 2), "cos_inc": (-1, 2), "psi": (0, np.pi)}
    ranges |= {"gwphi": (0, 2 * np.pi), "phase0": (0, 2 * np.pi)}
    for name, start_and_width in ranges.items():
        values = [getattr(binary, name) for binary in binaries]
        assert kstest(values, "uniform", start_and_width).pvalue > 1e-5, name


def test_the_remainder_holds_the_drawn_binaries_that_are_not_resolved():
    rows = ROW | {"weights": [6.5], "poisson": True, "edges": [9e-9, 11e-9]}
    one_binary = 1.6 * 1e-30 * 1e-8 / 2e-9  # h_c^2 = h_s^2 f / Delta f
    for seed in range(8):
        count = len(Population(**rows, loudest=None).split(PSRS, seed)[0])
        resolved, rest = Population(**rows, loudest=2).split(PSRS, seed)
        others = rest.params["hc"][0] ** 2 / one_binary if rest else 0
        np.testing.assert_allclose(len(resolved) + others, count, rtol=1e-12)


def test_without_evolution_a_heavy_binary_is_a_sinusoid():
    population = Population(**ROW, log10_mc=[10.0], evolve=False)
    (mock,) = fg.mock_array(PSRS, population, white="none", rng=0)
    phases = 2 * np.pi * 1e-8 * mock.toas
    basis = np.column_stack([np.sin(phases), np.cos(phases)])
    assert_close(mock.residuals, basis @ np.linalg.lstsq(basis, mock.residuals)[0], 1e-8)
