"""A design in the middle of one edit: its sections as plain values, free to change."""

from __future__ import annotations

from collections.abc import Callable

from branchstan.base.errors import InputError, suggest
from branchstan.design.entries import Entry
from branchstan.design.reader import SECTIONS
from branchstan.editor.chains import Hop, hops_of, lines_of
from branchstan.editor.drawing import Drawing, read_drawing
from branchstan.editor.text.patch import patched, read_yaml
from branchstan.editor.text.spelling import Plain


class Sketch:
    """``notes`` gathers what the user should hear of the edit, and ``created`` its new node."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._root = read_yaml(text)
        self._drawing: Drawing | None = read_drawing(self._root)
        self._content: dict[str, Plain] = self._root.plain() or {}
        self.notes: list[str] = []
        self.created = ""

    @property
    def drawing(self) -> Drawing:
        """Of the sections as they now are."""
        if self._drawing is None:
            self._drawing = read_drawing(Entry.of(self._content, self._root.place))
        return self._drawing

    def text(self) -> str:
        return patched(self._text, self._content)

    def node(self, name: str) -> str:
        if name not in self.drawing.graph:
            raise InputError(f"The diagram has no '{name}'.", suggest(name, self.drawing.graph))
        return name

    def get(self, section: str) -> Plain:
        return self._content.get(key_in(self._content, section), "")

    def mapping(self, section: str) -> dict[str, Plain]:
        """A copy of a section, to change and ``put`` back."""
        entries = Entry.of(self.get(section), self._root.place).mapping(f"`{section}`")
        return {key: entry.plain() for key, entry in entries.items()}

    def names(self, section: str) -> list[str]:
        return Entry.of(self.get(section), self._root.place).names(f"`{section}`")

    def put(self, section: str, value: Plain) -> None:
        """An emptied section goes, and a new one takes its usual place."""
        key, sections = key_in(self._content, section), list(self._content.items())
        if value == self._content.get(key) or not (value or self._content.get(key)):
            return
        self._drawing = None
        if not value and section != "paths":
            del self._content[key]
        elif key in self._content:
            self._content[key] = value
        else:
            earlier = SECTIONS[: SECTIONS.index(section)]
            after = (i + 1 for i, (name, _) in enumerate(sections) if name.lower() in earlier)
            sections.insert(max(after, default=0), (key, value))
            self._content = dict(sections)

    def change_lines(self, change: Callable[[str], list[str]], added: str = "") -> None:
        """Put each line of `paths` through ``change``, and then add a line."""
        paths = self.get("paths")
        items = paths if isinstance(paths, list) else [paths]
        changed = []
        for item in items:
            lines = [new for line in item.splitlines() for new in change(line)]
            changed += ["\n".join(lines)] if "\n" in item and lines else lines
        changed += [added] if added else []
        is_one_text = isinstance(paths, str) and ("\n" in paths or changed == [paths])
        self.put("paths", "\n".join(changed) if is_one_text else changed)

    def change_hops(self, change: Callable[[Hop], list[Hop]]) -> None:
        """Names come as the design spells them. A line with no changed hop stays as typed."""
        spelled = self.drawing.spelled

        def changed(line: str) -> list[str]:
            hops = [(tuple(map(spelled, a)), tuple(map(spelled, b))) for a, b in hops_of(line)]
            new = [part for hop in hops for part in change(hop)]
            return [line] if new == hops else lines_of(new)

        self.change_lines(changed)


def key_in(mapping: dict[str, Plain], name: str) -> str:
    """A fixed key, such as `sites` or `detection`, in the letter case in which it was typed."""
    return next((key for key in mapping if key.lower() == name), name)
