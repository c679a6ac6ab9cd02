"""Sky maps in other frames and orders, high multipoles, and enterprise's harmonics."""

from pathlib import Path

import healpy
import numpy as np
import pytest
import scipy.special

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main

FAULTS = Path(__file__).parent.parent / "faults"
GALACTIC_CENTRE = (266.40, -28.94)
ALM = {(0, 0): np.sqrt(4 * np.pi), (1, 0): 1, (1, 1): 0.3 + 0.4j}


def directions(nside):
    return np.transpose(healpy.pix2vec(nside, np.arange(12 * nside**2)))


def degrees_from(sky, ra, dec):
    centroid = sky.intensity @ directions(healpy.get_nside(sky.intensity))
    return np.degrees(healpy.rotator.angdist(centroid, healpy.ang2vec(ra, dec, lonlat=True)))[0]


@pytest.mark.parametrize(
    ("name", "centre"), [("galactic.fits", GALACTIC_CENTRE), ("nest.fits", (0, 0))]
)
def test_the_header_gives_frame_and_order(name, centre):
    sky = fg.read_sky_map(FAULTS / name)
    assert degrees_from(sky, *centre) < 0.5  # the pixels are 15 degrees wide
    assert sky.intensity.mean() == pytest.approx(healpy.read_map(FAULTS / name).mean())


@pytest.mark.parametrize(
    ("coordsys", "centre"), [("ECLIPTIC", (90, 23.44)), ("E", (90, 23.44)), ("EQUATORIAL", (90, 0))]
)
def test_a_sharp_polarised_spot_stays_physical(coordsys, centre, tmp_path):
    spot = (directions(16)[:, 1] > 0.98).astype(float)
    maps = healpy.reorder([spot, -spot], r2n=True)
    cards = [("COORDSYS", coordsys)]
    healpy.write_map(tmp_path / "sky.fits", maps, nest=True, extra_header=cards, dtype=float)
    sky = fg.read_sky_map(tmp_path / "sky.fits")
    assert degrees_from(sky, *centre) < 0.1
    assert sky.intensity.min() == 0 and sky.intensity.sum() == pytest.approx(spot.sum())
    np.testing.assert_array_equal(sky.circular, -sky.intensity)


@pytest.mark.parametrize("name", ["unseen.fits", "partial.fits"])
def test_unseen_pixels_are_zero(name):
    stored = healpy.read_map(FAULTS / name)
    with pytest.warns(fg.FakeptaGWBWarning, match=f"{len(stored) // 2} of .* UNSEEN"):
        sky = fg.read_sky_map(FAULTS / name)
    np.testing.assert_array_equal(sky.intensity, np.where(stored < -1e30, 0, stored))


@pytest.mark.parametrize("card", [("COORDSYS", "SUPERGALACTIC"), ("ORDERING", "NUNIQ")])
def test_unknown_conventions_are_refused(card, tmp_path):
    healpy.write_map(tmp_path / "sky.fits", np.ones(12), extra_header=[card], dtype=float)
    with pytest.raises(fg.FileFormatError, match=f"{card[0]} is '{card[1]}'"):
        fg.read_sky_map(tmp_path / "sky.fits")


def test_text_maps_state_their_conventions(tmp_path):
    path, spot = tmp_path / "sky.txt", np.exp(3 * directions(8)[:, 0])
    columns = np.transpose([0 * spot, healpy.reorder(spot, r2n=True)])
    np.savetxt(path, columns, header="ORDERING = NESTED\nCOORDSYS = G\nV I")
    assert degrees_from(fg.read_sky_map(path), *GALACTIC_CENTRE) < 0.1
    np.savetxt(path, spot, header="A map in Galactic coordinates")
    with pytest.warns(fg.FakeptaGWBWarning, match="# COORDSYS = GALACTIC"):
        fg.read_sky_map(path)


@pytest.mark.parametrize(("ell", "nside"), [(1, 64), (128, 64), (200, 128), (256, 128)])
def test_from_alm_chooses_its_resolution(ell, nside):
    sky = fg.SkyMap.from_alm({(0, 0): np.sqrt(4 * np.pi), (ell, 0): 0.01}, {(1, 0): 0.1})
    assert len(sky.intensity) == len(sky.circular) == 12 * nside**2
    harmonic = scipy.special.eval_legendre(ell, directions(nside)[::97, 2])
    expected = 1 + 0.01 * np.sqrt((2 * ell + 1) / (4 * np.pi)) * harmonic
    np.testing.assert_allclose(sky.intensity[::97], expected, rtol=1e-10)


def test_a_high_multipole_from_the_command_line(tmp_path):
    flags = "simulate --array 3 --cadence 200 --seed 1 --intensity-alm 200,0,0.01 --out"
    assert main([*flags.split(), str(tmp_path / "mock")]) == 0


def test_enterprises_coefficients():
    sky = fg.SkyMap.from_alm(ALM)
    expected = [np.sqrt(4 * np.pi), 0.4 * np.sqrt(2), -1, -0.3 * np.sqrt(2)]
    np.testing.assert_allclose(sky.to_enterprise_clm(1), expected, rtol=1e-10)
    np.testing.assert_allclose(fg.SkyMap.from_enterprise_clm(expected).intensity, sky.intensity)
    with pytest.raises(fg.InputError, match=r"\(lmax \+ 1\)\^2"):
        fg.SkyMap.from_enterprise_clm(expected[1:])
    with pytest.raises(fg.InputError, match="nside 1 resolves 2"):
        fg.SkyMap(np.ones(12)).to_enterprise_clm(3)


@pytest.mark.filterwarnings("ignore:.*verbose")
def test_the_coefficients_weight_anis_basis(enterprise):
    from enterprise.signals.anis_coefficients import anis_basis

    sky = fg.SkyMap.from_alm(ALM | {(2, 1): 0.1 - 0.2j, (2, 2): 0.15j, (3, 2): 0.1}, nside=16)
    psrs = fg.make_array(5, ntoas=20, rng=1)
    basis = anis_basis(np.array([[psr.phi, psr.theta] for psr in psrs]), 3, nside=16)
    theirs = np.tensordot(sky.to_enterprise_clm(3), basis, 1)
    np.testing.assert_allclose(theirs, sky.correlations(psrs)[0], atol=1e-8)
