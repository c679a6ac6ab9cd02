"""A `Simulation` and an `OptimalStatistic` as a user may have pickled them under version 0.2.0.

`prepared_0.2.0.pkl` holds `objects()` and their `draws`, as that release made them. Never write it
again.
"""

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb import signals

NOISE = {"efac": 1.1, "log10_ecorr": -7.0, "red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}
ANGLES = {"cos_gwtheta": 0.2, "gwphi": 1.0, "cos_inc": 0.3, "psi": 0.4, "phase0": 0.5}


def array():
    return fg.make_array(2, ntoas=12, subbands=2, noisedict=NOISE, rng=0)


def objects():
    background = fg.Background(log10_A=-14.0, gamma=4.0, f_max=2e-8)
    mix = [
        background,
        signals.Binary(log10_fgw=-8, log10_h=-14, log10_mc=9, **ANGLES),
        signals.Population(log10_fgw=[-8.2], log10_h=[-15.0], weights=[3], loudest=1),
        signals.Ecorr(log10_ecorr=-7.0),
        signals.AnnualSinusoid(log10_Amp=-6.5, phase=1.0),
    ]
    simulation = fg.Simulation(array(), mix, post_fit=True)
    statistic = fg.analysis.OptimalStatistic(array(), background, components=3)
    draws(simulation, statistic)  # so that the pickle holds what they cache too
    return simulation, statistic


def draws(simulation, statistic):
    residuals = simulation.residuals(2, rng=1)
    mock = simulation.mock(rng=1)
    return [
        np.hstack(residuals),
        np.hstack([psr.residuals for psr in mock]),
        np.append(statistic.measure(residuals).snr, statistic.measure(mock).snr),
        statistic.draw(3, rng=1).snr,
    ]
