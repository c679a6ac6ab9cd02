"""Do enterprise's credible intervals hold the truth as often as they claim?

python benchmarks/calibration.py [data sets]

Each data set draws its amplitude and index from the prior that its analysis uses.
"""

import sys

import numpy as np
from numpy.polynomial import chebyshev

import fakepta_gwb as fg

NAMES = ("gw_log10_A", "gw_gamma")
LOW, HIGH = np.array([-15.0, 3.0]), np.array([-14.0, 5.5])
NODES, CELLS = 11, 400  # along each parameter: likelihood calls, and cells of the posterior
# How the background is injected, and how it is modelled (None: `enterprise_model`'s default).
CASES = [("exact", None), ("periodic", None), ("diagonal", None), ("periodic", "exact")]


def posterior_rank(index: int, method: str, model: str | None) -> tuple[list[float], float]:
    """The posterior mass below each true value, and the error in ln L at the posterior's peak."""
    truth = np.random.default_rng(index).uniform(-1, 1, 2)
    log10_A, gamma = parameters(truth)
    array = fg.make_array(5, ntoas=200, jitter=0.8, toaerr=2e-7, rng=index)
    background = fg.Background(log10_A=log10_A, gamma=gamma)
    psrs = fg.mock_array(array, background, method=method, components=20, rng=index)
    pta = fg.enterprise_model(psrs, method=model)

    def log_likelihood(*point: float) -> float:
        return pta.get_lnlikelihood(dict(zip(NAMES, parameters(np.array(point)), strict=True)))

    # ln L is smooth, so one polynomial through Chebyshev nodes stands in for it over the prior.
    nodes, edges = chebyshev.chebpts2(NODES), np.linspace(-1, 1, CELLS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    to_cells = chebyshev.chebvander(centres, NODES - 1) @ np.linalg.inv(
        chebyshev.chebvander(nodes, NODES - 1)
    )
    surface = to_cells @ [[log_likelihood(x, y) for y in nodes] for x in nodes] @ to_cells.T
    peak = np.unravel_index(surface.argmax(), surface.shape)
    posterior = np.exp(surface - surface[peak])
    posterior /= posterior.sum()
    ranks = [
        float(np.interp(truth[axis], edges, np.r_[0, posterior.sum(axis=1 - axis).cumsum()]))
        for axis in (0, 1)
    ]
    return ranks, abs(surface[peak] - log_likelihood(*centres[list(peak)]))


def parameters(point: np.ndarray) -> np.ndarray:
    """Map the square from -1 to 1 onto the prior."""
    return LOW + (HIGH - LOW) * (point + 1) / 2


def main(count: int) -> None:
    errors = [100 * np.sqrt(level * (1 - level) / count) for level in (0.68, 0.95)]
    print(f"{count} data sets; sampling error {errors[0]:.1f} and {errors[1]:.1f} points")
    print("injected  model     log10_A: 68%  95%   gamma: 68%  95%   largest error in ln L")
    for method, model in CASES:
        ranks, misfit = zip(*(posterior_rank(i, method, model) for i in range(count)), strict=True)
        distance = 2 * np.abs(np.array(ranks) - 0.5)
        rates = [100 * np.mean(distance[:, i] < level) for i in (0, 1) for level in (0.68, 0.95)]
        row = "{:<10}{:<10}{:12.1f}{:6.1f}{:12.1f}{:6.1f}{:12.1e}"
        print(row.format(method, model or "default", *rates, max(misfit)), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
