"""Find the par and tim files in a folder, and work out which belong together.

Each tim file that no other includes is a data set, and takes the closest par file of its pulsar.
Spare par files are passed over. Two data sets for one pulsar are ambiguous.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from os.path import isfile
from pathlib import Path
from typing import NamedTuple, TypeVar

from ... import limits
from ...errors import FakeptaGWBError, FileFormatError, MissingFileError, listing
from ...pulsar_names import matching, same_pulsar
from ..choosing import Choice, how_to_choose, name_in
from ..inputs.par_noise import pulsar_name
from ..paths import files_in, real_path
from ..tables.text import TextFile
from .tim import included_files

_Item = TypeVar("_Item")


class Pair(NamedTuple):
    par: Path
    tim: Path


@dataclass
class Pairing:
    """The files of the chosen pulsars.

    Attributes:
        pairs: Each pulsar's files, by the name in its par file.
        failures: The error of each pulsar that lacks a file, or whose files are ambiguous.
        spares: The files that are passed over, because their pulsar has a closer pair.
        unread: The files of the folder that lie too far from the others to be paired.
    """

    pairs: dict[str, Pair] = field(default_factory=dict)
    failures: dict[str, FakeptaGWBError] = field(default_factory=dict)
    spares: list[Path] = field(default_factory=list)
    unread: list[Path] = field(default_factory=list)


def par_files(path: Path) -> list[Path]:
    """The par files of a folder or, if it has none, of its subfolders. A par file gives itself."""
    if path.is_dir():
        return _nearest_files(path, ".par")
    return [path] if path.suffix.lower() == ".par" else []


def name_in_par(par: Path) -> str:
    """The name of a par file's pulsar. If the file cannot be read, its own name has to serve."""
    with contextlib.suppress(FakeptaGWBError, OSError):
        return pulsar_name(TextFile(par))
    return _label(par)


def find_pairs(path: Path, choice: Choice) -> Pairing:
    """Pair the files of a folder, or find the tim file of one par file."""
    all_pars = par_files(path)
    limits.check(f"The number of par files in {path}", len(all_pars), limits.MAX_PULSARS)
    all_tims = _data_sets(_candidate_tims(path, all_pars), all_pars)

    # A pattern such as "*.gls.par" is meant for one kind of file, and leaves the other alone.
    matching_pars = choice.files(all_pars)
    matching_tims = choice.files(all_tims)
    if not (matching_pars or matching_tims):
        raise MissingFileError(f"No par or tim file at {path} matches {choice.match!r}.")
    name_of_par = {par: name_in_par(par) for par in matching_pars or all_pars}
    pairs_by_name, lone_tims = _possible_pairs(name_of_par, matching_tims or all_tims)

    lone_pars = [par for par in matching_pars if not matching(name_of_par[par], pairs_by_name)]
    lone_files: dict[str, list[Path]] = defaultdict(list)
    for par in lone_pars:
        lone_files[name_of_par[par]].append(par)
    if path.is_dir() and matching_tims:
        for tim in lone_tims:
            lone_files[_label(tim)].append(tim)

    paired_names = [name for name in name_of_par.values() if name in pairs_by_name]
    names = list(dict.fromkeys([*paired_names, *lone_files]))
    chosen = choice.names(names, path)
    pairing = Pairing()
    for name in filter(chosen.__contains__, names):
        try:
            _check_none_is_alone(name, lone_files[name])
            pairing.pairs[name] = _closest(pairs_by_name[name], is_named=not path.is_dir())
        except FileFormatError as error:
            pairing.failures[name] = error

    pairing.spares = _spares(pairing.pairs, name_of_par, pairs_by_name if path.is_dir() else {})
    if path.is_dir():
        pairing.unread = _unread(path, choice, [*all_pars, *all_tims], names)
    return pairing


def files_read(path: Path, choice: Choice) -> list[Path]:
    """The par and tim files that loading `path` reads, with all the files that those include."""
    pairs = find_pairs(path, choice).pairs.values()
    return [*(pair.par for pair in pairs), *_with_included(pair.tim for pair in pairs)]


def is_mismatched(pair: Pair) -> bool:
    """Whether the tim file has a par file of its own name, and this one's name contradicts it."""
    own_par = pair.tim.with_suffix(".par")
    return own_par.is_file() and not _words(pair.tim) <= _words(pair.par)


def _with_included(tims: Iterable[Path]) -> list[Path]:
    """The real paths of the tim files, and of all the files that they include."""
    paths = list(map(real_path, tims))
    for tim in paths:  # the list grows during the loop, so included files are searched too
        for included in _included_by(tim):
            if included not in paths and isfile(included):
                paths.append(included)
    return paths


def _unread(folder: Path, choice: Choice, considered: list[Path], names: list[str]) -> list[Path]:
    """The folder's other tim files, and its par files of pulsars that are not among `names`."""
    others = [file for file in choice.files(_files_below(folder)) if file not in considered]
    if choice.pulsars is not None:
        others = [file for file in others if matching(_label(file), choice.pulsars)]
    pars = [file for file in others if file.suffix.lower() == ".par"]
    unread = [par for par in pars if not matching(name_in_par(par), names)]

    tims = [file for file in others if file not in pars]
    if tims:
        included = _with_included(file for file in considered if file.suffix.lower() == ".tim")
        unread += [tim for tim in tims if real_path(tim) not in included]
    return sorted(unread)


def _files_below(folder: Path) -> list[Path]:
    """The par and tim files in a folder, and up to two levels down."""
    suffixes = [".par", ".tim"]
    files = files_in(folder, suffixes) + files_in(folder, suffixes, in_subfolders=True)
    for subfolder in sorted(folder.glob("[!.]*/")):
        files += files_in(subfolder, suffixes, in_subfolders=True)
    return files


def _candidate_tims(path: Path, pars: list[Path]) -> list[Path]:
    """The tim files that may go with the par files that were found at `path`."""
    is_folder = path.is_dir()
    folder = path if is_folder else path.parent
    tims = _nearest_files(folder, ".tim")
    if pars[0].parent != folder:
        # The par files are in subfolders, so their tim files may be too.
        return sorted({*tims, *files_in(folder, [".tim"], in_subfolders=True)})
    if not is_folder and not tims:
        # One par file was named, in a release that may have the folders par/ and tim/.
        return files_in(folder.absolute().parent / "tim", [".tim"])
    return tims


def _data_sets(tims: list[Path], pars: list[Path]) -> list[Path]:
    """The tim files that none of the others includes."""
    included: set[Path] = set()
    for tim in tims:
        included.update(_included_by(tim))
    top_tims = [tim for tim in tims if real_path(tim) not in included]

    # An included file is used only if its pulsar has no other. Reading it then reports the loop.
    without_tim = set(map(_label, pars)) - set(map(_label, top_tims))
    return [tim for tim in tims if tim in top_tims or _label(tim) in without_tim]


def _included_by(tim: Path) -> list[Path]:
    """The files that a tim file includes. A fault in it is left for the reading of its pulsar."""
    with contextlib.suppress(FakeptaGWBError, OSError):
        return included_files(tim)
    return []


def _possible_pairs(
    name_of_par: dict[Path, str], tims: list[Path]
) -> tuple[dict[str, list[Pair]], list[Path]]:
    """Every pair that the files' names allow, by pulsar, and the tim files that are in none."""
    pars_by_label: dict[str, list[Path]] = defaultdict(list)
    for par in name_of_par:
        pars_by_label[_label(par)].append(par)

    pairs: dict[str, list[Pair]] = defaultdict(list)
    lone_tims = []
    for tim in tims:
        pars = _only_par_beside(tim, list(name_of_par), tims)
        if not pars:
            pars = _pars_named_like(tim, pars_by_label, name_of_par)
        if not pars:
            lone_tims.append(tim)
            continue
        nearest = _smallest([Pair(par, tim) for par in pars], _folder_distance)
        # One tim file is the data of one pulsar, however many par files are named like it.
        closest = _smallest(nearest, _name_distance)
        pairs[name_of_par[closest[0].par]] += closest
    return dict(pairs), lone_tims


def _pars_named_like(
    tim: Path, pars_by_label: dict[str, list[Path]], name_of_par: dict[Path, str]
) -> list[Path]:
    """The par files with the tim file's pulsar in their own names, or else in their PSR lines."""
    label = _label(tim)
    pars = [par for other in matching(label, pars_by_label) for par in pars_by_label[other]]
    return pars or [par for par, name in name_of_par.items() if same_pulsar(name, label)]


def _only_par_beside(tim: Path, pars: list[Path], tims: list[Path]) -> list[Path]:
    """The par file in a folder with just one file of each kind, unless they name two pulsars."""
    pars_beside = [par for par in pars if par.parent == tim.parent]
    if len(pars_beside) != 1 or sum(other.parent == tim.parent for other in tims) != 1:
        return []
    par_name = name_in(pars_beside[0])
    tim_name = name_in(tim)
    return [] if par_name and tim_name and not same_pulsar(par_name, tim_name) else pars_beside


def _check_none_is_alone(name: str, lone_files: list[Path]) -> None:
    """Refuse a par file that has no tim file, and a tim file that has no par file."""
    for file in lone_files:
        if file.suffix.lower() == ".par":
            raise FileFormatError(
                f"{file} has no tim file. Add one whose name starts with {name}, or move the par "
                "file away."
            )
        raise FileFormatError(
            f"{file}: no par file goes with it, and no tim file includes it. Add one named after "
            "the pulsar, or move the tim file away."
        )


def _closest(pairs: list[Pair], is_named: bool) -> Pair:
    """The one pair to use for a pulsar. `is_named` says that the user named the par file."""
    pairs = _smallest(pairs, _folder_distance)
    closest = _smallest(pairs, _name_distance)
    rivals = sorted({pair.tim for pair in (closest if is_named else pairs)})
    if len(rivals) == 1:
        rivals = sorted({pair.par for pair in closest})
    if len(rivals) > 1:
        raise FileFormatError(
            f"Which of {listing(map(str, rivals), 4)} to use is ambiguous. {how_to_choose(rivals)}"
        )
    return closest[0]


def _spares(
    chosen: dict[str, Pair], name_of_par: dict[Path, str], possible: dict[str, list[Pair]]
) -> list[Path]:
    """The other par files of the chosen pulsars, and the tim files of their other pairs."""
    spares: set[Path] = set()
    for name, pair in chosen.items():
        spares.update(other.tim for other in possible.get(name, ()))
        for par, other_name in name_of_par.items():
            is_another_pulsar = other_name != name and other_name in possible
            if same_pulsar(name, other_name) and not is_another_pulsar:
                spares.add(par)
        spares -= set(pair)
    return sorted(spares)


def _smallest(items: list[_Item], size: Callable[..., int]) -> list[_Item]:
    least = min(map(size, items), default=0)
    return [item for item in items if size(item) == least]


def _folder_distance(pair: Pair) -> int:
    """0 for files in one folder, 1 for a par file in `par/`, and 2 for any other."""
    if pair.par.parent == pair.tim.parent:
        return 0
    return 1 if pair.par.parent.name.lower() in ("par", "pars") else 2


def _name_distance(pair: Pair) -> int:
    """The number of words that are in only one of the two files' names."""
    return len(_words(pair.par) ^ _words(pair.tim))


def _words(file: Path) -> set[str]:
    return set(re.split(r"[._\s]", file.stem))


def _label(file: Path) -> str:
    """The pulsar's name within a file's name, or else the part before the first . or _."""
    return name_in(file) or re.split("[._]", file.name)[0]


def _nearest_files(folder: Path, suffix: str) -> list[Path]:
    """The files with this suffix in the folder or, if it has none, in its subfolders."""
    return files_in(folder, [suffix]) or files_in(folder, [suffix], in_subfolders=True)
