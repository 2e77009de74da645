import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from scipy.special import expit

import branchstan as bs

SEEN = "paths: [R -> A]\nsites: {A: {detection: 1}}\n"


def binomial(cells, chance, size=400):
    """Histories whose counts are as near as can be to their expectations."""
    alive = np.round(size * np.asarray(chance)).astype(int)
    parts = [
        cells.assign(history="R A", count=alive),
        cells.assign(history="R", count=size - alive),
    ]
    return pd.concat(parts)[["history", "count", *cells]]


def grid(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def test_a_curve_follows_the_truth_with_a_line_and_a_rug_for_each_level(fit_of, texts_of):
    cells = grid(flow=[10.0, 20, 30, 50], origin=["_wild", "hatchery"])
    truth = expit(0.05 * (cells["flow"] - 30) + (cells["origin"] == "_wild"))
    fit = fit_of(SEEN + "effects: {survival: flow + origin}", binomial(cells, truth))
    figure = fit.plot("effects", covariate="flow")
    wild, rug, hatchery, _ = figure.axes[0].lines
    for line, shift in ((wild, 1), (hatchery, 0)):
        x, y = line.get_data()
        assert (x[0], x[-1]) == (10, 50)
        assert y == pytest.approx(expit(0.05 * (x - 30) + shift), abs=0.003)
    assert list(rug.get_xdata()) == [10, 20, 30, 50]
    assert {"origin = _wild", "estimable"} <= set(texts_of(figure))

    figure = fit.plot("effects", covariate="origin", names="1 - S[R]")
    expected = 1 - expit(0.05 * (27.5 - 30) + np.array([1, 0]))
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(expected, abs=0.003)
    assert any("flow = 27.5" in text for text in texts_of(figure))
    with pytest.raises(bs.InputError, match="Did you mean 'flow'"):
        fit.plot("effects", covariate="flwo")


def test_a_surface_has_contours_that_span_the_truth(fit_of, page_of):
    cells = grid(flow=np.linspace(0, 1, 6), heat=np.linspace(0, 1, 6))
    truth = expit(3 * cells["flow"] * cells["heat"] - 1.5)
    fit = fit_of(SEEN + "effects: {survival: 'te(flow, heat)'}", binomial(cells, truth), "nuts")
    contours = fit.plot("effects", covariate=["flow", "heat"]).axes[0].findobj(ContourSet)[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((truth.min(), truth.max()), abs=0.06)
    assert "Width of its 95% interval" in page_of(fit).texts


def test_a_site_covariate_is_shown_against_each_site(fit_of):
    design = """
    paths: [R -> A -> B -> C]
    sites:
      R: {covariates: {km: 5}}
      A: {detection: 1, covariates: {km: 20}}
      B: {detection: 1, covariates: {km: 35}}
      C: {detection: 1}
    effects: {survival: km}
    """
    fit = fit_of(design, {"R": 200, "R A": 400, "R A B": 320, "R A B C": 80})
    x, y = fit.plot("effects").axes[0].lines[0].get_data()
    assert dict(zip(x, y, strict=True)) == pytest.approx({5: 0.8, 20: 0.5, 35: 0.2}, abs=1e-4)


def test_a_confounded_curve_has_no_band(fit_of, texts_of):
    design = "paths: [R -> H -> A]\nsites: {H: {detection: 0}, A: {detection: 1}}\n"
    cells = grid(flow=[1.0, 2, 3])
    fit = fit_of(
        design + "effects: {survival: {R: flow}}", binomial(cells, [0.4, 0.5, 0.6]), "nuts"
    )
    figure = fit.plot("effects")
    assert "confounded" in texts_of(figure)
    assert not any(path.vertices.size for c in figure.axes[0].collections for path in c.get_paths())


@pytest.mark.parametrize(
    ("effects", "method"),
    [
        ("{survival: 'site + flow * origin', detection: origin}", "mle"),
        ("{routing: {A: 'factor(year) + I(flow > 2)'}}", "mle"),
        ("{survival: 's(flow, k=4) + (1 | year)'}", "mle"),
        ("{survival: 's(flow, k=4) + (1 | year)'}", "both"),
        ("{survival: 'offset(log(flow))'}", "mle"),
    ],
)
def test_the_report_shows_any_formula_with_groups(fit_of, page_of, effects, method):
    design = f"paths: ['R -> A -> B, C']\nmetrics: {{m: 'reach(R, A)'}}\neffects: {effects}"
    cells = grid(
        history=["R", "R A", "R A B", "R A C", "R B", "R C"],
        flow=[1.0, 2, 3, 4, 5],
        origin=["w", "h"],
        year=[2020, 2021, 2022],
        tag_type=["x", "y"],
    )
    cells.insert(1, "count", np.random.default_rng(0).integers(1, 4, len(cells)))
    read = page_of(fit_of(design, cells, method, by="tag_type"))
    assert "Formulas" in read.texts
    assert ("flow" in read.texts) == ("offset" not in effects)
