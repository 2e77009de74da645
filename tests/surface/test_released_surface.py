"""Whatever a release offered is still offered. Never edit the lists beside this file."""

import json
from pathlib import Path

import pytest
from support.surface import command_surface, python_surface

from branchstan.cli.main import commands

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
# Defaults that are spelt another way now, and mean what they did.
SAME = {("group", "''"): "None"}
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks_in_call(then, now):
    """Why a call that suited the old arguments may not suit the new."""
    by_name = {argument[0]: (position, *argument[1:]) for position, argument in enumerate(now)}
    for position, (name, kind, default) in enumerate(then):
        if kind in VARIADIC:
            if kind not in [argument[1] for argument in now]:
                yield f"no longer takes {kind}"
        elif kind == "POSITIONAL_ONLY":
            if position >= len(now) or not now[position][1].startswith("POSITIONAL"):
                yield f"lost its argument {position + 1}"
        elif name not in by_name:
            yield f"lost {name}"
        elif kind != "KEYWORD_ONLY" and by_name[name][:2] != (position, kind):
            yield f"moved {name}"
        elif default is not None and by_name[name][2] not in (default, SAME.get((name, default))):
            yield f"changed the default of {name}"
    known = {argument[0] for argument in then}
    for name, kind, default in now:
        if name not in known and default is None and kind not in (*VARIADIC, "POSITIONAL_ONLY"):
            yield f"now needs {name}"


def still_takes(then, now):
    return (
        now is not None
        and now["values"] == then["values"]
        and now["repeats"] >= then["repeats"]
        and now["required"] <= then["required"]
        and (
            not now["choices"]
            or (bool(then["choices"]) and {*then["choices"]} <= {*now["choices"]})
        )
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_name_and_argument_remains(release):
    now, broken = python_surface(), []
    for name, then in json.loads(release.read_text())["python"].items():
        if name not in now or (then is not None and now[name] is None):
            broken.append(f"{name} is gone")
        # A fit is made by a model or loaded. Its constructor takes only private objects.
        elif then is not None and not name.endswith("Fit"):
            broken += [f"{name} {why}" for why in breaks_in_call(then, now[name])]
    assert broken == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_command_and_option_remains(release):
    current = command_surface(commands)
    for name, then in json.loads(release.read_text())["commands"].items():
        now = current[name]
        for option, takes in then["options"].items():
            assert still_takes(takes, now["options"].get(option)), (name, option)
        old, new = then["arguments"], now["arguments"]
        assert len(new) >= len(old) and all(map(still_takes, old, new)), name
        added = [takes for option, takes in now["options"].items() if option not in then["options"]]
        assert not any(takes["required"] for takes in [*added, *new[len(old) :]]), name


@pytest.mark.parametrize(
    "now",
    [
        [["b", "KEYWORD_ONLY", "1"]],
        [["a", "KEYWORD_ONLY", None], ["b", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "2"]],
        [
            ["a", "POSITIONAL_OR_KEYWORD", None],
            ["b", "KEYWORD_ONLY", "1"],
            ["c", "KEYWORD_ONLY", None],
        ],
    ],
)
def test_a_broken_call_is_noticed(now):
    then = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]]
    assert list(breaks_in_call(then, now)) and not list(breaks_in_call(then, then))
