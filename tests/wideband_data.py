"""Made-up wideband pulsars."""

import numpy as np
from helpers import DAY

import fakepta_gwb as fg

DM = 20.0
DISPERSION = 1 / 2.41e-4  # seconds at 1 MHz for 1 pc/cm^3


def make_wideband(psr, error=2e-4):
    """Give a synthetic pulsar DM measurements, and a DMX window for each day in the place of DM."""
    size = len(psr.toas)
    days, windows = np.unique(np.round(psr.toas / DAY), return_inverse=True)
    dmx = (windows[:, None] == np.arange(len(days))) * DISPERSION / psr.freqs[:, None] ** 2
    names = [f"DMX_{number + 1:04}" for number in range(len(days))]
    psr.Mmat = np.hstack([psr.Mmat[:, [0, 1, 2, 6, 7]], dmx])
    psr.fitpars = ["Offset", "F0", "F1", "ELONG", "ELAT", *names]
    psr.dm, psr.stoas = DM, psr.toas.copy()
    psr.dmx = {
        name: {"DMX": 1e-3 * np.sin(day), "DMXR1": day - 0.6, "DMXR2": day + 0.6, "fit": True}
        for name, day in zip(names, days, strict=True)
    }
    psr.flags["fe"] = np.where(psr.freqs > 1400, "high", "low")
    psr.flags["pp_dm"] = (DM + 1e-3 * np.sin(days)[windows]).astype(str)
    psr.flags["pp_dme"] = (error * (1 + np.arange(size) % 3)).astype(str)
    return psr


def wideband_array(count=2, ntoas=30, **options):
    options = {"subbands": 2, "noisedict": {"efac": 1.0}, "jitter": 0.5, "rng": 0} | options
    return [make_wideband(psr) for psr in fg.make_array(count, ntoas=ntoas, **options)]


def as_dm(psr, delay):
    return delay * psr.freqs**2 / DISPERSION
