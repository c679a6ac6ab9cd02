"""What enterprise recovers from each method, and whether it prefers Hellings-Downs.

python benchmarks/recovery.py [data sets]
"""

import sys

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb import analysis

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
MODELS = {
    "30 Fourier bins": {"method": "periodic", "components": 30},
    "finite window": {"method": "exact"},
}


def data_set(seed: int, method: str) -> list[fg.Pulsar]:
    array = fg.make_array(20, ntoas=390, toaerr=1e-7, rng=seed)
    return fg.mock_array(array, BACKGROUND, method=method, rng=seed)


def mean_and_error(values: list[float]) -> str:
    return f"{np.mean(values):7.2f} +- {np.std(values, ddof=1) / np.sqrt(len(values)):.2f}"


def main(count: int) -> None:
    print(f"{count} data sets of 20 pulsars, 15 years, 390 TOAs of 100 ns; injected -14.6 and 4.33")
    for method in ("exact", "periodic", "diagonal", "full"):
        sets = [data_set(seed, method) for seed in range(count)]
        for label, options in MODELS.items():
            peaks = [analysis.recover(psrs, **options).best for psrs in sets]
            columns = [
                mean_and_error([peak[name] for peak in peaks])
                for name in ("gw_log10_A", "gw_gamma")
            ]
            print(f"{method:<10}{label:<18}{columns[0]}  {columns[1]}", flush=True)
    gains = []
    for seed in range(count):
        psrs = data_set(seed, "exact")
        truth = analysis.injected_parameters(psrs)
        hd, curn = (
            fg.enterprise_model(psrs, orf=orf).get_lnlikelihood(truth) for orf in ("hd", "curn")
        )
        gains.append(hd - curn)
    print(f"ln L(hd) - ln L(curn): {mean_and_error(gains)}, lowest {min(gains):.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
