"""Edits of the diagram, against the design reader and against networkx."""

import itertools
import random
import re
from pathlib import Path

import networkx as nx
import pytest

import branchstan as bs
from branchstan.editor.reading import read
from branchstan.editor.view import design_view

EXAMPLES = Path(__file__).parents[2] / "examples"
DESIGNS = [p for p in sorted(EXAMPLES.glob("*/*.yaml")) if b"\npaths:" in p.read_bytes()]

RIVER = """\
# Spring 2024
name: Lower river
paths:                       # chains
    - R  ->  01 -> F -> NO, 1e3   # the fork
    - NO, 1e3 -> G                # the join
junctions: [F]

sites:
    01: {survival: upper, codes: [rx101, NO_2], routing: {NO: 0.4}}   # pooled
    NO, 1e3: {detection: lower}
    G: {lines: [Ga, Gb]}
metrics:
    overall: reach(R, G)
    NO: reach(R, [NO, 1e3]) * 1e3 / overall + S[NO] + phi[01->NO]
scenarios:
    safe: {"S[NO]": 1}
priors:
    S[NO]: beta(9, 1)   # from 2023
shared: ["p[NO]"]
data:
    rule:   first
"""

STATES = """\
states:
  age: [1, 2]
paths:
  - R -> D -> X
  - D -> E:{age} -> G:{age}   # by age
sites:
  E: {detection: adult}
  G:{age}: {detection: 1}
metrics:
  back_{age}: reach(R, E:{age})
  back: reach(R, E)
"""


def view(text):
    return design_view(read(text, Path("study.yaml")))


def statuses(text):
    return {row["name"]: row["status"] for row in view(text)["rows"]}


def test_a_rename_reaches_every_mention_and_nothing_else(edit):
    assert edit(RIVER, "rename", name="NO", to="Old river") == (
        RIVER.replace("NO, 1e3", "Old river, 1e3")
        .replace("{NO:", "{Old river:")
        .replace("[NO]", "[Old river]")
        .replace("->NO]", "->Old river]")
    )
    renamed = edit(RIVER, "rename", name="1e3", to="007")
    assert renamed == RIVER.replace(", 1e3", ", 007")


def test_a_rename_reaches_weights_effects_timing_and_layout(edit):
    text = """\
paths: [R -> A -> B -> C, A -> K -> C, B_T -> C]
sites:
  B: {outcomes: [B_T]}
  A: {weights: {B: a, K: "(1 - a) * S[B]"}}
parameters: {a: probability}
effects:
  detection: {"A, B": 'I(site == "B") + B'}
layout: {b: [1, 2]}
"""
    timing = "timing:\n  reaches: {A -> B: {travel: B}}\n  outages: {B: 2024-05-01}\n"
    renamed = bs.parse_design(edit(text + timing, "rename", name="B", to="Z")).text
    assert renamed.count("Z") == 9
    assert re.findall(r".{4}\bB\b", renamed) == [") + B", "el: B"]
    assert "[B_X]" in edit(text, "rename", name="B_T", to="B_X")


@pytest.mark.parametrize(
    "name", ["x (old", "a]b", "it's", '"q"', "#1", "a: b", "*", "é 鮭", "null"]
)
def test_odd_names_survive_a_rename_and_its_reversal(edit, name):
    renamed = edit(RIVER, "rename", name="NO", to=name)
    design = bs.parse_design(renamed)
    assert design.sites["01"].fixed_routes == {name: 0.4}
    back = bs.parse_design(edit(renamed, "rename", name=name, to="NO"))
    for key, metric in bs.parse_design(RIVER).metrics.items():
        assert back.metrics[key].expression == metric.expression


@pytest.mark.parametrize("name", ["", "g", "Ga", "F", "A, B", "A->B", "a → b", "{age}", "x\0"])
def test_a_name_that_would_change_the_graph_is_refused(edit, name):
    with pytest.raises(bs.InputError):
        edit(RIVER, "rename", name="NO", to=name)


def test_an_array_takes_its_lines_along(edit):
    assert "    Sea: {lines: [Seaa, Seab]}\n" in edit(RIVER, "rename", name="G", to="Sea")


def test_untouched_lines_stay_as_typed(edit):
    assert edit(RIVER, "add", kind="site", beside="G") == RIVER.replace("-> G  ", "-> G -> A1  ")
    assert edit(RIVER, "disconnect", start="NO", end="G") == RIVER.replace("NO, 1e3 ->", "1e3 ->")


def test_a_deleted_receiver_leaves_its_route_and_its_comment(edit):
    text = "paths:\n  - R -> A -> B -> C\nsites:\n  B: {codes: [x]}  # lost in May\n"
    assert edit(text, "delete", names=["B"]) == "paths:\n  - R -> A -> C\n  # lost in May\n"


def test_one_site_leaves_a_shared_entry(edit):
    text = edit(RIVER, "set_parameter", names=["1e3"], key="detection", value="0.9")
    sites = bs.parse_design(text).sites
    assert [sites[name].lines[0].detection for name in ("NO", "1e3")] == ["lower", 0.9]
    freed = edit(text, "set_parameter", names=["1e3"], key="detection", value="")
    assert freed == RIVER.replace("NO, 1e3:", "NO:")


@pytest.mark.parametrize(("value", "says"), [("1.2", "not a probability"), ("upper", "both")])
def test_a_setting_that_breaks_the_design_is_refused(edit, value, says):
    with pytest.raises(bs.InputError, match=says):
        edit(RIVER, "set_parameter", names=["NO"], key="detection", value=value)


@pytest.mark.parametrize(
    ("action", "arguments"),
    [
        ("add", {"kind": "site", "beside": "B"}),
        ("set_lines", {"name": "B", "count": 2}),
        ("set_parameter", {"names": ["B"], "key": "detection", "value": "0.9"}),
        ("set_parameter", {"names": ["A", "B"], "key": "detection", "value": "same"}),
    ],
)
def test_each_remedy_separates_the_last_survival(edit, action, arguments):
    text = "paths:\n  - R -> A -> B\n"
    assert statuses(text)["S[A]"] == "confounded"
    assert statuses(edit(text, action, **arguments))["S[A]"] == "estimable"


def test_codes_move_to_the_first_line_of_a_new_array(edit):
    site = bs.parse_design(edit(RIVER, "set_lines", name="01", count=2)).sites["01"]
    assert [(x.name, x.codes) for x in site.lines] == [("01a", ("rx101", "NO_2")), ("01b", ())]


def test_a_fixed_share_follows_its_route_or_is_freed(edit):
    text = "paths:\n  - R -> A, B -> C\nsites:\n  R: {routing: {A: 0.3}}\n"
    inserted = bs.parse_design(edit(text, "insert", kind="site", start="R", end="A"))
    assert inserted.sites["R"].fixed_routes == {"A1": 0.3}
    assert inserted.sites["R"].arms == ("A1", "B")
    assert "routing" not in edit(text, "disconnect", start="R", end="A")


def test_a_loop_is_refused_when_drawn_and_shown_when_typed(edit):
    with pytest.raises(bs.InputError, match="loop: 01 → F → NO → G → 01"):
        edit(RIVER, "connect", start="G", end="01")
    text = "paths:\n  - R -> A -> B\n  - B -> A\n"
    shown = view(text)
    assert (len(shown["links"]), shown["rows"], shown["problem"]["line"]) == (3, [], 3)
    assert view(edit(text, "disconnect", start="B", end="A"))["problem"] is None


@pytest.mark.parametrize("kind", ["release", "site", "array", "junction"])
def test_an_unconnected_node_changes_no_status_and_blocks_a_fit(edit, kind):
    text = edit(RIVER, "add", kind=kind)
    assert statuses(text) == statuses(RIVER)
    with pytest.raises(bs.InputError, match="not connected yet"):
        read(text, Path("study.yaml")).require_finished()
    (name,) = (node["name"] for node in view(text)["nodes"] if node["lack"])
    assert edit(edit(text, "delete", names=[name]), "tidy") == RIVER


def test_a_metric_that_lost_its_site_is_flagged_and_kept(edit):
    text = (
        "paths:\n  - R -> A -> B -> C\nmetrics:\n  a: reach(R, A)\n  b: reach(R, B)\n  c: b / a\n"
    )
    shown = view(edit(text, "delete", names=["B"]))
    assert [bool(metric["problem"]) for metric in shown["metrics"]] == [False, True, True]
    assert "b: reach(R, B)" in shown["text"]
    assert shown["rows"][0]["name"] == "a"


def test_a_prior_that_lost_its_site_gives_no_statuses(edit):
    shown = view(edit(RIVER, "delete", names=["NO"]))
    assert "'NO'" in shown["problem"]["message"]
    assert shown["rows"] == []


def test_metrics_are_built_renamed_and_checked(edit):
    text = edit(RIVER, "add_journey", start="01", ends=["NO", "1e3"])
    assert "    from_01_to_NO_or_1e3: reach(01, [NO, 1e3])\n" in text
    renamed = edit(RIVER, "set_metric", name="all", expression="reach(R, G)", replacing="overall")
    assert renamed == RIVER.replace("overall", "all")
    with pytest.raises(bs.InputError, match="No path leads"):
        edit(RIVER, "set_metric", name="up", expression="reach(G, R)")


def test_states_are_drawn_expanded_and_stay_placeholders(edit):
    assert {"E:1", "E:2", "G:2"} < {node["name"] for node in view(STATES)["nodes"]}
    assert edit(STATES, "rename", name="E:1", to="Dam") == STATES.replace("E", "Dam")
    assert edit(STATES, "move", positions={"E:1": [3, 1]}).startswith(STATES)
    freed = edit(STATES, "set_parameter", names=["E:1"], key="detection", value="")
    sites = bs.parse_design(freed).sites
    assert [sites[name].lines[0].detection for name in ("E:1", "E:2")] == [None, "adult"]


@pytest.mark.parametrize(
    ("action", "arguments"),
    [
        ("delete", {"names": ["E:1"]}),
        ("disconnect", {"start": "E:1", "end": "G:1"}),
        ("insert", {"kind": "site", "start": "D", "end": "E:2"}),
        ("set_parameter", {"names": ["G:1"], "key": "detection", "value": ""}),
    ],
)
def test_one_state_of_a_placeholder_is_left_to_the_text(edit, action, arguments):
    with pytest.raises(bs.InputError, match="Text tab"):
        edit(STATES, action, **arguments)


def test_a_layout_in_other_units_keeps_them(edit):
    text = "paths: [R -> A]\nlayout:\n  R: [5000, 300]\n  A: [6000, 300]\n"
    x, y = view(text)["nodes"][1]["at"]
    moved = edit(text, "move", positions={"A": [x, y + 1]})
    assert moved == text.replace("6000, 300", "6000, 1324")


@pytest.mark.parametrize(
    "text", ["paths: [", "- a", "paths: {a: b}", "sites: [A]", "paths: [A]", "x: 1"]
)
def test_text_that_cannot_be_drawn_says_why(edit, text):
    assert view(text)["problem"]["message"]
    with pytest.raises(bs.InputError):
        edit(text, "add", kind="site")


@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: path.stem)
def test_every_example_opens_and_survives_a_rename(edit, path):
    text = path.read_text(encoding="utf-8")
    shown = view(text)
    assert shown["problem"] is None
    assert {(x["from"], x["to"]) for x in shown["links"]} >= set(bs.parse_design(text).links)
    node = shown["nodes"][2]
    renamed = edit(text, "rename", name=node["name"], to="Zq")
    assert renamed != text
    assert renamed.replace("Zq", node["place"]) == text


@pytest.mark.parametrize("seed", range(4))
def test_random_edits_do_to_the_file_what_they_do_to_a_graph(edit, seed):
    rng = random.Random(seed)
    text = "# head\npaths:\n  - R -> A, B -> C, D  # mesh\n  - C, D -> E\ndata: {rule:  first}\n"
    graph = nx.DiGraph(bs.parse_design(text).links)
    for _ in range(30):
        action = rng.choice(["add", "add", "connect", "connect", "disconnect", "insert", "delete"])
        kind, before = rng.choice(["site", "array", "junction"]), set(graph)
        start, end = rng.choice(list(graph.edges) or [(None, None)])
        node, other = rng.choice(list(graph)), rng.choice(list(graph))
        if action == "connect" and not (nx.has_path(graph, other, node) or other in graph[node]):
            text = edit(text, action, start=node, end=other)
            graph.add_edge(node, other)
        elif action == "disconnect" and start:
            text = edit(text, action, start=start, end=end)
            graph.remove_edge(start, end)
        elif action == "delete" and len(graph) > 2:
            text = edit(text, action, names=[node])
            graph.add_edges_from(list(itertools.product(graph.pred[node], graph.succ[node])))
            graph.remove_node(node)
        elif action == "insert" and start:
            text = edit(text, action, kind=kind, start=start, end=end)
            (new,) = set(read(text, Path()).drawing.graph) - before
            graph.remove_edge(start, end)
            nx.add_path(graph, [start, new, end])
        elif action == "add":
            text = edit(text, action, kind=kind, beside=node)
            (new,) = set(read(text, Path()).drawing.graph) - before
            graph.add_edge(node, new)
        reading = read(text, Path())
        assert reading.problem is None, text
        assert (set(reading.drawing.graph), set(reading.drawing.graph.edges)) == (
            set(graph),
            set(graph.edges),
        ), text
    assert text.startswith("# head\n")
    assert "# mesh\n" in text
    assert "\ndata: {rule:  first}\n" in text
