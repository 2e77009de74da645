import dataclasses
import io
import itertools
import re

import pandas as pd
import pytest
from support.studies import random_study

import branchstan as bs
from branchstan.design.entries import dump_yaml

LINE = "paths: [R -> A -> B -> C]\nmetrics: {overall: 'reach(R, B)'}\n"
FORK = "paths: ['R -> A -> B, C', B -> D, C -> E]\n"


def assert_is_whole(read):
    assert {"Key results", "All estimates", "Data", "Model", "The Stan program"} <= set(read.texts)
    assert "This part is missing" not in read.texts
    assert not re.search(r"\b(nan|None|NaN|inf)\b", read.text)


def test_the_report_needs_no_network_and_no_script(fork, page_of):
    read = page_of(fork)
    assert_is_whole(read)
    ids = [attributes["id"] for _, attributes in read.elements if "id" in attributes]
    assert len(ids) == len(set(ids))
    for tag, attributes in read.elements:
        assert tag not in ("script", "iframe", "img") and "src" not in attributes
        link = attributes.get("href") or attributes.get("xlink:href") or "data:"
        link = attributes.get("clip-path", link).removeprefix("url(").removesuffix(")")
        assert link.startswith("data:") or link.removeprefix("#") in ids


def test_tables_hold_the_proportions_and_the_counts(fork, page_of):
    read = page_of(fork)
    # 800 of 1,000, with the binomial standard error.
    assert read.row("S[R]")[1] == "estimable" and read.row("S[R]")[5:7] == ["0.800", "0.013"]
    assert read.row("S[B]")[1:] == ["confounded", *[""] * 6]
    assert read.row("whole")[1] == "confounded" and read.row("whole")[5] == "[0.180]"
    assert read.row("From", "All") == ["From", "All", "A", "B", "C", "D", "never again"]
    assert read.row("A", "800") == ["A", "800", "", "450", "150", "", "200"]
    assert {"Not estimated", "The study cannot estimate whole."} <= set(read.texts)
    assert any("includes the final detection at D" in text for text in read.texts)


def test_every_row_of_the_summary_is_there_with_its_status(fork, page_of):
    rows = {tuple(row[:2]) for row in page_of(fork).rows}
    assert set(fork.summary()[["name", "status"]].itertuples(index=False, name=None)) <= rows


def test_each_method_shows_only_what_it_has(fork_mle, fit_of, page_of):
    mle, nuts = page_of(fork_mle), page_of(fit_of(LINE, {"R A B C": 9, "R B": 3, "R": 4}, "nuts"))
    assert "Posterior mean" not in mle.text and "Priors" not in mle.texts and "AICc" in mle.texts
    assert "MLE" not in nuts.text and "Priors" in nuts.texts and "AICc" not in nuts.texts


@pytest.mark.parametrize("method", ["mle", "both"])
@pytest.mark.parametrize(
    ("design", "counts"),
    [
        (LINE, {"R A B": 1}),
        (LINE, {"R": 30}),
        (LINE, {"R A B C": 30}),
        (FORK, {"R": 5, "R A B D": 10, "R A": 3, "R B": 2}),
        ("paths: [R -> A]", {"R A": 4, "R": 4}),
    ],
    ids=["one animal", "no detections", "all detected", "unused route", "one edge"],
)
def test_thin_data_give_a_whole_report(fit_of, page_of, design, counts, method):
    assert_is_whole(page_of(fit_of(design, counts, method)))


@pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_designs_give_a_whole_report(page_of, seed):
    assert_is_whole(page_of(random_study(seed, size=8).model.mle(unbounded=seed % 2 == 1)))


def test_groups_are_contrasted_even_if_one_was_never_seen(fit_of, page_of):
    rows = [("R A", 80, "a"), ("R", 20, "a"), ("R A", 40, "b"), ("R", 60, "b"), ("R", 9, "c")]
    design = "paths: [R -> A]\nsites: {A: {detection: 1}}\nmetrics: {m: 'S[R]'}"
    data = pd.DataFrame(rows, columns=["history", "count", "year"])
    read = page_of(fit_of(design, data, by="year"))
    assert_is_whole(read)
    row = read.row("m", "a", "b")
    assert (row[3], row[4], row[6], row[8]) == ("estimable", "0.400", "2.000", "< 0.001")
    assert {"year: a", "year: b", "year: c"} <= set(read.texts)


def test_misfit_is_named_and_disagreement_flagged(fit_of, page_of):
    # Animals seen at A are far likelier than the rest to be seen at B, which the model denies.
    counts = {"R": 100, "R A": 20, "R A B": 200, "R A B C": 200, "R B": 5, "R C": 200, "R A C": 2}
    read = page_of(fit_of(LINE, counts, "both"))
    assert any("fits the counts poorly" in text for text in read.texts)
    assert ["R", "C", "200"] in [row[:3] for row in read.rows]
    read = page_of(fit_of(LINE, {"R": 3, "R A": 1, "R A B": 2, "R A B C": 2}, "both", prior="flat"))
    assert "disagree" in read.texts
    assert any(row[0] == "p[A]" and "on a boundary" in row[-1] for row in read.rows)


def test_a_retry_is_reported(fork, page_of):
    posterior = fork._analysis.posterior
    run = dataclasses.replace(posterior.run, notes=("Sampled a second time.",))
    analysis = dataclasses.replace(
        fork._analysis, posterior=dataclasses.replace(posterior, run=run)
    )
    assert "Sampled a second time." in page_of(bs.Fit(analysis)).texts


@pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")
def test_raw_detections_bring_quality_and_travel_times(page_of, tmp_path):
    visits = {"t1": "R1 A3 B4", "t2": "R1 A5 B6 A7", "t3": "R1 A4 B5 A8", "t4": "R1", "t5": "R1 B9"}
    lines = [
        f"{tag},{v[0]},2024-05-0{v[1]} 12:00" for tag, way in visits.items() for v in way.split()
    ]
    (tmp_path / "hits.csv").write_text("\n".join(["tag,site,time", *lines]))
    fit = bs.Model(bs.parse_design("paths: [R -> A -> B]"), tmp_path / "hits.csv").mle()
    fit.save(tmp_path / "out")
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    read = page_of(html)
    assert ["turned back", "2"] in read.rows and ["B", "A", "2"] in read.rows
    assert "Travel times" in read.texts and "R → A" in read.texts
    assert str(tmp_path) not in html


def test_names_stay_text(fit_of, page_of, texts_of):
    names = ["$x^{2$", "_under", "<i>&amp;", "鮭川", "$\\frac$", "{{7*7}}"]
    paths = [f"{a} -> {b}" for a, b in [*itertools.pairwise(names[:5]), (names[1], names[5])]]
    design = dump_yaml({"name": "<i>$a$</i>", "paths": paths})
    ways = [
        names[:1],
        names[:2],
        names[:3],
        names[:5],
        [names[0], names[3]],
        [*names[:2], names[5]],
    ]
    rows = [(" ".join(way), 9, group) for way in ways for group in ("_a", "$<i>$")]
    fit = fit_of(design, pd.DataFrame(rows, columns=["history", "count", "g"]), "both", by="g")
    read = page_of(fit)
    assert "i" not in {tag for tag, _ in read.elements}
    assert {*names, "<i>$a$</i>", "_a", "$<i>$"} <= set(read.texts)
    figure = fit.plot("diagram")
    assert set(names) <= set(texts_of(figure))
    fit.plot("shares").savefig(io.BytesIO(), format="png", dpi=40)


def test_a_fault_in_one_figure_does_not_lose_the_fit(fork_mle, monkeypatch, page_of, tmp_path):
    monkeypatch.setattr("branchstan.families.routes.report.routes.edge_use", lambda analysis: 1 / 0)
    with pytest.warns(bs.BranchstanWarning, match="could not be made.*ZeroDivisionError"):
        fork_mle.save(tmp_path)
    read = page_of((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "This part is missing" in read.texts and read.row("S[R]")
    assert bs.load_fit(tmp_path).log_likelihood == pytest.approx(fork_mle.log_likelihood)


def test_a_large_design_is_capped_and_says_so(fit_of, page_of):
    design = dump_yaml({"paths": [f"N{k // 2} -> N{k}" for k in range(2, 128)]})
    ways = [[f"N{k >> up}" for up in reversed(range(k.bit_length()))] for k in range(1, 128)]
    read = page_of(fit_of(design, {" ".join(way): 3 for way in ways}))
    assert_is_whole(read)
    for said in ("of 127 sites", "4 of 64 routes", "of 63 forks", "The whole design", "N127"):
        assert said in read.text
