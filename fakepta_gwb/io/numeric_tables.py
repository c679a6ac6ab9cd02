"""Tables of numbers: a spectrum, parameter values or a sky map."""

import re
from collections.abc import Collection

import numpy as np

from .._checks import Floats
from ..errors import FileFormatError, MissingFileError, warn
from ..model.sky_map import SkyMap
from .paths import PathLike, user_path
from .spectrum_headings import spectrum_layout
from .tables import Row, heading, split_rows
from .text import Numbers, TextFile, is_number

_FAINTEST_PSD = 1e-11  # s^2/Hz, the white noise of 2 ns TOAs every two weeks


def read_spectrum(path: PathLike) -> tuple[Floats, Floats]:
    """(f_psd, custom_psd) from a two-column text table: frequency in Hz, PSD in s^2/Hz.

    Rows may come in any order. A heading such as `f (nHz)` changes the frequency's unit.
    """
    file = TextFile(path)
    titles, body, table = _read_numbers(file, 2)
    swapped, unit = spectrum_layout(file, titles)
    table = (table[:, ::-1] if swapped else table) * [unit, 1.0]
    seen = set()
    for row, (f, psd) in zip(body, table, strict=True):
        if not 1e-13 <= f <= 1e-2:
            raise file.error(
                row.line,
                f"{f:g} Hz is no timing-array frequency. The first column is f in Hz; for "
                "nanohertz, head it f_nHz",
            )
        if psd < 0:
            raise file.error(row.line, f"the PSD is {psd:g}, and cannot be negative")
        if f in seen:
            raise file.error(row.line, f"the frequency {f:g} Hz comes twice")
        seen.add(f)
    if len(table) < 2:
        raise file.error(body[0].line, "a spectrum needs at least two rows")
    f, psd = table[np.argsort(table[:, 0])].T
    if 0 < psd.max() < _FAINTEST_PSD:
        cause = (
            f"the PSD is at most {psd.max():.3g} s^2/Hz, far below any array's noise. If the "
            "column is a strain h_c, convert it: the PSD is h_c^2 / (12 pi^2 f^3)"
        )
        warn(file.remark(body[0].line, cause))
    return f.copy(), psd.copy()


def read_parameters(path: PathLike) -> dict[str, Floats]:
    """The columns log10_A and gamma, in either order, of a table with one row a realisation."""
    file = TextFile(path)
    known = {"log10a": "log10_A", "gamma": "gamma"}
    titles, body, table = _read_numbers(file, None, known)
    headers = [[known.get(heading(cell), "") for cell in row.cells] for row in titles]
    names = next((cells for cells in reversed(headers) if any(cells)), [])
    below = titles[len(headers) - headers[::-1].index(names) :] if names else []
    for row in below:
        if not row.commented:
            raise file.error(row.line, f"{row.cells[0]!r} is no number")
    if "" in names or len(set(names)) != len(names) or len(names) != table.shape[1]:
        cause = "a header above the numbers must name them: log10_A, gamma or both"
        raise file.error(body[0].line, cause)
    return dict(zip(names, table.T, strict=True))


def read_sky_map(path: PathLike) -> SkyMap:
    """Dimensionless I, or I and V, from a HEALPix FITS file or a RING-ordered .npy or text file."""
    source = user_path(path)
    name = source.name.lower()
    if not name.endswith((".fits", ".fits.gz", ".fit", ".npy")):
        maps = _read_numbers(TextFile(source), None, ("i", "v"))[2].T
    elif not source.is_file():
        raise MissingFileError(f"{path} does not exist.")
    else:
        import healpy

        try:
            is_array = name.endswith(".npy")
            maps = np.atleast_2d(np.load(source) if is_array else healpy.read_map(source, None))
        except (OSError, ValueError, EOFError, IndexError) as error:
            raise FileFormatError(f"{path} is no readable sky map: {error}") from error
    maps = maps.T if maps.ndim == 2 and maps.shape[1] <= 2 else maps
    if maps.ndim != 2 or len(maps) > 2:
        raise FileFormatError(f"{path} holds {len(maps)} maps; give I alone, or I and V.")
    try:
        return SkyMap(*maps)
    except ValueError as error:
        raise FileFormatError(f"{path}: {error}") from error


def _read_numbers(
    file: TextFile, width: int | None, names: Collection[str] = ()
) -> tuple[list[Row], list[Row], Floats]:
    """The lines above the numbers, the rows of numbers, and their values."""

    def fits(cells: list[str]) -> bool:
        if len(cells) > 1 and all(heading(cell) in names for cell in cells):
            return True  # a header of known `names` settles what a comma means
        return len(cells) == (width or len(cells) or 1) and all(map(is_number, cells))

    rows = split_rows(file, fits)
    # A line that opens like a number is data, however broken: it must not pass for a title.
    opening = re.compile(
        r"[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d*)?(?![\w-]| +[A-Za-z]{2})|nan$|inf$", re.I
    )
    data = [row for row in rows if not row.commented and any(map(opening.match, row.cells[:1]))]
    if not data:
        raise file.error(rows[0].line, "there is no row of numbers")
    body = [row for row in rows if row.line >= data[0].line and not row.commented]
    titles = [row for row in rows if row.line < data[0].line]
    width = width or len(body[0].cells)
    for title in titles:
        if not title.commented and len(title.cells) == width and any(map(is_number, title.cells)):
            body.insert(0, title)  # a broken first row, to be reported below
    numbers = Numbers(file, [cell for row in body for cell in row.cells])
    for row in body:
        if len(row.cells) != width:
            raise file.error(
                row.line,
                f"the row has {len(row.cells)} cells where {width} belong. With decimal commas, "
                "separate the columns by semicolons or tabs",
            )
    table = [[numbers.read(cell, row.line, "a value") for cell in row.cells] for row in body]
    return titles, body, np.array(table)
