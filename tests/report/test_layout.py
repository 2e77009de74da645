import itertools

import numpy as np
import pytest

import branchstan as bs
from branchstan.report.layout import drawn_graph, layout_graph, stated_positions
from branchstan.report.placing import arrange, place_labels


def layout_design(design):
    nodes, edges = drawn_graph(design)
    return layout_graph(nodes, edges, stated_positions(design, nodes))


def random_graph(seed, size, extra):
    rng = np.random.default_rng(seed)
    edges = {(int(rng.integers(i)), i) for i in range(1, size)}
    edges |= {pair for pair in itertools.combinations(range(size), 2) if rng.random() < extra}
    return [f"N{i}" for i in rng.permutation(size)], [(f"N{a}", f"N{b}") for a, b in sorted(edges)]


def crossings(layout):
    steps = [step for edge in layout.bends for step in itertools.pairwise(layout.path(edge))]
    return sum(
        a[0] == c[0] and (a[1] - c[1]) * (b[1] - d[1]) < 0
        for (a, b), (c, d) in itertools.combinations(steps, 2)
    )


@pytest.mark.parametrize("seed", range(40))
def test_edges_advance_a_layer_at_a_time_and_nothing_overlaps(seed):
    layout = layout_graph(*random_graph(seed, 5 + seed, 0.08))
    for edge in layout.bends:
        assert set(np.diff([x for x, _ in layout.path(edge)])) == {1}
    sites = list(layout.positions.values())
    for a, b in itertools.combinations(sites, 2):
        assert a[0] != b[0] or abs(a[1] - b[1]) >= 0.99
    for a, b in itertools.product(sites, itertools.chain(*layout.bends.values())):
        assert a[0] != b[0] or abs(a[1] - b[1]) >= 0.59


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_has_no_crossing(seed):
    assert crossings(layout_graph(*random_graph(seed, 80, 0))) == 0


def test_a_needless_crossing_is_undone():
    edges = [("R", "A"), ("R", "B"), ("R", "C"), ("A", "X"), ("C", "X"), ("B", "Y")]
    assert crossings(layout_graph(list("RABCXY"), edges)) == 0


def test_a_long_chain_is_straight():
    names = [f"N{i}" for i in range(3000)]
    layout = layout_graph(names, list(itertools.pairwise(names)))
    assert list(layout.positions.values()) == [(i, 0) for i in range(3000)]


def test_junctions_and_outcomes_have_places():
    text = "paths: ['R -> A -> J -> B, C', A_T -> C]\njunctions: [J]\n"
    text += "sites: {A: {outcomes: [A_C, A_T]}}"
    layout = layout_design(bs.parse_design(text))
    assert set(layout.positions) == {"R", "A", "J", "B", "C", "A_C", "A_T"}
    assert {("A", "J"), ("A", "A_C"), ("A", "A_T"), ("A_T", "C")} <= set(layout.bends)


def test_stated_positions_are_kept_and_the_rest_follow():
    design = bs.parse_design("paths: [R -> A -> B -> C]\nlayout: {R: [0, 0], b: [5, -2.5]}")
    positions = layout_design(design).positions
    assert (positions["R"], positions["B"], positions["C"]) == ((0, 0), (5, -2.5), (6, -2.5))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("A: [1]", "two numbers"),
        ("A: [1, x]", "two numbers"),
        ("A: 3", "two"),
        ("Ax: [1, 2]", "'A'"),
    ],
)
def test_a_bad_position_names_its_line(entry, message):
    with pytest.raises(bs.InputError, match=f"line 3.*{message}"):
        layout_design(bs.parse_design(f"paths: [R -> A]\nlayout:\n  {entry}"))


@pytest.mark.parametrize("seed", range(6))
def test_boxes_and_labels_keep_clear_of_each_other(seed):
    layout = layout_graph(*random_graph(seed, 14, 0.03))
    boxes, label = dict.fromkeys(layout.positions, (0.6, 0.37)), (0.3, 0.15)
    canvas = arrange(layout, boxes, label, as_given=False)
    spots = place_labels(canvas, boxes, dict.fromkeys(layout.bends, label))
    placed = [(centre, np.array(boxes[name])) for name, centre in canvas.centres.items()]
    placed += [(spot, np.array(label)) for spot in spots.values()]
    for centre, size in placed:
        assert (centre >= size / 2).all() and (centre + size / 2 <= canvas.size).all()
    for (a, size_a), (b, size_b) in itertools.combinations(placed, 2):
        assert (np.abs(a - b) > (size_a + size_b) / 2 - 0.05).any()
