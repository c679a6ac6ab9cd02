"""Do default mocks of real pulsars have the rms of the real residuals?

python benchmarks/real_levels.py FOLDER [FOLDER ...] [--noise FILE]

Each folder holds a release's Feather or HDF5 files; `fakepta-gwb convert` makes Feather files of
par and tim files. The rms is post-fit and weighted, and each pulsar's is the median over mocks of
noise alone.
"""

import argparse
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


def ratios(real: list[fg.Pulsar], noisedict: dict | None, conventions: str) -> dict[str, float]:
    """For each pulsar with more TOAs than parameters, the mocks' rms over the real one."""
    simulation = fg.Simulation(real, noisedict=noisedict, conventions=conventions)
    mocks = simulation.residuals(MOCKS, rng=0)
    found = {}
    for psr, series in zip(real, mocks, strict=True):
        real_rms, *mock_rms = post_fit_rms(psr, np.vstack([psr.residuals, series]))
        if real_rms > 1e-3 * psr.toaerrs.min():  # otherwise the fit leaves nothing
            found[psr.name] = np.median(mock_rms) / real_rms
    return found


def summary(found: dict[str, float]) -> str:
    """How many of these ratios lie within a factor of 2, their range, and those that do not."""
    outside = {name: round(float(r), 2) for name, r in found.items() if not 0.5 <= r <= 2}
    return (
        f"{len(found) - len(outside)} of {len(found)} within a factor of 2; from "
        f"{min(found.values()):.2f} to {max(found.values()):.2f}. Outside: {outside}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--noise")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    noisedict = fg.read_noise(arguments.noise) if arguments.noise else None

    for folder in arguments.folders:
        real = fg.load_array(folder)
        for conventions in ("auto", "as_spelled"):
            found = ratios(real, noisedict, conventions)
            print(f"{folder}, {conventions}: {summary(found)}", flush=True)
