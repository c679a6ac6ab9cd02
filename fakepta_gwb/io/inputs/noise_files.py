"""Noise dictionaries on disk."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import FileFormatError, MissingFileError
from ...noise.conventions import Conventions, stated
from ...noise.conventions import checked as checked_conventions
from ...noise.origins import NoiseValues
from ..paths import PathLike, user_path
from ..tables.formats import split_rows
from ..tables.rows import Row, heading_key, report_commented_rows
from ..tables.text import NumberReader, TextFile, is_number, tidy
from .par_noise import read_par_noise, report_assumed

NOISE_SUFFIXES = (".json", ".txt", ".csv", ".tsv", ".dat", ".par")
_PULSAR_NAME = re.compile(r"[JB]\d{4}[+-]\d+[A-Za-z]*(?=[_.]|$)")
_PAL2_WHITE = {"efac": "efac", "equad": "log10_tnequad", "jitter_q": "log10_ecorr"}
_PAL2_RED = {"RN-Amplitude": "red_noise_log10_A", "RN-spectral-index": "red_noise_gamma"}
_NOTHING = ("null", "none")
_KEY_HEADINGS = ("key", "name", "parameter", "param")
_NOISE_WORD = re.compile(r"efac|log10_|gamma|components")
_JSON_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?')
_LONGEST_INTEGER = 18  # digits


def read_noise(path: PathLike, *, conventions: Conventions = "auto") -> dict[str, Any]:
    """A noise dictionary from a file or a folder of them.

    A file is JSON, a table of key and value, one of PAL2's, or a par file. A folder's par files
    are read only if it has no others. A key that comes twice with different values is an error.

    Args:
        path: The file or folder.
        conventions: As for `mock_array`. By default a par file's lines mean what they do to PINT
            if PINT wrote it, and otherwise to TEMPO2; other files' values are left for
            `mock_array` to judge.

    Returns:
        The values under enterprise's names and in its units: EQUAD and ECORR are log10 of seconds.
        The dictionary remembers which of them it has converted. A plain `dict` made from it does
        not, so pass that on with conventions="as_spelled".
    """
    source, conventions = user_path(path), checked_conventions(conventions)
    merged = NoiseValues()
    places: dict[str, str] = {}
    assumed: dict[str, list[str]] = {}
    for file in map(TextFile, _files_in(source) if source.is_dir() else [source]):
        entries: list[tuple[int | None, str, Any]]
        from_par = NoiseValues()
        if file.path.suffix.lower() == ".par":
            noise = read_par_noise(file, conventions)
            from_par = noise.values
            entries = [(None, key, value) for key, value in from_par.items()]
            if noise.assumed:
                assumed.setdefault(noise.assumed, []).append(noise.name)
        else:
            entries = _with_pulsar_names(file, _entries(file))
        for line, key, value in entries:
            where = f"{file.path}{'' if line is None else f', line {line}'}"
            if value is not None and merged.get(key) not in (None, value):
                raise FileFormatError(
                    f"{where}: {key} is {value}, but {merged[key]} in {places[key]}. Keep one."
                )
            if merged.get(key) is None:
                merged.put(key, value, from_par.origin(key))
                places[key] = where
    if not merged:
        raise FileFormatError(f"{path}: there is no noise value in it.")
    report_assumed(assumed)
    return stated(merged, {key.partition("_")[0] for key in merged}, conventions)


def _files_in(folder: Path) -> list[Path]:
    files = [
        entry
        for entry in sorted(folder.iterdir())
        if entry.suffix.lower() in NOISE_SUFFIXES
        and not entry.name.lower().startswith((".", "readme", "license"))
    ]
    if not files:
        raise MissingFileError(f"{folder} holds no noise file ({', '.join(NOISE_SUFFIXES)}).")
    return [file for file in files if file.suffix.lower() != ".par"] or files


def _with_pulsar_names(
    file: TextFile, entries: list[tuple[int | None, str, Any]]
) -> list[tuple[int | None, str, Any]]:
    """The entries under enterprise's keys, where the file leaves its pulsar's name out of some."""
    entries = [entry for entry in entries if entry[1] != "nmodel"]  # the sampler's own
    if any(
        key in _PAL2_RED or (key.partition("-")[0] in _PAL2_WHITE and "-" in key)
        for _, key, _ in entries
    ):
        match, stem = _PULSAR_NAME.search(file.path.name), file.path.stem
        if not (match or stem.endswith("_noise")):
            raise file.error(None, "a PAL2 file names its pulsar only as <pulsar>_noise.txt does")
        name = match[0] if match else stem.removesuffix("_noise")
        return [(line, f"{name}_{_from_pal2(key)}", value) for line, key, value in entries]
    names = {match[0] for _, key, _ in entries if (match := _PULSAR_NAME.match(key))}
    owned = {"n_earth": f"{names.pop()}_n_earth"} if len(names) == 1 else {}
    return [(line, owned.get(key, key), value) for line, key, value in entries]


def _from_pal2(key: str) -> str:
    kind, _, backend = key.partition("-")
    return (
        f"{backend}_{_PAL2_WHITE[kind]}"
        if backend and kind in _PAL2_WHITE
        else _PAL2_RED.get(key, key)
    )


def _entries(file: TextFile) -> list[tuple[int | None, str, Any]]:
    text = re.sub(r"(?m)^[ \t]*(#|//|%|```).*", "", tidy(file.text))
    is_json = file.path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "["))
    entries = _json_entries(file, text) if is_json else _table_entries(file)
    if not entries:
        raise file.error(None, "there is no noise value in it")
    numbers = NumberReader(file, [str(value).strip() for _, _, value in entries])
    checked = []
    for line, key, value in entries:
        if isinstance(value, str):
            cell = value.strip()
            value = None if cell.lower() in _NOTHING else numbers.read(cell, line, key, 999)
        elif isinstance(value, bool) or (isinstance(value, float) and not value < math.inf):
            raise file.error(line, f"{key} is {value}, which is no number")
        elif isinstance(value, list) and not all(item < math.inf for item in value):
            raise file.error(line, f"the list for {key} holds a value that is no number")
        checked.append((line, file.name(key, line), value))
    return checked


def _json_entries(file: TextFile, text: str) -> list[tuple[int | None, str, Any]]:
    # Title lines above the opening brace become blank, so that line numbers hold.
    title, brace, rest = text.partition("{")
    if brace and not re.search(r'["\[]', title) and not title.rpartition("\n")[2].strip():
        text = "\n" * title.count("\n") + brace + rest
    text = re.sub(r",(?=\s*\}\s*\Z)", " ", text)
    try:
        pairs = json.loads(text, object_pairs_hook=tuple, parse_int=_integer)
    except json.JSONDecodeError as error:
        hint = " JSON numbers need a decimal point." if re.search(r":\s*-?\d+,\d", text) else ""
        raise file.error(error.lineno, f"this is no valid JSON: {error.msg}.{hint}") from None
    except RecursionError:
        pairs = None
    if not isinstance(pairs, tuple):
        raise file.error(1, 'a noise dictionary is one JSON object: {"<key>": <number>, ...}')
    entries: list[tuple[int | None, str, Any]] = []
    position, line = 0, 1
    starts = (string.start() for string in _JSON_STRING.finditer(text) if string[1])
    for (key, value), start in zip(pairs, starts, strict=False):
        line, position = line + text.count("\n", position, start), start
        if isinstance(value, list) and all(type(item) in (int, float) for item in value):
            value = [float(item) for item in value]
        elif isinstance(value, tuple | list):
            raise file.error(line, f"{key} holds a nested object; each key needs one number")
        entries.append((line, key, value))
    return entries


def _integer(digits: str) -> float:
    """A long integer becomes a float, so that one beyond any float is infinite, and refused."""
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


def _is_header(cells: list[str]) -> bool:
    names = [heading_key(cell) for cell in cells]
    return names.count("value") == 1 and sum(name in _KEY_HEADINGS for name in names) == 1


def _key_and_value(rows: list[Row]) -> list[Row]:
    """The two columns that a header names, if it puts them in another order or among others."""
    header = next((row for row in rows if _is_header(row.cells) and not row.commented), None)
    if header is None:
        return rows
    names = [heading_key(cell) for cell in header.cells]
    key = next(index for index, name in enumerate(names) if name in _KEY_HEADINGS)
    value = names.index("value")

    def narrowed(row: Row) -> Row:
        if max(key, value) < len(row.cells) <= len(names) <= len(row.cells) + row.empty_at_end:
            return replace(row, cells=[row.cells[key], row.cells[value]])
        return row

    return [narrowed(row) for row in rows]


def _table_entries(file: TextFile) -> list[tuple[int | None, str, Any]]:
    def fits(cells: list[str]) -> bool:
        if len(cells) != 2 or re.search(r"[\s,;]", cells[0]):
            return False
        return is_number(cells[1]) or cells[1].lower() in _NOTHING

    entries: list[tuple[int | None, str, Any]] = []
    rows = _key_and_value(split_rows(file, lambda cells: fits(cells) or _is_header(cells)))
    for row in rows:
        is_key = _NOISE_WORD.search(row.cells[0] if row.cells else "")
        has_value = len(row.cells) == 2 and is_number(row.cells[1])
        if row.commented or not (entries or is_key or has_value or fits(row.cells)):
            continue  # comments, and titles above the first value
        if len(row.cells) != 2:
            raise file.error(
                row.line, f"the row has {len(row.cells)} cells, not a key and a number"
            )
        if not re.fullmatch(r"[^\s,;]+", row.cells[0]):
            raise file.error(row.line, f"the key {row.cells[0]!r} is empty or holds a separator")
        entries.append((row.line, row.cells[0], row.cells[1]))
    comments = [row for row in rows if row.commented and fits(row.cells)]
    # A pulsar's key has an underscore; "# gamma 4.33" is more likely a note.
    keyed = [row for row in comments if "_" in row.cells[0] and _NOISE_WORD.search(row.cells[0])]
    report_commented_rows(file, keyed)
    return entries
