"""Derivatives of many parameters at the price of a few, where most pairs never meet.

Parameters that share no output are moved together, and their effects told apart afterwards
(Curtis, Powell and Reid for Jacobians; Powell and Toint for symmetric matrices).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from branchstan.base.derivatives import Batched, along_directions, jacobian_blocks
from branchstan.base.stages import interruptibly

# From this many columns, it pays to look for a Jacobian's zeros: with so many probes, so often.
_MANY_COLUMNS, _PROBES, _ROUNDS = 1000, 64, 5


@dataclass(frozen=True, eq=False)
class Bundle:
    """Columns that are moved together. Of them, ``owners[k]`` alone bears on ``rows[k]``."""

    members: np.ndarray
    rows: np.ndarray
    owners: np.ndarray


def bundles(pattern: np.ndarray, *, symmetric: bool) -> list[Bundle]:
    """Every entry of a (rows, columns) pattern is in one, or if symmetric it or its mirror is."""
    return _bundles(np.packbits(pattern).tobytes(), pattern.shape, symmetric)


@lru_cache(maxsize=8)  # a search asks about one pattern again and again
def _bundles(bits: bytes, shape: tuple[int, int], symmetric: bool) -> list[Bundle]:
    flat = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1])
    pattern = flat.astype(bool).reshape(shape)
    waiting = np.argsort(-pattern.sum(axis=0), kind="stable")
    touched, found = pattern.T.copy(), []
    while waiting.size:
        owner, members, fitting = np.full(len(pattern), -1), [], waiting
        while fitting.size:
            members.append(fitting[0])
            owner[rows := np.flatnonzero(touched[fitting[0]])] = fitting[0]
            fitting = fitting[1:][pattern[rows].sum(axis=0)[fitting[1:]] == 0]
        found.append(Bundle(np.array(members), np.flatnonzero(owner >= 0), owner[owner >= 0]))
        waiting = waiting[~np.isin(waiting, members)]
        if symmetric:
            touched[:, members] = False
    return found


def sparse_jacobian(
    function: Batched, point: np.ndarray, columns: np.ndarray, cost: int
) -> sparse.csc_array:
    """(outputs, columns), with few evaluations where that can be done."""
    if (found := _by_probes(function, point, columns, cost)) is not None:
        return found
    blocks = jacobian_blocks(function, point, columns, cost)
    return sparse.csc_array(sparse.hstack([sparse.csc_array(block) for block in blocks]))


def _by_probes(
    function: Batched, point: np.ndarray, columns: np.ndarray, cost: int
) -> sparse.csc_array | None:
    """None unless most outputs depend on few columns, as in a large network or many groups.

    The columns are dealt into probes, several times over. An output that a probe leaves exactly
    as it was depends on none of that probe's columns.
    """
    if len(columns) < _MANY_COLUMNS:
        return None
    rng, pattern, undefined = np.random.default_rng(0), np.ones((1, 1), bool), np.ones(1, bool)
    for dealt in range(_ROUNDS):
        order = rng.permutation(len(columns)) if dealt else np.arange(len(columns))
        probe, directions = order * _PROBES // len(columns), np.zeros((len(point), _PROBES))
        directions[columns, probe] = rng.uniform(1, 2, len(columns))
        moved = along_directions(function, point, directions, cost)
        undefined = undefined & np.isnan(moved).all(axis=1)
        if (moved[~undefined] != 0).all(axis=1).any() or moved[:, 0].size * len(columns) > 3e8:
            return None
        pattern = pattern & (moved != 0)[:, probe]
    pattern[undefined] = False
    if pattern.sum(axis=1).max(initial=0) > len(columns) // 2:
        return None
    found = bundled_entries(function, point, columns, cost, bundles(pattern, symmetric=False))
    blank = sparse.csc_array(np.where(undefined, np.nan, 0)[:, None])
    return sparse.csc_array(found + blank @ sparse.csc_array(np.ones((1, len(columns)))))


def bundled_entries(
    function: Batched, point: np.ndarray, columns: np.ndarray, cost: int, found: list[Bundle]
) -> sparse.coo_array:
    """The Jacobian's entries that the bundles hold: (outputs, columns)."""
    directions = np.zeros((len(point), len(found)))
    for k, bundle in enumerate(found):
        directions[columns[bundle.members], k] = 1
    moved = along_directions(function, point, directions, cost)
    values = np.concatenate([moved[bundle.rows, k] for k, bundle in enumerate(found)])
    rows, owners = (np.concatenate([getattr(b, n) for b in found]) for n in ("rows", "owners"))
    return sparse.coo_array((values, (rows, owners)), shape=(len(moved), len(columns)))


def blocks_of(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """The positions in each diagonal block of a symmetric matrix."""
    if len(matrix) < 100 or np.count_nonzero(matrix[0]) == len(matrix):
        yield np.arange(len(matrix))
        return
    labels = connected_components(sparse.csr_array(matrix != 0), directed=False)[1]
    yield from np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def eigh_by_blocks(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.linalg.eigh``, but in no order."""
    sizes, axes = np.zeros(len(matrix)), np.zeros(matrix.shape)
    for block in blocks_of(matrix):
        solve = partial(np.linalg.eigh, matrix[np.ix_(block, block)])
        found = interruptibly(solve) if len(block) > 1000 else solve()
        sizes[block], axes[np.ix_(block, block)] = found
    return sizes, axes
