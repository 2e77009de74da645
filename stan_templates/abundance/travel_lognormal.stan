{# Travel time, in strata, is log-normal, with a location and a scale for each release. #}
{% import "abundance/lagged.stan" as lagged %}
{% macro data() %}
{{ lagged.data() }}
  int<lower=1> n_steps;                      // arrivals before the last lag
  array[n_steps] int step_trial;
  vector[n_steps] log_step_end;              // log(lag + 1)
  vector[n_trials] location_weight;          // normal approximations, as below
  vector[n_trials] location_sum;
  vector[n_trials] scale_weight;
  vector[n_trials] scale_sum;
{% endmacro %}
{% macro parameters() %}
  real mean_location;
  real mean_log_scale;
  real<lower=0> sigma_location;
  real<lower=0> sigma_scale;
  vector[n_trials] z_location;
  vector[n_trials] z_scale;
{% endmacro %}
{% macro declarations() %}
  vector[n_trials] location;
  vector[n_trials] log_scale;
  real travel_jacobian;
{% endmacro %}
{% macro transforms() %}
  {
    vector[n_trials] precision_location = inv_square(sigma_location) + location_weight;
    vector[n_trials] precision_scale = inv_square(sigma_scale) + scale_weight;
    location = partly_centred(z_location, inv_square(sigma_location) * mean_location + location_sum, precision_location);
    log_scale = partly_centred(z_scale, inv_square(sigma_scale) * mean_log_scale + scale_sum, precision_scale);
    travel_jacobian = -0.5 * (sum(log(precision_location)) + sum(log(precision_scale)));
  }
{% endmacro %}
{% macro model(fall_back, priors) %}
  target += travel_jacobian;
  mean_location ~ normal(0, {{ priors.travel_sd }});
  mean_log_scale ~ normal(0, {{ priors.travel_sd }});
  sigma_location ~ gamma_precision({{ priors.location_precision | join(", ") }});
  sigma_scale ~ gamma_precision({{ priors.scale_precision | join(", ") }});
  location ~ normal(mean_location, sigma_location);
  log_scale ~ normal(mean_log_scale, sigma_scale);

  // The last lag takes the whole tail. The floor keeps a share that rounds to 0 in play.
  vector[n_trials] inverse_scale = exp(-log_scale);
  vector[n_steps] arrived = Phi((log_step_end - location[step_trial]) .* inverse_scale[step_trial]);
  vector[n_trials * n_lags] lag_share
    = append_row(arrived, rep_vector(1, n_trials)) - append_row(rep_vector(0, n_trials), arrived) + 1e-12;
{{ lagged.likelihood(fall_back) }}
{% endmacro %}
