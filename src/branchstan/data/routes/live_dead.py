"""Capture histories in which the dead are found: MARK's LDLD pairs, or a D at the next occasion."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.capture_histories import may_be_live_dead
from branchstan.data.formats.records import Occasions
from branchstan.data.routes.tracing import Options, Tracer
from branchstan.design.deaths import recovery_site
from branchstan.design.study import Design

# In place of a state's letter: found dead in the interval that starts at this occasion.
FOUND = "+"
# An occasion, counted from 1, and what was recorded there.
Capture = tuple[int, str]


def occasion_places(design: Design) -> list[str] | None:
    """The places of a design that is one line of occasions, in whatever states."""
    live = [site for site in design.sites.values() if not site.is_dead]
    places = list(dict.fromkeys(site.physical for site in live))
    position = {place: k for k, place in enumerate(places)}
    steps = (
        position[design.sites[arm].physical] - position[site.physical]
        for site in live
        for arm in site.live_arms
    )
    return places if all(step == 1 for step in steps) else None


def has_deaths(design: Design) -> bool:
    return any(site.is_dead for site in design.sites.values())


def is_in_pairs(design: Design, records: Occasions) -> bool:
    """Whether each occasion has two characters. The design settles what the file leaves open."""
    width, places = len(records.rows["history"].iloc[0]), occasion_places(design)
    if records.legend or not (records.live_dead or has_deaths(design)):
        return False
    if not has_deaths(design):
        raise InputError(
            f"{records.live_dead} The design has no recoveries.",
            "Give its sites `recovery`; `branchstan init` drafts such a design. If they are live "
            "recaptures after all, give --format ch, or put /* occasions="
            f"{width} */ in an .inp file.",
            records.place(),
        )
    # Known fates may have a site for the end of the last interval, too.
    extra = (0, 2) if records.live_dead and is_known_fate(design) else (0,)
    fits = places is not None and 2 * len(places) - width in extra
    if records.live_dead and not fits:
        raise InputError(
            f"{records.live_dead} The design must then be one line of {width // 2} occasions.",
            "`branchstan init` drafts it from this file. Write any states as `2:{state}`.",
            records.place(),
        )
    return fits and (width == 2 or may_be_live_dead(records.rows) or _refuse_pairs(records))


def _refuse_pairs(records: Occasions) -> bool:
    rows = records.rows[records.rows["count"] > 0]
    bad = next(row for row in range(len(rows)) if not may_be_live_dead(rows.iloc[[row]]))
    raise InputError(
        f"'{rows['history'].iloc[bad][:80]}' is not a live-dead (LDLD) history.",
        "Each pair is seen alive, then found dead. A history starts with a live record, and has "
        "none after a death.",
        records.place(rows["line"].iloc[bad]),
    )


def captures_in_pairs(history: str, known_fate: bool, n_places: int) -> list[Capture]:
    """With known fates, 10 also says that the animal lived to the next occasion."""
    live, dead = history[::2], history[1::2]
    if dead.strip("01."):
        raise InputError(
            "It has a live resighting between occasions, as in Barker's model, which is not built.",
            "Write 0 for each 2, to fit the recaptures and recoveries alone.",
        )
    captures = [(k, letter) for k, letter in enumerate(live, 1) if letter not in "0."]
    if "1" in dead:
        return [*captures, (dead.index("1") + 1, FOUND)]
    last, letter = captures[-1]
    return [*captures, (last + 1, letter)] if known_fate and last < n_places else captures


def is_known_fate(design: Design) -> bool:
    return all(line.detection == 1 for site in design.sites.values() for line in site.lines)


def as_spells(records: Occasions) -> tuple[Occasions, list[str]]:
    """Known fates: an animal is censored at 00, and enters afresh if it is followed again."""
    rows = records.rows.reset_index(drop=True)
    spells = []
    for row, history in enumerate(rows["history"]):
        pairs = [history[k : k + 2].replace(".", "0") for k in range(0, len(history), 2)]
        if "01" in pairs and rows["count"].iloc[row] > 0:
            raise InputError(
                f"'{history[:80]}' has the pair 01, but with known fates a death is 11.",
                "Correct it, or free `detection` if animals may be missed alive.",
                records.place(rows["line"].iloc[row]),
            )
        followed = "".join("0" if pair == "00" else "1" for pair in pairs)
        for start, end in (match.span() for match in re.finditer("1+", followed)):
            text = "00" * start + "".join(pairs[start:end]) + "00" * (len(pairs) - end)
            spells.append((row, text, end < len(pairs) and pairs[end - 1][1] == "0"))
    source, texts, censored = zip(*spells, strict=True)
    split = rows.iloc[list(source)].assign(history=texts, removed=np.array(censored))
    again = int(split["count"][split.index.duplicated()].sum())
    note = f"Animals came back into the study {again:,} times, and each counts as a new release."
    covariates = records.covariates.iloc[list(source)].reset_index(drop=True)
    return replace(records, rows=split.reset_index(drop=True), covariates=covariates), [
        note
    ] * bool(again)


def found_below(tracer: Tracer, places: Sequence[str], occasion: int) -> Options:
    """The site of the animals that are found dead between an occasion and the next."""
    if not 0 < occasion <= len(places):
        raise InputError("It is found dead before any release.", "Correct the history.")
    place, sites = places[occasion - 1], tracer.design.sites.values()
    dead = dict.fromkeys(arm for site in sites if site.physical == place for arm in site.deaths)
    if recovery_site(place) in dead or len(dead) == 1:
        return tracer.require(recovery_site(place) if len(dead) > 1 else next(iter(dead)))
    raise InputError(
        f"It is found dead after {place}, where the design has "
        + (f"several sites for the dead ({listing(dead)})." if dead else "no recoveries."),
        f"Give {place} a `recovery`.",
    )
