{# What both models of travel share: a multinomial over the strata after each release. #}
{% macro data() %}
  // An arrival is one trial at one lag, from lag 0; trials vary fastest.
  int<lower=2> n_lags;
  array[n_trials * n_lags] int arrival_stratum;
  vector[n_trials * n_lags] arrival_effort;  // 0 where the trap was idle, or the season over
  int<lower=1> n_seen;                       // arrivals with a recapture
  array[n_seen] int seen;
  vector[n_seen] recaptured;
  vector[n_trials] never_seen;
{% endmacro %}
{% macro likelihood(fall_back) %}
  vector[n_strata] p = {% if fall_back %}availability * {% endif %}exp(log_p);
  vector[n_trials * n_lags] chance = lag_share .* arrival_effort .* p[arrival_stratum];
  target += dot_product(recaptured, log(chance[seen]));
  target += dot_product(never_seen, log1m(to_matrix(chance, n_trials, n_lags) * rep_vector(1, n_lags)));
{% endmacro %}
