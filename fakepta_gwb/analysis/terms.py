"""A table of the signals that a simulation will inject into each pulsar."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from ..pulsars.pulsar import Pulsar
from ..pulsars.real_noise import expected_rms
from ..pulsars.timing_fit import TimingFit
from ..signals import parts
from ..signals.toas import Toas
from ..simulation.mocks import Simulation
from ..simulation.model_terms import ModelTerm

_MAX_PARAMETERS_ON_A_LINE = 5
_COLUMNS_BEFORE_PARAMETERS = 39  # characters, not counting the term's name


@dataclass(frozen=True)
class Term:
    """One signal in one pulsar: a row of a `TermTable`.

    Attributes:
        pulsar: The pulsar's name.
        name: The signal's name.
        kind: The name of the signal's class.
        parameters: The values of its parameters, under enterprise's names.
        bins: Its number of Fourier bins, or None if it has none.
        toas: The number of TOAs that it affects.
        rms: Its expected weighted rms over all the pulsar's TOAs, in seconds. It is NaN if the
            signal does not give its variance.
        post_fit_rms: The same rms after a fit of the timing model, in seconds.
        source: In a merged array, the label of the array that the term came from. It is None for
            your own signals, for the white noise of several arrays, and in other arrays.
    """

    pulsar: str
    name: str
    kind: str
    parameters: Mapping[str, float]
    bins: int | None
    toas: int
    rms: float
    post_fit_rms: float
    source: str | None = None


@dataclass(frozen=True)
class TermTable:
    """The result of `term_table`. Print it to read it, or loop over it to get each `Term`.

    Attributes:
        terms: A `Term` for each signal in each pulsar.
        real_rms: The post-fit weighted rms of each pulsar's real residuals in seconds, by the
            pulsar's name. It is None for a pulsar that has no real residuals.
    """

    terms: list[Term]
    real_rms: Mapping[str, float | None]

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __str__(self) -> str:
        blocks = []
        for pulsar, real_rms in self.real_rms.items():
            terms = [term for term in self.terms if term.pulsar == pulsar]
            blocks.append(_format_pulsar(pulsar, terms, real_rms))
        return "\n\n".join(blocks)


def term_table(simulation: Simulation, pulsars: Iterable[str] | str | None = None) -> TermTable:
    """List the signals that a simulation will inject, with their expected sizes.

    Nothing is drawn. Use it to check that a noise dictionary was read as you meant it.

    Args:
        simulation: The simulation to describe.
        pulsars: The name of one pulsar, or a list of names. By default all pulsars are listed.

    Returns:
        A `TermTable` with a row for each signal in each pulsar. Its rms values are in seconds.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(2, cadence=60, toaerr=1e-6, noisedict={"efac": 2.0}, rng=1)
        >>> table = fg.analysis.term_table(fg.Simulation(array), array[0].name)
        >>> [(term.kind, round(1e6 * term.rms, 2)) for term in table]
        [('WhiteNoise', 2.0)]
    """
    prepared = simulation.prepared
    index_of = {psr.name: index for index, psr in enumerate(prepared.ideal_psrs)}
    if pulsars is None:
        pulsars = list(index_of)
    elif isinstance(pulsars, str):
        pulsars = [pulsars]
    psr_indices = [index_of[_checks.choice("pulsar", name, index_of)] for name in pulsars]

    terms = []
    real_rms = {}
    for psr_index, fit in zip(psr_indices, prepared.fits(psr_indices), strict=True):
        psr = prepared.ideal_psrs[psr_index]
        toas = prepared.psr_toas[psr_index]
        for model_term in prepared.terms_of(psr_index):
            source = _source(psr, model_term)
            terms.append(_describe_term(model_term, psr_index, toas, fit, source))
        real_rms[psr.name] = psr.real_rms
    return TermTable(terms, real_rms)


def _source(psr: Pulsar, model_term: ModelTerm) -> str | None:
    """The label of the array that a merged pulsar has this term from, if it is one array's."""
    signal = model_term.prepared.signal
    labels = parts.labels_of(psr)
    if not labels or model_term.keys is None:
        return None
    if len(labels) == 1:
        return labels[0]
    label, _ = parts.split(str(signal.name))
    return label or getattr(psr, "extra_metadata", {}).get(parts.SOURCES, {}).get(signal.name)


def _describe_term(
    model_term: ModelTerm, psr_index: int, psr: Toas, fit: TimingFit, source: str | None
) -> Term:
    """The row of the table for one signal in one pulsar."""
    prepared = model_term.prepared
    local_index = model_term.pulsars.index(psr_index)

    variances = prepared.variances(local_index)
    if variances is None:
        rms = np.nan
    else:
        mean_squares = variances + prepared.mean(local_index) ** 2
        weights = fit.toa_weights
        rms = float(np.sqrt(np.sum(weights * mean_squares) / weights.sum()))

    return Term(
        pulsar=psr.name,
        name=str(prepared.signal.name),
        kind=type(prepared.signal).__name__,
        parameters={name: prepared.params[key] for key, name in model_term.names.items()},
        bins=prepared.components,
        toas=len(psr) if prepared.selected is None else prepared.selected,
        rms=rms,
        post_fit_rms=expected_rms(prepared, local_index, fit),
        source=source,
    )


def _format_pulsar(pulsar: str, terms: Sequence[Term], real_rms: float | None) -> str:
    """One pulsar's part of the printed table."""
    total_us = 1e6 * np.linalg.norm([term.post_fit_rms for term in terms])
    heading = f"{pulsar}: expected post-fit weighted rms {total_us:.3g} us"
    if real_rms is not None:
        heading += f", real residuals {1e6 * real_rms:.3g} us"

    width = max(len("term"), max((len(term.name) for term in terms), default=0))
    lines = [heading, f"  {'term':<{width}}  bins    TOAs  rms (us)  post-fit  parameters"]
    for term in terms:
        counts = f"{term.bins or '':>5} {term.toas:>7}"
        sizes = f"{1e6 * term.rms:9.3g} {1e6 * term.post_fit_rms:9.3g}"
        parameters = _format_parameters(term, indent=width + _COLUMNS_BEFORE_PARAMETERS)
        lines.append(f"  {term.name:<{width}} {counts} {sizes}  {parameters}")
    return "\n".join(lines)


def _format_parameters(term: Term, indent: int) -> str:
    """The parameters under their short names: on one line, or two to a line if there are many."""
    items = []
    for name, value in term.parameters.items():
        short_name = name.removeprefix(f"{term.pulsar}_").removeprefix(f"{term.name}_")
        items.append(f"{short_name} {value:.6g}")
    if term.source is not None:
        items.append(f"from {term.source}")
    if len(items) <= _MAX_PARAMETERS_ON_A_LINE:
        return ", ".join(items)

    lines = [", ".join(items[first : first + 2]) for first in range(0, len(items), 2)]
    separator = ",\n" + " " * indent
    return separator.join(lines)
