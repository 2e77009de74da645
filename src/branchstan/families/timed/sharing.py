"""Which parameters are common to all groups."""

from __future__ import annotations

import re
from collections.abc import Iterator

from branchstan.base.errors import InputError, Place
from branchstan.design.study import Design
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.options import Options
from branchstan.families.timed.intercepts import SLOW_KINDS
from branchstan.families.timed.settings import Timing, edges_named, reach_name

_CLASSES = {
    "travel": ("travel_median", "travel_spread", *SLOW_KINDS),
    "slow": SLOW_KINDS,
    "travel_median": ("travel_median",),
    "travel_spread": ("travel_spread",),
    "hazard": ("hazard",),
    **{kind: (kind,) for kind in SLOW_KINDS},
}


def shared_rows(design: Design, timing: Timing, options: Options) -> set[str]:
    """Rows as a `Target` names them. To share a survival is to share the hazards below its site."""
    keys = {**design.shared, **dict.fromkeys(options.shared, Place("--share"))}
    rows: set[str] = set()
    for key, place in keys.items():
        if timed := set(_timed_rows(key, place, design, timing)):
            rows |= timed
            continue
        layout = Layout(design)
        try:
            values = layout.shared_values(key, place)
        except InputError as error:
            mend = f"{error.mend} A timed model also has {', '.join(list(_CLASSES)[:5])}."
            raise InputError(error.problem, mend, place) from None
        for value in (layout.values[j] for j in values):
            rows.add(f"psi[{value.site}]" if value.kind == "psi" else value.name)
            if value.kind == "S":
                arms = design.sites[value.site].arms
                rows |= {f"hazard[{reach_name((value.site, arm))}]" for arm in arms}
    return rows


def _timed_rows(key: str, place: Place, design: Design, timing: Timing) -> Iterator[str]:
    match = re.fullmatch(r"(\w+)\s*\[(.+)\]", key)
    kinds = _CLASSES.get(match[1] if match else key, ())
    for edge in edges_named(match[2], place, design) if match and kinds else design.edges:
        reach = timing.reaches[edge]
        tied = _CLASSES["travel"] * (reach.travel == key) + ("hazard",) * (reach.hazard == key)
        tied += SLOW_KINDS * (reach.slow == key)
        yield from (f"{kind}[{reach_name(edge)}]" for kind in (*kinds, *tied))
