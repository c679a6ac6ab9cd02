"""fakepta's `make_fake_array`: a random array that already holds noise."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .. import _checks, limits
from ..constants import day, yr
from ..errors import InputError
from ..noise import dictionary_keys
from ..pulsars import intrinsic_noise, naming
from ..pulsars.copying import model_for
from ..pulsars.pulsar import Pulsar
from ..pulsars.unused_values import report_unused
from ..sampling.seeds import Rng, as_seed


def make_fake_array(
    npsrs: int = 25,
    Tobs: Any = None,
    ntoas: Any = None,
    gaps: bool = True,
    toaerr: Any = None,
    pdist: Any = None,
    freqs: Any = (1400,),
    isotropic: bool = False,
    backends: Any = None,
    noisedict: Mapping[str, Any] | None = None,
    custom_model: Mapping[str, Any] | None = None,
    ephem: Any = None,
    *,
    rng: Rng = None,
) -> list[Pulsar]:
    """Pulsars with white, red and DM noise, as fakepta makes them. `make_array` gives clean ones.

    `Tobs`, `ntoas`, `toaerr`, `pdist` and `backends` take one value, or a list with one a pulsar.

    Args:
        npsrs: The number of pulsars.
        Tobs: Span in years; by default 10 to 20. All pulsars end together.
        ntoas: Epochs before gaps; by default weekly.
        gaps: Drop a quarter of the epochs at random.
        toaerr: TOA error in seconds; by default 0.1 to 10 microseconds.
        pdist: Distance in kpc; by default 0.5 to 1.5.
        freqs: Radio frequencies in MHz.
        isotropic: Spread the pulsars evenly, not at random.
        backends: Backend names; by default one or two.
        noisedict: Noise values. Red, DM and chromatic ones that it lacks are drawn.
        custom_model: Bin counts for all pulsars, or by pulsar name.
        ephem: fakepta's `Ephemeris`.
        rng: A Generator, an integer, or None for NumPy's global state.
    """
    count = _checks.count("npsrs", npsrs)
    limits.check("npsrs", count, limits.MAX_PULSARS)
    gaps = _checks.switch("gaps", gaps)
    isotropic = _checks.switch("isotropic", isotropic)
    seed = as_seed(rng)
    noisedict = None if noisedict is None else dictionary_keys.checked(noisedict)
    draw = seed.named("fake array").generator()

    def each(what: str, given: Any, drawn: Any) -> Any:
        values = drawn if given is None else _checks.one_each(what, given, count, "pulsars")
        if (values < 0).any() or (what != "toaerr" and not values.all()):
            raise InputError(f"{what} must be greater than 0, not {given}.")
        return values

    thetas, phis = naming.sky_angles(count, isotropic, draw)
    spans = each("Tobs", Tobs, draw.uniform(10, 20, count)) * yr
    errors = each("toaerr", toaerr, 10 ** draw.uniform(-7, -5, count))
    if ntoas is None:
        spins = draw.uniform(200, 300, count)
        cadences = np.floor(spins * 7 * day) / spins  # a whole number of turns
        sizes = [_checks.count("The number of weeks in Tobs", n, 2) for n in spans // cadences]
    else:
        spins = np.full(count, 200.0)
        sizes = [_checks.count("ntoas", n, 2) for n in each("ntoas", ntoas, None)]
        cadences = spans / (np.array(sizes) - 1)
    limits.check("ntoas", max(sizes), limits.MAX_TOAS_PER_PULSAR)
    limits.check("The number of TOAs", sum(sizes), limits.MAX_TOAS)
    distances = _distances(draw.uniform(0.5, 1.5, count) if pdist is None else pdist, count)
    backend_lists = _backend_lists(backends, count, draw)

    psrs = []
    for i, name in enumerate(naming.unique_names(thetas, phis)):
        toas = spans.max() - spans[i] + cadences[i] * np.arange(1, sizes[i] + 1)
        kept = draw.random(len(toas)) < 0.75
        psr = Pulsar(
            toas[kept] if gaps and kept.sum() > 1 else toas,
            errors[i],
            thetas[i],
            phis[i],
            distances[i],
            freqs,
            None
            if noisedict is None
            else dictionary_keys.select(name, backend_lists[i], noisedict),
            model_for(name, custom_model),
            {"F0": (spins[i], draw.uniform(1e-13, 1e-12))},
            backend_lists[i],
            ephem,
            name=name,
            rng=seed,
        )
        psr.add_white_noise(rng=seed)
        for signal, process in dictionary_keys.PROCESSES.items():
            drawn = {"log10_A": draw.uniform(-17, -13), "gamma": draw.uniform(1, 5)}
            stored = dictionary_keys.process_parameters(name, psr.noisedict, signal)
            given = {key: stored[key] for key in drawn if key in stored}
            if psr.custom_model[process.model_key]:
                values = {} if len(given) == len(drawn) else drawn | given
                intrinsic_noise.add_named_noise(
                    psr, signal, "powerlaw", None, None, values | {"rng": seed}
                )
        psrs.append(psr)
    if noisedict is not None:
        taken = {key for psr in psrs for key in psr.noisedict}  # each pulsar has reported on these
        report_unused(psrs, {k: v for k, v in noisedict.items() if k not in taken})
    return psrs


def _distances(pdist: Any, count: int) -> list[list[float]]:
    values = _checks.finite("pdist", pdist)
    if values.shape == (count, 2):
        return values.tolist()
    if values.shape == (2,) and count != 2:
        return [values.tolist() for _ in range(count)]
    return [[d, 0.2 * d] for d in _checks.one_each("pdist", values, count, "pulsars").tolist()]


def _backend_lists(backends: Any, count: int, draw: np.random.Generator) -> list[Any]:
    if backends is None:
        return [[f"backend_{k}" for k in range(size)] for size in draw.integers(1, 3, count)]
    if not isinstance(backends, Collection):
        raise InputError(f"backends must be a name, a list, or a list of lists, not {backends!r}.")
    if all(isinstance(backend, str) for backend in backends):
        return [[backends] if isinstance(backends, str) else backends] * count
    if len(backends) != count:
        raise InputError(f"backends has {len(backends)} lists for {count} pulsars.")
    return list(backends)
