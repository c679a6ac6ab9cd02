"""A sky given as HEALPix maps or as spherical-harmonic coefficients."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Complexes, Floats, Indices
from ..errors import InputError
from .correlations import Hermitian, antenna_response
from .skies import Sky

_RESPONSES_AT_ONCE = 2**19
_ROUNDING = 1e-12
_LEAST_NSIDE = 64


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
        if self.circular is None:
            return
        circular = _healpix_map("circular", self.circular)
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
        self._set(circular=circular)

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
        cls, intensity: Any, circular: Any = None, *, nside: int | None = None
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
        degree = healpy.Alm.getlmax(max(map(len, alms)))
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
        return cls(*(healpy.alm2map(alm, int(nside)) for alm in alms))

    @classmethod
    def from_enterprise_clm(cls, clm: Any, *, nside: int | None = None) -> "SkyMap":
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
        return (weight * healpy.map2alm(self.intensity.copy(), lmax=lmax)[index]).real

    def stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        import healpy

        pixels = healpy.vec2pix(healpy.npix2nside(len(self.intensity)), *directions.T)
        circular = 0 * pixels if self.circular is None else self.circular[pixels]
        return self.intensity[pixels], circular

    def directions(self, degree: int, most: int) -> Iterator[tuple[Floats, Floats]]:
        """The pixels' centres, with each pixel divided until harmonics up to `degree` show."""
        import healpy

        nside = healpy.npix2nside(len(self.intensity))
        while nside < max(degree / 2, _LEAST_NSIDE):
            nside *= 2
        size = healpy.nside2npix(nside)
        for pixels in (np.arange(first, min(first + most, size)) for first in range(0, size, most)):
            yield np.transpose(healpy.pix2vec(nside, pixels)), np.full(len(pixels), 1 / size)

    def matrix(self, positions: Floats) -> Hermitian:
        import healpy

        pixels = len(self.intensity)
        # An even V has no effect, so leaving it out spares the sum its pixel error.
        circular = None if self.circular is None else self.circular - self.circular.mean()
        gamma_i, gamma_v = np.zeros((2, len(positions), len(positions)))
        step = max(1, _RESPONSES_AT_ONCE // len(positions))
        for first in range(0, pixels, step):
            part = np.arange(first, min(first + step, pixels))
            response = antenna_response(positions, *healpy.pix2ang(healpy.npix2nside(pixels), part))
            plus, cross = response.real.copy(), response.imag.copy()
            gamma_i += (plus * self.intensity[part]) @ plus.T
            gamma_i += (cross * self.intensity[part]) @ cross.T
            if circular is not None:
                gamma_v += (plus * circular[part]) @ cross.T
        gamma_i = (gamma_i + gamma_i.T) / 2 + np.diag(gamma_i.diagonal())
        matrix = gamma_i if circular is None else gamma_i - 1j * (gamma_v - gamma_v.T)
        return 3 / 2 * matrix / pixels


def anisotropic(psrs: Any, h_map: Any) -> Floats:
    """The dimensionless matrix Gamma^I for the HEALPix RING intensity map `h_map`."""
    return SkyMap(h_map).correlations(psrs)[0]


def _enterprise_basis(lmax: int) -> tuple[Indices, Complexes]:
    """For each of enterprise's coefficients, `index` and `weight` in c = Re(weight alm[index])."""
    import healpy

    ell = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)
    m = np.arange(len(ell)) - ell * (ell + 1)
    weight = (-1.0) ** ell * np.select([m < 0, m > 0], [1j * math.sqrt(2), math.sqrt(2)], 1)
    return healpy.Alm.getidx(lmax, ell, np.abs(m)), weight


def _healpix_map(what: str, values: Any) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"The {what} map has masked pixels; fill them, with 0 for no sources.")
    array = _checks.frozen(f"The {what} map", values)
    if array.ndim != 1 or not array.size or 12 * math.isqrt(array.size // 12) ** 2 != array.size:
        raise InputError(
            f"The {what} map has shape {array.shape}. A HEALPix map is a list of length "
            "12 nside^2: 12, 48, 192, 768, ... pixels."
        )
    return array


def _coefficients(what: str, given: Any) -> Complexes:
    import healpy

    if isinstance(given, Mapping):
        for key in given:
            if np.shape(key) != (2,) or not 0 <= key[1] <= key[0] <= limits.MAX_MULTIPOLE:
                raise InputError(
                    f"{what} has the key {key!r}; keys are (l, m) with "
                    f"0 <= m <= l <= {limits.MAX_MULTIPOLE}."
                )
        degree = max((_checks.count("l", ell, 0) for ell, _ in given), default=0)
        alm = np.zeros(healpy.Alm.getsize(degree), complex)
        for (ell, m), value in given.items():
            alm[healpy.Alm.getidx(degree, int(ell), _checks.count("m", m, 0))] = value
    else:
        alm = _checks.finite(what, np.real(given)) + 1j * _checks.finite(what, np.imag(given))
    degree = healpy.Alm.getlmax(alm.size)
    if alm.ndim != 1 or degree < 0 or not np.isfinite(alm).all():
        raise InputError(
            f"{what} must be finite healpy coefficients, of length (lmax + 1)(lmax + 2)/2; "
            f"its shape is {alm.shape}."
        )
    if np.abs(alm[: degree + 1].imag).max() > _ROUNDING * np.abs(alm).max():
        raise InputError(f"The m = 0 coefficients of {what} must be real, as the sky is.")
    return alm
