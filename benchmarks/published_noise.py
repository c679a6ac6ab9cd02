"""Published noise models: whether every key is used, and what the whole model costs.

python benchmarks/published_noise.py keys NOISE [ARRAY]
python benchmarks/published_noise.py speed NOISE ARRAY

NOISE is a file or folder for `read_noise`, and ARRAY one for `load_array`. A pulsar that ARRAY
lacks gets stand-in TOAs, at all radio frequencies in each backend that its white-noise keys name.
That shows whether its keys are understood, but not whether each term finds real TOAs.
"""

import re
import sys
import warnings
from collections import Counter

import numpy as np
from speed import median_time, optional

import fakepta_gwb as fg

BATCH = 200
_NAME = re.compile(r"[JB]\d{4}[+-]\d+[A-Z]?")


def stand_in(name: str, values: dict) -> fg.Pulsar:
    own = [key.removeprefix(f"{name}_") for key in values if key.startswith(f"{name}_")]
    backends = [key.removesuffix("_efac") for key in own if key.endswith("_efac")]
    epochs = np.repeat(np.linspace(53000, 59600, 40), 2) * fg.constants.day
    options = {"freqs": [700, 1100, 1400, 3000], "backends": backends or ["none"], "rng": 0}
    return fg.Pulsar(epochs, 1e-6, 1.0, 1.0, name=name, **options)


def keys(noise: str, array: str | None = None) -> None:
    values = fg.read_noise(noise)
    names = sorted({found[0] for key in values if (found := _NAME.match(key))})
    real = {psr.name: psr for psr in (fg.load_array(array) if array else ())}
    unused = fg.unused_noise([real.get(name) or stand_in(name, values) for name in names], values)
    print(f"{len(names)} pulsars ({len(real.keys() & names)} with real TOAs), {len(values):,} keys")
    print(f"Not used: {len(unused)}", dict(Counter(unused.values())), list(unused)[:20])


def discovery_time(simulation: fg.Simulation) -> float | None:
    """Each of a compiled batch. discovery lacks these terms, so it is handed their bases."""
    if (ds := optional("discovery")) is None:
        return None
    import jax

    models = []
    for index, psr in enumerate(simulation.prepared.ideal_psrs):
        first, *others = (
            term.prepared.noise(0, {}) for term in simulation.prepared.terms_of(index)
        )
        noise = sum(others, first)
        basis = np.hstack([noise.low_rank(), *(each.matrix().toarray() for each in noise.epochs)])
        process = ds.matrix.ConstantGP(
            ds.matrix.NoiseMatrix1D_novar(np.ones(basis.shape[1])), basis
        )
        white = ds.matrix.NoiseMatrix1D_novar(noise.diagonal)
        models.append(ds.PulsarLikelihood([psr.residuals, white, process]))
    sample = ds.GlobalLikelihood(models).sample
    draw = jax.jit(jax.vmap(lambda key: sample(key, {})[1]))
    keys = jax.random.split(jax.random.key(1), BATCH)
    jax.block_until_ready(draw(keys))
    return median_time(lambda: jax.block_until_ready(draw(keys)), 3) / BATCH


def speed(noise: str, array: str) -> None:
    values, psrs = fg.read_noise(noise), fg.load_array(array)
    whole = fg.Simulation(psrs, noisedict=values)
    terms = {term.signal.name: term for term in whole.prepared.terms}
    basic = re.compile(r"efac$|equad$|_(red_noise|dm_gp)_")
    few = {key: value for key, value in values.items() if basic.search(key)}
    for term in whole.prepared.terms:  # the same numbers of bins
        key = {"red_noise": "red", "dm_gp": "dm_gp"}.get(term.signal.name)
        few |= (
            {f"{term.prepared.psrs[0].name}_{key}_components": term.prepared.components}
            if key
            else {}
        )
    plain = fg.Simulation(psrs, noisedict=few)
    print(f"{len(psrs)} pulsars, {sum(len(psr.toas) for psr in psrs):,} TOAs")
    print(
        f"{len(whole.prepared.terms)} terms of {len(terms)} kinds, "
        f"against {len(plain.prepared.terms)}"
    )
    for _ in range(3):
        first, second = (median_time(lambda s=s: s.residuals(BATCH, 1), 5) for s in (whole, plain))
        times = f"{first / BATCH * 1e3:.2f} ms against {second / BATCH * 1e3:.2f}"
        print(f"  {times}: {first / second:.2f} times")
    if (each := discovery_time(whole)) is not None:
        print(f"discovery, the whole model: {each * 1e3:.2f} ms")


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("keys", "speed"):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    {"keys": keys, "speed": speed}[sys.argv[1]](*sys.argv[2:])
