"""report.html for a route model."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from branchstan.base.errors import BranchstanWarning
from branchstan.base.wording import counted
from branchstan.report import page
from branchstan.report.findings import Findings


def routes_report(findings: Findings) -> str:
    """The whole page: what was found, then how far to trust it, then what it was made from."""
    # These import matplotlib, which loading a saved fit should not pay for.
    from branchstan.report.sections import checks, record, results

    builders = (
        results.key_results,
        results.routes_taken,
        results.groups_compared,
        results.covariate_effects,
        results.travel,
        results.all_estimates,
        checks.checks_made,
        record.data_used,
        record.model_used,
    )
    return page.render_page(
        findings.analysis.spec.design.name,
        [_attempt(build, findings) for build in builders],
        subtitle="Survival and routing of tagged animals",
        facts=_facts(findings),
    )


def _attempt(build: Callable[[Findings], page.Section], findings: Findings) -> page.Section:
    """The report is saved together with the fit, which a fault in one figure must not lose."""
    try:
        return build(findings)
    except Exception as error:
        title = build.__name__.replace("_", " ").capitalize()
        sentence = (
            f"The report's part '{title}' could not be made ({type(error).__name__}: {error}). "
            "The saved tables are not affected."
        )
        warnings.warn(sentence, BranchstanWarning, stacklevel=3)
        return page.section(title, page.callout("This part is missing", [sentence], tone="warning"))


def _facts(findings: Findings) -> list[str]:
    analysis, spec = findings.analysis, findings.analysis.spec
    methods = ["Bayesian posterior"] * bool(analysis.posterior)
    methods += ["maximum likelihood"] * analysis.shows_mle
    groups = f"{counted(len(spec.classes.groups), 'group')} by {spec.options.by}"
    return [
        *([counted(spec.routes.n_animals, "animal")] if spec.routes else []),
        counted(len(spec.design.sites), "site"),
        *([groups] if spec.options.by else []),
        " and ".join(methods),
    ]
