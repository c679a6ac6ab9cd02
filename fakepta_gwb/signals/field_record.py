"""The record of a background or a process in one pulsar: a sum of sinusoids, as in fakepta."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Complexes, Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..model import correlations, psd
from ..model.field import RandomField
from ..model.noise_matrix import NoiseMatrix
from ..model.sky_map import anisotropic
from ..protocols import Located
from ..sampling.evaluate import evaluate_few
from ..sampling.gaussian import GaussianProcess
from ..sampling.observations import Observations, chromatic_scale
from .records import AnalysisModel, Record
from .toas import Toas

# The `orf` of a sky that changes with frequency. A record has only its mean over the band.
CHANGING = "changing"
# The frequency that stands for 0 Hz, since fakepta's form needs a first bin of nonzero width.
CONSTANT_HZ = 1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlation:
    """How a background correlates one pulsar with the others.

    Attributes:
        orf: The name of the correlation, or of the kind of sky.
        array: A checksum of the pulsars' names. It tells the pulsars that were drawn together from
            those of another call.
        hmap: The HEALPix map of the intensity, if the sky is a map.
        orf_index: The pulsar's index in the matrix Gamma^I, unless `orf` is enough to make it.
        orf_row: The pulsar's row of that matrix.
        polarized: Whether the sky has circular polarisation.
        sky: The sky's description, or only its parameters if it is code.
        gaussian: Whether the background is Gaussian.
        is_mean: Whether `orf_row` is a mean over the band, as for a dipole with a curved spectrum.
    """

    orf: str
    array: int | None = None
    hmap: Floats | None = None
    orf_index: int | None = None
    orf_row: Floats | None = None
    polarized: bool | None = None
    sky: Mapping[str, Any] | None = None
    gaussian: bool | None = None
    is_mean: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldRecord(Record):
    """One realisation of a background or a process in one pulsar.

    At the TOA t and the radio frequency nu, the delay is

        (1400 MHz / nu)^idx sum_i Delta_i (fourier[0, i] cos + fourier[1, i] sin)(2 pi f_i t).

    Delta_i is the gap between f_i and the frequency before it. `psd` is each sinusoid's variance
    divided by that gap. The fields that fakepta's own records lack have defaults.
    """

    f: Floats
    psd: Floats
    fourier: Floats
    idx: float
    spectrum: str
    params: Mapping[str, Any] = field(default_factory=dict)
    f_psd: Floats | None = None
    custom_psd: Floats | None = None
    freqf: float | None = None
    method: str = "periodic"
    pinned: bool = False
    t0: float | None = None
    Tspan: float | None = None
    band: Sequence[float] | None = None
    backend: str | None = None  # the only backend that has this noise
    weight: Floats | None = None  # a further factor at each TOA
    dm_weight: Floats | None = None  # the wideband DM at each TOA, for sinusoids that sum to 1 s
    amplitude_range: Sequence[float] | None = None  # the prior of log10_A, if it is unusual
    shared: bool | None = None  # other pulsars' noise of this name has the same random numbers
    correlation: Correlation | None = None
    not_noise: bool | None = None  # a pulsar's own process that the user does not count as noise

    @property
    def is_common(self) -> bool:  # type: ignore[override]
        return self.correlation is not None

    @property
    def is_noise(self) -> bool:  # type: ignore[override]
        return self.correlation is None and not self.not_noise

    @property
    def is_chromatic(self) -> bool:
        # The solar wind has its 1 / frequency^2 in a weight. Other weights only select TOAs.
        is_scaled = self.weight is not None and not np.isin(self.weight, (0, 1)).all()
        return bool(self.idx) or is_scaled

    @property
    def orf(self) -> str:
        return self.correlation.orf if self.correlation else "curn"

    @property
    def window(self) -> float:
        """The span that set the Fourier bins, in seconds."""
        return self.Tspan or 1 / self.f[0]

    @property
    def top(self) -> float:
        """The highest frequency, in Hz."""
        frequencies = self.f if self.band is None else self.band
        return frequencies[-1]

    @property
    def has_independent_modes(self) -> bool:
        """Whether the variance at each frequency describes the process in full."""
        if self.correlation is not None:
            is_gaussian = self.orf != "point_sources" and self.correlation.gaussian is not False
            if not is_gaussian:
                return False
        return self.method in ("exact", "periodic")

    @property
    def has_spectrum(self) -> bool:
        """Whether the record holds enough to evaluate the spectrum at other frequencies."""
        return self.spectrum in (*psd.NAMED, psd.BINNED) or self.custom_psd is not None

    def reference_amplitude(self) -> float:
        """log10_A at 1400 MHz, which is how noise dictionaries and par files state it."""
        ratio = (self.freqf or REFERENCE_MHZ) / REFERENCE_MHZ
        return float(self.params["log10_A"] + self.idx * np.log10(ratio))

    def amplitudes(self, t0: float) -> Complexes:
        """The cosine's amplitude plus i times the sine's, in seconds, with time from `t0`."""
        # fakepta records more frequencies than amplitudes when it cuts f_psd short.
        f = self.f[: self.fourier.shape[1]]
        stored = self.fourier[0] + 1j * self.fourier[1]
        return stored * np.diff(f, prepend=0.0) * np.exp(-2j * np.pi * f * t0)

    def delay(self, psr: Toas, freqf: float = REFERENCE_MHZ) -> Floats:
        """The delay in seconds at each TOA. `freqf`, in MHz, matters only for fakepta's records."""
        start = psr.toas.min()
        span = max(psr.toas.max() - start, 1.0)
        amplitudes = self.amplitudes(start)
        f = self.f[: len(amplitudes)]
        series = evaluate_few(f, amplitudes[None], [psr.toas - start], span)[0]
        return series * self.gain(psr, freqf)

    def gain(self, psr: Toas, freqf: float = REFERENCE_MHZ) -> Floats:
        """The factor on the sinusoids at each TOA."""
        # Our records are stored for 1400 MHz, whatever their freqf. fakepta's records do not hold
        # their freqf, so the caller must give it.
        reference = freqf if self.freqf is None else REFERENCE_MHZ
        scale = chromatic_scale(psr, self.idx, reference)
        gain = np.ones(len(psr)) if scale is None else scale
        if self.weight is not None:
            if len(self.weight) != len(psr):
                raise InputError(f"The TOAs of {psr.name} have changed since its noise was added.")
            gain = gain * self.weight
        if self.backend is not None:
            gain = gain * (psr.backend_flags == self.backend)
        return gain

    def noise(self, psr: Toas, freqf: float = REFERENCE_MHZ) -> NoiseMatrix | None:
        if not self.has_independent_modes or self.orf == CHANGING:
            return None
        return NoiseMatrix.of_factor(self._sinusoids(psr) * self.gain(psr, freqf)[:, None])

    def dm_noise(self, psr: Toas) -> NoiseMatrix:
        if self.dm_weight is None:
            return super().dm_noise(psr)
        return NoiseMatrix.of_factor(self._sinusoids(psr) * self.dm_weight[:, None])

    def _sinusoids(self, psr: Toas) -> Floats:
        """A cosine and a sine for each frequency, each times its standard deviation."""
        f, variances = self._mode_variances()
        correlation = self.correlation
        if correlation is not None and correlation.orf_row is not None:
            variances = variances * correlation.orf_row[correlation.orf_index]

        times = psr.toas - (self.t0 or 0.0)
        waves = np.exp(2j * np.pi * np.outer(times, f))
        if self.pinned:  # every sinusoid starts at zero
            waves -= 1
        return (waves * np.sqrt(variances)).view(float)

    def free_values(self) -> dict[str, float]:
        """The parameters that an analysis can leave free, with their injected values.

        These are log10_A and gamma, where they only scale and tilt the spectrum. Any other spectrum
        gets an overall factor, `log10_scale`.
        """
        names = [name for name in psd.variable_names(self.spectrum) if name in self.params]
        values = {name: float(self.params[name]) for name in names}
        return values if "log10_A" in values else {"log10_scale": 0.0}

    def prefix(self, pulsar: str, name: str) -> str:
        """The start of the names of the signal's parameters."""
        return name.removesuffix("_common") if self.is_common else f"{pulsar}_{name}"

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        if self.shared:  # an analysis holds it fixed
            return {}
        prefix = self.prefix(pulsar, name)
        return {f"{prefix}_{key}": value for key, value in self.free_values().items()}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        if self.is_common:
            model.common(psr, name, self)
            return
        shared_noise = self.noise(Toas(psr)) if self.shared else None
        if shared_noise is not None:
            model.shared_basis(psr, name, shared_noise.low_rank())
        else:
            model.process(psr, name, self)

    def random_field(self, f_max: float | None = None) -> RandomField:
        """The spectrum on its band, cut off at any `f_max` in Hz, with no correlations.

        A periodic record has no band of its own, so it gets the default lower edge.
        """
        if not self.has_spectrum:
            raise InputError(
                "The spectrum was a function or a table that its record does not keep, so it can "
                "be modelled only as it was injected, and only if exact or periodic."
            )

        low = high = None
        if self.method != "periodic":
            if self.band:
                low, high = self.band
        elif self.custom_psd is None and self.spectrum != psd.BINNED:
            # The band ends half a bin above the last frequency.
            next_to_last = np.append(0.0, self.f)[-2]
            high = 1.5 * self.f[-1] - 0.5 * next_to_last

        upper_limits = [limit for limit in (high, f_max) if limit]
        return RandomField(
            self.spectrum if self.custom_psd is None else "custom",
            "curn",
            f_min=low,
            f_max=min(upper_limits, default=None),
            f_psd=self.f_psd,
            custom_psd=self.custom_psd,
            **self.params,
        )

    def modes(
        self, psr: Located, method: str | None = None, components: int | None = None
    ) -> tuple[Floats, Floats]:
        """Model the process as a sum of independent sinusoids.

        Args:
            psr: The pulsar.
            method: "periodic" or "exact". By default it is "periodic" if the process was drawn
                so, and otherwise "exact".
            components: The number of Fourier bins. By default the model covers all that were drawn.

        Returns:
            The sinusoids' frequencies in Hz, and their variances in s^2 at 1400 MHz.
        """
        recorded_method = "periodic" if self.method == "periodic" else "exact"
        method = method or recorded_method
        can_reuse = method == recorded_method and self.has_independent_modes
        if can_reuse and (method == "periodic" or not components):
            f, variances = self._mode_variances()
            f = f[:components]
            variances = variances[:components]
        else:
            f, variances = self._modes_from_spectrum(psr, method, components)

        has_power = variances > 0
        return f[has_power], variances[has_power]

    def _modes_from_spectrum(
        self, psr: Located, method: str, components: int | None
    ) -> tuple[Floats, Floats]:
        """Work the modes out again, for another method or number of bins than was drawn."""
        T = self.window
        f_max = (components + 0.5) / T if components and method == "exact" else None
        bins = components if method == "periodic" else None
        process = GaussianProcess(
            self.random_field(f_max), Observations([psr], T), method, bins, False
        )
        gain = ((self.freqf or REFERENCE_MHZ) / REFERENCE_MHZ) ** (2 * self.idx)
        return process.frequencies, gain * process.variances()

    def _mode_variances(self) -> tuple[Floats, Floats]:
        """The recorded frequencies in Hz and their variances in s^2, without the constant term."""
        variances = self.psd * np.diff(self.f, prepend=0.0)
        oscillates = self.f > CONSTANT_HZ
        return self.f[oscillates], variances[oscillates]


def spatial_matrix(psrs: Sequence[Located], records: Sequence[FieldRecord]) -> Floats:
    """The correlation matrix Gamma^I of the pulsars that hold these records of a background."""
    by_pulsar = [record.correlation for record in records if record.correlation]
    first = by_pulsar[0]
    if first.orf_row is not None:
        columns = np.array([correlation.orf_index for correlation in by_pulsar])
        return np.array([np.asarray(correlation.orf_row)[columns] for correlation in by_pulsar])
    if first.orf == "anisotropic":
        return anisotropic(psrs, first.hmap)
    return correlations.NAMED[first.orf](psrs)
