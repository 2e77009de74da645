// Written by branchstan. Death and emigration as competing hazards: Format version 1 (simulated).
// Hazards are constant within each piece of whole days, and the time at which a vanished animal
// died or left is summed out.
//
// Coefficients are on unbounded scales, and slopes are for standardised covariates:
//     1  log daily death hazard
//     2  logit capture
functions {
  }
data {
  // The priors, and the approximate posterior by which the sampler's coordinates are whitened.
  int use_priors;
  vector[2] centre;
  matrix[2, 2] scale;
  array[1] int normal_at;
  vector[1] normal_mean;
  vector[1] normal_sd;
  array[1] int beta_at;
  vector[1] beta_a;
  vector[1] beta_b;

  // A predictor x is x_offset + x_design * coefficient[x_at]; x_row spreads its distinct rows out.
  vector[5] days;
  vector[5] stayed;
  array[5] int interval_opens;
  array[5] int interval_closes;
  vector[4] caught;
  vector[4] missed;
  array[5] int vanished_after;
  vector[5] vanished;
  vector[1] capture_offset;
  matrix[1, 1] capture_design;
  array[1] int capture_at;
  array[4] int capture_row;
  vector[1] death_offset;
  matrix[1, 1] death_design;
  array[1] int death_at;
  array[5] int death_row;
}
parameters {
  vector[2] whitened;
}
transformed parameters {
  vector[2] coefficient;
  {
    vector[2] values = centre + scale * whitened;
    coefficient = values[1:2];
  }
}
model {
  if (use_priors) {
    target += -0.5 * dot_self((coefficient[normal_at] - normal_mean) ./ normal_sd);
    // Beta priors on probabilities, carried to the logit scale.
    target += dot_product(beta_a, log_inv_logit(coefficient[beta_at]))
              + dot_product(beta_b, log_inv_logit(-coefficient[beta_at]));
  }

  vector[rows(days)] hazard = exp(death_offset + death_design * coefficient[death_at])[death_row];
  vector[rows(days) + 1] exposure = append_row(0, cumulative_sum(hazard .* days));
  target += -dot_product(stayed, hazard);

  // Captures of animals known to be there, on every occasion after the first.
  vector[rows(caught)] logit_p = (capture_offset + capture_design * coefficient[capture_at])[capture_row];
  target += dot_product(caught, log_inv_logit(logit_p)) + dot_product(missed, log_inv_logit(-logit_p));

  // For each class and occasion: staying until the next, and a recorded exit before it.
  vector[5] stays = exp(exposure[interval_opens] - exposure[interval_closes]);
  vector[5] seen_again = rep_vector(0, 5);

  // One pass back from the last occasion gives the chance of any later record.
  vector[rows(caught)] p = inv_logit(logit_p);
  for (back in 1:4) {
    int first = 1 * (4 - back) + 1;
    int last = first + 0;
    seen_again[first:last] += stays[first:last]
      .* (p[first:last] + (1 - p[first:last]) .* seen_again[(first + 1):(last + 1)]);
  }
  target += dot_product(vanished, log1m(seen_again[vanished_after]));
}
