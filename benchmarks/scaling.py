"""Time and peak memory at large sizes, the rate of an ensemble, and start-up time.

python benchmarks/scaling.py
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from speed import SPECTRUM, bare, median_time, observations

import fakepta_gwb as fg

SIZES = [
    (67, 800, 1000),
    (67, 8000, 1000),
    (67, 800, 10_000),
    (100, 10_000, 100),
    (100, 100_000, 100),
    (100, 10_000, 1000),
    (1000, 800, 100),
    (1000, 10_000, 100),
]


def batch_row(pulsars: int, toas: int, count: int) -> None:
    psrs, background = bare(observations(pulsars, toas)), fg.Background(**SPECTRUM)
    one = median_time(lambda: fg.Sampler(psrs, background).residuals(1, 1), 3)
    batch = median_time(lambda: fg.Sampler(psrs, background).residuals(count, 1), 3)
    tracemalloc.start()
    fg.Sampler(psrs, background).residuals(count, 1)
    peak, output = tracemalloc.get_traced_memory()[1] / 1e6, 8e-6 * pulsars * toas * count
    tracemalloc.stop()
    print(
        f"{pulsars:5} {toas:7} {count:6} {1e3 * one:9.1f} {batch:8.2f} "
        f"{1e9 * batch / (pulsars * toas * count):7.1f} {output:8.0f} {peak - output:7.0f}",
        flush=True,
    )


def ensemble_row(output: str, count: int, **options: object) -> None:
    psrs = fg.make_array("ng15", Tobs=15, ntoas=800, jitter=1.0, rng=0)
    priors = {"log10_A": fg.ensemble.Uniform(-15, -14), "gamma": fg.ensemble.Uniform(3, 5)}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        path, background = Path(folder) / "store", fg.Background(**SPECTRUM)
        fg.ensemble.run_ensemble(
            psrs, background, path, count, seed=1, output=output, **priors, **options
        )
        seconds = time.perf_counter() - start
    print(
        f"{output:<13}{options!s:<42}{count:9,} in {seconds:6.1f} s, {count / seconds:6,.0f}/s",
        flush=True,
    )


def main() -> None:
    print("pulsars  TOAs  batch  one (ms) batch (s) ns/TOA  output MB  extra MB")
    for size in SIZES:
        batch_row(*size)
    print(
        "Ensembles of 67 pulsars with 800 TOAs, each realisation with its own amplitude and index"
    )
    ensemble_row("residuals", 10_000)
    ensemble_row("residuals", 10_000, white="noisedict", post_fit=True)
    ensemble_row("coefficients", 100_000, bins=14)
    ensemble_row("statistics", 1_000_000)
    print("Start-up, in ms")
    for arguments in (
        ["-c", "import numpy"],
        ["-c", "import numpy, scipy.linalg, scipy.special"],
        ["-c", "import fakepta_gwb"],
        ["-m", "fakepta_gwb", "--help"],
    ):
        command = [sys.executable, *arguments]
        seconds = median_time(
            lambda c=command: subprocess.run(c, capture_output=True, check=True), 9
        )
        print(f"  {1e3 * seconds:5.0f}  python {' '.join(arguments)}")


if __name__ == "__main__":
    main()
