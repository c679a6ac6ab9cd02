"""A pulsar's noise as par lines that mean the same to PINT and to TEMPO2."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import quietly
from ...noise.conventions import TEMPONEST_SHIFT
from ...noise.dictionary_keys import NEGLIGIBLE, ecorr_alias, has_own_ecorr
from ...noise.origins import values_of
from ...pulsars import state, wideband_values
from ...pulsars.known_signals import known_signals
from ...pulsars.pulsar import Pulsar
from ...pulsars.saved_values import refer_amplitudes
from ...signals.field_record import FieldRecord
from ...signals.records import WHITE_NOISE, Record
from ...signals.white import ECORR_DT, ECORR_MIN_TOAS, T2, TN, WhiteRecord, white_key
from .escaping import plain

_SMALLEST = -15.0  # log10 seconds; below it lie the values that stand for none
_SAME_SPAN = 0.01  # the share by which the bins of a noise may miss those of the TOAs
_NAMED = ("red_noise", "dm_gp", "chrom_gp")


@dataclass(frozen=True)
class _PowerLaw:
    log10_A: float
    gamma: float
    bins: int
    idx: float

    def lines(self, stem: str, shift: float = 0.0) -> list[str]:
        values = {"Amp": self.log10_A + shift, "Gam": self.gamma, "C": self.bins}
        return [f"{stem}{ending} {value!r}" for ending, value in values.items()]


@dataclass
class NoiseLines:
    """A pulsar's noise for its par file and for noisedict.json.

    Attributes:
        left_out: The names of its own noises that no line holds.
        doubtful: Whether the dictionary may not describe the injected white noise.
    """

    values: dict[str, Any]
    doubtful: bool = False
    lines: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def noise_lines(psr: Pulsar, selectors: Mapping[str, str], par: str) -> NoiseLines:
    """The noise that the pulsar's residuals hold.

    `selectors` has the flag and value of each backend, and `par` is the timing model.
    """
    with quietly():
        (known,) = known_signals([psr])
    values = values_of(known.psr)
    refer_amplitudes(psr, values)
    wideband_values.complete(psr, values)
    noise = NoiseLines(dict(values))
    records = {name: record for name, record in known.others.items() if name not in known.assumed}
    span = float(np.ptp(psr.toas))
    terms = {name: _power_law(record, span) for name, record in records.items() if record.is_noise}
    if WHITE_NOISE not in known.assumed:
        _add_white(noise, known.white, selectors)
    if state.has_white_noise(psr):
        _spell_out(noise, known.white, psr)
    laws = {name: law for name in _NAMED if (law := terms.get(name))}
    noise.left_out += [name for name in terms if name not in laws]
    _add_processes(noise, laws, par)
    if noise.left_out:
        names = ", ".join(map(plain, noise.left_out))
        noise.lines.append(f"# Noise with no line here, for which see noisedict.json: {names}")
    if others := [name for name, record in records.items() if not record.is_noise]:
        noise.lines.append(f"# Also in the TOAs: {', '.join(map(plain, others))}")
    return noise


def _spell_out(noise: NoiseLines, record: WhiteRecord, psr: Pulsar) -> None:
    """Give each backend every white-noise key that an analysis may look for."""
    for backend, values in record.backends.items():
        sizes = {kind: values.equad_as(kind) for kind in (TN, T2)}
        sizes["log10_ecorr"] = values.log10_ecorr if record.ecorr else None
        noise.values[white_key(psr.name, backend, "efac")] = values.scale
        for kind, size in sizes.items():
            key = white_key(psr.name, backend, kind)
            noise.values[key] = NEGLIGIBLE if size is None else max(size, NEGLIGIBLE)
        if not record.ecorr and (alias := ecorr_alias(psr.name, noise.values, backend)):
            noise.values[alias] = NEGLIGIBLE
        noise.doubtful |= values.efac is None
    noise.doubtful |= not record.ecorr and has_own_ecorr(psr.name, record.backends, values_of(psr))


def _add_white(noise: NoiseLines, record: WhiteRecord, selectors: Mapping[str, str]) -> None:
    usual_epochs = (record.dt, record.min_toas) == (ECORR_DT, ECORR_MIN_TOAS)
    for backend, values in record.backends.items():
        if values.efac == 0:
            noise.left_out.append(f"{backend}_efac=0")
        elif values.efac is not None:
            noise.lines.append(f"T2EFAC {selectors[backend]} {float(values.efac)!r}")
        sizes = {"T2EQUAD": values.equad_as(T2), "TNECORR": values.log10_ecorr}
        for key, size in sizes.items():
            if size is None or size < _SMALLEST or (key == "TNECORR" and not record.ecorr):
                continue
            if key == "TNECORR" and not usual_epochs:
                noise.left_out.append(f"{backend}_ecorr")
            else:
                noise.lines.append(f"{key} {selectors[backend]} {10 ** (size + 6):.15g}")


def _add_processes(noise: NoiseLines, laws: dict[str, _PowerLaw], par: str) -> None:
    """The programs normalise TNDMAmp differently, so DM noise is chromatic noise of index 2."""
    fixed = re.search(r"(?m)^TNCHROMIDX (\S+)", par) if "TNCHROMIDX" in par else None
    has_room = True
    for name in ("red_noise", "chrom_gp", "dm_gp"):
        if (law := laws.get(name)) is None:
            continue
        if law.idx == 0 and name == "red_noise":
            noise.lines += law.lines("TNRed")
        elif law.idx and has_room and (not fixed or float(fixed[1]) == law.idx):
            noise.lines += law.lines("TNChrom") + ([] if fixed else [f"TNChromIdx {law.idx!r}"])
            has_room = False
        else:
            noise.left_out.append(name)
            shifts = {"PINT": 0.0, "TEMPO2": -TEMPONEST_SHIFT} if law.idx == 2 else {}
            for program, shift in shifts.items():
                noise.lines.append(f"# For {program} alone, add these three lines:")
                noise.lines += [f"# {line}" for line in law.lines("TNDM", shift)]


def _power_law(record: Record, span: float) -> _PowerLaw | None:
    """The lines' values, if a power law on the first bins of this span in seconds is the noise."""
    if not isinstance(record, FieldRecord) or record.spectrum != "powerlaw":
        return None
    selects = record.backend is not None or record.weight is not None
    if selects or record.shared or not record.params.keys() >= {"log10_A", "gamma"}:
        return None
    if record.method == "periodic":
        cycles = record.f * span
        bins = len(cycles)
        fits = np.allclose(cycles, np.arange(1, bins + 1), rtol=_SAME_SPAN, atol=0)
    else:
        bins = math.floor(record.top * span + 0.25)
        fits = bins > 0 and (record.band or record.f)[0] * span <= 1 + _SAME_SPAN
    if not fits:
        return None
    amplitude = max(record.reference_amplitude(), -99.0)
    return _PowerLaw(amplitude, float(record.params["gamma"]), bins, float(record.idx))
