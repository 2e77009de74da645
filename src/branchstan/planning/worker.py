"""What runs inside a worker, local or on a cluster."""

from __future__ import annotations

import functools
import importlib
import io
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from branchstan.base.errors import BranchstanError
from branchstan.base.version import __version__


class _Unpickler(pickle.Unpickler):
    """Finds a function of a module run with `python -m` under that module's own name."""

    main = ""

    def find_class(self, module: str, name: str) -> Any:
        if module != "__main__":
            return super().find_class(module, name)
        if not self.main:
            raise BranchstanError(f"Workers cannot reach {name}: define it in a module.")
        return getattr(importlib.import_module(self.main), name)


def origin() -> tuple[str, str]:
    """What a worker must know of the process that it serves: its version and its main module."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    return __version__, spec.name if spec else ""


@functools.lru_cache(maxsize=2)
def _function(pickled: bytes, main: str) -> Callable[[Any], Any]:
    """Kept between chunks, with whatever it has set up."""
    unpickler = _Unpickler(io.BytesIO(pickled))
    unpickler.main = main
    function: Callable[[Any], Any] = unpickler.load()
    return function


def run_chunk(pickled: bytes, version: str, main: str, tasks: Sequence[Any]) -> list[Any]:
    if version != __version__:
        raise BranchstanError(
            f"A worker has branchstan {__version__}, and this machine {version}. Install the same "
            "version on both."
        )
    function = _function(pickled, main)
    return [function(task) for task in tasks]


def serve() -> None:
    """Answer chunks from standard input until the parent closes it or is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # Whatever a library prints must not get in among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        setup = pickle.load(sys.stdin.buffer)
        while True:
            replies.write(_reply(setup, pickle.load(sys.stdin.buffer)))
            replies.flush()
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)


def _reply(setup: tuple[bytes, str, str], tasks: Sequence[Any]) -> bytes:
    try:
        return pickle.dumps(run_chunk(*setup, tasks))
    except Exception as error:
        trace = traceback.format_exc()
        error.add_note(f"In a worker:\n{trace}")
        try:
            pickle.loads(reply := pickle.dumps(error))
        except Exception:
            reply = pickle.dumps(RuntimeError(trace))
        return reply
