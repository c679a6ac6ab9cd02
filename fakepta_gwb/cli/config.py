"""A config file's text as TOML, with an error that names the line."""

import re
import tomllib
from typing import Any

from ..io.tables.text import TextFile, tidy

# A closing quote is optional, so that the search never starts again inside an open string.
_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*)"""
)
_MOST_KEY_PARTS = 16  # tomllib's time grows with the square of their number
_HINT = "Write key = value, with text and fractions in quotes and a point in decimals"


def parse(file: TextFile) -> dict[str, Any]:
    # Quoted text stays as typed; outside it, a typographic minus or space is what it looks like.
    pieces = _STRING_OR_COMMENT.split(file.text)
    pieces[::2] = map(tidy, pieces[::2])
    if any(word.count(".") > _MOST_KEY_PARTS for word in re.split("[=,\n]", "".join(pieces[::2]))):
        raise file.error(None, f"a key or a value has too many dots. {_HINT}")
    try:
        return tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r" \(at line (\d+), column \d+\)$", str(error))
        line = int(where[1]) if where else file.text.rstrip().count("\n") + 1
        cause = str(error).removesuffix(where[0] if where else "")[:200]
        raise file.error(line, f"this is no valid TOML: {cause}. {_HINT}") from None
    except RecursionError:
        raise file.error(None, "its brackets are nested too deeply") from None
    except ValueError:
        raise file.error(None, "a number in it has too many digits") from None


def line_of(file: TextFile, key: str) -> int | None:
    found = re.search(rf"(?m)^[ \t\[\"']*+{re.escape(key[:100])}\b", file.text)
    return file.text.count("\n", 0, found.start()) + 1 if found else None
