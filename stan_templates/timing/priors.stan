{% if "normal_at" in prior_data %}
target += -0.5 * dot_self((coefficient[normal_at] - normal_mean) ./ normal_sd);
{% endif %}
{% if "beta_at" in prior_data %}
// Beta priors on probabilities, carried to the logit scale.
target += dot_product(beta_a, log_inv_logit(coefficient[beta_at]))
          + dot_product(beta_b, log_inv_logit(-coefficient[beta_at]));
{% endif %}
{% for fork in coefficients.forks %}
// A Dirichlet prior on routes, carried to their log odds against the first.
target += dot_product(dirichlet_alpha_{{ loop.index }},
                      log_softmax(append_row(0, coefficient[dirichlet_at_{{ loop.index }}])));
{% endfor %}
{% if "pooled_at" in prior_data %}
// Logit survivals are normal about one shared mean, which is integrated out.
vector[size(pooled_at)] pooled = pooled_sign .* coefficient[pooled_at] + pooled_shift;
target += -0.5 / square(pooled_spread)
          * (dot_self(pooled)
             - square(sum(pooled)) / (size(pooled_at) + square(pooled_spread / pooled_mean_sd)));
{% endif %}
{% if "penalised_at" in prior_data %}
// Splines and random effects are normal, with a half-normal sd for each term.
target += -0.5 * dot_self(coefficient[penalised_at] ./ exp(log_sd[penalised_by]))
          - dot_product(1 - non_centred, log_sd[penalised_by]);
target += sum(log_sd) - 0.5 * dot_self(exp(log_sd));
{% endif %}
