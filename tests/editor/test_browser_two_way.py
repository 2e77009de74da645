"""A route drawn back, in headless Chromium."""

import branchstan as bs


def test_a_route_back_runs_beside_the_route_there(open_editor, design_path):
    editor = open_editor("paths:\n  - R -> A -> B -> C -> D\n  - A -> T\n")
    editor.choose("Animals move", "Both ways: routes may form loops")
    for start, end in ("BA", "CB"):
        editor.button("Connect")
        editor.click(start)
        editor.click(end)
    there, back = (editor.link(*ends).locator(".line").bounding_box() for ends in ("BC", "CB"))
    assert abs(there["y"] - back["y"]) > 10
    editor.button("Save")
    assert bs.read_design(design_path).network.loops == (("A", "B", "C"),)
