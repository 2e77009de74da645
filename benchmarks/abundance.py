"""Effective draws per CPU second on the Trinity example, and the cost of a daily season."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure_command
from branchstan.base.resources import bundled

# BTSPAS 2024.11.1 on JAGS 4.3.1, for the same fit: an ESS of 3,466 in 675 CPU seconds.
BTSPAS_PER_SECOND = 5.1
COMMAND = (sys.executable, "-c", "from branchstan.cli.abundance import command; command()")


def daily_season(lag_shares: tuple[float, ...]) -> pd.DataFrame:
    """A simulated year: two runs, empty tails, a trial a week, and a day in twenty missed."""
    rng, day = np.random.default_rng(1), np.arange(1, 366)
    curve = 20_000 * np.exp(-(((day - 130) / 30) ** 2) / 2)
    curve += 4_000 * np.exp(-(((day - 280) / 15) ** 2) / 2)
    passage = rng.poisson(curve * rng.lognormal(0, 0.3, len(day)))
    effort = (rng.random(len(day)) > 0.05).astype(int)
    p = expit(rng.normal(-3, 0.4, len(day))) * effort
    table = pd.DataFrame({"day": day, "n": 200 * (day % 7 == 0), "effort": effort})
    for lag, share in enumerate(lag_shares):
        table[f"m_lag{lag}"] = rng.binomial(table["n"], share * np.pad(p[lag:], (0, lag)))
    return table.assign(u=rng.binomial(passage, p))


def run(name: str, arguments: list[str], folder: Path, out: Path) -> list[object]:
    cost = measure_command([*COMMAND, *arguments, "--seed", "1", "--out", out], cwd=folder)
    record = json.loads((out / "run.json").read_text())
    ess = pd.read_csv(out / "summary.csv", index_col="name").loc["U_total", "ess_bulk"]
    seconds = record["sampling_cpu_seconds"]
    figures = f"{seconds:.1f}", f"{ess:,.0f}", f"{ess / seconds:,.0f}", record["divergences"]
    return [name, cost, *figures]


def main() -> None:
    example = bundled("examples") / "trinity"
    arguments = json.loads((example / "example.json").read_text())["arguments"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [run("Junction City 2003, 38 weeks", arguments, example, folder / "out")]
        for name, shares in (("365 days", (1.0,)), ("365 days, 4 lags", (0.2, 0.5, 0.2, 0.1))):
            daily_season(shares).to_csv(folder / "daily.csv", index=False)
            rows.append(run(f"{name} (simulated)", ["daily.csv"], folder, folder / "out"))
    header = ["Whole command", *COST_COLUMNS, "Sampling CPU s", "ESS of total", "ESS per CPU s"]
    print(markdown_table([*header, "Divergences"], rows))
    rate = float(str(rows[0][4]).replace(",", ""))
    print(f"\nJunction City: {rate / BTSPAS_PER_SECOND:,.0f} times the rate of BTSPAS.")
    print(hardware())


if __name__ == "__main__":
    main()
