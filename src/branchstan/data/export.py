"""Routes as files for other programs, each of which reads back to the same counts."""

from __future__ import annotations

import itertools
import os
import re
import string
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.base.output import (
    csv_text,
    staged_directory,
    write_atomically,
    write_csv,
    write_output,
)
from branchstan.data.formats.catalogue import TAG_COLUMNS
from branchstan.data.routes.routes import REMOVED, Routes
from branchstan.data.tables.names import fold
from branchstan.data.tables.stored import cell_text
from branchstan.design.network import Network

_STATE_CODES = string.ascii_uppercase + "123456789"
_TIME_COLUMNS = ("time", "datetime", "timestamp", "date")
# What would end a comment, or be read in one as a statement about the file's columns.
_NOT_IN_A_COMMENT = re.compile(
    r"(?i)(?<=\*)/|/(?=\*)|%(?=[0-9a-f]{2})"
    r"|(?<=[0-9]) (?=group)|(?:(?<=group)|(?<=covariate))[ 0-9](?=[0-9]* ?[=:])"
)
_CONSTRUCTED = (
    "The data were counts, so these histories are constructed: they give the same counts and "
    "likelihood, but are not the animals' own."
)


def export_routes(
    routes: Routes, out: str | os.PathLike[str], *, by: str | None = None
) -> tuple[str, ...]:
    """Write histories.csv, counts.csv, histories.inp and, for detections, the cleaning's tables.

    `out` is a folder, or a .inp or .csv file for the histories alone. `by` names the covariate
    that divides the counts and gives MARK its groups. Returns warnings.
    """
    out, by = Path(out), _group_column(routes, by)
    warnings = [_CONSTRUCTED] if routes.animals is None else []
    if out.suffix.lower() == ".inp":
        write_output(out, inp_text(routes, by, warnings))
    elif out.suffix.lower() == ".csv":
        write_output(out, csv_text(histories_table(routes)))
    else:
        with staged_directory(out, replacing=[path.name for path in exported_paths(out)]) as folder:
            _write_all(routes, folder, by, warnings)
    return tuple(warnings)


def exported_paths(out: Path) -> list[Path]:
    """The files that an export may replace."""
    if out.suffix.lower() in (".inp", ".csv"):
        return [out]
    tables = ("histories", "counts", "passages", "quality", "forbidden_moves")
    return [out / "histories.inp", *(out / f"{name}.csv" for name in tables)]


def _write_all(routes: Routes, folder: Path, by: str | None, warnings: list[str]) -> None:
    write_csv(histories_table(routes), folder / "histories.csv")
    write_csv(counts_table(routes, by), folder / "counts.csv")
    try:
        write_atomically(folder / "histories.inp", inp_text(routes, by, warnings))
    except InputError as error:
        warnings.append(f"histories.inp was not written. {error.problem}")
    if routes.times is not None and routes.animals is not None:
        tags = routes.animals["tag"].to_numpy()[routes.times["animal"]]
        passages = {"tag": tags, "site": routes.times["node"], "time": routes.times["time"]}
        write_csv(pd.DataFrame(passages), folder / "passages.csv")
        write_csv(routes.quality, folder / "quality.csv")
        write_csv(routes.forbidden_moves, folder / "forbidden_moves.csv")


def _group_column(routes: Routes, by: str | None) -> str | None:
    columns = {fold(column): column for column in routes.covariates.columns}
    if by is not None and fold(by) not in columns:
        mend = suggest(by, columns.values()) or "The data have no covariates."
        raise InputError(f"There is no covariate '{by}'.", mend)
    return columns.get(fold(by or "group"))


def _groups(covariates: pd.DataFrame, by: str | None) -> tuple[np.ndarray, list[str]]:
    if by is None:
        return np.zeros(len(covariates), int), [""]
    codes, labels = pd.factorize(covariates[by].to_numpy(), use_na_sentinel=False)
    return codes, [cell_text(label) for label in labels]


def counts_table(routes: Routes, by: str | None = None) -> pd.DataFrame:
    classes, labels = _groups(routes.covariates, by)
    counts = routes.counts(classes)
    group = np.array(labels, dtype=object)[counts.pop("class")]
    return counts.assign(**{_covariate_names(routes.covariates[[by]])[by]: group}) if by else counts


def histories_table(routes: Routes) -> pd.DataFrame:
    animals, covariates = _animals(routes)
    table = animals.assign(history=animals["history"].map(_separator(routes.network).join))
    table["removed"] = table["removed"].astype(int)
    unused = [name for name in ("tag", "removed") if not table[name].astype(bool).any()]
    table = table.drop(columns=unused)
    named = covariates.rename(columns=_covariate_names(covariates, "tag" not in unused))
    return pd.concat([table, named], axis=1)


def _separator(network: Network) -> str:
    """A space, unless the site `A B` could then be taken for `A` and the next."""
    names = {name.casefold() for name in network.data_names}
    starts = (name[:i] for name in names for i, character in enumerate(name) if character == " ")
    return " " if names.isdisjoint(starts) else " -> "


def _covariate_names(covariates: pd.DataFrame, has_tags: bool = False) -> dict[str, str]:
    """A covariate must not be read back as a column of the layout, or make it look like another."""
    taken = {"history", "count", "freq", "frequency", "removed", "from", "to", "n"}
    folded = set(map(fold, covariates.columns))
    if has_tags:
        taken.add("tag")
    if not folded.isdisjoint(_TIME_COLUMNS):
        taken |= {"site", "node"}
    names = {}
    for name, values in covariates.items():
        # Where the animals have no tags, a column such as `id` with many values would stand in.
        identifies = fold(name) in map(fold, TAG_COLUMNS) and values.nunique() > values.count() / 2
        names[name] = name
        if fold(name) in taken or (identifies and not has_tags):
            while fold(names[name]) in folded:
                names[name] += "_covariate"
    return names


def _animals(routes: Routes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The animals and their covariates. From counts, animals are threaded through the moves."""
    if routes.animals is not None:
        return routes.animals, routes.covariates
    if routes.network.loops:
        problem = "Counts on a design with loops do not say what the animals' histories were."
        raise InputError(problem, "Export from detections or histories.")
    found, nodes = [], routes.network.nodes
    for row, moves in routes.counts(np.arange(len(routes.covariates))).groupby("class"):
        waiting: dict[str, list[tuple[tuple[str, ...], int]]] = defaultdict(list)
        for start, end, count in zip(moves["from"], moves["to"], moves["count"], strict=True):
            while count:  # Counts come in the order of the nodes, so all have arrived by now.
                history, n = waiting[start].pop() if waiting[start] else ((start,), count)
                if n > count:
                    waiting[start].append((history, n - count))
                n = min(n, count)
                count -= n
                if end in ("", REMOVED):
                    found.append((row, "", history, n, end == REMOVED))
                elif nodes[end].kind == "removal":
                    found.append((row, "", (*history, end), n, True))
                else:
                    waiting[end].append(((*history, end), n))
    animals = pd.DataFrame(found, columns=["row", "tag", "history", "count", "removed"])
    return animals, routes.covariates.iloc[animals.pop("row")].reset_index(drop=True)


def inp_text(routes: Routes, by: str | None, warnings: list[str]) -> str:
    """A MARK file. A site's position is its depth in the design, and its letter the route."""
    if routes.network.loops:
        problem = "A capture history has one position for each site, so it cannot hold a return."
        raise InputError(problem, "Export CSV instead.")
    if routes.unsettled:
        problem = f"A MARK file cannot hold a record such as {routes.unsettled[0]}, with no state."
        raise InputError(problem, "Export CSV instead.")
    cells = _cells(routes.network)
    animals, covariates = _animals(routes)
    group, labels = _groups(covariates, by)
    others = covariates.drop(columns=[by] if by else [])
    numeric = others.select_dtypes("number").dropna(axis=1)
    if dropped := [name for name in others if name not in numeric]:
        warnings.append(
            f"The .inp file leaves out {listing(dropped)}: MARK takes only covariates that are "
            "numbers for every animal. One other can give the groups, with --by."
        )
    width = max(position for position, _ in cells.values())
    notes = [f"{width} occasions, {len(labels)} group{'s' * (len(labels) > 1)}"]
    notes += [f"Group {i}={label}" for i, label in enumerate(_words(labels), 1) if by]
    names = _words(numeric.columns, ["group"] if by else [])
    notes += [f"Covariate {i}={name}" for i, name in enumerate(names, 1)]
    notes += [f"Occasion {i}, state {c} = {_escaped(name)}" for name, (i, c) in cells.items()]
    notes += [_CONSTRUCTED] if routes.animals is None else []
    lines = [f"/* {note} */" for note in notes]
    texts = {history: _characters(history, cells, width) for history in set(animals["history"])}
    rows = zip(animals.itertuples(), group, numeric.to_numpy().tolist(), strict=True)
    for animal, column, values in rows:
        counts = [0] * len(labels)
        counts[column] = -animal.count if animal.removed else animal.count
        record = " ".join([texts[animal.history], *map(cell_text, [*counts, *values])])
        lines.append(f"/* {_escaped(animal.tag)} */ {record};" if animal.tag else f"{record};")
    return "\n".join(lines) + "\n"


def _cells(network: Network) -> dict[str, tuple[int, str]]:
    """The position and the letter of each node that a history can hold."""
    depth = dict.fromkeys(network.nodes, 1)
    # A negative count stands for a site's first removal outcome. Any other needs a place.
    unwritten = {
        next((name for name in node.outcomes if network.nodes[name].kind == "removal"), None)
        for node in network.nodes.values()
    }
    layers = defaultdict(list)
    for name, node in network.nodes.items():
        for end in (*network.below[name], *node.outcomes):
            for copy in (end, network.nodes[end].label):
                depth[copy] = max(depth[copy], depth[name] + 1)
        if name not in unwritten and node.recorded_as is None:
            layers[depth[name]].append(name)
    widest = max(map(len, layers.values()))
    if widest > len(_STATE_CODES):
        raise InputError(
            f"The design has {widest} sites side by side, and a capture history can tell only "
            f"{len(_STATE_CODES)} apart.",
            "Export CSV instead.",
        )
    return {
        name: (position, _STATE_CODES[i] if widest > 1 else "1")
        for position, layer in enumerate((layers[key] for key in sorted(layers)), start=1)
        for i, name in enumerate(layer)
    }


def _characters(history: tuple[str, ...], cells: dict[str, tuple[int, str]], width: int) -> str:
    letters = dict(cells[node] for node in history if node in cells)
    return "".join(letters.get(position, "0") for position in range(1, width + 1))


def _words(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Labels as single words, which stay distinct whatever their letter case."""
    used, words = set(taken), []
    for text in texts:
        stem = re.sub(r"[^\w.-]+", "_", text).rstrip(".-") or "NA"
        choices = itertools.chain([stem], (f"{stem}_{i}" for i in itertools.count(2)))
        words.append(next(word for word in choices if word.casefold() not in used))
        used.add(words[-1].casefold())
    return words


def _escaped(text: str) -> str:
    """Users' text for a comment, with % and a code for each character that would do harm."""
    return _NOT_IN_A_COMMENT.sub(lambda match: f"%{ord(match[0]):02X}", " ".join(text.split()))
