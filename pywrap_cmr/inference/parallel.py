"""Running many tasks through joblib: in started processes, on one thread each, with their warnings kept."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral
from typing import Any, Generic, TypeVar

from pywrap_cmr import errors
from pywrap_cmr.inference.held_warnings import as_pairs

Task = TypeVar("Task")
Result = TypeVar("Result")

# The filters of warnings, BLAS's threads and R all belong to the process, so a worker with threads takes turns.
_TURN = threading.RLock()


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """A task's result, or why there is none, and its warnings as the name of a class in `errors` and a message."""

    result: Result | None
    failure: str = ""
    warnings: tuple[tuple[str, str], ...] = ()


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise errors.ModelError(f"n_jobs is a number of processes, or -1 for one on each core, not {n_jobs!r}")


def run(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None, progress: bool | None, title: str
) -> Iterator[tuple[int, Outcome[Result]]]:
    """Each task's position and outcome, as they finish. By default the bar shows in a terminal or a notebook."""
    from tqdm import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with tqdm(total=len(tasks), desc=title, unit="fit", disable=not (progress and tasks)) as bar:
        for finished in _despite_crashes(function, dict(enumerate(tasks)), n_jobs):
            bar.update()
            yield finished


def _despite_crashes(
    function: Callable[[Task], Result], waiting: dict[int, Task], n_jobs: int | None
) -> Iterator[tuple[int, Outcome[Result]]]:
    """A process that dies takes the pool with it. The tasks that may have been running then go one at a time."""
    from joblib import effective_n_jobs

    alone = 0
    while waiting:
        batch = dict([next(iter(waiting.items()))] if alone else waiting)
        try:
            for position, outcome in _dispatched(function, batch, n_jobs):
                del waiting[position]
                yield position, outcome
        except BrokenProcessPool:
            if not alone:
                alone = effective_n_jobs(n_jobs)
                continue
            del waiting[position := next(iter(batch))]
            yield position, Outcome(None, "its process died, perhaps for lack of memory; try it alone, with n_jobs=1")
        alone = max(alone - 1, 0)


def _dispatched(
    function: Callable[[Task], Result], tasks: dict[int, Task], n_jobs: int | None
) -> Iterator[tuple[int, Outcome[Result]]]:
    from joblib import Parallel, delayed, effective_n_jobs, parallel

    backend = parallel.get_active_backend()[0]
    if type(backend).__name__ == "DaskDistributedBackend" and n_jobs != 1:
        yield from _on_dask(backend, function, tasks)
        return
    forks = isinstance(backend, parallel.MultiprocessingBackend)
    # Many small batches to a worker, so that none is left working long after the others.
    size = 1 + len(tasks) // (50 * max(effective_n_jobs(n_jobs), 1))
    pool = Parallel(
        n_jobs, "loky" if forks else None, return_as="generator_unordered", batch_size=size, max_nbytes=None
    )
    yield from pool(delayed(_attempt)(function, position, task) for position, task in tasks.items())


def _on_dask(
    backend: Any, function: Callable[[Task], Result], tasks: dict[int, Task]
) -> Iterator[tuple[int, Outcome[Result]]]:
    """Straight to the backend's cluster: through joblib, a task whose worker dies is waited for without end."""
    from distributed import KilledWorker, as_completed

    # Dask looks inside arguments, and not inside functions. Unlike scattered data, a result outlives its worker.
    submit = partial(backend.client.submit, **{"pure": False, **backend.submit_kwargs})
    shared = submit(lambda: function)
    futures = [submit(partial(_attempt, position=position, task=task), shared) for position, task in tasks.items()]
    has_crashed = False
    try:
        for future in as_completed(futures, loop=backend.client.loop):
            try:
                yield future.result()
            except KilledWorker:
                has_crashed = True
    finally:
        backend.client.cancel(futures)
    if has_crashed:
        raise BrokenProcessPool


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _attempt(function: Callable[[Task], Result], position: int, task: Task) -> tuple[int, Outcome[Result]]:
    """One BLAS thread everywhere makes the sums, and so the results, the same for any number of jobs."""
    result, failure = None, ""
    with _TURN, _thread_pools().limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(task)
        except errors.EngineUnavailableError:
            raise
        except Exception as error:
            failure = str(error) if isinstance(error, errors.CMRError) else f"{type(error).__name__}: {error}"
    return position, Outcome(result, failure, as_pairs(caught))
