"""The keys of enterprise_extensions' stock model mean here what they mean there."""

import numpy as np
import pytest
from helpers import DAY, assert_close, read_with_enterprise

import fakepta_gwb as fg

STOCK = {"dm_var": True, "red_var": False, "components": 5, "white_vary": True}
MODELS = {
    "red": {"red_var": True, "dm_var": False},
    "dm": {},
    "chromatic": {"chrom_gp": True, "chrom_gp_kernel": "diag"},
    "annual": {"dm_annual": True},
    "dip": {"dm_expdip": True},
    "signed dip": {"dm_expdip": True, "dmexp_sign": "vary"},
    "named dip": {"dm_expdip": True, "dmdip_seqname": "first"},
    "solar wind": {"dm_sw_deter": True, "dm_sw_gp": True, "swgp_basis": "powerlaw"},
}
UNKNOWN = {
    "cusp": {"dm_cusp": True},
    "dual cusp": {"dm_dual_cusp": True},
    "dm kernel": {"dmgp_kernel": "nondiag"},
    "chromatic kernel": {"chrom_gp": True},
    "solar wind kernel": {"dm_sw_deter": True, "dm_sw_gp": True, "swgp_basis": "sq_exp"},
    "free spectrum": {"red_var": True, "psd": "spectrum"},
    "red by backend": {"red_var": True, "red_select": "backend"},
    "common": {"factorized_like": True, "Tspan": 4e8},
}
VALUES = {"efac": 1.2, "equad": -7.0, "gp_sw_log10_A": -6.5, "log10_A": -13.3, "gamma": 0.8}
VALUES |= {"log10_Amp": -6.0, "t0": 55000.0, "log10_tau": 2.2, "sign_param": 0.6, "phase": 1.0}
BINS = {"red_components": 5, "dm_gp_components": 5, "chrom_components": 5}


def stock_model(options, folder):
    from enterprise_extensions.models import model_singlepsr_noise

    (psr,) = fg.make_array(1, ntoas=40, subbands=2, jitter=0.9, rng=0)
    (theirs,) = read_with_enterprise(fg.save_array([psr], folder / "array"))
    pta = model_singlepsr_noise(theirs, **STOCK | options)
    values = {}
    for parameter in pta.params:
        value = next((v for end, v in VALUES.items() if parameter.name.endswith(end)), 1.5)
        values[parameter.name] = np.full(parameter.size, -7.0) if parameter.size else value
    return psr, pta, values


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_the_mean_and_covariance_are_the_stock_models(enterprise, options, tmp_path):
    psr, pta, values = stock_model(options, tmp_path)
    simulation = fg.Simulation([psr], noisedict=values | BINS)
    assert not fg.unused_noise([psr], values | BINS)
    (basis,), (prior,) = pta.get_basis(values), pta.get_phi(values)
    basis, prior = basis[:, prior < 1e30], prior[prior < 1e30]
    expected = (basis * prior) @ basis.T + np.diag(pta.get_ndiag(values)[0])
    assert_close(simulation.covariance(0), expected, 1e-4)
    np.testing.assert_allclose(simulation.mean(0), pta.get_delay(values)[0], 1e-4, 1e-15)


@pytest.mark.parametrize("options", UNKNOWN.values(), ids=UNKNOWN)
def test_every_other_stock_key_is_reported(enterprise, options, tmp_path):
    psr, _, values = stock_model(options, tmp_path)
    with pytest.warns(fg.FakeptaGWBWarning, match="not used"):
        used = fg.Simulation([psr], noisedict=values).parameters
    assert set(fg.unused_noise([psr], values)) == values.keys() - used.keys() - {"n_earth"}


@pytest.mark.parametrize(
    "values",
    [
        {"chrom_gp_log10_A": -14.0, "chrom_gp_gamma": 2.0},
        {"cn_4.0_gp_log10_A": -14.0, "cn_4.0_gp_gamma": 2.0},
    ],
)
def test_a_term_that_is_injected_is_not_listed_as_unused(psrs, values):
    values = {f"{psrs[0].name}_{key}": value for key, value in values.items()} | {"efac": 1.0}
    assert "chrom_gp" in fg.mock_array(psrs, noisedict=values, rng=1)[0].signal_model
    assert not fg.unused_noise(psrs, values)
    psrs[0].custom_model["RN"] = 7  # the user's counts have none for this term
    with pytest.warns(fg.FakeptaGWBWarning, match="no bins"):
        assert "chrom_gp" not in fg.mock_array(psrs, noisedict=values, rng=1)[0].signal_model
    assert len(fg.unused_noise(psrs, values)) == 2


def test_a_hidden_spelling_is_listed_as_unused(psrs):
    values = {"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0, "rn_gamma": 2.0, "efac": 1.0}
    values |= {"sim_GUPPI_log10_tnequad": -7.0, "sim_GUPPI_log10_t2equad": -6.0}
    assert set(fg.unused_noise(psrs, values)) == {"rn_gamma", "sim_GUPPI_log10_t2equad"}


@pytest.mark.parametrize("term", ["gp_sw", "group_noise_sim_GUPPI", "hf_noise", "dm_gp"])
def test_a_vast_number_of_bins_is_refused(psrs, term):
    values = {f"{term}_log10_A": -14.0, f"{term}_gamma": 2.0, f"{term}_components": 2e9}
    with pytest.raises(fg.LimitError, match=f"{term}.*above the limit"):
        fg.mock_array(psrs, noisedict=values | {"efac": 1.0})


@pytest.mark.parametrize("days", [0.5, 20])
@pytest.mark.parametrize("kind", ["group", "band"])
def test_a_forecast_waits_for_a_term_to_have_a_frequency(kind, days):
    psrs = fg.make_array(3, Tobs=6, cadence=days / 2 if days > 1 else 10, rng=0)
    date = psrs[0].toas.max() - 2 * 365.25 * DAY
    first = np.searchsorted(psrs[0].toas, date) - 2
    psrs[0].toas[first : first + 2] = date - DAY * days, date - DAY * days / 4
    is_late = np.arange(len(psrs[0].toas)) >= first
    psrs[0].backend_flags = np.where(is_late, "late", psrs[0].backend_flags)
    psrs[0].freqs[is_late] = 3000
    law = {"log10_A": -13.0, "gamma": 2.0}
    noise = {
        "group": fg.signals.GroupNoise("late", **law),
        "band": fg.signals.BandNoise(2e3, **law),
    }
    background = fg.Background(log10_A=-14.6, gamma=13 / 3)
    options = {"years": 0, "step": 2, "count": 5, "false_alarm": 0.5, "noisedict": {"efac": 1.0}}
    plain = fg.analysis.forecast(psrs, background, **options).expected_snr
    noisy = fg.analysis.forecast(psrs, [background, noise[kind]], **options).expected_snr
    assert noisy[-1] < 0.99 * plain[-1]
    assert (noisy[0] == pytest.approx(plain[0])) == (kind == "group" or days < 1)


@pytest.mark.parametrize("spacing", ["log", "even"])
def test_a_mock_of_a_mock_keeps_the_spacing_of_its_solar_wind(spacing):
    array = fg.make_array(1, Tobs=8, ntoas=40, rng=0)
    bins = 30 if spacing == "log" else 5
    wind = fg.signals.SolarWindNoise(spacing=spacing, components=bins, log10_A=-6, gamma=2)
    mocks = fg.mock_array(array, wind, rng=1)
    expected = mocks[0].signal_model["gp_sw"]["f"]
    for seed in (2, 3):
        mocks = fg.mock_array(mocks, rng=seed)
        np.testing.assert_allclose(mocks[0].signal_model["gp_sw"]["f"], expected)
