"""Ideal pulsars, from which a mock starts: the same TOAs and noise values, and no signal."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import listing, warn
from ..noise import dictionary, dictionary_keys
from ..noise.conventions import Conventions
from ..noise.origins import values_of, values_of_all
from ..noise.published_keys import LOG_SPACING
from ..protocols import PulsarLike
from ..pulsars import injection, state
from ..pulsars.copying import apply_noisedict, copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..pulsars.settling import settle_now, settled
from ..pulsars.unused_values import report_unused
from ..sampling.observations import pulsar_list
from ..signals.base import Signal
from ..signals.field_record import FieldRecord
from ..signals.processes import Process
from ..signals.records import Record
from ..signals.solar_wind import SolarWindNoise
from ..signals.toas import Toas


def ideal_array(
    psrs: Iterable[PulsarLike],
    noisedict: Mapping[str, Any] | None,
    conventions: Conventions,
    *,
    fresh_noise: bool,
    share: bool,
) -> tuple[list[Pulsar], list[Floats | None]]:
    """Copy the pulsars, decide what their noise values mean, and empty their residuals.

    Args:
        psrs: The pulsars to copy.
        noisedict: Noise values to use in the place of the pulsars' own, or None.
        conventions: How to read the noise values.
        fresh_noise: Whether the mock will draw the dictionary's terms other than white noise. If
            so, there are warnings for the terms that it will leave out or draw differently.
        share: Whether the copies use the originals' large arrays. If so, copy them again before
            they are stored or handed to a user.

    Returns:
        The ideal pulsars, and for each its real residuals in seconds, or None if it had none.
    """
    ideal_psrs = [copy_pulsar(psr, share=share) for psr in pulsar_list(psrs)]
    if noisedict is not None:
        noisedict = dictionary_keys.as_given_to(ideal_psrs, noisedict)
        apply_noisedict(ideal_psrs, noisedict, report=False)

    with settled(ideal_psrs, conventions):
        real_residuals = [injection.real_data(psr) for psr in ideal_psrs]
    empty(ideal_psrs, report=fresh_noise)

    noise_values = values_of_all(ideal_psrs) if noisedict is None else noisedict
    report_unused(ideal_psrs, noise_values, whole_terms=fresh_noise)
    return ideal_psrs, real_residuals


def with_kept_residuals(
    psrs: Iterable[PulsarLike],
    noisedict: Mapping[str, Any] | None,
    conventions: Conventions,
    *,
    share: bool,
) -> list[Pulsar]:
    """Copies that keep their residuals, with noise values that are never converted again.

    The arguments are those of `ideal_array`.
    """
    copies = [copy_pulsar(psr, share=share) for psr in pulsar_list(psrs)]
    if noisedict is not None:
        noisedict = dictionary_keys.as_given_to(copies, noisedict)
        apply_noisedict(copies, noisedict, report=False)
    for psr in copies:
        _checks.finite(f"The residuals of {psr.name}", psr.residuals)
    settle_now(copies, conventions)

    report_unused(
        copies, values_of_all(copies) if noisedict is None else noisedict, whole_terms=True
    )
    without_data = [psr.name for psr in copies if not psr.residuals.any()]
    if without_data:
        warn(
            f"The residuals of {listing(without_data)} are zero, so keep_residuals gives them no "
            "noise. Extended arrays, and those merged with a shared timing model, have none."
        )
    return copies


def empty(psrs: list[Pulsar], *, report: bool) -> None:
    """Remove every signal, but keep the values of noise that the dictionary can draw afresh."""
    unlike = []
    for psr in psrs:
        _keep_solar_wind_spacing(psr)
        noises = {
            name: record
            for name, record in state.records(psr).items()
            if record.is_noise and not state.is_extra_noise(psr, name)
        }
        terms = dictionary.other_terms(Toas(psr), values_of(psr)).terms if noises else []
        signals = {term.signal.name: term.signal for term in terms}
        for name, record in noises.items():
            if name in signals or (
                isinstance(record, FieldRecord) and name in dictionary.NAMED_PROCESSES
            ):
                state.set_owned_keys(psr, name, [])  # its values serve the fresh draw
            if not _describes(signals.get(name), record, Toas(psr)):
                unlike.append(f"{psr.name}_{name}")
        psr.make_ideal()
    if unlike and report:
        warn(
            f"Fresh noise follows the power laws of the noise dictionary, which do not describe "
            f"the present {listing(unlike)}. Its spectrum or its bins differ, or it has no values "
            "there. To have that very noise, add it to the mock as a signal."
        )


def _keep_solar_wind_spacing(psr: Pulsar) -> None:
    """Note log-spaced modes in the dictionary, whose `gp_sw` would otherwise mean even ones."""
    record = state.field_records(psr).get(SolarWindNoise.name)
    if record is None or record.method != "periodic":
        return
    is_even = np.allclose(np.diff(record.f), record.f[0], rtol=1e-6, atol=0)
    terms = dictionary.other_terms(Toas(psr), values_of(psr)).terms
    is_read_as_even = any(getattr(term.signal, "spacing", None) == "even" for term in terms)
    if is_read_as_even and not is_even:
        psr.noisedict[f"{psr.name}_{SolarWindNoise.name}_{LOG_SPACING}"] = 1


def _describes(signal: Signal | None, record: Record, psr: Toas) -> bool:
    """Whether a term of the dictionary has the spectrum, bins and scaling of a recorded noise."""
    if not (isinstance(signal, Process) and isinstance(record, FieldRecord)):
        return signal is not None and not isinstance(signal, Process)

    signal_bins = signal.bin_count(psr) or 0
    recorded_bins = record.top * signal.span(psr) if record.f_psd is None else len(record.f_psd)
    if record.spectrum != "powerlaw" or record.idx != signal.idx:
        return False

    # The amplitude of chromatic noise depends on the radio frequency that it refers to.
    has_same_scale = (
        not record.idx
        or record.freqf in (None, REFERENCE_MHZ)
        or record.reference_amplitude() == signal.params["log10_A"]
    )
    return has_same_scale and abs(recorded_bins - signal_bins) < 0.51
