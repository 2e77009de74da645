"""Users' text cannot become Stan code, and data reach Stan unchanged."""

import json

import jinja2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.stan import assert_parses

from branchstan.engines import render as rendering
from branchstan.engines.render import comment, render, stan_json
from branchstan.engines.settings import Program
from branchstan.engines.stanli_engine import build

AWKWARD = [
    "*/ parameters { real injected; } /*",
    "A\nparameters { real injected; }",
    "A\rB\x00C\x0cD\u2028E\u202eF\udc80",
    '#include "other.stan"',
    "/ starts and ends *",
    "**// \\",
    "{{ 1 / 0 }} {% raw %}",
    "Río 魚 🐟",
]


@pytest.fixture
def templates(tmp_path, monkeypatch):
    monkeypatch.setattr(rendering, "bundled", lambda _: tmp_path)
    rendering._environment.cache_clear()
    yield tmp_path
    rendering._environment.cache_clear()


@pytest.mark.parametrize("name", AWKWARD)
def test_any_name_stays_inside_its_comment(templates, name):
    (templates / "part.stan").write_text("/* *{{ name | comment }}/ */\n")
    (templates / "main.stan").write_text(
        "// {{ name | comment }}\n{% include 'part.stan' %}\n"
        "parameters { real x; }\nmodel { x ~ normal(0, 1); }\n"
    )
    code = render("main.stan", name=name)
    assert len(code.splitlines()) == 4
    assert build(Program(code, {})).constrained_names == ["x"]
    assert_parses(code)


@settings(derandomize=True, deadline=None, database=None)
@given(st.text("*/\n\r a"))
def test_a_comment_has_no_way_out(text):
    assert not any(end in comment(text) for end in ("*/", "/*", "\n", "\r"))


def test_ordinary_names_are_unchanged():
    assert comment("phi[Río 1->A/B] * 2") == "phi[Río 1->A/B] * 2"


def test_a_name_missing_from_the_context_is_an_error(templates):
    for text in ("{{ absent }}", "{{ absent | comment }}"):
        (templates / f"{len(text)}.stan").write_text(text)
        with pytest.raises(jinja2.UndefinedError):
            render(f"{len(text)}.stan")


def test_data_keep_their_type_shape_and_digits():
    data = {
        "n": np.int32(3),
        "flags": np.array([True, False]),
        "x": np.array([[0.1 + 0.2, 1.0], [np.inf, -np.inf], [np.nan, 1e-320]]),
        "no_rows": np.empty((0, 2)),
        "no_columns": np.empty((2, 0), dtype=int),
    }
    read = json.loads(stan_json(data), parse_constant=pytest.fail)
    assert repr(read) == repr(
        {
            "n": 3,
            "flags": [1, 0],
            "x": [[0.1 + 0.2, 1.0], ["Inf", "-Inf"], ["NaN", 1e-320]],
            "no_rows": [],
            "no_columns": [[], []],
        }
    )
    with pytest.raises(TypeError, match="'site'"):
        stan_json({"site": ["A"]})
