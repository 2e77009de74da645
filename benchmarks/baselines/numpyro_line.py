"""Survival by length along a line of sites, vectorised by hand in NumPyro.

It runs in an environment of its own: python numpyro_line.py DATA.npz OUT.npz
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()


def main(data: str, out: str) -> None:
    with np.load(data) as saved:
        seen, x, slope_sd = saved["seen"], saved["x"], float(saved["slope_sd"])
    sites = len(seen)
    last = np.where(seen.any(axis=0), sites - np.argmax(seen[::-1], axis=0), 0)
    survived = 1.0 * (np.arange(sites)[:, None] < last)
    vanished = 1.0 * (np.arange(sites)[:, None] == last)
    n_seen = seen.sum(axis=1)[:-1]
    n_missed = survived.sum(axis=1)[:-1] - n_seen

    def model() -> None:
        survival = numpyro.sample("S", dist.Uniform().expand([sites]))
        p = numpyro.sample("p", dist.Uniform().expand([sites - 1]))
        slope = numpyro.sample("slope", dist.Normal(0, slope_sd))
        # One exponential and one log an animal: its history's chance is a product.
        odds = jnp.exp(slope * x)
        chi, chance, missed = 1.0, 1.0, jnp.append(1 - p, 0)
        for k in reversed(range(sites)):
            s = survival[k] * odds / (1 - survival[k] + survival[k] * odds)
            chi = 1 - s + s * missed[k] * chi
            chance *= 1 + survived[k] * (s - 1) + vanished[k] * (chi - 1)
        detections = n_seen @ jnp.log(p) + n_missed @ jnp.log1p(-p)
        numpyro.factor("histories", jnp.log(chance).sum() + detections)

    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=1000, progress_bar=False)
    # The second chain reuses what the first compiled.
    draws, seconds = [], []
    for chain in range(2):
        started = time.process_time()
        mcmc.run(jax.random.PRNGKey(chain))
        found = mcmc.get_samples()
        draws.append(np.column_stack([found["S"], found["p"], found["slope"]]))
        seconds.append(time.process_time() - started)
    np.savez(out, draws=draws, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
