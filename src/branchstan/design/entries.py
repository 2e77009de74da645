"""YAML as text with line numbers: nothing is turned into a number or a boolean unasked."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from branchstan.base import limits
from branchstan.base.errors import InputError, Place, suggest

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans({"\u00a0": " ", "\u200b": "", "\ufeff": "", "→": "->"})


def as_number(text: str) -> float | None:
    """The finite number that text spells, with a decimal point or comma."""
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


@dataclass(frozen=True)
class Entry:
    """One YAML value: text, a list of entries, or a mapping from text to entries."""

    value: str | list[Entry] | dict[str, Entry]
    place: Place

    @classmethod
    def of(cls, value: Any, place: Place) -> Entry:
        """Plain Python values as an entry."""
        if isinstance(value, dict):
            return cls({str(key): cls.of(item, place) for key, item in value.items()}, place)
        if isinstance(value, list | tuple):
            return cls([cls.of(item, place) for item in value], place)
        return cls("" if value is None else str(value), place)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, str)

    def error(self, problem: str, mend: str = "") -> InputError:
        return InputError(problem, mend, self.place)

    def text(self, what: str) -> str:
        if not isinstance(self.value, str):
            raise self.error(
                f"{what} must be plain text, not a list or a mapping.",
                "If it holds a colon, a bracket or a brace, put it in quotes.",
            )
        return self.value

    def number(self, what: str) -> float:
        number = as_number(self.text(what))
        if number is None:
            raise self.error(f"{what} must be a number, not '{self.value}'.", "Write it as 0.95.")
        return number

    def items(self, what: str) -> list[Entry]:
        """A list's entries; a lone value counts as a list of one."""
        if isinstance(self.value, dict):
            raise self.error(f"{what} must be a list.", "Write it as [first, second].")
        if isinstance(self.value, str):
            return [self] if self.value else []
        return self.value

    def names(self, what: str) -> list[str]:
        """The names in a list, or in text with commas."""
        parts = (part.strip() for item in self.items(what) for part in item.text(what).split(","))
        return [part for part in parts if part]

    def mapping(self, what: str) -> dict[str, Entry]:
        if self.value == "":
            return {}
        if not isinstance(self.value, dict):
            raise self.error(
                f"{what} must be a mapping.", "Write `key: value`, with a space after the colon."
            )
        return self.value

    def fields(self, what: str, allowed: Collection[str]) -> dict[str, Entry]:
        """A mapping with known keys, in any letter case."""
        found: dict[str, Entry] = {}
        for key, entry in self.mapping(what).items():
            if key.lower() not in allowed:
                mend = "Put a space after the colon." if ":" in key else suggest(key, allowed)
                raise entry.error(f"Unknown key '{key}' in {what}.", mend)
            if key.lower() in found:
                raise entry.error(f"'{key}' is given twice in {what}.", "Merge the two.")
            found[key.lower()] = entry
        return found

    def plain(self) -> Any:
        """Text, lists and dicts, without places."""
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.plain() for entry in self.value]
        return self.value


def parse_yaml(text: str, source: str, numbered: bool = True) -> Entry:
    """The one document in ``text``. Lines are left out of errors unless ``numbered``."""
    text = re.sub(r"\r\n?", "\n", text.translate(_PLAIN)).expandtabs(4)
    try:
        return _Builder(text, source, numbered).document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        opened = getattr(error, "context_mark", None)
        if opened and "flow" in (getattr(error, "context", "") or ""):
            line = opened.line + 1
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(
            f"This is not valid YAML ({problem}).",
            "Check the indentation and that brackets close; put text with : # { [ * & in quotes.",
            Place(source, line),
        ) from None
    except (AssertionError, OverflowError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        # The scanner lets these through for a bad %YAML directive or a bad escape.
        raise InputError(
            f"This is not valid YAML ({error}).", "Remove the directive or escape.", Place(source)
        ) from None


def dump_yaml(content: dict[str, Any]) -> str:
    """Plain values as a design file: sections in block style, in the order given."""
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.default_flow_style = False
    yaml.allow_unicode = True
    yaml.width = 10_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    stream = io.StringIO()
    yaml.dump(content, stream)
    return stream.getvalue()


class _Builder:
    """Entries from the parser's events, so that limits apply before anything is expanded."""

    def __init__(self, text: str, source: str, numbered: bool) -> None:
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._source = source
        self._numbered = numbered
        self._anchors: dict[str, tuple[Entry, int]] = {}
        self._aliases = 0
        self._size = 0

    def document(self) -> Entry:
        documents = [
            self._entry(next(self._events), 0)
            for event in self._events
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [document for document in documents if document.value != ""]
        if len(documents) > 1:
            raise documents[1].error("A second YAML document starts here.", "Remove the `---`.")
        return documents[0] if documents else Entry("", Place(self._source, 1))

    def _place(self, event: Any) -> Place:
        return Place(self._source, event.start_mark.line + 1 if self._numbered else None)

    def _entry(self, event: Any, depth: int) -> Entry:
        place, size_before = self._place(event), self._size
        if depth > limits.MAX_YAML_DEPTH:
            raise InputError(
                f"Nesting is deeper than {limits.MAX_YAML_DEPTH} levels.", "Flatten it.", place
            )
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, place)
        self._grow(1, place)
        if isinstance(event, events.ScalarEvent):
            entry = Entry(event.value.strip(), place)
        elif isinstance(event, events.SequenceStartEvent):
            entry = Entry([self._entry(item, depth + 1) for item in self._inside()], place)
        else:
            entry = Entry(self._mapping(depth + 1), place)
        if event.anchor:
            self._anchors[event.anchor] = (entry, self._size - size_before)
        return entry

    def _inside(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Entry]:
        inherited: dict[str, Entry] = {}
        found: dict[str, Entry] = {}
        last_key, last_end = "", -2
        for key_event in self._inside():
            key_entry = self._entry(key_event, depth)
            key = key_entry.text("A key")
            value_event = next(self._events)
            entry = Entry(self._entry(value_event, depth).value, key_entry.place)
            touches_last = key_event.start_mark.index == last_end + 1 and last_key in found
            if touches_last and key.isdigit() and entry.value == "":
                # Inside braces, YAML splits the decimal comma of `{detection: 0,9}`.
                whole = found[last_key]
                if whole.is_text and as_number(f"{whole.value},{key}") is not None:
                    found[last_key] = Entry(f"{whole.value}.{key}", whole.place)
                    continue
            if key == "<<":
                for parent in [entry] if entry.is_mapping else entry.items("`<<`"):
                    inherited = parent.mapping("`<<`") | inherited
            elif key in found:
                raise entry.error(f"'{key}' is given twice.", "Merge the two entries into one.")
            else:
                found[key] = entry
            last_key, last_end = key, value_event.end_mark.index
        return inherited | found

    def _alias(self, anchor: str, place: Place) -> Entry:
        if anchor not in self._anchors:
            raise InputError(
                f"'*{anchor}' refers to no finished YAML anchor.",
                "Put text that starts with * in quotes.",
                place,
            )
        self._aliases += 1
        if self._aliases > limits.MAX_YAML_ALIASES:
            raise InputError(
                f"The file has more than {limits.MAX_YAML_ALIASES:,} YAML aliases.",
                "List several sites in one key, as in `A, B: {detection: lower}`.",
                place,
            )
        entry, size = self._anchors[anchor]
        self._grow(size, place)
        return entry

    def _grow(self, size: int, place: Place) -> None:
        self._size += size
        if self._size > limits.MAX_YAML_ENTRIES:
            raise InputError(
                f"With its aliases expanded, the file has more than "
                f"{limits.MAX_YAML_ENTRIES:,} entries.",
                "Remove aliases that refer to other aliases, or split the study.",
                place,
            )
