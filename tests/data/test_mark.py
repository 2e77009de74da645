"""MARK's .inp files and RMark's tables."""

import contextlib

import pytest
from data.helpers import LINE, counts, route
from hypothesis import given, settings
from hypothesis import strategies as st

from branchstan.base.errors import InputError
from branchstan.data.formats.mark import parse_inp
from branchstan.data.routes.routes import REMOVED

QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def test_comments_groups_covariates_and_removals(write):
    text = (
        "/* Two lines;\r\n Group 1=Wild Group 2=Reared */\r\n"
        "/* f1 */ 1101 1 0 9.5;\r\n0110\t0 -1\r\n 8 ; /* f2 */\r\n"
    )
    routes = route(LINE, write("a.inp", text), covariates=["mass"])
    assert routes.animals.to_numpy().tolist() == [
        ["f1", ("R", "A", "C"), 1, False],
        ["f2", ("A", "B"), 1, True],
    ]
    assert routes.covariates.to_numpy().tolist() == [["Wild", 9.5], ["Reared", 8.0]]


def test_groups_that_look_like_covariates_must_be_stated(write):
    path = write("a.txt", "1100 23 41;\n1000 5 7;\n")
    with pytest.raises(InputError, match="line 1: .*--groups 2"):
        route(LINE, path)
    assert route(LINE, path, groups=2).n_animals == 76
    assert route(LINE, path, groups=1).n_animals == 28
    assert set(route(LINE + "data: {groups: [m, f]}", path).covariates["group"]) == {"m", "f"}
    with pytest.raises(InputError, match="does not fit 3 groups"):
        route(LINE, path, groups=3)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("110 1;\n1000 1;", "3 occasions"),
        ("0000 1;", "no release"),
        ("1100 1 1;", "2 numbers"),
        ("1100 1\n1000 1;", "semicolon"),
        ("1100 1", "no semicolon"),
        ("1100 x;", "not a number"),
        ("1100 0.5;", "not a whole number"),
        ("1100;", "no count"),
        ("/* 1100 1;", "never closed"),
        ("1.10 1;", "not sampled at occasion 2"),
        ("1-10 1;", "not a capture history"),
    ],
)
def test_a_bad_record_names_its_line(write, second, message):
    with pytest.raises(InputError, match=f"a.inp, line 3: .*{message}"):
        route(LINE, write("a.inp", f"1100 1;\n0110 1;\n{second}\n"))


def test_dots(write):
    routes = route(LINE, write("a.inp", "1.10 2;\n..11 1;\n1... 3;\n"))
    assert counts(routes) == {
        **{("R", "B"): 2, ("R", REMOVED): 3},
        **{("B", "C"): 1, ("B", ""): 2, ("C", ""): 1},
    }


@pytest.mark.parametrize(
    "design",
    [
        "paths: ['1A -> 2A, 2B -> 3A']",
        "paths: ['A1 -> A2, B2 -> A3']",
        "paths: ['1A -> 2A, Old -> 3A']\nsites: {Old: {codes: [2B]}}",
    ],
)
def test_a_site_is_an_occasion_and_a_letter(write, design):
    routes = route(design, write("ch.txt", "ch freq tag\nABA 2 v7\nA0A 1 v7\nAA0 1 v7\n"))
    assert list(routes.tags_per_node()) == [4, 1, 2, 3]
    assert list(routes.covariates) == ["tag"]
    with pytest.raises(InputError, match="line 2: .*No site stands for 'C' at occasion 2"):
        route(design, write("ch.txt", "ch\nACA\n"))


def test_tables_without_a_header_or_their_leading_zeros(write):
    expected = [("A", "C"), ("R", "A")]
    plain = route(LINE, write("ch.txt", "0101 F\n1100 M\n"))
    assert (list(plain.animals["history"]), list(plain.covariates)) == (expected, ["group"])
    stripped = route(LINE, write("ch.csv", "ch\n101\n1100\n"))
    assert list(stripped.animals["history"]) == expected
    assert "Zeros were put back" in stripped.warnings[0]
    with pytest.raises(InputError, match="--covariates freq"):
        route(LINE, write("ch.txt", "0101 3\n1100 4\n"))
    assert route(LINE, write("ch.txt", "0101 3\n1100 4\n"), covariates=["freq"]).n_animals == 7
    with pytest.raises(InputError, match="3 occasions, but the design has more"):
        route("paths: [1 -> 2 -> 3 -> 4]", write("ch.csv", "ch\n101\n110\n"))


def test_leading_zeros_are_occasions_even_where_sites_are_numbers(write):
    routes = route("paths: [1 -> 2 -> 3]", write("a.inp", "001 5;\n010 2;\n"))
    assert counts(routes) == {("3", ""): 5, ("2", ""): 2}


PIECES = [
    *("/*", "*/", ";", " ", "\n", "\t", "1", "0", "A", ".", "-", ",", "e", "é", "٣", "1e999"),
    *("1010 1;", "11 1 0;", " 2 groups ", "Group 1=a", "9" * 30),
]


@QUICK
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=30))
def test_any_text_gives_records_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        rows = parse_inp(text, "f").occasions().rows
        assert (rows["count"] > 0).all()
        assert rows["history"].map(len).nunique() == 1


RECORD = st.tuples(
    st.text("01AB", min_size=4, max_size=4).filter(lambda text: text.strip("0")),
    st.lists(st.integers(-9, 99).filter(bool), min_size=2, max_size=2),
    st.floats(-1e6, 1e6),
    st.sampled_from([" ", "\t", "\n", " /* a; 1 1 */ ", "/*\n*/"]),
)


@QUICK
@given(st.lists(RECORD, min_size=1, max_size=6))
def test_records_are_read_as_they_were_written(records):
    text = "".join(gap.join([ch, *map(str, n), repr(x), ";"]) for ch, n, x, gap in records)
    read = parse_inp(text, "f").occasions(2)
    found = zip(read.rows.itertuples(), read.covariates["covariate1"], strict=True)
    assert [(row.history, -row.count if row.removed else row.count, x) for row, x in found] == [
        (ch, count, x) for ch, n, x, _ in records for count in n
    ]
