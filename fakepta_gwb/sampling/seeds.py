"""Random streams that depend on the seed, some names and the realisation's number, and no more."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError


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
        return [
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(words, spawn_key=(index,))))
            for index in range(self.realisation, self.realisation + count)
        ]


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
