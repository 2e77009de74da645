import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from branchstan.terms.formulas import parse_formula


@pytest.fixture(scope="module")
def fish():
    rng = np.random.default_rng(1)
    n = 400
    return pd.DataFrame(
        {
            "site": rng.choice(["B", "A", "C"], n),
            "length": rng.normal(150, 10, n),
            "flow": rng.normal(1000, 100, n),
            "tag_type": rng.choice(["v7", "v9", "v5"], n),
            "year": rng.choice([2009.0, 2019.0], n),
            "day": rng.uniform(0, 365, n),
            "fork length": rng.normal(90, 5, n),
            "barrier": rng.integers(0, 2, n) * 1.0,
        }
    )


def terms_of(text, frame, weights=None):
    return parse_formula(text).terms(frame, weights)


def least_squares(text, frame, response):
    """Own-scale coefficients by label, and the largest residual."""
    formula = parse_formula(text)
    terms = formula.terms(frame, np.linspace(1, 3, len(frame)))
    base = pd.get_dummies(frame.site).to_numpy(float) if formula.has_site else np.ones((400, 1))
    design = np.hstack([base, *(term.matrix(frame) for term in terms)])
    fitted = np.linalg.lstsq(design, response, rcond=None)[0]
    found, start = {}, base.shape[1]
    for term in terms:
        stop = start + len(term.labels)
        found |= dict(zip(term.labels, term.own_scale(fitted[start:stop]), strict=True))
        start = stop
    return found, np.abs(design @ fitted - response).max()


def raw_column(frame, label):
    column = np.ones(len(frame))
    for part in label.split(":"):
        name, _, level = part.rstrip("]").partition("[")
        if level:
            column = column * (frame[name].astype(str).str.removesuffix(".0") == level)
        else:
            column = column * (frame.length**2 if part == "I(length^2)" else frame[name])
    return column.to_numpy()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("length + tag_type", "length,tag_type[v7],tag_type[v9]"),
        ("length * flow", "length,flow,length:flow"),
        ("length:flow", "length:flow"),
        ("length + I(length^2)", "length,I(length^2)"),
        ("factor(year) * flow", "year[2019],flow,year[2019]:flow"),
        ("C(tag_type, ref='v9')", "tag_type[v5],tag_type[v7]"),
        ("site + site:flow", "site[A]:flow,site[B]:flow,site[C]:flow"),
        ("site:flow", "site[A]:flow,site[B]:flow,site[C]:flow"),
        ("0 + site + flow", "flow"),
        ("factor(year) / flow", "year[2019],year[2009]:flow,year[2019]:flow"),
        ("length * flow - flow:length", "length,flow"),
        ("`fork length` * barrier", "fork length,barrier,fork length:barrier"),
        (
            "(length + flow + barrier)^2",
            "length,flow,barrier,length:flow,length:barrier,flow:barrier",
        ),
    ],
)
def test_coefficients_mean_what_they_do_in_r(fish, text, labels):
    rng = np.random.default_rng(2)
    truth = {label: rng.normal() / raw_column(fish, label).std() for label in labels.split(",")}
    response = 3 + sum(value * raw_column(fish, label) for label, value in truth.items())
    found, residual = least_squares(text, fish, response)
    assert residual < 1e-8
    assert found == pytest.approx(truth, rel=1e-6)


def test_overlapping_columns_are_unit_scale_and_not_collinear(fish):
    (term,) = terms_of("length * flow + I(length^2)", fish)
    columns = term.matrix(fish)
    assert columns.mean(axis=0) == pytest.approx(0, abs=1e-8)
    assert columns.std(axis=0) == pytest.approx(1, abs=0.15)
    assert np.abs(np.corrcoef(columns.T) - np.eye(4)).max() < 0.2


def test_an_indicator_is_centred_but_not_scaled(fish):
    (term,) = terms_of("barrier", fish)
    assert term.matrix(fish)[:, 0] == pytest.approx(fish.barrier - fish.barrier.mean())


def test_an_empty_cell_of_an_interaction_has_no_coefficient(fish):
    frame = fish[~((fish.tag_type == "v9") & (fish.year == 2019))]
    (term,) = terms_of("tag_type * factor(year)", frame)
    assert term.labels[3:] == ("tag_type[v7]:year[2019]",)


def test_weights_stand_for_repeated_rows(fish):
    counts = np.arange(len(fish)) % 3 + 1
    text = "length * tag_type + s(flow) + (length | year)"
    repeated = terms_of(text, fish.loc[fish.index.repeat(counts)])
    for one, other in zip(terms_of(text, fish, counts), repeated, strict=True):
        assert one.matrix(fish) == pytest.approx(other.matrix(fish), abs=1e-8)


def test_new_rows_get_the_columns_of_the_same_old_rows(fish):
    text = "site * length + te(flow, day) + s(day, by=site) + (flow | year) + offset(log(flow))"
    for term in pickle.loads(pickle.dumps(terms_of(text, fish))):
        assert term.matrix(fish.iloc[[7]]) == pytest.approx(term.matrix(fish)[[7]])
        assert term.matrix(fish.iloc[:0]).shape == (0, len(term.labels))


def test_arithmetic_follows_r(fish):
    (term,) = terms_of("offset(-length^2 / 1e3 + 2 * (flow > 1000) + (tag_type == 'v9'))", fish)
    expected = -(fish.length**2) / 1000 + 2 * (fish.flow > 1000) + (fish.tag_type == "v9")
    assert term.kind == "offset"
    assert term.matrix(fish)[:, 0] == pytest.approx(expected)


def test_random_intercepts_and_slopes(fish):
    intercept, slope = terms_of("(length | year)", fish)
    assert (intercept.name, slope.name) == ("(1 | year)", "(length | year)")
    assert intercept.labels == ("year[2009]", "year[2019]")
    assert (intercept.matrix(fish)[:, 1] == (fish.year == 2019)).all()
    own = slope.matrix(fish).sum(axis=1) / slope.own_scale(1.0)
    assert own == pytest.approx(fish.length - fish.length.mean())


def test_an_unseen_group_predicts_zero_and_says_so(fish):
    (term,) = terms_of("(1 | year:site)", fish)
    new = pd.DataFrame({"year": [2030, 2019], "site": "A"})
    assert len(term.labels) == 6
    assert term.matrix(new).sum(axis=1).tolist() == [0, 1]
    assert "year = 2030 is not in the data" in term.outside_range(new)[0]


def test_extrapolation_is_named_once(fish):
    formula = parse_formula("s(flow) + length")
    terms = formula.terms(fish)
    assert formula.outside_range(terms, fish) == ()
    (sentence,) = formula.outside_range(terms, pd.DataFrame({"flow": [5000], "length": [150]}))
    assert sentence.startswith("flow = 5000 lies outside")


@pytest.mark.parametrize(
    "text",
    [
        "s(flow)",
        "s(day, bs='cc', period=365)",
        "s(flow, length)",
        "te(day, flow, length, bs=c('cc', 'ps', 'ps'), period=365, k=c(6, 4, 4))",
    ],
)
def test_splines_are_centred_with_unit_mean_variance_whatever_the_row_order(fish, text):
    columns = terms_of(text, fish)[-1].matrix(fish)
    assert columns.mean(axis=0) == pytest.approx(0, abs=1e-9)
    assert (columns**2).sum(axis=1).mean() == pytest.approx(1)
    assert terms_of(text, fish[::-1])[-1].matrix(fish) == pytest.approx(columns, abs=1e-9)


def test_a_spline_has_the_prior_of_a_second_difference_p_spline(fish):
    line, curve = terms_of("s(flow, k=8)", fish)
    x = ((fish.flow - fish.flow.min()) / np.ptp(fish.flow)).to_numpy()
    basis = BSpline.design_matrix(x, np.arange(-3, 9) / 5, 3).toarray()
    differences = np.diff(np.eye(8), 2, axis=0)
    straight = np.column_stack([np.ones(len(x)), x])
    root = basis @ np.linalg.pinv(differences)
    root -= straight @ np.linalg.lstsq(straight, root, rcond=None)[0]
    expected = root @ root.T
    columns = curve.matrix(fish)
    assert line.labels == ("flow",)
    assert np.abs(columns @ columns.T - expected / np.diag(expected).mean()).max() < 1e-8


def test_a_spline_does_not_depend_on_the_solvers_signs(fish, monkeypatch):
    before = terms_of("te(flow, length)", fish)[-1].matrix(fish)
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: (eigh(a)[0], -eigh(a)[1]))
    assert terms_of("te(flow, length)", fish)[-1].matrix(fish) == pytest.approx(before)


@pytest.mark.parametrize("k", [9, 10])
def test_a_cyclic_spline_joins_up_and_follows_a_wave(fish, k):
    text = f"s(day, bs='cc', period=365, k={k})"
    (term,) = terms_of(text, fish)
    ends = term.matrix(pd.DataFrame({"day": [0.0, 365.0, -1e-6, 10.0, 375.0]}))
    assert ends[[1, 2, 4]] == pytest.approx(ends[[0, 0, 3]], abs=1e-6)
    assert least_squares(text, fish, np.sin(2 * np.pi * fish.day / 365 + 1))[1] < 0.002


def test_a_surface_holds_an_interaction(fish):
    x, y = (fish.flow - 1000) / 100, (fish.length - 150) / 10
    assert least_squares("te(flow, length)", fish, x * y + x**2 * y)[1] < 1e-8
