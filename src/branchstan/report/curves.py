"""Curves with bands, against dates or anything else."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from branchstan.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12


def centre(curve: pd.DataFrame) -> pd.Series:
    return curve["mle"] if "mle" in curve else curve["mean"]


def draw_curve(axes: Axes, x: pd.Series, curve: pd.DataFrame, colour: str) -> object:
    """A line with its 95% band; dotted where `extrapolated`. Returns it for a legend."""
    x, y = x.to_numpy(), centre(curve).to_numpy()
    if "q2.5" in curve:
        axes.fill_between(x, curve["q2.5"], curve["q97.5"], color=colour, alpha=0.18, linewidth=0)
    beyond = curve["extrapolated"].to_numpy() if "extrapolated" in curve else np.zeros(len(x), bool)
    if beyond.any():
        axes.plot(x, y, color=colour, linewidth=1.1, linestyle=":")
    return axes.plot(x, np.where(beyond, np.nan, y), color=colour, linewidth=1.5)[0]


def date_axis(axes: Axes, most: int = 4) -> None:
    from matplotlib.dates import AutoDateLocator, DateFormatter

    first, last = axes.get_xlim()
    if last - first > 300:
        axes.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=most))
    else:
        step = math.ceil((last - first) / most)
        axes.set_xticks(np.arange(math.ceil(first + step / 4), last, step))
    form = "%d %b" if last - first <= 300 else "%b %Y" if last - first < 365 * most / 3 else "%Y"
    axes.xaxis.set_major_formatter(DateFormatter(form))


def panel_grid(count: int, height: float = 1.7, across: int = 3) -> tuple[Figure, Sequence[Axes]]:
    columns = min(count, across)
    width = style.WIDTH if columns > 1 else 6.0
    return style.panels(
        -(-count // columns), columns, height=height, width=width, count=count, gaps=(0.6, 0.7)
    )
