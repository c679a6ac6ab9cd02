"""`Background`: a random signal that all the pulsars share, such as a GW background."""

import copy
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
from ..model.field import RandomField, takes_argument
from ..model.psd import BINNED
from ..model.skies import Orf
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
    """A gravitational-wave background, or any other random signal that all pulsars share.

    It describes a Gaussian process, and cannot be changed. The covariance of pulsars a and b is

        <r_a(t) r_b(t')> = integral of S(f) (Gamma^I cos x + Gamma^V sin x) df,

    with x = 2 pi f (t' - t). S is the spectrum. Gamma^I and Gamma^V are the correlations that the
    sky's intensity and its circular polarisation give. The parameters are those of the spectrum,
    such as `gw_log10_A`, and those of the sky, such as `gw_sky_polarization`. Below, T is the span
    of the array.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and `params` and returns the
            one-sided PSD in s^2/Hz, or another `quantity`.
        orf: The correlation between pulsars: "hd" for Hellings-Downs (the default), "monopole",
            "dipole", "curn" for none, or "scalar_transverse". It may also be a matrix, a function
            of two unit vectors, or a `Sky`. "vector" and "scalar_longitudinal" depend on the
            pulsars' distances, and need a `FiniteDistance`.
        f_min: The lower edge of the band, in Hz. By default it is the first of `f_psd`, or else
            min(1 nHz, 1/(2T)).
        f_max: The upper edge of the band, in Hz. By default it is the last of `f_psd`, or else
            (components + 1/2)/T if the mock is given `components`, or else 100 nHz.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that the method
            "periodic" draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `params`. By default there is none.
        name: The background is recorded as `<name>_common`, or as "common" if this is None.
            Backgrounds with different names are independent.
        **params: The parameters of the spectrum. Those of the default power law follow.

    Keyword Args:
        log10_A: log10 of the characteristic strain A at a frequency of 1/yr, such as -14.6. The
            power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and `gamma`.
        gamma: The spectral index. Circular binaries that shrink by GW emission give 13/3.
        quantity: What a function of your own returns: the "psd" (the default), the characteristic
            "strain", "h2omega" for h^2 Omega_GW, or "omega" for Omega_GW.
        h: For "omega", the Hubble constant as H0 / (100 km/s/Mpc).

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> clock = fg.Background(orf="monopole", log10_A=-15, gamma=3, name="clock")
        >>> psrs = fg.mock_array(array, [background, clock], rng=1)
        >>> sorted(psrs[0].signal_model)
        ['clock_common', 'gw_common']
    """

    name: str | None = "gw"

    def __init__(
        self,
        spectrum: str | Callable[..., ArrayLike] = "powerlaw",
        orf: Orf = "hd",
        *,
        f_min: float | None = None,
        f_max: float | None = None,
        f_psd: ArrayLike | None = None,
        custom_psd: ArrayLike | None = None,
        name: str | None = "gw",
        **params: Any,
    ) -> None:
        if name != "gw" and takes_argument(spectrum, "name"):  # it is the function's own parameter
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
        orf: Orf = "hd",
        **options: Any,
    ) -> "Background":
        """Make a background whose spectrum S is constant within each frequency bin.

        The variance in a bin is S times its width. Give one of `psd`, `hc`, `log10_rho` and
        `omega`, with one value for each bin. It is converted to S at the bin's midpoint.

        Args:
            edges: The rising edges of the bins in Hz, one more than there are bins. By default bin
                k runs from (k - 1/2)/T to (k + 1/2)/T, where T is the array's span.
            psd: The one-sided PSD S, in s^2/Hz.
            hc: The characteristic strain, which is dimensionless.
            log10_rho: enterprise's free spectrum: log10 of rho in seconds, where rho^2 is S times
                the bin's width.
            omega: The energy density Omega_GW h^2, which is dimensionless.
            orf: The correlation between pulsars: "hd" for Hellings-Downs (the default), "monopole",
                "dipole", "curn" for none, or "scalar_transverse". It may also be a matrix, a
                function of two unit vectors, or a `Sky`. "vector" and "scalar_longitudinal" depend
                on the pulsars' distances, and need a `FiniteDistance`.
            **options: The keywords that follow.

        Keyword Args:
            name: The background is recorded as `<name>_common`. The default is "gw".
            f_min: The frequency in Hz below which there is no power. By default no bin is cut.
            f_max: The frequency in Hz above which there is no power. By default no bin is cut.

        Returns:
            The background.

        Examples:
            >>> import fakepta_gwb as fg
            >>> array = fg.make_array(3, cadence=60, rng=1)
            >>> background = fg.Background.binned([2e-9, 4e-9, 8e-9], hc=[8e-15, 5e-15])
            >>> psrs = fg.mock_array(array, background, rng=1)
            >>> list(psrs[0].signal_model)
            ['gw_common']
        """
        return cls(
            BINNED, orf, edges=edges, psd=psd, hc=hc, log10_rho=log10_rho, omega=omega, **options
        )

    def renamed(self, name: str | None) -> "Background":
        """Copy the background under another name, which gives it other random numbers.

        Args:
            name: The new name. The copy is recorded as `<name>_common`, or as "common" for None.

        Returns:
            A new background. This one is not changed.
        """
        other = copy.copy(self)
        vars(other).update(name=_checked_name(name))
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Background cannot be changed; make another, or use with_params.")

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Give the full name of a parameter, as enterprise and `Simulation` know it.

        Args:
            key: A parameter of the spectrum or the sky, such as "gamma" or "sky_beta".
            pulsar: A pulsar's name. It is not used, since all pulsars have the same parameters.

        Returns:
            `<name>_<key>`, or `common_<key>` if the background's name is None.
        """
        prefix = "common" if self.name is None else self.name
        return f"{prefix}_{key}"

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """Internal: the background as plain data, or None if its spectrum is a function.

        A sky that is code becomes its matrix.
        """
        if self.psd_model.name == "function":
            return None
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
        """Internal: make a background again from the data that `describe` gave."""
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
        """Internal: prepare the background for all the pulsars together.

        Its delays are multiplied by (`freqf` / radio frequency)^`idx`, with `freqf` in MHz. A
        background reads so little of a pulsar that `psrs` need not be `Toas`.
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
    """A background prepared for all the pulsars of an array."""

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

    def describe(self, positions: Floats) -> dict[str, Any] | None:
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
        """For each pulsar's record, how the background correlates it with the others."""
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
        if process.follows_index and len(process.terms) > 1:
            array_fields["is_mean"] = True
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
