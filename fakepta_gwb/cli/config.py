"""Read a config file's text as TOML, with errors that name the line."""

import re
import tomllib
from typing import Any

from ..io.tables.text import TextFile, tidy

# A closing quote is optional, so that the search never starts again inside an open string.
_STRING_OR_COMMENT = re.compile(
    r"""(
        "{3} (?: [^"\\] | \\[\s\S] | "(?!"") )*+ "{0,5}  # a string of many lines, with escapes
      | '{3} (?: [^'] | '(?!'') )*+ '{0,5}               # the same without escapes
      | " (?: [^"\\\n] | \\. )*+ "?                      # a string of one line, with escapes
      | ' [^'\n]* '?                                     # the same without escapes
      | \# .*                                            # a comment
    )""",
    re.VERBOSE,
)
_MOST_KEY_PARTS = 16  # tomllib's time grows with the square of their number
_HINT = "Write key = value, with text and fractions in quotes and a point in decimals"


def parse(file: TextFile) -> dict[str, Any]:
    """The keys and values of a TOML file."""
    # Strings and comments are the odd pieces, and stay as typed. In the even ones, a typographic
    # minus or space is read as the plain character that it looks like.
    pieces = _STRING_OR_COMMENT.split(file.text)
    pieces[::2] = map(tidy, pieces[::2])

    keys_and_values = re.split("[=,\n]", "".join(pieces[::2]))
    if any(text.count(".") > _MOST_KEY_PARTS for text in keys_and_values):
        raise file.error(None, f"a key or a value has too many dots. {_HINT}")

    try:
        return tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        line, cause = _line_and_cause(file, str(error))
        raise file.error(line, f"this is no valid TOML: {cause[:200]}. {_HINT}") from None
    except RecursionError:
        raise file.error(None, "its brackets are nested too deeply") from None
    except ValueError:
        raise file.error(None, "a number in it has too many digits") from None


def line_of(file: TextFile, key: str) -> int | None:
    """The number of the first line that starts with this key, from 1, or None if none does."""
    match = re.search(rf"(?m)^[ \t\[\"']*+{re.escape(key[:100])}\b", file.text)
    if match is None:
        return None
    return file.text.count("\n", 0, match.start()) + 1


def _line_and_cause(file: TextFile, message: str) -> tuple[int, str]:
    """Split a message of tomllib's. One that names no line is about the end of the file."""
    position = re.search(r" \(at line (\d+), column \d+\)$", message)
    if position is None:
        last_line = file.text.rstrip().count("\n") + 1
        return last_line, message
    return int(position[1]), message.removesuffix(position[0])
