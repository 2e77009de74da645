"""Simulated studies for `violations.py`: some sound, and some that each break one assumption.

The fish are walked down the river here, with none of branchstan's own code.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, logit

SITES, SURVIVAL, DETECTION = "RABCG", 0.85, 0.8
START = pd.Timestamp("2024-04-01")


@dataclass
class Study:
    design: str
    data: pd.DataFrame
    truth: float = np.nan
    row: str = "overall"
    options: dict = field(default_factory=dict)


def river(lines: str = "Ga, Gb", more: str = "", sites: str = SITES) -> str:
    return (
        f"paths: [{' -> '.join(sites)}]\nsites: {{G: {{lines: [{lines}]}}}}\n"
        f"metrics: {{overall: 'reach(R, G)'}}\n{more}"
    )


def alive_at(rng, n: int, survival) -> np.ndarray:
    """(fish, 4): whether each arrives at A, B, C and G."""
    return np.cumprod(rng.random((n, 4)) < survival, axis=1).astype(bool)


def heard(rng, alive: np.ndarray, detection=DETECTION, lines: int = 2) -> np.ndarray:
    """(fish, receivers): at A, B, C and each line of G."""
    there = alive[:, [0, 1, 2, *[3] * lines]]
    return there & (rng.random(there.shape) < detection)


def histories(seen: np.ndarray, names: str = "A B C Ga Gb Gc", start="R") -> pd.DataFrame:
    labels = np.array(names.split()[: seen.shape[1]])
    starts = np.broadcast_to(start, len(seen))
    rows = [" ".join([first, *labels[row]]) for first, row in zip(starts, seen, strict=True)]
    return pd.DataFrame({"history": rows})


def arrivals(rng, n: int, days: float = 30, median: float = 2, slow: float = 0) -> np.ndarray:
    """(fish, 6): the day of release, and of arrival at each receiver. Some fish may be slow."""
    travel = median * rng.lognormal(0, 0.45, (n, 4)) * np.where(rng.random((n, 4)) < slow, 5, 1)
    steps = np.column_stack([rng.uniform(0, days, n), travel, np.full(n, 0.003)])
    return np.cumsum(steps, axis=1)


def records(seen: np.ndarray, days: np.ndarray, hits=1, names="R A B C Ga Gb") -> pd.DataFrame:
    """Raw detections, a minute apart in each visit."""
    fish, place = np.nonzero(np.column_stack([np.ones(len(seen), bool), seen]))
    repeats = np.where(place == 0, 1, np.broadcast_to(hits, seen.shape)[fish, place - 1])
    fish, place = np.repeat(fish, repeats), np.repeat(place, repeats)
    minutes = np.arange(len(fish)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    time = START + pd.to_timedelta(np.round(days[fish, place] * 86400 + 60 * minutes), "s")
    site = np.array(names.split())[place]
    return pd.DataFrame({"tag": np.char.add("f", fish.astype(str)), "site": site, "time": time})


def releases_vary(rng, n_releases: int = 10, size: int = 50) -> Study:
    """Half the releases have a treatment, which does nothing."""
    release = np.repeat(np.arange(n_releases), size)
    survival = expit(logit(SURVIVAL) + rng.normal(0, 0.7, n_releases))[release, None]
    data = histories(heard(rng, alive_at(rng, len(release), survival)))
    data = data.assign(release=release, treatment=np.where(release % 2, "in", "out"))
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    return Study(river(), data, weights @ expit(logit(SURVIVAL) + 0.7 * z) ** 4 / weights.sum())


def handling(rng) -> Study:
    """A fifth die of handling in the reach below their release, at R or at B."""
    at_b = np.arange(600) >= 300
    survival = np.where(at_b[:, None], [1, 1, 0.8 * SURVIVAL, SURVIVAL], SURVIVAL)
    survival[~at_b, 0] *= 0.8
    seen = heard(rng, alive_at(rng, 600, survival))
    seen[at_b, :2] = False
    return Study(river(), histories(seen, start=np.where(at_b, "B", "R")), SURVIVAL, "S[B]")


def detection_varies(rng) -> Study:
    detection = expit(logit(0.6) + rng.normal(0, 1.5, (600, 1)))
    return Study(
        river(), histories(heard(rng, alive_at(rng, 600, SURVIVAL), detection)), SURVIVAL**4
    )


def false_hits(rng) -> Study:
    seen = heard(rng, alive_at(rng, 500, [0.5, 0.3, 0, 0]))
    hits = rng.poisson(19, seen.shape) + 1
    false = rng.choice(500, 5, replace=False), rng.integers(3, 5, 5)
    seen[false], hits[false] = True, 1
    return Study(river(), records(seen, arrivals(rng, 500), hits), 0.0)


def outage(rng) -> Study:
    seen, days = heard(rng, alive_at(rng, 500, SURVIVAL)), arrivals(rng, 500)
    off = rng.uniform(12, 25)
    seen[:, 3:] &= (days[:, 4:] < off) | (days[:, 4:] > off + 7)
    return Study(river(), records(seen, days), SURVIVAL**4)


def tags_fail(rng) -> Study:
    seen, days = heard(rng, alive_at(rng, 500, SURVIVAL)), arrivals(rng, 500)
    seen &= days[:, 1:] - days[:, :1] < 12 * rng.weibull(8, (500, 1))
    return Study(river(more="data: {tag_life: 11 days}"), records(seen, days), SURVIVAL**4)


def fish_hold(rng) -> Study:
    """Tag life is corrected for, but the travel times are not lognormal."""
    seen, days = heard(rng, alive_at(rng, 500, SURVIVAL)), arrivals(rng, 500, slow=0.12)
    seen &= days[:, 1:] - days[:, :1] < 14 * rng.weibull(8, (500, 1))
    timing = "timing: {step: 1 day, tag_life: {activated: 0 days}}"
    tests = pd.DataFrame({"days": 14 * rng.weibull(8, 50)})
    return Study(river(more=timing), records(seen, days), SURVIVAL**4, options={"tag_life": tests})


def ends_early(rng) -> Study:
    seen, days = heard(rng, alive_at(rng, 500, SURVIVAL)), arrivals(rng, 500)
    return Study(river(), records(seen & (days[:, 1:] < 33), days), SURVIVAL**4)


def lines_fail(rng, lines: int = 2) -> Study:
    """A fifth of the fish pass Ga and Gb unheard by both. A third line would be independent."""
    seen = heard(rng, alive_at(rng, 600, SURVIVAL), lines=lines)
    seen[rng.random(600) < 0.2, 3:5] = False
    return Study(river(", ".join(["Ga", "Gb", "Gc"][:lines])), histories(seen), SURVIVAL**4)


def lines_fail_above_a_site(rng) -> Study:
    alive = alive_at(rng, 600, SURVIVAL)
    seen = alive[:, [0, 1, 2, 2, 3]] & (rng.random((600, 5)) < DETECTION)
    seen[rng.random(600) < 0.2, 2:4] = False
    return Study(river(sites="RABGZ"), histories(seen, "A B Ga Gb Z"), SURVIVAL**3)


def predators(rng) -> Study:
    """A third of the fish that die are eaten, and their tags go on as before."""
    alive = alive_at(rng, 500, 0.7 + 0.3 / 3)
    return Study(river(), histories(heard(rng, alive)), 0.7**4)


def carcasses(rng) -> Study:
    """Half the fish that die below R drift past A."""
    alive = alive_at(rng, 500, SURVIVAL)
    alive[:, 0] |= rng.random(500) < 0.5
    return Study(river(), histories(heard(rng, alive)), SURVIVAL, "S[R]")


def weak_last_array(rng) -> Study:
    alive = np.cumprod(rng.random((150, 6)) < 0.9, axis=1).astype(bool)[:, [0, 1, 2, 3, 4, 5, 5]]
    seen = alive & (rng.random((150, 7)) < [0.9] * 5 + [0.15] * 2)
    return Study(river(sites="RABCDEG"), histories(seen, "A B C D E Ga Gb"), 0.9**6)


@dataclass(frozen=True)
class Violation:
    simulate: Callable[[np.random.Generator], Study]
    # Words of the warning that names the cause; empty where these data cannot show it.
    named_by: str
    method: str = "mle"
    is_costly: bool = False


VIOLATIONS = {
    "Survival varies between releases": Violation(releases_vary, "The releases"),
    "Handling deaths after a second release": Violation(handling, "handling"),
    "Detection varies between fish": Violation(detection_varies, "Detection differs"),
    "Five lone false hits": Violation(false_hits, "Lone hits"),
    "The last array is off for a week": Violation(outage, "was silent"),
    "Tags fail before slow fish arrive": Violation(tags_fail, "tag life"),
    "The same, corrected, with fish that hold": Violation(
        fish_hold, "do not follow the fitted", is_costly=True
    ),
    "The study ends early": Violation(ends_early, "study's end"),
    "Two of three lines fail together": Violation(lambda rng: lines_fail(rng, 3), "lines of G"),
    "Lines fail together, above a site": Violation(lines_fail_above_a_site, "lines of G"),
    "A weak last array (posterior)": Violation(
        weak_last_array, "rests largely on the prior", "nuts", True
    ),
    "The last two lines fail together": Violation(lines_fail, ""),
    "Predators carry tags on": Violation(predators, ""),
    "Carcasses drift past a receiver": Violation(carcasses, ""),
}


def sound(rng, most: int = 6000) -> Study:
    """A random river, with random forks, arrays, releases, covariates and removals."""
    n = int(np.exp(rng.uniform(np.log(60), np.log(most))))
    depth, is_raw = int(rng.integers(2, 9)), rng.random() < 0.4
    widths = [1, *np.where(rng.random(depth - 1) < 0.25, 2, 1), 1]
    layers = [
        ["R"],
        *(
            [c + "ns"[k] * int(w > 1) for k in range(w)]
            for c, w in zip("ABCDEFHJ", widths[1:], strict=False)
        ),
    ]
    lines = {site: int(rng.choice([1, 1, 1, 2, 3])) for layer in layers[1:] for site in layer}
    lines[layers[-1][0]] = int(rng.choice([2, 2, 3]))
    names = {s: [s + f"-{'abc'[k]}" * (m > 1) for k in range(m)] for s, m in lines.items()}
    fish, shift, terms, options = _sound_fish(rng, n)
    second = int(rng.integers(1, depth)) if rng.random() < 0.3 else 0
    start = np.where(rng.random(n) < 0.4, second, 0)
    taken_at = int(rng.integers(1, depth)) if rng.random() < 0.3 else -1
    day = fish["release"].to_numpy() * rng.uniform(1, 6) + rng.uniform(0, 0.3, n)
    alive, removed, where = np.ones(n, bool), np.zeros(n, bool), np.zeros(n, int)
    visits = []
    for k, layer in enumerate(layers):
        if k:
            came = start < k
            alive &= ~came | (
                rng.random(n) < expit(rng.normal(1.9, 0.7, 2)[where] + shift["survival"])
            )
            where = (rng.random(n) < rng.uniform(0.2, 0.8, 2)[where]) * (len(layer) - 1)
            day = day + came * rng.lognormal(rng.uniform(-1, 1), rng.uniform(0.2, 0.8), n)
        for w, site in enumerate(layer):
            visits.append((np.flatnonzero((start == k) & (where == w)), site, day, k))
            here, any_line = alive & ~removed & (start < k) & (where == w), np.zeros(n, bool)
            for j, line in enumerate(names.get(site, ())):
                seen = here & (rng.random(n) < expit(rng.normal(1.2, 1) + shift["detection"]))
                visits.append((np.flatnonzero(seen), line, day + j / 500, k))
                any_line |= seen
            removed |= (
                any_line
                & (k == taken_at)
                & (rng.random(n) < rng.uniform(0, 0.6, 40)[fish["release"]])
            )
    edges = [f"'{', '.join(a)} -> {', '.join(b)}'" for a, b in itertools.pairwise(layers)]
    arrays = ", ".join(f"{s}: {{lines: [{', '.join(v)}]}}" for s, v in names.items() if len(v) > 1)
    effects = ", ".join(f"{kind}: site + {' + '.join(t)}" for kind, t in terms.items() if t)
    design = f"paths: [{', '.join(edges)}]\nsites: {{{arrays}}}\neffects: {{{effects}}}\n"
    design += f"metrics: {{overall: 'reach(R, {layers[-1][0]})'}}\n"
    parts = [
        pd.DataFrame({"tag": who, "site": site, "day": day[who]}) for who, site, day, _ in visits
    ]
    rows = pd.concat(parts).sort_values("tag", kind="stable", ignore_index=True)
    if not is_raw:
        data = fish.assign(history=rows.groupby("tag")["site"].agg(" ".join), removed=removed * 1)
        return Study(design, data, options=options)
    is_first, is_last = (~rows["tag"].duplicated(keep=end) for end in ("first", "last"))
    rows["removed"] = (is_last & removed[rows["tag"]]) * 1
    life = 1.5 * (rows["day"] - rows.groupby("tag")["day"].transform("min")).max()
    hits = rng.geometric(rng.choice([1, 0.5, 0.15]), len(rows))
    rows = rows.loc[rows.index.repeat(np.where(is_first | (rows["removed"] == 1), 1, hits))]
    seconds = np.round(rows.pop("day") * 86400) + rows.groupby(level=0).cumcount()
    rows = rows.assign(time=START + pd.to_timedelta(seconds, "s")).join(fish, on="tag")
    rows["tag"] = "f" + rows["tag"].astype(str)
    design += f"data: {{releases_in_data: true, tag_life: {life:.1f}}}\n"
    return Study(design, rows.reset_index(drop=True), options=options)


def _sound_fish(rng, n: int) -> tuple[pd.DataFrame, dict, dict, dict]:
    """Covariates, their effects on the logit scale, and the terms and options for them."""
    n_releases = int(rng.choice([1, 2, 4, 10, 30]))
    release = rng.integers(0, n_releases, n)
    length = np.round(rng.normal(100 + rng.normal(0, 5, n_releases)[release], 10) / 4) * 4
    flow, origin = rng.lognormal(4, 0.5, n_releases)[release].round(), rng.choice(["H", "W"], n)
    fish = pd.DataFrame({"release": release, "length": length, "flow": flow, "origin": origin})
    shift, terms = {"survival": 0.0, "detection": 0.0}, {"survival": [], "detection": []}
    effects = {"length": (length - 100) / 12, "origin": (origin == "W") - 0.5}
    if n_releases >= 4:
        effects["log(flow)"] = 2 * (np.log(flow) - 4)
        effects["(1 | release)"] = rng.normal(0, 1, n_releases)[release]
    for kind, (term, values) in itertools.product(shift, effects.items()):
        if rng.random() < 0.15:
            shift[kind] = shift[kind] + rng.uniform(0.3, 0.9) * rng.choice([-1, 1]) * values
            terms[kind].append(term)
    return fish, shift, terms, {"by": "origin"} if rng.random() < 0.2 else {}
