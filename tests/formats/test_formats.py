"""Files that users stored with each format version open whole. Never regenerate these fixtures."""

from pathlib import Path

import pandas as pd
import pytest

import branchstan as bs
from branchstan.base.output import read_own_csv
from branchstan.terms.linear import Linear

VERSION_1 = Path(__file__).with_name("version1")


def test_the_design_means_what_it_did():
    design = bs.read_design(VERSION_1 / "design.yaml")
    saved = bs.load_fit(VERSION_1 / "routes")
    assert design.text == saved.design.text
    assert len(design.edges) == 10
    assert design.network.candidates("rx2") == ("01",)
    assert list(design.metrics) == ["overall", "benefit"]


def require_saved_numbers(folder):
    """A loaded fit works its summary out from the stored draws and optimum."""
    saved, fit = read_own_csv(folder / "summary.csv"), bs.load_fit(folder)
    found = saved[["name", "group"]].merge(fit.summary(), how="left")
    # Ranks among 30 draws can change with the last bit of a number, and with them these two.
    compared = saved.columns.drop(["ess_bulk", "r_hat"])
    options = {"check_dtype": False, "rtol": 1e-4, "atol": 1e-7}
    pd.testing.assert_frame_equal(found[compared], saved[compared], **options)
    return fit


@pytest.mark.parametrize("family", ["routes", "timed", "hazards", "movement", "abundance"])
def test_a_saved_fit_gives_the_numbers_that_were_saved(family, tmp_path):
    require_saved_numbers(VERSION_1 / family).save(tmp_path)
    assert "This part is missing" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("family", ["routes", "timed", "hazards", "movement", "abundance"])
def test_a_fit_of_version_2_gives_the_numbers_that_were_saved(family):
    require_saved_numbers(VERSION_1.with_name("version2") / family)


@pytest.mark.parametrize("family", ["timed", "hazards", "movement"])
def test_a_broken_predictor_is_noticed(family, monkeypatch):
    sound = Linear.distinct
    monkeypatch.setattr(Linear, "distinct", lambda self, values: sound(self, values) + 0.01)
    with pytest.raises(AssertionError, match="are different"):
        require_saved_numbers(VERSION_1 / family)


def test_a_saved_fit_still_answers_new_questions():
    fit = bs.load_fit(VERSION_1 / "routes")
    saved = fit.summary().query("name == 'overall'")
    assert list(fit.metric("2 * overall")["mean"]) == pytest.approx(list(2 * saved["mean"]))
    assert fit.routes.n_animals == 160
