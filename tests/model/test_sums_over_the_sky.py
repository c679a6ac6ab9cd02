"""Handedness and pulsar terms, against the response to each direction summed over the sky."""

import numpy as np
import pytest
from helpers import LAW, START, T15, assert_close, bare_pulsars, power_law
from scipy.stats import sem

import fakepta_gwb as fg

POSITIONS = np.array([[1.0, 0, 0], [0, 1, 0], [0.6, 0.8, 0]])
AXIS = np.array([0.0, 0, 1])
F, WIDTH = 1e-8, 1e-13  # a band so narrow that it is one frequency
KPC = 1.029271251e11  # in light seconds


def sum_over_the_sky(dipole, polarization, fD=None, positions=POSITIONS):
    """Gamma^I - i Gamma^V for I = 1 + dipole.n and V = polarization I.

    Without `fD`, the pulsar terms only double the diagonal.
    """
    cosines, weights = np.polynomial.legendre.leggauss(200)
    theta, phi = (a.ravel() for a in np.meshgrid(np.arccos(cosines), np.arange(400) * np.pi / 200))
    sources = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]).T
    across = np.transpose([np.sin(phi), -np.cos(phi), 0 * phi])
    m, n, k = (positions @ axis.T for axis in (across, np.cross(-sources, across), -sources))
    terms = 1.0 if fD is None else 1 - np.exp(-2j * np.pi * fD[:, None] * (1 + k))
    plus, cross = terms * (m**2 - n**2) / (2 * (1 + k)), terms * m * n / (1 + k)
    power = np.tile(weights, 400) * np.pi / 200 * (1 + sources @ dipole)
    mixed = (plus.conj() * power) @ cross.T
    total = (plus.conj() * power) @ plus.T + (cross.conj() * power) @ cross.T
    total = total - 1j * polarization * (mixed - mixed.conj().T)
    return 3 / (8 * np.pi) * total * (1 + np.eye(len(positions)) * (fD is None))


def drawn_matrices(sky, distances, positions=POSITIONS):
    """Each draw's estimate of Gamma^I - i Gamma^V, from residuals a quarter of a period apart."""
    psrs = bare_pulsars(positions, START + np.array([0, 0.25 / F]))
    for psr, distance in zip(psrs, distances, strict=True):
        psr.pdist = (distance, 0.2 * distance)
    background = fg.Background(orf=sky, f_min=F, f_max=F + WIDTH, **LAW)
    z = (np.array(fg.Sampler(psrs, background).residuals(1500, rng=0)) @ [1, 1j]).T
    return z[:, :, None] * z.conj()[:, None] / (2 * power_law(F) * WIDTH)


@pytest.mark.parametrize("polarization", [-0.9, 0.9])
def test_point_sources_have_the_handedness_of_their_polarisation(polarization):
    angles = np.arange(30) * np.pi / 15
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    drawn = drawn_matrices(fg.PointSources(40, polarization, AXIS), np.linspace(1, 3, 30), ring)
    right_handed = sum_over_the_sky(AXIS, 1.0, positions=ring).imag
    degrees = np.sum(drawn.imag * right_handed, axis=(1, 2)) / np.sum(right_handed**2)
    assert abs(degrees.mean() - polarization) < 4.5 * sem(degrees) < abs(polarization)


def test_point_sources_have_pulsar_terms_at_each_pulsars_distance():
    fD, pairs = np.array([0.15, 0.3, 0.55]), np.triu_indices(3, 1)
    drawn = drawn_matrices(fg.PointSources(40), fD / (F * KPC))
    misses = drawn - sum_over_the_sky(0 * AXIS, 0, fD)
    for part in (misses.real, misses.imag[:, *pairs]):
        assert (np.abs(part.mean(axis=0)) < 4.5 * sem(part)).all()


@pytest.mark.parametrize("polarization", [-0.4, 0.0, 1.0])
def test_the_mean_correlations_of_point_sources(polarization):
    intensity, circular = fg.PointSources(40, polarization, 0.8 * AXIS).correlations(POSITIONS)
    # The response jumps at each pulsar, which limits the sum's accuracy.
    assert_close(intensity - 1j * circular, sum_over_the_sky(0.8 * AXIS, polarization), 1e-4)


def test_a_sky_seen_from_finite_distances_still_changes_with_frequency():
    fD, degrees = np.array([0.4, 1.7, 2.5]), [-0.8, 0.1, 0.9]
    f = np.arange(1, 4) / T15
    inner = fg.ChangingSky(lambda each: fg.KinematicDipole(0.2, AXIS, np.interp(each, f, degrees)))
    background = fg.Background(orf=fg.FiniteDistance(fD, inner), **LAW)
    bins = fg.Sampler(bare_pulsars(POSITIONS), background, "periodic", 3).bin_covariance()
    for k, degree in enumerate(degrees):
        expected = sum_over_the_sky(0.2 * 10 / 3 * AXIS, degree, fD) * power_law(f[k]) / T15
        assert_close(bins.beta_beta[k] + 1j * bins.alpha_beta[k], expected, 1e-9)
