"""Text as people save it: any common encoding, line ending and spelling of a number."""

import codecs
import math
import re
import unicodedata

from ... import limits
from ...errors import FileFormatError, MissingFileError
from ..paths import PathLike, user_path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Python sorts a run of accents in quadratic time, so text is normalised in short pieces.
_ACCENTED = re.compile(r".?[^\x00-\x7f]{1,64}")
_LONGEST_CAUSE = 600


class TextFile:
    """A decoded file, with "\\n" for every line ending."""

    def __init__(self, path: PathLike) -> None:
        self.path = user_path(path)
        if not self.path.is_file():
            raise MissingFileError(f"{path} does not exist, or is no file.")
        limits.check(
            f"The size of {path} in bytes", self.path.stat().st_size, limits.MAX_TEXT_BYTES
        )
        self._code_page = False
        text = self._decode(self.path.read_bytes()).lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise self.error(None, "this is no text file. Save it as CSV or plain text")
        self.text = re.sub(r"\r+\n?", _line_ends, text)

    def error(self, line: int | None, cause: str) -> FileFormatError:
        return FileFormatError(self.remark(line, cause))

    def remark(self, line: int | None, cause: str) -> str:
        """One printable line of bounded length, whatever `cause` quotes from the file."""
        if len(cause) > _LONGEST_CAUSE:
            cause = f"{cause[: _LONGEST_CAUSE // 3]} ... {cause[-_LONGEST_CAUSE // 3 :]}"
        cause = "".join(letter if letter.isprintable() else " " for letter in cause)
        where = self.path if line is None else f"{self.path}, line {line}"
        return f"{where}: {cause}{'' if cause.endswith(('.', '?')) else '.'}"

    def name(self, cell: str, line: int | None) -> str:
        """A name, which must not depend on a guessed code page."""
        name = tidy(cell).strip()
        self.check_letters(name, line)
        return name

    def check_letters(self, text: str, line: int | None) -> None:
        if "\ufffd" in text or (self._code_page and not text.isascii()):
            raise self.error(
                line, f"the letters in {text!r} depend on the code page. Save the file as UTF-8"
            )

    def _decode(self, data: bytes) -> str:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
        if encoding is None and max(even, odd) > min(len(data), 4096) / 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise self.error(None, f"this is cut off, or no {encoding} text") from error
        # Windows code pages agree on digits, dashes and the degree sign; `name` refuses the rest.
        self._code_page = True
        return data.decode("cp1252", errors="replace")


def _line_ends(run: re.Match[str]) -> str:
    return "\n" if run[0].endswith("\n") else "\n" * len(run[0])


def tidy(text: str) -> str:
    """Typographic dashes as minus signs, odd spaces as spaces, and invisible marks gone."""
    if text.isascii():
        return text
    text = _ACCENTED.sub(lambda piece: unicodedata.normalize("NFC", piece[0]), text)
    return re.sub(r"[^\S\n\t]", " ", text.translate(_DASHES | _INVISIBLE))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


class Numbers:
    """Reads the numbers of one file, which must all use one decimal mark."""

    def __init__(self, file: TextFile, cells: list[str]) -> None:
        self._file = file
        numbers = [cell for cell in cells if is_number(cell)]
        self._point = any("." in cell for cell in numbers)
        self._comma = any("," in cell and not _THOUSANDS.fullmatch(cell) for cell in numbers)

    def read(self, cell: str, line: int | None, what: str, largest: float = math.inf) -> float:
        """The value of `cell`. Knowing the `largest` it can be may rule out a thousands comma."""
        if not is_number(cell):
            raise self._file.error(line, f"{what} is {cell!r}, which is no number")
        if "," in cell and self._point:
            raise self._file.error(
                line, f"{what} is {cell!r}, but other numbers have a decimal point. Use one mark"
            )
        if _THOUSANDS.fullmatch(cell) and not self._comma and largest >= 1000:
            raise self._file.error(
                line, f"the comma in {what}, {cell!r}, may mark decimals or thousands. Use a point"
            )
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        if not math.isfinite(value):
            raise self._file.error(line, f"{what} is {cell!r}, which is out of range")
        return value
