"""Small fits, and a reader of the report that knows nothing of how it was written."""

import warnings
from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.text import Text

import branchstan as bs
from branchstan.families.routes.report import PRESENTATION
from branchstan.report.findings import gather_findings
from branchstan.report.frame import whole_report

_VOID = {"meta", "link", "input"}
_FORK = """
name: A fork
paths: [R -> A -> B -> D, A -> C -> D]
sites: {A: {detection: 1}, B: {detection: 1}, C: {detection: 1}}
metrics: {upper: "reach(R, [B, C])", whole: "reach(R, D)"}
"""
_FORK_COUNTS = {"R": 200, "R A": 200, "R A B": 300, "R A B D": 150, "R A C": 120, "R A C D": 30}


class Page(HTMLParser):
    """The elements, text and table rows of a page. Tags must nest."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.texts, self.rows, self._open = [], [], [], []
        self.feed(html)
        assert not self._open
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._open += [] if tag in _VOID else [tag]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if "td" in self._open or "th" in self._open:
            self.rows[-1][-1] += data
        if data.strip() and not {"style", "pre"} & set(self._open):
            self.texts.append(data.strip())

    def row(self, *first):
        return next(row for row in self.rows if tuple(row[: len(first)]) == first)


@pytest.fixture(scope="session")
def fit_of():
    def fit(design, data, method="mle", **options):
        if isinstance(data, dict):
            data = pd.DataFrame(list(data.items()), columns=["history", "count"])
        model = bs.Model(bs.parse_design(design), data, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bs.BranchstanWarning)
            return model.fit(method=method, seed=1, chains=2, warmup=250, draws=250, progress=False)

    return fit


@pytest.fixture(scope="session")
def page_of():
    def page(source):
        if isinstance(source, str):
            return Page(source)
        findings = gather_findings(source._analysis, PRESENTATION, {})
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return Page(whole_report(findings))

    return page


@pytest.fixture(scope="session")
def texts_of():
    return lambda figure: [text.get_text() for text in figure.findobj(Text) if text.get_text()]


@pytest.fixture(scope="session")
def fork(fit_of):
    """Every animal is seen above D, so each estimate there is a plain proportion."""
    return fit_of(_FORK, _FORK_COUNTS, "both")


@pytest.fixture(scope="session")
def fork_mle(fit_of):
    return fit_of(_FORK, _FORK_COUNTS)
