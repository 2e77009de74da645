"""The page in headless Chromium, worked as a user would work it."""

import re
from pathlib import Path

import pytest

import branchstan as bs
from branchstan.editor.server import serving

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

DELTA = Path(__file__).parents[2] / "examples" / "delta"
LINE = "# mine\npaths:\n  - R -> A -> B\n"

# The expected counts of 1,000 animals. 0.8 reach A1, where all are seen; 0.5 and 0.25 of those
# reach A2 and B1 (p = 0.5); half of these reach A3 (p = 0.8), and half of those are seen at A4.
FORK_COUNTS = """from,to,count
R,A1,800
R,,200
A1,A2,200
A1,B1,100
A1,A3,120
A1,A4,15
A1,,365
A2,A3,80
A2,A4,10
A2,,110
B1,A3,40
B1,A4,5
B1,,55
A3,A4,120
A3,,120
A4,,150
"""
WATCH_FOR_PROGRESS = """() => new MutationObserver(
    () => (window.sawProgress ||= Boolean(document.querySelector("progress")))
).observe(document.body, { childList: true, subtree: true })"""


def test_draw_a_fork_with_a_join_then_save_load_fit_and_read(open_editor, design_path, tmp_path):
    editor = open_editor()
    page = editor.page
    assert editor.status("A2") == "confounded"
    editor.node("A2").locator(".halo").hover()
    assert "a site below A2" in editor.read("#tooltip")

    editor.click("A1")
    editor.button("Site")
    editor.click("A2")
    editor.button("Site")
    assert editor.status("A2") == "estimable"
    editor.click("B1")
    editor.drag(editor.middle("B1", ".port circle"), editor.middle("A3"))
    assert editor.status("A3") == "confounded"
    editor.button("Site")
    assert editor.status("A3") == "estimable"

    # An animal missed between the fork and the join may have taken either arm.
    assert (editor.status("A2"), editor.status("B1")) == ("confounded", "confounded")
    assert "confounded" in editor.link("A1", "B1").get_attribute("class")
    editor.click("A2")
    editor.click("B1", modifiers=["Shift"])
    editor.choose("Detection", "Tie")
    editor.enter("Detection: name", "arms")
    assert "estimable" in editor.link("A1", "B1").get_attribute("class")

    editor.button("Metric")
    editor.click("R")
    editor.click("A3")
    editor.button("Save")
    design = bs.read_design(design_path)
    assert set(design.edges) == {
        *(("R", "A1"), ("A1", "A2"), ("A1", "B1"), ("A2", "A3"), ("B1", "A3"), ("A3", "A4"))
    }
    assert design.metrics["R_to_A3"].text == "reach(R, A3)"

    (tmp_path / "counts.csv").write_text(FORK_COUNTS)
    editor.tab("Data")
    editor.load(tmp_path / "counts.csv")
    assert "1,000 animals" in editor.read("#panel")
    assert re.search(r"A1\s+never seen again\s+365", editor.read("[aria-label=Counts]"))

    editor.tab("Fit")
    page.evaluate(WATCH_FOR_PROGRESS)
    editor.button("Fit the model")
    assert page.evaluate("window.sawProgress")
    assert float(editor.read("[data-key=R_to_A3] strong")) == pytest.approx(0.3, abs=0.015)
    assert float(editor.label("A1", "B1").text_content()) == pytest.approx(0.25, abs=0.02)
    assert re.search(r"phi\[A1->B1\].*\s0\.250\n", editor.read("[aria-label=Estimates]"))
    assert editor.node("A4").locator(".value").text_content() == "p ?"

    with page.expect_download(timeout=120_000) as download:
        page.get_by_role("button", name="Download report").click()
    assert "R_to_A3" in Path(download.value.path()).read_text(encoding="utf-8")
    assert [path.name for path in design_path.parent.iterdir()] == ["study.yaml"]

    editor.tab("Design")
    editor.click("A4")
    editor.choose("Detection", "Fix at")
    editor.enter("Detection: value", "0.9")
    assert editor.label("A1", "B1").count() == 0
    editor.button("Undo")
    assert editor.label("A1", "B1").count() == 1


def test_the_keyboard_alone_draws_renames_moves_and_undoes(open_editor, design_path):
    editor = open_editor(LINE)
    editor.page.locator("#diagram").focus()
    editor.press("ArrowRight", "ArrowRight", "ArrowRight", "a", "Enter")
    editor.page.keyboard.type("01")
    editor.press("Enter", "ArrowLeft", "ArrowLeft", "c", "ArrowRight", "ArrowRight")
    editor.press("Enter", "Control+s")
    drawn = (
        "# mine\npaths:\n  - R -> A -> B -> 01\n  - A -> 01\nsites:\n  01: {lines: [01a, 01b]}\n"
    )
    assert design_path.read_text() == drawn

    before = editor.middle("01")
    editor.press("Shift+ArrowDown")
    assert editor.middle("01")[1] > before[1] + 10
    editor.press("t", "Delete")
    assert editor.names() == ["R", "A", "B"]
    editor.press("Control+z", "Control+s")
    assert design_path.read_text() == drawn
    editor.press("Control+y")
    assert editor.names() == ["R", "A", "B"]


def test_half_drawn_states_say_what_they_lack(open_editor, design_path):
    editor = open_editor(LINE)
    editor.page.mouse.dblclick(500, 640)
    editor.wait()
    assert editor.middle("A1") == pytest.approx((500, 640), abs=25)
    assert editor.node("A1").locator(".value").text_content() == "unfinished"
    assert editor.status("A") == "estimable"
    editor.button("Save")
    assert "A1 is not connected yet" in editor.read("#message")

    editor.drag(editor.middle("A1"), (700, 640))
    assert editor.middle("A1") == pytest.approx((700, 640), abs=25)
    for start, end in (("B", "A1"), ("A1", "A")):
        editor.button("Connect")
        editor.click(start)
        editor.click(end)
    assert "loop: A → B → A1 → A" in editor.read("#message")
    assert editor.status("B") == "estimable"

    editor.label("B", "A1").click()
    editor.button("Junction")
    editor.button("Save")
    assert bs.read_design(design_path).links[-2:] == (("B", "J1"), ("J1", "A1"))


def test_a_bad_value_is_refused_and_a_good_one_is_saved_as_typed(open_editor, design_path):
    editor = open_editor("paths:\n  - R -> A, B\n  - A -> C\n")
    editor.click("R")
    editor.choose("Route shares", "Fix at")
    editor.enter("to A", "1.5")
    assert "not a probability" in editor.read("#message")
    editor.page.get_by_label("to A", exact=True).fill("0.25")
    editor.press("Control+s")
    assert bs.read_design(design_path).sites["R"].fixed_routes == {"A": 0.25}


def test_the_text_drives_the_diagram_and_the_model(open_editor):
    editor = open_editor(LINE)
    editor.tab("Text")
    editor.page.fill("#source", LINE + "  - B -> [C\nsites: [")
    editor.wait()
    assert "not valid YAML" in editor.read("#problem")
    assert editor.status("A") == ""
    editor.page.fill("#source", LINE + "  - B -> C\n")
    editor.wait()
    assert (editor.read("#problem"), editor.status("B")) == ("", "estimable")
    editor.tab("Model")
    model = bs.Model(bs.parse_design(LINE + "  - B -> C\n", "study.yaml"))
    assert editor.page.locator("#panel pre").all_text_contents() == [
        model.likelihood(),
        model.stan_code(),
    ]


def test_names_stay_text(open_editor):
    name = "<img src=x onerror=alert(1)>"
    editor = open_editor(f"name: <script>alert(1)</script>\npaths: [R -> __proto__ -> {name}]\n")
    editor.click(name)
    assert f"Detection at {name}" in editor.read("#panel")
    for tab in ("Plan", "Model", "Text"):
        editor.tab(tab)
        assert editor.page.locator("main img, body script").count() == 0
    assert editor.names() == ["R", "__proto__", name]


def test_a_change_on_disk_is_followed_or_asked_about(open_editor, design_path):
    editor = open_editor(LINE)
    design_path.write_text(LINE.replace("B", "C"))
    editor.page.evaluate("dispatchEvent(new Event('focus'))")
    editor.wait()
    assert editor.names() == ["R", "A", "C"]

    editor.click("C")
    editor.press("s")
    design_path.write_text(LINE)
    editor.button("Save")
    editor.button("Cancel")
    assert design_path.read_text() == LINE
    editor.button("Save")
    editor.button("Overwrite it")
    editor.page.get_by_text("Saved study.yaml").wait_for()
    assert design_path.read_text() == LINE.replace("B", "C -> A1")


def test_planning_answers_follow_the_assumed_values(open_editor, tmp_path):
    editor = open_editor("paths: [R -> A]\nsites: {A: {detection: 1}}\n")
    editor.tab("Plan")
    assert "placeholder" in editor.read("#panel")
    (tmp_path / "truth.csv").write_text("name,truth\nphi[R->A],0.8\n")
    editor.load(tmp_path / "truth.csv", "truth")
    editor.enter("Animals released", "400")
    editor.enter("Target standard error", "0.01")
    editor.enter("Second group’s S[R]", "0.7")
    assert editor.page.locator(".card strong").all_inner_texts() == ["± 0.020", "1,600", "63%"]
    assert editor.label("R", "A").text_content() == "±0.020"
    assert "placeholder" not in editor.read("#panel")


def test_without_a_file_a_design_is_drafted_from_data_and_downloaded(open_editor):
    with serving(None) as server:
        editor = open_editor(url=server.url)
        editor.tab("Data")
        editor.load(DELTA / "delta_histories.csv")
        assert "delta_histories.csv, line" in editor.read("#panel")
        editor.button("Draw a design from these data")
        assert "1,895 animals" in editor.read("#panel")
        with editor.page.expect_download() as download:
            editor.button("Download design")
        assert "D2" in bs.read_design(download.value.path()).sites


def test_without_its_token_the_page_says_so(open_editor, server):
    editor = open_editor(LINE, server.url.partition("?")[0])
    assert "with its token" in editor.read("#problem")
    assert editor.names() == []
