"""Write a pulsar's noise as par lines that mean the same to PINT and to TEMPO2."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import quietly
from ...noise.conventions import TEMPONEST_SHIFT
from ...noise.dictionary_keys import NEGLIGIBLE, ecorr_alias, has_own_ecorr
from ...noise.origins import values_of
from ...noise.published_keys import FLAG_ECORR
from ...pulsars import state, wideband_values
from ...pulsars.known_signals import KnownSignals, known_signals_of, real_name
from ...pulsars.pulsar import Pulsar
from ...pulsars.saved_values import refer_amplitudes
from ...signals.ecorr import EcorrRecord
from ...signals.field_record import FieldRecord
from ...signals.records import WHITE_NOISE, Record
from ...signals.white import ECORR_DT, ECORR_MIN_TOAS, T2, TN, WhiteRecord, white_key
from .escaping import escape, flag_name

_SMALLEST_LOG10_SECONDS = -15.0  # a smaller EQUAD or ECORR only stands for "none"
_BIN_TOLERANCE = 0.01  # the fraction by which a noise's frequencies may differ from k/T
_PROCESSES_WITH_LINES = ("red_noise", "dm_gp", "chrom_gp")


@dataclass(frozen=True)
class _PowerLaw:
    """Noise on the first `bins` frequencies k/T, which scales as (radio frequency)^-idx."""

    log10_A: float
    gamma: float
    bins: int
    idx: float

    def lines(self, stem: str, shift: float = 0.0) -> list[str]:
        """The three par lines whose keys start with `stem`. `shift` is added to log10_A."""
        return [
            f"{stem}Amp {self.log10_A + shift!r}",
            f"{stem}Gam {self.gamma!r}",
            f"{stem}C {self.bins!r}",
        ]


@dataclass
class NoiseLines:
    """A pulsar's noise, for its par file and for noisedict.json.

    Attributes:
        values: The noise dictionary.
        white_may_differ: Whether `values` may fail to describe the white noise that was injected.
        lines: The lines for the par file.
        left_out: The names of the pulsar's noises that no line describes.
        ecorr_masks: For each ECORR line, whether it selects each TOA.
        chromatic: The names of the signals whose delay depends on the radio frequency.
    """

    values: dict[str, Any]
    white_may_differ: bool = False
    lines: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    ecorr_masks: list[NDArray[np.bool_]] = field(default_factory=list)
    chromatic: list[str] = field(default_factory=list)


def noise_lines(psr: Pulsar, selectors: Mapping[str, str], par: str) -> NoiseLines:
    """Describe the noise that is in a pulsar's residuals.

    Args:
        psr: The pulsar.
        selectors: For each backend, the `-flag value` that selects its TOAs.
        par: The text of the timing model, to which the lines will be added.
    """
    with quietly():
        known = known_signals_of(psr)
    values = values_of(known.psr)
    refer_amplitudes(psr, values)
    wideband_values.complete(psr, values)
    noise = NoiseLines(dict(values))

    records, added_noise = _own_and_added(known)
    span = float(np.ptp(psr.toas))
    laws = {name: _power_law(record, span) for name, record in records.items() if record.is_noise}

    if WHITE_NOISE not in known.assumed:
        _add_white_lines(noise, psr, known.white, selectors)
    if state.has_white_noise(psr):
        _complete_white_values(noise, known.white, psr)
    for name, record in records.items():
        if isinstance(record, EcorrRecord) and _add_flag_ecorr_line(noise, psr, name, record):
            del laws[name]
    _add_process_lines(noise, laws, par)
    noise.chromatic = [name for name, record in records.items() if record.is_chromatic]
    noise.chromatic += [name for name in added_noise if known.others[name].is_chromatic]
    _add_comments(noise, records, added_noise)
    return noise


def _own_and_added(known: KnownSignals) -> tuple[dict[str, Record], list[str]]:
    """The records to describe, and the names of the noise that `keep_residuals` added.

    The noise values stay those of the real data, so added noise gets no line.
    """
    added = [name for name in known.others if state.is_extra_noise(known.psr, name)]
    real_names = {real_name(name): name for name in added}
    records = {
        real_names.get(name, name): record
        for name, record in known.others.items()
        if name not in known.assumed and name not in added
    }
    return records, added


def _complete_white_values(noise: NoiseLines, record: WhiteRecord, psr: Pulsar) -> None:
    """Give each backend every white-noise key that an analysis may look for."""
    for backend, values in record.backends.items():
        log10_sizes = {kind: values.equad_as(kind) for kind in (TN, T2)}
        log10_sizes["log10_ecorr"] = values.log10_ecorr if record.ecorr else None
        noise.values[white_key(psr.name, backend, "efac")] = values.scale
        for kind, log10_size in log10_sizes.items():
            key = white_key(psr.name, backend, kind)
            noise.values[key] = NEGLIGIBLE if log10_size is None else max(log10_size, NEGLIGIBLE)

        if not record.ecorr:
            alias = ecorr_alias(psr.name, noise.values, backend)
            if alias:
                noise.values[alias] = NEGLIGIBLE
        if values.efac is None:
            noise.white_may_differ = True

    if not record.ecorr and has_own_ecorr(psr.name, record.backends, values_of(psr)):
        noise.white_may_differ = True


def _add_white_lines(
    noise: NoiseLines, psr: Pulsar, record: WhiteRecord, selectors: Mapping[str, str]
) -> None:
    """Add each backend's EFAC, EQUAD and ECORR."""
    has_usual_epochs = record.dt == ECORR_DT and record.min_toas == ECORR_MIN_TOAS
    for backend, values in record.backends.items():
        if values.efac == 0:
            noise.left_out.append(f"{backend}_efac=0")
        elif values.efac is not None:
            noise.lines.append(f"T2EFAC {selectors[backend]} {float(values.efac)!r}")

        equad = _in_microseconds(values.equad_as(T2))
        if equad is not None:
            noise.lines.append(f"T2EQUAD {selectors[backend]} {equad:.15g}")

        ecorr = _in_microseconds(values.log10_ecorr) if record.ecorr else None
        if ecorr is None:
            continue
        if has_usual_epochs:
            noise.lines.append(f"TNECORR {selectors[backend]} {ecorr:.15g}")
            noise.ecorr_masks.append(psr.backend_flags == backend)
        else:
            noise.left_out.append(f"{backend}_ecorr")


def _add_flag_ecorr_line(noise: NoiseLines, psr: Pulsar, name: str, record: EcorrRecord) -> bool:
    """Add the line of an ECORR that is named after the flag which selects it, if it is one."""
    match = re.fullmatch(FLAG_ECORR.pattern, name)
    if match is None:
        return False
    flag = match["flag"]
    mask = record.weight > 0
    same_in_pint = [other for other in psr.flags if other.lower() == flag.lower()]
    is_selected = same_in_pint == [flag] and np.array_equal(psr.flags[flag] == match["value"], mask)
    if not is_selected or flag_name(flag) != flag:
        return False

    microseconds = 10 ** (record.log10_ecorr + 6)
    noise.lines.append(f"TNECORR -{flag} {escape(match['value'])} {microseconds:.15g}")
    noise.ecorr_masks.append(mask)
    return True


def _in_microseconds(log10_seconds: float | None) -> float | None:
    """An EQUAD or ECORR in a par file's unit, or None if there is none."""
    if log10_seconds is None or log10_seconds < _SMALLEST_LOG10_SECONDS:
        return None
    return 10 ** (log10_seconds + 6)


def _add_process_lines(noise: NoiseLines, laws: dict[str, _PowerLaw | None], par: str) -> None:
    """Add the red, chromatic and DM noise. `laws` has None for a noise that is no plain power law.

    The two programs normalise TNDMAmp differently, so DM noise is written as chromatic noise of
    index 2. A par file can hold only one chromatic noise.
    """
    for name, law in laws.items():
        if law is None or name not in _PROCESSES_WITH_LINES:
            noise.left_out.append(name)

    has_chromatic_lines = False
    for name in ("red_noise", "chrom_gp", "dm_gp"):
        law = laws.get(name)
        if law is None:
            continue
        if name == "red_noise" and law.idx == 0:
            noise.lines += law.lines("TNRed")
            continue

        lines = [] if has_chromatic_lines else _chromatic_lines(law, par)
        if lines:
            noise.lines += lines
            has_chromatic_lines = True
        else:
            noise.left_out.append(name)
            noise.lines += _dm_noise_comments(law)


def _chromatic_lines(law: _PowerLaw, par: str) -> list[str]:
    """The TNChrom lines. There are none if the index is 0, or the timing model fixes another."""
    if not law.idx:
        return []
    # The plain search comes first because it is much faster.
    index_line = re.search(r"(?m)^TNCHROMIDX (\S+)", par) if "TNCHROMIDX" in par else None
    if index_line is None:
        return [*law.lines("TNChrom"), f"TNChromIdx {law.idx!r}"]
    if float(index_line[1]) == law.idx:
        return law.lines("TNChrom")
    return []


def _dm_noise_comments(law: _PowerLaw) -> list[str]:
    """If the noise is DM noise, comments with the TNDM lines that each program would need."""
    if law.idx != 2:
        return []
    comments = []
    for program, shift in (("PINT", 0.0), ("TEMPO2", -TEMPONEST_SHIFT)):
        comments.append(f"# For {program} alone, add these three lines:")
        comments += [f"# {line}" for line in law.lines("TNDM", shift)]
    return comments


def _add_comments(noise: NoiseLines, records: Mapping[str, Record], added_noise: list[str]) -> None:
    """Name whatever is in the TOAs but has no par line."""
    if noise.left_out:
        names = ", ".join(map(escape, noise.left_out))
        noise.lines.append(f"# Noise with no line here, for which see noisedict.json: {names}")

    signals = [name for name, record in records.items() if not record.is_noise]
    signals += [f"added_{name}" for name in added_noise]
    if signals:
        names = ", ".join(map(escape, signals))
        noise.lines.append(f"# Also in the TOAs: {names}")


def _power_law(record: Record, span: float) -> _PowerLaw | None:
    """The noise as a power law on the first frequencies k/T, or None if it is not one.

    T is `span`, the span of the TOAs in seconds.
    """
    if not isinstance(record, FieldRecord) or record.spectrum != "powerlaw":
        return None
    selects_toas = record.backend is not None or record.weight is not None
    has_parameters = "log10_A" in record.params and "gamma" in record.params
    if selects_toas or record.shared or not has_parameters:
        return None

    if record.method == "periodic":
        cycles = record.f * span
        bins = len(cycles)
        matches_bins = np.allclose(cycles, np.arange(1, bins + 1), rtol=_BIN_TOLERANCE, atol=0)
    else:
        bins = math.floor(record.top * span + 0.25)
        matches_bins = bins > 0 and (record.band or record.f)[0] * span <= 1 + _BIN_TOLERANCE
    if not matches_bins:
        return None

    log10_A = max(record.reference_amplitude(), -99.0)
    return _PowerLaw(log10_A, float(record.params["gamma"]), bins, float(record.idx))
