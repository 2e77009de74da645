"""branchstan against the forward algorithm in Stan and a latent-state model in JAGS, on Delta.

All three fit one model, with flat priors. Each runs as a command of its own, from start-up to
draws; branchstan's also writes its tables and report.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import branchstan as bs
from benchmarks.baselines.forward import sample_forward
from benchmarks.baselines.latent import sample_latent
from benchmarks.baselines.multistate import as_multistate
from benchmarks.measure import hardware, markdown_table, measure_command
from benchmarks.studies import DELTA_DATA, DELTA_DESIGN
from branchstan.base.convergence import ess_bulk

BASELINES = {"Forward algorithm, stanli": sample_forward, "Latent states, JAGS": sample_latent}


def run_baseline(name: str, out: str) -> None:
    study = as_multistate(bs.Model(DELTA_DESIGN, DELTA_DATA))
    found = BASELINES[name](study, 1)
    np.savez(out, draws=found.result, cpu=found.cpu_seconds)


def run_branchstan(folder: Path) -> tuple[np.ndarray, float, float]:
    """Draws in the baselines' order, the CPU seconds of sampling, and the command's wall time."""
    fit_command = ["fit", DELTA_DESIGN, DELTA_DATA, "--prior=flat", "--seed=1", "--out", folder]
    wall = measure_command([sys.executable, "-m", "branchstan", *fit_command]).wall_seconds
    fit = bs.load_fit(folder)
    sites, nodes = fit.design.sites.values(), fit.design.network.nodes.values()
    names = [
        *(f"S[{site.name}]" for site in sites if site.arms),
        *(f"p[{node.name}]" for node in nodes if node.kind == "receiver"),
        *(f"psi[{site.name}->{arm}]" for site in sites for arm in site.arms if site.arms[1:]),
    ]
    draws = np.stack([fit.draws(name) for name in names], axis=2)
    return draws, fit._analysis.posterior.run.cpu_seconds, wall


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    with tempfile.TemporaryDirectory() as folder:
        runs = {"branchstan": run_branchstan(Path(folder))}
        for name in BASELINES:
            if "JAGS" in name and not shutil.which("jags"):
                print("JAGS is not installed, so it is left out.", file=sys.stderr)
                continue
            out = Path(folder, "baseline.npz")
            wall = measure_command([sys.executable, "-m", __spec__.name, name, out]).wall_seconds
            with np.load(out) as saved:
                runs[name] = saved["draws"], float(saved["cpu"]), wall
    ours, our_cpu, our_wall = runs["branchstan"]
    our_rate, rows = ess_bulk(ours).min() / our_cpu, []
    for name, (draws, cpu, wall) in runs.items():
        ess = ess_bulk(draws).min()
        gap = np.abs(draws.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
        rate = [f"{ess / cpu:,.2f}", f"{our_rate / (ess / cpu):,.0f}"]
        answer = [f"{wall:.1f}", f"{wall / our_wall:.0f}"]
        rows.append([name, f"{ess:,.0f}", f"{cpu:.2f}", *rate, *answer, f"{gap.max():.2f}"])
    header = ["Method", "Least ESS", "Sampling CPU s", "ESS per CPU s", "Ratio"]
    header += ["Command, wall s", "Ratio", "Largest gap in means, sd"]
    print(markdown_table(header, rows), hardware(), sep="\n\n")


if __name__ == "__main__":
    run_baseline(*sys.argv[1:]) if sys.argv[1:] else main()
