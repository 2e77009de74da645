"""Dead recoveries: MARK's three kinds of live-dead data, carcasses in detections, and colonies."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import branchstan as bs
from branchstan.data.drafting import draft_design

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

KNOWN_FATES = {"101010": 30, "110000": 6, "101100": 5, "101011": 4, "100000": 3, "001010": 9}
KNOWN_FATES |= {"100011": 2, "001100": 1}
RECOVERIES = {"110000": 12, "100100": 7, "100001": 4, "100000": 177}
RECOVERIES |= {"001100": 10, "001001": 8, "001000": 182, "000011": 13, "000010": 187}
JOINT = {"101010": 21, "100010": 14, "101000": 25, "100000": 70, "110000": 9, "100100": 3}
JOINT |= {"101100": 4, "101001": 2, "101011": 3, "001010": 30, "001000": 45, "001100": 6}


def inp(folder, counts, comment="/* 3 occasions, LDLD */"):
    path = folder / "birds.inp"
    path.write_text("\n".join([comment, *(f"{text} {n};" for text, n in counts.items())]))
    return path


def mle(fit, name):
    return fit.metric(name)["mle"].iloc[0]


def test_known_fates_are_binomial_with_censoring_and_late_entry(tmp_path):
    path = inp(tmp_path, KNOWN_FATES)
    fit = bs.Model(bs.parse_design(draft_design(path)), path).mle()
    for k in range(3):
        pairs = pd.Series(
            list(KNOWN_FATES.values()), [text[2 * k : 2 * k + 2] for text in KNOWN_FATES]
        )
        lived, died = pairs[["10"]].sum(), pairs[["11"]].sum()
        row, share = fit.metric(f"S[{k + 1}]").iloc[0], lived / (lived + died)
        assert row["mle"] == pytest.approx(share, abs=1e-6)
        assert row["mle_se"] == pytest.approx(
            np.sqrt(share * (1 - share) / (lived + died)), rel=1e-4
        )
    to_the_end = (
        "paths: [1 -> 2 -> 3 -> 4]\nsites: {'2, 3, 4': {detection: 1}, '1, 2, 3': {recovery: 1}}"
    )
    same = bs.Model(bs.parse_design(to_the_end), path).mle()
    assert same.log_likelihood == pytest.approx(fit.log_likelihood)
    assert any("came back into the study 2 times" in warning for warning in fit.warnings)


def joint_log_likelihood(counts, S, p, r):
    """By the forward algorithm, for one survival, recapture and reporting rate."""
    total = 0.0
    for text, n in counts.items():
        first, alive, lost = text.index("1") // 2, 1.0, 0.0
        for k in range(first, 3):
            if k > first:
                seen = text[2 * k] == "1"
                alive, lost = alive * (p if seen else 1 - p), lost * (not seen)
            if text[2 * k + 1] == "1":
                alive, lost = 0.0, alive * (1 - S) * r
                break
            alive, lost = alive * S, lost + alive * (1 - S) * (1 - r)
        total += n * np.log(alive + lost)
    return total


@pytest.mark.parametrize(("counts", "recaptured"), [(RECOVERIES, False), (JOINT, True)])
def test_a_drafted_design_gives_the_likelihood_of_the_forward_algorithm(
    tmp_path, counts, recaptured
):
    path = inp(tmp_path, counts)
    design = draft_design(path) + "effects: {survival: 1" + ", detection: 1" * recaptured + "}"
    fit = bs.Model(bs.parse_design(design), path).mle()

    def minus(x):
        return -joint_log_likelihood(counts, expit(x[0]), expit(x[1]) * recaptured, expit(x[2]))

    best = optimize.minimize(minus, np.zeros(3), method="BFGS")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert [mle(fit, "S[2]"), mle(fit, "r")] == pytest.approx(expit(best.x[[0, 2]]), abs=1e-3)


def test_the_last_survival_of_a_recovery_study_is_confounded_with_its_rate(tmp_path):
    design = "paths: [1 -> 2 -> 3]\nsites: {'2, 3': {detection: 0}, '1, 2, 3': {recovery: free}}"
    status = bs.Model(bs.parse_design(design), inp(tmp_path, RECOVERIES)).check()
    status = status.set_index("name")["status"]
    assert list(status[["S[1]", "S[2]", "p[1_dead]"]]) == ["estimable"] * 3
    assert list(status[["S[3]", "p[3_dead]"]]) == ["confounded"] * 2


@pytest.mark.parametrize(
    ("design", "counts", "message"),
    [
        ("paths: [1 -> 2 -> 3 -> 4 -> 5 -> 6]", JOINT, "The design has no recoveries"),
        ("paths: [1 -> 2]\nsites: {1: {recovery: r}}", JOINT, "one line of 3 occasions"),
        (
            "paths: [1 -> 2 -> 3]\nsites: {1: {recovery: r}}",
            JOINT,
            "after 2, where the design has no",
        ),
        ("paths: [1 -> 2 -> 3]\nsites: {'1, 2, 3': {recovery: r}}", {"101210": 1}, "Barker"),
        (
            "paths: [1 -> 2 -> 3]\nsites: {'1, 2, 3': {recovery: r}}",
            {"111000": 1},
            "not a live-dead",
        ),
    ],
)
def test_files_that_do_not_suit_the_design_are_refused(tmp_path, design, counts, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Model(bs.parse_design(design), inp(tmp_path, counts))


COLONY = """
paths:
  - R -> A -> B
  - R, A, Sown -> Colony
sites:
  B: {detection: 1}
  Colony: {fate: dead, codes: [ISLAND]}
  Sown: {survival: 0}
metrics: {eaten: "reach(R, Colony)"}
"""
ON_COLONY = {"R A B": 320, "R B": 320, "R A Colony": 20, "R Colony": 60, "R A": 60, "R": 220}


def test_sown_tags_turn_tags_found_on_a_colony_into_predation():
    counts = ON_COLONY | {"Sown Colony": 50, "Sown": 50}
    data = pd.DataFrame(counts.items(), columns=["history", "count"])
    model = bs.Model(bs.parse_design(COLONY), data)
    fit = model.mle()
    # These are the exact expectations for S = 0.8, p = 0.5, and shares of deaths of 0.4 and 0.5.
    expected = {"S[R]": 0.8, "S[A]": 0.8, "p[Colony]": 0.5, "eaten": 0.16}
    expected |= {"psi[R->Colony]": 0.4, "psi[A->Colony]": 0.5, "phi[R->Colony]": 0.08}
    assert [mle(fit, name) for name in expected] == pytest.approx(list(expected.values()), abs=1e-5)
    from_counts = bs.Model(bs.parse_design(COLONY), model.counts().drop(columns="group")).mle()
    assert from_counts.log_likelihood == pytest.approx(fit.log_likelihood)
    unsown = bs.Model(bs.parse_design(COLONY), data.iloc[:-2]).check().set_index("name")["status"]
    assert (unsown["S[A]"], unsown["eaten"]) == ("estimable", "confounded")


def test_a_ptagis_recovery_on_a_colony_is_a_record_there(tmp_path):
    events = [
        ("3DD.0000000001", "Mark", "R", "05/01/2020 08:00:00"),
        ("3DD.0000000001", "Observation", "A", "05/03/2020 08:00:00"),
        ("3DD.0000000001", "Recovery", "ISLAND", "09/20/2020 12:00:00"),
        ("3DD.0000000002", "Mark", "R", "05/01/2020 08:00:00"),
        ("3DD.0000000002", "Recovery", "ISLAND", "09/21/2020 12:00:00"),
        ("3DD.0000000003", "Mark", "R", "05/01/2020 08:00:00"),
        ("3DD.0000000003", "Observation", "B", "05/14/2020 08:00:00"),
    ]
    columns = ["Tag Code", "Event Type Name", "Event Site Code Value", "Event Date Time Value"]
    pd.DataFrame(events, columns=columns).to_csv(tmp_path / "history.csv", index=False)
    model = bs.Model(bs.parse_design(COLONY), tmp_path / "history.csv")
    animals = model.routes.animals
    assert list(animals["history"]) == [("R", "A", "Colony"), ("R", "Colony"), ("R", "B")]
    assert not animals["removed"].any()
    assert model.routes.quality.empty


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("paths: [R -> D -> A]\nsites: {D: {fate: dead}}", "must be a last site"),
        ("paths: [R -> A, R_dead]\nsites: {R: {recovery: r}}", "Rename"),
        (
            "paths: ['R -> A, D']\nsites: {D: {fate: dead}, R: {routing: {D: 0.5}}}",
            "takes the dead",
        ),
        ("paths: [R -> A]\neffects: {recovery: 1}", "No dead animal"),
    ],
)
def test_slips_in_a_design(design, message):
    with pytest.raises(bs.InputError, match=message):
        bs.parse_design(design.replace("[R -> A, R_dead]", "['R -> A, R_dead']"))
