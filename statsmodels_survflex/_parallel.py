"""Independent tasks, run one after another or in parallel."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from ._warnings import Notice, held_warnings

Task = TypeVar("Task")
Output = TypeVar("Output")

_QUIET_SECONDS = 2  # By default, work that ends sooner than this shows no progress.


def parallel_map(
    function: Callable[[Task], Output], tasks: Iterable[Task], n_jobs: int | None
) -> list[Output]:
    """Apply a function to each task with `n_jobs` workers, and return the outputs in order."""
    return list(_outputs(function, tasks, n_jobs))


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
    outputs = []
    for output in _outputs(function, folds, n_jobs):
        outputs.append(output)
        elapsed = time.monotonic() - start_time
        if progress or (progress is None and elapsed > _QUIET_SECONDS):
            line = f"\rFold {len(outputs)} of {len(folds)}, {elapsed:.0f} s"
            end = "\n" if len(outputs) == len(folds) else ""
            print(line, end=end, file=sys.stderr, flush=True)
    return outputs


def _outputs(
    function: Callable[[Task], Output], tasks: Iterable[Task], n_jobs: int | None
) -> Iterator[Output]:
    """The outputs in order. The tasks' warnings are given here, where the user's line is in reach.

    A warning that several tasks have is given once.
    """
    given: set[Notice] = set()
    for output, notices in _run(partial(_with_notices, function), tasks, n_jobs):
        for notice in dict.fromkeys(notices):
            if notice not in given:
                given.add(notice)
                notice.give()
        yield output


def _with_notices(function: Callable[[Task], Output], task: Task) -> tuple[Output, list[Notice]]:
    with held_warnings() as notices:
        return function(task), notices


def _run(
    function: Callable[[Task], Output], tasks: Iterable[Task], n_jobs: int | None
) -> Iterable[Output]:
    """The workers are threads by default, as numpy releases the lock and threads copy no data."""
    if n_jobs in (None, 1):
        return map(function, tasks)
    try:
        from joblib import Parallel, delayed
    except ImportError as error:
        raise ImportError("n_jobs needs joblib. Run: pip install joblib") from error
    try:
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the user has chosen a backend that cannot report as it goes
        parallel = Parallel(n_jobs, backend="threading", return_as="generator")
    return parallel(delayed(function)(task) for task in tasks)
