"""Mocks that PINT has to time when they are written: at a real site, or after an extension."""

import numpy as np
import pytest
from release_files import NAME, SIMPLE, in_pint, misfit, par_lines, with_residuals, write_pair

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main
from fakepta_gwb.io import partim

NANOSECOND = 1e-9
DM_NOISE = fg.signals.DMNoise(log10_A=-13, gamma=3)


@pytest.fixture(scope="module")
def synthetic():
    return fg.mock_array(fg.make_array(1, Tobs=8, ntoas=25, subbands=2, rng=1), DM_NOISE, rng=1)[0]


def save(psr, folder, **options):
    return fg.save_array([psr], folder / "mock", format="partim", **options)


def ideal(psr):
    (copy,) = fg.copy_array([psr])
    copy.make_ideal()
    return copy


@pytest.mark.parametrize("site, written", [("geocentre", "coe"), ("PKS", "parkes")])
def test_pint_finds_a_synthetic_pulsar_at_a_site(synthetic, site, written, clocks, tmp_path):
    mock = with_residuals(synthetic, 1e-4)
    folder = save(mock, tmp_path, site=site, clock_dir=clocks)
    assert (folder / f"{mock.name}.tim").read_text().split("\n")[3].split()[4] == written
    with in_pint(folder, mock.name, clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND
        assert set(model.free_params) == {"RAJ", "DECJ", "F0", "F1", "DM", "DM1", "DM2"}
        matrix = model.designmatrix(toas)[0]
        assert np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0)) == 8
        # At the barycentre the TOAs are the mock's, to within a turn, and so are the frequencies.
        assert np.abs(model.get_barycentric_toas(toas).value * 86400 - mock.toas).max() < 1 / 200
        np.testing.assert_allclose(model.barycentric_radio_freq(toas).value, mock.freqs, rtol=1e-7)


def test_at_the_barycentre_dm_is_fixed_and_a_chromatic_signal_warns(synthetic, tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match=r"dm_gp depend on the radio frequency.*--site"):
        lines = par_lines(save(synthetic, tmp_path), synthetic.name)
    stated = {"DM 0 0", "NE_SW 0", "CLK TT(TAI)", "CORRECT_TROPOSPHERE N", "PLANET_SHAPIRO N"}
    assert stated <= set(lines)


def test_bad_sites_are_refused_before_anything_is_written(synthetic, clocks, tmp_path):
    with pytest.raises(fg.InputError, match=r"no site 'parks'.*parkes"):
        save(synthetic, tmp_path, site="parks")
    with pytest.raises(fg.MissingFileError, match=r"the site gbt needs the clock file"):
        partim.check_writable([synthetic], site="gbt", clock_dir=clocks)
    with pytest.raises(fg.InputError, match="are for format='partim'"):
        fg.save_array([synthetic], tmp_path / "mock", site="geocentre")
    assert list(tmp_path.iterdir()) == []


def test_an_extension_keeps_its_model_and_sites_through_feather(loaded, clocks, tmp_path):
    longer = fg.extend_array(fg.extend_array([ideal(loaded)], years=2), years=1, cadence=150)
    mock = with_residuals(fg.load_array(fg.save_array(longer, tmp_path / "feather"))[0], 1e-5)
    with pytest.raises(fg.InputError, match="Give clock_dir"):
        save(mock, tmp_path)
    with in_pint(save(mock, tmp_path, clock_dir=clocks), NAME, clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND
        assert list(toas.get_obss()) == list(mock.telescope)
        assert model.BINARY.value == "ELL1" and len(mock.toas) > len(loaded.toas)
        matrix, names, _ = model.designmatrix(toas)
    assert set(names) == set(mock.fitpars)
    for name in set(names) - set(loaded.fitpars):  # the new DMX windows
        in_mock = mock.Mmat[:, mock.fitpars.index(name)] != 0
        np.testing.assert_array_equal(matrix[:, names.index(name)] != 0, in_mock)

    mock.freqs[-1] += 1
    with pytest.raises(fg.InputError, match="have changed"):
        partim.check_writable([mock], clock_dir=clocks)


def test_an_extended_wideband_mock_keeps_its_dm_residuals(clocks, tmp_path):
    from pint.residuals import WidebandDMResiduals

    tim = "".join(f"t 1400 {55000 + 90 * i}.5 1 coe -pp_dm 10 -pp_dme 1e-5\n" for i in range(12))
    par = SIMPLE + "DM1 1e-3\nDMEPOCH 56000\n"
    (psr,) = fg.load_array(write_pair(tmp_path / "in", par, tim), clock_dir=clocks)
    (longer,) = fg.extend_array([ideal(psr)], years=3)
    with in_pint(save(longer, tmp_path, clock_dir=clocks), psr.name, clocks) as (model, toas):
        found = WidebandDMResiduals(toas, model, subtract_mean=False).resids.value
    assert len(found) > 12 and np.abs(found).max() < 1e-9


def test_an_averaged_pulsar_needs_a_site(loaded, clocks, tmp_path):
    mock = with_residuals(fg.average_epochs([ideal(loaded)])[0], 1e-5)
    with pytest.raises(fg.InputError, match="Give site"):
        save(mock, tmp_path, clock_dir=clocks)
    with pytest.warns(fg.FakeptaGWBWarning, match="plain timing model"):
        folder = save(mock, tmp_path, site="geocentre", clock_dir=clocks)
    with in_pint(folder, NAME, clocks) as (model, toas):
        assert misfit(model, toas, mock) < NANOSECOND


def test_simulate_and_export_take_a_site(clocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    array = ["--array", "ng15", "--pulsars", "J1857+0943", "--cadence", "400", "--seed", "1"]
    at_site = ["--format", "partim", "--site", "geocentre", "--clock-dir", str(clocks)]
    assert main(["simulate", *array, *at_site]) == 0
    assert main(["ensemble", *array, "--count", "1"]) == 0
    assert main(["export", "ensemble.zarr", "0", *at_site]) == 0
    for folder in ("mock", "realisation_0"):
        assert " coe " in (tmp_path / folder / "B1855+09.tim").read_text()
    assert 'site = "geocentre"' in (tmp_path / "mock" / "run.toml").read_text()
    assert main(["simulate", *array, "--site", "geocentre", "--out", "other"]) == 2
    assert "--site would have no effect" in capsys.readouterr().err


def test_new_windows_take_the_place_of_those_that_a_slice_cut_off(loaded, clocks, tmp_path):
    longer = fg.extend_array(fg.slice_array([ideal(loaded)], last_mjd=57000), years=3)
    with in_pint(save(longer[0], tmp_path, clock_dir=clocks), NAME, clocks) as (model, toas):
        matrix, names, _ = model.designmatrix(toas)
    assert set(names) == set(longer[0].fitpars) and "DMX_0002" not in names
    for name in [name for name in names if name.startswith("DMX")]:
        in_mock = longer[0].Mmat[:, longer[0].fitpars.index(name)] != 0
        np.testing.assert_array_equal(matrix[:, names.index(name)] != 0, in_mock)
