"""A small simulated study of each family, with one covariate, `x`."""

import functools

import numpy as np
import pandas as pd

import branchstan as bs
from branchstan import abundance, timing
from support.timed import CHAIN, chain_records, study

NAMES = ("routes", "timed", "hazards", "movement", "abundance")
SAMPLER = {"seed": 1, "chains": 2, "draws": 100, "warmup": 150, "progress": False}
DAY = np.timedelta64(1, "D")
HAZARDS = {"death": "x", "capture": "1", "antennas": {"2020-01-01 to 2020-12-31": 0.8}}


def residents(n=200, seed=1):
    """Captures and exits. Every 30 days 0.6 are caught; daily, 0.005 die and 0.003 leave."""
    rng, start = np.random.default_rng(seed), np.datetime64("2020-01-01")
    captures, exits = [], []
    for tag in range(n):
        x, first = tag % 2, 30 * rng.integers(3)
        dies, leaves = first + rng.exponential([200 / np.exp(0.5 * x), 333])
        days = [d for d in range(first + 30, 151, 30) if d < min(dies, leaves)]
        days = [first, *(day for day in days if rng.random() < 0.6)]
        captures += [(f"t{tag}", str(start + day * DAY), x) for day in days]
        if leaves < min(dies, 170) and rng.random() < 0.8:
            exits.append((f"t{tag}", str(start + int(leaves) * DAY)))
    captures = pd.DataFrame(captures, columns=["tag", "date", "x"])
    return captures, pd.DataFrame(exits, columns=["tag", "date"])


def readings(sticky=False):
    """A ``sticky`` animal tends to repeat its reading before last, as no Markov chain does."""
    rng, found = np.random.default_rng(2), []
    for tag in range(40):
        states = [0, 1]
        for _ in range(20):
            stays = rng.random() < 0.8 - 0.1 * (tag % 2)
            states.append(states[-1 - sticky] if stays else 1 - states[-1])
        found += [(tag, t, "ab"[s], tag % 2, "uv"[tag < 10]) for t, s in enumerate(states[1:])]
    return pd.DataFrame(found, columns=["tag", "time", "state", "x", "g"])


def season():
    rng, x = np.random.default_rng(3), np.tile([0.0, 1, 2], 4)
    p = 1 / (1 + np.exp(2 - 0.5 * x + rng.normal(0, 0.1, 12)))
    run = 5000 * np.exp(-(((np.arange(12) - 6) / 4) ** 2))
    counts = {"n": 300, "m": rng.binomial(300, p), "u": rng.poisson(run * p)}
    return abundance.read_season(pd.DataFrame({"week": range(1, 13), **counts, "x": x}))


def _of_design(text):
    design, routes = study(CHAIN + text, chain_records(120), x=np.arange(120) % 2 * 1.0)
    return bs.Model(design, routes).fit(**SAMPLER)


@functools.cache
def fitted(name):
    effects = "metrics: {overall: 'reach(R, B)'}\neffects: {survival: x}\n"
    if name in ("routes", "timed"):
        return _of_design(effects + "timing: {step: 1 day}\n" * (name == "timed"))
    if name == "hazards":
        captures, exits = residents()
        return bs.Model(HAZARDS, captures, exits=exits).fit(**SAMPLER)
    if name == "movement":
        return timing.fit_movement(readings(), rates="x", **SAMPLER)
    return abundance.Model(season(), catchability="x").sample(**SAMPLER)
