"""How one parameter is set: free, tied by a name, fixed, or one of these for each group."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from branchstan.base.errors import NOWHERE, Place
from branchstan.design.entries import Entry, as_number


@dataclass(frozen=True)
class ByColumn:
    """A setting for each value of a data column. Values left out are free."""

    column: str
    levels: Mapping[str, str | float | None]
    place: Place = NOWHERE


# None is free, text ties, a number fixes.
Setting = str | float | ByColumn | None


def read_setting(entry: Entry, what: str) -> Setting:
    if not entry.is_mapping:
        return read_simple_setting(entry, what)
    columns = entry.mapping(what)
    if len(columns) != 1 or not next(iter(columns.values())).is_mapping:
        raise entry.error(
            f"{what} must be a name, a number, or settings by one column.",
            "Write `upper`, `0.9`, or `{tag_type: {v7: 0.7, v9: 0.98}}`.",
        )
    ((column, levels),) = columns.items()
    settings = {k: read_simple_setting(v, what) for k, v in levels.mapping(what).items()}
    return ByColumn(column, settings, entry.place)


def read_simple_setting(entry: Entry, what: str) -> str | float | None:
    text = entry.text(what)
    if text.lower() in ("", "free", "null", "~"):
        return None
    if as_number(text) is not None:
        return read_probability(entry, what)
    if re.fullmatch(r"[-+.,\d\s%/]+|[-+.]*(nan|inf)|true|false|yes|no|fixed", text, re.IGNORECASE):
        raise entry.error(
            f"{what} is '{text}', which is neither a probability nor a name.",
            "Write a number from 0 to 1 to fix it, or a name to tie it to others.",
        )
    return text


def read_probability(entry: Entry, what: str) -> float:
    number = entry.number(what)
    if not 0 <= number <= 1:
        raise entry.error(
            f"{what} is fixed at {entry.value}, which is not a probability.",
            "Write a number from 0 to 1.",
        )
    return number


def tie_names(setting: Setting) -> list[str]:
    choices = setting.levels.values() if isinstance(setting, ByColumn) else [setting]
    return [choice for choice in choices if isinstance(choice, str)]
