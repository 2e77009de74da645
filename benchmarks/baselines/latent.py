"""A latent state for every animal and occasion, in JAGS, with flat priors."""

from __future__ import annotations

import dataclasses
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.baselines.multistate import Multistate
from benchmarks.measure import Measurement, measure

CHAINS, WARMUP, DRAWS = 4, 200, 500


def sample_latent(study: Multistate, seed: int) -> Measurement:
    """As for the forward algorithm. JAGS's long compilation is left out of the CPU time."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        y = np.repeat(study.observed, study.counts, axis=0)
        z = np.repeat(study.possible, study.counts, axis=0)
        known, chains = y < study.n_states, range(1, CHAINS + 1)
        (folder / "model.bug").write_text("\n".join(["model {", *_model(study, *y.shape), "}"]))
        (folder / "data.R").write_text(_dump("y", y, True) + _dump("z", z, known))
        for chain in chains:
            generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed + chain}\n'
            (folder / f"inits{chain}.R").write_text(_dump("z", z, ~known) + generator)
        script = [
            *("model in model.bug", "data in data.R", f"compile, nchains({CHAINS})"),
            *(f"parameters in inits{chain}.R, chain({chain})" for chain in chains),
            *("initialize", "parameters to compiled.R", f"adapt {WARMUP}"),
            *("monitor S", "monitor p", "monitor psi", f"update {DRAWS}", "coda *", "exit\n"),
        ]
        (folder / "script").write_text("\n".join(script))
        run = measure(_run_jags, folder)
        tables = [np.loadtxt(folder / f"CODAchain{chain}.txt") for chain in chains]
    draws = np.array([table[:, 1].reshape(-1, DRAWS).T for table in tables])
    return dataclasses.replace(run, cpu_seconds=run.cpu_seconds - run.result, result=draws)


def _run_jags(folder: Path) -> float:
    """Returns the CPU seconds spent before the first iteration. Needs Linux."""
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(["jags", "script"], cwd=folder, **quiet) as jags:
        while not (folder / "compiled.R").exists():
            if jags.poll() is not None:
                raise RuntimeError("JAGS could not compile the model.")
            time.sleep(0.2)
        user, system = Path(f"/proc/{jags.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _model(study: Multistate, animals: int, occasions: int) -> Iterator[str]:
    dead = study.n_states
    transition = np.full((occasions - 1, dead, dead), "0", object)
    transition[:, :, -1] = "1"
    for t, start, end, survival, share in study.moves:
        alive = f"S[{survival}]" if survival else "1"
        transition[t - 1, start - 1, end - 1] = alive + (f" * psi[{share}]" if share else "")
        transition[t - 1, start - 1, -1] = f"1 - {alive}"
    emission = np.full((occasions, dead, dead), "0", object)
    emission[:, :, -1] = "1"
    for t, state, k in study.receivers:
        emission[t - 1, state - 1, [state - 1, -1]] = f"p[{k}]", f"1 - p[{k}]"
    for name, table in (("transition", transition), ("emission", emission)):
        for index, value in np.ndenumerate(table):
            yield f"{name}[{', '.join(str(i + 1) for i in index)}] <- {value}"
    yield f"for (k in 1:{study.moves[:, 3].max()}) {{ S[k] ~ dbeta(1, 1) }}"
    yield f"for (k in 1:{len(study.receivers)}) {{ p[k] ~ dbeta(1, 1) }}"
    for last, width in zip(np.cumsum(study.fork_widths), study.fork_widths, strict=True):
        span = f"{last - width + 1}:{last}"
        yield f"for (k in {span}) {{ g[k] ~ dgamma(1, 1)\n psi[k] <- g[k] / sum(g[{span}]) }}"
    yield f"for (i in 1:{animals}) {{ for (t in 2:{occasions}) {{"
    yield "z[i, t] ~ dcat(transition[t - 1, z[i, t - 1], ])"
    yield "y[i, t] ~ dcat(emission[t, z[i, t], ]) } }"


def _dump(name: str, table: np.ndarray, shown: np.ndarray | bool) -> str:
    values = ", ".join(np.where(shown, table.astype(str), "NA").ravel(order="F"))
    return f'"{name}" <- structure(c({values}), .Dim = c{table.shape})\n'
