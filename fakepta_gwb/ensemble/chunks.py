"""Drawing one chunk of an ensemble, which is the task that a worker runs."""

import threading
from functools import lru_cache

from .._checks import Floats
from . import identity
from .drawing import ChunkDrawer
from .outputs import OUTPUTS
from .store import Store, StoreChangedError

_SET_UP = threading.Lock()


def draw_chunk(drawer: ChunkDrawer, rows: slice) -> dict[str, Floats]:
    """What each of the store's arrays gains from these realisations."""
    values = drawer.values.draw(rows)
    output = OUTPUTS[drawer.store.settings["output"]]
    return output.draw(drawer, rows, values) | drawer.values.arrays(values, rows.stop - rows.start)


def write_chunk(path: str, digest: str, run: str, chunk: int) -> int:
    """The task that a worker runs. Returns the number of realisations in the chunk."""
    with _SET_UP:
        drawer = shared_drawer(path, digest, run)
    store = drawer.store
    store.check_unchanged(chunk)
    if not store.is_finished(chunk):
        store.write_chunk(chunk, draw_chunk(drawer, store.rows(chunk)))
    return store.size_of([chunk])


@lru_cache(maxsize=1)
def shared_drawer(path: str, digest: str, run: str) -> ChunkDrawer:
    """`digest` stands for the run's settings, and `run` keeps a worker from reusing another's."""
    store = Store(path)
    if identity.digest(store.settings) != digest:
        raise StoreChangedError(f"{path} was started again with other settings, while in use.")
    return ChunkDrawer(store)
