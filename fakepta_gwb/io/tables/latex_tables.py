"""Read LaTeX tables from papers. Astropy splits rows into cells, and we remove the markup."""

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
# Rules, spacing, captions, citations and footnotes, which are all dropped.
_DECORATION = re.compile(
    r"\\(?:[hv]?phantom|[hv]space\*?|c(?:line|midrule)(?:\([lr]{1,2}\))?|noalign|label|caption"
    rf"|tablenotemark|footnote|tnote|cite[a-z]{{0,8}}|rowcolor|cutinhead|sidehead){_OPTION}"
    rf"{_ARGUMENT}|\\footnotemark{_OPTION}"
    r"|\\(?:hline|tableline|(?:top|mid|bottom)rule|addlinespace|end(?:first|last)?(?:head|foot)"
    r"|ph[nsd]|nodata|[lc]?dots)(?![a-zA-Z])"
)
_MULTICOLUMN = re.compile(rf"\\multicolumn\{{(\d\d?)\}}{_ARGUMENT}({_ARGUMENT})")
_BOUNDARY = re.compile(
    rf"(?P<opening>{_OPENING.pattern})|(?P<closing>{_CLOSING.pattern})|{_ROW_END.pattern}|\Z"
)
# These substitutions, in this order, turn a cell into plain text.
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
        (r"\\f(?:arcs|s)(?![a-z]) ?", "."),  # the unit above a decimal point
        (r"(?<=\d)\^h ?(\d\d?)\^m ?(\d\d?)(?:\^s)?", r":\1:\2"),  # hours, minutes, seconds
        (r"^ ?\^h ?$", "h"),
        (r"\^(?:[a-z]\b|\*|\\d?dag(?:ger)?)", ""),  # footnote marks
        (r"(?<=\d) ?(?:\\pm ?[\d.]{1,20}|\(\d{1,4}\)|(?:[_^][+-][\d.]{1,20}){2})", ""),  # errors
        (r"^ ?\(([\d.]{1,30})\)(?= ?\\times)", r"\1"),
        (r"(?<=\d) ?\\(?:times|cdot) ?10\^", "e"),  # powers of ten
        (r"^ ?10\^(?=[+-]?\d{1,3} ?$)", "1e"),
        (r"--|\\textminus ?", "-"),
        (r"^ ?([+-]) (?=\d)", r"\1"),
        (r"\\", ""),
    )
]


def latex_rows(file: TextFile, lines: list[str]) -> list[Row]:
    """The rows of a tabular, longtable or deluxetable, or an empty list for another format."""
    source = _latex_source(lines)
    if source is None:
        return []
    from astropy.io.ascii.latex import LatexSplitter

    splitter = LatexSplitter()
    rows = []
    for line, text in _row_texts(source):
        if _MULTICOLUMN.fullmatch(text):
            continue  # a title or a note across the table
        text = _MULTICOLUMN.sub(_as_separate_cells, text)
        # Astropy splits cells only outside braces, and \tablehead puts a pair around the row.
        if text.startswith((r"{\colhead", r"{ \colhead")):
            text = text.removeprefix("{")
        cells = next(iter(splitter([text + r" \\"])))
        row = Row.trimmed(line, [_without_markup(cell) for cell in cells])
        if row.cells:
            rows.append(row)
    if not rows:
        raise file.error(None, "the LaTeX table has no rows")
    return rows


def _latex_source(lines: list[str]) -> str | None:
    """The text without its comments, or None if it holds no LaTeX table."""
    source = "\n".join(map(_without_comment, lines))
    if "&" not in source and "\\" not in source:
        return None
    if _OPENING.search(source):
        return source
    if any("&" in line and "\\\\" in line for line in source.split("\n")):
        return r"\startdata " + source  # the file has only the rows, as for \input
    return None


def _without_comment(line: str) -> str:
    if is_comment(line):
        return ""
    return re.sub(r"(?<!\\)%.*", "", line)


def _as_separate_cells(multicolumn: re.Match[str]) -> str:
    """The content of a multicolumn, and an empty cell for each further column that it covers."""
    width, content = multicolumn.groups()
    return content + "&" * (int(width) - 1)


def _row_texts(source: str) -> Iterator[tuple[int, str]]:
    """For each row, the number of the line on which it starts, and its text on one line."""
    line = 1
    start = 0
    in_table = False
    for boundary in _BOUNDARY.finditer(source):
        if in_table:
            text = _DECORATION.sub(_only_line_breaks, source[start : boundary.start()])
            indent = len(text) - len(text.lstrip())
            first_line = line + text.count("\n", 0, indent)
            yield first_line, " ".join(text.split())

        line += source.count("\n", start, boundary.end())
        start = boundary.end()
        if boundary["opening"]:
            in_table = True
        elif boundary["closing"]:
            in_table = False


def _only_line_breaks(dropped: re.Match[str]) -> str:
    """The line breaks in some text that is dropped. They stay, so that line numbers are right."""
    return "\n" * dropped[0].count("\n")


def _without_markup(cell: str) -> str:
    for pattern, plain in _MARKUP:
        cell = pattern.sub(plain, cell)
    return " ".join(cell.split())
