"""Two real studies, against the values in their READMEs."""

import pandas as pd
import pytest
from support.timed import rows

import branchstan as bs
from branchstan.timing import fit_hazards, fit_timed, travel_regression

SEASONS = {"spring": 68, "summer": 141, "autumn": 248, "winter": 336}


@pytest.fixture(scope="module")
def mcnary(shared):
    fish = pd.read_csv(shared / "mcnary" / "detections.csv")
    tags = (
        fish[["tag", "released", "activated"]].rename(columns={"released": "time"}).assign(site="R")
    )
    seen = fish.melt("tag", [f"site{n}" for n in range(1, 5)], "site", "time").dropna()
    design = bs.parse_design("paths: [R -> site1 -> site2 -> site3 -> site4]")
    lives = pd.read_csv(shared / "mcnary" / "taglife.csv").query("set == 'mcnary'")
    return design, bs.assign_routes(design, bs.read_data(seen, tags=tags)), lives


def test_mcnary_is_barely_changed_by_tag_life(mcnary):
    design, routes, lives = mcnary
    found = rows(fit_timed(design, routes, tag_life=lives, method="mle"))
    survivals = found["mle"][["S[R]", "S[site1]", "S[site2]", "lambda[site3->site4]"]]
    assert survivals.to_numpy() == pytest.approx([0.9699, 0.9588, 0.8912, 0.9598], abs=0.001)
    assert found["mle"][["tag_life:shape", "tag_life:scale"]].to_numpy() == pytest.approx(
        [20.66, 23.73], rel=0.01
    )
    assert found["status"][["p[site2]", "p[site4]", "S[site3]"]].tolist() == [
        "boundary",
        *["confounded"] * 2,
    ]


def test_mcnary_mean_log_travel_times(mcnary):
    found = travel_regression(mcnary[1], "1")["estimate"].to_numpy()
    assert found == pytest.approx([-0.187, -1.078, 0.753, -1.046], abs=6e-4)


def test_west_brook_seasons(shared):
    folder = shared / "westbrook"
    captures = pd.read_csv(folder / "captures.csv").query("area == 'inside'")
    occasions = pd.read_csv(folder / "occasions.csv").query("sample != 44")
    model = {"death": "season", "emigration": "season", "seasons": SEASONS}
    model["antennas"] = "2001-05-01 to 2008-02-29"
    fit = fit_hazards(model, captures, occasions=occasions, exits=folder / "fish.csv", method="mle")

    def by_season(kind):
        return rows(fit)["mle"][[f"{kind}[{season}]" for season in SEASONS]].to_numpy()

    apparent = by_season("apparent_survival")
    assert apparent == pytest.approx([0.630, 0.819, 0.668, 0.769], abs=0.02)
    assert by_season("true_survival") == pytest.approx([0.724, 0.851, 0.795, 0.860], abs=0.02)
    assert by_season("emigration_hazard") == pytest.approx([0.55, 0.15, 0.70, 0.45], abs=0.02)
    assert min(apparent[[1, 3]]) > max(apparent[[0, 2]])
