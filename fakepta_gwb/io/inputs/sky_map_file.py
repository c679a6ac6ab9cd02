"""Read a user's HEALPix map, and bring it to RING order and equatorial coordinates."""

import re
import warnings
from pathlib import Path

import numpy as np

from ..._checks import Floats
from ...errors import FileFormatError, InputError, MissingFileError, warn
from ...model.sky_map import SkyMap
from ..paths import PathLike, user_path
from ..tables.columns import NumericTable
from ..tables.rows import Row, heading_key
from ..tables.text import TextFile

_BINARY_SUFFIXES = (".fits", ".fits.gz", ".fit", ".fit.gz", ".fts", ".fts.gz", ".npy")
# Each value of COORDSYS, with healpy's letter for that frame.
_FRAMES = {
    **dict.fromkeys(("", "C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS", "FK5"), "C"),
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "G"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "E"),
}
_STOKES = {"i": "I", "intensity": "I", "v": "V", "circular": "V"}
_PIXEL_HEADINGS = ("", "pix", "pixel", "ipix", "index")
_KEYWORD = re.compile(r"""(?i)\b(ORDERING|COORDSYS) {0,9}[=:] {0,9}['"]?(\w+)""")
# Words that suggest that a map is not RING, or not equatorial.
_OTHER_CONVENTION = re.compile(r"(?i)\b(?:nest(?:ed)?\b(?! ?= ?false)|galactic|ecliptic)")
_FINE_NSIDE = 128  # coarser maps are rotated at up to this resolution, so no pixel loses its power


def read_sky_map(path: PathLike) -> SkyMap:
    """Read a HEALPix map of the background's intensity I, and perhaps its circular polarization V.

    The keywords ORDERING and COORDSYS are followed. They come from the FITS header, or from
    comments such as `# COORDSYS = G`. Without them a map is RING and equatorial. Pixels that are
    UNSEEN become 0, with a warning.

    Args:
        path: A HEALPix FITS file, a .npy file, or a text table with a row for each pixel. It holds
            I alone, or I and V. Both are dimensionless, and an isotropic sky has I = 1.

    Returns:
        A `SkyMap` in RING order and equatorial coordinates, at the file's nside. Each of its maps
        has shape (12 nside^2,).

    Examples:
        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> np.save("sky.npy", np.linspace(0.5, 1.5, 48))
        >>> sky = fg.read_sky_map("sky.npy")
        >>> sky.intensity.shape
        (48,)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3, orf=sky)
    """
    source = user_path(path)
    if source.name.lower().endswith(_BINARY_SUFFIXES):
        maps, keywords = _read_binary(source)
    else:
        maps, keywords = _read_text(TextFile(source))
    if maps.ndim == 2 and maps.shape[1] <= 2:  # the file has a column for each map
        maps = maps.T
    if maps.ndim != 2 or not 1 <= len(maps) <= 2:
        raise FileFormatError(f"{path} holds {len(maps)} maps; give I alone, or I and V.")
    import healpy

    unseen = healpy.mask_bad(maps)
    unseen |= unseen[0]  # where I is unseen, V must be 0 too
    maps = np.where(unseen, 0.0, maps)

    try:
        if unseen[0].all():
            raise InputError("Every pixel is UNSEEN.")
        with np.errstate(all="ignore"):  # SkyMap refuses what overflows
            SkyMap(*maps)  # check now, so that a message names the pixel as the file numbers it
            maps = _in_ring_order(maps, keywords.get("ORDERING", ""))
            maps = _in_equatorial_frame(maps, keywords.get("COORDSYS", ""))
            sky = SkyMap(*maps)
    except ValueError as error:
        raise FileFormatError(f"{path}: {error}") from error

    n_unseen = unseen.any(axis=0).sum()
    if n_unseen:
        warn(f"{path}: {n_unseen} of {maps.shape[1]} pixels are UNSEEN, and are taken as 0.")
    return sky


def _read_binary(source: Path) -> tuple[Floats, dict[str, str]]:
    """The maps in a FITS or .npy file, and the keywords of its header."""
    if not source.is_file():
        raise MissingFileError(f"{source} does not exist.")
    import healpy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if source.suffix.lower() == ".npy":
                maps = np.load(source)
                header = []
            else:
                maps, header = healpy.read_map(source, field=None, dtype=float, nest=None, h=True)
            maps = np.atleast_2d(maps).astype(float, casting="same_kind")
    except Exception as error:  # NumPy, Astropy and healpy raise many kinds for a damaged file
        reason = " ".join(str(error).split())
        raise FileFormatError(f"{source} is no readable sky map: {reason}") from error
    return maps, {key: str(value).strip().upper() for key, value in header}


def _read_text(file: TextFile) -> tuple[Floats, dict[str, str]]:
    """The maps in a text table, with shape (maps, pixels), and the keywords in its comments."""
    table = NumericTable(file, is_header=_names_only_maps)
    columns = _map_columns(table)
    keywords = {key.upper(): value.upper() for key, value in _KEYWORD.findall(file.text)}
    _report_unstated_conventions(file, keywords)
    return table.numbers(columns).T, keywords


def _names_only_maps(cells: list[str]) -> bool:
    return all(heading_key(cell) in _STOKES for cell in cells)


def _map_columns(table: NumericTable) -> list[int]:
    """The indices of the columns of I and V, or of all columns if no header picks those out."""
    all_columns = list(range(table.width))
    headers = (row for row in reversed(table.titles) if _names_intensity(row, table.width))
    header = next(headers, None)
    if header is None:
        return all_columns

    # Any other column of numbers must be the pixel's index.
    stokes = _stokes_parameters(header)
    others = [index for index in all_columns if not stokes[index] and not table.holds_text(index)]
    if any(heading_key(header.cells[index]) not in _PIXEL_HEADINGS for index in others):
        return all_columns
    if others:
        _check_pixel_order(table, others[0])
    return [stokes.index(name) for name in ("I", "V") if name in stokes]


def _stokes_parameters(row: Row) -> list[str | None]:
    """For each cell of a row, "I" or "V" if it names that map, and otherwise None."""
    return [_STOKES.get(heading_key(cell)) for cell in row.cells]


def _names_intensity(row: Row, width: int) -> bool:
    stokes = _stokes_parameters(row)
    return len(stokes) == width and stokes.count("I") == 1 and stokes.count("V") <= 1


def _check_pixel_order(table: NumericTable, index_column: int) -> None:
    for pixel, row in enumerate(table.body):
        if row.cell(index_column) != str(pixel):
            raise table.file.error(row.line, f"pixel {pixel} belongs here; list all, from 0")


def _report_unstated_conventions(file: TextFile, keywords: dict[str, str]) -> None:
    """Warn if the text mentions another ordering or frame, but no keyword states it."""
    words = [word.lower() for word in _OTHER_CONVENTION.findall(file.text)]
    for word in dict.fromkeys(words):
        key = "ORDERING" if word.startswith("nest") else "COORDSYS"
        if key not in keywords:
            cause = (
                f"the file mentions {word!r}, but is read as RING and equatorial. State its "
                f"{key} in a comment, such as '# {key} = {word.upper()}'"
            )
            warn(file.remark(None, cause))


def _in_ring_order(maps: Floats, ordering: str) -> Floats:
    import healpy

    if ordering in ("", "RING"):
        return maps
    if ordering not in ("NEST", "NESTED"):
        raise InputError(f"ORDERING is {ordering[:20]!r}; it must be RING or NESTED.")
    nside = healpy.npix2nside(maps.shape[1])
    if not healpy.isnsideok(nside, nest=True):
        raise InputError("A NESTED map needs an nside that is a power of 2.")
    return np.array([healpy.reorder(one_map, n2r=True) for one_map in maps])


def _in_equatorial_frame(maps: Floats, coordsys: str) -> Floats:
    """The maps rotated to equatorial coordinates, with the same mean intensity.

    The rotation interpolates between pixels, with positive weights that keep |V| <= I. A rotation
    of spherical harmonics would leave ripples around sharp features.
    """
    import healpy

    if coordsys not in _FRAMES:
        raise InputError(f"COORDSYS is {coordsys[:20]!r}; it must be C, G or E.")
    frame = _FRAMES[coordsys]
    if frame == "C" or not maps.any():
        return maps

    nside = healpy.npix2nside(maps.shape[1])
    fine_nside = nside
    if healpy.isnsideok(nside, nest=True):  # only a power of 2 can be refined
        fine_nside = max(nside, min(8 * nside, _FINE_NSIDE))
    rotator = healpy.Rotator(coord=[frame, "C"])

    def rotate(one_map: Floats) -> Floats:
        if fine_nside == nside:
            return rotator.rotate_map_pixel(one_map)
        fine_map = healpy.ud_grade(one_map, fine_nside)
        return healpy.ud_grade(rotator.rotate_map_pixel(fine_map), nside)

    # Rotate one map at a time, since healpy would take a pair for Stokes Q and U.
    rotated = np.array([rotate(one_map) for one_map in maps])
    rotated *= maps[0].mean() / rotated[0].mean()

    # Rounding may have broken I >= 0 or |V| <= I.
    rotated[0] = np.maximum(rotated[0], 0)
    rotated[1:] = np.clip(rotated[1:], -rotated[0], rotated[0])
    return rotated
