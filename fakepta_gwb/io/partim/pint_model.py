"""Build PINT's timing model from a par file's lines, and the text that its mocks will have."""

import io
import re
from typing import TYPE_CHECKING

from .. import tempo2
from ..par_lines import ParLine, split_par
from .escaping import escape
from .par import REWRITTEN

if TYPE_CHECKING:
    from pint.models import TimingModel

_MOST_TRIALS = 80  # lines that are taken out in turn, in the search for one that PINT refuses


def model_from(text: str, **options: bool) -> "TimingModel":
    """PINT's model for a par text that has no name. `options` are those of PINT's `get_model`."""
    from pint.models import get_model

    return get_model(io.StringIO(f"PSR unnamed\n{text}"), **options)


def converted_par(lines: list[ParLine], in_tempo2: bool) -> str:
    """The par text that mocks will have: in TDB, and with one of PINT's own binary models."""
    model = _original_model(lines)
    if in_tempo2:
        _restore_absorbed_harmonics(model)
    written = tempo2.with_usual_keys(split_par(model.as_parfile(include_info=False)))
    written = [line for line in written if line.key not in REWRITTEN]

    # PINT's order of lines changes from one process to the next, so the user's order is restored.
    positions = {line.key: index for index, line in enumerate(lines)}
    written.sort(key=lambda line: (positions.get(line.key, len(lines)), line.key))
    return tempo2.for_both("\n".join(line.text for line in written))


def faulty_line(lines: list[ParLine], cause: str) -> int | None:
    """The number of the line for which PINT refuses a model, if it can be found.

    That is the only line whose key or value PINT's message `cause` quotes, or else the first line
    without which PINT accepts the model.
    """
    lines_of_file = [line for line in lines if line.number is not None]
    quoted = set(re.findall(r"[\w.:+-]{2,}\w|\b[A-Z]\w\b", cause))
    suspects = [line for line in lines_of_file if quoted & {line.key, *line.values[:1]}]
    if len(suspects) == 1:
        return suspects[0].number
    if _is_accepted(lines):
        return None

    others = [line for line in lines_of_file if line not in suspects and "DMX" not in line.key]
    for suspect in [*suspects, *others][:_MOST_TRIALS]:
        if _is_accepted([line for line in lines if line is not suspect]):
            return suspect.number
    return suspects[0].number if suspects else None


def _original_model(lines: list[ParLine]) -> "TimingModel":
    _check_binary(lines)
    text = "\n".join(" ".join(map(escape, [line.key, *line.values])) for line in lines)
    return model_from(text, allow_tcb=True, allow_T2=True, allow_name_mixing=True)


def _check_binary(lines: list[ParLine]) -> None:
    """Refuse TEMPO2's general binary model if its parameters fit none of PINT's."""
    from pint.models.model_builder import guess_binary_model

    is_general = any(line.text == "BINARY T2" for line in lines)
    if is_general and not guess_binary_model({line.key: line.values for line in lines}):
        raise ValueError("it has no BINARY model with all these parameters")


def _is_accepted(lines: list[ParLine]) -> bool:
    try:
        _original_model(lines)
    except Exception:  # PINT has no one class for a model that it cannot use
        return False
    return True


def _restore_absorbed_harmonics(model: "TimingModel") -> None:
    """Change an ELL1H model of TEMPO2's into the one that gives the same delays in PINT.

    With STIG, TEMPO2 leaves the first two harmonics of the Shapiro delay to be absorbed by A1 and
    EPS1, and PINT does not. These are equations 28 and 29 of Freire & Wex (2010).
    """
    if model.BINARY.value != "ELL1H" or not (model.STIGMA.value and model.H3.value):
        return
    stigma = model.STIGMA.value
    shapiro_range = model.H3.value / stigma**3  # seconds
    axis = model.A1.value - 4 * shapiro_range * stigma
    model.EPS1.value = (model.A1.value * model.EPS1.value - 4 * shapiro_range * stigma**2) / axis
    model.EPS2.value *= model.A1.value / axis
    model.A1.value = axis
