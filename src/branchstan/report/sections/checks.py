"""How far to trust a fit: the sampler, the counts, the MLE and the prior."""

from __future__ import annotations

import pandas as pd

from branchstan.base.errors import listing
from branchstan.base.wording import counted
from branchstan.fit.goodness import POOR_FIT
from branchstan.fit.influence import BY_THE_DATA
from branchstan.fit.rows import DOUBTFUL
from branchstan.report import page
from branchstan.report.blocks import bracketed, diagnostics_box, titled
from branchstan.report.estimates import headline_names, metrics_of
from branchstan.report.figures import checks
from branchstan.report.findings import Findings
from branchstan.report.numbers import interval, number
from branchstan.report.sections import assumptions

_MOST_LISTED = 100


def at_a_glance(findings: Findings) -> page.Block:
    """One line for each check, to stand beside the headline."""
    analysis, lines = findings.analysis, []
    metrics = headline_names(analysis)
    noun = "metrics" if metrics_of(analysis) else "key results"
    rows = analysis.summary[analysis.summary["name"].isin(metrics)]
    if names := _names(rows[rows["status"].isin(DOUBTFUL)]):
        lines.append((f"The study cannot estimate {names}.", False))
    if (diagnostics := analysis.diagnostics) and analysis.posterior:
        again = " See the note under Checks." if analysis.posterior.run.notes else ""
        outcome = "had trouble: see the warnings" if diagnostics.problems else "passed every check"
        lines.append((f"The sampler {outcome}.{again}", not diagnostics.problems))
    lines += assumptions.glance(analysis)
    goodness, is_refuted = findings.goodness, assumptions.any_failed(analysis)
    if goodness and len(goodness.cells) and (goodness.is_poor or not is_refuted):
        misfits, is_poor = int(goodness.cells["misfit"].sum()), goodness.is_poor
        text = f"The model fits the counts {'poorly' if is_poor else 'as a whole'}"
        text += f"; {counted(misfits, 'count stands', 'counts stand')} out." if misfits else "."
        lines.append((text, not is_poor))
    if (table := findings.influence) is not None:
        names = _names(table[table["name"].isin(metrics) & (table["verdict"] != BY_THE_DATA)])
        if names:
            lines.append((f"The prior matters for {names}.", False))
        elif table["name"].isin(metrics).any():
            lines.append((f"The estimated {noun} rest mostly on the data, not the prior.", True))
    if (table := findings.comparison) is not None:
        if names := _names(table[table["name"].isin(metrics) & table["disagree"]]):
            lines.append((f"The posterior and maximum likelihood disagree on {names}.", False))
        elif table["name"].isin(metrics).any():
            lines.append((f"Maximum likelihood agrees with the posterior on the {noun}.", True))
    return page.checklist("Checks at a glance", lines)


def _names(rows: pd.DataFrame) -> str:
    pairs = zip(rows["name"], rows["group"], strict=True)
    return listing(f"{name} ({group})" if group else name for name, group in pairs)


def checks_made(findings: Findings) -> page.Section:
    return page.section(
        "Checks",
        *_sampler(findings),
        *_likelihood(findings),
        *assumptions.blocks(findings.analysis),
        *_counts(findings),
        *findings.presentation.checks(findings),
        *_comparison(findings),
        *_prior(findings),
    )


def _sampler(findings: Findings) -> list[page.Block]:
    analysis = findings.analysis
    if not analysis.posterior:
        return []
    box = diagnostics_box(analysis.diagnostics, analysis.posterior.run.notes)
    return [page.heading("Did the sampler work?"), box]


def _likelihood(findings: Findings) -> list[page.Block]:
    analysis, estimate = findings.analysis, findings.analysis.optimum
    if not (analysis.shows_mle and estimate):
        return []
    row = {
        "Log likelihood": estimate.log_likelihood,
        "Parameters": estimate.n_parameters,
        "AIC": analysis.aic,
        "AICc": analysis.aicc,
    }
    if (c_hat := analysis.family.c_hat) > 1:
        row |= {"c-hat": c_hat, "QAICc": analysis.qaicc(c_hat)}
    exact = dict.fromkeys(
        ("Log likelihood", "AIC", "AICc", "QAICc"), lambda x: f"{x:,.3f}" if x == x else ""
    )
    sentences = [
        "The search settled on a maximum." if estimate.converged else "The search did not settle.",
        *(["Survival was allowed to exceed 1."] if estimate.unbounded else []),
        *([] if analysis.posterior else ["The check of the prior needs a posterior."]),
    ]
    return [
        page.heading("Maximum likelihood"),
        page.paragraph(" ".join(sentences)),
        page.table(pd.DataFrame([row]), formats=exact),
    ]


def _counts(findings: Findings) -> list[page.Block]:
    check = findings.goodness
    if check is None or (figure := checks.goodness_of(check)) is None:
        return []
    misfits = check.cells[check.cells["misfit"]].sort_values("residual", key=abs, ascending=False)
    text = f"The model fits the counts {'poorly' if check.is_poor else 'as a whole'}. "
    if assumptions.any_failed(findings.analysis) and not check.is_poor:
        text = "This check of pooled counts does not answer for what failed above. "
    text += "It allows for c-hat. " * (findings.family.c_hat > 1)
    if about := findings.presentation.about_counts:
        kind = "simulated" if check.at_mle else "Bayesian"
        text += f"The {kind} p-value is {check.p_value:.2f}, where below {POOR_FIT} is poor. "
    text += "These counts are far from what it expects:" if len(misfits) else "No count stands out."
    frame = titled(misfits, "group", "from", "to", "observed", "expected", "residual")
    formats = {
        "Observed": "{:,.0f}".format,
        "Expected": "{:,.1f}".format,
        "Residual": "{:+.1f}".format,
    }
    caption = f"{about} Most residuals should lie in the shaded band."
    return [
        page.heading("Does the model fit the counts?"),
        page.paragraph(text),
        page.table(
            frame.rename(columns={"To": "Next seen"}),
            formats=formats,
            most=20,
            rest="goodness_of_fit.csv",
        ),
        page.figure(figure, caption) if about else page.Block(),
    ]


def _comparison(findings: Findings) -> list[page.Block]:
    table = findings.comparison
    if table is None or (figure := checks.comparison_of(findings.analysis, table)) is None:
        return []
    apart = table[table["disagree"]]
    compared = counted(len(table), "quantity", "quantities")
    text = f"They agree, to within one posterior sd, on {len(table) - len(apart):,} of {compared}."
    doubtful = apart["status"].isin(DOUBTFUL)
    numbers = {
        "Posterior mean": bracketed(map(number, apart["mean"]), doubtful),
        "MLE": bracketed(map(number, apart["mle"]), doubtful),
        "Gap in sds": [f"{gap:+.1f}" for gap in apart["gap"]],
    }
    frame = titled(apart, "name", "group", "status").assign(**numbers, Why=apart["reason"])
    listed = page.table(
        frame, numeric=numbers, muted=doubtful, most=_MOST_LISTED, rest="comparison.csv"
    )
    return [
        page.heading("Do the posterior and maximum likelihood agree?"),
        page.paragraph(f"{text} Maximum likelihood uses no prior."),
        page.figure(figure),
        page.details(f"Where they disagree ({counted(len(apart), 'row')})", listed),
    ]


def _prior(findings: Findings) -> list[page.Block]:
    table = findings.influence
    if table is None or (figure := checks.prior_of(findings.analysis, table)) is None:
        return []
    led = table[table["verdict"] != BY_THE_DATA]
    judged = counted(len(table), "quantity", "quantities")
    text = f"The data outweigh the prior for {len(table) - len(led):,} of {judged}."
    doubtful = led["status"].isin(DOUBTFUL)
    numbers = {
        "Prior, 95%": list(map(interval, led["prior_q2.5"], led["prior_q97.5"])),
        "Posterior, 95%": bracketed(map(interval, led["q2.5"], led["q97.5"]), doubtful),
        "Narrowed by": [f"{share:.0%}" for share in led["narrowing"]],
        "Sensitivity": [f"{value:+.2f}" for value in led["prior_sensitivity"]],
    }
    frame = titled(led, "name", "group", "status").assign(**numbers, Verdict=led["verdict"])
    caption = "Sensitivity is the move of the posterior mean, in sds, if the prior counted double."
    listed = page.table(
        frame,
        numeric=numbers,
        muted=doubtful,
        caption=caption,
        most=_MOST_LISTED,
        rest="prior_influence.csv",
    )
    return [
        page.heading("How much comes from the prior?"),
        page.paragraph(text),
        page.figure(
            figure, "A posterior that is as wide as its prior has learnt little from the data."
        ),
        page.details(f"Where the prior matters ({counted(len(led), 'row')})", listed),
    ]
