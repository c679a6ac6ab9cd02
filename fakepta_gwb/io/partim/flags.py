"""The flags of one pulsar's TOAs, arranged so that PINT selects the TOAs that TEMPO2 would."""

from collections import defaultdict
from typing import Any

import numpy as np

from .escaping import BACKEND_FLAGS, flag_name, plain
from .tim import Toa


class Flags:
    """To TEMPO2 every flag of a line holds. PINT ignores their case, and keeps the last of a name.

    Attributes:
        columns: Each flag's last value in each TOA, or "".
        backends: Each TOA's, by enterprise's rule.
    """

    def __init__(self, toas: list[Toa]) -> None:
        self._toas, self._added = toas, [list[tuple[str, str]]() for _ in toas]
        self._rows: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._rows_in_pint: dict[tuple[str, str], set[int]] = defaultdict(set)
        for row, toa in enumerate(toas):
            for pair in toa.flags:
                self._rows[pair].add(row)
            for pair in {flag_name(flag).lower(): value for flag, value in toa.flags}.items():
                self._rows_in_pint[pair].add(row)
        last = [dict(toa.flags) for toa in toas]
        self._names = {flag for flag, _ in self._rows}
        self._taken = {flag for flag, _ in self._rows_in_pint}
        self.columns: dict[str, Any] = {
            flag: np.array([flags.get(flag, "") for flags in last])
            for flag in sorted(self._names - {"pn"})
        }
        self.backends = np.array([_backend(flags) for flags in last])

    def rows(self, flag: str, value: str) -> set[int]:
        """The TOAs that a par line's `-flag value` means. Case matters if the flag exists."""
        if flag in self._names:
            return self._rows.get((flag, value), set())
        return self._rows_in_pint.get((flag.lower(), value), set())

    def selector(self, flag: str, value: str, *, distinct: bool = False) -> str:
        """What to write for `-flag value`: itself, or else a new flag on just those TOAs."""
        rows = self.rows(flag, value)
        if not distinct and flag_name(flag) == flag and self._in_pint(flag, value) == rows:
            return f"-{flag} {plain(value)}"
        return self._new_flag(flag, value, rows)

    def name_selector(self, part: str) -> str:
        """A new flag on the TOAs whose name holds this text, which is what TEMPO2's NAME means."""
        rows = {row for row, toa in enumerate(self._toas) if part in toa.name}
        return self._new_flag("name", part, rows)

    def backend_selectors(self) -> dict[str, str]:
        """For each backend, a flag and value that select it in both programs."""
        selectors = {}
        for backend in np.unique(self.backends).tolist():
            rows = set(np.flatnonzero(self.backends == backend).tolist())
            fitting = (
                f"-{flag} {plain(backend)}"
                for flag in BACKEND_FLAGS
                if self._rows.get((flag, backend)) == rows == self._in_pint(flag, backend)
            )
            selectors[backend] = next(fitting, "") or self._new_flag("backend", backend, rows)
        return selectors

    def backends_in(self, flag: str, value: str) -> list[str]:
        """Those that `-flag value` selects; none if it takes only a part of one."""
        rows = list(self.rows(flag, value))
        names = np.unique(self.backends[rows])
        return names.tolist() if np.isin(self.backends, names).sum() == len(rows) else []

    def text(self, row: int) -> str:
        """One line's flags, less those that a mock writes anew."""
        pairs = (*self._toas[row].flags, *self._added[row])
        return "".join(f" -{flag_name(k)} {plain(v)}" for k, v in pairs if k not in ("pn", "pp_dm"))

    def _in_pint(self, flag: str, value: str) -> set[int]:
        return self._rows_in_pint.get((flag.lower(), value), set())

    def _new_flag(self, flag: str, value: str, rows: set[int]) -> str:
        stem, number = flag_name(flag)[:24].lower(), 1
        while (name := f"{stem}_{number}") in self._taken:
            number += 1
        self._taken.add(name)
        for row in rows:
            self._added[row].append((name, value or "none"))
        return f"-{name} {plain(value or 'none')}"


def _backend(flags: dict[str, str]) -> str:
    paired = f"{flags['fe']}_{flags['be']}" if flags.keys() >= {"fe", "be"} else ""
    return next((flags[flag] for flag in BACKEND_FLAGS if flag in flags), paired)
