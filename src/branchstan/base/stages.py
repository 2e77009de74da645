"""Long stages of work other than sampling: their progress, and their answer to Ctrl-C."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from branchstan.base.progress import Progress, progress_bar

T = TypeVar("T")
_PATIENCE = 1.5
_current: ContextVar[_Stage | None] = ContextVar("stage", default=None)


class _Stage:
    """Shows a bar only once the stage has proved slow."""

    def __init__(self, label: str, stack: ExitStack) -> None:
        self._label, self._stack, self._began = label, stack, time.monotonic()
        self._bar: Progress | None = None
        self.is_counting = False

    def show(self, done: int, total: int) -> None:
        if self._bar is None and time.monotonic() - self._began > _PATIENCE:
            self._bar = self._stack.enter_context(progress_bar(label=self._label, again=""))
        if self._bar:
            self._bar(done, total)


@contextmanager
def stage(label: str, quiet: bool = False) -> Iterator[None]:
    """In a terminal, each long pass within is shown under this label, with its time left."""
    with ExitStack() as stack:
        if not quiet and sys.stderr.isatty() and _current.get() is None:
            stack.callback(_current.reset, _current.set(_Stage(label, stack)))
        yield


def counted(parts: Sequence[T]) -> Iterator[T]:
    """The parts in turn. The outermost such loop of a stage moves its bar."""
    current = _current.get()
    if current is None or current.is_counting or len(parts) < 3:
        yield from parts
        return
    current.is_counting = True
    try:
        for done, part in enumerate(parts):
            current.show(done, len(parts))
            yield part
    finally:
        current.is_counting = False


def interruptibly(work: Callable[[], T]) -> T:
    """Does in another thread what Ctrl-C cannot stop, such as one long call of LAPACK."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], 0.1).done:
        pass
    return outcome.result()
