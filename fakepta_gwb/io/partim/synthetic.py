"""Make the par and tim text for a pulsar that has no par file.

It gets a plain timing model: a position, a constant spin frequency and a DM of zero. At the
barycentre, the site @, its ideal times follow from that here. At a real site, PINT finds them.
"""

from collections.abc import Sequence

import numpy as np

from ..._checks import Floats, Indices, positive
from ...constants import day
from ...errors import InputError
from ...pulsars import wideband
from ...pulsars.pulsar import Pulsar
from ...signals.selection import BACKEND_FLAGS
from ...signals.toas import backend_numbers
from .. import tempo2
from .escaping import PINTS_OWN_FLAGS, escape, flag_name
from .mjd import FIRST_DAY, LAST_DAY, Integers, Times, decimal_texts

_USUAL_START = 53000  # the MJD to which an array is moved if it starts too early for a tim file
_FIRST_DAY_AT_A_SITE = 41_500  # before 1972, UTC had no whole leap seconds
_SPIN_SCALE = 10**12  # F0 has twelve decimals, so that a day's turns are an exact fraction
_HIGHEST_MHZ = 1e9  # from here on, a radio frequency counts as infinite
# These flags would move a TOA, or are measured against a model that is not written.
_DROPPED_FLAGS = (
    *PINTS_OWN_FLAGS,
    *("to", "padd", "pn", "phase", "ddm", "jump", "tim_jump"),
    *tempo2.TEMPO2_ONLY_FLAGS,
    *("pp_dm", "pp_dme"),
)


def days_to_add(psrs: Sequence[Pulsar], *, at_site: bool) -> int:
    """The days to add to every TOA, so that all the MJDs are ones that a tim file can hold."""
    earliest_day = _FIRST_DAY_AT_A_SITE if at_site else FIRST_DAY
    first_day = min(float(psr.toas.min()) for psr in psrs) // day
    added_days = 0 if first_day > earliest_day else _USUAL_START - int(first_day)
    last_day = max(float(psr.toas.max()) for psr in psrs) // day + added_days
    if last_day >= LAST_DAY:
        raise InputError(
            f"The last TOA is at MJD {last_day:.0f}, and a tim file ends at {LAST_DAY}."
        )
    return added_days


def spin_frequency(psr: Pulsar) -> float:
    """The pulsar's F0 in Hz, after checking its range. It is 200 Hz if the pulsar has none."""
    spin = positive(f"F0 of {psr.name}", psr.tm_pars.get("F0", (200.0,))[0])
    if not 1e-3 <= spin <= 5e3:
        raise InputError(f"F0 of {psr.name} is {spin:g}, and must be from 0.001 to 5000 Hz.")
    return spin


def ideal_times(psr: Pulsar, added_days: int) -> tuple[Times, Integers]:
    """The barycentric times of the pulses nearest to the TOAs, and their numbers.

    The turns in whole days are counted with integers, since floats would lose the nanoseconds.
    """
    days, seconds = np.divmod(psr.toas, day)
    days = days.astype(np.int64) + added_days
    scaled_spin = _scaled_spin(psr)
    spin = scaled_spin / _SPIN_SCALE

    # The phase at the midnight before each TOA, as whole turns and a fraction of a turn.
    elapsed_days = days - _epoch(psr, added_days)
    whole_turns_a_day, scaled_fraction_a_day = divmod(scaled_spin * int(day), _SPIN_SCALE)
    carried_turns, scaled_phase = np.divmod(elapsed_days * scaled_fraction_a_day, _SPIN_SCALE)
    turns_at_midnight = elapsed_days * whole_turns_a_day + carried_turns
    phase_at_midnight = scaled_phase / _SPIN_SCALE

    turns_today = np.rint(phase_at_midnight + seconds * spin)
    midnights = Times(days, np.zeros_like(days))
    times = midnights.plus((turns_today - phase_at_midnight) / spin)
    turns = turns_at_midnight + turns_today.astype(np.int64)
    return times, turns


def _scaled_spin(psr: Pulsar) -> int:
    return round(spin_frequency(psr) * _SPIN_SCALE)


def _epoch(psr: Pulsar, added_days: int) -> int:
    """The whole MJD in the middle of the TOAs."""
    return int(psr.toas.min() // day + psr.toas.max() // day) // 2 + added_days


def plain_par(psr: Pulsar, added_days: int, *, at_site: bool) -> str:
    """The text of a timing model with a constant spin frequency and no DM.

    Barycentric TOAs do not depend on the position, and TEMPO2 applies no DM to them. So those are
    fitted only `at_site`.
    """
    x, y, z = psr.pos
    ra_hours = np.arctan2(y, x) * 12 / np.pi % 24
    dec_degrees = np.degrees(np.arctan2(z, np.hypot(x, y)))
    dec_sign = "-" if dec_degrees < 0 else "+"
    whole_hertz, spin_decimals = divmod(_scaled_spin(psr), _SPIN_SCALE)
    epoch = _epoch(psr, added_days)

    lines = [
        f"RAJ {_sexagesimal(ra_hours)} {int(at_site)}",
        f"DECJ {dec_sign}{_sexagesimal(abs(dec_degrees), wrap_at=91)} {int(at_site)}",
        f"F0 {whole_hertz}.{spin_decimals:012} 1",
        "F1 0 1",
    ]
    lines += ["DM 0 1", "DM1 0 1", "DM2 0 1"] if at_site and _shows_dm(psr) else ["DM 0 0"]
    lines += [f"{name} {epoch}" for name in ("PEPOCH", "POSEPOCH", "DMEPOCH", "TZRMJD")]
    lines += ["TZRSITE @", "TZRFRQ 1400", "CLK TT(TAI)"]
    return tempo2.for_both("\n".join(lines))


def _shows_dm(psr: Pulsar) -> bool:
    """Whether the TOAs are wideband, or their frequencies differ by more than Doppler shifts do."""
    inverse_freqs = 1 / np.where(psr.freqs > 0, psr.freqs, np.inf)  # 0 stands for infinity
    return bool(np.ptp(inverse_freqs) > 1e-3 * inverse_freqs.max()) or wideband.is_wideband(psr)


def _sexagesimal(value: float, wrap_at: int = 24) -> str:
    """Hours or degrees as hh:mm:ss.ssssssss. A value that rounds up to `wrap_at` becomes zero."""
    total_seconds, decimals = divmod(round(value * 3600e8), 10**8)
    total_minutes, seconds = divmod(total_seconds, 60)
    whole, minutes = divmod(total_minutes, 60)
    return f"{whole % wrap_at:02}:{minutes:02}:{seconds:02}.{decimals:08}"


def head_columns(freqs: Floats) -> list[list[str]]:
    """The text of the tim lines before the MJD, as columns that have one string for each TOA."""
    return [["mock "] * len(freqs), _frequency_column(freqs), [" "] * len(freqs)]


def heads(freqs: Floats) -> list[str]:
    """The same text, as one string for each TOA."""
    return list(map("".join, zip(*head_columns(freqs), strict=True)))


def tail_columns(psr: Pulsar, site: str) -> tuple[list[list[str]], dict[str, str]]:
    """The columns of text after the MJD, and the selector of each backend."""
    flags = _checked_flags(psr)
    selectors = _add_backend_flags(psr, flags)

    errors, error_indices = np.unique(psr.toaerrs, return_inverse=True)
    errors_and_site = [f" {1e6 * error:.12g} {site}" for error in errors.tolist()]
    columns = [_column(errors_and_site, error_indices)]
    for flag, values in flags.items():
        columns.append(_flag_column(flag, values))
    return columns, selectors


def _checked_flags(psr: Pulsar) -> dict[str, np.ndarray]:
    """The pulsar's flags that can be written. Each must have one value for each TOA."""
    size = len(psr.toas)
    flags = {}
    for flag, values in psr.flags.items():
        if flag and str(flag).lower() not in _DROPPED_FLAGS:
            flags[flag] = np.asarray(values)

    for flag, values in flags.items():
        if values.shape != (size,):
            raise InputError(
                f"{psr.name}: the flag {flag} has {values.size} values for {size} TOAs."
            )
    return flags


def _add_backend_flags(psr: Pulsar, flags: dict[str, np.ndarray]) -> dict[str, str]:
    """Put the backends in the flag from which readers take them, and return their selectors."""
    backend_flag = next((flag for flag in BACKEND_FLAGS if flag in flags), "f")
    if backend_flag in flags and not np.array_equal(flags[backend_flag], psr.backend_flags):
        backend_flag = BACKEND_FLAGS[0]  # this one outranks the others
    # It goes last, so that in PINT it wins over a flag whose name differs only in case.
    flags.pop(backend_flag, None)
    flags[backend_flag] = psr.backend_flags

    backends, _ = backend_numbers(psr.backend_flags)
    selectors = {}
    for number, backend in enumerate(backends, 1):
        if 0 < len(escape(backend)) <= tempo2.LONGEST_FLAG:
            selectors[backend] = f"-{backend_flag} {escape(backend)}"
            continue
        # No line can select by a value that is empty or too long, so those TOAs get another flag.
        label = f"number_{number}" if backend else "none"
        labels_so_far = flags.get("backend_1", "")
        flags["backend_1"] = np.where(psr.backend_flags == backend, label, labels_so_far)
        selectors[backend] = f"-backend_1 {label}"
    return selectors


def _flag_column(flag: str, values: np.ndarray) -> list[str]:
    """The text ` -flag value` for each TOA, or "" where the value is empty."""
    distinct_values, indices = backend_numbers(values.astype(str, copy=False))
    prefix = f" -{flag_name(str(flag))} "
    texts = [prefix + escape(value) if value else "" for value in distinct_values]
    return _column(texts, indices)


def _column(texts: list[str], indices: Indices) -> list[str]:
    """`texts[index]` for each of the indices, without a Python loop over the TOAs."""
    if len(texts) == 1:
        return texts * len(indices)
    return np.array(texts, object)[indices].tolist()


def _frequency_column(freqs: Floats) -> list[str]:
    """The radio frequencies in MHz with eight decimals. An infinite one is written as 0."""
    finite_freqs = np.where(freqs < _HIGHEST_MHZ, freqs, 0.0)
    scaled_freqs = np.rint(finite_freqs * 1e8).astype(np.int64)
    whole, fraction = np.divmod(scaled_freqs, 10**8)
    width = len(str(whole.max()))
    return decimal_texts(whole, width, fraction, 8)
