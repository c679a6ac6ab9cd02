"""The signals that an analysis should take a pulsar to hold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from .._checks import Floats
from ..protocols import PulsarLike
from ..pulsars import dictionary, ledger, noise_values, state
from ..pulsars.conventions import Conventions, settled
from ..pulsars.copying import copy_array
from ..pulsars.origins import values_of, values_of_all
from ..pulsars.pulsar import Pulsar
from ..pulsars.unused import report_unused
from ..sampling.seeds import Seed
from ..signals.plan import Drawing
from ..signals.records import WHITE_NOISE, Record
from ..signals.toas import Toas


@dataclass(frozen=True, eq=False)
class KnownSignals:
    """A copy of a pulsar, its records with the white noise first, and the dictionary's delays."""

    psr: Pulsar
    records: dict[str, Record]
    from_dictionary: dict[str, Floats]

    def delay(self, name: str) -> Floats:
        known = self.from_dictionary
        return known[name] if name in known else state.delay(self.psr, name)


def known_signals(psrs: Iterable[PulsarLike], conventions: Conventions) -> list[KnownSignals]:
    """What is on record, and for residuals of unknown origin the noise dictionary's terms too."""
    copies = copy_array(psrs)
    real = {psr.name: psr for psr in copies if ledger.has_unrecorded_part(psr)}
    with settled(list(real.values()), conventions):
        if real:
            values = values_of_all(real.values())
            report_unused(list(real.values()), values, whole_terms=True)
        return [_known(psr, psr.name in real) for psr in copies]


def _known(psr: Pulsar, is_real: bool) -> KnownSignals:
    white, records, delays = state.white(psr), state.records(psr), {}
    if is_real and not state.has_white_noise(psr):
        white = replace(
            white, ecorr=noise_values.has_own_ecorr(psr.name, white.backends, values_of(psr))
        )
    reading = dictionary.other_terms(Toas(psr), values_of(psr)) if is_real else dictionary.Reading()
    for signal in (term.signal for term in reading.terms if term.signal.name not in records):
        for plan in signal.prepare([Toas(psr)], Drawing()):
            (entry,) = plan.entries(Seed(0), {})
            records[entry.name], delays[entry.name] = entry.record, entry.delay
    return KnownSignals(psr, {WHITE_NOISE: white} | records, delays)
