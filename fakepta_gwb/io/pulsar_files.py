"""Read an array that has one Feather or HDF5 file for each pulsar."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from .. import limits
from ..errors import FakeptaGWBError, FileFormatError, MissingDependencyError, listing
from ..pulsars.pulsar import Pulsar
from . import hdf5_pulsar
from .choosing import Choice, how_to_choose, name_in, raise_failures
from .feather import name_in_feather, read_pulsar
from .shared_arrays import SharedArrays


def read_pulsar_files(files: Sequence[Path], choice: Choice, source: Path) -> list[Pulsar]:
    """Read the chosen pulsars from the files that were found at `source`.

    They come in the order in which they were saved. Those of other packages come last.
    """
    limits.check(f"The number of pulsar files in {source}", len(files), limits.MAX_PULSARS)
    files_by_name = defaultdict(list)
    for file in files:
        files_by_name[name_of_file(file)].append(file)
    chosen = choice.names(files_by_name, source)
    names = [name for name in files_by_name if name in chosen]

    shared = SharedArrays(files[0].parent)
    numbered = []
    failures: dict[str, FakeptaGWBError] = {}
    for name in names:
        try:
            psr, index = _read_one(name, files_by_name[name], shared)
            numbered.append((limits.MAX_PULSARS if index is None else index, psr))
        except MissingDependencyError:
            raise
        except FakeptaGWBError as error:
            failures[name] = error
    raise_failures(failures, names)

    numbered.sort(key=lambda pair: pair[0])
    return [psr for _, psr in numbered]


def name_of_file(file: Path) -> str:
    """The name of a file's pulsar. If the file cannot be read, its own name has to serve."""
    with contextlib.suppress(FakeptaGWBError):
        return hdf5_pulsar.name_in_hdf5(file) if _is_hdf5(file) else name_in_feather(file)
    return name_in(file) or file.stem


def _is_hdf5(file: Path) -> bool:
    return file.suffix.lower() in hdf5_pulsar.SUFFIXES


def _read_one(name: str, files: list[Path], shared: SharedArrays) -> tuple[Pulsar, int | None]:
    """Read a pulsar, and its position in its array if the file states one."""
    if len(files) > 1:
        raise FileFormatError(
            f"Duplicate pulsar names: {listing(map(str, files), 4)} all hold {name}. "
            f"{how_to_choose(files)}"
        )
    (file,) = files
    if _is_hdf5(file):
        return hdf5_pulsar.read_hdf5_pulsar(file), None
    return read_pulsar(file, shared)
