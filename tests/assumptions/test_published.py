"""The tests of assumptions and the model averages against published figures."""

import pandas as pd
import pytest

import branchstan as bs


def model_of(path, **options):
    return bs.Model(bs.parse_design(bs.draft_design(path)), path, **options)


def totals(model, group=""):
    table = model.assumptions()
    rows = table[(table["site"] == "") & (table["group"] == group)]
    return {row.test: (pytest.approx(row.chi2, abs=0.002), row.df) for row in rows.itertuples()}


def test_dippers_as_in_r2ucare(shared):
    path = shared / "recapture" / "gof_dipper" / "dipper.inp"
    by_sex, pooled = model_of(path, by="group"), totals(model_of(path))
    assert totals(by_sex, "2") == {"3.SR": (4.985, 5), "3.Sm": (2.041, 3), "2.CT": (3.250, 4)}
    males = by_sex.assumptions().query("group == '1' and site != ''")
    assert (males["chi2"].sum(), males["df"].sum()) == (pytest.approx(11.062, abs=0.002), 9)
    assert (pooled["3.SR"], pooled["2.CT"]) == ((1.773, 5), (9.463, 4))
    fit = by_sex.mle()
    assert fit.c_hat == pytest.approx(1.016, abs=5e-4)
    assert not [warning for warning in fit.warnings if "(test" in warning]


def test_geese_as_in_r2ucare(shared):
    model = model_of(shared / "recapture" / "gof_geese" / "geese.inp")
    found = totals(model)
    assert (found["3G.SR"], found["WBWA"]) == ((117.753, 12), (472.855, 20))
    assert any("memory" in warning for warning in model.warnings)


def test_shearwaters_draw_warnings(shared):
    path = shared / "recapture" / "history_shearwater" / "calonectris_diomedea.txt"
    data = pd.DataFrame({"ch": path.read_text().replace(" ", "").split()})
    fit = bs.Model(bs.parse_design("paths: [1 -> 2 -> 3 -> 4 -> 5 -> 6 -> 7 -> 8]"), data).mle()
    assert any("transients" in warning for warning in fit.warnings)
    assert any("Detection differs" in warning for warning in fit.warnings)
    assert fit.c_hat == pytest.approx(4.6, abs=0.05)


def test_averages_as_in_rmark(shared):
    path = shared / "recapture" / "averaging_rmark" / "example.txt"
    published = {
        ("sex + weight", "site"): 1393.198,
        ("sex", "site"): 1400.498,
        ("1", "site"): 1407.137,
        ("sex + weight", "1"): 1515.238,
        ("sex", "1"): 1522.122,
        ("1", "1"): 1529.047,
    }
    design = "paths: [1 -> 2 -> 3 -> 4]\neffects: {{survival: '{}', detection: '{}'}}"
    fits = {
        str(key): bs.Model(bs.parse_design(design.format(*key)), path).mle() for key in published
    }
    assert list(bs.compare_fits(fits)["qaicc"]) == pytest.approx(list(published.values()), abs=1e-3)
    average = bs.average_fits(fits, ["p[2]", "p[3]", "p[4]"])
    # RMark's average holds two more models, with a weight of 0.009, that the file cannot give.
    assert list(average["mle"]) == pytest.approx([0.4530413, 0.9102760, 0.7167026], abs=5e-5)
    assert list(average["mle_se"]) == pytest.approx([0.0371006, 0.0179335, 0.0247376], abs=2e-5)
