"""Columns of labels, worked on without spelling out every row."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd


def without_zeros(name: str) -> str:
    """A name without the zeros that a program drops, or adds, on taking it for a number."""
    number = re.fullmatch(r"0*([0-9]+)(?:\.0)?", name)
    return number[1] if number else name.casefold()


def serial_number(receiver: str) -> str:
    """A receiver's name without its model: 100001 for VR2W-100001 or VR2W-69-100001."""
    return without_zeros(
        re.sub(r"^[A-Za-z]\w*(?:-\d{2,3})?-(?=\d{4,}$)|^VR\w*-(?=\d+$)", "", receiver)
    )


def object_array(items: Iterable[object]) -> np.ndarray:
    """A flat array of tuples, which NumPy would otherwise spread over a second axis."""
    return np.fromiter(items, dtype=object)


def overlay(under: pd.Categorical, over: pd.Categorical) -> pd.Categorical:
    """`over` wherever it is not empty, and `under` elsewhere."""
    names = under.categories.union(over.categories, sort=False)
    below = names.get_indexer(under.categories).astype(np.int32)[under.codes]
    above = names.get_indexer(over.categories).astype(np.int32)[over.codes]
    return pd.Categorical.from_codes(np.where(over == "", below, above), names, validate=False)


def only_where(labels: pd.Categorical, rows: np.ndarray) -> pd.Categorical:
    """The labels of some rows, and "" for the rest."""
    labels = labels if "" in labels.categories else labels.add_categories("")
    codes = np.where(rows, labels.codes, labels.categories.get_loc(""))
    return pd.Categorical.from_codes(codes, labels.categories, validate=False)


def spread(names: list[str], codes: np.ndarray) -> pd.Categorical:
    """`names[codes]`, where the names need not be distinct."""
    merged, distinct = pd.factorize(np.array(names, dtype=object))
    categories = pd.Index(distinct, dtype=object)
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], categories, validate=False)


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Hits one below another, with labels kept compact and absent columns at their default."""
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        like = next(part[name] for part in parts if name in part)
        if isinstance(like.dtype, pd.CategoricalDtype):
            blank = pd.Index([""], dtype=object)
            labels = [
                part[name].array
                if name in part
                else pd.Categorical.from_codes(np.zeros(len(part), np.int8), blank)
                for part in parts
            ]
            labels = [c.set_categories(c.categories.astype(object)) for c in labels]
            columns[name] = pd.api.types.union_categoricals(labels)
        else:
            default = {"b": False, "i": 1, "f": np.nan, "M": "NaT"}[like.dtype.kind]
            columns[name] = np.concatenate(
                [p[name] if name in p else np.full(len(p), default, like.dtype) for p in parts]
            )
    return pd.DataFrame(columns, copy=False)
