"""Drafts of real studies, beside the designs and the results that their owners published."""

import pandas as pd
import pytest
from drafting import rivers
from drafting.helpers import edges, estimates

import branchstan as bs


def test_sacramento(shared):
    folder = shared / "peers" / "sacramento_2022"
    visits, tags = folder / "visits.csv", folder / "tagged_fish.csv"
    text = bs.draft_design(visits, tags=tags)
    assert rivers.layout(text) == rivers.layout(bs.draft_design(visits))
    design = bs.parse_design(text)
    assert len(design.releases) == 1
    assert [site.name for site in design.sites.values() if len(site.arms) > 1] == ["Hood_1"]
    assert all(design.sites[name].is_array for name in ("Freeport", "Chipps", "Benicia"))
    mark = pd.read_csv(folder / "mark_estimates.csv")
    found = estimates(text, visits, tags=tags)
    published = (mark["phi_per_10km"] ** mark["length_10km"]).prod()
    assert found.loc["reach[TowerBridge]", "mle"] == pytest.approx(published, abs=1e-4)
    assert found.loc["overall", "status"] == "estimable"


def test_tumwater_from_its_detections_alone(shared):
    folder = shared / "peers" / "tumwater_2018"
    reading = {"site_map": folder / "TUM_configuration.csv", "start": "2018-03-01"}
    found = edges(folder / "TUM_chnk_cth_2018.csv", **reading)
    found = {tuple(name.split("_")[0] for name in edge.split()) for edge in found}
    tree = pd.read_csv(folder / "TUM_parent_child.csv")
    tree = tree[~tree["child"].isin(["PES", "PEU", "ICU"])]  # No tag came there.
    sites = {*tree["parent"], *tree["child"]}
    published = set(zip(tree["parent"], tree["child"], strict=True))
    assert {edge for edge in found if sites.issuperset(edge)} == published


def test_san_joaquin(shared):
    path = shared / "peers" / "sanjoaquin_2019" / "upstream_release_visits.csv"
    text = bs.draft_design(path, columns={"tag": "Hex", "site": "site.code", "time": "dtf"})
    published = f"""
    paths: [REL -> {" -> ".join(f"A{i}" for i in range(1, 18))}, A11 -> B1 -> A17]
    sites: {{B1: {{lines: [B1a, B1b]}}, A17: {{lines: [A17a, A17b]}}}}
    """
    assert rivers.layout(text) == rivers.layout(published)
