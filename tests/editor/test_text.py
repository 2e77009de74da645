"""Patching YAML: the result reads as wanted, and all else keeps its characters."""

import copy
import random
import re

import pytest

from branchstan.design.entries import parse_yaml
from branchstan.editor.text.patch import patched, same

STYLES = {
    "usual": """# head
name: Study   # title

paths:
  # upper
  - R -> A   # first
  - A -> B
sites:
  A: {survival: upper, codes: [x, y]}  # pooled
  # between
  B:
    detection: 0.9  # tested
    codes:
      - p  # north
      - q
metrics:
  m: reach(R, B)
# foot
""",
    "unindented": "paths:\n- R -> A # a\n- A -> B\nsites:\n      A:   {x: 1}\n      B:",
    "tabs and arrows": "paths:\n\t- R → A\t# to →\n\t- A\u00a0→ B\nsites:\n\tA: {x: 1}\n",
    "json": '{"paths": ["R -> A", "A -> B"],\n "sites": {"A": {"x": 1}, "B": {}}}\n',
    "flow": "paths: [R -> A, # one\n  A -> B, # two\n  ]\nsites: {A: 1, # three\n  B}\n",
    "blocks": "---\npaths: | # c\n  R -> A\n  A -> B\n\nm:\n  m: >-\n    1 +\n    2\n...\n",
    "anchors": "sites:\n  A: &a {x: 1, y: &v two} # a\n  B: *a # b\n  C: {<<: *a, z: *v}\nk: []\n",
    "decimal comma": "sites:\n  A: {detection: 0,9, survival: s} # c\npaths:  # none yet\n",
    "quoted": "name: 'it''s #1'\npaths:\n  - \"R -> A\"  # q\n",
    "only comments": "# nothing yet\n",
}
TEXTS = [
    "NO",
    "01",
    "1e3",
    "a: b",
    "x #y",
    "[",
    "A, B",
    "*star",
    "é",
    "-",
    "null",
    "'",
    '"',
    "D:{a}",
]


def plain(text):
    return parse_yaml(text, "").plain() or {}


def mutate(value, rng):
    """One random change, somewhere in a mapping or a list."""
    keys = list(value) if isinstance(value, dict) else range(len(value))
    new = rng.choice([rng.choice(TEXTS), rng.sample(TEXTS, 2), {rng.choice(TEXTS): "v"}])
    key, choice = rng.choice(keys) if keys else None, rng.random()
    if key is not None and not isinstance(value[key], str) and choice < 0.6:
        mutate(value[key], rng)
    elif key is None or rng.random() < 0.4:
        if isinstance(value, dict):
            value[rng.choice(TEXTS)] = new
        else:
            value.insert(rng.randint(0, len(value)), new)
    elif rng.random() < 0.5:
        value[key] = new
    else:
        del value[key]


@pytest.mark.parametrize("style", STYLES)
def test_any_change_reads_back_and_keeps_every_comment(style):
    rng, original = random.Random(1), STYLES[style]
    for _ in range(25):
        text = original
        for _ in range(3):
            wanted = copy.deepcopy(plain(text))
            for _ in range(rng.randint(1, 3)):
                mutate(wanted, rng)
            text = patched(text, wanted)
            assert same(plain(text), wanted)
        for comment in re.findall(r"# .*", original):
            assert text.count(comment + "\n") == original.count(comment + "\n"), text


def test_only_the_changed_characters_change():
    text = STYLES["usual"]
    wanted = plain(text)
    wanted["sites"]["A"]["codes"].append("01")
    wanted["sites"]["B"]["detection"] = "lower"
    wanted["paths"].append("B -> NO")
    assert patched(text, wanted) == (
        text.replace("[x, y]", "[x, y, 01]")
        .replace("0.9 ", "lower ")
        .replace("  - A -> B\n", "  - A -> B\n  - B -> NO\n")
    )


def test_changing_an_anchored_value_leaves_its_aliases_their_meaning():
    text = "sites:\n  A: &low {detection: lower}\n  B: *low\n"
    result = patched(text, {"sites": {"A": {"detection": "1"}, "B": {"detection": "lower"}}})
    assert result == "sites:\n  A: &low {detection: 1}\n  B: {detection: lower}\n"
