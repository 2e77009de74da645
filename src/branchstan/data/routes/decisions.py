"""The user's own decisions on the histories of some tags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.formats.catalogue import TAG_COLUMNS
from branchstan.data.formats.codes import match_tags
from branchstan.data.formats.layouts import REMOVAL_WORDS
from branchstan.data.formats.records import TagList
from branchstan.data.routes.strict import located
from branchstan.data.routes.tracing import Tracer
from branchstan.data.tables.account import Account
from branchstan.data.tables.doubts import questioning_flags
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import read_table

WORDS = ("first", "last", "drop")


@dataclass(frozen=True)
class Decisions:
    """By animal: one of WORDS, or a path and whether it ends in removal."""

    choices: Mapping[int, str | tuple[tuple[str, ...], bool]]
    hashes: Mapping[str, str]
    account: Account


def read_decisions(source: Source | None, tracer: Tracer, tags: np.ndarray) -> Decisions:
    if source is None:
        return Decisions({}, {}, Account())
    table = read_table(source, expect=(*TAG_COLUMNS, "history", "decision"), holds="decisions")
    tag = table.require(*TAG_COLUMNS)
    codes = np.asarray(table.identifiers(tag), dtype=object)
    column = table.require("history", "decision")
    table = table.using(tag=tag, decision=column, removed=table.find("removed"))
    mend = "If it marks animals taken out of the study, name it `removed`."
    table = questioning_flags(table, REMOVAL_WORDS, "it censors no animal", mend)
    texts = table.text(column, required=True)
    removed = table.flags("removed") if table.find("removed") else np.zeros(len(table), bool)
    known = pd.DataFrame({"tag": tags, "line": 0})
    animals = match_tags(list(codes), TagList(table.name, known, pd.DataFrame()))
    choices: dict[int, str | tuple[tuple[str, ...], bool]] = {}
    for row, (animal, text) in enumerate(zip(animals.tolist(), texts, strict=True)):
        if animal < 0:
            problem = f"The tag {codes[row]} is not among the released animals."
            raise InputError(problem, "Correct its code.", table.place(row))
        if animal in choices:
            problem = f"The tag {codes[row]} is decided twice."
            raise InputError(problem, "Keep one row for it.", table.place(row))
        if text.casefold() in WORDS and not tracer.options(text, release=True):
            choices[animal] = text.casefold()
            continue
        with located(table.place(row), f"Tag {codes[row]}"):
            choices[animal] = tracer.finish(tracer.follow(tracer.split(text)), bool(removed[row]))
    return Decisions(choices, table.hashes, table.account)
