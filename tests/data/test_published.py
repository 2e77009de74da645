"""Real files, against the numbers that their owners published."""

import itertools
import re
from collections import Counter

import pandas as pd
import pytest
from data.helpers import counts, histories, route

import branchstan as bs

POOLED = {
    "Altube": "Abv_Altube1, Abv_Altube2",
    "GCID": "GCID_abv, GCID_blw",
    "Knights_RST": "KnightsBlwRST",
    "SacTrawl": "SacTrawl1, SacTrawl2",
    "Chipps": "ChippsE, ChippsW",
    "Benicia": "BeniciaE, BeniciaW",
    **{site: f"{site}_1, {site}_2" for site in ("Freeport", "SacBlwSteamboat", "Sac_Rio_Vista")},
}


@pytest.fixture
def peers(shared):
    return shared / "peers"


def line_of(sites):
    return f"paths: [{' -> '.join(sites)}]\n"


def estimates(design, routes, unbounded=False):
    fit = bs.Model(bs.parse_design(design), routes).mle(unbounded=unbounded)
    return fit.summary().set_index("name")["mle"]


def test_tumwater_from_the_raw_export(peers):
    folder = peers / "tumwater_2018"
    site_map = folder / "TUM_configuration.csv"
    # PITcleanr's filter takes the lines of an array one way only, as sites in a row.
    pairs = pd.read_csv(folder / "node_parent_child.csv").to_numpy()
    design = "paths:\n" + "".join(f"  - {parent} -> {child}\n" for parent, child in pairs)
    published = histories(route(design, folder / "cleaned_histories.csv"))

    def added(end):
        rules = {"start": "2018-03-01", "end": end}
        found = histories(route(design, folder / "TUM_chnk_cth_2018.csv", rules, site_map=site_map))
        assert found.keys() == published.keys()
        differences = {t: set(found[t].split()) ^ set(published[t].split()) for t in found}
        return {tag[-4:]: nodes for tag, nodes in differences.items() if nodes}

    # Two fish were read on both lines of CHU in one second, and PITcleanr goes by row order.
    ties = {"5570": {"CHU_D"}, "5FD9": {"CHU_D"}}
    assert added("2018-09-29") == ties
    # PITcleanr's window ends as its last day begins.
    assert added("2018-09-30") == ties | {"5C6B": {"UWE"}, "5F84": {"CHU_U"}}


def test_actel_counts_and_efficiencies(peers):
    design = bs.draft_design(peers / "actel_smolts")
    routes = route(design, peers / "actel_smolts", time_zone="Europe/Copenhagen")
    assert list(routes.tags_per_node()) == [60, 54, 54, 52, 52, 52, 52, 49, 44, 35]
    found = estimates(design, routes, unbounded=True)  # actel lets survival exceed 1.
    expected = [1, 1, 0.9615, 1, 1, 1, 0.9773, 1]
    assert [found[f"p[A{i}]"] for i in range(1, 9)] == pytest.approx(expected, abs=5e-5)


def test_sacramento_reach_survivals_from_visits(peers):
    folder = peers / "sacramento_2022"
    design = line_of(pd.read_csv(folder / "sites.csv")["GEN"]) + "sites:\n"
    design += "".join(f"  {site}: {{codes: [{codes}]}}\n" for site, codes in POOLED.items())
    routes = route(design, folder / "visits.csv")
    assert histories(routes) == histories(route(design, folder / "histories.csv"))
    listed = route(design, folder / "visits.csv", tags=folder / "tagged_fish.csv")
    assert counts(listed) == counts(routes)
    mark, found = pd.read_csv(folder / "mark_estimates.csv"), estimates(design, routes)
    survivals = [found[f"S[{site}]"] for site in mark["reach_start"]]
    assert survivals == pytest.approx(list(mark["phi_per_10km"] ** mark["length_10km"]), abs=1e-4)


def test_san_joaquin_counts_from_visits(peers):
    folder = peers / "sanjoaquin_2019"
    design = f"""
    paths: [R -> {" -> ".join(f"A{i}" for i in range(1, 18))}, A11 -> B1 -> A17]
    sites: {{R: {{codes: [REL]}}, B1: {{lines: [B1a, B1b]}}, A17: {{lines: [A17a, A17b]}}}}
    """
    rows = [line.split(":") for line in (folder / "user_counts.txt").read_text().splitlines()]
    published = Counter({label.strip(): int(n) for label, n in rows if "_d" not in label})

    def as_in_user(rules):
        columns = {"tag": "Hex", "site": "site.code", "time": "dtf"}
        routes = route(design, folder / "upstream_release_visits.csv", rules, columns=columns)
        found = Counter()
        for nodes in routes.animals["history"]:
            sites = [*dict.fromkeys(re.sub("[ab]$", "", node) for node in nodes), "x"]
            found.update(" ".join(pair) for pair in itertools.pairwise(sites))
            for array in {"B1", "A17"}.intersection(sites):
                found[array + "".join(x if array + x in nodes else "0" for x in "ab")] += 1
        return found

    # One tag went A1 A4 A3 A2. The study counted the two sites that heard it only on its way back.
    found = as_in_user(None)
    assert found - published == {"A1 A4": 1}
    assert published - found == {"A1 A2": 1, "A2 A3": 1, "A3 A4": 1}
    visits = pd.read_csv(folder / "upstream_release_visits.csv", dtype=str).sort_values("dtf")
    tracks = visits.groupby("Hex")["site.code"].agg(lambda sites: " ".join(sites.unique()))
    (tag,) = tracks.index[tracks == "REL A1 A4 A3 A2"]
    decisions = pd.DataFrame({"tag": [tag], "history": ["R A1 A2 A3 A4"]})
    assert as_in_user({"decisions": decisions}) == published


@pytest.mark.parametrize(
    ("files", "animals"),
    [
        (("dipper/dipper.inp", "dipper/dipper.txt"), 294),
        (("mstrata/mssurv.inp", "mstrata/mstrata.txt"), 12_022),
    ],
)
def test_two_formats_give_one_answer(peers, files, animals):
    first, second = (route(bs.draft_design(peers / name), peers / name) for name in files)
    assert (counts(first), first.n_animals) == (counts(second), animals)


def test_dipper_estimates_from_both_files(peers):
    ties = "sites: {'1, 2, 3, 4, 5, 6': {survival: S}, '2, 3, 4, 5, 6, 7': {detection: p}}"
    for name in ("dipper.inp", "dipper.txt"):
        design = bs.draft_design(peers / "dipper" / name) + ties
        found = estimates(design, route(design, peers / "dipper" / name))
        assert [found["S[1]"], found["p[2]"]] == pytest.approx([0.5602, 0.9026], abs=5e-5)


def test_skagit_is_drafted_as_its_study_drew_it(peers):
    design = bs.parse_design(bs.draft_design(peers / "skagit" / "skagit.txt"))
    drawn = "paths: ['1A -> 2A -> 3A, 3B -> 4A, 4B', 4A -> 6A, 4B -> 5B -> 6A]"
    assert set(design.edges) == set(bs.parse_design(drawn).edges)


def test_atlas_estimates_with_removals(peers):
    path = peers / "atlas_mcnary_2014" / "Single_Release_ATLAS_Practice_File_w_censor.csv"
    design = bs.draft_design(path)
    routes = route(design, path)
    assert (routes.n_animals, routes.animals["removed"].sum()) == (2499, 23)
    found = estimates(design, routes)[["S[R1]", "S[Site.1]", "S[Site.2]"]]
    assert list(found) == pytest.approx([0.96992, 0.96239, 0.89430], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "format", "first"),
    [
        ("format_samples/vue_export.csv", "vue", "2011-04-11 20:17:49"),
        ("format_samples/otn_extract_old.csv", "otn", "2014-08-29 06:11:09"),
        ("format_samples/otn_extract_2025.csv", "otn", "2014-08-29 06:11:09"),
        ("glatos_walleye/walleye_detections.csv", "glatos", "2012-04-29 01:48:37"),
    ],
)
def test_samples_of_other_formats(peers, name, format, first):
    records = bs.read_data(peers / name)
    assert (records.format, str(records.hits["time"][0])) == (format, first)
    assert records.hits["line"].nunique() == len(pd.read_csv(peers / name))
    with pytest.raises(bs.InputError, match="survival would be too high"):
        route(bs.draft_design(peers / name), peers / name)
