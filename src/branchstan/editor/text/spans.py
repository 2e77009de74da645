"""Where each value and comment of a YAML document stands in its text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

# What the design reader sees in place of these characters; a tab runs to the next fourth column.
_READ_AS = {"\u00a0": " ", "\u200b": "", "\ufeff": "", "→": "->"}
_COLON = re.compile(r"\s*:")


@dataclass
class Span:
    """One value. ``kind`` is text, alias, list or mapping."""

    kind: str
    start: int
    end: int
    anchor: str = ""
    # A scalar's quote or block mark, or "flow" for a collection in brackets.
    style: str = ""
    text: str = ""
    members: list[Member] = field(default_factory=list)

    def walk(self) -> Iterator[Span]:
        yield self
        for member in self.members:
            if member.key:
                yield member.key
            yield from member.value.walk()


@dataclass(frozen=True)
class Member:
    """An item of a list, or a key with its value. ``opening`` is just past the colon."""

    key: Span | None
    opening: int
    value: Span

    @property
    def start(self) -> int:
        return (self.key or self.value).start


def read_spans(text: str) -> Span | None:
    """The root of a document that the design reader accepts as YAML, or None if it is empty."""
    reader = _Reader(text)
    for event in reader.events:
        if isinstance(event, events.DocumentStartEvent):
            root = reader.span(next(reader.events))
            if root.kind != "text" or root.text:
                return root
    return None


def comment_spans(text: str, root: Span) -> list[tuple[int, int]]:
    """The start and end of every comment."""
    outside = list(text)
    for span in root.walk():
        if span.kind == "text":
            # The first line of a block scalar is its mark, which a comment may follow.
            start = line_end(text, span.start) if span.style in ("|", ">") else span.start
            outside[start : span.end] = re.sub(r"[^\n]", "x", text[start : span.end])
    return [match.span() for match in re.finditer(r"#.*", "".join(outside))]


def line_start(text: str, index: int) -> int:
    return text.rfind("\n", 0, index) + 1


def line_end(text: str, index: int) -> int:
    end = text.find("\n", index)
    return len(text) if end < 0 else end


def indent_at(text: str, index: int) -> str:
    """The blanks that open the line."""
    line = text[line_start(text, index) : index]
    return line[: len(line) - len(line.lstrip())]


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        plain, self._origin = _as_read(text)
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(plain)

    def span(self, event: Any) -> Span:
        start, end = (self._origin[mark.index] for mark in (event.start_mark, event.end_mark))
        if isinstance(event, events.AliasEvent):
            return Span("alias", start, end)
        anchor = event.anchor or ""
        if isinstance(event, events.ScalarEvent):
            end = start + len(self._text[start:end].rstrip())
            return Span("text", start, end, anchor, event.style or "", event.value.strip())
        is_list = isinstance(event, events.SequenceStartEvent)
        span = Span("list" if is_list else "mapping", start, end, anchor)
        while not isinstance(inner := next(self.events), events.CollectionEndEvent):
            span.members.append(self._member(inner, is_list))
        if event.flow_style:
            span.style, span.end = "flow", self._origin[inner.end_mark.index]
        else:
            # The parser ends a block where the next thing starts, past any comments.
            span.end = span.members[-1].value.end
        return span

    def _member(self, event: Any, is_list: bool) -> Member:
        first = self.span(event)
        if is_list:
            return Member(None, first.start, first)
        colon = _COLON.match(self._text, first.end)
        opening = colon.end() if colon else first.end
        value = self.span(next(self.events))
        if value.kind == "text" and value.start == value.end:
            value.start = value.end = opening
        return Member(first, opening, value)


def _as_read(text: str) -> tuple[str, list[int] | range]:
    """The text as the design reader sees it, and where each of its characters came from."""
    if not any(character in text for character in (*_READ_AS, "\t")):
        return text, range(len(text) + 1)
    pieces, origin, column = [], [], 0
    for index, character in enumerate(text):
        piece = " " * (4 - column % 4) if character == "\t" else _READ_AS.get(character, character)
        column = 0 if character == "\n" else column + len(piece)
        pieces.append(piece)
        origin += [index] * len(piece)
    return "".join(pieces), [*origin, len(text)]
