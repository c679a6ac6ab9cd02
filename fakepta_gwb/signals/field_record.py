"""A random field's realisation in one pulsar, as a sum of sinusoids in fakepta's form."""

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

CHANGING = "changing"  # the `orf` of a sky of which a record has only the mean over the band
CONSTANT_HZ = 1e-30  # fakepta's form needs a first bin of nonzero width


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlation:
    """How a background correlates this pulsar with the others.

    Attributes:
        array: Tells the pulsars that were drawn together from those of another call.
        orf_index, orf_row: The pulsar's place in Gamma^I and its row, unless `orf` names it.
    """

    orf: str
    array: int | None = None
    hmap: Floats | None = None
    orf_index: int | None = None
    orf_row: Floats | None = None
    polarized: bool | None = None
    sky: Mapping[str, Any] | None = None
    gaussian: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldRecord(Record):
    """(1400 MHz / nu)^idx sum_i Delta_i (fourier[0, i] cos + fourier[1, i] sin)(2 pi f_i t).

    t is the TOA and Delta_i the gap from the frequency before. `psd` is each sinusoid's variance
    over that gap. What fakepta's own records lack has a default.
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
    backend: str | None = None  # the only one that has it
    weight: Floats | None = None  # a further factor at each TOA
    dm_weight: Floats | None = None  # the wideband DM at each TOA, for sinusoids that sum to 1 s
    amplitude_range: Sequence[float] | None = None  # of log10_A in an analysis, if unusual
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
    def orf(self) -> str:
        return self.correlation.orf if self.correlation else "curn"

    @property
    def window(self) -> float:
        return self.Tspan or 1 / self.f[0]

    @property
    def top(self) -> float:
        """The highest frequency, in Hz."""
        return (self.f if self.band is None else self.band)[-1]

    @property
    def has_independent_modes(self) -> bool:
        """Whether the variance at each frequency describes the process in full."""
        seen = self.correlation
        gaussian = seen is None or (seen.orf != "point_sources" and seen.gaussian is not False)
        return gaussian and self.method in ("exact", "periodic")

    @property
    def has_spectrum(self) -> bool:
        return self.spectrum in (*psd.NAMED, psd.BINNED) or self.custom_psd is not None

    def reference_amplitude(self) -> float:
        """log10_A at 1400 MHz, to which noise dictionaries and par files refer it."""
        ratio = (self.freqf or REFERENCE_MHZ) / REFERENCE_MHZ
        return float(self.params["log10_A"] + self.idx * np.log10(ratio))

    def amplitudes(self, t0: float) -> Complexes:
        """c + i s of each sinusoid, with time counted from `t0`."""
        # fakepta records more frequencies than amplitudes when it cuts f_psd short.
        f = self.f[: self.fourier.shape[1]]
        stored = self.fourier[0] + 1j * self.fourier[1]
        return stored * np.diff(f, prepend=0.0) * np.exp(-2j * np.pi * f * t0)

    def delay(self, psr: Toas, freqf: float = REFERENCE_MHZ) -> Floats:
        start = psr.toas.min()
        amplitudes, span = self.amplitudes(start), max(psr.toas.max() - start, 1.0)
        f = self.f[: len(amplitudes)]
        return evaluate_few(f, amplitudes[None], [psr.toas - start], span)[0] * self.gain(
            psr, freqf
        )

    def gain(self, psr: Toas, freqf: float = REFERENCE_MHZ) -> Floats:
        """The factor on the sinusoids at each TOA."""
        # Our records are stored for 1400 MHz whatever their freqf; fakepta's rely on the caller.
        scale = chromatic_scale(psr, self.idx, freqf if self.freqf is None else REFERENCE_MHZ)
        gain = np.ones(len(psr)) if scale is None else scale
        if self.weight is not None:
            if len(self.weight) != len(psr):
                raise InputError(f"The TOAs of {psr.name} have changed since its noise was added.")
            gain = gain * self.weight
        return gain if self.backend is None else gain * (psr.backend_flags == self.backend)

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
        seen = self.correlation
        if seen is not None and seen.orf_row is not None:
            variances = variances * seen.orf_row[seen.orf_index]
        waves = np.exp(2j * np.pi * np.outer(psr.toas - (self.t0 or 0.0), f)) - self.pinned
        return (waves * np.sqrt(variances)).view(float)

    def free_values(self) -> dict[str, float]:
        """log10_A and gamma, where they only scale and tilt the spectrum; else a plain scale."""
        names = [name for name in psd.variable_names(self.spectrum) if name in self.params]
        values = {name: float(self.params[name]) for name in names}
        return values if "log10_A" in values else {"log10_scale": 0.0}

    def prefix(self, pulsar: str, name: str) -> str:
        return name.removesuffix("_common") if self.is_common else f"{pulsar}_{name}"

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        if self.shared:  # an analysis holds it fixed
            return {}
        return {f"{self.prefix(pulsar, name)}_{k}": v for k, v in self.free_values().items()}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        if self.is_common:
            model.common(psr, name, self)
        elif self.shared and (noise := self.noise(Toas(psr))) is not None:
            model.shared_basis(psr, name, noise.low_rank())
        else:
            model.process(psr, name, self)

    def random_field(self, f_max: float | None = None) -> RandomField:
        """The spectrum on its band, or on the default band if it was periodic."""
        if not self.has_spectrum:
            raise InputError(
                "The spectrum was a function or a table that its record does not keep, so it can "
                "be modelled only as it was injected, and only if exact or periodic."
            )
        low, high = self.band if self.method != "periodic" and self.band else (None, None)
        if self.custom_psd is None and self.method == "periodic" and self.spectrum != psd.BINNED:
            high = 1.5 * self.f[-1] - 0.5 * np.append(0.0, self.f)[-2]
        return RandomField(
            self.spectrum if self.custom_psd is None else "custom",
            "curn",
            f_min=low,
            f_max=min(filter(None, (high, f_max)), default=None),
            f_psd=self.f_psd,
            custom_psd=self.custom_psd,
            **self.params,
        )

    def modes(
        self, psr: Located, method: str | None = None, components: int | None = None
    ) -> tuple[Floats, Floats]:
        """Frequencies and variances (s^2, at 1400 MHz) of independent sinusoids that model it."""
        own = "periodic" if self.method == "periodic" else "exact"
        method, T = method or own, self.window
        if method == own and self.has_independent_modes and (own == "periodic" or not components):
            f, variances = (values[:components] for values in self._mode_variances())
        else:
            f_max = (components + 0.5) / T if components and method == "exact" else None
            bins = components if method == "periodic" else None
            process = GaussianProcess(
                self.random_field(f_max), Observations([psr], T), method, bins, False
            )
            gain = ((self.freqf or REFERENCE_MHZ) / REFERENCE_MHZ) ** (2 * self.idx)
            f, variances = process.frequencies, gain * process.variances()
        return f[variances > 0], variances[variances > 0]

    def _mode_variances(self) -> tuple[Floats, Floats]:
        variances = self.psd * np.diff(self.f, prepend=0.0)
        return self.f[self.f > CONSTANT_HZ], variances[self.f > CONSTANT_HZ]


def spatial_matrix(psrs: Sequence[Located], records: Sequence[FieldRecord]) -> Floats:
    """Gamma^I among the pulsars that hold a background."""
    seen = [record.correlation for record in records if record.correlation]
    if seen[0].orf_row is not None:
        columns = np.array([each.orf_index for each in seen])
        return np.array([np.asarray(each.orf_row)[columns] for each in seen])
    if seen[0].orf == "anisotropic":
        return anisotropic(psrs, seen[0].hmap)
    return correlations.NAMED[seen[0].orf](psrs)
