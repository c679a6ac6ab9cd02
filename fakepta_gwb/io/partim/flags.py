"""The flags of one pulsar's TOAs, arranged so that PINT selects the same TOAs as TEMPO2.

A par line picks its TOAs with a selector, `-flag value`. TEMPO2 looks at every flag on a TOA's
line. PINT ignores the case of flags, and keeps only the last if one repeats. Where the two would
disagree, a new flag is put on the TOAs that TEMPO2 selects, and the par line uses that instead.
"""

from collections import defaultdict

import numpy as np

from ...constants import day
from ...signals.selection import BACKEND_FLAGS, backends_from_flags
from .. import tempo2
from ..inputs.par_noise import Selection
from ..tempo2 import Flag
from .escaping import escape, flag_name
from .tim import Toa

_REWRITTEN_FLAGS = ("pn", "pp_dm")  # a mock has its own pulse numbers and DM measurements
# Seconds. An epoch lasts 1 s, but dispersion spreads its site times over more.
_SAME_OBSERVATION = 60.0


class Flags:
    """The flags of a tim file, and those that are added for PINT. A row is the index of a TOA.

    Attributes:
        toas: The TOAs.
        in_tempo2: Whether their par file is TEMPO2's.
        columns: For each flag but -pn, its last value in each TOA, or "" where it is absent.
        backends: The backend of each TOA, by enterprise's rule.
    """

    def __init__(self, toas: list[Toa], in_tempo2: bool = False) -> None:
        self.toas = toas
        self.in_tempo2 = in_tempo2
        self._written_flags = [_written_flags(toa, in_tempo2) for toa in toas]

        self._rows_in_tempo2: dict[Flag, set[int]] = defaultdict(set)
        self._rows_in_pint: dict[Flag, set[int]] = defaultdict(set)
        for row, toa in enumerate(toas):
            for pair in toa.flags:
                self._rows_in_tempo2[pair].add(row)
            flags_in_pint = {flag.lower(): value for flag, value in self._written_flags[row]}
            for pair in flags_in_pint.items():
                self._rows_in_pint[pair].add(row)
        self._names_in_tempo2 = {flag for flag, _ in self._rows_in_tempo2}
        self._names_in_pint = {flag for flag, _ in self._rows_in_pint}

        last_values = [dict(toa.flags) for toa in toas]
        self.columns: dict[str, np.ndarray] = {}
        for flag in sorted(self._names_in_tempo2 - {"pn"}):
            self.columns[flag] = np.array([values.get(flag, "") for values in last_values])
        self.backends = backends_from_flags(self.columns, len(toas))

    def rows(self, flag: str, value: str) -> set[int]:
        """The rows that a par line means by `-flag value`.

        PINT ignores the case of the flag. That is done here only if no TOA has the flag as it is
        spelled, and the par file is not TEMPO2's.
        """
        if flag in self._names_in_tempo2 or self.in_tempo2:
            return self._rows_in_tempo2.get((flag, value), set())
        return self._selected_by_pint(flag, value)

    def selector(self, flag: str, value: str, *, distinct: bool = False) -> str:
        """The selector to write for `-flag value`.

        It is unchanged if both programs read it correctly. If not, or with `distinct`, it uses a
        new flag.
        """
        rows = self.rows(flag, value)
        if not distinct and self._selects_in_both(flag, value, rows):
            return f"-{flag} {escape(value)}"
        return self.add_flag(flag, value, rows)

    def backend_selectors(self) -> dict[str, str]:
        """For each backend, a selector that picks exactly its TOAs in both programs."""
        backends = np.unique(self.backends).tolist()
        return {backend: self._backend_selector(backend) for backend in backends}

    def selection(self, flag: str, value: str) -> Selection:
        """What a noise line with the selector `-flag value` applies to."""
        rows = sorted(self.rows(flag, value))
        backends, first_rows = np.unique(self.backends[rows], return_index=True)
        are_whole = np.isin(self.backends, backends).sum() == len(rows)

        places = {}
        for backend, index in zip(backends.tolist(), first_rows, strict=True):
            flags = self.toas[rows[index]].flags
            places[backend] = flags.index((flag, value)) if (flag, value) in flags else 0

        # A pulsar keeps one value of each flag, so only that can select the TOAs of a noise term.
        is_kept = bool(rows) and np.count_nonzero(self.columns.get(flag, "") == value) == len(rows)
        needs_own_ecorr = is_kept and (not are_whole or self._are_simultaneous(rows))
        return Selection(places if are_whole else {}, bool(needs_own_ecorr))

    def _are_simultaneous(self, rows: list[int]) -> bool:
        """Whether any two of these TOAs are from different backends, and nearly at one time."""
        seconds = day * np.array([self.toas[row].mjd for row in rows])
        order = np.argsort(seconds)
        backends = self.backends[rows][order]
        is_close = np.diff(seconds[order]) < _SAME_OBSERVATION
        return bool((is_close & (backends[1:] != backends[:-1])).any())

    def text(self, row: int) -> str:
        """The flags of one TOA as text, with the added ones but not those that a mock rewrites."""
        return "".join(f" -{flag} {escape(value)}" for flag, value in self._written_flags[row])

    def add_flag(self, flag: str, value: str, rows: set[int]) -> str:
        """Put a new flag, named like `flag_1`, on these rows. Return its selector."""
        stem = flag_name(flag)[:24].lower()
        number = 1
        while f"{stem}_{number}" in self._names_in_pint:
            number += 1
        name = f"{stem}_{number}"
        self._names_in_pint.add(name)

        value = escape(value)[: tempo2.LONGEST_FLAG] or "none"
        for row in rows:
            self._written_flags[row].append((name, value))
        return f"-{name} {value}"

    def _selected_by_pint(self, flag: str, value: str) -> set[int]:
        return self._rows_in_pint.get((flag.lower(), value), set())

    def _selects_in_both(self, flag: str, value: str, rows: set[int]) -> bool:
        """Whether `-flag value` picks just these rows of a mock, in PINT and in TEMPO2."""
        is_short = max(len(flag) + 1, len(escape(value))) <= tempo2.LONGEST_FLAG
        in_tempo2 = self._rows_in_tempo2.get((flag, value), set())
        is_same = in_tempo2 == rows == self._selected_by_pint(flag, value)
        return is_short and is_same and flag_name(flag) == flag

    def _backend_selector(self, backend: str) -> str:
        rows = set(np.flatnonzero(self.backends == backend).tolist())
        for flag in BACKEND_FLAGS:
            if self._selects_in_both(flag, backend, rows):
                return f"-{flag} {escape(backend)}"
        return self.add_flag("backend", backend, rows)


def _written_flags(toa: Toa, in_tempo2: bool) -> list[Flag]:
    """The flags that a mock's line has for this TOA. The values are not yet escaped."""
    flags = [(flag_name(flag), value) for flag, value in toa.flags if flag not in _REWRITTEN_FLAGS]
    return tempo2.flags_for_both(tempo2.flags_as_tempo2_means(flags, in_tempo2))
