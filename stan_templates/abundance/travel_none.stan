{# Marked fish pass the trap in the stratum of their release. #}
{% macro data() %}
  array[n_trials] int trial_stratum;
  array[n_trials] int<lower=1> released;
  array[n_trials] int<lower=0> recaptured;
{% endmacro %}
{% macro parameters() %}{% endmacro %}
{% macro declarations() %}{% endmacro %}
{% macro transforms() %}{% endmacro %}
{% macro model(fall_back, priors) %}
{% if fall_back %}
  recaptured ~ binomial(released, availability * exp(log_p[trial_stratum]));
{% else %}
  recaptured ~ binomial_logit(released, logit_p[trial_stratum]);
{% endif %}
{% endmacro %}
