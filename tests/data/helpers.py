"""Small studies and short ways to route them."""

import pandas as pd

from branchstan.data.formats.reading import read_data
from branchstan.data.routes.assignment import assign_routes
from branchstan.data.routes.rules import RouteRules
from branchstan.design.reader import parse_design

FORK = "paths: ['R -> A1 -> A2, B1 -> G']\nsites: {G: {lines: [Ga, Gb]}}\n"
LINE = "paths: [R -> A -> B -> C]\n"
DAMS = """
states: {age: [1, 2]}
paths:
  - R -> D1 -> D2 -> Up:{age} -> Top:{age}
  - D1_T, D2_T -> Up:{age}
sites:
  D1: {outcomes: [D1_C, D1_T]}
  D2: {outcomes: [D2_C, D2_T]}
"""


def route(design, source, rules=None, **reading):
    rules = RouteRules(**rules) if rules else None
    return assign_routes(parse_design(design), read_data(source, **reading), rules)


def walks(**by_tag):
    """Detections an hour apart, from each tag's sites with spaces between."""
    start = pd.Timestamp("2021-04-20")
    rows = [
        (tag, site, start + pd.Timedelta(hours=step))
        for tag, sites in by_tag.items()
        for step, site in enumerate(sites.split())
    ]
    return pd.DataFrame(rows, columns=["tag", "site", "time"])


def histories(routes):
    return dict(zip(routes.animals["tag"], routes.animals["history"].map(" ".join), strict=True))


def counts(routes):
    table = routes.counts()
    return dict(zip(zip(table["from"], table["to"], strict=True), table["count"], strict=True))


def reasons(routes):
    return set(zip(routes.quality["tag"], routes.quality["reason"], strict=True))


def fates(account):
    """Rows by reason, over all files."""
    table = account.table()
    return table[table["what"] == "row"].groupby("reason")["count"].sum().to_dict()


def assert_balanced(account):
    table = account.table()
    files, rows = (
        table[table["what"] == what].groupby(["file", "name"])["count"].sum()
        for what in ("file", "row")
    )
    assert len(files)
    assert rows.to_dict() == files[files > 0].to_dict()
