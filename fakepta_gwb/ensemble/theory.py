"""The second moments that an ensemble's Fourier coefficients should have."""

from collections.abc import Iterator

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
    bins = drawer.store.settings["bins"]
    psr_count = len(drawer.psrs)
    total = np.zeros((3, bins, psr_count, psr_count))  # alpha alpha, beta beta and alpha beta
    for term, values, share in _weighted_terms(drawer, chunks):
        covariance = _term_covariance(drawer, term, values)
        if covariance is None:
            return None, False
        block = np.ix_(range(3), range(bins), term.pulsars, term.pulsars)
        products = [covariance.alpha_alpha, covariance.beta_beta, covariance.alpha_beta]
        total[block] += share * np.array(products)

    means = _mean_coefficients(drawer, bins)
    alpha = means.T[:bins, :, None]
    beta = means.T[bins:, :, None]
    total += [alpha * alpha.mT, beta * beta.mT, alpha * beta.mT]
    moments = BinCovariance(np.arange(1, bins + 1) / drawer.T, *total)
    return moments, not (drawer.values.any_vary or means.any())


def _weighted_terms(
    drawer: ChunkDrawer, chunks: list[int]
) -> Iterator[tuple[ModelTerm, VariedValues, float]]:
    """Each term with some of its values, and the share of the realisations that have those."""
    varied: list[ModelTerm] = []
    for values, share in _blocks(drawer, chunks):
        varied = [term for term in drawer.simulation.terms if term.own_values(values)]
        for term in varied:
            yield term, term.own_values(values), share
    for term in drawer.simulation.terms:
        if term not in varied:
            yield term, {}, 1.0


def _term_covariance(
    drawer: ChunkDrawer, term: ModelTerm, values: VariedValues
) -> BinCovariance | None:
    vectorised = term.prepared.vectorised_values(values)
    if vectorised is None or not term.prepared.has_mean:
        return None
    if drawer.direct:
        return term.prepared.window_covariance(drawer.store.settings["bins"], vectorised)
    return _measured_covariance(drawer, term, vectorised)


def _mean_coefficients(drawer: ChunkDrawer, bins: int) -> Floats:
    """For each pulsar, the mean of each alpha and then of each beta."""
    means = np.zeros((len(drawer.psrs), 2 * bins))
    if drawer.direct:
        return means
    for psr_index, operator in enumerate(drawer.operators):
        kept = drawer.simulation.kept_data(psr_index, _fits_dms(drawer, psr_index))
        means[psr_index] += kept @ operator
    for term in drawer.simulation.terms:
        for local_index, psr_index in enumerate(term.pulsars):
            mean = term.prepared.data_mean(local_index, _fits_dms(drawer, psr_index))
            means[psr_index] += mean @ drawer.operators[psr_index]
    return means


def _measured_covariance(
    drawer: ChunkDrawer, term: ModelTerm, values: VariedValues
) -> BinCovariance | None:
    prepared = term.prepared
    operators = [drawer.operators[index] for index in term.pulsars]
    with_dms = [_fits_dms(drawer, index) for index in term.pulsars]
    if prepared.prepared_dms is None or prepared.is_shared or not any(with_dms):
        of_toas = [each[: len(psr)] for psr, each in zip(prepared.psrs, operators, strict=True)]
        return prepared.bin_covariance(of_toas, drawer.T, values)
    responses = []
    for local_index, operator in enumerate(operators):
        noise = prepared.data_noise(local_index, values, with_dms[local_index])
        if noise is None:
            return None
        responses.append(noise.responses(operator))
    return uncorrelated_covariance(responses, drawer.T)


def _fits_dms(drawer: ChunkDrawer, pulsar: int) -> bool:
    return drawer.simulation.options.post_fit and drawer.simulation.uses_dms(pulsar)


def _blocks(drawer: ChunkDrawer, chunks: list[int]) -> Iterator[tuple[dict[str, Floats], float]]:
    """The varied values of a few chunks at a time, with their share of all realisations."""
    if not drawer.values.any_vary:
        return
    store = drawer.store
    step = max(1, _ROWS_AT_ONCE // store.chunk_size)
    count = store.size_of(chunks)
    for first in range(0, len(chunks), step):
        group = chunks[first : first + step]
        parts = [drawer.values.draw(store.rows(chunk)) for chunk in group]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        yield joined, store.size_of(group) / count
