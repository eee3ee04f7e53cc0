"""Independent tasks, run one after another or in parallel."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Task = TypeVar("Task")
Output = TypeVar("Output")

_QUIET_SECONDS = 2  # By default, work that ends sooner than this shows no progress.


def parallel_map(
    function: Callable[[Task], Output], tasks: Iterable[Task], n_jobs: int | None
) -> list[Output]:
    """Apply a function to each task with `n_jobs` workers, and return the outputs in order.

    The workers are threads by default, because numpy releases the interpreter's lock and threads
    need no copy of the data.
    """
    if n_jobs in (None, 1):
        return [function(task) for task in tasks]
    try:
        from joblib import Parallel, delayed
    except ImportError as error:
        raise ImportError("n_jobs needs joblib. Run: pip install joblib") from error
    return Parallel(n_jobs, prefer="threads")(delayed(function)(task) for task in tasks)


def parallel_map_with_progress(
    function: Callable[[Task], Output],
    folds: Sequence[Task],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Output]:
    """Apply a function to each fold, and count the finished folds on stderr.

    The count is always shown if `progress` is True, and never if it is False. If it is None, the
    count appears once the work has taken a few seconds.
    """
    start_time = time.monotonic()
    lock = threading.Lock()
    n_finished = 0

    def run_and_count(fold: Task) -> Output:
        nonlocal n_finished
        output = function(fold)
        with lock:
            n_finished += 1
            elapsed = time.monotonic() - start_time
            if progress or (progress is None and elapsed > _QUIET_SECONDS):
                line = f"\rFold {n_finished} of {len(folds)}, {elapsed:.0f} s"
                end = "\n" if n_finished == len(folds) else ""
                print(line, end=end, file=sys.stderr, flush=True)
        return output

    return parallel_map(run_and_count, folds, n_jobs)
