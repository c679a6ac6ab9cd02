"""Signals from an enterprise model have that model's likelihood."""

import copy
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close, assert_covariance
from scipy.linalg import block_diag, null_space
from wideband_data import as_dm, wideband_array

import fakepta_gwb as fg
from fakepta_gwb.ensemble import run_ensemble

pytestmark = pytest.mark.usefixtures("enterprise")


def array(count=3):
    """Two backends that observe at once, with ECORR in enterprise_extensions' models."""
    options = {"ntoas": 16, "Tobs": 6, "subbands": 2, "jitter": 0.5, "toaerr": 5e-7, "rng": 1}
    psrs = fg.make_array(count, backends=["a_GUPPI.800", "b_GUPPI.1500"], **options)
    for psr in psrs:
        psr.flags["pta"] = np.full(len(psr.toas), "NANOGrav")
        psr.noisedict |= {f"{psr.name}_red_noise_log10_A": -11.0, f"{psr.name}_red_noise_gamma": 1}
    return psrs


def values_for(pta):
    """A value within each prior, such that the signal is near the white noise."""
    endings = {"efac": 1.2, "equad": -6.6, "ecorr": -6.5, "log10_A": -13.3, "gamma": 2.5}
    endings |= {"log10_rho": -6.7, "log10_sigma": -6.3, "log10_Amp": -5.8, "log10_h": -13.2}
    endings |= {"log10_A_sw": -5.5, "gp_sw_log10_A": -5.5, "sign_param": 0.5, "alphas": 1.1}
    endings |= {"n_earth": 5.0}
    values = {}
    for number, parameter in enumerate(pta.params):
        found = [value for ending, value in endings.items() if parameter.name.endswith(ending)]
        value = found[-1] if found else np.ravel(parameter.get_ppf(0.4))[0]
        value *= 1 + (0.001 * number if found else 0)
        values[parameter.name] = np.full(parameter.size, value) if parameter.size else value
    return values


def log_likelihood(pta, values):
    return pta.get_lnlikelihood(values, phiinv_method="sparse")  # the default needs np.in1d


def assert_same_likelihood(build, psrs):
    """Differences of ln L between data sets, and between two sets of values."""
    pta = build(psrs)
    values = values_for(pta)
    signals = fg.from_enterprise(pta, values)
    flat = fg.Simulation(psrs, signals).parameters
    assert set(pta.param_names) <= set(flat)
    other = {name: value * (1 if "t0" in name else 0.99) for name, value in values.items()}

    kept = block_diag(*(null_space((p.Mmat / np.linalg.norm(p.Mmat, axis=0)).T) for p in psrs))
    indices = range(len(psrs))
    ours = []
    theirs = []
    for seed, point in enumerate([values, other, values]):
        simulation = fg.Simulation(psrs, fg.from_enterprise(pta, point))
        mock = simulation.mock(rng=seed)
        covariance = np.block([[simulation.covariance(a, b) for b in indices] for a in indices])
        covariance = kept.T @ covariance @ kept
        data = np.hstack([psr.residuals - simulation.mean(a) for a, psr in enumerate(mock)]) @ kept
        chi_squared = data @ np.linalg.solve(covariance, data)
        ours.append(-(chi_squared + np.linalg.slogdet(covariance)[1]) / 2)
        theirs.append(log_likelihood(build(mock), point))
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=2e-3)


def stock(name, **options):
    from enterprise_extensions import models

    def build(psrs):
        if name == "model_singlepsr_noise":
            psr = copy.copy(psrs[0])
            del psr.Tspan  # enterprise would hand it to the solar wind's basis as another argument
            return models.model_singlepsr_noise(psr, components=5, tm_svd=True, **options)
        noisedict = {}
        for psr in psrs:
            for backend in psr.backends:
                values = {"efac": 1.1, "log10_t2equad": -6.7, "log10_ecorr": -6.4}
                noisedict |= {f"{psr.name}_{backend}_{key}": value for key, value in values.items()}
        return getattr(models, name)(
            psrs, noisedict=noisedict, components=5, tm_svd=True, **options
        )

    return build


@pytest.mark.parametrize(
    "name, options",
    [
        ("model_2a", {}),
        ("model_2a", {"psd": "spectrum", "white_vary": True}),
        ("model_3a", {}),
        ("model_3a", {"psd": "spectrum", "tm_marg": True}),
    ],
)
def test_the_stock_models_of_an_array(name, options):
    assert_same_likelihood(stock(name, **options), array())


KERNEL = {"dm_var": True, "dmgp_kernel": "nondiag", "dm_dt": 100}
SINGLE = [
    {"psd": "spectrum", "tnequad": True},
    {"psd": "tprocess", "dm_var": True, "dm_psd": "spectrum", "dm_annual": True},
    {"psd": "turnover", "red_select": "backend"},
    *(
        KERNEL | {"dm_nondiag_kernel": kernel}
        for kernel in ("periodic", "periodic_rfband", "sq_exp", "sq_exp_rfband", "dmx_like")
    ),
    *(
        KERNEL | {"chrom_gp": True, "chrom_kernel": kernel, "chrom_dt": 100}
        for kernel in ("periodic", "periodic_rfband", "sq_exp", "sq_exp_rfband")
    ),
    {"dm_var": True, "chrom_gp": True, "chrom_gp_kernel": "diag"},
    {
        "dm_var": True,
        "dm_sw_deter": True,
        "dm_sw_gp": True,
        "swgp_prior": "powerlaw",
        "swgp_basis": "powerlaw",
    },
    *(
        {"dm_var": True, event: True, f"{event}_tmin": 53300, f"{event}_tmax": 54000}
        for event in ("dm_expdip", "dm_cusp", "dm_dual_cusp")
    ),
]


@pytest.mark.parametrize("options", SINGLE, ids=lambda options: "-".join(map(str, options.items())))
def test_the_stock_model_of_one_pulsar(options, monkeypatch):
    from enterprise_extensions import gp_kernels

    # Its kernels in time and frequency give np.sum a generator, which NumPy 2.4 refuses.
    monkeypatch.setattr(gp_kernels, "np", SimpleNamespace(**vars(np) | {"sum": sum}))
    assert_same_likelihood(stock("model_singlepsr_noise", **options), array(1))


def own_model(psrs):
    """White noise across backends, both kinds of ECORR, a free basis and two common processes."""
    from enterprise.signals import gp_bases, gp_signals, parameter, selections, signal_base, utils
    from enterprise.signals import white_signals as white

    def uniform():
        return parameter.Uniform(1, 3)

    halves = selections.Selection(selections.cut_half)
    law = utils.powerlaw(log10_A=uniform(), gamma=uniform())
    basis = gp_bases.createfourierdesignmatrix_chromatic(nmodes=3, Tspan=None, idx=uniform())
    tilted = parameter.Function(
        lambda pos1, pos2: 1.0 if (pos1 == pos2).all() else np.arange(6) / 9
    )
    model = gp_signals.TimingModel(use_svd=True)
    model += white.MeasurementNoise(uniform(), selection=halves) + white.TNEquadNoise(uniform())
    model += white.EcorrKernelNoise(uniform(), method="sherman-morrison")
    model += gp_signals.EcorrBasisModel(uniform(), selection=halves)
    model += gp_signals.BasisGP(law, basis, name="chrom")
    model += gp_signals.FFTBasisCommonGP(law, utils.hd_orf(), nnodes=7, name="gw")
    model += gp_signals.FourierBasisCommonGP(law, tilted, components=3, name="tilted")
    return signal_base.PTA([model(psr) for psr in psrs])


def test_a_model_of_ones_own():
    assert_same_likelihood(own_model, array(2))


@pytest.fixture
def model():
    psrs = array(2)
    pta = own_model(psrs)
    return psrs, pta, values_for(pta)


def test_the_draws_have_the_models_covariance_in_any_order_of_toas(model):
    psrs, pta, values = model
    signals = fg.from_enterprise(pta, values)
    simulation = fg.Simulation(psrs, signals)
    covariance = np.block([[simulation.covariance(a, b) for b in (0, 1)] for a in (0, 1)])
    assert_covariance(np.hstack(simulation.residuals(3000, rng=1)), covariance)

    (backwards,) = fg.copy_array(psrs[:1])
    for name in ("toas", "toaerrs", "freqs", "backend_flags", "Mmat"):
        setattr(backwards, name, getattr(backwards, name)[::-1])
    found = fg.Simulation([backwards, psrs[1]], signals).covariance(0, 1)
    assert_close(found[::-1], simulation.covariance(0, 1), 1e-12)


def test_varied_values_are_those_of_a_new_model_and_reach_ensembles(model, tmp_path):
    psrs, pta, values = model
    before = log_likelihood(pta, values)
    signals = fg.from_enterprise(pta, values, leave_out="tilted")
    simulation = fg.Simulation(psrs, signals, post_fit=True)
    names = [name for name in pta.param_names if not name.startswith("tilted")]
    vary = {name: values[name] * np.array([0.99, 1.01, 0.99]) for name in names}
    rows = simulation.residuals(3, 1, vary)
    for index in (1, 2):
        point = {name: column[index] for name, column in vary.items()}
        again = fg.from_enterprise(pta, point, leave_out="tilted")
        unfitted = fg.Simulation(psrs, again).mock(rng=1, index=index)[0].residuals
        assert_close(fg.Simulation(psrs, signals).residuals(3, 1, vary)[0][index], unfitted, 1e-9)
    assert log_likelihood(pta, values) == before

    store = run_ensemble(psrs, signals, tmp_path / "e", 3, seed=1, vary=vary, post_fit=True)
    assert_close(store.residuals()[1], rows[1], 1e-9)


def test_a_mock_is_analysed_with_the_models_noise(model, tmp_path):
    psrs, pta, values = model
    signals = fg.from_enterprise(pta, values, leave_out="tilted")
    simulation = fg.Simulation(psrs, signals)
    mocks = [simulation.mock(rng=seed) for seed in (1, 2)]
    mocks = [fg.load_array(fg.save_array(m, tmp_path / str(i))) for i, m in enumerate(mocks)]
    ours = [fg.enterprise_model(mock).get_lnlikelihood({}) for mock in mocks]
    quiet = values | {"tilted_log10_A": -25.0}
    theirs = [log_likelihood(own_model(mock), quiet) for mock in mocks]
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=2e-3)


def test_a_background_of_ours_takes_the_place_of_the_models(tmp_path):
    psrs = array()
    pta = stock("model_2a")(psrs)
    background = fg.Background(log10_A=-14.6, gamma=13 / 3)
    signals = [*fg.from_enterprise(pta, values_for(pta), leave_out=["gw"]), background]
    mock = fg.mock_array(psrs, signals, rng=1)
    assert list(mock[0].signal_model) == ["red_noise", "gw_common"]
    assert mock[0].noisedict[f"{mock[0].name}_red_noise_log10_A"] < -13  # not the dictionary's
    assert_close(
        sum(mock[0].reconstruct_signal(name) for name in ("red_noise", "gw_common", "white_noise")),
        mock[0].residuals,
        1e-9,
    )

    exported = run_ensemble(psrs, signals, tmp_path / "e", 1, seed=1).pulsars(0)
    statistics = [fg.analysis.OptimalStatistic(each, background) for each in (mock, exported)]
    assert statistics[0].measure(mock).snr == pytest.approx(statistics[1].measure(exported).snr)


def test_dispersive_terms_enter_the_wideband_dms():
    psrs = wideband_array(1, ntoas=12, Tobs=6)
    options = {"dm_var": True, "dm_expdip": True, "dm_expdip_tmin": 53300, "dm_expdip_tmax": 54000}
    pta = stock("model_singlepsr_noise", **options)(psrs)
    (mock,) = fg.mock_array(psrs, fg.from_enterprise(pta, values_for(pta)), rng=1)
    assert set(mock.stored_dms) == {"white_noise", "dm_gp", "dmexp_1"}
    for name in ("dm_gp", "dmexp_1"):
        assert_close(mock.stored_dms[name], as_dm(mock, mock.reconstruct_signal(name)), 1e-6)


def test_what_cannot_be_drawn_is_refused_by_name(model):
    psrs, pta, values = model
    with pytest.raises(fg.InputError, match="no value for gw_gamma"):
        fg.from_enterprise(pta, {name: values[name] for name in values if name != "gw_gamma"})
    with pytest.raises(fg.InputError, match="Did you mean 'chrom'"):
        fg.from_enterprise(pta, values, leave_out=["chrm"])
    for signal in fg.from_enterprise(pta, values):
        with pytest.raises(fg.InputError, match="built on other TOAs"):
            fg.mock_array(fg.slice_array(psrs, 53100), signal)

    options = {"dm_var": True, "chrom_gp": True, "chrom_gp_kernel": "diag", "chrom_quad": True}
    pta = stock("model_singlepsr_noise", **options)(psrs)
    with pytest.raises(fg.InputError, match=r"chrom_gp_quad of .* unbounded"):
        fg.from_enterprise(pta, values_for(pta))


def test_terms_that_we_lack_point_to_from_enterprise(tmp_path):
    (psr,) = array(1)
    lines = ["TDSWKERNEL MATERN", "TDSWLOGSIG 0.1", "TNSWAMP -7", "TNREDFLOG 4"]
    (tmp_path / "a.par").write_text("\n".join([f"PSR {psr.name}", *lines]))
    values = fg.read_noise(tmp_path / "a.par") | {f"{psr.name}_dm_gp_log10_ell": 2.0}
    reasons = fg.unused_noise([psr], values)
    assert len(reasons) == 5 and all("from_enterprise" in reason for reason in reasons.values())


def test_a_model_without_white_noise_is_reported(model):
    psrs, pta, values = model
    signals = fg.from_enterprise(pta, values, leave_out="white_noise")
    with pytest.warns(fg.FakeptaGWBWarning, match="no white noise in J0941"):
        fg.mock_array(psrs, signals, white="paper")
    fg.mock_array(psrs, signals, white="none")
    fg.mock_array(psrs, [*signals, fg.signals.WhiteNoise(efac=1.0)])


def test_no_matrix_of_toas_by_toas_is_built():
    psrs = fg.make_array(2, ntoas=100, subbands=50, rng=1)
    for psr in psrs:
        psr.flags["pta"] = np.full(len(psr.toas), "NANOGrav")
    pta = stock("model_3a")(psrs)
    tracemalloc.start()
    fg.Simulation(psrs, fg.from_enterprise(pta, values_for(pta))).residuals(2, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * len(psrs[0].toas) ** 2


def process_model(psrs, name, log10_A):
    from enterprise.signals import gp_signals, signal_base, utils, white_signals

    law = utils.powerlaw(log10_A=log10_A, gamma=3.0)
    process = gp_signals.FourierBasisGP(law, components=5, name=name)
    model = white_signals.MeasurementNoise(efac=1.0) + process
    return signal_base.PTA([model(psr) for psr in psrs])


@pytest.mark.parametrize("name, is_noise", [("dm", True), ("gw", False), ("gw_crn", False)])
def test_a_process_is_noise_or_not_whatever_its_parameters_are_called(name, is_noise):
    from enterprise.signals import parameter

    psrs = array()
    template = fg.Background(log10_A=-14.6, gamma=13 / 3, name="template")
    snrs = []
    for log10_A in (-20.0, -13.0, parameter.Uniform(-20, -11), parameter.Uniform(-20, -11)("all")):
        pta = process_model(psrs, name, log10_A)
        signals = fg.from_enterprise(pta, dict.fromkeys(pta.param_names, -13.0))
        mock = fg.mock_array(psrs, signals, rng=1)
        snrs.append(fg.analysis.OptimalStatistic(mock, template).expected_snr())
    assert snrs[2:] == pytest.approx([snrs[1]] * 2)
    assert (snrs[1] < 0.9 * snrs[0]) == is_noise


def test_other_pulsars_positions_and_names_are_reported():
    psrs = array()
    pta = process_model(psrs[:2], "gw", -14.0)
    signals = fg.from_enterprise(pta, {"J0000+0000_efac": 1.0})
    with pytest.warns(fg.FakeptaGWBWarning, match=f"no noise for {psrs[2].name[:5]}"):
        fg.mock_array(psrs, signals)
    with pytest.raises(fg.InputError, match="a pulsar that the array lacks"):
        fg.mock_array(psrs[:1], signals)
    with pytest.warns(fg.FakeptaGWBWarning, match=r"not used: .*_efca"):
        fg.from_enterprise(pta, {f"{psrs[0].name}_efca": 2.0})
    moved = fg.copy_array(psrs[:2])
    moved[0].pos = -moved[0].pos
    with pytest.raises(fg.InputError, match="at another position"):
        fg.mock_array(moved, signals)


@pytest.mark.parametrize(
    "name, option", [("gw", {"orf": "hd"}), ("red_noise", {"vary_noise": True})]
)
def test_enterprise_model_says_what_it_cannot_free(name, option):
    psrs = array(2)
    mock = fg.mock_array(psrs, fg.from_enterprise(process_model(psrs, name, -14.0), {}))
    with pytest.warns(fg.FakeptaGWBWarning, match=f"has no effect on {name}"):
        fg.enterprise_model(mock, **option)
