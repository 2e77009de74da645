"""What every fit must do, whatever its family."""

import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.families import NAMES, SAMPLER, fitted

import branchstan as bs
from branchstan.api.registry import FAMILY_NAMES, family_class, presentation
from branchstan.base import arviz_bridge
from branchstan.base.errors import InputError
from branchstan.cli.main import main
from branchstan.fit.family import FEATURES, Unsupported
from branchstan.fit.rows import PROBABILITY

MANUAL = Path(__file__).parents[2] / "docs" / "families.md"


@pytest.fixture(scope="module", params=NAMES)
def fit(request):
    return fitted(request.param)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The report's part")
        fit.save(folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def status_of(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code


def first_row(fit):
    return fit._analysis.headline[0]


def test_every_family_is_held_to_the_contract():
    assert NAMES == FAMILY_NAMES


def test_the_members_of_every_fit(fit):
    summary, name = fit.summary(), first_row(fit)
    assert list(fit.status()["name"]) == list(summary["name"])
    mean = summary.set_index("name").at[name, "mean"]
    assert fit.metric(name)["mean"].item() == pytest.approx(mean)
    assert fit.draws(name).shape == (2, 100)
    assert fit.draws(name).mean() == pytest.approx(mean)
    assert fit.diagnostics.total_draws == 200
    assert all(isinstance(sentence, str) for sentence in (*fit.warnings, *fit.notes))
    assert fit.to_arviz().posterior.sizes["draw"] == 100
    assert any("x" in line for line in fit._analysis.family.formulas())
    assert isinstance(fit.plot("estimates"), Figure)


def test_limits_hold_their_estimates_and_probabilities_stay_within_bounds(fit):
    summary = fit.summary()
    for columns in (["q2.5", "q50", "q97.5"], ["mle_low", "mle", "mle_high"]):
        assert (np.diff(summary[columns].dropna()) >= -1e-9).all()
    chances = summary[[within == PROBABILITY for within in fit._analysis.rows.ranges]]
    numbers = chances[["mean", "q2.5", "q97.5", "mle", "mle_low", "mle_high"]].to_numpy()
    assert len(chances) and np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= 1 + 1e-12


def _predicts(fit):
    table = fit.predict({"x": [0, 1]})
    first = table[table["name"] == table["name"][0]]
    return list(first["x"]) == [0, 1] and first["q50"].nunique() == 2


def _profiles(fit):
    row = fit.profile(first_row(fit)).metric(first_row(fit)).iloc[0]
    return row["mle_low"] < row["mle"] < row["mle_high"]


def _widens(fit):
    wide = bs.Model._of(fit._analysis.family).fit(c_hat=4, **SAMPLER)
    before, after = (one.metric(first_row(fit)).iloc[0] for one in (fit, wide))
    return (
        after["mle_se"] == pytest.approx(2 * before["mle_se"]) and after["sd"] > 1.3 * before["sd"]
    )


def _unbounded(fit):
    return bs.Model._of(fit._analysis.family).fit(unbounded=True, **SAMPLER)


WORKS = {
    "mle": lambda fit: fit.aic == pytest.approx(2 * (fit.n_parameters - fit.log_likelihood)),
    "profile": _profiles,
    "c_hat": _widens,
    "design": lambda fit: 500 < fit.escapement(1000).set_index("name").at["N[A]", "q50"] < 1000,
    "predict": _predicts,
    "loo": lambda fit: 0 < fit.loo().p_loo < 15,
    "goodness_of_fit": lambda fit: fit.goodness_of_fit().p_value > 0.01,
    "prior_draws": lambda fit: fit.prior_influence()["narrowing"].max() > 0.5,
    "likelihood_text": lambda fit: "R" in bs.Model._of(fit._analysis.family).likelihood(),
    "readable": lambda fit: "at_R" in bs.Model._of(fit._analysis.family).stan_code(readable=True),
    "unbounded": lambda fit: _unbounded(fit).aic <= fit.aic + 1e-6,
}


@pytest.mark.parametrize("feature", WORKS)
def test_a_feature_works_or_is_refused_in_one_sentence(fit, feature):
    family = fit._analysis.family
    if feature in family.supports:
        assert WORKS[feature](fit)
    else:
        sentence = f"{family.noun} cannot {FEATURES[feature]}."
        with pytest.raises(Unsupported, match=re.escape(sentence)):
            WORKS[feature](fit)


def test_the_manual_says_what_each_family_supports():
    rows = re.findall(r"^\| .*<!-- (\w+) --> \|(.*)\|$", MANUAL.read_text("utf-8"), re.MULTILINE)
    said = {key: [cell.strip() != "no" for cell in cells.split("|")] for key, cells in rows}
    assert said == {key: [key in family_class(n).supports for n in NAMES] for key in FEATURES}


def test_the_units_likelihoods_add_up_to_the_whole(fit):
    family = fit._analysis.family
    if not {"loo", "mle"} <= family.supports:
        pytest.skip("there is no maximum to check against")
    each = family.pointwise()
    logs = each.log_likelihood(fit._analysis.optimum.theta[:, None])[each.kind, 0]
    assert each.units["count"].to_numpy() @ logs == pytest.approx(fit.log_likelihood, abs=1e-5)


def test_arviz_can_cross_validate_compare_and_plot(fit):
    if not {"loo", "goodness_of_fit"} <= fit._analysis.family.supports:
        pytest.skip("the family has no pointwise likelihood")
    az, data = arviz_bridge._arviz(), fit.to_arviz(full=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        score = az.loo(data)
        assert len(az.compare({"a": data, "b": data})) == 2
        if arviz_bridge._is_legacy():
            az.plot_ppc(data, num_pp_samples=3)
        else:
            az.plot_ppc_dist(data, kind="ecdf", num_samples=3)
    elpd = score.elpd_loo if arviz_bridge._is_legacy() else score.elpd
    assert elpd == pytest.approx(fit.loo().elpd, abs=0.5)
    observed, simulated = data.observed_data["count"], data.posterior_predictive["count"]
    assert float(simulated.sum("cell").mean()) == pytest.approx(float(observed.sum()), rel=0.02)
    if "prior_draws" in fit._analysis.family.supports:
        assert set(data.prior) == set(data.posterior)
        assert data.prior_predictive["count"].sizes["cell"] == observed.size


def test_loading_gives_the_same_numbers_and_optimises_nothing(fit, saved, monkeypatch):
    def searched(*arguments, **options):
        raise AssertionError("loading searched for a maximum")

    monkeypatch.setattr(type(fit._analysis.family), "optimise", searched)
    monkeypatch.setattr("branchstan.families.continuous.laplace.Surface.__init__", searched)
    loaded = bs.load_fit(saved)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), rtol=1e-6)
    assert loaded.warnings == fit.warnings
    assert loaded.metric(first_row(fit))["mean"].notna().all()


def test_the_commands_on_a_saved_fit(fit, saved, copy, tmp_path):
    supports, cases = fit._analysis.family.supports, tmp_path / "cases.csv"
    cases.write_text("x\n0\n1\n")
    assert status_of("metric", saved, first_row(fit)) == 0
    assert status_of("compare", saved, copy, "--out", tmp_path / "table.csv") == 0
    assert ("elpd" in pd.read_csv(tmp_path / "table.csv")) == ("loo" in supports)
    assert status_of("predict", saved, cases) == 2 * ("predict" not in supports)
    assert status_of("escapement", saved, "--total", 100) == 2 * ("design" not in supports)
    cases.write_text("x\nmany\n")
    assert status_of("predict", saved, cases) == 2


def test_any_changed_file_is_refused_by_name(copy):
    for path in copy.iterdir():
        original = path.read_bytes()
        path.write_bytes(original.replace(b"0", b"1") + b" ")
        with pytest.raises(InputError, match=re.escape(path.name)):
            bs.load_fit(copy)
        path.write_bytes(original)


def test_a_missing_input_is_named(copy):
    for path in [*copy.glob("fitted_*"), *copy.glob("*.nc"), *copy.glob("*.npz")]:
        path.rename(copy / "aside")
        with pytest.raises(InputError, match=f"{path.name}.*missing"):
            bs.load_fit(copy)
        (copy / "aside").rename(path)


def test_line_ends_missing_tables_and_strangers_do_no_harm(fit, copy):
    for name in ("summary.csv", "report.html"):
        (copy / name).unlink()
    for path in (path for path in copy.iterdir() if path.suffix not in (".nc", ".npz")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    for name in ("fitted_tag_life.csv", "fitted_daily.csv"):
        (copy / name).write_text("of,another\nrun,altogether\n")
    pd.testing.assert_frame_equal(bs.load_fit(copy).summary(), fit.summary(), rtol=1e-6)


def test_a_damaged_record_without_its_hash_is_no_traceback(copy):
    record = json.loads((copy / "run.json").read_bytes())
    del record["sha256"], record["sampler"]["seed"]
    (copy / "run.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match="run.json.*damaged"):
        bs.load_fit(copy)


@pytest.mark.parametrize("name", ["hazards", "abundance"])
def test_each_figure_of_a_familys_own(name):
    lacking = {"seasons", "surface"}  # these need hazards that change with time
    for figure in presentation(name).figures:
        if figure in lacking:
            with pytest.raises(InputError, match="has nothing for the figure"):
                fitted(name).plot(figure)
        else:
            assert isinstance(fitted(name).plot(figure), Figure)
