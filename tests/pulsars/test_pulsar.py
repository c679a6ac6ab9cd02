"""fakepta's interface, with the intended result in the place of each of its faults."""

import pickle

import numpy as np
import pytest
from helpers import (
    DAY,
    LAW,
    START,
    T15,
    YEAR,
    assert_close,
    assert_covariance,
    assert_unchanged,
    dense_rule,
    kernel,
    power_law,
    simple_pulsar,
    snapshot,
)

import fakepta_gwb as fg
from fakepta_gwb import correlated_noises
from fakepta_gwb.fake_pta import Pulsar, copy_array, make_fake_array, plot_pta

BINARY = {"costheta": 0.1, "phi": 3.2, "cosinc": 0.3, "log10_mc": 9.0, "log10_fgw": -8.3}
BINARY |= {"log10_h": -14.0, "phase0": 1.6, "psi": 1.2, "psrterm": True}
MODEL = {"RN": 5, "DM": 6, "Sv": 7}


def test_constructor_repeats_epochs_and_reads_backend_names():
    psr = simple_pulsar(backends=["NUPPI.1400", "LOFAR"], freqs=[150, 600])
    assert len(psr.toas) == 400 and psr.toas[0] == psr.toas[1]
    assert list(psr.backend_flags[:2]) == ["NUPPI.1400", "LOFAR"]
    assert np.abs(psr.freqs[::2] - 1400).max() < 50
    assert set(np.round(psr.freqs[1::2] / 150)) == {1, 4}
    assert psr.Mmat.shape == (400, 8) and psr.custom_model == {"RN": 30, "DM": 100, "Sv": None}


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("finite", {"toas": [START, np.nan]}),
        ("days", {"toas": [53000.0, 58000.0]}),
        ("days", {"toas": [2453000.5, 2458000.5]}),
        ("not empty", {"toas": []}),
        ("negative", {"toaerr": -1e-7}),
        ("one for each", {"toaerr": [1e-7, 1e-7]}),
        ("custom_model key", {"custom_model": {"rn": 30}}),
        ("backends", {"backends": []}),
    ],
)
def test_bad_constructor_arguments(message, options):
    with pytest.raises(fg.InputError, match=message):
        simple_pulsar(**options)


@pytest.mark.parametrize(
    ("dec", "ending"),
    [(7.5, "+0705"), (7.05, "+0705"), (-37.74, "-3774"), (0, "+0000"), (20, "+2000")],
)
def test_fakeptas_naming_rule(dec, ending):
    assert (
        Pulsar([0, YEAR], 1e-7, np.radians(90 - dec), np.radians(287.45)).name == "J1909" + ending
    )


def test_names_in_an_array_stay_unique():
    directions = [[np.cos(dec), 0, np.sin(dec)] for dec in np.radians([7.5, 7.05, 7.5])]
    assert [psr.name for psr in fg.make_array(directions)] == [
        "J0000+0705",
        "J0000+0705A",
        "J0000+0705B",
    ]


def test_coordinate_helpers_keep_the_sign_of_the_declination():
    assert Pulsar.thetaphi_to_radec(np.radians(59.5), np.radians(97.5)) == ([6, 30], [30, 30])
    south = Pulsar.thetaphi_to_radec(np.radians(120.25), 1.0)
    assert south[1][0] < 0 and Pulsar.radec_to_thetaphi(*south)[0] == pytest.approx(
        np.radians(120.25)
    )


def test_a_new_name_takes_the_noise_values_along():
    psr = simple_pulsar(custom_noisedict={"efac": 3.0})
    psr.update_position(0.3, 0.4, update_name=True)
    assert psr.noisedict == {f"{psr.get_psrname()}_backend_efac": 3.0}


@pytest.mark.parametrize("method", ["periodic", "exact"])
@pytest.mark.parametrize(
    ("call", "signal", "idx", "bins"),
    [
        ("add_red_noise", "red_noise", 0, 5),
        ("add_dm_noise", "dm_gp", 2, 6),
        ("add_chromatic_noise", "chrom_gp", 4, 7),
    ],
)
def test_intrinsic_noise_has_its_covariance(call, signal, idx, bins, method):
    psr = simple_pulsar(
        START + T15 * np.array([0, 0.1, 0.5, 1]), custom_model=MODEL, freqs=[900, 2000]
    )
    options, draws = {} if method == "periodic" else {"method": "exact"}, []
    for seed in range(500):
        getattr(psr, call)(rng=seed, **options, **LAW)
        draws.append(psr.residuals)
    f, weights = np.arange(1, bins + 1) / T15, 1 / T15
    if method == "exact":
        f, weights = dense_rule(1e-9, (bins + 0.5) / T15)
    scale = (1400 / psr.freqs) ** idx
    expected = kernel(psr.toas, psr.toas, f, weights * power_law(f)).real * np.outer(scale, scale)
    assert_covariance(np.array(draws), expected)
    assert_close(psr.make_time_correlated_noise_cov(signal), expected, 1e-10)
    assert psr.noisedict[f"{psr.name}_{signal}_gamma"] == 13 / 3


def test_custom_red_noise_is_added():
    psr, table = simple_pulsar(), power_law(np.arange(1, 31) / T15)
    psr.add_red_noise(spectrum="custom", custom_psd=table, rng=1)
    named = simple_pulsar()
    named.add_red_noise(rng=1, **LAW)
    assert_close(psr.residuals, named.residuals, 1e-10)


def test_system_noise_stays_in_its_backend():
    psr = simple_pulsar(backends=["A", "B"])
    psr.add_system_noise("B", 10, rng=1, **LAW)
    assert not psr.residuals[::2].any() and psr.residuals[1::2].all()
    assert_close(psr.reconstruct_signal(["system_noise_B"]), psr.residuals, 1e-10)
    assert not psr.make_time_correlated_noise_cov("system_noise_B")[::2].any()
    with pytest.raises(fg.InputError, match="A, B"):
        psr.add_system_noise("C", **LAW)


@pytest.mark.parametrize(
    "keys",
    [("red_noise_log10_A", "red_noise_gamma"), ("rn_log10_A", "rn_gamma"), ("log10_A", "gamma")],
)
def test_parameters_come_from_the_dictionary_and_outlive_the_signal(keys):
    name = simple_pulsar().name
    psr = simple_pulsar(custom_noisedict={f"{name}_{keys[0]}": -14.0, f"{name}_{keys[1]}": 3.0})
    for _ in range(2):
        psr.make_ideal()
        psr.add_red_noise()
        np.testing.assert_allclose(
            psr.signal_model["red_noise"]["psd"][0], power_law(1 / T15, -14, 3)
        )


def test_noise_that_is_not_added_is_reported():
    psr = simple_pulsar(custom_model={})
    psr.add_red_noise()
    with pytest.warns(fg.FakeptaGWBWarning, match="no bins"):
        psr.add_dm_noise(**LAW)
    psr.custom_model["RN"] = 30
    with pytest.warns(fg.FakeptaGWBWarning, match="pass gamma and log10_A"):
        psr.add_red_noise()
    assert not psr.residuals.any() and not psr.signal_model


def test_cgw_is_the_waveform_of_enterprise_extensions(enterprise):
    from enterprise_extensions.deterministic import cw_delay

    psr = simple_pulsar()
    psr.add_cgw(**BINARY)
    expected = cw_delay(
        psr.toas.copy(),
        psr.pos,
        psr.pdist,
        0.1,
        3.2,
        0.3,
        9.0,
        -8.3,
        log10_h=-14.0,
        phase0=1.6,
        psi=1.2,
        psrTerm=True,
        evolve=True,
    )
    assert_close(psr.residuals, expected, 1e-9)  # cw_delay's own rounding is 3e-10 here
    with pytest.raises(fg.InputError, match="merges"):
        psr.add_cgw(**BINARY | {"log10_mc": 10.5, "log10_fgw": -6.5})


@pytest.mark.parametrize("journey", ["none", "pickle", "feather", "copy"])
def test_every_signal_can_be_rebuilt_and_removed(enterprise, journey, tmp_path):
    toas = START + np.random.default_rng(0).uniform(0, T15, 80)
    psr, f = simple_pulsar(toas, backends=["A", "B"], custom_model=MODEL), np.arange(1, 4) / T15
    steps = {
        "red_noise": lambda: psr.add_red_noise(method="exact", **LAW),
        "dm_gp": lambda: psr.add_dm_noise(**LAW),
        "chrom_gp": lambda: psr.add_chromatic_noise(**LAW),
        "system_noise_A": lambda: psr.add_system_noise("A", **LAW),
        "B_band": lambda: psr.add_time_correlated_noise(
            "band", psd=power_law(f), f_psd=f, idx=1, freqf=700, backend="B"
        ),
        "cgw": lambda: [psr.add_cgw(**BINARY), psr.add_cgw(**BINARY | {"phi": 1.0})],
        "<lambda>": lambda: psr.add_deterministic(
            lambda toas, a: a[0] * np.sin(toas / YEAR), a=np.array([1e-7])
        ),
        "gw_common": lambda: fg.add_common_correlated_noise(
            [psr], spectrum=lambda f: power_law(f), pinned=True
        ),
        "white_noise": psr.add_white_noise,
        "timing_fit": psr.fit_timing_model,
    }
    added = {}
    for name, step in steps.items():
        before = psr.residuals
        step()
        added[name] = psr.residuals - before
    order = np.argsort(psr.toas, kind="stable") if journey == "feather" else slice(None)
    psr = {
        "none": lambda: psr,
        "pickle": lambda: pickle.loads(pickle.dumps(psr)),
        "feather": lambda: fg.load_array(fg.save_array([psr], tmp_path / "mock"))[0],
        "copy": lambda: copy_array([psr])[0],
    }[journey]()
    for name, delay in added.items():
        assert_close(psr.reconstruct_signal([name]), delay[order], 1e-9)
    with pytest.warns(fg.FakeptaGWBWarning, match="The timing fit .* stays"):
        psr.remove_signal()
    assert_close(psr.residuals, (added["white_noise"] + added["timing_fit"])[order], 1e-9)
    assert not psr.signal_model and not any(key.endswith("gamma") for key in psr.noisedict)
    with pytest.raises(fg.InputError, match="Unknown signal"):
        psr.remove_signal(["cgw"])


def test_noise_covariance_and_draws():
    psr = simple_pulsar(
        START + T15 * np.array([0, 0.2, 0.7]), custom_noisedict={"efac": 2.0}, toaerr=1e-7
    )
    psr.add_red_noise(**LAW)
    white, red = psr.make_noise_covariance_matrix()
    np.testing.assert_allclose(white, 4e-14)
    assert_covariance(
        np.array([psr.draw_noise_model(rng=i) for i in range(1500)]), red + np.diag(white)
    )
    expected = red @ np.linalg.inv(red + np.diag(white)) @ psr.residuals
    assert_close(psr.draw_noise_model(psr.residuals), expected, 1e-9)


def test_make_fake_array_holds_noise_and_takes_lists():
    psrs = make_fake_array(
        3, [10, 12, 15], [50, 60, 70], gaps=False, toaerr=[1e-7, 2e-7, 3e-7], backends="A", rng=1
    )
    assert [len(psr.toas) for psr in psrs] == [50, 60, 70]
    assert psrs[1].Tspan == pytest.approx(12 * YEAR) and psrs[2].toaerrs[0] == 3e-7
    assert list(psrs[0].signal_model) == ["red_noise", "dm_gp"]
    assert (psrs[0].residuals - psrs[0].reconstruct_signal()).std() == pytest.approx(1e-7, rel=0.45)


def test_numpys_global_seed_repeats_a_script():
    runs = []
    for _ in range(2):
        np.random.seed(3)
        psrs = make_fake_array(2)
        fg.add_common_correlated_noise(psrs, **LAW)
        runs.append(psrs[1].residuals)
    np.testing.assert_equal(*runs)
    assert np.diff(np.unique(psrs[0].toas)).min() == pytest.approx(7 * DAY)


def test_copies_share_nothing_and_keep_given_values_through_make_ideal():
    psrs = make_fake_array(2, ntoas=30, rng=1)
    before = snapshot(psrs)
    noisedict = psrs[0].noisedict | psrs[1].noisedict
    copies = copy_array(psrs, noisedict, {psrs[0].name: {"RN": 7, "DM": None, "Sv": None}})
    for name in ("toas", "toaerrs", "residuals", "freqs", "Mmat", "pos"):
        np.testing.assert_equal(getattr(copies[0], name), getattr(psrs[0], name))
        assert not np.shares_memory(getattr(copies[0], name), getattr(psrs[0], name))
    copies[0].signal_model["dm_gp"]["fourier"] *= 2
    copies[0].flags["pta"][:] = "X"
    copies[0].make_ideal()
    copies[0].add_red_noise()
    assert copies[0].signal_model["red_noise"]["nbin"] == 7
    assert_unchanged(psrs, before)


def test_unused_noise_keys_are_listed(psrs):
    given = {
        "efac": 1.0,
        f"{psrs[0].name}_sim_GUPPI_efca": 2.0,
        "J9999+99_A_efac": 1,
        psrs[0].name: None,
    }
    with pytest.warns(
        fg.FakeptaGWBWarning, match=r"not used: \S+_efca, 1 keys of 1 pulsars .*J9999\+99"
    ):
        copy_array(psrs, given)


def test_time_domain_pair_correlations():
    psrs = fg.make_array(np.eye(3), ntoas=2)
    corrs, angles, autos = correlated_noises.get_correlations(psrs, [[1, 1], [2, 4], [0, -2]])
    assert (list(corrs), list(autos)) == ([3, -1, -4], [1, 10, 2])
    assert correlated_noises.get_correlation(*psrs[:2], [1, 1], [2, 4]) == (
        3,
        pytest.approx(np.pi / 2),
    )
    mean, spread, centres = correlated_noises.bin_curve(corrs, angles, 3)
    np.testing.assert_allclose([mean[1], spread[1], centres[1]], [-2 / 3, np.std(corrs), np.pi / 2])


def test_plot_pta_writes_names_as_text(psrs):
    from matplotlib import pyplot

    psrs[0].name = r"$\nonsense{$"
    plot_pta(psrs)
    pyplot.gcf().canvas.draw()
    assert psrs[0].name in [text.get_text() for text in pyplot.gca().texts]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "count", "years"),
    [("ng15", 67, 16.03), ("epta_dr2", 25, 11.04), ("ppta_dr3", 32, 18.08)],
)
def test_built_in_arrays(name, count, years):
    psrs = fg.make_array(name, rng=0)
    toas = np.concatenate([psr.toas for psr in psrs])
    assert len(psrs) == count and np.ptp(toas) / YEAR == pytest.approx(years, abs=0.01)
    (known,) = (psr for psr in psrs if psr.name == "J1909-3744")
    np.testing.assert_allclose(known.pos, [0.23712, -0.75444, -0.61204], atol=2e-5)
    assert not known.residuals.any() and not known.signal_model


def test_make_array_options():
    (psr,) = fg.make_array(1, Tobs=10, cadence=7, gaps=0.5, toaerr=3e-7, subbands=4, rng=0)
    epochs = np.unique(psr.toas)
    assert len(psr.toas) == 4 * len(epochs) and abs(len(epochs) - 262) < 50
    assert np.diff(epochs).min() == pytest.approx(7 * DAY, rel=0.01) and np.ptp(
        epochs
    ) == pytest.approx(10 * YEAR)
    np.testing.assert_allclose(psr.freqs[:4], [1100, 1300, 1500, 1700], rtol=0.04)
    even = np.array([p.pos for p in fg.make_array(100, isotropic=True, ntoas=2)])
    assert np.linalg.norm(even.mean(axis=0)) < 0.005


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("Did you mean 'ng15'", {"array": "ng12"}),
        ("1 or more", {"array": 0}),
        ("limit", {"array": 10**6}),
        ("limit", {"cadence": 1e-9}),
        ("seconds", {"toaerr": 100}),
        ("fractions", {"gaps": 1.5}),
        ("not both", {"cadence": 7, "ntoas": 10}),
    ],
)
def test_bad_make_array_arguments(message, options):
    with pytest.raises(fg.InputError, match=message):
        fg.make_array(**options)
