"""A checked spectrum, whichever way it was given: by name, as a table or as a function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, spectrum
from .._checks import Floats
from ..constants import fyr
from ..errors import InputError, warn
from . import psd_tables
from .quadrature import STEEPEST_INDEX

NAMED: dict[str, Callable[..., Floats]] = {
    name: getattr(spectrum, name) for name in spectrum.__all__
}
BINNED = "binned"

# These lie well outside the frequencies of any timing array.
LOWEST_HZ = 1e-13
HIGHEST_HZ = 1e-2

_BIN_FACTORS = ("alphas", "alphas_adapt")  # the parameters of a t-process that scale single bins


class NoStrain(float):
    """A log10_A of something other than a strain, which may therefore be 0 or more."""

    __slots__ = ()


class Rule(NamedTuple):
    """One term of a process: the index of its sky, and frequencies in Hz with variances in s^2."""

    gamma: float
    nodes: Floats
    power: Floats


@dataclass(frozen=True, eq=False)
class PSD:
    """A one-sided power spectral density S(f) of residuals, in s^2/Hz.

    In every method, `f` is in Hz and `T` is the length of the observing window in seconds.

    Attributes:
        name: One of `NAMED`, "custom" for a table, "binned", or "function" for a user's function.
        function: The function S(f, **params). It is None for a table and for a binned spectrum.
        params: The spectrum's parameters.
        f_psd: The frequencies that the user listed, in Hz, or None.
        table: The values of a table, at `f_psd` or else at k/T. It is None for other spectra.
        window: The T of any values that are given at k/T, if it is not the T of the TOAs.
        rules: The terms to draw, if they were worked out earlier from a function that is now gone.
    """

    name: str
    function: Callable[..., ArrayLike] | None
    params: Mapping[str, Any]
    f_psd: Floats | None
    table: Floats | None
    window: float | None = None
    rules: tuple[Rule, ...] | None = field(default=None, kw_only=True)

    @property
    def fixed_bins(self) -> int | None:
        """How many bins the spectrum has values for, if it is given bin by bin."""
        per_bin = self.table if self.table is not None else self._bin_factors()
        if per_bin is not None and per_bin.ndim and self.params.get("nfreq") is None:
            return len(per_bin)
        return None

    def grid(self, T: float) -> Floats | None:
        """The frequencies that the user listed, or k/T for a table that came without any."""
        if self.f_psd is None and self.table is not None:
            return np.arange(1, len(self.table) + 1) / (self.window or T)
        return self.f_psd

    @property
    def numbers(self) -> Mapping[str, Any]:
        """The `params` that may differ between realisations."""
        return self.params

    def extent(self, T: float) -> Floats | None:
        """The spectrum's own frequencies, if any. The first and last are the default band."""
        return self.grid(T)

    def periodic_bins(self, T: float) -> tuple[Floats, Floats] | None:
        """The frequencies that `periodic` draws and their widths, if the spectrum has its own."""
        grid = self.grid(T)
        if grid is None:
            return None
        return grid, np.diff(grid, prepend=0.0)

    def density(self, f: Floats, T: float) -> Floats:
        """S(f) in s^2/Hz. Values that are negative or not finite are refused."""
        with np.errstate(all="ignore"):
            values = self._smooth_part(f, T) * self._step_part(f, T)
        is_valid = np.isfinite(values) & (values >= 0)
        bad = np.flatnonzero(~is_valid)
        if bad.size:
            raise InputError(
                f"The spectrum ({self.name}) is {values[bad[0]]:.3g} at f = {f[bad[0]]:.3g} Hz. "
                "A PSD must be finite and not negative."
            )
        return values

    def breaks(self, T: float) -> Floats | None:
        """The frequencies of known kinks and steps.

        None means a power law, which the plain nodes of the quadrature integrate without a check.
        """
        if self.name == "powerlaw" and abs(self.params["gamma"]) <= STEEPEST_INDEX:
            return None
        if self._bin_factors() is not None:
            return self._bin_edges(T)
        grid = self.grid(T)
        return grid if grid is not None else np.empty(0)

    def slope(self, f: Floats, T: float) -> Floats:
        """d ln S / d ln f, leaving out the steps of a t-process. It is NaN where S is zero."""
        if self.name in ("powerlaw", "t_process", "t_process_adapt"):
            return np.full_like(f, -self.params["gamma"])

        if self.table is None:
            below = f * (1 - 1e-4)
            above = f * (1 + 1e-4)
        else:
            grid = np.asarray(self.grid(T))
            row_above = np.clip(np.searchsorted(grid, f), 1, len(grid) - 1)
            below = grid[row_above - 1]
            above = grid[row_above]
        with np.errstate(all="ignore"):
            rise = np.log(self._smooth_part(above, T) / self._smooth_part(below, T))
            return np.where(np.isfinite(rise), rise / np.log(above / below), np.nan)

    def report_spikes(self, T: float) -> None:
        """Warn if interpolating the table would lose power, as it does for a free spectrum."""
        if self.table is None:
            return
        grid = np.asarray(self.grid(T))
        is_spike = psd_tables.spikes(grid, self.table, T)
        if is_spike.any():
            warn(
                f"The table has a spike at {grid[is_spike.argmax() + 1]:.3g} Hz, which "
                "interpolation does not keep as a bin's power. For a spectrum given bin by bin use "
                "Background.binned (--binned), or method='periodic'. For a line, list more "
                "frequencies."
            )

    def variable(self) -> dict[str, float]:
        """The parameters that only scale or tilt the spectrum, with their values."""
        return {name: self.params[name] for name in variable_names(self.name)}

    def describe(self) -> dict[str, Any]:
        """The arguments of `make_psd` as plain data. The name "function" stands for any code."""
        return {
            "spectrum": self.name,
            "params": dict(self.params),
            "f_psd": self.f_psd,
            "custom_psd": self.table,
        }

    def _smooth_part(self, f: Floats, T: float) -> Floats:
        """S(f) without the factors of a t-process."""
        if self.function is None:
            return psd_tables.interpolate(f, np.asarray(self.grid(T)), np.asarray(self.table))
        if self._bin_factors() is not None:
            return spectrum.powerlaw(f, self.params["log10_A"], self.params["gamma"])
        try:
            values = self.function(f.copy(), **self.params)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The spectrum function failed on an array of frequencies: {error}. "
                "It must take and return NumPy arrays."
            ) from error
        return _checked_result(values, f)

    def _bin_factors(self) -> Floats | None:
        """The factors by which a t-process scales its bins, or None for any other spectrum."""
        if self.name not in NAMED:
            return None
        for key in _BIN_FACTORS:
            if self.params.get(key) is not None:
                return np.asarray(self.params[key])
        return None

    def _bin_edges(self, T: float) -> Floats:
        """The upper edges of the bins that the factors of a t-process apply to."""
        if self.f_psd is not None:
            midpoints = (self.f_psd[1:] + self.f_psd[:-1]) / 2
            return np.append(midpoints, np.inf)
        scaled_bin = self.params.get("nfreq") or 0
        bins = self.fixed_bins or round(scaled_bin) + 1
        return (np.arange(bins) + 1.5) / (self.window or T)

    def _step_part(self, f: Floats, T: float) -> Floats | float:
        """The factor of a t-process at each frequency, or 1 for any other spectrum."""
        factors = self._bin_factors()
        if factors is None:
            return 1.0
        bins = np.searchsorted(self._bin_edges(T), f)
        if self.params.get("nfreq") is not None:
            return np.where(bins == round(self.params["nfreq"]), factors, 1.0)
        if factors.ndim == 0:
            return float(factors)
        return np.append(factors, 1.0)[bins]  # above the last bin, the factor is 1


def variable_names(name: str) -> tuple[str, ...]:
    """The parameters of the spectrum `name` that only scale or tilt it."""
    if name not in NAMED:
        return ()
    return ("log10_A",) if name == "broken_powerlaw" else ("log10_A", "gamma")


def rescaling(f: Floats, log10_A_change: float | Floats, gamma_change: float | Floats) -> Floats:
    """The factor on S(f) when its amplitude and index change by these amounts."""
    return 100.0**log10_A_change * (f / fyr) ** -gamma_change


def make_psd(
    name_or_function: str | Callable[..., ArrayLike],
    f_psd: ArrayLike | None,
    custom_psd: ArrayLike | None,
    params: dict[str, Any],
) -> PSD:
    """Check the user's description of a spectrum, and make the `PSD`."""
    f_psd = None if f_psd is None else psd_tables.checked_frequencies(f_psd)
    if not callable(name_or_function):
        _checks.choice("spectrum", name_or_function, [*NAMED, "custom"])

    if name_or_function == "custom" or custom_psd is not None:
        if name_or_function not in ("custom", "powerlaw") or params:
            raise InputError(
                "custom_psd is the whole spectrum; it cannot go with "
                f"spectrum={name_or_function!r} and parameters {sorted(params)}. "
                "Use spectrum='custom' and no parameters."
            )
        return PSD("custom", None, {}, f_psd, psd_tables.checked_table(custom_psd, f_psd))

    if callable(name_or_function) and name_or_function not in NAMED.values():
        _check_call(name_or_function, params)
        return PSD("function", name_or_function, dict(params), f_psd, None)

    name = name_or_function.__name__ if callable(name_or_function) else name_or_function
    psd = PSD(name, NAMED[name], _named_parameters(name, params), f_psd, None)
    if f_psd is not None and psd.fixed_bins not in (None, len(f_psd)):
        raise InputError(f"There are {psd.fixed_bins} alphas for {len(f_psd)} values of f_psd.")
    return psd


def without_power_law(name_or_function: object, params: dict[str, Any]) -> dict[str, Any]:
    """Drop `log10_A` and `gamma`, with a warning, if the spectrum is "custom".

    fakepta's injectors accept both beside a table, and ignore them.
    """
    unused = [key for key in ("log10_A", "gamma") if key in params and name_or_function == "custom"]
    if unused:
        warn(f"custom_psd is the whole spectrum, so {' and '.join(unused)} will be passed over.")
    return {key: value for key, value in params.items() if key not in unused}


def parameter_defaults(name: str) -> dict[str, Any]:
    """A named spectrum's parameters. One with no default maps to `inspect.Parameter.empty`."""
    _frequency, *parameters = inspect.signature(NAMED[name]).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters}


def _named_parameters(name: str, user_params: dict[str, Any]) -> dict[str, Any]:
    """All the parameters of a named spectrum, checked, with the defaults filled in."""
    params = parameter_defaults(name)
    for key in user_params:
        _checks.choice(f"{name} parameter", key, params)
    params.update(user_params)
    missing = [key for key, value in params.items() if value is inspect.Parameter.empty]
    if missing:
        raise InputError(f"The {name} spectrum needs a value for {' and '.join(missing)}.")

    scales_one_bin = params.get("nfreq") is not None
    params = {key: _checked_parameter(key, value, scales_one_bin) for key, value in params.items()}
    if params["log10_A"] >= 0 and not isinstance(params["log10_A"], NoStrain):
        raise InputError(
            f"log10_A is {params['log10_A']}, a strain of 1 or more. "
            "It is the logarithm of the amplitude: -14.6, say, not 2.5e-15."
        )
    if scales_one_bin and params["nfreq"] < 0:
        raise InputError(f"nfreq counts bins from 0; it cannot be {params['nfreq']}.")
    return params


def _checked_parameter(key: str, value: object, scales_one_bin: bool) -> float | Floats | None:
    if value is None and key in (*_BIN_FACTORS, "nfreq"):
        return None
    if key in _BIN_FACTORS:
        factors = _checks.frozen(key, value)
        most_axes = 0 if scales_one_bin else 1
        if factors.ndim > most_axes or (factors < 0).any():
            raise InputError(f"{key} must be one factor a bin, none negative, not {value}.")
        return factors
    if key == "log10_A" and isinstance(value, float):
        has_no_power = value == -np.inf
        if has_no_power or isinstance(value, NoStrain):
            return value
    return _checks.number(key, value)


def _check_call(function: Callable[..., ArrayLike], params: dict[str, Any]) -> None:
    """Refuse a user's function that cannot take a frequency and these parameters."""
    try:
        inspect.signature(function).bind(None, **params)
    except TypeError as error:
        raise InputError(
            f"The spectrum function cannot be called as S(f, **{params}): {error}."
        ) from None
    except ValueError:
        pass  # some compiled callables have no signature to check


def _checked_result(values: ArrayLike, f: Floats) -> Floats:
    """What a spectrum function returned, as one float for each frequency."""
    density = _checks.floats("The spectrum's result", values)
    if np.shape(values) not in ((), f.shape):
        raise InputError(
            f"The spectrum function returned shape {np.shape(values)} for {len(f)} frequencies."
        )
    return density * np.ones_like(f)
