"""A file of TEMPO2's gives TEMPO2's residuals, and a mock is worded so that TEMPO2 can read it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import REAL_DATA
from release_files import SIMPLE, in_pint, misfit, par_lines, simple_tim, with_residuals, write_pair
from tempo2_cases import CASES, PLAIN, SPIN, tim_of

import fakepta_gwb as fg
from fakepta_gwb.io import tempo2

NAME = "J0412+2231"
RECORDED = json.loads((Path(__file__).parent / "tempo2_residuals.json").read_text())
MADE_UP = REAL_DATA.parent / "faults" / "tempo2"
# What each case's mock must state, for TEMPO2 to read it as PINT does.
STATED = {
    "defaults": ["NE_SW 4.0", "CLK TT(TAI)", "PLANET_SHAPIRO Y", "ECL IERS2003", "UNITS TDB"],
    "series": ["PLANET_SHAPIRO N", "CORRECT_TROPOSPHERE N"],
    "selectors": ["FDJUMP2 -f Arx 1e-05 1", "FDJUMPLOG N", "JUMP -f Brx 0.0 1"],
    "harmonics": ["NHARMS 7", "NHARM 7", "EPS1DOT 0.004"],
    "absorbed": ["STIG 0.8"],
    "inclination": ["BINARY DD"],
}


def load(folder, par, tim, clocks):
    return fg.load_array(write_pair(folder / "in", par, tim, NAME), clock_dir=clocks)[0]


def save(psr, folder):
    return fg.save_array([psr], folder / "out", format="partim")


@pytest.mark.filterwarnings("ignore:TEMPO2 and PINT differ")
@pytest.mark.parametrize("case", CASES)
def test_residuals_are_tempo2s_and_pint_finds_the_mock(case, clocks, tmp_path):
    par, flags = CASES[case]
    psr = load(tmp_path, par, tim_of(flags), clocks)
    turns = (psr.residuals - 1e-9 * np.array(RECORDED[case])) * SPIN
    differences = ((turns - turns[0] + 0.5) % 1 - 0.5) / SPIN
    assert differences.std() < 1e-8

    mock = with_residuals(psr, 1e-5)
    with in_pint(save(mock, tmp_path), NAME, clocks) as (model, toas):
        assert misfit(model, toas, mock) < 1e-9
    lines = par_lines(tmp_path / "out", NAME)
    for start in STATED[case]:
        assert any(line.startswith(start) for line in lines), start
    words = (tmp_path / "out" / f"{NAME}.tim").read_text().split()
    assert not {"-radd", "-dm", "-dmo", "-phase", "-PADD"} & set(words)


@pytest.mark.skipif(not MADE_UP.exists(), reason="no made-up pulsars in ../shared/faults")
@pytest.mark.parametrize("case", ["no_clk", "uncorr", "twice", "fdjump", "h3stig"])
def test_made_up_pulsars_at_parkes_have_no_residuals(case, clocks):
    (psr,) = fg.load_array(MADE_UP / case, clock_dir=REAL_DATA / "clock")
    assert len(psr.toas) == 30 and psr.residuals.std() < 1e-8


def test_uncorr_leaves_out_the_clock_of_the_site(clocks, tmp_path):
    tim = simple_tim("pks")
    corrected = load(tmp_path, PLAIN, tim, clocks)
    uncorrected = load(tmp_path, PLAIN + "CLK UNCORR\n", tim, clocks)
    # The clock files fall in a straight line, from 3.02 us at MJD 50000 to its negative at 62000.
    clock = 3.02e-6 * (1 - (corrected.stoas / 86400 - 50000) / 6000)
    assert np.std(corrected.residuals - uncorrected.residuals - clock) < 1e-9
    assert "CLK TT(TAI)" in par_lines(save(uncorrected, tmp_path), NAME)


@pytest.mark.filterwarnings("ignore:Read the par files")
def test_white_lines_combine_in_tempo2s_order(clocks, tmp_path):
    lines = "T2EFAC -f Arx 1.5\nT2EQUAD -be one 2\nTNEQ -f Arx -5.7\nTNEF -be one 1.2\n"
    lines += "TNEF -be one 1.1\nT2EQUAD -f Brx 1\nTNGlobalEF 1.3\nTNGlobalEQ -6\n"
    psr = load(tmp_path, PLAIN + lines, tim_of("").replace("rx", "rx -be one"), clocks)
    psr.make_ideal()
    errors = np.sqrt(np.diag(fg.Simulation([psr]).covariance(0)))
    assert 1e6 * errors[:2] == pytest.approx([5.20414444, 4.40571629], rel=1e-8)  # from TEMPO2


def test_a_repeated_flag_is_written_once_even_from_version_0_2(clocks, tmp_path):
    psr = load(tmp_path, SIMPLE, simple_tim(flags="-f a -g b -f a"), clocks)
    new_text = (save(psr, tmp_path / "new") / f"{psr.name}.tim").read_text()
    assert new_text.count(" -f a") == len(psr.toas)

    # Version 0.2.0 kept the flags, and the model as PINT wrote it.
    stored = psr.extra_metadata["partim"]
    del stored["flags_suit_tempo2"]
    stored["par"] = re.sub(r"(NE_SW|CLK|PLANET_SHAPIRO) .*\n", "", stored["par"])
    stored["par"] += "FD1JUMP -g b 1e-6 1\nCLK UNCORR\n"
    psr.extra_columns["partim_tail"] += " -f a -to 1 -to 0 -radd 1"
    with pytest.warns(fg.FakeptaGWBWarning, match="logarithmic FDJUMPs"):
        folder = save(psr, tmp_path)
    assert (folder / f"{psr.name}.tim").read_text().endswith("@ -g b -f a -x_radd 1 -to 0\n")
    expected = {"FDJUMP1 -g b 1e-6 1", "FDJUMPLOG Y", "NE_SW 0", "PLANET_SHAPIRO N", "CLK TT(TAI)"}
    assert expected <= set(par_lines(folder, psr.name))


def test_wording_a_model_twice_changes_nothing():
    once = tempo2.for_both("ELONG 1\nH4 1e-7\nFD1JUMP -f a 1\nEPS1DOT 1e-15\nIFUNC1 55000 1\n")
    assert tempo2.for_both(once) == once
    assert {"ECL IERS2010", "NHARM 7", "IFUNC1 55000 1 0"} <= set(once.splitlines())
    assert float(re.search(r"EPS1DOT (\S+)", once)[1]) == 0


@pytest.mark.parametrize(
    "lines, difference",
    [
        ("BINARY ELL1H\nA1 4 0\nEPS1 0 1\nSTIG 0.8", "unless A1 and EPS1"),
        ("BINARY ELL1\nA1 4 1\nEPS1 3e-4 1", "by 135 ns"),
        ("ELONG 1\nELAT 2\nECL IERS2010", "unless the position"),
        ("WXSIN_0001 1e-6", "WXSIN_0001"),
    ],
)
def test_what_tempo2_cannot_fit_away_is_named(lines, difference):
    (found,) = tempo2.remaining_differences(lines)
    assert difference in found


def test_simultaneous_backends_with_their_own_ecorrs_get_a_warning(tmp_path):
    def mock(backends):
        psrs = fg.make_array(1, ntoas=20, subbands=2, backends=backends, rng=1)
        return fg.mock_array(psrs, noisedict={"efac": 1.0, "log10_ecorr": -6.0}, rng=1)[0]

    save(mock(["one.1400"]), tmp_path / "alone")
    with pytest.warns(fg.FakeptaGWBWarning, match="TEMPO2 gives them one offset"):
        save(mock(["one.1400", "two.1400"]), tmp_path)


@pytest.mark.parametrize(
    "par, said",
    [
        (SIMPLE.replace("UNITS TDB\n", ""), "no UNITS line, so it is TDB"),
        (SIMPLE + "DM 11\n", "DM is given twice"),
        (SIMPLE.replace("TT(TAI)", "UTC(NIST)"), r"stands in for the clock UTC\(NIST\)"),
        (SIMPLE + "TRES 1\nF1 1e-14\n", r"far above the par file's TRES"),
    ],
)
def test_what_is_assumed_or_looks_wrong_is_said(par, said, clocks, tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match=said):
        load(tmp_path, par, simple_tim(), clocks)
