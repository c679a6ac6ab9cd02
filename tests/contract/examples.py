"""One example of every kind of signal, and of every shape that a user's own can have.

The package's kinds are found in `signals.__all__`, and built from the names of their arguments. So
a new kind joins by itself; at most, a new argument needs a value in `VALUES`.
"""

import inspect
from dataclasses import dataclass

import numpy as np
from helpers import YEAR

import fakepta_gwb as fg
from fakepta_gwb import signals

BACKEND = "sim_GUPPI"
LAW = {"log10_A": -13.0, "gamma": 2.0}
ANGLES = {"cos_gwtheta": 0.2, "gwphi": 1.0, "cos_inc": 0.3, "psi": 0.4, "phase0": 0.5}
ROWS = {"log10_fgw": [-8.1, -7.8], "log10_h": [-13.3, -13.2], "log10_mc": 8.0}
EDGES = [4e-9, 12e-9, 20e-9]


def wave(toas, size=1e-6):
    return size * np.sin(toas / YEAR)


# Values that make a signal louder than the white noise of 100 ns.
VALUES = ANGLES | {
    "backend": BACKEND,
    "group": BACKEND,
    "flag": "f",
    "value": BACKEND,
    "low": 1400.0,
    "function": wave,
    "name": "example",
    "log10_fgw": -7.8,
    "log10_h": -13.2,
    "log10_mc": 8.0,
    "log10_ecorr": -6.3,
    "log10_Amp": -5.8,
    "t0": 55000.0,
    "log10_tau": 2.7,
    "sigma": 400.0,
    "phase": 1.0,
    "n_earth": 30.0,
}


def example_of(kind):
    """Built from its required arguments, or else from all that `VALUES` has."""
    arguments = inspect.signature(kind).parameters.values()
    named = [a for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)]
    required = [a.name for a in named if a.default is a.empty]
    assert set(required) <= VALUES.keys(), f"VALUES needs all of {required} for {kind.__name__}."
    law = LAW if issubclass(kind, signals.Process | signals.Background) else {}
    try:
        return kind(**{name: VALUES[name] for name in required}, **law)
    except fg.InputError:
        return kind(**{a.name: VALUES[a.name] for a in named if a.name in VALUES}, **law)


def modes(psr):
    phases = np.outer(psr.toas / YEAR, [1.3, 2.9])
    return np.hstack([np.sin(phases), np.cos(phases)])


def dispersed(psr):
    return (1400 / psr.freqs) ** 2


@dataclass(frozen=True)
class Mean(signals.Signal):
    size: float = 1e-6

    def mean(self, psr):
        return wave(psr.toas, self.size)


@dataclass(frozen=True)
class Factor(signals.Signal):
    size: float = 1e-6

    def factor(self, psr):
        return self.size * modes(psr)


@dataclass(frozen=True)
class Delay(signals.Signal):
    size: float = 1e-6

    def delay(self, psr, rng):
        return self.size * modes(psr) @ rng.choice([-1.0, 1.0], 4)


class MeanAndFactor(Mean, Factor):
    pass


class DelayAndMoments(Delay, Factor):
    pass


class SharedFactor(Factor):
    shared = True


class SharedDelay(Delay):
    shared = True


class NoiseFactor(MeanAndFactor):
    is_noise = per_pulsar = True


class DispersedMean(Mean):
    def mean(self, psr):
        return super().mean(psr) * dispersed(psr)


class DispersedFactor(NoiseFactor):
    def factor(self, psr):
        return super().factor(psr) * dispersed(psr)[:, None]


class SharedDispersedFactor(DispersedFactor):
    shared, is_noise, per_pulsar = True, False, False


class DispersedDelay(Delay):
    def delay(self, psr, rng):
        return super().delay(psr, rng) * dispersed(psr)


class WeightedProcess(signals.Process):
    def weight(self, psr):
        return 1 + (psr.toas - 4.6e9) / 4e8


class SelectingProcess(signals.DMNoise):
    def select(self, psr):
        return psr.freqs < 1400


class SharedProcess(signals.Process):
    shared = True


class OwnWhiteNoise(signals.WhiteNoise):
    pass


class OwnEcorr(signals.Ecorr):
    def select(self, psr):
        return psr.toas > 4.7e9


class OwnBackground(signals.Background):
    pass


def spectrum(f, level=1e-5):
    return level / (1 + (f / 1e-8) ** 2)


def strain(f, size, peak):
    return size / (f / peak + peak / f)


@dataclass(frozen=True)
class OwnSky(fg.Sky):
    correlation: float = 0.4

    def matrix(self, positions):
        return self.correlation + (1 - self.correlation) * np.eye(len(positions))


KINDS = [getattr(signals, name) for name in signals.__all__]
KINDS = [kind for kind in KINDS if issubclass(kind, signals.Signal) and kind is not signals.Signal]
USERS_KINDS = [
    kind
    for kind in list(globals().values())
    if isinstance(kind, type) and issubclass(kind, signals.Signal)
]

EXAMPLES = {kind.__name__: example_of(kind) for kind in [*KINDS, *USERS_KINDS]}
# Settings that take another path through the code, and kinds that are too quiet by default.
EXAMPLES |= {
    "WhiteNoise": signals.WhiteNoise(efac=3.0, log10_tnequad=-6.5, log10_ecorr=-6.3),
    "OwnWhiteNoise": OwnWhiteNoise(efac=3.0, log10_t2equad=-6.7),
    "SolarWindNoise": signals.SolarWindNoise(log10_A=-5.0, gamma=1.0),
    "exact process": signals.DMNoise(method="exact", freqf=1000.0, **LAW),
    "process of a function": signals.RedNoise(spectrum),
    "background of a function": signals.Background(spectrum, "dipole", level=1e-5),
    "strain of a function": signals.Background(
        strain, fg.KinematicDipole(0.1, "cmb"), quantity="strain", size=3e-14, peak=1e-8
    ),
    "own sky": signals.Background(orf=OwnSky(), **LAW),
    "polarised background": signals.Background(orf=fg.KinematicDipole(0.1, "cmb", 0.5), **LAW),
    "point sources": signals.Background(orf=fg.PointSources(50), **LAW),
    "random population": signals.Population(**ROWS, weights=3, loudest=1, edges=EDGES),
    "Gaussian population": signals.Population(**ROWS, weights=3, loudest=0, edges=EDGES),
}


def of_enterprise(kind, psrs):
    """A signal of an enterprise model. It belongs to the TOAs of `psrs`."""
    from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, utils

    law = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("log10_A"), gamma=2.0)
    delay = parameter.Function(wave, size=parameter.Uniform(0, 1)("size"))
    options = {"components": 3, "name": "crn"}
    model = {
        "PTA process": gp_signals.FourierBasisGP(law, **options),
        "PTA common process": gp_signals.FourierBasisCommonGP(law, utils.hd_orf(), **options),
        "PTA delay": deterministic_signals.Deterministic(delay, name="example"),
    }[kind]
    pta = signal_base.PTA([(gp_signals.TimingModel() + model)(psr) for psr in psrs])
    values = {"size": 1e-6} if kind == "PTA delay" else {"log10_A": -13.0}
    (signal,) = fg.from_enterprise(pta, values)
    return signal


OF_ENTERPRISE = ("PTA process", "PTA common process", "PTA delay")
