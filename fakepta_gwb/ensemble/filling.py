"""Drawing the missing chunks of a store, in this process or on a Dask cluster."""

import contextlib
import secrets
from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any

from ..errors import InputError, require
from ..sampling.seeds import Seed
from . import identity
from .chunks import shared_drawer, write_chunk
from .contents import StoredSignals
from .parameter_sampler import ParameterSampler
from .store import Store


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client for the user's client or address; None if they gave neither."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a Dask client or an address, not {client!r}.")
        yield client
        return
    distributed = require("distributed", "ensemble")
    try:
        connection = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {client!r}: {error}") from error
    with connection:
        yield connection


def chunks_to_draw(store: Store, chunks: range) -> list[int]:
    """Those that are unfinished or damaged. A flag that would vouch for one is taken away."""
    missing = [chunk for chunk in chunks if not store.is_sound(chunk)]
    for chunk in missing:
        # Another job may have finished it just now.
        if store.is_whole("done", chunk) and not store.is_sound(chunk):
            store.unflag(chunk)
    return missing


def store_users_delays(
    store: Store, chunks: list[int], signals: StoredSignals, parameters: ParameterSampler
) -> None:
    """Draw the user's own signals here, so that workers and readers need none of their code."""
    if not signals.code:
        return
    seed = Seed(store.settings["seed"])
    for chunk in chunks:
        rows = store.rows(chunk)
        values = parameters.draw(rows)
        arrays = {name: signal.numbers(rows, seed, values) for name, signal in signals.code.items()}
        for name, signal in signals.scaled.items():
            arrays[name] = signal.scales(rows.stop - rows.start, values)
        store.write_rows(chunk, arrays)


def fill(store: Store, chunks: range, missing: list[int], client: Any, progress: bool) -> None:
    """Draw those of the `chunks` that are `missing`."""
    from tqdm import tqdm

    total = store.rows(chunks[-1]).stop - store.rows(chunks[0]).start
    finished = total - store.size_of(missing)
    task = (str(store.path), identity.digest(store.settings), secrets.token_hex(8))
    if client:
        sizes = _on_cluster(client, task, missing)
    else:
        sizes = (write_chunk(*task, chunk) for chunk in missing)
    hidden = None if progress else True  # tqdm reads None as "only on a terminal"
    try:
        with tqdm(total=total, initial=finished, unit=" realisations", disable=hidden) as bar:
            for size in sizes:
                bar.update(size)
        store.current()  # an error if another run has replaced the store meanwhile
    finally:
        sizes.close()
        shared_drawer.cache_clear()


def _on_cluster(
    client: Any, task: tuple[str, ...], chunks: list[int]
) -> Generator[int, None, None]:
    """Keep the workers busy without telling the scheduler of every chunk at once."""
    distributed = require("distributed", "ensemble")
    waiting = iter(chunks)
    running: set[Any] = set()
    finished = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = max(16, 3 * sum(client.nthreads().values())) - len(running)
        for chunk in islice(waiting, max(room, 0)):
            future = client.submit(write_chunk, *task, chunk, retries=2)
            running.add(future)
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield future.result()
            running.discard(future)
            top_up()
    finally:
        client.cancel(list(running))
