"""`make_array`: pulsars with TOAs and nothing in their residuals."""

import csv
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..constants import REFERENCE_MHZ, day, yr
from ..errors import InputError, warn
from ..model.correlations import positions_of
from ..pulsars import naming
from ..pulsars.copying import apply_noisedict
from ..pulsars.pulsar import Pulsar
from ..sampling.observations import check_unique
from ..sampling.seeds import Rng, as_seed

BUILT_IN = ("ng15", "epta_dr2", "ppta_dr3")

_FIRST_MJD = 53000.0
_YEARS, _CADENCE, _TOAERR = 15.0, 14.0, 1e-7
_LONGEST_YEARS = 300
_BANDWIDTH = 800.0  # MHz
# With GUPPI in its name, enterprise_extensions' stock models give the backend its ECORR.
_BACKEND = "sim_GUPPI"


@dataclass(frozen=True)
class PulsarRow:
    """One pulsar for `make_array`. What is None comes from that function's arguments.

    `ra` and `dec` are in degrees, `span` in years, `cadence` in days, `toaerr` in seconds and
    `distance` in kpc, with a `distance_error` of 20% by default. `first_mjd` and `last_mjd` date
    the span.
    """

    name: str
    ra: float
    dec: float
    span: float | None = None
    cadence: float | None = None
    toaerr: float | None = None
    first_mjd: float | None = None
    last_mjd: float | None = None
    distance: float | None = None
    distance_error: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= _checks.number(f"ra of {self.name}", self.ra) <= 360:
            raise InputError(f"ra of {self.name} is {self.ra}; it lies from 0 to 360 degrees.")
        if abs(_checks.number(f"dec of {self.name}", self.dec)) > 90:
            raise InputError(f"dec of {self.name} is {self.dec}; it lies from -90 to 90 degrees.")
        for key in (
            "span",
            "cadence",
            "toaerr",
            "first_mjd",
            "last_mjd",
            "distance",
            "distance_error",
        ):
            if getattr(self, key) is not None:
                _checks.positive(f"{key} of {self.name}", getattr(self, key))
        dates = (self.first_mjd, self.last_mjd)
        if dates.count(None) == 1 or (self.first_mjd or 0) >= (self.last_mjd or 1):
            raise InputError(f"{self.name} needs a first_mjd before a last_mjd, not {dates}.")
        if self.first_mjd and self.span:
            raise InputError(f"{self.name} has both a span and dates; give one or the other.")


def make_array(
    array: str | int | Sequence[PulsarRow] | Any = 25,
    *,
    isotropic: bool = False,
    Tobs: Any = None,
    cadence: Any = None,
    ntoas: Any = None,
    gaps: float = 0.0,
    jitter: float = 0.0,
    toaerr: Any = None,
    subbands: int = 1,
    backends: Sequence[str] | str = _BACKEND,
    noisedict: Mapping[str, Any] | None = None,
    rng: Rng = None,
) -> list[Pulsar]:
    """An array with real MJDs, a design matrix, and no signal or noise.

    `Tobs`, `cadence`, `ntoas` and `toaerr` take one value or one a pulsar. What a `PulsarRow`
    states comes first, except that `Tobs` replaces the spans of a built-in array.

    Args:
        array: "ng15", "epta_dr2" or "ppta_dr3" for those positions and spans, and the
            distances that enterprise lists (otherwise 1 kpc); a number of pulsars;
            rows from `read_pulsar_table`; or position vectors shaped (pulsars, 3).
        isotropic: Spread a number of pulsars evenly, not at random.
        Tobs: Span in years, 15 by default. Undated pulsars end together.
        cadence: Days between epochs, 14 by default, stretched slightly to fill the span.
        ntoas: The number of epochs, in the place of `cadence`.
        gaps: The fraction of epochs dropped at random; True is a quarter. The ends stay.
        jitter: Move each epoch at random within this fraction of the cadence, 0 to 1.
        toaerr: TOA error in seconds, 100 ns by default.
        subbands: TOAs for each epoch and backend, across 1000-1800 MHz. ECORR needs two or more.
        backends: Names of the backends, which all observe every epoch.
        noisedict: Noise values to store; no noise is drawn.
        rng: A Generator, an integer, or None for NumPy's global state.
    """
    seed = as_seed(rng)
    isotropic = _checks.switch("isotropic", isotropic)
    rows = _rows(array, isotropic, Tobs is None, seed.named("positions").generator())
    subbands = _checks.count("subbands", subbands)
    gaps = 0.25 if gaps is True else _checks.number("gaps", gaps or 0.0)
    if not 0 <= gaps < 1 or not 0 <= _checks.number("jitter", jitter) <= 1:
        raise InputError(f"gaps ({gaps}) and jitter ({jitter}) are fractions, from 0 to below 1.")
    if cadence is not None and ntoas is not None:
        raise InputError("Give cadence or ntoas, not both.")
    backends = [backends] if isinstance(backends, str) else list(backends)

    def column(key: str, what: str, given: Any, default: float) -> Floats:
        values = _checks.one_each(what, default if given is None else given, len(rows), "pulsars")
        _checks.positive(what, values.min())
        if given is not None and all_state(rows, key):
            warn(f"{what} is passed over: every row states its own {key}.")
        return np.array([getattr(row, key) or v for row, v in zip(rows, values, strict=True)])

    spans = column("span", "Tobs", Tobs, _YEARS) * (yr / day)
    if spans.max() > _LONGEST_YEARS * (yr / day):
        warn(f"The span is {spans.max() * day / yr:g} years. Was it given in days or seconds?")
    errors = column("toaerr", "toaerr", toaerr, _TOAERR)
    if errors.max() >= 0.01:
        raise InputError(
            f"toaerr is in seconds, and {errors.max():g} s is no TOA error: 1e-7, say."
        )
    end = max(row.last_mjd or 0.0 for row in rows) or _FIRST_MJD + spans.max()
    lasts = np.array([row.last_mjd or end for row in rows])
    firsts = np.array([row.first_mjd or end - span for row, span in zip(rows, spans, strict=True)])
    sizes = (
        np.maximum(np.round((lasts - firsts) / column("cadence", "cadence", cadence, _CADENCE)), 1)
        + 1
    )
    if ntoas is not None:
        given = _checks.one_each("ntoas", ntoas, len(rows), "pulsars")
        counts = [_checks.count("ntoas", value, 2) for value in given]
        sizes = np.where([row.cadence is None for row in rows], counts, sizes)
    per_epoch = subbands * len(backends)
    limits.check("The TOA count of a pulsar", sizes.max() * per_epoch, limits.MAX_TOAS_PER_PULSAR)
    limits.check("The number of TOAs", sizes.sum() * per_epoch, limits.MAX_TOAS)
    limits.check_memory("The array", 200 * sizes.sum() * per_epoch, "Use fewer TOAs.")

    psrs = []
    for row, first, last, size, error in zip(rows, firsts, lasts, sizes, errors, strict=True):
        generator = seed.named("epochs", row.name).generator()
        epochs = _epochs(first * day, last * day, int(size), gaps, jitter, generator)
        theta, phi = np.radians(90 - row.dec), np.radians(row.ra)
        distance = row.distance or 1.0
        psr = Pulsar(
            np.repeat(epochs, subbands),
            error,
            theta,
            phi,
            (distance, row.distance_error or 0.2 * distance),
            backends=backends,
            name=row.name,
            rng=seed,
        )
        offsets = ((np.arange(subbands) + 0.5) / subbands - 0.5) * _BANDWIDTH / REFERENCE_MHZ
        psr.freqs *= 1 + np.tile(np.repeat(offsets, len(backends)), len(epochs))
        psr.nepochs = len(epochs)
        psr.make_Mmat(t0=epochs.mean())
        psrs.append(psr)
    if noisedict is not None:
        apply_noisedict(psrs, noisedict)
    return psrs


def all_state(rows: Sequence[PulsarRow], key: str) -> bool:
    """Whether every row has its own span, cadence or toaerr."""
    return all(getattr(row, key) or (key == "span" and row.first_mjd) for row in rows)


def _epochs(
    first: float, last: float, size: int, gaps: float, jitter: float, draw: np.random.Generator
) -> Floats:
    epochs = np.linspace(first, last, size)
    epochs[1:-1] += jitter * (last - first) / (size - 1) * draw.uniform(-0.5, 0.5, size - 2)
    return epochs[np.concatenate([[True], draw.random(size - 2) >= gaps, [True]])]


def _rows(array: Any, even: bool, dated: bool, generator: np.random.Generator) -> list[PulsarRow]:
    if even and not isinstance(array, numbers.Real):
        raise InputError("isotropic places a number of pulsars; this array has its own positions.")
    if isinstance(array, str):
        return _built_in(_checks.choice("array", array, BUILT_IN), dated)
    if isinstance(array, numbers.Real):
        limits.check("The number of pulsars", _checks.count("array", array), limits.MAX_PULSARS)
        thetas, phis = naming.sky_angles(int(float(array)), even, generator)
    elif not isinstance(array, Sequence | np.ndarray):
        raise InputError(f"array must be a name, a number, rows or positions, not {array!r}.")
    elif len(array) and all(isinstance(row, PulsarRow) for row in array):
        limits.check("The number of pulsars", len(array), limits.MAX_PULSARS)
        check_unique(row.name for row in array)
        return list(array)
    else:
        x, y, z = positions_of(array).T
        thetas, phis = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)
    names = naming.unique_names(thetas, phis)
    return list(map(PulsarRow, names, np.degrees(phis), 90 - np.degrees(thetas)))


def _built_in(name: str, dated: bool) -> list[PulsarRow]:
    distances = {
        line["name"]: {key: float(line[f"{key}_kpc"]) for key in ("distance", "distance_error")}
        for line in _packaged_table("distances")
    }
    rows = []
    for line in _packaged_table(name):
        known = {key: float(line[key]) for key in ("first_mjd", "last_mjd") if dated}
        known |= distances.get(line["name"], {})
        rows.append(PulsarRow(line["name"], float(line["ra_deg"]), float(line["dec_deg"]), **known))
    return rows


def known_distance(name: str) -> tuple[float, float] | None:
    """The distance and its error in kpc that enterprise lists for the pulsar of this name."""
    lines = (line for line in _packaged_table("distances") if line["name"] == name)
    return next(((float(x["distance_kpc"]), float(x["distance_error_kpc"])) for x in lines), None)


def _packaged_table(name: str) -> list[dict[str, str]]:
    text = (resources.files(__package__) / "positions" / f"{name}.csv").read_text("ascii")
    return list(csv.DictReader(text.splitlines()))
