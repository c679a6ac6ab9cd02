"""Spreading a batch over the cores that BLAS would have used.

Drawing normals and touching fresh memory are single-threaded, and the matrix products are too
small for BLAS to share out well. So BLAS is held to one thread while whole tasks run side by side.
"""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")

_WORTH_THREADS = 2**20  # the fewest numbers to produce for which threads pay
_MOST_THREADS = 8
_IN_USE = threading.Lock()  # BLAS's thread count is global, so only one caller may change it


class Runner(Protocol):
    """A function that calls `task` on each of `items`, and returns when all are done."""

    def __call__(self, task: Callable[[_Item], None], items: Iterable[_Item]) -> None: ...


def run_in_turn(task: Callable[[_Item], None], items: Iterable[_Item]) -> None:
    """Call `task` on each of `items`, one after another."""
    for item in items:
        task(item)


@contextlib.contextmanager
def runner(size: float) -> Iterator[Runner]:
    """Yield a `Runner`, which uses threads if they pay for a result of `size` numbers."""
    if size < _WORTH_THREADS or not _IN_USE.acquire(blocking=False):
        yield run_in_turn
        return
    from concurrent.futures import ThreadPoolExecutor

    try:
        thread_count = _thread_count()
        with _blas().limit(limits=1), ThreadPoolExecutor(thread_count) as pool:

            def run_in_threads(task: Callable[[_Item], None], items: Iterable[_Item]) -> None:
                list(pool.map(task, items))

            yield run_in_threads if thread_count > 1 else run_in_turn
    finally:
        _IN_USE.release()


def _thread_count() -> int:
    """As many threads as every BLAS library may use, or 1 if none is found."""
    blas_threads = [library["num_threads"] for library in _blas().info()]
    return min(_MOST_THREADS, min(blas_threads, default=1))


@cache
def _blas() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
