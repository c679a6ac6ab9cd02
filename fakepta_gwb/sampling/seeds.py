"""Random streams that depend on the seed, some names and the realisation's number, and no more."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from ..errors import InputError

_FEWEST_AT_ONCE = 4
# The running multipliers of NumPy's two hashes: where it mixes in a ninth word, and of its output.
_MIXING = np.array([0x43B0D7E5 * 0x931E8875**k % 2**32 for k in range(32, 37)], np.uint32)
_OUTPUT = np.array([0x8B51F9DD * 0x58F38DED**k % 2**32 for k in range(7)], np.uint32)


@dataclass(frozen=True)
class Seed:
    """Entropy, the names mixed into it, and the first realisation to draw."""

    entropy: int
    names: tuple[str, ...] = ()
    realisation: int = 0

    def named(self, *names: str) -> "Seed":
        return replace(self, names=self.names + names)

    def skipping(self, realisations: int) -> "Seed":
        return replace(self, realisation=self.realisation + realisations)

    def generator(self) -> np.random.Generator:
        return self.generators(1)[0]

    def generators(self, count: int) -> list[np.random.Generator]:
        """One independent generator for each of the next `count` realisations."""
        label = json.dumps([self.entropy, *self.names]).encode()
        words = np.frombuffer(hashlib.sha256(label).digest(), "<u4")
        states = _spawned_states(words, self.realisation, count)
        return [np.random.Generator(np.random.SFC64(state)) for state in states]


class _State(ISeedSequence):
    def __init__(self, words: NDArray[np.uint64]) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return self._words


def _spawned_states(words: NDArray[np.uint32], first: int, count: int) -> list[Any]:
    """What `SeedSequence(words, spawn_key=(i,))` gives SFC64, for `count` values of i at once.

    One SeedSequence costs as much as 2,000 normals. Those of a batch differ only in the last word
    that they mix in, so that step and the output are done here, on arrays.
    """
    indices = range(first, first + count)
    if count < _FEWEST_AT_ONCE or indices.stop > 2**32:
        return [np.random.SeedSequence(words, spawn_key=(index,)) for index in indices]

    def folded(values: NDArray[np.uint32]) -> NDArray[np.uint32]:
        return values ^ (values >> np.uint32(16))

    keys = np.arange(first, first + count, dtype=np.uint32)[:, None]
    hashed = folded((keys ^ _MIXING[:-1]) * _MIXING[1:])
    pool = np.asarray(np.random.SeedSequence(words).pool, np.uint32)
    pool = folded(np.uint32(0xCA01F9DD) * pool - np.uint32(0x4973F715) * hashed)
    state = folded((pool[:, [0, 1, 2, 3, 0, 1]] ^ _OUTPUT[:-1]) * _OUTPUT[1:])
    return list(map(_State, np.ascontiguousarray(state, "<u4").view("<u8").astype(np.uint64)))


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
