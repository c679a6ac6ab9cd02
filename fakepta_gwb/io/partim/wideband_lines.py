"""Write wideband DM measurements as tim flags, with the par lines that say what they mean."""

from collections.abc import Mapping

import numpy as np

from ..._checks import Floats
from ...errors import InputError
from ...pulsars import wideband, wideband_values
from ...pulsars.pulsar import Pulsar
from .escaping import escape


def flag_texts(flag: str, values: Floats) -> list[str]:
    """The text ` -flag value` for each TOA, with all the digits of the value."""
    return [f" -{flag} {np.format_float_positional(value, min_digits=10)}" for value in values]


def updated_par(psr: Pulsar, par: str, selectors: Mapping[str, str]) -> str:
    """The pulsar's original par text, with the noise dictionary's DMEFACs, DMEQUADs and DMJUMPs."""
    lines = par.splitlines()
    errors_in_par = psr.extra_columns.get(wideband.ERROR_COLUMN, np.nan)
    is_unchanged = np.isclose(wideband.errors(psr), errors_in_par, rtol=1e-8, atol=0)
    if not is_unchanged[wideband.is_measured(psr)].all():
        lines = [line for line in lines if not line.startswith(("DMEFAC ", "DMEQUAD "))]
        lines += _error_lines(psr, selectors)

    for selector, change in _jump_changes(psr, wideband.jumps_in_par(psr), selectors).items():
        _add_to_jump(lines, selector, change)
    return "\n".join([*lines, ""])


def synthetic_lines(psr: Pulsar, selectors: Mapping[str, str]) -> str:
    """The wideband par lines for a pulsar that has no par file, and so gets a model of zero DM."""
    jumps = _jump_changes(psr, np.zeros(len(psr.toas)), selectors)
    jump_lines = [f"DMJUMP {selector} {value!r}" for selector, value in jumps.items()]
    return "\n".join(["DMDATA 1", *_error_lines(psr, selectors), *jump_lines, ""])


def synthetic_measurements(psr: Pulsar) -> Floats:
    """The DM measurements, in pc/cm^3, that give the DM residuals under `synthetic_lines`."""
    return wideband.residuals(psr) - wideband.jumps(psr)


def _error_lines(psr: Pulsar, selectors: Mapping[str, str]) -> list[str]:
    """The DMEFAC and DMEQUAD lines of the backends that measure DMs."""
    scales = wideband_values.error_scales(psr)
    backends = np.unique(psr.backend_flags[wideband.is_measured(psr)]).tolist()
    lines = []
    for backend in backends:
        if backend not in scales:
            raise _refusal(psr, f"one DMEFAC and DMEQUAD for the backend {backend}")
        dmefac, dmequad = scales[backend]
        lines.append(f"DMEFAC {selectors[backend]} {dmefac!r}")
        if dmequad:
            lines.append(f"DMEQUAD {selectors[backend]} {dmequad!r}")
    return lines


def _jump_changes(
    psr: Pulsar, jumps_in_par: Floats, selectors: Mapping[str, str]
) -> dict[str, float]:
    """What to add to the par file's DMJUMPs, in pc/cm^3, by the selector of each frontend."""
    toa_changes = wideband.jumps(psr) - jumps_in_par
    changes = {}
    for group, rows in wideband.groups(psr, wideband.DMJUMP):
        if np.ptp(toa_changes[rows]) > 1e-12:
            raise _refusal(psr, f"one DMJUMP for {group}")
        change = float(toa_changes[rows][0])
        if change:
            selector = f"-fe {escape(group)}" if "fe" in psr.flags else selectors[group]
            changes[selector] = change
    return changes


def _add_to_jump(lines: list[str], selector: str, change: float) -> None:
    """Add `change` to the first DMJUMP line with this selector, or append such a line."""
    prefix = f"DMJUMP {selector} "
    for index, line in enumerate(lines):
        if line.startswith(prefix):
            value, *rest = line.removeprefix(prefix).split()
            lines[index] = " ".join([f"{prefix}{float(value) + change!r}", *rest])
            return
    lines.append(f"{prefix}{change!r}")


def _refusal(psr: Pulsar, needed: str) -> InputError:
    return InputError(
        f"A par file for {psr.name} needs {needed}, whose TOAs now have several. Give it in the "
        "noise dictionary, or save Feather files."
    )
