"""Make the par and tim text for a pulsar that has no par file.

Its TOAs are written as barycentric, at the site @, with a simple spin model that they fit.
"""

from collections.abc import Sequence

import numpy as np

from ..._checks import Floats, Indices, positive
from ...constants import day
from ...errors import InputError
from ...pulsars.pulsar import Pulsar
from ...signals.toas import backend_numbers
from .escaping import BACKEND_FLAGS, PINTS_OWN_FLAGS, escape, flag_name
from .mjd import FIRST_DAY, LAST_DAY, Integers, Times, decimal_texts

_USUAL_START = 53000  # the MJD to which an array is moved if it starts too early for a tim file
_SPIN_SCALE = 10**12  # F0 has twelve decimals, so that a day's turns are an exact fraction
_HIGHEST_MHZ = 1e9  # from here on, a radio frequency counts as infinite
# These flags would move a TOA, or are measured against a model that is not written.
_DROPPED_FLAGS = (
    *PINTS_OWN_FLAGS,
    *("to", "padd", "pn", "phase", "addsat", "radd", "dm", "dmo", "ddm", "jump", "tim_jump"),
    *("pp_dm", "pp_dme"),
)


def days_to_add(psrs: Sequence[Pulsar]) -> int:
    """The days to add to every TOA, so that all the MJDs have five digits before the point."""
    first_day = min(float(psr.toas.min()) for psr in psrs) // day
    added_days = 0 if first_day > FIRST_DAY else _USUAL_START - int(first_day)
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


def ideal_times(psr: Pulsar, added_days: int) -> tuple[Times, Integers, str]:
    """The times of the pulses nearest to the TOAs, their numbers, and the par text that fits them.

    The turns in whole days are counted with integers, since floats would lose the nanoseconds.
    """
    days, seconds = np.divmod(psr.toas, day)
    days = days.astype(np.int64) + added_days
    epoch = int(days.min() + days.max()) // 2
    scaled_spin = round(spin_frequency(psr) * _SPIN_SCALE)
    spin = scaled_spin / _SPIN_SCALE

    # The phase at the midnight before each TOA, as whole turns and a fraction of a turn.
    elapsed_days = days - epoch
    whole_turns_a_day, scaled_fraction_a_day = divmod(scaled_spin * int(day), _SPIN_SCALE)
    carried_turns, scaled_phase = np.divmod(elapsed_days * scaled_fraction_a_day, _SPIN_SCALE)
    turns_at_midnight = elapsed_days * whole_turns_a_day + carried_turns
    phase_at_midnight = scaled_phase / _SPIN_SCALE

    turns_today = np.rint(phase_at_midnight + seconds * spin)
    midnights = Times(days, np.zeros_like(days))
    times = midnights.plus((turns_today - phase_at_midnight) / spin)
    turns = turns_at_midnight + turns_today.astype(np.int64)
    return times, turns, _par(psr, epoch, scaled_spin, added_days)


def _par(psr: Pulsar, epoch: int, scaled_spin: int, added_days: int) -> str:
    """The text of a timing model with a constant spin frequency and no DM."""
    x, y, z = psr.pos
    ra_hours = np.arctan2(y, x) * 12 / np.pi % 24
    dec_degrees = np.degrees(np.arctan2(z, np.hypot(x, y)))
    dec_sign = "-" if dec_degrees < 0 else "+"
    whole_hertz, spin_decimals = divmod(scaled_spin, _SPIN_SCALE)
    # The DM can be fitted only if there is more than one radio frequency. 0 stands for infinity.
    inverse_freqs = 1 / np.where(psr.freqs > 0, psr.freqs, np.inf)
    dm_fit_flag = int(np.ptp(inverse_freqs) > 0)

    lines = ["# The TOAs are barycentric, so the position does not affect them, and is not fitted."]
    if added_days:
        lines.append(f"# Every TOA was moved {added_days} days later.")
    lines += [
        f"RAJ {_sexagesimal(ra_hours)}",
        f"DECJ {dec_sign}{_sexagesimal(abs(dec_degrees), wrap_at=91)}",
        f"F0 {whole_hertz}.{spin_decimals:012} 1",
        "F1 0 1",
    ]
    lines += [f"{name} 0 {dm_fit_flag}" for name in ("DM", "DM1", "DM2")]
    lines += [f"{name} {epoch}" for name in ("PEPOCH", "POSEPOCH", "DMEPOCH", "TZRMJD")]
    lines += ["TZRSITE @", "TZRFRQ 1400", "UNITS TDB", "CLK TT(TAI)", "EPHEM DE440", "NE_SW 0"]
    lines += ["PLANET_SHAPIRO N", "CORRECT_TROPOSPHERE N"]
    return "\n".join(lines) + "\n"


def _sexagesimal(value: float, wrap_at: int = 24) -> str:
    """Hours or degrees as hh:mm:ss.ssssssss. A value that rounds up to `wrap_at` becomes zero."""
    total_seconds, decimals = divmod(round(value * 3600e8), 10**8)
    total_minutes, seconds = divmod(total_seconds, 60)
    whole, minutes = divmod(total_minutes, 60)
    return f"{whole % wrap_at:02}:{minutes:02}:{seconds:02}.{decimals:08}"


def line_parts(psr: Pulsar) -> tuple[list[list[str]], list[list[str]], dict[str, str]]:
    """The text of the tim lines, as columns that each have one string for each TOA.

    Returns:
        The columns before the MJD, the columns after it, and the selector of each backend.
    """
    size = len(psr.toas)
    flags = _checked_flags(psr)
    selectors = _add_backend_flags(psr, flags)

    errors, error_indices = np.unique(psr.toaerrs, return_inverse=True)
    errors_and_site = [f" {1e6 * error:.12g} @" for error in errors.tolist()]
    after_mjd = [_column(errors_and_site, error_indices)]
    for flag, values in flags.items():
        after_mjd.append(_flag_column(flag, values))

    before_mjd = [["mock "] * size, _frequency_column(psr.freqs), [" "] * size]
    return before_mjd, after_mjd, selectors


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
    selectors = {backend: f"-{backend_flag} {escape(backend)}" for backend in backends}
    if "" in selectors:  # an empty value cannot be written, so those TOAs need another flag
        flags["backend_1"] = np.where(psr.backend_flags == "", "none", "")
        selectors[""] = "-backend_1 none"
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
