"""The manual's code runs as written, and its links and names are real."""

import re
import shlex
from pathlib import Path

import pytest

import branchstan as bs
from branchstan.base import limits
from branchstan.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def has_code(page):
    return any(language == "python" for language, _, _ in blocks(page))


@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    """A titled block is a file. Commands are run in the tutorial only."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, title, code in blocks(page):
        if title and language != "python":
            Path(title).write_text(code, encoding="utf-8")
        if language == "python" and not title:
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml" and re.search("^paths:", code, re.MULTILINE):
            assert bs.parse_design(code, page.name).edges
        elif language == "sh" and page.name == "tutorial.md":
            for line in code.splitlines():
                with pytest.raises(SystemExit, match="^0$"):
                    main(shlex.split(line)[1:])
    assert len(namespace) > 2


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub("`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_page_lists_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    members = [name for kind in (bs.Model, bs.Fit) for name in dir(kind)]
    assert {name for name in [*bs.__all__, *members] if not name.startswith("_")} <= words


def test_the_limits_page_gives_every_limit():
    page = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
    values = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert [
        value for value in values if not re.search(rf"(?<![\d,]){value:,}(?![\d,])", page)
    ] == []


@pytest.mark.parametrize(
    ("single", "confounded"), [("", None), ("Bay", "overall"), ("Canal", "into_canal")]
)
def test_the_tutorial_is_right_about_what_can_be_estimated(single, confounded):
    design = next(
        code for _, title, code in blocks(ROOT / "docs/tutorial.md") if title == "river.yaml"
    )
    design = design.replace(f"  {single}: {{lines: [{single}1, {single}2]}}\n", "")
    statuses = bs.Model(bs.parse_design(design)).check().set_index("name")["status"]
    assert statuses[confounded] == "confounded" if confounded else set(statuses) == {"estimable"}
