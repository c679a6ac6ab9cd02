"""Mend a par file's DMX windows, each of which PINT needs whole and numbered from 1."""

import re

from ..par_lines import ParLine

_PART = re.compile(r"(DMX|DMXR1|DMXR2)_(\d+)")
# PINT fails without a first window. This one holds no TOA, and lets the others keep their names.
_EMPTY_FIRST_WINDOW = ("DMX_0001 0 0", "DMXR1_0001 37000", "DMXR2_0001 37001")


def with_complete_dmx(lines: list[ParLine], assumptions: list[str]) -> list[ParLine]:
    """The lines without any window that lacks its value or a date. In TEMPO2 those do nothing."""
    others = [line for line in lines if not _PART.fullmatch(line.key)]
    windows: dict[str, list[ParLine]] = {}
    for line in lines:
        part = _PART.fullmatch(line.key)
        if part and line.values:
            windows.setdefault(part[2], []).append(line)

    complete = []
    for parts in windows.values():
        if len(parts) == 3:
            complete += parts
        elif any(line.key.startswith("DMX_") and line.exact_value != 0 for line in parts):
            assumptions.append("a DMX value that lacks its dates is left out")

    if not complete:
        return [line for line in others if line.key != "DMX"]
    if not any(line.key == "DMX_0001" for line in complete):
        complete += map(ParLine.of, _EMPTY_FIRST_WINDOW)
    return others + complete
