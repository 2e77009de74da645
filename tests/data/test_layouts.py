"""Histories and counts, which are strict, and their agreement with detections."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from data.helpers import DAMS, FORK, LINE, counts, route, walks

from branchstan.base.errors import InputError
from branchstan.data.export import export_routes
from branchstan.data.routes.routes import REMOVED, Routes
from branchstan.design.reader import parse_design


def random_study(seed):
    """A random graph, and random walks on it with some sites missed."""
    rng = np.random.default_rng(seed)
    graph = nx.DiGraph((f"N{rng.integers(i)}", f"N{i}") for i in range(1, 8))
    pairs = itertools.combinations([f"N{i}" for i in range(8)], 2)
    graph.add_edges_from(pair for pair in pairs if rng.random() < 0.2)
    seen = []
    for animal in range(60):
        at = "N0" if animal % 5 else f"N{rng.integers(8)}"
        seen.append([at])
        while graph.out_degree(at) and rng.random() < 0.85:
            at = str(rng.choice(list(graph[at])))
            seen[-1] += [at] * int(rng.random() < 0.7)
    return "paths:\n" + "".join(f"- {a} -> {b}\n" for a, b in graph.edges), seen


@pytest.mark.parametrize("seed", range(8))
def test_the_layouts_and_the_exports_give_one_answer(seed, tmp_path):
    design, seen = random_study(seed)
    truth = Counter(pair for sites in seen for pair in itertools.pairwise([*sites, ""]))
    twice = {f"t{i}": " ".join(np.repeat(sites, 2)) for i, sites in enumerate(seen)}
    layouts = [
        walks(**twice).sample(frac=1, random_state=seed),
        pd.DataFrame({"history": [" ".join(sites) for sites in seen]}),
        pd.DataFrame([(*pair, n) for pair, n in truth.items()], columns=["from", "to", "count"]),
    ]
    for frame in layouts:
        routes = route(design, frame)
        assert (counts(routes), routes.n_animals) == (truth, 60)
        export_routes(routes, tmp_path)
        for name in ("histories.csv", "counts.csv", "histories.inp"):
            again = route(design, tmp_path / name)
            assert (counts(again), again.n_animals) == (truth, 60)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("R A1 B11", "Unknown site 'B11'. Did you mean 'B1'"),
        ("R A1 B2", "Unknown site 'B2'. Add it to the design"),
        ("R A1 Bl", "Unknown site 'Bl'. Did you mean 'B1'"),
        ("R A2 B1", "no way from A2 to B1. A2 leads to Ga"),
        ("R A2 A1", "A1 comes before A2"),
        ("R A1 A1", "follows itself"),
        ("R A1 G", "array of lines. Name the line: Ga, Gb"),
        ("", "is empty"),
    ],
)
def test_a_history_that_the_design_forbids(write, history, message):
    with pytest.raises(InputError, match=f"h.csv, line 3: .*{message}"):
        route(FORK, write("h.csv", f"history,count\nR A1,4\n{history},1\n"))


@pytest.mark.parametrize("count", ["-1", "1.5", "many", ""])
def test_a_bad_count(write, count):
    with pytest.raises(InputError, match="h.csv, line 2: .*'count'"):
        route(FORK, write("h.csv", f"history,count\nR A1,{count}\n"))


def test_a_count_under_another_name_does_not_pass_for_a_covariate(write):
    path = write("h.csv", "history,n\nR A,4\n")
    with pytest.raises(InputError, match="--column count=n"):
        route(LINE, path)
    assert route(LINE, path, columns={"count": "n"}).n_animals == 4


def test_an_unknown_header_names_the_layouts(write):
    with pytest.raises(InputError, match="line 1: .*Is 'histroy' meant to be 'history'"):
        route(LINE, write("h.csv", "histroy,count\nR A,4\n"))


def test_names_in_any_case_with_spaces_codes_and_lines_in_either_order(write):
    design = "paths: [R -> Old River -> 01 -> G]\nsites: {G: {lines: {Ga: [rx1], Gb: []}}}"
    routes = route(design, write("h.csv", "History\nr  old river 1 gb RX1\nG\n"))
    assert list(routes.animals["history"]) == [("R", "Old River", "01", "Ga", "Gb"), ("Gb",)]


def test_covariates_stay_with_their_animals(write):
    routes = route(LINE, write("h.csv", "history,count,sex\nR A,2,F\nR B,0,F\nR,3,M\n"))
    assert (list(routes.weights), list(routes.covariates["sex"])) == ([2, 3], ["F", "M"])
    by_sex = routes.counts(np.array([5, 7])).to_numpy().tolist()
    assert by_sex == [[5, "R", "A", 2], [5, "A", "", 2], [7, "R", "", 3]]


def test_counts_must_balance_within_each_group(write):
    text = "from,to,count,year\nR,A,5,1\nA,C,2,1\nA,,3,1\nR,A,4,2\nA,NA,{},2\nC,A,0,2\n"
    routes = route(LINE, write("c.csv", text.format(4)))
    assert (list(routes.weights), counts(routes)["C", ""], routes.warnings) == ([5, 4], 2, ())
    with pytest.raises(InputError, match="line 6: .*balance at A: 4 .* for 1.*'A,,3'"):
        route(LINE, write("c.csv", text.format(1)))
    released = route(LINE, write("c.csv", text.format(6)))
    assert released.n_animals == 11
    assert "A (2). They count as released there" in released.warnings[0]


def test_counts_with_a_forbidden_move_or_an_unknown_site(write):
    with pytest.raises(InputError, match="line 3: .*no way from A2 to B1"):
        route(FORK, write("c.csv", "from,to,count\nR,A2,1\nA2,B1,1\nB1,,1\n"))
    with pytest.raises(InputError, match="line 2: .*Did you mean 'A2'"):
        route(FORK, write("c.csv", "from,to,count\nR,AA2,0\n"))
    with pytest.raises(InputError, match="line 2: .*no way from Gb to Ga"):
        route(FORK, write("c.csv", "from,to,count\nGb,Ga,1\nGa,,1\n"))


def test_removal_takes_the_sites_own_outcome_where_it_has_one():
    frame = pd.DataFrame({"history": ["R D1", "R Up:1", "D1 D1_T Top:2"], "removed": [1, 1, 0]})
    assert counts(route(DAMS, frame)) == {
        **dict.fromkeys([("R", "D1"), ("D1", "D1_C"), ("R", "Up:1"), ("Up:1", REMOVED)], 1),
        **dict.fromkeys([("D1_T", "Top:2"), ("Top:2", "")], 1),
    }


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("R D1 D1_C D2", "seen at D2 after its removal"),
        ("R D1 D1_T D2 D2_T", "no way from D1_T to D2"),
        ("R Up:1 Top:2", "no way from Up:1 to Top:2"),
        ("R D1_T", "Write 'D1 D1_T'"),
    ],
)
def test_impossible_records_are_refused_by_tag(history, message):
    with pytest.raises(InputError, match=f"line 2: Tag x9: .*{message}"):
        route(DAMS, pd.DataFrame({"tag": ["x9"], "history": [history]}))


def test_a_name_means_the_node_of_that_name_where_the_path_allows():
    design = """
    states: {s: [new, old]}
    paths: ['R -> A:{s} -> B:{s}']
    sites: {'B:old': {codes: ['B:new']}}
    """
    routes = route(design, pd.DataFrame({"history": ["R B:new", "R A:old B:new"]}))
    assert list(routes.animals["history"]) == [("R", "B:new"), ("R", "A:old", "B:old")]


def test_a_state_is_settled_by_a_later_record():
    routes = route(DAMS, pd.DataFrame({"history": ["R Up Top:2"]}))
    assert routes.animals["history"][0] == ("R", "Up:2", "Top:2")


@pytest.mark.parametrize(
    ("sites", "history", "message"),
    [
        ("A: {detection: 1}", "R B", "missed at A, where detection is fixed at 1"),
        ("A: {detection: 0}", "R A", "detection of A is fixed at 0"),
        ("A: {survival: 1}, B: {detection: 1}", "R A", "never seen again after A"),
        ("A: {outcomes: {A_C: 0}}", "R A A_C", "ruled out"),
        ("A: {outcomes: {A_C: 1}}", "R A B", "ruled out"),
    ],
)
def test_a_record_that_a_fixed_value_rules_out(sites, history, message):
    for frame in (pd.DataFrame({"history": [history]}), walks(t=history)):
        with pytest.raises(InputError, match=message):
            route(f"{LINE}sites: {{{sites}}}", frame)


def test_a_column_for_each_site(write):
    path = write("w.csv", "tag_code,tame,B,A,C\nx,1,1,1,0\ny,0,0,0,1\n")
    routes = route(LINE, path)
    assert list(routes.animals["history"]) == [("R", "A", "B"), ("R", "C")]
    assert list(routes.covariates) == ["tame"]
    with pytest.raises(InputError, match="no column for the site D"):
        route("paths: [R -> A -> B -> C -> D]", path)


def test_routes_are_saved_and_loaded_whole(tmp_path):
    hits = walks(a="R A2 A1 B1", b="R X", **{"=007": "R Gb Ga"}).assign(group="1", size=np.nan)
    from_counts = pd.DataFrame({"from": ["R"], "to": [None], "count": [3], "x": [0.1]})
    for routes in (route(FORK, hits, time_zone="CET"), route(FORK, from_counts)):
        routes.save(tmp_path)
        loaded = Routes.load(tmp_path, parse_design(FORK))
        for name in ("animals", "covariates", "times", "quality", "forbidden_moves"):
            if getattr(routes, name) is not None:
                pd.testing.assert_frame_equal(getattr(loaded, name), getattr(routes, name))
        assert counts(loaded) == counts(routes)
        for name in ("warnings", "hashes", "source", "time_zone"):
            assert getattr(loaded, name) == getattr(routes, name)


def test_histories_may_be_tuples():
    frame = pd.DataFrame({"history": [("R", "B"), ("R",)], "count": [2, 1]})
    routes = Routes.from_histories(parse_design(LINE), frame)
    assert counts(routes) == {("R", "B"): 2, ("B", ""): 2, ("R", ""): 1}


@pytest.mark.parametrize(("one", "other"), [("1.10", "1.1"), ("1e3", "1000")])
def test_labels_that_become_one_number_are_pointed_out(write, one, other):
    path = write("h.csv", f"history,pond\nR A,7\nR A,{one}\nR,{other}\n")
    (warning,) = route(LINE, path).warnings
    assert f"line 4: '{other}' and '{one}' in column 'pond'" in warning


def test_whole_numbers_and_gaps_may_be_spelt_in_several_ways(write):
    path = write("h.csv", "history,age\nR A,2\nR,2.0\nR,NA\nR,\nR,2.5\n")
    assert route(LINE, path).warnings == ()
