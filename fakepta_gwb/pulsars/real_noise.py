"""What real residuals say about noise values: which reading fits, and whether any does."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import FakeptaGWBWarning, listing, warn
from ..model.noise_matrix import NoiseMatrix, Precision
from . import conventions
from .intrinsic import noises_in_dictionary
from .timing import TimingFit
from .white import WhiteNoise, wants_ecorr

_DECISIVE = 10.0  # in ln L
_TOLERATED = 3.0  # between the rms of a mock's noise and that of the real residuals
_OTHER_READING = {"dm": "temponest", "gamma": "tempo", "equad": "tn"}


def preferred_conventions(
    psr: Any,
    real: Floats,
    noisedict: Mapping[str, Any],
    chosen: Mapping[str, str],
    doubtful: Sequence[str],
) -> dict[str, str]:
    """`chosen`, and the other reading of each `doubtful` kind that the residuals clearly prefer."""
    if not (np.isfinite(real).all() and np.all(psr.toaerrs > 0) and np.isfinite(psr.Mmat).all()):
        return dict(chosen)
    design = TimingFit(psr, psr.toaerrs**2).basis()
    freedom = len(real) - design.shape[1]

    def terms(choices: Mapping[str, str]) -> dict[str, NoiseMatrix]:
        trial = copy.copy(psr)
        trial.noisedict = dict(noisedict)
        for kind, choice in choices.items():
            trial.noisedict = conventions.convert(psr.name, trial.noisedict, kind, choice)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FakeptaGWBWarning)  # the mock itself gives these
            reds = {
                noise.signal: noise.matrix() for noise in noises_in_dictionary(trial, "periodic")
            }
        return reds | {"white": WhiteNoise(trial, trial.noisedict, wants_ecorr(trial)).matrix()}

    def precision(parts: Mapping[str, NoiseMatrix]) -> Precision:
        return Precision(sum(parts.values(), NoiseMatrix(0 * real)), design)

    chosen = dict(chosen)
    spelled = terms(chosen)
    if freedom < 1 or not spelled["white"].diagonal.all():
        return chosen
    best = precision(spelled).log_likelihood(real)
    for kind in doubtful:
        parts = terms(chosen | {kind: _OTHER_READING[kind]})
        other = precision(parts)
        if (likelihood := other.log_likelihood(real)) - best <= _DECISIVE:
            continue
        # Values that fit badly either way are someone's own, and no convention explains them.
        if kind == "dm":
            dm = parts.pop("dm_gp").low_rank()
            fits = _gain_from_scaling(precision(parts), dm, real) < _DECISIVE
        else:
            fits = abs(other.chi_squared(real) / freedom - 1) < 0.2 + 5 * np.sqrt(2 / freedom)
        if fits:
            chosen[kind], best = _OTHER_READING[kind], likelihood
    return chosen


def _gain_from_scaling(rest: Precision, factor: Floats, residuals: Floats) -> float:
    """How far ln L rises when the term with this factor takes its best amplitude."""
    weighted = rest.solve(factor)
    strengths, vectors = np.linalg.eigh(factor.T @ weighted)
    scales = np.append(1.0, np.logspace(-12, 12, 1201))[:, None]
    spread = 1 + scales * np.maximum(strengths, 0)
    gains = np.sum(scales * (residuals @ weighted @ vectors) ** 2 / spread - np.log(spread), axis=1)
    return float(gains.max() - gains[0]) / 2


def report_levels(
    psrs: Sequence[Any], levels: Sequence[Mapping[str, float]], *, whole_model: bool
) -> None:
    """Warn of pulsars whose expected noise, term by term in `levels`, is far from `real_rms`.

    Unless the `whole_model` is injected, a quiet mock is what was asked for.
    """
    far = []
    for psr, terms in zip(psrs, levels, strict=True):
        total = float(np.linalg.norm(list(terms.values())))
        if total > _TOLERATED * psr.real_rms or (whole_model and _TOLERATED * total < psr.real_rms):
            largest = max(terms, key=terms.__getitem__)
            far.append(
                f"{psr.name} ({1e6 * total:.3g} us, real residuals {1e6 * psr.real_rms:.3g} us; "
                f"largest term {largest})"
            )
    if far:
        warn(
            f"The mock's noise is far from the real data, in post-fit weighted rms: "
            f"{listing(far, 100)}. Are noise values missing, or in other conventions?"
        )
