{% extends "timing/base.stan" %}
{% from "timing/macros.stan" import predictor %}

{% block about %}
Death and emigration as competing hazards: {{ name | comment }}.
// Hazards are constant within each piece of whole days, and the time at which a vanished animal
// died or left is summed out.
{%- endblock %}

{% block likelihood %}
{% set C, K = n_classes, n_occasions %}
vector[rows(days)] hazard = exp({{ predictor("death") }})[death_row];
{% for way, label in exits.items() %}
vector[rows(days)] {{ way }} = exp({{ predictor(way) }})[{{ way }}_row];  // {{ label | comment }}
hazard += {{ way }};
{% endfor %}
vector[rows(days) + 1] exposure = append_row(0, cumulative_sum(hazard .* days));
target += -dot_product(stayed, hazard);

// Captures of animals known to be there, on every occasion after the first.
vector[rows(caught)] logit_p = ({{ predictor("capture") }})[capture_row];
target += dot_product(caught, log_inv_logit(logit_p)) + dot_product(missed, log_inv_logit(-logit_p));

// For each class and occasion: staying until the next, and a recorded exit before it.
vector[{{ C * K }}] stays = exp(exposure[interval_opens] - exposure[interval_closes]);
{% if exits %}
{% for way in exits %}
vector[rows(days)] {{ way }}_recorded = {{ way }}_efficiency .* {{ way }} ./ hazard;
target += dot_product({{ way }}_count, log(-{{ way }}_recorded[{{ way }}_piece] .* expm1(-hazard[{{ way }}_piece])));
{% endfor %}
vector[rows(days)] recorded = {{ exits | join("_recorded + ") }}_recorded;
vector[rows(days) + 1] exited = append_row(0, cumulative_sum(
  -recorded .* exp(exposure[piece_opens] - exposure[1:rows(days)]) .* expm1(-hazard .* days)));
vector[{{ C * K }}] seen_again = exited[interval_closes] - exited[interval_opens];
{% else %}
vector[{{ C * K }}] seen_again = rep_vector(0, {{ C * K }});
{% endif %}

// One pass back from the last occasion gives the chance of any later record.
vector[rows(caught)] p = inv_logit(logit_p);
for (back in 1:{{ K - 1 }}) {
  int first = {{ C }} * ({{ K - 1 }} - back) + 1;
  int last = first + {{ C - 1 }};
  seen_again[first:last] += stays[first:last]
    .* (p[first:last] + (1 - p[first:last]) .* seen_again[(first + {{ C }}):(last + {{ C }})]);
}
target += dot_product(vanished, log1m(seen_again[vanished_after]));
{% endblock %}
