"""Draw docs/picture.png, which the README shows."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fakepta_gwb as fg
from fakepta_gwb import analysis

noise = {"efac": 1.0, "red_noise_log10_A": -15.0, "red_noise_gamma": 3.0}
array = fg.make_array("ng15", cadence=30, toaerr=3e-7, noisedict=noise, rng=1)
background = fg.Background(log10_A=-14.6, gamma=13 / 3)
mock = fg.mock_array(array, background, rng=1)
future = analysis.forecast(array, background, step=2, false_alarm=0.01, rng=1)

figure = Figure(figsize=(12, 3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
analysis.plot_residuals(max(mock, key=lambda psr: np.ptp(psr.toas)), left).legend()
left.locator_params(axis="x", nbins=4)
left.set_title("", loc="left")
left.set_title("One of 67 mock pulsars")
analysis.plot_correlations(analysis.OptimalStatistic(mock, background).measure(mock), middle)
middle.set_title("Their correlations")
years = (future.mjd - future.today) / 365.25
right.fill_between(years, future.snr_16, future.snr_84, color="#0072B2", alpha=0.2, linewidth=0)
right.plot(years, future.expected_snr, color="#0072B2", marker="o")
right.set(xlabel="Years from the last TOA", ylabel="S/N", title="A forecast")
figure.savefig(Path(__file__).parent.parent / "docs" / "picture.png", dpi=80)
