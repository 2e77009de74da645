"""Columns that name things, such as occasions and states, where a slip makes a new one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.data.tables.doubts import refuse_totals, second_spelling
from branchstan.data.tables.numbers import is_number
from branchstan.data.tables.table import Table
from branchstan.terms.formulas.expressions import level_name


def animals_in(table: Table, column: str) -> np.ndarray:
    """The tag of each row. A line of totals, or a tag in two spellings, is refused."""
    refuse_totals(table, "an animal", column)
    tags = table.identifiers(column)
    if error := second_spelling(table, column, tags):
        raise error
    return np.asarray(tags, dtype=object)


def names_in(table: Table, column: str) -> np.ndarray:
    """Text for each row, with 2.0 as 2. Missing names and near misses are refused."""
    values = pd.Series(table.covariate(column), dtype=object)
    table.refuse(values.isna().to_numpy(), column, "has no value.", "Fill it in.")
    names = values.map(level_name).astype(object)
    distinct = pd.Series(names.unique(), dtype=object)
    if all(map(is_number, distinct)):
        table.measured(column)
    distinct = pd.Series(names.value_counts().index, dtype=object)  # The rarer one is the slip.
    alike = distinct[distinct.map(lambda name: name.casefold().rstrip(".")).duplicated()]
    problem = "differs from another name only in its letter case or a full stop."
    table.refuse(names.isin(alike).to_numpy(), column, problem, "Spell it in one way.")
    words = distinct[~distinct.map(is_number).astype(bool)]
    if len(words) == 1 and len(distinct) > 3 and (names == words.iloc[0]).sum() == 1:
        problem = "is the only one there that is not a number."
        table.refuse(names.isin(words).to_numpy(), column, problem, "Correct it.")
    return names.to_numpy(dtype=object)
