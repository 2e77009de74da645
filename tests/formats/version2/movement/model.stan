// Written by branchstan. Movement between states in continuous time.
// The matrix exponential allows for any number of unseen moves between two readings.
//
// Coefficients are on unbounded scales, and slopes are for standardised covariates:
//     1  log rate[in->out]
//     2  log rate[out->in]
functions {
  }
data {
  // The priors, and the approximate posterior by which the sampler's coordinates are whitened.
  int use_priors;
  vector[2] centre;
  matrix[2, 2] scale;
  array[2] int normal_at;
  vector[2] normal_mean;
  vector[2] normal_sd;

  // A predictor x is x_offset + x_design * coefficient[x_at]; x_row spreads its distinct rows out.
  vector[1] gap;
  matrix[4, 2] incidence;
  array[4] int cell;
  vector[4] readings;
  vector[1] rate_1_offset;
  matrix[1, 1] rate_1_design;
  array[1] int rate_1_at;
  array[1] int rate_1_row;
  vector[1] rate_2_offset;
  matrix[1, 1] rate_2_design;
  array[1] int rate_2_at;
  array[1] int rate_2_row;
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
  }

  // A column for each distinct pair of a gap between readings and a set of covariates.
  matrix[2, 1] expected_moves;
  // in -> out
  expected_moves[1] = (gap .* exp(rate_1_offset + rate_1_design * coefficient[rate_1_at])[rate_1_row])';
  // out -> in
  expected_moves[2] = (gap .* exp(rate_2_offset + rate_2_design * coefficient[rate_2_at])[rate_2_row])';
  matrix[4, 1] generators = incidence * expected_moves;
  vector[4] chances;
  for (k in 1:1) {
    chances[(4 * (k - 1) + 1):(4 * k)]
      = to_vector(matrix_exp(to_matrix(generators[:, k], 2, 2)));
  }
  target += dot_product(readings, log(chances[cell]));
}
