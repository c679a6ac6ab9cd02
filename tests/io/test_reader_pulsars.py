"""Pulsar tables from catalogues, papers and Astropy."""

from pathlib import Path

import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from astropy.time import Time

import fakepta_gwb as fg

FAULTS = Path(__file__).parent.parent / "faults"
POSITIONS = [93.4332, -2.0131, 266.1225, -11.5819]


def saved(tmp_path, text):
    (tmp_path / "table.txt").write_text(text, "utf-8")
    return tmp_path / "table.txt"


def assert_the_two(rows, **expected):
    assert [row.name for row in rows] == ["J0613-0200", "J1744-1134"]
    # The shortest listing cuts RA to 0.1 s, which is 4e-4 degrees.
    assert [x for row in rows for x in (row.ra, row.dec)] == pytest.approx(POSITIONS, abs=4.2e-4)
    for field in ("span", "distance", "toaerr", "first_mjd"):
        for row, value in zip(rows, expected.get(field, [None, None]), strict=True):
            assert getattr(row, field) == (value and pytest.approx(value, rel=1e-12, abs=0))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pulsars.ecsv", {"span": [120 / 365.25, 180 / 365.25], "distance": [0.99, 0.41]}),
        ("pulsars.tbl", {"distance": [0.99, 0.41]}),
        ("pulsars.tex", {"span": [15, 12.5]}),
        ("psrcat_short.txt", {"distance": [0.99, None]}),
        ("psrcat_errors.txt", {"distance": [0.99, None]}),
        ("psrcat_short.csv", {"distance": [0.99, None]}),
        ("psrcat_long.txt", {}),
        ("psrcat_long.csv", {}),
        ("psrcat.db", {}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_format(name, expected, encoding, tmp_path):
    (tmp_path / name).write_text((FAULTS / name).read_text(), encoding, newline="\r\n")
    assert_the_two(fg.read_pulsar_table(tmp_path / name), **expected)


@pytest.mark.parametrize("kind", ["ascii.ecsv", "ascii.ipac", "ascii.latex", "ascii.aastex"])
def test_what_astropy_writes(kind, tmp_path):
    table = Table({"name": ["J0613-0200", "J1744-1134"]})
    table["ra"] = MaskedColumn([ra / 15 for ra in POSITIONS[::2]], unit="hourangle")
    table["dec"] = MaskedColumn(POSITIONS[1::2], unit="deg")
    table["toaerr"] = MaskedColumn([0.5, 1], unit="us", mask=[False, True])
    table.write(tmp_path / "table", format=kind)
    assert_the_two(fg.read_pulsar_table(tmp_path / "table"), toaerr=[5e-7, None])


def test_astropys_coordinates_and_times(tmp_path):
    table = Table({"name": ["J0613-0200", "J1744-1134"]})
    table["position"] = SkyCoord(POSITIONS[::2], POSITIONS[1::2], unit="deg").galactic
    table["start"], table["end"] = (Time([mjd] * 2, format="mjd") for mjd in (53000, 58000))
    table.write(tmp_path / "table.ecsv")
    assert_the_two(fg.read_pulsar_table(tmp_path / "table.ecsv"), first_mjd=[53000] * 2)


def test_a_table_from_a_paper(tmp_path):
    text = r"""\begin{deluxetable*}{lccc}
        \tablecaption{Pulsars \& their spans}
        \tablehead{
          \colhead{Pulsar} & \colhead{R.A.} & \colhead{Dec.} & \colhead{Span$^{a}$} \\
          \colhead{} & \colhead{(J2000)} & \colhead{(J2000)} & \colhead{(days)}
        }
        \startdata
        \multicolumn{4}{c}{Millisecond pulsars} \\ \hline
        J0613--0200\tablenotemark{b} & $06^{\rm h}13^{\rm m}43\fs97(2)$ &
            $-$02:00:47.2(1) & \phn730.5 \\[2pt] % checked
        J1744$-$1134 & 17:44:29.40 & $-11\arcdeg34\arcmin54\farcs7$ & \nodata
        \enddata
        \end{deluxetable*}"""
    assert_the_two(fg.read_pulsar_table(saved(tmp_path, text)), span=[2, None])


@pytest.mark.parametrize(
    "header",
    [
        "name,ra,dec,span\n,deg,deg,days",
        "name,ra,dec,span\n# -,deg,deg,d",
        "name,ra,dec,span\n(deg),(deg),(d)",
        "NAME,RA_DEG,DEC_DEG,SPAN_DAYS",
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_units_below_or_in_the_header(header, separator, tmp_path):
    text = header + "\nJ0613-0200,93.4332,-2.0131,730.5\nJ1744-1134,266.1225,-11.5819,*"
    path = saved(tmp_path, text.replace(",", separator))
    assert_the_two(fg.read_pulsar_table(path), span=[2, None])


def test_ecliptic_positions_in_the_database(tmp_path):
    text = "#CATALOGUE 2.0\nPSRJ J0613-0200\nELONG 93.79901 1\nELAT -25.40714 2\nF0 326.6\n@-----\n"
    (row,) = fg.read_pulsar_table(saved(tmp_path, text))
    assert [row.ra, row.dec] == pytest.approx(POSITIONS[:2], abs=1e-4)


def test_a_dispersion_distance_is_not_in_decimetres(tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match="'DIST_DM' is not used"):
        (row,) = fg.read_pulsar_table(saved(tmp_path, "name,ra,dec,DIST_DM\nA,1,2,3"))
    assert row.distance is None


def test_comments_that_read_as_pulsars_are_reported(tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match=r"left out \(line 3, 4\)"):
        rows = fg.read_pulsar_table(FAULTS / "marked_rows.csv")
    assert [row.name for row in rows] == ["first", "last"]
    text = '# name,ra,dec\n1,10,20\n# bright, near, stable\n"PSR #2",30,40 # new'
    assert [row.name for row in fg.read_pulsar_table(saved(tmp_path, text))] == ["1", "PSR #2"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("pulsars.ecsv", "unit: d,", "unit: m,", "line 10: the unit 'm' does not suit"),
        ("pulsars.ecsv", "unit: d,", "[" * 30, "nested too deeply"),
        ("pulsars.ecsv", "120.0", "x", "no valid ECSV"),
        ("pulsars.ecsv", "-11.5819", "-91", "line 12: dec of"),
        ("pulsars.tbl", " -11.5819 ", "-11.58190 ", "line 6: each value"),
        ("pulsars.tex", "12.5", "12.5$^1$", "line 6: span is"),
        ("psrcat_long.txt", "  06:13:43.97  2  def+16  ", " 06:13:43.97 ", "line 5: "),
        ("psrcat.db", "RAJ      17", "RA 17", "line 5: the pulsar has neither"),
    ],
)
def test_damage_is_refused(name, old, new, message, tmp_path):
    with pytest.raises(fg.FileFormatError, match=message):
        fg.read_pulsar_table(saved(tmp_path, (FAULTS / name).read_text().replace(old, new)))
