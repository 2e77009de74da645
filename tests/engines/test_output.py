"""Single files: CSV that a spreadsheet cannot misuse, strict JSON, atomic writes."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from branchstan.base.errors import InputError
from branchstan.base.output import (
    read_own_csv,
    sha256_of,
    staged_directory,
    write_atomically,
    write_csv,
    write_json,
)

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", '=HYPERLINK("x","y")']
LOOKALIKES = ["01", "1e3", "NA", "nan", "True", "-1", " 2 ", "inf", "None", "'quoted", " "]


def cells(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_ordinary_tables_are_ordinary_csv(tmp_path):
    frame = pd.DataFrame(
        {"name": ["phi[A->B]", "Río"], "group": "", "q2.5": [-0.25, np.nan], "n": [-3, 4]}
    )
    write_csv(frame, tmp_path / "t.csv")
    expected = "name,group,q2.5,n\nphi[A->B],,-0.25,-3\nRío,,,4\n"
    assert (tmp_path / "t.csv").read_bytes() == expected.encode()
    pd.testing.assert_frame_equal(read_own_csv(tmp_path / "t.csv"), frame)


@pytest.mark.parametrize("text", FORMULAS)
def test_no_cell_or_heading_starts_a_formula(tmp_path, text):
    write_csv(pd.DataFrame({text: [text]}), tmp_path / "t.csv")
    assert cells(tmp_path / "t.csv") == [["'" + text], ["'" + text]]
    assert read_own_csv(tmp_path / "t.csv").to_dict("list") == {text: [text]}


@pytest.mark.parametrize("text", LOOKALIKES)
def test_text_that_looks_like_something_else_stays_text(tmp_path, text):
    write_csv(pd.DataFrame({"site": [text, text]}), tmp_path / "t.csv")
    assert read_own_csv(tmp_path / "t.csv")["site"].tolist() == [text, text]


TEXT = st.text("01.eE+-=@'\",; \t\r\naN\\é魚#\x02\u2028", max_size=6)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(TEXT, st.floats(), st.integers(-(2**62), 2**62), st.booleans()), min_size=1)
)
def test_any_table_comes_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    frame = pd.DataFrame([("x", 0.1, 0, True), *rows], columns=["text", "real", "whole", "flag"])
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_own_csv(path), frame, check_exact=True)


def test_columns_of_other_kinds(tmp_path):
    frame = pd.DataFrame(
        {
            "mixed": pd.Series([np.int64(-3), np.float64(-0.5), None], dtype=object),
            "nullable": pd.array([1, None, -2], dtype="Int64"),
            "category": pd.Categorical(["=a", None, "b"]),
        }
    )
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == [
        *("mixed,nullable,category", "-3,1,'=a", "-0.5,,", ",-2,b")
    ]


@pytest.mark.parametrize("rows", [[], [""], ["", "a", ""]])
def test_empty_rows_and_tables_keep_their_length(tmp_path, rows):
    write_csv(pd.DataFrame({"to": rows}), tmp_path / "t.csv")
    assert read_own_csv(tmp_path / "t.csv", text=["to"])["to"].tolist() == rows


@pytest.mark.parametrize("content", [None, b"", b"a,b\n\xff\xfe,1\n", b"a,b\n1,2\n1,2,3,4\n"])
def test_a_missing_or_damaged_table_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match="t.csv: .*missing"):
        read_own_csv(tmp_path / "t.csv")


@pytest.mark.parametrize("name", ["t.csv", "tables/t.csv"])
def test_a_runs_table_saved_again_by_a_spreadsheet_is_refused(tmp_path, name):
    with staged_directory(tmp_path) as staging:
        write_csv(pd.DataFrame({"site": ["01"], "p": [0.5]}), staging / name)
        write_json({}, staging / "run.json")
    path = tmp_path / name
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert read_own_csv(path).to_dict("list") == {"site": ["01"], "p": [0.5]}
    path.write_text("site;p\n1;0,5\n")
    with pytest.raises(InputError, match="t.csv: This file has been changed"):
        read_own_csv(path)


def test_json_is_strict_and_plain(tmp_path):
    value = {"a": np.float64("nan"), "b": np.array([1.5, np.inf]), "c": (np.int8(2), Path("é"))}
    write_json(value, tmp_path / "t.json")
    read = json.loads((tmp_path / "t.json").read_bytes(), parse_constant=pytest.fail)
    assert read == {"a": None, "b": [1.5, None], "c": [2, "é"]}


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    write_atomically(tmp_path / "a", b"abc")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "a", "new")
    assert os.listdir(tmp_path) == ["a"]
    # The "abc" test vector of SHA-256.
    assert sha256_of(tmp_path / "a") == sha256_of(b"abc")
    assert sha256_of(b"abc").startswith("ba7816bf8f01cfea414140de5dae2223")
