"""`Background`: a random field that all pulsars share."""

import copy
import inspect
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..model import correlations
from ..model.description import describe_sky, is_plain, restore_sky
from ..model.field import RandomField
from ..model.psd import BINNED
from ..model.sky_map import SkyMap
from ..sampling.changing_process import ChangingProcess
from ..sampling.covariance import BinCovariance, bin_covariance, measured_covariance
from ..sampling.engine import Engine
from ..sampling.methods import METHODS
from ..sampling.observations import Observations, chromatic_scale
from ..sampling.seeds import Seed
from .base import BuiltInSignal
from .field_record import CHANGING, Correlation
from .prepared_field import PreparedField
from .prepared_signal import Injection, PreparedSignal, VariedValues
from .simulation_options import SimulationOptions
from .toas import Toas


class Background(RandomField, BuiltInSignal):
    """<r_a(t) r_b(t')> = integral of S(f) (Gamma^I cos x + Gamma^V sin x) df, x = 2 pi f (t' - t).

    An immutable description of that Gaussian process. Its parameters are those of the spectrum, as
    `gw_log10_A`, and those of the sky, as `gw_sky_polarization`.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, "custom" for a table, or a function that
            takes frequencies in Hz and `params` and returns the one-sided PSD in s^2/Hz.
        orf: "hd", "monopole", "dipole", "curn", "scalar_transverse", a matrix, a function of two
            positions, or a sky. For "vector" and "scalar_longitudinal", see `FiniteDistance`.
        f_min: Lower edge in Hz. By default min(1 nHz, 1/(2T)), or the first of `f_psd`.
        f_max: Upper edge in Hz. By default 100 nHz, or the last of `f_psd`.
        f_psd: Rising frequencies in Hz: those of the table, and the ones `periodic` draws.
        custom_psd: The table, in s^2/Hz, at `f_psd` or else at k/T.
        name: Backgrounds with different names are independent. It is recorded as `<name>_common`.
        params: The spectrum's parameters, such as `log10_A` and `gamma`.
    """

    name: str | None = "gw"

    def __init__(
        self,
        spectrum: str | Callable[..., ArrayLike] = "powerlaw",
        orf: Any = "hd",
        *,
        f_min: float | None = None,
        f_max: float | None = None,
        f_psd: ArrayLike | None = None,
        custom_psd: ArrayLike | None = None,
        name: str | None = "gw",
        **params: Any,
    ) -> None:
        if name != "gw" and _takes_a_name(spectrum):  # it is the function's own parameter
            params["name"] = name
            name = "gw"
        super().__init__(
            spectrum, orf, f_min=f_min, f_max=f_max, f_psd=f_psd, custom_psd=custom_psd, **params
        )
        vars(self).update(name=_checked_name(name))

    @classmethod
    def binned(
        cls,
        edges: ArrayLike | None = None,
        *,
        psd: ArrayLike | None = None,
        hc: ArrayLike | None = None,
        log10_rho: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        orf: Any = "hd",
        **options: Any,
    ) -> "Background":
        """A background whose S is constant within each bin, which holds S times its width.

        Give one of the four quantities, one value a bin. It is converted at the bin's midpoint.

        Args:
            edges: Rising frequencies in Hz, one more than there are bins; by default (k +- 1/2)/T.
            psd: S in s^2/Hz.
            hc: The characteristic strain.
            log10_rho: enterprise's free spectrum, with rho^2 = S times the width, in seconds.
            omega: Omega_GW h^2.
            orf: With `options`, as for `Background`.
        """
        return cls(
            BINNED, orf, edges=edges, psd=psd, hc=hc, log10_rho=log10_rho, omega=omega, **options
        )

    def renamed(self, name: str | None) -> "Background":
        """The same background under another name, and so with other random numbers."""
        other = copy.copy(self)
        vars(other).update(name=_checked_name(name))
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Background cannot be changed; make another, or use with_params.")

    def parameter_name(self, key: str, pulsar: str) -> str:
        """enterprise's name for one of the parameters, which is the same in every pulsar."""
        prefix = "common" if self.name is None else self.name
        return f"{prefix}_{key}"

    def describe(self, positions: Floats) -> dict[str, Any]:
        """The background as plain data. A sky that is code becomes its matrix."""
        if self.psd_model.name == "function":
            raise InputError(
                "A spectrum given as a function cannot be stored. Tabulate it: "
                "Background('custom', f_psd=f, custom_psd=S(f))."
            )
        sky = describe_sky(self.sky, positions)
        return {
            "kind": "Background",
            "name": self.name,
            **self.psd_model.describe(),
            "f_min": self.f_min,
            "f_max": self.f_max,
            "sky": sky,
        }

    @classmethod
    def restore(cls, arguments: Mapping[str, Any]) -> "Background":
        """The background that `describe` described."""
        keywords = dict(arguments)
        if "sky" in keywords:
            keywords["orf"] = restore_sky(keywords.pop("sky"))
        params = keywords.pop("params", {})
        return cls(**params, **keywords)

    def prepare(
        self,
        psrs: Sequence[Any],
        drawing: SimulationOptions,
        idx: float = 0.0,
        freqf: float = REFERENCE_MHZ,
    ) -> list[PreparedSignal]:
        """One plan for all the pulsars, scaled by (`freqf` / radio frequency)^`idx`.

        A background reads so little of a pulsar that it needs no `Toas`.
        """
        self.check_subclass()
        idx = _checks.number("idx", idx)
        freqf = _checks.positive("freqf", freqf)
        method = _checks.choice("method", drawing.method, METHODS)
        observations = Observations(psrs, drawing.Tspan)
        scales = [chromatic_scale(psr, idx, freqf) for psr in psrs]
        pinned = _checks.switch("pinned", drawing.pinned)

        engine = Engine(self, observations, method, drawing.components, pinned, scales)
        return [PreparedBackground(self, psrs, drawing, engine, idx, freqf)]


class PreparedBackground(PreparedField):
    signal: Background

    def __init__(
        self,
        signal: Background,
        psrs: Sequence[Toas],
        options: SimulationOptions,
        engine: Engine,
        idx: float,
        freqf: float,
    ) -> None:
        stream = ("signal", str(signal.name))
        super().__init__(signal, psrs, options, signal.free_parameters(), engine, stream)
        self.bins = engine.process.bins
        self._scaling = (idx, freqf)
        self.threadsafe = False  # it may call the user's spectrum or sky

    @property
    def record_names(self) -> list[str]:
        return ["common" if self.signal.name is None else f"{self.signal.name}_common"]

    def changed(self, values: Mapping[str, float]) -> PreparedSignal:
        signal = self.signal.with_params(**values)
        engine = self.engine.with_field(signal)
        return PreparedBackground(signal, self.psrs, self.options, engine, *self._scaling)

    def describe(self, positions: Floats) -> dict[str, Any]:
        signal = copy.copy(self.signal)
        process = self.engine.process
        if isinstance(process, ChangingProcess):
            vars(signal).update(sky=process.table)
        return signal.describe(positions)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        extras = [{"correlation": correlation} for correlation in self._correlations(values)]
        records, delays = self.realisation(seed, values, *self._scaling, extras)

        (name,) = self.record_names
        named_values = {}
        if records[0].spectrum != BINNED:
            params = records[0].params
            named_values = {
                f"{name}_{key}": value for key, value in params.items() if value is not None
            }
        return [
            Injection(psr.name, name, record, delay, named_values)
            for psr, record, delay in zip(self.psrs, records, delays, strict=True)
        ]

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: VariedValues
    ) -> BinCovariance:
        return measured_covariance(self.engine, self.mean_terms(values), operators, T)

    def window_coefficients(
        self, n: int, seed: Seed, values: VariedValues
    ) -> tuple[Floats, Floats]:
        return self.engine.coefficients(n, seed.named(*self.stream), self.changes(values))

    def window_covariance(self, bins: int, values: VariedValues) -> BinCovariance:
        return bin_covariance(self.mean_terms(values), bins, self.engine.observations.T)

    def _correlations(self, values: VariedValues) -> list[Correlation]:
        sky = self.signal.sky
        process = self.engine.process
        all_names = " ".join(psr.name for psr in self.psrs)
        array_fields: dict[str, Any] = {
            "orf": CHANGING if sky.changing else sky.label,
            "array": zlib.crc32(all_names.encode()),
        }
        if sky.label in correlations.NAMED:  # the name is enough to make the matrix again
            return [Correlation(**array_fields)] * len(self.psrs)

        array_fields["polarized"] = process.polarized
        array_fields["gaussian"] = sky.gaussian
        if isinstance(sky, SkyMap):
            array_fields["hmap"] = sky.intensity
        elif sky.params:
            positions = self.engine.observations.positions
            array_fields["sky"] = describe_sky(sky, positions) if is_plain(sky) else sky.params

        matrix = process.intensity_matrix(self.changes(values))
        return [
            Correlation(orf_index=psr_index, orf_row=row.copy(), **array_fields)
            for psr_index, row in enumerate(matrix)
        ]


def _checked_name(name: object) -> str | None:
    if not isinstance(name, str | None):
        raise InputError(f"name must be text or None, not {_checks.shown(name)}.")
    return name


def _takes_a_name(spectrum: object) -> bool:
    try:
        return callable(spectrum) and "name" in inspect.signature(spectrum).parameters
    except ValueError:
        return False
