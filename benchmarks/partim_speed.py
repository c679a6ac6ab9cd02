"""The time to write one pulsar's mock as par and tim files, beside pta_replicator's.

python benchmarks/partim_speed.py PAR_FILE CLOCK_FOLDER

Both start from a pulsar that is loaded and idealised, and add white and red noise. pta_replicator
is timed where it imports, on the flat copy of the files that this package writes.
"""

import itertools
import sys
import tempfile
import warnings
from pathlib import Path

from speed import median_time, optional

import fakepta_gwb as fg
from fakepta_gwb.io.partim.pint_setup import load_ephemeris, prepared_pint

NOISE = {"efac": 1.1, "log10_t2equad": -7.0, "red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}


def replicator_times(stem: Path, clocks: Path) -> tuple[float, float]:
    """Seconds to add the noise and write, and to write alone."""
    from pta_replicator import red_noise, simulate, white_noise

    with prepared_pint(clocks):
        load_ephemeris("DE440", clocks)
        psr = simulate.load_pulsar(f"{stem}.par", f"{stem}.tim")
        simulate.make_ideal(psr)

        def write() -> None:
            psr.write_partim(f"{stem}.out.par", f"{stem}.out.tim")

        def whole() -> None:
            psr.added_signals = {}
            white_noise.add_measurement_noise(psr, efac=1.1, log10_equad=-7.0, seed=1)
            red_noise.add_red_noise(psr, -14.0, 3.0, components=30, seed=2)
            write()

        return median_time(whole, 3), median_time(write, 3)


def main(par: str, clocks: str, scratch: Path) -> None:
    (psr,) = fg.load_array(par, clock_dir=clocks)
    simulation, numbers = fg.Simulation([psr], noisedict=NOISE), itertools.count()
    mock = simulation.mock(rng=1)

    def write(psrs: list) -> Path:
        return fg.save_array(psrs, scratch / str(next(numbers)), format="partim")

    whole = median_time(lambda: write(simulation.mock(rng=1)), 200)
    rows = {"fakepta_gwb": (whole, median_time(lambda: write(mock), 200))}
    if optional("pta_replicator"):
        rows["pta_replicator"] = replicator_times(write([psr]) / psr.name, Path(clocks).absolute())
    print(f"{psr.name}, {len(psr.toas):,} TOAs. Microseconds a TOA to draw and write; to write:")
    for name, times in rows.items():
        print(f"{name:<15}", *(f"{1e6 * seconds / len(psr.toas):10.2f}" for seconds in times))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], sys.argv[2], Path(folder))
