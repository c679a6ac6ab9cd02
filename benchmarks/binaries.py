"""Catalogues of binaries beside other packages, and what a population's rows cost.

python benchmarks/binaries.py

It needs enterprise_extensions. pta_replicator's compiled loop is timed too, where that imports.
"""

import numpy as np
from enterprise_extensions.deterministic import cw_delay
from speed import median_time, optional

import fakepta_gwb as fg
from fakepta_gwb.signals import Population

QUIET = {"white": "none", "red": "none"}


def catalogue(count: int, top: float) -> dict[str, np.ndarray]:
    """Frequencies even from 2 nHz to `top`, which costs more than even in the logarithm."""
    rng = np.random.default_rng(0)
    ranges = {"cos_gwtheta": (-1, 1), "gwphi": (0, 2 * np.pi), "cos_inc": (-1, 1)}
    ranges |= {"psi": (0, np.pi), "phase0": (0, 2 * np.pi), "log10_mc": (8, 9.3)}
    rows = {key: rng.uniform(*ends, count) for key, ends in ranges.items()}
    return rows | {
        "log10_fgw": np.log10(rng.uniform(2e-9, top, count)),
        "log10_dist": rng.uniform(2, 3.5, count),
    }


def compare(count: int, toas: int, top: float) -> None:
    psrs, rows = fg.make_array(10, Tobs=16, ntoas=toas, rng=0), catalogue(count, top)
    psr, tref = psrs[0], psrs[0].toas.min()

    def ours() -> np.ndarray:
        return fg.Simulation(psrs, Population(**rows, loudest=None), **QUIET).residuals(1, 0)[0][0]

    def loop() -> np.ndarray:
        options = {"psrTerm": True, "evolve": True, "p_dist": 0, "tref": tref}
        sources = ({key: values[i] for key, values in rows.items()} for i in range(count))
        return sum(cw_delay(psr.toas.copy(), psr.pos, psr.pdist, **s, **options) for s in sources)

    expected = loop()
    error = np.abs(ours() - expected).max() / expected.std()
    own, slow = median_time(ours, 7) / len(psrs), median_time(loop, 3)
    line = f"{count:,} binaries to {top * 1e9:.0f} nHz, {toas:,} TOAs: "
    line += f"{own * 1e3:.1f} ms a pulsar, "
    line += f"{slow / own:.0f} times cw_delay, error {error:.0e} of the rms"
    if (peer := optional("pta_replicator.deterministic")) is not None:
        theta, inclination = np.arccos(rows["cos_gwtheta"]), np.arccos(rows["cos_inc"])
        sizes = (10 ** rows[key] for key in ("log10_mc", "log10_dist", "log10_fgw"))
        columns = (theta, rows["gwphi"], *sizes, rows["phase0"], rows["psi"], inclination)

        def compiled() -> None:
            peer.loop_over_CWs(psr.pos, psr.toas - tref, *columns, pdist=1.0)

        compiled()
        line += f"; {median_time(compiled, 3) / own:.0f} times pta_replicator's loop"
    print(line)


def rows_cost() -> None:
    psrs = fg.make_array("ng15", rng=0)
    for count in (1000, 1_000_000):
        rows = {k: v for k, v in catalogue(count, 6e-8).items() if k.startswith("log10")}
        population = Population(**rows, weights=np.full(count, 30.0), loudest=10)
        simulation = fg.Simulation(psrs, population, **QUIET)
        each = median_time(lambda prepared=simulation: prepared.residuals(20, 0), 5) / 20
        print(f"{count:,} rows, ten resolved a bin, 67 pulsars: {each * 1e3:.0f} ms a realisation")


if __name__ == "__main__":
    for case in (
        (1000, 10_000, 6e-8),
        (1000, 10_000, 1e-7),
        (1000, 800, 6e-8),
        (100, 10_000, 6e-8),
    ):
        compare(*case)
    rows_cost()
