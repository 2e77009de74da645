"""Program MARK's .inp files."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place
from branchstan.data.formats.capture_histories import (
    checked_occasions,
    may_be_live_dead,
    sign_of_live_dead,
)
from branchstan.data.formats.mark_statements import (
    STATEMENT,
    UNEQUAL_INTERVALS,
    as_comments,
    stated_number,
    statements,
)
from branchstan.data.formats.records import Occasions, Records
from branchstan.data.tables.account import COLUMN, LEFT_OUT, USED, Account, Item
from branchstan.data.tables.files import check_rows
from branchstan.data.tables.numbers import parse_number
from branchstan.data.tables.plausible import coded_value

_RECORD = re.compile(r"^\s*[0-9A-Za-z.]+\s+[+-]?[0-9][-+0-9.eE\s]*;", re.MULTILINE)
_LEGEND = re.compile(r"^Occasion ([0-9]{1,6}), state (\w) = (.+)$", re.MULTILINE)
_LIVE_DEAD = re.compile(
    r"(?i)LDLD|known[ -]fate|live[ /-]+(and )?dead|recover(y|ies)|barker|burnham"
)
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)

# How many groups there are, or their names.
Groups = int | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarkFile(Records):
    """`rows`: tag, history, line. Of `numbers`, some columns are counts and the rest covariates.

    They look alike, and the design may be what tells them apart, so that is left until it is read.
    """

    rows: pd.DataFrame
    numbers: np.ndarray
    comments: str
    groups: Groups = None
    covariate_names: Sequence[str] | None = None

    def occasions(
        self, groups: Groups = None, covariates: Sequence[str] | None = None
    ) -> Occasions:
        """A row for each history and group. What was given at reading overrides the arguments."""
        labels, names = self.columns(groups, covariates)
        counts = self.numbers[:, : len(labels)]
        if (bad := ~_are_counts(counts)).any():
            row = int(np.argmax(bad.any(axis=1)))
            raise InputError(
                f"The count {counts[row][bad[row]][0]:g} is not a whole number of animals.",
                "If that column is a covariate, give the true number of groups with --groups.",
                self.place(self.rows["line"].iloc[row]),
            )
        row_of, group = np.nonzero(counts)
        if not len(row_of):
            raise InputError("Every count is 0.", "Check the export.", self.place())
        signed = counts[row_of, group].astype(np.int64)
        rows = self.rows.iloc[row_of].reset_index(drop=True)
        rows = rows.assign(count=np.abs(signed), removed=signed < 0)
        if rows["tag"].duplicated().any() or (rows["count"] != 1).any():
            rows["tag"] = ""  # These comments are remarks, not identifiers.
        values = pd.DataFrame(self.numbers[row_of, len(labels) :], columns=names)
        if len(labels) > 1:
            values.insert(0, "group", np.array(labels, dtype=object)[group])
        rows, warnings = checked_occasions(rows, self.source)
        if UNEQUAL_INTERVALS in self.comments:
            warnings += (
                f"{self.source} states {UNEQUAL_INTERVALS}, or other than 1. Survival here is over "
                "each whole interval, unless the design gives an `exposure`.",
            )
        account = self._account(len(np.unique(row_of)), values, rows["line"].to_numpy())
        return Occasions(
            source=self.source,
            format=self.format,
            hashes=self.hashes,
            warnings=self.warnings + warnings + account.warnings,
            account=account.quiet,
            rows=rows,
            covariates=values,
            live_dead=_sign_of_live_dead(self),
            legend={(int(i), s): unquote(site) for i, s, site in _LEGEND.findall(self.comments)},
        )

    def _account(self, n_used: int, covariates: pd.DataFrame, lines: np.ndarray) -> Account:
        fates = {(USED, "animals"): n_used, (LEFT_OUT, "a count of 0"): len(self.rows) - n_used}
        file, warnings = self.short_names.get(self.source, self.source), []
        unusable: dict[str, InputError] = {}
        for name, values in covariates.select_dtypes(float).items():
            error, sure = coded_value(
                values.to_numpy(), str(name), lambda row: self.place(lines[row])
            )
            if error:
                warnings.append(str(error))
                unusable |= {str(name): error} if sure else {}
        columns = tuple(Item(file, COLUMN, str(name), USED, "covariate") for name in covariates)
        settled = self.account.settled("histories", {file: fates})
        return Account.combine(settled, Account(columns, tuple(warnings), unusable))

    def columns(
        self, groups: Groups = None, covariates: Sequence[str] | None = None
    ) -> tuple[list[str], list[str]]:
        """The names of the groups and of the covariates."""
        if _LEGEND.search(self.comments):  # An export names its own columns.
            groups = covariates = None
        groups, covariates = self.groups or groups, self.covariate_names or covariates
        width = self.numbers.shape[1]
        if not groups:
            groups = width - len(covariates) if covariates else self._evident_groups()
        n_groups = groups if isinstance(groups, int) else len(groups)
        names = list(covariates or self._labels("covariate", width - n_groups, "covariate"))
        if n_groups < 1 or n_groups + len(names) != width:
            raise InputError(
                f"Each record has {width} numbers, which does not fit {max(n_groups, 1)} groups "
                f"and {len(names)} covariates.",
                "Correct --groups or --covariates.",
                self.place(self.rows["line"].iloc[0]),
            )
        labels = self._labels("group", groups) if isinstance(groups, int) else list(groups)
        columns = [*names, "group"] if n_groups > 1 else names
        if len(set(labels)) < n_groups or len(set(columns)) < len(columns):
            problem = "Groups and covariates need names of their own."
            raise InputError(problem, "Correct --groups or --covariates.", self.place())
        return labels, names

    def _evident_groups(self) -> int:
        width = self.numbers.shape[1]
        could_count = int(np.append(_are_counts(self.numbers).all(axis=0), False).argmin())
        stated = stated_number("groups", self.comments) or len(self._glabels)
        if self._glabels and 1 <= stated <= could_count:
            return stated
        filled = (self.numbers[:, :could_count] != 0).sum(axis=1)
        # With one group, its count would be in every record.
        if could_count <= 1 or ((filled == 1).all() and self.numbers[:, could_count - 1].any()):
            return max(could_count, 1)
        if 1 <= stated <= could_count:
            return stated
        raise InputError(
            f"Each record has {width} numbers, and the file does not say how many are the counts "
            "of groups and how many are covariates.",
            "Give the groups, as --groups 2 or --groups male,female, and name the covariates with "
            "--covariates.",
            self.place(self.rows["line"].iloc[0]),
        )

    @property
    def _glabels(self) -> dict[str, str]:
        return dict(re.findall(r"^glabel (\d+): (.+)$", self.comments, re.MULTILINE))

    def _labels(self, kind: str, n: int, prefix: str = "") -> list[str]:
        """Names from comments such as `Group 1=Males`, or else numbers."""
        pattern = rf"(?i)\b{kind} ?([0-9]{{1,3}}) ?[=:] ?([\w.-]*\w)"
        named = dict(re.findall(pattern, self.comments)) | (
            self._glabels if kind == "group" else {}
        )
        numbers = [str(i + 1) for i in range(n)]
        labels = [named[number] for number in numbers if number in named]
        return labels if len(set(labels)) == n else [prefix + number for number in numbers]


def _are_counts(values: np.ndarray) -> np.ndarray:
    return (values == np.round(values)) & (np.abs(values) <= 1e12)


def looks_like_inp(start: str) -> bool:
    plain = _COMMENT.sub(" ", start).lstrip()
    is_statement = bool(STATEMENT.match(plain)) and ";" in plain.partition("\n")[0]
    return bool(_RECORD.match(plain)) or start.lstrip().startswith("/*") or is_statement


def parse_inp(text: str, source: str, **about: Any) -> MarkFile:
    """`about` holds further fields of the result."""
    rows, comments, n_statements = [], [], 0
    numbers: list[list[float]] = []
    is_model = False
    for line, words, remarks in statements(text, source):
        place = Place(source, line)
        if is_model or (words[0][0].isalpha() and STATEMENT.match(" ".join(words))):
            is_model = is_model or " ".join(words[:2]).lower() == "proc estimate"
            comments += [*remarks, *([] if is_model else as_comments(" ".join(words), place))]
            n_statements += 1
            continue
        values = [parse_number(word.replace(",", ".")) for word in words[1:]]
        if not values:
            raise InputError(f"'{words[0][:80]}' has no count.", "Write `1101 1;`.", place)
        for word, value in zip(words[1:], values, strict=True):
            if math.isnan(value) or re.fullmatch(r"[+-]?[1-9][0-9]*,[0-9]{3}", word):
                mend = (
                    "Write plain numbers with a decimal point, put text in /* */, and end each "
                    "record with a semicolon."
                )
                raise InputError(f"'{word[:80]}' is not a number.", mend, place)
        tag = remarks.pop() if remarks and len(remarks[-1].split()) == 1 else ""
        comments += remarks
        rows.append((tag, words[0], line))
        numbers.append(values)
        check_rows(len(rows), source)
    if not rows:
        raise InputError("The file has no records.", "Write each as `1101 1;`.", Place(source))
    usual = Counter(map(len, numbers)).most_common(1)[0][0]
    for (_, _, line), values in zip(rows, numbers, strict=True):
        if len(values) != usual:
            raise InputError(
                f"The record has {len(values)} numbers, but others have {usual}.",
                "End each record with a semicolon, and give each a count for every group.",
                Place(source, line),
            )
    name = about.get("short_names", {}).get(source, source)
    fates = {(USED, ""): len(rows), (USED, "a statement"): n_statements}
    return MarkFile(
        source=source,
        format="inp",
        rows=pd.DataFrame(rows, columns=["tag", "history", "line"]),
        numbers=np.array(numbers),
        comments="\n".join(" ".join(comment.split()) for comment in comments),
        account=Account.of_file(name, "histories", len(rows) + n_statements, fates),
        **about,
    )


def _sign_of_live_dead(records: MarkFile) -> str:
    comments, rows = records.comments, records.rows
    lengths = rows["history"].map(len)
    width, stated = lengths.mode()[0], stated_number("occasions", comments)
    rows = rows.assign(
        count=np.abs(records.numbers[:, 0]).clip(1), removed=records.numbers[:, 0] < 0
    )
    rows = rows[lengths == width]
    if stated == width or _LEGEND.search(comments):
        return ""
    if stated == width / 2:
        sign = f"states {stated} occasions, but its histories have {width} characters"
    elif (named := _LIVE_DEAD.search(comments)) and may_be_live_dead(rows):
        sign = f"says '{named[0]}'"
    else:
        return sign_of_live_dead(rows)
    return f"The file {sign}, so it holds live-dead (LDLD) or known-fate histories."
