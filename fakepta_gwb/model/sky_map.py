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
    """Stokes I and V as HEALPix RING maps of the direction towards the source.

    The maps are dimensionless, in the frame of `psr.pos`, and are not normalised: an isotropic sky
    has I = 1. Positive V is right-handed, and |V| <= I. The integral is a sum over pixel centres.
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
        """None: a map's pixels are data."""
        return {}

    @property
    def label(self) -> str:
        """fakepta's name for this correlation."""
        return "anisotropic"

    @classmethod
    def from_alm(
        cls,
        intensity: Coefficients,
        circular: Coefficients | None = None,
        *,
        nside: int | None = None,
    ) -> "SkyMap":
        """The sky I = sum I_lm Y_lm(n), and likewise V, on a map of resolution `nside`.

        Coefficients are a healpy array or a dictionary {(l, m): value}. Give m >= 0 only; the
        others follow from the sky being real. An isotropic sky has I_00 = sqrt(4 pi). By default
        `nside` is 64 up to l = 128, and 128 up to l = 256.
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
        """The unpolarised sky with the weights `clm` for enterprise's `anis_basis`.

        This is the inverse of `to_enterprise_clm`, which gives the order and the convention.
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
        """c_lm = (-1)^l (-sqrt(2) Im, Re, sqrt(2) Re) I_l|m|, for m < 0, m = 0 and m > 0.

        These weight the matrices of enterprise's `anis_basis`, whose harmonics are real, and
        functions of the direction of travel. The (lmax + 1)^2 values are in the order c_00, c_1-1,
        c_10, c_11, ... They leave out V, which enterprise does not model.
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
        """The pixels' centres, with each pixel divided until harmonics up to `degree` show."""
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
    """The dimensionless matrix Gamma^I for the HEALPix RING intensity map `h_map`."""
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
