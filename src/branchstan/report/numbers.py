"""Numbers as a reader wants them."""

from __future__ import annotations

import math
from typing import Any


def number(value: Any, digits: int = 3) -> str:
    """Empty for NaN. Below 10: ``digits`` decimals, or more to tell a number from 0 or 1."""
    value = float(value)
    size = abs(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if size == 0:
        return "0"
    if size >= 1e12 or size < 1e-6:
        return f"{value:.2g}"
    if 1 - 0.5 * 10**-digits <= size < 1 - 1e-6:
        return f"{value:.{-math.floor(math.log10(1 - size))}f}"
    if size < 0.95 * 10 ** (1 - digits):
        return f"{value:.{1 - math.floor(math.log10(size))}f}"
    return f"{value:,.{max(digits - max(math.floor(math.log10(size)), 0), 0)}f}"


def interval(low: Any, high: Any, digits: int = 3) -> str:
    ends = number(low, digits), number(high, digits)
    return " to ".join(ends) if all(ends) else ""


def chance(value: Any) -> str:
    """A probability found by simulation or approximation, which is never quite 0 or 1."""
    if math.isnan(value):
        return ""
    return "< 0.001" if value < 0.001 else "> 0.999" if value > 0.999 else f"{value:.3f}"
