import pandas as pd
import pytest
from data.helpers import route, walks
from drafting.helpers import edges, estimates, prose, run

from branchstan import InputError, draft_design, parse_design

FORK = "paths: ['R -> A1 -> A2, B1 -> G']"


def test_a_mark_draft_fits_its_file_with_no_further_options(write):
    path = write("a.inp", "1.10 23 41 7;\n1.01 5 7 8;\n")
    text = draft_design(path, groups=["m", "f"], covariates=["mass"])
    routes = route(text, path)
    assert (routes.n_animals, list(routes.covariates)) == (76, ["group", "mass"])
    assert parse_design(text).network.nodes["2"].detection == 0


def test_the_hints_in_a_draft_work_once_uncommented(write):
    lines = draft_design(write("a.inp", "1110 2;\n")).splitlines()
    hints = ("# sites", "# metrics", "#   ")
    design = parse_design("\n".join(x[2:] if x.startswith(hints) else x for x in lines))
    assert (design.sites["3"].survival, list(design.metrics)) == ("S", ["overall"])


def test_states_connect_fully_but_a_route_may_skip_an_occasion(write):
    found = edges(write("ch.txt", "ch\nAA0A\nABBA\nA0B0\n"))
    assert found == {"1A 2A", "1A 2B", "2A 4A", "2B 3B", "3B 4A"}


def test_a_parent_child_table_gains_the_nodes_of_a_configuration(write):
    table = write("pc.csv", "child,parent,parent_rkm,child_rkm\nY,X,5.1,5.1.2\nX,R,5,5.1\n")
    assert edges(table) == {"R X", "X Y"}
    nodes = write("c.csv", "site_code,node\nX,X_U\nX,X_D\n")
    of_nodes = write("nodes.csv", "parent,child\nR,X_D\nX_D,X_U\nX_U,Y\n")
    for text in (draft_design(table, site_map=nodes), draft_design(of_nodes)):
        design = parse_design(text)
        assert set(design.edges) == {("R", "X_array"), ("X_array", "Y")}
        assert [line.name for line in design.sites["X_array"].lines] == ["X_D", "X_U"]
    with pytest.raises(InputError, match="line 3: B is a parent of A"):
        draft_design(write("pc.csv", "parent,child\nA,B\nB,A\n"))


def test_fish_that_pass_the_lines_of_a_creek_backwards_count_on_both(write):
    nodes = write(
        "c.csv", "site_code,config_id,antenna_id,node\nCRK,100,1,CRK_D\nCRK,100,2,CRK_U\n"
    )
    text = draft_design(write("pc.csv", "parent,child\nDAM,CRK\n"), site_map=nodes)
    seen = (
        ["CRK_D CRK_U"] * 30 + ["CRK_U CRK_D"] * 10 + ["CRK_D", "CRK_U"] * 5 + [""] * 49 + ["CRK"]
    )
    hits = walks(**{f"t{i}": f"DAM {sites}" for i, sites in enumerate(seen)})
    found = estimates(text, hits)["mle"][["p[CRK_D]", "p[CRK_U]", "S[DAM]"]]
    assert list(found) == pytest.approx([40 / 45, 40 / 45, 45 * 45 / 40 / 100], abs=1e-4)


def test_an_actel_layout(write):
    rows = "".join(f"S{i},{a},Hydrophone\n" for i, a in enumerate(["Up", "A", "B 1", "C", "D"]))
    spatial = write("spatial.csv", f"Station.name,Array,Type\n{rows}RS,A,Release\n")
    assert edges(spatial) == {"RS A", "A B 1", "B 1 C", "C D"}
    chains = write("spatial.txt", "Up -- A -- B_1 -> D\nD <- C <- A\n")
    for source in (spatial, chains, spatial.parent):
        assert edges(source) == {"RS A", "A B 1", "B 1 D", "A C", "C D"}


def test_the_order_of_tags_gives_the_paths_despite_misses_and_strays():
    seen = (
        ["R A B G"] * 20 + ["R A C G"] * 15 + ["R B G", "R G", "R A G"] * 4 + ["R A B C", "R B A"]
    )
    hits = walks(**{f"t{i}": sites for i, sites in enumerate(seen)})
    assert edges(hits) == {"R A", "A B", "A C", "B G", "C G"}
    assert "B -> C (1)" in prose(draft_design(hits))


def test_awkward_names_stay_names():
    names = ["NO", "01", "a: b", "#1", "[x]", "it's", "*y", "Å - Ø", "\U0001f41f\u200d\U0001f41f"]
    table = pd.DataFrame({"parent": names[:-1], "child": names[1:]})
    assert list(parse_design(draft_design(table)).sites) == names


def test_the_commands(write, tmp_path, capsys):
    hits = walks(a="R A1 A2 B1", b="R A1", c="R A1 B1").rename(columns={"tag": "Hex"})
    data, design = write("histories.csv", hits.to_csv(index=False)), tmp_path / "design.yaml"
    named = ("--column", "tag=Hex")
    assert run("init", data, "--out", design, *named) == 0
    design.write_text(FORK)
    assert run("init", data, "--out", design, *named) == 2
    assert design.read_text() == FORK
    out = tmp_path / "out"
    assert run("export", design, data, "--out", out, "--rule", "first", *named) == 0
    assert "a,R A1 A2,1" in (out / "histories.csv").read_text()
    assert "a,on exclusive routes" in (out / "quality.csv").read_text()
    capsys.readouterr()
    assert run("export", design, data, "--out", tmp_path, *named) == 2
    assert "one of its inputs" in capsys.readouterr().err
