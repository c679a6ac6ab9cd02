"""Ensembles and wideband mocks as version 0.2.0 (59cd759) stored them.

`stores_0.2.0.zip` holds what `write` made under that release. Never write it again.
"""

import pickle
from dataclasses import dataclass

import numpy as np
from wideband_data import wideband_array

import fakepta_gwb as fg
from fakepta_gwb import signals

LAW = {"log10_A": -13.5, "gamma": 3.0}
STOCK = {"efac": 1.0, "dm_s1yr_log10_Amp": -6.0, "dm_s1yr_phase": 1.0}
STOCK |= {"gp_sw_log10_A": -6.0, "gp_sw_gamma": 1.0, "dmexp_1_sign_param": 0.6}
STOCK |= {"dmexp_1_log10_Amp": -5.5, "dmexp_1_t0": 55000, "dmexp_1_log10_tau": 2.5}


@dataclass(frozen=True)
class Glitch(signals.Signal):
    chance: float

    def delay(self, psr, rng):
        return 1e-6 * (rng.random() < self.chance) * (psr.toas > psr.toas.mean())


class Ramp(signals.Process):
    def weight(self, psr):
        return np.linspace(0.5, 1.5, len(psr.toas))


def array():
    return fg.make_array(2, ntoas=12, subbands=2, noisedict={"efac": 1.0}, rng=0)


def with_f2():
    psrs = fg.make_array(2, ntoas=30, noisedict={"efac": 1.0}, rng=0)
    for psr in psrs:
        psr.Mmat = np.column_stack([psr.Mmat, psr.Mmat[:, 1] ** 3])
        psr.fitpars.append("F2")
    return fg.extend_array(psrs, years=5)


def ensemble(name, path, count=4):
    background, noise = fg.Background(**LAW), {"white": "noisedict", "red": "periodic"}
    centres = {"log10_fgw": np.log10(np.arange(1, 6) * 5e-9), "log10_h": -16, "weights": 500}
    psrs, mix, options = {
        "wideband": (wideband_array(ntoas=12), background, {"post_fit": True}),
        "stock": (array(), background, {"noisedict": STOCK}),
        "extended": (with_f2(), background, {"post_fit": True}),
        "process": (array(), [background, Ramp(**LAW)], {}),
        "certain": (array(), [background, Glitch(1.0)], {}),
        "rare": (array(), [background, Glitch(0.05)], {}),
        "centres": (array(), signals.Population(**centres, loudest=1), {}),
    }[name]
    return fg.ensemble.run_ensemble(psrs, mix, path, count, seed=5, chunk_size=2, **noise | options)


def wideband_mock():
    return fg.mock_array(wideband_array(ntoas=12), signals.DMNoise(**LAW), rng=3)


def write(folder):
    expected = {}
    for name in ("wideband", "stock", "extended", "process", "certain", "rare", "centres"):
        ensemble(name, folder / name)
        expected[name] = np.hstack(ensemble(name, folder.parent / name, 7).residuals())
    np.savez(folder / "expected.npz", **expected)
    mock = wideband_mock()
    fg.save_array(mock, folder / "mock")
    (folder / "mock.pkl").write_bytes(pickle.dumps(mock))
    for psr in mock:
        psr.fit_timing_model()
    fg.save_array(mock, folder / "fitted")
    real = wideband_array(ntoas=12)
    for psr in real:
        psr.residuals = 1e-7 * np.cos(psr.toas)
        psr.add_dm_noise(rng=3, **LAW)
    fg.save_array(real, folder / "real")
