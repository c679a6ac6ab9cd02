import numpy as np
import pytest
from helpers import (
    DAY,
    START,
    T15,
    assert_covariance,
    assert_unchanged,
    assert_unit_chi_squared,
    enterprise_white_chi_squared,
    read_with_enterprise,
    simple_pulsar,
    snapshot,
)

import fakepta_gwb as fg
from fakepta_gwb.signals.white import epoch_numbers

MANY = START + np.linspace(0, T15, 40_000)


def assert_variance(psr, variance):
    assert_unit_chi_squared(np.sum(psr.residuals**2) / variance, len(psr.toas))


def noise_draws(psr, count=4000, **options):
    rows = []
    for seed in range(count):
        psr.make_ideal()
        psr.add_white_noise(add_ecorr=True, rng=seed, **options)
        rows.append(psr.residuals * 1e6)
    return np.array(rows)


@pytest.mark.parametrize(
    ("key", "variance"),
    [("log10_t2equad", 8e-12), ("log10_tnequad", 5e-12), ("log10_equad", 5e-12)],
)
@pytest.mark.parametrize("by_hand", [False, True])
def test_equad_conventions(key, variance, by_hand):
    values = {"efac": 2.0, key: -6.0}
    psr = simple_pulsar(MANY, custom_noisedict=None if by_hand else values)
    if by_hand:
        psr.update_noisedict(f"{psr.name}_backend", values)
    psr.add_white_noise(rng=1)
    assert_variance(psr, variance)
    assert psr.noisedict[f"{psr.name}_backend_log10_t2equad"] == pytest.approx(
        np.log10(variance / 4 - 1e-12) / 2
    )


def test_tnequad_wins_and_the_other_is_reported():
    psr = simple_pulsar(
        MANY, custom_noisedict={"efac": 2, "log10_tnequad": -6, "log10_t2equad": -5}
    )
    with pytest.warns(fg.FakeptaGWBWarning, match="log10_t2equad is passed over"):
        psr.add_white_noise(rng=1)
    assert_variance(psr, 5e-12)


def test_a_missing_efac_is_one_with_a_warning():
    psr = simple_pulsar(MANY, backends=["A"], custom_noisedict={"A_log10_tnequad": -6.0})
    with pytest.warns(fg.FakeptaGWBWarning, match="no EFAC for backend A"):
        psr.add_white_noise(rng=1)
    assert_variance(psr, 2e-12)


def test_keys_in_three_forms_with_the_most_specific_first():
    name = simple_pulsar().name
    values = {f"{name}_A_efac": 1.1, "A_efac": 5, "B_efac": 1.2, "efac": 1.3, f"{name}A_C_efac": 9}
    psr = simple_pulsar(backends=["A", "B", "C"], custom_noisedict=values)
    assert psr.noisedict == {f"{name}_A_efac": 1.1, f"{name}_B_efac": 1.2, f"{name}_C_efac": 1.3}


def test_one_seed_gives_independent_noise():
    psrs = fg.make_array(2, ntoas=20_000, rng=0)
    for psr in psrs:
        psr.add_white_noise(rng=1)
    assert abs(np.corrcoef(psrs[0].residuals, psrs[1].residuals)[0, 1]) < 4.5 / np.sqrt(20_000)
    for psr in psrs:
        psr.add_red_noise(log10_A=-14, gamma=0, components=5000, rng=1)
    first, second = (psr.signal_model["red_noise"]["fourier"].ravel() for psr in psrs)
    assert abs(np.corrcoef(first, second)[0, 1]) < 4.5 / np.sqrt(10_000)


@pytest.mark.parametrize("min_toas", [1, 2])
def test_epochs_of_one_one_and_three(min_toas):
    toas = START + np.array([0, 30 * DAY, 60 * DAY, 60 * DAY + 0.3, 60 * DAY + 0.6])
    psr = simple_pulsar(toas, custom_noisedict={"efac": 1.0, "log10_ecorr": np.log10(2e-6)})
    expected = np.eye(5) + np.diag([4, 4, 0, 0, 0]) * (min_toas == 1)
    expected[2:, 2:] += 4
    assert_covariance(noise_draws(psr, ecorr_min_toas=min_toas), expected)


def test_two_backends_at_the_same_instants_have_separate_blocks():
    values = {"efac": 1.0, "A_log10_ecorr": np.log10(2e-6), "B_log10_ecorr": np.log10(3e-6)}
    psr = simple_pulsar(
        START + np.repeat([0, 30 * DAY], 2), backends=["A", "B"], custom_noisedict=values
    )
    expected = np.eye(8) + np.kron(np.eye(2), np.kron(np.ones((2, 2)), np.diag([4, 9])))
    assert_covariance(noise_draws(psr), expected)


def test_epochs_are_enterprises(enterprise):
    from enterprise.signals.utils import create_quantization_matrix

    toas = np.random.default_rng(0).uniform(0, 150, 400)
    np.testing.assert_equal(
        epoch_numbers(toas, 1.0), create_quantization_matrix(toas, nmin=1)[0].argmax(axis=1)
    )


def test_ecorr_without_an_epoch_warns_and_a_longer_epoch_helps():
    psr = simple_pulsar(START + np.array([0, 100, 30 * DAY]))
    with pytest.warns(fg.FakeptaGWBWarning, match="ECORR has no effect"):
        psr.add_white_noise(add_ecorr=True)
    psr.make_ideal()
    psr.add_white_noise(add_ecorr=True, ecorr_dt=200)
    assert psr.white_model["ecorr"]
    assert [list(group) for group in psr.quantise_ecorr()] == [[0, 1], [2]]


@pytest.mark.parametrize(
    ("ranges", "bounds"),
    [("paper", [(0.8, 1.1), (-8, -6), (-8, -6)]), (True, [(0.5, 2.5), (-8, -5), (-10, -7)])],
)
def test_random_values_fill_their_ranges(ranges, bounds):
    psr = simple_pulsar(START + np.array([0, 0, T15]), backends=[f"b{i}" for i in range(200)])
    psr.add_white_noise(True, ranges, equad="t2equad", rng=1)
    for ending, (low, high) in zip(("efac", "t2equad", "ecorr"), bounds, strict=True):
        values = np.array([v for key, v in psr.noisedict.items() if key.endswith(ending)])
        assert low <= values.min() and values.max() <= high and np.ptp(values) > 0.9 * (high - low)


@pytest.mark.filterwarnings("ignore:Stock models")
@pytest.mark.parametrize("drawn", ["tnequad", "t2equad"])
@pytest.mark.parametrize("analysed", ["tnequad", "t2equad"])
def test_chi_squared_is_one_under_enterprises_matrix(enterprise, tmp_path, drawn, analysed):
    values = {
        "A_efac": 2.0,
        "B_efac": 0.7,
        f"log10_{drawn}": -6.8,
        "A_log10_ecorr": -6.5,
        "B_log10_ecorr": -7,
    }
    psrs = fg.make_array(1, ntoas=1000, subbands=4, backends=["A", "B"], noisedict=values, rng=0)
    psrs[0].add_white_noise(add_ecorr=True, rng=1)
    (theirs,) = read_with_enterprise(fg.save_array(psrs, tmp_path / "mock"))
    noisedict = fg.read_noise(tmp_path / "mock" / "noisedict.json")
    assert_unit_chi_squared(enterprise_white_chi_squared(theirs, noisedict, analysed, True), 8000)


def test_white_noise_adds_up_with_a_warning_and_can_be_removed():
    psr = simple_pulsar(MANY, custom_noisedict={"efac": 1.0})
    psr.add_white_noise(rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="already holds white noise"):
        psr.add_white_noise(rng=2)
    assert_variance(psr, 2e-12)
    assert not psr.reconstruct_signal().any()
    psr.remove_signal("white_noise")
    assert not psr.residuals.any()


@pytest.mark.parametrize(
    ("key", "value"),
    [("efac", -1), ("efac", np.nan), ("log10_tnequad", 1e-7), ("log10_ecorr", "x")],
)
def test_bad_values_change_nothing(key, value):
    psr = simple_pulsar()
    psr.noisedict[f"{psr.name}_backend_{key}"] = value
    before = snapshot([psr])
    with pytest.raises(fg.InputError, match=key):
        psr.add_white_noise(add_ecorr=True)
    assert_unchanged([psr], before)
