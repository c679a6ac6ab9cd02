"""Tim files are read as TEMPO2 reads them, and folders as the releases lay them out."""

import re

import pytest
from release_files import SIMPLE, simple_tim, write_pair

import fakepta_gwb as fg
from fakepta_gwb import limits
from fakepta_gwb.io.choosing import Choice
from fakepta_gwb.io.partim.flags import Flags
from fakepta_gwb.io.partim.pairing import files_read, find_pairs
from fakepta_gwb.io.partim.tim import read_tim

NOON = 55000_50000000000000000  # MJD 55000.5 with 17 decimals
SECOND = 1e17 / 86400


def line(name, flags="", error=1):
    return f"{name} 1400 55000.5 {error} pks {flags}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **others):
        for name, content in (others | {"top": text}).items():
            path = tmp_path / f"{name.replace('__', '/')}.tim"
            path.parent.mkdir(exist_ok=True)
            path.write_text(content, "utf-8")
        return read_tim(tmp_path / "top.tim").toas

    return read


def names(toas):
    return [toa.name for toa in toas]


def seconds(toas):
    return [(toa.ticks - NOON) / SECOND for toa in toas]


def test_blanks_tabs_and_a_point_in_column_42_make_a_toa(read):
    parkes_like = f" {'x' * 29} 1400 55000.12345678901234567 1.5 pks"
    assert parkes_like[41] == "."
    for toa in read(f"{parkes_like}\nb\t1400\t55000.12345678901234567\t1.5\tpks\n"):
        assert (toa.freq, toa.error, toa.site) == ("1400", "1.5", "pks")
        assert toa.ticks == 55000_12345678901234567


def test_a_comment_may_be_glued_on_but_a_small_c_is_a_name(read):
    text = line("CJ0901") + line("#a") + line("C b") + line("c0369.ar") + line("c d") + line(" Ce")
    assert names(read(text)) == ["c0369.ar", "Ce"]


def test_an_indented_c_and_a_line_of_flags_are_skipped(read):
    assert names(read(line("  C a") + " -padd 0.1\n" + line("b"))) == ["b"]


def test_an_include_is_relative_to_its_own_file(read):
    parts = {"tims__one": "FORMAT 1\ninclude two.tim\n" + line("a"), "tims__two": line("b")}
    assert names(read("INCLUDE tims/one.tim\n", two=line("wrong"), **parts)) == ["b", "a"]


@pytest.mark.parametrize("end", ["END", "end"])
def test_end_ends_one_file_only(read, end):
    first = line("a") + f"{end}\n" + line("hidden")
    assert names(read("INCLUDE a.tim\nINCLUDE b.tim\n", a=first, b=line("b"))) == ["a", "b"]


def test_skip_hides_toas_and_commands(read):
    hidden = line("a") + "TIME 5\nINCLUDE absent.tim\nEND\nnonsense\n"
    toas = read(f"SKIP\n{hidden}NOSKIP\n" + line("b"))
    assert (names(toas), seconds(toas)) == (["b"], [0])


def test_time_sums_within_its_own_file(read):
    text = f"TIME 1.5\n{line('a')}INCLUDE in.tim\nTIME -0.5\n{line('d')}"
    toas = read(text, **{"in": f"{line('b')}TIME 7\n{line('c1')}"})
    assert seconds(toas) == pytest.approx([1.5, 0, 7, 1], abs=1e-12)


def test_addsat_is_folded_in_and_dropped(read):
    (toa,) = read("TIME 2\n" + line("a", "-addsat -43203 -f x"))
    assert seconds([toa]) == pytest.approx([-43201], abs=1e-10) and toa.flags == [("f", "x")]


def test_to_and_padd_stay_flags_beside_time(read):
    (toa,) = read("TIME 2\n" + line("a", "-to -1D-3 -padd 0.25"))
    assert toa.flags == [("to", "-1e-3"), ("padd", "0.25")]
    assert seconds([toa]) == pytest.approx([2], abs=1e-12)


def test_a_flag_takes_the_next_word_whatever_it_is(read):
    (toa,) = read(line("a", "-projid -beconfig -group X -last"))
    assert toa.flags == [("projid", "-beconfig"), ("group", "X")]


@pytest.mark.parametrize("both", ["-j A -j B", "-j A -J B"])
def test_a_flag_that_pint_would_lose_gets_its_own(read, both):
    flags = Flags(read(line("a", both) + line("b", "-j A") + line("c1", "-j C")))
    assert (flags.selector("j", "A"), flags.selector("j", "C")) == ("-j_1 A", "-j C")
    assert [flags.text(row) for row in range(3)] == [f" {both} -j_1 A", " -j A -j_1 A", " -j C"]


def test_pulse_numbers_count_only_on_every_toa(read):
    assert [toa.flags for toa in read(line("a", "-pn 3") + line("b"))] == [[], []]
    assert read(line("a", "-pn 3"))[0].flags == [("pn", "3")]


def test_efac_scales_equad_too_within_its_own_file(read):
    text = f"EFAC 2\nEQUAD 4\n{line('a', error=3)}INCLUDE in.tim\n"
    assert [float(toa.error) for toa in read(text, **{"in": line("b", error=3)})] == [10, 3]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("JUMP", "JUMP is not supported"),
        ("phase 1", "PHASE is not supported"),
        ("EMAX 5", "EMAX is not supported"),
        ("FORMAT 0", "only FORMAT 1"),
        ("1               1410.000 53000.1234567890123    1.00", "no TOA"),
        ("a 1400 55000,5 1 pks", "no TOA"),
        ("a 1400 55000.5 1 -f x", "no TOA"),
        ("a 1400 5500.5 1 pks", "five digits"),
        ("a 1400 55000.5 0 pks", "above 0"),
        ("a 1,400 55000.5 1 pks", "frequency"),
        ("a 1400 55000.5 1 pks -padd -f x", "-padd is '-f'"),
        ("a 1400 55000.5 1 pks b 1400 55001.1234567890 1 pks", "its own line"),
        ("TIME soon", "TIME is 'soon'"),
        ("INCLUDE", "names no file"),
        ("INCLUDE absent.tim", "finds no file .*absent.tim"),
        ("INCLUDE top.tim", "loop"),
    ],
)
def test_what_cannot_be_read_is_refused_with_file_and_line(read, text, cause):
    with pytest.raises(fg.FileFormatError, match=f"top.tim, line 3: .*{cause}"):
        read(f"MODE 1\n{line('a')}{text}\n")


def test_a_backend_is_the_first_flag_that_a_toa_has(read):
    given = ["-f F -sys S -g G", "-f F -i I", "-fe L -be X", "-fe L", "-g G -group P"]
    flags = Flags(read("".join(line("a", each) for each in given)))
    assert flags.backends.tolist() == ["G", "I", "L_X", "", "P"]
    selectors = flags.backend_selectors()
    assert selectors["P"] == "-group P"
    for row, backend in enumerate(flags.backends):
        assert [r for r in range(5) if f" {selectors[backend]}" in flags.text(r)] == [row]


@pytest.mark.parametrize(
    "limit, value", [("MAX_INCLUDE_DEPTH", 1), ("MAX_INCLUDED_FILES", 2), ("MAX_TIM_TOAS", 1)]
)
def test_limits_count_the_included_files(read, monkeypatch, limit, value):
    parts = {"a": "INCLUDE b.tim\n" + line("a"), "b": line("b")}
    monkeypatch.setattr(limits, limit, value + 1)
    assert len(read("INCLUDE a.tim", **parts)) == 2
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(fg.LimitError):
        read("INCLUDE a.tim", **parts)


def lay_out(folder, files):
    for name in files:
        psr_name = re.search(r"J\d{4}.\d{4}A?", name)[0]
        text = SIMPLE.replace("J0101+0101", psr_name) if name.endswith("par") else simple_tim()
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    "par, tim, spare",
    [
        ("{}.gls.par", "{}_all.tim", "{}.gls.t2.par"),
        ("{}.par", "{}.tim", "{}.TDB.par"),
        ("par/{}_9yv1.par", "tim/{}.tim", "old/{}.par"),
        ("{0}/{0}.DMX.par", "{0}/{0}_all.tim", "DM12.par/{}.par"),
        ("{}/model.par", "{}/toas.tim", "old/{}.tim"),
        ("{}.par", "fake_{}_noise.tim", "{}_old.par"),
    ],
)
def test_the_layouts_of_the_releases(tmp_path, par, tim, spare):
    psr_names = ("J1824-2452", "J1824-2452A")
    wanted = {name: (par.format(name), tim.format(name)) for name in psr_names}
    spares = [spare.format(name) for name in psr_names]
    lay_out(tmp_path, [*spares, *(file for pair in wanted.values() for file in pair)])

    pairing = find_pairs(tmp_path, Choice())
    assert pairing.failures == {}
    assert pairing.pairs == {k: (tmp_path / p, tmp_path / t) for k, (p, t) in wanted.items()}
    assert pairing.spares == sorted(tmp_path / name for name in spares)


def test_an_included_file_is_no_pulsar(tmp_path):
    lay_out(tmp_path, ["J0101+0101.par", "J0101+0101_pks.tim"])
    (top := tmp_path / "J0101+0101_all.tim").write_text("INCLUDE J0101+0101_pks.tim")
    assert find_pairs(tmp_path, Choice()).pairs["J0101+0101"].tim == top
    assert len(files_read(tmp_path, Choice())) == 3


@pytest.mark.parametrize(
    "files",
    [
        ["{}.a.par", "{}.b.par", "{}.tim"],
        ["{}.par", "{}.tim", "{}_new.tim"],
        ["a/{}.par", "a/{}.tim", "b/{}.par", "b/{}.tim"],
        ["{}.NB.par", "{}.NB.tim", "{}.WB.gls.par", "{}.WB.tim"],
    ],
)
def test_each_match_that_an_ambiguity_suggests_resolves_it(tmp_path, files):
    lay_out(tmp_path, [file.format("J0101+0101") for file in files])
    with pytest.raises(fg.FileFormatError, match="ambiguous") as caught:
        fg.load_array(tmp_path)
    patterns = re.findall("match='(.*?)'", str(caught.value))
    pairs = {
        find_pairs(tmp_path, Choice(match=pattern)).pairs["J0101+0101"] for pattern in patterns
    }
    assert len(pairs) == 2


def test_a_tim_file_with_no_par_file_is_refused(tmp_path):
    lay_out(write_pair(tmp_path), ["J0202+0202.tim"])
    with pytest.raises(fg.FileFormatError, match="no par file goes with it"):
        fg.load_array(tmp_path)


def test_a_par_file_with_no_tim_file_must_be_a_spare(tmp_path):
    (write_pair(tmp_path) / "other.par").write_text(SIMPLE)
    with pytest.raises(fg.FakeptaGWBWarning, match=r"Passed over .*other\.par"):
        fg.load_array(tmp_path)
    (tmp_path / "other.par").write_text(SIMPLE.replace("J0101", "J0202"))
    with pytest.raises(fg.FileFormatError, match=re.escape("other.par has no tim file")):
        fg.load_array(tmp_path)


def test_a_loop_between_two_files_is_named(tmp_path):
    write_pair(tmp_path, tim="INCLUDE part.tim")
    (tmp_path / "part.tim").write_text("INCLUDE J0101+0101.tim")
    with pytest.raises(fg.FileFormatError, match=r"part\.tim, line 1: .*loop"):
        fg.load_array(tmp_path)
