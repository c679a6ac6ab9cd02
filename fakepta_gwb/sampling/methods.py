"""The four methods. Each maps spatially correlated normals to amplitudes of sinusoids.

A complex amplitude c + i s stands for c cos(2 pi f t) + s sin(2 pi f t), with t counted from the
start of the window, so the amplitude of bin k is beta_k + i alpha_k. Frequency 0 is a constant.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .. import transfer
from .._checks import Complexes, Floats


class Method(ABC):
    """A linear map from `latent_size` normals a pulsar to amplitudes at `frequencies`.

    The spectrum enters only as the variances at `nodes`, so it can differ between realisations.
    """

    frequencies: Floats
    latent_size: int

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        self.nodes, self.T, self.bins, self.pinned = nodes, T, bins, pinned

    @abstractmethod
    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        """Amplitudes for `latent` (n, pulsars, latent_size) and `power` (n or 1, 1, nodes).

        `latent` may be overwritten.
        """

    @abstractmethod
    def coefficients(self, amplitudes: Complexes) -> Complexes:
        """beta + i alpha, for each bin, of what `amplitudes` returned."""

    @abstractmethod
    def variances(self, power: Floats) -> Floats:
        """The mean of the cosine and sine variances at each frequency; 0 for the constant."""

    @cached_property
    def _leakage(self) -> Floats:
        matrix = transfer.sinusoid_coefficients(self.nodes * self.T, self.bins)
        return matrix.reshape(2 * len(self.nodes), 2 * self.bins)


class Independent(Method):
    """An independent sinusoid at each node: `exact` on quadrature nodes, `periodic` on bins."""

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.frequencies = np.append(0.0, nodes) if pinned else nodes
        self.latent_size = len(nodes)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        waves = _scaled(latent, power)
        if not self.pinned:
            return waves
        return np.concatenate([-waves.real.sum(axis=-1, keepdims=True), waves], axis=-1)

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        return _real_product(amplitudes[..., int(self.pinned) :], self._leakage)

    def variances(self, power: Floats) -> Floats:
        return np.append(0.0, power) if self.pinned else power


class _Harmonics(Method):
    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.frequencies = np.arange(1 - pinned, bins + 1) / T

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        return amplitudes[..., int(self.pinned) :]

    def variances(self, power: Floats) -> Floats:
        of_bins = (np.repeat(power, 2) @ self._leakage**2).reshape(-1, 2).mean(axis=1)
        return np.append(0.0, of_bins) if self.pinned else of_bins


class Full(_Harmonics):
    """The first bins of the exact process, which have the joint covariance Sigma^jk."""

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.latent_size = len(nodes)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        waves = _scaled(latent, power)
        harmonics = _real_product(waves, self._leakage)
        if not self.pinned:
            return harmonics
        mean = waves.view(float) @ transfer.pinned_means(self.nodes * self.T).reshape(-1, 1)
        return np.concatenate([mean, harmonics], axis=-1)


class Diagonal(_Harmonics):
    """Each bin drawn by itself from the paper's Sigma^k.

    Scaled to unit variance, (beta, alpha) of a bin have the spatial matrix Gamma^I - i rho Gamma^V.
    That is a mixture of H and its conjugate, so one factor of H serves every bin.
    """

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.latent_size = 2 * bins + pinned
        f, k = nodes[:, None], np.arange(1, bins + 1)
        functions = (transfer.alpha, transfer.beta, transfer.beta_alpha)
        self._transfer = [function(f, k, k, T) for function in functions]
        self._dc = transfer.dc(f, T)

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        alpha, beta, cross = (power @ table for table in self._transfer)
        alpha, beta = np.sqrt(alpha), np.sqrt(beta)
        rho = np.clip(cross / np.where(alpha * beta > 0, alpha * beta, 1.0), -1, 1)
        direct, mirrored = latent[..., : self.bins], latent[..., self.bins : 2 * self.bins].conj()
        unit = np.sqrt((1 + rho) / 2) * direct + np.sqrt((1 - rho) / 2) * mirrored
        harmonics = beta * unit.real + 1j * alpha * unit.imag
        if not self.pinned:
            return harmonics
        mean = np.sqrt(power @ self._dc) / 2 * latent[..., -1:].real
        return np.concatenate([mean, harmonics], axis=-1)


class OneBin(Method):
    """Bin `k` alone, or for 0 the pinned mean, from a normal at every node.

    Independent draws of these are `Diagonal` for a sky that differs from node to node.
    """

    def __init__(self, nodes: Floats, T: float, bins: int, pinned: bool, k: int) -> None:
        super().__init__(nodes, T, bins, pinned)
        self.frequencies, self.latent_size, self._k = np.array([k / T]), len(nodes), k
        if k:
            self._gains = transfer.sinusoid_coefficients(nodes * T, k)[:, :, -1].reshape(-1, 2)
        else:
            self._gains = np.zeros((2 * len(nodes), 2))
            self._gains[::2, 0] = np.sqrt(transfer.dc(nodes, T)) / 2

    def amplitudes(self, latent: Complexes, power: Floats) -> Complexes:
        return _real_product(_scaled(latent, power), self._gains)

    def coefficients(self, amplitudes: Complexes) -> Complexes:
        return amplitudes * (np.arange(1, self.bins + 1) == self._k)

    def variances(self, power: Floats) -> Floats:
        return np.array([np.mean(np.repeat(power, 2) @ self._gains**2) * bool(self._k)])


METHODS: dict[str, type[Method]] = {
    "exact": Independent,
    "diagonal": Diagonal,
    "full": Full,
    "periodic": Independent,
}


def _scaled(latent: Complexes, power: Floats) -> Complexes:
    latent.view(float)[...] *= np.repeat(np.sqrt(power), 2, axis=-1)
    return latent


def _real_product(amplitudes: Complexes, matrix: Floats) -> Complexes:
    """Apply `matrix` to the interleaved real and imaginary parts."""
    pairs = np.ascontiguousarray(amplitudes).view(float)
    product = pairs.reshape(-1, pairs.shape[-1]) @ matrix
    return product.reshape(*pairs.shape[:-1], -1).view(complex)
