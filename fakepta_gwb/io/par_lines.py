"""The lines of a par file, each as a key and its values."""

from dataclasses import dataclass, replace
from decimal import Context, Decimal

from .tables.text import is_number, tidy

# Enough digits for any parameter. A result that is no number becomes NaN, and raises nothing.
EXACT = Context(prec=25, traps=[])


@dataclass(frozen=True)
class ParLine:
    """One line of a par file.

    Attributes:
        key: Its first word, in upper case.
        values: The other words: usually a value, a fit flag and an error.
        number: The number of the line in its file, or None for a line that this package added.
    """

    key: str
    values: tuple[str, ...] = ()
    number: int | None = None

    @classmethod
    def of(cls, text: str, number: int | None = None) -> "ParLine":
        """Split the text of a line, which must hold at least one word."""
        key, *values = text.split()
        return cls(key.upper(), tuple(values), number)

    @property
    def text(self) -> str:
        return " ".join([self.key, *self.values])

    @property
    def value(self) -> str:
        """The word after the key, or "" if there is none."""
        return self.values[0] if self.values else ""

    @property
    def exact_value(self) -> Decimal:
        """The value with all its digits. It is NaN if the value is no number."""
        return _decimal(self.value)

    @property
    def is_free(self) -> bool:
        """Whether the fit flag after the value is 1."""
        return self.values[1:2] == ("1",)

    def with_values(self, *values: str) -> "ParLine":
        return replace(self, values=values)

    def scaled(self, factor: Decimal | int) -> "ParLine":
        """The line with its value multiplied by `factor`. It keeps its fit flag, not its error."""
        if self.exact_value.is_nan():
            return self
        value = EXACT.multiply(self.exact_value, factor)
        return self.with_values(str(value), "1" if self.is_free else "0")


def split_par(text: str) -> list[ParLine]:
    """The lines of a par file's text, without the comments and the empty ones."""
    lines = []
    for number, line in enumerate(tidy(text).split("\n"), 1):
        words = words_of(line)
        if words:
            lines.append(ParLine(words[0].upper(), tuple(words[1:]), number))
    return [line for line in lines if line.key != "C"]


def words_of(line: str) -> list[str]:
    """The words of a line before any comment. A # within a flag's value starts none."""
    if "#" not in line:
        return line.split()
    words: list[str] = []
    for word in line.split():
        is_flag_value = len(words) == 2 and words[1].startswith("-") and not is_number(words[1])
        if "#" in word and not is_flag_value:
            return words + word.partition("#")[0].split()
        words.append(word)
    return words


def _decimal(word: str) -> Decimal:
    """Read a number that may have Fortran's D for its exponent."""
    if not is_number(word):
        return Decimal("NaN")
    return EXACT.create_decimal(word.lower().replace("d", "e"))
