"""Random streams that depend only on the user's seed, some names and the realisation's number."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from ..errors import InputError

_FEWEST_AT_ONCE = 4  # fewer generators are made faster one by one

# NumPy's SeedSequence has two hashes, whose multipliers change at each step. These are the steps at
# which the first hash mixes in a ninth word, and those at which the second makes the output.
_MIXING = np.array([0x43B0D7E5 * 0x931E8875**k % 2**32 for k in range(32, 37)], np.uint32)
_OUTPUT = np.array([0x8B51F9DD * 0x58F38DED**k % 2**32 for k in range(7)], np.uint32)


@dataclass(frozen=True)
class Seed:
    """The source of one signal's random numbers.

    Attributes:
        entropy: The user's seed, as an integer.
        names: Names that are mixed into it, such as the signal's and the pulsar's. Seeds with
            different names give independent numbers.
        realisation: The number of the first realisation to draw.
    """

    entropy: int
    names: tuple[str, ...] = ()
    realisation: int = 0

    def named(self, *names: str) -> "Seed":
        """An independent seed, with these names added to its own."""
        return replace(self, names=self.names + names)

    def skipping(self, realisations: int) -> "Seed":
        """The same seed, starting this many realisations later."""
        return replace(self, realisation=self.realisation + realisations)

    def generator(self) -> np.random.Generator:
        """The generator of the first realisation."""
        return self.generators(1)[0]

    def generators(self, count: int) -> list[np.random.Generator]:
        """One independent generator for each of the next `count` realisations."""
        label = json.dumps([self.entropy, *self.names]).encode()
        words = np.frombuffer(hashlib.sha256(label).digest(), "<u4")
        states = _spawned_states(words, self.realisation, count)
        return [np.random.Generator(np.random.SFC64(state)) for state in states]


class _State(ISeedSequence):
    """Stands in for a `SeedSequence` whose output has been computed already."""

    def __init__(self, words: NDArray[np.uint64]) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[np.uint64]:
        return self._words


def _spawned_states(words: NDArray[np.uint32], first: int, count: int) -> list[Any]:
    """Seeds for SFC64 that equal `SeedSequence(words, spawn_key=(i,))`, for `count` values of i.

    One SeedSequence costs as much as 2,000 normals. Those of a batch differ only in the last word
    that they mix in, so that step and the output are computed here for all of them at once.
    """
    indices = range(first, first + count)
    if count < _FEWEST_AT_ONCE or indices.stop > 2**32:
        return [np.random.SeedSequence(words, spawn_key=(index,)) for index in indices]

    spawn_keys = np.arange(first, first + count, dtype=np.uint32)[:, None]
    hashed_keys = _xor_shift((spawn_keys ^ _MIXING[:-1]) * _MIXING[1:])
    shared_pool = np.asarray(np.random.SeedSequence(words).pool, np.uint32)
    pools = _xor_shift(np.uint32(0xCA01F9DD) * shared_pool - np.uint32(0x4973F715) * hashed_keys)

    # SFC64 takes three 64-bit words, for which NumPy cycles through the four words of the pool.
    cycled = pools[:, [0, 1, 2, 3, 0, 1]]
    half_words = _xor_shift((cycled ^ _OUTPUT[:-1]) * _OUTPUT[1:])
    states = np.ascontiguousarray(half_words, "<u4").view("<u8").astype(np.uint64)
    return list(map(_State, states))


def _xor_shift(values: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """The last step of NumPy's hashes, which mixes each word's high half into its low half."""
    return values ^ (values >> np.uint32(16))


Rng = np.random.Generator | np.random.RandomState | int | np.integer | Seed | None


def as_seed(rng: Rng) -> Seed:
    """The seed for an `rng` argument. A generator, or NumPy's global state, is advanced."""
    if isinstance(rng, Seed):
        return rng
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return Seed(int(rng))
    if rng is None:
        return Seed(int.from_bytes(np.random.bytes(16)))
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return Seed(int.from_bytes(rng.bytes(16)))
    raise InputError(f"rng must be a NumPy Generator, an integer from 0 up, or None, not {rng!r}.")
