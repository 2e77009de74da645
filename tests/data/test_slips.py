"""Slips in codes, dates, clocks and cells are named where they are. The study is simulated."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.helpers import LINE, assert_balanced, route

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.cli.console import print_summary
from branchstan.cli.main import commands
from branchstan.data.formats.daily import read_daily
from branchstan.data.tables.spellings import code_twins

DAY = pd.Timedelta(days=1)


def _study():
    rng, start = np.random.default_rng(1), pd.Timestamp("2021-04-14 08:00")
    tags = [(f"{i + 1:04d}", "R", start + i % 5 * DAY) for i in range(150)]
    hits = []
    for tag, _, time in tags:
        for site in "ABC"[: rng.choice(4, p=[0.1, 0.1, 0.1, 0.7])]:
            time = (time + rng.lognormal(0, 0.3) * DAY).floor("s")
            hits += [(tag, site, time)] * (rng.random() < 0.9)
    return (pd.DataFrame(rows, columns=["tag", "site", "time"]) for rows in (tags, hits))


TAGS, HITS = _study()
SOUND = route(LINE, HITS, tags=TAGS)


def moved(frame, days, rows=True):
    return frame.assign(time=frame["time"] + days * rows * DAY)


def unpadded(frame):
    return frame.assign(tag=frame["tag"].str.lstrip("0"))


def said(hits, tags=TAGS, **rules):
    return " ".join(route(LINE, hits, rules, tags=tags).warnings)


def test_a_sound_study_draws_no_word():
    assert SOUND.warnings == ()


@pytest.mark.parametrize(
    "one, other", [("007", "7"), ("7.0", "7"), ("ab", "AB"), ("3D9.000000000A", "985.000000000010")]
)
def test_spellings_of_one_code(one, other):
    assert code_twins([one, "70", "0", other]) == [[0, 3]]
    assert code_twins([one, "70", "0"]) == []


def test_leading_zeros_make_no_second_animal():
    with pytest.raises(InputError, match="line 152: '1' .* leading zeros from '0001' on line 2"):
        said(HITS, pd.concat([TAGS, unpadded(TAGS[:5])]))
    twice = pd.concat([TAGS, unpadded(moved(TAGS, 365))])
    reused = route(LINE, pd.concat([HITS, moved(HITS, 365)]), tags=twice)
    assert reused.counts()["count"].tolist() == (2 * SOUND.counts()["count"]).tolist()
    assert route(LINE, pd.concat([TAGS, unpadded(HITS)])).counts().equals(SOUND.counts())


def test_records_long_before_release_blame_the_clock_or_the_batch():
    reset = moved(HITS, -7770, HITS["site"] == "C")
    words = said(reset)
    assert f"line {np.argmax(HITS['site'] == 'C') + 2}: " in words
    assert "at C were dropped, being about 21 years" in words and "clock_offset" in words
    assert "dropped" not in said(reset, start="2021-01-01")
    routes = route(LINE, HITS, tags=moved(TAGS, 30, TAGS.index % 5 == 0))
    assert "released on 2021-05-14 were dropped, being about 28 days" in routes.warnings[0]
    with pytest.warns(bs.BranchstanWarning):
        fit = bs.Model(bs.parse_design(LINE), routes).mle()
    assert "silent" not in " ".join(fit.warnings)


def test_codes_used_again_without_a_release_but_not_returning_adults():
    both = pd.concat([HITS, moved(HITS, 365)])
    assert "begin their journey again, about 363 days" in said(both)
    assert "again" not in said(both, end="2021-12-31")
    adults = moved(HITS, 700).assign(site=HITS["site"].map({"A": "C", "B": "B", "C": "A"}))
    words = said(pd.concat([HITS, adults]))
    assert "again" not in words and "clock" not in words


def test_one_wrong_clock_is_told_from_turning_back():
    words = said(moved(HITS, 10, HITS["site"] == "A"))
    assert "nearly all at A" in words and "about 10 days ahead" in words
    back = moved(HITS[HITS["site"] == "C"], 1).assign(site="B")
    words = said(pd.concat([HITS, back]))
    assert "two_way" in words and "clock" not in words


def test_zeros_and_words_in_a_daily_series():
    days, level = pd.date_range("2021-04-01", periods=60), np.linspace(60, 140, 60)
    stopped = np.where(np.arange(60) // 6 == 1, 0, level)
    daily = read_daily(pd.DataFrame({"date": days, "flow": stopped, "spill": stopped}))
    [warning] = daily.account.warnings
    assert "line 8: 0 in column 'flow'" in warning
    assert not read_daily(pd.DataFrame({"date": days, "rain": level - 60})).account.warnings
    with pytest.raises(InputError, match="line 3: 'Ice' is not a number"):
        read_daily(pd.DataFrame({"date": days, "flow": [61, "Ice", *level[2:]]})).known("flow")


def test_a_missing_covariate_is_blamed_on_its_own_line(tmp_path):
    design, path = LINE + "effects: {survival: site + x}", tmp_path / "tags.csv"
    # The first tag is released before the study starts, so its empty cell does no harm.
    early = moved(TAGS, -30, TAGS.index == 0)
    early.assign(x=np.where(TAGS.index.isin([0, 4]), np.nan, TAGS.index)).to_csv(path, index=False)
    routes = route(design, HITS, {"start": "2021-04-01"}, tags=path)
    with pytest.raises(InputError, match="tags.csv, line 6: 'x' is missing"):
        bs.Model(bs.parse_design(design), routes)
    for usual in (TAGS.index + 50, "wild"):
        coded = TAGS.assign(x=usual).astype({"x": object})
        coded.loc[4, "x"] = -9999
        with pytest.raises(InputError, match="line 6: -9999 in column 'x'") as caught:
            route(design, HITS, tags=coded)
        assert "empty" not in caught.value.mend


@pytest.mark.parametrize(
    "text",
    [
        "tag,R,A\na,1,1\nb,1,0\nc,1,0\nTotal,3,1\n",
        "tag,R,A\na,1,1\nb,1,0\nc,1,0\n,3,1\n",
        "from,to,count\nR,A,50\nR,,20\nA,,50\nR,Total,70\n",
    ],
)
def test_a_line_of_totals(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match="line 5: .*Delete that line of totals"):
        route("paths: [R -> A]", tmp_path / "t.csv")


def test_every_sheet_of_detections_is_read(tmp_path):
    path = tmp_path / "w.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, part in {"first": HITS[:99], "tags": TAGS, "second": HITS[99:]}.items():
            part.to_excel(book, sheet_name=name, index=False)
    routes = route(LINE, path, tags=TAGS)
    assert routes.counts().equals(SOUND.counts())
    assert_balanced(routes.account)
    assert len(bs.read_data(path, sheet="first").hits) == 99


@pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")
def test_years_stay_whole_and_criteria_keep_their_decimals(tmp_path, capsys):
    design = LINE + "sites: {C: {detection: 0.9}}\neffects: {survival: site + year}"
    routes = route(design, HITS, tags=TAGS.assign(year=2020 + TAGS.index % 3))
    bs.Model(bs.parse_design(design), routes).mle().save(tmp_path / "fit")
    (tmp_path / "new.csv").write_text("year\n2021\n")
    fit, new, out = (str(tmp_path / name) for name in ("fit", "new.csv", "out.csv"))
    assert (
        " 2021 " in CliRunner().invoke(commands, ["predict", fit, new, "S[R]", "--out", out]).output
    )
    assert ",2021," in (tmp_path / "out.csv").read_text()
    print_summary(pd.DataFrame({"log_likelihood": [-1630.125], "aic": [3294.25]}))
    assert capsys.readouterr().out.split()[-2:] == ["-1630.125", "3294.250"]
