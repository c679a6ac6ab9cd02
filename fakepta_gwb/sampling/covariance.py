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
        return BinCovariance(*(values[:bins] for values in vars(self).values()))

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
    return (real + 1j * imaginary) * (1.0 if scale is None else scale)


def pair_covariance(engine: Engine, a: int, b: int) -> Floats:
    """<r_a(t) r_b(t')> in s^2, at the TOAs of two of the engine's pulsars."""
    times = engine.observations.times
    shape = (len(times[a]), len(times[b]))
    limits.check_memory(f"A {shape} covariance", 16 * shape[0] * shape[1], "Use fewer TOAs.")
    total = np.zeros(shape)
    for term in engine.process.terms:
        first, second = (unit_series(term, times[i], engine.scales[i]) for i in (a, b))
        first = first * np.conj(term.between(a, b))
        total += first.real.T @ second.real + first.imag.T @ second.imag
    return total


def measured_covariance(
    engine: Engine, terms: Iterable[SpectralComponent], operators: Sequence[Floats], T: float
) -> BinCovariance:
    """That of what each pulsar's (TOAs, 2 bins) operator makes of `terms`: alphas, then betas."""
    bins = operators[0].shape[1] // 2

    def responses(term: SpectralComponent) -> tuple[Complexes, Complexes]:
        parts = zip(engine.observations.times, engine.scales, operators, strict=True)
        both = np.array([unit_series(term, t, scale) @ operator for t, scale, operator in parts])
        return both[..., :bins], both[..., bins:]

    return bin_covariance(terms, bins, T, responses)


def uncorrelated_covariance(responses: Sequence[Floats], T: float) -> BinCovariance:
    """That of noise which no pulsars share, from each one's (normals, 2 bins) responses."""
    halves = [np.split(response, 2, axis=1) for response in responses]
    sums = np.array([np.sum([a * a, b * b, a * b], axis=1) for a, b in halves])
    matrices = sums.transpose(1, 2, 0)[..., None] * np.eye(len(responses))
    return BinCovariance(np.arange(1, sums.shape[-1] + 1) / T, *matrices)


def bin_covariance(
    terms: Iterable[SpectralComponent],
    bins: int,
    T: float,
    responses: Callable[[SpectralComponent], tuple[Complexes, Complexes]] | None = None,
) -> BinCovariance:
    """`responses` gives those of alpha and beta, each (pulsars or 1, latent, bins)."""
    total: Floats | float = 0.0
    for term in terms:
        limits.check_memory(
            "The covariance", 80 * bins * term.matrix.shape[-1] ** 2, "Use fewer bins."
        )
        alpha, beta = responses(term) if responses else _exact_responses(term, bins)
        pairs = ((alpha, alpha), (beta, beta), (alpha, beta))
        total = total + np.array([term.coupled(x, y) for x, y in pairs])
    return BinCovariance(np.arange(1, bins + 1) / T, *np.asarray(total))


def _exact_responses(term: SpectralComponent, bins: int) -> tuple[Complexes, Complexes]:
    real, imaginary = term.method.coefficients(term.unit_responses())[:, None, :, :bins]
    return real.imag + 1j * imaginary.imag, real.real + 1j * imaginary.real
