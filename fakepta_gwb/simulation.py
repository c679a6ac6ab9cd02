"""A mock is a list of signals, the noise of its dictionary, and the timing fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, moments
from ._checks import Floats
from .arrays.ideal import ideal_array
from .errors import InputError, listing, quietly, warn
from .mixing import PreparedSimulation, Recipe, signal_list
from .noise import dictionary_keys
from .noise.origins import set_values
from .protocols import PulsarLike
from .pulsars import white_injection
from .pulsars.conventions import Conventions, checked
from .pulsars.copying import copy_pulsar, report_averaged
from .pulsars.pulsar import Pulsar
from .pulsars.real_noise import report_levels
from .sampling.observations import pulsar_list
from .sampling.sampler import empty_batch
from .sampling.seeds import Rng, Seed, as_seed
from .signals.base import Signal
from .signals.white import PreparedWhiteNoise

Signals = Signal | Iterable[Signal] | None


def mock_array(
    psrs: Iterable[PulsarLike],
    background: Signals = None,
    *,
    noisedict: Mapping[str, Any] | None = None,
    method: str = "exact",
    components: int | None = None,
    Tspan: float | None = None,
    pinned: bool = False,
    white: str = "noisedict",
    red: str = "periodic",
    post_fit: bool = False,
    conventions: Conventions = "auto",
    parameters: Mapping[str, float] | None = None,
    rng: Rng = None,
) -> list[Pulsar]:
    """Copies of `psrs` with the same TOAs and new residuals, in seconds.

    Args:
        psrs: Any pulsars that `copy_array` takes. They are not changed.
        background: A `Background`, another signal, or a list of them; None for noise alone. A
            signal takes the place of the noise dictionary's term of the same name.
        noisedict: Noise values to use in the place of the pulsars' own.
        method: With `components`, `Tspan` (seconds) and `pinned`, as for `Sampler`. They apply to
            every `Background`.
        white: "noisedict" for each backend's EFAC, EQUAD and ECORR; "paper" to draw those values
            from the paper's ranges first; or "none".
        red: The method for the other terms of the noise dictionary, "periodic" or "exact"; or
            "none" to leave them out.
        post_fit: Subtract a weighted fit of the design matrix at the end.
        conventions: "auto" converts noise values that do not mean what their keys say, with a
            warning. "as_spelled" converts none. A mapping such as {"dm": "temponest",
            "equad": "tn", "gamma": "tempo"} states the convention of those kinds.
        parameters: Other values for some of `Simulation.parameters`.
        rng: A Generator, an integer, or None for NumPy's global state.

    Returns:
        One `Pulsar` for each of `psrs`, with every signal on record.
    """
    recipe, seed = Recipe(method, components, Tspan, pinned, white, red, post_fit), as_seed(rng)
    simulation = SimulationInputs(
        psrs, background, noisedict, recipe, conventions, share=True
    ).prepare(seed)
    return simulation.mock(seed, checked_values(simulation, parameters, 1))


class Simulation:
    """Signals prepared once for an array. The arguments are those of `mock_array`, less `rng`.

    Realisation i of a signal depends on the seed, the signal's name and i, and on no other signal.
    A pulsar's own noise also depends on the pulsar's name. A background is drawn for the whole
    array at once, so it changes with the order of the pulsars, and when one is added or dropped.
    The timing fit is weighted by the EFAC and EQUAD in `parameters`, whatever values a realisation
    is given.
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        signals: Signals = None,
        *,
        noisedict: Mapping[str, Any] | None = None,
        method: str = "exact",
        components: int | None = None,
        Tspan: float | None = None,
        pinned: bool = False,
        white: str = "noisedict",
        red: str = "periodic",
        post_fit: bool = False,
        conventions: Conventions = "auto",
    ) -> None:
        recipe = Recipe(method, components, Tspan, pinned, white, red, post_fit)
        self._inputs = SimulationInputs(psrs, signals, noisedict, recipe, conventions, share=False)
        self.prepared = self._inputs.prepare(Seed(0))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, under enterprise's name and in its unit.

        With white="paper" each seed draws its own white-noise values, and these are seed 0's.
        """
        return dict(self.prepared.parameters)

    def mock(
        self, rng: Rng = None, parameters: Mapping[str, float] | None = None, *, index: int = 0
    ) -> list[Pulsar]:
        """Realisation `index` as pulsars, with residuals in seconds and every signal on record.

        `parameters` gives other values to some of the parameters.
        """
        seed = as_seed(rng)
        simulation, skipped = self._inputs.prepare(seed), _checks.count("index", index, 0)
        return simulation.mock(seed.skipping(skipped), checked_values(simulation, parameters, 1))

    def residuals(
        self,
        n: int,
        rng: Rng = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        start: int = 0,
    ) -> list[Floats]:
        """Realisations `start` to `start + n - 1`: one (n, TOAs) array a pulsar, in seconds.

        Each of `parameters` takes one value, or one for each realisation.
        """
        return self._batch(n, rng, parameters, start, with_dms=False)[0]

    def dm_residuals(
        self,
        n: int,
        rng: Rng = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        start: int = 0,
    ) -> list[Floats | None]:
        """The wideband DM residuals that go with `residuals` for the same arguments.

        Args:
            n: The number of realisations.
            rng: The seed. Give the same integer here and to `residuals`.
            parameters: Other values for some parameters: one, or one for each realisation.
            start: The number of the first realisation.

        Returns:
            For each pulsar an array in pc/cm^3 shaped (n, TOAs), or None if it has no wideband TOA.
        """
        return self._batch(n, rng, parameters, start, with_dms=True)[1]

    def mean(self, pulsar: int) -> Floats:
        """The mean residuals in seconds of the pulsar with that number, shaped (TOAs,)."""
        index = _checks.index("pulsar", pulsar, len(self.prepared.psr_toas))
        return moments.mean(self.prepared, index)

    def covariance(self, a: int, b: int | None = None) -> Floats:
        """The covariance in s^2 of pulsars number a and b (by default a), shaped (TOAs, TOAs)."""
        a = _checks.index("a", a, len(self.prepared.psr_toas))
        b = a if b is None else _checks.index("b", b, len(self.prepared.psr_toas))
        return moments.covariance(self.prepared, a, b)

    def _batch(
        self,
        n: int,
        rng: Rng,
        parameters: Mapping[str, ArrayLike] | None,
        start: int,
        with_dms: bool,
    ) -> tuple[list[Floats], list[Floats | None]]:
        n, seed = _checks.count("n", n, 0), as_seed(rng)
        simulation, skipped = self._inputs.prepare(seed), _checks.count("start", start, 0)
        out = empty_batch(n, [len(psr) for psr in simulation.psr_toas])
        dms = simulation.empty_dms(n) if with_dms else None
        simulation.fill(out, seed.skipping(skipped), checked_values(simulation, parameters, n), dms)
        return out, dms or []


class SimulationInputs:
    """Blank pulsars and their signals. It warns of what is doubtful when it first makes a mixer."""

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        signals: Signals,
        noisedict: Mapping[str, Any] | None,
        recipe: Recipe,
        conventions: Conventions,
        *,
        share: bool,
    ) -> None:
        self.signals, self.recipe, conventions = signal_list(signals), recipe, checked(conventions)
        conventions = conventions if recipe.uses_dictionary else "as_spelled"
        psrs = pulsar_list(psrs)
        options = {"fresh_noise": recipe.red != "none", "share": share}
        self._ideal_psrs, self._reals = ideal_array(psrs, noisedict, conventions, **options)
        given = dictionary_keys.as_given_to(psrs, noisedict or {}).without_filled()
        if recipe.white == "paper" and any(
            str(k).endswith(dictionary_keys.WHITE_ENDINGS) for k in given
        ):
            warn("The dictionary's white-noise values are passed over, since white is 'paper'.")
        self._last: tuple[int, PreparedSimulation] | None = None

    def ideal_psrs(self, seed: Seed) -> list[Pulsar]:
        """The pulsars with the noise values that every realisation of this seed uses."""
        if self.recipe.white != "paper":
            return self._ideal_psrs
        ideal_psrs = [copy_pulsar(psr, share=True) for psr in self._ideal_psrs]
        for psr in ideal_psrs:
            set_values(
                psr, white_injection.randomised(psr, "paper", "tnequad", True, Seed(seed.entropy))
            )
        return ideal_psrs

    def prepare(self, seed: Seed) -> PreparedSimulation:
        if self._last is None:
            simulation = PreparedSimulation(self.ideal_psrs(seed), self.signals, self.recipe)
            self._report(simulation)
        elif self.recipe.white == "paper" and self._last[0] != seed.entropy:
            with quietly():
                simulation = PreparedSimulation(self.ideal_psrs(seed), self.signals, self.recipe)
        else:
            return self._last[1]
        self._last = (seed.entropy, simulation)
        return simulation

    def _report(self, simulation: PreparedSimulation) -> None:
        for warning in simulation.warnings:
            warn(warning)
        report_averaged(simulation.ideal_psrs if self.recipe.white == "paper" else ())
        prepared_signals = [
            part.prepared
            for part in simulation.terms
            if isinstance(part.prepared, PreparedWhiteNoise)
        ]
        idle = [
            p.psrs[0].name for p in prepared_signals if p.signal.log10_ecorr and not p.has_ecorr
        ]
        if idle and self.recipe.white != "paper":
            warn(f"ECORR has no effect on {listing(idle)}: no epoch has two TOAs within 1 s.")
        compared = [
            index
            for index, real in enumerate(self._reals)
            if real is not None
            and np.isfinite(real).all()
            and simulation.white_variance(index).all()
            and (self.recipe.post_fit or np.isfinite(simulation.ideal_psrs[index].Mmat).all())
        ]
        noises = []
        for index, fit in zip(compared, simulation.fits(compared), strict=True):
            level = fit.rms(np.asarray(self._reals[index]))
            simulation.ideal_psrs[index].real_rms = self._ideal_psrs[index].real_rms = level
            plans_of = [
                part.prepared
                for part in simulation.terms_of(index)
                if part.prepared.signal.is_noise
            ]
            noises.append((simulation.ideal_psrs[index].name, level, fit, plans_of))
        report_levels(
            noises, whole_model=self.recipe.white == "noisedict" and self.recipe.red != "none"
        )


def checked_values(
    simulation: PreparedSimulation, given: Mapping[str, Any] | None, n: int
) -> dict[str, Floats]:
    """`n` usable values for each parameter that is given."""
    if not hasattr(given, "keys") and given is not None:
        raise InputError(f"parameters must map names to values, not {_checks.shown(given)}.")
    values: dict[str, Floats] = {}
    for spelled in () if given is None else given.keys():
        name, value = simulation.canonical(spelled), given[spelled]  # type: ignore[index]
        if name in values:
            raise InputError(f"parameters gives {name} twice, once as {spelled}.")
        if not (isinstance(value, float) and value == simulation.parameters[name] == -np.inf):
            values[name] = _checks.one_each(name, value, n, "realisations")
    if n:
        simulation.check(values)
    return values
