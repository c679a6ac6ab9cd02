"""Words that PINT and TEMPO2 can take for nothing but a name, a flag or a value."""

import re
from urllib.parse import quote

BACKEND_FLAGS = ("group", "g", "sys", "i", "f")  # a TOA's backend is the first of these that it has
COMMANDS = (
    *("DITHER", "EFAC", "EFLOOR", "EMAP", "EMAX", "EMIN", "END", "EQUAD", "ESET", "FMAX", "FMIN"),
    *("FORMAT", "GLOBAL_EFAC", "INCLUDE", "INFO", "JUMP", "MODE", "NOSKIP", "PHA1", "PHA2"),
    *("PHASE", "PROFILE_DIR", "SEARCH", "SIGMA", "SIM", "SKIP", "T2EFAC", "T2EQUAD", "TIME"),
    *("TRACK", "ZAWGT"),
)
PINTS_OWN_FLAGS = ("name", "format", "clkcorr")

_UNSAFE = re.compile(r'[^!"$-~]')
_KEYWORDS_OF_PINT = ("error", "freq", "scale", "mjd", "flags", "obs", "self")


def plain(word: str) -> str:
    """With blanks, # and all that is not printable ASCII percent-encoded."""
    return _UNSAFE.sub(lambda found: quote(found[0], errors="backslashreplace"), word)


def toa_name(name: str) -> str:
    """The first word of a line, which must not make it a comment, a command or another format."""
    name = plain(name)
    unsafe = len(name) < 2 or name.startswith(("C", "I")) or name.upper().startswith(COMMANDS)
    return f"toa_{name}" if unsafe else name


def flag_name(flag: str) -> str:
    """A flag, without its dash, under a name that PINT accepts."""
    accepted = re.match("[A-Za-z_]", flag) and flag.lower() not in _KEYWORDS_OF_PINT
    return plain(flag if accepted else f"x_{flag}")
