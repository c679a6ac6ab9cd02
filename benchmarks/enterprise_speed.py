"""The cost of drawing from an enterprise model, beside that of our own equivalent terms.

python benchmarks/enterprise_speed.py FOLDER

FOLDER holds NANOGrav's Feather files. Both simulations have white noise, ECORR and red noise in
each pulsar, and a Hellings-Downs background, with 30 periodic bins and fixed values.
"""

import sys
import time
import timeit
import tracemalloc
import warnings

import numpy as np
from enterprise_extensions.models import model_3a

import fakepta_gwb as fg

BATCH = 50
LAW = {"log10_A": -14.6, "gamma": 13 / 3}


def main(folder: str) -> None:
    psrs = fg.load_array(folder)
    published = {key: value for psr in psrs for key, value in psr.noisedict.items()}
    pta = model_3a(psrs, noisedict=published, components=30, tm_svd=True)
    values = {name: LAW["gamma" if "gamma" in name else "log10_A"] for name in pta.param_names}

    tracemalloc.start()
    started = time.perf_counter()
    theirs = fg.Simulation(psrs, fg.from_enterprise(pta, values))
    seconds = time.perf_counter() - started
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    largest = max(len(psr.toas) for psr in psrs)
    print(f"Preparing {len(psrs)} pulsars took {seconds:.1f} s and at most {peak / 1e6:.0f} MB")
    print(f"One matrix of {largest:,} TOAs by TOAs would take {8 * largest**2 / 1e6:.0f} MB")

    signals = [fg.signals.RedNoise(components=30, **LAW), fg.Background(**LAW)]
    ours = fg.Simulation(psrs, signals, red="none", method="periodic", components=30)
    times = {}
    for name, simulation in (("enterprise's model", theirs), ("our own terms", ours)):
        runs = timeit.repeat(lambda s=simulation: s.residuals(BATCH, rng=1), number=1, repeat=7)
        times[name] = np.median(runs) / BATCH
        print(f"{name}: {1e3 * times[name]:.1f} ms for each of a batch")
    print(f"Ratio: {np.divide(*times.values()):.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    main(sys.argv[1])
