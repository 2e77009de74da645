"""A projection with some of its chances set to other values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from branchstan.design.expressions import Row
from branchstan.families.timed.projection import Projection

_TINY = 1e-300


def changed(projection: Projection, settings: Mapping[Row, np.ndarray]) -> Projection:
    """Settings are (draws, rows). The survivors of a reach take as long over it as before."""
    new = projection.copy()
    for row, value in settings.items():
        if row.kind in ("p", "rate"):
            new.recorded[row.sites[0]] = value
            new.counted |= {row.sites[0]}
    for site, arms in projection.structure.arms.items():
        edges = [reach.edge for reach in arms]
        if shares := {e: settings[Row("psi", e)] for e in edges if Row("psi", e) in settings}:
            others = {e: new.route[e] + _TINY for e in edges if e not in shares}
            left = (1 - sum(shares.values())) / _nonzero(sum(others.values()))
            new.route |= shares | {edge: share * left for edge, share in others.items()}
        if (entry := settings.get(Row("S_entry", (site,)))) is not None:
            new.entry |= dict.fromkeys(edges, entry)
        alive = {edge: new.alive(edge) for edge in edges}
        if is_set := Row("S", (site,)) in settings:
            # Arms that differ in their hazards keep their order, and each stays within 0 and 1.
            wanted, was = settings[Row("S", (site,))], sum(new.route[e] * alive[e] for e in edges)
            alive = {
                edge: np.where(
                    wanted < was,
                    own * wanted / _nonzero(was),
                    1 - (1 - own) * (1 - wanted) / _nonzero(1 - was),
                )
                for edge, own in alive.items()
            }
        if phi := {e: settings[Row("phi", e)] for e in edges if Row("phi", e) in settings}:
            phi = {edge: new.route[edge] * alive[edge] for edge in edges} | phi
            total = sum(phi.values())
            new.route |= {edge: (phi[edge] + _TINY) / (total + len(phi) * _TINY) for edge in edges}
            alive = {edge: total + 0 * own for edge, own in alive.items()}
        for edge in edges if is_set or phi else ():
            new.entry[edge] = alive[edge] / _nonzero(projection.passing[edge])
    return new


def _nonzero(divisor: np.ndarray | float) -> np.ndarray:
    return np.maximum(divisor, _TINY)
