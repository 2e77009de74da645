"""What the hazards and movement commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from branchstan.cli.console import print_closing, print_summary

if TYPE_CHECKING:
    from branchstan.timing import HazardFit, MovementFit


def save_and_show(fit: HazardFit | MovementFit, out: Path, quiet: bool) -> None:
    fit.save(out)
    if not quiet:
        print_summary(fit.summary())
    print_closing(out, fit.warnings, fit.notes, quiet=quiet)
