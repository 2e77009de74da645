"""One animal's visits, in order of time, to the one passage through the design that is kept."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from branchstan.base.errors import InputError, listing
from branchstan.data.routes import quality
from branchstan.data.routes.returns import collapsed, with_returns
from branchstan.data.routes.tracing import Options, Tracer


@dataclass(frozen=True)
class Passage:
    path: tuple[str, ...]
    removed: bool
    # For each node of the path, the visit that gives its time, or -1.
    visits: tuple[int, ...]
    # What was changed: reason and detail.
    changes: tuple[tuple[str, str], ...] = ()
    forbidden: tuple[tuple[str, str], ...] = ()


class PassageFinder:
    """Applies one rule. Visits are the options of each record, the release first."""

    def __init__(self, tracer: Tracer, rule: str) -> None:
        self._tracer = tracer
        self._rule = rule
        self._is_below = tracer.is_below

    def find(
        self, visits: Sequence[Options], removed_at: int | None = None, dead_at: Options = ()
    ) -> Passage:
        """`removed_at` is the first visit that the data flag as a removal.

        `dead_at` is where the animal was found dead, which is a removal if its passage ends there.
        A carcass may also drift back to a site that the animal had long left alive.
        """
        tracer = self._tracer
        seen = self._nodes(visits)
        taken = [i for i, node in enumerate(seen) if tracer.nodes[node].kind == "removal"]
        end = min(taken if removed_at is None else [*taken, removed_at], default=None)
        changes = []
        if end is not None:
            site = tracer.nodes[seen[end]].site
            later = [node for node in seen[end + 1 :] if tracer.nodes[node].site != site]
            if later:
                detail = f"seen at {listing(dict.fromkeys(later))} after its removal at {site}"
                changes.append((quality.AFTER_REMOVAL, detail))
            seen = seen[: end + 1]
        forbidden = self._forbidden(seen)
        kept = self._keep(seen, end is not None) if forbidden else self._in_order(seen)
        if tracer.network.loops:
            kept = with_returns(tracer.network, kept, seen, self._rule)
        if forbidden:
            changes.append((self._reason(seen, kept), self._detail(seen, kept)))
        if changes and self._rule == "refuse":
            raise InputError(
                f"{changes[0][0].capitalize()} ({changes[0][1]}).",
                "Settle it in a table given with --decisions, or use --rule last or --rule first.",
            )
        died = end is None and tracer.place(kept[-1]) in map(tracer.place, dead_at)
        died &= not tracer.design.sites[tracer.nodes[kept[-1]].site].is_dead
        if died:
            changes.append((quality.FOUND_DEAD, f"counts as removed at {tracer.place(kept[-1])}"))
        path, removed = tracer.finish(self._checked(kept), died or end is not None)
        return Passage(path, removed, self.timed(path, seen), tuple(changes), forbidden)

    def timed(self, path: tuple[str, ...], seen: Sequence[str]) -> tuple[int, ...]:
        """The visit that belongs to the kept passage, for each node; their times never go back."""
        place = self._tracer.place
        stays: list[tuple[str, dict[str, int]]] = []
        for visit, node in enumerate(seen):
            if not stays or stays[-1][0] != place(node):
                stays.append((place(node), {}))
            stays[-1][1].setdefault(node, visit)
        wanted = list(enumerate(collapsed(map(place, path))))
        found = {0: stays[0][1]} if stays[0][0] == wanted[0][1] else {}
        later = stays[1:]
        if self._rule != "first":
            wanted, later = wanted[::-1], later[::-1]
        position = 0
        for stay, site in wanted:
            match = next((i for i in range(position, len(later)) if later[i][0] == site), None)
            if match is not None and stay not in found:
                found[stay] = later[match][1]
                position = match + 1
        # An outcome happens at the time of its detection, unless it has a record of its own.
        runs = enumerate(itertools.groupby(path, place))
        times = [found.get(stay, {}).get(node, -1) for stay, (_, run) in runs for node in run]
        for step, node in enumerate(path[1:], start=1):
            if self._tracer.nodes[node].kind != "receiver":
                times[step] = times[step] if times[step] >= 0 else times[step - 1]
                times[step - 1] = times[step - 1] if times[step - 1] >= 0 else times[step]
        return tuple(times)

    def _nodes(self, visits: Sequence[Options]) -> list[str]:
        """One node for each visit: by the path where it is sound, else by the surer records."""
        tracer = self._tracer
        if all(len(options) == 1 for options in visits):
            return [options[0] for options in visits]
        if path := tracer.only_path(visits):
            return list(path)
        order = range(1, len(visits)) if self._rule == "first" else range(len(visits) - 1, 0, -1)
        sure = [visits[i][0] for i in (0, *order) if len(visits[i]) == 1]
        nodes = {}
        for options in dict.fromkeys(visits):
            left = list(options)
            for other in sure:
                left = [node for node in left if self._on_one_route(node, other)] or left
            nodes[options] = tracer.choose(left, options)
        return [nodes[options] for options in visits]

    def _on_one_route(self, one: str, other: str) -> bool:
        return one == other or self._is_below(one, other) or self._is_below(other, one)

    def _forbidden(self, seen: Sequence[str]) -> tuple[tuple[str, str], ...]:
        nodes, place = self._tracer.nodes, self._tracer.place
        moves, last = [], seen[0]
        for node in seen[1:]:
            if nodes[last].kind == "diversion" and node == nodes[last].site:
                continue  # Still heard at the dam while waiting for the barge.
            if place(last) != place(node) and not self._is_below(last, node):
                moves.append((last, node))
            last = node
        return tuple(dict.fromkeys(moves))

    def _in_order(self, kept: Sequence[str]) -> list[str]:
        """The release, and whatever lies below it, from upstream to downstream."""
        below = {node for node in kept if self._is_below(kept[0], node)}
        return [kept[0], *sorted(below, key=self._tracer.index.__getitem__)]

    def _keep(self, seen: Sequence[str], ends_removed: bool) -> list[str]:
        release = seen[0]
        if ends_removed and not self._is_below(release, seen[-1]) and seen[-1] != release:
            raise self._tracer.forbidden(release, seen[-1])
        onward = [node for node in seen[1:] if self._is_below(release, node)]
        # What was done to an animal is known better than where a receiver heard it.
        certain = [seen[-1]] if ends_removed else []
        certain += [node for node in onward if self._tracer.nodes[node].kind == "diversion"]
        if ends_removed:
            onward = [node for node in onward if not self._is_below(seen[-1], node)]
        kept = self._compatible([release], certain)
        onward = [node for node in onward if all(self._on_one_route(node, k) for k in kept)]
        return self._in_order(self._compatible(kept, self._preferred(onward)))

    def _preferred(self, onward: list[str]) -> list[str]:
        """The visits that may be part of the passage, those that decide it first."""
        place = self._tracer.place
        if not onward:
            return []
        if self._rule == "first":
            kept = onward[:1]
            for node in onward:
                if self._is_below(kept[-1], node) or place(node) == place(kept[-1]):
                    kept.append(node)
            return kept
        # The passage ends at the furthest site of the route on which the animal was last seen.
        end = len(onward) - 1
        for visit in range(end - 1, -1, -1):
            if self._is_below(onward[end], onward[visit]):
                end = visit
        while end + 1 < len(onward) and place(onward[end + 1]) == place(onward[end]):
            end += 1
        return onward[end::-1]

    def _compatible(self, kept: list[str], candidates: Sequence[str]) -> list[str]:
        for node in dict.fromkeys(candidates):
            if node not in kept and all(self._on_one_route(node, other) for other in kept):
                kept.append(node)
        return kept

    def _checked(self, path: Sequence[str]) -> tuple[str, ...]:
        """The path with the detection that each outcome implies, if fixed values allow it."""
        tracer, whole = self._tracer, [path[0]]
        for node in path[1:]:
            about = tracer.nodes[node]
            if about.kind != "receiver" and whole[-1] != about.site:
                whole.append(about.site)
            whole.append(node)
        for start, end in itertools.pairwise(whole):
            if not tracer.can_move(start, end):
                raise tracer.forbidden(start, end)
        return tuple(whole)

    def _reason(self, seen: Sequence[str], path: Sequence[str]) -> str:
        dropped = set(seen).difference(path)
        strays = [n for n in dropped if not all(self._on_one_route(n, kept) for kept in path)]
        if not strays:
            return quality.TURNED_BACK
        diverted = any(self._tracer.nodes[node].kind == "diversion" for node in seen[1:])
        return quality.AGAINST_OUTCOME if diverted else quality.TWO_ROUTES

    def _detail(self, seen: Sequence[str], path: Sequence[str]) -> str:
        shown = seen if len(seen) <= 40 else [*seen[:20], "...", *seen[-19:]]
        kept = "" if self._rule == "refuse" else f"; kept {' '.join(path)}"
        return f"seen at {' '.join(shown)}{kept}"
