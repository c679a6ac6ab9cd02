"""Files for a pulsar that has no par file: barycentric TOAs, and a spin model that they fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import Floats, positive
from ...constants import day
from ...errors import InputError
from ...pulsars.pulsar import Pulsar
from ...signals.toas import backend_numbers
from .escaping import BACKEND_FLAGS, PINTS_OWN_FLAGS, flag_name, plain
from .mjd import FIRST_DAY, LAST_DAY, Times, decimal_texts

_USUAL_START = 53000  # MJD
_SPIN_SCALE = 10**12  # F0 has twelve decimals, so that a day's turns are an exact fraction
_HIGHEST_MHZ = 1e9
# These would move a TOA, or are measured against a model that is not written.
_LEFT_OUT = (
    *PINTS_OWN_FLAGS,
    *("to", "padd", "pn", "phase", "addsat", "radd", "dm", "dmo", "ddm", "jump", "tim_jump"),
    *("pp_dm", "pp_dme"),
)


def days_to_add(psrs: Sequence[Pulsar]) -> int:
    """What gives every MJD of the array five digits before the point."""
    first = min(float(psr.toas.min()) for psr in psrs) // day
    added = 0 if first > FIRST_DAY else _USUAL_START - int(first)
    if (last := max(float(psr.toas.max()) for psr in psrs) // day + added) >= LAST_DAY:
        raise InputError(f"The last TOA is at MJD {last:.0f}, and a tim file ends at {LAST_DAY}.")
    return added


def spin_frequency(psr: Pulsar) -> float:
    spin = positive(f"F0 of {psr.name}", psr.tm_pars.get("F0", (200.0,))[0])
    if not 1e-3 <= spin <= 5e3:
        raise InputError(f"F0 of {psr.name} is {spin:g}, and must be from 0.001 to 5000 Hz.")
    return spin


def ideal_times(psr: Pulsar, added_days: int) -> tuple[Times, Any, str]:
    """The pulses nearest to the TOAs, their numbers, and the par lines that predict them."""
    days, seconds = np.divmod(psr.toas, day)
    days = days.astype(np.int64) + added_days
    epoch, scaled = int(days.min() + days.max()) // 2, round(spin_frequency(psr) * _SPIN_SCALE)
    spin, (whole, part) = scaled / _SPIN_SCALE, divmod(scaled * int(day), _SPIN_SCALE)
    carried, at_midnight = np.divmod((days - epoch) * part, _SPIN_SCALE)
    phase = at_midnight / _SPIN_SCALE
    today = np.rint(phase + seconds * spin)
    times = Times(days, np.zeros_like(days)).plus((today - phase) / spin)
    turns = (days - epoch) * whole + carried + today.astype(np.int64)
    return times, turns, _par(psr, epoch, scaled, added_days)


def _par(psr: Pulsar, epoch: int, scaled_spin: int, added_days: int) -> str:
    x, y, z = psr.pos
    hours, degrees = np.arctan2(y, x) * 12 / np.pi % 24, np.degrees(np.arctan2(z, np.hypot(x, y)))
    dispersed = int(np.ptp(1 / np.where(psr.freqs > 0, psr.freqs, np.inf)) > 0)
    lines = [
        "# The TOAs are barycentric, so the position does not affect them, and is not fitted.",
        *([f"# Every TOA was moved {added_days} days later."] if added_days else []),
        f"RAJ {_sexagesimal(hours)}",
        f"DECJ {'-' if degrees < 0 else '+'}{_sexagesimal(abs(degrees), 91)}",
        f"F0 {scaled_spin // _SPIN_SCALE}.{scaled_spin % _SPIN_SCALE:012} 1",
        "F1 0 1",
        *(f"{name} 0 {dispersed}" for name in ("DM", "DM1", "DM2")),
        *(f"{name} {epoch}" for name in ("PEPOCH", "POSEPOCH", "DMEPOCH", "TZRMJD")),
        *("TZRSITE @", "TZRFRQ 1400", "UNITS TDB", "CLK TT(TAI)", "EPHEM DE440", "NE_SW 0"),
        *("PLANET_SHAPIRO N", "CORRECT_TROPOSPHERE N", ""),
    ]
    return "\n".join(lines)


def _sexagesimal(value: float, turn: int = 24) -> str:
    seconds, decimals = divmod(round(value * 3600e8), 10**8)
    return f"{seconds // 3600 % turn:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{decimals:08}"


def line_parts(psr: Pulsar) -> tuple[list[list[str]], list[list[str]], dict[str, str]]:
    """The columns of text before the MJD and after it, and the selector of each backend."""
    size = len(psr.toas)
    flags = {
        k: np.asarray(v) for k, v in psr.flags.items() if str(k).lower() not in _LEFT_OUT and k
    }
    for flag, values in flags.items():
        if values.shape != (size,):
            raise InputError(
                f"{psr.name}: the flag {flag} has {values.size} values for {size} TOAs."
            )
    first = next((flag for flag in BACKEND_FLAGS if flag in flags), "f")
    if first in flags and not np.array_equal(flags[first], psr.backend_flags):
        first = BACKEND_FLAGS[0]
    flags.pop(first, None)
    flags[first] = psr.backend_flags  # last, so that it wins in PINT over one in another case
    selectors = {name: f"-{first} {plain(name)}" for name in backend_numbers(psr.backend_flags)[0]}
    if "" in selectors:
        flags["backend_1"] = np.where(psr.backend_flags == "", "none", "")
        selectors[""] = "-backend_1 none"
    errors, places = np.unique(psr.toaerrs, return_inverse=True)
    after = [_spread([f" {1e6 * error:.12g} @" for error in errors.tolist()], places)]
    for flag, values in flags.items():
        names, places = backend_numbers(values.astype(str, copy=False))
        opening = f" -{flag_name(str(flag))} "
        after.append(_spread([opening + plain(name) if name else "" for name in names], places))
    return [["mock "] * size, _frequencies(psr.freqs), [" "] * size], after, selectors


def _spread(texts: list[str], places: Any) -> list[str]:
    return texts * len(places) if len(texts) == 1 else np.array(texts, object)[places].tolist()


def _frequencies(freqs: Floats) -> list[str]:
    """To 1e-8 MHz, with 0 for infinity."""
    steps = np.rint(np.where(freqs < _HIGHEST_MHZ, freqs, 0.0) * 1e8).astype(np.int64)
    whole, fraction = np.divmod(steps, 10**8)
    return decimal_texts(whole, len(str(whole.max())), fraction, 8)
