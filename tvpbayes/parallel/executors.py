"""Independent jobs on local processes, a `concurrent.futures` executor or a Dask client."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from functools import partial
from typing import Any, TypeAlias

from tvpbayes.caches import prepare_for_workers
from tvpbayes.parallel.cores import cores, one_blas_thread, within_share

Jobs: TypeAlias = Sequence[tuple[Any, ...]]
# A job's position, and its result or its exception.
Outcomes: TypeAlias = Iterator[tuple[int, Any]]

# So that no library starts a thread for each core in each process.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate, which threadpoolctl cannot see
}
# Compiling adds more than the 300 MB at which loky would warn of a leak, and restart the worker.
_LEAK = "LOKY_MAX_MEMORY_LEAK_SIZE"
_MOST_GROWTH = "2e9"


def run_all(work: Callable[..., Any], jobs: Jobs, executor: Any) -> Outcomes:
    """`work(*job)` for each job, as they finish. With no executor, on local processes."""
    if executor is None:
        return _on_processes(partial(within_share, _share(cores(), jobs), work), jobs)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    return _on_users_executor(work, jobs, executor)


def finished(running: Collection[futures.Future[Any]]) -> set[futures.Future[Any]]:
    """Wait until some are done. None may be running, if a broken pool refused the last jobs.

    Ctrl-C cannot end a wait that has no timeout on Windows, or anywhere once polars is imported.
    """
    done: set[futures.Future[Any]] = set()
    while running and not done:
        done = futures.wait(running, 0.2, futures.FIRST_COMPLETED).done
    return done


def _on_users_executor(work: Callable[..., Any], jobs: Jobs, executor: Any) -> Outcomes:
    if type(executor).__module__.startswith("distributed."):  # Dask runs a job for each core
        work = partial(within_share, 1, work)
    elif workers := getattr(executor, "_max_workers", None):  # the standard pools, and loky's
        work = partial(within_share, _share(workers, jobs), work)
    with one_blas_thread():
        yield from _on_executor(work, jobs, executor, deque(range(len(jobs))), len(jobs))


def _share(workers: int, jobs: Jobs) -> int:
    return max(1, cores() // max(1, min(workers, len(jobs))))


def _on_executor(
    work: Callable[..., Any], jobs: Jobs, executor: Any, waiting: deque[int], at_once: int
) -> Outcomes:
    running: dict[futures.Future[Any], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                index = waiting.popleft()
                try:
                    running[executor.submit(work, *jobs[index])] = index
                except futures.BrokenExecutor as error:
                    yield index, error
            for future in finished(running):
                lost = futures.CancelledError() if future.cancelled() else future.exception()
                yield running.pop(future), future.result() if lost is None else lost
    finally:
        for future in running:
            future.cancel()


def _on_processes(work: Callable[..., Any], jobs: Jobs) -> Outcomes:
    """A process that dies breaks its pool, so the jobs caught in it run again in smaller groups."""
    groups = [list(range(len(jobs)))]
    while groups:
        group = groups.pop()
        broken = []
        with _pool(min(cores(), len(group))) as pool:
            for index, outcome in _on_executor(work, jobs, pool, deque(group), 4 * cores()):
                if isinstance(outcome, futures.BrokenExecutor) and len(group) > 1:
                    broken.append(index)
                else:
                    yield index, outcome
        # Jobs start in order, so the culprit is among the first that were lost.
        broken.sort()
        groups += filter(None, [broken[cores() :], *([index] for index in broken[: cores()])])


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[futures.Executor]:
    """Local processes that end with this one, even if it is killed."""
    from multiprocessing import Pipe

    # Unlike the standard pool, loky's works from a notebook or a script with no main guard.
    from loky import ProcessPoolExecutor

    prepare_for_workers()
    theirs, ours = Pipe(duplex=False)
    env = _ONE_THREAD | {_LEAK: os.environ.get(_LEAK, _MOST_GROWTH)}
    with theirs, ours:
        pool = ProcessPoolExecutor(
            workers, initializer=_end_with_parent, initargs=(theirs,), env=env
        )
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _end_with_parent(pipe: Any) -> None:
    """Nothing is sent down `pipe`. The system closes its other end when the parent ends."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
