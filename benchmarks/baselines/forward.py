"""The forward algorithm over distinct histories, in Stan, with flat priors."""

from __future__ import annotations

import dataclasses

import numpy as np

from benchmarks.baselines.multistate import Multistate
from benchmarks.measure import Measurement, measure
from branchstan.engines.sampler import sample
from branchstan.engines.settings import Program, SamplerSettings

_CODE = """
data {
  int T; int K; int H; int n_moves; int n_receivers;
  array[n_moves, 5] int moves;
  array[n_receivers, 3] int receivers;
  array[H, T] int y;
  vector[H] counts;
}
parameters {
  vector<lower=0, upper=1>[max(moves[:, 4])] S;
  vector<lower=0, upper=1>[n_receivers] p;
  FORKS
}
model {
  vector[1 + rows(S)] survival = append_row(1, S);
  vector[1 + max(moves[:, 5])] share = SHARES;
  array[T - 1] matrix[K, K] transition;
  array[T, K] row_vector[K] emission;
  for (t in 1:T) {
    if (t < T) transition[t] = append_col(rep_matrix(0, K, K - 1), rep_vector(1, K));
    for (k in 1:K) emission[t, k] = rep_row_vector(k == K, K);
  }
  for (m in 1:n_moves) {
    transition[moves[m, 1], moves[m, 2], moves[m, 3]]
      = survival[moves[m, 4] + 1] * share[moves[m, 5] + 1];
    transition[moves[m, 1], moves[m, 2], K] = 1 - survival[moves[m, 4] + 1];
  }
  for (r in 1:n_receivers) {
    emission[receivers[r, 1], receivers[r, 2], receivers[r, 2]] = p[r];
    emission[receivers[r, 1], K, receivers[r, 2]] = 1 - p[r];
  }
  for (h in 1:H) {
    row_vector[K] alpha = append_col(1, rep_row_vector(0, K - 1));
    for (t in 2:T) alpha = (alpha * transition[t - 1]) .* emission[t, y[h, t]];
    target += counts[h] * log(sum(alpha));
  }
}
"""


def sample_forward(study: Multistate, seed: int) -> Measurement:
    """The result is (chain, draw, parameter): survivals, detections, then route shares."""
    forks = [f"psi_{k}" for k in range(len(study.fork_widths))]
    declared = " ".join(
        f"simplex[{w}] {name};" for name, w in zip(forks, study.fork_widths, strict=True)
    )
    shares = "rep_vector(1, 1)"
    for name in forks:
        shares = f"append_row({shares}, {name})"
    data = {
        "T": study.observed.shape[1],
        "K": study.n_states,
        "H": len(study.counts),
        "n_moves": len(study.moves),
        "n_receivers": len(study.receivers),
        "moves": study.moves,
        "receivers": study.receivers,
        "y": study.observed,
        "counts": study.counts,
    }
    program = Program(_CODE.replace("FORKS", declared).replace("SHARES", shares), data)
    run = measure(sample, program, SamplerSettings(seed))
    draws = np.concatenate([run.result.variables[name] for name in ("S", "p", *forks)], axis=2)
    return dataclasses.replace(run, cpu_seconds=run.result.cpu_seconds, result=draws)
