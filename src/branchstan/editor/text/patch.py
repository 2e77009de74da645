"""The least change to a YAML text that makes it hold new values.

Loading and dumping would re-indent the file and respell its values. Here only the characters of
what differs are replaced, and the result is read back before it is accepted.
"""

from __future__ import annotations

import difflib
import functools
from contextlib import suppress

from branchstan.base.errors import InputError
from branchstan.design.entries import Entry, parse_yaml
from branchstan.editor.text import spelling
from branchstan.editor.text.spans import (
    Member,
    Span,
    comment_spans,
    indent_at,
    line_end,
    line_start,
    read_spans,
)
from branchstan.editor.text.spelling import Plain

BY_HAND = "Make this change in the Text tab."
_KINDS: dict[type, str] = {str: "text", list: "list", dict: "mapping"}


@functools.lru_cache(maxsize=4)
def read_yaml(text: str) -> Entry:
    """One edit reads the same text several times."""
    return parse_yaml(text, "")


def patched(text: str, wanted: dict[str, Plain]) -> str:
    """``text`` changed to read as ``wanted``. Every comment stays, even that of a removed line."""
    held = read_yaml(text).plain()
    if same(held, wanted):
        return text
    text = text if text.endswith("\n") or not text else text + "\n"
    root = read_spans(text)
    # An alias changes with its anchor. If that does harm, the second try writes aliases out.
    for keep_aliases in (True, False):
        if root is None:
            sections = (
                spelling.block_member(*pair, "", is_section=True) for pair in wanted.items()
            )
            result = text + "\n".join(sections) + "\n"
        elif held and not _shows_its_members(root, held):
            break
        else:
            result = _Patch(text, root, keep_aliases).applied(held, wanted)
        with suppress(InputError):
            if same(read_yaml(result).plain(), wanted):
                return result
    raise InputError("The editor cannot change this part of the file safely.", BY_HAND)


def same(first: Plain, second: Plain) -> bool:
    """Equality, for which an empty list, mapping and text are alike."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(first == second or not (first or second))


class _Patch:
    def __init__(self, text: str, root: Span, keep_aliases: bool) -> None:
        self._text, self._root, self._keep_aliases = text, root, keep_aliases
        self._comments = comment_spans(text, root)
        self._splices: list[tuple[int, int, str]] = []

    def applied(self, held: Plain, wanted: Plain) -> str:
        self._members(self._root, held, wanted)
        pieces, done = [], 0
        for start, end, new in sorted(self._splices, key=lambda splice: splice[:2]):
            pieces += [self._text[done:start], new]
            done = max(done, end)
        return "".join([*pieces, self._text[done:]])

    def _splice(self, start: int, end: int, new: str) -> None:
        """Comments in what is replaced move to lines of their own above it."""
        above = line_start(self._text, start)
        for first, last in self._comments:
            if start <= first < end:
                indent = indent_at(self._text, first)
                self._splices.append((above, above, f"{indent}{self._text[first:last]}\n"))
        self._splices.append((start, end, new))

    def _stays(self, span: Span, held: Plain, wanted: Plain) -> bool:
        has_alias = not self._keep_aliases and any(part.kind == "alias" for part in span.walk())
        return same(held, wanted) and not has_alias

    def _value(self, parent: Span, member: Member, held: Plain, wanted: Plain) -> None:
        span = member.value
        if self._stays(span, held, wanted):
            return
        in_flow = parent.style == "flow"
        if span.kind != _KINDS[type(wanted)] or span.start == span.end:
            self._replace(parent, member, wanted)
        elif span.kind == "text":
            self._scalar(span, wanted, in_flow)
        elif _shows_its_members(span, held) and (wanted or span.style != "flow"):
            self._members(span, held, wanted)
        else:
            self._replace(parent, member, wanted)

    def _scalar(self, span: Span, wanted: str, in_flow: bool) -> None:
        if span.style in ("|", ">") and span.text and (span.style == "|" or "\n" not in wanted):
            body = line_end(self._text, span.start)
            first = span.end - len(self._text[body : span.end].lstrip())
            indent = indent_at(self._text, first)
            self._splice(body, span.end, "".join(f"\n{indent}{x}" for x in wanted.splitlines()))
        else:
            written = spelling.scalar(wanted, in_flow=in_flow, quote=span.style)
            self._splice(span.start, span.end, _anchor(span) + written)

    def _replace(self, parent: Span, member: Member, wanted: Plain) -> None:
        span, in_flow = member.value, parent.style == "flow"
        is_section = parent is self._root and not in_flow
        if is_section and member.key and spelling.takes_block(member.key.text, wanted):
            self._splice(member.opening, span.end, f" {_anchor(span)}".rstrip())
            end = line_end(self._text, span.end)
            self._splice(
                end, end, spelling.block(wanted, indent_at(self._text, member.start) + "  ")
            )
            return
        lead = "" if member.key is None else " " if member.opening > member.key.end else ": "
        written = spelling.inline(wanted, in_flow=in_flow)
        self._splice(member.opening, span.end, lead + _anchor(span) + written)

    def _members(self, span: Span, held: Plain, wanted: Plain) -> None:
        old, new = spelling.members(held), spelling.members(wanted)
        labels = [[repr(item) if key is None else key for key, item in side] for side in (old, new)]
        matcher = difflib.SequenceMatcher(None, labels[0], labels[1], autojunk=False)
        for _, start, end, new_start, new_end in matcher.get_opcodes():
            paired = min(end - start, new_end - new_start)
            for offset in range(paired):
                member = span.members[start + offset]
                (old_key, before), (key, after) = old[start + offset], new[new_start + offset]
                if member.key and key is not None and key != old_key:
                    self._scalar(member.key, key, span.style == "flow")
                self._value(span, member, before, after)
            if start + paired < end:
                self._remove(span, start + paired, end)
            if added := new[new_start + paired : new_end]:
                self._insert(span, end, added)

    def _remove(self, span: Span, first: int, stop: int) -> None:
        members = span.members
        if span.style != "flow":
            for member in members[first:stop]:
                end = line_end(self._text, member.value.end) + 1
                self._splice(line_start(self._text, member.start), end, "")
        elif stop < len(members):
            self._splice(members[first].start, members[stop].start, "")
        elif first:
            self._splice(members[first - 1].value.end, members[-1].value.end, "")
        else:
            self._splice(members[0].start, span.end - 1, "")

    def _insert(self, span: Span, before: int, added: list[tuple[str | None, Plain]]) -> None:
        first = span.members[0].start if span.members else span.end - 1
        after = span.members[before - 1].value.end if before else None
        if span.style == "flow":
            written = ", ".join(spelling.flow_member(*pair) for pair in added)
            at = first if after is None else after
            comma = ", " if span.members else ""
            self._splice(at, at, written + comma if after is None else comma + written)
            return
        indent, is_section = indent_at(self._text, first), span is self._root
        lines = (spelling.block_member(*pair, indent, is_section=is_section) for pair in added)
        at = line_start(self._text, first) if after is None else line_end(self._text, after) + 1
        self._splice(at, at, "".join(f"{line}\n" for line in lines))


def _shows_its_members(span: Span, held: Plain) -> bool:
    """Not so an empty collection, nor a mapping with a merge (`<<`) or a decimal comma."""
    keys = [member.key.text if member.key else None for member in span.members]
    return bool(keys) and keys == [key for key, _ in spelling.members(held)]


def _anchor(span: Span) -> str:
    return f"&{span.anchor} " if span.anchor else ""
