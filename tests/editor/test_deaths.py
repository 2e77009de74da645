"""Dead recoveries, set and shown in the browser."""

import branchstan as bs


def test_recoveries_are_set_in_the_panel_and_marked_on_the_diagram(open_editor):
    editor = open_editor("paths:\n  - R -> A -> B\n  - R, A -> Colony\n")
    editor.click("Colony")
    editor.choose("Dead animals", "Are found here, as on a colony")
    editor.click("A")
    editor.choose("Dead animals", "May be found in the reach below")
    editor.choose("Reporting rate", "Fix at")
    editor.enter("Reporting rate: value", "0.3")
    assert all("†" in editor.node(name).text_content() for name in ("A", "Colony"))
    assert "p[A_dead]" in editor.read("body")
    editor.choose("Reporting rate", "Estimate")
    editor.tab("Text")
    sites = bs.parse_design(editor.page.locator("textarea").input_value()).sites
    assert sites["A"].deaths == ("Colony", "A_dead")
    assert sites["A_dead"].lines[0].detection is None
