"""Merged arrays: identity, the timing model, the noise, and their use with the other features."""

import numpy as np
import pytest
from helpers import DAY, assert_close, assert_unchanged, snapshot
from wideband_data import make_wideband

import fakepta_gwb as fg
from fakepta_gwb.analysis import OptimalStatistic, term_table
from fakepta_gwb.ensemble import run_ensemble
from fakepta_gwb.model.least_squares import LeastSquares
from fakepta_gwb.pulsars.timing_fit import TimingFit, joint_design

NAME = "J1857+0943"
BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
RED = {"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0}


def array(first, last, name=NAME, noise=None, pta=None, dec=9.7, **options):
    rows = [fg.PulsarRow(name, 284.4, dec, first_mjd=first, last_mjd=last)]
    options = {"cadence": 60, "subbands": 3, "jitter": 0.5, "rng": first} | options
    psrs = fg.make_array(rows, noisedict={"efac": 1.0} | (noise or {}), **options)
    if pta:
        psrs[0].flags["pta"] = np.full(len(psrs[0].toas), pta)
    return psrs


def halves(psrs, mjd):
    return [fg.slice_array(psrs, last_mjd=mjd), fg.slice_array(psrs, first_mjd=mjd)]


def left_by_fit(design, columns):
    """The share of each column that the design matrix cannot fit."""
    fit = LeastSquares(design, np.ones(len(design)))
    left = columns.T - fit.best_fit(columns.T)
    return np.linalg.norm(left, axis=1) / np.linalg.norm(columns, axis=0)


def rows_of(psr, label):
    return psr.flags["merged_part"] == label


def test_halves_give_the_whole_array_with_one_jump():
    whole = fg.make_array(8, Tobs=16, cadence=30, subbands=2, noisedict={"efac": 1.0}, rng=1)
    middle = whole[0].toas.mean() / DAY + 1
    with_jump = fg.copy_array(whole)
    for psr in with_jump:
        psr.Mmat = np.column_stack([psr.Mmat, psr.toas > middle * DAY])

    def snr(psrs):
        return OptimalStatistic(psrs, fg.Background(log10_A=-15.5, gamma=13 / 3)).expected_snr()

    parts = halves(whole, middle)
    assert snr(fg.merge_arrays(parts)) == pytest.approx(snr(with_jump), rel=1e-6)
    assert snr(fg.merge_arrays(parts, timing="separate")) < 0.9 * snr(with_jump)


@pytest.mark.parametrize("has_names", [True, False])
def test_real_astrometry_is_shared_and_other_columns_stay_apart(has_names):
    from astropy.coordinates import get_body_barycentric
    from astropy.time import Time

    (psr,) = array(53000, 58000, cadence=30)
    mjds = psr.toas / DAY
    earth = get_body_barycentric("earth", Time(mjds, format="mjd", scale="tdb")).xyz.value.T
    across = earth @ np.linalg.svd(psr.pos[None])[2][1:].T
    years = (mjds - 54000) / 365.25
    parallax = (earth @ psr.pos) ** 2 - np.sum(earth**2, axis=1)
    shared = [psr.Mmat[:, :6], years**3, across, across * years[:, None], parallax]
    own = [np.sin(mjds / 2.3), np.log(psr.freqs / 1000)]
    psr.Mmat = np.column_stack([*shared, *own])
    names = ["F0", "F1", "DM", "DM1", "DM2", "F2", "ELONG", "ELAT", "PMRA", "PMDEC", "PX"]
    psr.fitpars = [*names, "A1", "FD1"] if has_names else []

    (merged,) = fg.merge_arrays(halves([psr], 55500))
    is_late = mjds > 55500
    expected = np.column_stack([psr.Mmat, is_late, *(column * is_late for column in own)])
    assert merged.Mmat.shape == expected.shape
    assert left_by_fit(merged.Mmat, expected).max() < 1e-5


def test_separate_timing_keeps_the_blocks_and_the_residuals():
    parts = [array(53000, 57000, pta="A"), array(55001, 58000, pta="B")]
    for (psr,) in parts:
        psr.residuals = np.random.default_rng(0).normal(0, 1e-7, len(psr.toas))
    before = [snapshot(part) for part in parts]
    (merged,) = fg.merge_arrays(parts, timing="separate")
    assert (np.diff(merged.toas) >= 0).all()
    for number, (label, (psr,)) in enumerate(zip("AB", parts, strict=True)):
        rows = merged.flags["pta"] == label
        block = merged.Mmat[:, 8 * number : 8 * number + 8]
        np.testing.assert_array_equal(merged.residuals[rows], psr.residuals)
        np.testing.assert_array_equal(block[rows], psr.Mmat)
        assert not block[~rows].any()

    assert not fg.merge_arrays(parts)[0].residuals.any()
    for part, state in zip(parts, before, strict=True):
        assert_unchanged(part, state)


def test_a_lone_pulsar_shares_nothing_with_its_original():
    first = array(53000, 57000, "J0101+0101")
    lone, _ = fg.merge_arrays([first, array(53000, 57000)])
    np.testing.assert_array_equal(lone.Mmat, first[0].Mmat)
    assert not np.shares_memory(lone.Mmat, first[0].Mmat)
    assert "merged_part" not in first[0].flags


def test_the_j_name_and_its_position_are_kept():
    old = array(53000, 57000, "B1855+09", RED, dec=9.2)
    new = array(55001, 58000)
    old[0].flags["only_here"] = np.full(len(old[0].toas), "x")
    (merged,) = fg.merge_arrays([old, new])
    assert merged.name == NAME and merged.noisedict[f"{NAME}_red_noise_gamma"] == 3
    np.testing.assert_array_equal(merged.pos, new[0].pos)
    assert set(merged.flags["pta"]) == {"FAKE", "FAKE_2"}
    assert set(merged.flags["only_here"][rows_of(merged, "FAKE_2")]) == {""}


def test_a_toa_in_two_entries_is_kept_once():
    (both,) = array(53000, 57000, backends=["ao", "gbt"])
    (one_telescope,) = fg.slice_array([both], 54000, 55000)
    one_telescope.name = f"{NAME}ao"
    with pytest.warns(fg.FakeptaGWBWarning, match=rf"kept once: .*\({len(one_telescope.toas)}\)"):
        (merged,) = fg.merge_arrays([[one_telescope, both]])
    assert merged.name == NAME
    np.testing.assert_array_equal(merged.Mmat, both.Mmat)

    overlapping = [fg.slice_array([both], last_mjd=55500), fg.slice_array([both], 54500)]
    with pytest.warns(fg.FakeptaGWBWarning, match="kept once"):
        np.testing.assert_array_equal(fg.merge_arrays(overlapping)[0].toas, both.toas)


@pytest.mark.parametrize(
    "arrays, message",
    [
        (lambda: [array(53000, 57000), array(53000, 57000, dec=40)], r"0943 cannot.*30\.3 degrees"),
        (lambda: [array(53000, 57000), array(1, 4000)], r"0943 cannot.*real dates"),
        (lambda: array(53000, 57000), "a list of arrays"),
        (lambda: [], "a list of arrays"),
        (lambda: [array(53000, 57000), []], "empty"),
    ],
)
def test_what_cannot_be_merged_is_refused(arrays, message):
    with pytest.raises(fg.InputError, match=message):
        fg.merge_arrays(arrays())


def noisy_parts():
    """Two arrays with one backend name, and every kind of term that belongs to some TOAs."""
    band = {"band_noise_1300_2000_log10_A": -13.5, "band_noise_1300_2000_gamma": 2.0}
    system = {"system_noise_sim_GUPPI_log10_A": -13.7, "system_noise_sim_GUPPI_gamma": 2.5}
    group = {"group_noise_sim_GUPPI_log10_A": -13.9, "group_noise_sim_GUPPI_gamma": 1.5}
    flag = {"flag_ecorr_f=sim_GUPPI_log10_ecorr": -6.9, "log10_t2equad": -7.0}
    first = {"efac": 1.3, "log10_ecorr": -7.0, "log10_tnequad": -6.8} | band | system
    return [
        array(53000, 57000, noise=first, pta="A"),
        array(55001, 58000, noise={"efac": 0.7} | system | group | flag, pta="B"),
    ]


@pytest.mark.parametrize("red", ["periodic", "exact"])
def test_noise_of_some_toas_is_that_of_their_own_array(red):
    parts = noisy_parts()
    (merged,) = fg.merge_arrays(parts)
    assert list(merged.backends) == ["sim_GUPPI", "sim_GUPPI_B"] and not fg.unused_noise([merged])
    covariance = fg.Simulation([merged], red=red).covariance(0)
    for label, part in zip("AB", parts, strict=True):
        rows = rows_of(merged, label)
        # With `exact`, the band of a term with the whole span starts lower if it stands alone.
        own = fg.Simulation(part, red=red).covariance(0)
        fit = np.eye(rows.sum()) - part[0].Mmat @ np.linalg.pinv(part[0].Mmat, 1e-30)
        if red == "periodic":
            assert_close(covariance[np.ix_(rows, rows)], own, 1e-9)
        else:
            variances = [np.trace(fit @ c @ fit.T) for c in (covariance[np.ix_(rows, rows)], own)]
            assert variances[0] == pytest.approx(variances[1], rel=0.05)
        assert not covariance[np.ix_(rows, ~rows)].any()


def test_a_default_ecorr_is_not_switched_on_by_another_array():
    plain = fg.make_array([fg.PulsarRow(NAME, 284.4, 9.7)], cadence=200, subbands=2, rng=1)
    (merged,) = fg.merge_arrays([plain, noisy_parts()[0]])
    rows = rows_of(merged, "FAKE")
    covariance = fg.Simulation([merged]).covariance(0)[np.ix_(rows, rows)]
    assert_close(covariance, fg.Simulation(plain).covariance(0), 1e-12)


def test_the_pulsars_own_terms_come_from_the_longest_array_that_has_them():
    def dip(mjd, size):
        return {"dmexp_1_t0": mjd, "dmexp_1_log10_Amp": size, "dmexp_1_log10_tau": 2.0}

    dm = {"dm_gp_log10_A": -13.5, "dm_gp_gamma": 2.0, "dm_gp_components": 20}
    short = array(55001, 57000, noise=RED | dm | dip(56010, -6.5), pta="short")
    long = array(53000, 57000, noise=RED | {"red_noise_gamma": 4.0} | dip(56000, -6), pta="long")
    late = array(56002, 57000, noise=dip(56700, -7), pta="late")
    merged = fg.merge_arrays([short, long, late])
    table = term_table(fg.Simulation(merged))
    found = {term.name: (term.source, term.bins) for term in table}
    assert found == {
        "red_noise": ("long", 30),
        "dm_gp": ("short", 40),  # twice the span, up to the same frequency
        "dmexp_1": ("long", None),
        "dmexp_late_dmexp_1": ("late", None),
        "white_noise": (None, None),
    }
    assert "gamma 4, from long" in str(table)


def test_each_arrays_conventions_are_settled_first():
    epta = array(53000, 57000, noise={"log10_t2equad": -7, "dm_gp_log10_A": -12, "dm_gp_gamma": 2})
    epta[0].noisedict[NAME] = 1.0  # the mark of the EPTA's DR2
    other = array(55001, 58000, noise={"log10_t2equad": -6.5}, backends="x")
    with pytest.warns(fg.FakeptaGWBWarning, match="Converted DM amplitudes"):
        merged = fg.merge_arrays([epta, other])
    parameters = fg.Simulation(merged).parameters
    shift = np.log10(np.sqrt(12) * np.pi / (2.41e-4 * 1400**2))
    assert parameters[f"{NAME}_dm_gp_log10_A"] == pytest.approx(-12 + shift)
    assert parameters[f"{NAME}_sim_GUPPI_log10_tnequad"] == -7
    assert parameters[f"{NAME}_x_log10_t2equad"] == -6.5


def test_the_pptas_rules_hold_for_its_part_alone():
    ppta = {"basis_ecorr_all_uwl_log10_ecorr": -7.0, "basis_ecorr_all_dr2_log10_ecorr": -6.8}
    ppta |= {"band_noise_mid_mid_log10_A": -13.5, "band_noise_mid_mid_gamma": 2.0}
    parts = [array(53000, 57000, pta="X"), array(55001, 58000, noise=ppta, backends=["a", "UWL_b"])]
    merged = fg.merge_arrays(parts)
    rows = rows_of(merged[0], "FAKE")
    covariance = fg.Simulation(merged).covariance(0)
    assert_close(covariance[np.ix_(rows, rows)], fg.Simulation(parts[1]).covariance(0), 1e-9)
    assert_close(covariance[np.ix_(~rows, ~rows)], fg.Simulation(parts[0]).covariance(0), 1e-9)


@pytest.mark.parametrize("timing", ["shared", "separate"])
def test_a_merged_array_can_be_merged_again(timing):
    first, second = noisy_parts()
    others = [array(54002, 56000, pta="C"), array(54003, 59000, noise={"efac": 2.0}, pta="A")]
    at_once = fg.merge_arrays([first, second, *others], timing=timing)
    pairs = [fg.merge_arrays(pair, timing=timing) for pair in ([first, second], others)]
    in_steps = fg.merge_arrays(pairs, timing=timing)
    assert set(in_steps[0].flags["merged_part"]) == {"A", "B", "C", "A_2"}
    assert_close(fg.Simulation(in_steps).covariance(0), fg.Simulation(at_once).covariance(0), 1e-9)
    assert in_steps[0].Mmat.shape == at_once[0].Mmat.shape
    assert left_by_fit(in_steps[0].Mmat, at_once[0].Mmat).max() < 1e-9


@pytest.mark.parametrize("timing", ["shared", "separate"])
def test_wideband_dms_stay_data_beside_narrowband_toas(timing):
    noise = {"dmefac": 1.5, "high_dmjump": 1e-3}
    (wide,) = array(53000, 57000, pta="wide", cadence=200)
    (wide,) = fg.copy_array([make_wideband(wide)], {"efac": 1.0} | noise)
    other = make_wideband(array(54001, 58000, pta="other", cadence=300)[0], error=1e-3)
    other.dm = 20.01
    (merged,) = fg.merge_arrays([[wide], [other], array(55002, 58000)], timing=timing)

    assert np.isnan(merged.dm_errors[rows_of(merged, "FAKE")]).all()
    for label, psr in (("wide", wide), ("other", other)):
        rows = rows_of(merged, label)
        np.testing.assert_allclose(merged.dm_errors[rows], psr.dm_errors, rtol=1e-9)
        kept = psr.dm_residuals if timing == "separate" else 0
        np.testing.assert_allclose(merged.dm_residuals[rows], kept, atol=1e-12)

    # A change of one DMX shows in the TOAs and in the DMs, and the fit takes both away.
    change = joint_design(merged)[:, merged.fitpars.index("DMX_0030")]
    assert np.count_nonzero(change) == 6
    np.testing.assert_allclose(TimingFit(merged).best_fit(change), change, atol=1e-7)


def test_records_are_not_lost_without_a_word():
    mocks = [fg.mock_array(part, BACKGROUND, rng=1) for part in noisy_parts()]
    with pytest.warns(fg.FakeptaGWBWarning, match="records of those are lost"):
        assert fg.merge_arrays(mocks, timing="separate")[0].residuals.all()
    of_mocks = fg.Simulation(fg.merge_arrays(mocks)).covariance(0)
    assert_close(of_mocks, fg.Simulation(fg.merge_arrays(noisy_parts())).covariance(0), 1e-9)


@pytest.mark.parametrize("timing", ["shared", "separate"])
def test_each_part_that_still_observes_goes_on_by_itself(timing):
    parts = [*noisy_parts(), array(50000, 52900, pta="old")]
    (longer,) = fg.extend_array(fg.merge_arrays(parts, timing=timing), 60000)
    assert longer.toas[rows_of(longer, "old")].max() == 52900 * DAY
    for label in "AB":
        rows = rows_of(longer, label)
        years = (longer.toas - 56000 * DAY) / (365.25 * DAY)
        spin = years**2 if timing == "shared" else years**2 * rows
        assert longer.toas[rows].max() > 59900 * DAY
        assert left_by_fit(longer.Mmat, np.column_stack([rows, spin])).max() < 1e-6


def test_a_slice_without_one_part_drops_its_noise():
    parts = noisy_parts()
    early = fg.slice_array(fg.merge_arrays(parts), last_mjd=55000)
    expected = fg.Simulation(fg.slice_array(parts[0], last_mjd=55000)).covariance(0)
    assert_close(fg.Simulation(early).covariance(0), expected, 1e-9)


@pytest.fixture
def merged():
    first, second = noisy_parts()
    return fg.merge_arrays([first + array(53000, 57000, "J0101+0101", RED, dec=60), second])


def test_files_and_ensembles_keep_a_merged_array(merged, tmp_path):
    mock = fg.mock_array(merged, BACKGROUND, rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="Stock models"):
        loaded = fg.load_array(fg.save_array(mock, tmp_path / "mock"))
    assert_close(fg.Simulation(loaded).covariance(0), fg.Simulation(merged).covariance(0), 1e-9)
    assert [term.source for term in term_table(fg.Simulation(loaded))][:2] == ["A", "A"]

    vary = {f"{NAME}_B:group_noise_sim_GUPPI_B_log10_A": np.array([-13.9, -13.0])}
    options = {"white": "noisedict", "red": "periodic", "vary": vary, "seed": 1}
    store = run_ensemble(merged, BACKGROUND, tmp_path / "store", 2, **options)
    assert_close(store.pulsars(0)[0].residuals, mock[0].residuals, 1e-9)


def test_enterprise_has_the_likelihood_of_a_merged_mock(merged, enterprise):
    simulation = fg.Simulation(merged[:1])
    mocks = [simulation.mock(rng=seed) for seed in (1, 2)]
    likelihoods = [fg.enterprise_model(mock).get_lnlikelihood({}) for mock in mocks]

    design = merged[0].Mmat / np.linalg.norm(merged[0].Mmat, axis=0)
    null_space = np.linalg.svd(design)[0][:, design.shape[1] :]
    covariance = null_space.T @ simulation.covariance(0) @ null_space
    data = np.array([mock[0].residuals for mock in mocks]) @ null_space
    chi_squares = np.sum(data.T * np.linalg.solve(covariance, data.T), axis=0)
    assert np.diff(likelihoods) == pytest.approx(-np.diff(chi_squares) / 2, abs=1e-4)


def test_a_releases_own_values_are_refused_after_the_merge(merged):
    with pytest.raises(fg.InputError, match="before the merge"):
        fg.Simulation(merged, noisedict={NAME: 1.0, "efac": 1.0})


def test_a_signal_that_cannot_be_kept_to_a_part_is_refused(merged):
    with pytest.raises(fg.InputError, match="cannot be kept to the part B"):
        fg.Simulation(merged, fg.signals.SolarWind(n_earth=4.0, name="B:wind"))
    with pytest.raises(fg.InputError, match="The parts are A, B"):
        fg.Simulation(merged, fg.signals.RedNoise(log10_A=-14, gamma=3, name="C:red"))


def test_stated_bins_keep_their_highest_frequency():
    parts = [array(53000, 57000), array(55001, 57001, noise=RED | {"red_components": 30})]
    merged = fg.merge_arrays(parts)
    changed = [merged, fg.slice_array(merged, 56000), fg.extend_array(merged, 59000)]
    bins = [next(iter(term_table(fg.Simulation(psrs)))).bins for psrs in changed]
    assert bins == [round(30 * psr.Tspan / (2000 * DAY)) for (psr,) in changed]


def test_real_toas_are_matched_by_their_site_times():
    (psr,) = array(53000, 57000)
    psr.stoas = psr.toas.copy()
    in_tcb, reprocessed = fg.copy_array([psr]) + fg.copy_array([psr])
    in_tcb.toas += 20
    reprocessed.stoas += 60
    with pytest.warns(fg.FakeptaGWBWarning, match="kept once"):
        assert len(fg.merge_arrays([[psr], [in_tcb]])[0].toas) == len(psr.toas)
    with pytest.warns(fg.FakeptaGWBWarning, match="count twice"):
        fg.merge_arrays([[psr], [reprocessed]])
