"""Adult steelhead of the Middle Columbia, from their visits (Min, Buchanan and Scheuerell)."""

import numpy as np
import pandas as pd
import pytest

import branchstan as bs
from branchstan.families.routes.model.simulate import simulate_histories

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

# Each reach is named for the dam at its foot. A tributary is the first word of its name. A fish's
# first ascent of Bonneville is a release point, since those that fall back there behave otherwise.
DESIGN = """
two_way: true
paths:
  - BON <-> MCN <-> ICH <-> LGR <-> Asotin, Clearwater, Grande, Imnaha, Salmon
  - MCN <-> PRA <-> RIS <-> RRE <-> WEL <-> Methow, Okanogan
  - BON <-> Mouth, Hood, Fifteenmile, Deschutes, John, Umatilla, Other
  - MCN <-> Walla, Yakima
  - ICH <-> Tucannon
  - RIS <-> Wenatchee
  - RRE <-> Entiat
  - First -> MCN, Mouth, Hood, Fifteenmile, Deschutes, John, Umatilla, Other
sites:
  First: {codes: [BON]}
  MCN: {detection_from: {"First, BON": ladder}}
  ICH: {detection_from: {MCN: free}}
  PRA: {detection_from: {MCN: free}}
  Mouth, Hood, Fifteenmile, Deschutes, John, Umatilla, Other, Walla, Yakima: {detection: 1}
  Tucannon, Wenatchee, Entiat, Methow, Okanogan, Asotin: {detection: 1}
  Clearwater, Grande, Imnaha, Salmon: {detection: 1}
"""
BEYOND = {
    "LGR": {"LGR", "Asotin", "Clearwater", "Grande", "Imnaha", "Salmon"},
    "PRA": {"PRA", "RIS", "RRE", "WEL", "Methow", "Okanogan", "Wenatchee", "Entiat"},
}
BEYOND["ICH"] = {"ICH", "Tucannon", *BEYOND["LGR"]}
BEYOND["MCN"] = {"MCN", "Walla", "Yakima", *BEYOND["ICH"], *BEYOND["PRA"]}


def site_of(state):
    if not state.startswith("mainstem"):
        return "Other" if "other" in state else state.split()[0]
    return state.split()[-1] if "upstream" in state else state.split()[1].replace("mouth", "Mouth")


def model_of(shared, origin):
    folder = shared / "recapture" / "twoway_steelhead"
    visits = pd.read_csv(folder / "visits.csv").merge(pd.read_csv(folder / "tags.csv"))
    heard = visits[(visits["pathway"] != "implicit") & (visits["origin"] == origin)]
    records = heard.assign(site=heard["state"].map(site_of), time=heard["date_time"])
    rules = bs.RouteRules(releases_in_data=True)
    return bs.Model(bs.parse_design(DESIGN), records[["tag", "site", "time"]], rules=rules)


def overshoots(animals):
    """The fish recorded at or beyond each dam."""
    return {
        dam: int(animals["count"][[not sites.isdisjoint(h) for h in animals["history"]]].sum())
        for dam, sites in BEYOND.items()
    }


def predicted_overshoots(fit, replicates=200):
    spec, rng = fit._analysis.family.spec, np.random.default_rng(0)
    first = spec.routes.animals["history"].str[0].value_counts()
    releases = {site: np.array([n]) for site, n in first.items()}
    values = spec.values(fit._analysis.posterior.thinned(replicates)).transpose(2, 0, 1)
    return pd.DataFrame(
        overshoots(simulate_histories(spec.layout, v, releases, rng)) for v in values
    )


def test_the_routes_hold_the_published_overshoots(shared):
    routes = model_of(shared, "John Day").routes
    assert overshoots(routes.animals) == {"MCN": 1546, "ICH": 407, "LGR": 188, "PRA": 24}
    assert "turned back" not in set(routes.quality["reason"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "origin", ["John Day", "Umatilla", "Walla Walla", "Yakima", "Deschutes", "Fifteenmile"]
)
def test_overshoots_lie_within_the_posterior_predictive_intervals(shared, origin):
    model = model_of(shared, origin)
    fit = model.sample(seed=1, progress=False)
    table = predicted_overshoots(fit).quantile([0.025, 0.975]).T
    table["observed"] = pd.Series(overshoots(model.routes.animals))
    print(origin, fit.diagnostics, table, sep="\n")
    assert table["observed"].between(table[0.025], table[0.975]).all()
