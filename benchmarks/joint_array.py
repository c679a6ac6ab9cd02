"""Is each part of a merged mock as noisy as its real data, and what does the combination gain?

python benchmarks/joint_array.py FOLDER[=NOISE] FOLDER[=NOISE] ...

Each folder holds a release's Feather files, and may be followed by its noise files. A part's mock
is fitted with the design matrix of its own release, as its real residuals are.
"""

import sys
import warnings

import numpy as np
from real_levels import MOCKS, post_fit_rms, summary

import fakepta_gwb as fg
from fakepta_gwb.pulsar_names import same_pulsar

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)


def load(argument: str) -> list[fg.Pulsar]:
    folder, _, noise = argument.partition("=")
    psrs = fg.load_array(folder)
    return fg.copy_array(psrs, fg.read_noise(noise)) if noise else psrs


def part_ratios(real: list[fg.Pulsar], merged: list[fg.Pulsar], mocks: list) -> dict[str, float]:
    """For each pulsar of one release, the rms of its part of the mocks over the real one."""
    found = {}
    for psr in real:
        (index,) = (i for i, joint in enumerate(merged) if same_pulsar(joint.name, psr.name))
        joint = merged[index]
        rows = np.flatnonzero(np.isin(joint.toas, psr.toas))
        series = np.empty((MOCKS, len(psr.toas)))
        series[:, np.argsort(psr.toas, kind="stable")] = mocks[index][:, rows]
        real_rms, *mock_rms = post_fit_rms(psr, np.vstack([psr.residuals, series]))
        found[psr.name] = np.median(mock_rms) / real_rms
    return found


def expected_snr(psrs: list[fg.Pulsar]) -> float:
    return fg.analysis.OptimalStatistic(psrs, BACKGROUND).expected_snr()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    arrays = [load(argument) for argument in sys.argv[1:]]
    merged = fg.merge_arrays(arrays)
    mocks = fg.Simulation(merged).residuals(MOCKS, rng=0)

    for argument, real in zip(sys.argv[1:], arrays, strict=True):
        found = part_ratios(real, merged, mocks)
        print(f"{argument}: {summary(found)}. Expected S/N {expected_snr(real):.2f}", flush=True)
    toa_count = sum(len(psr.toas) for psr in merged)
    print(f"Merged: {len(merged)} pulsars, {toa_count:,} TOAs, S/N {expected_snr(merged):.2f}")
    separate = fg.merge_arrays(arrays, timing="separate")
    print(f"With separate timing models: S/N {expected_snr(separate):.2f}")
