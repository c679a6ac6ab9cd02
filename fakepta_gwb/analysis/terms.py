"""A table of the signals that a simulation will inject into each pulsar."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .. import _checks
from ..pulsars.real_noise import expected_rms
from ..simulation.mocks import Simulation

_MOST_PARAMETERS = 5


@dataclass(frozen=True)
class Term:
    """One signal in one pulsar.

    Attributes:
        kind: Its class.
        parameters: Its values, under enterprise's names.
        bins: Its number of Fourier bins, if it is a process.
        toas: The number of TOAs that it reaches.
        rms, post_fit_rms: Its expected weighted rms in seconds over all the pulsar's TOAs, before
            and after a timing fit. NaN if the signal does not say.
    """

    pulsar: str
    name: str
    kind: str
    parameters: Mapping[str, float]
    bins: int | None
    toas: int
    rms: float
    post_fit_rms: float


@dataclass(frozen=True)
class TermTable:
    """A sequence of `Term`s, with the real residuals' post-fit rms in seconds. Print it."""

    terms: list[Term]
    real_rms: Mapping[str, float | None]

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __str__(self) -> str:
        blocks = []
        for pulsar, real in self.real_rms.items():
            terms = [term for term in self.terms if term.pulsar == pulsar]
            width = max([4, *(len(term.name) for term in terms)])
            total = 1e6 * np.linalg.norm([term.post_fit_rms for term in terms])
            beside = "" if real is None else f", real residuals {1e6 * real:.3g} us"
            lines = [f"{pulsar}: expected post-fit weighted rms {total:.3g} us{beside}"]
            lines.append(f"  {'term':<{width}}  bins    TOAs  rms (us)  post-fit  parameters")
            lines += [
                f"  {term.name:<{width}} {term.bins or '':>5} {term.toas:>7} {1e6 * term.rms:9.3g} "
                f"{1e6 * term.post_fit_rms:9.3g}  {_listed(term, width + 39)}"
                for term in terms
            ]
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)


def term_table(simulation: Simulation, pulsars: Iterable[str] | str | None = None) -> TermTable:
    """What a simulation will inject into the named pulsars, by default all, with no draw.

    Returns:
        A `TermTable`, with rms values in seconds.
    """
    prepared_simulation, terms = simulation.prepared, []
    places = {psr.name: index for index, psr in enumerate(prepared_simulation.ideal_psrs)}
    wanted = places if pulsars is None else [pulsars] if isinstance(pulsars, str) else pulsars
    chosen = [places[_checks.choice("pulsar", name, places)] for name in wanted]
    for index, fit in zip(chosen, prepared_simulation.fits(chosen), strict=True):
        psr, weights = prepared_simulation.psr_toas[index], fit.toa_weights
        for term in prepared_simulation.terms_of(index):
            prepared, local_index = term.prepared, term.pulsars.index(index)
            variances = prepared.variances(local_index)
            squares = np.nan if variances is None else variances + prepared.mean(local_index) ** 2
            description = (psr.name, str(prepared.signal.name), type(prepared.signal).__name__)
            values = {name: prepared.params[key] for key, name in term.names.items()}
            reached = len(psr) if prepared.selected is None else prepared.selected
            levels = (
                float(np.sqrt(np.sum(weights * squares) / weights.sum())),
                expected_rms(prepared, local_index, fit),
            )
            terms.append(Term(*description, values, prepared.components, reached, *levels))
    return TermTable(
        terms,
        {
            prepared_simulation.ideal_psrs[i].name: prepared_simulation.ideal_psrs[i].real_rms
            for i in chosen
        },
    )


def _listed(term: Term, indent: int) -> str:
    """The parameters under their short names, on as many lines as they need."""
    short = (
        k.removeprefix(f"{term.pulsar}_").removeprefix(f"{term.name}_") for k in term.parameters
    )
    items = [
        f"{key} {value:.6g}" for key, value in zip(short, term.parameters.values(), strict=True)
    ]
    step = len(items) if len(items) <= _MOST_PARAMETERS else 2
    lines = (", ".join(items[first : first + step]) for first in range(0, len(items), step or 1))
    return f",\n{' ' * indent}".join(lines)
