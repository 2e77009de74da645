"""New values as YAML, in the style of a hand-written design."""

from __future__ import annotations

import json
import re
from typing import Any

# Text, a list or a dict, as ``Entry.plain`` gives them.
Plain = Any

_NEEDS_QUOTES = re.compile(r"""^$|^[\s?:,\[\]{}#&*!|>'"%@`]|^-(?!\d)|^\.\.\.|:\s|\s#|[:\s]$""")
_ENDS_FLOW_TEXT = re.compile(r"[,\[\]{}?]")


def scalar(text: str, *, in_flow: bool = False, quote: str = "") -> str:
    """Unquoted where YAML allows it: a design's reader takes `NO` and `01` for text."""
    if quote == "'" and text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    bare = text.isprintable() and not _NEEDS_QUOTES.search(text)
    if bare and quote != '"' and not (in_flow and _ENDS_FLOW_TEXT.search(text)):
        return text
    return json.dumps(text, ensure_ascii=False)


def inline(value: Plain, *, in_flow: bool = False) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(flow_member(key, item) for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(flow_member(None, item) for item in value) + "]"
    return scalar(value, in_flow=in_flow)


def flow_member(key: str | None, value: Plain) -> str:
    written = inline(value, in_flow=True)
    return written if key is None else f"{scalar(key, in_flow=True)}: {written}"


def block_member(key: str | None, value: Plain, indent: str, *, is_section: bool = False) -> str:
    """Whole lines, without the last line's end."""
    if key is None:
        return f"{indent}- {inline(value)}"
    if is_section and takes_block(key, value):
        return f"{indent}{scalar(key)}:{block(value, indent + '  ')}"
    return f"{indent}{scalar(key)}:" + (f" {inline(value)}" if value else "")


def takes_block(section: str, value: Plain) -> bool:
    """Sections have a line for each entry, but for the short list of junctions."""
    return bool(value) and not isinstance(value, str) and section != "junctions"


def block(value: Plain, indent: str) -> str:
    return "".join("\n" + block_member(key, item, indent) for key, item in members(value))


def members(value: Plain) -> list[tuple[str | None, Plain]]:
    return list(value.items()) if isinstance(value, dict) else [(None, item) for item in value]
