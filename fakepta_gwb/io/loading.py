"""`load_array`: find out what kind of array a path holds, and read it."""

import pickle
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .. import _checks, limits, pulsar_names
from ..errors import FileFormatError, InputError, MissingFileError, listing, warn
from ..noise.conventions import Conventions, checked
from ..pulsars.copying import copy_array
from ..pulsars.pulsar import Pulsar
from . import hdf5_pulsar
from .atomic import is_unfinished, recover
from .choosing import Choice, name_in
from .partim.pairing import name_in_par, par_files
from .partim.release import read_release
from .paths import PathLike, files_in, user_path
from .pulsar_files import name_of_file, read_pulsar_files

PICKLE_SUFFIXES = (".pkl", ".pickle")
PULSAR_FILE_SUFFIXES = (".feather", *hdf5_pulsar.SUFFIXES)

# Degrees. Proper motion takes no pulsar this far from its mean position.
_POSITION_TOLERANCE = 0.02


def load_array(
    path: PathLike,
    *,
    pulsars: Iterable[str] | str | None = None,
    match: str | None = None,
    clock_dir: PathLike | None = None,
    conventions: Conventions = "auto",
    progress: bool = False,
) -> list[Pulsar]:
    """Load mock or real pulsars from a folder, or from one file.

    A folder's Feather files are read if it has any. Otherwise NANOGrav's HDF5 files are read, which
    needs the `hdf5` extra. Otherwise its par and tim files are read and timed with PINT, which
    needs the `pint` extra and can take minutes. A pickle is read only if `path` names the file
    itself, because loading one runs the code in it.

    Args:
        path: A folder, or one Feather, HDF5 or par file, or a pickle (.pkl or .pickle). Par and tim
            files may lie side by side, in `par/` and `tim/`, or in a folder for each pulsar.
        pulsars: The names of the pulsars to load, by default all. A B name finds the J name too,
            and the other way round. The files of other pulsars need not be sound.
        match: A glob pattern, such as "*.NB.*", that the names of a folder's files must match. If
            it matches par files but no tim file, it leaves the tim files alone, and the other way
            round. With a slash, as in "narrowband/*", it covers the name of the subfolder too.
        clock_dir: For par and tim files, a folder of clock files and of any ephemerides, such as
            de436.bsp. With it, nothing is downloaded. By default PINT downloads what it needs.
        conventions: How to read the noise lines of par files. With "auto" (the default), they mean
            what they do to PINT if PINT wrote the file, and otherwise what they do to TEMPO2.
            "as_spelled" takes DM amplitudes in enterprise's normalisation, and TNEQ as added after
            EFAC. A mapping such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the
            convention of each kind.
        progress: Whether to show a progress bar on a terminal while par and tim files are timed.

    Returns:
        A `Pulsar` for each one that was chosen, with TOAs, errors and residuals in seconds. Feather
        files that `save_array` wrote come back in the order in which they were saved, and other
        files in the order of their names.

    Raises:
        MissingFileError: If `path` does not exist or has no pulsar, or a clock file is missing.
        FileFormatError: If a file is damaged or cannot be understood, or if it is not clear which
            files to use. One error lists all the pulsars that fail, and says how to load the rest.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array("epta_dr2", cadence=200, rng=1)
        >>> folder = fg.save_array(psrs, "saved")
        >>> loaded = fg.load_array(folder)
        >>> loaded[0].residuals.tolist() == psrs[0].residuals.tolist()
        True
        >>> [psr.name for psr in fg.load_array(folder, pulsars=["B1855+09", "J1909-3744"])]
        ['J1857+0943', 'J1909-3744']
    """
    choice = Choice.of(pulsars, match)
    progress = _checks.switch("progress", progress)
    return load_chosen(path, choice, clock_dir, conventions, progress=progress)


def load_chosen(
    path: PathLike,
    choice: Choice,
    clock_dir: PathLike | None,
    conventions: Conventions,
    *,
    progress: bool,
) -> list[Pulsar]:
    """`load_array`, with its `pulsars` and `match` in one `choice`."""
    source = user_path(path)
    recover(source)
    if not source.exists():
        raise MissingFileError(f"{path} does not exist.")
    if source.is_dir() and is_unfinished(source):
        raise FileFormatError(f"{path} was left by a run that did not finish. Delete it.")

    if source.is_file() and source.suffix.lower() in PICKLE_SUFFIXES:
        psrs = _load_pickle(source, choice)
        other_kinds = []
    elif is_release(source, choice):
        psrs = read_release(source, choice, clock_dir, checked(conventions), progress)
        other_kinds = files_in(source, hdf5_pulsar.SUFFIXES)
    else:
        psrs = read_pulsar_files(pulsar_files(source, choice), choice, source)
        other_kinds = [*par_files(source), *files_in(source, hdf5_pulsar.SUFFIXES)]

    if not psrs and not (choice.may_be_absent and choice.pulsars):
        raise MissingFileError(f"No pair of par and tim files at {path} matches {choice.match!r}.")
    if source.is_dir() and choice.pulsars is None and choice.match is None:
        _report_unread_pulsars(other_kinds, psrs)
    pulsar_names.report_twins([psr.name for psr in psrs])
    _report_wrong_positions(psrs)
    return psrs


def chosen_pulsars(psrs: list[Pulsar], choice: Choice, source: object) -> list[Pulsar]:
    """Those of the pulsars that were chosen by name. `source` names their array in an error."""
    names = choice.names([psr.name for psr in psrs], source)
    return [psr for psr in psrs if psr.name in names]


def is_release(path: Path, choice: Choice) -> bool:
    """Whether `load_array` reads par and tim files from this path."""
    if path.is_dir() and _pulsar_files_in(path, choice):
        return False
    return bool(par_files(path))


def pulsar_files(path: Path, choice: Choice) -> list[Path]:
    """The Feather or HDF5 files that `load_array` reads from this path."""
    files = _pulsar_files_in(path, choice) if path.is_dir() else choice.files([path])
    if files:
        return files
    if choice.match is not None:
        raise MissingFileError(f"No pulsar's file at {path} matches {choice.match!r}.")
    raise MissingFileError(
        f"{path} holds no .feather file or .par file, and no HDF5 file of a pulsar. To read a "
        "pickle, name the file itself."
    )


def _pulsar_files_in(folder: Path, choice: Choice) -> list[Path]:
    """A folder's Feather files or, if it has none, its HDF5 files."""
    feather_files = choice.files(files_in(folder, [".feather"]))
    if feather_files:
        return feather_files
    hdf5_files = choice.files(files_in(folder, hdf5_pulsar.SUFFIXES))
    # HDF5 files beside par files may well be chains, unless the user chose them.
    return hdf5_files if choice.match or not par_files(folder) else []


def _report_unread_pulsars(files: list[Path], psrs: list[Pulsar]) -> None:
    """Warn if any of these par and HDF5 files is that of a pulsar which was not loaded."""
    name_by_file = {}
    for file in files:
        if file.suffix.lower() == ".par":
            name_by_file[file] = name_in_par(file)
        elif name_in(file):
            name_by_file[file] = name_of_file(file)

    loaded = [psr.name for psr in psrs]
    unread = []
    for file, name in name_by_file.items():
        if not pulsar_names.matching(name, loaded):
            unread.append(str(file))
    if unread:
        warn(
            f"The pulsars of {listing(unread, 4)} are not loaded, because only one kind of file is "
            "read at a time. Choose them with a pattern such as match='*.par' (--match)."
        )


def _report_wrong_positions(psrs: list[Pulsar]) -> None:
    """Warn of a `pos` that is not where the pulsar's timing model puts it."""
    wrong = []
    for psr in psrs:
        directions = vars(psr).get("pos_t")
        if directions is None or directions.shape[1:] != (3,) or not directions[0].any():
            continue
        degrees = np.degrees(np.linalg.norm(directions[0] - psr.pos))
        if degrees > _POSITION_TOLERANCE:
            wrong.append(f"{psr.name} ({degrees:.2f} degrees)")
    if wrong:
        warn(
            f"The position pos differs from pos_t, that of the timing model, for {listing(wrong)}. "
            "Mocks use pos, as enterprise's correlations do. To use the other, call "
            "psr.update_position with its angles."
        )


def _load_pickle(path: Path, choice: Choice) -> list[Pulsar]:
    if choice.match is not None:
        raise InputError(f"match chooses among files, and {path} is one pickle. Use pulsars.")
    limits.check(f"The size of {path} in bytes", path.stat().st_size, limits.MAX_FEATHER_BYTES)
    with path.open("rb") as file:
        try:
            content = pickle.load(file)
        except Exception as error:  # unpickling can raise anything
            raise FileFormatError(f"{path} cannot be unpickled: {error!r}.") from error
    psrs = copy_array([content] if hasattr(content, "toas") else content)
    return chosen_pulsars(psrs, choice, path)
