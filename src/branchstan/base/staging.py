"""Replacing the results in a folder, all together or not at all.

New files are written to a hidden folder inside the target. Then every old file is moved aside,
run.json first, and only after that is any new file moved in, run.json last. So the folder never
holds files of two runs, and holds run.json only when a run is complete. The folder itself is
never swapped, since it may be a mount point or somebody's working directory.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from branchstan.base.errors import BranchstanError, InputError, Place, listing
from branchstan.base.ownership import keep_copy, note_written, notify, was_written
from branchstan.base.run_files import (
    RECORD,
    holds,
    is_inside,
    listed_files,
    record_files,
    recorded_files,
    sha256_of,
)

_PREFIX = ".branchstan-staging-"
_JOURNAL = "moving-in.json"
# Beside a run.json, these are taken to be of that run.
_CORE_FILES = ("summary.csv", "posterior.nc", "model.stan", "data.json")
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


@contextmanager
def explained_write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message for the user."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise _disk_full(path) from error
        raise InputError(
            f"Cannot write here: {error.strerror or error}.",
            "Close any program that has the files open, or choose another place.",
            Place(str(path)),
        ) from error


def _disk_full(path: Path) -> BranchstanError:
    return BranchstanError(
        f"There is no room to write {path}. Earlier results are unchanged. "
        "Free some disk space, or choose another place."
    )


@contextmanager
def staged_directory(
    path: str | os.PathLike[str], *, replacing: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder whose files go into `path` if the block ends well.

    If they include run.json they are a run: run.json gains a list of them under "files", and
    what an earlier run listed there is removed. Otherwise, earlier outputs named in `replacing`
    are. Other files in `path` stay, and one of the user's that is in the way is kept as a copy. A
    run that would destroy one of the files under its own "inputs" is refused.
    """
    target = Path(path)
    if target.exists() and not target.is_dir():
        raise InputError("This is a file, not a folder.", "Name a folder.", Place(str(target)))
    created = [folder for folder in (target, *target.parents) if not folder.exists()]
    try:
        with _staging_area(target) as area:
            try:
                yield area / "new"
            except (OSError, BranchstanError) as error:
                if any(getattr(e, "errno", None) in _DISK_FULL for e in (error, error.__cause__)):
                    raise _disk_full(target) from error
                raise
            with explained_write_errors(target), _locked(target):
                _commit(area, target, replacing)
    except BaseException:
        for folder in created:
            with suppress(OSError):
                folder.rmdir()
        raise


def recover(path: str | os.PathLike[str]) -> None:
    """Undo what a killed run left in a folder. Call it before reading results from there."""
    target = Path(path)
    for area in target.glob(f"{_PREFIX}*"):
        if area.is_symlink():
            continue
        with suppress(OSError), _locked(target), _locked(area, wait=False) as abandoned:
            if abandoned or time.time() - area.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                _discard(area, target)


def remove_run(folder: Path) -> None:
    """Remove the results that a newer run has outdated. What the user wrote or edited stays."""
    if files := recorded_files(folder):
        (folder / RECORD).unlink()
        for name in (name for name, digest in files.items() if holds(folder / name, digest)):
            (folder / name).unlink()
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _staging_area(target: Path) -> Iterator[Path]:
    with explained_write_errors(target):
        target.mkdir(parents=True, exist_ok=True)
        recover(target)
    with ExitStack() as stack:
        with explained_write_errors(target), _locked(target):
            area = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=target))
            stack.enter_context(_locked(area))  # tells other runs that this one is alive
            stack.callback(_discard, area, target)
            (area / "new").mkdir()
        yield area


def _commit(area: Path, target: Path, replacing: Iterable[str]) -> None:
    new = {name: sha256_of(area / "new" / name) for name in _files_in(area / "new")}
    earlier = recorded_files(target)
    stale: list[str] = []
    if RECORD in new:
        stale = [name for name, digest in earlier.items() if _is_stale(target, name, digest)]
        _refuse_to_lose_inputs(area / "new" / RECORD, target, dict.fromkeys(stale, "") | new)
        # An input that the run saves again, unchanged, stays the user's own.
        found = {
            name: digest
            for name, digest in new.items()
            if name not in (RECORD, *earlier)
            and holds(target / name, digest)
            and not was_written(target / name)
        }
        own = {name: digest for name, digest in new.items() if name not in (RECORD, *found)}
        record_files(area / "new" / RECORD, own, found)
    else:
        _refuse_to_mix(target, new)
        stale = _outdated(target, (name for name in replacing if name not in new))
    incoming = sorted(new, key=lambda name: name == RECORD)
    outgoing = sorted({*new, *stale}, key=lambda name: (name != RECORD, name))
    for name in incoming:
        if (target / name).is_dir():
            raise InputError(
                f"'{name}' is a folder, where a file of results must go.",
                "Move it, or choose another folder for the results.",
                Place(str(target)),
            )
        _flush(area / "new" / name)
    for name in (name for name in outgoing if _is_users(target, name, new, earlier)):
        keep_copy(target / name)

    with _signals_deferred():
        try:
            for name in outgoing:
                if os.path.lexists(target / name):
                    _move(target / name, area / "old" / name)
            (area / "journal.part").write_text(json.dumps(incoming), encoding="utf-8")
            (area / "journal.part").replace(area / _JOURNAL)
            for name in incoming:
                _move(area / "new" / name, target / name)
        finally:
            _discard(area, target)
        for name in () if RECORD in new else new:
            note_written(target / name)
        for name in stale:
            for folder in Path(name).parents[:-1]:
                with suppress(OSError):
                    (target / folder).rmdir()


def _discard(area: Path, target: Path) -> None:
    """Remove a staging area, first putting the old files back unless all new ones went in."""
    journal = area / _JOURNAL
    waiting = set(_files_in(area / "new"))
    if waiting and journal.exists():
        for name in json.loads(journal.read_text(encoding="utf-8")):
            if name not in waiting and is_inside(target, name) and (target / name).exists():
                _move(target / name, area / "new" / name)
        journal.unlink()
    if waiting:
        for name in sorted(_files_in(area / "old"), key=lambda name: name == RECORD):
            _move(area / "old" / name, target / name)
    shutil.rmtree(area, ignore_errors=True)


def _is_stale(target: Path, name: str, digest: str) -> bool:
    """A side file that the user has edited since is theirs, and stays."""
    return (target / name).is_file() if name in _CORE_FILES else holds(target / name, digest)


def _refuse_to_lose_inputs(record: Path, target: Path, coming: dict[str, str]) -> None:
    inputs = json.loads(record.read_text(encoding="utf-8")).get("inputs", {})
    for name, digest in inputs.items():
        if coming.get(name, digest) != digest and holds(target / name, digest):
            raise replaced_input(target / name)


def replaced_input(path: Path) -> InputError:
    problem = "This run would replace this file, which is one of its inputs."
    return InputError(problem, "Rename the file, or choose another --out.", Place(str(path)))


def _refuse_to_mix(target: Path, new: dict[str, str]) -> None:
    listed = listed_files(target)
    if changed := [name for name in new if listed.get(name, new[name]) != new[name]]:
        raise InputError(
            f"This folder holds a fit, which a new {listing(changed)} would not match.",
            "Choose another folder.",
            Place(str(target)),
        )


def _outdated(target: Path, names: Iterable[str]) -> list[str]:
    """Those of these files that an earlier output of the same kind left."""
    listed = listed_files(target)
    there = [name for name in names if (target / name).is_file() and name not in listed]
    stale = [name for name in there if was_written(target / name)]
    if others := [name for name in there if name not in stale]:
        notify(f"{target} also holds {listing(others)}, which this run did not write.")
    return stale


def _is_users(target: Path, name: str, new: dict[str, str], earlier: dict[str, str]) -> bool:
    """Whether replacing or removing this file would lose something that no run wrote."""
    path = target / name
    if not path.is_file() or (name == RECORD and earlier):
        return False
    known = [hashes[name] for hashes in (new, earlier) if name in hashes]
    return not (any(holds(path, digest) for digest in known) or was_written(path))


def _files_in(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in files)


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, destination)


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with suppress(PermissionError), path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that dies with the process. Yields whether it could be had."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):  # taken by another, or a file system without locks
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held
    finally:
        os.close(descriptor)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let Ctrl-C or a request to end take effect only after the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
