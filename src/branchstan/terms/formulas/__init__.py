"""R-style model formulas, turned into design matrices without ever running code."""

from branchstan.terms.formulas.formula import Formula, parse_formula
from branchstan.terms.formulas.terms import Term

__all__ = ["Formula", "Term", "parse_formula"]
