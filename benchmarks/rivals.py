"""branchstan against the forward algorithm in Stan and a latent-state model in JAGS, on Delta.

All three fit one model, with flat priors. Each runs as a command of its own, from start-up to
draws; branchstan's also writes its tables and report.

With `--numpyro PYTHON`, it is set against NumPyro instead, on a model with a continuous covariate.
PYTHON is that of an environment of its own, which has NumPyro.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import branchstan as bs
from benchmarks.baselines.forward import sample_forward
from benchmarks.baselines.latent import sample_latent
from benchmarks.baselines.multistate import as_multistate
from benchmarks.measure import hardware, markdown_table, measure, measure_command
from benchmarks.studies import DELTA_DATA, DELTA_DESIGN
from branchstan.base.convergence import ess_bulk
from branchstan.terms.priors import SLOPE_SD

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


def against_numpyro(python: str, animals: int = 20_000, sites: int = 8) -> None:
    """Two chains of 1,000 draws after 500, under flat priors."""
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    rng, names = np.random.default_rng(0), np.array([f"A{k}" for k in range(sites)])
    x = rng.normal(size=animals)
    x = (x - x.mean()) / x.std()
    alive = np.cumprod(rng.random((sites, animals)) < expit(1.7 + 0.5 * x), axis=0)
    seen = alive * (rng.random(alive.shape) < np.append([0.7] * (sites - 1), 1)[:, None]) > 0
    table = pd.DataFrame({"history": [" ".join(["R", *names[row]]) for row in seen.T], "x": x})
    design = bs.parse_design(
        f"paths: R -> {' -> '.join(names)}\nsites: {{{names[-1]}: {{detection: 1}}}}\n"
        "effects: {survival: site + x}"
    )
    ours = measure(lambda: bs.Model(design, table, prior="flat").sample(seed=1, chains=2))
    posterior, spec = ours.result._analysis.posterior, ours.result._analysis.family.spec
    order = np.concatenate([np.flatnonzero(spec.of_kind(kind)) for kind in ("S", "p", "slope")])
    draws = posterior.by_chain(posterior.theta[order])
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "data.npz"), Path(folder, "out.npz")
        np.savez(data, seen=seen, x=x, slope_sd=SLOPE_SD["flat"])
        measure_command([python, Path(__file__).parent / "baselines/numpyro_line.py", data, out])
        with np.load(out) as saved:
            theirs, seconds = saved["draws"], saved["seconds"]
    runs = [
        ("branchstan, sampling", draws, posterior.run.cpu_seconds),
        ("NumPyro, without compiling", theirs, 2 * seconds[1]),
        ("branchstan, with the fold, the MLE and every check", draws, ours.cpu_seconds),
        ("NumPyro, with compiling", theirs, seconds.sum()),
    ]
    least = [(name, ess_bulk(found).min(), cpu) for name, found, cpu in runs]
    rows = [[name, f"{ess:,.0f}", f"{cpu:.2f}", f"{ess / cpu:,.0f}"] for name, ess, cpu in least]
    sds = draws.std(axis=(0, 1))
    gap = np.abs(theirs.mean(axis=(0, 1)) - draws.mean(axis=(0, 1))) / sds
    print(markdown_table(["Method", "Least ESS", "CPU s", "ESS per CPU s"], rows))
    print(f"Means differ by at most {gap.max():.2f} sd", end=", ")
    print(
        f"and sds by {np.abs(theirs.std(axis=(0, 1)) / sds - 1).max():.0%}.", hardware(), sep="\n"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--numpyro"]:
        against_numpyro(sys.argv[2])
    else:
        run_baseline(*sys.argv[1:]) if sys.argv[1:] else main()
