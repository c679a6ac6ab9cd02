"""Spreading a batch over the cores that BLAS would have used.

Drawing normals and touching fresh memory are single-threaded, and the matrix products are too
small for BLAS to share out well. So BLAS is held to one thread while whole tasks run side by side.
"""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

Runner = Callable[[Callable[[Any], None], Iterable[Any]], None]

_WORTH_THREADS = 2**20  # numbers to produce
_MOST_THREADS = 8
_IN_USE = threading.Lock()


def run_in_turn(task: Callable[[Any], None], items: Iterable[Any]) -> None:
    for item in items:
        task(item)


@contextlib.contextmanager
def runner(size: float) -> Iterator[Runner]:
    """Yield a function that applies a task to items, in threads if `size` makes that pay."""
    if size < _WORTH_THREADS or not _IN_USE.acquire(blocking=False):
        yield run_in_turn
        return
    from concurrent.futures import ThreadPoolExecutor

    try:
        threads = min([_MOST_THREADS, *([lib["num_threads"] for lib in _blas().info()] or [1])])
        with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:

            def run_in_threads(task: Callable[[Any], None], items: Iterable[Any]) -> None:
                list(pool.map(task, items))

            yield run_in_threads if threads > 1 else run_in_turn
    finally:
        _IN_USE.release()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
