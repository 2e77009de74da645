"""The look of every figure: colours, fonts, sizes, and plain text.

Nothing here touches pyplot, and matplotlib's settings are changed only inside ``styled()``.
"""

from __future__ import annotations

import contextlib
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, MUTED, RULE, WASH = "#1d2733", "#5d6b7a", "#d9dfe6", "#f3f6f9"
POSTERIOR, MLE, PRIOR, ALERT = "#1565a7", "#c96a00", "#aab4bf", "#b3261e"
# Told apart with any common kind of colour blindness (after Okabe and Ito).
SERIES = ("#1565a7", "#d55e00", "#00876c", "#b8579a", "#d99a00", "#56b4e9", "#5d6b7a", "#7a4b20")

# Inches: the width of the report's text column.
WIDTH = 9.0
FONT_SIZE = 9.0

_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.facecolor": "white",
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": False,
    "axes.labelcolor": INK,
    "axes.labelsize": FONT_SIZE,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": FONT_SIZE + 0.5,
    "axes.titleweight": "bold",
    # A fixed place spares matplotlib from measuring every tick to find one.
    "axes.titley": 1.0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": FONT_SIZE,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.fontsize": FONT_SIZE,
    "legend.frameon": False,
    "savefig.bbox": None,
    "svg.fonttype": "none",
    "svg.hashsalt": "branchstan",
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.color": MUTED,
    "xtick.labelsize": FONT_SIZE - 0.5,
    "ytick.color": MUTED,
    "ytick.labelsize": FONT_SIZE - 0.5,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Build figures inside this, or decorate their functions with ``@styled()``."""
    import matplotlib

    with matplotlib.rc_context(_SETTINGS):
        yield


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 2.6,
    width: float = WIDTH,
    margins: tuple[float, float, float, float] = (0.75, 0.55, 0.2, 0.35),
    gaps: tuple[float, float] = (0.75, 0.85),
    count: int | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes, listed by rows; only the first ``count`` are made.

    Sizes are in inches: each panel's ``height``, the ``margins`` (left, bottom, right, top) and
    the ``gaps`` (across, down). Fixed margins cost nothing, where a layout engine draws twice.
    """
    from matplotlib.figure import Figure

    left, bottom, right, top = margins
    total = bottom + top + rows * height + (rows - 1) * gaps[1]
    across = (width - left - right - (columns - 1) * gaps[0]) / columns
    figure = Figure(figsize=(width, total), facecolor="white")
    axes = []
    for position in range(rows * columns if count is None else count):
        row, column = divmod(position, columns)
        x = left + column * (across + gaps[0])
        y = total - top - height - row * (height + gaps[1])
        panel = figure.add_axes((x / width, y / total, across / width, height / total))
        panel.locator_params(nbins=5)
        axes.append(panel)
    return figure, axes


def plain(text: object, most: int = 40) -> str:
    """A name on one line of at most ``most`` characters, keeping its start and its end."""
    line = re.sub(r"[\s\x00-\x1f\x7f]+", " ", str(text))
    return line if len(line) <= most else f"{line[: most // 2]}…{line[-((most - 1) // 2) :]}"


def legend(axes: Axes, entries: list[tuple[Any, str]], *, columns: int | None = None) -> None:
    """A legend of (artist, label) above the axes. A label may begin with an underscore."""
    box = axes.legend(
        [artist for artist, _ in entries],
        ["label"] * len(entries),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns or len(entries),
        borderaxespad=0.1,
        columnspacing=1.4,
        handlelength=1.6,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain(label))


def to_svg(figure: Figure) -> str:
    """The figure as an ``<svg>`` element to put in a page, with its text as text."""
    stream = io.StringIO()
    with styled(), warnings.catch_warnings():
        # The browser draws the text, with any font it has.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.savefig(
            stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = stream.getvalue()
    svg = svg[svg.index("<svg") :]
    # Several figures share a page, where ids must not repeat; nothing refers to the groups'.
    own = f"{zlib.crc32(svg.encode(errors='replace')):x}"
    svg = re.sub(r'(?:id="|href="#|url\(#)[a-z](?=[0-9a-f]{10}[")])', rf"\g<0>{own}", svg)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    return re.sub(r"\n\s*", " ", re.sub(r">\s*\n\s*<", "><", svg))
