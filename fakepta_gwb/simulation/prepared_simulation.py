"""`PreparedSimulation`: all that the realisations of a mock have in common."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from .._checks import Floats
from ..errors import InputError, listing
from ..noise.mock_noise import MockNoise, mock_noise, replaced_noise
from ..noise.origins import values_of
from ..pulsars import state, wideband
from ..pulsars.pulsar import Pulsar
from ..pulsars.timing_fit import TimingFit
from ..sampling.threads import runner
from ..signals.base import Signal
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from .model_terms import ModelTerm, check_record_names, parameters_of, pulsars_with, terms_for


class PreparedSimulation:
    """The terms of a mock and its timing fits, prepared once for fixed TOAs.

    It draws nothing itself. `single_mock` and `batches` draw from it, and `moments` works out its
    mean and covariance.

    Attributes:
        ideal_psrs: The pulsars, with their noise values but with no signal in their residuals.
        psr_toas: What signals see of each of them.
        options: How the signals are drawn.
        terms: The listed signals, followed by each pulsar's noise from its dictionary. A listed
            signal takes the place of the dictionary's term of the same name.
        dictionary_noise: For each pulsar, what its dictionary added.
        parameters: The value of every parameter, under enterprise's name.
        warnings: What the user should be told.
    """

    def __init__(
        self, ideal_psrs: list[Pulsar], signals: Sequence[Signal], options: SimulationOptions
    ) -> None:
        self.ideal_psrs = ideal_psrs
        self.psr_toas = [Toas(psr) for psr in ideal_psrs]
        self.options = options
        self.terms: list[ModelTerm] = []
        self.dictionary_noise: list[MockNoise] = []
        self.warnings: list[str] = []
        self._psr_indices = {psr.name: index for index, psr in enumerate(ideal_psrs)}
        self._fits: dict[int, TimingFit] = {}
        self.with_own_model: set[int] = set()  # the pulsars whose signals are all their noise

        signal_names: list[set[str]] = [set() for _ in ideal_psrs]
        for signal in signals:
            self._add_signal(signal, signal_names)
        for psr_index, names in enumerate(signal_names):
            self._add_dictionary_noise(psr_index, names)
        check_record_names(self.terms, self.psr_toas)
        for term in self.terms:
            self.warnings += term.prepared.warnings
        self._report_pulsars_without_model()
        if options.keep_residuals:
            self._check_room_for_signals()
        elif options.white != "none":
            self._report_models_without_white_noise()
        self.parameters = parameters_of(self.terms)
        if options.post_fit:
            self.fits(range(len(ideal_psrs)))

    def terms_of(self, psr_index: int) -> list[ModelTerm]:
        """The terms in one pulsar."""
        return [term for term in self.terms if psr_index in term.pulsars]

    def white_variance(self, psr_index: int) -> Floats:
        """Each TOA's variance in s^2 from EFAC and EQUAD, whether or not those are drawn."""
        drawn = self._drawn_white_variances(psr_index)
        if drawn and not self.options.keep_residuals:
            return np.sum(drawn, axis=0)
        return state.white_variances(self.ideal_psrs[psr_index])

    def kept_data(self, psr_index: int, with_dms: bool) -> Floats:
        """The residuals that every realisation starts from, followed by the DMs if `with_dms`."""
        psr = self.ideal_psrs[psr_index]
        if not self.options.keep_residuals:
            return np.zeros(len(psr.toas) * (2 if with_dms else 1))
        return np.append(psr.residuals, wideband.residuals(psr)) if with_dms else psr.residuals

    def uses_dms(self, psr_index: int) -> bool:
        """Whether the pulsar has wideband DM measurements that count as data."""
        is_wideband = self.psr_toas[psr_index].dm_errors is not None
        return is_wideband and self.options.old_release is None

    def fits(self, psr_indices: Iterable[int]) -> list[TimingFit]:
        """These pulsars' timing fits. Their weights stay the same when white noise varies."""
        psr_indices = list(psr_indices)
        missing = [index for index in psr_indices if index not in self._fits]
        work = sum(np.size(self.ideal_psrs[index].Mmat) for index in missing)
        with runner(work) as run:
            run(self._prepare_fit, missing)
        return [self._fits[index] for index in psr_indices]

    def _prepare_fit(self, psr_index: int) -> None:
        psr = self.ideal_psrs[psr_index]
        variance = self.white_variance(psr_index)
        self._fits[psr_index] = TimingFit(psr, variance, use_dms=self.uses_dms(psr_index))

    def _add_signal(self, signal: Signal, signal_names: list[set[str]]) -> None:
        pulsars = pulsars_with(signal, self._psr_indices)
        for psr_index in pulsars:
            if signal.name in signal_names[psr_index]:
                raise InputError(
                    f"Two signals in {self.ideal_psrs[psr_index].name} have the name "
                    f"{signal.name!r}. Give each its own."
                )
            signal_names[psr_index].add(signal.name)
        psrs = [self.psr_toas[psr_index] for psr_index in pulsars]
        terms = terms_for(signal, psrs, self._psr_indices, self.options)
        self.terms += terms
        if signal.replaces_dictionary:
            self.with_own_model.update(pulsars)
        if all(term.prepared.is_idle for term in terms):
            self.warnings.append(
                f"{signal.name} adds nothing to any TOA. An ECORR needs two TOAs within 1 s, "
                "and an event a date near the TOAs, as an MJD."
            )

    def _report_pulsars_without_model(self) -> None:
        names = [
            psr.name for index, psr in enumerate(self.psr_toas) if index not in self.with_own_model
        ]
        if self.with_own_model and names:
            self.warnings.append(
                f"The signals from enterprise hold no noise for {listing(names)}, whose noise "
                "dictionaries are used. A pulsar that the PTA lacks gets none of its signals."
            )

    def _report_models_without_white_noise(self) -> None:
        names = [
            self.psr_toas[index].name
            for index in sorted(self.with_own_model)
            if not self._drawn_white_variances(index)
        ]
        if names:
            self.warnings.append(
                f"There is no white noise in {listing(names)}: the signals from enterprise have "
                "none, and take the place of all other noise. Add a WhiteNoise to the signals, or "
                "give white='none' if you mean it."
            )

    def _drawn_white_variances(self, psr_index: int) -> list[Floats]:
        variances = [
            term.prepared.white_variances(term.pulsars.index(psr_index))
            for term in self.terms_of(psr_index)
        ]
        return [each for each in variances if each is not None]

    def _check_room_for_signals(self) -> None:
        """Refuse a signal that a pulsar with kept residuals could not put on record."""
        for term in self.terms:
            if term.signal.name == WHITE_NOISE:
                raise InputError(
                    f"{WHITE_NOISE} cannot be added with keep_residuals: a pulsar has one set of "
                    "white-noise values, and those describe its own data."
                )
            for psr_index, name in product(term.pulsars, term.prepared.record_names):
                psr = self.ideal_psrs[psr_index]
                if name in state.names(psr):
                    raise InputError(
                        f"{psr.name} already holds {name}. To add another with keep_residuals, "
                        "give it another name, or first call remove_signal."
                    )

    def _add_dictionary_noise(self, psr_index: int, signal_names: set[str]) -> None:
        psr = self.psr_toas[psr_index]
        noisedict = values_of(self.ideal_psrs[psr_index])
        if self.options.keep_residuals:
            noise = MockNoise()
        elif psr_index in self.with_own_model:
            noise = replaced_noise(psr, noisedict)
        else:
            noise = mock_noise(psr, noisedict, self.options, signal_names)
        for term in noise.terms:
            self.terms += terms_for(term.signal, [psr], self._psr_indices, self.options, term.keys)
        self.dictionary_noise.append(noise)
        self.warnings += noise.warnings
