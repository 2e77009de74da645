"""A row of the summary, before it has numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

Scale = Literal["probability", "positive", "real", "sd"]


@dataclass(frozen=True)
class Row:
    """A quantity, and what the model's structure already says of its status."""

    name: str
    scale: Scale
    status: str = "estimable"
    group: str = ""
    # Counts alone confound it, but the timing of detections may yet tell it apart.
    rests_on_timing: bool = False
    # Its value depends on a parameter that was folded into another, so it has none.
    blank: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({self.group})" if self.group else self.name


def to_link(value: np.ndarray, scale: Scale) -> np.ndarray:
    """The scale on which a quantity's likelihood is nearest to normal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "probability":
            return np.log(value) - np.log1p(-value)
        return value if scale == "real" else np.log(value)


def from_link(value: np.ndarray, scale: Scale) -> np.ndarray:
    with np.errstate(over="ignore"):
        if scale == "probability":
            return 1 / (1 + np.exp(-value))
        return value if scale == "real" else np.exp(value)


def inv_logit(value: np.ndarray) -> np.ndarray:
    return from_link(value, "probability")
