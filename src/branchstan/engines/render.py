"""Stan text from the templates, and Stan data as JSON."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import numpy as np

from branchstan.base.resources import bundled
from branchstan.engines.settings import Program

_NOT_FINITE = {"NaN": '"NaN"', "Infinity": '"Inf"', "-Infinity": '"-Inf"'}


def render(template: str, /, **context: Any) -> str:
    """Fill a file of stan_templates/. A name missing from the context is an error.

    Users' text may go only into comments, and only through the `comment` filter.
    """
    text = _environment().get_template(template).render(**context)
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    return re.sub(r"\n{3,}", "\n\n", text).strip("\n") + "\n"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("stan_templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment


def comment(text: object) -> str:
    """Text on one line that cannot end a Stan comment of either kind, or include a file."""
    printable = "".join(
        " " if unicodedata.category(character)[0] in "CZ" else character for character in str(text)
    )
    safe = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=#)(?=include)", " ", printable)
    # Padded, lest a star or slash at either end join one of the template's.
    return re.sub(r"^(?=/)|(?<=\*)$", " ", safe)


def stan_json(data: Mapping[str, Any]) -> str:
    """Data or initial values in Stan's JSON format, one variable a line.

    What Stan declares as `int` must have an integer or Boolean type here.
    """
    lines = [f"  {json.dumps(name)}: {_json_value(name, value)}" for name, value in data.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def stan_files(program: Program) -> dict[str, str]:
    return {"model.stan": program.code, "data.json": stan_json(program.data)}


def _json_value(name: str, value: Any) -> str:
    array = np.asarray(value)
    if array.size == 0:
        return json.dumps(array.tolist())
    if array.dtype.kind == "b":
        array = array.astype(int)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"The Stan variable '{name}' is not an array of numbers.")
    text = json.dumps(array.tolist())
    if np.isfinite(array).all():
        return text
    return re.sub(r"NaN|-?Infinity", lambda match: _NOT_FINITE[match[0]], text)
