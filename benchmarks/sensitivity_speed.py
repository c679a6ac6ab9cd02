"""The speed of sensitivity curves on a real array, and their agreement with hasasia.

python benchmarks/sensitivity_speed.py FOLDER [PULSAR]

FOLDER holds Feather files. The whole array is timed with a background, in yardsticks: the time that
NumPy takes to draw a normal for each TOA. If a pulsar is named, hasasia is given the same
covariance and design matrix for it. That takes minutes, and several GB.
"""

import resource
import sys
import time
import timeit
import warnings

import numpy as np

import fakepta_gwb as fg

FREQUENCIES = np.geomspace(5e-10, 3e-7, 200)


def median_time(job, repeats: int) -> float:
    return float(np.median(timeit.repeat(job, number=1, repeat=repeats)))


def time_array(psrs: list[fg.Pulsar]) -> None:
    simulation = fg.Simulation(psrs, fg.Background(log10_A=-14.6, gamma=13 / 3))
    normals = np.empty(sum(len(psr.toas) for psr in psrs))
    generator = np.random.default_rng(0)
    yardstick = median_time(lambda: generator.standard_normal(out=normals), 101)
    seconds = median_time(lambda: fg.analysis.sensitivity(simulation, FREQUENCIES), 3)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(psrs)} pulsars: {seconds:.1f} s, {seconds / yardstick:,.0f} yardsticks")
    print(f"The process, with the loaded array, peaked at {gigabytes:.2f} GB")


def compare_with_hasasia(psr: fg.Pulsar) -> None:
    from hasasia import sensitivity as hasasia

    simulation = fg.Simulation([psr])
    ours = fg.analysis.sensitivity(simulation, FREQUENCIES).pulsars[0]
    seconds = median_time(lambda: fg.analysis.sensitivity(simulation, FREQUENCIES), 5)

    design = psr.Mmat / np.linalg.norm(psr.Mmat, axis=0)
    covariance = simulation.covariance(0)
    started = time.perf_counter()
    pulsar = hasasia.Pulsar(
        psr.toas, psr.toaerrs, psr.phi, psr.theta, designmatrix=design, N=covariance
    )
    theirs = hasasia.Spectrum(pulsar, freqs=FREQUENCIES).h_c
    their_seconds = time.perf_counter() - started
    difference = np.abs(ours / theirs - 1).max()
    print(
        f"{psr.name}: {seconds:.3f} s against hasasia's {their_seconds:.0f} s, "
        f"{their_seconds / seconds:.0f} times as fast; they differ by {difference:.1e}"
    )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    time_array(fg.load_array(sys.argv[1]))
    if len(sys.argv) == 3:
        compare_with_hasasia(fg.load_array(sys.argv[1], pulsars=sys.argv[2])[0])
