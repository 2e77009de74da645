"""Telling a file that branchstan wrote from one of the user's own, which is never lost.

A run lists its files in run.json. The hash of any other output is noted in the user's cache, so
that no hidden file is left among theirs. Without the note, an old output is only kept needlessly.
"""

from __future__ import annotations

import itertools
import os
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import platformdirs

from branchstan.base.errors import BranchstanWarning
from branchstan.base.run_files import holds, sha256_of


class FileNotice(BranchstanWarning):
    """What became of a file that was in the way."""


def cache_folder() -> Path:
    return Path(os.environ.get("BRANCHSTAN_CACHE") or platformdirs.user_cache_dir("branchstan"))


def note_written(path: Path) -> None:
    with suppress(OSError):
        _note(path).parent.mkdir(parents=True, exist_ok=True)
        _note(path).write_text(sha256_of(path), encoding="ascii")


def was_written(path: Path) -> bool:
    """Whether the file is an output from outside any run, and has not been edited."""
    with suppress(OSError, UnicodeError):
        return holds(path, _note(path).read_text(encoding="ascii"))
    return False


def keep_copy(path: Path) -> None:
    """Call it before replacing or removing a file that the user wrote or edited."""
    names = (f"{path.stem}.kept-{number}{path.suffix}" for number in itertools.count(1))
    digest = sha256_of(path)
    copies = map(path.with_name, names)
    copy = next(copy for copy in copies if not os.path.lexists(copy) or holds(copy, digest))
    shutil.copyfile(path, copy)
    notify(f"{path} was yours, or had your edits, so it is kept as {copy.name}.")


def notify(sentence: str) -> None:
    warnings.warn(sentence, FileNotice, stacklevel=2)


def _note(path: Path) -> Path:
    return cache_folder() / "written" / sha256_of(os.fsencode(path.resolve()))
