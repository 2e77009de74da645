"""Whatever is exported reads back to the same counts."""

import itertools
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from data.helpers import DAMS, LINE, counts, route
from drafting.helpers import run

from branchstan import export_routes

SITES = [
    *("NA", "NO", "01", "1e3", "2.50", "A", "B", "A B", "rkm >50", "x;y", "a*/b", "/*c", "50%2F"),
    *("=1+1", "-5", "+up", "@dam", "it's", 'the "weir"', "Å fjord", "#3", "a: b", "[x]", "0"),
    *("Group 1=x", "7 groups", "1A", "history", "p|q", "2021-04-03", "TRUE", "'lone"),
]
TAGS = ["007", "7.0x", "=b", "a*/", "two words", "3 groups", "x;y", 'q"r', "a,b", "NA1", "-1", "é"]
COVARIATES = ["group", "count", "n", "site", "date", "id", "from", "length (mm)", "a,b", "removed"]
LABELS = ["wild fish", "wild_fish", "a*/b", "=x", "2 groups", "é", "x;y", "end.", "-"]


def test_an_exported_mark_file_keeps_groups_covariates_and_outcomes(tmp_path):
    frame = pd.DataFrame(
        {
            "tag": ["a*/", "=b", "c"],
            "history": ["R D1 D1_T Up:2", "R D2 D2_C", "D2 Top:1"],
            "origin": ["wild fish", "reared", "reared"],
            "length": [101, 99, 87],
            "tagger": ["x", "y", "z"],
        }
    )
    routes = route(DAMS, frame)
    assert "leaves out tagger" in export_routes(routes, tmp_path / "a.inp", by="Origin")[0]
    again = route(DAMS, tmp_path / "a.inp")
    assert counts(again) == counts(routes)
    assert again.covariates.to_dict("list") == {
        "group": ["wild_fish", "reared", "reared"],
        "length": [101, 99, 87],
    }
    export_routes(routes, tmp_path / "a.csv")
    assert "'=b" in (tmp_path / "a.csv").read_text()
    pd.testing.assert_frame_equal(route(DAMS, tmp_path / "a.csv").animals, routes.animals)


def test_a_line_is_exported_as_zeros_and_ones(tmp_path):
    frame = pd.DataFrame({"history": ["R B", "A"], "count": [4, 2], "removed": [0, 1]})
    export_routes(route(LINE, frame), tmp_path / "a.inp")
    assert (tmp_path / "a.inp").read_text().splitlines()[-2:] == ["1010 4;", "0100 -2;"]


def test_removals_of_two_kinds_at_one_site_stay_apart_in_a_mark_file(tmp_path):
    design = "paths: [R -> A -> B]\nsites: {A: {outcomes: [Sampled, Dead]}}"
    frame = pd.DataFrame({"history": ["R A Sampled", "R A Dead", "R B"], "count": [5, 3, 2]})
    export_routes(route(design, frame), tmp_path / "a.inp")
    found = counts(route(design, tmp_path / "a.inp"))
    assert (found["A", "Sampled"], found["A", "Dead"]) == (5, 3)


def test_groups_keep_their_names_under_a_design_that_lists_them_in_another_order(write, tmp_path):
    design = "paths: [1 -> 2 -> 3]\ndata: {groups: [male, female]}"
    export_routes(route(design, write("a.inp", "110 0 9;\n101 4 0;\n")), tmp_path / "b.inp")
    again = route(design, tmp_path / "b.inp")
    assert dict(zip(again.covariates["group"], again.weights, strict=True)) == {
        "female": 9,
        "male": 4,
    }


@pytest.mark.parametrize("site", ["rkm >50", "a;b c", "a*/b"])
@pytest.mark.parametrize("file", ["histories.csv", "histories.inp", "counts.csv"])
def test_the_command_reads_its_own_export(write, tmp_path, site, file):
    design = write("a.yaml", f'paths: ["R -> {site}, S -> G"]')
    data = write("a.csv", f"tag,site,time\na,R,1\na,{site},2\na,G,3\nb,R,1\nb,S,2\n")
    assert run("export", design, data, "--out", tmp_path / "one") == 0
    assert run("export", design, tmp_path / "one" / file, "--out", tmp_path / "two") == 0
    found = pd.read_csv(tmp_path / "two" / "counts.csv", keep_default_na=False)
    assert set(found.itertuples(index=False, name=None)) == {
        *(("R", site, 1), ("R", "S", 1), (site, "G", 1), ("S", "", 1), ("G", "", 1))
    }


def awkward_study(rng):
    """A design with a fork, an array, transport and two removals; and each animal's nodes."""
    start, dam, barge, kept, dead, left, right, one, two, last = map(
        str, rng.permutation(SITES)[:10]
    )
    design = {
        "paths": [f"{start} -> {dam} -> {left}, {right} -> Bay -> {last}", f"{barge} -> Bay"],
        "sites": {dam: {"outcomes": [kept, barge, dead]}, "Bay": {"lines": [one, two]}},
    }
    animals = []
    for _ in range(rng.integers(3, 40)):
        way = [dam, (left, right)[rng.integers(2)], one, two, last][: rng.integers(6)]
        nodes = [(start, start, left)[rng.integers(3)]]
        nodes += [site for site in way[2 * (nodes == [left]) :] if rng.random() < 0.7]
        if dam in nodes and (outcome := [kept, dead, barge, None, None][rng.integers(5)]):
            later = [site for site in nodes if site in (one, two, last) and outcome == barge]
            nodes = [start, dam, outcome, *later]
        censored = nodes[-1] not in (dam, kept, dead) and rng.random() < 0.2
        ending = [] if nodes[-1] in (kept, dead) else ["(removed)" if censored else ""]
        animals.append((nodes, ending))
    return json.dumps(design), animals


def moves_of(animals):
    paths = ([*nodes, *ending] for nodes, ending in animals)
    return Counter(move for path in paths for move in itertools.pairwise(path))


def by_group(routes, column):
    """Each group's counts, whatever the group has come to be called."""
    classes = pd.factorize(routes.covariates[column])[0]
    tables = routes.counts(classes).groupby("class")
    return sorted(
        sorted(table.drop(columns="class").itertuples(index=False)) for _, table in tables
    )


@pytest.mark.parametrize("seed", range(10))
def test_any_export_reads_back_to_the_same_counts(seed, tmp_path):
    rng = np.random.default_rng(seed)
    design, animals = awkward_study(rng)
    n = len(animals)
    hits = [
        (
            f"{TAGS[i % len(TAGS)]}{i}",
            site,
            step,
            step == len(nodes) - 1 and ending == ["(removed)"],
        )
        for i, (nodes, ending) in enumerate(animals)
        for step, site in enumerate(nodes)
    ]
    hits = pd.DataFrame(hits, columns=["tag", "site", "time", "removed"])
    routes = route(design, hits, {"releases_in_data": True})
    by, *others = map(str, rng.permutation(COVARIATES)[:4])
    routes.covariates[by] = np.resize(rng.permutation(LABELS)[:3].astype(object), n)
    for name in others:
        routes.covariates[name] = rng.choice([0, 1, 2, 17.5][: rng.integers(1, 5)], n).astype(float)
    assert counts(routes) == moves_of(animals)

    export_routes(routes, tmp_path / "one", by=by)
    export_routes(route(design, tmp_path / "one" / "counts.csv"), tmp_path / "two")
    for file in ("histories.csv", "histories.inp", "counts.csv"):
        again = route(design, tmp_path / "one" / file)
        assert counts(again) == moves_of(animals), file
        assert by_group(again, again.covariates.columns[0]) == by_group(routes, by), file
        assert counts(route(design, tmp_path / "two" / file)) == moves_of(animals), file
