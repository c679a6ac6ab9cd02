"""Wideband DM measurements in a tim file, and the par lines that say what they mean."""

from collections.abc import Mapping

import numpy as np

from ..._checks import Floats
from ...errors import InputError
from ...pulsars import wideband, wideband_values
from ...pulsars.pulsar import Pulsar
from .escaping import plain


def flag_texts(flag: str, values: Floats) -> list[str]:
    """The flag for each TOA, with all the digits of its value."""
    return [f" -{flag} {np.format_float_positional(value, min_digits=10)}" for value in values]


def updated_par(psr: Pulsar, par: str, selectors: Mapping[str, str]) -> str:
    """The pulsar's own par file, with the noise dictionary's DMEFACs, DMEQUADs and DMJUMPs."""
    lines = par.splitlines()
    in_par = psr.extra_columns.get(wideband.ERROR_COLUMN, np.nan)
    is_same = np.isclose(wideband.errors(psr), in_par, rtol=1e-8, atol=0)
    if not is_same[wideband.is_measured(psr)].all():
        lines = [line for line in lines if not line.startswith(("DMEFAC ", "DMEQUAD "))]
        lines += _error_lines(psr, selectors)
    for selector, change in _jumps(psr, wideband.jumps_in_par(psr), selectors).items():
        opening = f"DMJUMP {selector} "
        place = next((i for i, line in enumerate(lines) if line.startswith(opening)), None)
        if place is None:
            lines.append(f"{opening}{change!r}")
        else:
            value, *rest = lines[place].removeprefix(opening).split()
            lines[place] = " ".join([f"{opening}{float(value) + change!r}", *rest])
    return "\n".join([*lines, ""])


def plain_lines(psr: Pulsar, selectors: Mapping[str, str]) -> str:
    """The lines for a model of zero DM, whose measurements are `plain_measurements`."""
    jumps = _jumps(psr, np.zeros(len(psr.toas)), selectors)
    lines = [f"DMJUMP {selector} {value!r}" for selector, value in jumps.items()]
    return "\n".join(["DMDATA 1", *_error_lines(psr, selectors), *lines, ""])


def plain_measurements(psr: Pulsar) -> Floats:
    return wideband.residuals(psr) - wideband.jumps(psr)


def _error_lines(psr: Pulsar, selectors: Mapping[str, str]) -> list[str]:
    scales, lines = wideband_values.error_scales(psr), []
    for backend in np.unique(psr.backend_flags[wideband.is_measured(psr)]).tolist():
        if backend not in scales:
            raise _refusal(psr, f"one DMEFAC and DMEQUAD for the backend {backend}")
        dmefac, dmequad = scales[backend]
        lines.append(f"DMEFAC {selectors[backend]} {dmefac!r}")
        if dmequad:
            lines.append(f"DMEQUAD {selectors[backend]} {dmequad!r}")
    return lines


def _jumps(psr: Pulsar, in_par: Floats, selectors: Mapping[str, str]) -> dict[str, float]:
    """For each frontend's selector, what its DMJUMP has beyond those that the par file holds."""
    changes, found = wideband.jumps(psr) - in_par, {}
    for group, rows in wideband.groups(psr, wideband.DMJUMP):
        if np.ptp(changes[rows]) > 1e-12:
            raise _refusal(psr, f"one DMJUMP for {group}")
        if change := float(changes[rows][0]):
            selector = f"-fe {plain(group)}" if "fe" in psr.flags else selectors[group]
            found[selector] = change
    return found


def _refusal(psr: Pulsar, needed: str) -> InputError:
    return InputError(
        f"A par file for {psr.name} needs {needed}, whose TOAs now have several. Give it in the "
        "noise dictionary, or save Feather files."
    )
