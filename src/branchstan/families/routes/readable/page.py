"""The program as it is being written: its lines, its data, and the names in use."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections import defaultdict
from typing import Any

from branchstan.engines.render import comment
from branchstan.families.routes.readable.symbols import Symbol

_WIDTH, _LONGEST_NAME = 96, 60
_STAN_WORDS = """
    array auto break cholesky_factor_corr cholesky_factor_cov column_stochastic_matrix complex
    complex_matrix complex_row_vector complex_vector continue corr_matrix cov_matrix data e else
    export extern false fatal_error for functions generated if in int jacobian lower matrix model
    multiplier offset ordered parameters pi positive_ordered print profile quantities real reject
    repeat return row_stochastic_matrix row_vector simplex static struct sum_to_zero_matrix
    sum_to_zero_vector target then transformed true tuple typedef unit_vector until upper var
    vector void while T"""
_OWN_WORDS = """
    C G K N Q S arrive average c c_hat count counted first from g group in_group lambda logit_normal
    n never p passed_over pooled psi rate stratum taken to animals"""


class Page:
    """Users' text reaches the program only as a comment, or through `name`."""

    def __init__(self) -> None:
        self.data: dict[str, Any] = {}
        self.blocks: dict[str, list[str]] = defaultdict(list)
        self.functions: set[str] = set()
        self._names = {*_STAN_WORDS.split(), *_OWN_WORDS.split()}

    def name(self, text: str, prefix: str = "") -> str:
        """A new identifier that resembles the text. The prefix is for one that needs it."""
        plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", plain))[:_LONGEST_NAME].rstrip("_")
        # A word in capitals may be a macro of the C++ that Stan compiles to.
        is_unsafe = not stem[:1].isalpha() or stem in self._names or re.fullmatch(r"[A-Z_]+", stem)
        if is_unsafe and not stem.startswith(f"{prefix}_"):
            stem = f"{prefix}_{stem}".strip("_")
        if re.search(r"_(lu?p[dm]f|lc?cdf|cdf|rng|lp|log|jacobian|model)$", stem):
            stem += "_value"
        found, copy = stem, 1
        while found in self._names:
            copy += 1
            found = f"{stem}_{copy}"
        self._names.add(found)
        return found

    def line(self, block: str, code: str = "", note: str = "", depth: int = 0) -> None:
        indent, note = "  " * depth, comment(note)
        if code and note and len(indent + code + note) + 5 <= _WIDTH:
            self.blocks[block].append(f"{indent}{code}  // {note}")
            return
        notes = textwrap.wrap(note, _WIDTH - len(indent) - 3)
        self.blocks[block] += [f"{indent}// {part}" for part in notes]
        # Lines break before a term of a sum where they can, and never inside a name.
        rows = [indent]
        for term in re.split(r"(?= \+ )|(?<=,)(?= \w+ = )", code) if code else ():
            if rows[-1].strip() and len(rows[-1] + term) > _WIDTH:
                rows.append(f"{indent}   ")
            rows[-1] += term
        for row in rows if code else ():
            self.blocks[block] += textwrap.wrap(
                row,
                _WIDTH,
                subsequent_indent=f"{indent}    ",
                break_long_words=False,
                break_on_hyphens=False,
            )

    def given(self, kind: str, name: str, value: Any, note: str = "") -> str:
        """Declare data, unless that has been done."""
        if name not in self.data:
            self.data[name] = value
            self.line("data", f"{kind} {name};", note)
        return name

    def define(self, block: str, name: str, value: Symbol, note: str = "") -> Symbol:
        self.line(block, f"{type_of(value.size)} {name} = {value.text()};", note)
        return Symbol(name, size=value.size)


def type_of(size: str, bounds: str = "") -> str:
    return f"vector{bounds}[{size}]" if size else f"real{bounds}"
