"""Names in the data to nodes of the network, and whether a way through them can happen."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from branchstan.base.errors import InputError, listing
from branchstan.data.routes.typos import key_held_down, likely_meant
from branchstan.data.tables.doubts import TOTALS_MEND
from branchstan.data.tables.labels import without_zeros
from branchstan.data.tables.plausible import is_summary
from branchstan.design.study import Design
from branchstan.design.unrecorded import state_names

# The nodes that one record may mean.
Options = tuple[str, ...]


class Tracer:
    """Errors from here have no place: the caller knows the line and adds it."""

    def __init__(self, design: Design, sums: bool = False) -> None:
        """With ``sums``, a record that fits several nodes is let through, if the design allows."""
        self.design = design
        is_special = any(site.weights or site.stands_for for site in design.sites.values())
        is_special |= design.two_way or design.section("timing") is not None
        is_declared = any(own.recorded != "always" for own in state_names(design).sets.values())
        self.sums = sums and bool(state_names(design).sets) and (is_declared or not is_special)
        # Unless states are declared unrecorded, a path is rewritten only after `choose` guessed.
        self._is_declared, self._has_guessed = is_declared, False
        self.network = design.network
        self.nodes = design.network.nodes
        self.index = design.network.index
        # Options whose first node has exactly the name that was typed.
        self._named: set[Options] = set()
        self._found: dict[tuple[str, bool], Options] = {}

    def options(self, name: str, *, release: bool = False) -> Options:
        """The nodes that a name may mean; none if the design does not know it."""
        if (name, release) not in self._found:
            found = self._found[name, release] = self._look_up(name, release)
            if found and found[0].casefold() == name.casefold():
                self._named.add(found)
        return self._found[name, release]

    def _look_up(self, name: str, release: bool) -> Options:
        found = self.network.candidates(name, release=release)
        if not found and len(spelled := self._numbered.get(without_zeros(name), [])) == 1:
            found = self.network.candidates(spelled[0], release=release)
        # One code may serve both a release point and a receiver.
        fitting = tuple(n for n in found if (self.nodes[n].kind == "release") == release)
        return found if name in found and not fitting else fitting or found

    def require(self, name: str, *, release: bool = False) -> Options:
        if found := self.options(name, release=release):
            return found
        if array := self.options(name, release=True):
            lines = listing(self.nodes[line].physical for line in self.network.lines_of(array[0]))
            raise InputError(f"'{name}' is an array of lines.", f"Name the line: {lines}.")
        if name in self.design.junctions:
            mend = "Leave it out, or take it off `junctions` in the design."
            raise InputError(f"'{name}' is a junction, where nothing is detected.", mend)
        raise InputError(f"Unknown site '{name}'.", self.mend_for(name))

    def likely_meant(self, name: str) -> str | None:
        return likely_meant(name, self.network.data_names, boldly=True)

    def mend_for(self, unknown: str) -> str:
        if is_summary(unknown) and not self.likely_meant(unknown):
            return f"It seems to label a line of totals. {TOTALS_MEND}"
        if match := self.likely_meant(unknown) or key_held_down(unknown, self.network.data_names):
            return f"Did you mean '{match}'?"
        return f"Add it to the design, or use one of: {listing(self.network.data_names, 12)}."

    def split(self, history: str) -> list[str]:
        """The names in a history, of which some may hold spaces, `>` or `;`."""
        if len(parted := re.split(r"->|,", history)) > 1:
            names = [" ".join(name.split()) for name in parted]
        else:
            names = self._longest_names(history.split())
        if all(self.options(name, release=True) for name in names):
            return names
        return self._longest_names(re.sub(r"->|[,;>]", " ", history).split())

    def _longest_names(self, words: list[str]) -> list[str]:
        if self._most_words == 1:
            return words
        names, start = [], 0
        while start < len(words):
            ends = range(min(len(words), start + self._most_words), start + 1, -1)
            known = (end for end in ends if self.options(" ".join(words[start:end]), release=True))
            end = next(known, start + 1)
            names.append(" ".join(words[start:end]))
            start = end
        return names

    def follow(self, names: Sequence[str]) -> tuple[str, ...]:
        """The nodes of a history that must be allowed just as it stands."""
        if not names:
            raise InputError("The history is empty.", "Give at least the release.")
        steps = [self.require(name, release=not step) for step, name in enumerate(names)]
        if self.network.loops:
            # On a loop, records in a row at one site are one visit.
            named = {options[0]: options for options in steps}
            visits = self.network.as_visits([options[0] for options in steps])
            steps = [named.get(node, (node,)) for node in visits]
        return self.follow_options(steps)

    def follow_options(self, steps: Sequence[Options]) -> tuple[str, ...]:
        path: tuple[str, ...] | None = tuple(options[0] for options in steps if len(options) == 1)
        if path and len(path) == len(steps) and all(map(self.can_move, path, path[1:])):
            return self.as_recorded(path, steps)
        steps = self.lines_in_order(steps)
        if path := self.only_path(steps):
            return self.as_recorded(path, steps)
        reached = steps[0]
        for options in steps[1:]:
            onward = [w for w in options if any(self.can_move(u, w) for u in reached)]
            if not onward:
                drawn = itertools.product(reached, options)
                pair = next((p for p in drawn if self.network.leads_to(*p)), None)
                raise self.forbidden(*(pair or (reached[0], options[0])))
            reached = tuple(onward)
        raise AssertionError("a path exists, yet none was found")

    def only_path(self, steps: Sequence[Options]) -> tuple[str, ...] | None:
        """The one way through these records, None if there is none, and an error if several."""
        viable = [list(steps[-1])]
        for options in reversed(steps[:-1]):
            viable.append([u for u in options if any(self.can_move(u, w) for w in viable[-1])])
        path: list[str] = []
        for options, nodes in zip(steps, reversed(viable), strict=True):
            if not nodes:
                return None
            left = [node for node in nodes if not path or self.can_move(path[-1], node)]
            path.append(self.choose(left, options))
        return tuple(path)

    def choose(self, options: Sequence[str], among: Options) -> str:
        """Of the nodes left `among` those of a record: the one it names, or that with no state."""
        if among in self._named and among[0] in options:
            return among[0]
        plain = [name for name in options if not self.nodes[name].state]
        if len(options) == 1 or len(plain) == 1:
            return (plain or options)[0]
        if self.sums and len({state_names(self.design).split(name)[0] for name in options}) == 1:
            self._has_guessed = True
            return options[0]
        raise InputError(
            f"A record could be at any of {listing(options)}, and the others do not settle which.",
            f"Name the one meant, as in '{options[0]}'; for timed detections, give the site "
            "`cutoffs` in the design.",
        )

    def as_recorded(self, path: tuple[str, ...], records: Sequence[Options]) -> tuple[str, ...]:
        """One way through some records, with each state left out that they do not settle."""
        has_guessed, self._has_guessed = self._has_guessed, False
        if not (self.sums and (has_guessed or self._is_declared)):
            return path
        names = state_names(self.design)
        among = [
            min(
                [o for o in records if node in o] or [tuple(names.copies[names.split(node)[0]])],
                key=len,
            )
            for node in path
        ]
        left = [
            [node] if (o in self._named and o[0] == node) or not self.nodes[node].state else list(o)
            for node, o in zip(path, among, strict=True)
        ]
        for k in range(1, len(path)):
            left[k] = [w for w in left[k] if any(self.can_move(u, w) for u in left[k - 1])]
        for k in reversed(range(1, len(path))):
            left[k - 1] = [u for u in left[k - 1] if any(self.can_move(u, w) for w in left[k])]
        return tuple(map(names.common, left, among))

    def lines_in_order(self, steps: Sequence[Options]) -> list[Options]:
        """Lines of one array may be seen in either order."""
        runs = itertools.groupby(steps, key=lambda options: self.place(options[0]))
        return [step for _, run in runs for step in sorted(run, key=self._line_number)]

    def place(self, node: str) -> str:
        """What the lines of one array have in common."""
        about = self.nodes[node]
        return about.site if about.kind == "receiver" else node

    def can_move(self, start: str, end: str) -> bool:
        if not self.network.possible(start, end):
            return False
        outcomes = self.nodes[start].outcomes
        return not outcomes or self._outcome_allowed(start, end if end in outcomes else None)

    def finish(self, path: tuple[str, ...], removed: bool) -> tuple[tuple[str, ...], bool]:
        """A path with its removal named, once it is known that it can end as it does."""
        if not all(name in self.nodes for name in path):
            records = [self.options(name, release=not k) for k, name in enumerate(path)]
            way, removed = self.finish(self.only_path(records) or (), removed)
            return self.as_recorded(way, records), removed
        if self.nodes[path[0]].kind == "removal":
            raise self.forbidden("", path[0])
        if len(path) > 1 and path[1] in self.nodes[path[0]].outcomes:
            # Rates of outcomes concern animals that were detected, and this one was put there.
            taken = self.nodes[path[1]].kind == "removal"
            return (path[:1], True) if taken else self.finish(path[1:], removed)
        if self.nodes[path[-1]].kind == "removal":
            return path, True
        if removed and len(path) > 1 and (outcome := self.removal_at(path[-1])):
            if not self.can_move(path[-1], outcome):
                raise self.forbidden(path[-1], outcome)
            return (*path, outcome), True
        if not removed:
            self.require_may_vanish(path[-1])
        return path, removed

    def removal_at(self, node: str) -> str | None:
        removals = (o for o in self.nodes[node].outcomes if self.nodes[o].kind == "removal")
        return next(removals, None)

    def require_may_vanish(self, node: str) -> None:
        if not self._may_vanish[node] or not self._outcome_allowed(node, None):
            raise InputError(
                f"An animal is never seen again after {node}, which the values fixed at 1 in the "
                "design rule out.",
                "Free one of those values, or correct the record.",
            )

    def forbidden(self, start: str, end: str) -> InputError:
        """Why a record at `end` cannot be the next after one at `start`."""
        about = self.nodes[end]
        if about.kind in ("removal", "diversion") and start != about.site:
            problem = f"{end} is an outcome at {about.site}, but does not follow a record there."
            if not start or self.network.leads_to(start, about.site):
                return InputError(problem, f"Write '{about.site} {end}'.")
        if self.nodes[start].kind == "removal":
            problem = f"An animal is seen at {end} after its removal ({start})."
            return InputError(problem, "Correct the later records, or the removal.")
        if start == end:
            mend = "Records in a row at one site are one visit: leave this move out."
            mend = mend if about.loop else "Name each site once."
            return InputError(f"{end} follows itself.", mend)
        if self.network.leads_to(start, end):
            problem = f"{start} -> {end} is ruled out: {self._fixed_cause(start, end)}."
            return InputError(problem, "Free that value in the design, or correct the record.")
        if self.network.leads_to(end, start):
            mend = f"{end} comes before {start} in the design. Put the records in that order, or "
            mend += "give timed detections, so that a route rule can settle it. If animals do turn "
            mend += "back, draw that path with `<->`, under `two_way: true`."
        else:
            below = listing(self.network.below[start])
            mend = f"{start} leads to {below}. " if below else f"Nothing lies beyond {start}. "
            mend += "Correct the record, or add the path to the design."
        return InputError(f"The design has no way from {start} to {end}.", mend)

    @cached_property
    def downstream(self) -> dict[str, int]:
        """For each node, as bits: those that an animal there may yet come to, by any outcome."""
        found: dict[str, int] = {}
        for name in self.network.upward():
            found.setdefault(name, 0)
            for end in (*self.network.below[name], *self.nodes[name].outcomes):
                label = self.nodes[end].label
                found[name] |= 1 << self.index[label] | found.get(label, 0) | found.get(end, 0)
        return found

    def is_below(self, start: str, end: str) -> bool:
        return bool(self.downstream[start] >> self.index[end] & 1)

    def _fixed_cause(self, start: str, end: str) -> str:
        if self.nodes[end].detection == 0:
            return f"the detection of {end} is fixed at 0"
        for name, node in self.nodes.items():
            between = self.network.leads_to(start, name) and self.network.leads_to(name, end)
            if between and node.detection == 1:
                return f"the animal is missed at {name}, where detection is fixed at 1"
        return "the design fixes a survival, a route or an outcome on the way at 0 or 1"

    def _outcome_allowed(self, node: str, outcome: str | None) -> bool:
        """Whether fixed rates allow an outcome of detection; None is a return to the river."""
        if not self.nodes[node].outcomes:
            return True
        for candidate in self.design.sites[self.nodes[node].site].outcomes:
            if candidate.name == outcome:
                return candidate.rate != 0
            if candidate.rate == 1:
                return False
        return True

    @cached_property
    def _may_vanish(self) -> dict[str, bool]:
        may: dict[str, bool] = {}
        for name in self.network.upward():
            site = self.design.sites.get(name) or self.design.sites[self.nodes[name].site]
            below = self.network.below[name]
            no_loss = site.survival == 1 or name != self.network.exit(site.name)
            may[name] = not (below and no_loss) or any(
                self.network.detection(name, end) != 1 and may.get(end, False)
                for end in below
                if not self.network.is_closed(name, end)
            )
        return may

    def _line_number(self, options: Options) -> int:
        return self.index[options[0]]

    @cached_property
    def _numbered(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.network.data_names:
            if name.isdigit():
                found[without_zeros(name)].append(name)
        return found

    @cached_property
    def _most_words(self) -> int:
        return max(len(name.split()) for name in (*self.network.data_names, *self.design.sites))
