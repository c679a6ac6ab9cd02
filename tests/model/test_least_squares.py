import numpy as np
import pytest
from helpers import assert_close
from scipy.linalg import null_space

from fakepta_gwb.model.least_squares import LeastSquares
from fakepta_gwb.model.noise_matrix import Epochs, NoiseMatrix, Precision


def windowed_design(shuffled):
    """Windows, one that overlaps them, a column that they span, a zero one and a repeat."""
    draw = np.random.default_rng(0)
    t, dispersion = np.linspace(0, 1, 1003), draw.uniform(0.5, 4, 1003)
    windows = [dispersion * (np.floor(t * 39.99) == k) * 1e-9 for k in range(40)]
    others = [t**0, 1e12 * t, t**2, 1.0 * (t < 0.04), dispersion, 0 * t, 3 * t]
    order = draw.permutation(1003) if shuffled else slice(None)
    return np.column_stack(others + windows)[order], draw.uniform(1, 30, 1003), draw


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_fit_is_that_of_a_plain_svd(shuffled):
    design, deviation, draw = windowed_design(shuffled)
    whitened = design[:, design.any(axis=0)] / deviation[:, None]
    whitened /= np.linalg.norm(whitened, axis=0)
    data, fit = draw.normal(size=(3, 1003)), LeastSquares(design, deviation)
    expected = whitened @ np.linalg.lstsq(whitened, (data / deviation).T, rcond=1e-12)[0]
    assert fit.rank == 44 and fit.basis.local.shape[1] >= 38 * (not shuffled)
    assert_close(fit.best_fit(data), expected.T * deviation, 1e-11)
    assert_close(fit.best_fit(data[0]), expected.T[0] * deviation, 1e-11)


def test_the_precision_is_the_dense_inverse():
    design, deviation, draw = windowed_design(False)
    pairs, triples = (Epochs(np.arange(1003) // n, draw.uniform(0, 9, 1003)) for n in (2, 3))
    keep = null_space((design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)).T)
    data, basis = draw.normal(size=1003), LeastSquares(design, deviation).basis
    ours, dense = [], []
    for gain in (1, 30):
        noise = NoiseMatrix(deviation**2, (pairs, triples), (gain * draw.normal(size=(1003, 5)),))
        reduced, precision = keep.T @ noise.dense() @ keep, Precision(noise, basis)
        solved = keep @ np.linalg.solve(reduced, keep.T @ data)
        assert_close(precision.solve(data[:, None])[:, 0], solved, 1e-9)
        ours.append(precision.log_likelihood(data))
        dense.append(-(data @ solved + np.linalg.slogdet(reduced)[1]) / 2)
    np.testing.assert_allclose(np.diff(ours), np.diff(dense), atol=1e-8)
