"""Finished tasks on disk, so that an interrupted run can go on where it stopped."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from branchstan.base.errors import InputError, Place
from branchstan.base.output import write_atomically
from branchstan.base.staging import explained_write_errors

_MARK = "branchstan checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    """A file that only grows: a header, then a line with a checksum for each batch of results.

    ``identity`` names whatever the results depend on, such as the design and the seed. Results
    made under another identity are refused.
    """

    path: Path
    identity: Mapping[str, Any]

    def load(self) -> dict[str, Any]:
        """The results so far, by task. Starts the file if there is none.

        A line that was cut short or damaged is passed over, so its tasks are run again.
        """
        identity = json.loads(json.dumps(self.identity))
        recorded = recorded_identity(self.path)
        if recorded is None:
            write_atomically(self.path, json.dumps({_MARK: identity}))
            return {}
        if others := [key for key in identity | recorded if identity.get(key) != recorded.get(key)]:
            raise InputError(
                f"This holds an earlier run with another {' and '.join(others)}.",
                "Repeat that run's settings to finish it, or delete this file (--restart) to "
                "begin again.",
                Place(str(self.path)),
            )
        results: dict[str, Any] = {}
        with self.path.open("rb") as file:
            for line in file:
                checksum, _, content = line.strip().partition(b" ")
                if checksum == b"%08x" % zlib.crc32(content):
                    results.update(json.loads(content) if content else {})
        return results

    def add(self, results: Mapping[str, Any]) -> None:
        content = json.dumps(results, separators=(",", ":")).encode()
        with explained_write_errors(self.path), self.path.open("ab") as file:
            # The line break comes first, to close off a line that an earlier run left unfinished.
            file.write(b"\n%08x %s" % (zlib.crc32(content), content))


def recorded_identity(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """None if there is no such file yet."""
    try:
        with open(path, "rb") as file:
            header = file.readline(1_000_000)
        return dict(json.loads(header)[_MARK]) if header else None
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, LookupError, TypeError):
        mend = "Name another file, or delete this one (--restart) to begin again."
        raise InputError("This cannot be read as a checkpoint.", mend, Place(str(path))) from None
