"""fakepta's `make_fake_array`: a random array that already holds noise."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats
from ..constants import day, yr
from ..errors import InputError
from ..noise import dictionary_keys
from ..protocols import PlanetEphemeris
from ..pulsars import intrinsic_noise, naming
from ..pulsars.copying import model_for
from ..pulsars.pulsar import Pulsar
from ..pulsars.unused_values import report_unused
from ..sampling.seeds import Rng, Seed, as_seed


def make_fake_array(
    npsrs: int = 25,
    Tobs: ArrayLike | None = None,
    ntoas: ArrayLike | None = None,
    gaps: bool = True,
    toaerr: ArrayLike | None = None,
    pdist: ArrayLike | None = None,
    freqs: ArrayLike = (1400,),
    isotropic: bool = False,
    backends: str | Sequence[str] | Sequence[Sequence[str]] | None = None,
    noisedict: Mapping[str, Any] | None = None,
    custom_model: Mapping[str, Any] | None = None,
    ephem: PlanetEphemeris | None = None,
    *,
    rng: Rng = None,
) -> list[Pulsar]:
    """Make random pulsars that already hold white, red and DM noise, as fakepta does.

    For pulsars with real MJDs and nothing in their residuals, use `make_array`.

    `Tobs`, `ntoas`, `toaerr` and `pdist` each take one value, or a list with one for each pulsar.

    Args:
        npsrs: The number of pulsars.
        Tobs: The observing span in years. By default each is drawn from 10 to 20. All pulsars end
            at about the same time.
        ntoas: The number of epochs before any gaps. By default there is one a week.
        gaps: Whether to drop a quarter of the epochs at random.
        toaerr: The TOA error in seconds. By default each is drawn from 0.1 to 10 microseconds.
        pdist: The distance in kpc, with an error of 20%, or pairs of a distance and its error. By
            default each is drawn from 0.5 to 1.5 kpc.
        freqs: The radio frequencies in MHz, for backends whose name does not end in one.
        isotropic: Whether to spread the pulsars evenly over the sky, and not at random.
        backends: A backend's name, a list of names for all pulsars, or a list of them for each. By
            default each pulsar has one or two backends.
        noisedict: Noise values under enterprise's names. The amplitudes and indices of red, DM and
            chromatic noise that it lacks are drawn.
        custom_model: The numbers of Fourier bins of red, DM and chromatic noise, such as
            {"RN": 30, "DM": 100, "Sv": None}, where None leaves that noise out. Give one mapping
            for all pulsars, or one under each pulsar's name.
        ephem: fakepta's `Ephemeris`, to fill `planetssb`. None uses the built-in ephemeris.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.

    Returns:
        A list of `npsrs` `Pulsar`, with the noise in their residuals, in seconds.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_fake_array(2, Tobs=10, ntoas=100, gaps=False, backends="A", rng=1)
        >>> psrs[0].residuals.shape
        (100,)
        >>> list(psrs[0].signal_model)
        ['red_noise', 'dm_gp']
    """
    count = _checks.count("npsrs", npsrs)
    limits.check("npsrs", count, limits.MAX_PULSARS)
    gaps = _checks.switch("gaps", gaps)
    isotropic = _checks.switch("isotropic", isotropic)
    seed = as_seed(rng)
    noisedict = None if noisedict is None else dictionary_keys.checked(noisedict)
    generator = seed.named("fake array").generator()

    # Spans and errors are drawn even if they are given, so that the later draws do not change.
    thetas, phis = naming.sky_angles(count, isotropic, generator)
    drawn_spans = generator.uniform(10, 20, count)
    drawn_errors = 10 ** generator.uniform(-7, -5, count)
    spans = (drawn_spans if Tobs is None else _per_pulsar("Tobs", Tobs, count)) * yr
    errors = drawn_errors if toaerr is None else _per_pulsar("toaerr", toaerr, count)
    spins, cadences, epoch_counts = _schedules(spans, ntoas, generator)
    distances = _distances(pdist, count, generator)
    backend_lists = _backend_lists(backends, count, generator)

    psrs = []
    for i, name in enumerate(naming.unique_names(thetas, phis)):
        start = spans.max() - spans[i]
        epochs = _epochs(start, cadences[i], epoch_counts[i], gaps, generator)
        noise_values = None
        if noisedict is not None:
            noise_values = dictionary_keys.select(name, backend_lists[i], noisedict)

        psr = Pulsar(
            epochs,
            errors[i],
            thetas[i],
            phis[i],
            pdist=distances[i],
            freqs=freqs,
            custom_noisedict=noise_values,
            custom_model=model_for(name, custom_model),
            tm_params={"F0": (spins[i], generator.uniform(1e-13, 1e-12))},
            backends=backend_lists[i],
            ephem=ephem,
            name=name,
            rng=seed,
        )
        _add_noise(psr, generator, seed)
        psrs.append(psr)

    if noisedict is not None:
        _report_unclaimed_values(psrs, noisedict)
    return psrs


def _per_pulsar(argument: str, value: ArrayLike, count: int) -> Floats:
    """An argument as one positive number for each pulsar. Only a TOA error may be zero."""
    values = _checks.one_each(argument, value, count, "pulsars")
    if (values < 0).any() or (argument != "toaerr" and not values.all()):
        raise InputError(f"{argument} must be greater than 0, not {value!s}.")
    return values


def _schedules(
    spans: Floats, ntoas: ArrayLike | None, generator: np.random.Generator
) -> tuple[Floats, Floats, list[int]]:
    """Each pulsar's spin frequency in Hz, cadence in seconds, and number of epochs."""
    count = len(spans)
    if ntoas is None:
        spins = generator.uniform(200, 300, count)
        cadences = np.floor(spins * 7 * day) / spins  # a week, cut to a whole number of turns
        weeks = spans // cadences
        epoch_counts = [_checks.count("The number of weeks in Tobs", n, 2) for n in weeks]
    else:
        spins = np.full(count, 200.0)
        epoch_counts = [_checks.count("ntoas", n, 2) for n in _per_pulsar("ntoas", ntoas, count)]
        cadences = spans / (np.array(epoch_counts) - 1)

    limits.check("ntoas", max(epoch_counts), limits.MAX_TOAS_PER_PULSAR)
    limits.check("The number of TOAs", sum(epoch_counts), limits.MAX_TOAS)
    return spins, cadences, epoch_counts


def _epochs(
    start: float, cadence: float, count: int, gaps: bool, generator: np.random.Generator
) -> Floats:
    """Evenly spaced epochs after `start`, in seconds. Gaps never leave fewer than two."""
    epochs = start + cadence * np.arange(1, count + 1)
    is_observed = generator.random(count) < 0.75
    if gaps and is_observed.sum() > 1:
        return epochs[is_observed]
    return epochs


def _add_noise(psr: Pulsar, generator: np.random.Generator, seed: Seed) -> None:
    """Add white noise, and each process that has bins. Values that the pulsar lacks are drawn."""
    psr.add_white_noise(rng=seed)
    for signal_name, process in dictionary_keys.PROCESSES.items():
        drawn = {"log10_A": generator.uniform(-17, -13), "gamma": generator.uniform(1, 5)}
        parameters = dictionary_keys.process_parameters(psr.name, psr.noisedict, signal_name)
        stored = {key: parameters[key] for key in drawn if key in parameters}
        if not psr.custom_model[process.model_key]:
            continue

        # Given no values, `add_named_noise` reads them from the pulsar's noise dictionary.
        values = {} if len(stored) == len(drawn) else drawn | stored
        intrinsic_noise.add_named_noise(
            psr, signal_name, "powerlaw", None, None, values | {"rng": seed}
        )


def _report_unclaimed_values(psrs: list[Pulsar], noisedict: Mapping[str, Any]) -> None:
    """Warn of unused values that no pulsar took. Each has already reported on those it took."""
    claimed = {key for psr in psrs for key in psr.noisedict}
    unclaimed = {key: value for key, value in noisedict.items() if key not in claimed}
    report_unused(psrs, unclaimed)


def _distances(
    pdist: ArrayLike | None, count: int, generator: np.random.Generator
) -> list[list[float]]:
    """Each pulsar's distance and its error, in kpc."""
    if pdist is None:
        pdist = generator.uniform(0.5, 1.5, count)
    values = _checks.finite("pdist", pdist)

    if values.shape == (count, 2):
        return values.tolist()
    if values.shape == (2,) and count != 2:  # one distance and its error, for all pulsars
        return [values.tolist() for _ in range(count)]
    distances = _checks.one_each("pdist", values, count, "pulsars").tolist()
    return [[distance, 0.2 * distance] for distance in distances]


def _backend_lists(backends: object, count: int, generator: np.random.Generator) -> list[Any]:
    """The names of each pulsar's backends. `Pulsar` checks the names themselves."""
    if backends is None:
        backend_counts = generator.integers(1, 3, count)
        return [["backend_0", "backend_1"][:backend_count] for backend_count in backend_counts]
    if isinstance(backends, str):
        return [[backends]] * count
    if not isinstance(backends, Collection):
        raise InputError(f"backends must be a name, a list, or a list of lists, not {backends!r}.")
    if all(isinstance(backend, str) for backend in backends):
        return [backends] * count
    if len(backends) != count:
        raise InputError(f"backends has {len(backends)} lists for {count} pulsars.")
    return list(backends)
