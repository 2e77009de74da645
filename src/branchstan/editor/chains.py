"""One line of `paths`, taken apart into its arrows and put together again."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

Step = tuple[str, ...]
# Every name of the first step leads to every name of the second.
Hop = tuple[Step, Step]

ARROW = re.compile(r"(?:<\s*)?[-\u2013\u2014]\s*>")


def steps_of(line: str) -> list[Step]:
    return [tuple(" ".join(name.split()) for name in step.split(",")) for step in ARROW.split(line)]


def hops_of(line: str) -> list[Hop]:
    """`<->` is a hop each way."""
    hops = zip(itertools.pairwise(steps_of(line)), ARROW.findall(line), strict=True)
    return [way for (a, b), arrow in hops for way in [(a, b), (b, a)][: 1 + ("<" in arrow)]]


def lines_of(hops: Iterable[Hop]) -> list[str]:
    """Hops as chains, in the same order: tied forks match their routes by the order written."""
    chains: list[list[Step]] = []
    arrows: list[list[str]] = []
    for hop in hops:
        starts, ends = (tuple(dict.fromkeys(step)) for step in hop)
        if not (starts and ends):
            continue
        if chains and chains[-1][-2:] == [ends, starts]:
            arrows[-1][-1] = " <-> "
        elif chains and chains[-1][-1] == starts:
            chains[-1].append(ends)
            arrows[-1].append(" -> ")
        else:
            chains.append([starts, ends])
            arrows.append(["", " -> "])
    return [
        "".join(arrow + ", ".join(step) for arrow, step in zip(*line, strict=True))
        for line in zip(arrows, chains, strict=True)
    ]
