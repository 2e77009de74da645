"""Which listed animal a detected code belongs to, however each file spells the code."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.records import TagList
from branchstan.data.tables.labels import without_zeros
from branchstan.data.tables.spellings import plain_code

# The id after a code space, and that of a JSATS code between its prefix and its check digits.
_ID = re.compile(r"[a-z]\w*(?:-\d+(?:khz)?)?-(\d+)|g72([0-9a-f]{4})[0-9a-f]{2}")


def match_tags(detected: Sequence[str] | np.ndarray, tags: TagList) -> np.ndarray:
    """The row of the list for each detected code, or -1. For a code used again, its first row.

    A code matches as it stands; else in its plain form; else by the id alone, where one file
    gives no more than that. A row may list several codes, as `1001|1002`.
    """
    listed = pd.Index(tags.codes, dtype=object)
    firsts = np.flatnonzero(~listed.duplicated())
    rows = np.append(firsts, -1)[listed[firsts].get_indexer(pd.Index(detected, dtype=object))]
    if (rows >= 0).all():
        return rows
    loose: dict[str, list[int]] = defaultdict(list)
    by_id: dict[str, list[int]] = defaultdict(list)
    for row in firsts.tolist():
        for code in listed[row].split("|"):
            loose[plain_code(code.strip())].append(row)
    unmatched = {at: plain_code(detected[at]) for at in np.flatnonzero(rows < 0).tolist()}
    if (rows < 0).all() and loose.keys().isdisjoint(unmatched.values()):
        for key, found in loose.items():
            by_id[_id_in(key)] += found
    claims: dict[str, int] = {}
    for position, key in unmatched.items():
        code = detected[position]
        if key not in loose and (short := _id_in(key)) in loose:
            other = claims.setdefault(short, position)
            if unmatched[other] != key and not key.startswith("g72"):
                raise InputError(
                    f"Both {detected[other]} and {code} were detected, and either could be tag "
                    f"{short}.",
                    "Give the full code, with its code space, in the tag list.",
                    tags.place(loose[short][0]),
                )
            key = short
        if len(found := loose.get(key) or by_id.get(key, [])) > 1:
            problem = f"The detected tag {code} could be any of {listing(listed[found])}."
            raise InputError(problem, "Write the codes alike in both files.", tags.place(found[1]))
        rows[position] = found[0] if found else -1
    return rows


def _id_in(key: str) -> str:
    match = _ID.fullmatch(key)
    return without_zeros(match[1] or match[2]) if match else "\0"
