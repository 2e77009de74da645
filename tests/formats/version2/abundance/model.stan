// Abundance from trap-efficiency trials (Schwarz et al. 2009), written by branchstan.
// A cell is one component of the run in one stratum; strata vary fastest.
// Passage is Poisson with mean exp(log_U), so each catch is Poisson too and no count is a parameter.
functions {
  /**
   * Values from standard coordinates z, through a normal approximation of their posterior.
   * Where data are rich this is the centred form, and where they are absent the non-centred.
   * The approximation affects only speed, provided that -sum(log(precision)) / 2 joins the target.
   *
   * @param z coordinates that the sampler moves
   * @param weighted_sum sum of the guesses at each value, each times its precision
   * @param precision sum of those precisions
   */
  vector partly_centred(vector z, vector weighted_sum, vector precision) {
    return (weighted_sum + z .* sqrt(precision)) ./ precision;
  }

  /**
   * Log density, up to a constant, of a standard deviation whose precision is Gamma(shape, rate).
   */
  real gamma_precision_lpdf(real sigma, real shape, real rate) {
    return -(2 * shape + 1) * log(sigma) - rate * inv_square(sigma);
  }
}
data {
  int<lower=1> n_strata;
  int<lower=1> n_cells;
  array[n_cells] int<lower=1, upper=n_strata> cell_stratum;

  // The curve under log passage. `anchor` lists the coefficients that open a segment.
  int<lower=1> n_coefs;
  matrix[n_cells, n_coefs] basis;
  int<lower=1> n_anchors;
  array[n_anchors] int anchor;
  int<lower=1> n_bends;
  array[3, n_bends] int bend;  // three neighbouring coefficients in each column

  // Catches of one component. Exposure is effort times the share of it that a column counts.
  int<lower=1> n_catches;
  array[n_catches] int<lower=0> caught;
  array[n_catches] int catch_cell;
  array[n_catches] int catch_stratum;
  vector[n_catches] log_exposure;

  // Efficiency trials.
  int<lower=1> n_trials;
  array[n_trials] int trial_stratum;
  array[n_trials] int<lower=1> released;
  array[n_trials] int<lower=0> recaptured;

  vector[n_strata] offset_p;

  // Normal approximations of the likelihood, which shape the coordinates but not the posterior.
  vector[n_strata] trial_weight;
  vector[n_strata] trial_sum;
  vector[n_cells] catch_weight;
  vector[n_cells] catch_guess;  // at the log of the catch per unit of exposure
  real log_p_slope;             // log p is near log_p_slope * logit p + log_p_intercept
  real log_p_intercept;
  matrix[n_coefs, n_coefs] rotation;
  matrix[n_coefs, n_cells] projection;
  vector[n_coefs] coef_weight;
  vector[n_coefs] coef_roughness;
  real noise_variance;
}
parameters {
  real beta0;
  real<lower=0> sigma_p;
  real<lower=0> sigma_e;
  real<lower=0> sigma_b;
  vector[n_coefs] z_b;
  vector[n_strata] z_p;
  vector[n_cells] z_U;

}
transformed parameters {
  vector[n_strata] mean_logit_p = beta0 + offset_p;
  vector[n_coefs] b;
  vector[n_cells] curve;
  vector[n_strata] logit_p;
  vector[n_strata] log_p;
  vector[n_cells] log_U;
  real log_jacobian;

  {
    // What the trials alone say of catchability.
    real tau_p = inv_square(sigma_p);
    real tau_e = inv_square(sigma_e);
    vector[n_strata] precision_p = tau_p + trial_weight;
    vector[n_strata] sum_p = tau_p * mean_logit_p + trial_sum;

    // The curve, given that.
    vector[n_strata] rough_log_p = log_inv_logit(sum_p ./ precision_p);
    real trust = inv(square(sigma_e) + noise_variance);
    vector[n_coefs] precision_b = trust * coef_weight + inv_square(sigma_b) * coef_roughness;
    vector[n_coefs] sum_b = trust * (projection * (catch_guess - rough_log_p[cell_stratum]));
    b = rotation * partly_centred(z_b, sum_b, precision_b);
    curve = basis * b;

    // Catchability, given also how far each catch lies from the curve.
    vector[n_cells] precision_U = tau_e + catch_weight;
    vector[n_cells] pull = (log_p_slope * tau_e) * catch_weight ./ precision_U;
    vector[n_cells] gap = pull .* (catch_guess - curve - log_p_intercept);
    vector[n_strata] full_precision_p = precision_p + log_p_slope * pull;
    vector[n_strata] full_sum_p = sum_p + gap;
    logit_p = partly_centred(z_p, full_sum_p, full_precision_p);
    log_p = log_inv_logit(logit_p);

    // Passage, given both.
    vector[n_cells] sum_U = tau_e * curve + catch_weight .* (catch_guess - log_p[cell_stratum]);
    log_U = partly_centred(z_U, sum_U, precision_U);
    log_jacobian = -0.5 * (sum(log(precision_b)) + sum(log(full_precision_p)) + sum(log(precision_U)));
  }

}
model {
  target += log_jacobian;

  // Catchability varies about a regression.
  beta0 ~ normal(-2.0, 2.0);
  sigma_p ~ normal(0, 1.0);
  logit_p ~ normal(mean_logit_p, sigma_p);

  // Log passage varies about the curve.
  b[anchor] ~ normal(0.0, 1000.0);
  sigma_b ~ gamma_precision(1.0, 0.05);
  target += normal_lpdf(b[bend[1]] - 2 * b[bend[2]] + b[bend[3]] | 0, sigma_b);
  sigma_e ~ gamma_precision(1.0, 0.05);
  log_U ~ normal(curve, sigma_e);

  // Unmarked fish.
  caught ~ poisson_log(log_exposure + log_p[catch_stratum] + log_U[catch_cell]);

  // Marked fish.
  recaptured ~ binomial_logit(released, logit_p[trial_stratum]);

}
