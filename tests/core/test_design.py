"""The design file: what it can say, and what is said of its mistakes."""

import pickle
import subprocess
import sys

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.studies import by_name, model_of

import branchstan as bs

RIVER = """\
# A comment.
name: Lower river
paths:
  - R -> A1 -> F -> A2, B1
  - A2, B1 -> G
junctions: [F]
sites:
  A1: {survival: upper, codes: [rx101, rx102]}
  A2: {detection: lower}
  B1: {detection: lower}
  G: {lines: [Ga, Gb]}
metrics:
  overall: reach(R, G)
  via_b: reach(R, B1) * reach(B1, G) / overall
"""
PROPERTY = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def essence(design):
    nodes = {name: (node.detection, node.codes) for name, node in design.network.nodes.items()}
    survivals = {name: site.survival for name, site in design.sites.items()}
    metrics = {name: metric.expression for name, metric in design.metrics.items()}
    return design.name, design.edges, nodes, survivals, metrics


def test_junctions_are_contracted_and_arrays_become_lines():
    design = bs.parse_design(RIVER)
    assert design.edges == (("R", "A1"), ("A1", "A2"), ("A1", "B1"), ("A2", "G"), ("B1", "G"))
    assert list(design.network.nodes) == ["R", "A1", "A2", "B1", "Ga", "Gb"]
    assert design.network.candidates("RX101") == ("A1",)


def test_round_trips_through_a_file_a_graph_and_pickle(tmp_path):
    design = bs.parse_design(RIVER)
    design.save(tmp_path / "a.yaml")
    assert (tmp_path / "a.yaml").read_text() == RIVER
    bs.read_design(design.to_networkx()).save(tmp_path / "b.yaml")
    assert essence(bs.read_design(tmp_path / "b.yaml")) == essence(design)
    assert pickle.loads(pickle.dumps(bs.Model(design))).n_parameters == 9


def test_names_stay_as_typed(tmp_path):
    names = ["NO", "01", "1e3", "null", "Río Vista (east)", "*/ x", "a: b", "#2"]
    graph = nx.path_graph(names, nx.DiGraph)
    graph.nodes["01"]["detection"] = 0.5
    graph.graph["metrics"] = {"m": "reach(NO, Río Vista (east)) * p[01] + reach(1e3, 'a: b')"}
    bs.read_design(graph).save(tmp_path / "design.yaml")
    assert list(bs.read_design(tmp_path / "design.yaml").sites) == names
    typed = bs.parse_design("paths:\n  - NO -> 01 -> 1e3\nsites:\n  01: {codes: [007, NO1]}")
    assert typed.network.nodes["01"].codes == ("007", "NO1")


@pytest.mark.parametrize(
    ("rewrite", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (lambda text: text.replace("comment", "commentaire de l'été"), "cp1252"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: text.replace("\n  ", "\n\t"), "utf-8"),
        (lambda text: text.replace(" -> ", "\u00a0→ "), "utf-8"),
        (lambda text: text.replace(" -> ", "->").replace("paths", "Paths"), "utf-8"),
        (lambda text: text.replace("  A2: {d", "  a2 : {D").replace("(R, G)", "( r,g )"), "utf-8"),
        (lambda text: text.replace("- A2, B1", "- a2 ,  b1"), "utf-8"),
        (lambda text: f"---\n\n{text}\n\n...\n", "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, rewrite, encoding):
    (tmp_path / "design.yaml").write_bytes(rewrite(RIVER).encode(encoding))
    assert essence(bs.read_design(tmp_path / "design.yaml")) == essence(bs.parse_design(RIVER))


@pytest.mark.parametrize("site", ["A: {detection: 0,9, survival: s}", "A:\n    detection: 0,9"])
def test_decimal_commas(site):
    design = bs.parse_design(f"paths: [R -> A -> B]\nsites:\n  {site}")
    assert design.network.nodes["A"].detection == 0.9


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("B1 -> G", "B1 -> G -> A1", 5, "cycle.*Remove G -> A1"),
        ("metrics:", "metircs:", 12, "Unknown key 'metircs'.*Did you mean 'metrics'"),
        ("A2: {detection", "A2: {detecton", 9, "Did you mean 'detection'"),
        ("B1: {detection", "B11: {detection", 10, "Unknown site 'B11'. Did you mean 'B1'"),
        ("B1: {detection: lower}", "B1: {detection: 90}", 10, "not a probability"),
        ("B1: {detection: lower}", "B1: {detection: 90%}", 10, "neither a probability nor"),
        ("B1: {detection: lower}", "B1: {detection: upper}", 10, "names both survival and"),
        ("B1: {detection: lower}", "B1: {detection:lower}", 10, "space after the colon"),
        ("B1: {detection: lower}", "B1: {codes: [rx101]}", 10, "belongs to both A1 and B1"),
        ("B1: {detection: lower}", "A2: {survival: 1}", 10, "given twice"),
        ("B1: {detection: lower}", "F: {survival: 1}", 10, "junction"),
        ("[Ga, Gb]", "[Ga, A1]", 11, "already a name"),
        ("[Ga, Gb]", "[Ga, Gb", 11, "not valid YAML"),
        ("[F]", "[G]", 6, "path into it and a path out"),
        ("overall: reach(R, G)", "overall: 2 * via_b", 13, "circular: overall -> via_b -> overall"),
        ("reach(R, G)", "reach(G, R)", 13, "No path leads from G to R"),
        ("reach(R, G)", "reach(R, F)", 13, "junction"),
        ("reach(R, G)", "reach(R, G", 13, r"Expected '\)'"),
        ("reach(R, G)", "phi[R->A2]", 13, r"Did you mean 'phi\[R->A1\]'"),
        ("reach(R, G)", "__import__('os')", 13, "Unknown function"),
        ("reach(R, G)", "given(S[R], psi[A1->B1] = 1.5)", 13, "come to 1.5"),
        ("/ overall", "/ overal", 14, "Did you mean 'overall'"),
        ("- A2, B1 -> G", "- A2, B1 - G", 5, "no arrow"),
        ("- A2, B1 -> G", "- A2, -> G", 5, "name is missing"),
        ("  - A2, B1 -> G", "    - A2, B1 -> G", 4, "run together"),
        ("name: Lower river", "format_version: 2", 2, "Upgrade"),
        ("name: Lower river", "priors: {'p[A3]': 'beta(1, 2)'}", 2, "Unknown site 'A3'"),
        ("name: Lower river", "priors: {upper: 'beta(0, 2)'}", 2, "wrong arguments"),
    ],
)
def test_mistakes_name_the_file_the_line_and_the_mend(old, new, line, words):
    with pytest.raises(bs.InputError, match=f"^river.yaml, line {line}: .*{words}") as caught:
        bs.Model(bs.parse_design(RIVER.replace(old, new), "river.yaml"))
    assert caught.value.mend


def test_states_expand_with_their_rules_and_share_detection():
    model = model_of(
        "states: {season: {values: [autumn, spring], changes: forward}}\n"
        "paths:\n  - R -> A:{season} -> B:{season} -> C\nmetrics:\n  to_b: reach(R, B)"
    )
    assert ("A:autumn", "B:spring") in model.design.edges
    assert ("A:spring", "B:autumn") not in model.design.edges
    draws = model.prior_draws(5, seed=1)
    assert draws["p[A:autumn]"].equals(draws["p[A:spring]"])
    assert list(draws["to_b"]) == pytest.approx(
        list(draws["reach[B:autumn]"] + draws["reach[B:spring]"])
    )


def test_metric_arithmetic_and_what_ifs():
    design = """
paths: ['R -> A -> B, C, D']
sites:
  R: {survival: 0.8}
  A: {survival: 0.5, routing: {B: 0.2, C: 0.3}, detection: 0.5, outcomes: {gone: 0.4}}
  B, C, D: {detection: 1}
constants: {barge: 0.98}
scenarios: {closed: {'psi[A->B]': 0}}
metrics:
  order: 2 - 3 - -2 ^ 2 / 8 * 2
  functions: exp(log(barge)) * sqrt(4) * inv_logit(logit(0.25))
  plain: reach(R, [A, C])
  rerouted: given(reach(R, C), closed)
  with_removal: given(reach(R, C), rate[gone] = rate[gone])
  nested: given(rerouted, S[R] = S[R] / 2) / given(barge, barge = 2)
  stays: ends(R, [A, B])
"""
    found = model_of(design).prior_draws(1).iloc[0]
    expected = {"order": 0, "functions": 0.49, "plain": 0.8, "rerouted": 0.4 * 0.375}
    expected |= {"with_removal": 0.8 * 0.8 * 0.15, "nested": 0.0375, "stays": 0.4 + 0.08}
    assert dict(found[list(expected)]) == pytest.approx(expected)
    assert set(by_name(model_of(design).check(), "status").values()) == {"fixed"}


def outcome_of(text):
    try:
        return bs.Model(bs.parse_design(text)).check()
    except bs.InputError as error:
        return error


WORDS = [
    *("R", "A1", "B1", "G", "Ga", "F", "0", "1", "0.5", "1e999", "upper", "overall", "é", "\x00"),
    *("->", ",", ":", ": ", "[", "]", "{", "}", "(", ")", "\n", "  ", "- ", "'", '"', "&a ", "*a"),
    *("reach(", "given(", "ends(", "S[", "p[", "psi[", "phi[", "=", "^", "/", "*", "{s}", "!", "|"),
    *("\nstates: {s: [x, y]}\n", "\npriors: ", "\neffects: ", "\nshared: ", "\nconstants: "),
    *("outcomes: ", "weights: ", "routing: ", "stands_for: ", "survival: ", "cutoffs: ", "<<: "),
]
fragments = st.lists(st.sampled_from(WORDS), max_size=6).map("".join)


@PROPERTY
@given(st.lists(st.tuples(st.integers(0, len(RIVER)), st.integers(0, 8), fragments), max_size=2))
def test_a_damaged_design_gives_a_result_or_a_clear_error(edits):
    text = RIVER
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    outcome = outcome_of(text)
    assert outcome.mend if isinstance(outcome, bs.InputError) else len(outcome)


@PROPERTY
@given(st.one_of(fragments, st.text(max_size=20)))
def test_any_metric_gives_a_result_or_a_clear_error(text):
    graph = bs.parse_design(RIVER).to_networkx()
    graph.graph["metrics"]["new"] = text
    try:
        assert "new" in set(bs.Model(graph).check()["name"])
    except bs.InputError as error:
        assert error.mend


def _alias_bomb():
    levels = [f"  l{i}: &l{i} [{', '.join([f'*l{i - 1}'] * 9)}]" for i in range(1, 30)]
    return "\n".join(["paths: [R -> A]", "layout:", "  l0: &l0 [x]", *levels])


def _doubling_what_ifs():
    steps = [f"  m{i}: given(m{i - 1}, S[R] = 1) + given(m{i - 1}, S[R] = 0)" for i in range(1, 40)]
    return "\n".join(["paths: [R -> A]", "metrics:", "  m0: S[R]", *steps])


def _many(prefix, n):
    return ", ".join(f"{prefix}{i}" for i in range(n))


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_input_past_the_limits_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    designs = {
        "aliases expanded": _alias_bomb(),
        "1,000 YAML aliases": f"paths: &p [R -> A]\nlayout: [{'*p, ' * 2000}]",
        "deeper than 20": "paths: " + "[" * 100_000,
        "5,000 sites": f"paths:\n  - R -> {_many('A', 20_000)}",
        "50,000 edges": f"paths:\n  - {_many('A', 2000)} -> {_many('B', 2000)}",
        "50,000 pairs": f"paths:\n  - {_many('A', 2000)} -> J -> {_many('B', 2000)}\njunctions: J",
        "200 states": f"states: {{a: [{_many('a', 100)}], b: [{_many('b', 100)}]}}\n"
        "paths:\n  - R -> A{a}{b}",
        "deeper than 50": f"paths: [R -> A]\nmetrics:\n  m: {'(' * 5000}1{')' * 5000}",
        "what-if settings": _doubling_what_ifs(),
        "5,000,000 bytes": "# padding\n" * 600_000,
    }
    for number, text in enumerate(designs.values()):
        (tmp_path / f"{number}.yaml").write_text(text)
    script = f"""
import resource, branchstan as bs
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for number in range({len(designs)}):
    try:
        print(bs.read_design(f"{{number}}.yaml"))
    except bs.InputError as error:
        print(error)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    for words, message in zip(designs, run.stdout.splitlines(), strict=True):
        assert words in message
