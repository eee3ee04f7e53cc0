"""What the studies share: seeds, parallel work, a progress bar and Markdown tables."""

import argparse
import contextlib
import os
import warnings
import zlib

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

BATCH = 50


def options(description: str, samples: int, parts=()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples, help="for each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    parser.add_argument("--dask", action="store_true", help="run on a local Dask cluster")
    if parts:
        parser.add_argument("--only", choices=list(parts), nargs="+", default=list(parts))
    return parser.parse_args()


def generator(cell, k: int) -> np.random.Generator:
    """Each sample has a seed of its own, so no result depends on how the work is split."""
    return np.random.default_rng([zlib.crc32(repr(cell).encode()), k])


def _batch(one, cell, samples):
    with (
        warnings.catch_warnings()
    ):  # the studies misfit on purpose; `warned` counts where it matters
        warnings.simplefilter("ignore", UserWarning)
        return [one(generator(cell, k), *cell) for k in samples]


@contextlib.contextmanager
def _backend(settings):
    if not settings.dask:
        yield
        return
    from dask.distributed import Client

    workers = settings.jobs if settings.jobs > 0 else os.cpu_count()
    with (
        Client(n_workers=workers, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config(backend="dask"),
    ):
        yield


def simulate(one, cells, settings, fewer=False) -> dict:
    """For each cell, a table of what `one(rng, *cell)` returned in each sample.

    With `fewer`, cells of 30,000 rows get a third of the samples.
    """
    counts = {
        cell: -(-settings.samples // (3 if 30_000 in cell and fewer else 1)) for cell in cells
    }
    tasks = [
        (cell, range(k, min(k + BATCH, count)))
        for cell, count in counts.items()
        for k in range(0, count, BATCH)
    ]
    found = {cell: [] for cell in cells}
    with (
        _backend(settings),
        tqdm(total=sum(counts.values()), unit="sample", mininterval=1) as bar,
    ):
        run = joblib.Parallel(settings.jobs, return_as="generator")
        for rows, (cell, _) in zip(
            run(joblib.delayed(_batch)(one, *task) for task in tasks), tasks
        ):
            found[cell] += rows
            bar.update(len(rows))
    return {cell: pd.DataFrame(rows) for cell, rows in found.items()}


def show(title: str, rows: list[dict], digits: int = 3) -> None:
    def text(value):
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [
        names,
        ["---"] * len(names),
        *([text(row.get(name, "")) for name in names] for row in rows),
    ]
    print(f"\n{title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)


def warned(call, category: type[Warning] = Warning) -> tuple:
    """The call's result, and whether it gave a warning of the category."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, any(issubclass(warning.category, category) for warning in caught)


def censor(rng, time, upper: float) -> dict:
    """Uniform censoring on (0, upper)."""
    end = rng.uniform(0, upper, len(time))
    return {"time": np.minimum(time, end), "status": (time <= end).astype(int)}


def event_times(drawn, log_hazard, horizon: float = 3.2):
    """When the integral of exp(`log_hazard(t)`), (subjects, times), reaches unit exponentials."""
    edges = np.linspace(0, horizon, 321)
    steps = np.exp(log_hazard((edges[1:] + edges[:-1]) / 2)) * np.diff(edges)
    cumulative = np.cumsum(steps, axis=1)
    k = np.minimum((cumulative < drawn[:, None]).sum(axis=1), len(edges) - 2)
    rows = np.arange(len(drawn))
    return edges[k + 1] - (cumulative[rows, k] - drawn) / steps[rows, k] * edges[1]
