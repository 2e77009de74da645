"""Program MARK's .inp files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place
from branchstan.data.formats.layouts import checked_occasions
from branchstan.data.formats.records import Occasions, Records
from branchstan.data.tables.files import check_rows
from branchstan.data.tables.numbers import parse_number

_PIECE = re.compile(r"/\*.*?(?:\*/|\Z)|;|\*/|(?:(?!/\*|\*/)[^\s;])+", re.DOTALL)
_RECORD = re.compile(r"^\s*[0-9A-Za-z.]+\s+[+-]?[0-9][-+0-9.eE\s]*;", re.MULTILINE)
_LEGEND = re.compile(r"^Occasion ([0-9]{1,6}), state (\w) = (.+)$", re.MULTILINE)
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
        return Occasions(
            source=self.source,
            format=self.format,
            hashes=self.hashes,
            warnings=self.warnings + warnings,
            rows=rows,
            covariates=values,
            legend={(int(i), state): site for i, state, site in _LEGEND.findall(self.comments)},
        )

    def columns(
        self, groups: Groups = None, covariates: Sequence[str] | None = None
    ) -> tuple[list[str], list[str]]:
        """The names of the groups and of the covariates."""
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
        filled = (self.numbers[:, :could_count] != 0).sum(axis=1)
        # With one group, its count would be in every record.
        if could_count <= 1 or ((filled == 1).all() and self.numbers[:, could_count - 1].any()):
            return max(could_count, 1)
        stated = {int(n) for n in re.findall(r"(?<![\w=.])([0-9]{1,3}) groups?\b", self.comments)}
        if len(stated) == 1 and 1 <= min(stated) <= could_count:
            return stated.pop()
        raise InputError(
            f"Each record has {width} numbers, and the file does not say how many are the counts "
            "of groups and how many are covariates.",
            "Give the groups, as --groups 2 or --groups male,female, and name the covariates with "
            "--covariates.",
            self.place(self.rows["line"].iloc[0]),
        )

    def _labels(self, kind: str, n: int, prefix: str = "") -> list[str]:
        """Names from comments such as `Group 1=Males`, or else numbers."""
        pattern = rf"(?i)\b{kind} ?([0-9]{{1,3}}) ?[=:] ?([\w.-]*\w)"
        named = dict(re.findall(pattern, self.comments))
        numbers = [str(i + 1) for i in range(n)]
        labels = [named[number] for number in numbers if number in named]
        return labels if len(set(labels)) == n else [prefix + number for number in numbers]


def _are_counts(values: np.ndarray) -> np.ndarray:
    return (values == np.round(values)) & (np.abs(values) <= 1e12)


def looks_like_inp(start: str) -> bool:
    return bool(_RECORD.match(_COMMENT.sub(" ", start))) or start.lstrip().startswith("/*")


def parse_inp(text: str, source: str, **about: Any) -> MarkFile:
    """`about` holds further fields of the result."""
    rows, comments = [], []
    numbers: list[list[float]] = []
    for line, words, remarks in _records(text, source):
        place = Place(source, line)
        values = [parse_number(word.replace(",", ".")) for word in words[1:]]
        if not values:
            raise InputError(f"'{words[0][:80]}' has no count.", "Write `1101 1;`.", place)
        if numbers and len(values) != len(numbers[0]):
            raise InputError(
                f"The record has {len(values)} numbers, but the first has {len(numbers[0])}.",
                "End each record with a semicolon, and give each a count for every group.",
                place,
            )
        for word, value in zip(words[1:], values, strict=True):
            if math.isnan(value) or re.fullmatch(r"[+-]?[1-9][0-9]*,[0-9]{3}", word):
                mend = "Write plain numbers with a decimal point, and put text in /* */."
                raise InputError(f"'{word[:80]}' is not a number.", mend, place)
        tag = remarks.pop() if remarks and len(remarks[-1].split()) == 1 else ""
        comments += remarks
        rows.append((tag, words[0], line))
        numbers.append(values)
        check_rows(len(rows), source)
    if not rows:
        raise InputError("The file has no records.", "Write each as `1101 1;`.", Place(source))
    return MarkFile(
        source=source,
        format="inp",
        rows=pd.DataFrame(rows, columns=["tag", "history", "line"]),
        numbers=np.array(numbers),
        comments="\n".join(" ".join(comment.split()) for comment in comments),
        **about,
    )


def _records(text: str, source: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each record's line, its words, and the comments that belong to it."""
    words: list[str] = []
    remarks: list[str] = []
    line, position, first_line = 1, 0, 1
    ended = None  # The last record and the line of its semicolon, while a comment may yet follow.
    for match in _PIECE.finditer(text):
        line += text.count("\n", position, match.start())
        position, piece = match.start(), match[0]
        is_comment = piece.startswith("/*")
        if ended and not (is_comment and line == ended[1]):
            yield ended[0]
            ended = None
        if piece == "*/" or (is_comment and not piece[2:].endswith("*/")):
            problem = "A comment is never closed." if is_comment else "A comment was never opened."
            raise InputError(problem, "Write it as /* text */.", Place(source, line))
        if is_comment:
            (ended[0][2] if ended else remarks).append(piece[2:-2].strip())
        elif piece != ";":
            first_line = first_line if words else line
            words.append(piece)
        elif words:
            ended, words, remarks = ((first_line, words, remarks), line), [], []
    if ended:
        yield ended[0]
    if words:
        mend = "End it with one, or check that the file is whole."
        raise InputError("The last record has no semicolon.", mend, Place(source, first_line))
