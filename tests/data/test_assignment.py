"""Raw detections to routes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from data.helpers import DAMS, FORK, LINE, histories, reasons, route, walks

from branchstan.base.errors import InputError
from branchstan.data.routes import quality
from branchstan.data.routes.run_lengths import first_of_runs


@pytest.mark.parametrize(
    ("seen", "last", "first", "reason"),
    [
        ("R R A1 A1 A2 Gb Ga Gb", "R A1 A2 Ga Gb", "R A1 A2 Ga Gb", None),
        ("R A1 A2 A1 B1 Ga", "R A1 B1 Ga", "R A1 A2 Ga", quality.TWO_ROUTES),
        ("R B1 A2", "R A2", "R B1", quality.TWO_ROUTES),
        ("R A1 A2 A1", "R A1 A2", "R A1 A2", quality.TURNED_BACK),
        ("R A2 A1", "R A2", "R A2", quality.TURNED_BACK),
        ("R A2 A1 Ga", "R A1 A2 Ga", "R A2 Ga", quality.TURNED_BACK),
        ("R A1 R", "R A1", "R A1", quality.TURNED_BACK),
    ],
)
def test_the_rules(seen, last, first, reason):
    hits = walks(t=seen, other="R")
    for rules, expected in ((None, last), ({"rule": "first"}, first)):
        routes = route(FORK, hits, rules)
        assert histories(routes) == {"t": expected, "other": "R"}
        assert reasons(routes) == ({("t", reason)} if reason else set())
    if reason:
        with pytest.raises(InputError, match=r"line \d: Tag t: .*--decisions"):
            route(FORK, hits, {"rule": "refuse"})
    else:
        assert histories(route(FORK, hits, {"rule": "refuse"}))["t"] == last


@pytest.mark.parametrize("rule", ["last", "first"])
def test_any_wandering_gives_a_legal_history_and_is_listed_if_changed(rule):
    rng = np.random.default_rng(5)
    sites = ["A1", "A2", "B1", "Ga", "Gb"]
    seen = {f"t{i}": ["R", *rng.choice(sites, rng.integers(7))] for i in range(400)}
    routes = route(FORK, walks(**{tag: " ".join(s) for tag, s in seen.items()}), {"rule": rule})
    level = {"R": 0, "A1": 1, "A2": 2, "B1": 2, "Ga": 3, "Gb": 3}
    listed = set(routes.quality["tag"])
    for tag, history in histories(routes).items():
        assert set(history.split()) <= set(seen[tag])
        moves = itertools.pairwise(seen[tag])
        sound = all(a == b or level[a] < level[b] or level[a] == level[b] == 3 for a, b in moves)
        assert (tag not in listed) == sound
        assert not sound or set(history.split()) == set(seen[tag])
    route(FORK, pd.DataFrame({"history": list(histories(routes).values())}))
    by_site = routes.times.groupby(["animal", routes.times["node"].map(level)])["time"].min()
    assert (by_site.groupby("animal").diff().dropna() > pd.Timedelta(0)).all()


def test_times_are_those_of_the_kept_passage():
    hits = walks(t="R A1 A1 A2 A1 A1 B1")
    for rule, hours in (("last", [0, 4, 6]), ("first", [0, 1, 3])):
        assert list(route(FORK, hits, {"rule": rule}).times["time"].dt.hour) == hours


def test_forbidden_moves_are_counted_by_tag():
    routes = route(FORK, walks(a="R A2 B1 A2 B1", b="R A2 B1", c="R A2 A1"))
    expected = [["A2", "B1", 2], ["A2", "A1", 1], ["B1", "A2", 1]]
    assert routes.forbidden_moves.to_numpy().tolist() == expected
    assert routes.quality_summary().to_numpy().tolist()[0] == [quality.TWO_ROUTES, 2]


def test_records_at_one_time_follow_the_design():
    hits = walks(t="C B A R").assign(time="2021-04-20")
    routes = route(LINE, hits)
    assert (histories(routes), reasons(routes)) == ({"t": "R A B C"}, set())


def test_decisions_override_the_rule(write):
    hits = walks(a="R A2 B1", b="R A2 B1", c="R A2 B1", d="R")
    table = write("d.csv", "tag,history\na,R A1 A2\nb,drop\nc,last\n")
    routes = route(FORK, hits, {"rule": "refuse", "decisions": table})
    assert histories(routes) == {"a": "R A1 A2", "c": "R B1", "d": "R"}
    assert {("a", quality.DECIDED), ("b", quality.DROPPED)} <= reasons(routes)
    assert "d.csv" in routes.hashes
    for row, message in (("z,R", "not among the released"), ("a,R A2 B1", "no way from")):
        with pytest.raises(InputError, match=f"d.csv, line 2: .*{message}"):
            route(FORK, hits, {"decisions": write("d.csv", f"tag,history\n{row}\n")})


def test_sites_outside_the_design_are_counted_and_typos_named():
    routes = route(FORK, walks(a="R Al Hatchery Hatchery B1", b="R A1"))
    assert histories(routes)["a"] == "R B1"
    assert routes.quality["detail"][0] == "records at Al (1), Hatchery (2)"
    assert "Left out 3 records at 2 sites" in routes.warnings[0]
    typos = [warning for warning in routes.warnings if "Did you mean" in warning]
    assert len(typos) == 1 and "line 3: 'Al'" in typos[0] and "'A1'" in typos[0]


def test_a_detection_must_name_its_line_and_some_site_must_be_known():
    with pytest.raises(InputError, match="line 3: 'G' is an array"):
        route(FORK, walks(a="R G"))
    with pytest.raises(InputError, match="None of the sites"):
        route(FORK, walks(a="x y"))


def test_the_window_includes_its_last_day_and_leaves_out_earlier_releases():
    rows = [
        *[("a", "R", "04-02 00:00"), ("a", "A", "04-05 23:59"), ("a", "B", "04-06 00:00")],
        *[("a", "C", "03-01 00:00"), ("b", "R", "03-31 00:00"), ("b", "A", "04-03 00:00")],
    ]
    hits = pd.DataFrame([(t, s, f"2021-{d}") for t, s, d in rows], columns=["tag", "site", "time"])
    in_design = route(LINE + "data: {start: 2021-04-01, end: 2021-04-05}", hits)
    overridden = route(
        LINE + "data: {end: 2020-01-01}", hits, {"start": "1 Apr 2021", "end": "5 Apr 2021"}
    )
    for routes in (in_design, overridden):
        assert histories(routes) == {"a": "R A"}
        assert reasons(routes) == {
            ("a", quality.BEFORE_RELEASE),
            ("a", quality.OUTSIDE_WINDOW),
            ("b", quality.RELEASED_OUTSIDE),
        }


@pytest.mark.parametrize(
    ("section", "message"),
    [("rul: last", "Did you mean 'rule'"), ("rule: lats", "'last'"), ("end: soon", "not a date")],
)
def test_a_bad_rule_in_the_design_names_its_line(section, message):
    with pytest.raises(InputError, match=f"design, line 3: .*{message}"):
        route(f"{LINE}data:\n  {section}", walks(a="R A"))


def test_lone_detections():
    hits = walks(pair="R A1 A1", lines="R Ga Gb", lone="R A1 A1 A2", apart="R A1 X X A1")
    hits = pd.concat([hits, hits[hits["site"] == "A2"]])  # A repeated row is no support.
    kept = {"pair": "R A1", "lines": "R Ga Gb", "lone": "R A1"}
    assert histories(route(FORK, hits, {"max_lag": 3600})) == kept | {"apart": "R"}
    routes = route(FORK, hits, {"min_hits": 2})
    assert histories(routes) == kept | {"apart": "R A1"}
    assert ("lone", quality.LONE) in reasons(routes)


def test_a_tag_list_adds_the_unseen_and_leaves_out_foreign_tags(write):
    tags = write("t.csv", "tag,site,time,mm\n007,R,2021-04-20 00:30,9\n8,A,2021-04-19,8\nab,R,,7\n")
    routes = route(LINE, walks(**{"7": "C A B", "AB": "C", "99": "A"}), tags=tags)
    assert histories(routes) == {"007": "R A B", "8": "A", "ab": "R C"}
    assert list(routes.covariates["mm"]) == [9, 8, 7]
    assert reasons(routes) == {("7", quality.BEFORE_RELEASE), ("99", quality.NOT_LISTED)}
    assert any("--release-slack" in warning for warning in routes.warnings)
    assert set(routes.hashes) == {"DataFrame", "t.csv"}


def test_slack_keeps_early_records_and_the_stated_release_time():
    routes = route(LINE, walks(a="A R B"), {"release_slack": 2})
    assert (histories(routes), reasons(routes)) == ({"a": "R A B"}, {("a", quality.KEPT_EARLY)})
    assert list(routes.times["node"]) == ["R", "A", "B"]
    assert list(routes.times["time"].dt.hour) == [1, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,site\na,R\na,R\n", "line 3: .*listed twice"),
        ("tag,site\na,R\nb,RR\n", "line 3: .*Did you mean 'R'"),
        ("tag,mass\na,1\nTotal,1\n", "line 3: .*would count as an animal"),
        ("tag,site\na,R\nchecked by JS,\n", "line 3: .*neither a site nor a time"),
        ("tag,site\nq,R\n", "No tag in this list"),
        ("code,site\na,R\n", "no column 'tag'"),
        ("tag,site,time\na,R,3\n", "holds days, but other times are dates"),
    ],
)
def test_a_bad_tag_list(write, text, message):
    with pytest.raises(InputError, match=message):
        route(LINE, walks(a="A B"), tags=write("t.csv", text))


def test_releases_must_be_established():
    hits = walks(a="A B", b="B")
    with pytest.raises(InputError, match="cannot be established.*too high.*--tags"):
        route(LINE, hits)
    vouched = route(LINE, hits, {"releases_in_data": True})
    assert (histories(vouched), vouched.warnings) == ({"a": "A B", "b": "B"}, ())
    mixed = route(LINE, walks(a="R", b="B C"))
    assert reasons(mixed) == {("b", quality.RELEASED_AT_SITE)}
    assert "1 tag (b) had no record at a release point" in mixed.warnings[0]
    all_seen = route(LINE, walks(**{f"t{i}": "R A" for i in range(50)}))
    assert "survival is too high" in all_seen.warnings[0]


def test_a_tag_in_other_letter_case_is_the_same_animal():
    assert histories(route(LINE, walks(AB="R", ab="X A"))) == {"AB": "R A"}
    assert histories(route(LINE, walks(AB="R", ab="R A"))) == {"AB": "R", "ab": "R A"}


def test_cut_off_dates_give_states():
    design = """
    states: {s: {values: [autumn, spring], changes: forward}}
    paths: ['R -> A:{s} -> B:{s}']
    sites:
      A: {cutoffs: {spring: 2021-04-20 02:00}}
      B: {cutoffs: {spring: 2021-04-20 03:00}}
    """
    assert histories(route(design, walks(a="R A B", b="R A X B", c="R R A", d="R A A B"))) == {
        "a": "R A:autumn B:autumn",
        "b": "R A:autumn B:spring",
        "c": "R A:spring",
        "d": "R A:spring B:spring",
    }


def test_the_path_gives_states_or_they_are_left_unsaid():
    routes = route(DAMS, walks(a="R D1 Up Top:2", b="R Up:1 D2 Up Top"))
    assert histories(routes) == {"a": "R D1 Up:2 Top:2", "b": "R D2 Up:1 Top:1"}
    unsettled = walks(a="R Up", b="R D1 Up", c="R")
    assert histories(route(DAMS, unsettled)) == {"a": "R Up", "b": "R D1 Up", "c": "R"}
    with pytest.raises(InputError, match="Tag a: .*any of Up:1, Up:2.*Also refused: b.*cutoffs"):
        route(DAMS + "timing: {}", unsettled)


def test_impossible_records_are_listed_by_tag():
    hits = walks(
        dead="R D1 D1_C D2",
        twice="R D1 D1_T D2 D2_T Up:1",
        ages="R Up:1 Top:2",
        held="R D1_T D1 Up:1",
        flagged="R D2 D1",
    )
    routes = route(DAMS, hits.assign(removed=(hits["tag"] == "flagged") & (hits["site"] == "D1")))
    assert histories(routes) == {
        "dead": "R D1 D1_C",
        "twice": "R D1 D1_T Up:1",
        "ages": "R Top:2",
        "held": "R D1 D1_T Up:1",
        "flagged": "R D1 D1_C",
    }
    assert reasons(routes) == {
        ("dead", quality.AFTER_REMOVAL),
        ("twice", quality.AGAINST_OUTCOME),
        ("ages", quality.TWO_ROUTES),
        ("flagged", quality.TURNED_BACK),
    }


def test_a_removal_outside_the_design_is_not_taken_for_a_death():
    with pytest.raises(InputError, match="line 3: Tag a was removed at 'X'"):
        route(LINE, walks(a="R X").assign(removed=[0, 1]))


def test_named_columns_separate_dates_and_plain_numbers(write):
    text = "Fish,Where,Date,Clock\nx,B,2021-04-20,2:00 PM\nx,R,2021-04-20,9:00 AM\n"
    columns = {"tag": "fish", "site": "where", "time": "clock"}
    routes = route(LINE, write("d.csv", text), columns=columns)
    assert list(routes.times["time"].dt.hour) == [9, 14]
    assert histories(route(LINE, walks(a="B A R").assign(time=[10, 9.5, 0]))) == {"a": "R A B"}


@pytest.mark.parametrize("step", [1_000_000, 1000, 1, 2**54])
def test_packed_sorting_equals_plain_sorting(step):
    rng = np.random.default_rng(2)
    animals, ticks, codes = rng.integers(0, [[40], [200], [5]], (3, 3000))
    live = rng.random(3000) < 0.9
    rows = sorted(zip(animals[live], ticks[live] * step, codes[live], strict=True))
    expected = [next(run) for _, run in itertools.groupby(rows, lambda row: (row[0], row[2]))]
    assert list(zip(*first_of_runs(live, animals, ticks * step, codes), strict=True)) == expected
