"""The covariance of what is drawn, found by sending unit normals through the code that draws.

A real quantity x that is linear in a pulsar's complex normals z can be written Re(conj(R_x) . z).
The vector R_x is called its response. With the spatial matrix H, the covariance of x in pulsar a
with y in pulsar b is then <x_a y_b> = Re(H_ab conj(R_x) . R_y).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from .._checks import Complexes, Floats
from ..model.noise_matrix import NoiseMatrix
from .engine import Engine
from .gaussian import SpectralComponent


@dataclass(frozen=True)
class BinCovariance:
    """The covariance between pulsars of the Fourier coefficients, within each frequency bin.

    In bin k of pulsar a, alpha_ak is the coefficient of the sine and beta_ak that of the cosine.
    The spatial correlation Gamma is included. The covariances of independent processes add with
    `+`. `Sampler.bin_covariance` returns one of these.

    Attributes:
        f: The frequencies k/T of the bins in Hz, shaped (bins,).
        alpha_alpha: <alpha_ak alpha_bk> in s^2, shaped (bins, pulsars, pulsars).
        beta_beta: <beta_ak beta_bk> in s^2, shaped (bins, pulsars, pulsars).
        alpha_beta: <alpha_ak beta_bk> in s^2, shaped (bins, pulsars, pulsars).
    """

    f: Floats
    alpha_alpha: Floats
    beta_beta: Floats
    alpha_beta: Floats

    def first(self, bins: int) -> "BinCovariance":
        """Keep only the lowest frequency bins.

        Args:
            bins: The number of bins to keep.

        Returns:
            A covariance whose matrices, in s^2, are shaped (bins, pulsars, pulsars).
        """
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
    """The responses of the residuals at `times`, shaped (normals, times).

    `scale` is a factor on the residual at each time, or None for 1.
    """
    waves = np.exp(2j * np.pi * np.outer(times, term.method.frequencies))
    real, imaginary = term.unit_responses().view(float) @ waves.view(float).T
    factor = 1.0 if scale is None else scale
    return (real + 1j * imaginary) * factor


def pulsar_noise(
    terms: Sequence[SpectralComponent], psr_index: int, times: Floats, scale: Floats | None
) -> NoiseMatrix:
    """The covariance of a process in one pulsar. `times` and `scale` are as for `unit_series`."""
    factors = []
    for term in terms:
        variances = term.between(psr_index, psr_index).real.clip(0)
        responses = unit_series(term, times, scale) * np.sqrt(variances)
        factors += [responses.real.T, responses.imag.T]
    return NoiseMatrix(np.zeros(len(times)), factors=tuple(factors))


def pair_covariance(engine: Engine, a: int, b: int) -> Floats:
    """<r_a(t) r_b(t')> in s^2, at the TOAs of the engine's pulsars numbered `a` and `b`."""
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
    """The covariance of Fourier coefficients that are measured from the residuals of `terms`.

    Each pulsar has an operator, shaped (TOAs, 2 bins), that turns its residuals into its alphas
    followed by its betas. `T` is the length of the window in seconds.
    """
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
    """The covariance of the Fourier coefficients of noise that no two pulsars share.

    Each pulsar has real responses, shaped (normals, 2 bins): those of its alphas followed by those
    of its betas. `T` is the length of the window in seconds.
    """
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
    """The covariance of the sum of `terms`, in the first `bins` of a window of `T` seconds.

    `responses` gives a term's responses of alpha and of beta, each shaped (pulsars or 1, normals,
    bins). By default they are those of the exact coefficients of the whole window.
    """
    total: Floats | float = 0.0
    for term in terms:
        psr_count = term.matrix.shape[-1]
        limits.check_memory("The covariance", 80 * bins * psr_count**2, "Use fewer bins.")
        alpha, beta = responses(term) if responses else _exact_responses(term, bins)
        pairs = ((alpha, alpha), (beta, beta), (alpha, beta))
        total = total + np.array([term.coupled(x, y) for x, y in pairs])
    return BinCovariance(np.arange(1, bins + 1) / T, *np.asarray(total))


def _exact_responses(term: SpectralComponent, bins: int) -> tuple[Complexes, Complexes]:
    """The responses of the whole window's alpha and beta, each shaped (1, normals, bins)."""
    coefficients = term.method.coefficients(term.unit_responses())  # beta + i alpha
    from_real, from_imaginary = coefficients[:, None, :, :bins]
    alpha = from_real.imag + 1j * from_imaginary.imag
    beta = from_real.real + 1j * from_imaginary.real
    return alpha, beta
