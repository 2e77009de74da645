// Abundance from trap-efficiency trials (Schwarz et al. 2009), written by branchstan.
// A cell is one component of the run in one stratum; strata vary fastest.
// Passage is Poisson with mean exp(log_U), so each catch is Poisson too and no count is a parameter.
{% import "abundance/travel_" ~ travel ~ ".stan" as marked %}
functions {
{% include "abundance/partly_centred.stan" %}

{% include "abundance/gamma_precision.stan" %}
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
{% if bends %}
  int<lower=1> n_bends;
  array[3, n_bends] int bend;  // three neighbouring coefficients in each column
{% endif %}

  // Catches of one component. Exposure is effort times the share of it that a column counts.
  int<lower=1> n_catches;
  array[n_catches] int<lower=0> caught;
  array[n_catches] int catch_cell;
  array[n_catches] int catch_stratum;
  vector[n_catches] log_exposure;
{% if mixed %}

  // Catches of unclipped fish, which are wild or from the hatchery.
  int<lower=1> n_mixed;
  array[n_mixed] int<lower=0> unclipped;
  array[n_mixed] int mixed_stratum;
  array[n_mixed] int wild_cell;
  array[n_mixed] int hatchery_cell;
  vector[n_mixed] wild_exposure;
  vector[n_mixed] hatchery_exposure;
{% endif %}

  // Efficiency trials.
  int<lower=1> n_trials;
{{ marked.data() }}
{% if slopes %}
  int<lower=1> n_slopes;
  matrix[n_strata, n_slopes] covariates;  // centred and scaled
{% endif %}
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
{% if components > 1 %}
transformed data {
  vector[{{ components }}] every_component = rep_vector(1, {{ components }});
}
{% endif %}
parameters {
  real beta0;
{% if slopes %}
  vector[n_slopes] beta;
{% endif %}
  real<lower=0> sigma_p;
  real<lower=0> sigma_e;
{% if bends %}
  real<lower=0> sigma_b;
{% endif %}
{% if fall_back %}
  real<lower=0, upper=1> availability;
{% endif %}
  vector[n_coefs] z_b;
  vector[n_strata] z_p;
  vector[n_cells] z_U;
{{ marked.parameters() }}
}
transformed parameters {
  vector[n_strata] mean_logit_p = beta0 + offset_p{% if slopes %} + covariates * beta{% endif %};
  vector[n_coefs] b;
  vector[n_cells] curve;
  vector[n_strata] logit_p;
  vector[n_strata] log_p;
  vector[n_cells] log_U;
  real log_jacobian;
{{ marked.declarations() }}
  {
    // What the trials alone say of catchability.
    real tau_p = inv_square(sigma_p);
    real tau_e = inv_square(sigma_e);
    vector[n_strata] precision_p = tau_p + trial_weight;
    vector[n_strata] sum_p = tau_p * mean_logit_p + trial_sum{% if fall_back %} - trial_weight * log(availability){% endif %};

    // The curve, given that.
    vector[n_strata] rough_log_p = log_inv_logit(sum_p ./ precision_p);
    real trust = inv(square(sigma_e) + noise_variance);
    vector[n_coefs] precision_b = trust * coef_weight{% if bends %} + inv_square(sigma_b) * coef_roughness{% endif %};
    vector[n_coefs] sum_b = trust * (projection * (catch_guess - rough_log_p[cell_stratum]));
    b = rotation * partly_centred(z_b, sum_b, precision_b);
    curve = basis * b;

    // Catchability, given also how far each catch lies from the curve.
    vector[n_cells] precision_U = tau_e + catch_weight;
    vector[n_cells] pull = (log_p_slope * tau_e) * catch_weight ./ precision_U;
    vector[n_cells] gap = pull .* (catch_guess - curve - log_p_intercept);
{% if components > 1 %}
    vector[n_strata] full_precision_p = precision_p + log_p_slope * (to_matrix(pull, n_strata, {{ components }}) * every_component);
    vector[n_strata] full_sum_p = sum_p + to_matrix(gap, n_strata, {{ components }}) * every_component;
{% else %}
    vector[n_strata] full_precision_p = precision_p + log_p_slope * pull;
    vector[n_strata] full_sum_p = sum_p + gap;
{% endif %}
    logit_p = partly_centred(z_p, full_sum_p, full_precision_p);
    log_p = log_inv_logit(logit_p);

    // Passage, given both.
    vector[n_cells] sum_U = tau_e * curve + catch_weight .* (catch_guess - log_p[cell_stratum]);
    log_U = partly_centred(z_U, sum_U, precision_U);
    log_jacobian = -0.5 * (sum(log(precision_b)) + sum(log(full_precision_p)) + sum(log(precision_U)));
  }
{{ marked.transforms() }}
}
model {
  target += log_jacobian;

  // Catchability varies about a regression.
  beta0 ~ normal({{ priors.intercept[0] }}, {{ priors.intercept[1] }});
{% if slopes %}
  beta ~ normal(0, {{ priors.slope_sd }});
{% endif %}
{% if priors.catchability_precision %}
  sigma_p ~ gamma_precision({{ priors.catchability_precision | join(", ") }});
{% else %}
  sigma_p ~ normal(0, {{ priors.catchability_scale }});
{% endif %}
  logit_p ~ normal(mean_logit_p, sigma_p);

  // Log passage varies about the curve.
  b[anchor] ~ normal({{ priors.anchor[0] }}, {{ priors.anchor[1] }});
{% if bends %}
  sigma_b ~ gamma_precision({{ priors.bend_precision | join(", ") }});
  target += normal_lpdf(b[bend[1]] - 2 * b[bend[2]] + b[bend[3]] | 0, sigma_b);
{% endif %}
  sigma_e ~ gamma_precision({{ priors.passage_precision | join(", ") }});
  log_U ~ normal(curve, sigma_e);

  // Unmarked fish.
  caught ~ poisson_log(log_exposure + log_p[catch_stratum] + log_U[catch_cell]);
{% if mixed %}
  unclipped ~ poisson_log(log_p[mixed_stratum] + log(wild_exposure .* exp(log_U[wild_cell])
                                                     + hatchery_exposure .* exp(log_U[hatchery_cell])));
{% endif %}

  // Marked fish.
{% if fall_back %}
  availability ~ beta({{ fall_back | join(", ") }});
{% endif %}
{{ marked.model(fall_back, priors) }}
}
