import io
import itertools
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.families.routes.report.edge_flow import edge_use, main_routes
from branchstan.families.routes.report.survival import cumulative
from branchstan.report.diagram import draw_design

WITH_ANY_POSTERIOR = (
    "diagram",
    "estimates",
    "survival",
    "shares",
    "comparison",
    "prior",
    "goodness",
)


@pytest.mark.parametrize("name", WITH_ANY_POSTERIOR)
def test_each_figure_draws_and_leaves_matplotlib_alone(fork, name):
    settings = matplotlib.rcParams.copy()
    figure = fork.plot(name)
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert matplotlib.rcParams.copy() == settings
    pyplot = sys.modules.get("matplotlib.pyplot")
    assert not (pyplot and pyplot.get_fignums())


def test_the_diagram_shows_proportions_and_no_number_for_what_is_confounded(fork_mle, texts_of):
    written = set(texts_of(fork_mle.plot("diagram")))
    # 800 of 1,000; 450 and 150 of 800; 150 of 450; 30 of 150.
    assert {"0.80", "0.56", "0.19", "λ 0.33", "λ 0.20", "p = 1", "p ?"} <= written


def test_edges_are_as_wide_as_they_are_used(fork_mle):
    use = {edge: float(n[0]) for edge, n in edge_use(fork_mle._analysis).items()}
    expected = {("R", "A"): 800, ("A", "B"): 450, ("A", "C"): 150, ("B", "D"): 150, ("C", "D"): 30}
    assert use == pytest.approx(expected, abs=0.01)
    widths = fork_mle.plot("diagram").findobj(LineCollection)[0].get_linewidths()
    by_edge = dict(zip(fork_mle.design.links, widths, strict=True))
    assert by_edge["R", "A"] > by_edge["A", "B"] > by_edge["A", "C"] > by_edge["C", "D"]


def test_use_allows_for_outcomes_and_later_releases(fit_of):
    design = "paths: [R -> A -> B, A_T -> B]\n"
    design += "sites: {A: {detection: 1, outcomes: [A_C, A_T]}, B: {detection: 1}}"
    counts = {"R": 10, "R A": 20, "R A B": 20, "R A A_C": 5, "R A A_T": 15, "R A A_T B": 30}
    use = edge_use(fit_of(design, counts | {"A": 10, "A B": 10})._analysis)
    expected = {("R", "A"): 90, ("A", "A_C"): 5, ("A", "A_T"): 45, ("A", "B"): 30, ("A_T", "B"): 30}
    assert {edge: n[0] for edge, n in use.items()} == pytest.approx(expected, abs=0.01)


def test_an_edge_through_a_junction_is_labelled_once(fit_of, texts_of):
    design = "paths: ['R -> J -> A, B']\njunctions: [J]\nsites: {'A, B': {detection: 1}}"
    written = texts_of(fit_of(design, {"R": 10, "R A": 60, "R B": 30}).plot("diagram"))
    assert (written.count("0.60"), written.count("0.30"), written.count("J")) == (1, 1, 0)


def test_a_provisional_copy_is_joined_to_its_site():
    design = bs.read_design(bundled("examples") / "fallback" / "model5a.yaml")
    copies = sum(bool(site.stands_for) for site in design.sites.values())
    edges = draw_design(design).findobj(LineCollection)[0]
    assert copies and sum(bool(dashes) for _, dashes in edges.get_linestyles()) == copies


@pytest.mark.parametrize(("measure", "at_b"), [("survival", 0.6), ("arrival", 0.45)])
def test_cumulative_survival_is_the_binomial_proportion(fork_mle, measure, at_b):
    table = cumulative(fork_mle._analysis, [("R", "A", "B", "D")], measure)
    assert table["status"].tolist() == ["estimable", "estimable", "confounded"]
    assert table["centre"].tolist() == pytest.approx([0.8, at_b, np.nan], abs=1e-5, nan_ok=True)
    logit = np.log(at_b / (1 - at_b)) - 1.96 / np.sqrt(1000 * at_b * (1 - at_b))
    assert table["low"][1] == pytest.approx(1 / (1 + np.exp(-logit)), abs=1e-4)


def test_a_product_across_a_hidden_site_is_drawn_though_its_factors_are_not(fit_of):
    design = "paths: [R -> H -> A]\nsites: {H: {detection: 0}, A: {detection: 1}}"
    figure = fit_of(design, {"R": 30, "R A": 70}, "nuts").plot("survival")
    x, y = figure.axes[0].lines[0].get_data()
    assert list(x) == [0, 2] and y[1] == pytest.approx(0.7, abs=0.03)


def test_routes_are_counted_but_not_listed():
    paths = "".join(f"  - N{k} -> A{k}, B{k} -> N{k + 1}\n" for k in range(60))
    design = bs.parse_design(f"paths:\n{paths}")
    use = {edge: np.array([9.0 if "A" in "".join(edge) else 1.0]) for edge in design.edges}
    routes, total = main_routes(design, use, 3)
    assert total == 2**60 and len(set(routes)) == 3
    assert not any(name.startswith("B") for name in routes[0])
    assert all(set(itertools.pairwise(route)) <= set(design.edges) for route in routes)


def test_a_doubtful_number_is_hollow_and_bracketed(fork, texts_of):
    figure = fork.plot("estimates", names=["upper", "whole", "S[B]", "1 - upper"])
    filled, hollow = figure.axes[0].lines
    assert filled.get_xdata()[0] == pytest.approx(0.6, abs=0.01)
    assert hollow.get_markerfacecolor() == "white"
    assert np.isfinite(hollow.get_xdata()).tolist() == [True, False]
    written = texts_of(figure)
    assert written.count("confounded") == 2 and written.count("estimable") == 2
    assert sum(text.startswith("[0.18") for text in written) == 1


def test_a_bad_layout_is_noted_and_a_good_one_followed(fit_of, texts_of):
    design, counts = "paths: [R -> A -> B]\nlayout: {%s}", {"R": 5, "R A": 5, "R A B": 5}
    written = texts_of(fit_of(design % "Z: [1, 1]", counts).plot("diagram"))
    assert any("layout is not used" in text for text in written)
    figure = fit_of(design % "R: [400, 0], A: [0, 100], B: [400, 200]", counts).plot("diagram")
    at = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert at["A"][0] < at["R"][0] == pytest.approx(at["B"][0])
    assert at["R"][1] < at["A"][1] < at["B"][1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("diagam", {}, "Did you mean 'diagram'"),
        ("diagram", {"grop": "a"}, "Did you mean 'group'"),
        ("diagram", {"group": "a"}, "no groups"),
        ("shares", {"most": 0}, "whole number"),
        ("survival", {"routes": "R -> B"}, "No edge leads from R to B"),
        ("survival", {"measure": "arival"}, "Did you mean 'arrival'"),
        ("estimates", {"names": ["uper"]}, "Did you mean 'upper'"),
        ("prior", {}, "no posterior"),
        ("comparison", {}, "needs a posterior"),
        ("contrasts", {}, "two groups"),
        ("effects", {}, "needs a covariate"),
        ("travel_times", {}, "with times"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(fork_mle, name, options, message):
    with pytest.raises(bs.InputError, match=message):
        fork_mle.plot(name, **options)
