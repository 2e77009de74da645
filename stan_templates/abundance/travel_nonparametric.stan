{# At each lag, a share of the marked fish still on their way arrives. #}
{% import "abundance/lagged.stan" as lagged %}
{% macro data() %}
{{ lagged.data() }}
  int<lower=1> n_steps;                      // arrivals before the last lag
  array[n_steps] int step_lag;
  matrix[n_lags - 1, n_lags] earlier;        // 1 where the row's lag precedes the column's
  vector[n_steps] step_weight;               // a normal approximation, as below
  vector[n_steps] step_sum;
{% endmacro %}
{% macro parameters() %}
  vector[n_lags - 1] mean_step;
  real<lower=0> sigma_step;
  vector[n_steps] z_step;
{% endmacro %}
{% macro declarations() %}
  vector[n_steps] logit_step;
  real travel_jacobian;
{% endmacro %}
{% macro transforms() %}
  {
    vector[n_steps] precision = inv_square(sigma_step) + step_weight;
    logit_step = partly_centred(z_step, inv_square(sigma_step) * mean_step[step_lag] + step_sum, precision);
    travel_jacobian = -0.5 * sum(log(precision));
  }
{% endmacro %}
{% macro model(fall_back, priors) %}
  target += travel_jacobian;
  mean_step ~ normal(0, {{ priors.step_sd }});
  sigma_step ~ gamma_precision({{ priors.step_precision | join(", ") }});
  logit_step ~ normal(mean_step[step_lag], sigma_step);

  // Arrive at this lag, not having arrived before; at the last lag, all that remain do.
  vector[n_steps] log_arrive = log_inv_logit(logit_step);
  vector[n_trials * n_lags] lag_share
    = exp(append_row(log_arrive, rep_vector(0, n_trials))
          + to_vector(to_matrix(log_arrive - logit_step, n_trials, n_lags - 1) * earlier));
{{ lagged.likelihood(fall_back) }}
{% endmacro %}
