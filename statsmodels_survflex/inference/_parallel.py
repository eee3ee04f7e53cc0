"""Work that splits."""

from collections.abc import Callable, Iterable


def run(function: Callable, items: Iterable, n_jobs: int | None) -> list:
    """Map in order. Threads are the default, as numpy releases the lock and nothing is copied."""
    if n_jobs in (None, 1):
        return [function(item) for item in items]
    try:
        from joblib import Parallel, delayed
    except ImportError as error:
        raise ImportError("n_jobs needs joblib. Run: pip install joblib") from error
    return Parallel(n_jobs, prefer="threads")(delayed(function)(item) for item in items)
