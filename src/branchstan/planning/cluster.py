"""Workers on a Dask cluster. They need branchstan installed, but no files of this machine's."""

from __future__ import annotations

import functools
import pickle
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from branchstan.base.errors import BranchstanError, BranchstanWarning, InputError
from branchstan.planning.worker import origin, run_chunk

_CONNECT_SECONDS = 15
# Dask itself gives up on a task once several workers have died holding it, even through no fault
# of the task's.
_RESUBMISSIONS = 2


def run_on_cluster(
    function: bytes, chunks: Sequence[Sequence[Any]], address: str
) -> Iterator[tuple[int, list[Any]]]:
    try:
        import distributed
    except ImportError:
        mend = 'Install it with: python -m pip install "branchstan[cluster]"'
        raise InputError("A cluster needs Dask.", mend) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        mend = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
        raise InputError(f"No Dask scheduler answers at '{address}' ({error}).", mend) from None
    try:
        if not client.nthreads():
            sentence = f"The cluster at {address} has no workers yet; waiting for one."
            warnings.warn(sentence, BranchstanWarning, stacklevel=2)
        yield from _gather(distributed, client, function, chunks)
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise BranchstanError(f"The connection to the cluster at {address} was lost.") from error
    except ModuleNotFoundError as error:
        raise BranchstanError(f"The cluster lacks a package ({error}). Install it there.") from None
    finally:
        client.close()


def _gather(
    distributed: Any, client: Any, function: bytes, chunks: Sequence[Sequence[Any]]
) -> Iterator[tuple[int, list[Any]]]:
    # Made by a task and not scattered, so that Dask can make it again if its worker is lost.
    shared = client.submit(bytes, function, pure=False)
    run = functools.partial(_run_pickled, *origin())
    pending: dict[Any, tuple[int, int]] = {}

    def submit(position: int, attempt: int) -> Any:
        future = client.submit(run, shared, pickle.dumps(chunks[position]), pure=False)
        pending[future] = position, attempt
        return future

    futures = (submit(position, 0) for position in range(len(chunks)))
    finished = distributed.as_completed(futures, loop=client.loop)
    for future in finished:
        position, attempt = pending.pop(future)
        try:
            results = future.result()
        except distributed.KilledWorker:
            if attempt == _RESUBMISSIONS:
                raise BranchstanError(
                    "Workers keep dying on the same task, perhaps for lack of memory."
                ) from None
            finished.add(submit(position, attempt + 1))
            continue
        future.release()
        yield position, results


def _run_pickled(version: str, main: str, function: bytes, tasks: bytes) -> list[Any]:
    """The tasks come as bytes, since Dask would look through lists and tuples for work to do."""
    return run_chunk(function, version, main, pickle.loads(tasks))
