"""Choosing pulsars from every kind of array, and NANOGrav's HDF5 files."""

import pickle

import numpy as np
import pytest
from helpers import REAL_DATA

import fakepta_gwb as fg

h5py = pytest.importorskip("h5py")

ROWS = [
    fg.PulsarRow("B1855+09", ra=284.4, dec=9.7),
    fg.PulsarRow("J1909-3744", ra=287.4, dec=-37.7),
]


@pytest.fixture(scope="module")
def mocks():
    psrs = fg.make_array(ROWS, ntoas=20, backends=["one.800", "two.1400"], rng=1)
    return fg.mock_array(psrs, rng=1)


def write_hdf5(psr, folder, **changes):
    """A file in NANOGrav's layout, with its rows out of time order."""
    rows = np.argsort(-psr.toas, kind="stable")
    datasets = {
        "Name": [psr.name.encode()],
        "TOAs in seconds": psr.toas[rows],
        "TOA uncertainties": psr.toaerrs[rows],
        "Residuals": psr.residuals[rows],
        "Radio frequencies": psr.freqs[rows],
        "Design matrix": psr.Mmat[rows],
        "Pulsar sky position": psr.pos,
        "Pulsar sky position as a function of time": np.tile(psr.pos, (len(rows), 1)),
        "Estimated distance": [0.9, 0.1],
        "Flags/f": psr.backend_flags[rows].astype("S"),
    }
    with h5py.File(folder / f"{psr.name}.hdf5", "w") as file:
        file.attrs["format_name"] = "derivative_file"
        for key, values in (datasets | changes).items():
            if values is not None:
                file[key] = values
    return folder


def test_an_hdf5_pulsar_comes_back_in_time_order(mocks, tmp_path):
    (psr,) = fg.load_array(write_hdf5(mocks[0], tmp_path))
    for name in ("toas", "residuals", "freqs", "Mmat", "backend_flags", "pos"):
        np.testing.assert_array_equal(getattr(psr, name), getattr(mocks[0], name))
    assert psr.name == "B1855+09" and psr.pdist == (0.9, 0.1)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"Residuals": None}, "lacks 'Residuals'"),
        ({"Residuals": np.zeros(3)}, "3 rows for 40 TOAs"),
        ({"Residuals": h5py.ExternalLink("other.hdf5", "x")}, "is a link"),
        ({"Flags/f": np.zeros(40)}, "holds no text"),
        ({"Pulsar sky position": np.zeros(3)}, "position"),
    ],
)
def test_a_damaged_hdf5_file_is_refused(mocks, tmp_path, changes, cause):
    with pytest.raises(fg.FileFormatError, match=rf"09\.hdf5: .*{cause}"):
        fg.load_array(write_hdf5(mocks[0], tmp_path, **changes))


def test_a_position_that_the_timing_model_contradicts_gets_a_warning(mocks, tmp_path):
    moved = mocks[0].pos + np.radians([0, 0, 0.6])
    write_hdf5(mocks[0], tmp_path, **{"Pulsar sky position": moved / np.linalg.norm(moved)})
    with pytest.warns(fg.FakeptaGWBWarning, match=r"B1855\+09 \(0\.59 degrees\)"):
        fg.load_array(tmp_path)


@pytest.mark.parametrize("kind", ["feather", "hdf5"])
def test_only_the_chosen_files_need_to_be_sound(mocks, tmp_path, kind):
    if kind == "feather":
        fg.save_array(mocks, tmp_path)
    else:
        write_hdf5(mocks[0], tmp_path)
    (tmp_path / f"J1909-3744.{kind}").write_text("damaged")
    with pytest.raises(fg.FileFormatError, match=r"(?s)J1909-3744: .*--pulsars B1855\+09"):
        fg.load_array(tmp_path)
    for choice in ({"pulsars": ["J1857+0943"]}, {"pulsars": "B1855+09"}, {"match": "B*"}):
        assert [psr.name for psr in fg.load_array(tmp_path, **choice)] == ["B1855+09"]


def test_pulsars_are_chosen_from_a_pickle_and_a_wrong_name_is_refused(mocks, tmp_path):
    path = tmp_path / "array.pkl"
    path.write_bytes(pickle.dumps(mocks))
    assert [psr.name for psr in fg.load_array(path, pulsars=["J1909-3744"])] == ["J1909-3744"]
    with pytest.raises(fg.InputError, match=r"no pulsar 'J1909-374'.*J1909-3744"):
        fg.load_array(path, pulsars=["J1909-374"])
    for bad in ({"pulsars": []}, {"pulsars": [1]}, {"match": ""}, {"match": "*"}):
        with pytest.raises(fg.InputError):
            fg.load_array(path, **bad)


@pytest.mark.skipif(not REAL_DATA.exists(), reason="no HDF5 files in ../shared/data")
def test_real_hdf5_pulsars_are_as_noisy_as_their_mocks(tmp_path):
    psrs = fg.load_array(REAL_DATA / "ng15_hdf5")
    assert psrs[0].Mmat.shape == (554, 40)
    noise = fg.read_noise(REAL_DATA / "noise" / "ng15_wn_dict.json")
    noise = {key: value for key, value in noise.items() if key.startswith(("J0605", "J1012-"))}
    mocks = fg.mock_array(psrs, noisedict=noise, post_fit=True, rng=1)
    for psr, mock in zip(psrs, fg.load_array(fg.save_array(mocks, tmp_path)), strict=True):
        assert (np.diff(psr.toas) >= 0).all() and mock.dmx == psr.dmx
        ratio = np.std(mock.residuals / mock.toaerrs) / np.std(psr.residuals / psr.toaerrs)
        assert 0.8 < ratio < 1.25
