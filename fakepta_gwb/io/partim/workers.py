"""Timing several pulsars at once, each worker in a Python of its own.

`multiprocessing` would run the user's script again in each worker, unless the script guards
against that. These workers import this module alone.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ...errors import FakeptaGWBError
from .pint_timing import Timed, TimingJob, time_pulsar

_WORTH_WORKERS = 2000  # TOAs beside those of the largest pulsar; a worker takes seconds to start
_MOST_WORKERS = 8


def time_all(jobs: Sequence[TimingJob]) -> Generator[tuple[int, Timed], None, None]:
    """Each job's place and result, as they finish."""
    sizes = [len(job.tim.toas) for job in jobs]
    count = min(_cores(), len(jobs), _MOST_WORKERS)
    if count < 2 or sum(sizes) - max(sizes) < _WORTH_WORKERS:
        yield from enumerate(map(time_pulsar, jobs))
        return
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def run(place: int) -> tuple[int, Timed]:
        worker = idle.get()
        try:
            return place, _ask(worker, jobs[place])
        finally:
            idle.put(worker)

    with contextlib.ExitStack() as stack:
        workers = [_start() for _ in range(count)]
        for worker in workers:
            stack.enter_context(worker)
            idle.put(worker)
        pool = ThreadPoolExecutor(count)
        stack.callback(pool.shutdown, cancel_futures=True)
        for worker in workers:
            stack.callback(worker.kill)
        largest_first = sorted(range(len(jobs)), key=lambda place: -sizes[place])
        for future in as_completed([pool.submit(run, place) for place in largest_first]):
            yield future.result()


def serve() -> None:
    """Answer the jobs on standard input until it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with them
    from astropy.utils import data

    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            job, data.conf.allow_internet = pickle.load(sys.stdin.buffer)
            try:
                answer: Timed | Exception = time_pulsar(job)
            except (FakeptaGWBError, OSError, MemoryError) as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> "subprocess.Popen[bytes]":
    variables = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    variables |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as workers; workers.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | variables,
    )


def _ask(worker: "subprocess.Popen[bytes]", job: TimingJob) -> Timed:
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
            f"The process that was timing {job.par_path} ended early. Is there enough memory?"
        ) from None
    if isinstance(answer, Exception):
        raise answer
    return answer
