"""Time several pulsars at once, in worker processes.

`multiprocessing` would run the user's script again in each worker, unless the script guards
against that. So the workers here are new Python processes that import only this module. Jobs and
results travel as pickles through their standard input and output.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Protocol, TypeVar

from ...errors import FakeptaGWBError

# A worker takes seconds to start, so workers are used only if there are this many TOAs apart from
# those of the largest pulsar.
_WORTH_WORKERS = 2000
_MOST_WORKERS = 8

_Result = TypeVar("_Result", covariant=True)


class Job(Protocol[_Result]):
    """PINT's work on one pulsar, which has the given name and number of TOAs."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    def run(self) -> _Result: ...


def time_all(
    jobs: Sequence[Job[_Result]],
) -> Generator[tuple[int, _Result | FakeptaGWBError], None, None]:
    """Time the pulsars, and yield the index and the result or error of each as it finishes."""
    sizes = [job.size for job in jobs]
    n_workers = min(_cores(), len(jobs), _MOST_WORKERS)
    if n_workers < 2 or sum(sizes) - max(sizes) < _WORTH_WORKERS:
        yield from enumerate(map(_result_or_error, jobs))
    else:
        yield from _time_in_workers(jobs, n_workers)


def _result_or_error(job: Job[_Result]) -> _Result | FakeptaGWBError:
    try:
        return job.run()
    except FakeptaGWBError as error:
        return error


def _time_in_workers(
    jobs: Sequence[Job[_Result]], n_workers: int
) -> Generator[tuple[int, _Result | FakeptaGWBError], None, None]:
    """Run each job in a thread, which hands it to an idle worker and waits for the answer."""
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def run(index: int) -> tuple[int, _Result | FakeptaGWBError]:
        worker = idle.get()
        try:
            return index, _ask(worker, jobs[index])
        finally:
            idle.put(worker)

    # The stack unwinds in reverse: it kills the workers, ends the threads, then closes the pipes.
    with contextlib.ExitStack() as stack:
        workers = [_start() for _ in range(n_workers)]
        for worker in workers:
            stack.enter_context(worker)
            idle.put(worker)
        pool = ThreadPoolExecutor(n_workers)
        stack.callback(pool.shutdown, cancel_futures=True)
        for worker in workers:
            stack.callback(worker.kill)

        largest_first = sorted(range(len(jobs)), key=lambda index: -jobs[index].size)
        for future in as_completed([pool.submit(run, index) for index in largest_first]):
            yield future.result()


def serve() -> None:
    """Run a worker: answer the jobs on standard input until it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints goes to standard error, away from the answers
    from astropy.utils import data

    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            job, allow_internet = pickle.load(sys.stdin.buffer)
            data.conf.allow_internet = allow_internet
            try:
                answer: object = _result_or_error(job)
            except (OSError, MemoryError) as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()


def _cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start() -> "subprocess.Popen[bytes]":
    """Start a worker that finds the same modules as this process, and uses one thread."""
    variables = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as workers; workers.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | variables,
    )


def _ask(worker: "subprocess.Popen[bytes]", job: Job[_Result]) -> _Result | FakeptaGWBError:
    """Send a job to a worker and wait for the result. An unforeseen error is raised here."""
    from astropy.utils import data

    assert worker.stdin and worker.stdout
    try:
        pickle.dump((job, data.conf.allow_internet), worker.stdin)
        worker.stdin.flush()
        answer = pickle.load(worker.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        with contextlib.suppress(OSError):
            worker.stdin.close()
        raise FakeptaGWBError(
            f"The process that was timing {job.name} ended early. Is there enough memory?"
        ) from None
    if isinstance(answer, Exception) and not isinstance(answer, FakeptaGWBError):
        raise answer
    return answer
