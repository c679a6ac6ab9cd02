"""`save_array`: an array as a folder of Feather files, or of par and tim files."""

import json
import pickle as pickling
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .. import _checks
from ..errors import FileFormatError, InputError
from ..protocols import PulsarLike
from ..pulsars import white_injection
from ..pulsars.copying import copy_array, copy_pulsar
from ..sampling.observations import pulsar_list
from . import plain
from .atomic import ReplacementRule, new_folder
from .binary_table import BINARY_FILE, write_binaries
from .feather import read_pulsar, write_pulsar
from .partim.forms import Sites
from .partim.writing import is_own_file, write_files
from .paths import PathLike
from .shared_arrays import SHARED_FILE, SharedArrays

NOISE_FILE = "noisedict.json"
PICKLE_FILE = "pulsars.pkl"
RUN_FILE = "run.toml"
PICTURE_FILE = "overview.png"
FORECAST_FILES = ("forecast.csv", "forecast.png")
SENSITIVITY_FILE = "sensitivity.csv"
FORMATS = ("feather", "partim")
RUN_HEADING = "# Pass this file to --config to repeat the run."


def save_array(
    psrs: Iterable[PulsarLike],
    path: PathLike,
    *,
    overwrite: bool = False,
    pickle: bool = False,
    format: str = "feather",
    site: str | None = None,
    clock_dir: PathLike | None = None,
) -> Path:
    """Save an array of pulsars as a folder, which `load_array` reads back.

    The folder gets `<name>.feather` for each pulsar, which enterprise and discovery also read, and
    `noisedict.json` with all the noise values. Any resolved binaries are listed in `binaries.csv`.
    Rows are in time order, and times in Feather files are in seconds. The folder appears whole or
    not at all, even if the program is killed.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        path: The folder to write. It must be new or empty, unless `overwrite` is True. Missing
            parent folders are made.
        overwrite: Whether to replace an array that this package saved there. A folder with anything
            else in it, real data included, is still refused.
        pickle: Whether to also write the list of pulsars to `pulsars.pkl`.
        format: "feather" (the default) or "partim". "partim" writes `<name>.par` and `<name>.tim`
            instead of each Feather file, such that PINT and TEMPO2 find the pulsar's residuals in
            them. A pulsar that came from such files keeps its timing model and its sites.
        site: For "partim", where the other pulsars are observed: "geocentre", or any observatory
            that PINT knows, such as "parkes". Their position, spin and DM can then be fitted. This
            needs the `pint` extra. By default they are at the barycentre, which needs no PINT.
        clock_dir: For "partim", a folder of clock files, as for `load_array`. It serves `site`, and
            is needed for a pulsar from par and tim files that has been extended.

    Returns:
        The folder, as a `Path`.

    Raises:
        OutputExistsError: If `path` is a file, or a folder with contents that may not be replaced.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(2, cadence=60, rng=1)
        >>> folder = fg.save_array(psrs, "mock")
        >>> sorted(file.suffix for file in folder.iterdir())
        ['.feather', '.feather', '.json']

        Replace those files by par and tim files:

        >>> folder = fg.save_array(psrs, "mock", format="partim", overwrite=True)
        >>> sorted(file.suffix for file in folder.iterdir())
        ['.json', '.par', '.par', '.tim', '.tim']
    """
    psrs = pulsar_list(psrs)
    pickle = _checks.switch("pickle", pickle)
    sites = sites_for(format, site, clock_dir)
    with new_folder(path, replacement_rule(overwrite)) as folder:
        write_array(psrs, folder, pickle, sites)
    return Path(path)


def sites_for(
    format: str, site: str | None = None, clock_dir: PathLike | None = None
) -> Sites | None:
    """Check these arguments of `save_array`. The result is None for Feather files."""
    if _checks.choice("format", format, FORMATS) == "partim":
        return Sites.of(site, clock_dir)
    if site is not None or clock_dir is not None:
        raise InputError("site and clock_dir are for format='partim' (--format partim).")
    return None


def write_array(
    psrs: Sequence[PulsarLike], folder: Path, pickle: bool = False, sites: Sites | None = None
) -> None:
    """Write the files of `save_array` straight into a folder that already exists.

    They are par and tim files if `sites` is given, and otherwise Feather files.
    """
    stems = [_file_stem(str(psr.name)) for psr in psrs]
    if len({stem.lower() for stem in stems}) < len(stems):
        raise InputError(
            "Two pulsar names differ only in case, which some disks cannot tell apart."
        )

    if sites is not None:
        noisedict = write_files(psrs, stems, folder, sites)
    else:
        noisedict = _write_feather_files(psrs, stems, folder)
    write_binaries(psrs, folder)
    _write_noisedict(noisedict, folder / NOISE_FILE)
    if pickle:
        _write_pickle(psrs, folder / PICKLE_FILE)


def _write_feather_files(
    psrs: Sequence[PulsarLike], stems: Sequence[str], folder: Path
) -> dict[str, Any]:
    """Write `<stem>.feather` for each pulsar, and return the array's noise dictionary."""
    copies = [copy_pulsar(psr, share=True) for psr in psrs]
    shared = SharedArrays(folder)
    noisedict: dict[str, Any] = {}
    for index, (psr, stem) in enumerate(zip(copies, stems, strict=True)):
        noisedict |= write_pulsar(psr, folder / f"{stem}.feather", index, shared)
    shared.write()

    white_injection.report_lost_values(copies)
    white_injection.report_absent_ecorr(copies)
    white_injection.report_missed_ecorr(copies)
    return noisedict


def _write_noisedict(noisedict: dict[str, Any], path: Path) -> None:
    values = {key: value for key, value in noisedict.items() if value is not None}
    text = json.dumps(values, indent=2, default=partial(plain.encode, tag_arrays=False))
    path.write_text(text + "\n", "ascii")


def _write_pickle(psrs: Sequence[PulsarLike], path: Path) -> None:
    try:
        path.write_bytes(pickling.dumps(copy_array(psrs)))
    except (pickling.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"The pulsars cannot be pickled: {error}.") from error


def replacement_rule(overwrite: bool) -> ReplacementRule | None:
    """The rule for `new_folder`: with `overwrite`, it may replace what this package wrote."""
    return _protected_paths if _checks.switch("overwrite", overwrite) else None


def _is_own_feather(file: Path) -> bool:
    try:
        _, index = read_pulsar(file, None)
    except FileFormatError:
        return False
    return index is not None


def _is_own_run_file(file: Path) -> bool:
    with file.open("rb") as opened:
        return RUN_HEADING.encode() in opened.readline(200)


# Files whose contents show whether this package wrote them, each pattern with its test.
_MARKED_KINDS: dict[str, Callable[[Path], bool]] = {
    "*.feather": _is_own_feather,
    "*.par": is_own_file,
    "*.tim": is_own_file,
    RUN_FILE: _is_own_run_file,
}
# Files with names that anyone might use. They count as this package's only beside a marked file.
_UNMARKED_KINDS = (
    NOISE_FILE,
    PICKLE_FILE,
    PICTURE_FILE,
    SHARED_FILE,
    BINARY_FILE,
    *FORECAST_FILES,
    SENSITIVITY_FILE,
    ".DS_Store",
)


def _is_marked(file: Path) -> bool:
    """Whether the file's contents show that this package wrote it."""
    return any(file.match(pattern) and test(file) for pattern, test in _MARKED_KINDS.items())


def _has_unmarked_name(file: Path) -> bool:
    return any(file.match(pattern) for pattern in _UNMARKED_KINDS)


def _is_own_output(files: list[Path], marked: set[Path]) -> bool:
    """Whether a folder's files are an array or a forecast that this package saved."""
    # A run.toml alone proves nothing: it may be a copy that someone keeps with their inputs.
    is_saved_array = any(file.name != RUN_FILE for file in marked)
    is_forecast = bool(marked) and {file.name for file in files}.issuperset(FORECAST_FILES)
    return is_saved_array or is_forecast


def _protected_paths(contents: list[Path]) -> list[Path]:
    """Those of a folder's contents that this package did not write, and so must not overwrite."""
    files = [path for path in contents if path.is_file()]
    marked = {file for file in files if _is_marked(file)}
    if not _is_own_output(files, marked):
        return [path for path in contents if path.name != ".DS_Store"]

    replaceable = marked | set(filter(_has_unmarked_name, files))
    return [path for path in contents if path not in replaceable]


def _file_stem(name: str) -> str:
    """Percent-encode a pulsar's name, so that its file is neither hidden nor outside the folder."""
    encoded = quote(name, safe="+")
    if not encoded or len(encoded) > 200:
        raise InputError(f"The pulsar name {name!r} is empty or too long for a file name.")
    return "%2E" + encoded[1:] if encoded.startswith(".") else encoded
