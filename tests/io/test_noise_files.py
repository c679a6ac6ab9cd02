"""The collaborations' kinds of noise file."""

import json

import numpy as np
import pytest
from helpers import REAL_DATA, T15, needs_real_data
from hypothesis import given
from hypothesis import strategies as st

import fakepta_gwb as fg

PAR = """PSRJ J0000+0000
F0 200 1
C TNEF -group A 9
tnef -group A 1.5D0  # fitted
TNEQ -group A -6.5
TNECORR -group A 0.1
T2EFAC -f B 2
T2EQUAD -f B 0.5
RNAMP 0.0175
RNIDX -4.9
TNDMAmp -11.6
TNDMGam 2.4
TNDMC 11
TNSubtractDM 1
TNChromAmp -14
TNChromGam 2
TNChromIdx 3
#TNBandNoise 0 1000 -13 2 90
TNBandNoise 1200 2000 -13.8 2.9 9
TNGroupNoise -group B -13.2 1.1 4
NE_SW 4
"""


def read(tmp_path, text, name="a.par", **options):
    (tmp_path / name).write_text(text)
    return {
        k.removeprefix("J0000+0000_"): v
        for k, v in fg.read_noise(tmp_path / name, **options).items()
    }


def test_a_par_file_in_tempo2s_meaning(tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match="as TEMPO2's"):
        values = read(tmp_path, PAR)
    expected = {"A_efac": 1.5, "A_log10_tnequad": -6.5, "A_log10_ecorr": -7, "B_efac": 2}
    expected |= {"B_log10_t2equad": np.log10(5e-7), "red_noise_gamma": 4.9, "red_components": 30}
    expected |= {"red_noise_log10_A": -14.2193272, "dm_gp_log10_A": -13.2375326, "chrom_gp_idx": 3}
    assert {key: values[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    psrs = fg.make_array([fg.PulsarRow("J0000+0000", 0, 0)], subbands=4, backends=["A", "B"], rng=0)
    (mock,) = fg.mock_array(psrs, noisedict={f"J0000+0000_{key}": v for key, v in values.items()})
    bins = {
        "red_noise": 30,
        "dm_gp": 11,
        "chrom_gp": 30,
        "band_noise_1200_2000": 9,
        "flag_noise_group=B": 4,
    }
    assert {name: record["nbin"] for name, record in mock.signal_model.items()} == bins
    assert all(record["f"][0] == pytest.approx(1 / T15) for record in mock.signal_model.values())
    np.testing.assert_equal(mock.reconstruct_signal("band_noise_1200_2000") != 0, mock.freqs > 1200)
    np.testing.assert_equal(
        mock.reconstruct_signal("flag_noise_group=B") != 0, mock.backend_flags == "B"
    )


def test_pints_meaning_and_overrides(tmp_path):
    with pytest.warns(fg.FakeptaGWBWarning, match="as PINT's"):
        values = read(tmp_path, f"# PINT_version: 1.1\n{PAR}TNEQ -f B -5\nTNRedAmp -14\nTNRedGam 3")
    assert (values["dm_gp_log10_A"], values["A_log10_t2equad"], values["red_noise_gamma"]) == (
        -11.6,
        -6.5,
        3,
    )
    assert values["B_log10_t2equad"] == pytest.approx(np.log10(5e-7))
    stated = read(tmp_path, PAR, conventions={"dm": "enterprise", "equad": "t2"})
    assert (stated["dm_gp_log10_A"], stated["A_log10_t2equad"]) == (-11.6, -6.5)
    both = read(tmp_path, PAR + "TNEQ -f B -6", conventions={"dm": "temponest", "equad": "tn"})
    assert both["dm_gp_log10_A"] == pytest.approx(-13.2375326)
    assert both["B_log10_tnequad"] == pytest.approx(np.log10(np.sqrt(2) * 1e-6))


def test_unknown_noise_lines_stay_and_broken_ones_are_named(tmp_path):
    lines = "PSR J0000+0000\nTNSQ -f A -7\nTNSWAMP -6 1\nDMEFAC -f A 1.2\nEFAC mjd 53000 54000 2\n"
    assert read(tmp_path, lines) == {
        "TNSQ_-f_A": -7,
        "TNSWAMP": -6,
        "DMEFAC_-f_A": 1.2,
        "EFAC_mjd_53000_54000": 2,
    }
    for text, message in {
        "F0 1": "no PSR or PSRJ",
        "PSR A\nF0 1": "no noise value",
        "PSR A\nEFAC -f B 1,5": "line 2: EFAC needs 1 number",
        "PSR A\nEFAC -f B 1\nTNEF -f B 2": "line 3: TNEF gives 2",
    }.items():
        with pytest.raises(fg.FileFormatError, match=message):
            read(tmp_path, text)


@pytest.mark.filterwarnings("ignore::fakepta_gwb.FakeptaGWBWarning")
@given(
    st.lists(
        st.lists(st.sampled_from([*PAR.split(), "1e999", "1e300", "-1", "0"]), max_size=6),
        max_size=6,
    )
)
def test_any_par_file_gives_values_or_our_error(tmp_path_factory, lines):
    try:
        values = read(tmp_path_factory.mktemp("par"), "\n".join(["PSRJ A", *map(" ".join, lines)]))
    except fg.FakeptaGWBError as error:
        assert "\n" not in str(error)
    else:
        assert all(isinstance(value, float | int) for value in values.values())


def test_pal2_files_and_ppta_folders(tmp_path):
    pal2 = (
        "efac-L-wide_ASP 1.1\nequad-L-wide_ASP -6.3\njitter_q-L-wide_ASP -6.1\nRN-Amplitude -13.8\n"
    )
    assert read(tmp_path, pal2, "J0000+0000_noise.txt") == {
        "L-wide_ASP_efac": 1.1,
        "L-wide_ASP_log10_tnequad": -6.3,
        "L-wide_ASP_log10_ecorr": -6.1,
        "red_noise_log10_A": -13.8,
    }
    (tmp_path / "dr3").mkdir()
    for name, density in (("J0001+0001", 3), ("J0002+0002", 5)):
        values = {f"{name}_A_efac": 1, "n_earth": density, "nmodel": density}
        (tmp_path / "dr3" / f"{name}.json").write_text(json.dumps(values))
    values = fg.read_noise(tmp_path / "dr3")
    assert {k: v for k, v in values.items() if "efac" not in k} == {
        "J0001+0001_n_earth": 3,
        "J0002+0002_n_earth": 5,
    }
    assert read(tmp_path, json.dumps(values | {"n_earth": 4}), "all.json")["n_earth"] == 4


@needs_real_data
def test_nanogravs_pal2_file_and_par_file_agree_with_its_feather_file():
    (psr,) = fg.load_array(REAL_DATA / "ng9")
    pal2 = fg.read_noise(REAL_DATA / "noise" / "ng9" / "B1855+09_noise.txt")
    own, theirs = (fg.mock_array([psr], noisedict=values, rng=1)[0] for values in (None, pal2))
    np.testing.assert_allclose(theirs.residuals, own.residuals, atol=1e-10)
    (mock,) = fg.mock_array(
        [psr], noisedict=fg.read_noise(REAL_DATA / "noise" / "ng9_par"), post_fit=True, rng=1
    )
    assert (
        0.5 < np.sqrt(np.average(mock.residuals**2, weights=mock.toaerrs**-2.0)) / mock.real_rms < 2
    )
