"""A user's HEALPix map, brought to RING order and equatorial coordinates."""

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

_FITS_SUFFIXES = tuple(end + gz for end in (".fits", ".fit", ".fts") for gz in ("", ".gz"))
_FRAMES = {
    **dict.fromkeys(("", "C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS", "FK5"), "C"),
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "G"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "E"),
}
_STOKES = {"i": "I", "intensity": "I", "v": "V", "circular": "V"}
_PIXEL_NAMES = ("", "pix", "pixel", "ipix", "index")
_KEYWORD = re.compile(r"""(?i)\b(ORDERING|COORDSYS) {0,9}[=:] {0,9}['"]?(\w+)""")
_OTHER_CONVENTION = re.compile(r"(?i)\b(?:nest(?:ed)?\b(?! ?= ?false)|galactic|ecliptic)")
_FINE_NSIDE = 128  # coarser maps are rotated at up to this resolution, so no pixel loses its power


def read_sky_map(path: PathLike) -> SkyMap:
    """Dimensionless I, or I and V, from a HEALPix FITS file, a .npy file or a text table.

    The keywords ORDERING and COORDSYS are followed; without them a map is RING and equatorial.
    Pixels that are UNSEEN become 0, with a warning.
    """
    source = user_path(path)
    is_binary = source.name.lower().endswith((*_FITS_SUFFIXES, ".npy"))
    maps, keywords = _read_binary(source) if is_binary else _read_text(TextFile(source))
    maps = maps.T if maps.ndim == 2 and maps.shape[1] <= 2 else maps
    if maps.ndim != 2 or not 1 <= len(maps) <= 2:
        raise FileFormatError(f"{path} holds {len(maps)} maps; give I alone, or I and V.")
    import healpy

    unseen = healpy.mask_bad(maps)
    unseen |= unseen[0]
    maps = np.where(unseen, 0.0, maps)
    try:
        if unseen[0].all():
            raise InputError("Every pixel is UNSEEN.")
        with np.errstate(all="ignore"):  # SkyMap refuses what overflows
            SkyMap(*maps)  # so that a complaint names the pixel as the file numbers it
            maps = _in_ring_order(maps, keywords.get("ORDERING", ""))
            sky = SkyMap(*_in_equatorial_frame(maps, keywords.get("COORDSYS", "")))
    except ValueError as error:
        raise FileFormatError(f"{path}: {error}") from error
    if count := unseen.any(axis=0).sum():
        warn(f"{path}: {count} of {maps.shape[1]} pixels are UNSEEN, and are taken as 0.")
    return sky


def _read_binary(source: Path) -> tuple[Floats, dict[str, str]]:
    if not source.is_file():
        raise MissingFileError(f"{source} does not exist.")
    import healpy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if source.suffix.lower() == ".npy":
                maps, cards = np.load(source), []
            else:
                maps, cards = healpy.read_map(source, None, dtype=float, nest=None, h=True)
            maps = np.atleast_2d(maps).astype(float, casting="same_kind")
    except Exception as error:  # NumPy, Astropy and healpy raise many kinds for a damaged file
        reason = " ".join(str(error).split())
        raise FileFormatError(f"{source} is no readable sky map: {reason}") from error
    return maps, {key: str(value).strip().upper() for key, value in cards}


def _read_text(file: TextFile) -> tuple[Floats, dict[str, str]]:
    def names_maps(cells: list[str]) -> bool:
        return all(heading_key(cell) in _STOKES for cell in cells)

    table = NumericTable(file, is_header=names_maps)
    columns = list(range(table.width))
    if header := next(
        (row for row in reversed(table.titles) if _names_intensity(row, table)), None
    ):
        names = [_STOKES.get(heading_key(cell)) for cell in header.cells]
        others = [i for i, name in enumerate(names) if not name and not table.holds_text(i)]
        if all(heading_key(header.cells[i]) in _PIXEL_NAMES for i in others):
            columns = [names.index(name) for name in "IV" if name in names]
            _check_pixel_order(table, others[:1])
    keywords = {key.upper(): value.upper() for key, value in _KEYWORD.findall(file.text)}
    for word in dict.fromkeys(map(str.lower, _OTHER_CONVENTION.findall(file.text))):
        key = "ORDERING" if word.startswith("nest") else "COORDSYS"
        if key not in keywords:
            cause = (
                f"the file mentions {word!r}, but is read as RING and equatorial. State its "
                f"{key} in a comment, such as '# {key} = {word.upper()}'"
            )
            warn(file.remark(None, cause))
    return table.numbers(columns).T, keywords


def _names_intensity(row: Row, table: NumericTable) -> bool:
    names = [_STOKES.get(heading_key(cell)) for cell in row.cells]
    return len(names) == table.width and names.count("I") == 1 and names.count("V") <= 1


def _check_pixel_order(table: NumericTable, index_columns: list[int]) -> None:
    for column in index_columns:
        for pixel, row in enumerate(table.body):
            if row.cells[column : column + 1] != [str(pixel)]:
                raise table.file.error(row.line, f"pixel {pixel} belongs here; list all, from 0")


def _in_ring_order(maps: Floats, ordering: str) -> Floats:
    import healpy

    if ordering in ("", "RING"):
        return maps
    if ordering not in ("NEST", "NESTED"):
        raise InputError(f"ORDERING is {ordering[:20]!r}; it must be RING or NESTED.")
    if not healpy.isnsideok(healpy.npix2nside(maps.shape[1]), nest=True):
        raise InputError("A NESTED map needs an nside that is a power of 2.")
    return np.array([healpy.reorder(one, n2r=True) for one in maps])


def _in_equatorial_frame(maps: Floats, coordsys: str) -> Floats:
    """Rotated in pixel space, where positive weights keep |V| <= I; harmonics would ring."""
    import healpy

    if coordsys not in _FRAMES:
        raise InputError(f"COORDSYS is {coordsys[:20]!r}; it must be C, G or E.")
    if _FRAMES[coordsys] == "C" or not maps.any():
        return maps
    nside = healpy.npix2nside(maps.shape[1])
    can_refine = healpy.isnsideok(nside, nest=True)
    fine = max(nside, min(8 * nside, _FINE_NSIDE)) if can_refine else nside
    rotator = healpy.Rotator(coord=[_FRAMES[coordsys], "C"])

    def rotate(one: Floats) -> Floats:  # one at a time, or healpy takes a pair for Q and U
        if fine == nside:
            return rotator.rotate_map_pixel(one)
        return healpy.ud_grade(rotator.rotate_map_pixel(healpy.ud_grade(one, fine)), nside)

    turned = np.array([rotate(one) for one in maps])
    turned *= maps[0].mean() / turned[0].mean()
    turned[0] = np.maximum(turned[0], 0)  # against rounding
    turned[1:] = np.clip(turned[1:], -turned[0], turned[0])
    return turned
