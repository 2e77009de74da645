"""A progress bar on the terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

# Called with the iterations done and the iterations in all, summed over chains.
Progress = Callable[[int, int], None]


def reporting(
    progress: Progress | bool, label: str = "Sampling"
) -> AbstractContextManager[Progress | None]:
    """The caller's own callback, or else a bar if ``progress`` is true."""
    return nullcontext(progress) if callable(progress) else progress_bar(not progress, label=label)


@contextmanager
def progress_bar(
    quiet: bool = False, *, label: str = "Sampling", again: str = " again"
) -> Iterator[Progress | None]:
    """Yield a callback that moves a bar, or None when quiet or not in a terminal."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left:"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        last = 0

        def move(done: int, total: int) -> None:
            nonlocal last
            if done < last:
                bar.reset(task, description=label + again)
            last = done
            bar.update(task, completed=done, total=total)

        yield move
