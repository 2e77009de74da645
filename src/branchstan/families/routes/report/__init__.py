"""The figures and sections of a route model's report."""

from branchstan.families.routes.report.sections import PRESENTATION

__all__ = ["PRESENTATION"]
