"""LaTeX tables as papers have them. Astropy splits the rows; the markup is taken off here."""

import re
from collections.abc import Iterator

from .rows import Row, is_comment
from .text import TextFile

# Every repeat is bounded, which keeps the time linear for unbalanced braces.
_ARGUMENT = r"\{(?:[^{}]|\{[^{}]{0,200}\}){0,200}\}"
_OPTION = r"(?:\[[^\[\]]{0,40}\])?"
_ENVIRONMENT = r"\{(?:tabular[x*]?|longtable)\}"
_OPENING = re.compile(
    rf"\\begin{_ENVIRONMENT}{_OPTION}(?:{_ARGUMENT}){{0,2}}|\\tablehead|\\startdata"
)
_CLOSING = re.compile(rf"\\end{_ENVIRONMENT}|\\enddata")
_ROW_END = re.compile(r"\\\\\*?(?:\[-?[\d.]{1,8} ?[a-z]{2}\])?|\\tabularnewline|\\cr\b")
_DECORATION = re.compile(
    r"\\(?:[hv]?phantom|[hv]space\*?|c(?:line|midrule)(?:\([lr]{1,2}\))?|noalign|label|caption"
    rf"|tablenotemark|footnote|tnote|cite[a-z]{{0,8}}|rowcolor|cutinhead|sidehead){_OPTION}"
    rf"{_ARGUMENT}|\\footnotemark{_OPTION}"
    r"|\\(?:hline|tableline|(?:top|mid|bottom)rule|addlinespace|end(?:first|last)?(?:head|foot)"
    r"|ph[nsd]|nodata|[lc]?dots)(?![a-zA-Z])"
)
_SPANNING = re.compile(rf"\\multicolumn\{{(\d\d?)\}}{_ARGUMENT}({_ARGUMENT})")
_MARKUP = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\\(?:math|text)(?:rm|bf|it|sf|tt|sc)(?![a-z])|\\(?:text|emph|mbox|colhead)\b", ""),
        (r"\\(?:rm|bf|it)\b ?|[${}]|\\!", ""),
        (r"\\[,;: ]|~", " "),
        (r"\\(?:text|up)?mu(?![a-z]{2}) ?", "u"),
        (r"\^?\\(?:circ|degr|arcdeg)(?![a-z])", "°"),
        (r"\\arcmin|\^?\\prime", "'"),
        (r"\\arcsec|''", '"'),
        (r"\\f(?:arcs|s)(?![a-z]) ?", "."),
        (r"(?<=\d)\^h ?(\d\d?)\^m ?(\d\d?)(?:\^s)?", r":\1:\2"),
        (r"^ ?\^h ?$", "h"),
        (r"\^(?:[a-z]\b|\*|\\d?dag(?:ger)?)", ""),  # footnote marks
        (r"(?<=\d) ?(?:\\pm ?[\d.]{1,20}|\(\d{1,4}\)|(?:[_^][+-][\d.]{1,20}){2})", ""),  # errors
        (r"^ ?\(([\d.]{1,30})\)(?= ?\\times)", r"\1"),
        (r"(?<=\d) ?\\(?:times|cdot) ?10\^", "e"),
        (r"^ ?10\^(?=[+-]?\d{1,3} ?$)", "1e"),
        (r"--|\\textminus ?", "-"),
        (r"^ ?([+-]) (?=\d)", r"\1"),
        (r"\\", ""),
    )
]


def latex_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The rows of a tabular, longtable or deluxetable, or none for a file of another format."""
    source = "\n".join(
        "" if is_comment(line) else re.sub(r"(?<!\\)%.*", "", line) for line in lines
    )
    if "&" not in source and "\\" not in source:
        return []
    if not _OPENING.search(source):
        if not any("&" in line and "\\\\" in line for line in source.split("\n")):
            return []
        source = r"\startdata " + source  # rows alone, as for \input
    from astropy.io.ascii.latex import LatexSplitter

    split, rows = LatexSplitter(), []
    for line, text in _row_texts(source):
        if _SPANNING.fullmatch(text):
            continue  # a title or a note across the table
        text = _SPANNING.sub(lambda span: span[2] + "&" * (int(span[1]) - 1), text)
        # Astropy parts cells only outside braces, and \tablehead puts a pair around the row.
        text = text.removeprefix("{") if text.startswith((r"{\colhead", r"{ \colhead")) else text
        cells = next(iter(split([text + r" \\"])))
        row = Row.of(line, [_plain(cell) for cell in cells])
        if row.cells:
            rows.append(row)
    if not rows:
        raise file.error(None, "the LaTeX table has no rows")
    return rows


def _row_texts(source: str) -> Iterator[tuple[int, str]]:
    """The line on which each row starts, and its text on one line."""
    line, start, inside = 1, 0, False
    marks = (
        f"(?P<opening>{_OPENING.pattern})|(?P<closing>{_CLOSING.pattern})|{_ROW_END.pattern}|\\Z"
    )
    for mark in re.finditer(marks, source):
        if inside:
            text = _DECORATION.sub(lambda m: "\n" * m[0].count("\n"), source[start : mark.start()])
            indent = len(text) - len(text.lstrip())
            yield line + text.count("\n", 0, indent), " ".join(text.split())
        line, start = line + source.count("\n", start, mark.end()), mark.end()
        inside = bool(mark["opening"]) or (inside and not mark["closing"])


def _plain(cell: str) -> str:
    for pattern, plain in _MARKUP:
        cell = pattern.sub(plain, cell)
    return " ".join(cell.split())
