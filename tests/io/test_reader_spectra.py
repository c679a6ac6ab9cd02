"""Spectra as a PSD, a strain or an energy density, and columns of named numbers."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import fakepta_gwb as fg
from fakepta_gwb.io.numeric_tables import read_columns, read_parameters
from fakepta_gwb.model.strain import psd_from_h2omega, psd_from_strain

FAULTS = Path(__file__).parent.parent / "faults"
# At 10 nHz these are one background.
H2OMEGA, STRAIN, PSD = 1e-9, 3.995262e-15, 1.347750e-7
FORMATS = ("ascii.ecsv", "ascii.ipac", "ascii.latex", "ascii.aastex")


def saved(tmp_path, text):
    (tmp_path / "table.txt").write_text(text, "utf-8")
    return tmp_path / "table.txt"


def assert_at_10_nhz(spectrum, expected):
    f, psd = spectrum
    (index,) = np.flatnonzero(np.abs(f / 1e-8 - 1) < 1e-12)
    np.testing.assert_allclose(psd[index], expected, rtol=1e-6)


def test_the_conversions():
    np.testing.assert_allclose(psd_from_strain(1e-8, STRAIN), PSD, rtol=1e-6)
    np.testing.assert_allclose(psd_from_h2omega(1e-8, H2OMEGA), PSD, rtol=1e-6)
    f = np.geomspace(1e-9, 1e-7, 5)
    h_c = 1e-15 * (f * fg.constants.yr) ** (-2 / 3)
    np.testing.assert_allclose(psd_from_strain(f, h_c), fg.spectrum.powerlaw(f, -15, 13 / 3))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("omega.txt", PSD),
        ("strain.txt", PSD),
        ("omega_short.csv", PSD),
        ("extra_columns.csv", 2e-7),
        ("spectrum.ecsv", 2e-7),
    ],
)
def test_the_file_says_what_it_holds(name, expected):
    assert_at_10_nhz(fg.read_spectrum(FAULTS / name), expected)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("GW frequency,h_c", STRAIN),
        ("fobs,hc", STRAIN),
        ("x,strain", STRAIN),
        ("f,h_c(f)", STRAIN),
        ("# frequency [Hz]   characteristic strain", STRAIN),
        ("# f [Hz] characteristic strain", STRAIN),
        ("# Column 1: frequency [Hz]\n# Column 2: h_c", STRAIN),
        ("f,h_c [1e-15]", STRAIN / 1e-15),
        ("f,log10(h_c)", np.log10(STRAIN)),
        ("f,h²Ω_GW", H2OMEGA),
        ("f,Omega_GW h^2", H2OMEGA),
        ("f,Omegah2", H2OMEGA),
        ("f,Omega_gw*h**2", H2OMEGA),
        (r"$f$ [Hz],$h^2\Omega_{\rm GW}(f)$", H2OMEGA),
        ("f,log10_psd", np.log10(PSD)),
        ("f,PSD (ms^2/Hz)", PSD * 1e6),
        ("f,PSD (µs²/Hz)", PSD * 1e12),
        ("f,psd (yr^3)", PSD / fg.constants.yr**3),
        ("f,psd\nHz,us^2/Hz", PSD * 1e12),
        ("f,value (s^2/Hz)", PSD),
    ],
)
def test_headings(header, value, tmp_path):
    path = saved(tmp_path, f"{header}\n1e-8,{value}\n2e-8,{value}\n")
    assert_at_10_nhz(fg.read_spectrum(path), PSD)


@pytest.mark.parametrize("header", ["f,Omega_GW", "f,Ω_gw", "f,OmGW"])
def test_omega_needs_h(header, tmp_path):
    path = saved(tmp_path, f"{header}\n1e-8,4e-9\n2e-8,4e-9\n")
    assert_at_10_nhz(fg.read_spectrum(path, h=0.5), PSD)
    with pytest.raises(fg.FileFormatError, match=r"h= \(--hubble\)"):
        fg.read_spectrum(path)


def test_an_unknown_heading_needs_the_keyword():
    with pytest.raises(fg.FileFormatError, match=r"line 2.*quantity= \(--spectrum-quantity\)"):
        fg.read_spectrum(FAULTS / "omega_comment.txt")
    assert_at_10_nhz(fg.read_spectrum(FAULTS / "omega_comment.txt", quantity="h2omega"), PSD)


@pytest.mark.parametrize(
    ("value", "keywords"),
    [
        (PSD, {}),
        (PSD, {"quantity": "psd"}),
        (STRAIN, {"quantity": "strain"}),
        (H2OMEGA, {"quantity": "h2omega"}),
        (4 * H2OMEGA, {"quantity": "omega", "h": 0.5}),
    ],
)
def test_keywords_say_what_a_bare_table_holds(value, keywords, tmp_path):
    path = saved(tmp_path, f"1e-8 {value}\n2e-8 {value}\n")
    assert_at_10_nhz(fg.read_spectrum(path, **keywords), PSD)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantity": "psd"}, "says h2omega, but quantity="),
        ({"quantity": "omega", "h": 0.7}, "says h2omega, but quantity="),
        ({"h": 0.7}, "only omega takes h="),
        ({"h": 67.4}, "such as 0.674"),
        ({"quantity": "strian"}, "Did you mean 'strain'"),
    ],
)
def test_wrong_keywords(keywords, message):
    with pytest.raises(fg.InputError, match=message):
        fg.read_spectrum(FAULTS / "omega.txt", **keywords)


def test_one_of_several_columns(tmp_path):
    rows = f"\nlow,{STRAIN},1e-16,10,1\nhigh,{STRAIN},1e-16,20,1\n"
    path = saved(tmp_path, "band,h_c,h_c_err,f_nHz,psd" + rows)
    assert_at_10_nhz(fg.read_spectrum(path), 1)
    assert_at_10_nhz(fg.read_spectrum(path, quantity="strain"), PSD)
    with pytest.raises(fg.FileFormatError, match="One column must be"):
        fg.read_spectrum(saved(tmp_path, "band,psd_a,psd_b,f_nHz,n" + rows))


@pytest.mark.parametrize("kind", FORMATS)
def test_what_astropy_writes(kind, tmp_path):
    path = tmp_path / "table.txt"
    units = {"f": "nHz", "psd": "us2 / Hz"}
    Table({"f": [1.0, 10], "psd": [2e9, 2e5]}, units=units).write(path, format=kind)
    assert_at_10_nhz(fg.read_spectrum(path), 2e-7)
    values = {"gamma": [4.5, 3], "log10_A": [-14.5, -15]}
    Table(values).write(path, format=kind, overwrite=True)
    np.testing.assert_equal(read_parameters(path), values)
    binaries = {"name": ["OJ287", "B"], "M": [1.5, 2], "m": [3.5, 4], "distance": [2.0, 0.5]}
    Table(binaries, units={"distance": "Gpc"}).write(path, format=kind, overwrite=True)
    np.testing.assert_equal(
        read_columns(path, {"distance": "Mpc"}, ignore=["name"]),
        {"M": [1.5, 2], "m": [3.5, 4], "distance": [2000, 500]},
    )


def test_a_spectrum_from_a_paper(tmp_path):
    text = r"""\begin{tabular}{cc} \toprule
        $f$ (nHz) & $h_{\rm c}$ \\ \midrule
        1 & $10^{-14}$ \\
        10 & $(3.995262 \pm 0.1) \times 10^{-15}$ \\ \bottomrule
        \end{tabular}"""
    assert_at_10_nhz(fg.read_spectrum(saved(tmp_path, text)), PSD)


def test_named_columns(tmp_path):
    path = saved(tmp_path, ",J1909-3744_red_noise_gamma,f (nHz)\n0,3,10\n1,4,20\n")
    expected = {"J1909-3744_red_noise_gamma": [3, 4], "f": [1e-8, 2e-8]}
    np.testing.assert_equal(read_columns(path, {"f": "Hz"}), expected)
    for units in ({}, {"f": "s"}):
        with pytest.raises(fg.FileFormatError, match="line 1: f is in nHz"):
            read_columns(path, units)
    with pytest.raises(fg.FileFormatError, match="two columns are named a"):
        read_columns(saved(tmp_path, "a,a\n1,2"))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_parameters, "log10_A,gamma\n#-14.5,4\n-15,3.5\n"),
        (fg.read_spectrum, "1e-9 1\n%2e-9 1\n3e-9 1\n"),
        (fg.read_noise, "a_efac 1\n#b_efac 2\n# version 2\n"),
    ],
)
def test_comments_that_read_as_rows_are_reported(read, text, tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match=r"left out \(line 2\)"):
        read(saved(tmp_path, text))
