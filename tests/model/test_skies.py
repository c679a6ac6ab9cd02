import healpy
import numpy as np
import pytest
from helpers import (
    LAW,
    START,
    T15,
    assert_close,
    assert_covariance,
    bare_pulsars,
    dense_rule,
    hd_matrix,
    kernel,
    power_law,
    random_directions,
    reference,
)
from scipy import integrate, special
from scipy.spatial.transform import Rotation

import fakepta_gwb as fg

POSITIONS = random_directions(6, 1)
DIRECTION = np.array([1, 2, 2]) / 3


def pixels(nside):
    return np.array(healpy.pix2vec(nside, np.arange(12 * nside**2))).T


@pytest.mark.parametrize(("convention", "tolerance"), [("physical", 1e-5), ("paper", 1e-8)])
def test_dipole_reference_values(convention, tolerance):
    known = reference("dipole_correlations")
    sky = fg.KinematicDipole(known["beta"], known["direction"], known["polarization"], convention)
    expected = [known[convention]["gamma_i"], known[convention]["gamma_v"]]
    np.testing.assert_allclose(
        sky.correlations(known["positions"], known["gamma"]), expected, 0, tolerance
    )


def test_a_dipole_as_a_map_or_as_harmonics_is_the_closed_form():
    expected = fg.KinematicDipole(0.15, DIRECTION, -0.8).correlations(POSITIONS, gamma=5)
    intensity = 1 + 0.6 * pixels(64) @ DIRECTION
    x, y, z = 0.6 * DIRECTION * np.sqrt(4 * np.pi / 3)
    alm = {(0, 0): np.sqrt(4 * np.pi), (1, 0): z, (1, 1): (-x + 1j * y) / np.sqrt(2)}
    packed = np.array(list(alm.values()))
    for sky in (fg.SkyMap(intensity, -0.8 * intensity), fg.SkyMap.from_alm(alm, -0.8 * packed)):
        np.testing.assert_allclose(sky.correlations(POSITIONS), expected, atol=1e-4)


def test_rotating_pulsars_and_sky_together_changes_nothing():
    turn = Rotation.from_rotvec([0.4, -1.1, 0.7])

    def patchy(axis):
        intensity = np.exp(2 * pixels(64) @ axis) / 2
        return fg.SkyMap(intensity, intensity * (pixels(64) @ axis) ** 3)

    for make, tolerance in ((lambda v: fg.KinematicDipole(0.1, v, 1.0), 1e-14), (patchy, 3e-4)):
        turned = make(turn.apply(DIRECTION)).correlations(turn.apply(POSITIONS))
        np.testing.assert_allclose(turned, make(DIRECTION).correlations(POSITIONS), atol=tolerance)


def test_an_isotropic_v_has_no_effect():
    assert not fg.SkyMap(np.ones(192), np.ones(192)).correlations(POSITIONS)[1].any()
    assert np.abs(fg.harmonic_correlation(0, 0, POSITIONS, "V")).max() < 1e-15


def test_coincident_and_antipodal_pulsars_stay_finite():
    a = pixels(32)[500]
    positions = [a, a, -a, -a + [1e-9, 0, 0], [0, 0, 1], [0, 0, -1]]
    gamma_i, gamma_v = fg.KinematicDipole(0.1, a, 1.0).correlations(positions, gamma=4)
    np.testing.assert_allclose(gamma_i[0, :4], [1.15, 0.575, 0.25, 0.25], atol=1e-8)
    intensity = 1 + 0.3 * pixels(32) @ a
    mapped = fg.SkyMap(intensity, intensity).correlations(positions)
    np.testing.assert_allclose(mapped, [gamma_i, gamma_v], atol=1e-3)
    assert np.isfinite(fg.harmonic_correlation(3, 1, positions)).all()


@pytest.mark.parametrize(("ell", "m"), [(0, 0), (1, 0), (1, -1), (2, 1), (3, -3), (5, 2)])
def test_harmonics_equal_a_sum_over_the_sky(ell, m):
    harmonic = special.sph_harm_y(ell, m, *healpy.vec2ang(pixels(64)))
    base = fg.SkyMap(np.ones(len(harmonic))).correlations(POSITIONS)[0]
    parts = [
        fg.SkyMap(1 + part, part / 2).correlations(POSITIONS)
        for part in (harmonic.real, harmonic.imag)
    ]
    expected = {
        "I": parts[0][0] - base + 1j * (parts[1][0] - base),
        "V": 2 * (parts[0][1] + 1j * parts[1][1]),
    }
    for stokes, matrix in expected.items():
        np.testing.assert_allclose(
            fg.harmonic_correlation(ell, m, POSITIONS, stokes), matrix, atol=3e-5
        )


def test_computational_frame_curves_build_the_papers_dipole():
    theta, phi, strength = 0.9, 0.6, 0.02 * (13 / 3 - 1)
    v = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    angles = np.array([0, 1e-4, 0.3, 1.5, 2.6, np.pi - 1e-4, np.pi])
    positions = [[0, 0, 1], *np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])]
    gamma_i, gamma_v = fg.KinematicDipole(0.02, v, 1.0, "paper").correlations(positions)

    def curve(ell, m, stokes="I"):
        return fg.computational_correlation(ell, m, angles, stokes, "paper")

    along, across = np.sqrt(4 * np.pi / 3) * strength, np.sqrt(8 * np.pi / 3) * strength
    np.testing.assert_allclose(curve(0, 0), fg.hellings_downs(angles), atol=1e-11)
    built = curve(0, 0) + along * v[2] * curve(1, 0) - across * v[0] * curve(1, 1)
    np.testing.assert_allclose(built, gamma_i[0, 1:], atol=1e-10)
    np.testing.assert_allclose(across * v[1] * curve(1, 1, "V"), gamma_v[0, 1:], atol=1e-10)


@pytest.mark.parametrize(("first", "second"), [(0.3, 0.3), (2.5, 2.5), (2.5, 4.2)])
def test_finite_distance_equals_a_sum_over_the_sky(first, second):
    angles = np.array([0.0, 0.2, 1.0, 2.0, np.pi])
    cosines, weights = np.polynomial.legendre.leggauss(200)
    theta, phi = (
        grid.ravel() for grid in np.meshgrid(np.arccos(cosines), np.arange(200) * np.pi / 100)
    )

    def response(position, distance):
        plus, cross, cosine = fg.correlated_noises.create_gw_antenna_pattern(position, theta, phi)
        return np.array([plus, cross]) * (1 - np.exp(2j * np.pi * distance * (1 - cosine)))

    reference_pulsar = response([0, 0, 1], first).conj() * np.tile(weights, 200) * 3 / 800
    expected = [
        np.sum(reference_pulsar * response([np.sin(z), 0, np.cos(z)], second)).real for z in angles
    ]
    np.testing.assert_allclose(fg.finite_distance_hd(angles, first, second), expected, atol=1e-9)


@pytest.mark.parametrize("fD", [30, 3000])
def test_finite_distance_tends_to_the_long_arm_curve(fD):
    # The two pulsar terms still interfere, as one over the phase between the pulsars.
    phase = 2 * np.pi * fD * (np.linalg.norm(POSITIONS[:, None] - POSITIONS, axis=-1) + np.eye(6))
    difference = fg.FiniteDistance(fD).correlations(POSITIONS)[0] - hd_matrix(POSITIONS)
    assert (np.abs(difference) < 1 / phase).all()
    assert fg.finite_distance_hd(0.0, fD, 1.5 * fD) == pytest.approx(0.5, abs=1 / fD)


BEND = {"delta": 0.0, "log10_fb": -8.3, "kappa": 0.2}


@pytest.mark.parametrize("kind", ["named", "function", "table"])
def test_the_dipole_follows_the_local_index(kind):
    sky = fg.KinematicDipole(0.2, DIRECTION, 0.9)
    grid = np.array([1e-9, 5e-9, 1e-7])
    f, weights = dense_rule(1e-9, 1e-7, grid)
    density = fg.spectrum.broken_powerlaw(f, **LAW, **BEND)
    index = 13 / 3 / (1 + (f / 10**-8.3) ** 5)
    options = {"spectrum": "broken_powerlaw", **LAW, **BEND}
    if kind == "function":
        options = {"spectrum": lambda f: fg.spectrum.broken_powerlaw(f, **LAW, **BEND)}
    if kind == "table":
        options = {
            "spectrum": "custom",
            "f_psd": grid,
            "custom_psd": power_law(np.minimum(grid, 5e-9)),
        }
        density, index = power_law(np.minimum(f, 5e-9)), np.where(f < 5e-9, 13 / 3, 0)
    psrs = bare_pulsars(POSITIONS[:2], START + T15 * np.array([0, 0.05, 0.3, 1]))
    flat, steep = (np.array(sky.correlations(psrs, gamma))[:, 0, 1, None] for gamma in (0, 1))
    gamma_i, gamma_v = flat + (steep - flat) * index
    toas = psrs[0].toas
    expected = kernel(toas, toas, f, weights * density * (gamma_i - 1j * gamma_v)).real
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **options))
    assert_close(sampler.covariance(0, 1), expected, 1e-7)
    whole = np.block([[sampler.covariance(a, b) for b in range(2)] for a in range(2)])
    assert_covariance(np.hstack(sampler.residuals(20_000, rng=1)), whole)


def test_injectors_take_skies(psrs):
    h_map = 1 + 0.5 * pixels(8)[:, 2]
    dipole = fg.KinematicDipole(0.05, DIRECTION, 0.5, "paper")
    for sky, inject in (
        (
            fg.SkyMap(h_map),
            lambda: fg.add_common_correlated_noise(psrs, "anisotropic", h_map=h_map, rng=1, **LAW),
        ),
        (
            dipole,
            lambda: fg.add_kinematic_dipole(
                psrs,
                beta=0.05,
                direction=DIRECTION,
                polarization=0.5,
                convention="paper",
                rng=1,
                **LAW,
            ),
        ),
        (fg.KinematicDipole.cmb(), lambda: fg.add_kinematic_dipole(psrs, rng=1, **LAW)),
    ):
        inject()
        expected = fg.Sampler(psrs, fg.Background(orf=sky, **LAW)).residuals(1, rng=1)[3][0]
        assert_close(psrs[3].residuals, expected, 1e-10)


def test_the_cmb_dipole_points_to_its_galactic_coordinates():
    from astropy.coordinates import SkyCoord

    apex = SkyCoord(264.021, 48.253, unit="deg", frame="galactic").icrs.cartesian.xyz.value
    np.testing.assert_allclose(fg.KinematicDipole("cmb", "cmb").direction, apex, atol=3e-5)
    assert pytest.approx(1.23357e-3, rel=1e-4) == fg.CMB_BETA


def test_point_sources_agree_with_the_gaussian_theory():
    """Variances, Hellings-Downs, and the size and sign of <alpha beta>, from strain tensors."""
    psrs, count = bare_pulsars(random_directions(40, 2)), 3000
    sky = fg.PointSources(300, polarization=0.9, dipole=DIRECTION)
    sampler = fg.Sampler(psrs, fg.Background(orf=sky, **LAW), components=3)
    gaussian = fg.Sampler(
        psrs, fg.Background(orf=fg.KinematicDipole(0.3, DIRECTION, 0.9), **LAW), components=3
    )
    for source in (sampler, gaussian):
        alpha, beta = source.coefficients(count, rng=1)
        statistics = fg.analysis.paper_statistics(
            alpha, beta, psrs, gaussian.bin_covariance(), angular_bins=6
        )
        for name, statistic in statistics.items():
            assert (np.abs(statistic.mean - statistic.theory) < 4.5 * statistic.error).all(), name
        assert statistics["alpha_variance"].error[0] < 0.02 * statistics["alpha_variance"].theory[0]
        degree = fg.analysis.polarization_degree(alpha, beta, gaussian)
        assert abs(degree.mean[0] - 0.9) < 4 * degree.error[0] < 0.5


def test_point_source_coefficients_belong_to_their_residuals():
    u = np.linspace(0, 1, 4001)
    background = fg.Background(orf=fg.PointSources(), **LAW)
    sampler = fg.Sampler(bare_pulsars(POSITIONS, START + u * T15), background, pinned=True)
    series = np.array(sampler.residuals(2, rng=1))
    measured = 2 * integrate.simpson(series * np.sin(4 * np.pi * u), x=u).T
    assert_close(sampler.coefficients(2, rng=1)[0][..., 1], measured, 1e-8)
    assert np.abs(series[..., 0]).max() < 1e-12 * series.std()


def strong(beta, convention):
    sky = fg.KinematicDipole(beta, [0, 0, 1], 1.0, convention)
    return fg.Sampler(bare_pulsars(random_directions(30, 0)), fg.Background(orf=sky, **LAW))


def test_the_papers_dipole_may_have_negative_intensity():
    assert np.isfinite(strong(0.1, "paper").coefficients(1)).all()


BAD_SKIES = {
    "speed": lambda: fg.KinematicDipole(1.0, DIRECTION),
    "polarization must lie": lambda: fg.KinematicDipole(0.1, DIRECTION, -1.01),
    "zero vector": lambda: fg.KinematicDipole(0.1, [0, 0, 0]),
    "Unknown convention": lambda: fg.KinematicDipole(0.1, DIRECTION, convention="ours"),
    "covariance is not positive": lambda: strong(0.9, "paper"),
    "negative intensity": lambda: strong(0.31, "physical"),
    "intensity is negative": lambda: fg.SkyMap(np.arange(12) - 0.01),
    r"\|V\| > I": lambda: fg.SkyMap(np.ones(12), np.full(12, -1.01)),
    "12 nside": lambda: fg.SkyMap(np.ones(100)),
    "same pixels": lambda: fg.SkyMap(np.ones(12), np.zeros(48)),
    "must be real": lambda: fg.SkyMap.from_alm({(0, 0): 4j}),
    "0 <= m <= l": lambda: fg.SkyMap.from_alm({(1, -1): 1}),
    "at most 1": lambda: fg.PointSources(dipole=[1, 1, 0]),
    "use 'exact'": lambda: fg.Sampler(
        bare_pulsars(POSITIONS), fg.Background(orf=fg.PointSources(), **LAW), "full"
    ),
    "fD": lambda: fg.FiniteDistance(0),
    "m must lie": lambda: fg.harmonic_correlation(1, 2, POSITIONS),
}


@pytest.mark.parametrize("message", BAD_SKIES)
def test_bad_skies_say_what_is_wrong(message):
    with pytest.raises(fg.InputError, match=message):
        BAD_SKIES[message]()
