"""The optimal statistic: its speed, and what it finds in real residuals.

python benchmarks/optimal.py            # draws beside enterprise_extensions' compute_os
python benchmarks/optimal.py FOLDER     # real Feather pulsars beside their mocks, and a forecast
"""

import resource
import sys
import time
import warnings

import numpy as np
from speed import median_time

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, forecast

LAW = {"log10_A": -14.6, "gamma": 13 / 3}
BACKGROUND, NULL = fg.Background(**LAW), fg.Background(orf="curn", **LAW)


def peak_memory() -> str:
    return f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"


def speed() -> None:
    noise = {"efac": 1.0, "red_noise_log10_A": -14.5, "red_noise_gamma": 3.0}
    mock = fg.mock_array(fg.make_array("ng15", noisedict=noise, rng=0), BACKGROUND, rng=0)
    statistic = OptimalStatistic(mock, BACKGROUND)
    start = time.perf_counter()
    nulls = statistic.draw(1_000_000, 0, NULL).snr
    print(f"A million null draws: {time.perf_counter() - start:.0f} s, {peak_memory()}")
    print(f"  scatter {nulls.std():.2f}; false alarms of 0.001 at {np.quantile(nulls, 0.999):.2f}")

    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic as Stock

    span = np.ptp(np.concatenate([psr.toas for psr in mock]))
    law = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=13 / 3)
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(1.0)
    model += gp_signals.FourierBasisGP(utils.powerlaw(log10_A=-14.5, gamma=3.0), components=30)
    model += gp_signals.FourierBasisGP(law, components=30, Tspan=span, name="gw")
    pta, values = signal_base.PTA([model(psr) for psr in mock]), {"gw_log10_A": LAW["log10_A"]}
    stock = Stock(mock, pta=pta, gamma_common=13 / 3)
    A2, error = stock.compute_os(values)[3:]
    print(f"{len(mock)} pulsars, {sum(len(psr.toas) for psr in mock):,} TOAs")
    print(f"  measure less compute_os: {(statistic.measure(mock).A2 - A2) / error:.0e} errors")
    for _ in range(3):
        cached = median_time(lambda: stock.compute_os(values), 7)
        each = median_time(lambda: statistic.draw(4000, 0), 5) / 4000
        print(
            f"  compute_os {cached * 1e3:.0f} ms, a draw {each * 1e6:.0f} us: {cached / each:.0f}x"
        )


def real(folder: str) -> None:
    psrs = fg.load_array(folder)
    start = time.perf_counter()
    print(forecast(psrs, BACKGROUND, rng=0))
    print(f"Forecast: {time.perf_counter() - start:.0f} s, {peak_memory()}")
    for conventions in ("auto", "as_spelled"):
        statistic = OptimalStatistic(psrs, BACKGROUND, conventions=conventions)
        found, drawn = statistic.measure(psrs), statistic.draw(20_000, 0)
        print(f"{len(psrs)} pulsars, conventions {conventions}. Real residuals: {found}")
        print(f"  Mocks: {drawn}; mean {drawn.snr.mean():.2f}, A^2 {drawn.A2.mean():.3g}")
        print(f"  {np.mean(drawn.snr < found.snr):.0%} of the mocks lie below the real S/N")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    real(sys.argv[1]) if sys.argv[1:] else speed()
