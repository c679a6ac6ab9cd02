"""A whole mock data set: background, intrinsic noise, white noise and the timing fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks
from ._checks import Floats
from .errors import listing, warn
from .inject import inject
from .model.background import Background
from .pulsars import ledger, noise_values, white
from .pulsars.conventions import Conventions, settled
from .pulsars.copying import copy_array, copy_pulsar
from .pulsars.intrinsic import NOISE_METHODS, follows_dictionary, noises_in_dictionary
from .pulsars.pulsar import Pulsar
from .pulsars.real_noise import report_levels
from .pulsars.timing import TimingFit
from .pulsars.unused import report_unused
from .sampling.sampler import Sampler
from .sampling.seeds import Rng, Seed, as_seed
from .sampling.threads import runner

WHITE_CHOICES = ("noisedict", "paper", "none")
RED_CHOICES = (*NOISE_METHODS, "none")


@dataclass(frozen=True)
class Recipe:
    """How a mock is made, apart from its pulsars and its background. See `mock_array`."""

    method: str = "exact"
    components: int | None = None
    Tspan: float | None = None
    pinned: bool = False
    white: str = "noisedict"
    red: str = "periodic"
    post_fit: bool = False

    def __post_init__(self) -> None:
        _checks.choice("white noise choice", self.white, WHITE_CHOICES)
        _checks.choice("red noise choice", self.red, RED_CHOICES)


def mock_array(
    psrs: Iterable[Any],
    background: Background | None = None,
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
    rng: Rng = None,
) -> list[Pulsar]:
    """Copies of `psrs` with the same TOAs and new residuals, in seconds.

    Args:
        psrs: Any pulsars that `copy_array` takes. They are not changed.
        background: What to inject; None for noise alone.
        noisedict: Noise values to use in the place of the pulsars' own.
        method: With `components`, `Tspan` (seconds) and `pinned`, as for `Sampler`.
        white: "noisedict" for each backend's EFAC, EQUAD and ECORR; "paper" to draw those values
            from the paper's ranges first; or "none".
        red: The method for the red, DM, chromatic and system noise in the noise dictionary,
            "periodic" or "exact"; or "none".
        post_fit: Subtract a weighted fit of the design matrix at the end.
        conventions: "auto" converts noise values that do not mean what their keys say, with a
            warning. "as_spelled" converts none. A mapping such as {"dm": "temponest",
            "equad": "tn", "gamma": "tempo"} states the convention of those kinds.
        rng: A Generator, an integer, or None for NumPy's global state.
    """
    recipe, seed = Recipe(method, components, Tspan, pinned, white, red, post_fit), as_seed(rng)
    blanks = blank_array(psrs, noisedict, recipe, seed, conventions)
    return Simulation(blanks, background, recipe).mock(seed)


def blank_array(
    psrs: Iterable[Any],
    noisedict: Mapping[str, Any] | None,
    recipe: Recipe,
    seed: Seed,
    conventions: Conventions = "auto",
) -> list[Pulsar]:
    """Copies with no signal, holding the noise values that every realisation will use."""
    blanks = copy_array(psrs, noisedict)
    with settled(blanks, "as_spelled" if recipe.white == recipe.red == "none" else conventions):
        reals = [ledger.real_residuals(psr) for psr in blanks]
    unlike = []
    for psr in blanks:
        for signal, record in psr.signal_model.items():
            if "fourier" in record and "orf" not in record:
                record["keys"] = []  # the values of intrinsic noise serve the fresh draw
                unlike += [] if follows_dictionary(psr, signal) else [f"{psr.name}_{signal}"]
        psr.make_ideal()
        if recipe.white == "paper":
            psr.noisedict = white.randomised(psr, "paper", "tnequad", True, seed)
    if unlike and recipe.red != "none":
        warn(
            f"Fresh noise follows the power laws of the noise dictionary, which do not describe "
            f"the present {listing(unlike)}. Add that noise to the mock yourself."
        )
    given = noise_values.set_by_user(noisedict or {})
    if recipe.white == "paper" and any(str(k).endswith(noise_values.WHITE_ENDINGS) for k in given):
        warn("The dictionary's white-noise values are passed over, since white is 'paper'.")
    if noisedict is None:
        report_unused(blanks, {k: v for psr in blanks for k, v in psr.noisedict.items()})
    _compare_with_real(blanks, reals, recipe)
    return blanks


def _compare_with_real(blanks: list[Pulsar], reals: list[Floats | None], recipe: Recipe) -> None:
    compared, levels = [], []
    for psr, real in zip(blanks, reals, strict=True):
        noise = white.WhiteNoise(psr, psr.noisedict, white.wants_ecorr(psr))
        if real is None or not (np.isfinite(real).all() and noise.variance.all()):
            continue
        fit = TimingFit(psr)
        psr.real_rms = fit.rms(real)
        reds = [] if recipe.red == "none" else noises_in_dictionary(psr, recipe.red)
        terms = {red.signal: red.matrix() for red in reds}
        terms |= {} if recipe.white == "none" else {"white_noise": noise.matrix()}
        if terms:
            compared.append(psr)
            levels.append({name: fit.expected_rms(matrix) for name, matrix in terms.items()})
    report_levels(
        compared, levels, whole_model=recipe.white == "noisedict" and recipe.red != "none"
    )


class Simulation:
    """What realisations share, prepared once. Both ways of drawing give the same data."""

    def __init__(self, blanks: list[Pulsar], background: Background | None, recipe: Recipe) -> None:
        self.blanks, self.sampler = blanks, None
        if background is not None:
            options: dict[str, Any] = {"Tspan": recipe.Tspan, "pinned": recipe.pinned}
            self.sampler = Sampler(blanks, background, recipe.method, recipe.components, **options)
        self.red = [
            [] if recipe.red == "none" else noises_in_dictionary(p, recipe.red) for p in blanks
        ]
        self.white = [
            None
            if recipe.white == "none"
            else white.WhiteNoise(p, p.noisedict, white.wants_ecorr(p))
            for p in blanks
        ]
        self._fits = [TimingFit(psr) if recipe.post_fit else None for psr in blanks]
        self.signal_only = not (any(self.red) or any(self.white) or recipe.post_fit)
        for noise in filter(None, self.white):
            for doubt in noise.doubts:
                warn(doubt)
        idle = [n.name for n in self.white if n and n.model["ecorr"] and not n.has_ecorr]
        if idle and recipe.white == "noisedict":
            warn(f"ECORR has no effect on {listing(idle)}: no epoch has two TOAs within 1 s.")

    def mock(
        self, seed: Seed, log10_A: float | None = None, gamma: float | None = None
    ) -> list[Pulsar]:
        """One realisation as pulsars, each signal on record."""
        psrs = [copy_pulsar(blank) for blank in self.blanks]
        if self.sampler is not None:
            listed = {k: v for k, v in self.sampler.background.params.items() if v is not None}
            inject(psrs, self.sampler, seed, listed=listed, log10_A=log10_A, gamma=gamma)
        for psr, reds, noise, fit in zip(psrs, self.red, self.white, self._fits, strict=True):
            for red in reds:
                red.inject(psr, seed, {})
            if noise is not None:
                noise.inject(psr, seed)
            if fit is not None:
                fit.apply(psr)
        return psrs

    def add_noise(self, series: list[Floats], seed: Seed) -> None:
        """Add the noise to one (realisations, TOAs) array a pulsar, then apply the fit."""

        def add(pulsar: int) -> None:
            rows, noise, fit = series[pulsar], self.white[pulsar], self._fits[pulsar]
            for red in self.red[pulsar]:
                red.add_to(rows, seed)
            if noise is not None:
                noise.add_to(rows, seed)
            if fit is not None:
                rows -= fit.best_fit(rows)

        if not self.signal_only:
            with runner(sum(rows.size for rows in series)) as run:
                run(add, range(len(series)))
