"""`save_array` and `load_array`: an array as a folder of Feather files, or of par and tim files."""

import json
import pickle as pickling
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .. import _checks, limits
from ..errors import FileFormatError, InputError, MissingFileError
from ..noise.conventions import Conventions, checked
from ..protocols import PulsarLike
from ..pulsars import white_injection
from ..pulsars.copying import copy_array, copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..sampling.observations import check_unique, pulsar_list
from . import plain
from .atomic import ReplacementRule, is_unfinished, new_folder, recover
from .binary_table import BINARY_FILE, write_binaries
from .feather import read_pulsar, write_pulsar
from .partim.pairing import holds_par_files
from .partim.release import read_release
from .partim.writing import is_own_file, write_files
from .paths import PathLike, user_path
from .shared_arrays import SHARED_FILE, SharedArrays

NOISE_FILE, PICKLE_FILE, RUN_FILE, PICTURE_FILE = (
    "noisedict.json",
    "pulsars.pkl",
    "run.toml",
    "overview.png",
)
FORECAST_FILES = ("forecast.csv", "forecast.png")
FORMATS = ("feather", "partim")
RUN_HEADING = "# Pass this file to --config to repeat the run."


def save_array(
    psrs: Iterable[PulsarLike],
    path: PathLike,
    *,
    overwrite: bool = False,
    pickle: bool = False,
    format: str = "feather",
) -> Path:
    """Write `<name>.feather` for each pulsar, and `noisedict.json`, to a new or empty folder.

    The folder appears whole or not at all. Rows are in time order, and times in seconds.

    Args:
        psrs: Any pulsars that `copy_array` takes.
        path: The folder, which is returned.
        overwrite: Replace an array that this package saved there. A folder with anything else in
            it, real data included, is still refused.
        pickle: Also write the pulsars to `pulsars.pkl`.
        format: "partim" writes `<name>.par` and `<name>.tim` in the place of each Feather file.
            PINT finds the pulsar's residuals in them.
    """
    psrs = pulsar_list(psrs)
    pickle = _checks.switch("pickle", pickle)
    with new_folder(path, replacement_rule(overwrite)) as folder:
        write_array(psrs, folder, pickle, format)
    return Path(path)


def load_array(
    path: PathLike,
    *,
    clock_dir: PathLike | None = None,
    conventions: Conventions = "auto",
    progress: bool = False,
) -> list[Pulsar]:
    """The pulsars in a folder or in one file, mock or real. Times are in seconds.

    The files are Feather files, or else par and tim files, which PINT times. A pickle is read only
    from a path that names it, because loading one runs the code in it.

    Args:
        path: The folder, or a Feather, par or pickle file.
        clock_dir: For par and tim files, a folder of clock files. With it, nothing is downloaded.
        conventions: What their noise lines mean, as for `read_noise`.
        progress: Show a bar on a terminal while they are timed.
    """
    source = user_path(path)
    progress = _checks.switch("progress", progress)
    recover(source)
    if not source.exists():
        raise MissingFileError(f"{path} does not exist.")
    if source.is_file() and source.suffix.lower() in (".pkl", ".pickle"):
        return _load_pickle(source)
    if source.is_dir() and is_unfinished(source):
        raise FileFormatError(f"{path} was left by a run that did not finish. Delete it.")
    if is_release(source):
        return read_release(source, clock_dir, checked(conventions), progress)
    files = feather_files(source) if source.is_dir() else [source]
    if not files:
        raise MissingFileError(
            f"{path} holds no .feather file or .par file. To read a pickle, name the file itself."
        )
    limits.check(f"The number of Feather files in {path}", len(files), limits.MAX_PULSARS)
    shared = SharedArrays(files[0].parent)
    loaded = [read_pulsar(file, shared) for file in files]
    loaded.sort(key=lambda item: limits.MAX_PULSARS if item[1] is None else item[1])
    check_unique(psr.name for psr, _ in loaded)
    return [psr for psr, _ in loaded]


def is_release(path: Path) -> bool:
    """Whether `load_array` reads par and tim files from this path."""
    return not (path.is_dir() and feather_files(path)) and holds_par_files(path)


def feather_files(folder: Path) -> list[Path]:
    # Hidden ones are the side files that macOS leaves on shared disks.
    entries = (entry for entry in sorted(folder.iterdir()) if not entry.name.startswith("."))
    return [entry for entry in entries if entry.suffix.lower() == ".feather" and entry.is_file()]


def write_array(
    psrs: Sequence[PulsarLike], folder: Path, pickle: bool = False, format: str = "feather"
) -> None:
    _checks.choice("format", format, FORMATS)
    names = [_file_stem(str(psr.name)) for psr in psrs]
    if len({name.lower() for name in names}) < len(names):
        raise InputError(
            "Two pulsar names differ only in case, which some disks cannot tell apart."
        )
    merged = (write_files if format == "partim" else _write_feather_files)(psrs, names, folder)
    write_binaries(psrs, folder)
    values = {key: value for key, value in merged.items() if value is not None}
    (folder / NOISE_FILE).write_text(
        json.dumps(values, indent=2, default=_as_plain) + "\n", "ascii"
    )
    if pickle:
        try:
            (folder / PICKLE_FILE).write_bytes(pickling.dumps(copy_array(psrs)))
        except (pickling.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"The pulsars cannot be pickled: {error}.") from error


def _as_plain(value: Any) -> Any:
    return plain.encode(value, tag_arrays=False)


def _write_feather_files(
    given: Sequence[PulsarLike], stems: Sequence[str], folder: Path
) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    psrs, shared = [copy_pulsar(psr, share=True) for psr in given], SharedArrays(folder)
    for index, (psr, stem) in enumerate(zip(psrs, stems, strict=True)):
        merged |= write_pulsar(psr, folder / f"{stem}.feather", index, shared)
    shared.write()
    white_injection.report_lost_values(psrs)
    white_injection.report_absent_ecorr(psrs)
    white_injection.report_missed_ecorr(psrs)
    return merged


def replacement_rule(overwrite: bool) -> ReplacementRule | None:
    return _foreign_entries if _checks.switch("overwrite", overwrite) else None


def _is_own_feather(file: Path) -> bool:
    try:
        return read_pulsar(file, None)[1] is not None
    except FileFormatError:
        return False


def _is_own_run_file(file: Path) -> bool:
    with file.open("rb") as opened:
        return RUN_HEADING.encode() in opened.readline(200)


# What a saved folder may hold, by pattern. A kind that bears this package's mark has a test for it.
# The others have names that anyone might use, and count only beside a file that is marked.
_MARKED_KINDS: dict[str, Callable[[Path], bool]] = {
    "*.feather": _is_own_feather,
    "*.par": is_own_file,
    "*.tim": is_own_file,
    RUN_FILE: _is_own_run_file,
}
_UNMARKED_KINDS = (
    NOISE_FILE,
    PICKLE_FILE,
    PICTURE_FILE,
    SHARED_FILE,
    BINARY_FILE,
    *FORECAST_FILES,
    ".DS_Store",
)


def _foreign_entries(entries: list[Path]) -> list[Path]:
    files = [entry for entry in entries if entry.is_file()]
    own = {f for f in files for kind, test in _MARKED_KINDS.items() if f.match(kind) and test(f)}
    # A run.toml alone may be a copy that someone keeps with their inputs.
    is_forecast = own and {file.name for file in files}.issuperset(FORECAST_FILES)
    if not is_forecast and not any(file.name != RUN_FILE for file in own):
        return [entry for entry in entries if entry.name != ".DS_Store"]
    own |= {file for file in files if any(map(file.match, _UNMARKED_KINDS))}
    return [entry for entry in entries if entry not in own]


def _file_stem(name: str) -> str:
    """Percent-encoded, so that no name leads out of the folder or hides its file."""
    encoded = quote(name, safe="+")
    if not encoded or len(encoded) > 200:
        raise InputError(f"The pulsar name {name!r} is empty or too long for a file name.")
    return "%2E" + encoded[1:] if encoded.startswith(".") else encoded


def _load_pickle(path: Path) -> list[Pulsar]:
    limits.check(f"The size of {path} in bytes", path.stat().st_size, limits.MAX_FEATHER_BYTES)
    with path.open("rb") as file:
        try:
            content = pickling.load(file)
        except Exception as error:  # unpickling can raise anything
            raise FileFormatError(f"{path} cannot be unpickled: {error!r}.") from error
    return copy_array([content] if hasattr(content, "toas") else content)
