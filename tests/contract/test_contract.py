"""Every kind of signal through every operation, for narrowband and for wideband TOAs.

Each cell holds, or is a refusal that names the signal. `examples.py` finds the kinds.
"""

import contextlib
import pickle
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from examples import EXAMPLES, LAW, OF_ENTERPRISE, of_enterprise
from helpers import assert_close
from scipy.linalg import block_diag, null_space
from wideband_data import make_wideband

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, injected_parameters
from fakepta_gwb.ensemble import run_ensemble
from fakepta_gwb.pulsars import state, timing_fit

OPTIONS = {"white": "noisedict", "red": "none"}
TEMPLATE = fg.Background(name="template", **LAW)
DRAWS = 1000
NO_MEAN = {"Delay", "SharedDelay", "DispersedDelay"}
SIMPLIFIED_IN_ENTERPRISE = {"polarised background", "SharedDispersedFactor", "strain of a function"}
NO_COVARIANCE = {*NO_MEAN, "random population"}


@dataclass
class Case:
    name: str
    psrs: list

    @cached_property
    def signal(self):
        if self.name in OF_ENTERPRISE:
            return of_enterprise(self.name, self.psrs)
        return EXAMPLES[self.name]

    def simulation(self, **options):
        return fg.Simulation(self.psrs, self.signal, **OPTIONS | options)

    @cached_property
    def mock(self):
        return self.simulation().mock(rng=1)

    @cached_property
    def noise_alone(self):
        """The mock as it would be without the signal."""
        white = "none" if isinstance(self.signal, fg.signals.WhiteNoise) else "noisedict"
        return fg.mock_array(self.psrs, white=white, red="none", rng=1)

    @property
    def records(self):
        return [k for k in state.names(self.mock[0]) if k not in state.names(self.noise_alone[0])]

    @contextlib.contextmanager
    def holding_unless(self, refused):
        """The block runs to its end, or else this is a case of `refused` and the error is clear."""
        if self.name not in refused:
            yield
            return
        with pytest.raises(fg.InputError, match=self.signal.name):
            yield


@pytest.fixture(params=["narrowband", "wideband"])
def array(request):
    psrs = fg.make_array(2, ntoas=14, subbands=4, jitter=0.5, noisedict={"efac": 1.0}, rng=0)
    return [make_wideband(psr) for psr in psrs] if request.param == "wideband" else psrs


@pytest.fixture(params=[*EXAMPLES, *OF_ENTERPRISE])
def case(request, array):
    if request.param in OF_ENTERPRISE:
        request.getfixturevalue("enterprise")
    return Case(request.param, array)


def joined(residuals, dms):
    """Each pulsar's residuals and then any DMs, side by side."""
    parts = [term for pair in zip(residuals, dms, strict=True) for term in pair]
    return np.hstack([term for term in parts if term is not None])


def data(psrs):
    return joined([psr.residuals for psr in psrs], [psr.dm_residuals for psr in psrs])


def batch(simulation, n, **options):
    drawn = (draw(n, rng=1, **options) for draw in (simulation.residuals, simulation.dm_residuals))
    return joined(*drawn)


def errors(psrs):
    return joined([psr.toaerrs for psr in psrs], [psr.dm_errors for psr in psrs])


def assert_same(actual, expected, psrs):
    """To a millionth of an error bar, which puts residuals and DMs on one scale."""
    assert np.shape(actual) == np.shape(expected)
    assert np.abs((actual - expected) / errors(psrs)).max() < 1e-6


def statistic(psrs):
    """Its S/N and error depend on all that the pulsars record of their noise."""
    result = OptimalStatistic(psrs, TEMPLATE, components=5).measure(psrs)
    return np.array([result.snr, np.log(result.error)])


def assert_same_mock(actual, expected):
    assert_same(data(actual), data(expected), expected)
    for psr, other in zip(actual, expected, strict=True):
        assert state.names(psr) == state.names(other)
        for name in state.names(other):
            difference = psr.reconstruct_signal(name) - other.reconstruct_signal(name)
            assert np.abs(difference).max() < 1e-13
    np.testing.assert_allclose(statistic(actual), statistic(expected), atol=1e-6)


def moments(simulation):
    """The stated mean and covariance of `data`. The rows of the DMs are the plans' own."""
    prepared_simulation, means, blocks = simulation.prepared, [], []
    for index in range(2):
        prepared_signals = [
            (term.prepared, term.pulsars.index(index))
            for term in prepared_simulation.terms_of(index)
        ]
        with_dms, size = (
            prepared_simulation.uses_dms(index),
            len(prepared_simulation.psr_toas[index]),
        )
        covariance, mean = simulation.covariance(index), simulation.mean(index)
        if with_dms:
            mean = np.append(
                mean, sum(prepared.data_mean(k, True) for prepared, k in prepared_signals)[size:]
            )
            whole = sum(
                prepared.data_noise(k, {}, True).dense() for prepared, k in prepared_signals
            )
            assert_close(whole[:size, :size], covariance, 1e-9)
            covariance = whole
        means.append(mean)
        blocks.append(covariance)
    covariance, between, second = block_diag(*blocks), simulation.covariance(0, 1), len(means[0])
    covariance[: len(between), second : second + between.shape[1]] = between
    return np.hstack(means), np.triu(covariance) + np.triu(covariance, 1).T


def assert_moments(draws, mean, covariance, among=True):
    """Within 5.5 sampling errors, which are taken from the draws, as some are not Gaussian."""
    scale = np.sqrt(covariance.diagonal())
    centred = (draws - mean) / scale
    assert np.abs(centred.mean(axis=0)).max() < 5.5 / np.sqrt(len(draws))
    products, squares = (each.T @ each / len(draws) for each in (centred, centred**2))
    pulls = (products - covariance / np.outer(scale, scale)) / np.sqrt(squares - products**2)
    assert np.abs(pulls * among).max() * np.sqrt(len(draws)) < 5.5


def is_toa(psrs):
    """Which entries of `data` are residuals, and not DMs."""
    ones = [np.ones(len(psr.toas), bool) for psr in psrs]
    return joined(ones, [None if psrs[0].dm_errors is None else ~each for each in ones])


def chi_squared(psrs, mean, covariance):
    """Of the TOAs given the DMs, as in enterprise, with the timing model marginalised."""
    scale, of_dms = errors(psrs), ~is_toa(psrs)
    designs = [timing_fit.joint_design(psr) if of_dms.any() else psr.Mmat for psr in psrs]
    design = block_diag(*designs) / scale[:, None]
    design /= np.linalg.norm(design, axis=0)

    def of(rows):
        kept = null_space(design[rows].T).T / scale[rows]
        left = kept @ (data(psrs) - mean)[rows]
        return left @ np.linalg.solve(kept @ covariance[rows][:, rows] @ kept.T, left)

    return of(slice(None)) - (of(of_dms) if of_dms.any() else 0)


def test_the_example_can_be_seen(case):
    """Otherwise the other cells would hold whatever the code did."""
    for psr, quiet in zip(case.mock, case.noise_alone, strict=True):
        assert np.std(psr.residuals - quiet.residuals) > 0.5 * psr.toaerrs.max()


@pytest.mark.parametrize("post_fit", [False, True], ids=["raw", "fitted"])
def test_a_mock_is_a_row_of_the_batch(case, post_fit):
    simulation = case.simulation(post_fit=post_fit)
    rows = batch(simulation, 3)
    first = fg.mock_array(case.psrs, case.signal, post_fit=post_fit, rng=1, **OPTIONS)
    assert_same(data(first), rows[0], first)
    assert_same(data(simulation.mock(rng=1, index=2)), rows[2], first)
    assert_same(batch(simulation, 1, start=1), rows[1:2], first)


def test_an_ensemble_and_its_export_are_the_batch_and_the_mock(case, tmp_path):
    def draw(count):
        return run_ensemble(case.psrs, case.signal, tmp_path / "e", count, seed=1, **OPTIONS)

    draw(1)
    ensemble, simulation = draw(3), case.simulation()
    stored = joined(ensemble.residuals(), ensemble.dm_residuals())
    assert_same(stored, batch(simulation, 3), case.psrs)
    exported = fg.load_array(ensemble.export(2, tmp_path / "exported"))
    assert_same_mock(exported, simulation.mock(rng=1, index=2))


def test_varied_parameters_reach_batch_mock_and_ensemble(case, tmp_path):
    simulation = case.simulation()
    own = {k: v for k, v in simulation.parameters.items() if np.isfinite(v) and v}
    vary = {name: value * np.array([0.98, 0.96]) for name, value in own.items()}
    rows = batch(simulation, 2, parameters=vary)
    mock = simulation.mock(1, {name: values[1] for name, values in vary.items()}, index=1)
    assert_same(data(mock), rows[1], mock)
    path = tmp_path / "e"
    ensemble = run_ensemble(case.psrs, case.signal, path, 2, seed=1, vary=vary, **OPTIONS)
    assert_same(joined(ensemble.residuals(), ensemble.dm_residuals()), rows, mock)
    assert_same_mock(ensemble.pulsars(1), mock)


def test_the_draws_have_the_stated_moments(case):
    simulation, size = case.simulation(), len(case.psrs[0].toas)
    draws = batch(simulation, DRAWS if case.name not in NO_COVARIANCE else 200)
    with case.holding_unless(NO_MEAN):
        offset = draws[:, :size] - simulation.mean(0)
        assert (np.abs(offset.mean(axis=0)) < 5.5 * offset.std(axis=0) / len(draws) ** 0.5).all()
    with case.holding_unless(NO_COVARIANCE):
        mean, covariance = moments(simulation)
        toa, pulsar = is_toa(case.psrs), np.arange(len(mean)) >= len(mean) / 2
        stated = np.outer(toa, toa) | np.equal.outer(pulsar, pulsar)
        assert_moments(draws, mean, covariance, among=stated)


def test_the_draws_have_the_stated_moments_after_a_fit(case):
    simulation = case.simulation(post_fit=True)
    with case.holding_unless(NO_COVARIANCE):
        covariance = np.block([[simulation.covariance(a, b) for b in (0, 1)] for a in (0, 1)])
        mean = np.hstack([simulation.mean(0), simulation.mean(1)])
        assert_moments(np.hstack(simulation.residuals(DRAWS, rng=1)), mean, covariance)


def test_the_signals_own_methods_describe_its_draws(case):
    signal, psr = case.signal, fg.signals.Toas(case.psrs[0])
    first, again, other = (signal.delay(psr, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first.any() and np.array_equal(first, again)
    psrs = case.psrs if case.name in OF_ENTERPRISE else case.psrs[:1]
    alone = fg.Simulation(psrs, signal, white="none", red="none")
    with case.holding_unless(NO_MEAN):
        np.testing.assert_allclose(signal.mean(psr), alone.mean(0), rtol=0, atol=1e-15)
    with case.holding_unless(NO_COVARIANCE):
        covariance, factor = signal.covariance(psr), signal.factor(psr)
        np.testing.assert_allclose(covariance, alone.covariance(0), rtol=0, atol=1e-21)
        assert (factor is None) == np.array_equal(first, other) == (not covariance.any())
        if factor is not None:
            assert_close(factor @ factor.T, covariance, 1e-6)
            assert 0.1 < np.std(first - signal.mean(psr)) / covariance.diagonal().mean() ** 0.5 < 4


def test_enterprise_has_the_stated_moments(case, enterprise):
    simulation = case.simulation()
    mocks = [simulation.mock(rng=seed) for seed in (1, 2)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fg.FakeptaGWBWarning)
        models = [fg.enterprise_model(mock) for mock in mocks]
    if reports := [str(w.message) for w in caught if w.category is fg.FakeptaGWBWarning]:
        assert all(case.signal.name in report for report in reports)
        assert case.name in {*NO_MEAN, *SIMPLIFIED_IN_ENTERPRISE}
        return
    truth = injected_parameters(mocks[0])
    found = [pta.get_lnlikelihood({k: truth[k] for k in pta.param_names}) for pta in models]
    assert np.isfinite(found).all()
    with case.holding_unless(NO_COVARIANCE):
        mean, covariance = moments(simulation)
        first, second = (chi_squared(mock, mean, covariance) for mock in mocks)
        assert found[0] - found[1] == pytest.approx((second - first) / 2, abs=0.05)


def test_a_mock_is_saved_and_loaded_whole(case, tmp_path):
    loaded = fg.load_array(fg.save_array(case.mock, tmp_path / "mock"))
    assert_same_mock(loaded, case.mock)
    assert_same_mock(pickle.loads(pickle.dumps(case.mock)), case.mock)
    for psr in loaded:
        psr.remove_signal(case.records)
    assert_same(data(loaded), data(case.noise_alone), loaded)


def sliced(psrs):
    return fg.slice_array(psrs, 53300, 58200)


def averaged(psrs):
    return fg.average_epochs(psrs, subbands=2)


def extended(psrs):
    return fg.extend_array(psrs, years=3)


def merged(psrs):
    return fg.merge_arrays([fg.slice_array(psrs, last_mjd=55700), fg.slice_array(psrs, 55700)])


@pytest.mark.parametrize("change", [fg.copy_array, sliced, averaged], ids=lambda f: f.__name__)
def test_removing_the_signal_leaves_the_noise(case, change):
    changed, expected = change(case.mock), change(case.noise_alone)
    for psr in changed:
        psr.remove_signal(case.records)
    assert_same(data(changed), data(expected), changed)


@pytest.mark.parametrize("change", [sliced, averaged, extended, merged], ids=lambda f: f.__name__)
def test_a_changed_array_takes_the_signal(case, change):
    """An array that held the signal gives the mock of one that never did."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"Fresh noise .*{case.signal.name}")
        clean, used = change(case.psrs), change(case.mock)
    assert [psr.dm_errors is None for psr in used] == [psr.dm_errors is None for psr in case.psrs]
    options = {"white": "none", "red": "none"}
    if case.name in OF_ENTERPRISE:
        with pytest.raises(fg.InputError, match="built on other TOAs"):
            fg.mock_array(used, case.signal, rng=1, **options)
        return
    mock = fg.mock_array(used, case.signal, rng=1, **options)
    if isinstance(case.signal, fg.signals.WhiteNoise) and change is averaged:
        clean = used  # its values have joined the errors
    assert_same(data(mock), batch(fg.Simulation(clean, case.signal, **options), 1)[0], mock)


def test_the_sensitivity_has_the_signals_covariance(case):
    f = np.array([4e-9, 2e-8])
    simulation = case.simulation()
    if case.name in NO_COVARIANCE - {"random population"}:
        with pytest.warns(fg.FakeptaGWBWarning, match=f"leaves? out {case.signal.name}"):
            fg.analysis.sensitivity(simulation, f)
        return
    if isinstance(case.signal, fg.signals.Population):  # it counts with its mean power
        simulation = fg.Simulation(
            case.psrs, simulation.prepared.terms[0].prepared.mean_background(), **OPTIONS
        )

    psr = simulation.prepared.ideal_psrs[0]
    is_wideband = psr.dm_errors is not None
    terms = simulation.prepared.terms_of(0)
    covariance = sum(term.prepared.data_noise(0, {}, is_wideband).dense() for term in terms)
    scale = errors([psr])
    design = (timing_fit.joint_design(psr) if is_wideband else psr.Mmat) / scale[:, None]
    G = null_space((design / np.linalg.norm(design, axis=0)).T) / scale[:, None]
    waves = G[: len(psr.toas)].T @ np.exp(2j * np.pi * np.outer(psr.toas, f))
    weights = np.sum(waves.conj() * np.linalg.solve(G.T @ covariance @ G, waves), axis=0).real
    expected = np.sqrt(24 * np.pi**2 * f**3 * np.ptp(psr.toas) / weights)
    found = fg.analysis.sensitivity(case.simulation(), f).pulsars[0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_kept_residuals_get_the_signal_and_lose_it_again(case, tmp_path):
    real = fg.copy_array(case.psrs)
    for psr, noisy in zip(real, fg.mock_array(case.psrs, rng=2, **OPTIONS), strict=True):
        psr.residuals, psr.flags = noisy.residuals, noisy.flags
    with case.holding_unless({"WhiteNoise", "OwnWhiteNoise"}):
        simulation = fg.Simulation(real, case.signal, keep_residuals=True)
        mock = simulation.mock(rng=1)
        alone = batch(fg.Simulation(case.psrs, case.signal, white="none", red="none"), 1)[0]
        assert_same(data(mock), data(real) + alone, real)
        assert_same(batch(simulation, 1)[0], data(mock), real)

        store = run_ensemble(real, case.signal, tmp_path / "e", 1, seed=1, keep_residuals=True)
        assert_same_mock(store.pulsars(0), mock)
        for psr in mock:
            psr.remove_signal(case.records)
        assert_same_mock(mock, real)
