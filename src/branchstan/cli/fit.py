"""branchstan fit"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from branchstan.base.errors import InputError, Place, suggest
from branchstan.cli.console import print_closing, print_summary
from branchstan.cli.data_options import DATA_PATH
from branchstan.cli.model_options import build_model, model_options, read_study
from branchstan.cli.options import (
    INPUT_FILE,
    leave_warmup_to_model,
    method_option,
    out_option,
    sampler_options,
)

if TYPE_CHECKING:
    from branchstan import Design, Routes


@click.command()
@click.argument("design", type=INPUT_FILE)
@click.argument("data", type=DATA_PATH)
@out_option
@method_option
@click.option("--unbounded", is_flag=True, help="Let the MLE of a survival exceed 1.")
@click.option(
    "--profile",
    metavar="NAME",
    multiple=True,
    help="Profile-likelihood limits for a row, or for `metrics` or `all`. May be repeated.",
)
@sampler_options
@model_options
@click.option("--daily", type=INPUT_FILE, help="Daily covariates, for a design with `timing`.")
@click.option("--tag-life", type=INPUT_FILE, help="The failure times of test tags.")
def command(design: Path, data: Path, out: Path, quiet: bool, **options: Any) -> None:
    """Fit a design to data, and write tables, draws and a report."""
    leave_warmup_to_model(options)
    study, routes = read_study(design, data, options)
    assert routes is not None
    timed = {name: options.pop(name) for name in ("daily", "tag_life")}
    if study.section("timing") is not None or any(timed.values()):
        fit = _fit_timed(study, routes, quiet, options | timed)
    else:
        fit = _fit_routes(study, routes, quiet, options)
    fit.save(out)
    if not quiet:
        print_summary(fit.summary())
    print_closing(out, fit.warnings, getattr(fit, "notes", ()), quiet=quiet)


def _fit_routes(design: Design, routes: Routes, quiet: bool, options: dict[str, Any]) -> Any:
    profiled = options.pop("profile")
    model = build_model(design, routes, options)
    rows = list(dict.fromkeys(model.check()["name"])) if profiled else []
    if profiled and options["method"] == "nuts":
        raise InputError("--profile needs maximum likelihood.", "Use --method both or mle.")
    for name in set(profiled) - {"metrics", "all", *rows}:
        raise InputError(f"--profile {name} is not a row of the summary.", suggest(name, rows))
    fit = model.fit(progress=not quiet, **options)
    for name in profiled:
        fit = fit.profile({"metrics": None, "all": rows}.get(name, name))
    return fit


def _fit_timed(design: Design, routes: Routes, quiet: bool, options: dict[str, Any]) -> Any:
    from branchstan import timing

    for name in ("by", "share", "unbounded", "profile"):
        if options.pop(name):
            raise InputError(
                f"--{name} is not available for a timed model.",
                "Leave it out; for groups, add their column to a formula under `timing`.",
                Place(design.source),
            )
    return timing.fit_timed(design, routes, progress=not quiet, **options)
