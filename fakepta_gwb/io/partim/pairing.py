"""Which par file of a folder goes with which tim file."""

import re
from collections import defaultdict
from os.path import isfile
from pathlib import Path

from ... import limits
from ...errors import FileFormatError, listing
from ..paths import real_path
from .tim import included_files

_PULSAR_NAME = re.compile(r"[JB]?\d{4}[+-]\d{2,4}[A-Za-z]*")


def holds_par_files(path: Path) -> bool:
    """Whether this is a par file, or a folder with one in it or in a folder inside it."""
    return bool(_nearest(path, ".par")) if path.is_dir() else path.suffix.lower() == ".par"


def find_pairs(path: Path) -> dict[Path, Path | None]:
    """Each par file in a folder, or the one that `path` is, and its tim file if it has one."""
    whole = path.is_dir()
    folder, pars = (path, _nearest(path, ".par")) if whole else (path.parent, [path])
    limits.check(f"The number of par files in {path}", len(pars), limits.MAX_PULSARS)
    tims = _nearest(folder, ".tim")
    if pars[0].parent != folder:
        tims = sorted({*tims, *_below(folder, ".tim")})
    elif not (whole or tims):
        tims = _files(folder.absolute().parent / "tim", ".tim")
    parts = {part for tim in tims for part in included_files(tim)}
    tops = [tim for tim in tims if real_path(tim) not in parts]
    groups: dict[str, list[Path]] = defaultdict(list)
    for par in pars:
        groups[_name(par)].append(par)
    pairs: dict[Path, Path | None] = {}
    for name, group in groups.items():
        # A file that is included serves only if there is no other: its loop is then reported.
        named = [t for t in tops if _name(t) == name] or [t for t in tims if _name(t) == name]
        pairs |= {par: _partner(par, group, named, pars, tops) for par in group}
    if whole and (left := [tim for tim in tops if tim not in pairs.values()]):
        raise FileFormatError(
            f"{listing(map(str, left), 4)}: no par file goes with it, and no tim file includes it. "
            "Add one named after the pulsar, or move the tim file away."
        )
    return pairs


def files_read(path: Path) -> list[Path]:
    """The par and tim files of `find_pairs`, and all that those include."""
    pairs = find_pairs(path)
    tims = [real_path(tim) for tim in pairs.values() if tim]
    for tim in tims:  # the list grows as it is walked
        tims += [p for p in dict.fromkeys(included_files(tim)) if p not in tims and isfile(p)]
    return [*pairs, *tims]


def _partner(
    par: Path, group: list[Path], named: list[Path], pars: list[Path], tims: list[Path]
) -> Path | None:
    if len(group) == 1 == len(named):
        return named[0]
    beside = [tim for tim in tims if tim.parent == par.parent]
    if len(beside) == 1 == sum(other.parent == par.parent for other in pars):
        names = [_name(file) for file in (par, beside[0]) if _PULSAR_NAME.match(file.name)]
        if len(set(names)) < 2:
            return beside[0]
    if not named:
        return None
    stems = sorted(file.stem for file in group)
    if stems == sorted({file.stem for file in named}) and len(named) == len(group):
        return next(tim for tim in named if tim.stem == par.stem)
    raise FileFormatError(
        f"Which of {listing(map(str, [*group, *named]), 6)} belong together is ambiguous. Keep one "
        "par and one tim file for each pulsar."
    )


def _name(file: Path) -> str:
    found = _PULSAR_NAME.search(file.stem)
    return found[0] if found else re.split("[._]", file.name)[0]


def _nearest(folder: Path, suffix: str) -> list[Path]:
    return _files(folder, suffix) or _below(folder, suffix)


def _below(folder: Path, suffix: str) -> list[Path]:
    return [file for inner in sorted(folder.glob("[!.]*")) for file in _files(inner, suffix)]


def _files(folder: Path, suffix: str) -> list[Path]:
    return [f for f in sorted(folder.glob("[!.]*")) if f.suffix.lower() == suffix and f.is_file()]
