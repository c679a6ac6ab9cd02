"""A list of signals added up for an array, and the timing fit after them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from . import _checks
from ._checks import Floats
from .errors import InputError, listing
from .noise import dictionary, dictionary_keys
from .noise.origins import LITERAL, NoiseValues, set_values, values_of
from .pulsars import injection, state, white_injection
from .pulsars.copying import copy_pulsar
from .pulsars.pulsar import Pulsar
from .pulsars.timing_fit import TimingFit
from .sampling.engine import even_slices
from .sampling.methods import METHODS
from .sampling.seeds import Seed
from .sampling.threads import runner
from .signals.base import Signal, pulsar_names
from .signals.ecorr import Ecorr
from .signals.prepared_signal import Drawing, Injection, PreparedSignal, VariedValues
from .signals.processes import NOISE_METHODS
from .signals.records import TIMING_FIT, WHITE_NOISE
from .signals.toas import Toas

WHITE_CHOICES = ("noisedict", "paper", "none")
RED_CHOICES = (*NOISE_METHODS, "none")
VERSION_SWITCHES = ("first_terms_only", "as_version_2")  # of a Recipe; only old ensembles set them

_BLOCK_NUMBERS = 2**20  # of one pulsar's rows at a time: few calls, on arrays that stay in cache
_FEWEST_ROWS = 16


@dataclass(frozen=True)
class Recipe:
    """How a mock is made, apart from its pulsars and its signals. See `mock_array`."""

    method: str = "exact"
    components: int | None = None
    Tspan: float | None = None
    pinned: bool = False
    white: str = "noisedict"
    red: str = "periodic"
    post_fit: bool = False
    first_terms_only: bool = False  # the noise dictionary is read as version 0.1.0 read it
    as_version_2: bool = False  # it is read as 0.2.0 read it, and wideband DMs are not fitted

    def __post_init__(self) -> None:
        _checks.choice("method", self.method, METHODS)
        _checks.choice("white noise choice", self.white, WHITE_CHOICES)
        _checks.choice("red noise choice", self.red, RED_CHOICES)
        _checks.switch("pinned", self.pinned)
        _checks.switch("post_fit", self.post_fit)

    @property
    def drawing(self) -> Drawing:
        noise_method = "periodic" if self.red == "none" else self.red
        return Drawing(
            self.method, self.components, self.Tspan, self.pinned, noise_method, self.as_version_2
        )

    @property
    def uses_dictionary(self) -> bool:
        return (self.white, self.red) != ("none", "none")


@dataclass(frozen=True, eq=False)
class ModelTerm:
    """A plan in its array. `keys` says where its parameters stand, if it is the dictionary's."""

    prepared: PreparedSignal
    pulsars: list[int]
    keys: Mapping[str, str] | None = None

    @cached_property
    def names(self) -> dict[str, str]:
        return self.prepared.names

    def own(self, values: VariedValues) -> dict[str, Floats]:
        """Its share of values that are given under enterprise's names."""
        return {key: values[name] for key, name in self.names.items() if name in values}


def signal_list(signals: Signal | Iterable[Signal] | None) -> list[Signal]:
    many = isinstance(signals, Iterable) and not isinstance(signals, str | Mapping)
    items = [] if signals is None else list(signals) if many else [signals]  # type: ignore[arg-type]
    for item in items:
        if not isinstance(item, Signal):
            raise InputError(
                f"Give a Background, another signal or a list of them, not {_checks.shown(item)}."
            )
    return items  # type: ignore[return-value]


class PreparedSimulation:
    """What realisations share, prepared once. `mock` and `fill` give the same data.

    A signal in the list takes the place of the dictionary's term of that name. The timing fit is
    weighted by the EFAC and EQUAD that it was prepared with, whatever values a realisation has.
    """

    def __init__(self, ideal_psrs: list[Pulsar], signals: Sequence[Signal], recipe: Recipe) -> None:
        self.ideal_psrs, self.recipe, self.psr_toas = (
            ideal_psrs,
            recipe,
            [Toas(psr) for psr in ideal_psrs],
        )
        self.terms, self.warnings = list[ModelTerm](), list[str]()
        self._places = {psr.name: index for index, psr in enumerate(ideal_psrs)}
        self._displaced: list[list[str]] = [[] for _ in ideal_psrs]
        self._bins: list[dict[str, int]] = [{} for _ in ideal_psrs]
        taken = [set[Any]() for _ in ideal_psrs]
        for signal in signals:
            for index in (places := self._places_of(signal)):
                if signal.name in taken[index]:
                    raise InputError(
                        f"Two signals in {ideal_psrs[index].name} have the name {signal.name!r}. "
                        "Give each its own."
                    )
                taken[index].add(signal.name)
            self._add(signal, places, None)
            if all(part.prepared.is_idle for part in self.terms if part.prepared.signal is signal):
                self.warnings.append(
                    f"{signal.name} adds nothing to any TOA. An ECORR needs two TOAs within 1 s, "
                    "and an event a date near the TOAs, as an MJD."
                )
        for index, psr in enumerate(ideal_psrs):
            self._add_dictionary(index, psr, taken[index])
        self._check_record_names()
        self.warnings += [warning for part in self.terms for warning in part.prepared.warnings]
        self.parameters: dict[str, float] = {}
        for part in self.terms:
            for key, name in part.names.items():
                if (
                    self.parameters.setdefault(name, part.prepared.params[key])
                    != part.prepared.params[key]
                ):
                    raise InputError(f"Two signals give {name} different values. Rename one.")
        self._fits: dict[int, TimingFit] = {}
        self.fits(range(len(ideal_psrs)) if recipe.post_fit else ())

    @property
    def has_window_coefficients(self) -> bool:
        """Whether Fourier coefficients can be drawn with no time series."""
        return (
            bool(self.terms)
            and all(p.prepared.bins for p in self.terms)
            and not self.recipe.post_fit
        )

    def terms_of(self, pulsar: int) -> list[ModelTerm]:
        return [part for part in self.terms if pulsar in part.pulsars]

    def white_variance(self, pulsar: int) -> Floats:
        for part in self.terms_of(pulsar):
            if part.prepared.signal.name == WHITE_NOISE and (noise := part.prepared.noise(0, {})):
                return noise.diagonal
        return state.white(self.ideal_psrs[pulsar]).noise(self.psr_toas[pulsar]).diagonal

    def uses_dms(self, pulsar: int) -> bool:
        """Whether the pulsar has wideband DM measurements that count as data."""
        return self.psr_toas[pulsar].dm_errors is not None and not self.recipe.as_version_2

    def empty_dms(self, n: int) -> list[Floats | None]:
        """Room for `n` realisations of each wideband pulsar's DM residuals; None for the others."""
        return [None if psr.dm_errors is None else np.zeros((n, len(psr))) for psr in self.psr_toas]

    def fits(self, pulsars: Iterable[int]) -> list[TimingFit]:
        def prepare(index: int) -> None:
            variance, use_dms = self.white_variance(index), self.uses_dms(index)
            self._fits[index] = TimingFit(self.ideal_psrs[index], variance, use_dms=use_dms)

        pulsars = list(pulsars)
        missing = [index for index in pulsars if index not in self._fits]
        with runner(sum(np.size(self.ideal_psrs[index].Mmat) for index in missing)) as run:
            run(prepare, missing)
        return [self._fits[index] for index in pulsars]

    def canonical(self, name: Any) -> str:
        """The parameter's name, for which the key that it has in the dictionary may also stand."""
        if name in self.parameters:
            return str(name)
        for part in self.terms:
            for key, spelled in (part.keys or {}).items():
                if spelled == name and key in part.names:
                    return part.names[key]
        raise InputError(
            f"No parameter is named {_checks.shown(name)}."
            f"{_checks.suggestion(name, self.parameters)} "
            f"There are: {listing(self.parameters, 8) or 'none'}."
        )

    def check(self, values: VariedValues) -> None:
        for part in self.terms:
            if own := part.own(values):
                part.prepared.check(own)

    def mock(self, seed: Seed, values: VariedValues) -> list[Pulsar]:
        """One realisation as pulsars, each signal on record."""
        injections: list[list[Injection]] = [[] for _ in self.ideal_psrs]
        changed = [NoiseValues(counts) for counts in self._bins]
        for part in self.terms:
            own = part.own(values)
            ((_, prepared, vectorised),) = part.prepared.pieces(1, own)
            for injected in prepared.injections_with_dms(seed, vectorised):
                if part.keys is not None:  # the dictionary already holds its values
                    injected = replace(injected, values={})
                injections[self._places[injected.pulsar]].append(injected)
            if part.keys is not None and prepared.signal.name != WHITE_NOISE:
                spelled = {part.keys.get(key, part.names[key]): own[key][0] for key in own}
                for key, value in spelled.items():
                    changed[part.pulsars[0]].put(key, value, LITERAL)
        psrs = list(self.ideal_psrs)

        def copy(index: int) -> None:
            psrs[index] = copy_pulsar(self.ideal_psrs[index])

        with runner(sum(np.size(psr.Mmat) for psr in psrs)) as run:
            run(copy, range(len(psrs)))
        for index, psr in enumerate(psrs):
            for key in self._displaced[index]:
                psr.noisedict.pop(key, None)
            set_values(psr, values_of(psr) | changed[index])
            for injected in injections[index]:
                injection.replace([psr], [injected])
                white_injection.publish(psr, injected)
            if self.recipe.post_fit:
                self._fits[index].apply(psr)
        return psrs

    def fill(
        self,
        out: Sequence[Floats],
        seed: Seed,
        values: VariedValues,
        dms: Sequence[Floats | None] | None = None,
    ) -> None:
        """Write realisations into one (n, TOAs) array a pulsar, and their DMs into `empty_dms`."""
        begun = [False] * len(out)
        if dms is None:
            dms = self.empty_dms(len(out[0])) if self.recipe.post_fit else [None] * len(out)

        def dm_rows(index: int, rows: slice) -> Floats | None:
            whole = dms[index]
            return None if whole is None else whole[rows]

        def draw(part: ModelTerm, rows: slice, add: bool) -> None:
            own = {key: given[rows] for key, given in part.own(values).items()}
            for piece, prepared, vectorised in part.prepared.pieces(rows.stop - rows.start, own):
                targets = [out[index][rows][piece] for index in part.pulsars]
                within = slice(rows.start + piece.start, rows.start + piece.stop)
                prepared.draw(targets, seed.skipping(within.start), vectorised, add)
                wanted = [dm_rows(index, within) for index in part.pulsars]
                if any(each is not None for each in wanted) and prepared.prepared_dms is not None:
                    pairs = zip(wanted, targets, strict=True)
                    targets = [np.zeros(t.shape) if each is None else each for each, t in pairs]
                    prepared.prepared_dms.draw(
                        targets, seed.skipping(within.start), vectorised, add=True
                    )

        local = [list[ModelTerm]() for _ in out]
        for part in self.terms:
            if len(part.pulsars) == 1 and part.prepared.threadsafe:
                local[part.pulsars[0]].append(part)
                continue
            add = any(begun[index] for index in part.pulsars)
            for index in part.pulsars:
                if add and not begun[index]:
                    out[index][...] = 0
                begun[index] = True
            draw(part, slice(0, len(out[0])), add)

        def finish(index: int) -> None:
            n, size = out[index].shape
            for rows in even_slices(0, n, max(_FEWEST_ROWS, _BLOCK_NUMBERS // size)):
                if not (begun[index] or local[index]):
                    out[index][rows] = 0
                for number, part in enumerate(local[index]):
                    draw(part, rows, begun[index] or number > 0)
                if self.recipe.post_fit:
                    self._fits[index].subtract(out[index][rows], dm_rows(index, rows))

        if len(out[0]) and (any(local) or self.recipe.post_fit or not all(begun)):
            with runner(sum(rows.size for rows in out)) as run:
                run(finish, sorted(range(len(out)), key=lambda index: -out[index].size))

    def _check_record_names(self) -> None:
        """A mock keeps one record under each name, so a second would take the first one's place."""
        owners: dict[tuple[int, str], Signal] = {}
        for part in self.terms:
            signal = part.prepared.signal
            for index, name in product(part.pulsars, part.prepared.record_names):
                other = owners.setdefault((index, name), signal)
                if other is not signal:
                    raise InputError(
                        f"The signals {other.name!r} and {signal.name!r} would both be recorded "
                        f"as {name!r} in {self.ideal_psrs[index].name}. Rename one."
                    )

    def _places_of(self, signal: Signal) -> list[int]:
        names = pulsar_names(signal.pulsars)
        if signal.name == TIMING_FIT or (signal.name == WHITE_NOISE and not signal.is_noise):
            raise InputError(f"A signal cannot have the name {signal.name!r}; choose another.")
        wanted = self._places if names is None else names
        return sorted({self._places[_checks.choice("pulsar", n, self._places)] for n in wanted})

    def _add(self, signal: Signal, places: list[int], keys: Mapping[str, str] | None) -> None:
        for prepared in signal.prepare(
            [self.psr_toas[index] for index in places], self.recipe.drawing
        ):
            self.terms.append(
                ModelTerm(prepared, [self._places[psr.name] for psr in prepared.psrs], keys)
            )

    def _add_dictionary(self, index: int, psr: Pulsar, taken: set[Any]) -> None:
        recipe, view, values = self.recipe, self.psr_toas[index], values_of(psr)
        if recipe.first_terms_only:
            known = dictionary_keys.known_keys(view)
            for key in values.keys() - known:
                del values[key]
        others = dictionary.other_terms(
            view, values, first_terms_only=recipe.first_terms_only, as_version_2=recipe.as_version_2
        )
        self.warnings += others.warnings if recipe.red != "none" else []
        for term in others.terms:
            if term.signal.name in taken:
                self._displaced[index] += term.keys.values()
            elif (
                recipe.white == "noisedict"
                if isinstance(term.signal, Ecorr)
                else recipe.red != "none"
            ):
                self._add(term.signal, [index], term.keys)
                self._bins[index] |= term.bins_in_force
        if WHITE_NOISE in taken:
            self._displaced[index] += dictionary_keys.white_keys_in(psr, values_of(psr))
        elif self.recipe.white != "none":
            reading = dictionary.white_term(view, values)
            self._add(reading.terms[0].signal, [index], {})
            self.warnings += reading.warnings
