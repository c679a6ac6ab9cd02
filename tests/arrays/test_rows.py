"""Slicing, extending and averaging an array."""

import numpy as np
import pytest
from helpers import DAY, REAL_DATA, YEAR, assert_close, assert_unchanged, needs_real_data, snapshot

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.analysis import OptimalStatistic

BACKGROUND = fg.Background(log10_A=-14.6, gamma=13 / 3)
NOISE = {"efac": 1.3, "log10_tnequad": -6.8, "log10_ecorr": -6.9}
NOISE |= {"red_noise_log10_A": -14.5, "red_noise_gamma": 3.0}
SIDEREAL = 365.256363 * DAY


def array(count=3, **options):
    return fg.make_array(
        count, **{"subbands": 8, "ntoas": 80, "noisedict": NOISE, "rng": 0} | options
    )


def with_dmx(psr):
    """A window for every two epochs, and a jump and an orbit beside the usual columns."""
    epochs = np.unique(psr.toas, return_inverse=True)[1]
    windows = (epochs[:, None] // 2 == np.arange(epochs.max() // 2 + 1)) / psr.freqs[:, None] ** 2
    others = [psr.freqs > 1400, np.sin(psr.toas / (3.7 * DAY))]
    psr.Mmat = np.column_stack([psr.Mmat[:, [0, 1, 2, 6, 7]], *others, windows])
    psr.fitpars = ["Offset", *"abcdef", *(f"DMX_{i + 1:04d}" for i in range(windows.shape[1]))]
    mjds = [psr.toas[column > 0] / DAY for column in windows.T]
    psr.dmx = {
        n: {"DMXR1": m[0], "DMXR2": m[-1]} for n, m in zip(psr.fitpars[7:], mjds, strict=True)
    }
    return psr


def test_a_slice_keeps_its_rows_and_signals_in_step(tmp_path):
    own = [BACKGROUND, signals.Ecorr(log10_ecorr=-7, low=1300), signals.SolarWind(n_earth=5.0)]
    mock = fg.mock_array(array(), own, rng=1)
    before, (first, last) = snapshot(mock), mock[0].toas[[80, 400]]
    part = fg.load_array(
        fg.save_array(fg.slice_array(mock, first / DAY, last / DAY), tmp_path / "s")
    )[0]
    rows = (mock[0].toas >= first) & (mock[0].toas <= last)
    for name in ("toas", "residuals", "freqs", "Mmat", "backend_flags", "planetssb"):
        np.testing.assert_array_equal(getattr(part, name), getattr(mock[0], name)[rows])
    for name in [*mock[0].signal_model, "white_noise"]:
        assert_close(part.reconstruct_signal(name), mock[0].reconstruct_signal(name)[rows], 1e-9)
    assert part.Tspan == last - first
    assert_unchanged(mock, before)


def test_a_slice_sorts_and_drops_what_has_no_toas():
    psr = with_dmx(array(1, ntoas=400)[0])
    psr.backend_flags = np.where(psr.toas > 56000 * DAY, "new", "old")
    psr.noisedict = {f"{psr.name}_old_efac": 1.1, f"{psr.name}_new_efac": 1.2}
    for name in ("toas", "freqs", "Mmat", "backend_flags"):
        setattr(psr, name, getattr(psr, name)[::-1])
    (part,) = fg.slice_array([psr], last_mjd=55000)
    assert (np.diff(part.toas) >= 0).all() and part.Mmat.any(axis=0).all()
    assert list(part.dmx) == part.fitpars[7:] and len(part.fitpars) == part.Mmat.shape[1] == 80
    assert part.noisedict == {f"{psr.name}_old_efac": 1.1} and list(part.backends) == ["old"]


def test_short_pulsars_are_dropped_with_a_warning():
    psrs = fg.make_array(3, Tobs=[15, 7, 5.1], rng=0)
    end = psrs[0].toas.max() / DAY - 5 * 365.25
    for min_span, kept in ((0, 2), (3, 1)):
        with pytest.warns(fg.FakeptaGWBWarning, match=psrs[kept].name.replace("+", r"\+")):
            assert len(fg.slice_array(psrs, last_mjd=end, min_span=min_span)) == kept
    with pytest.raises(fg.InputError, match="runs from 53000"):
        fg.slice_array(psrs, last_mjd=2010)


@pytest.mark.parametrize("options", [{}, {"cadence": 14.0}])
def test_a_short_array_extended_is_as_good_as_the_long_one(options):
    long = fg.make_array(12, Tobs=16, subbands=2, noisedict=NOISE, rng=3)
    short = fg.slice_array(long, last_mjd=53000 + 8 * 365.25)
    extended = fg.extend_array(short, long[0].toas.max() / DAY, **options)
    snr = [OptimalStatistic(p, BACKGROUND).expected_snr() for p in (short, extended, long)]
    assert snr[1] == pytest.approx(snr[2], rel=0.03) and snr[0] < snr[2] / 1.5


def test_an_extension_repeats_whole_years_and_continues_the_columns():
    (psr,) = fg.mock_array([with_dmx(array(1, Tobs=6, ntoas=157)[0])], BACKGROUND, rng=0)
    before, (long,) = snapshot([psr]), fg.extend_array([psr], years=5, toaerr=3e-8)
    size, end = len(psr.toas), psr.toas.max()
    recent = np.flatnonzero(psr.toas > end - 2 * SIDEREAL)
    toas = np.concatenate([psr.toas[recent] + 2 * turn * SIDEREAL for turn in (1, 2, 3)])
    toas = toas[toas <= end + 5 * YEAR]
    copied, future = np.resize(recent, len(toas)), long.Mmat[size:]
    np.testing.assert_allclose(long.toas[size:], toas, rtol=1e-15)
    np.testing.assert_array_equal(long.freqs[size:], psr.freqs[copied])
    assert (long.toaerrs[size:] == 3e-8).all() and (long.toaerrs[:size] == 1e-7).all()
    assert not long.residuals.any() and not long.signal_model and long.Tspan == np.ptp(long.toas)
    t = toas - psr.toas.mean()
    assert_close(future[:, 2], -(t**2) / 400, 1e-8)
    assert_close(future[:, 3], np.cos(2 * np.pi * t / YEAR), 1e-4)
    np.testing.assert_array_equal(future[:, 5:7], psr.Mmat[copied, 5:7])
    old, new = np.split(long.Mmat[:, 7:], [psr.Mmat.shape[1] - 7], axis=1)
    assert not old[size:].any() and not new[:size].any()
    assert_close(new[size:].sum(axis=1), long.freqs[size:] ** -2.0, 1e-12)
    assert list(long.dmx) == long.fitpars[7:] and len(long.fitpars) == long.Mmat.shape[1]
    for column, window in zip(long.Mmat.T[7:], long.dmx.values(), strict=True):
        mjds = long.toas / DAY
        assert ((column != 0) == ((mjds >= window["DMXR1"]) & (mjds <= window["DMXR2"]))).all()
    assert_unchanged([psr], before)


def test_a_cadence_spaces_the_visits_from_the_end_of_the_array():
    psrs = array(2)
    psrs[1] = fg.slice_array(psrs[1:], last_mjd=56000)[0]
    end = psrs[0].toas.max()
    for psr in fg.extend_array(psrs, years=1, cadence=30):
        expected = np.repeat(end + 30 * DAY * np.arange(1, 13), 8)
        np.testing.assert_allclose(psr.toas[psr.toas > end], expected, rtol=1e-15)


@pytest.mark.parametrize("tilt", [0.0, 0.41])
def test_the_earth_carries_on_in_the_frame_of_the_file(tilt):
    (whole,) = fg.make_array(1, Tobs=10, rng=0)
    turn = np.array([[1, 0, 0], [0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]])
    (psr,) = fg.slice_array([whole], last_mjd=55200)
    sun, planets = np.array(psr.sunssb), np.array(psr.planetssb)
    sun[:, :3], planets[..., :3] = sun[:, :3] @ turn, planets[..., :3] @ turn
    psr.sunssb, psr.planetssb = sun, planets
    (long,) = fg.extend_array([psr], years=4)
    fresh, new = fg.Pulsar(long.toas, 1e-7, 1.0, 1.0), slice(len(psr.toas), None)
    truth = (fresh.planetssb[:, 2, :3] - fresh.sunssb[:, :3]) @ turn
    assert np.abs(long.planetssb[:, 2, :3] - long.sunssb[:, :3] - truth).max() < 2e-4 * 499
    np.testing.assert_array_equal(long.planetssb[new, 4], fresh.planetssb[new, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "last_mjd or years"),
        ({"years": 1, "last_mjd": 60000}, "not both"),
        ({"last_mjd": 2030}, "ends at MJD"),
        ({"years": 1, "toaerr": 0.1}, "in seconds"),
        ({"years": 1, "cadence": 1e-7}, "limit"),
        ({"years": 1, "recent": 0}, "recent"),
    ],
)
def test_a_bad_extension(options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.extend_array(array(), **options)


@pytest.mark.parametrize("subbands", [1, 2, 3])
def test_averages_have_the_covariance_of_the_averaged_noise(subbands):
    (psr,) = array(1, ntoas=12)
    psr.toaerrs *= np.random.default_rng(0).uniform(0.5, 2, 96)
    (mock,) = fg.mock_array(
        [psr], [BACKGROUND, signals.ChromaticNoise(log10_A=-13, gamma=2)], rng=0
    )
    (short,) = fg.average_epochs([mock], subbands=subbands)
    ranks = np.argsort(np.argsort(psr.freqs.reshape(12, 8)))
    labels = (ranks * subbands // 8 + subbands * np.arange(12)[:, None]).ravel()
    mean = (labels == np.arange(12 * subbands)[:, None]) / ((1.3 * psr.toaerrs) ** 2 + 10**-13.6)
    mean /= mean.sum(axis=1, keepdims=True)
    assert_close(short.residuals, mean @ mock.residuals, 1e-12)
    assert_close(short.freqs**-2.0, mean @ psr.freqs**-2.0, 1e-12)
    assert_close(short.Mmat, mean @ psr.Mmat, 1e-12)
    parts = short.reconstruct_signal([*short.signal_model, "white_noise"])
    assert_close(parts, short.residuals, 1e-9)
    white = [fg.Simulation([p], red="none").covariance(0) for p in (psr, short)]
    assert_close(white[1], mean @ white[0] @ mean.T, 1e-12)


def test_an_average_across_the_edge_of_a_band_is_reported():
    (psr,) = array(1)
    psr.noisedict |= {
        f"{psr.name}_band_noise_low_{k}": v for k, v in (("log10_A", -14), ("gamma", 2))
    }
    psr.freqs *= 0.7
    with pytest.warns(fg.FakeptaGWBWarning, match="band_noise_low"):
        fg.average_epochs([psr], subbands=1)


def test_a_convention_that_only_the_residuals_show_outlives_them():
    values = {"efac": 1.0, "dm_gp_log10_A": -12.6, "dm_gp_gamma": 2.0}
    (psr,) = array(1, noisedict=values)
    psr.residuals = fg.mock_array([psr], rng=0)[0].residuals
    key = f"{psr.name}_dm_gp_log10_A"
    psr.noisedict[key] -= np.log10(np.sqrt(12) * np.pi / (2.41e-4 * 1400**2))
    with pytest.warns(fg.FakeptaGWBWarning, match="TempoNest"):
        long = fg.extend_array([psr], years=2)
    assert fg.Simulation(long).parameters[key] == pytest.approx(-12.6)


@needs_real_data
def test_what_averaging_keeps_of_real_pulsars():
    # The reference figures are for the red-noise indices as the files spell them.
    psrs = fg.slice_array(fg.load_array(REAL_DATA / "ng15"), conventions="as_spelled")
    whole = OptimalStatistic(psrs, BACKGROUND).expected_snr()
    with pytest.warns(fg.FakeptaGWBWarning, match="DMX"):
        arrays = [fg.average_epochs(psrs, subbands=count) for count in (1, 2, 4)]
    assert [sum(len(psr.toas) for psr in each) for each in arrays] == [1009, 1989, 3863]
    kept = [OptimalStatistic(each, BACKGROUND).expected_snr() / whole for each in arrays]
    assert kept == pytest.approx([0.895, 0.978, 0.995], abs=0.001)


@needs_real_data
@pytest.mark.filterwarnings("ignore:Converted")
@pytest.mark.filterwarnings("ignore:.*has no EFAC")
@pytest.mark.parametrize("folder", ["ng15", "ng9", "epta_dr2", "ppta_dr3"])
def test_real_pulsars_extend_with_their_columns_and_noise(folder):
    psrs = fg.load_array(REAL_DATA / folder)[:3]
    extended = fg.extend_array(psrs, years=4)
    for psr, long in zip(psrs, extended, strict=True):
        added = long.Mmat.shape[1] - psr.Mmat.any(axis=0).sum()
        assert added == len(getattr(long, "dmx", {})) - len(getattr(psr, "dmx", {}))
        assert (added > 20) == folder.startswith("ng")
        t = (long.toas - long.toas.mean()) / long.Tspan
        long.residuals = 1e-6 * (t**2 + t)
        long.fit_timing_model()
        assert np.abs(long.residuals).max() < 1e-9
        long.make_ideal()
    assert len(fg.mock_array(extended, BACKGROUND, rng=0)) == len(psrs)


def test_noise_that_was_added_as_a_signal_carries_on():
    mock = fg.mock_array(array(), signals.DMNoise(log10_A=-13, gamma=2), rng=1)
    key, long = f"{mock[0].name}_dm_gp_log10_A", fg.extend_array(mock, years=2)
    assert fg.Simulation(long).parameters[key] == -13
    with pytest.warns(fg.FakeptaGWBWarning, match="mine"):
        fg.extend_array(
            fg.mock_array(mock, signals.RedNoise(name="mine", log10_A=-14, gamma=2)), years=1
        )


def test_a_slice_from_before_the_uwl_receiver_keeps_the_bins_of_dr3(tmp_path):
    (psr,) = array(1, noisedict=None)
    psr.backend_flags = np.where(psr.toas > 57000 * DAY, "UWL_sbA", "PDFB_20CM")
    values = {"efac": 1.0, "basis_ecorr_all_uwl_log10_ecorr": -7.0}
    psrs = fg.copy_array([psr], values | {"hf_noise_log10_A": -13.0, "hf_noise_gamma": 1.0})
    early = fg.load_array(fg.save_array(fg.slice_array(psrs, last_mjd=56000), tmp_path / "early"))
    (mock,) = fg.mock_array(early, rng=0)
    assert len(mock.signal_model["hf_noise"]["f"]) == mock.Tspan // (30 * DAY)


def test_an_ecorr_that_was_added_as_a_signal_joins_the_error():
    mock = fg.mock_array(array(1, noisedict={"efac": 1.0}), signals.Ecorr(log10_ecorr=-6), rng=0)
    (short,) = fg.average_epochs(mock, subbands=1)
    np.testing.assert_allclose(short.toaerrs**2, 1e-12 + 1e-14 / 8)


def test_white_values_that_come_after_averaging_are_reported(tmp_path):
    short = fg.load_array(fg.save_array(fg.average_epochs(array()), tmp_path / "short"))
    for options in ({"noisedict": NOISE}, {"white": "paper"}):
        with pytest.warns(fg.FakeptaGWBWarning, match="before averaging"):
            fg.mock_array(short, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda psrs: fg.extend_array(psrs, years=3, cadence=14 * DAY),
        lambda psrs: fg.slice_array(psrs, last_mjd=2454000.5),
        lambda psrs: fg.slice_array(psrs, first_mjd=2005),
    ],
)
def test_another_unit_is_reported(call):
    with pytest.warns(fg.FakeptaGWBWarning, match="in days|are MJDs"):
        call(array())
