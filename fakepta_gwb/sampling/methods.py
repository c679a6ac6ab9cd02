"""The four methods of drawing. Each turns normals into the amplitudes of sinusoids.

The normals, called `latent`, are complex and are already correlated between the pulsars.

A complex amplitude c + i s stands for c cos(2 pi f t) + s sin(2 pi f t), with t counted from the
start of the window, so the amplitude of bin k is beta_k + i alpha_k. Frequency 0 is a constant,
which only a pinned process has, and it comes first.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .. import transfer
from .._checks import Complexes, Floats


class Method(ABC):
    """A linear map from a pulsar's normals to the amplitudes of its sinusoids.

    The spectrum enters only as `power`, the variances at the nodes, so it can differ between
    realisations.

    Args:
        nodes: The frequencies in Hz at which the spectrum is sampled.
        T: The length of the window in seconds.
        bins: The number of Fourier bins.
        pinned: Whether the process is zero at the start of the window.

    Attributes:
        frequencies: The frequencies in Hz of the sinusoids that are drawn.
        latent_size: The number of complex normals that each pulsar needs.
    """

    frequencies: Floats
    latent_size: int

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        self.nodes = nodes
        self.T = T
        self.bins = bins
        self.pinned = pinned

    @abstractmethod
    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        """The amplitudes of n realisations in seconds, shaped (n, pulsars, frequencies).

        `latent` is shaped (n, pulsars, latent_size), and may be overwritten. `power` is in s^2,
        and is shaped (n or 1, 1, nodes).
        """

    @abstractmethod
    def coefficients(self, amplitudes: Complexes) -> Complexes:
        """beta + i alpha, for each bin, of what `amplitudes` returned."""

    @abstractmethod
    def variances(self, power: Floats) -> Floats:
        """The mean of the cosine and sine variances at each frequency; 0 for the constant."""

    @cached_property
    def _leakage(self) -> Floats:
        """The real matrix from each node's (cosine, sine) to each bin's (beta, alpha)."""
        matrix = transfer.sinusoid_coefficients(self.nodes * self.T, self.bins)
        return matrix.reshape(2 * len(self.nodes), 2 * self.bins)

    def _without_constant(self, amplitudes: Complexes) -> Complexes:
        return amplitudes[..., 1:] if self.pinned else amplitudes


class Independent(Method):
    """An independent sinusoid at each node.

    The nodes are those of a quadrature rule for "exact", and the bins for "periodic".
    """

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.frequencies = np.append(0.0, nodes) if pinned else nodes
        self.latent_size = len(nodes)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        waves = _scale_in_place(latent, power)
        if not self.pinned:
            return waves
        offset = -waves.real.sum(axis=-1, keepdims=True)  # cancels the cosines at t = 0
        return np.concatenate([offset, waves], axis=-1)

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        return _real_product(self._without_constant(amplitudes), self._leakage)

    def variances(self, power: Floats) -> Floats:
        return np.append(0.0, power) if self.pinned else power


class _Harmonics(Method):
    """A method that draws sinusoids at k/T, whose amplitudes are the Fourier coefficients."""

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        first_bin = 0 if pinned else 1
        self.frequencies = np.arange(first_bin, bins + 1) / T

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        return self._without_constant(amplitudes)

    def variances(self, power: Floats) -> Floats:
        of_coefficients = np.repeat(power, 2) @ self._leakage**2
        of_bins = of_coefficients.reshape(-1, 2).mean(axis=1)
        return np.append(0.0, of_bins) if self.pinned else of_bins


class Full(_Harmonics):
    """The first bins of the exact process, with their joint covariance, the paper's Sigma^jk."""

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.latent_size = len(nodes)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        waves = _scale_in_place(latent, power)
        harmonics = _real_product(waves, self._leakage)
        if not self.pinned:
            return harmonics
        unit_means = transfer.pinned_means(self.nodes * self.T).reshape(-1, 1)
        mean = waves.view(float) @ unit_means
        return np.concatenate([mean, harmonics], axis=-1)


class Diagonal(_Harmonics):
    """Each bin drawn by itself, with the covariance that the paper calls Sigma^k.

    Scaled to unit variance, (beta, alpha) of a bin have the spatial matrix Gamma^I - i rho Gamma^V.
    That is a mixture of H = Gamma^I - i Gamma^V and its conjugate, so one factor of H serves every
    bin. Each bin takes two normals, one for each part of the mixture.
    """

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.latent_size = 2 * bins + pinned  # a pinned process has one more, for its mean
        f = nodes[:, None]
        k = np.arange(1, bins + 1)
        self._transfer = [
            transfer.alpha(f, k, k, T),
            transfer.beta(f, k, k, T),
            transfer.beta_alpha(f, k, k, T),
        ]
        self._dc = transfer.dc(f, T)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        alpha_transfer, beta_transfer, cross_transfer = self._transfer
        alpha_rms = np.sqrt(power @ alpha_transfer)
        beta_rms = np.sqrt(power @ beta_transfer)
        cross = power @ cross_transfer
        rms_product = alpha_rms * beta_rms
        rho = np.clip(cross / np.where(rms_product > 0, rms_product, 1.0), -1, 1)

        direct = latent[..., : self.bins]
        conjugate = latent[..., self.bins : 2 * self.bins].conj()
        mixture = np.sqrt((1 + rho) / 2) * direct + np.sqrt((1 - rho) / 2) * conjugate
        harmonics = beta_rms * mixture.real + 1j * alpha_rms * mixture.imag
        if not self.pinned:
            return harmonics
        mean = np.sqrt(power @ self._dc) / 2 * latent[..., -1:].real
        return np.concatenate([mean, harmonics], axis=-1)


class OneBin(Method):
    """Bin `k` alone, drawn from a normal at every node. Bin 0 is the mean of a pinned process.

    For a sky that differs from node to node, one of these for each bin does the job of `Diagonal`.
    """

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool, k: int) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.frequencies = np.array([k / T])
        self.latent_size = len(nodes)
        self._k = k

        # The gains lead from each node's (cosine, sine) to this bin's (beta, alpha).
        if k:
            leakage = transfer.sinusoid_coefficients(nodes * T, k)
            self._gains = leakage[:, :, -1].reshape(-1, 2)
        else:
            self._gains = np.zeros((2 * len(nodes), 2))
            self._gains[::2, 0] = np.sqrt(transfer.dc(nodes, T)) / 2

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        return _real_product(_scale_in_place(latent, power), self._gains)

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        is_this_bin = np.arange(1, self.bins + 1) == self._k
        return amplitudes * is_this_bin

    def variances(self, power: Floats) -> Floats:
        if self._k == 0:
            return np.zeros(1)
        of_coefficients = np.repeat(power, 2) @ self._gains**2
        return np.array([np.mean(of_coefficients)])


METHODS: dict[str, type[Method]] = {
    "exact": Independent,
    "diagonal": Diagonal,
    "full": Full,
    "periodic": Independent,
}


def _scale_in_place(latent: Complexes, power: Floats) -> Complexes:
    """Give the real and the imaginary part of each normal the variance `power`."""
    latent.view(float)[...] *= np.repeat(np.sqrt(power), 2, axis=-1)
    return latent


def _real_product(amplitudes: Complexes, matrix: Floats) -> Complexes:
    """Apply `matrix` to the interleaved real and imaginary parts."""
    pairs = np.ascontiguousarray(amplitudes).view(float)
    product = pairs.reshape(-1, pairs.shape[-1]) @ matrix
    return product.reshape(*pairs.shape[:-1], -1).view(complex)
