"""Wideband DM measurements are data: against PINT's fit, enterprise's model and dense algebra."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import (
    REAL_DATA,
    ROOT,
    assert_close,
    assert_unit_chi_squared,
    needs_real_data,
    power_law,
)
from release_files import in_pint, write_pair
from wideband_data import DISPERSION, as_dm, wideband_array

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.analysis import OptimalStatistic

LAW = {"log10_A": -13.3, "gamma": 3.0}
BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
# The made-up pulsar is at the barycentre, where TEMPO2 would misread its chromatic signals.
pytestmark = pytest.mark.filterwarnings("ignore:The delays of .* depend on the radio frequency")

ONE_BAND = ROOT / "tests" / "io" / "partim" / "made_up" / "wideband_one_band"
NAME = "J0412+2140"
KEYS = {"dmefac": 1.5, "log10_dmequad": -3.7, "high_dmjump": 3e-3, "low_dmjump": -1e-3}


@pytest.fixture(scope="module")
def one_band(clocks):
    return fg.load_array(ONE_BAND, clock_dir=clocks)[0]


@pytest.fixture(scope="module")
def with_jumps(clocks, tmp_path_factory):
    """Two receivers in six DMX windows, with a fitted DMJUMP and scaled errors."""
    lines = (ONE_BAND / f"{NAME}.par").read_text().splitlines()[:15]
    lines += ["DMJUMP -fe low 2e-3 1", "DMJUMP -fe high -1e-3", "DMEFAC -f dishA 1.3"]
    lines += ["DMEQUAD -f dishA 1e-4"]
    for number in range(1, 7):
        start = 54700 + 300 * number
        lines += [f"DMX_{number:04} {number}e-4 1", f"DMXR1_{number:04} {start}"]
        lines += [f"DMXR2_{number:04} {start + 299}"]
    tim = "FORMAT 1\n"
    for row in range(36):
        band = ("800", "low") if row % 2 else ("1400", "high")
        tim += f"toa {band[0]} {55010 + 50 * row}.5 1 @ -f dishA -fe {band[1]} "
        tim += f"-pp_dm 0.001 -pp_dme {1 + row % 3}e-4\n"
    folder = write_pair(tmp_path_factory.mktemp("jumps"), "\n".join(lines) + "\n", tim, NAME)
    (psr,) = fg.load_array(folder, clock_dir=clocks)
    psr.make_ideal()
    return psr


@pytest.fixture(scope="module")
def real():
    pytest.importorskip("pint.toa", reason="the pint extra is not installed")
    with pytest.warns(fg.FakeptaGWBWarning, match="stands in"):
        folder = REAL_DATA / "partim" / "ng12p5_wideband"
        return fg.load_array(folder, clock_dir=REAL_DATA / "clock")[0]


def with_twin(psr):
    (twin,) = fg.copy_array([psr])
    twin.name = "twin"
    twin.update_position(1.0, 2.0)
    return [psr, twin]


def assert_fit_is_pints(mock, folder, clocks):
    from pint.fitter import WidebandTOAFitter

    fg.save_array([mock], folder, format="partim")
    mock.fit_timing_model()
    with in_pint(folder, mock.name, clocks) as (model, toas):
        fitter = WidebandTOAFitter(toas, model)
        fitter.fit_toas(maxiter=2)
        assert_close(fitter.resids.toa.time_resids.to_value("s"), mock.residuals, 2e-2)
        assert_close(fitter.resids.dm.resids.value, mock.dm_residuals, 2e-3)
        np.testing.assert_allclose(model.scaled_dm_uncertainty(toas).value, mock.dm_errors)


def test_one_band_keeps_its_residuals_through_the_fit(one_band):
    one_band.make_ideal()
    simulation = fg.Simulation([one_band], post_fit=True)
    residuals, dms = simulation.residuals(2000, 1)[0], simulation.dm_residuals(2000, 1)[0]
    chi_squared = np.sum((residuals / 1e-6) ** 2) + np.sum((dms / 2e-5) ** 2)
    assert_unit_chi_squared(chi_squared, 2000 * (24 - 15))
    assert 0.7e-6 < residuals.std() < 1e-6
    total = fg.analysis.term_table(simulation).terms[0].post_fit_rms
    assert total == pytest.approx(np.sqrt(np.trace(simulation.covariance(0)) / 12))


@pytest.mark.parametrize("values", [None, {"efac": 1.0} | KEYS], ids=["par file", "dictionary"])
def test_the_fit_is_pints(with_jumps, values, clocks, tmp_path):
    noise = signals.SolarWindNoise(log10_A=-6.5, gamma=2, name="wind")
    (mock,) = fg.mock_array([with_jumps], noise, noisedict=values, rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="No par line"):
        assert_fit_is_pints(mock, tmp_path / "mock", clocks)


@needs_real_data
def test_the_fit_of_a_real_pulsar_is_pints(real, tmp_path):
    assert_fit_is_pints(fg.copy_array([real])[0], tmp_path / "mock", REAL_DATA / "clock")


@needs_real_data
def test_the_statistic_of_a_real_pulsar(real):
    sigma = OptimalStatistic(with_twin(real), BACKGROUND).draw(1, 0).sigma[0]
    assert sigma == pytest.approx(1.88e-29, rel=0.01, abs=0)


def test_the_statistic_equals_dense_algebra():
    psrs = wideband_array()
    noise = signals.DMNoise(**LAW, components=5)
    mock = fg.mock_array(psrs, [BACKGROUND, noise], noisedict={"efac": 1.0} | KEYS, rng=1)
    span = np.ptp(psrs[0].toas)
    f = np.arange(1, 6) / span
    X, Z = [], []
    for psr in mock:
        phases = 2 * np.pi * np.outer(psr.toas, f)
        F = np.hstack([np.cos(phases), np.sin(phases)])
        F = np.vstack([F, 0 * F]) * np.tile(np.sqrt(power_law(f, -14.6) / span), 2)
        both = np.vstack([np.eye(len(psr.toas)), np.diag(as_dm(psr, 1.0))])
        errors = 1.5 * np.hypot(psr.flags["pp_dme"].astype(float), 10**-3.7)
        errors = np.append(psr.toaerrs, errors)
        P = both @ noise.covariance(psr) @ both.T + np.diag(errors**2) + F @ F.T
        M = np.vstack([psr.Mmat, as_dm(psr, psr.Mmat.T).T * (np.arange(psr.Mmat.shape[1]) > 4)])
        M /= errors[:, None]
        left = np.linalg.svd(M / np.linalg.norm(M, axis=0))[0][:, M.shape[1] :] / errors[:, None]
        inverse = left @ np.linalg.solve(left.T @ P @ left, left.T)
        X.append(F.T @ inverse @ np.append(psr.residuals, psr.dm_residuals))
        Z.append(F.T @ inverse @ F)
    found = OptimalStatistic(mock, BACKGROUND, components=5).measure(mock)
    assert found.rho[0] == pytest.approx(10**-29.2 * X[0] @ X[1] / np.sum(Z[0] * Z[1]), 1e-6, 0)


def test_a_batch_needs_its_dms_for_the_full_statistic():
    psrs = wideband_array(3)
    simulation, statistic = fg.Simulation(psrs, BACKGROUND), OptimalStatistic(psrs, BACKGROUND)
    batch, dms = simulation.residuals(3000, 1), simulation.dm_residuals(3000, 1)
    found, drawn = statistic.measure(batch, dms), statistic.draw(3000, 2)
    assert found.snr[0] == pytest.approx(statistic.measure(simulation.mock(1)).snr)
    assert abs(found.snr.mean() - drawn.snr.mean()) < 4.5 * drawn.snr.std() * np.sqrt(2 / 3000)
    with pytest.warns(fg.FakeptaGWBWarning, match="TOAs alone"):
        alone = statistic.measure(batch)
    for psr in psrs:
        del psr.flags["pp_dm"]
    np.testing.assert_allclose(alone.snr, OptimalStatistic(psrs, BACKGROUND).measure(batch).snr)
    assert alone.error > found.error


def test_a_forecast_counts_the_measurements():
    psrs = wideband_array(3, subbands=1)
    result = fg.analysis.forecast(psrs, BACKGROUND, years=2, step=20, count=10, rng=0)
    span = result.mjd[-1] * 86400 - psrs[0].toas.min()
    longer = OptimalStatistic(fg.extend_array(psrs, years=2), BACKGROUND, Tspan=span)
    assert result.expected_snr[-1] == pytest.approx(longer.expected_snr(), rel=1e-3)
    assert longer.expected_snr() > 0.01


@pytest.mark.parametrize("extended", [False, True])
def test_likelihoods_are_those_of_enterprises_wideband_model(enterprise, extended, tmp_path):
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils
    from enterprise.signals.white_signals import MeasurementNoise

    psrs = fg.copy_array(wideband_array(1), {"efac": 1.0} | KEYS)
    psrs = fg.extend_array(psrs, years=3) if extended else psrs
    mock = fg.mock_array(psrs, fg.Background(**LAW), method="periodic", components=6, rng=1)
    folder = fg.save_array(mock, tmp_path / "mock")
    fixed, by_backend = parameter.Constant, selections.Selection(selections.by_backend)
    by_frontend = selections.Selection(selections.by_frontend)
    model = gp_signals.WidebandTimingModel(fixed(), fixed(), fixed(), by_backend, by_frontend)
    model += MeasurementNoise(fixed(), selection=by_backend)
    free = {key: parameter.Uniform(-20, 20)(f"gw_{key}") for key in LAW}
    model += gp_signals.FourierBasisGP(utils.powerlaw(**free), components=6)
    theirs = signal_base.PTA([model(FeatherPulsar.read_feather(next(folder.glob("*.feather"))))])
    theirs.set_default_params(json.loads((folder / "noisedict.json").read_text()))
    points = [{"gw_log10_A": a, "gw_gamma": g} for a, g in ((-13.3, 3), (-14, 4), (-12.5, 2))]
    ours, expected = (
        np.diff([pta.get_lnlikelihood(point) for point in points])
        for pta in (fg.enterprise_model(mock, orf="curn"), theirs)
    )
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


def sweep(toas, freqs, other=0.0):
    dispersive = 1e-6 * np.sin(toas / 1e7) * (1400 / freqs) ** 2
    return dispersive + other * (np.cos(toas / 3e7) + (1400 / freqs) ** 4.4)


@dataclass(frozen=True)
class RandomSweep(signals.Signal):
    def delay(self, psr, rng):
        return 1e-6 * rng.exponential(size=len(psr.toas)) * (1400 / psr.freqs) ** 2


@pytest.mark.parametrize(
    "signal",
    [
        signals.SolarWindNoise(log10_A=-6, gamma=2, name="renamed"),
        signals.SolarWind(n_earth=5),
        signals.ChromaticNoise(idx=2, freqf=700, **LAW),
        signals.BandNoise(1000, 1400, idx=2, **LAW),
        signals.Deterministic(sweep, name="sweep"),
        RandomSweep(),
    ],
    ids=lambda signal: signal.name,
)
def test_a_dispersive_signal_is_in_the_measurements(signal):
    (mock,) = fg.mock_array(wideband_array(1), signal, white="none", rng=1)
    assert_close(mock.dm_residuals, as_dm(mock, mock.residuals), 1e-8)
    mock.remove_signal(signal.name)
    assert np.abs(mock.dm_residuals).max() < 1e-13


def test_only_the_dispersive_part_is_in_them():
    others = [signals.ChromaticNoise(**LAW), signals.RedNoise(name="gp_sw", **LAW), BACKGROUND]
    mixed = signals.Deterministic(sweep, name="sweep", other=1e-6)
    (mock,) = fg.mock_array(wideband_array(1), [mixed, *others], white="none", rng=1)
    assert_close(mock.dm_residuals, as_dm(mock, sweep(mock.toas, mock.freqs)), 1e-4)


def test_a_delay_of_unknown_shape_in_frequency_is_reported():
    ripple = signals.Deterministic(lambda freqs: 1e-6 * np.sin(freqs), name="ripple")
    with pytest.warns(fg.FakeptaGWBWarning, match="ripple is no sum"):
        fg.mock_array(wideband_array(1), ripple, rng=1)


@pytest.mark.parametrize("form", ["feather", "partim"])
def test_signals_added_to_real_data_are_in_the_saved_measurements(form, clocks, tmp_path):
    (psr,) = fg.load_array(ONE_BAND, clock_dir=clocks)
    before = psr.dm_residuals
    psr.add_dm_noise(rng=1, **LAW)
    psr.add_deterministic(sweep, freqs=psr.freqs)
    fg.add_common_correlated_noise([psr], idx=2, rng=1, **LAW)
    folder = fg.save_array([psr], tmp_path / "saved", format=form)
    (again,) = fg.load_array(folder, clock_dir=clocks)
    assert_close(again.dm_residuals - before, as_dm(psr, psr.reconstruct_signal()), 1e-8)


def test_the_par_files_values_are_in_the_dictionary(with_jumps, clocks, tmp_path):
    expected = {"dishA_dmefac": 1.3, "dishA_log10_dmequad": -4.0}
    expected |= {"low_dmjump": 2e-3, "high_dmjump": -1e-3}
    mock = fg.mock_array([with_jumps], noisedict={"efac": 1.0}, rng=1)
    for form in ("feather", "partim"):
        folder = fg.save_array(mock, tmp_path / form, format=form)
        saved = json.loads((folder / "noisedict.json").read_text())
        assert {key: saved[f"{NAME}_{key}"] for key in expected} == pytest.approx(expected)
    from_par = fg.load_array(tmp_path / "partim", clock_dir=clocks)[0].noisedict
    assert {key: from_par[f"{NAME}_{key}"] for key in expected} == pytest.approx(expected)
    assert not fg.unused_noise(mock, saved)


def test_keys_for_no_wideband_toa_are_reported(psrs):
    assert "wideband" in fg.unused_noise(psrs, {"dmefac": 2.0})["dmefac"]
    assert list(fg.unused_noise(wideband_array(), KEYS | {"x_dmjump": 1.0})) == ["x_dmjump"]
    with pytest.raises(fg.InputError, match="log10 of a DM"):
        fg.copy_array(wideband_array(), {"efac": 1.0, "log10_dmequad": 1e-4})


def test_jumps_and_errors_carry_on(with_jumps, tmp_path):
    extended = fg.extend_array([with_jumps], years=2)[0]
    for psr in (extended, fg.average_epochs([with_jumps])[0]):
        (psr,) = fg.load_array(fg.save_array([psr], tmp_path / "saved", overwrite=True))
        stated = psr.flags["pp_dme"].astype(float)
        np.testing.assert_allclose(psr.dm_errors, 1.3 * np.hypot(stated, 1e-4))
        jumps = np.where(psr.flags["fe"] == "low", 2e-3, -1e-3)
        assert np.abs(psr.flags["pp_dm"].astype(float) + jumps)[:36].max() < 6.01e-4
        assert np.abs(psr.dm_residuals).max() < 1e-15 and "DMJUMP1" in psr.fitpars
        psr.flags["pp_dm"] = psr.flags["pp_dm"].astype(float) + 0.01 * (psr.flags["fe"] == "low")
        psr.fit_timing_model()
        assert np.abs(psr.dm_residuals).max() < 1e-12


def test_an_average_keeps_the_information():
    psrs = fg.copy_array(wideband_array(subbands=4), {"efac": 1.0} | KEYS | {"low_dmjump": 3e-3})
    (mock, _) = fg.mock_array(psrs, signals.DMNoise(**LAW), rng=1)
    (averaged,) = fg.average_epochs([mock], subbands=1)
    weights = mock.dm_errors.reshape(-1, 4) ** -2.0
    np.testing.assert_allclose(averaged.dm_errors, weights.sum(axis=1) ** -0.5)
    expected = np.average(mock.dm_residuals.reshape(-1, 4), 1, weights)
    assert_close(averaged.dm_residuals, expected, 1e-9)
    averaged.remove_signal(["dm_gp", "white_noise"])
    assert np.abs(averaged.dm_residuals).max() < 1e-12


def test_some_toas_may_lack_a_measurement(tmp_path):
    psrs = wideband_array(subbands=1)
    psrs[0].flags["pp_dm"][:3] = ""
    mock = fg.mock_array(psrs, BACKGROUND, post_fit=True, rng=1)
    assert np.abs(mock[0].residuals[:3]).max() < 1e-15 < np.abs(mock[0].residuals[3:]).min()
    again = fg.load_array(fg.save_array(mock, tmp_path / "feather"))
    assert np.isnan(again[0].dm_errors[:3]).all()
    np.testing.assert_array_equal(again[0].dm_residuals, mock[0].dm_residuals)
    cut = fg.slice_array(mock[:1], psrs[0].toas[3] / 86400) + mock[1:]
    options = {"Tspan": np.ptp(psrs[1].toas), "components": 5}
    whole, part = (OptimalStatistic(a, BACKGROUND, **options).measure(a).snr for a in (mock, cut))
    assert whole == pytest.approx(part)
    with pytest.warns(fg.FakeptaGWBWarning, match="Only some TOAs"):
        fg.save_array(mock, tmp_path / "partim", format="partim")


def test_a_synthetic_pulsar_keeps_them_in_par_and_tim_files(clocks, tmp_path):
    (mock,) = fg.mock_array(wideband_array(1), noisedict={"efac": 1.0} | KEYS, rng=1)
    folder = fg.save_array([mock], tmp_path / "mock", format="partim")
    (again,) = fg.load_array(folder, clock_dir=clocks)
    assert_close(np.sort(again.dm_residuals), np.sort(mock.dm_residuals), 1e-9)
    assert_close(np.sort(again.dm_errors), np.sort(mock.dm_errors), 1e-9)


def test_columns_are_known_without_their_names():
    (named,) = fg.mock_array(wideband_array(1), rng=1)
    (unnamed,) = fg.copy_array([named])
    unnamed.fitpars, unnamed.Mmat = [], unnamed.Mmat / DISPERSION
    for psr in (named, unnamed):
        psr.fit_timing_model()
    assert_close(unnamed.residuals, named.residuals, 1e-8)
