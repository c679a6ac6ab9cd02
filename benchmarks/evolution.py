"""How much power the evolution of resolved binaries adds, if their pulsar terms count in full.

python benchmarks/evolution.py POPULATION

For each bin it averages over directions, with every binary resolved and pulsars at 1 kpc.
"""

import sys

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb.model.binaries import chirp_rate, mean_square

SPAN, LIGHT_TIME = 16.03 * fg.constants.yr, fg.constants.kpc / fg.constants.c


def main(path: str) -> None:
    rows = fg.read_population(path)
    f, power = 10**rows.log10_fgw, rows.weights * mean_square(rows.log10_fgw, rows.log10_h)
    lags = (np.arange(400) + 0.5) / 200  # 1 - n.p
    pattern = (2 - lags) ** 2 / np.sum((2 - lags) ** 2)
    x = 1 + np.outer(chirp_rate(rows.log10_mc, f), LIGHT_TIME * lags)
    bins = np.rint(f * SPAN)
    gain, moved = (
        x**0.25 @ pattern,
        (np.rint(f[:, None] * SPAN * x**-0.375) != bins[:, None]) @ pattern,
    )
    for k in (1, 6, 14):
        more, gone = (np.average(v[bins == k], weights=power[bins == k]) for v in (gain, moved))
        print(f"Bin {k}: pulsar terms gain {more - 1:.0%}, and {gone:.0%} of them leave the bin")


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else sys.exit(__doc__)
