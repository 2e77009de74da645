"""Replacing the results in a folder, all together or not at all.

New files are written to a hidden folder inside the target. Then every old file is moved aside,
run.json first, and only after that is any new file moved in, run.json last. So the folder never
holds files of two runs, and holds run.json only when a run is complete. The folder itself is
never swapped, since it may be a mount point or somebody's working directory.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from branchstan.base.errors import BranchstanError, InputError, Place, listing

RECORD = "run.json"
_PREFIX = ".branchstan-staging-"
_JOURNAL = "moving-in.json"
# Beside a run.json, these are taken to be of that run.
_CORE_FILES = ("summary.csv", "posterior.nc", "model.stan", "data.json")
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


def sha256_of(source: str | os.PathLike[str] | bytes) -> str:
    """The SHA-256 of a file, or of bytes."""
    if isinstance(source, bytes):
        return hashlib.sha256(source).hexdigest()
    with open(source, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
def staged_directory(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder whose files go into `path` if the block ends well.

    If they include run.json they are a run: run.json gains a list of them under "files", and
    what an earlier run listed there is removed. Other files in `path` are kept. A run that would
    destroy one of the files under its own "inputs" is refused.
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
                _commit(area, target)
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


def run_files(folder: Path) -> list[Path]:
    """Where the files of the run in a folder are, if it holds one."""
    return [folder / name for name in (RECORD, *_recorded_files(folder))]


def require_unchanged(path: Path, content: bytes) -> None:
    """Refuse a run's text file if it was edited, as by saving it from a spreadsheet."""
    path = path.absolute()
    for folder in path.parents[:3]:
        if recorded := _recorded_files(folder).get(path.relative_to(folder).as_posix()):
            # Git and file transfers may change line ends, which does no harm.
            if recorded in (sha256_of(content), sha256_of(content.replace(b"\r\n", b"\n"))):
                return
            raise InputError(
                "This file has been changed since it was saved with the fit.",
                "Put the original back, or fit the model again. Edit only copies of results.",
                Place(str(path)),
            )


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


def _commit(area: Path, target: Path) -> None:
    new = {name: sha256_of(area / "new" / name) for name in _files_in(area / "new")}
    earlier = _recorded_files(target)
    stale: list[str] = []
    if RECORD in new:
        stale = [name for name, digest in earlier.items() if _is_stale(target, name, digest)]
        _refuse_to_lose_inputs(area / "new" / RECORD, target, dict.fromkeys(stale, "") | new)
        # An input that the run saves again, unchanged, stays the user's own.
        own = {
            name: digest
            for name, digest in new.items()
            if name != RECORD and (name in earlier or not _holds(target, name, digest))
        }
        _record_files(area / "new" / RECORD, own)
    else:
        _refuse_to_mix(target, new, earlier)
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
            if name not in waiting and _is_inside(target, name) and (target / name).exists():
                _move(target / name, area / "new" / name)
        journal.unlink()
    if waiting:
        for name in sorted(_files_in(area / "old"), key=lambda name: name == RECORD):
            _move(area / "old" / name, target / name)
    shutil.rmtree(area, ignore_errors=True)


def _recorded_files(target: Path) -> dict[str, str]:
    """The files of the run in `target`, with their hashes."""
    try:
        files = json.loads((target / RECORD).read_text(encoding="utf-8"))["files"]
        return {name: digest for name, digest in files.items() if _is_inside(target, name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _record_files(record: Path, files: dict[str, str]) -> None:
    content = {**json.loads(record.read_text(encoding="utf-8")), "files": files}
    record.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _is_stale(target: Path, name: str, digest: str) -> bool:
    """A side file that the user has edited since is theirs, and stays."""
    return (target / name).is_file() if name in _CORE_FILES else _holds(target, name, digest)


def _refuse_to_lose_inputs(record: Path, target: Path, coming: dict[str, str]) -> None:
    inputs = json.loads(record.read_text(encoding="utf-8")).get("inputs", {})
    for name, digest in inputs.items():
        if coming.get(name, digest) != digest and _holds(target, name, digest):
            raise replaced_input(target / name)


def replaced_input(path: Path) -> InputError:
    problem = "This run would replace this file, which is one of its inputs."
    return InputError(problem, "Rename the file, or choose another --out.", Place(str(path)))


def _refuse_to_mix(target: Path, new: dict[str, str], earlier: dict[str, str]) -> None:
    changed = [n for n in _CORE_FILES if n in new and n in earlier and new[n] != earlier[n]]
    if changed:
        raise InputError(
            f"This folder holds a fit, which a new {listing(changed)} would not match.",
            "Choose another folder.",
            Place(str(target)),
        )


def _holds(target: Path, name: str, digest: str) -> bool:
    return (target / name).is_file() and sha256_of(target / name) == digest


def _is_inside(target: Path, name: str) -> bool:
    return (target / name).parent.resolve().is_relative_to(target.resolve())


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
