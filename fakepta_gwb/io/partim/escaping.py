"""Escape TOA names, flags and values, so that PINT and TEMPO2 do not read them as commands."""

import re
from urllib.parse import quote

from .. import tempo2

# The words that start a command in a tim file.
COMMANDS = (
    *("DITHER", "EFAC", "EFLOOR", "EMAP", "EMAX", "EMIN", "END", "EQUAD", "ESET", "FMAX", "FMIN"),
    *("FORMAT", "GLOBAL_EFAC", "INCLUDE", "INFO", "JUMP", "MODE", "NOSKIP", "PHA1", "PHA2"),
    *("PHASE", "PROFILE_DIR", "SEARCH", "SIGMA", "SIM", "SKIP", "T2EFAC", "T2EQUAD", "TIME"),
    *("TRACK", "ZAWGT"),
)
PINTS_OWN_FLAGS = ("name", "format", "clkcorr")  # PINT sets these itself

_UNSAFE = re.compile(r'[^!"$-~]')  # a space, a #, or anything but printable ASCII
_KEYWORDS_OF_PINT = ("error", "freq", "scale", "mjd", "flags", "obs", "self")


def escape(word: str) -> str:
    """Percent-encode spaces, # and every character that is not printable ASCII."""
    return _UNSAFE.sub(lambda match: quote(match[0], errors="backslashreplace"), word)


def toa_name(name: str) -> str:
    """Escape a TOA's name, which is the first word of its line.

    "toa_" goes before a name that would make the line look like a comment, a command or a TOA in
    another format.
    """
    name = escape(name)
    is_unsafe = len(name) < 2 or name.startswith(("C", "I")) or name.upper().startswith(COMMANDS)
    is_unsafe |= name == "HEAD"  # TEMPO2 would take the whole file to be in another format
    return f"toa_{name}" if is_unsafe else name


def flag_name(flag: str) -> str:
    """Escape a flag's name, given without its dash. "x_" goes before one that PINT would refuse."""
    is_accepted = re.match("[A-Za-z_]", flag) and flag.lower() not in _KEYWORDS_OF_PINT
    return escape(flag if is_accepted else f"x_{flag}")


def flags_suiting_tempo2(tail: str) -> str:
    """The text of a tim line after its MJD, with flags that TEMPO2 reads as PINT read them."""
    error, site, *words = tail.split()
    flags = [(flag[1:], value) for flag, value in zip(words[::2], words[1::2], strict=True)]
    texts = [f" -{flag} {value}" for flag, value in tempo2.flags_for_both(flags)]
    return f" {error} {site}{''.join(texts)}"
