"""The second moments that an ensemble's Fourier coefficients should have."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._checks import Floats
from ..sampling.covariance import BinCovariance, uncorrelated_covariance
from ..signals.prepared_signal import VariedValues
from ..simulation.model_terms import ModelTerm
from .drawing import ChunkDrawer

_ROWS_AT_ONCE = 20_000


def expected(drawer: ChunkDrawer, chunks: list[int]) -> tuple[BinCovariance | None, bool]:
    """Their average over the realisations in `chunks`, or None if a signal does not give it.

    The flag says whether they are the covariance of one Gaussian of zero mean.
    """
    bins, pulsars = drawer.store.settings["bins"], len(drawer.psrs)
    total, means = np.zeros((3, bins, pulsars, pulsars)), np.zeros((pulsars, 2 * bins))
    fixed = list(drawer.simulation.terms)

    def add(term: ModelTerm, values: Mapping[str, Floats], share: float) -> bool:
        if (
            vectorised := term.prepared.vectorised_values(values)
        ) is None or not term.prepared.has_mean:
            return False
        if drawer.direct:
            own: BinCovariance | None = term.prepared.window_covariance(bins, vectorised)
        else:
            own = _measured_covariance(drawer, term, vectorised)
        if own is not None:
            block = np.ix_(range(3), range(bins), term.pulsars, term.pulsars)
            total[block] += share * np.array([own.alpha_alpha, own.beta_beta, own.alpha_beta])
        return own is not None

    for values, share in _blocks(drawer, chunks):
        varied = [term for term in drawer.simulation.terms if term.own_values(values)]
        fixed = [term for term in drawer.simulation.terms if term not in varied]
        if not all(add(term, term.own_values(values), share) for term in varied):
            return None, False
    if not all(add(term, {}, 1.0) for term in fixed):
        return None, False
    for term in () if drawer.direct else drawer.simulation.terms:
        for local_index, index in enumerate(term.pulsars):
            mean = term.prepared.data_mean(local_index, _fits_dms(drawer, index))
            means[index] += mean @ drawer.operators[index]
    alpha, beta = means.T[:bins, :, None], means.T[bins:, :, None]
    total += [alpha * alpha.mT, beta * beta.mT, alpha * beta.mT]
    moments = BinCovariance(np.arange(1, bins + 1) / drawer.T, *total)
    return moments, not (drawer.values.any_vary or means.any())


def _measured_covariance(
    drawer: ChunkDrawer, term: ModelTerm, values: VariedValues
) -> BinCovariance | None:
    prepared, operators = term.prepared, [drawer.operators[index] for index in term.pulsars]
    with_dms = [_fits_dms(drawer, index) for index in term.pulsars]
    if prepared.prepared_dms is None or prepared.is_shared or not any(with_dms):
        of_toas = [each[: len(psr)] for psr, each in zip(prepared.psrs, operators, strict=True)]
        return prepared.bin_covariance(of_toas, drawer.T, values)
    responses = []
    for local_index, operator in enumerate(operators):
        if (noise := prepared.data_noise(local_index, values, with_dms[local_index])) is None:
            return None
        responses.append(noise.responses(operator))
    return uncorrelated_covariance(responses, drawer.T)


def _fits_dms(drawer: ChunkDrawer, pulsar: int) -> bool:
    return drawer.simulation.options.post_fit and drawer.simulation.uses_dms(pulsar)


def _blocks(drawer: ChunkDrawer, chunks: list[int]) -> Iterator[tuple[dict[str, Floats], float]]:
    """The varied values of a few chunks at a time, with their share of all realisations."""
    store = drawer.store
    step, count = max(1, _ROWS_AT_ONCE // store.chunk_size), store.size_of(chunks)
    for first in range(0, len(chunks) * drawer.values.any_vary, step):
        group = chunks[first : first + step]
        parts = [drawer.values.draw(store.rows(chunk)) for chunk in group]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        yield joined, store.size_of(group) / count
