"""Everything that is said of a route model's fit, worked out once for its files and its report."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from branchstan.results.agreement import agreement
from branchstan.results.analysis import Analysis
from branchstan.results.contrasts import contrasts
from branchstan.results.goodness import GoodnessOfFit, goodness_of_fit
from branchstan.results.influence import prior_influence

# Beyond this, every pair of groups is too many; ``Fit.contrast`` gives any one.
_MOST_GROUPS_TO_CONTRAST = 6


@dataclass(frozen=True, eq=False)
class Findings:
    """Each part is None where the fit cannot give it."""

    analysis: Analysis
    stan_code: str
    comparison: pd.DataFrame | None
    influence: pd.DataFrame | None
    goodness: GoodnessOfFit | None
    contrasts: pd.DataFrame | None
    travel_times: pd.DataFrame | None

    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""
        tables = {
            "comparison": self.comparison,
            "prior_influence": self.influence,
            "goodness_of_fit": self.goodness.cells if self.goodness else None,
            "contrasts": self.contrasts,
            "travel_times": self.travel_times,
        }
        return {name: table for name, table in tables.items() if table is not None}


def gather_findings(
    analysis: Analysis, stan_code: str, travel_times: pd.DataFrame | None = None
) -> Findings:
    summary, sampled = analysis.summary, analysis.posterior is not None
    has_both = summary["mean"].notna().any() and summary["mle"].notna().any()
    headline = analysis.headline
    contrasted = headline and 2 <= len(analysis.spec.classes.groups) <= _MOST_GROUPS_TO_CONTRAST
    return Findings(
        analysis,
        stan_code,
        agreement(summary, summary) if has_both else None,
        prior_influence(analysis) if sampled else None,
        goodness_of_fit(analysis) if sampled else None,
        contrasts(analysis, headline) if contrasted else None,
        travel_times,
    )
