"""The covariance of what is drawn, found by sending unit normals through the drawing itself.

A real quantity x that is linear in a pulsar's complex normals z is Re(conj(R_x) . z). Its response
R_x gives <x_a y_b> = Re(H_ab conj(R_x) . R_y).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from .._checks import Complexes, Floats
from .engine import Engine
from .gaussian import SpectralComponent


@dataclass(frozen=True)
class BinCovariance:
    """<alpha_ak alpha_bk>, <beta_ak beta_bk> and <alpha_ak beta_bk> in s^2, with Gamma included.

    Each is shaped (bins, pulsars, pulsars). `f` holds the bin frequencies in Hz. The covariances of
    independent processes add with `+`.
    """

    f: Floats
    alpha_alpha: Floats
    beta_beta: Floats
    alpha_beta: Floats

    def first(self, bins: int) -> "BinCovariance":
        """The same for the first `bins` alone."""
        return BinCovariance(
            self.f[:bins], self.alpha_alpha[:bins], self.beta_beta[:bins], self.alpha_beta[:bins]
        )

    def __add__(self, other: "BinCovariance") -> "BinCovariance":
        return BinCovariance(
            self.f,
            self.alpha_alpha + other.alpha_alpha,
            self.beta_beta + other.beta_beta,
            self.alpha_beta + other.alpha_beta,
        )


def unit_series(term: SpectralComponent, times: Floats, scale: Floats | None) -> Complexes:
    """The responses of the residuals at `times`, shaped (latent, times)."""
    waves = np.exp(2j * np.pi * np.outer(times, term.method.frequencies))
    real, imaginary = term.unit_responses().view(float) @ waves.view(float).T
    factor = 1.0 if scale is None else scale
    return (real + 1j * imaginary) * factor


def pair_covariance(engine: Engine, a: int, b: int) -> Floats:
    """<r_a(t) r_b(t')> in s^2, at the TOAs of two of the engine's pulsars."""
    times = engine.observations.times
    shape = (len(times[a]), len(times[b]))
    limits.check_memory(f"A {shape} covariance", 16 * shape[0] * shape[1], "Use fewer TOAs.")

    total = np.zeros(shape)
    for term in engine.process.terms:
        response_a = unit_series(term, times[a], engine.scales[a])
        response_b = unit_series(term, times[b], engine.scales[b])
        response_a = response_a * np.conj(term.between(a, b))
        total += response_a.real.T @ response_b.real + response_a.imag.T @ response_b.imag
    return total


def measured_covariance(
    engine: Engine, terms: Iterable[SpectralComponent], operators: Sequence[Floats], T: float
) -> BinCovariance:
    """That of what each pulsar's (TOAs, 2 bins) operator makes of `terms`: alphas, then betas."""
    bins = operators[0].shape[1] // 2
    times = engine.observations.times

    def responses(term: SpectralComponent) -> tuple[Complexes, Complexes]:
        of_pulsars = []
        for t, scale, operator in zip(times, engine.scales, operators, strict=True):
            of_pulsars.append(unit_series(term, t, scale) @ operator)
        stacked = np.array(of_pulsars)
        return stacked[..., :bins], stacked[..., bins:]

    return bin_covariance(terms, bins, T, responses)


def uncorrelated_covariance(responses: Sequence[Floats], T: float) -> BinCovariance:
    """That of noise which no pulsars share, from each one's (normals, 2 bins) responses."""
    of_pulsars = []
    for response in responses:
        alpha, beta = np.split(response, 2, axis=1)
        of_pulsars.append(np.sum([alpha * alpha, beta * beta, alpha * beta], axis=1))

    diagonals = np.array(of_pulsars).transpose(1, 2, 0)  # (3 products, bins, pulsars)
    matrices = diagonals[..., None] * np.eye(len(responses))
    bins = diagonals.shape[1]
    return BinCovariance(np.arange(1, bins + 1) / T, *matrices)


def bin_covariance(
    terms: Iterable[SpectralComponent],
    bins: int,
    T: float,
    responses: Callable[[SpectralComponent], tuple[Complexes, Complexes]] | None = None,
) -> BinCovariance:
    """`responses` gives those of alpha and beta, each (pulsars or 1, latent, bins)."""
    total: Floats | float = 0.0
    for term in terms:
        psr_count = term.matrix.shape[-1]
        limits.check_memory("The covariance", 80 * bins * psr_count**2, "Use fewer bins.")
        alpha, beta = responses(term) if responses else _exact_responses(term, bins)
        pairs = ((alpha, alpha), (beta, beta), (alpha, beta))
        total = total + np.array([term.coupled(x, y) for x, y in pairs])
    return BinCovariance(np.arange(1, bins + 1) / T, *np.asarray(total))


def _exact_responses(term: SpectralComponent, bins: int) -> tuple[Complexes, Complexes]:
    coefficients = term.method.coefficients(term.unit_responses())  # beta + i alpha
    from_real, from_imaginary = coefficients[:, None, :, :bins]
    alpha = from_real.imag + 1j * from_imaginary.imag
    beta = from_real.real + 1j * from_imaginary.real
    return alpha, beta
