"""Travel times as they were observed: plain summaries, and their regression on covariates.

Both describe only the animals seen at each end of a reach, which leaves out the slow ones that
died or outlived their tags. A timed model allows for those.
"""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.formats.daily import Daily, day_of_year, read_daily
from branchstan.data.routes.quality import KEPT_EARLY
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.local_clock import on_local_clock
from branchstan.data.tables.sheets import Source
from branchstan.families.routes.visits import read_visits
from branchstan.terms.classes import gather_covariates
from branchstan.terms.formulas import Formula, parse_formula

_QUANTILES = {"min": 0, "q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9, "max": 1}
_STATISTICS = ("animals", "harmonic_mean", "harmonic_se", "mean", *_QUANTILES)


def travel_times(routes: Routes, *, by: str | None = None) -> pd.DataFrame:
    """Days between neighbouring sites, and from release to each site, for animals seen at both.

    The columns are from, to, group, animals, harmonic_mean, harmonic_se, mean, min, q10, q25,
    median, q75, q90 and max. Data without times give no rows.
    """
    columns = ["from", "to", "group", *_STATISTICS]
    if routes.times is None or routes.animals is None:
        return pd.DataFrame(columns=columns)
    journeys = _journeys(routes, from_release=True)
    journeys["group"] = ""
    if by is not None:
        groups = gather_covariates(routes, {by: Place("by")}, ())[by]
        names = groups.map(
            lambda value: f"{value:.15g}" if isinstance(value, float) else str(value)
        )
        journeys["group"] = names.to_numpy()[journeys["animal"]]
    rows = [
        (*key, *_statistics(np.repeat(part["days"].to_numpy(), part["count"])))
        for key, part in journeys.groupby(["from", "to", "group"], sort=False)
    ]
    return pd.DataFrame(rows, columns=columns)


def travel_regression(routes: Routes, formula: str, *, daily: Source | None = None) -> pd.DataFrame:
    """Least squares of log travel time on covariates, reach by reach.

    The formula may use the animals' covariates, `day_of_year`, and daily series on the day of
    entering the reach. The columns are from, to, term, animals, estimate, se, low, high and
    p_value; `(Intercept)` is the log of days at the covariates' means.
    """
    parsed = parse_formula(formula, Place("the formula"))
    if parsed.smooths or parsed.random or "site" in parsed.variables:
        raise InputError(
            "This regression is reach by reach, and takes no splines, random effects or `site`.",
            "For those, give the design a `timing` section with a `travel` formula.",
        )
    series = None if daily is None else read_daily(daily)
    tables = []
    for (start, end), part in _journeys(routes, from_release=False).groupby(
        ["from", "to"], sort=False
    ):
        if (part["days"] == 0).any():
            raise InputError(
                f"Some animals took no time from {start} to {end}, which has no logarithm.",
                "Give times of day rather than dates.",
                Place(routes.source),
            )
        frame = _covariates(parsed, routes, series, part, start)
        tables.append(_least_squares(parsed, frame, part).assign(**{"from": start, "to": end}))
    columns = ["from", "to", "term", "animals", "estimate", "se", "low", "high", "p_value"]
    if all(table["estimate"].isna().all() for table in tables):
        # No reach could be fitted: let the formula say why, on all animals together.
        journeys = _journeys(routes, from_release=False)
        parsed.terms(_covariates(parsed, routes, series, journeys, ""), journeys["count"])
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def _journeys(routes: Routes, *, from_release: bool) -> pd.DataFrame:
    """from, to, animal, count, left (a time), days: upstream first, then any from the release."""
    visits, network = read_visits(routes), routes.network
    stops = np.flatnonzero(~visits.is_release)
    site_of = {
        name: node.site if node.kind == "receiver" else name for name, node in network.nodes.items()
    }
    edges = [(site_of[name], site_of[end]) for name, ends in network.below.items() for end in ends]
    pairs = pd.MultiIndex.from_arrays([visits.leaves_from[stops - 1], visits.site[stops]])
    starts, ends = stops[pairs.isin(edges)] - 1, stops[pairs.isin(edges)]
    is_reach = np.ones(len(ends), bool)
    if from_release:
        whole = pd.MultiIndex.from_arrays(
            [visits.leaves_from[visits.release[stops]], visits.site[stops]]
        )
        is_return = pd.MultiIndex.from_arrays([visits.animal, visits.site]).duplicated()
        further = stops[~whole.isin(edges) & ~is_return[stops]]
        starts, ends = np.append(starts, visits.release[further]), np.append(ends, further)
        is_reach = np.append(is_reach, np.zeros(len(further), bool))
    frame = pd.DataFrame(
        {
            "from": visits.leaves_from[starts],
            "to": visits.site[ends],
            "animal": visits.animal[ends],
            "count": visits.count[ends],
            "left": visits.time[starts],
            "days": (visits.time[ends] - visits.time[starts]) / DAY,
        }
    )
    order = {site: rank for rank, site in enumerate(dict.fromkeys(site_of.values()))}
    ranks = np.lexsort((frame["to"].map(order), frame["from"].map(order), ~is_reach))
    timed = (visits.time[starts] != NO_TIME) & (visits.time[ends] >= visits.time[starts])
    # A detection that was kept though it came before the release has no time of its own.
    early = routes.quality.loc[routes.quality["reason"] == KEPT_EARLY, "tag"]
    doubted = (
        cast(pd.DataFrame, routes.animals)["tag"].isin(early).to_numpy()[visits.animal[starts]]
    )
    timed &= ~(doubted & (visits.is_release[starts] | (frame["days"].to_numpy() == 0)))
    return frame.iloc[ranks[timed[ranks]]].reset_index(drop=True)


def _statistics(days: np.ndarray) -> tuple[float, ...]:
    harmonic = error = np.nan
    if days.min() > 0:
        harmonic = 1 / np.mean(1 / days)
    if days.min() > 0 and len(days) > 1:
        error = harmonic**2 * np.std(1 / days, ddof=1) / np.sqrt(len(days))
    return len(days), harmonic, error, days.mean(), *np.quantile(days, list(_QUANTILES.values()))


def _covariates(
    formula: Formula, routes: Routes, daily: Daily | None, journeys: pd.DataFrame, site: str
) -> pd.DataFrame:
    days = on_local_clock(journeys["left"].to_numpy(), routes.time_zone) // DAY
    of_days = daily.columns if daily else []
    known = [*map(str, routes.covariates.columns), *of_days, "day_of_year"]
    frame = pd.DataFrame(index=range(len(journeys)))
    for name in formula.variables:
        if daily and name in of_days:
            frame[name] = daily.values(name, days, site)
        elif name.casefold() in {str(column).casefold() for column in routes.covariates.columns}:
            frame[name] = gather_covariates(routes, {name: formula.place}, ())[name].to_numpy()[
                journeys["animal"]
            ]
        elif name == "day_of_year":
            frame[name] = day_of_year(days)
        else:
            raise InputError(f"'{name}' is not a covariate.", suggest(name, known), formula.place)
    return frame


def _least_squares(formula: Formula, frame: pd.DataFrame, journeys: pd.DataFrame) -> pd.DataFrame:
    """A reach whose animals are too few or too alike for the formula gets one empty row."""
    from scipy.linalg import block_diag
    from scipy.special import stdtr, stdtrit

    counts = journeys["count"].to_numpy(float)
    animals = int(counts.sum())
    unfitted = pd.DataFrame(
        {"term": ["(too few or too alike)"], "animals": animals, "estimate": np.nan}
    )
    try:
        terms = formula.terms(frame, counts)
    except InputError as error:
        if "constant" in error.problem or "adds nothing" in error.problem:
            return unfitted
        raise
    fixed = [term for term in terms if term.kind == "fixed"]
    offset = sum(term.matrix(frame)[:, 0] for term in terms if term.kind == "offset")
    design = np.hstack([np.ones((len(frame), 1)), *(term.matrix(frame) for term in fixed)])
    freedom = animals - design.shape[1]
    if freedom < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        return unfitted
    response = np.log(journeys["days"].to_numpy()) - offset
    inverse = np.linalg.inv(design.T @ (design * counts[:, None]))
    internal = inverse @ design.T @ (counts * response)
    variance = counts @ (response - design @ internal) ** 2 / freedom
    unscale = block_diag(1.0, *(term.unscale for term in fixed))
    at_zero = [term.at_zero(frame.iloc[:1])[0] for term in fixed]
    unscale[0] = np.concatenate([[1], *at_zero])
    estimate, se = unscale @ internal, np.sqrt(variance * np.diag(unscale @ inverse @ unscale.T))
    margin = stdtrit(freedom, 0.975) * se
    return pd.DataFrame(
        {
            "term": ["(Intercept)", *(label for term in fixed for label in term.labels)],
            "animals": animals,
            "estimate": estimate,
            "se": se,
            "low": estimate - margin,
            "high": estimate + margin,
            "p_value": 2 * stdtr(freedom, -np.abs(estimate / se)),
        }
    )
