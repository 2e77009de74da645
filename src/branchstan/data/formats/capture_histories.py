"""Checks on histories that have one character for each occasion."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place


def checked_occasions(rows: pd.DataFrame, source: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Capture histories of one length, each with a release, and with every dot accounted for."""
    histories = rows["history"].astype(object)
    lengths = histories.map(len).to_numpy()
    width = lengths.max()
    warnings: tuple[str, ...] = ()
    if (lengths != width).any() and all(text.isdigit() and text[0] != "0" for text in histories):
        histories = histories.map(lambda text: text.zfill(width))
        warnings = (
            f"The histories in {source} differ in length and none starts with 0, as when a "
            f"spreadsheet has taken them for numbers. Zeros were put back, to {width} occasions.",
        )
    else:
        width = np.bincount(lengths).argmax()
    rows = rows.assign(history=histories)
    distinct = rows[rows["count"] > 0].drop_duplicates("history")
    for text, line in zip(distinct["history"], distinct["line"], strict=True):
        if not (text.isascii() and text.replace(".", "0").isalnum()):
            problem, mend = "is not a capture history.", "Use 0, and 1 or a letter for each state."
        elif len(text) != width:
            problem = f"has {len(text)} occasions, but most histories have {width}."
            mend = "Give every history one character for each occasion."
        elif not text.strip("0."):
            problem, mend = "has no capture, so no release.", "Mark the release with 1 or a letter."
        else:
            continue
        raise InputError(f"'{text[:80]}' {problem}", mend, Place(source, int(line)))
    return _with_dots_settled(rows, distinct, source), warnings


def _with_dots_settled(rows: pd.DataFrame, distinct: pd.DataFrame, source: str) -> pd.DataFrame:
    """A dot is "not sampled". Dots to the end are a removal; others must hold for every animal."""
    if not any("." in text for text in distinct["history"]):
        return rows
    at_large = {
        text: range(len(text) - len(text.lstrip("0.")), len(text)) for text in distinct["history"]
    }
    sampled = {i for text, span in at_large.items() for i in span if text[i] != "."}
    cut_short = set()
    for (text, span), line in zip(at_large.items(), distinct["line"], strict=True):
        skipped = [i for i in span if text[i] == "." and i in sampled]
        seen_to = len(text.rstrip("0."))
        if skipped and skipped[0] >= seen_to and "0" not in text[seen_to:]:
            cut_short.add(text)
        elif skipped:
            raise InputError(
                f"'{text}' was not sampled at occasion {skipped[0] + 1}, but other animals were.",
                "Write 0 for the dot, put these animals in a group of their own, and fix that "
                "group's detection at 0 there.",
                Place(source, int(line)),
            )
    return rows.assign(removed=rows["removed"] | rows["history"].isin(cut_short))


def sign_of_live_dead(rows: pd.DataFrame) -> str:
    """In MARK's live-dead format, every second character says whether the animal was found dead."""
    if not may_be_live_dead(rows):
        return ""
    kept = rows[~rows["removed"]].groupby("history")["count"].sum()
    cells = (
        np.array([list(text) for text in kept.index]).reshape(len(kept), -1) if len(kept) else None
    )
    if cells is None:
        return ""
    seen, counts = ~np.isin(cells, ["0", "."]), kept.to_numpy()
    seen_later = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] > seen
    n_dead = counts @ (cells[:, 1:-1:2] == "1").sum(axis=1)
    live = seen[:, :-2:2]
    again = counts @ (live & seen_later[:, :-2:2]).sum(axis=1) / max(counts @ live.sum(axis=1), 1)
    # Were they live recaptures, some of those seen at even places would have been seen again.
    unlikely = n_dead >= 3 and seen[:, 2:].any() and (1 - min(again, 0.9)) ** n_dead < 1e-3
    passed = counts @ ((np.cumsum(seen, axis=1) > 0) & seen_later)[:, 1:-1:2]
    if not (unlikely or (len(passed) > 1 and (passed > 0).all() and passed.sum() >= 30)):
        return ""
    return (
        "These look like live-dead (LDLD) or known-fate histories, with two characters for "
        "each occasion: no animal starts at an even place, or is seen after a 1 there."
    )


def may_be_live_dead(rows: pd.DataFrame) -> bool:
    """Whether every history is possible in that format, in which a 2 is a live resighting."""
    texts = pd.Series(rows.loc[rows["count"] > 0, "history"].unique(), dtype=object)
    pairs = r"(?:[0.][0.])*(?:[^0.][0.2](?:.[0.2])*(?:.1(?:[0.][0.])*)?|[^0.]1(?:[0.][0.])*)"
    return bool(len(texts) and len(texts[0]) > 2 and texts.str.fullmatch(pairs).all())
