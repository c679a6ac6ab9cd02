"""Do enterprise's credible intervals hold the truth as often as they claim?

python benchmarks/calibration.py [data sets]

Each data set draws its amplitude and index from the prior that its analysis uses.
"""

import sys

import numpy as np
from scipy import optimize, stats

import fakepta_gwb as fg

NAMES = ("gw_log10_A", "gw_gamma")
LOW, HIGH = np.array([-15.0, 3.0]), np.array([-14.0, 5.5])
SAMPLES = 250
# How the background is injected, and how it is modelled (None: `enterprise_model`'s default).
CASES = [("exact", None), ("periodic", None), ("periodic", "exact"), ("diagonal", None)]


def posterior_rank(index: int, method: str, model: str | None) -> tuple[np.ndarray, float]:
    """The posterior mass below each true value, and the effective number of samples."""
    draw = np.random.default_rng(index)
    truth = draw.uniform(LOW, HIGH)
    array = fg.make_array(5, ntoas=200, jitter=0.8, toaerr=2e-7, rng=index)
    background = fg.Background(log10_A=truth[0], gamma=truth[1])
    psrs = fg.mock_array(array, background, method=method, components=20, rng=index)
    pta = fg.enterprise_model(psrs, method=model)

    def log_likelihood(point: np.ndarray) -> float:
        return pta.get_lnlikelihood(dict(zip(NAMES, point, strict=True)))

    peak = optimize.minimize(
        lambda point: -log_likelihood(point),
        (LOW + HIGH) / 2,
        method="Nelder-Mead",
        bounds=optimize.Bounds(LOW, HIGH),
        options={"xatol": 0.01, "fatol": 0.05},
    ).x
    # Importance sampling, with the proposal fitted three times to its own weighted samples.
    centre, shape = peak, np.diag([0.12, 0.35]) ** 2
    for size in (SAMPLES // 4, SAMPLES // 4, SAMPLES // 4, SAMPLES):
        proposal = stats.multivariate_t(centre, 1.3 * shape, df=5, seed=draw)
        points = proposal.rvs(200 * size)
        points = points[((points > LOW) & (points < HIGH)).all(axis=1)][:size]
        log_weights = np.array([log_likelihood(p) for p in points]) - proposal.logpdf(points)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        centre = weights @ points
        shape = 0.9 * np.cov(points.T, aweights=weights, ddof=0) + 0.1 * shape
    return weights @ (points < truth), 1 / np.sum(weights**2)


def main(count: int) -> None:
    errors = [100 * np.sqrt(level * (1 - level) / count) for level in (0.68, 0.95)]
    print(f"{count} data sets; sampling error {errors[0]:.1f} and {errors[1]:.1f} points")
    print("injected  model     log10_A: 68%  95%   gamma: 68%  95%   effective samples (median)")
    for method, model in CASES:
        ranks, sizes = zip(*(posterior_rank(i, method, model) for i in range(count)), strict=True)
        distance = 2 * np.abs(np.array(ranks) - 0.5)
        rates = [100 * np.mean(distance[:, i] < level) for i in (0, 1) for level in (0.68, 0.95)]
        row = "{:<10}{:<10}{:12.1f}{:6.1f}{:12.1f}{:6.1f}{:12.0f}"
        print(row.format(method, model or "default", *rates, np.median(sizes)), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
