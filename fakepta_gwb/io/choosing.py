"""Load only some of an array's pulsars or files, and report all the pulsars that fail at once."""

import glob
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from .. import _checks, pulsar_names
from ..errors import FakeptaGWBError, FileFormatError, InputError, listing

_PULSAR_NAME = re.compile(pulsar_names.PATTERN)


@dataclass(frozen=True)
class Choice:
    """What the user chose to load.

    Attributes:
        pulsars: The names of the pulsars, or None for all.
        match: A glob pattern for the files, or None for all.
        may_be_absent: Whether a pulsar may be missing here, because another array may have it.
    """

    pulsars: tuple[str, ...] | None = None
    match: str | None = None
    may_be_absent: bool = False

    @classmethod
    def of(cls, pulsars: Iterable[str] | str | None, match: str | None) -> "Choice":
        """Check the arguments of `load_array`."""
        if match is not None and not (isinstance(match, str) and PurePath(match).parts):
            raise InputError(f"match must be a pattern such as '*.NB.*', not {match!r}.")
        if pulsars is None:
            return cls(None, match)

        is_list = isinstance(pulsars, Iterable) and not isinstance(pulsars, str)
        names = tuple(pulsars) if is_list else (pulsars,)
        texts = tuple(name for name in names if isinstance(name, str))
        if not names or texts != names:
            raise InputError(f"pulsars must be a list of one or more names, not {pulsars!r}.")
        return cls(texts, match)

    def files(self, files: Iterable[Path]) -> list[Path]:
        """Those of the files that match. A pattern with a slash covers their folders too."""
        return [file for file in files if self.match is None or file.absolute().match(self.match)]

    def names(self, available: Collection[str], source: object) -> set[str]:
        """Those of the names in `source` that were chosen. It is an error if one is not there."""
        if self.pulsars is None:
            return set(available)

        chosen = set()
        for name in self.pulsars:
            found = pulsar_names.matching(name, available)
            if not found and not self.may_be_absent:
                among = f" among the files that match {self.match!r}" if self.match else ""
                raise InputError(
                    f"{source} has no pulsar {name!r}{among}. It has {listing(available, 80)}."
                    f"{_checks.suggestion(name, available)}"
                )
            chosen.update(found)
        return chosen


def name_in(file: Path) -> str | None:
    """The pulsar's name within a file's name, if there is one."""
    match = _PULSAR_NAME.search(file.stem)
    return match[0] if match else None


def how_to_choose(files: Sequence[Path]) -> str:
    """A sentence that says which `match` picks one of several files of a pulsar."""
    patterns = [f"match={_pattern_for(file, files)!r}" for file in files[:3]]
    return f"Choose with {' or '.join(patterns)} (--match)."


def _pattern_for(file: Path, rivals: Sequence[Path]) -> str:
    """A pattern that tells the file from its rivals, and suits other pulsars' files if it can."""
    psr_name = name_in(file)
    stem = glob.escape(file.stem)
    any_pulsar = stem.replace(psr_name, "*", 1) if psr_name else stem
    folder = glob.escape(file.absolute().parent.name)
    patterns = [f"{any_pulsar}.*", f"{folder}/*", f"{any_pulsar}{file.suffix}"]
    if psr_name:
        patterns.append(stem.replace(psr_name, f"*{psr_name[-1]}", 1) + file.suffix)
    for pattern in patterns:
        if Choice(match=pattern).files(rivals) == [file]:
            return pattern
    return f"{folder}/{stem}{file.suffix}"


def raise_failures(failures: Mapping[str, FakeptaGWBError], names: Collection[str]) -> None:
    """Raise one error for all the pulsars that cannot be loaded, if there are any.

    Args:
        failures: The error of each pulsar that failed, by its name.
        names: The names of all the pulsars that were to be loaded.
    """
    if not failures:
        return
    if len(names) == 1:
        raise next(iter(failures.values()))

    lines = [f"{len(failures)} of the {len(names)} pulsars cannot be loaded."]
    lines += [f"{name}: {error}" for name, error in sorted(failures.items())]
    rest = [name for name in names if name not in failures]
    if rest:
        lines.append(f"To load the rest, pass pulsars={rest!r} (--pulsars {' '.join(rest)}).")

    kinds = {type(error) for error in failures.values()}
    kind = kinds.pop() if len(kinds) == 1 else FileFormatError
    raise kind("\n".join(lines))
