"""`RandomField`: a spectrum, a band and a sky, with no pulsars yet."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits, transfer
from .._checks import Floats
from ..errors import InputError, warn
from . import parameters
from .binned import binned_psd
from .psd import BINNED, HIGHEST_HZ, LOWEST_HZ, NAMED, PSD, make_psd
from .quadrature import band_rule
from .skies import MatrixCorrelation, Orf, Sky, as_sky
from .strain import HUBBLE_HINT, QUANTITIES, ConvertedSpectrum, checked_hubble

_SKY_PREFIX = "sky_"
DEFAULT_F_MIN = 1e-9
_DEFAULT_F_MAX = 1e-7
SHORTEST_WINDOW = 1e5  # seconds; anything shorter is a span in days or years


@dataclass(frozen=True)
class FourierCovariance:
    """The covariance of a background's Fourier coefficients on a finite window.

    `Background.fourier_covariance` returns it. Alpha is the coefficient of a bin's sine, and beta
    that of its cosine. Each covariance is the integral of S(f) times a transfer function, in s^2.
    For a pair of pulsars, multiply it by their Gamma^I or Gamma^V, as stated below. Index 0 is
    bin 1. The constant term belongs to the process that is pinned to r(t0) = 0 at the start.

    Attributes:
        f: The frequencies k/T of the bins, in Hz, shaped (bins,).
        alpha_alpha: Of alpha_j with alpha_k, shaped (bins, bins). It multiplies Gamma^I.
        beta_beta: Of beta_j with beta_k, shaped (bins, bins). It multiplies Gamma^I.
        alpha_beta: Of alpha_j with beta_k, shaped (bins, bins). It multiplies Gamma^V.
        beta_alpha: Of beta_j with alpha_k, shaped (bins, bins). It multiplies Gamma^V.
        dc: The variance of the constant term. It multiplies Gamma^I.
        alpha_dc: Of alpha_k with the constant term, shaped (bins,). It multiplies Gamma^I.
        beta_dc: Of beta_k with the constant term, shaped (bins,). It multiplies Gamma^I.
    """

    f: Floats
    alpha_alpha: Floats
    beta_beta: Floats
    alpha_beta: Floats
    beta_alpha: Floats
    dc: float
    alpha_dc: Floats
    beta_dc: Floats


@dataclass(frozen=True, eq=False, init=False)
class RandomField:
    """A stationary random process on the sky: the part of `Background` that needs no pulsars.

    `Background` documents the arguments.

    Attributes:
        spectrum: The name of the spectrum, or the user's function.
        orf: The correlation, in the form in which the user gave it.
        f_min: The lower edge of the band in Hz, or None for the default.
        f_max: The upper edge of the band in Hz, or None for the default.
        psd_model: The checked spectrum.
        sky: The checked correlation.
    """

    spectrum: str | Callable[..., ArrayLike]
    orf: Orf
    f_min: float | None
    f_max: float | None
    psd_model: PSD = field(repr=False)
    sky: Sky = field(repr=False)

    def __init__(
        self,
        spectrum: str | Callable[..., ArrayLike] = "powerlaw",
        orf: Orf = "hd",
        *,
        f_min: float | None = None,
        f_max: float | None = None,
        f_psd: ArrayLike | None = None,
        custom_psd: ArrayLike | None = None,
        **params: Any,
    ) -> None:
        f_min = None if f_min is None else _checks.positive("f_min", f_min)
        f_max = None if f_max is None else _checks.positive("f_max", f_max)
        if f_min is not None and f_max is not None:
            _check_band(f_min, f_max)

        _report_shared_names(spectrum, {"f_min": f_min, "f_max": f_max})
        spectrum, params = _in_quantity(spectrum, params)
        model = _psd_of(spectrum, f_psd, custom_psd, params)
        sky = as_sky(orf)
        self.__dict__.update(
            spectrum=spectrum if model.name == "function" else model.name,
            orf=sky.values if isinstance(sky, MatrixCorrelation) else orf,
            f_min=f_min,
            f_max=f_max,
            psd_model=model,
            sky=sky,
        )

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # Pickles of version 0.1.0 have other names for two attributes.
        new_names = {"_spectrum": "psd_model", "_sky": "sky"}
        for name, value in attributes.items():
            self.__dict__[new_names.get(name, name)] = value

    @property
    def params(self) -> Mapping[str, Any]:
        """The spectrum's parameters by name, defaults included, as a read-only mapping."""
        return MappingProxyType(dict(self.psd_model.params))

    def free_parameters(self) -> dict[str, float]:
        """The numbers of the spectrum and the sky that can differ between realisations.

        Returns:
            The values by name. The sky's names start with "sky_". A vector x is listed as x_0, x_1
            and so on.
        """
        sky_values = {_SKY_PREFIX + name: value for name, value in self.sky.params.items()}
        return parameters.flattened(self.psd_model.numbers) | sky_values

    def with_params(self, **values: float) -> Self:
        """Make a copy in which some parameters of the spectrum or the sky have other values.

        Args:
            **values: The new values, under the names that `free_parameters` lists, such as
                `gamma=3.0` or `sky_polarization=0.5`.

        Returns:
            The copy. The original is not changed.

        Examples:
            >>> import fakepta_gwb as fg
            >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
            >>> background.with_params(gamma=3.0).free_parameters()
            {'log10_A': -14.6, 'gamma': 3.0}
        """
        for key in values:
            _checks.choice("parameter", key, self.free_parameters())

        model = self.psd_model
        sky_items = {
            key: value
            for key, value in values.items()
            if key.startswith(_SKY_PREFIX) and key not in model.params
        }
        spectrum_values = dict(values.items() - sky_items.items())
        sky_values = {key.removeprefix(_SKY_PREFIX): value for key, value in sky_items.items()}

        duplicate = copy.copy(self)
        changes = parameters.updated(model.params, spectrum_values)
        if changes:
            model = _psd_of(self.spectrum, model.f_psd, model.table, {**model.params, **changes})
            vars(duplicate).update(psd_model=model)
        if sky_values:
            sky = self.sky.with_params(**sky_values)
            vars(duplicate).update(sky=sky, orf=sky)
        return duplicate

    def tied_to(self, T: float) -> Self:
        """Internal: a copy whose spectrum stays the same on any window longer than `T` seconds.

        Values that are given at k/T stay at those frequencies in Hz.
        """
        duplicate = copy.copy(self)
        model = replace(self.psd_model, window=T)
        _, f_max = self.band(T)
        vars(duplicate).update(psd_model=model, f_max=f_max)
        return duplicate

    def band(self, T: float, components: int | None = None) -> tuple[float, float]:
        """The band of frequencies that is simulated, with the defaults filled in.

        By default it runs from 1 nHz or 1/(2T), whichever is lower, to 100 nHz. For a spectrum with
        its own frequencies or bins, the default runs from the first of those to the last.

        Args:
            T: The length of the observing window, in seconds.
            components: The number of Fourier bins. It replaces the default of 100 nHz by
                (components + 1/2)/T. None leaves that default, unless the spectrum has one factor
                for each bin, as a t-process does.

        Returns:
            The pair (f_min, f_max), in Hz.

        Examples:
            >>> import fakepta_gwb as fg
            >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
            >>> background.band(T=1e8)
            (1e-09, 1e-07)
            >>> background.band(T=1e8, components=30)
            (1e-09, 3.05e-07)
        """
        T = check_window(T)
        low, high = self._default_band(T, self.asked_bins(components))
        f_min = self.f_min or low
        f_max = self.f_max or high
        _check_band(f_min, f_max)

        if self.psd_model.table is not None:
            if f_min < low * (1 - 1e-9) or f_max > high * (1 + 1e-9):
                raise InputError(
                    f"The band from f_min = {f_min:g} to f_max = {f_max:g} Hz reaches beyond the "
                    f"table, which covers {low:g} to {high:g} Hz."
                )
            self.check_table_ends(low, high)
        limits.check(f"f_max ({f_max:g} Hz) times T", f_max * T, limits.MAX_CYCLES)
        return f_min, f_max

    def _default_band(self, T: float, components: int | None) -> tuple[float, float]:
        grid = self.psd_model.extent(T)
        if grid is None:
            low = min(DEFAULT_F_MIN, 1 / (2 * T))
            high = _DEFAULT_F_MAX if components is None else (components + 0.5) / T
            return low, high
        if len(grid) < 2:
            raise InputError("One frequency makes no band: give two, or use method='periodic'.")
        return float(grid[0]), float(grid[-1])

    def check_table_ends(self, low: float, high: float) -> None:
        """Internal: refuse a table's ends, in Hz, as the band if no array could observe them."""
        if self.f_min is None and low < LOWEST_HZ:
            raise InputError(f"The table starts at {low:g} Hz. Choose a band with f_min (--f-min).")
        if self.f_max is None and high > HIGHEST_HZ:
            raise InputError(f"The table runs to {high:g} Hz. Choose a band with f_max (--f-max).")

    def psd(self, f: ArrayLike, T: float, components: int | None = None) -> Floats:
        """The one-sided power spectral density S(f) of the residuals.

        Args:
            f: The frequencies, in Hz.
            T: The length of the observing window, in seconds. It sets the default band, and the
                frequencies of any values that are given at k/T.
            components: The number of Fourier bins. Unless the band or the spectrum has a top of its
                own, the band ends at (components + 1/2)/T. None leaves the default band.

        Returns:
            S(f) in s^2/Hz, with the shape of `f`. It is zero outside the band.

        Examples:
            >>> import fakepta_gwb as fg
            >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
            >>> inside, outside = background.psd([1e-8, 1e-6], T=3e8)
            >>> print(f"{inside:.2e} {outside:.2e}")
            2.48e-07 0.00e+00
        """
        f_min, f_max = self.band(T, components)
        f = _checks.finite("f", f)
        inside = (f >= f_min) & (f <= f_max)
        density = np.zeros_like(f)
        density[inside] = self.psd_model.density(f[inside], T)
        return density

    def fourier_covariance(self, T: float, components: int | None = None) -> FourierCovariance:
        """The covariance of the Fourier coefficients on a finite window, between all bins.

        The correlation between pulsars is left out. `Sampler.bin_covariance` includes it.

        Args:
            T: The length of the observing window, in seconds.
            components: The number of Fourier bins. Unless the band or the spectrum has a top of its
                own, the band ends at (components + 1/2)/T. None takes every k/T up to the top of
                the band.

        Returns:
            A `FourierCovariance`, whose matrices are in s^2 and shaped (bins, bins).

        Examples:
            >>> import fakepta_gwb as fg
            >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
            >>> covariance = background.fourier_covariance(T=3e8, components=5)
            >>> covariance.alpha_alpha.shape
            (5, 5)
        """
        f_min, f_max = self.band(T, components)
        bins = self.bin_count(T, components)
        model = self.psd_model
        f, power = band_rule(lambda f: model.density(f, T), f_min, f_max, T, model.breaks(T))

        # Alpha and beta have the axes (frequency, cosine or sine wave, bin).
        response = transfer.sinusoid_coefficients(f * T, bins) * np.sqrt(power)[:, None, None, None]
        alpha = response[..., 1]
        beta = response[..., 0]
        alpha_beta = alpha[:, 0].T @ beta[:, 1] - alpha[:, 1].T @ beta[:, 0]

        alpha_rows = alpha.reshape(-1, bins)
        beta_rows = beta.reshape(-1, bins)
        k = np.arange(1, bins + 1)
        return FourierCovariance(
            f=k / T,
            alpha_alpha=alpha_rows.T @ alpha_rows,
            beta_beta=beta_rows.T @ beta_rows,
            alpha_beta=alpha_beta,
            beta_alpha=-alpha_beta.T,
            dc=float(power @ transfer.dc(f, T)),
            alpha_dc=power @ transfer.alpha_dc(f[:, None], k, T),
            beta_dc=power @ transfer.beta_dc(f[:, None], k, T),
        )

    def asked_bins(self, components: int | None) -> int | None:
        """Internal: the number of bins that the user asked for, or None.

        A user asks through `components`, or by giving the spectrum bin by bin.
        """
        model = self.psd_model
        listed = model.fixed_bins if model.f_psd is None else None
        if components is None:
            components = listed
        elif model.table is None and listed is not None and components != listed:
            raise InputError(f"There are {listed} alphas for components={components}.")

        if components is None:
            return None
        limits.check("components", _checks.count("components", components), limits.MAX_CYCLES)
        return int(components)

    def bin_count(self, T: float, components: int | None) -> int:
        """Internal: the number of Fourier bins in the band, on a window of `T` seconds."""
        _, f_max = self.band(T, components)
        return self.asked_bins(components) or max(1, math.floor(f_max * T + 1e-9))


def takes_argument(spectrum: object, name: str) -> bool:
    """Whether the spectrum is a function with an argument of this name."""
    try:
        return callable(spectrum) and name in inspect.signature(spectrum).parameters
    except ValueError:
        return False


def _report_shared_names(spectrum: object, band: dict[str, float | None]) -> None:
    for name, value in band.items():
        if value is not None and takes_argument(spectrum, name):
            warn(
                f"{name} sets the band of the background, and is not passed to the spectrum "
                "function. To set the function's argument, give that another name."
            )


def _in_quantity(
    spectrum: str | Callable[..., ArrayLike], params: dict[str, Any]
) -> tuple[str | Callable[..., ArrayLike], dict[str, Any]]:
    """Apply the keywords `quantity` and `h`. The result is a spectrum that gives the PSD."""
    is_binned = isinstance(spectrum, str) and spectrum == BINNED
    if "quantity" not in params or is_binned or takes_argument(spectrum, "quantity"):
        return spectrum, params
    params = dict(params)
    quantity = _checks.choice("quantity", params.pop("quantity"), QUANTITIES)
    if quantity == "psd":
        return spectrum, params
    if not callable(spectrum) or spectrum in NAMED.values():
        raise InputError(
            f"quantity={quantity!r} says what a function of your own returns. Named spectra and "
            "custom_psd give the PSD; read_spectrum converts a table."
        )

    h = None
    if quantity == "omega":
        if "h" not in params:
            raise InputError(f"Omega_GW without h^2 needs {HUBBLE_HINT}.")
        if takes_argument(spectrum, "h"):
            raise InputError("The function has its own h. Return h^2 Omega_GW, as 'h2omega'.")
        h = checked_hubble(params.pop("h"))
    return ConvertedSpectrum(spectrum, quantity, h), params


def _psd_of(
    spectrum: str | Callable[..., ArrayLike],
    f_psd: ArrayLike | None,
    custom_psd: ArrayLike | None,
    params: dict[str, Any],
) -> PSD:
    is_binned = isinstance(spectrum, str) and spectrum == BINNED
    if is_binned and f_psd is None and custom_psd is None:
        return binned_psd(params)
    return make_psd(spectrum, f_psd, custom_psd, params)


def check_window(T: float, what: str = "T") -> float:
    """Return the length of a window as a float, unless it is too short to be in seconds."""
    if _checks.positive(what, T) < SHORTEST_WINDOW:
        raise InputError(f"{what} is {T}, which looks like days or years. Give it in seconds.")
    return float(T)


def _check_band(f_min: float, f_max: float) -> None:
    if f_min >= f_max:
        raise InputError(f"f_min ({f_min:g} Hz) must be below f_max ({f_max:g} Hz).")
