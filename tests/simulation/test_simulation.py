"""A mock is a list of signals: one mock, a batch and an ensemble all follow from that list."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import LAW, START, T15, YEAR, assert_close, assert_covariance, hd_matrix
from scipy import stats

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.ensemble import Chain, Ensemble, Normal, Uniform, run_ensemble

NOISE = {"efac": 1.2, "log10_t2equad": -7.0, "log10_ecorr": -7.0, "rn_log10_A": -14.0}
NOISE |= {"rn_gamma": 3.0, "chrom_gp_log10_A": -14.0, "chrom_gp_gamma": 2.0}
QUIET = {"white": "none", "red": "none"}
FIRST = "J0452-2896"


def step(toas, freqs, epoch, size):
    toas -= epoch  # as enterprise_extensions' waveforms do
    return size * (toas > 0) * 1400 / freqs


@dataclass(frozen=True)
class Wobble(signals.Signal):
    size: float = 1e-7

    def factor(self, psr):
        phase = 2 * np.pi * psr.toas / YEAR
        return self.size * np.column_stack([np.sin(phase), np.cos(phase)])


class Outliers(signals.Signal):
    per_pulsar = True

    def __init__(self, size=1e-6, pulsars=None):
        self.size, self.pulsars = size, pulsars

    def delay(self, psr, rng):
        return self.size * (rng.random(len(psr.toas)) < 0.1)


@dataclass(frozen=True)
class Mixed(fg.Sky):
    share: float = 0.3

    def matrix(self, positions):
        return (1 - self.share) * hd_matrix(positions) + self.share


def jump(**changes):
    options = {"name": "jump", "pulsars": [FIRST], "epoch": START + T15 / 2, "size": 1e-6}
    return signals.Deterministic(step, **options | changes)


def built_in():
    clock = fg.Background("turnover", "monopole", log10_A=-15, gamma=3, name="clock")
    return [fg.Background(orf=fg.KinematicDipole(0.1, [0, 1, 0], 0.5), **LAW), clock]


def joined(psrs):
    return np.concatenate([psr.residuals for psr in psrs])


@pytest.mark.filterwarnings("ignore:The noise dictionary has no white-noise values")
@pytest.mark.parametrize("white", ["noisedict", "paper"])
def test_a_row_a_mock_and_an_export_are_the_same_data(psrs, tmp_path, white):
    mix = [*built_in(), jump(), Wobble(), Outliers()]
    noise = (
        NOISE
        if white == "noisedict"
        else {k: v for k, v in NOISE.items() if "_g" in k or "_A" in k}
    )
    options = {"noisedict": noise, "white": white, "post_fit": True}
    psrs = fg.copy_array(psrs, {"efac": 1.0})
    vary = {
        "*_red_noise_gamma": Uniform(2, 5),
        "*_efac": stats.lognorm(0.1),
        "clock_lf0": Uniform(-9, -8),
    }
    vary |= {"gw_gamma": Normal(4, 0.2), "jump_size": np.linspace(0, 1e-6, 9), "wobble_size": 3e-7}
    run_ensemble(psrs, mix, tmp_path / "e", 9, seed=3, vary=vary, chunk_size=5, **options)
    ensemble, simulation = Ensemble(tmp_path / "e"), fg.Simulation(psrs, mix, **options)
    truth = {
        name: values
        for name, values in ensemble.parameters().items()
        if name in simulation.parameters
    }
    assert len(truth) == 12
    batch = np.hstack(simulation.residuals(9, 3, truth))
    assert_close(np.hstack(ensemble.residuals()), batch, 1e-10)
    for index in (0, 7):
        values = {name: column[index] for name, column in truth.items()}
        mock = simulation.mock(3, values, index=index)
        exported = fg.load_array(ensemble.export(index, tmp_path / str(index)))
        for made in (mock, exported):
            assert_close(joined(made), batch[index], 1e-10)
            assert made[0].noisedict[f"{FIRST}_rn_gamma"] == values[f"{FIRST}_red_noise_gamma"]
            assert made[0].noisedict[f"{FIRST}_sim_GUPPI_efac"] == values[f"{FIRST}_sim_GUPPI_efac"]
            assert made[0].noisedict["jump_size"] == values["jump_size"]
    assert_close(
        joined(fg.mock_array(psrs, mix, rng=3, **options)), joined(simulation.mock(3)), 1e-13
    )


def test_adding_a_signal_changes_no_other(psrs):
    few = fg.mock_array(psrs, built_in()[0], noisedict=NOISE, rng=1)
    many = fg.mock_array(psrs, [Wobble(), jump(), *built_in()[::-1]], noisedict=NOISE, rng=1)
    for name in ("gw_common", "red_noise", "chrom_gp", "white_noise"):
        np.testing.assert_equal(many[0].reconstruct_signal(name), few[0].reconstruct_signal(name))
    many[0].remove_signal(["wobble", "jump", "clock_common"])
    assert_close(many[0].residuals, few[0].residuals, 1e-10)
    assert many[0].noisedict == few[0].noisedict and "jump" not in many[1].signal_model


def background(orf="hd", spectrum="powerlaw", **params):
    return fg.Background(spectrum, orf, **LAW | params)


CHANGES = {
    "gw_log10_A": lambda x=-14.0: background(log10_A=x),
    "gw_gamma": lambda x=2.0: background(gamma=x),
    "gw_lf0": lambda x=-8.0: background(spectrum="turnover", lf0=x),
    "gw_delta": lambda x=2.0: background(spectrum="broken_powerlaw", delta=x, log10_fb=-8),
    "gw_alphas_1": lambda x=9.0: background(spectrum="t_process", alphas=[1, x, 1]),
    "gw_height": lambda x=2.0: fg.Background(lambda f, height: height * 1e-30 * f**-3, height=x),
    "gw_sky_beta": lambda x=0.2: background(fg.KinematicDipole(x, [0, 0, 1], 1.0)),
    "gw_sky_polarization": lambda x=-1.0: background(fg.PointSources(20, x)),
    "gw_sky_dipole_2": lambda x=0.9: background(fg.PointSources(200, 0, [0, 0, x])),
    "gw_sky_fD": lambda x=0.3: background(fg.FiniteDistance(x)),
    "gw_sky_share": lambda x=0.9: background(Mixed(x)),
    f"{FIRST}_red_noise_gamma": lambda x=2.0: signals.RedNoise(pulsars=FIRST, log10_A=-14, gamma=x),
    f"{FIRST}_dm_gp_log10_A": lambda x=-13.0: signals.DMNoise(
        pulsars=FIRST, log10_A=x, gamma=2, method="exact"
    ),
    f"{FIRST}_chrom_gp_idx": lambda x=6.0: signals.ChromaticNoise(pulsars=FIRST, idx=x, **LAW),
    f"{FIRST}_sim_GUPPI_efac": lambda x=3.0: signals.WhiteNoise(
        pulsars=FIRST, efac=x, log10_t2equad=-7
    ),
    f"{FIRST}_sim_GUPPI_log10_tnequad": lambda x=-6.0: signals.WhiteNoise(
        pulsars=FIRST, log10_tnequad=x
    ),
    f"{FIRST}_sim_GUPPI_log10_ecorr": lambda x=-6.0: signals.WhiteNoise(
        pulsars=FIRST, log10_ecorr=x
    ),
    "jump_size": lambda x=3e-6: jump(size=x),
    "wobble_size": lambda x=3e-6: Wobble(x),
    f"{FIRST}_outliers_size": lambda x=3e-6: Outliers(x, [FIRST]),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_varied_parameter_acts_as_a_signal_made_with_it(psrs, name):
    make = CHANGES[name]
    (value,) = make.__defaults__
    base = value - 1 if "log10" in name or name.endswith("lf0") else value / 4
    simulation, direct = (fg.Simulation(psrs, make(x), **QUIET) for x in (base, value))
    assert simulation.parameters[name] == base
    rows = np.hstack(simulation.residuals(6, 1, {name: [value, base] * 3}))
    changed, unchanged = (np.hstack(s.residuals(6, 1)) for s in (direct, simulation))
    assert_close(rows[::2], changed[::2], 1e-10)
    assert_close(rows[1::2], unchanged[1::2], 1e-10)
    assert np.abs(changed - unchanged).max() > 0.01 * changed.std()
    mock, expected = simulation.mock(1, {name: value})[0], direct.mock(1)[0]
    assert_close(mock.residuals, expected.residuals, 1e-10)
    assert mock.noisedict.keys() == expected.noisedict.keys()
    for key, listed in expected.noisedict.items():
        np.testing.assert_allclose(mock.noisedict[key], listed)


def test_draws_have_the_stated_mean_and_covariance():
    psrs = fg.make_array(2, ntoas=7, jitter=1.0, subbands=2, noisedict=NOISE, rng=0)
    mix = [*built_in(), jump(pulsars=None), Wobble(), background(Mixed(), name="mixed")]
    for post_fit in (False, True):
        simulation = fg.Simulation(psrs, mix, post_fit=post_fit)
        draws = np.hstack(simulation.residuals(8000, 1)) - np.hstack(
            [simulation.mean(a) for a in (0, 1)]
        )
        assert_covariance(
            draws, np.block([[simulation.covariance(a, b) for b in (0, 1)] for a in (0, 1)])
        )
    phases = 2 * np.pi * np.subtract.outer(psrs[0].toas, psrs[0].toas) / YEAR
    assert_close(Wobble(2.0).covariance(psrs[0]), 4 * np.cos(phases), 1e-11)


def test_the_fit_keeps_its_weights_when_white_noise_varies():
    psrs = fg.make_array(1, ntoas=40, backends=["A", "B"], noisedict={"efac": 1.0}, rng=0)
    (mock,) = fg.Simulation(psrs, post_fit=True).mock(1, {f"{psrs[0].name}_A_efac": 10})
    columns = mock.Mmat / np.linalg.norm(mock.Mmat, axis=0)
    assert np.abs(columns.T @ mock.residuals).max() < 1e-10 * np.linalg.norm(mock.residuals)


def test_a_listed_signal_displaces_the_dictionarys(psrs):
    own = [signals.RedNoise(pulsars=FIRST, **LAW), signals.WhiteNoise(efac=2, pulsars=FIRST)]
    first, second, *_ = fg.mock_array(psrs, own, noisedict=NOISE, rng=1)
    assert f"{FIRST}_rn_gamma" not in first.noisedict and not first.white_model["ecorr"]
    assert first.noisedict[f"{FIRST}_red_noise_gamma"] == 13 / 3
    np.testing.assert_allclose(first.make_noise_covariance_matrix()[0], 4e-14)
    assert second.signal_model["red_noise"]["params"]["gamma"] == 3 and second.white_model["ecorr"]


class Seasonal(signals.Process):
    def weight(self, psr):
        return 1 + np.cos(2 * np.pi * psr.toas / YEAR)


def test_own_signals_are_saved_and_modelled(enterprise, psrs, tmp_path):
    psrs[0].toas = psrs[0].toas[::-1].copy()
    mix = [jump(), Wobble(1e-6), Seasonal(name="seasonal", components=4, log10_A=-13, gamma=2)]
    simulation = fg.Simulation(psrs[:1], [*mix, background(Mixed())], noisedict={"efac": 1.0})
    (mock,) = simulation.mock(1)
    (loaded,) = fg.load_array(fg.save_array([mock], tmp_path / "mock"))
    order = np.argsort(mock.toas, kind="stable")
    for name in mock.signal_model:
        assert_close(loaded.reconstruct_signal(name), mock.reconstruct_signal(name)[order], 1e-10)
    keep = np.linalg.svd(mock.Mmat / np.linalg.norm(mock.Mmat, axis=0))[0][:, 8:]
    data, dense = keep.T @ (mock.residuals - simulation.mean(0)), []
    for log10_A in (-15, -13.5):
        other = fg.Simulation(psrs[:1], [*mix, background(log10_A=log10_A)], noisedict={"efac": 1})
        matrix = keep.T @ other.covariance(0) @ keep
        dense.append(-(data @ np.linalg.solve(matrix, data) + np.linalg.slogdet(matrix)[1]) / 2)
    pta = fg.enterprise_model([loaded])
    ours = [pta.get_lnlikelihood({"gw_log10_A": x, "gw_gamma": 13 / 3}) for x in (-15, -13.5)]
    np.testing.assert_allclose(np.diff(ours), np.diff(dense), atol=1e-5)
    assert np.abs(pta.get_delay({})[0]).max() > 1e-6
    assert not np.any(fg.enterprise_model([loaded], leave_out="jump").get_delay({})[0])
    with pytest.warns(fg.FakeptaGWBWarning, match="leaves out outliers"):
        fg.enterprise_model(fg.mock_array(psrs, Outliers()))


def test_priors_have_their_distributions_and_a_chain_its_correlations(psrs, tmp_path):
    rows = np.random.default_rng(0).normal(size=50)
    chain = Chain(
        {"gw_log10_A": -15 + 0.1 * rows, f"{FIRST}_rn_gamma": 3 - 0.2 * rows, "lnlike": rows}
    )
    histogram = stats.rv_histogram(([1, 3], [-8, -7.5, -7]))
    priors = {
        "*_efac": Uniform(1, 2),
        "gw_gamma": stats.gamma(20, scale=0.2),
        "*_log10_ecorr": histogram,
    }
    priors |= {"*_chrom_gp_gamma": Normal(2, 0.1)}
    vary = priors | {name: chain[name] for name in list(chain)[:2]}

    def run(path, count, **options):
        options |= {
            "noisedict": NOISE,
            "vary": vary,
            "output": "coefficients",
            "bins": 1,
            "seed": 1,
        }
        return run_ensemble(psrs[:2], background(), tmp_path / path, count, **options)

    values = run("e", 600).parameters()
    np.testing.assert_equal(values["log10_A"], values["gw_log10_A"])
    assert_close(values[f"{FIRST}_red_noise_gamma"], 3 - 2 * (values["log10_A"] + 15), 1e-12)
    assert len(set(values["log10_A"])) == 50
    references = {"efac": stats.uniform(1, 1), "gw_gamma": priors["gw_gamma"], "ecorr": histogram}
    for ending, reference in (references | {"chrom_gp_gamma": stats.norm(2, 0.1)}).items():
        drawn = [column for name, column in values.items() if name.endswith(ending)]
        assert all(stats.kstest(column, reference.cdf).pvalue > 1e-4 for column in drawn)
        assert len(drawn) == 1 or abs(np.corrcoef(drawn)[0, 1]) < 4.5 / np.sqrt(600)
    run("longer", 290, chunk_size=100)
    np.testing.assert_equal(run("longer", 600).parameters(), values)


def test_statistics_match_their_theory_with_several_signals_and_varied_noise(psrs, tmp_path):
    vary = {"*_efac": Uniform(1, 9), "*_red_noise_log10_A": Uniform(-14, -13.5)}
    vary |= {"clock_gamma": Uniform(2, 4), "*_log10_ecorr": Uniform(-7, -6)}
    options = {"seed": 1, "output": "statistics", "bins": 3, "angular_bins": 3}
    noisy = {"noisedict": NOISE, "vary": vary, "post_fit": True}
    for name, mix, extra in (("a", [*built_in(), jump()], noisy), ("b", built_in(), {})):
        found = run_ensemble(psrs, mix, tmp_path / name, 3000, **options, **extra).statistics()
        for statistic in (found[key] for key in found if key != "cross_fourier"):
            assert np.nanmax(np.abs(statistic.mean - statistic.theory) / statistic.error) < 4.5
    unknown = run_ensemble(psrs, [background(), Outliers()], tmp_path / "c", 4, **options)
    assert unknown.statistics()["alpha_variance"].theory is None


def test_code_is_stored_as_its_delays_or_its_matrix(psrs, tmp_path):
    mix, options = [background(Mixed()), jump(), Outliers()], {"seed": 1, "chunk_size": 2}
    ensemble = run_ensemble(psrs, mix, tmp_path / "e", 4, realisations=range(2), **options)
    assert_close(
        joined(ensemble.pulsars(1)),
        joined(fg.Simulation(psrs, mix, **QUIET).mock(1, index=1)),
        1e-10,
    )
    with pytest.raises(fg.InputError, match="only once it is drawn"):
        ensemble.pulsars(3)
    with pytest.raises(fg.InputError, match="different settings: signals changed"):
        run_ensemble(psrs, [mix[0], jump(epoch=START), mix[2]], tmp_path / "e", 4, **options)
    assert run_ensemble(psrs, mix, tmp_path / "e", 5, **options).finished == 5
    varied = run_ensemble(psrs, mix, tmp_path / "f", 2, seed=1, vary={"gw_sky_share": [0.1, 0.8]})
    expected = fg.Simulation(psrs, mix, **QUIET).mock(1, {"gw_sky_share": 0.8}, index=1)
    assert_close(joined(varied.pulsars(1)), joined(expected), 1e-10)


BAD = {
    "Did you mean 'gw_gamma'": lambda p, _: fg.Simulation(p, background()).mock(1, {"gw_gama": 3}),
    "one for each of the 3": lambda p, _: fg.Simulation(p, background()).residuals(
        3, 1, {"gw_gamma": [1, 2]}
    ),
    "logarithm": lambda p, _: fg.mock_array(p, background(), parameters={"gw_log10_A": 1e-15}),
    "EFAC cannot be negative": lambda p, _: fg.mock_array(
        p, parameters={f"{FIRST}_sim_GUPPI_efac": -1}
    ),
    "have the name 'gw'": lambda p, _: fg.mock_array(p, [background(), background()]),
    "Unknown pulsar 'J1357'": lambda p, _: fg.mock_array(p, jump(pulsars=["J1357"])),
    "list of them": lambda p, _: fg.mock_array(p, [step]),
    "missing a required argument: 'size'": lambda *_: signals.Deterministic(
        step, name="a", epoch=0
    ),
    "must be finite": lambda p, _: fg.mock_array(p, jump(size=np.nan)),
    "must define mean": lambda p, _: fg.mock_array(p, type("Empty", (signals.Signal,), {})()),
    "the backends are sim_GUPPI": lambda p, _: fg.mock_array(p, signals.WhiteNoise(efac={"A": 2})),
    r"Did you mean '\*_red_noise_gamma'": lambda p, path: run_ensemble(
        p, background(), path, 4, noisedict=NOISE, vary={"*_rednoise_gamma": Uniform(2, 5)}
    ),
    "6 sigma": lambda p, path: run_ensemble(
        p, None, path, 4, noisedict=NOISE, vary={"*efac": Normal(1, 1)}
    ),
    "both as an argument": lambda p, path: run_ensemble(
        p, background(), path, 4, gamma=3, vary={"gw_gamma": 3}
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(psrs, message, tmp_path):
    with pytest.raises(fg.InputError, match=message):
        BAD[message](psrs, tmp_path / "e")
    assert not list(tmp_path.iterdir())
