"""Each way of saving a file gives the clean file's result, or an error with the file and line."""

import json

import numpy as np
import pytest

import fakepta_gwb as fg
from fakepta_gwb.io.numeric_tables import read_parameters

PULSARS = (
    "name,ra,dec,span,toaerr\nJ1909-3744,287.45,-37.74,15.5,1e-7\nJ0030+0451,7.61,4.86,10,2.5e-7\n"
)
SPECTRUM = "f,psd\n1.5e-9,2.5e-4\n1e-7,1.25e-12\n"
NOISE = "key,value\nJ1909-3744_A_efac,1.25\nJ1909-3744_A_log10_ecorr,-7.5\n"
SAMPLES = {
    "pulsars": (
        PULSARS,
        fg.read_pulsar_table,
        [
            fg.PulsarRow("J1909-3744", 287.45, -37.74, 15.5, None, 1e-7),
            fg.PulsarRow("J0030+0451", 7.61, 4.86, 10, None, 2.5e-7),
        ],
    ),
    "spectrum": (SPECTRUM, fg.read_spectrum, ([1.5e-9, 1e-7], [2.5e-4, 1.25e-12])),
    "noise": (NOISE, fg.read_noise, {"J1909-3744_A_efac": 1.25, "J1909-3744_A_log10_ecorr": -7.5}),
    "parameters": (
        "gamma,log10_A\n4.5,-14.5\n3,-15\n",
        read_parameters,
        {"gamma": [4.5, 3], "log10_A": [-14.5, -15]},
    ),
}
ENCODINGS = {
    "plain": lambda t: t.encode(),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf16": lambda t: t.encode("utf-16"),
    "utf16 without a mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: ("# données °\n" + t.replace("-", "–")).encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "unicode minus": lambda t: t.replace("-", "−").encode(),
    "title": lambda t: ("2024 survey, version 2\n\n" + t).encode(),
    "comments": lambda t: ("# a, b\n" + t.replace("\n", "\n# note\n\n")).encode(),
}
LAYOUTS = {
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "padded": lambda t: t.replace(",", " , "),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": lambda t: t.replace(",", " ").replace(".", ","),
    "quoted decimal commas": lambda t: "\n".join(
        '"' + line.replace(",", '" "').replace(".", ",").replace(" ", ",") + '"'
        for line in t.split()
    ),
    "upper-case header": lambda t: t.split("\n", 1)[0].upper() + "\n" + t.split("\n", 1)[1],
    "commented header": lambda t: "# " + t,
    "empty cells": lambda t: t.replace("\n", ",,\n,,,\n"),
    "separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "trailing comments": lambda t: t.replace("\n", "  # checked\n"),
}


def saved(tmp_path, content, name="input.txt"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("variant", [*ENCODINGS, *LAYOUTS])
@pytest.mark.parametrize("sample", SAMPLES)
def test_tables_as_people_save_them(sample, variant, tmp_path):
    text, read, expected = SAMPLES[sample]
    np.testing.assert_equal(read(saved(tmp_path, (ENCODINGS | LAYOUTS)[variant](text))), expected)


@pytest.mark.parametrize("variant", ENCODINGS)
def test_json_as_people_save_it(variant, tmp_path):
    values = SAMPLES["noise"][2] | {"J1909-3744": None}
    assert (
        fg.read_noise(saved(tmp_path, ENCODINGS[variant](json.dumps(values, indent=1)), "n.json"))
        == values
    )


@pytest.mark.parametrize(
    "text",
    [
        "PSRJ RAJ DECJ\nA 19:09:48 -00:30:00",
        "Pulsar;RA (hms);Dec (dms)\nA;19 09 48,0;−0 30 00",
        "name,ra,dec\nA,19h09m48s,-0d30m00s",
        "name,ra,dec\nA,287°27′00″,-0°30′",
        "name  RA (deg)  Dec (deg)\nA  287:27:00  -0.5°",
        "dec,ra_hours,name\n-.5,19.1633333333,A",
    ],
)
def test_positions(text, tmp_path):
    (row,) = fg.read_pulsar_table(saved(tmp_path, text))
    assert (row.ra, row.dec) == pytest.approx((287.45, -0.5))


def test_units_empty_cells_and_unused_columns(tmp_path):
    path = saved(
        tmp_path, "name,ra,dec,Span (days),cadense,Error (µs)\nA,1,2,730.5,1,\nB,3,4,,1,0.5"
    )
    with pytest.warns(fg.FakeptaGWBWarning, match="'cadense' is not used. Did you mean 'cadence'"):
        first, second = fg.make_array(fg.read_pulsar_table(path), toaerr=3e-7)
    assert (first.Tspan, second.Tspan) == pytest.approx((2 * fg.constants.yr, 15 * fg.constants.yr))
    assert (first.toaerrs[0], second.toaerrs[0]) == (3e-7, 5e-7)
    f, psd = fg.read_spectrum(saved(tmp_path, "PSD (s^2/Hz);Frequency (nHz)\n1e-9;20\n1e-5;2"))
    np.testing.assert_allclose([f, psd], [[2e-9, 2e-8], [1e-5, 1e-9]])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (fg.read_pulsar_table, "A,1,2", "line 1: no header"),
        (fg.read_pulsar_table, "name,ra,dec\nA,1,5,2,5", "line 2: the row has 5 cells"),
        (fg.read_pulsar_table, "name ra dec span cadence\nA 1 2 14", "line 2: the row has 4 cells"),
        (fg.read_pulsar_table, "name,ra,dec\nA,1,95", "line 2: dec of A"),
        (fg.read_pulsar_table, "name,ra,dec\nA,19:61:00,5", "line 2: '19:61:00' is no angle"),
        (fg.read_pulsar_table, "name,ra,dec\nA,1,2\n\nA,3,4", "line 4: .* duplicate"),
        (fg.read_pulsar_table, "name,ra,dec,error\nA,1,2,0.5", "line 2: .*toaerr_us"),
        (fg.read_pulsar_table, "name;ra;dec;span_days\nA;1;2;5,000", "line 2: .*thousands"),
        (fg.read_pulsar_table, "name;ra;dec\nA;1.5;2,5", "line 2: .*decimal point"),
        (fg.read_pulsar_table, "name,ra,dec\nPé,1,2".encode("cp1252"), "line 2: .*code page"),
        (fg.read_spectrum, "1,5e-9,2,5e-4\n2,5e-9,1,5e-5", "line 1: the row has 4 cells"),
        (fg.read_spectrum, "1e-9 x\n2e-9 1\n3e-9 1", "line 1: .*no number"),
        (fg.read_spectrum, "l.5e-9 1\n2e-9 1\n3e-9 1", "line 1: .*no number"),
        (fg.read_spectrum, "1e-9 1\n2e-9 -1", "line 2: .*negative"),
        (fg.read_spectrum, "1 1\n100 1", "line 1: .*f_nHz"),
        (fg.read_spectrum, "f S_h\n1e-9 1e-14\n1e-8 1e-15", "line 1: .*residual PSD"),
        (fg.read_pulsar_table, "name,ra (deg),dec\nA,19:09:47,5", "line 2: .*looks like hours"),
        (fg.read_spectrum, "#N/A,1\n2e-9,1\n3e-9,1", "line 1: .*no number"),
        (read_parameters, "log10_A,gamma\n,4.5\n-15,3.5", "line 2: .*no number"),
        (read_parameters, "log10_A,gama\n-15,3.5", "line 1: a column is headed 'gama'"),
        (fg.read_sky_map, "2,1\n" * 12, "line 1: commas may part"),
        (read_parameters, "gamma\nn/a\n3", "line 2: .*no number"),
        (fg.read_noise, "a key,1\nb_efac,1", "line 1: .*separator"),
        (fg.read_noise, '{"a_efac": 1,\n "a_efac": 2}', "line 2: a_efac is 2, but 1"),
        (fg.read_noise, '{"a_efac": 1,5,\n "b_efac": 2}', "line 1: .*decimal point"),
        (fg.read_noise, '{\n"a_efac": NaN}', "line 2: .*no number"),
        (fg.read_noise, '{"J1": {"efac": 1}}', "line 1: .*nested"),
        (fg.read_noise, "a_efac one\nb_efac 1", "line 1: .*no number"),
    ],
)
def test_ambiguous_files_name_the_line_and_cause(read, text, message, tmp_path):
    with pytest.raises(fg.FileFormatError, match=rf"input\.txt, {message}"):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    "header",
    [
        "f,S_h",
        "f,strain PSD",
        "f,h_c^2",
        "f,hc2",
        "f,h_c/1e-15",
        "f,h_c x 10^15",
        "f,Omega/h^2",
        "f,log_psd",
        "f,psd_us2",
        "f,psd (furlong^2/Hz)",
        "f,rho",
        "f,value",
        "x,y",
        "period (yr),psd",
        "angular frequency,psd",
        "# f [Hz] fraction of the critical density",
        "# Omega_GW h^2 of a flat model",
        "f,power (s^2)",
        "f_nHz,psd\nHz,s^2/Hz",
    ],
)
def test_a_spectrum_in_other_terms_is_refused(header, tmp_path):
    with pytest.raises(fg.FileFormatError, match=r"line \d: .*residual PSD in s\^2/Hz"):
        fg.read_spectrum(saved(tmp_path, header + "\n1e-6,1e-4\n2e-6,1e-5\n"))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("f_Hz,psd_s2_per_Hz", 1),
        ("# From a strain of 1e-15\nfreq,S(f)", 1),
        ("f,psd\n# model 3, log spacing of 2 rows", 1),
        ("# frequency [µHz]   PSD [s^2 Hz^-1]", 1e-6),
        ("f,psd\nuHz,s²/Hz", 1e-6),
        ("fuHz,P (s^3)", 1e-6),
        ("GW frequency (yr⁻¹),PSD", 1 / 31557600),
        ("f (1/yr),psd", 1 / 31557600),
        ("f (mHz),PSD", 1e-3),
        ("Frequency (1/day),PSD", 1 / 86400),
        ("F_UHZ,PSD", 1e-6),
        ("f_psd,custom_psd", 1),
        ("# Frequency in uHz", 1e-6),
        ("# f in uHz, PSD in s^2/Hz", 1e-6),
        ("# The columns are the frequency in uHz and the PSD of the residuals in s^2/Hz", 1e-6),
        ("# A PSD for a strain of 1e-15", 1),
        ("# my model", 1),
        ("Made with gamma = 4.33, log10_A = -15", 1),
        ("# Frequency grid of the 15 yr data", 1),
        ("freqs,psds\n# f is in uHz", 1e-6),
        ("f,psd\n# log-spaced frequencies", 1),
    ],
)
def test_a_spectrums_heading_gives_the_unit(header, unit, tmp_path):
    f, psd = fg.read_spectrum(saved(tmp_path, header + "\n1e-3,1e-4\n2e-3,1e-5\n"))
    np.testing.assert_allclose([f / unit, psd], [[1e-3, 2e-3], [1e-4, 1e-5]])


@pytest.mark.parametrize(
    ("sample", "text"),
    [
        ("parameters", "run,gamma,log10_A,note\n-,-,-,-\nfirst,4.5,-14.5,\nlast,3,-15,checked"),
        ("noise", "value,key,n\n1.25,J1909-3744_A_efac,\n-7.5,J1909-3744_A_log10_ecorr,new"),
        ("spectrum", "| f | psd |\n|---|---|\n| 1.5e-9 | 2.5e-4 |\n| 1e-7 | 1.25e-12 |"),
        ("spectrum", "1,5e-9 2,5e-4\n1,0e-7 1,25e-12"),
        ("pulsars", PULSARS.replace("\n", "\n-,-,-,-,-\n", 1)),
    ],
)
def test_other_arrangements(sample, text, tmp_path):
    _, read, expected = SAMPLES[sample]
    np.testing.assert_equal(read(saved(tmp_path, text)), expected)


def test_a_folder_of_noise_files(tmp_path):
    saved(tmp_path, '{"a_efac": 1.5}', "a.json")
    saved(tmp_path, "b_efac 2\na_efac 1.5", "b.txt")
    assert fg.read_noise(tmp_path) == {"a_efac": 1.5, "b_efac": 2}
    saved(tmp_path, '{"a_efac": 1}', "c.json")
    with pytest.raises(fg.FileFormatError, match=r"c\.json.*a\.json"):
        fg.read_noise(tmp_path)


def test_sky_maps_in_three_formats(tmp_path):
    import healpy

    maps = np.array([np.arange(48.0) + 1, -np.arange(48.0)])
    healpy.write_map(tmp_path / "sky.fits", healpy.reorder(maps, r2n=True), nest=True, dtype=float)
    np.save(tmp_path / "sky.npy", maps)
    np.savetxt(tmp_path / "sky.txt", maps.T, header="I V")
    for path in tmp_path.iterdir():
        sky = fg.read_sky_map(path)
        np.testing.assert_equal([sky.intensity, sky.circular], maps)


def test_a_header_settles_what_commas_mean(tmp_path):
    values = read_parameters(saved(tmp_path, "log10_A,gamma\n-15,3\n-14,4"))
    np.testing.assert_equal(values, {"log10_A": [-15, -14], "gamma": [3, 4]})


@pytest.mark.parametrize(
    ("position", "unit"), [("19.163,-37.737", "hours"), ("5.017,-0.659", "rad")]
)
def test_positions_in_another_unit_are_reported(position, unit, tmp_path):
    path, rows = tmp_path / "pulsars.csv", f"\nJ1909-3744,{position}\n"
    path.write_text("name,ra,dec" + rows)
    with pytest.warns(fg.FakeptaGWBWarning, match="line 2: the position is far.*J1909-3744"):
        fg.read_pulsar_table(path)
    path.write_text(f"name,ra_{unit},{'dec_rad' if unit == 'rad' else 'dec'}" + rows)
    assert fg.read_pulsar_table(path)[0].ra == pytest.approx(287.45, abs=0.01)


def test_a_strain_table_with_no_heading_is_reported(tmp_path):
    (tmp_path / "strain.txt").write_text("1e-9 2.4e-14\n1e-8 5e-15\n")
    with pytest.warns(fg.FakeptaGWBWarning, match="line 1.*If the column is a strain"):
        fg.read_spectrum(tmp_path / "strain.txt")
