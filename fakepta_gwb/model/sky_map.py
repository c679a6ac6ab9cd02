"""A sky given as HEALPix maps or as spherical-harmonic coefficients."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats, Indices
from ..errors import InputError
from .correlations import Hermitian, PulsarsOrVectors, antenna_response
from .skies import Sky

_RESPONSES_AT_ONCE = 2**19
_ROUNDING = 1e-12
_LEAST_NSIDE = 64

# Harmonic coefficients: an array in healpy's order, or a dictionary {(l, m): value}.
Coefficients = ArrayLike | Mapping[Any, complex]


@dataclass(frozen=True, eq=False)
class SkyMap(Sky):
    """An anisotropic sky, given as HEALPix maps of the intensity and circular polarisation.

    The maps are in RING order, and show the direction towards the source in the frame of `psr.pos`.
    The integral over the sky is a sum over the centres of the pixels.

    Args:
        intensity: Stokes I in each of the 12 nside^2 pixels. It is dimensionless and cannot be
            negative. It is not normalised for you: an isotropic sky has I = 1.
        circular: Stokes V in the same pixels. Positive V is right-handed, and |V| cannot exceed I.
            By default the sky is unpolarised.

    Examples:
        A uniform map gives the Hellings-Downs correlations:

        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> sky = fg.SkyMap(np.ones(12 * 16**2))
        >>> gamma_i, gamma_v = sky.correlations([(0, 0, 1), (0, 0, -1)])
        >>> gamma_i.round(2).tolist()
        [[1.0, 0.25], [0.25, 1.0]]
    """

    intensity: Any
    circular: Any = None

    kind = "sky_map"

    def __post_init__(self) -> None:
        intensity = _healpix_map("intensity", self.intensity)
        slack = _ROUNDING * np.abs(intensity).max()
        if intensity.min() < -slack:
            raise InputError(
                f"The intensity is negative in pixel {intensity.argmin()}: {intensity.min():.3g}."
            )
        self._set(intensity=intensity)
        if self.circular is not None:
            self._set(circular=_checked_circular(self.circular, intensity, slack))

    @property
    def params(self) -> dict[str, float]:
        """An empty dictionary: a map's pixels are data, and not parameters."""
        return {}

    @property
    def label(self) -> str:
        """fakepta's name for this correlation, "anisotropic"."""
        return "anisotropic"

    @classmethod
    def from_alm(
        cls,
        intensity: Coefficients,
        circular: Coefficients | None = None,
        *,
        nside: int | None = None,
    ) -> "SkyMap":
        """Make the sky I = sum I_lm Y_lm(n), and likewise V, from its harmonic coefficients.

        Give the coefficients for m >= 0 only. The others follow, because the sky is real.

        Args:
            intensity: The dimensionless I_lm, as a healpy array or a dictionary {(l, m): value}. An
                isotropic sky has I_00 = sqrt(4 pi).
            circular: The V_lm, in either form. By default the sky is unpolarised.
            nside: The HEALPix resolution, which must be at least half the highest l. By default it
                is 64 up to l = 128, and 128 up to l = 256.

        Returns:
            The sky, with maps of 12 nside^2 pixels.

        Examples:
            >>> import fakepta_gwb as fg
            >>> import numpy as np
            >>> sky = fg.SkyMap.from_alm({(0, 0): np.sqrt(4 * np.pi), (1, 0): 0.5}, nside=8)
            >>> sky.intensity.shape
            (768,)
        """
        import healpy

        alms = [_coefficients("intensity", intensity)]
        if circular is not None:
            alms.append(_coefficients("circular", circular))
        degree = healpy.Alm.getlmax(max(len(alm) for alm in alms))
        nside = _checked_nside(nside, degree)
        maps = [healpy.alm2map(alm, nside) for alm in alms]
        return cls(*maps)

    @classmethod
    def from_enterprise_clm(cls, clm: ArrayLike, *, nside: int | None = None) -> "SkyMap":
        """Make an unpolarised sky from the weights of enterprise's `anis_basis`.

        This is the inverse of `to_enterprise_clm`.

        Args:
            clm: The (lmax + 1)^2 dimensionless weights, in the order c_00, c_1-1, c_10, c_11, ...
                They belong to real harmonics of the waves' direction of travel. An isotropic sky
                has c_00 = sqrt(4 pi).
            nside: The HEALPix resolution, which must be at least lmax / 2. By default it is 64 up
                to lmax = 128, and 128 up to lmax = 256.

        Returns:
            The sky, with a map of 12 nside^2 pixels.
        """
        import healpy

        real = _checks.finite("clm", clm)
        lmax = math.isqrt(real.size) - 1
        if real.ndim != 1 or lmax < 0 or (lmax + 1) ** 2 != real.size:
            raise InputError(
                f"clm has shape {real.shape}. It is a list of length (lmax + 1)^2: 1, 4, 9, ... "
                "coefficients, starting with c_00."
            )
        index, weight = _enterprise_basis(lmax)
        alm = np.zeros(healpy.Alm.getsize(lmax), complex)
        np.add.at(alm, index, real / weight)
        return cls.from_alm(alm, nside=nside)

    def to_enterprise_clm(self, lmax: int) -> Floats:
        """Express the intensity as weights for the matrices of enterprise's `anis_basis`.

        enterprise's harmonics are real, and are functions of the waves' direction of travel. So
        c_lm is (-1)^l times -sqrt(2) Im I_l|m| for m < 0, Re I_l0 for m = 0, and sqrt(2) Re I_lm
        for m > 0. V is left out, because enterprise does not model it.

        Args:
            lmax: The highest multipole l. It can be at most twice the map's nside.

        Returns:
            The (lmax + 1)^2 dimensionless weights, in the order c_00, c_1-1, c_10, c_11, ...
        """
        import healpy

        lmax = _checks.count("lmax", lmax, 0)
        nside = healpy.npix2nside(len(self.intensity))
        if lmax > 2 * nside:
            raise InputError(f"lmax is {lmax}, but a map of nside {nside} resolves {2 * nside}.")
        index, weight = _enterprise_basis(lmax)
        alm = healpy.map2alm(self.intensity.copy(), lmax=lmax)
        return (weight * alm[index]).real

    def stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        import healpy

        nside = healpy.npix2nside(len(self.intensity))
        pixels = healpy.vec2pix(nside, *directions.T)
        circular = 0 * pixels if self.circular is None else self.circular[pixels]
        return self.intensity[pixels], circular

    def directions(self, degree: int, most: int) -> Iterator[tuple[Floats, Floats]]:
        """The centres of the pixels, over which `FiniteDistance` sums the sky.

        Args:
            degree: The pixels are divided until they resolve spherical harmonics up to this l.
            most: The largest number of directions to yield at a time.

        Yields:
            Unit vectors, shaped (n, 3), and the share of the sphere that each stands for, shaped
            (n,). All the shares add up to 1.
        """
        import healpy

        nside = healpy.npix2nside(len(self.intensity))
        while nside < max(degree / 2, _LEAST_NSIDE):
            nside *= 2
        pixel_count = healpy.nside2npix(nside)
        for pixels in _pixel_blocks(pixel_count, most):
            vectors = np.transpose(healpy.pix2vec(nside, pixels))
            yield vectors, np.full(len(pixels), 1 / pixel_count)

    def matrix(self, positions: Floats) -> Hermitian:
        import healpy

        pixel_count = len(self.intensity)
        nside = healpy.npix2nside(pixel_count)
        # A uniform V has no effect, so leaving it out spares the sum its pixel error.
        circular = None if self.circular is None else self.circular - self.circular.mean()

        gamma_i, gamma_v = np.zeros((2, len(positions), len(positions)))
        pixels_at_once = max(1, _RESPONSES_AT_ONCE // len(positions))
        for pixels in _pixel_blocks(pixel_count, pixels_at_once):
            theta, phi = healpy.pix2ang(nside, pixels)
            response = antenna_response(positions, theta, phi)
            plus = response.real.copy()
            cross = response.imag.copy()
            gamma_i += (plus * self.intensity[pixels]) @ plus.T
            gamma_i += (cross * self.intensity[pixels]) @ cross.T
            if circular is not None:
                gamma_v += (plus * circular[pixels]) @ cross.T

        pulsar_terms = np.diag(gamma_i.diagonal())
        gamma_i = (gamma_i + gamma_i.T) / 2 + pulsar_terms
        matrix = gamma_i if circular is None else gamma_i - 1j * (gamma_v - gamma_v.T)
        return 3 / 2 * matrix / pixel_count


def anisotropic(psrs: PulsarsOrVectors, h_map: Any) -> Floats:
    """The correlations that an anisotropic, unpolarised sky produces in an array of pulsars.

    Args:
        psrs: The pulsars, or their directions as 3-vectors of any length.
        h_map: The dimensionless intensity towards each source direction, as a HEALPix map in RING
            order. It is not normalised for you: a map of ones is the isotropic sky.

    Returns:
        The dimensionless matrix Gamma^I, shaped (pulsars, pulsars). It includes the pulsar term.
    """
    gamma_i, _ = SkyMap(h_map).correlations(psrs)
    return gamma_i


def _pixel_blocks(pixel_count: int, block_size: int) -> Iterator[Indices]:
    for first in range(0, pixel_count, block_size):
        yield np.arange(first, min(first + block_size, pixel_count))


def _checked_nside(nside: int | None, degree: int) -> int:
    """A resolution that shows harmonics up to l = `degree`: the user's, or else the default."""
    if nside is None:
        limits.check("The highest multipole l", degree, limits.MAX_MULTIPOLE)
        nside = _LEAST_NSIDE
        while degree > 2 * nside:
            nside *= 2
    limits.check("nside", _checks.count("nside", nside), 2048)
    if degree > 2 * nside:
        raise InputError(
            f"The sky reaches l = {degree}; that needs nside >= {math.ceil(degree / 2)}."
        )
    return int(nside)


def _enterprise_basis(lmax: int) -> tuple[Indices, Complexes]:
    """For each of enterprise's coefficients, `index` and `weight` in c = Re(weight alm[index])."""
    import healpy

    ell = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)
    m = np.arange(len(ell)) - ell * (ell + 1)
    weight = (-1.0) ** ell * np.select([m < 0, m > 0], [1j * math.sqrt(2), math.sqrt(2)], 1)
    return healpy.Alm.getidx(lmax, ell, np.abs(m)), weight


def _healpix_map(what: str, values: ArrayLike) -> Floats:
    """A read-only copy of a map, which must have a HEALPix size and no masked pixels."""
    if np.ma.is_masked(values):
        raise InputError(f"The {what} map has masked pixels; fill them, with 0 for no sources.")
    array = _checks.frozen(f"The {what} map", values)
    nside = math.isqrt(array.size // 12)
    if array.ndim != 1 or not array.size or 12 * nside**2 != array.size:
        raise InputError(
            f"The {what} map has shape {array.shape}. A HEALPix map is a list of length "
            "12 nside^2: 12, 48, 192, 768, ... pixels."
        )
    return array


def _checked_circular(values: ArrayLike, intensity: Floats, slack: float) -> Floats:
    """The map of V, which must have the pixels of the intensity and exceed it nowhere."""
    circular = _healpix_map("circular", values)
    if len(circular) != len(intensity):
        raise InputError(
            f"The circular map has length {len(circular)} and the intensity map "
            f"{len(intensity)}; they must have the same pixels."
        )
    pixel = np.argmax(np.abs(circular) - intensity)
    if abs(circular[pixel]) > intensity[pixel] + slack:
        raise InputError(
            f"|V| > I in pixel {pixel}: the circular polarization is {circular[pixel]:.3g} "
            f"and the intensity {intensity[pixel]:.3g}."
        )
    return circular


def _alm_of_mapping(what: str, values: Mapping[tuple[int, int], complex]) -> Complexes:
    """Turn a dictionary {(l, m): value} into an array in healpy's order."""
    import healpy

    for key in values:
        if np.shape(key) != (2,) or not 0 <= key[1] <= key[0] <= limits.MAX_MULTIPOLE:
            raise InputError(
                f"{what} has the key {key!r}; keys are (l, m) with "
                f"0 <= m <= l <= {limits.MAX_MULTIPOLE}."
            )
    degree = max((_checks.count("l", ell, 0) for ell, _ in values), default=0)
    alm = np.zeros(healpy.Alm.getsize(degree), complex)
    for (ell, m), value in values.items():
        index = healpy.Alm.getidx(degree, int(ell), _checks.count("m", m, 0))
        alm[index] = value
    return alm


def _coefficients(what: str, values: Coefficients) -> Complexes:
    """The checked harmonic coefficients of a real sky, in healpy's order."""
    import healpy

    if isinstance(values, Mapping):
        alm = _alm_of_mapping(what, values)
    else:
        alm = _checks.finite(what, np.real(values)) + 1j * _checks.finite(what, np.imag(values))

    degree = healpy.Alm.getlmax(alm.size)
    if alm.ndim != 1 or degree < 0 or not np.isfinite(alm).all():
        raise InputError(
            f"{what} must be finite healpy coefficients, of length (lmax + 1)(lmax + 2)/2; "
            f"its shape is {alm.shape}."
        )
    if np.abs(alm[: degree + 1].imag).max() > _ROUNDING * np.abs(alm).max():
        raise InputError(f"The m = 0 coefficients of {what} must be real, as the sky is.")
    return alm
