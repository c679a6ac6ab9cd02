"""Objects that a user may have pickled under a release, and what each one draws.

`pickles_<version>.pkl` holds `objects()` and their `draws`, as that release made them. Never write
those again.
"""

import numpy as np
import scenarios

import fakepta_gwb as fg


def objects():
    made = {name: make() for name, make in scenarios.BACKGROUNDS.items()}
    made["matrix"] = fg.Background(orf=0.5 + 0.5 * np.eye(3), **scenarios.LAW)
    made["function"] = fg.Background(orf=np.dot, **scenarios.LAW)
    made["finite distance"] = fg.FiniteDistance(3.5)
    made["fourier covariance"] = made["power law"].fourier_covariance(4e8, 3)
    made["sampler"] = fg.Sampler(scenarios.array(), made["turnover dipole"], components=4, idx=2)
    made["plain sampler"] = fg.Sampler(scenarios.array(), made["power law"], pinned=True)
    made["source sampler"] = fg.Sampler(scenarios.array(), made["sources"], name="far")
    made["default values"] = scenarios.array()
    made["mock"] = fg.mock_array(scenarios.array(), noisedict=scenarios.NOISE, rng=1)
    return made


def draws(item):
    if isinstance(item, fg.FourierCovariance):
        return item.alpha_alpha
    if isinstance(item, fg.Sampler):
        return np.hstack(item.residuals(5, 3))
    if isinstance(item, list):
        return scenarios.joined(fg.mock_array(item, rng=3))
    if isinstance(item, fg.FiniteDistance):
        item = fg.Background(orf=item, **scenarios.LAW)
    return scenarios.joined(fg.mock_array(scenarios.array(), item, white="none", rng=3))
