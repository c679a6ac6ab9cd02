"""Read text in any common encoding, with any line ending and any spelling of a number."""

import codecs
import math
import re
import unicodedata

from ... import limits
from ...errors import FileFormatError, MissingFileError
from ..paths import PathLike, user_path

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
# A number such as 1,234, whose comma may mark either decimals or thousands.
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Python sorts a run of accents in quadratic time, so text is normalised in short pieces.
_ACCENTED = re.compile(r".?[^\x00-\x7f]{1,64}")
_LONGEST_CAUSE = 600  # characters of a message
_SAMPLE_BYTES = 4096  # how much of a file is looked at to recognise UTF-16


class TextFile:
    """A decoded text file, which also makes the messages that point to its lines.

    Attributes:
        path: Where the file is.
        text: The content, with "\\n" for every line ending.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = user_path(path)
        if not self.path.is_file():
            raise MissingFileError(f"{path} does not exist, or is no file.")
        size = self.path.stat().st_size
        limits.check(f"The size of {path} in bytes", size, limits.MAX_TEXT_BYTES)

        self._code_page_is_guessed = False
        text = self._decode(self.path.read_bytes())
        text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end of file
        if "\0" in text:
            raise self.error(None, "this is no text file. Save it as CSV or plain text")
        self.text = re.sub(r"\r+\n?", _line_ends, text)

    def error(self, line: int | None, cause: str) -> FileFormatError:
        """The error to raise for a fault in a line, or in the whole file if `line` is None."""
        return FileFormatError(self.remark(line, cause))

    def remark(self, line: int | None, cause: str) -> str:
        """A message that names the file and the line.

        It is one printable line of bounded length, whatever `cause` quotes from the file.
        """
        if len(cause) > _LONGEST_CAUSE:
            start = cause[: _LONGEST_CAUSE // 3]
            end = cause[-_LONGEST_CAUSE // 3 :]
            cause = f"{start} ... {end}"
        cause = "".join(letter if letter.isprintable() else " " for letter in cause)
        if not cause.endswith((".", "?")):
            cause += "."
        return f"{self.location(line)}: {cause}"

    def location(self, line: int | None) -> str:
        """The file's path, and the line if there is one, as a message gives them."""
        return f"{self.path}" if line is None else f"{self.path}, line {line}"

    def name(self, cell: str, line: int | None) -> str:
        """The tidied name in a cell. Its letters must not depend on a guessed code page."""
        name = tidy(cell).strip()
        self.check_letters(name, line)
        return name

    def check_letters(self, text: str, line: int | None) -> None:
        """Refuse text from this file whose letters may have been decoded wrongly."""
        if "\ufffd" in text or (self._code_page_is_guessed and not text.isascii()):
            raise self.error(
                line, f"the letters in {text!r} depend on the code page. Save the file as UTF-8"
            )

    def _decode(self, data: bytes) -> str:
        encoding = _wide_encoding(data)
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise self.error(None, f"this is cut off, or no {encoding} text") from error
        # Windows code pages agree on digits, dashes and the degree sign; `name` refuses the rest.
        self._code_page_is_guessed = True
        return data.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    """The encoding of UTF-16 or UTF-32 text, or None for any other text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding

    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _line_ends(returns: re.Match[str]) -> str:
    """Carriage returns before a line feed are part of it. Otherwise each of them ends a line."""
    if returns[0].endswith("\n"):
        return "\n"
    return "\n" * len(returns[0])


def tidy(text: str) -> str:
    """Turn typographic dashes into minus signs and odd spaces into spaces; drop invisible marks."""
    if text.isascii():
        return text
    text = _ACCENTED.sub(lambda piece: unicodedata.normalize("NFC", piece[0]), text)
    text = text.translate(_DASHES | _INVISIBLE)
    return re.sub(r"[^\S\n\t]", " ", text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number. It may have a decimal comma, or Fortran's D for the exponent."""
    return bool(_NUMBER.fullmatch(cell))


class NumberReader:
    """Reads the numbers of one file, which must all use the same decimal mark.

    Args:
        file: The file, which the messages name.
        cells: All the cells that will be read. They show which decimal mark the file uses.
    """

    def __init__(self, file: TextFile, cells: list[str]) -> None:
        self._file = file
        numbers = [cell for cell in cells if is_number(cell)]
        self._has_decimal_point = any("." in cell for cell in numbers)
        self._has_decimal_comma = any(
            "," in cell and not _AMBIGUOUS_COMMA.fullmatch(cell) for cell in numbers
        )

    def read(self, cell: str, line: int | None, what: str, largest: float = math.inf) -> float:
        """The finite value of a cell.

        Args:
            cell: The text to read.
            line: The number of its line, for messages.
            what: What the value is, for messages.
            largest: How large such a value can be. Below 1000, a comma cannot mark thousands.
        """
        if not is_number(cell):
            raise self._file.error(line, f"{what} is {cell!r}, which is no number")
        if "," in cell and self._has_decimal_point:
            raise self._file.error(
                line, f"{what} is {cell!r}, but other numbers have a decimal point. Use one mark"
            )
        if _AMBIGUOUS_COMMA.fullmatch(cell) and not self._has_decimal_comma and largest >= 1000:
            raise self._file.error(
                line, f"the comma in {what}, {cell!r}, may mark decimals or thousands. Use a point"
            )
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        if not math.isfinite(value):
            raise self._file.error(line, f"{what} is {cell!r}, which is out of range")
        return value
