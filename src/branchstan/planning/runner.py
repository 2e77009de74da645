"""Mapping a function over tasks: in parallel, on this machine or a cluster, and resumably."""

from __future__ import annotations

import json
import os
import pickle
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any

from branchstan.base.errors import InputError
from branchstan.base.progress import Progress
from branchstan.planning.checkpoint import Checkpoint
from branchstan.planning.cluster import run_on_cluster
from branchstan.planning.processes import run_in_processes


def map_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
    chunk: int = 1,
) -> list[Any]:
    """``[function(task) for task in tasks]``, whatever the number of workers.

    The function must be picklable (defined in a module; a ``functools.partial`` or an object with
    ``__call__`` will do), and take its randomness from the task alone. Tasks and results must be
    JSON values, NaN allowed. Results come back as JSON would give them, resumed or not.

    ``workers`` defaults to all cores; ``scheduler`` is a Dask scheduler's address. ``chunk`` tasks
    are sent and saved at a time.
    """
    check_workers(workers, scheduler)
    keys = [json.dumps(task) for task in tasks]
    results = checkpoint.load() if checkpoint else {}
    waiting = {key: task for key, task in zip(keys, tasks, strict=True) if key not in results}
    names, total = list(waiting), len(set(keys))
    done = total - len(waiting)
    if progress:
        progress(done, total)
    parts = [names[first : first + chunk] for first in range(0, len(names), chunk)]
    chunks = [[waiting[key] for key in part] for part in parts]
    with closing(completed(function, chunks, workers=workers, scheduler=scheduler)) as finished:
        for position, found in finished:
            new = dict(zip(parts[position], json.loads(json.dumps(found)), strict=True))
            if checkpoint:
                checkpoint.add(new)
            results.update(new)
            done += len(new)
            if progress:
                progress(done, total)
    return [results[key] for key in keys]


def completed(
    function: Callable[[Any], Any],
    chunks: Sequence[Sequence[Any]],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, list[Any]], None, None]:
    """Each chunk's position and results as it finishes. Closing this stops the workers."""
    count = min(check_workers(workers, scheduler), len(chunks))
    if scheduler and chunks:
        yield from run_on_cluster(pickle.dumps(function), chunks, scheduler)
    elif count > 1:
        yield from run_in_processes(pickle.dumps(function), chunks, count)
    else:
        for position, tasks in enumerate(chunks):
            yield position, [function(task) for task in tasks]


def check_workers(workers: int | None, scheduler: str | None) -> int:
    """The number of local processes to use."""
    if workers is None:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if scheduler:
        mend = "A cluster has workers of its own: give one or the other."
        raise InputError("Both a number of workers and a scheduler are given.", mend)
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= 1024:
        raise InputError(f"workers cannot be {workers!r}.", "Give a whole number from 1 to 1,024.")
    return workers
