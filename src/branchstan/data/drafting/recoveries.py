"""A design of occasions with dead recoveries, from live-dead histories."""

from __future__ import annotations

import re

import networkx as nx

from branchstan.base.errors import InputError
from branchstan.data.drafting.draft import Draft
from branchstan.data.formats.records import Occasions

_LETTERS = re.compile(r"0*[L1][0L1]*(D0*)?")
_KNOWN_FATE = re.compile(r"(00|10)*(11(00)*)?")


def has_recoveries(records: Occasions) -> bool:
    histories = records.rows.loc[records.rows["count"] > 0, "history"].unique()
    letters = set("".join(histories))
    is_lettered = {"L", "D"} <= letters and all(map(_LETTERS.fullmatch, histories))
    return bool(records.live_dead) or is_lettered


def from_live_dead(records: Occasions) -> Draft:
    rows = records.rows[records.rows["count"] > 0]
    histories = [text.replace(".", "0") for text in rows["history"].unique()]
    live = [text[::2] if records.live_dead else text.replace("D", "0") for text in histories]
    if set("".join(live)) - set("01L"):
        raise InputError(
            "These live-dead histories have states, and `init` drafts only those without.",
            "Write the design with `states`, as the manual's page on dead recoveries shows.",
            records.place(),
        )
    occasions = [str(k + 1) for k in range(len(live[0]))]
    draft = Draft(records.source, nx.path_graph(occasions, nx.DiGraph), suggest_ties=True)
    is_recaptured = any(len(text.replace("0", "")) > 1 for text in live)
    if records.live_dead and is_recaptured and all(map(_KNOWN_FATE.fullmatch, histories)):
        settings: dict[str, object] = {"detection": 1, "recovery": 1}
        about = (
            "No animal is found dead without having been seen alive at the start of that "
            "interval, so these are taken as known fates: detection and recovery are 1, and 00 "
            "censors an animal. If it means missed, free both."
        )
    elif is_recaptured:
        settings = {"recovery": "r"}
        about = (
            "Animals are recaptured alive and found dead. The name r ties the reporting rates. "
            "None is taken to leave for good; the manual's page on dead recoveries adds fidelity."
        )
    else:
        settings = {"detection": 0, "recovery": "r"}
        about = (
            "Animals are only found dead, never recaptured. The name r ties the reporting rates."
        )
    intervals = occasions if records.live_dead else occasions[:-1]
    for name in occasions:
        is_set = {"detection": name != occasions[0], "recovery": name in intervals}
        if own := {key: value for key, value in settings.items() if is_set[key]}:
            draft.sites[name] = own
    draft.notes += ["Each site is an occasion, and `recovery` is for the interval after it.", about]
    return draft
