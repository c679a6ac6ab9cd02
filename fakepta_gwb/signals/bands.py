"""Noise in some of a pulsar's TOAs, chosen by radio frequency, by backend or by a flag."""

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import day
from ..errors import InputError
from . import selection
from .processes import Process
from .selection import Mask
from .toas import Toas

GROUP_PERIOD = 30 * day  # the shortest period in group noise, in seconds


class BandNoise(Process):
    """Time-correlated noise in the TOAs of one band of radio frequencies.

    It is a Gaussian `Process` in the TOAs between `low` and `high`, and zero in the others.

    Args:
        low: The lower edge of the band, in MHz. None means no lower limit.
        high: The upper edge of the band, in MHz. None means no upper limit.
        closed: Which edges belong to the band: "neither" (the default), "left", "right" or "both".
        whole_span: Whether the Fourier bins follow the pulsar's whole span, as in TempoNest. By
            default they follow the span of the TOAs in the band.
        **options: The spectrum's parameters and the other keywords that follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz. Give any other parameters of the spectrum as keywords too.
        name: The name under which it is recorded, by default "band_noise". Its parameters are
            called `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all that have such
            TOAs.
        components: The number of Fourier bins. By default it is 30, unless `f_psd` or `custom_psd`
            sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the span that
            `whole_span` chooses.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at 1/(2T). With
            `whole_span` the latter is min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, subbands=4, rng=1)
        >>> noise = fg.signals.BandNoise(high=1400, log10_A=-13.5, gamma=2)
        >>> psr = fg.mock_array(array, noise, rng=1)[0]
        >>> delay = psr.reconstruct_signal("band_noise")
        >>> bool(delay[psr.freqs < 1400].any()), bool(delay[psr.freqs > 1400].any())
        (True, False)
    """

    name = "band_noise"
    low: float | None
    high: float | None
    closed: str

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        closed: str = "neither",
        whole_span: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        low, high = selection.checked_band(low, high)
        closed = _checks.choice("choice of closed edges", closed, selection.CLOSED)
        whole_span = _checks.switch("whole_span", whole_span)
        vars(self).update(low=low, high=high, closed=closed, whole_span=whole_span)

    def select(self, psr: Toas) -> Mask:
        """Choose the TOAs whose radio frequency is in the band.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """
        return selection.in_band(psr, self.low, self.high, self.closed)


class GroupNoise(Process):
    """Time-correlated noise in the TOAs of one group of backends, as in the PPTA's DR3.

    It is a Gaussian `Process`. Its frequencies run evenly from 1/T to 1/(30 days), where T is the
    span of the group's TOAs. That span must be at least 30 days.

    Args:
        group: Text that the names of the group's backends contain.
        exact: Whether to take only the backend whose whole name is `group`. By default any backend
            whose name contains it is taken.
        **options: The spectrum's parameters and the other keywords that follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz. Give any other parameters of the spectrum as keywords too.
        name: The name under which it is recorded, by default `group_noise_<group>`. Its parameters
            are called `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all that have such
            TOAs.
        components: The number of frequencies. By default there is one for each 30 days of the span.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the span of the group's
            TOAs.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at 1/(2T).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
    """

    group: str
    exact: bool

    def __init__(self, group: str, *, exact: bool = False, **options: Any) -> None:
        if not isinstance(group, str) or not group:
            raise InputError(f"group must be text that is not empty, not {_checks.shown(group)}.")
        options["name"] = options.get("name") or f"group_noise_{group}"
        super().__init__(**options)
        vars(self).update(group=group, exact=_checks.switch("exact", exact))

    def select(self, psr: Toas) -> Mask:
        """Choose the TOAs of the group's backends.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """
        if self.exact:
            return selection.in_backends(psr, lambda backend: backend == self.group)
        return selection.in_backends(psr, lambda backend: self.group in backend)

    def has_frequencies(self, psr: Toas) -> bool:
        """Internal: whether the group's TOAs in this pulsar span the shortest period, 30 days."""
        return self.span(psr) >= GROUP_PERIOD

    def bin_count(self, psr: Toas) -> int | None:
        """Find the number of frequencies in one pulsar.

        Args:
            psr: The pulsar's observations. The group's TOAs must span at least 30 days.

        Returns:
            `components` if that was given, and otherwise one for each 30 days of the span.
        """
        if not self.has_frequencies(psr):
            raise InputError(f"The TOAs of {self.name} in {psr.name} span less than 30 days.")
        return self.components or int(self.span(psr) // GROUP_PERIOD)

    def frequencies(self, span: float, count: int) -> Floats:
        """Space the frequencies of the periodic method evenly from 1/T to 1/(30 days).

        Args:
            span: The span T of the TOAs, in seconds.
            count: The number of frequencies.

        Returns:
            Rising frequencies in Hz, shaped (count,). Any that coincide are listed only once.
        """
        return np.unique(np.linspace(1 / span, 1 / GROUP_PERIOD, count))


class FlagNoise(Process):
    """Time-correlated noise in the TOAs that have one value of a flag: TempoNest's group noise.

    It is a Gaussian `Process`, whose Fourier bins are those of the pulsar's whole span.

    Args:
        flag: The name of the TOA flag, with or without its dash, such as "-sys".
        value: The value that the flag has in the TOAs with this noise.
        **options: The spectrum's parameters and the other keywords that follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz. Give any other parameters of the spectrum as keywords too.
        name: The name under which it is recorded, by default `flag_noise_<flag>=<value>`. Its
            parameters are called `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all that have such
            TOAs.
        components: The number of Fourier bins. By default it is 30, unless `f_psd` or `custom_psd`
            sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's whole span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
    """

    whole_span = True
    flag: str
    value: str

    def __init__(self, flag: str, value: str, **options: Any) -> None:
        flag = str(flag).removeprefix("-")
        value = str(value)
        options["name"] = options.get("name") or f"flag_noise_{flag}={value}"
        super().__init__(**options)
        vars(self).update(flag=flag, value=value)

    def select(self, psr: Toas) -> Mask:
        """Choose the TOAs in which the flag has the value.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """
        return selection.with_flag(psr, self.flag, self.value)
