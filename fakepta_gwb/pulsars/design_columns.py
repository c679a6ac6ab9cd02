"""Which parameter each column of a design matrix stands for, judged by its name or its shape."""

import re

import numpy as np

from .._checks import Floats
from ..constants import DM_K
from ..protocols import PulsarLike
from ..signals import parts
from ..signals.solar_wind import delay_per_density
from ..signals.toas import Toas, dm_per_second
from . import wideband

SPIN_OR_DM_NAME = re.compile(r"F(?P<spin>\d+)|DM(?P<dm>\d*)")
ASTROMETRY_NAME = re.compile(r"(PM)?(RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA)|PX")

_DISPERSIVE = re.compile(
    r"DM\d*|DMX_\d+|DMWX(SIN|COS)_\d+|FDJUMPDM\d*|NE_SW\d*|SWP|SWXDM_\d+|SWXP_\d+"
)
_TOLERANCE = 1e-3  # a file may list other radio frequencies than its columns were made with
_DM_DEGREE = 4
SOLAR_WIND_TOLERANCE = 1e-2  # the share of a column that the solar wind's delay may leave


def column_names(psr: PulsarLike) -> list[str] | None:
    """The parameter of each column, or None if `fitpars` does not list them."""
    names = labelled_column_names(psr)
    return names and [parts.split(name)[1] for name in names]


def column_parts(psr: PulsarLike) -> list[str | None]:
    """For each column, the label of the part of a merged pulsar that it belongs to, or None."""
    names = labelled_column_names(psr) or [""] * np.shape(psr.Mmat)[1]
    return [parts.split(name)[0] for name in names]


def labelled_column_names(psr: PulsarLike) -> list[str] | None:
    """`column_names`, with the label of its part before each name that has one."""
    names = _fitted_parameters(psr)
    unnamed = np.shape(psr.Mmat)[1] - len(names)
    if not names or unnamed not in (0, 1):
        return None
    return ["Offset", *names] if unnamed else names


def _fitted_parameters(psr: PulsarLike) -> list[str]:
    fitpars = getattr(psr, "fitpars", None) or ()
    return [str(name) for name in fitpars]


def polynomials(x: Floats, degree: int, ends: tuple[float, float]) -> Floats:
    """Legendre polynomials of x, which lies between `ends`, shaped (len(x), degree + 1)."""
    middle = (ends[0] + ends[1]) / 2
    half_width = (ends[1] - ends[0]) / 2
    return np.polynomial.legendre.legvander((x - middle) / (half_width or 1.0), degree)


def misfit(basis: Floats, columns: Floats) -> Floats:
    """The fraction of each column's norm that is left after a least-squares fit of `basis`."""
    coefficients = np.linalg.lstsq(basis, columns, rcond=1e-9)[0]
    remainder = columns - basis @ coefficients
    lengths = np.linalg.norm(columns, axis=0)
    return np.linalg.norm(remainder, axis=0) / np.where(lengths > 0, lengths, 1.0)


def dm_design(psr: PulsarLike) -> Floats:
    """The design matrix of the wideband DM measurements.

    It has a column for each column of `Mmat`, followed by one for each fitted DMJUMP.
    """
    design = np.asarray(psr.Mmat, float)
    errors = wideband.errors(psr)
    names = column_names(psr)
    if names is None:
        is_solar_wind = _looks_like_solar_wind(psr, design)
        is_dispersive = [
            is_wind or _looks_dispersive(psr, column)
            for is_wind, column in zip(is_solar_wind, design.T, strict=True)
        ]
    else:
        is_dispersive = [bool(_DISPERSIVE.fullmatch(name)) for name in names]

    dispersive = design * is_dispersive * dm_per_second(psr.freqs, errors)[:, None]
    jumps = [-1.0 * (mask * np.isfinite(errors)) for mask in free_jumps(psr).values()]
    return np.column_stack([dispersive, *jumps])


def free_jumps(psr: PulsarLike) -> dict[str, Floats]:
    """A mask for each fitted DMJUMP, which is 1 for the TOAs that it applies to.

    If DMJUMPs are fitted but `extra_columns` has no masks, each frontend is taken to have one.
    """
    prefix = wideband.FREE_JUMP_PREFIX
    masks = {}
    for name, column in getattr(psr, "extra_columns", {}).items():
        if name.startswith(prefix):
            masks[name.removeprefix(prefix)] = column
    if not masks and any(name.startswith("DMJUMP") for name in _fitted_parameters(psr)):
        return dict(wideband.groups(psr, wideband.DMJUMP))
    return masks


def _looks_like_solar_wind(psr: PulsarLike, design: Floats) -> list[bool]:
    """Whether each column is proportional to the solar wind's delay."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a file may hold no ephemeris
        delays = delay_per_density(Toas(psr))
    if not (np.isfinite(delays).all() and np.isfinite(design).all()):
        return [False] * design.shape[1]
    as_solar_wind = misfit(delays[:, None], design)
    # Near a pole of the ecliptic and at one radio frequency, it is very like the offset.
    as_offset = misfit(np.ones((len(design), 1)), design)
    return ((as_solar_wind < SOLAR_WIND_TOLERANCE) & (as_solar_wind < as_offset)).tolist()


def _looks_dispersive(psr: PulsarLike, column: Floats) -> bool:
    """Whether the column is 1 / frequency^2 times a polynomial in time, wherever it is not zero."""
    rows = np.flatnonzero(column)
    if not rows.size:
        return False
    dms = column[rows] * DM_K * (1e6 * psr.freqs[rows]) ** 2
    if np.allclose(np.abs(dms), 1.0, rtol=_TOLERANCE):  # its parameter is a DM in pc/cm^3
        return True

    times = psr.toas[rows]
    degree = min(_DM_DEGREE, (len(rows) - 1) // 4)
    basis = polynomials(times, degree, (times.min(), times.max()))
    dm_misfit, delay_misfit = misfit(basis, np.column_stack([dms, column[rows]]))
    return bool(dm_misfit < _TOLERANCE and delay_misfit > max(10 * dm_misfit, 1e-6))
