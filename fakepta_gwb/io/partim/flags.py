"""The flags of one pulsar's TOAs, arranged so that PINT selects the same TOAs as TEMPO2.

A par line picks its TOAs with a selector, `-flag value`. TEMPO2 looks at every flag on a TOA's
line. PINT ignores the case of flags, and keeps only the last if one repeats. Where the two would
disagree, a new flag is put on the TOAs that TEMPO2 selects, and the par line uses that instead.
"""

from collections import defaultdict

import numpy as np

from .escaping import BACKEND_FLAGS, escape, flag_name
from .tim import Toa

_FlagAndValue = tuple[str, str]

_REWRITTEN_FLAGS = ("pn", "pp_dm")  # a mock has its own pulse numbers and DM measurements


class Flags:
    """The flags of a tim file, and those that are added for PINT. A row is the index of a TOA.

    Attributes:
        columns: For each flag but -pn, its last value in each TOA, or "" where it is absent.
        backends: The backend of each TOA, by enterprise's rule.
    """

    def __init__(self, toas: list[Toa]) -> None:
        self._toas = toas
        self._added_flags: list[list[_FlagAndValue]] = [[] for _ in toas]

        self._rows_in_tempo2: dict[_FlagAndValue, set[int]] = defaultdict(set)
        self._rows_in_pint: dict[_FlagAndValue, set[int]] = defaultdict(set)
        for row, toa in enumerate(toas):
            for pair in toa.flags:
                self._rows_in_tempo2[pair].add(row)
            flags_in_pint = {flag_name(flag).lower(): value for flag, value in toa.flags}
            for pair in flags_in_pint.items():
                self._rows_in_pint[pair].add(row)
        self._names_in_tempo2 = {flag for flag, _ in self._rows_in_tempo2}
        self._names_in_pint = {flag for flag, _ in self._rows_in_pint}

        last_values = [dict(toa.flags) for toa in toas]
        self.columns: dict[str, np.ndarray] = {}
        for flag in sorted(self._names_in_tempo2 - {"pn"}):
            self.columns[flag] = np.array([values.get(flag, "") for values in last_values])
        self.backends = np.array([_backend(values) for values in last_values])

    def rows(self, flag: str, value: str) -> set[int]:
        """The rows that a par line means by `-flag value`.

        The case of the flag is ignored only if no TOA has it as it is spelled.
        """
        if flag in self._names_in_tempo2:
            return self._rows_in_tempo2.get((flag, value), set())
        return self._selected_by_pint(flag, value)

    def selector(self, flag: str, value: str, *, distinct: bool = False) -> str:
        """The selector to write for `-flag value`.

        It is unchanged if PINT reads it correctly. If not, or with `distinct`, it uses a new flag.
        """
        rows = self.rows(flag, value)
        if not distinct and flag_name(flag) == flag and self._selected_by_pint(flag, value) == rows:
            return f"-{flag} {escape(value)}"
        return self._add_flag(flag, value, rows)

    def name_selector(self, part: str) -> str:
        """A selector for the TOAs whose name contains `part`, which is what TEMPO2's NAME means."""
        rows = {row for row, toa in enumerate(self._toas) if part in toa.name}
        return self._add_flag("name", part, rows)

    def backend_selectors(self) -> dict[str, str]:
        """For each backend, a selector that picks exactly its TOAs in both programs."""
        backends = np.unique(self.backends).tolist()
        return {backend: self._backend_selector(backend) for backend in backends}

    def backends_in(self, flag: str, value: str) -> list[str]:
        """The backends that `-flag value` selects. None are listed if it takes only part of one."""
        rows = list(self.rows(flag, value))
        backends = np.unique(self.backends[rows])
        are_whole = np.isin(self.backends, backends).sum() == len(rows)
        return backends.tolist() if are_whole else []

    def text(self, row: int) -> str:
        """The flags of one TOA as text, with the added ones but not those that a mock rewrites."""
        pairs = (*self._toas[row].flags, *self._added_flags[row])
        return "".join(
            f" -{flag_name(flag)} {escape(value)}"
            for flag, value in pairs
            if flag not in _REWRITTEN_FLAGS
        )

    def _selected_by_pint(self, flag: str, value: str) -> set[int]:
        return self._rows_in_pint.get((flag.lower(), value), set())

    def _backend_selector(self, backend: str) -> str:
        rows = set(np.flatnonzero(self.backends == backend).tolist())
        for flag in BACKEND_FLAGS:
            in_tempo2 = self._rows_in_tempo2.get((flag, backend))
            if in_tempo2 == rows and self._selected_by_pint(flag, backend) == rows:
                return f"-{flag} {escape(backend)}"
        return self._add_flag("backend", backend, rows)

    def _add_flag(self, flag: str, value: str, rows: set[int]) -> str:
        """Put a new flag, named like `flag_1`, on these rows. Return its selector."""
        stem = flag_name(flag)[:24].lower()
        number = 1
        while f"{stem}_{number}" in self._names_in_pint:
            number += 1
        name = f"{stem}_{number}"
        self._names_in_pint.add(name)

        value = value or "none"
        for row in rows:
            self._added_flags[row].append((name, value))
        return f"-{name} {escape(value)}"


def _backend(flags: dict[str, str]) -> str:
    """The backend of a TOA with these flags, by enterprise's rule."""
    for flag in BACKEND_FLAGS:
        if flag in flags:
            return flags[flag]
    if "fe" in flags and "be" in flags:
        return f"{flags['fe']}_{flags['be']}"
    return ""
