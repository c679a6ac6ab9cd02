"""The whole job on a real array, in yardsticks: the time NumPy takes to draw a normal a TOA.

python benchmarks/real_speed.py FOLDER

FOLDER holds Feather files. The job is a Hellings-Downs background, the pulsars' own noise and the
timing fit. discovery's batched draw is timed too, where that imports.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from speed import median_time, optional

import fakepta_gwb as fg

BATCH = 500
LAW = {"log10_A": -14.6, "gamma": 13 / 3}


def discovery_time(folder: str) -> float | None:
    """Each of a compiled batch, with the same noise and 30 periodic bins, but no timing fit."""
    if (ds := optional("discovery")) is None:
        return None
    import jax

    psrs = [ds.Pulsar.read_feather(str(path)) for path in sorted(Path(folder).glob("*.feather"))]
    span, values, models = ds.getspan(psrs), {f"gw_{key}": v for key, v in LAW.items()}, []
    for psr in psrs:
        parts = [psr.residuals, ds.makenoise_measurement(psr, psr.noisedict)]
        parts.append(ds.makegp_ecorr(psr, psr.noisedict))
        if red := {key: value for key, value in psr.noisedict.items() if "red_noise" in key}:
            parts.append(ds.makegp_fourier(psr, ds.powerlaw, 30, name="red_noise"))
            values |= {key: abs(value) if "gamma" in key else value for key, value in red.items()}
        models.append(ds.PulsarLikelihood(parts))
    common = ds.makeglobalgp_fourier(psrs, ds.powerlaw, ds.hd_orf, 30, span, name="gw")
    sample = ds.GlobalLikelihood(models, common).sample
    draw = jax.jit(jax.vmap(lambda key: sample(key, values)[1]))
    keys = jax.random.split(jax.random.key(1), 100)
    jax.block_until_ready(draw(keys))
    return median_time(lambda: jax.block_until_ready(draw(keys)), 3) / len(keys)


def main(folder: str) -> None:
    psrs, background = fg.load_array(folder), fg.Background(**LAW)
    toas, generator = np.empty(sum(len(psr.toas) for psr in psrs)), np.random.default_rng(0)
    simulation = fg.Simulation(psrs, background, post_fit=True)
    noise = {k: v for k, v in simulation.parameters.items() if not k.startswith("gw_")}
    varied = {name: value + generator.uniform(0, 0.2, BATCH) for name, value in noise.items()}
    jobs = {
        "each of a prepared batch": (lambda: simulation.residuals(BATCH, 1), BATCH),
        f"the same, {len(varied)} values varied": (
            lambda: simulation.residuals(BATCH, 1, varied),
            BATCH,
        ),
        "one mock_array": (lambda: fg.mock_array(psrs, background, post_fit=True, rng=1), 1),
    }
    print(f"{len(psrs)} pulsars, {len(toas):,} TOAs; median and range of 7 runs")
    for label, (job, count) in jobs.items():
        job()
        # The yardstick is taken beside each run, since a shared machine's speed drifts.
        runs = [
            (
                median_time(job, 1) / count,
                median_time(lambda: generator.standard_normal(out=toas), 21),
            )
            for _ in range(7)
        ]
        (seconds, yardstick), ratios = np.median(runs, axis=0), np.divide(*np.transpose(runs))
        print(
            f"  {label:<32}{1e3 * seconds:9.2f} ms {np.median(ratios):8.2f} yardsticks "
            f"({ratios.min():.2f} to {ratios.max():.2f}) of {1e3 * yardstick:.2f} ms",
            flush=True,
        )
    if (theirs := discovery_time(folder)) is not None:
        label, ratio = "discovery, each of a batch", theirs / yardstick
        print(f"  {label:<32}{1e3 * theirs:9.2f} ms {ratio:8.2f} yardsticks")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    main(sys.argv[1])
