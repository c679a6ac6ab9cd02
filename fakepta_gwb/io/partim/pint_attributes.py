"""Take a pulsar's attributes from PINT's timing model and TOAs, in enterprise's names and units."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats, Indices
from ...constants import day
from ...pulsars import wideband
from .. import tempo2
from ..par_lines import ParLine

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.models.parameter import maskParameter
    from pint.toa import TOAs

_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")


@dataclass(frozen=True)
class Design:
    """A design matrix, without the parameters that affect no TOA.

    Attributes:
        matrix: The matrix, of shape (TOAs, parameters).
        names: The parameter of each column.
        subsets: For each TOA, a number that is the same for TOAs that the same parameters affect.
        partial: The free parameters that do not affect every TOA. Each key is the text of the par
            line before the value, and each value lists the subsets that are affected.
    """

    matrix: Floats
    names: list[str]
    subsets: Indices
    partial: dict[str, list[int]]


def mask_parameters(model: "TimingModel") -> dict[str, "maskParameter"]:
    """The parameters that select some of the TOAs, such as JUMPs, by name."""
    names = model.get_params_of_type_top("maskParameter")
    return {name: model[name] for name in names if model[name].key is not None}


def design_of(model: "TimingModel", toas: "TOAs", par: str) -> Design:
    """The design matrix, and which TOAs each parameter affects. `par` is the model's text."""
    matrix, names, _ = model.designmatrix(toas)
    order = sorted(range(len(names)), key=lambda column: _sort_key(names[column]))
    matrix = matrix[:, order]
    names = [names[column] for column in order]

    masks = mask_parameters(model)
    is_affected = matrix != 0
    line_starts = {}  # by column, for the parameters that do not affect every TOA
    for column, name in enumerate(names):
        if name in masks:  # a DMJUMP has TOAs, though it delays none
            is_affected[:, column] = _is_selected(masks[name], toas)
        if not is_affected[:, column].all():
            line_starts[column] = _line_start(model, name, masks, par)

    # Column 0, the offset, is included so that there is always at least one column.
    patterns, subsets = np.unique(is_affected[:, [0, *line_starts]], axis=0, return_inverse=True)
    partial = {}
    for line_start, affects_subset in zip(line_starts.values(), patterns.T[1:], strict=True):
        partial[line_start] = np.flatnonzero(affects_subset).tolist()

    is_used = is_affected.any(axis=0)
    used_names = np.array(names)[is_used].tolist()
    return Design(matrix[:, is_used], used_names, subsets.ravel(), partial)


def observations(model: "TimingModel", toas: "TOAs") -> dict[str, Floats]:
    """The times, errors, radio frequencies and positions, each with a row for each TOA."""
    from astropy import constants
    from astropy.time import Time
    from pint.solar_system_ephemerides import objPosVel_wrt_SSB

    barycentric_mjds = model.get_barycentric_toas(toas).value
    epochs = Time(np.asarray(toas.table["tdbld"], float), format="mjd", scale="tdb")

    def position_and_velocity(body: str) -> Floats:
        """From the barycentre, in light seconds and in units of c. The shape is (TOAs, 6)."""
        state = objPosVel_wrt_SSB(body, epochs, toas.ephem)
        position = (state.pos / constants.c).to_value("s")
        velocity = (state.vel / constants.c).to_value("")
        return np.vstack([position, velocity]).T

    direction = model.ssb_to_psb_xyz_ICRS(epoch=np.asarray(barycentric_mjds, float)).value
    return {
        "toas": barycentric_mjds * day,
        "stoas": toas.get_mjds().value * day,
        "toaerrs": toas.get_errors().to_value("s"),
        "freqs": model.barycentric_radio_freq(toas).to_value("MHz"),
        "sunssb": position_and_velocity("sun"),
        "planetssb": np.stack([position_and_velocity(planet) for planet in _PLANETS], axis=1),
        "pos_t": np.broadcast_to(direction, (len(toas), 3)),
    }


def parameters(model: "TimingModel", fitted: list[str]) -> dict[str, Any]:
    """The names of the fitted and fixed parameters, and the values of DM, DMX and F0."""

    def value(name: str, attribute: str = "value") -> float | None:
        number = getattr(model[name], attribute) if name in model.params else None
        return None if number is None else float(number)

    dmx_windows = {}
    for name in fitted:
        if name.startswith("DMX_"):
            dmx_windows[name] = {
                "DMX": value(name),
                "DMXerr": value(name, "uncertainty_value"),
                "DMXR1": value(name.replace("_", "R1_")),
                "DMXR2": value(name.replace("_", "R2_")),
                "fit": True,
            }
    return {
        "fitpars": fitted,
        "setpars": sorted(set(model.params) - set(fitted)),
        "dm": value("DM"),
        "dmx": dmx_windows or None,
        "spin": (value("F0"), value("F0", "uncertainty_value") or 0.0),
    }


def dm_columns(model: "TimingModel", toas: "TOAs") -> dict[str, Floats]:
    """The model's DMJUMPs, DMs and scaled DM errors at each wideband TOA, in pc/cm^3.

    Each free DMJUMP also gets a column, which is 1 for its TOAs and 0 for the others.
    """
    columns = {}
    jumps = np.zeros(len(toas))
    for name, mask in mask_parameters(model).items():
        if name.startswith("DMJUMP"):
            selected = _is_selected(mask, toas).astype(float)
            jumps += float(mask.value) * selected
            if not mask.frozen and selected.any():
                columns[wideband.FREE_JUMP_PREFIX + name] = selected

    columns[wideband.JUMP_COLUMN] = jumps
    columns[wideband.MODEL_COLUMN] = np.asarray(model.total_dm(toas).value, float)
    columns[wideband.ERROR_COLUMN] = np.asarray(model.scaled_dm_uncertainty(toas).value, float)
    return columns


def _is_selected(mask: "maskParameter", toas: "TOAs") -> NDArray[np.bool_]:
    return np.isin(range(len(toas)), mask.select_toa_mask(toas))


def _line_start(
    model: "TimingModel", name: str, masks: dict[str, "maskParameter"], par: str
) -> str:
    """The text of a parameter's line in `par` before the value: its key, and any selector."""
    n_words = 2 + len(masks[name].key_value) if name in masks else 1
    words = model[name].as_parfile_line().split()
    (line,) = tempo2.with_usual_keys([ParLine.of(" ".join(words[:n_words]))])
    line_start = line.text
    if f"\n{line_start} " not in f"\n{par}":
        raise ValueError(f"it writes {name} in two ways")
    return line_start


def _sort_key(name: str) -> tuple[bool, str]:
    """Sort the offset first, and JUMP2 before JUMP10."""
    padded_name = re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)
    return name != "Offset", padded_name
