"""Captures, occasions and exits of resident animals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.daily import dates
from branchstan.data.formats.layouts import REMOVAL_WORDS
from branchstan.data.tables.account import Account
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.doubts import questioning_dates, questioning_flags, refuse_totals
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.families.continuous.labels import animals_in, names_in
from branchstan.families.hazards.settings import Antenna, Exit

TAG_NAMES = ("fish", "animal", "tag", "tag_id", "id")
_OCCASION = ("occasion", "sample")
_DATE = ("date", "time", "capture_date")
_EXIT_DATE = ("date_emigrated", "exit_date", "emigrated", "exit", "date", "time")
CAUSE, EMIGRATION = "exit_cause", "emigration"


@dataclass(frozen=True, eq=False)
class Records:
    """Days are counted from 1970, and every capture is moved to its occasion's day."""

    # occasion, day, then covariates; in order of time.
    occasions: pd.DataFrame
    # tag, removed, exit_day (NaN if none), then covariates. With several exits, also CAUSE.
    animals: pd.DataFrame
    # animal, occasion: positions in the two tables, sorted.
    captures: pd.DataFrame
    hashes: Mapping[str, str]
    warnings: tuple[str, ...]
    account: Account = field(default_factory=Account)

    def causes(self, names: Sequence[str]) -> np.ndarray:
        """Which of the named exits each animal took, or would be counted under."""
        if len(names) < 2:
            return np.zeros(len(self.animals), int)
        return np.asarray(pd.Index(names).get_indexer(self.animals[CAUSE]))

    def tables(self, covariates: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Tables from which `read_records` gives these records again."""
        animals, occasions = self.animals, self.occasions
        animal, occasion = self.captures["animal"].to_numpy(), self.captures["occasion"].to_numpy()
        is_last = np.diff(animal, append=-1) != 0
        left = animals["exit_day"].notna()
        exit_dates = np.where(left, dates(animals["exit_day"].fillna(0)).astype(str), "")
        covariates = list(dict.fromkeys([*covariates, *animals.columns.intersection([CAUSE])]))
        return {
            "captures": pd.DataFrame(
                {
                    "tag": animals["tag"].to_numpy()[animal],
                    "occasion": occasions["occasion"].to_numpy()[occasion],
                    "date": dates(occasions["day"]).astype(str)[occasion],
                    "dead": 1 * (is_last & animals["removed"].to_numpy()[animal]),
                }
            ),
            "occasions": occasions.assign(date=dates(occasions["day"]).astype(str)).drop(
                columns="day"
            ),
            "exits": animals[["tag", *covariates]].assign(exit_date=exit_dates),
        }


def read_records(
    captures: Source,
    occasions: Source | None,
    exits: Source | None,
    antennas: Sequence[Antenna],
    other_exits: Mapping[str, Exit] | None = None,
) -> Records:
    table = read_table(captures, expect=(*TAG_NAMES, *_DATE, *_OCCASION, "dead"), holds="captures")
    if not len(table):
        raise InputError("There are no captures.", "Give a row for each capture.", table.place())
    tag, date = table.require("tag", *TAG_NAMES), table.require(*_DATE)
    named, died = table.find(*_OCCASION), table.find("dead", "removed")
    table = table.using(tag=tag, date=date, occasion=named, dead=died)
    animal, tags = pd.factorize(animals_in(table, tag))
    days = table.days(date)
    table = questioning_dates(table, days.astype(np.int64) * DAY, tags[animal])
    labels = names_in(table, named) if named else dates(days).astype(str).astype(object)
    listed = None
    if occasions is not None:
        listed = read_table(occasions, expect=(*_OCCASION, *_DATE), holds="occasions")
    listed, schedule, occasion = _occasions(table, named or date, labels, days, listed)
    dead = table.flags(died) if died else np.zeros(len(table), bool)
    if not died:
        mend = "If it marks animals that died in hand, give that as 1 in a column `dead`."
        words = REMOVAL_WORDS | {"fate", "status"}
        table = questioning_flags(table, words, "every animal counts as let go alive", mend)
    rows = pd.DataFrame({"animal": animal, "occasion": occasion, "dead": dead, "day": days})
    rows = rows.sort_values(["animal", "occasion", "day"], kind="stable")
    firsts, animals = take_covariates(table.take(rows.drop_duplicates("animal").index.to_numpy()))
    table = replace(firsts, cells=table.cells, lines=table.lines)
    caught = rows.groupby(["animal", "occasion"], as_index=False).agg({"dead": "any", "day": "max"})
    last = caught.drop_duplicates("animal", keep="last").reset_index(drop=True)
    animals = animals.reset_index(drop=True).assign(tag=tags, removed=last["dead"], exit_day=np.nan)
    warnings = _Warnings(tags)
    revived = caught["animal"][caught["dead"] & caught.duplicated("animal", keep="last")]
    warnings.add(
        np.isin(last["animal"], revived), "marked dead were caught again, and count as alive"
    )
    read = [table] if listed is None else [table, listed]
    if exits is not None:
        leavers = read_table(exits, expect=(*TAG_NAMES, *_EXIT_DATE), holds="exits")
        last_days = schedule["day"].to_numpy()[last["occasion"]]
        recorded = {name: way.antennas for name, way in (other_exits or {}).items()}
        recorded = {EMIGRATION: tuple(antennas), **recorded}
        leavers, animals = _with_exits(
            animals, leavers, tag, last["day"].to_numpy(), last_days, recorded, warnings
        )
        read.append(leavers)
    if len(empty := schedule["occasion"][~schedule.index.isin(occasion)]):
        warnings.sentences.append(
            f"Nothing was caught on occasion {listing(empty)}. If there was no sampling then, take "
            "it out of the table of occasions."
        )
    account = Account.combine(*(each.account for each in read))
    return Records(
        schedule,
        animals,
        caught[["animal", "occasion"]],
        {name: digest for each in read for name, digest in each.hashes.items()},
        (*account.warnings, *warnings.sentences),
        account.quiet,
    )


class _Warnings:
    def __init__(self, tags: np.ndarray) -> None:
        self.tags = np.asarray(tags)
        self.sentences: list[str] = []

    def add(self, animals: np.ndarray, what: str) -> None:
        if animals.any():
            self.sentences.append(f"Animals {what}: {listing(self.tags[animals])}.")


def _occasions(
    captures: Table, column: str, labels: np.ndarray, days: np.ndarray, listed: Table | None
) -> tuple[Table | None, pd.DataFrame, np.ndarray]:
    """Each occasion's day is the one listed, or else that of its median capture."""
    if listed is None:
        medians = pd.Series(days).groupby(labels).median()
        frame = pd.DataFrame({"occasion": medians.index, "day": np.floor(medians.to_numpy())})
    else:
        date, named = listed.require("date", "median", "midpoint", "time"), listed.find(*_OCCASION)
        refuse_totals(listed, "an occasion", named)
        own_days = listed.days(date)
        listed = listed.using(date=date, occasion=named)
        listed = questioning_dates(listed, own_days.astype(np.int64) * DAY)
        by_name = named and captures.find(*_OCCASION)
        names = names_in(listed, named) if named and by_name else dates(own_days).astype(str)
        listed.refuse(pd.Index(names).duplicated(), named or date, "is listed twice.", "Keep one.")
        listed, frame = take_covariates(listed, [name for name in listed.unused if name != "day"])
        frame = frame.assign(occasion=np.asarray(names, dtype=object), day=own_days)
    frame = frame.astype({"day": np.int64}).sort_values("day", kind="stable", ignore_index=True)
    position = pd.Index(frame["occasion"], dtype=object).get_indexer(labels)
    captures.refuse(position < 0, column, "is not in the table of occasions.", "Add it there.")
    place = (listed or captures).place()
    if (same := frame["day"].duplicated(keep=False)).any():
        problem = f"The occasions {listing(frame['occasion'][same])} share a day."
        raise InputError(problem, "Make them one occasion.", place)
    if len(frame) < 2:
        raise InputError("There is only one occasion.", "Survival needs two or more.", place)
    neighbours = np.pad(frame["day"].to_numpy(float), 1, constant_values=(-np.inf, np.inf))
    captures.refuse(
        (days < neighbours[position]) | (days > neighbours[position + 2]),
        captures.require(*_DATE),
        "is out of order: it lies beyond the occasion before or after its own.",
        "Correct the date or the occasion.",
    )
    return listed, frame, position


def _causes(exits: Table, names: list[str], days: np.ndarray) -> tuple[Table, dict[str, Any]]:
    """The column that says which way each animal left, where there are several."""
    if len(names) == 1:
        return exits, {}
    column = exits.require("cause", CAUSE)
    causes = pd.Series(exits.text(column), dtype=object).fillna("").str.strip().str.casefold()
    causes = causes.where(~np.isnan(days), EMIGRATION)
    mend = f"Write one of {listing(names)}."
    exits.refuse(~causes.isin(names).to_numpy(), column, "is not one of the model's exits.", mend)
    return exits.using(cause=column), {CAUSE: causes.to_numpy()}


def _with_exits(
    animals: pd.DataFrame,
    exits: Table,
    tag_column: str,
    last_caught: np.ndarray,
    last_occasion_day: np.ndarray,
    antennas: Mapping[str, Sequence[Antenna]],
    warnings: _Warnings,
) -> tuple[Table, pd.DataFrame]:
    """The table may list every animal, with an empty date for most, and add covariates."""
    tag, date = exits.require(tag_column, "tag", *TAG_NAMES), exits.require(*_EXIT_DATE)
    tags = pd.Index(animals_in(exits, tag), dtype=object)
    own = {name.casefold(): name for name in animals["tag"]}
    tags = tags.where(tags.isin(animals["tag"]), [own.get(name.casefold(), name) for name in tags])
    exits.refuse(tags.duplicated(), tag, "is listed twice.", "Keep each animal's final exit.")
    days = exits.days(date, required=False)
    times = np.where(np.isnan(days), NO_TIME, np.nan_to_num(days).astype(np.int64) * DAY)
    exits = questioning_dates(exits.using(tag=tag, exit_date=date), times, tags.to_numpy())
    exits, causes = _causes(exits, list(antennas), days)
    exits, frame = take_covariates(exits, [n for n in exits.unused if n not in animals.columns])
    frame = frame.assign(exit_day=days, **causes).set_index(tags)
    exits = exits.without(~tags.isin(animals["tag"]), "never captured")
    strangers = tags[frame["exit_day"].notna() & ~tags.isin(animals["tag"])]
    if len(strangers):
        warnings.sentences.append(
            f"Exits of animals never captured are not used: {listing(strangers)}."
        )
    frame = frame.reindex(pd.Index(animals["tag"], dtype=object)).reset_index(drop=True)
    recorded = frame["exit_day"].to_numpy()
    day, removed = np.maximum(recorded, last_occasion_day), animals["removed"].to_numpy()
    listening = np.zeros(len(day), bool)
    if causes:
        frame[CAUSE] = frame[CAUSE].fillna(EMIGRATION)
    for name, periods in antennas.items():
        is_its = (frame[CAUSE] == name).to_numpy() if causes else True
        for period in periods:
            inside = (day >= period.start) & (day < period.stop) & (recorded >= period.start)
            listening |= is_its & inside
    left = ~np.isnan(recorded)
    warnings.add(left & removed, "that died in hand have an exit, which is not used")
    warnings.add(
        left & ~removed & ~listening,
        "left outside the `antennas` periods; those exits are not used",
    )
    used = listening & ~removed
    warnings.add(
        used & (recorded < last_caught),
        "were caught after their exit, which is moved to that occasion",
    )
    return exits, animals.assign(**frame.assign(exit_day=np.where(used, day, np.nan)))
