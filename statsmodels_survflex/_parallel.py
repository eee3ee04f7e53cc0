"""Work that splits."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def run(function: Callable, items: Iterable, n_jobs: int | None) -> list:
    """Map in order. Threads are the default, as numpy releases the lock and nothing is copied."""
    if n_jobs in (None, 1):
        return [function(item) for item in items]
    try:
        from joblib import Parallel, delayed
    except ImportError as error:
        raise ImportError("n_jobs needs joblib. Run: pip install joblib") from error
    return Parallel(n_jobs, prefer="threads")(delayed(function)(item) for item in items)


def run_with_progress(
    function: Callable, items: Sequence, n_jobs: int | None, shown: bool | None
) -> list:
    """`run`, with a count of the folds on stderr: at once if `shown`, by default after 2 s."""
    began, lock, done = time.monotonic(), threading.Lock(), []

    def counted(item: Any) -> Any:
        found = function(item)
        with lock:
            done.append(elapsed := time.monotonic() - began)
            if shown or (shown is None and elapsed > 2):
                end = "\n" if len(done) == len(items) else ""
                line = f"\rFold {len(done)} of {len(items)}, {elapsed:.0f} s"
                print(line, end=end, file=sys.stderr, flush=True)
        return found

    return run(counted, items, n_jobs)
