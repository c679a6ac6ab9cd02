"""A checked spectrum, whichever way it was given: by name, as a table or as a function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, spectrum
from .._checks import Floats
from ..constants import fyr
from ..errors import InputError, warn
from .quadrature import STEEPEST_INDEX

NAMED: dict[str, Callable[..., Floats]] = {
    name: getattr(spectrum, name) for name in spectrum.__all__
}
BINNED = "binned"
LOWEST_HZ, HIGHEST_HZ = 1e-13, 1e-2  # wide of any timing array's frequencies
_PER_BIN = ("alphas", "alphas_adapt")


class NoStrain(float):
    """A log10_A of something other than a strain, which may therefore be 0 or more."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class PSD:
    """S(f). `name` is one of `NAMED`, "custom" for a table, "binned" or "function"."""

    name: str
    function: Callable[..., Any] | None
    params: Mapping[str, Any]
    f_psd: Floats | None
    table: Floats | None
    window: float | None = None  # the T of values that are given at k/T, if not that of the TOAs

    @property
    def fixed_bins(self) -> int | None:
        """How many bins the spectrum has values for, if it is given bin by bin."""
        per_bin = self.table if self.table is not None else self._bin_factors()
        if per_bin is not None and per_bin.ndim and self.params.get("nfreq") is None:
            return len(per_bin)
        return None

    def grid(self, T: float) -> Floats | None:
        """The frequencies that the user listed, or that a bare table implies."""
        if self.f_psd is None and self.table is not None:
            return np.arange(1, len(self.table) + 1) / (self.window or T)
        return self.f_psd

    @property
    def numbers(self) -> Mapping[str, Any]:
        """The `params` that may differ between realisations."""
        return self.params

    def extent(self, T: float) -> Floats | None:
        """Frequencies of which the first and last are the default band, if there are any."""
        return self.grid(T)

    def periodic_bins(self, T: float) -> tuple[Floats, Floats] | None:
        """The frequencies that `periodic` draws and their widths, if the spectrum has its own."""
        grid = self.grid(T)
        return None if grid is None else (grid, np.diff(grid, prepend=0.0))

    def density(self, f: Floats, T: float) -> Floats:
        with np.errstate(all="ignore"):
            values = self._smooth_part(f, T) * self._step_part(f, T)
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        if bad.size:
            raise InputError(
                f"The spectrum ({self.name}) is {values[bad[0]]:.3g} at f = {f[bad[0]]:.3g} Hz. "
                "A PSD must be finite and not negative."
            )
        return values

    def breaks(self, T: float) -> Floats | None:
        """Known kinks and steps; None for a power law that plain quadrature handles."""
        if self.name == "powerlaw" and abs(self.params["gamma"]) <= STEEPEST_INDEX:
            return None
        if self._bin_factors() is not None:
            return self._bin_edges(T)
        grid = self.grid(T)
        return grid if grid is not None else np.empty(0)

    def slope(self, f: Floats, T: float) -> Floats:
        """d ln S / d ln f, leaving out the steps of a t-process. NaN where S is zero."""
        if self.name in ("powerlaw", "t_process", "t_process_adapt"):
            return np.full_like(f, -self.params["gamma"])
        below, above = f * (1 - 1e-4), f * (1 + 1e-4)
        if self.table is not None:
            grid = np.asarray(self.grid(T))
            right = np.clip(np.searchsorted(grid, f), 1, len(grid) - 1)
            below, above = grid[right - 1], grid[right]
        with np.errstate(all="ignore"):
            slope = np.log(self._smooth_part(above, T) / self._smooth_part(below, T))
            return np.where(np.isfinite(slope), slope / np.log(above / below), np.nan)

    def report_spikes(self, T: float) -> None:
        """Warn of a table that interpolation would rob of power, as it does a free spectrum."""
        if self.table is None:
            return
        grid, table = np.asarray(self.grid(T)), self.table
        floor = np.maximum(table[:-2], table[2:])
        spikes = (floor > 0) & (table[1:-1] > 30 * floor)
        steps = np.diff(grid)
        like_bins = len(grid) > 2 and steps.min() > max(0.5 / T, 0.8 * steps.max())
        if like_bins and not spikes.any():
            spikes = _jagged(grid, table)
        if spikes.any():
            warn(
                f"The table has a spike at {grid[spikes.argmax() + 1]:.3g} Hz, which "
                "interpolation does not keep as a bin's power. For a spectrum given bin by bin use "
                "Background.binned (--binned), or method='periodic'. For a line, list more "
                "frequencies."
            )

    def variable(self) -> dict[str, float]:
        """The parameters that only scale or tilt the spectrum, with their values."""
        return {name: self.params[name] for name in variable_names(self.name)}

    def describe(self) -> dict[str, Any]:
        """The arguments of `make_psd`, with the name "function" in the place of any code."""
        arguments = {"spectrum": self.name, "params": dict(self.params)}
        return arguments | {"f_psd": self.f_psd, "custom_psd": self.table}

    def _smooth_part(self, f: Floats, T: float) -> Floats:
        if self.function is None:
            return _interpolate(f, np.asarray(self.grid(T)), np.asarray(self.table))
        if self._bin_factors() is not None:
            return spectrum.powerlaw(f, self.params["log10_A"], self.params["gamma"])
        try:
            values = self.function(f.copy(), **self.params)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The spectrum function failed on an array of frequencies: {error}. "
                "It must take and return NumPy arrays."
            ) from error
        return _checks.floats("The spectrum's result", values) * _ones_like_result(f, values)

    def _bin_factors(self) -> Floats | None:
        given = [self.params.get(key) for key in _PER_BIN if self.name in NAMED]
        return next((np.asarray(value) for value in given if value is not None), None)

    def _bin_edges(self, T: float) -> Floats:
        """Upper edges of the bins that a t-process's factors apply to."""
        if self.f_psd is not None:
            return np.append((self.f_psd[1:] + self.f_psd[:-1]) / 2, np.inf)
        bins = self.fixed_bins or round(self.params.get("nfreq") or 0) + 1
        return (np.arange(bins) + 1.5) / (self.window or T)

    def _step_part(self, f: Floats, T: float) -> Floats | float:
        factors = self._bin_factors()
        if factors is None:
            return 1.0
        index = np.searchsorted(self._bin_edges(T), f)
        if self.params.get("nfreq") is not None:
            return np.where(index == round(self.params["nfreq"]), factors, 1.0)
        return np.append(factors, 1.0)[index] if factors.ndim else float(factors)


def variable_names(name: str) -> tuple[str, ...]:
    if name not in NAMED:
        return ()
    return ("log10_A",) if name == "broken_powerlaw" else ("log10_A", "gamma")


def rescaling(f: Floats, log10_A_change: Any, gamma_change: Any) -> Floats:
    """The factor on S(f) when its amplitude and index change by these amounts."""
    return 100.0**log10_A_change * (f / fyr) ** -gamma_change


def make_psd(given: Any, f_psd: Any, custom_psd: Any, params: dict[str, Any]) -> PSD:
    """Check the user's description of a spectrum."""
    f_psd = None if f_psd is None else _frequencies(f_psd)
    if not callable(given):
        _checks.choice("spectrum", given, [*NAMED, "custom"])
    if given == "custom" or custom_psd is not None:
        if given not in ("custom", "powerlaw") or params:
            raise InputError(
                f"custom_psd is the whole spectrum; it cannot go with spectrum={given!r} and "
                f"parameters {sorted(params)}. Use spectrum='custom' and no parameters."
            )
        return PSD("custom", None, {}, f_psd, _table(custom_psd, f_psd))
    if callable(given) and given not in NAMED.values():
        _check_call(given, params)
        return PSD("function", given, dict(params), f_psd, None)
    name = given.__name__ if callable(given) else given
    result = PSD(name, NAMED[name], _named_parameters(name, params), f_psd, None)
    if f_psd is not None and result.fixed_bins not in (None, len(f_psd)):
        raise InputError(f"There are {result.fixed_bins} alphas for {len(f_psd)} values of f_psd.")
    return result


def without_power_law(given: Any, params: dict[str, Any]) -> dict[str, Any]:
    """fakepta's injectors let `log10_A` and `gamma` stand idle beside spectrum="custom"."""
    idle = [key for key in ("log10_A", "gamma") if key in params and given == "custom"]
    if idle:
        warn(f"custom_psd is the whole spectrum, so {' and '.join(idle)} will be passed over.")
    return {key: value for key, value in params.items() if key not in idle}


def parameter_defaults(name: str) -> dict[str, Any]:
    """A named spectrum's parameters. One with no default maps to `inspect.Parameter.empty`."""
    parameters = list(inspect.signature(NAMED[name]).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in parameters}


def _named_parameters(name: str, given: dict[str, Any]) -> dict[str, Any]:
    params = parameter_defaults(name)
    for key in given:
        _checks.choice(f"{name} parameter", key, params)
    params.update(given)
    if missing := [key for key, value in params.items() if value is inspect.Parameter.empty]:
        raise InputError(f"The {name} spectrum needs a value for {' and '.join(missing)}.")
    for key, value in params.items():
        if value is None and key in (*_PER_BIN, "nfreq"):
            continue
        if key in _PER_BIN:
            params[key] = _checks.frozen(key, value)
            if params[key].ndim > (params.get("nfreq") is None) or (params[key] < 0).any():
                raise InputError(f"{key} must be one factor a bin, none negative, not {value}.")
        elif key != "log10_A" or not (
            isinstance(value, NoStrain) or (isinstance(value, float) and value == -np.inf)
        ):
            params[key] = _checks.number(key, value)
    if params["log10_A"] >= 0 and not isinstance(params["log10_A"], NoStrain):
        raise InputError(
            f"log10_A is {params['log10_A']}, a strain of 1 or more. "
            "It is the logarithm of the amplitude: -14.6, say, not 2.5e-15."
        )
    if (params.get("nfreq") or 0) < 0:
        raise InputError(f"nfreq counts bins from 0; it cannot be {params['nfreq']}.")
    return params


def _check_call(function: Callable[..., Any], params: dict[str, Any]) -> None:
    try:
        inspect.signature(function).bind(None, **params)
    except TypeError as error:
        raise InputError(
            f"The spectrum function cannot be called as S(f, **{params}): {error}."
        ) from None
    except ValueError:
        pass  # some compiled callables have no signature to check


def _ones_like_result(f: Floats, values: Any) -> Floats:
    if np.shape(values) not in ((), f.shape):
        raise InputError(
            f"The spectrum function returned shape {np.shape(values)} for {len(f)} frequencies."
        )
    return np.ones_like(f)


def _frequencies(f_psd: Any) -> Floats:
    f = _checks.frozen("f_psd", f_psd)
    if f.ndim != 1 or not f.size or f[0] <= 0 or (np.diff(f) <= 0).any():
        raise InputError(f"f_psd must be a list of rising frequencies above 0 Hz, not {f}.")
    return f


def _table(custom_psd: Any, f_psd: Floats | None) -> Floats:
    if custom_psd is None:
        raise InputError("spectrum='custom' needs custom_psd, in s^2/Hz, at f_psd or at k/T.")
    table = _checks.frozen("custom_psd", custom_psd)
    if table.ndim != 1 or not table.size or (f_psd is not None and len(f_psd) != len(table)):
        raise InputError(
            f"custom_psd has shape {table.shape}; it must be a list with one value for each "
            f"frequency{'' if f_psd is None else f' of the {len(f_psd)} in f_psd'}."
        )
    if (table < 0).any():
        raise InputError(f"custom_psd holds {table.min()}; a PSD cannot be negative.")
    return table


def _jagged(grid: Floats, table: Floats) -> Floats:
    """Inner rows a factor of 2 off their neighbours' line, where these bend the other way."""
    filled, x = table > 0, np.log(grid)
    y = np.log(np.where(filled, table, np.nan))
    off = y[1:-1] - y[:-2] - (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    around = np.pad(off, 1)
    opposed = np.fmin(around[:-2] * np.sign(off), around[2:] * np.sign(off)) < -np.abs(off) / 4
    alone = (filled[1:-1] != filled[:-2]) & (filled[1:-1] != filled[2:])
    return alone | (opposed & (np.abs(off) > np.log(2)))


def _interpolate(f: Floats, grid: Floats, table: Floats) -> Floats:
    """A power law between neighbouring rows, or a straight line if either is zero."""
    filled = table > 0
    logarithmic = np.exp(np.interp(np.log(f), np.log(grid), np.log(np.where(filled, table, 1.0))))
    return np.where(np.interp(f, grid, filled) == 1, logarithmic, np.interp(f, grid, table))
