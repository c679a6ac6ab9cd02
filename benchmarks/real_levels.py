"""Do default mocks of real pulsars have the rms of the real residuals?

python benchmarks/real_levels.py FOLDER [FOLDER ...]

Each folder holds a release's Feather files. The rms is post-fit and weighted, and each pulsar's is
the median over mocks of noise alone.
"""

import sys
import warnings

import numpy as np

import fakepta_gwb as fg

MOCKS = 21


def post_fit_rms(psr: fg.Pulsar, series: np.ndarray) -> np.ndarray:
    """By NumPy's least squares and the raw TOA errors, so that it owes nothing to the package."""
    design = psr.Mmat[:, psr.Mmat.any(axis=0)] / psr.toaerrs[:, None]
    design /= np.linalg.norm(design, axis=0)
    whitened = (series / psr.toaerrs).T
    left = whitened - design @ np.linalg.lstsq(design, whitened, rcond=1e-13)[0]
    return np.sqrt(np.sum(left**2, axis=0) / np.sum(psr.toaerrs**-2.0))


def ratios(folder: str, conventions: str) -> dict[str, float]:
    real = fg.load_array(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
        mocks = [
            [psr.residuals for psr in fg.mock_array(real, conventions=conventions, rng=seed)]
            for seed in range(MOCKS)
        ]
    levels = [
        post_fit_rms(psr, np.array([psr.residuals, *rows]))
        for psr, *rows in zip(real, *mocks, strict=True)
    ]
    return {p.name: np.median(rms[1:]) / rms[0] for p, rms in zip(real, levels, strict=True)}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for folder in sys.argv[1:]:
        for conventions in ("auto", "as_spelled"):
            found = ratios(folder, conventions)
            outside = {name: round(float(r), 2) for name, r in found.items() if not 0.5 <= r <= 2}
            print(
                f"{folder}, {conventions}: {len(found) - len(outside)} of {len(found)} within a "
                f"factor of 2; from {min(found.values()):.2f} to {max(found.values()):.2f}. "
                f"Outside: {outside}",
                flush=True,
            )
