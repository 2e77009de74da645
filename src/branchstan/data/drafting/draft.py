"""A design in the making, and its YAML."""

from __future__ import annotations

import json
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import PurePath

import networkx as nx

from branchstan.base.errors import InputError, Place
from branchstan.base.wording import printable
from branchstan.design.paths import in_order

_PLAIN = re.compile(r"\w[\w .,>/+-]*")
_NOT_IN_A_NAME = re.compile(r",|[-\u2013\u2014]\s*>|<-|=>|→")


@dataclass
class Draft:
    """An edge's `note`, if it has one, becomes a comment on its line."""

    source: str
    graph: nx.DiGraph
    notes: list[str] = field(default_factory=list)
    # A site's settings, as the YAML between braces.
    sites: dict[str, str] = field(default_factory=dict)
    data: dict[str, str | list[str]] = field(default_factory=dict)
    # Whether the sites are occasions, whose parameters are often taken to be constant.
    suggest_ties: bool = False

    def text(self) -> str:
        self._check()
        file = PurePath(self.source)
        heading = f"Drafted by `branchstan init` from {file.name}. Check it against the study."
        lines = [line for note in (heading, *self.notes) for line in _comment(note)]
        lines += [f"name: {_scalar(file.stem or 'study')}", "paths:", *self._paths()]
        lines += ["", *self._sites(), "", *self._metrics()]
        if self.data:
            lines += ["", "data:"]
            for key, value in self.data.items():
                listed = f"[{', '.join(map(_scalar, value))}]"
                lines.append(f"  {key}: {_scalar(value) if isinstance(value, str) else listed}")
        return "\n".join(lines) + "\n"

    def _check(self) -> None:
        if not self.graph.number_of_edges():
            problem = "No move from one site to another is to be found here."
            raise InputError(problem, "Write the design's `paths` by hand.", Place(self.source))
        for name in self.graph:
            if _NOT_IN_A_NAME.search(name):
                problem = f"The name '{name}' holds a comma or an arrow, so a path cannot use it."
                mend = "Rename it in the file, or with a --site-map."
                raise InputError(problem, mend, Place(self.source))

    def _paths(self) -> list[str]:
        """A line for each set of sites with the same ways on; lines that continue are joined."""
        steps: dict[tuple[tuple[str, ...], str], list[str]] = {}
        for site in in_order(self.graph):
            ends: dict[str, list[str]] = {}
            for end, edge in self.graph[site].items():
                ends.setdefault(edge.get("note", ""), []).append(end)
            for note, names in ends.items():
                steps.setdefault((tuple(names), note), []).append(site)
        chains: list[tuple[list[str], str]] = []
        for (following, note), starts in steps.items():
            start, end = ", ".join(starts), ", ".join(following)
            last = chains[-1][0] if chains and not note and not chains[-1][1] else [""]
            if last[-1] == start and " - " not in start and len(" -> ".join([*last, end])) < 90:
                last.append(end)
            else:
                chains.append(([start, end], note))
        return [
            f"  - {_scalar(' -> '.join(chain))}" + (f"  # {printable(note)}" if note else "")
            for chain, note in chains
        ]

    def _sites(self) -> list[str]:
        lines = _comment("Under `sites`, a name ties parameters together and a number fixes one.")
        lines.append("sites:" if self.sites else "# sites:")
        lines += [f"  {_scalar(name)}: {{{settings}}}" for name, settings in self.sites.items()]
        ordered = in_order(self.graph)
        leaving = [name for name in ordered if self.graph.out_degree(name)]
        entered = [name for name in ordered if self.graph.in_degree(name)]
        if self.suggest_ties:
            free = [name for name in entered if name not in self.sites]
            lines.append(f"#   {printable(_scalar(', '.join(leaving)))}: {{survival: S}}")
            lines.append(f"#   {printable(_scalar(', '.join(free)))}: {{detection: p}}")
        else:
            lines.append(f"#   {printable(_scalar(entered[-1]))}: {{detection: 0.9}}")
        return lines

    def _metrics(self) -> list[str]:
        path = nx.dag_longest_path(self.graph, topo_order=in_order(self.graph))
        ends = (path[0], path[max(len(path) - 2, 1)])
        names = ", ".join(name if name.isidentifier() else f'"{name}"' for name in ends)
        about = "reach(A, B) is the chance that an animal leaving A arrives at B, seen or not."
        return [*_comment(about), "# metrics:", f"#   overall: {printable(f'reach({names})')}"]


def _scalar(text: str) -> str:
    if _PLAIN.fullmatch(text) and not text.endswith(" "):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _comment(text: str) -> list[str]:
    return ["# " + line for line in textwrap.wrap(printable(text), 98)]
