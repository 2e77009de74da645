"""Whatever is exported reads back to the same counts."""

import pandas as pd
from data.helpers import DAMS, LINE, counts, route

from branchstan import export_routes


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
