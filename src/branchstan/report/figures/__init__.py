"""The report's figures, each a function from a fit to a matplotlib figure.

A function returns None where the fit has nothing for it to show.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

from matplotlib.figure import Figure

from branchstan.base.errors import InputError, suggest
from branchstan.fit.analysis import Analysis
from branchstan.report.figures import checks, intervals
from branchstan.report.findings import Presentation

# For each name: its function, and what a fit needs for it.
FIGURES: dict[str, tuple[Callable[..., Figure | None], str]] = {
    "estimates": (intervals.estimates, "a metric, or a survival that can be estimated"),
    "comparison": (checks.comparison, "a quantity with both a posterior and an MLE"),
    "prior": (checks.prior, "a quantity that is not fixed"),
    "goodness": (checks.goodness, "animals that could be seen again"),
    "contrasts": (intervals.contrasts, "a metric, or a survival that can be estimated"),
    "travel_times": (intervals.travel_times, "detections with times"),
}


def draw(analysis: Analysis, own: Presentation, name: str, /, **options: Any) -> Figure:
    """One figure by name. Options are the keywords of its function."""
    figures = {**own.figures, **FIGURES}
    if name not in figures:
        raise InputError(f"There is no figure '{name}'.", suggest(name, figures))
    function, needs = figures[name]
    parameters = inspect.signature(function).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    for option in options:
        if option not in known:
            mend = suggest(option, known) or "It takes none."
            raise InputError(f"The figure '{name}' has no option '{option}'.", mend)
    most = options.get("most", 1)
    if not (isinstance(most, Integral) and int(most) >= 1):
        raise InputError(f"`most` cannot be {most!r}.", "Give a whole number, 1 or more.")
    figure = function(analysis, **options)
    if figure is None:
        raise InputError(f"This fit has nothing for the figure '{name}'.", f"It needs {needs}.")
    return figure
