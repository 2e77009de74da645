"""report.html for a route model."""

from __future__ import annotations

from branchstan.report import page, parts
from branchstan.report.findings import Findings


def routes_report(findings: Findings) -> str:
    analysis = findings.analysis
    notes = analysis.posterior.run.notes if analysis.posterior else ()
    sections = [
        page.section(
            "Results", parts.warnings_box(analysis.warnings), parts.summary_table(analysis.summary)
        ),
        page.section("Checks", parts.diagnostics_box(analysis.diagnostics, notes)),
        page.section("Model", page.details("Stan program", page.code(findings.stan_code))),
    ]
    return page.render_page(analysis.spec.design.name, sections)
