"""A user's own signals in an ensemble: they are drawn as in a batch, and resumed only as begun."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import assert_close

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.analysis import OptimalStatistic
from fakepta_gwb.ensemble import Uniform, run_ensemble

LAW = {"log10_A": -13.3, "gamma": 3.0}
QUIET = {"white": "none", "red": "none"}


@dataclass(frozen=True)
class Glitch(signals.Signal):
    def delay(self, psr, rng):
        return 1e-6 * (rng.random() < 0.05) * (psr.toas > psr.toas.mean())


class Ramp(signals.Process):
    def weight(self, psr):
        return np.linspace(0.5, 1.5, len(psr.toas))


@dataclass(frozen=True)
class Wobble(signals.Signal):
    size: float = 2e-5
    is_noise = True

    def factor(self, psr):
        phases = np.outer(psr.toas, [1e-8, 3e-8])
        return self.size * np.hstack([np.sin(phases), np.cos(phases)])


class AbsentWobble(Wobble):
    def factor(self, psr):
        return super().factor(psr) if self.size else None


class NoNoise(signals.Process):
    is_noise = False


class MyWhiteNoise(signals.WhiteNoise):
    pass


def sine(toas, amplitude=0.0):
    return amplitude * np.sin(toas / 1e7)


def cosine(toas, amplitude=0.0):
    return amplitude * np.cos(toas / 1e7)


def test_a_rare_delay_appears_as_in_the_batch(psrs, tmp_path):
    ensemble = run_ensemble(psrs, Glitch(), tmp_path / "e", 200, seed=1, **QUIET)
    batch = fg.Simulation(psrs, Glitch(), **QUIET).residuals(200, rng=1)
    assert 20 < sum(rows.any(axis=1).sum() for rows in batch) < 60
    np.testing.assert_array_equal(np.hstack(ensemble.residuals()), np.hstack(batch))


def test_another_function_is_refused_though_both_are_zero_by_default(psrs, tmp_path):
    def draw(function, count):
        signal = signals.Deterministic(function, name="wave", amplitude=0.0)
        vary = {"wave_amplitude": Uniform(1e-7, 1e-6)}
        return run_ensemble(psrs, signal, tmp_path / "e", count, seed=1, vary=vary, **QUIET)

    before = draw(sine, 4).residuals()
    with pytest.raises(fg.InputError, match="wave gave other delays"):
        draw(cosine, 8)
    assert len(fg.ensemble.Ensemble(tmp_path / "e")) == 4
    np.testing.assert_equal(draw(sine, 8).residuals(0, 4), before)


def set_flag(psr):
    psr.flags["group"] = np.full(len(psr.toas), "other")


def move_planets(psr):
    psr.planetssb = psr.planetssb * 1.01


def move_sun(psr):
    psr.sunssb = psr.sunssb + 0.1


def move_away(psr):
    psr.pdist = (2.0, 0.1)


def change_dm(psr):
    psr.dm = 99.0


@pytest.mark.parametrize("change", [set_flag, move_planets, move_sun, move_away, change_dm])
def test_pulsars_that_a_signal_could_tell_apart_are_refused(change, psrs, tmp_path):
    for psr in psrs:
        psr.pdist = (0.5, 0.1)
    run_ensemble(psrs, fg.Background(**LAW), tmp_path / "e", 2, seed=1, **QUIET)
    change(psrs[1])
    with pytest.raises(fg.InputError, match="changed"):
        run_ensemble(psrs, fg.Background(**LAW), tmp_path / "e", 4, seed=1, **QUIET)
    assert len(fg.ensemble.Ensemble(tmp_path / "e")) == 2


def test_a_binary_keeps_the_default_distances_with_a_warning(psrs, tmp_path):
    angles = {"cos_gwtheta": 0.2, "gwphi": 1.0, "cos_inc": 0.3, "psi": 0.4, "phase0": 0.5}
    binary = signals.Binary(log10_fgw=-8, log10_h=-14, log10_mc=9, **angles)
    run_ensemble(psrs, binary, tmp_path / "e", 2, seed=1, **QUIET)
    psrs[0].pdist = (2.0, 0.1)
    with pytest.warns(fg.FakeptaGWBWarning, match="default distance"):
        ensemble = run_ensemble(psrs, binary, tmp_path / "e", 4, seed=1, **QUIET)
    first = ensemble.residuals()[0]
    np.testing.assert_array_equal(first[3], first[0])


@pytest.mark.parametrize(
    ("noise", "vary"),
    [
        (Ramp(log10_A=-12.5, gamma=3.0), None),
        (Ramp(log10_A=-12.5, gamma=3.0, name="ramp"), {"*_ramp_gamma": Uniform(2, 4)}),
        (Wobble(), None),
        (Wobble(), {"wobble_size": Uniform(1e-5, 3e-5)}),
        (Wobble(0.0), {"wobble_size": Uniform(1e-5, 3e-5)}),
        (AbsentWobble(0.0), {"absent_wobble_size": [-1e-5, 3e-5]}),
        (MyWhiteNoise(efac=3.0), None),
        (NoNoise(**LAW), None),
    ],
    ids=[
        "process",
        "varied process",
        "factor",
        "varied factor",
        "zero",
        "absent",
        "white",
        "no noise",
    ],
)
@pytest.mark.filterwarnings("ignore:absent_wobble adds nothing")
def test_a_users_noise_counts_as_in_the_same_mock(noise, vary, psrs, tmp_path):
    mix, options = [fg.Background(**LAW), noise], {"white": "noisedict", "red": "none"}
    ensemble = run_ensemble(psrs, mix, tmp_path / "e", 2, seed=1, vary=vary, **options)
    values = {name: column[0] for name, column in ensemble.parameters().items() if vary}
    values = {name: value for name, value in values.items() if name not in LAW}
    mock = fg.Simulation(psrs, mix, **options).mock(rng=1, parameters=values)
    exported = fg.load_array(ensemble.export(0, tmp_path / "exported"))
    for stored in (ensemble.pulsars(0), exported):
        assert_close(*(np.hstack([psr.residuals for psr in each]) for each in (stored, mock)), 1e-8)
        found, expected = (OptimalStatistic(a, mix[0]).measure(a) for a in (stored, mock))
        assert found.error == pytest.approx(expected.error, rel=1e-6, abs=0)
        assert found.snr == pytest.approx(expected.snr, rel=1e-6)
