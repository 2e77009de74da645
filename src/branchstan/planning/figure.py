"""Precision against release size."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from branchstan.planning.answers import Outlook, outlooks
from branchstan.planning.scenario import Scenario
from branchstan.report import style
from branchstan.report.numbers import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
# Beyond this share of failed studies, the sd of the others says little and is drawn hollow.
_OFTEN = 0.05


@style.styled()
def precision_figure(
    scenario: Scenario, table: pd.DataFrame | None, names: Sequence[str], sizes: Sequence[int] = ()
) -> Figure:
    """A line for the expected standard error, and points for the sd of the simulated estimates."""
    from matplotlib.lines import Line2D

    sizes = sorted(set(sizes if table is None else table["animals"]))
    names, groups = names[:MOST_PANELS], scenario.spec.classes.groups
    expected = outlooks(scenario, *scenario.rows_named(names))
    columns = min(len(names), 3) if len(names) != 4 else 2
    marks = [(Line2D([], [], color=style.MUTED), "expected SE")]
    if table is not None:
        dot = {"color": style.MUTED, "marker": "o", "linestyle": ""}
        marks.append((Line2D([], [], **dot), "sd of simulated estimates"))  # type: ignore[arg-type]
        if table.loc[table["name"].isin(names), "failed"].between(_OFTEN, 1, "left").any():
            hollow = Line2D([], [], markerfacecolor="white", **dot)  # type: ignore[arg-type]
            marks.append((hollow, f"{_OFTEN:.0%} or more gave no estimate"))
    marks += [
        (Line2D([], [], color=_colour(g), lw=5), name) for g, name in enumerate(groups) if name
    ]
    across = 3 if columns == 1 else 4
    figure, panels = style.panels(
        -(-len(names) // columns),
        columns,
        height=2.2,
        width=6.5 if columns == 1 else style.WIDTH,
        margins=(0.85, 0.55, 0.25, 0.45 + 0.22 * -(-len(marks) // across)),
        count=len(names),
    )
    for position, (name, axes) in enumerate(zip(names, panels, strict=True)):
        items = [item for item in expected if item.key.name == name]
        _panel(axes, items, None if table is None else table[table["name"] == name], sizes)
        axes.set_ylabel("" if position % columns else "Standard error")
    labels = ["label"] * len(marks)
    box = figure.legend([mark for mark, _ in marks], labels, loc="upper center", ncols=across)
    for text, (_, label) in zip(box.get_texts(), marks, strict=True):
        text.set_text(style.plain(label, 30))
    return figure


def _colour(group: int) -> str:
    return style.SERIES[group % len(style.SERIES)]


def _panel(
    axes: Axes, items: Sequence[Outlook], table: pd.DataFrame | None, sizes: Sequence[int]
) -> None:
    reach = 2 if len(sizes) == 1 else 1.15
    grid = np.geomspace(sizes[0] / reach, sizes[-1] * reach, 60)
    highest = [0.0]
    for group, item in enumerate(items):
        curve = [item.se(animals) for animals in grid]
        axes.plot(grid, curve, color=_colour(group), linewidth=1.3)
        highest += curve
        if table is not None:
            own = table[table["group"] == item.key.group]
            faces = np.where(own["failed"] >= _OFTEN, "white", _colour(group))
            axes.scatter(own["animals"], own["sd"], 30, faces, edgecolors=_colour(group), zorder=3)
            highest += own["sd"].tolist()
    top = np.nanmax(highest)
    if not top:
        axes.text(
            0.5, 0.5, items[0].status, transform=axes.transAxes, ha="center", color=style.MUTED
        )
    truth = f" = {number(items[0].truth)}" if len(items) == 1 and number(items[0].truth) else ""
    axes.set_title(style.plain(items[0].key.name, 22) + truth)
    axes.set(xscale="log", xlim=grid[[0, -1]], ylim=(0, 1.08 * top or 1), xlabel="Animals released")
    ticks = _spaced(sizes if len(sizes) > 1 else [max(sizes[0] // 2, 1), sizes[0], 2 * sizes[0]])
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.grid(axis="y")


def _spaced(sizes: Sequence[int]) -> list[int]:
    """Those that leave room for each other's labels on a log scale."""
    least, kept = (sizes[-1] / sizes[0]) ** 0.21, [sizes[0]]
    for size in sizes[1:]:
        if size >= kept[-1] * least:
            kept.append(size)
    return kept


def as_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with style.styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.savefig(stream, format="png", dpi=150, metadata={"Software": None})
    return stream.getvalue()
