"""Each pulsar's own noise as a covariance and a mean, for a statistic that takes them as known."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..mixing import Mixer, Recipe
from ..model.noise_matrix import NoiseMatrix
from ..protocols import PulsarLike
from ..pulsars import dictionary, ledger, state
from ..pulsars.conventions import Conventions, settled
from ..pulsars.copying import apply_noisedict, copy_pulsar
from ..pulsars.origins import values_of, values_of_all
from ..pulsars.pulsar import Pulsar
from ..pulsars.unused import report_unused
from ..signals.records import DelayRecord
from ..signals.toas import Toas


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """`drawn` is the noise that draws hold, where that is not all that the statistic allows for."""

    psr: Pulsar
    covariance: NoiseMatrix
    mean: Floats
    drawn: NoiseMatrix | None = None


def noise_models(
    psrs: Iterable[PulsarLike], noisedict: Mapping[str, Any] | None, conventions: Conventions
) -> Iterator[NoiseModel]:
    """A mock's noise is what it has on record. Any other pulsar's is that of its dictionary."""
    copies = [copy_pulsar(psr, share=True) for psr in psrs]
    if noisedict is not None:
        apply_noisedict(copies, noisedict, report=False)
    listed = [
        psr
        for psr in copies
        if noisedict is not None
        or not state.has_white_noise(psr)
        or ledger.has_unrecorded_part(psr)
    ]
    with settled(listed, conventions):
        own = values_of_all(listed)
        report_unused(listed, own if noisedict is None else noisedict, whole_terms=True)
    for psr in copies:
        if psr not in listed:
            yield _with_records(psr, state.white(psr).noise(Toas(psr)), np.zeros(len(psr.toas)))
            continue
        mixer = Mixer([psr], [], Recipe())
        for doubt in mixer.doubts:
            warn(doubt)
        model, known = model_in(mixer, 0), [part.plan.signal.name for part in mixer.parts]
        yield _with_records(psr, model.covariance, model.mean, known)


def model_in(mixer: Mixer, pulsar: int) -> NoiseModel:
    """The noise that a mixer draws. If it draws no white noise, the dictionary's is allowed for."""
    psr, view = mixer.blanks[pulsar], mixer.views[pulsar]
    plans = [part.plan for part in mixer.parts_of(pulsar) if part.plan.signal.is_noise]
    noises = {plan.signal.name: plan.noise(0, {}) for plan in plans}
    _report_unknown(psr, noises)
    drawn = sum(filter(None, noises.values()), NoiseMatrix(np.zeros(len(view))))
    mean = sum((plan.mean(0) for plan in plans), np.zeros(len(view)))
    if drawn.diagonal.any():
        return NoiseModel(psr, drawn, mean)
    white = dictionary.white_term(view, values_of(psr)).terms[0].signal
    (plan,) = white.prepare([view], mixer.recipe.drawing)
    return NoiseModel(psr, sum(filter(None, [plan.noise(0, {})]), drawn), mean, drawn)


def _with_records(
    psr: Pulsar, covariance: NoiseMatrix, mean: Floats, known: Iterable[str] = ()
) -> NoiseModel:
    records = {k: r for k, r in state.records(psr).items() if r.is_noise and k not in known}
    noises = {name: record.noise(Toas(psr)) for name, record in records.items()}
    _report_unknown(psr, noises)
    for name, record in records.items():
        if isinstance(record, DelayRecord) and not record.random:
            mean = mean + state.delay(psr, name)
        elif isinstance(record, DelayRecord) and record.mean is not None:
            mean = mean + record.mean
    return NoiseModel(psr, sum(filter(None, noises.values()), covariance), mean)


def _report_unknown(psr: Pulsar, noises: Mapping[str, NoiseMatrix | None]) -> None:
    if unknown := [name for name, noise in noises.items() if noise is None]:
        warn(f"The statistic leaves out {listing(unknown)} of {psr.name}: no covariance is known.")
