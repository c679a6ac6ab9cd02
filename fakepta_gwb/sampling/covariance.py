"""The covariance of what is drawn, found by sending unit normals through the drawing itself.

A real quantity x that is linear in a pulsar's complex normals z is Re(conj(R_x) . z). Its response
R_x gives <x_a y_b> = Re(H_ab conj(R_x) . R_y).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .. import limits
from .._checks import Complexes, Floats
from .gaussian import Term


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


def unit_series(term: Term, times: Floats, scale: Floats | None) -> Complexes:
    """The responses of the residuals at `times`, shaped (latent, times)."""
    waves = np.exp(2j * np.pi * np.outer(times, term.method.frequencies))
    real, imaginary = term.unit_responses().view(float) @ waves.view(float).T
    return (real + 1j * imaginary) * (1.0 if scale is None else scale)


def time_covariance(first: Complexes, second: Complexes, spatial: complex) -> Floats:
    first = first * np.conj(spatial)
    return first.real.T @ second.real + first.imag.T @ second.imag


def bin_covariance(
    terms: Iterable[Term],
    bins: int,
    T: float,
    responses: Callable[[Term], tuple[Complexes, Complexes]] | None = None,
) -> BinCovariance:
    """`responses` gives those of alpha and beta, each (pulsars or 1, latent, bins)."""
    total: Floats | float = 0.0
    for term in terms:
        limits.check_memory("The covariance", 80 * bins * term.matrix.size, "Use fewer bins.")
        alpha, beta = responses(term) if responses else _exact_responses(term, bins)
        pairs = ((alpha, alpha), (beta, beta), (alpha, beta))
        products = [x.conj().transpose(2, 0, 1) @ y.transpose(2, 1, 0) for x, y in pairs]
        total = total + (np.array(products) * term.matrix).real
    return BinCovariance(np.arange(1, bins + 1) / T, *np.asarray(total))


def _exact_responses(term: Term, bins: int) -> tuple[Complexes, Complexes]:
    real, imaginary = term.method.coefficients(term.unit_responses())[:, None, :, :bins]
    return real.imag + 1j * imaginary.imag, real.real + 1j * imaginary.real
