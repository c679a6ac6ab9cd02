import numpy as np
import pytest
from helpers import (
    LAW,
    T15,
    YEAR,
    assert_close,
    dense_rule,
    hd_matrix,
    kernel,
    power_law,
    read_with_enterprise,
)
from scipy.linalg import block_diag, null_space

import fakepta_gwb as fg
from fakepta_gwb import analysis

pytestmark = pytest.mark.usefixtures("enterprise")


def dense_log_likelihood(psrs, covariance):
    """Up to a constant, with the timing model projected out."""
    keep = block_diag(
        *(null_space((psr.Mmat / np.linalg.norm(psr.Mmat, axis=0)).T) for psr in psrs)
    )
    data, reduced = (
        keep.T @ np.concatenate([psr.residuals for psr in psrs]),
        keep.T @ covariance @ keep,
    )
    return -0.5 * (data @ np.linalg.solve(reduced, data) + np.linalg.slogdet(reduced)[1])


@pytest.mark.parametrize(
    ("equad", "method", "orf", "epoch"),
    [
        ("tnequad", "exact", "hd", 2),
        ("t2equad", "periodic", "curn", 1),
        ("t2equad", "diagonal", "matrix", 2),
    ],
)
def test_the_model_is_the_injected_covariance(equad, method, orf, epoch):
    values = {"A_efac": 2.0, "B_efac": 0.8, f"log10_{equad}": -7.0, "log10_ecorr": -6.9}
    psrs = fg.make_array(
        3,
        Tobs=[15, 10, 15],
        ntoas=25,
        jitter=1.0,
        subbands=2,
        backends=["A", "B"],
        noisedict=values,
        rng=0,
    )
    spatial = {
        "hd": hd_matrix(np.array([p.pos for p in psrs])),
        "curn": np.eye(3),
        "matrix": np.eye(3) + 0.5,
    }[orf]
    fg.add_common_correlated_noise(
        psrs, spatial if orf == "matrix" else orf, method=method, rng=1, **LAW
    )
    psrs[0].add_red_noise(log10_A=-14.5, gamma=3, rng=1)
    psrs[1].add_dm_noise(log10_A=-14, gamma=2, components=10, method="exact", rng=1)
    psrs[2].add_system_noise("B", 5, log10_A=-14, gamma=2, rng=1)
    noise = []
    for psr in psrs:
        psr.add_white_noise(add_ecorr=True, ecorr_min_toas=epoch, rng=1)
        efac = np.where(psr.backend_flags == "A", 2.0, 0.8)
        same = np.equal.outer(psr.toas, psr.toas) & np.equal.outer(
            psr.backend_flags, psr.backend_flags
        )
        white = (
            np.diag(efac**2 * 1e-14 + (efac**2 if equad == "t2equad" else 1) * 1e-14)
            + same * 10**-13.8
        )
        noise.append(white + psr.make_noise_covariance_matrix()[1])
    f, weights = (
        (np.arange(1, 31) / T15, 1 / T15) if method == "periodic" else dense_rule(1e-9, 1e-7)
    )
    pta, ours, dense = fg.enterprise_model(psrs), [], []
    assert pta.param_names == ["gw_gamma", "gw_log10_A"]
    # The first point comes back, which enterprise's own cache would answer with the second.
    for log10_A, gamma in [(-15, 13 / 3), (-14.2, 3.0), (-15, 13 / 3), (-15.5, 6.0)]:
        power = weights * power_law(f, log10_A, gamma)
        signal = np.block(
            [
                [spatial[a, b] * kernel(p.toas, q.toas, f, power).real for b, q in enumerate(psrs)]
                for a, p in enumerate(psrs)
            ]
        )
        dense.append(dense_log_likelihood(psrs, signal + block_diag(*noise)))
        ours.append(pta.get_lnlikelihood({"gw_log10_A": log10_A, "gw_gamma": gamma}))
    assert np.ptp(dense) > 1
    np.testing.assert_allclose(np.diff(ours), np.diff(dense), atol=1e-5)


def test_enterprises_stock_signals_recover_the_saved_injection(tmp_path):
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
    from scipy.optimize import minimize

    peaks, gains = [], []
    for seed in range(10):
        array = fg.make_array(20, ntoas=390, toaerr=1e-7, noisedict={"efac": 1.0}, rng=seed)
        mock = fg.mock_array(array, fg.Background(log10_A=-14.6, gamma=13 / 3), rng=seed)
        psrs = read_with_enterprise(fg.save_array(mock, tmp_path / str(seed)))
        spectrum = utils.powerlaw(
            log10_A=parameter.Uniform(-18, -11)("A"), gamma=parameter.Uniform(0, 7)("g")
        )
        base = gp_signals.MarginalizingTimingModel(use_svd=True) + white_signals.MeasurementNoise(
            parameter.Constant(1)
        )
        curn, hd = (
            signal_base.PTA([(base + common)(psr) for psr in psrs])
            for common in (
                gp_signals.FourierBasisGP(spectrum, components=30, Tspan=T15),
                gp_signals.FourierBasisCommonGP(spectrum, utils.hd_orf(), components=30, Tspan=T15),
            )
        )
        peak = minimize(
            lambda x, pta=curn: -pta.get_lnlikelihood(x), [-14, 3.5], method="Nelder-Mead", tol=5e-3
        )
        peaks.append(peak.x)
        gains.append(hd.get_lnlikelihood(peak.x) + peak.fun)
    log10_A, gamma = np.mean(peaks, axis=0)
    assert abs(log10_A + 14.6) < 0.08 and abs(gamma - 13 / 3) < 0.22
    assert np.mean(gains) > 3 * np.std(gains) / np.sqrt(10)


def test_recover_finds_the_injection_within_its_errors():
    psrs = fg.mock_array(fg.make_array(12, rng=1), fg.Background(log10_A=-14.3, gamma=3.5), rng=1)
    result = analysis.recover(psrs)
    assert result.injected == {"gw_gamma": 3.5, "gw_log10_A": -14.3}
    for name, value in result.best.items():
        assert abs(value - result.injected[name]) < 4 * result.errors[name] < 1


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
def test_free_noise_tables_and_priors(psrs):
    f = np.array([1e-9, 1e-7])
    psrs[1].update_position(psrs[0].theta, psrs[0].phi)
    fg.add_common_correlated_noise(psrs, spectrum="custom", f_psd=f, custom_psd=power_law(f), idx=2)
    fg.add_common_correlated_noise(psrs, "monopole", name="clock", components=5, **LAW)
    psrs[0].add_red_noise(**LAW)
    for psr in psrs:
        psr.add_white_noise()
    pta = fg.enterprise_model(psrs, vary_noise=True, priors={"clock_gamma": (4, 5)})
    truth = analysis.injected_parameters(psrs)
    assert sorted(truth) == pta.param_names and truth["gw_log10_scale"] == 0
    assert (
        np.isfinite(pta.get_lnlikelihood(truth))
        and pta.get_lnprior(truth | {"clock_gamma": 3}) == -np.inf
    )
    with pytest.raises(fg.InputError, match="Did you mean 'clock_gamma'"):
        fg.enterprise_model(psrs, priors={"clock_gama": (4, 5)})


def test_residuals_of_unknown_origin_get_the_dictionarys_noise(psrs):
    values = {"efac": 1.0, "log10_ecorr": -6.5, "red_noise_log10_A": -13.5, "red_noise_gamma": 3}
    known = fg.mock_array(psrs, noisedict=values, rng=1)
    unknown = fg.copy_array(psrs, values)
    for psr, source in zip(unknown, known, strict=True):
        psr.residuals = source.residuals
    likelihoods = []
    for array in (known, unknown):
        fg.add_common_correlated_noise(array, rng=1, **LAW)
        pta = fg.enterprise_model(array, vary_noise=True)
        likelihoods.append(pta.get_lnlikelihood(analysis.injected_parameters(array)))
    assert likelihoods[0] == pytest.approx(likelihoods[1], abs=1e-6)


def test_halves_of_an_array_are_not_one_correlated_injection(psrs):
    psrs = fg.mock_array(psrs, rng=0)
    for seed, half in enumerate((psrs[:2], psrs[2:])):
        fg.add_common_correlated_noise(half, rng=seed, **LAW)
    with pytest.raises(fg.InputError, match="different injections"):
        fg.enterprise_model(psrs)
    assert fg.enterprise_model(psrs, orf="curn").param_names == ["gw_gamma", "gw_log10_A"]


def test_what_the_model_cannot_hold_is_reported(psrs):
    fg.add_kinematic_dipole(psrs, 0.1, polarization=1.0, **LAW)
    psrs[0].add_deterministic(lambda toas: 1e-7 * np.sin(toas / YEAR))
    with pytest.warns(fg.FakeptaGWBWarning) as caught:
        fg.enterprise_model(psrs)
    assert "circular" in str(caught[0].message) and "<lambda>" in str(caught[1].message)


@pytest.mark.parametrize("subbands", [1, 4])
def test_stock_models_accept_the_files_and_see_the_white_noise(tmp_path, subbands, capsys):
    from enterprise_extensions import models

    array = fg.make_array(2, ntoas=60, subbands=subbands, rng=0)
    mock = fg.mock_array(array, fg.Background(**LAW), white="paper", rng=1)
    psrs = read_with_enterprise(fg.save_array(mock, tmp_path / "mock"))
    assert capsys.readouterr().out == ""
    noisedict = fg.read_noise(tmp_path / "mock" / "noisedict.json")
    for pta in (models.model_2a(psrs, noisedict=noisedict), models.model_singlepsr_noise(psrs[0])):
        point = {
            p.name: noisedict.get(p.name, -15 if "log10_A" in p.name else 4) for p in pta.params
        }
        assert np.isfinite(pta.get_lnlikelihood(point))
        (psr,) = (p for p in mock if p.name == psrs[0].name)
        psr.remove_signal()
        variance = psr.make_noise_covariance_matrix()[0]
        ecorr = 100 ** psr.noisedict[f"{psr.name}_sim_GUPPI_log10_ecorr"] * (subbands > 1)
        expected = np.linalg.solve(
            np.diag(variance) + ecorr * np.equal.outer(psr.toas, psr.toas), psr.residuals
        )
        assert_close(pta.get_ndiag(point)[0].solve(psr.residuals), expected, 1e-9)


def test_discovery_loads_the_files(psrs, tmp_path):
    discovery = pytest.importorskip("discovery", reason="nanograv/discovery is not on PYTHONPATH")
    mock = fg.mock_array(psrs, fg.Background(**LAW), white="paper", rng=1)
    path = fg.save_array(mock, tmp_path / "mock") / f"{mock[0].name}.feather"
    psr = discovery.Pulsar.read_feather(str(path))
    np.testing.assert_equal(fg.copy_array([psr])[0].residuals, mock[0].residuals)
    noise = discovery.makenoise_measurement(psr, psr.noisedict)
    assert_close(np.array(noise.N), mock[0].make_noise_covariance_matrix()[0], 1e-12)
    parts = [
        psr.residuals,
        noise,
        discovery.makegp_ecorr(psr, psr.noisedict),
        discovery.makegp_timing(psr, svd=True),
    ]
    assert np.isfinite(discovery.PulsarLikelihood(parts).logL({}))
