"""PINT finds a mock's residuals and noise values in the files that are written."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from helpers import DAY, assert_close, assert_unit_chi_squared, simple_pulsar
from release_files import (
    AFTER_LEAP,
    NAME,
    SIMPLE,
    in_pint,
    misfit,
    par_lines,
    simple_tim,
    with_residuals,
    write_pair,
)

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.cli.main import main
from fakepta_gwb.io import partim
from fakepta_gwb.io.folders import RUN_HEADING
from fakepta_gwb.pulsars import state

NANOSECOND = 1e-9
NOISE = {"efac": 1.3, "log10_tnequad": -6.8, "log10_ecorr": -6.9}
NOISE |= {"red_noise_log10_A": -13.5, "red_noise_gamma": 3.0, "red_components": 7}
NOISE |= {"dm_gp_log10_A": -13.2, "dm_gp_gamma": 2.0, "dm_gp_components": 9}


def save(psrs, tmp_path, **options):
    return fg.save_array(psrs, tmp_path / "mock", format="partim", **options)


def fit(model, toas):
    from pint.fitter import WLSFitter

    fitter = WLSFitter(toas, model)
    fitter.fit_toas()
    return fitter.resids.time_resids.to_value("s")


def keep_rows(psr, rows):
    size = len(psr.toas)
    vars(psr).update(
        {k: v[rows] for k, v in vars(psr).items() if getattr(v, "shape", ())[:1] == (size,)}
    )
    for held in (psr.flags, psr.extra_columns):
        held.update({name: values[rows] for name, values in held.items()})
    state.change_rows(psr, lambda values: values[rows])


def test_pint_finds_and_fits_a_mock_that_went_through_feather(loaded, clocks, tmp_path):
    (again,) = fg.load_array(fg.save_array([loaded], tmp_path / "feather"))
    mock = with_residuals(again, 1e-4)
    with in_pint(save([mock], tmp_path), NAME, clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND
        mock.noisedict.clear()
        mock.fit_timing_model()
        assert_close(fit(model, toas), mock.residuals, 1e-2)  # PINT's fit is not linear
    assert "TRACK -2" not in par_lines(tmp_path / "mock")


def test_enterprise_reads_the_same_pulsar(loaded, clocks, tmp_path, enterprise):
    from enterprise.pulsar import Pulsar

    mock = with_residuals(loaded, 1e-4)
    with in_pint(save([mock], tmp_path), NAME, clocks):
        files = [str(tmp_path / "mock" / f"{NAME}.{kind}") for kind in ("par", "tim")]
        theirs = Pulsar(*files, timing_package="pint")
    rows = theirs.iisort
    assert np.std(theirs.residuals[rows] - mock.residuals) < NANOSECOND
    assert np.abs(theirs.toas[rows] - mock.toas).max() < 1 / 300
    np.testing.assert_allclose(theirs.freqs[rows], mock.freqs, rtol=1e-11)
    np.testing.assert_allclose(theirs.sunssb[rows, :3], mock.sunssb[:, :3], atol=1e-6)
    np.testing.assert_array_equal(theirs.backend_flags[rows], mock.backend_flags)


def test_residuals_of_many_turns_and_across_a_leap_second(loaded, clocks, tmp_path):
    mock = with_residuals(loaded, 0.02)
    near = np.abs(mock.stoas - AFTER_LEAP * DAY) < 2
    mock.residuals[near] = 0.05 * np.sign(AFTER_LEAP * DAY - mock.stoas[near])
    with in_pint(save([mock], tmp_path), NAME, clocks) as (model, toas):
        assert near.sum() == 2 and misfit(model, toas, mock) < NANOSECOND
    assert "TRACK -2" in par_lines(tmp_path / "mock")


def test_a_residual_beyond_the_linear_range_is_reported(loaded, tmp_path):
    with pytest.raises(fg.FakeptaGWBWarning, match="more than 1 ns off"):
        save([with_residuals(loaded, 5.0)], tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_no_line_opens_like_a_comment_or_a_command(loaded, tmp_path):
    lines = (save([loaded], tmp_path) / f"{NAME}.tim").read_text().splitlines()[3:]
    expected = {"toa_time.ar", "toa_x", "toa_Cal.ar", "toa_I.ar", "c01.ar", "before", "after"}
    assert {line.partition(" ")[0] for line in lines} == expected
    assert not {"-name", "-clkcorr", "-format"} & {w for line in lines for w in line.split()}
    assert {len(line.split()[2]) for line in lines} == {5 + 1 + 17}


def test_chosen_rows_with_new_errors_can_be_fitted(loaded, clocks, tmp_path):
    mock = with_residuals(loaded, 1e-5)
    keep_rows(mock, np.flatnonzero((mock.stoas < 57500 * DAY) & (mock.flags["j"] != "B"))[::-1])
    mock.toaerrs = mock.toaerrs / 4
    with in_pint(save([mock], tmp_path), NAME, clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND
        assert {"JUMP1", "DMX_0001"} <= set(model.free_params)
        assert not {"JUMP2", "DMX_0002"} & set(model.free_params)
        assert model.NTOA.value == len(fit(model, toas)) == len(mock.toas)
        errors = mock.toaerrs[np.argsort(mock.toas, kind="stable")]
        np.testing.assert_allclose(toas.get_errors().to_value("s"), errors)


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda psr: np.add(psr.toas, 1.0, out=psr.toas), "have changed"),
        (lambda psr: psr.freqs.fill(1400), "have changed"),
        (lambda psr: psr.backend_flags.fill("low"), "have changed"),
        (lambda psr: psr.extra_columns.update(partim_day=np.zeros(3)), "have changed"),
        (lambda psr: psr.extra_columns.clear(), "extended or averaged"),
        (lambda psr: psr.update_position(1.0, 2.0), "has moved"),
        (lambda psr: psr.toaerrs.fill(0), "not above zero"),
    ],
)
def test_a_changed_pulsar_is_refused(loaded, tmp_path, change, cause):
    (psr,) = fg.copy_array([loaded])
    partim.check_writable([psr])
    change(psr)
    for attempt in (partim.check_writable, lambda psrs: save(psrs, tmp_path)):
        with pytest.raises(fg.InputError, match=cause):
            attempt([psr])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("start, spin, size", [(53000, 200, 1e-4), (0, 641.928222127, 0.1)])
def test_pint_finds_and_fits_a_synthetic_pulsar(clocks, tmp_path, start, spin, size):
    toas = (start + np.linspace(0, 7000, 40)) * DAY
    psr = simple_pulsar(toas, name="P1", tm_params={"F0": (spin, 0)}, backends=["a b", "c#"])
    psr.flags |= {"to": np.full(80, "1e-3"), "padd": np.arange(80) / 99, "obs": np.full(80, "\nx")}
    mock = with_residuals(psr, size)
    with in_pint(save([mock], tmp_path), "P1", clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND
        assert np.abs(model.ssb_to_psb_xyz_ICRS().value - psr.pos).max() < 1e-11
        assert np.abs(toas.get_mjds().value - psr.toas / DAY - (53000 - start)).max() < 0.5 / DAY
        assert set(toas["f"]) == {"a%20b", "c%23"}
        assert np.std(fit(model, toas)) < np.std(mock.residuals)


def test_an_array_near_time_zero_moves_as_one(tmp_path):
    psrs = [simple_pulsar(DAY * np.arange(day, 900.0), name=f"P{day}") for day in (0, 400)]
    folder = save(psrs, tmp_path)
    starts = [(folder / f"{psr.name}.tim").read_text().split("\n")[3].split()[2] for psr in psrs]
    assert [float(start) for start in starts] == [53000, 53400]


def test_synthetic_pulsars_are_written_without_pint(tmp_path):
    script = (
        "import sys; sys.modules['pint'] = None; import fakepta_gwb as fg; "
        "fg.save_array(fg.make_array(2, rng=0), sys.argv[1], format='partim')"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "mock"], check=True)
    assert len(list(tmp_path.glob("mock/*.par"))) == len(list(tmp_path.glob("mock/*.tim"))) == 2


@pytest.mark.filterwarnings("ignore:The delays of .* depend on the radio frequency")
def test_pint_and_this_package_read_the_injected_noise(clocks, tmp_path):
    psrs = fg.make_array(1, cadence=200, subbands=3, rng=0)
    simulation = fg.Simulation(psrs, noisedict=NOISE)
    (mock,) = simulation.mock(rng=1)
    folder, expected = save([mock], tmp_path), simulation.covariance(0)
    assert not any(line.startswith(("TNDM", "TNEQ")) for line in par_lines(folder, mock.name))
    with in_pint(folder, mock.name, clocks) as (model, toas):
        assert_close(model.toa_covariance_matrix(toas), expected, 1e-4)
    (again,) = fg.load_array(folder, clock_dir=clocks)
    found, made = (psr.residuals[np.argsort(psr.freqs)] for psr in (again, mock))
    assert np.std(found - made) < NANOSECOND
    assert again.noisedict[f"{mock.name}_dm_gp_log10_A"] == NOISE["dm_gp_log10_A"]
    again.make_ideal()
    rows = np.argsort(again.freqs)[np.argsort(np.argsort(mock.freqs))]  # sub-bands tie in time
    assert_close(fg.Simulation([again]).covariance(0)[np.ix_(rows, rows)], expected, 1e-6)


@pytest.mark.filterwarnings("ignore:The delays of .* depend on the radio frequency")
def test_noise_that_no_line_holds_is_named(tmp_path):
    psrs = fg.make_array(1, cadence=200, subbands=3, rng=0)
    law = {"log10_A": -14.0, "gamma": 3.0}
    more = [signals.ChromaticNoise(**law), signals.BandNoise(0, 1300, **law), fg.Background(**law)]
    (mock,) = fg.mock_array(psrs, more, noisedict=NOISE, rng=1)
    with pytest.warns(fg.FakeptaGWBWarning, match="_band_noise, .*_dm_gp to both"):
        lines = par_lines(save([mock], tmp_path), mock.name)
    assert {"TNChromIdx 4.0", "# TNDMAmp -13.2", "# Also in the TOAs: gw_common"} <= set(lines)
    assert any(line.startswith("#") and line.endswith("band_noise, dm_gp") for line in lines)


def test_only_injected_noise_is_written(loaded, tmp_path):
    (blank,) = fg.copy_array([loaded])
    blank.make_ideal()
    lines = par_lines(save(fg.mock_array([blank], red="none", rng=1), tmp_path))
    assert {line for line in lines if line.startswith(("T2E", "TN"))} == {
        *("T2EFAC -group high 0.8", "T2EFAC -group low 1.5", "T2EQUAD -group low 0.3")
    }


@pytest.mark.filterwarnings("ignore:The delays of .* depend on the radio frequency")
def test_wideband_mocks_measure_their_own_dm(clocks, tmp_path):
    from pint.residuals import WidebandDMResiduals

    count, error = 80, 2e-5
    tim = "".join(
        f"toa 1400 {55000 + 20 * i}.5 1 @ -f a -pp_dm 77.7 -pp_dme 1e-5\n" for i in range(count)
    )
    par = SIMPLE + "DM1 1e-3\nDMEPOCH 56000\nDMJUMP -f a 0.01\nDMEFAC -f a 2\nEFAC -f a 1\n"
    (psr,) = fg.load_array(write_pair(tmp_path / "in", par, tim), clock_dir=clocks)
    assert "-pp_dm 77.7000" in (save([psr], tmp_path) / f"{psr.name}.tim").read_text()
    psr.make_ideal()
    (mock,) = fg.mock_array([psr], signals.DMNoise(log10_A=-12, gamma=3), rng=1)
    injected = mock.reconstruct_signal("dm_gp") * 2.41e-4 * mock.freqs**2
    with in_pint(save([mock], tmp_path, overwrite=True), psr.name, clocks) as (model, toas):
        found = WidebandDMResiduals(toas, model, subtract_mean=False).resids.value
        assert model.scaled_dm_uncertainty(toas).value == pytest.approx(error)
        measured = toas.get_dms().value
    assert np.std(injected) > 20 * error
    assert_unit_chi_squared(np.sum(((found - injected) / error) ** 2), count)
    (again,) = fg.load_array(fg.save_array([mock], tmp_path / "feather"))
    np.testing.assert_array_equal(again.flags["pp_dm"].astype(float), measured)
    assert "77.7" not in mock.flags["pp_dm"]


def test_a_real_pulsar_with_no_par_file_is_reported(loaded, tmp_path):
    (psr,) = fg.copy_array([loaded])
    del psr.extra_metadata["partim"]
    with pytest.warns(fg.FakeptaGWBWarning, match="barycentric TOAs"):
        assert "TZRSITE @" in par_lines(save([psr], tmp_path))


def test_overwrite_replaces_only_files_written_here(psrs, tmp_path):
    folder = save(psrs, tmp_path)
    fg.save_array(psrs, folder, overwrite=True)
    save(psrs[:1], tmp_path, overwrite=True)
    assert sorted(file.suffix for file in folder.iterdir()) == [".json", ".par", ".tim"]
    (folder / f"{psrs[0].name}.tim").write_text(simple_tim())
    with pytest.raises(fg.OutputExistsError, match=r"\.tim"):
        save(psrs, tmp_path, overwrite=True)


def test_the_commands_from_a_release_to_an_exported_mock(clocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_pair(tmp_path / "release", SIMPLE + "EFAC -f a 1.5\n", simple_tim(flags="-f a"))
    timing, name = ["--clock-dir", str(clocks)], "J0101+0101"
    simulate = ["simulate", "--seed", "1", "--format", "partim", "--array"]
    assert main([*simulate, "release", *timing, "--out", "direct"]) == 0
    assert main(["convert", "release", *timing]) == 0
    assert main([*simulate, "release_feather", "--out", "converted"]) == 0
    for file in (f"{name}.par", f"{name}.tim"):
        assert (tmp_path / "direct" / file).read_text() == (
            tmp_path / "converted" / file
        ).read_text()
    assert "T2EFAC -f a 1.5" in par_lines(tmp_path / "direct", name)
    assert main(["ensemble", "--array", "release_feather", "--count", "2", "--bins", "2"]) == 0
    assert main(["export", "ensemble.zarr", "1", "--format", "partim"]) == 0
    with in_pint(tmp_path / "realisation_1", name, clocks) as (model, toas):
        (expected,) = fg.ensemble.Ensemble("ensemble.zarr").pulsars(1)
        assert misfit(model, toas, expected) < NANOSECOND < np.std(expected.residuals) / 30
    write_pair(tmp_path / "release", tim="INCLUDE absent.tim")
    assert main([*simulate, "release", *timing, "--out", "broken"]) == 2
    assert "0101.tim, line 1" in capsys.readouterr().err and not (tmp_path / "broken").exists()


def test_a_slice_can_be_fitted_but_an_extension_is_refused(loaded, clocks, tmp_path):
    (part,) = fg.slice_array([with_residuals(loaded, 1e-5)], 56400, 58000)
    with in_pint(save([part], tmp_path), NAME, clocks) as (model, toas):
        assert misfit(model, toas, part) < NANOSECOND
        assert model.DMX_0001.frozen and model.START.value > 56400
        assert len(fit(model, toas)) == len(part.toas) < len(loaded.toas)
    blank = with_residuals(loaded, 0.0)
    blank.make_ideal()
    for changed in (fg.extend_array([blank], years=2), fg.average_epochs([blank])):
        with pytest.raises(fg.InputError, match="extended or averaged"):
            partim.check_writable(changed)


@pytest.mark.parametrize("form", ["feather", "partim"])
def test_binaries_are_listed_in_either_format(psrs, tmp_path, form):
    angles = dict.fromkeys(("cos_gwtheta", "gwphi", "cos_inc", "psi", "phase0"), 0.3)
    source = signals.Binary(log10_fgw=-8, log10_h=-14, log10_mc=9, **angles)
    folder = fg.save_array(fg.mock_array(psrs, source, rng=1), tmp_path / "mock", format=form)
    assert len((folder / "binaries.csv").read_text().splitlines()) == 2
    fg.save_array(psrs, folder, format=form, overwrite=True)
    assert not (folder / "binaries.csv").exists()


def test_a_forecast_counts_as_ours_only_beside_our_run_file(psrs, tmp_path):
    (folder := tmp_path / "mock").mkdir()
    for name in ("forecast.csv", "forecast.png", "run.toml"):
        (folder / name).write_text("seed = 1")
    with pytest.raises(fg.OutputExistsError):
        save(psrs, tmp_path, overwrite=True)
    (folder / "run.toml").write_text(RUN_HEADING)
    assert not (save(psrs, tmp_path, overwrite=True) / "forecast.csv").exists()


def test_kept_residuals_are_the_real_toas_moved_by_the_signal(loaded, clocks, tmp_path):
    drift = fg.signals.Deterministic(lambda toas: 1e-5 * np.sin(toas / 3e7), name="drift")
    (mock,) = fg.mock_array([loaded], drift, keep_residuals=True)
    with warnings.catch_warnings(action="ignore"):
        folder = fg.save_array([mock], tmp_path / "out", format="partim")
        (again,) = fg.load_array(folder, clock_dir=clocks)
    moved = again.residuals - loaded.residuals - mock.reconstruct_signal("drift")
    assert np.std(moved) < 1e-9
