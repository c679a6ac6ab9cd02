"""`make_array`: pulsars with TOAs and nothing in their residuals."""

import csv
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits, pulsar_names
from .._checks import Floats
from ..constants import REFERENCE_MHZ, day, yr
from ..errors import InputError, warn
from ..model.correlations import positions_of
from ..noise.origins import LITERAL, set_values, values_of
from ..pulsars import naming
from ..pulsars.copying import apply_noisedict
from ..pulsars.pulsar import Pulsar
from ..sampling.observations import check_unique
from ..sampling.seeds import Rng, Seed, as_seed
from ..signals.white import white_key, white_value

BUILT_IN = ("ng15", "epta_dr2", "ppta_dr3")

_FIRST_MJD = 53000.0
_DEFAULT_SPAN = 15.0  # years
_DEFAULT_CADENCE = 14.0  # days
_DEFAULT_TOAERR = 1e-7  # seconds
_LONGEST_YEARS = 300
_BANDWIDTH = 800.0  # MHz
# With GUPPI in its name, enterprise_extensions' stock models give the backend its ECORR.
_BACKEND = "sim_GUPPI"
_POSITIVE_FIELDS = (
    "span",
    "cadence",
    "toaerr",
    "first_mjd",
    "last_mjd",
    "distance",
    "distance_error",
    "efac",
)
_NOISE_FIELDS = ("efac", "log10_ecorr", "red_noise_log10_A", "red_noise_gamma")


@dataclass(frozen=True)
class PulsarRow:
    """The description of one pulsar for `make_array`, as a row of a pulsar table gives it.

    Attributes:
        name: The pulsar's name.
        ra: The right ascension in degrees, from 0 to 360.
        dec: The declination in degrees, from -90 to 90.
        span: The observing span in years. None takes it from the dates, or else from the `Tobs` of
            `make_array`.
        cadence: The days between epochs. None takes it from the arguments of `make_array`.
        toaerr: The TOA error in seconds. None takes it from the arguments of `make_array`.
        first_mjd: The MJD of the first epoch. Give both dates or neither, and not with `span`.
        last_mjd: The MJD of the last epoch. A pulsar with no dates ends when the array does.
        distance: The distance in kpc. None means 1 kpc.
        distance_error: The error of the distance in kpc. None means 20% of it.
        efac: The EFAC of the pulsar's backends. None means 1.
        log10_ecorr: log10 of their ECORR in seconds. It needs two or more `subbands`. None means
            that there is no ECORR.
        red_noise_log10_A: log10 of the amplitude of the pulsar's red noise at 1/yr, such as -14.
            None means that there is no red noise.
        red_noise_gamma: The spectral index of that noise. Give both values or neither.

    Examples:
        >>> import fakepta_gwb as fg
        >>> rows = [
        ...     fg.PulsarRow("J0437-4715", ra=69.3, dec=-47.3, toaerr=5e-8),
        ...     fg.PulsarRow("J1909-3744", ra=287.4, dec=-37.7),
        ... ]
        >>> psrs = fg.make_array(rows, toaerr=2e-7, rng=1)
        >>> [f"{psr.name}: {psr.toaerrs[0]:.0e} s" for psr in psrs]
        ['J0437-4715: 5e-08 s', 'J1909-3744: 2e-07 s']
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
    efac: float | None = None
    log10_ecorr: float | None = None
    red_noise_log10_A: float | None = None
    red_noise_gamma: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= _checks.number(f"ra of {self.name}", self.ra) <= 360:
            raise InputError(f"ra of {self.name} is {self.ra}; it lies from 0 to 360 degrees.")
        if abs(_checks.number(f"dec of {self.name}", self.dec)) > 90:
            raise InputError(f"dec of {self.name} is {self.dec}; it lies from -90 to 90 degrees.")
        for key in _POSITIVE_FIELDS:
            if getattr(self, key) is not None:
                _checks.positive(f"{key} of {self.name}", getattr(self, key))

        dates = (self.first_mjd, self.last_mjd)
        has_one_date = dates.count(None) == 1
        is_backwards = self.first_mjd and self.last_mjd and self.first_mjd >= self.last_mjd
        if has_one_date or is_backwards:
            raise InputError(f"{self.name} needs a first_mjd before a last_mjd, not {dates}.")
        if self.first_mjd and self.span:
            raise InputError(f"{self.name} has both a span and dates; give one or the other.")
        self._check_noise()

    @property
    def noise_values(self) -> dict[str, float]:
        """The noise values that the row states, under their keys without the pulsar's name."""
        values = {key: getattr(self, key) for key in _NOISE_FIELDS}
        return {key: float(value) for key, value in values.items() if value is not None}

    def _check_noise(self) -> None:
        for key in _NOISE_FIELDS:
            value = getattr(self, key)
            if value is None:
                continue
            number = _checks.number(f"{key} of {self.name}", value)
            if "log10" in key and number >= 0:
                raise InputError(f"{key} of {self.name} is {value}. It is a log10, below zero.")
        if (self.red_noise_log10_A is None) != (self.red_noise_gamma is None):
            raise InputError(f"{self.name} needs both red_noise_log10_A and red_noise_gamma.")


def make_array(
    array: str | int | Sequence[PulsarRow] | ArrayLike = 25,
    *,
    isotropic: bool = False,
    Tobs: ArrayLike | None = None,
    cadence: ArrayLike | None = None,
    ntoas: ArrayLike | None = None,
    gaps: float = 0.0,
    jitter: float = 0.0,
    toaerr: ArrayLike | None = None,
    subbands: int = 1,
    backends: Sequence[str] | str = _BACKEND,
    noisedict: Mapping[str, Any] | None = None,
    rng: Rng = None,
) -> list[Pulsar]:
    """Make ideal pulsars, with TOAs at real MJDs and a design matrix, but no signal or noise.

    Pass the result to `mock_array` to fill in the residuals.

    `Tobs`, `cadence`, `ntoas` and `toaerr` each take one value, or one for each pulsar. A value
    that a `PulsarRow` states is used in preference to them.

    Args:
        array: Which pulsars to make. "ng15", "epta_dr2" or "ppta_dr3" gives the positions and spans
            of that data release, with the distances that enterprise lists, or else 1 kpc. A number
            gives that many pulsars. It may also be a list of `PulsarRow`, such as
            `read_pulsar_table` returns, or position vectors shaped (pulsars, 3).
        isotropic: Whether to spread a number of pulsars evenly over the sky, and not at random.
        Tobs: The observing span in years. By default a built-in array has its own spans, and any
            other has 15 years. Pulsars that have no dates of their own all end together.
        cadence: The days between epochs, 14 by default. It is adjusted slightly to fill the span.
        ntoas: The number of epochs before any gaps. Give this or `cadence`, not both.
        gaps: The fraction of the epochs to drop at random. True means a quarter. The first and the
            last epoch always stay.
        jitter: Each epoch but the first and last moves at random within an interval as wide as this
            fraction of the cadence, from 0 to 1.
        toaerr: The TOA error in seconds, 100 ns by default.
        subbands: The number of TOAs for each epoch and backend, spread over 1000 to 1800 MHz. ECORR
            needs two or more.
        backends: The names of the backends, which all observe every epoch.
        noisedict: Noise values to store in the pulsars, under enterprise's names. No noise is
            drawn here. A value that a `PulsarRow` states comes before these.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.

    Returns:
        A list of `Pulsar`, with TOAs in seconds and residuals of zero.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(4, Tobs=10, ntoas=100, subbands=2, rng=1)
        >>> len(psrs), psrs[0].toas.shape
        (4, (200,))
        >>> bool(psrs[0].residuals.any())
        False

        The pulsars of a data release:

        >>> len(fg.make_array("epta_dr2", cadence=60, rng=1))
        25
    """
    seed = as_seed(rng)
    isotropic = _checks.switch("isotropic", isotropic)
    rows = _pulsar_rows(array, isotropic, Tobs is None, seed.named("positions").generator())
    subbands = _checks.count("subbands", subbands)
    gaps = _checked_gaps(gaps, jitter)
    if cadence is not None and ntoas is not None:
        raise InputError("Give cadence or ntoas, not both.")
    backends = [backends] if isinstance(backends, str) else list(backends)

    spans = _spans_in_days(rows, Tobs)
    errors = _toa_errors(rows, toaerr)
    first_mjds, last_mjds = _dates(rows, spans)
    epoch_counts = _epoch_counts(rows, last_mjds - first_mjds, cadence, ntoas)
    _check_size(epoch_counts, subbands * len(backends))

    psrs = []
    for index, row in enumerate(rows):
        first = first_mjds[index] * day
        last = last_mjds[index] * day
        generator = seed.named("epochs", row.name).generator()
        epochs = _epochs(first, last, int(epoch_counts[index]), gaps, jitter, generator)
        psrs.append(_make_pulsar(row, epochs, errors[index], subbands, backends, seed))

    if noisedict is not None:
        apply_noisedict(psrs, noisedict)
    for psr, row in zip(psrs, rows, strict=True):
        _set_noise_of_row(psr, row)
    return psrs


def every_row_states(rows: Sequence[PulsarRow], key: str) -> bool:
    """Whether every row has its own "span", "cadence" or "toaerr". Dates count as a span."""
    if key == "span":
        return all(row.span or row.first_mjd for row in rows)
    return all(getattr(row, key) for row in rows)


def known_distance(name: str) -> tuple[float, float] | None:
    """The distance and its error in kpc that enterprise lists for this pulsar, if it lists one."""
    distances = _known_distances()
    listed_names = pulsar_names.matching(name, distances)
    return distances[listed_names[0]] if listed_names else None


@cache
def _known_distances() -> dict[str, tuple[float, float]]:
    return {
        line["name"]: (float(line["distance_kpc"]), float(line["distance_error_kpc"]))
        for line in _packaged_table("distances")
    }


def _checked_gaps(gaps: float, jitter: float) -> float:
    """Check both fractions, and return `gaps` as a number."""
    gaps = 0.25 if gaps is True else _checks.number("gaps", gaps or 0.0)
    if not 0 <= gaps < 1 or not 0 <= _checks.number("jitter", jitter) <= 1:
        raise InputError(f"gaps ({gaps}) and jitter ({jitter}) are fractions, from 0 to below 1.")
    return gaps


def _per_pulsar(
    rows: list[PulsarRow], key: str, argument: str, value: ArrayLike | None, default: float
) -> Floats:
    """For each pulsar its row's `key`, or else the `value` of that `argument`, or the `default`."""
    values = _checks.one_each(argument, default if value is None else value, len(rows), "pulsars")
    _checks.positive(argument, values.min())
    if value is not None and every_row_states(rows, key):
        warn(f"{argument} is passed over: every row states its own {key}.")

    pairs = zip(rows, values, strict=True)
    return np.array([getattr(row, key) or fallback for row, fallback in pairs])


def _spans_in_days(rows: list[PulsarRow], Tobs: ArrayLike | None) -> Floats:
    spans = _per_pulsar(rows, "span", "Tobs", Tobs, _DEFAULT_SPAN) * (yr / day)
    if spans.max() > _LONGEST_YEARS * (yr / day):
        warn(f"The span is {spans.max() * day / yr:g} years. Was it given in days or seconds?")
    return spans


def _toa_errors(rows: list[PulsarRow], toaerr: ArrayLike | None) -> Floats:
    errors = _per_pulsar(rows, "toaerr", "toaerr", toaerr, _DEFAULT_TOAERR)
    if errors.max() >= 0.01:
        raise InputError(
            f"toaerr is in seconds, and {errors.max():g} s is no TOA error: 1e-7, say."
        )
    return errors


def _dates(rows: list[PulsarRow], spans: Floats) -> tuple[Floats, Floats]:
    """Each pulsar's first and last MJD. One with no dates spans `spans` days to the array's end."""
    array_end = max(row.last_mjd or 0.0 for row in rows)
    if not array_end:
        array_end = _FIRST_MJD + spans.max()

    first_mjds = [row.first_mjd or array_end - span for row, span in zip(rows, spans, strict=True)]
    last_mjds = [row.last_mjd or array_end for row in rows]
    return np.array(first_mjds), np.array(last_mjds)


def _epoch_counts(
    rows: list[PulsarRow], spans: Floats, cadence: ArrayLike | None, ntoas: ArrayLike | None
) -> Floats:
    """The number of epochs of each pulsar before gaps, for `spans` in days."""
    cadences = _per_pulsar(rows, "cadence", "cadence", cadence, _DEFAULT_CADENCE)
    intervals = np.maximum(np.round(spans / cadences), 1)
    counts_by_cadence = intervals + 1
    if ntoas is None:
        return counts_by_cadence

    values = _checks.one_each("ntoas", ntoas, len(rows), "pulsars")
    counts = [_checks.count("ntoas", value, 2) for value in values]
    lacks_cadence = [row.cadence is None for row in rows]
    return np.where(lacks_cadence, counts, counts_by_cadence)


def _check_size(epoch_counts: Floats, toas_per_epoch: int) -> None:
    most_toas = epoch_counts.max() * toas_per_epoch
    total_toas = epoch_counts.sum() * toas_per_epoch
    limits.check("The TOA count of a pulsar", most_toas, limits.MAX_TOAS_PER_PULSAR)
    limits.check("The number of TOAs", total_toas, limits.MAX_TOAS)
    limits.check_memory("The array", 200 * total_toas, "Use fewer TOAs.")


def _epochs(
    first: float,
    last: float,
    count: int,
    gaps: float,
    jitter: float,
    generator: np.random.Generator,
) -> Floats:
    """Epochs from `first` to `last` seconds. All but those two may be moved or dropped."""
    epochs = np.linspace(first, last, count)
    jitter_width = jitter * (last - first) / (count - 1)
    epochs[1:-1] += jitter_width * generator.uniform(-0.5, 0.5, count - 2)

    is_observed = np.ones(count, bool)
    is_observed[1:-1] = generator.random(count - 2) >= gaps
    return epochs[is_observed]


def _make_pulsar(
    row: PulsarRow, epochs: Floats, toaerr: float, subbands: int, backends: list[str], seed: Seed
) -> Pulsar:
    distance = row.distance or 1.0
    distance_error = row.distance_error or 0.2 * distance
    psr = Pulsar(
        np.repeat(epochs, subbands),
        toaerr,
        theta=np.radians(90 - row.dec),
        phi=np.radians(row.ra),
        pdist=(distance, distance_error),
        backends=backends,
        name=row.name,
        rng=seed,
    )

    # Move each TOA to the centre of its sub-band. The TOAs run by epoch, sub-band and then backend.
    band_centres = (np.arange(subbands) + 0.5) / subbands - 0.5
    relative_offsets = band_centres * _BANDWIDTH / REFERENCE_MHZ
    offsets_in_epoch = np.repeat(relative_offsets, len(backends))
    psr.freqs *= 1 + np.tile(offsets_in_epoch, len(epochs))

    psr.nepochs = len(epochs)
    psr.make_Mmat(t0=epochs.mean())
    return psr


def _set_noise_of_row(psr: Pulsar, row: PulsarRow) -> None:
    """Store the noise values that the row states. White noise goes to every backend."""
    values = values_of(psr)
    for key, value in row.noise_values.items():
        if key.startswith("red_noise"):
            values.put(f"{psr.name}_{key}", value, LITERAL)
            continue
        for backend in psr.backends:
            values.put(white_key(psr.name, backend, key), white_value(f"{psr.name}_{key}", value))
    set_values(psr, values)


def _pulsar_rows(
    array: object, isotropic: bool, with_dates: bool, generator: np.random.Generator
) -> list[PulsarRow]:
    """A row for each pulsar, from any of the forms that `make_array` accepts."""
    if isotropic and not isinstance(array, numbers.Real):
        raise InputError("isotropic places a number of pulsars; this array has its own positions.")

    if isinstance(array, str):
        return _built_in_rows(_checks.choice("array", array, BUILT_IN), with_dates)

    if isinstance(array, numbers.Real):
        count = _checks.count("array", array)
        limits.check("The number of pulsars", count, limits.MAX_PULSARS)
        thetas, phis = naming.sky_angles(count, isotropic, generator)
        return _rows_at(thetas, phis)

    if not isinstance(array, Sequence | np.ndarray):
        raise InputError(f"array must be a name, a number, rows or positions, not {array!r}.")

    if len(array) and all(isinstance(row, PulsarRow) for row in array):
        limits.check("The number of pulsars", len(array), limits.MAX_PULSARS)
        check_unique(row.name for row in array)
        return list(array)

    x, y, z = positions_of(array).T
    thetas = np.arctan2(np.hypot(x, y), z)
    phis = np.arctan2(y, x) % (2 * np.pi)
    return _rows_at(thetas, phis)


def _rows_at(thetas: Floats, phis: Floats) -> list[PulsarRow]:
    """Rows for pulsars at these colatitudes and right ascensions, named for their positions."""
    names = naming.unique_names(thetas, phis)
    ras = np.degrees(phis)
    decs = 90 - np.degrees(thetas)
    return [PulsarRow(name, ra, dec) for name, ra, dec in zip(names, ras, decs, strict=True)]


def _built_in_rows(release: str, with_dates: bool) -> list[PulsarRow]:
    rows = []
    for line in _packaged_table(release):
        name = line["name"]
        fields = {"ra": float(line["ra_deg"]), "dec": float(line["dec_deg"])}
        if with_dates:
            fields["first_mjd"] = float(line["first_mjd"])
            fields["last_mjd"] = float(line["last_mjd"])
        distance = known_distance(name)
        if distance is not None:
            fields["distance"], fields["distance_error"] = distance
        rows.append(PulsarRow(name, **fields))
    return rows


def _packaged_table(name: str) -> list[dict[str, str]]:
    """The lines of a CSV file in the folder `positions`, each as text by column name."""
    text = (resources.files(__package__) / "positions" / f"{name}.csv").read_text("ascii")
    return list(csv.DictReader(text.splitlines()))
