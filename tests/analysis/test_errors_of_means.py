"""`Statistic.error` sets the tolerance of many other tests, so its own size is checked here."""

import numpy as np
from helpers import assert_unit_chi_squared
from scipy.stats import sem

from fakepta_gwb import analysis


def test_the_error_is_the_standard_error_of_the_mean():
    alpha, beta = np.random.default_rng(0).normal(size=(2, 7, 3, 2))
    for statistic, values in zip(analysis.variances(alpha, beta), (alpha, beta), strict=True):
        np.testing.assert_allclose(statistic.error, sem(np.mean(values**2, axis=1)), rtol=1e-12)


def test_the_error_is_how_far_means_lie_from_the_truth():
    bins = 400  # each is a separate experiment, whose true variance is 1
    statistic, _ = analysis.variances(*np.random.default_rng(0).normal(size=(2, 500, 4, bins)))
    assert_unit_chi_squared(np.sum(((statistic.mean - 1) / statistic.error) ** 2), bins)
