"""Find the par and tim files in a folder, and work out which belong together."""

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
    """Whether this is a par file, or a folder with one in it or in one of its subfolders."""
    if path.is_dir():
        return bool(_nearest_files(path, ".par"))
    return path.suffix.lower() == ".par"


def find_pairs(path: Path) -> dict[Path, Path | None]:
    """Map each par file to its tim file, or to None if it has none.

    `path` is a folder or one par file. In a folder, a tim file that nothing uses is an error.
    """
    is_folder = path.is_dir()
    pars = _nearest_files(path, ".par") if is_folder else [path]
    limits.check(f"The number of par files in {path}", len(pars), limits.MAX_PULSARS)
    tims = _candidate_tims(path, pars)
    top_tims = _not_included(tims)

    pairs: dict[Path, Path | None] = {}
    for name, psr_pars in _by_pulsar(pars).items():
        # An included file is used only if there is no other. Reading it then reports the loop.
        psr_tims = _named_after(name, top_tims) or _named_after(name, tims)
        for par in psr_pars:
            pairs[par] = _tim_for(par, psr_pars, psr_tims, pars, top_tims)

    unused = [tim for tim in top_tims if tim not in pairs.values()]
    if is_folder and unused:
        raise FileFormatError(
            f"{listing(map(str, unused), 4)}: no par file goes with it, and no tim file includes "
            "it. Add one named after the pulsar, or move the tim file away."
        )
    return pairs


def files_read(path: Path) -> list[Path]:
    """The par and tim files that loading `path` reads, with all the files that those include."""
    pairs = find_pairs(path)
    tims = [real_path(tim) for tim in pairs.values() if tim]
    for tim in tims:  # the list grows during the loop, so included files are searched too
        for included in included_files(tim):
            if included not in tims and isfile(included):
                tims.append(included)
    return [*pairs, *tims]


def _candidate_tims(path: Path, pars: list[Path]) -> list[Path]:
    """The tim files that may go with the par files that were found at `path`."""
    is_folder = path.is_dir()
    folder = path if is_folder else path.parent
    tims = _nearest_files(folder, ".tim")
    if pars[0].parent != folder:
        # The par files are in subfolders, so their tim files may be too.
        return sorted({*tims, *_files_in_subfolders(folder, ".tim")})
    if not is_folder and not tims:
        # One par file was named, in a release that may have the folders par/ and tim/.
        return _files_in(folder.absolute().parent / "tim", ".tim")
    return tims


def _not_included(tims: list[Path]) -> list[Path]:
    """The top-level tim files: those that none of these files includes."""
    included: set[Path] = set()
    for tim in tims:
        included.update(included_files(tim))
    return [tim for tim in tims if real_path(tim) not in included]


def _tim_for(
    par: Path, psr_pars: list[Path], psr_tims: list[Path], pars: list[Path], tims: list[Path]
) -> Path | None:
    """Choose the tim file of one par file.

    Args:
        par: The par file.
        psr_pars: The par files that are named after its pulsar, itself among them.
        psr_tims: The tim files that are named after its pulsar.
        pars: All the par files.
        tims: All the top-level tim files.
    """
    if len(psr_pars) == 1 and len(psr_tims) == 1:
        return psr_tims[0]
    neighbour = _only_tim_beside(par, pars, tims)
    if neighbour is not None:
        return neighbour
    if not psr_tims:
        return None

    # Several files for one pulsar can be paired only if their names match one to one.
    par_stems = sorted(file.stem for file in psr_pars)
    tims_by_stem = {tim.stem: tim for tim in psr_tims}
    if par_stems == sorted(tims_by_stem) and len(psr_tims) == len(psr_pars):
        return tims_by_stem[par.stem]
    raise FileFormatError(
        f"Which of {listing(map(str, [*psr_pars, *psr_tims]), 6)} belong together is ambiguous. "
        "Keep one par and one tim file for each pulsar."
    )


def _only_tim_beside(par: Path, pars: list[Path], tims: list[Path]) -> Path | None:
    """The tim file in a folder with just one file of each kind, unless they name two pulsars."""
    tims_beside = [tim for tim in tims if tim.parent == par.parent]
    pars_beside = [other for other in pars if other.parent == par.parent]
    if len(tims_beside) != 1 or len(pars_beside) != 1:
        return None
    tim = tims_beside[0]
    names = {_pulsar_name(file) for file in (par, tim) if _PULSAR_NAME.match(file.name)}
    return tim if len(names) < 2 else None


def _by_pulsar(files: list[Path]) -> dict[str, list[Path]]:
    groups: dict[str, list[Path]] = defaultdict(list)
    for file in files:
        groups[_pulsar_name(file)].append(file)
    return groups


def _named_after(name: str, files: list[Path]) -> list[Path]:
    return [file for file in files if _pulsar_name(file) == name]


def _pulsar_name(file: Path) -> str:
    """The pulsar's name within a file's name, or else the part before the first . or _."""
    match = _PULSAR_NAME.search(file.stem)
    return match[0] if match else re.split("[._]", file.name)[0]


def _nearest_files(folder: Path, suffix: str) -> list[Path]:
    """The files with this suffix in the folder or, if it has none, in its subfolders."""
    return _files_in(folder, suffix) or _files_in_subfolders(folder, suffix)


def _files_in_subfolders(folder: Path, suffix: str) -> list[Path]:
    files = []
    for subfolder in _visible_contents(folder):
        files += _files_in(subfolder, suffix)
    return files


def _files_in(folder: Path, suffix: str) -> list[Path]:
    contents = _visible_contents(folder)
    return [path for path in contents if path.suffix.lower() == suffix and path.is_file()]


def _visible_contents(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*"))
