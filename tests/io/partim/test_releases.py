"""Folders as the public releases lay them out. The files in made_up/ imitate their faults."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from release_files import SIMPLE, par_lines, simple_tim, write_pair

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

MADE_UP = Path(__file__).parent / "made_up"
NAME = "J0412+2140"


@pytest.fixture
def load(clocks):
    return lambda path, **options: fg.load_array(MADE_UP / path, clock_dir=clocks, **options)


def covariance(psr, **options):
    psr.make_ideal()
    return fg.Simulation([psr], **options).covariance(0)


def test_two_data_sets_need_a_choice(load):
    with pytest.raises(fg.FileFormatError, match=re.escape("match='*.NB.*' or match='*.WB.*'")):
        load("narrow_and_wide")
    assert len(load("narrow_and_wide", match="*.WB.*")[0].toas) == 12
    assert len(load(f"narrow_and_wide/{NAME}.NB.par")[0].toas) == 24
    with pytest.raises(fg.MissingFileError, match="matches"):
        load("narrow_and_wide", match="*.XB.*")


def test_a_feather_file_does_not_hide_the_other_pulsar(load, tmp_path):
    folder = shutil.copytree(MADE_UP / "two_pulsars", tmp_path / "release")
    saved = fg.save_array(load(folder, pulsars=[NAME]), tmp_path / "saved")
    shutil.copy(saved / f"{NAME}.feather", folder)
    with pytest.warns(fg.FakeptaGWBWarning, match=r"J1530-0815\.par are not loaded"):
        assert len(load(folder)) == 1
    assert len(load(folder, match="*.par")) == 2


def test_chime_starts_a_name(load):
    assert len(load("chime_names")[0].toas) == 44


def test_toas_that_are_left_out_are_counted(load, tmp_path):
    hidden = simple_tim(count=2)
    tim = simple_tim() + hidden.replace("toa", "Crab") + "C " + simple_tim(count=1)
    tim += f"SKIP\n{hidden}NOSKIP\nEND\n{hidden}"
    with pytest.warns(fg.FakeptaGWBWarning) as caught:
        load(write_pair(tmp_path, SIMPLE, tim))
    texts = [str(warning.message) for warning in caught]
    for text, reason in zip(texts, ["starts with C", "after SKIP", "after END"], strict=True):
        assert text.startswith("2 lines of TOAs") and reason in text

    # For TEMPO2, a C glued on is the usual way to drop a TOA.
    load(write_pair(tmp_path, SIMPLE + "EPHVER 5\n", simple_tim() + hidden.replace("toa", "Crab")))


def test_one_pulsar_under_two_names(load):
    with pytest.warns(fg.FakeptaGWBWarning, match=r"B0409\+21 and J0412\+2140.*merge_arrays"):
        load("b_and_j")
    assert [psr.name for psr in load("b_and_j", pulsars=[NAME])] == [NAME]


def test_lines_that_pint_would_refuse_are_mended(load):
    assert len(load("line_twice")[0].toas) == 24
    (psr,) = load("dmx_from_two")
    assert [name for name in psr.fitpars if "DMX" in name] == ["DMX_0002", "DMX_0003"]


def test_global_white_noise_and_a_nested_dictionary(load):
    (psr,) = load("global_white")
    assert np.sqrt(np.diag(covariance(psr))) == pytest.approx(2.324e-6, rel=1e-3)
    expected = {"efac": 1.3, "log10_tnequad": -6.4}
    expected |= {"red_noise_log10_A": -13.7, "red_noise_gamma": 3.1}
    found = fg.read_noise(MADE_UP / "nested_noise.json")
    assert found == {f"{NAME}_{key}": value for key, value in expected.items()}


@pytest.mark.filterwarnings("ignore:.*has no EFAC")
def test_one_ecorr_line_gives_two_backends_one_offset(load, tmp_path):
    (psr,) = load("shared_ecorr")
    is_pair = (np.abs(psr.toas - psr.toas[0]) < 1) & (psr.backend_flags != psr.backend_flags[0])
    assert is_pair.any() and covariance(psr)[0, is_pair] == pytest.approx(9e-12, rel=1e-9, abs=0)
    folder = fg.save_array(fg.mock_array([psr], rng=1), tmp_path / "mock", format="partim")
    assert "TNECORR -B low 3" in par_lines(folder, NAME)


def test_a_line_that_selects_nothing_says_so(load, tmp_path):
    tim = simple_tim(flags="-f a -x_y 1", count=4) + simple_tim(flags="-f a", count=4)
    (psr,) = load(write_pair(tmp_path, SIMPLE + "T2EFAC -f b 2\nT2EFAC -x_y 1 2\n", tim))
    nothing, part = fg.unused_noise([psr]).values()
    assert nothing == "it selects no TOA" and "whole backends" in part


def test_one_error_lists_every_failure_and_the_rest_loads(load, tmp_path, capsys):
    def write(name, par="", tim=None):
        write_pair(tmp_path, SIMPLE.replace("J0101+0101", name) + par, tim, name)

    write("J0101+0101")
    write("J0202+0202", tim="nonsense\n")
    write("J0303+0303", par="BINARY ELL1\nPB 1\nA1 1\nTASC 56000\nEPS1 0\nEPS2 0\nSINI 2\n")
    write("J0404+0404", tim=simple_tim("gbt"))
    write("J0505+0505", tim=simple_tim("gbt"))
    write("J0606+0606")
    (tmp_path / "J0606+0606.tim").write_bytes(b"\0\1\2" * 99)
    with pytest.raises(fg.FileFormatError) as caught:
        load(tmp_path)
    causes = ["5 of the 6", r"0202\.tim, line 1", r"0303\.par, line 19", "site gbt", "site gbt"]
    causes += [r"0606\.tim: this is", r"pulsars=\['J0101\+0101'\]"]
    for line, cause in zip(str(caught.value).splitlines(), causes, strict=True):
        assert re.search(cause, line), line

    flags = ["--pulsars", "J0101+0101", "--clock-dir", str(tmp_path)]
    assert main(["noise", "--array", str(tmp_path), "--white", "paper", *flags]) == 0
    assert main(["convert", str(tmp_path), "--out", str(tmp_path / ".out"), *flags]) == 0
    assert "J0202" not in capsys.readouterr().out


def test_a_dmefac_that_selects_nothing_says_so(load, tmp_path):
    tim = simple_tim(flags="-f a -pp_dm 10 -pp_dme 1e-4")
    with pytest.warns(fg.FakeptaGWBWarning, match="DMEFAC or DMEQUAD selects no TOA"):
        load(write_pair(tmp_path, SIMPLE + "DMEFAC -f b 2\n", tim))


@pytest.mark.parametrize(
    "line, cause",
    [
        ("JUMP 1e-3 1", "JUMP must go on with"),
        ("RAJ 99:99", "must look like"),
        ("F0 0", "above zero"),
        ("KIN 1e999", "finite number"),
        ("PX 1,5", "PINT cannot time"),
        ("BINARY T2\nPB 1\nA1 1\nTASC 56000\nEPS1 0\nEPS2 0\nKOM 9\nKIN 9", "no BINARY model"),
    ],
)
def test_a_bad_par_line_is_named(load, tmp_path, line, cause):
    with pytest.raises(fg.FileFormatError, match=rf"0101\.par, line 13: .*{cause}"):
        load(write_pair(tmp_path, f"{SIMPLE}{line}\n"))


OTHER = SIMPLE.replace("J0101+0101", "J0202+0202")


def test_a_tim_file_is_the_data_of_one_pulsar(load, tmp_path):
    write_pair(tmp_path, stem="sim_a")
    write_pair(tmp_path, OTHER, simple_tim(count=9), stem="sim_b")
    assert [len(psr.toas) for psr in load(tmp_path)] == [8, 9]
    (tmp_path / "sim_b.tim").unlink()
    with pytest.raises(fg.FileFormatError, match=r"sim_b\.par has no tim file"):
        load(tmp_path)


@pytest.mark.parametrize("match", [None, "*.par"])
@pytest.mark.parametrize("subfolder", ["b", "b/deeper"])
def test_a_pulsar_in_another_folder_is_named(load, tmp_path, subfolder, match):
    write_pair(tmp_path)
    write_pair(tmp_path / subfolder, OTHER, stem="J0202+0202")
    with pytest.warns(fg.FakeptaGWBWarning, match=r"0202\.par.* are not loaded"):
        assert len(load(tmp_path, match=match)) == 1


def test_a_tim_file_that_nothing_includes_is_named(load, tmp_path):
    write_pair(tmp_path, tim="INCLUDE tims/a.tim\n")
    write_pair(tmp_path / "tims", stem="a")
    write_pair(tmp_path / "tims", stem="b")
    with pytest.warns(fg.FakeptaGWBWarning, match=r"^[^,]*b\.tim are not loaded"):
        load(tmp_path)


def test_a_par_file_of_another_data_set_warns(load, tmp_path):
    write_pair(tmp_path, stem="J0101+0101.WB")
    (tmp_path / "J0101+0101.NB.par").write_text(SIMPLE)
    with pytest.warns(fg.FakeptaGWBWarning, match=r"WB\.tim is timed with J0101\+0101\.NB\.par"):
        load(tmp_path, match="*.NB.*")


@pytest.mark.parametrize("line", ["CHIME_1 600.0 55010.5 1.0", "-x 820.0 55010.5 1.0"])
def test_a_damaged_toa_is_no_comment(load, tmp_path, line):
    with pytest.raises(fg.FileFormatError, match=r"\.tim, line 9"):
        load(write_pair(tmp_path, tim=f"{simple_tim()}{line}\n"))


def test_a_hash_in_a_flag_starts_no_comment(load, tmp_path):
    tim = simple_tim() + simple_tim(flags="-g a#b", count=3).replace(".25", ".5")
    (psr,) = load(write_pair(tmp_path, SIMPLE + "JUMP -g a#b 2e-5 1#why\n", tim))
    assert np.count_nonzero(psr.Mmat[:, psr.fitpars.index("JUMP1")]) == 3
