"""Read noise dictionaries from JSON, tables, PAL2's files and par files."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ... import pulsar_names
from ...errors import FileFormatError, MissingFileError
from ...noise.conventions import Conventions, stated
from ...noise.conventions import checked as checked_conventions
from ...noise.origins import GIVEN, NoiseValues
from ..paths import PathLike, user_path
from ..tables.formats import split_rows
from ..tables.rows import Row, heading_key, report_commented_rows
from ..tables.text import NumberReader, TextFile, is_number, tidy
from .par_noise import read_par_noise, report_assumed

NOISE_SUFFIXES = (".json", ".txt", ".csv", ".tsv", ".dat", ".par")
_PULSAR_NAME = re.compile(rf"{pulsar_names.PATTERN}(?=[_.]|$)")
# PAL2's names, each with enterprise's. PAL2 writes white noise as "efac-<backend>".
_PAL2_WHITE = {"efac": "efac", "equad": "log10_tnequad", "jitter_q": "log10_ecorr"}
_PAL2_RED = {"RN-Amplitude": "red_noise_log10_A", "RN-spectral-index": "red_noise_gamma"}
# The names in the IPTA's second mock data challenge, whose files have an object for each pulsar.
_NESTED_KEYS = {
    "equad": "log10_tnequad",
    "ecorr": "log10_ecorr",
    "rn_log10_A": "red_noise_log10_A",
    "rn_spec_ind": "red_noise_gamma",
}
_NO_VALUE = ("null", "none")
_KEY_HEADINGS = ("key", "name", "parameter", "param")
_NOISE_WORD = re.compile(r"efac|log10_|gamma|components")
# A JSON string. If it is a key, group 1 is the colon after it.
_JSON_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?')
_LONGEST_INTEGER = 18  # digits
_LARGEST_VALUE = 999  # no noise value reaches 1000, so the comma in 1,234 marks decimals


class _NoiseItem(NamedTuple):
    """A key and its value, with the line that they are on and the value's origin."""

    line: int | None
    key: str
    value: Any
    origin: str = GIVEN


def read_noise(path: PathLike, *, conventions: Conventions = "auto") -> dict[str, Any]:
    """Read a noise dictionary from a file, or from a folder of files.

    A file is JSON, a table of keys and values, one of PAL2's noise files, or a par file. JSON may
    also hold an object for each pulsar, under its name. A key that comes twice with different
    values is an error.

    Args:
        path: The file or folder. In a folder, the files that end in .json, .txt, .csv, .tsv or
            .dat are merged, except for hidden, README and LICENSE files. Its par files are read
            only if it has none of those.
        conventions: How to read the values. With "auto", a par file's lines mean what they do to
            PINT if PINT wrote it, and otherwise what they do to TEMPO2; the values of other files
            are left for `mock_array` to judge. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.

    Returns:
        The values under enterprise's names and in its units: EQUAD and ECORR are log10 of seconds.
        The dictionary remembers which of them it has converted. A plain `dict` made from it does
        not, so pass that on with conventions="as_spelled".

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> _ = Path("noise.json").write_text('{"efac": 1.1, "log10_t2equad": -7.0}')
        >>> noisedict = fg.read_noise("noise.json")
        >>> noisedict
        {'efac': 1.1, 'log10_t2equad': -7.0}
        >>> psrs = fg.mock_array(fg.make_array(2, ntoas=50, rng=1), noisedict=noisedict, rng=1)

        A par file gives EQUAD in microseconds, and its lines get enterprise's names:

        >>> _ = Path("J1909.par").write_text("PSRJ J1909-3744\\nEQUAD -f GUPPI 0.1\\n")
        >>> fg.read_noise("J1909.par")
        {'J1909-3744_GUPPI_efac': 1.0, 'J1909-3744_GUPPI_log10_t2equad': -7.0}
    """
    source = user_path(path)
    conventions = checked_conventions(conventions)
    paths = _noise_files_in(source) if source.is_dir() else [source]

    merged = NoiseValues()
    locations: dict[str, str] = {}
    pulsars_by_program: dict[str, list[str]] = {}
    for file in map(TextFile, paths):
        if file.path.suffix.lower() == ".par":
            noise = read_par_noise(file, conventions)
            items = _par_items(noise.values)
            if noise.assumed:
                pulsars_by_program.setdefault(noise.assumed, []).append(noise.name)
        else:
            items = _with_pulsar_names(file, _read_items(file))
        _merge(file, items, merged, locations)
    if not merged:
        raise FileFormatError(f"{path}: there is no noise value in it.")

    report_assumed(pulsars_by_program)
    psr_names = {key.partition("_")[0] for key in merged}
    return stated(merged, psr_names, conventions)


def _noise_files_in(folder: Path) -> list[Path]:
    """The files to read in a folder. Par files count only if there are no others."""
    files = []
    for path in sorted(folder.iterdir()):
        is_skipped = path.name.lower().startswith((".", "readme", "license"))
        if path.suffix.lower() in NOISE_SUFFIXES and not is_skipped:
            files.append(path)
    if not files:
        raise MissingFileError(f"{folder} holds no noise file ({', '.join(NOISE_SUFFIXES)}).")
    without_par_files = [path for path in files if path.suffix.lower() != ".par"]
    return without_par_files or files


def _par_items(values: NoiseValues) -> list[_NoiseItem]:
    return [_NoiseItem(None, key, value, values.origin(key)) for key, value in values.items()]


def _merge(
    file: TextFile, items: list[_NoiseItem], merged: NoiseValues, locations: dict[str, str]
) -> None:
    """Add a file's items to `merged`, and note in `locations` where each of them was found."""
    for line, key, value, origin in items:
        earlier = merged.get(key)
        if earlier is None:
            merged.put(key, value, origin)
            locations[key] = file.location(line)
        elif value is not None and value != earlier:
            raise FileFormatError(
                f"{file.location(line)}: {key} is {value}, but {earlier} in {locations[key]}. "
                "Keep one."
            )


def _with_pulsar_names(file: TextFile, items: list[_NoiseItem]) -> list[_NoiseItem]:
    """The items under enterprise's keys, where the file leaves its pulsar's name out of some."""
    items = [item for item in items if item.key != "nmodel"]  # a sampler's choice of model
    if any(_is_pal2_key(item.key) for item in items):
        psr_name = _pal2_pulsar_name(file)
        return [_renamed(item, f"{psr_name}_{_from_pal2(item.key)}") for item in items]

    # A bare n_earth, the density of the solar wind, belongs to the file's pulsar if it has one.
    matches = [_PULSAR_NAME.match(item.key) for item in items]
    psr_names = {match[0] for match in matches if match}
    if len(psr_names) != 1:
        return items
    full_key = f"{psr_names.pop()}_n_earth"
    return [_renamed(item, full_key) if item.key == "n_earth" else item for item in items]


def _renamed(item: _NoiseItem, key: str) -> _NoiseItem:
    return _NoiseItem(item.line, key, item.value, item.origin)


def _is_pal2_key(key: str) -> bool:
    kind, dash, _ = key.partition("-")
    return key in _PAL2_RED or (kind in _PAL2_WHITE and dash == "-")


def _pal2_pulsar_name(file: TextFile) -> str:
    """The pulsar of a PAL2 file, which only the file's name gives."""
    match = _PULSAR_NAME.search(file.path.name)
    if match:
        return match[0]
    if file.path.stem.endswith("_noise"):
        return file.path.stem.removesuffix("_noise")
    raise file.error(None, "a PAL2 file names its pulsar only as <pulsar>_noise.txt does")


def _from_pal2(key: str) -> str:
    """enterprise's name for one of PAL2's keys, without the pulsar's name."""
    kind, _, backend = key.partition("-")
    if backend and kind in _PAL2_WHITE:
        return f"{backend}_{_PAL2_WHITE[kind]}"
    return _PAL2_RED.get(key, key)


def _read_items(file: TextFile) -> list[_NoiseItem]:
    """The checked keys and values of a JSON file or a table."""
    # Blank out comments and Markdown's code fences.
    text = re.sub(r"(?m)^[ \t]*(#|//|%|```).*", "", tidy(file.text))
    is_json = file.path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "["))
    items = _json_items(file, text) if is_json else _table_items(file)
    if not items:
        raise file.error(None, "there is no noise value in it")

    reader = NumberReader(file, [str(item.value).strip() for item in items])
    checked = []
    for item in items:
        value = _checked_value(file, reader, item)
        key = file.name(item.key, item.line)
        checked.append(_NoiseItem(item.line, key, value))
    return checked


def _checked_value(file: TextFile, reader: NumberReader, item: _NoiseItem) -> Any:
    """An item's value as a number, a list of numbers or None. JSON's -Infinity is allowed."""
    line, key, value, _ = item
    if isinstance(value, str):
        cell = value.strip()
        if cell.lower() in _NO_VALUE:
            return None
        return reader.read(cell, line, key, _LARGEST_VALUE)

    # NaN and +inf both fail the comparison with infinity.
    if isinstance(value, bool) or (isinstance(value, float) and not value < math.inf):
        raise file.error(line, f"{key} is {value}, which is no number")
    if isinstance(value, list) and not all(number < math.inf for number in value):
        raise file.error(line, f"the list for {key} holds a value that is no number")
    return value


def _json_items(file: TextFile, text: str) -> list[_NoiseItem]:
    text = _without_title(text)
    text = re.sub(r",(?=\s*\}\s*\Z)", " ", text)  # a comma after the last value
    pairs = _parse_json(file, text)

    lines = _key_lines(text)
    items = []
    for key, value in pairs:
        line = next(lines, None)
        if not (isinstance(value, tuple) and _PULSAR_NAME.fullmatch(key)):
            items.append(_json_item(file, line, key, value))
            continue
        for inner_key, inner_value in value:  # an object with one pulsar's values
            full_key = f"{key}_{_NESTED_KEYS.get(inner_key, inner_key.removeprefix(key + '_'))}"
            items.append(_json_item(file, next(lines, None), full_key, inner_value))
    return items


def _key_lines(text: str) -> Iterator[int]:
    """The line of each key in JSON text, in order. The json module gives no line numbers."""
    line = 1
    previous_start = 0
    for string in _JSON_STRING.finditer(text):
        if string[1]:
            line += text.count("\n", previous_start, string.start())
            previous_start = string.start()
            yield line


def _json_item(file: TextFile, line: int | None, key: str, value: Any) -> _NoiseItem:
    if isinstance(value, list) and all(type(number) in (int, float) for number in value):
        value = [float(number) for number in value]
    elif isinstance(value, tuple | list):
        raise file.error(line, f"{key} holds a nested object; each key needs one number")
    return _NoiseItem(line, key, value)


def _without_title(text: str) -> str:
    """JSON text in which any title above the opening brace is blank, so line numbers stay right."""
    title, brace, rest = text.partition("{")
    title_is_json = re.search(r'["\[]', title)
    before_brace = title.rpartition("\n")[2].strip()
    if not brace or title_is_json or before_brace:
        return text
    return "\n" * title.count("\n") + brace + rest


def _parse_json(file: TextFile, text: str) -> tuple[tuple[str, Any], ...]:
    """The keys and values of a JSON object as pairs, so that a repeated key is not lost."""
    try:
        pairs = json.loads(text, object_pairs_hook=tuple, parse_int=_parse_integer)
    except json.JSONDecodeError as error:
        has_decimal_comma = re.search(r":\s*-?\d+,\d", text)
        hint = " JSON numbers need a decimal point." if has_decimal_comma else ""
        raise file.error(error.lineno, f"this is no valid JSON: {error.msg}.{hint}") from None
    except RecursionError:
        pairs = None
    if not isinstance(pairs, tuple):
        raise file.error(1, 'a noise dictionary is one JSON object: {"<key>": <number>, ...}')
    return pairs


def _parse_integer(digits: str) -> float:
    """A long integer becomes a float, so that one beyond any float is infinite, and refused."""
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


def _table_items(file: TextFile) -> list[_NoiseItem]:
    rows = split_rows(file, lambda cells: _is_key_and_value(cells) or _is_header(cells))
    rows = _key_and_value_columns(rows)

    items: list[_NoiseItem] = []
    for row in rows:
        if row.commented or (not items and _is_title(row)):
            continue
        if len(row.cells) != 2:
            raise file.error(
                row.line, f"the row has {len(row.cells)} cells, not a key and a number"
            )
        key, value = row.cells
        if not re.fullmatch(r"[^\s,;]+", key):
            raise file.error(row.line, f"the key {key!r} is empty or holds a separator")
        items.append(_NoiseItem(row.line, key, value))

    report_commented_rows(file, [row for row in rows if _is_commented_item(row)])
    return items


def _is_header(cells: list[str]) -> bool:
    """Whether the cells name one column of keys and one of values."""
    names = [heading_key(cell) for cell in cells]
    key_columns = [name for name in names if name in _KEY_HEADINGS]
    return names.count("value") == 1 and len(key_columns) == 1


def _is_key_and_value(cells: list[str]) -> bool:
    if len(cells) != 2:
        return False
    key, value = cells
    if re.search(r"[\s,;]", key):
        return False
    return is_number(value) or value.lower() in _NO_VALUE


def _is_title(row: Row) -> bool:
    """Whether a row above the first value shows no sign of a noise key or of a value."""
    has_noise_key = _NOISE_WORD.search(row.cell(0))
    has_number = len(row.cells) == 2 and is_number(row.cells[1])
    return not (has_noise_key or has_number or _is_key_and_value(row.cells))


def _is_commented_item(row: Row) -> bool:
    if not row.commented or not _is_key_and_value(row.cells):
        return False
    # A pulsar's key has an underscore; "# gamma 4.33" is more likely a note.
    key = row.cells[0]
    return "_" in key and bool(_NOISE_WORD.search(key))


def _key_and_value_columns(rows: list[Row]) -> list[Row]:
    """The rows cut down to a key and then a value, if a header says which columns those are."""
    headers = (row for row in rows if _is_header(row.cells) and not row.commented)
    header = next(headers, None)
    if header is None:
        return rows
    names = [heading_key(cell) for cell in header.cells]
    key_column = next(index for index, name in enumerate(names) if name in _KEY_HEADINGS)
    value_column = names.index("value")

    def cut_down(row: Row) -> Row:
        has_both = max(key_column, value_column) < len(row.cells)
        if has_both and row.has_width(len(names)):
            return replace(row, cells=[row.cells[key_column], row.cells[value_column]])
        return row

    return [cut_down(row) for row in rows]
