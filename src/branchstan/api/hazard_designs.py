"""A hazard model's file, given where a design is expected."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from branchstan.api.registry import family_class
from branchstan.base import limits
from branchstan.base.errors import InputError
from branchstan.base.text import decode
from branchstan.data.formats.records import Records
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.sheets import Source
from branchstan.design.entries import parse_yaml
from branchstan.fit.family import Family

_HAZARD_KEYS = ("death", "emigration", "capture", "antennas", "seasons", "windows", "survival_over")
_MENTION = re.compile("|".join(_HAZARD_KEYS))


def is_hazard_model(source: object) -> bool:
    """It has a hazard model's keys and no `paths`. The design's reader explains any other file."""
    if isinstance(source, str | os.PathLike):
        try:
            path = Path(source)
            if not path.is_file() or path.stat().st_size > limits.MAX_DESIGN_BYTES:
                return False
            text = decode(path.read_bytes(), str(path))
            source = parse_yaml(text, str(path)).plain() if _MENTION.search(text) else None
        except (OSError, ValueError):
            return False
    if not isinstance(source, Mapping) or "paths" in source:
        return False
    return any(key in source for key in _HAZARD_KEYS)


def refuse_for_hazards(options: Mapping[str, object]) -> None:
    for name in (name for name, is_given in options.items() if is_given):
        mend = "Leave it out. Groups are terms of its formulas, as in `death: sex`."
        raise InputError(f"A hazard model takes no `{name}`.", mend)


def hazard_family(
    model: Any, captures: Any, *tables: Source | None, level: int | None = 0
) -> Family:
    if captures is None or isinstance(captures, Records | Routes):
        mend = "Give them as a file or table of tag and date."
        raise InputError("A hazard model needs its captures.", mend)
    return cast(Family, family_class("hazards").build(model, captures, *tables, level))
