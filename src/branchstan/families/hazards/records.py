"""Captures, occasions and exits of resident animals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.daily import dates, days_of
from branchstan.data.tables.account import Account
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.families.continuous.labels import names_in
from branchstan.families.hazards.settings import Antenna

TAG_NAMES = ("fish", "animal", "tag", "tag_id", "id")
_OCCASION = ("occasion", "sample")
_DATE = ("date", "time", "capture_date")
_EXIT_DATE = ("date_emigrated", "exit_date", "emigrated", "exit", "date", "time")


@dataclass(frozen=True, eq=False)
class Records:
    """Days are counted from 1970, and every capture is moved to its occasion's day."""

    # occasion, day, then covariates; in order of time.
    occasions: pd.DataFrame
    # tag, removed, exit_day (NaN if none), then covariates.
    animals: pd.DataFrame
    # animal, occasion: positions in the two tables, sorted.
    captures: pd.DataFrame
    hashes: Mapping[str, str]
    warnings: tuple[str, ...]
    account: Account = field(default_factory=Account)

    def tables(self, covariates: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Tables from which `read_records` gives these records again."""
        animals, occasions = self.animals, self.occasions
        animal, occasion = self.captures["animal"].to_numpy(), self.captures["occasion"].to_numpy()
        is_last = np.diff(animal, append=-1) != 0
        left = animals["exit_day"].notna()
        exit_dates = np.where(left, dates(animals["exit_day"].fillna(0)).astype(str), "")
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
    captures: Source, occasions: Source | None, exits: Source | None, antennas: Sequence[Antenna]
) -> Records:
    table = read_table(captures, expect=(*TAG_NAMES, *_DATE, *_OCCASION, "dead"))
    if not len(table):
        raise InputError("There are no captures.", "Give a row for each capture.", table.place())
    tag, date, named = (
        table.require("tag", *TAG_NAMES),
        table.require(*_DATE),
        table.find(*_OCCASION),
    )
    days = days_of(table, date)
    labels = names_in(table, named) if named else dates(days).astype(str).astype(object)
    listed = None if occasions is None else read_table(occasions, expect=(*_OCCASION, *_DATE))
    schedule, occasion = _occasions(table, named or date, labels, days, listed)
    animal, tags = pd.factorize(np.asarray(table.identifiers(tag), dtype=object))
    dead = table.flags("dead") if table.find("dead") else np.zeros(len(table), bool)
    rows = pd.DataFrame({"animal": animal, "occasion": occasion, "dead": dead, "day": days})
    rows = rows.sort_values(["animal", "occasion", "day"], kind="stable")
    others = [name for name in table.columns if name not in (tag, date, named, table.find("dead"))]
    animals = table.covariates(others).iloc[rows.drop_duplicates("animal").index]
    caught = rows.groupby(["animal", "occasion"], as_index=False).agg({"dead": "any", "day": "max"})
    last = caught.drop_duplicates("animal", keep="last").reset_index(drop=True)
    animals = animals.reset_index(drop=True).assign(tag=tags, removed=last["dead"], exit_day=np.nan)
    warnings = _Warnings(tags)
    revived = caught["animal"][caught["dead"] & caught.duplicated("animal", keep="last")]
    warnings.add(
        np.isin(last["animal"], revived), "marked dead were caught again, and count as alive"
    )
    hashes = {**table.hashes, **(listed.hashes if listed else {})}
    if exits is not None:
        leavers = read_table(exits, expect=(*TAG_NAMES, *_EXIT_DATE))
        last_days = schedule["day"].to_numpy()[last["occasion"]]
        animals = _with_exits(
            animals, leavers, tag, last["day"].to_numpy(), last_days, antennas, warnings
        )
        hashes |= leavers.hashes
    if len(empty := schedule["occasion"][~schedule.index.isin(occasion)]):
        warnings.sentences.append(
            f"Nothing was caught on occasion {listing(empty)}. If there was no sampling then, take "
            "it out of the table of occasions."
        )
    return Records(
        schedule,
        animals,
        caught[["animal", "occasion"]],
        hashes,
        tuple(warnings.sentences),
        table.account.quiet,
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
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each occasion's day is the one listed, or else that of its median capture."""
    if listed is None:
        medians = pd.Series(days).groupby(labels).median()
        frame = pd.DataFrame({"occasion": medians.index, "day": np.floor(medians.to_numpy())})
    else:
        date, named = listed.require("date", "median", "midpoint", "time"), listed.find(*_OCCASION)
        own_days = days_of(listed, date)
        by_name = named and captures.find(*_OCCASION)
        names = names_in(listed, named) if named and by_name else dates(own_days).astype(str)
        listed.refuse(pd.Index(names).duplicated(), named or date, "is listed twice.", "Keep one.")
        others = [name for name in listed.columns if name not in (date, named, "day")]
        frame = listed.covariates(others).assign(
            occasion=np.asarray(names, dtype=object), day=own_days
        )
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
    return frame, position


def _with_exits(
    animals: pd.DataFrame,
    exits: Table,
    tag_column: str,
    last_caught: np.ndarray,
    last_occasion_day: np.ndarray,
    antennas: Sequence[Antenna],
    warnings: _Warnings,
) -> pd.DataFrame:
    """The table may list every animal, with an empty date for most, and add covariates."""
    tag, date = exits.require(tag_column, "tag", *TAG_NAMES), exits.require(*_EXIT_DATE)
    tags = pd.Index(np.asarray(exits.identifiers(tag), dtype=object), dtype=object)
    exits.refuse(tags.duplicated(), tag, "is listed twice.", "Keep each animal's final exit.")
    extra = [n for n in exits.columns if n not in (tag, date, *animals.columns)]
    frame = (
        exits.covariates(extra)
        .assign(exit_day=days_of(exits, date, required=False))
        .set_index(tags)
    )
    strangers = tags[frame["exit_day"].notna() & ~tags.isin(animals["tag"])]
    if len(strangers):
        warnings.sentences.append(
            f"Exits of animals never captured are not used: {listing(strangers)}."
        )
    frame = frame.reindex(pd.Index(animals["tag"], dtype=object)).reset_index(drop=True)
    recorded = frame["exit_day"].to_numpy()
    day, removed = np.maximum(recorded, last_occasion_day), animals["removed"].to_numpy()
    listening = np.zeros(len(day), bool)
    for antenna in antennas:
        listening |= (day >= antenna.start) & (day < antenna.stop) & (recorded >= antenna.start)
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
    return animals.assign(**frame.assign(exit_day=np.where(used, day, np.nan)))
